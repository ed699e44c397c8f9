"""The event tree against brute force, against sampling done apart, and against the laws that it must keep."""

from statistics import NormalDist

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import georisk
from georisk.event_tree.ipet.interflow import settle
from georisk.event_tree.storage import STEP, arrange_pools
from georisk.event_tree.weirs import wave_discharge
from tests.support import brute_force
from tests.support.brute_force import FLOORS, REACHES, STORMS
from tests.support.by_hand import FOOT
from tests.support.large_system import write_large_system
from tests.support.paths import DATA
from tests.support.runs import assessed
from tests.support.studies import write_layer, write_raster, write_study


@pytest.fixture(scope="module")
def truth():
    return brute_force.events()


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    periods = {"return_periods": [10, 50, 100, 400, 1000]}
    return georisk.run(brute_force.write(tmp_path_factory.mktemp("tree"), output=periods))


@pytest.mark.slow
def test_failure_frequencies_equal_brute_force(results, truth):
    rates, _, _, _, failed, *_ = truth
    summary = results.summary
    assert summary["sources"]["storms"]["sampled_states"] == 0
    assert summary["sources"]["storms"]["failure_frequency"] == pytest.approx(
        rates @ failed.any(axis=1), rel=1e-9
    )
    for basin, reaches in (("A", slice(6)), ("B", slice(6, None))):
        assert summary["basins"][basin]["failure_frequency"] == pytest.approx(
            rates @ failed[:, reaches].any(axis=1), rel=1e-9
        )
    assert [summary["reaches"][str(n)]["failure_frequency"] for n in range(1, 11)] == pytest.approx(
        rates @ failed, rel=1e-9
    )
    stability = sum(
        rate * brute_force.chance_of_failing(REACHES[0], min(peak, 3)) for rate, peak, _ in STORMS.values()
    )
    assert summary["reaches"]["1"]["by_stability"] == pytest.approx(stability)


@pytest.mark.slow
def test_risk_equals_brute_force(results, truth):
    rates, storm, _, deaths, *_ = truth
    summary, total = results.summary, deaths.sum(axis=1)
    assert [row["expected_fatalities"] for row in summary["subbasins"].values()] == pytest.approx(
        rates @ deaths, rel=1e-3
    )
    assert results.raster("individual_risk")[5, [5, 50, 100]] == pytest.approx(
        rates @ deaths / brute_force.PEOPLE, rel=1e-3
    )
    for point in summary["risk"]["fn_curve"][5::10]:
        low, high = (rates[total >= point["fatalities"] * slack].sum() for slack in (1.003, 0.997))
        assert low * 0.999999 <= point["annual_exceedance"] <= high * 1.000001
    by_category = results.table("storm_categories").set_index(["basin", "category"])["expected_fatalities"]
    assert by_category["B", "II"] == pytest.approx((rates * deaths[:, 2])[storm == "c"].sum(), rel=1e-3)


@pytest.mark.slow
def test_return_periods_equal_brute_force_and_stop_where_the_storms_do(results, truth):
    rates, _, stages, *_ = truth
    for own, period in ((own, period) for own in range(3) for period in (50, 100, 400)):
        order = np.argsort(-stages[:, own])
        stage = stages[order, own][np.argmax(np.cumsum(rates[order]) >= 1 / period)]
        found = results.summary["subbasins"][f"s{own}"]["stage_m"][str(period)]
        assert (FLOORS[own] if found is None else found) == pytest.approx(stage, abs=1e-3)
        assert results.raster(f"depth_{period}")[5, 5 + 45 * own] == pytest.approx(
            stage - FLOORS[own], abs=1e-3
        )
    assert results.summary["subbasins"]["s0"]["stage_m"].keys() == {"10", "50", "100", "400"}
    assert "no 1000-year map" in " ".join(results.summary["warnings"])
    assert results.raster("depth_10").max() == 0


@pytest.mark.slow
def test_the_twelve_branches_equal_brute_force(results, truth):
    rates, storm, _, _, failed, gate_open, works = truth
    table = results.table("branches")
    assert set(table.groupby(["storm", "subbasin"]).size()) == {12}
    for row in table.query("subbasin == 's2'").itertuples():
        rate, peak, _ = STORMS[row.storm]
        breached = failed[:, 6:].any(axis=1)
        outcome = (
            breached if row.outcome == "breach" else ~breached & (works == row.outcome.endswith("working"))
        )
        overtopped = any(peak * reach[2] > reach[1] for reach in REACHES[6:]) == (row.overtopped == "yes")
        chosen = (storm == row.storm) & (gate_open == (row.gates == "open")) & outcome & overtopped
        assert row.probability == pytest.approx(rates[chosen].sum() / rate, abs=1e-8)


