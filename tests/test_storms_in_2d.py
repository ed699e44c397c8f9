"""Storms run in 2D, on small polders whose floods can be worked by hand."""

import numpy as np
import pytest
import shapely

import georisk
from georisk.flood.states import solving
from georisk.publish.contents.storms import _period_depths
from georisk.solver import mesh
from tests.support.by_hand import WEIR, mortality_at
from tests.support.polders import NEVER, Polders, Storm, fails_at, flat_polder, line
from tests.support.runs import assessed, deaths, decided, failures, warnings
from tests.support.studies import named_measures

TWO_METRES = [(0, 0), (1, 2), (9, 2), (10, 0)]
IN_2D = {"routing": "2d", "floods": 6, "samples": 1000}
WAYS = {
    "2d": (IN_2D, {}),
    "generated": ({"routing": "timed", "samples": 1000}, {"generate": {"sites": 3, "levels": 1}}),
    "generated from ipet": ({}, {"generate": {"sites": 3, "levels": 1}}),
}
each_way = pytest.mark.parametrize("way", WAYS)


def written(polders, way, folder):
    hazard, tables = WAYS[way]
    polders.tables |= tables
    return polders.write(folder, **hazard)


def found(polders, way, folder):
    return assessed(written(polders, way, folder), threads=1, publish=False)


def two_rings(west, east, people=(1000, 1000), storms=None):
    """Each is 500 m square, and fills to the 2 m outside if its levee fails, with the chance given."""
    dem = np.zeros((10, 24))
    dem[:, 10:14] = 9
    boxes = shapely.box(0, 0, 500, 500), shapely.box(700, 0, 1200, 500)
    return Polders(
        dem=dem,
        layers={
            "subbasins": [
                {"id": name, "basin": name, "shape": box} for name, box in zip("WE", boxes, strict=True)
            ],
            "population": [
                {"population": count, "shape": box} for count, box in zip(people, boxes, strict=True)
            ],
            "reaches": [
                {"id": name, "crest": 4, "shape": line((x, 0), (x, 500))}
                for name, x in (("A", 0), ("B", 1200))
            ],
        },
        storms=storms or {"storm": Storm(0.1, {"A": TWO_METRES, "B": TWO_METRES})},
        curves={"A": fails_at(1, west), "B": fails_at(1, east)},
    )


@pytest.fixture
def solved(monkeypatch):
    """Lists the floods that the solver runs."""
    problems, solve = [], solving.solve
    monkeypatch.setattr(solving, "solve", lambda *a, **k: problems.append(a[0]) or solve(*a, **k))
    return problems


@pytest.mark.slow
@each_way
@pytest.mark.parametrize("people", [(0, 10_000), (3000, 1000)], ids=["pasture", "two towns"])
def test_each_ring_keeps_its_own_failures_and_deaths(tmp_path, way, people):
    assessment = found(two_rings(0.9, 0.04, people), way, tmp_path)
    rates = np.array([0.09, 0.004])
    basins = assessment.total.basins
    assert list(basins["failure_frequency"]) == pytest.approx(rates)
    assert list(basins["expected_fatalities"]) == pytest.approx(rates * people * mortality_at(2), rel=0.03)
    assert list(assessment.total.subbasins["flood_probability"]) == pytest.approx(-np.expm1(-rates))
    middles = assessment.total.individual[5, [5, 19]]
    assert list(middles) == pytest.approx(rates * mortality_at(2), rel=0.03)
    both = assessment.total.fn_curve.iloc[-1]
    if people[0]:
        assert both["fatalities"] == pytest.approx(4000 * mortality_at(2), rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hazard", "tables", "key"),
    [
        (IN_2D | {"floods": 1}, {}, "hazard.floods"),
        ({}, {"generate": {"sites": 1, "levels": 1}}, "generate.sites"),
    ],
)
def test_a_ring_that_no_flood_reaches_keeps_its_pools(tmp_path, hazard, tables, key):
    storms = {name: Storm(0.1, {name: TWO_METRES}) for name in "AB"}
    storms["calm and rare"] = Storm(0.001, {"A": [(0, 0), (1, 0)]})
    polders = two_rings(0.5, 0.5, storms=storms)
    polders.tables = tables | {"output": {"return_periods": [10, 25]}}
    results = georisk.run(polders.write(tmp_path, **hazard))
    expected = [basin["expected_fatalities"] for basin in results.summary["basins"].values()]
    assert expected == pytest.approx([50 * mortality_at(2)] * 2, rel=0.03)
    assert f"Raise {key}" in " ".join(results.summary["warnings"])
    assert list(results.raster("depth_25")[5, [5, 19]]) == pytest.approx([2, 2], abs=0.03)
    assert np.nanmax(results.raster("depth_10")) == 0


