"""Floors below the ground, floors in the wrong field or unit, and codes among floors."""

import numpy as np
import pytest
import shapely

import georisk
from tests.support.runs import assessed
from tests.support.studies import write_layer, write_raster, write_study

COUNT = 40
FLAT = np.zeros(COUNT)
SLOPE = np.linspace(-2, 2, COUNT)
STEPS = np.resize([0.2, 0.4, 0.6], COUNT)  # floors as they commonly lie, in m above the ground


def street(folder, ground, stage=0, keys=None, **floors):
    """A house worth 100 on each cell. It loses 25 for each metre of water over its floor."""
    write_raster(folder / "dem.tif", np.tile(ground, (3, 1)))
    (folder / "curves.csv").write_text("occupancy,depth,structure\nhome,0,0\nhome,4,1\n")
    places = [shapely.Point(5 + 10 * number, 15) for number in range(len(ground))]
    path = write_layer(folder / "homes.gpkg", places, occupancy="home", value=100, **floors)
    layers = {"buildings": {"path": path, **(keys or {})}}
    damage = {"curves": "curves.csv", "floor_height": 0.3}
    return georisk.load_study(write_study(folder, {"stage": stage}, layers=layers, damage=damage))


def floors_of(study):
    return study._model.inputs.exposure.buildings["floor_height_m"].to_numpy()


def about_floors(study):
    return [warning for warning in study.warnings if "floor" in warning]


@pytest.mark.parametrize("field", ["floor_height", "floor_elevation"])
@pytest.mark.parametrize("basements", [5, COUNT])
@pytest.mark.parametrize(
    "ground",
    [FLAT + 10, SLOPE + 10, SLOPE, FLAT - 3.2, FLAT + 3.2],
    ids=["flat", "sloping", "low", "polder", "coast"],
)
def test_basements_are_accepted(tmp_path, field, basements, ground):
    heights = np.where(np.arange(COUNT) < basements, -3.0, 0.5)
    given = heights + ground if field == "floor_elevation" else heights
    stage = float(ground.mean()) + 0.2
    study = street(tmp_path, ground, stage, **{field: given})
    losses = 25 * np.clip(stage - ground - heights, 0, 4) * (stage > ground)
    assert assessed(study).scenarios["damage"][0] == pytest.approx(losses.sum(), rel=1e-5)
    assert f"{basements} buildings have their floor below the ground" in " ".join(study.assumptions)
    assert bool(about_floors(study)) == (basements == COUNT)


@pytest.mark.parametrize(
    ("ground", "floors"),
    [
        (SLOPE, {"floor_height": SLOPE + STEPS}),
        (SLOPE, {"floor_height": SLOPE + np.resize([0.2, 0.6, 2.4], COUNT)}),
        (FLAT + 10, {"floor_height": STEPS + 10}),
        (SLOPE, {"floor_elevation": STEPS}),
        (FLAT + 10, {"floor_elevation": STEPS}),
        (FLAT + 10, {"floor_elevation": (10 + STEPS) / 0.3048}),
        (SLOPE, {"floor_elevation": (SLOPE + STEPS) / 0.3048}),
        (FLAT, {"floor_height": FLAT - 8}),
    ],
)
def test_the_other_kind_of_floor_and_feet_are_refused(tmp_path, ground, floors):
    with pytest.raises(georisk.InputError, match=r"homes\.gpkg.*not as floors lie"):
        street(tmp_path, ground, **floors)


@pytest.mark.parametrize("offset", [0, 1])
@pytest.mark.parametrize("ground", [FLAT + 10, FLAT + 2, FLAT - 2, 1.5 * SLOPE])
def test_a_stray_zero_among_elevations_is_missing(tmp_path, ground, offset):
    elevations = ground + 0.5
    elevations[[0, -1]] = 0
    keys = {"fields": {"floor_elevation": "FFE"}, "datum_offset": offset}
    study = street(tmp_path, ground + offset, keys=keys, FFE=elevations)
    assert floors_of(study) == pytest.approx([0.3, *[0.5] * (COUNT - 2), 0.3], abs=1e-5)
    assert any("FFE" in warning for warning in study.warnings)


@pytest.mark.parametrize("ground", [0.1, 2.2, 12])
def test_a_field_of_zero_elevations_does_not_override_the_heights(tmp_path, ground):
    study = street(tmp_path, FLAT + ground, floor_elevation=FLAT, floor_height=STEPS)
    assert floors_of(study) == pytest.approx(STEPS)
    assert "exactly 0" in about_floors(study)[0]


@pytest.mark.parametrize("lowest", [1, 20, 210])
def test_floors_may_be_built_to_one_flood_level(tmp_path, lowest):
    ground = lowest + np.linspace(0, 1.5, COUNT)
    elevations = lowest + 1.3 + STEPS
    study = street(tmp_path, ground, floor_elevation=elevations)
    assert floors_of(study) == pytest.approx(elevations - ground, abs=1e-4)


@pytest.mark.parametrize("code", [999, 9999])
@pytest.mark.parametrize("height", [0, 0.5])
def test_a_code_may_stand_for_most_of_the_heights(tmp_path, code, height):
    study = street(tmp_path, FLAT, floor_height=[height, height, *FLAT[2:] + code])
    assert floors_of(study) == pytest.approx([height, height, *FLAT[2:] + 0.3])
    assert about_floors(study)


def test_an_empty_field_of_storeys_hides_no_other(tmp_path):
    study = street(tmp_path, FLAT[:3], stories=[np.nan, 0, 4], num_story=30)
    assert study._model.inputs.exposure.buildings["storeys"].tolist() == [30, 30, 4]


def test_some_basements_in_a_flat_polder_are_not_taken_for_elevations(tmp_path):
    heights = np.where(np.arange(COUNT) < 8, -1, 0.3)
    assert floors_of(street(tmp_path, FLAT - 1, floor_height=heights)) == pytest.approx(heights)


@pytest.mark.parametrize("town", [2, 40])
def test_a_floor_that_truly_lies_at_zero_is_kept(tmp_path, town):
    ground = np.append(-0.4, FLAT[1:] + town)
    study = street(tmp_path, ground, floor_elevation=ground + 0.4)
    assert floors_of(study) == pytest.approx(FLAT + 0.4, abs=1e-5)
    assert not about_floors(study)


@pytest.mark.parametrize(("field", "zero"), [("floor_height", 0), ("floor_elevation", 50)])
def test_single_floors_impossibly_far_from_their_ground_are_missing(tmp_path, field, zero):
    heights = np.array([-45, 455, -2.5, 6, *FLAT[4:] + 0.5])
    study = street(tmp_path, FLAT + 50, **{field: heights + zero})
    assert floors_of(study)[:5] == pytest.approx([0.3, 0.3, -2.5, 6, 0.5])
    (warning,) = about_floors(study)
    assert f"the {field} of 2 buildings" in warning and "feature 1" in warning