@pytest.mark.slow
def test_the_risk_removed_equals_brute_force(results, truth):
    ranking = results.table("reach_ranking").set_index("reach")
    for spared in (0, 3, 7):
        rates, _, _, deaths, *_ = brute_force.events(spared)
        removed = truth[0] @ truth[3].sum(axis=1) - rates @ deaths.sum(axis=1)
        assert ranking["removed_fatalities"][str(spared + 1)] == pytest.approx(removed, rel=2e-3)
    assert ranking["share_removed"].is_monotonic_decreasing
    assert 0.5 < ranking["share_of_risk"].sum() < 1
    assert list(results.layer("reach_ranking")["reach"]) == list(ranking.index)


@pytest.mark.slow
def test_sampling_agrees_with_brute_force_and_resolves_a_rare_failure(tmp_path, monkeypatch, truth, results):
    monkeypatch.setattr("georisk.event_tree.run.MOST_STATES", 0)
    study = brute_force.write(tmp_path, hazard={"samples": 6000})
    found, again = assessed(study), assessed(study, threads=1)
    error = found.storms.totals["expected_fatalities_error"]
    assert 0 < error < 0.03 * found.total.totals["expected_fatalities"]
    assert found.total.totals["expected_fatalities"] == pytest.approx(
        truth[0] @ truth[3].sum(axis=1), abs=4 * error
    )
    assert found.total.totals == again.total.totals
    # Reach 10 fails in one storm in 70,000. From seed to seed, this estimate scatters by about 4 %.
    rare = found.storms.tables["reach_ranking"].set_index("reach")["removed_fatalities"]["10"]
    assert rare == pytest.approx(results.summary["reaches"]["10"]["removed_fatalities"], rel=0.15)


@pytest.mark.slow
def test_the_surge_error_against_plain_monte_carlo(tmp_path):
    found = assessed(brute_force.write(tmp_path, hazard={"surge_error": "ipet", "samples": 30_000}))
    random, count, foot = np.random.default_rng(3), 400_000, 0.3048
    factor, shared = (
        random.lognormal(0, 0.15, count),
        foot * (0.66 * random.normal(size=count) + 1.18 * random.normal(size=count)),
    )
    system = west = deep = 0
    for rate, peak, _ in STORMS.values():
        peaks = [
            factor * peak * reach[2] + shared + 0.75 * foot * random.normal(size=count) for reach in REACHES
        ]
        standing = [
            1 - brute_force.chance_of_failing(reach, own) for reach, own in zip(REACHES, peaks, strict=True)
        ]
        system += rate * (1 - np.prod(standing, axis=0).mean())
        west += rate * (1 - np.prod(standing[:6], axis=0).mean())
        deep += rate * (
            1
            - np.prod(
                [
                    1 - brute_force.chance_of_failing(reach, np.minimum(own, reach[1])) * (own > 3)
                    for reach, own in zip(REACHES[6:], peaks[6:], strict=True)
                ],
                axis=0,
            ).mean()
        )
    assert found.storms.totals["failure_frequency"] == pytest.approx(system, rel=0.005)
    assert found.total.basins["failure_frequency"][0] == pytest.approx(west, rel=0.005)
    branches = found.storms.tables["branches"]
    assert branches.groupby(["storm", "subbasin"])["probability"].sum().tolist() == pytest.approx(
        [1] * 9, abs=1e-12
    )
    # Stability failures above 3 m are a part of all the floods above 3 m.
    curve = found.storms.tables["stage_frequency"].query("subbasin == 's2' and stage_m > 3")
    assert deep < curve["annual_exceedance"].max() < found.total.basins["failure_frequency"][1]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_a_higher_crest_or_a_stronger_reach_never_raises_the_risk(tmp_path, seed, results):
    random, reaches = np.random.default_rng(seed), list(REACHES)
    own, crest, share, curve = reaches[chosen := random.integers(10)]
    reaches[chosen] = (
        (own, crest + random.uniform(0, 1), share, curve)
        if seed % 2
        else (own, crest, share, np.multiply(curve, random.random()))
    )
    better = assessed(brute_force.write(tmp_path, reaches)).total
    assert better.totals["expected_fatalities"] < results.summary["risk"]["expected_fatalities"]
    assert (better.individual <= results.raster("individual_risk") * 1.00001 + 1e-15).all()


