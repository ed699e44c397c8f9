"""A result describes the place, and not how its data were drawn. Each test tries random small systems."""

from copy import deepcopy

import numpy as np
import pytest
import shapely
from shapely.ops import substring

from georisk.event_tree.run import StatePlan
from tests.support.polders import CELL, ROUTINGS, SIDE, Storm, random_system
from tests.support.runs import deaths, events, failures, joint_error, warnings
from tests.support.studies import centres

SEEDS = range(4)
pytestmark = [
    pytest.mark.slow,
    pytest.mark.parametrize("routing", ROUTINGS),
    pytest.mark.parametrize("seed", SEEDS),
]


@pytest.fixture(scope="module")
def assessments():
    return {}


@pytest.fixture
def base(assessments, tmp_path, seed, routing):
    if (seed, routing) not in assessments:
        assessments[seed, routing] = random_system(seed).assess(tmp_path / "base", routing=routing)
    return assessments[seed, routing]


@pytest.fixture
def polders(seed, routing):
    """The same system, for a test to change."""
    system = random_system(seed)
    system.hazard["routing"] = routing
    return system


def assert_same(one, other, within=0.002, resampled=False):
    """A change that makes other states be drawn may move the deaths by their stated error."""
    assert failures(one) == pytest.approx(failures(other), rel=within)
    slack = within * deaths(other) + resampled * 3.5 * joint_error(one, other)
    assert deaths(one) == pytest.approx(deaths(other), abs=slack)
    if not resampled:
        assert one.total.totals == pytest.approx(other.total.totals, rel=within)


def test_a_constant_added_to_every_height_changes_nothing(tmp_path, polders, base, seed):
    """Heights are in single precision, which at 1,500 m is good to a tenth of a millimetre."""
    polders.datum = (-40, 3.333, 180, 1500)[seed]
    assert_same(polders.assess(tmp_path), base, within=0.005)


def test_another_crs_and_unit_change_nothing(tmp_path, polders, base):
    polders.in_feet = True
    assert_same(polders.assess(tmp_path), base)


def test_reaches_cut_into_pieces_change_nothing(tmp_path, polders, base, seed):
    random, pieces = np.random.default_rng(seed), []
    for reach in polders.layers["reaches"]:
        ends = [0, *np.sort(random.uniform(0.05, 0.95, 3)), 1]
        for number in range(4):
            shape = substring(reach["shape"], ends[number], ends[number + 1], normalized=True)
            pieces.append(reach | {"id": f"{reach['id']} {number}", "shape": shape})
    for storm in polders.storms.values():
        storm.levels = {piece["id"]: storm.levels[piece["id"].split()[0]] for piece in pieces}
    polders.layers["reaches"] = pieces
    assert_same(polders.assess(tmp_path), base, within=0.01, resampled=True)


def test_a_subbasin_cut_in_two_changes_nothing(tmp_path, polders, base):
    whole = polders.layers["subbasins"].pop(0)
    for half in range(2):
        shape = shapely.box(0, half * SIDE / 2, 2 * SIDE, (half + 1) * SIDE / 2)
        polders.layers["subbasins"].append(whole | {"id": f"S{half}", "shape": shape})
    assert_same(polders.assess(tmp_path), base, within=0.01, resampled=True)


def test_a_pump_station_cut_into_its_units_changes_nothing(tmp_path, polders, base):
    (station,) = polders.layers["pumps"]
    polders.layers["pumps"] = [station | {key: station[key] / 5 for key in ("capacity", "backflow")}] * 5
    assert_same(polders.assess(tmp_path), base)


def test_features_reversed_and_reordered_change_nothing(tmp_path, polders, base):
    for features in polders.layers.values():
        features.reverse()
        for feature in features:
            feature["shape"] = shapely.reverse(feature["shape"])
    polders.storms = dict(reversed(polders.storms.items()))
    assert_same(polders.assess(tmp_path), base)