@pytest.mark.slow
@each_way
@pytest.mark.parametrize("calm_hours", [0, 240])
def test_a_polder_below_the_sea_fills_after_the_storm(tmp_path, way, calm_hours):
    """Its 9 km² are far from full when the storm ends."""
    polders = flat_polder([(0, 0), (3, 1), (6, 0), (6.1 + calm_hours, 0)], 4, fails_at(0.5), ground=-2)
    polders.dem = np.full((60, 60), -2.0)
    square = shapely.box(0, 0, 3000, 3000)
    polders.layers["subbasins"][0]["shape"] = polders.layers["population"][0]["shape"] = square
    polders.tables = {"terrain": {"cell_size": 250}}
    assert deaths(found(polders, way, tmp_path)) == pytest.approx(10 * mortality_at(2), rel=0.01)


@pytest.mark.slow
@each_way
def test_a_flood_has_the_overtopping_of_the_other_reaches(tmp_path, way):
    """The wall's breach cuts down only to a bank at 1.9 m, so the water comes over the low levee."""
    polders = flat_polder(TWO_METRES, 1)
    polders.dem[:, 16:] = 1.9
    polders.layers["population"][0]["shape"] = shapely.box(0, 0, 800, 1000)
    polders.layers["reaches"].append({"id": "Wall", "crest": 4, "shape": line((1000, 0), (1000, 1000))})
    polders.storms["storm"].levels["Wall"] = TWO_METRES
    polders.curves["Wall"] = fails_at(1.95, 0.9)
    assert deaths(found(polders, way, tmp_path)) == pytest.approx(10 * mortality_at(2), rel=0.03)