@pytest.mark.slow
def test_the_order_of_the_subbasins_changes_nothing(tmp_path, results):
    found = assessed(brute_force.write(tmp_path, order=(2, 1, 0))).total.subbasins.set_index("subbasin")
    for name, row in results.summary["subbasins"].items():
        assert found["expected_fatalities"][name] == pytest.approx(row["expected_fatalities"], rel=1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_interflow_conserves_volume_comes_to_rest_and_ignores_order(seed):
    random = np.random.default_rng(seed)
    count, heights = random.integers(2, 12), np.arange(0, 30, STEP)
    volumes = (
        random.uniform(1, 9, (count, 1)) * np.maximum(heights - random.uniform(0.1, 2, (count, 1)), 0) ** 1.5
    )
    ends = (
        np.array([pair for pair in np.argwhere(np.tri(count, k=-1)) if random.random() < 0.4])
        .reshape(-1, 2)
        .astype(int)
    )
    sills, poured = (
        random.uniform(2, 5, len(ends)),
        random.exponential(60, count) * (random.random(count) < 0.5),
    )

    def settled(order):
        pools = arrange_pools(0.0, volumes[order], np.argsort(order)[ends], sills)
        volume, stage = poured[order], np.zeros(count)
        for cluster in range(len(pools.member_starts) - 1):
            settle(pools, cluster, volume, stage, np.zeros(count, int), np.zeros(count, int))
        return volume[np.argsort(order)], stage[np.argsort(order)]

    volume, stage = settled(np.arange(count))
    assert volume.sum() == pytest.approx(poured.sum(), rel=1e-9)
    assert all(
        max(stage[pair]) <= sill + 1e-9 or np.ptp(stage[pair]) == 0
        for pair, sill in zip(ends, sills, strict=True)
    )
    assert settled(random.permutation(count))[0] == pytest.approx(volume, rel=1e-9, abs=1e-9)


def one_reach(
    folder, level, length=1000, curve="1,99,0\n1,100,0", extra="", side=2000, defenses=(), layers=(), **fields
):
    """A flat subbasin at 0 behind a levee at 3 m, and one storm a century that holds a level for an hour."""
    write_raster(folder / "dem.tif", np.zeros((20, 20)), side / 20)
    reaches = write_layer(
        folder / "r.gpkg", [shapely.LineString([(0, 0), (length, 0)])], **{"crest": 3.0} | fields
    )
    (folder / "storms.csv").write_text("storm,rate\n1,1/100\n")
    waves = ",wave_height,wave_period" * bool(extra)
    (folder / "levels.csv").write_text(
        f"storm,reach,time_h,level{waves}\n1,1,0,{level}{extra}\n1,1,1,{level}{extra}\n"
    )
    (folder / "f.csv").write_text(
        f"reach,level,probability\n{curve}\n" if curve and "mode" not in curve else curve
    )
    hazard = {"storms": "storms.csv", "hydrographs": "levels.csv", "surge_error": "none"}
    defenses = ({"fragility": "f.csv"} if curve else {}) | dict(defenses)
    return write_study(
        folder,
        layers={"reaches": reaches} | dict(layers),
        hazard=hazard,
        defenses=defenses,
        output={"return_periods": [100]},
    )


def stage(study):
    return assessed(study).storms.stages["stage_m"][0]


@pytest.mark.slow
def test_overtopping_volumes(tmp_path):
    assert stage(one_reach(tmp_path, 3.5)) * 4e6 == pytest.approx(1.827e6, rel=1e-3)
    assert stage(one_reach(tmp_path, 3.5, length=200, side=200)) == pytest.approx(
        3.5
    )  # no higher than outside
    assert stage(one_reach(tmp_path, 1, extra=",2,6")) * 4e6 == pytest.approx(0.0434 * 3.6e6, rel=2e-3)
    assert wave_discharge(2, 2, 6, True) == pytest.approx(0.0200, rel=3e-3)


def test_weir_scatter_is_lognormal_round_the_formula(tmp_path):
    curve = assessed(one_reach(tmp_path, 3.5, defenses={"weir_scatter": 0.2})).storms.tables[
        "stage_frequency"
    ]
    spread = np.log(1.04) ** 0.5
    above = np.interp(
        1.827 / 4 * np.exp(spread - spread**2 / 2), curve["stage_m"], curve["annual_exceedance"]
    )
    assert above == pytest.approx(0.01 * 0.1587, rel=0.03)


FS_SPREAD = np.log(1 + 0.25**2) ** 0.5


@pytest.mark.parametrize(
    ("level", "options", "mode", "chance"),
    [
        (2, {"curve": "1,1,0\n1,3,0.2"}, "stability", 0.1),
        (
            2,
            {"curve": "weak,1,0\nweak,3,0.2", "fragility": "weak", "defenses": {"fragility_length": 250}},
            "stability",
            1 - 0.9**4,
        ),
        (
            4,
            {"curve": "reach,mode,level,probability\n1,stability,0,0.5\n1,erosion,3,0\n1,erosion,5,0.4"},
            "erosion",
            0.1,
        ),
        (3 + 4 * 0.3048, {"curve": "", "material": "clay"}, "erosion", (0.158655 - 0.00135) / (1 - 0.00135)),
        (
            2.5,
            {"curve": "", "safety_factor": 1.5, "safety_factor_cv": 0.25, "design_level": 2.5},
            "stability",
            1 - (1 - NormalDist(np.log(1.5) - FS_SPREAD**2 / 2, FS_SPREAD).cdf(0)) ** (1000 / 304.8),
        ),
        (
            3,
            {
                "curve": "reach,mode,fractile,level,probability\n"
                "1,stability,0.05,0,0\n1,stability,0.5,0,0.1\n1,stability,0.95,0,1"
            },
            "stability",
            0.248,
        ),
    ],
)
def test_sources_of_fragility(tmp_path, level, options, mode, chance):
    ranking = assessed(one_reach(tmp_path, level, **options)).storms.tables["reach_ranking"]
    assert ranking[f"by_{mode}"][0] == pytest.approx(chance / 100, rel=1e-4)


def test_transitions_and_gates_fail_and_a_group_is_left_open_together(tmp_path):
    places = list(shapely.points([(100, 0), (200, 0)]))
    layers = {
        "transitions": write_layer(tmp_path / "t.gpkg", places[:1], failure_probability=0.3),
        "gates": write_layer(
            tmp_path / "g.gpkg",
            places,
            width=5,
            sill=1,
            group="G",
            open_probability=0.4,
            failure_probability=[0.15, None],
        ),
    }
    tables = assessed(one_reach(tmp_path, 2, layers=layers)).storms.tables
    assert tables["reach_ranking"]["by_feature"][0] == pytest.approx((1 - 0.8 * 0.9) / 100)
    assert tables["branches"].query("gates == 'open'")["probability"].sum() == pytest.approx(0.4)
    expected = pd.DataFrame(
        {"stage_m": [1.4354 * 10 * 3600 / 4e6, 2], "annual_exceedance": [0.0028 + 0.0072 * 0.4, 0.0028]}
    )
    assert tables["stage_frequency"][list(expected)].to_numpy() == pytest.approx(
        expected.to_numpy(), rel=1e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("storms.csv", "storm,rate\n1,100\n", 'storm "1": its rate is 100'),
        ("storms.csv", "storm,rate\n1,0.01\nTotal,0.01\n", "every storm twice"),
        ("storms.csv", "storm,rate,rain\n1,0.01,250\n", "rain_mm"),
        ("levels.csv", "storm,reach,time_h,level\n1,7,0,1\n1,7,1,1\n", 'names the reach "7"'),
        ("levels.csv", "storm,reach,time_h,level\n1,1,0,1\n1,1,0,2\n", "same time twice"),
        ("f.csv", "reach,level,probability\n1,0,0\n1,3,35\n", "chance of 35"),
        (
            "levels.csv",
            "storm,reach,time_h,level\n"
            + "".join(f"1,1,{n},{'dry' if n == 90_000 else 1.5}\n" for n in range(99_000)),
            'line 90002: "level" is "dry"',
        ),
    ],
    ids=range(7),
)
def test_faults_in_the_hazard(tmp_path, file, text, message):
    study = one_reach(tmp_path, 2)
    (tmp_path / file).write_text(text)
    with pytest.raises(georisk.InputError, match=f"{file}.*{message}"):
        georisk.load_study(study)


