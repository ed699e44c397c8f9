"""Risk summed over every kind of event: who leaves in each, and what stays a chance."""

import re
import shutil

import geopandas
import numpy as np
import pytest
from scipy import stats

import georisk
from georisk.consequences.mortality import Mortality
from georisk.risk.mortality_classes import CLASSES
from tests.support.by_hand import mortality_at
from tests.support.coasts import write_coast
from tests.support.folders import summary_numbers
from tests.support.runs import assessed, sampled
from tests.support.studies import NOTHING_UNCERTAIN, named_measures
from tests.support.towns import (
    RARE_POOL,
    RIVER,
    SEA,
    STORM_PEAKS,
    STORM_RATES,
    write_stormy_town,
    write_town_with_buildings,
)

FAILING = (
    (0.185 * 0.1 + 0.63 * 0.3 + 0.185 * 0.9) * STORM_PEAKS / 3
)  # the sea wall, in each of the town's storms
PLAN = {"deficit": ["80 mb"], "speed": [6], "offset": ["-30 km"], "heading": [0]}


def town_deaths(stage):
    """If nobody leaves."""
    terraces = (800, -2.5), (400, -0.75), (400, 2.0)
    return sum(people * mortality_at(stage - ground) for people, ground in terraces if stage > ground)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("of_storms", "of_sea", "of_river", "staying"),
    [
        (None, None, None, [0.5, 0.5, 0.5]),
        (0.9, None, None, [0.1, 0.1, 0.1]),
        (None, 0.8, 0.0, [0.5, 0.2, 1.0]),
        (0.9, 0.7, None, [0.1, 0.3, 0.1]),
    ],
)
def test_each_source_has_its_own_evacuation(tmp_path, of_storms, of_sea, of_river, staying):
    """A source takes its own share, or else that of [hazard], or else that of [life]."""
    (tmp_path / "runoff.csv").write_text("rain_mm,none (m3/s),built (m3/s)\n0,0,0\n400,2000,1600\n")
    (tmp_path / "rating.csv").write_text("discharge_m3s,level_m\n0,0\n2000,6\n")
    sea = SEA | {"reaches": ["Sea wall"], "events": 10}
    river = RIVER | {"rating": "rating.csv", "duration": "9 h", "reaches": ["Sea wall"], "events": 10}

    def leaving(share):
        return {} if share is None else {"evacuation": share}

    def study(life, **hazard):
        return assessed(
            write_stormy_town(
                tmp_path, NOTHING_UNCERTAIN, RARE_POOL, error="none", life=leaving(life), hazard=hazard
            )
        )

    def storm_deaths(found):
        return found.sources["storms"].totals["expected_fatalities"]

    tabled = sum(STORM_RATES * FAILING * [town_deaths(peak) for peak in STORM_PEAKS])
    nobody_leaves = [
        tabled,
        storm_deaths(study(0, water_levels=[sea])) - tabled,
        storm_deaths(study(0, rivers=[river])) - tabled,
    ]
    assert min(nobody_leaves) > 0.1 * tabled
    found = study(
        0.5, water_levels=[sea | leaving(of_sea)], rivers=[river | leaving(of_river)], **leaving(of_storms)
    )
    assert storm_deaths(found) == pytest.approx(np.dot(staying, nobody_leaves), rel=1e-4)
    assert found.sources["scenarios"].totals["expected_fatalities"] == pytest.approx(
        0.01 * 0.5 * town_deaths(0), rel=1e-5
    )
    # A cell holds one person in the west, and half of one in the east.
    people = np.where(np.arange(60) < 20, 1.0, 0.5)
    assert (found.total.individual * people).sum() == pytest.approx(
        found.total.totals["expected_fatalities"], rel=1e-4
    )


@pytest.mark.slow
def test_hurricanes_have_their_own_evacuation(tmp_path):
    def deaths(of_hurricanes, **hazard):
        path = write_coast(tmp_path, 12, 20_000, {"plan": PLAN} | of_hurricanes, samples=1000, **hazard)
        return assessed(path).total.totals["expected_fatalities"]

    nobody_leaves = deaths({})
    assert nobody_leaves > 0
    assert deaths({}, evacuation=0.9) == pytest.approx(0.1 * nobody_leaves)
    assert deaths({"evacuation": 0.7}, evacuation=0.9) == pytest.approx(0.3 * nobody_leaves)


