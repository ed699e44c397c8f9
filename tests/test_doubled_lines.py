"""Reaches that are drawn on or just beside each other are one barrier. Answers are from the weir formula."""

import numpy as np
import pytest
import shapely

import georisk
from tests.support.by_hand import WEIR
from tests.support.polders import NEVER, ROUTINGS, fails_at, flat_polder, line
from tests.support.runs import failures, floods, warnings
from tests.support.studies import SUDDEN, at, centres, write_layer, write_raster, write_study

WALL_WEIR = 3.0 * 0.3048**0.5  # IPET (2006)
LEVEE = line((100, 0), (100, 400))
EAST = at(300, 200)


def behind(folder, lines, scenario, defenses=None, **fields):
    """The land lies so deep that no weir drowns."""
    write_raster(folder / "dem.tif", np.full((40, 100), -5.0))
    fields = {"id": list("abc")[: len(lines)]} | fields
    layers = {"reaches": write_layer(folder / "reaches.gpkg", lines, **fields)}
    return write_study(folder, {"duration": "10 min"} | scenario, layers=layers, defenses=defenses or {})


def overtopped(*names, level=3.5):
    return {"overtopping": [{"reach": name, "outside_level": level, "toward": EAST} for name in names]}


@pytest.mark.slow
@pytest.mark.parametrize("beside", [0, 3, -8])
@pytest.mark.parametrize("names", ["a", "b", "ab"])
def test_a_wall_on_its_levee_is_overtopped_once_at_its_own_crest(tmp_path, beside, names):
    wall = line((100 + beside, 300), (100 + beside, 100))
    study = behind(tmp_path, [LEVEE, wall], overtopped(*names), crest=[3.0, 3.3], type=["levee", "wall"])
    over_wall, over_levee = WALL_WEIR * 200 * 0.2**1.5, WEIR * 200 * 0.5**1.5
    expected = over_wall + (over_levee if "a" in names else 0)
    assert floods(study)[0].volume == pytest.approx(600 * expected, rel=0.005)
    assert any("drawn on or just beside each other" in text for text in georisk.load_study(study).warnings)


@pytest.mark.parametrize("beside", [0, 4])
@pytest.mark.parametrize("opening", ["breach", "gate"])
def test_a_copy_closes_neither_a_breach_nor_an_open_gate(tmp_path, beside, opening):
    """A pool of 2 m spreads over twice its area."""
    x, _ = centres(400, 200, 10)
    dam, copy = line((200, 0), (200, 200)), line((200 + beside, 200), (200 + beside, 0))
    write_raster(tmp_path / "dem.tif", np.zeros(x.shape))
    layers = {"reaches": write_layer(tmp_path / "reaches.gpkg", [dam, copy], id=["a", "b"], crest=[3.0, 3.0])}
    pool = write_raster(tmp_path / "pool.tif", np.where(x < 200, 2.0, np.nan))
    scenario = {"duration": "3 h", "initial_level": pool}
    if opening == "breach":
        scenario["breaches"] = [{"at": at(200, 100), "width": 5, "invert": 0} | SUDDEN]
    else:
        gate = {"id": ["G"], "reach": ["b"], "width": [5.0], "sill": [0.0]}
        layers["gates"] = write_layer(tmp_path / "gates.gpkg", [dam.centroid], **gate)
        scenario["gates"] = [{"gate": "G"}]
    (flood,) = floods(write_study(tmp_path, scenario, layers=layers))
    assert flood.depth[x > 210].mean() == pytest.approx(1, abs=0.05)


WAVERING = zip(102 + np.random.default_rng(0).normal(0, 0.5, 201), np.linspace(0, 400, 201), strict=True)
ONE_LEVEE = {
    "an outline": [line((100, 0), (100, 400), (101, 400), (101, 0), (100, 0))],
    "out and back": [line((100, 0), (100, 400), (103, 400), (103, 0))],
    "a lens": [LEVEE, line((100, 0), (103, 5), (103, 395), (100, 400))],
    "three lines": [LEVEE, line((104, 1), (104, 399)), line((108, 2), (108, 398))],
    "a GPS track": [line(*WAVERING), LEVEE],
    "returns": [LEVEE, line((100, 100), (104, 100), (104, 300), (100, 300))],
}


@pytest.mark.parametrize("drawn", ONE_LEVEE)
def test_a_reach_that_doubles_itself_is_overtopped_once(tmp_path, drawn):
    lines = ONE_LEVEE[drawn]
    study = behind(tmp_path, lines, overtopped("a"), id=["a"] * len(lines), crest=3.0)
    assert floods(study)[0].volume == pytest.approx(600 * WEIR * 400 * 0.5**1.5, rel=0.01)


def test_a_ring_that_a_wall_beside_it_closes_is_a_basin(tmp_path):
    write_raster(tmp_path / "dem.tif", np.zeros((60, 60)))
    lines = [line((100, 200), (100, 100), (500, 100), (500, 500), (100, 500), (100, 400))]
    lines.append(line((92, 150), (92, 450)))
    layers = {"reaches": write_layer(tmp_path / "reaches.gpkg", lines, crest=3.0)}
    study = write_study(tmp_path, {"stage": 1}, layers=layers, terrain={"derive_subbasins": True})
    assert georisk.load_study(study)._model.inputs.subbasins.area.sum() == pytest.approx(
        400**2 + 1600, rel=0.01
    )