@pytest.mark.slow
def test_named_scenarios_are_reported_apart_with_a_warning(tmp_path, cli, results):
    study = brute_force.write(tmp_path)
    study.write_text(
        study.read_text().replace(
            "scenarios = []", 'scenarios = [{name = "pool", stage = 0, probability = 0.01}]'
        )
    )
    assert "counted twice" in cli("check", study)[2]
    summary = georisk.run(study).summary
    apart = [summary["sources"][name]["expected_fatalities"] for name in ("storms", "scenarios")]
    pool = sum(
        people * brute_force.mortality(-floor)
        for people, floor in zip(brute_force.PEOPLE, FLOORS, strict=True)
    )
    assert apart == pytest.approx([results.summary["risk"]["expected_fatalities"], 0.01 * pool], rel=1e-5)
    assert summary["risk"]["expected_fatalities"] == pytest.approx(sum(apart))


@pytest.mark.slow
def test_generated_scenarios_fail_as_often_as_the_system(tmp_path, truth):
    results = georisk.run(
        brute_force.write(tmp_path, generate={"sites": 3, "levels": 2}, terrain={"cell_size": 120})
    )
    rates, _, _, deaths, failed, *_ = truth
    scenarios = results.table("scenarios")
    assert (len(scenarios), set(scenarios["source"])) == (6, {"generated"})
    assert scenarios["probability"].sum() == pytest.approx(rates @ failed.any(axis=1))
    assert (scenarios["fatalities"][1::2].to_numpy() > scenarios["fatalities"][::2].to_numpy()).all()
    unbreached = (rates * ~failed.any(axis=1)) @ deaths.sum(axis=1)
    assert results.summary["risk"]["expected_fatalities"] == pytest.approx(
        unbreached + scenarios["expected_fatalities"].sum(), rel=1e-3
    )