def test_hydrographs_padded_with_calm_water_change_nothing(tmp_path, polders, base):
    for storm in polders.storms.values():
        for reach, rows in storm.levels.items():
            later = [(hour + 100, *others) for hour, *others in rows]
            storm.levels[reach] = [rows[0], *later, (500, *rows[-1][1:])]
    assert_same(polders.assess(tmp_path), base)


def test_another_seed_or_number_of_samples_stays_within_the_stated_error(
    tmp_path, polders, base, monkeypatch
):
    """The listed systems are sampled too, for once."""
    monkeypatch.setattr(StatePlan, "_listings", {})
    for other in ({"seed": 1}, {"seed": 2, "samples": 12_000}):
        found = polders.assess(tmp_path, **other)
        assert 0 < found.storms.totals["expected_fatalities_error"] < 0.05 * deaths(found)
        assert_same(found, base, within=1e-6, resampled=True)


def test_a_storm_given_as_two_of_half_the_rate_changes_nothing(tmp_path, polders, base):
    for name, storm in list(polders.storms.items()):
        storm.rate /= 2
        polders.storms[f"{name} again"] = storm
    assert_same(polders.assess(tmp_path), base, within=1e-6, resampled=True)


def test_a_better_defense_is_no_worse_unless_it_is_said_to_trap_water(tmp_path, polders, base):
    higher, stronger, surer = (deepcopy(polders) for _ in range(3))
    higher.layers["reaches"][0]["crest"] += 0.5
    stronger.curves["weak"]["stability"] = [
        (level + 0.5, p) for level, p in polders.curves["weak"]["stability"]
    ]
    surer.layers["gates"][0]["open_probability"] /= 10
    surer.layers["pumps"][0]["reliability"] = 0.99
    for better in (higher, stronger, surer):
        found = better.assess(tmp_path)
        assert failures(found) <= failures(base) * (1 + 1e-9)
        is_no_worse = deaths(found) <= deaths(base) * 1.001 + 2 * joint_error(found, base)
        assert is_no_worse or (better is higher and "traps water" in warnings(found))


def test_every_chance_lies_between_0_and_1(tmp_path, polders):
    for storm in polders.storms.values():
        storm.rate = 5
    found = polders.assess(tmp_path)
    tables, totals = found.storms.tables, found.total.totals
    chances = [
        events(found).chances,
        tables["branches"]["probability"],
        tables["storms"]["failure_probability"],
        found.total.subbasins["flood_probability"],
        [totals["flood_probability"], totals["max_individual_risk"]],
    ]
    assert all(0 <= min(own) <= max(own) <= 1 for own in chances)
    assert np.bincount(events(found).storm, events(found).chances) == pytest.approx(1)
    assert tables["branches"].groupby(["storm", "subbasin"])["probability"].sum().to_numpy() == pytest.approx(
        1
    )


def test_the_water_that_stands_is_the_water_that_came(tmp_path, polders, seed):
    """Rain alone runs from the upper subbasins over low sills. The last pool to peak holds what is left."""
    _, y = centres(2 * SIDE, 3 * SIDE, CELL)
    random = np.random.default_rng(seed)
    polders.dem = 2.0 * (y // SIDE) + random.uniform(0, 0.2, y.shape) * (y < SIDE)
    for reach in polders.layers["reaches"]:
        reach["crest"] = 9
    rain = random.uniform(0.1, 0.4)
    polders.layers["pumps"] = polders.layers["gates"] = []
    calm = [(0, -5), (9, -5)]
    polders.storms = {"rain": Storm(0.1, {"South": calm, "North": calm}, rain)}
    lowest = events(polders.assess(tmp_path, surge_error="none")).floods.stages[0, 0]
    standing = np.maximum(lowest - polders.dem[y < SIDE], 0).sum()
    assert standing == pytest.approx(rain * polders.dem.size, rel=0.005)