def test_a_sources_uncertain_evacuation_is_sampled_for_it_alone(tmp_path):
    hazard = {"evacuation": {"uniform": [0.6, 1.0]}}
    _, found = sampled(write_stormy_town(tmp_path, NOTHING_UNCERTAIN, RARE_POOL, error="none", hazard=hazard))
    storms = sum(STORM_RATES * FAILING * [town_deaths(peak) for peak in STORM_PEAKS])
    row = found.tables["uncertainty"].set_index("quantity").loc["expected_fatalities"]
    assert found.sources == ["evacuation in storms"]
    assert list(row[["p05", "p50", "p95"]]) == pytest.approx(
        0.005 * town_deaths(0) + storms * np.array([0.02, 0.2, 0.38]), rel=0.004
    )


@pytest.mark.parametrize(("holland_b", "scatter"), [([0.5], 0.15), ([0.1, 0.5, 0.9], 0.0)])
def test_the_scatter_of_hollands_b_counts_once(tmp_path, holland_b, scatter):
    """The hazard curve is each storm's peak under IPET's errors, less the factor where the plan varies B."""
    found = assessed(
        write_coast(tmp_path, 12, 20_000, {"plan": PLAN | {"holland_b": holland_b}}, samples=1000)
    )
    storms, curve = found.catalog.hazard.storms, found.storms.hazard.curves
    shifts = 0.3048 * np.sqrt(0.66**2 + 1.18**2 + 0.75**2)

    def passing(log_deviation):
        factors = np.exp(log_deviation * stats.norm.ppf((np.arange(4000) + 0.5) / 4000))
        peaks = np.outer(storms.peaks[:, 0], factors)
        levels = curve["level_m"].to_numpy()[:, None, None]
        return stats.norm.sf(levels, peaks, shifts).mean(axis=2) @ storms.rates

    expected = passing(scatter)
    common = expected > 1e-3 * storms.rates.sum()
    assert curve["annual_exceedance"].to_numpy()[common] == pytest.approx(expected[common], rel=0.01)
    assert passing(0.15 - scatter)[common] != pytest.approx(expected[common], rel=0.2)


def test_a_fourth_mortality_zone_keeps_its_own_deaths_in_every_sample(tmp_path, monkeypatch):
    """Water over 2 m deep kills 40 % here, whatever the sampled mean of the other zones."""
    published = Mortality.at
    monkeypatch.setattr("georisk.risk.mortality_classes.ZONES", range(4))
    monkeypatch.setattr("georisk.risk.mapped_events.CLASSES", (4, CLASSES[1]))
    monkeypatch.setattr(Mortality, "zones", lambda self, depth, *_: np.where(depth > 2, 3, 0))
    monkeypatch.setattr(
        Mortality, "at", lambda self, depth, zones=0: np.where(zones == 3, 0.4, published(self, depth))
    )
    life = {"evacuation": 0, "mortality_mean": {"uniform": [4.1, 5.1]}}
    best, found = sampled(write_town_with_buildings(tmp_path, RARE_POOL, uncertainty={}, life=life))

    def shallow(mean):
        return stats.norm.cdf((np.log(0.75) - mean) / 2)

    assert best.total.totals["expected_fatalities"] == pytest.approx(8 * 0.4 + 4 * shallow(4.6), rel=1e-5)
    highest = found.tables["uncertainty"].set_index("quantity")["p95"]["expected_fatalities"]
    assert highest - 8 * 0.4 == pytest.approx(4 * shallow(4.15), rel=0.012)
    assert found.maps["p95"][0, 0] == pytest.approx(0.01 * 0.4, rel=1e-5)
    assert found.maps["p95"][0, 30] == pytest.approx(0.01 * shallow(4.15), rel=0.012)


CHANCE = re.compile(r"probabilit|chance|individual_risk|mortality|reliability|share_lasting|share_losing")