@pytest.mark.slow
def test_compare_sets_variants_side_by_side(tmp_path, cli):
    variants = [
        {"name": "same"},
        {"name": "=warned", "life": {"evacuation": 0.5}},
        {"name": "strong", "defenses": {"fragility": "g.csv"}},
    ]
    study = brute_force.write(tmp_path, variants=variants, hazard={"surge_error": "ipet", "samples": 3000})
    assert cli("compare", study)[0] == 2
    (tmp_path / "g.csv").write_text("reach,level,probability\n" + "".join(f"{n},0,0\n" for n in range(1, 11)))
    code, printed, _ = cli("compare", study)
    assert (code, "strong" in printed) == (0, True)
    table = georisk.compare(study).table("variants").set_index("variant")
    assert table["fatalities_averted"]["same"] == 0
    assert table["expected_fatalities"]["=warned"] == pytest.approx(table["expected_fatalities"]["base"] / 2)
    assert table["failure_frequency"]["strong"] == 0
    assert georisk.load_study(study, variant="strong").name == "Synthetic: strong"


def failure_frequencies_by_hand(folder, fragility):
    """Of each reach of the large system: its mean curve, integrated over IPET's surge error in each storm."""
    points = (
        pd.read_csv(fragility).set_index(["reach", "fractile"]).sort_index().to_numpy().reshape(135, 3, 6)
    )
    in_order = np.sort(np.maximum.accumulate(points, axis=2), axis=1)
    curves = np.array([0.185, 0.63, 0.185]) @ in_order  # Pearson and Tukey (1965)
    rates = pd.read_csv(folder / "storms.csv")["rate"].to_numpy()
    peaks = (
        pd.read_csv(folder / "levels.csv").groupby(["reach", "storm"])["level_m"].max().unstack().to_numpy()
    )
    still = 0.3  # m, from which all the hydrographs rise
    normals = np.linspace(-5, 5, 101)
    weights = np.exp(-(normals**2) / 2) / np.exp(-(normals**2) / 2).sum()
    factors = np.exp(0.15 * normals)
    shifts = FOOT * np.sqrt(0.66**2 + 1.18**2 + 0.75**2) * normals

    frequencies = []
    for reach in geopandas.read_file(folder / "reaches.gpkg").itertuples():
        feet_over = np.array([-6 if reach.type == "wall" else -3, 0, 0.5, 1, 2, 3])
        levels = still + (peaks[reach.Index, :, None, None] - still) * factors[:, None] + shifts
        chances = np.interp(levels, [still, *(reach.crest + FOOT * feet_over)], [0, *curves[reach.Index]])
        frequencies.append(rates @ (chances @ weights @ weights))
    return frequencies


@pytest.mark.slow
@pytest.mark.realdata
@pytest.mark.parametrize(("name", "falling"), [("pre_katrina", 30), ("2007", 54)])
def test_the_published_fragility_tables_drive_a_135_reach_system(tmp_path, name, falling):
    fragility = DATA / "ipet" / f"fragility_{name}.csv"
    study = georisk.load_study(write_large_system(tmp_path, 5, fragility, samples=2000))
    of_curves, of_routing = study.warnings
    assert f"{falling} curves fall" in of_curves
    assert "upper bound" in of_routing
    ranking = assessed(study).storms.tables["reach_ranking"]
    assert (len(ranking), set(ranking["fragility"])) == (135, {"table"})
    assert ranking["share_removed"].between(0, 1).all()
    frequencies = ranking.set_index("reach")["failure_frequency"][[str(n) for n in range(1, 136)]]
    assert frequencies.tolist() == pytest.approx(failure_frequencies_by_hand(tmp_path, fragility), rel=1e-3)
