"""Small studies in storms, with answers worked by hand that every routing must give."""

import numpy as np
import pytest
import shapely
from scipy.integrate import quad
from scipy.stats import norm

from tests.support.by_hand import FOOT, WEIR, mortality_at
from tests.support.polders import NEVER, ROUTINGS, Storm, fails_at, flat_polder, line
from tests.support.runs import deaths, events, failures, warnings

pytestmark = pytest.mark.parametrize("routing", ROUTINGS)
CALM = [(0, 0), (24, 0)]
TWO_METRES = [(0, 0), (1, 2), (7, 2), (8, 0)]


def pump(**fields):
    return {"shape": shapely.Point(500, 500)} | fields


def is_within_its_error(assessment, right):
    error = assessment.storms.totals["expected_fatalities_error"]
    return 0 < error < 0.1 * right and abs(deaths(assessment) - right) < 4 * error + 0.01 * right


@pytest.mark.slow
@pytest.mark.parametrize(("datum", "sea_level", "rise"), [(0, None, 2), (180, None, 2), (180, -1, 3)])
def test_the_surge_error_scales_the_rise_above_still_water(tmp_path, routing, datum, sea_level, rise):
    polders = flat_polder([(0, 0), (12, 2), (24, 0)], 9, fails_at(3))
    polders.datum = datum
    polders.defenses = {} if sea_level is None else {"sea_level": sea_level}
    shift = np.hypot(1.35, 0.75) * FOOT

    def failing(normal):
        return norm.pdf(normal) * norm.sf(3, 2 + rise * np.expm1(0.15 * normal), shift)

    found = polders.assess(tmp_path, routing=routing, surge_error="ipet", samples=1000)
    assert failures(found) == pytest.approx(0.01 * quad(failing, -8, 8)[0], rel=0.005)


@pytest.mark.slow
def test_a_record_that_starts_near_its_peak_rises_from_its_lowest_level(tmp_path, routing):
    whole, late = (
        flat_polder([(0, first), (1, 2), (12, 0)], 9, fails_at(3)).assess(
            tmp_path, routing=routing, surge_error="ipet", samples=1000
        )
        for first in (0, 1.9)
    )
    assert failures(late) == pytest.approx(failures(whole))


def test_waves_can_fill_a_polder_far_above_the_water_outside(tmp_path, routing):
    polders = flat_polder([(0, 2, 6, 12), (48, 2, 6, 12)], 9)
    assert deaths(polders.assess(tmp_path, routing=routing)) == pytest.approx(10 * mortality_at(9), rel=0.01)


def pieces(count, length, **fields):
    ends = np.linspace(0, length, count + 1)
    return [
        {"id": f"A{n}", "shape": line((0, ends[n]), (0, ends[n + 1])), "material": "clay"} | fields
        for n in range(count)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 20])
def test_a_uniform_levee_fails_as_often_in_pieces(tmp_path, routing, count):
    """Each 1,000 ft fails 1 time in 100, and clay erodes under 6 ± 2 ft of overtopping."""
    polders = flat_polder(TWO_METRES, 1)
    polders.layers["reaches"] = pieces(count, 1000, crest=1, fragility="weak")
    polders.curves = {"weak": {"stability": [(0, 0), (0.5, 0.01)]}}
    polders.defenses = {"fragility_length": "1000 ft"}
    polders.storms["storm"].levels = {reach["id"]: TWO_METRES for reach in polders.layers["reaches"]}
    standing = 0.99 ** (1 / FOOT) * norm.sf(1 / FOOT, 6, 2)
    assert failures(polders.assess(tmp_path, routing=routing)) == pytest.approx(
        0.01 * (1 - standing), rel=0.02
    )


def test_a_short_reach_that_stands_alone_keeps_a_whole_sections_chance(tmp_path, routing):
    polders = flat_polder(TWO_METRES, 3, fails_at(1, 0.01))
    polders.layers["reaches"][0]["shape"] = line((0, 0), (0, 100))
    polders.defenses = {"fragility_length": "1000 ft"}
    assert failures(polders.assess(tmp_path, routing=routing)) == pytest.approx(1e-4)


def test_a_reach_floods_each_subbasin_that_it_stands_before(tmp_path, routing):
    polders = flat_polder(TWO_METRES, 1)
    polders.dem[7:9] = 9
    boxes = shapely.box(0, 0, 1000, 600), shapely.box(0, 600, 1000, 1000)
    polders.layers["subbasins"] = [{"id": "Fields", "shape": boxes[0]}, {"id": "Town", "shape": boxes[1]}]
    assert events(polders.assess(tmp_path, routing=routing)).floods.stages == pytest.approx(2, abs=0.005)


@pytest.mark.slow
def test_the_sea_does_not_load_an_inner_dike(tmp_path, routing):
    polders = flat_polder(TWO_METRES, 6)
    boxes = shapely.box(0, 0, 500, 1000), shapely.box(500, 0, 1000, 1000)
    polders.layers["subbasins"] = [{"id": "W", "shape": boxes[0]}, {"id": "E", "shape": boxes[1]}]
    polders.layers["reaches"][0]["subbasin"] = "W"
    polders.layers["reaches"].append(
        {"id": "Inner", "crest": 1, "subbasin": "E", "shape": line((500, 0), (500, 1000))}
    )
    polders.hazard["water_levels"] = [
        {"name": "sea", "return_levels": [[10, 2], [1000, 3]], "duration": "12 h"}
    ]
    assert polders.assess(tmp_path, routing=routing).total.totals["flood_probability"] == 0


