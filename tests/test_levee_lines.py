"""However a levee's line and its subbasins are drawn, it fails as the levee would. Answers are by hand."""

import numpy as np
import pytest
import shapely
from scipy.integrate import quad
from scipy.stats import norm

import georisk
from tests.support.by_hand import mortality_at
from tests.support.polders import NEVER, ROUTINGS, Storm, fails_at, flat_polder, line
from tests.support.runs import deaths, events, failures, warnings
from tests.support.studies import centres

pytestmark = pytest.mark.parametrize("routing", ROUTINGS)
THREE_METRES = [(0, 0), (3, 3), (30, 3), (33, 0)]


def in_pieces(polders, ends, **fields):
    """The west side is drawn between these pairs of distances, with the storm's levels on each piece."""
    storm = polders.storms["storm"]
    polders.layers["reaches"] = [
        {"id": f"A{n}", "fragility": "A", "shape": line((0, south), (0, north))} | fields
        for n, (south, north) in enumerate(ends)
    ]
    storm.levels = {reach["id"]: storm.levels["A"] for reach in polders.layers["reaches"]}
    return polders


@pytest.mark.slow
def test_where_half_of_a_stretch_cannot_fail_the_other_half_still_does(tmp_path, routing):
    """Each 100 m fails 3 times in 10, and any breach fills the polder."""
    polders = in_pieces(flat_polder(THREE_METRES, 5, fails_at(2, 0.3)), [(0, 500), (500, 1000)], crest=5)
    polders.defenses = {"fragility_length": 100}
    polders.tables = {
        "measures": [{"name": "half", "reaches": ["A0"], "failure_factor": 0, "capital_cost": 1}],
        "budget": {"amount": 1, "costs": {"A0": 1}},
    }
    results = georisk.run(polders.write(tmp_path, routing=routing))
    whole, half = 1 - 0.7**10, 1 - 0.7**5
    assert results.summary["measures"]["half"]["failure_frequency"] == pytest.approx(0.01 * half)
    averted = results.table("upgrades")["fatalities_averted"].sum()
    assert averted == pytest.approx(10 * mortality_at(3) * (whole - half), rel=0.005)
    ranking = results.table("reach_ranking")
    assert ranking["share_removed"].to_numpy() == pytest.approx(1 - half / whole, rel=0.005)
    assert ranking["stretch_share_removed"].to_numpy() == pytest.approx(1, rel=0.005)


@pytest.mark.slow
def test_the_budget_buys_a_levee_whose_pieces_help_only_together(tmp_path, routing, monkeypatch):
    """The west levee has one strength against erosion. The short reaches in the east seldom fail."""
    monkeypatch.setattr("georisk.decisions.budget.WORK", 1)
    eroding = NEVER | {"erosion": [(2.4, 0), (2.6, 0.5)]}
    polders = flat_polder([(0, 0), (1, 3), (2, 0)], 2.5, eroding)
    polders = in_pieces(
        polders, [(n, n + 250) for n in range(0, 1000, 250)], crest=2.5, material="hydraulic fill"
    )
    for number in range(4):
        shape = line((1000, 250 * number), (1000, 250 * number + 150))
        polders.layers["reaches"].append({"id": f"B{number}", "crest": 5, "shape": shape})
        polders.curves[f"B{number}"] = fails_at(2, 0.001)
        polders.storms["storm"].levels[f"B{number}"] = [(0, 0), (1, 3), (2, 0)]
    polders.tables = {"budget": {"amount": 1, "cost_per_km": 1}}
    upgrades = georisk.run(polders.write(tmp_path, routing=routing, samples=4000)).table("upgrades")
    assert sorted(upgrades["reach"]) == ["A0", "A1", "A2", "A3"]


@pytest.mark.slow
@pytest.mark.parametrize("slip", [-30, 30])
def test_a_small_gap_or_overlap_does_not_part_a_stretch(tmp_path, routing, slip):
    polders = in_pieces(
        flat_polder(THREE_METRES, 5, fails_at(2, 0.1)), [(0, 500 + slip), (500, 1000)], crest=5
    )
    assert failures(polders.assess(tmp_path, routing=routing)) == pytest.approx(0.001)


@pytest.mark.slow
def test_a_sag_has_the_length_effect_of_its_own_length(tmp_path, routing):
    """One section of 100 m is overtopped, by 0.3 m, and that erodes it 15 times in 100."""
    polders = flat_polder([(0, 0), (6, 3.8), (12, 0)], np.nan, {"": [(2, 0), (4, 0), (5, 0.5)]})
    crests = [(0, 4), (449.9, 4), (450, 3.5), (550, 3.5), (550.1, 4), (1000, 4)]
    polders.layers["reaches"] = [{"id": "A", "shape": line(*((0, y, z) for y, z in crests))}]
    polders.defenses = {"fragility_length": 100}
    assert failures(polders.assess(tmp_path, routing=routing)) == pytest.approx(0.01 * 0.15, rel=0.02)