@pytest.mark.slow
@each_way
def test_water_leaves_over_a_lower_levee(tmp_path, way):
    """At rest, C 100 (7 - 0)^1.5 through the breach leaves as C 1000 (h - 2)^1.5 over the far levee."""
    polders = flat_polder([(0, 0), (1, 7), (12, 7), (13, 0)], 8, fails_at(1))
    polders.layers["reaches"].append({"id": "Sea", "crest": 2, "shape": line((1000, 0), (1000, 1000))})
    polders.curves["Sea"] = NEVER
    polders.tables = {"life": {"breach_zone_mortality": mortality_at(3.5)}}
    depth = 2 + 7 * 0.1 ** (2 / 3)
    assert deaths(found(polders, way, tmp_path)) == pytest.approx(10 * mortality_at(depth), rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("routing", ["ipet", "timed"])
def test_a_generated_site_in_a_hollow_does_not_deepen_every_breach(tmp_path, routing):
    """The bank behind the levee stands at 1.5 m but for a fifth of it, so most breaches let little in."""
    polders = flat_polder([(0, 0), (1, 2), (9, 2), (10, 0)], 4, fails_at(1), ground=-3)
    polders.dem[:, :4] = 1.5
    polders.dem[8:12, :4] = 0
    timed = deaths(polders.assess(tmp_path, routing="timed", samples=1000))
    polders.tables = {"generate": {"sites": 1, "levels": 3}}
    assessment = polders.assess(tmp_path, routing=routing, samples=1000)
    assert deaths(assessment) == pytest.approx(timed, rel=0.2)


def test_a_gate_lets_in_a_weirs_flow(tmp_path):
    gate = {"shape": shapely.Point(0, 500), "width": 20, "sill": 1, "open_probability": 0.1}
    polders = flat_polder([(0, 1), (0.001, 3), (6, 3), (6.001, 1)], 5, gates=[gate])
    depth = WEIR * 20 * 2**1.5 * 6 * 3600 / 1e6
    polders.dem -= 1
    assert deaths(polders.assess(tmp_path, **IN_2D)) == pytest.approx(mortality_at(depth), rel=0.03)


@pytest.mark.slow
def test_an_inner_dike_breaks_when_the_water_in_2d_reaches_its_strength(tmp_path):
    def expected(strength):
        polders = flat_polder([(0, 0), (1, 2), (20, 2), (21, 0)], 1)
        halves = shapely.box(0, 0, 500, 1000), shapely.box(500, 0, 1000, 1000)
        polders.layers["subbasins"] = [{"id": n, "shape": half} for n, half in zip("WE", halves, strict=True)]
        polders.layers["reaches"].append({"id": "Inner", "crest": 3, "shape": line((500, 0), (500, 1000))})
        polders.curves["Inner"] = fails_at(strength, 0.25)
        return list(polders.assess(tmp_path, **IN_2D).total.subbasins["expected_fatalities"])

    assert expected(1.5) == pytest.approx(
        [5 * mortality_at(2), 1.25 * mortality_at(2)], rel=0.08
    )  # it is sampled
    assert expected(2.5) == pytest.approx([5 * mortality_at(2), 0], rel=0.04)


def test_backflow_stops_at_the_level_that_feeds_it(tmp_path):
    pump = {"shape": shapely.Point(500, 500), "capacity": 1, "reliability": 0.5, "backflow": 60}
    polders = flat_polder([(0, 0), (1, 1), (23, 1), (24, 0)], 5, pumps=[pump])
    assert deaths(polders.assess(tmp_path, **IN_2D)) == pytest.approx(5 * mortality_at(1), rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("capacity", "depth"), [(0, 0.2), (1, 0.2 - 0.0864), (5, 0)])
def test_rain_that_the_pumps_cannot_lift_ponds_and_kills_nobody(tmp_path, capacity, depth):
    pump = {"shape": shapely.Point(100, 100), "capacity": capacity}
    polders = flat_polder([(0, 0), (24, 0)], 4, rain=0.2, pumps=[pump])
    assessment = polders.assess(tmp_path, **IN_2D)
    (water,) = assessment.storms.in_2d.events.floods.water[0]
    assert water == pytest.approx(1e6 * depth, rel=0.01)
    assert deaths(assessment) == 0
    assert np.nanmax(assessment.total.individual) == 0


@pytest.mark.slow
def test_only_the_deaths_count_that_the_sea_adds_to_the_rains(tmp_path):
    """The rain alone stands 0.5 m deep, and 3 h of 5 cm over the crest add their volume to it."""
    levels = [(0, 0), (0.001, 3.05), (3, 3.05), (3.001, 0)]
    results = georisk.run(flat_polder(levels, 3, rain=0.5).write(tmp_path, **IN_2D))
    added = mortality_at(0.5 + WEIR * 1000 * 0.05**1.5 * 3 * 3600 / 1e6) - mortality_at(0.5)
    assert results.summary["risk"]["expected_fatalities"] == pytest.approx(10 * added, rel=0.02)
    assert results.summary["scenarios"]["storm flood 1"]["fatalities"] == pytest.approx(
        1000 * added, rel=0.02
    )
    assert results.raster("individual_risk") == pytest.approx(np.full((20, 20), 0.01 * added), rel=0.02)


@pytest.fixture(scope="module")
def sloping(tmp_path_factory):
    """Three storms top a low levee, and fill ground that rises from 0 to 3.8 m up to their own levels."""
    polders = flat_polder(TWO_METRES, 0.5)
    polders.dem += np.arange(20) * 0.2
    peaks = {"small": (0.1, 1), "middling": (0.01, 2), "large": (0.001, 3)}
    polders.storms = {
        name: Storm(rate, {"A": [(0, 0), (4, peak), (8, peak), (12, 0)]})
        for name, (rate, peak) in peaks.items()
    }
    polders.layers["buildings"] = [{"occupancy": "b", "value": 1e6, "shape": shapely.Point(25, 525)}]
    polders.tables = {
        "damage": {"curves": "damage.csv"},
        "output": {"return_periods": [10, 95, 500, 1000]},
        "uncertainty": {"samples": 200, "surge_model": 0, "storm_rate": 0},
        "life": {"evacuation": {"uniform": [0, 0.5]}},
    }
    folder = tmp_path_factory.mktemp("sloping")
    (folder / "damage.csv").write_text("occupancy,depth,structure\nb,0,0\nb,4,0.8\n")
    return georisk.run(polders.write(folder, **IN_2D))


GROUND = np.arange(20) * 0.2
RATES, PEAKS = np.array([0.1, 0.01, 0.001]), np.array([1, 2, 3])
RISK = 0.75 * RATES @ np.vectorize(mortality_at, otypes=[float])(PEAKS[:, None] - GROUND)


@pytest.mark.slow
@pytest.mark.parametrize(("period", "level"), [(10, 1), (95, 2), (500, 2), (1000, 3)])
def test_return_period_maps_are_made_cell_by_cell(sloping, period, level):
    assert sloping.raster(f"depth_{period}")[10] == pytest.approx(np.maximum(level - GROUND, 0), abs=0.02)


@pytest.mark.slow
def test_the_totals_curves_and_maps_come_from_the_same_floods(sloping):
    risk = sloping.summary["risk"]
    assert sloping.raster("individual_risk")[10] == pytest.approx(RISK, rel=0.03, abs=1e-7)
    assert risk["expected_fatalities"] == pytest.approx(50 * RISK.sum(), rel=0.02)
    assert risk["expected_damage"] == pytest.approx(0.2e6 * RATES @ PEAKS, rel=0.01)
    assert list(sloping.table("fn_curve")["annual_exceedance"]) == pytest.approx([0.111, 0.011, 0.001])
    assert list(sloping.table("loss_curve")["damage"]) == pytest.approx(0.2e6 * PEAKS, rel=0.01)
    floods = sloping.table("sampled_floods")
    assert floods["rate"] @ floods["fatalities"] == pytest.approx(risk["expected_fatalities"], rel=1e-4)
    for name in ("storms", "storm_categories", "subbasins", "event_losses"):
        assert sloping.table(name)["expected_damage"].sum() == pytest.approx(
            risk["expected_damage"], rel=1e-4
        )
    assert sloping.summary["sources"]["storms"]["expected_fatalities_error"] == pytest.approx(0, abs=1e-9)


@pytest.mark.slow
def test_uncertainty_weighs_the_same_floods_again(sloping):
    """Between 50 and 100 % of the people stay, so the 95 % point is 97.5 % against the mean's 75 %."""
    band = sloping.table("uncertainty").set_index("quantity").loc["expected_fatalities"]
    assert band["p95"] == pytest.approx(1.3 * band["best_estimate"], rel=0.01)
    assert sloping.raster("individual_risk_p95")[10] == pytest.approx(1.3 * RISK, rel=0.04, abs=1e-7)


@pytest.mark.slow
def test_only_the_published_floods_have_rasters_and_they_count_once(sloping):
    (name,) = sloping.summary["scenarios"]
    assert sloping.summary["scenarios"][name]["probability"] == pytest.approx(0.1)
    assert [path.name for path in (sloping.folder / "scenarios").iterdir()] == ["storm flood 1"]
    assert list(sloping.summary["sources"]) == ["storms"]
    assert "The storms in 2D" in (sloping.folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_fast_water_behind_a_breach_shows_and_is_warned_of(tmp_path):
    """Under 5 m of head the breach passes 16 m²/s, and all who are in water faster than 5 m²/s die."""
    polders = flat_polder([(0, 0), (1, 5), (6, 5), (7, 0)], 6, fails_at(1))
    polders.layers["reaches"].append({"id": "Sea", "crest": 0.5, "shape": line((1000, 0), (1000, 1000))})
    polders.tables = {"life": {"breach_zone_mortality": 1}}
    assessment = polders.assess(tmp_path, **IN_2D)
    risk = assessment.total.individual
    assert risk[:, :2].max() > 10 * risk[:, -2:].max()
    assert deaths(assessment) > 1.5 * assessment.storms.totals["timed_expected_fatalities"]
    assert 'more than sampling explains, in "P"' in warnings(assessment)
    ranking = assessment.storms.tables["reach_ranking"].set_index("reach")
    assert ranking["removed_fatalities"]["A"] == pytest.approx(deaths(assessment))


@pytest.mark.slow
@each_way
def test_measures_that_change_only_chances_or_people_run_no_flood(tmp_path, solved, way):
    polders = two_rings(0.5, 0.2)
    found(polders, way, tmp_path)
    alone = len(solved)
    polders.tables["measures"] = named_measures(
        stronger={"failure_factor": 0.1, "reaches": ["A"]},
        level={"protection_level": 0.001},
        warned={"evacuation": 0.75},
        lifted={"raise_homes": 1},
        gated={"gate": {"failure_probability": 0.1, "reaches": ["A", "B"]}},
    )
    measures = decided(written(polders, way, tmp_path)).measures
    assert len(solved) == 2 * alone
    factor = np.roots([-0.1, 0.7, -0.01]).min()  # 0.5 f + 0.2 f - 0.1 f² is 0.01
    right = {"base": 70, "stronger": 25, "level": 70 * factor, "warned": 17.5, "gated": 7}
    right = {name: people * mortality_at(2) for name, people in right.items()} | {
        "lifted": 70 * mortality_at(1)
    }
    assert {name: own.figures["expected_fatalities"] for name, own in measures.items()} == pytest.approx(
        right, rel=0.04
    )


def test_a_measure_that_changes_the_water_gets_floods_of_its_own(tmp_path):
    polders = flat_polder([(0, 0), (0.001, 3.3), (1, 3.3), (1.001, 0)], 3)
    polders.tables["measures"] = named_measures(higher={"raise_by": 0.1})
    measures = decided(polders.write(tmp_path, **IN_2D)).measures
    right = [10 * mortality_at(WEIR * 1000 * head**1.5 * 3600 / 1e6) for head in (0.3, 0.2)]
    assert [own.figures["expected_fatalities"] for own in measures.values()] == pytest.approx(right, rel=0.05)


@pytest.mark.slow
@each_way
def test_the_budget_leaves_the_risk_that_the_same_measure_does(tmp_path, way):
    polders = two_rings(0.5, 0.2)
    polders.tables = {
        "budget": {"amount": 1, "costs": {"A": 1, "B": 1}},
        "measures": named_measures(upgrade={"failure_factor": 0, "reaches": ["A"]}),
    }
    decisions = decided(written(polders, way, tmp_path))
    (row,) = decisions.upgrades.table.itertuples()
    base, upgrade = (own.figures["expected_fatalities"] for own in decisions.measures.values())
    assert (row.reach, row.expected_fatalities) == ("A", pytest.approx(upgrade))
    assert row.fatalities_averted == pytest.approx(base - upgrade)
    assert upgrade == pytest.approx(20 * mortality_at(2), rel=0.03)


def test_a_gate_before_one_ring_leaves_the_other_as_it_was(tmp_path):
    polders = two_rings(0, 0)
    for reach in polders.layers["reaches"]:
        reach["crest"] = 1
    polders.tables["measures"] = named_measures(gate={"gate": {"failure_probability": 0, "reaches": ["A"]}})
    risk = decided(polders.write(tmp_path, **IN_2D)).measures["gate"].risk
    assert list(risk.individual[5, [5, 19]]) == pytest.approx([0, 0.1 * mortality_at(2)], rel=0.03)


@pytest.mark.slow
def test_a_town_that_only_flowing_water_reaches_is_ranked_and_bought_first(tmp_path):
    """Its people live on a slope above the pit in which the pool would stand."""
    polders = two_rings(0.5, 0.5, people=(10_000, 5))
    polders.dem[:, :10] = [0, -0.3, -0.6, -0.9, -1.2, -1.5, -60, -60, -60, -60]
    polders.layers["population"][0]["shape"] = shapely.box(0, 0, 250, 500)
    polders.storms["storm"].levels["A"] = [(0, -2), (1, 1.2), (5, 1.2), (6, -2)]
    polders.tables = {"budget": {"amount": 1, "costs": {"A": 1, "B": 1}}}
    summary = georisk.run(polders.write(tmp_path, **IN_2D)).summary
    town = summary["subbasins"]["W"]["expected_fatalities"]
    assert town > 10 * summary["sources"]["storms"]["timed_expected_fatalities"]
    assert summary["reaches"]["A"]["rank"] == 1
    assert summary["reaches"]["A"]["removed_fatalities"] == pytest.approx(town, rel=0.05)
    assert summary["reaches"]["B"]["removed_fatalities"] == pytest.approx(0.25 * mortality_at(2), rel=0.05)
    assert list(summary["budget"]["reaches"]) == ["A"]


@pytest.mark.slow
def test_a_storm_of_just_the_maps_rate_is_on_the_map_whatever_the_seed(tmp_path):
    polders = flat_polder(TWO_METRES, 0.5, fails_at(0.8, 0.3))
    polders.storms = {
        f"to {peak} m": Storm(rate, {"A": [(0, 0), (4, peak), (10, peak), (14, 0)]})
        for rate, peak in ((0.01, 1), (0.008, 2), (0.002, 3))
    }
    for seed in range(3):
        storms = polders.assess(tmp_path, **IN_2D | {"seed": seed, "floods": 8}).storms
        depths = dict(_period_depths(storms, storms.in_2d.events.inputs))
        assert [depths[period].mean() for period in (50, 100, 500)] == pytest.approx([1, 2, 3], abs=0.06)


def test_a_pump_uphill_does_not_drain_the_rain_below_it(tmp_path):
    polders = flat_polder(
        [(0, 0), (24, 0)], 4, rain=0.2, pumps=[{"shape": shapely.Point(800, 500), "capacity": 50}]
    )
    polders.dem += np.arange(20) * 0.1
    halves = shapely.box(0, 0, 500, 1000), shapely.box(500, 0, 1000, 1000)
    polders.layers["subbasins"] = [{"id": n, "shape": half} for n, half in zip("WE", halves, strict=True)]
    water = polders.assess(tmp_path, **IN_2D).storms.in_2d.events.floods.water[0]
    assert list(water) == pytest.approx([0.2 * 500_000, 0], rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("way", ["timed", *WAYS])
def test_erosion_breaches_a_levee_where_the_water_tops_it(tmp_path, way):
    """The sea tops only a sag, and the bank behind the rest of the levee stands above the sea."""
    eroding = NEVER | {"erosion": [(2.5, 0), (2.6, 1)]}
    polders = flat_polder([(0, 0), (1, 3), (30, 3), (31, 0)], 4, eroding)
    sagging = line((0, 0, 4), (0, 99, 4), (0, 100, 2.5), (0, 110, 2.5), (0, 111, 4), (0, 1000, 4))
    polders.layers["reaches"] = [{"id": "A", "material": "hydraulic fill", "shape": sagging}]
    polders.dem[:16, :3] = 3.2
    polders.layers["population"][0]["shape"] = shapely.box(200, 0, 1000, 1000)
    assessment = (
        polders.assess(tmp_path, routing=way, samples=1000)
        if way == "timed"
        else found(polders, way, tmp_path)
    )
    assert deaths(assessment) == pytest.approx(10 * mortality_at(3), rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("routing", ["ipet", "timed"])
def test_a_rivers_generated_breach_does_not_stand_for_a_lakes(tmp_path, routing):
    """The reach with no site adjoins the river's, but the lake loads it as it does the far one."""
    polders = flat_polder(TWO_METRES, 6)
    polders.layers["reaches"] = [
        {"id": "river", "crest": 6, "shape": line((0, 0), (0, 500))},
        {"id": "near", "crest": 6, "shape": line((0, 500), (0, 1000))},
        {"id": "far", "crest": 6, "shape": line((1000, 0), (1000, 1000))},
    ]
    polders.curves = {"river": fails_at(3), "near": fails_at(0.4), "far": fails_at(0.5)}
    polders.storms = {
        reach: Storm(rate, {reach: [(0, 0), (1, level), (24, level), (25, 0)]})
        for reach, rate, level in (("river", 0.002, 4), ("near", 0.004, 1), ("far", 0.01, 1))
    }
    polders.tables = {"generate": {"sites": 2, "levels": 1}}
    assessment = assessed(polders.write(tmp_path, routing=routing, samples=1000), 1, publish=False)
    assert deaths(assessment) == pytest.approx(2 * mortality_at(4) + 14 * mortality_at(1), rel=0.03)


@pytest.mark.slow
def test_a_benefit_within_the_sampling_error_is_warned_of(tmp_path):
    polders = two_rings(0.5, 0.2)
    polders.tables["measures"] = named_measures(
        slight={"failure_factor": 0.99}, large={"failure_factor": 0.1}
    )
    told = " ".join(georisk.compare(polders.write(tmp_path, **IN_2D)).summary["warnings"])
    assert ('"slight" changes' in told, '"large" changes' in told) == (True, False)


@pytest.mark.slow
def test_generated_scenarios_beside_2d_routing_are_not_counted_twice(tmp_path):
    polders = two_rings(0.5, 0.2)
    polders.tables = {"generate": {"sites": 3, "levels": 1, "width": 60}}
    results = georisk.run(polders.write(tmp_path, **IN_2D))
    sources = {name: own["expected_fatalities"] for name, own in results.summary["sources"].items()}
    assert sources == pytest.approx(
        {"storms": 70 * mortality_at(2), "generated": 70 * mortality_at(2)}, rel=0.03
    )
    assert results.summary["risk"]["expected_fatalities"] == sources["storms"]
    breaches = results.layer("breaches")
    assert set(zip(breaches["scenario"].str[:4], breaches["width_m"], strict=True)) == {
        ("site", 60),
        ("stor", 100),
    }


@pytest.mark.renders
@pytest.mark.slow
@each_way
def test_storms_that_flood_nothing_need_no_flood(tmp_path, solved, way):
    results = georisk.run(written(flat_polder(TWO_METRES, 4), way, tmp_path))
    assert (results.summary["risk"]["expected_fatalities"], solved) == (0, [])
    assert np.nanmax(results.raster("depth_100")) == 0


def test_the_mesh_is_built_once(tmp_path, solved, monkeypatch):
    built, build = [], mesh.build_mesh
    monkeypatch.setattr(mesh, "build_mesh", lambda *given: built.append(1) or build(*given))
    assessment = two_rings(0.5, 0.2).assess(tmp_path, **IN_2D)
    assert (len(built), len(solved) > 6) == (1, True)
    assert failures(assessment) == pytest.approx(0.06)