def test_a_dike_within_a_subbasin_lets_no_water_out(tmp_path, routing):
    polders = flat_polder([(0, 4.25), (3, 4.25), (3.0001, 0)], 4)
    polders.layers["reaches"].append({"id": "Bank", "crest": 0.3, "shape": line((500, 0), (500, 1000))})
    found = polders.assess(tmp_path, routing=routing)
    assert events(found).floods.stages == pytest.approx(WEIR * 1000 * 0.25**1.5 * 3 * 3600 / 1e6, rel=0.005)
    assert '"Bank" lies within a subbasin' in warnings(found)


@pytest.mark.slow
def test_a_rare_open_gate_is_sampled(tmp_path, routing):
    gate = {"width": 100, "sill": 2.5, "open_probability": 1e-6, "shape": shapely.Point(0, 500)}
    polders = flat_polder([(0, 0), (6, 6), (30, 6), (36, 0)], 15, gates=[gate])
    polders.storms |= {f"calm {n}": Storm(0.1, {"A": [(0, -9), (24, -9)]}) for n in range(20)}
    found = polders.assess(tmp_path, routing=routing, surge_error="ipet", samples=4000)
    normals = np.random.default_rng(1).standard_normal((2, 5000))
    peaks = 6 * np.exp(0.15 * normals[0]) + np.hypot(1.35, 0.75) * FOOT * normals[1]
    assert is_within_its_error(found, 1e-6 * 10 * np.mean([mortality_at(peak) for peak in peaks]))


def test_a_rare_failure_of_a_pump_is_sampled(tmp_path, routing):
    """Its backflow is 5 m³/s for 24 h, from a sea that stays far above the polder."""
    polders = flat_polder(
        TWO_METRES, 9, ground=-5.0, pumps=[pump(capacity=1, backflow=5, reliability=1 - 1e-6)]
    )
    found = polders.assess(tmp_path, routing=routing, surge_error="ipet", samples=4000)
    assert is_within_its_error(found, 1e-6 * 10 * mortality_at(5 * 86_400 / 1e6))


def test_a_pump_cannot_cancel_an_inflow_far_above_its_capacity(tmp_path, routing):
    polders = flat_polder(TWO_METRES, 1, pumps=[pump(capacity=25)])
    assert deaths(polders.assess(tmp_path, routing=routing)) == pytest.approx(10 * mortality_at(2), rel=0.03)


def test_backflow_stops_at_the_level_that_feeds_it(tmp_path, routing):
    polders = flat_polder(TWO_METRES, 5, pumps=[pump(capacity=1, backflow=500, reliability=0.0)])
    assert events(polders.assess(tmp_path, routing=routing)).floods.stages == pytest.approx(2, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(("group", "failing"), [("station", 0.5), ("", 1 - 0.5**4)])
def test_the_pumps_of_a_group_fail_together(tmp_path, routing, group, failing):
    """It takes all four to keep up with the rain. The storm comes three times a year."""
    polders = flat_polder(CALM, 4, rain=0.2, pumps=[pump(capacity=0.58, reliability=0.5, group=group)] * 4)
    polders.storms["storm"].rate = 3
    totals = polders.assess(tmp_path, routing=routing).total.totals
    assert totals["flood_probability"] == pytest.approx(1 - np.exp(-3 * failing))


@pytest.mark.slow
def test_only_the_deaths_count_that_outside_water_adds_to_the_rains(tmp_path, routing):
    rain_alone = flat_polder(CALM, 4, rain=0.3).assess(tmp_path, routing=routing)
    assert events(rain_alone).floods.stages == pytest.approx(0.3, abs=1e-3)
    assert deaths(rain_alone) == 0
    assert rain_alone.total.totals["max_individual_risk"] == 0

    overtopped = flat_polder([(0, 4.25), (1, 4.25), (1.0001, 0)], 4, rain=0.3).assess(
        tmp_path, routing=routing
    )
    added = mortality_at(0.3 + WEIR * 1000 * 0.25**1.5 * 3600 / 1e6) - mortality_at(0.3)
    assert deaths(overtopped) == pytest.approx(10 * added, rel=0.005)
    assert overtopped.total.totals["max_individual_risk"] == pytest.approx(0.01 * added, rel=0.005)


def test_waves_flood_ground_that_lies_above_the_still_water(tmp_path, routing):
    """EurOtop (2018), for a plain wall with 2.1 m of freeboard and waves of 2 m, for 6 h."""
    polders = flat_polder([(0, 2.9, 2, 6), (6, 2.9, 2, 6)], 5, ground=3.0)
    polders.layers["reaches"][0]["type"] = "wall"
    unit_flow = np.sqrt(9.81 * 2**3) * 0.047 * np.exp(-((2.35 * 2.1 / 2) ** 1.3))
    depth = events(polders.assess(tmp_path, routing=routing)).floods.stages - 3
    assert depth == pytest.approx(unit_flow * 1000 * 6 * 3600 / 1e6, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(("overtopping", "cuts_a_breach"), [(0.9 * FOOT, False), (1.1 * FOOT, True)])
def test_a_partial_breach_starts_at_one_foot_of_overtopping(tmp_path, routing, overtopping, cuts_a_breach):
    """The levee is sure to erode, but its clay all but rules out a full breach."""
    level = 4 + overtopping
    curves = NEVER | {"erosion": [(4, 0), (4.1, 1)]}
    polders = flat_polder([(0, level), (3, level), (3.0001, 0)], 4, curves)
    polders.layers["reaches"][0]["material"] = "clay"
    found = events(polders.assess(tmp_path, routing=routing))
    over_the_crest = WEIR * 1000 * overtopping**1.5 * 3 * 3600 / 1e6
    usual = found.floods.stages[found.chances.argmax(), 0]
    assert (
        usual > 1.02 * over_the_crest if cuts_a_breach else usual == pytest.approx(over_the_crest, rel=0.005)
    )