@pytest.mark.slow
def test_a_very_high_levee_fails_by_its_curve_near_the_ground(tmp_path, routing):
    polders = flat_polder([(0, 0), (6, 3), (12, 0)], 25, fails_at(3.5))

    def failing(normal):
        return norm.pdf(normal) * norm.sf(3.5, 3 * np.exp(0.15 * normal), np.hypot(1.35, 0.75) * 0.3048)

    found = polders.assess(tmp_path, routing=routing, surge_error="ipet", samples=1000)
    assert failures(found) == pytest.approx(0.01 * quad(failing, -8, 8)[0], rel=0.005)


@pytest.mark.slow
def test_subbasins_between_low_ridges_share_one_breach(tmp_path, routing):
    polders = flat_polder([(0, 0), (2, 3), (5, 3), (6, 0)], 5, fails_at(2))
    _, y = centres(1000, 1000, 50)
    polders.dem = 0.3 * np.abs(np.cos(np.pi * y / 250))
    whole = polders.assess(tmp_path, routing=routing)
    polders.layers["subbasins"] = [
        {"id": f"P{south}", "shape": shapely.box(0, south, 1000, south + 250)}
        for south in range(0, 1000, 250)
    ]
    assert deaths(polders.assess(tmp_path, routing=routing)) == pytest.approx(deaths(whole), rel=0.03)


def test_a_subbasin_one_cell_wide_is_not_walled_in(tmp_path, routing):
    polders = flat_polder(THREE_METRES, 4, fails_at(2))
    boxes = shapely.box(0, 0, 50, 1000), shapely.box(50, 0, 1000, 1000)
    polders.layers["subbasins"] = [{"id": "Strip", "shape": boxes[0]}, {"id": "Rest", "shape": boxes[1]}]
    assert deaths(polders.assess(tmp_path, routing=routing)) == pytest.approx(10 * mortality_at(3), rel=0.005)


def test_no_water_runs_off_into_a_foreland_on_which_the_sea_stands(tmp_path, routing):
    polders = flat_polder([(0, 0), (3, 5.5), (9, 5.5), (12, 0)], 4)
    polders.dem[:, 16:] = 3
    boxes = shapely.box(0, 0, 800, 1000), shapely.box(800, 0, 1000, 1000)
    polders.layers["subbasins"] = [{"id": "Marsh", "shape": boxes[0]}, {"id": "Town", "shape": boxes[1]}]
    polders.layers["reaches"][0] |= {"subbasin": "Town", "shape": line((800, 0), (800, 1000))}
    found = polders.assess(tmp_path, routing=routing)
    assert events(found).floods.stages[0] == pytest.approx([np.nan, 5.5], abs=0.005, nan_ok=True)
    assert '"Marsh" lies in front of the levees' in warnings(found)


def test_the_landward_side_of_a_ring_is_an_inner_dike(tmp_path, routing):
    """The sea would top its 1 m, but cannot reach it."""
    polders = flat_polder(THREE_METRES, np.nan)
    boxes = shapely.box(0, 0, 500, 1000), shapely.box(500, 0, 1000, 1000)
    polders.layers["subbasins"] = [{"id": "Ring", "shape": boxes[0]}, {"id": "Behind", "shape": boxes[1]}]
    corners = (
        (0, 0, 6),
        (0, 1000, 6),
        (500, 1000, 6),
        (500, 900, 6),
        (500, 800, 1),
        (500, 200, 1),
        (500, 100, 6),
        (500, 0, 6),
    )
    polders.layers["reaches"] = [{"id": "A", "subbasin": "Ring", "shape": line(*corners, corners[0])}]
    assert polders.assess(tmp_path, routing=routing).total.totals["flood_probability"] == 0


@pytest.mark.slow
def test_a_level_lake_at_another_reach_does_not_lengthen_the_storm(tmp_path, routing):
    gate = {"width": 5, "sill": 0.2, "open_probability": 1.0, "shape": shapely.Point(0, 500)}
    polders = flat_polder([], 9, ground=-2.0, gates=[gate])
    polders.layers["reaches"].append({"id": "Lake", "crest": 9, "shape": line((1000, 0), (1000, 1000))})
    polders.defenses = {"sea_level": 0}
    found = []
    for calm in (0.1, 240):
        sea = [(0, 0), (calm, 0), (calm + 6, 2), (calm + 12, 0), (2 * calm + 12, 0)]
        polders.storms["storm"] = Storm(0.01, {"A": sea, "Lake": [(0, 0.3), (2 * calm + 12, 0.3)]})
        found.append(deaths(polders.assess(tmp_path, routing=routing, surge_error="ipet", samples=1000)))
    assert found[1] == pytest.approx(found[0], rel=0.002)