def chances(results):
    """By name, all the values in a run's files that are called a probability or a chance."""
    yield from ((key, value) for key, value in summary_numbers(results.summary) if CHANCE.search(key))
    for path in map(results.folder.joinpath, results.summary["files"]):
        name = path.relative_to(results.folder).with_suffix("").as_posix()
        if path.suffix == ".tif" and (CHANCE.search(name) or "/over_" in name):
            yield name, np.abs(results.raster(name)) if name.endswith("_change") else results.raster(name)
        elif path.suffix == ".csv":
            table = results.table(path.stem)
            for column, values in table.select_dtypes("number").items():
                if CHANCE.search(column) or (path.stem == "system_fragility" and column[0] == "p"):
                    yield f"{name}: {column}", values
            if path.stem == "uncertainty":
                yield name, table[table["quantity"].str.contains(CHANCE)].select_dtypes("number")
        elif path.suffix == ".gpkg":
            for layer in set(geopandas.list_layers(path)["name"]) - {"layer_styles"}:
                fields = results.layer(layer).select_dtypes("number").items()
                yield from ((f"{layer}: {field}", values) for field, values in fields if CHANCE.search(field))


@pytest.mark.renders
@pytest.mark.slow
@pytest.mark.parametrize("generate", [{}, {"generate": {"sites": 1, "levels": 1}}], ids=["tree", "generated"])
def test_no_chance_passes_1_when_storms_come_several_times_a_year(tmp_path, generate):
    tables = {
        "life": {"evacuation": 0, "mortality_mean": -1},
        "measures": named_measures(stronger={"failure_factor": 0.9, "capital_cost": 1}),
        "resilience": {"repair_time": "3 d", "extra_pumping": 10},
        "terrain": {"cell_size": 50},
    }
    pool = RARE_POOL | {"probability": 0.25}
    path = write_stormy_town(tmp_path, {"samples": 200}, pool, error="none", **tables, **generate)
    (tmp_path / "storms.csv").write_text("storm,rate\nA,6\nB,4\nC,2\n")
    results = georisk.run(path)

    found = {name: np.nan_to_num(np.asarray(values, float)) for name, values in chances(results)}
    assert [name for name, values in found.items() if ((values < 0) | (values > 1)).any()] == []
    assert {"individual_risk", "risk.flood_probability", "tables/branches: probability"} <= set(found)
    breaches = FAILING @ [6, 4, 2]
    summary = results.summary
    assert summary["sources"]["storms"]["failure_frequency"] == pytest.approx(breaches) and breaches > 2
    assert summary["sources"]["storms"]["flood_probability"] == pytest.approx(1 - np.exp(-breaches))
    assert summary["risk"]["flood_probability"] == pytest.approx(1 - 0.75 * np.exp(-breaches))
    assert summary["risk"]["max_individual_risk"] == 1
    report = (results.folder / "report.html").read_text(encoding="utf-8")
    told = re.findall(r"chance [^.]*? is (1 in )?([\d.,]+) a year", report)
    assert told and all(one_in or float(value) <= 1 for one_in, value in told)


def test_the_chances_of_named_scenarios_add_up_to_1_at_most(tmp_path):
    wide, deep = {"stage": 0, "probability": 0.7}, {"stage": -2, "probability": 0.6}
    found = assessed(write_town_with_buildings(tmp_path, wide, deep)).total
    assert found.totals["flood_probability"] == 1
    assert list(found.subbasins["flood_probability"]) == pytest.approx([1, 0.7])


def test_the_demo_sums_its_storms_and_its_named_scenario_in_every_sample(demo):
    summary = demo.summary
    ship = summary["scenarios"]["river-breach"]["fatalities"] / 2000
    storms = summary["sources"]["storms"]["expected_fatalities"]
    assert summary["sources"]["scenarios"]["expected_fatalities"] == pytest.approx(ship, rel=1e-5)
    band = summary["uncertainty"]["expected_fatalities"]
    assert band["best_estimate"] == pytest.approx(ship + storms, rel=1e-5)
    assert ship < band["p05"] < band["best_estimate"] < band["p95"]


def test_the_demo_runs_one_named_scenario_with_its_uncertainty(demo, demo_study, tmp_path):
    """The scenario has its own evacuation, so its deaths are certain, and its damage is lognormal."""
    shutil.copytree(demo.folder, tmp_path / "results")  # for its flood
    summary = georisk.run(demo_study, tmp_path / "results", scenarios=["river-breach"]).summary
    flood, bands = summary["scenarios"]["river-breach"], summary["uncertainty"]
    deaths = [bands["expected_fatalities"][name] for name in ("p05", "p95")]
    assert deaths == pytest.approx([flood["fatalities"] / 2000] * 2, rel=1e-5)
    median = flood["damage"] / 2000 / np.hypot(1, 0.2)
    assert bands["expected_damage"]["p50"] == pytest.approx(median, rel=0.003)