def test_the_two_banks_of_a_canal_stay_two(tmp_path):
    x, _ = centres(200, 400, 2)
    write_raster(tmp_path / "dem.tif", np.where(np.abs(x - 102) < 2, -2.0, 0.0), 2)
    banks = [line((100, 0), (100, 400)), line((104, 0), (104, 400))]
    layers = {"reaches": write_layer(tmp_path / "reaches.gpkg", banks, crest=[3.0, 3.0])}
    study = georisk.load_study(write_study(tmp_path, {"stage": 1}, layers=layers))
    assert [wall.line.length for wall in study._model.defenses.walls if wall.reach] == [400, 400]


def test_a_second_line_behind_a_breach_is_warned_of_until_merge_distance_takes_it_in(tmp_path):
    lines = [LEVEE, line((120, 0), (120, 400))]
    breach = {
        "breaches": [{"at": at(100, 200), "width": 50, "invert": 1, "outside_level": 2, "toward": EAST}]
    }
    breach["breaches"][0] |= SUDDEN
    study = behind(tmp_path, lines, breach, crest=[3.0, 3.0])
    told = " ".join(georisk.load_study(study).warnings)
    assert 'reach "b" runs 20 m beside it' in told
    assert "are taken as two barriers" in told
    study = behind(tmp_path, lines, breach, defenses={"merge_distance": "25 m"}, crest=[3.0, 3.0])
    assert floods(study)[0].volume == pytest.approx(WEIR * 50 * 600, rel=0.005)


def doubled_polder(copy, curves):
    polders = flat_polder([(0, 0), (3, 3), (30, 3), (33, 0)], 5, fails_at(2, 0.2))
    polders.layers["reaches"].append({"id": "copy", "crest": 5, "shape": copy})
    polders.storms["storm"].levels["copy"] = polders.storms["storm"].levels["A"]
    polders.curves["copy"] = curves
    return polders


@pytest.mark.slow
@pytest.mark.parametrize("routing", ROUTINGS)
@pytest.mark.parametrize(
    ("curves", "chance"), [(fails_at(2, 0.2), 0.2), (fails_at(2, 0.5), 0.5), (NEVER, 0.2)]
)
def test_a_barrier_fails_once_as_the_weaker_of_its_reaches(tmp_path, routing, curves, chance):
    assessment = doubled_polder(line((2, 1000), (2, 0)), curves).assess(tmp_path, routing=routing)
    assert failures(assessment) == pytest.approx(0.01 * chance)
    assert "one barrier" in warnings(assessment)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["A", "copy"])
def test_a_barrier_is_strengthened_and_raised_under_either_name(tmp_path, name):
    polders = doubled_polder(line((0, 1000), (0, 0)), fails_at(2, 0.2))
    polders.tables["measures"] = [
        {"name": "stronger", "reaches": [name], "failure_factor": 0.25, "capital_cost": 1},
        {"name": "higher", "reaches": [name], "raise_by": 2, "capital_cost": 1},
    ]
    measures = georisk.run(polders.write(tmp_path)).summary["measures"]
    assert measures["stronger"]["failure_frequency"] == pytest.approx(0.01 * 0.2 * 0.25)
    assert measures["higher"]["failure_frequency"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("change", [{"failure_factor": 0}, {"raise_by": 1.2}], ids=str)
@pytest.mark.parametrize("length", [550, 1000])
def test_improving_a_sound_wall_leaves_the_weak_levee_under_it(tmp_path, change, length):
    polders = doubled_polder(line((3, 0), (3, length)), NEVER)
    polders.tables["measures"] = [{"name": "m", "reaches": ["copy"], "capital_cost": 1} | change]
    summary = georisk.run(polders.write(tmp_path)).summary
    assert summary["measures"]["m"]["failure_frequency"] == pytest.approx(0.002)
    assert 'measure "m": its reaches are one barrier with "A"' in " ".join(summary["warnings"])


def test_the_weaker_reach_is_the_one_that_the_storms_break(tmp_path):
    """Both are sure to fail at the crest, but the storm stops 2 m short of it."""
    polders = doubled_polder(line((3, 0), (3, 1000)), NEVER | {"stability": [(1, 0), (4, 0.001), (4.01, 1)]})
    polders.curves["A"] = NEVER | {"stability": [(1, 0), (3, 0.1), (4.99, 0.1), (5, 1)]}
    assert failures(polders.assess(tmp_path)) == pytest.approx(0.001)


def test_a_low_safety_factor_is_weaker_than_a_sound_curve(tmp_path):
    polders = doubled_polder(line((3, 0), (3, 1000)), NEVER | {"stability": [(0, 0), (5, 0.001)]})
    del polders.curves["A"]
    polders.layers["reaches"][0] |= {"safety_factor": 0.3, "safety_factor_cv": 0.1, "design_level": 3}
    assert failures(polders.assess(tmp_path)) == pytest.approx(0.01)


def test_a_higher_wall_of_the_same_strength_adds_no_failures(tmp_path):
    polders = doubled_polder(line((3, 300), (3, 600)), fails_at(2, 0.2))
    polders.layers["reaches"][1]["crest"] = 5.5
    assert failures(polders.assess(tmp_path)) == pytest.approx(0.002)


def test_a_gate_on_each_copy_of_a_levee_is_warned_of(tmp_path):
    polders = doubled_polder(line((3, 0), (3, 1000)), NEVER)
    places = {"one": (0, 500), "twin": (3, 500), "next": (0, 504)}
    polders.layers["gates"] = [
        {"id": name, "width": 4.0, "sill": 2.0, "shape": shapely.Point(place)}
        for name, place in places.items()
    ]
    assert 'The gate "twin" stands in the place' in " ".join(
        georisk.load_study(polders.write(tmp_path)).warnings
    )
