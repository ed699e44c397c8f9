"""Occupancies' names, storeys, and footprints on uneven ground, against calculations by hand."""

import numpy as np
import pytest
import shapely

import georisk
from georisk.consequences.damage import Damages
from georisk.core.diagnostics import Diagnostics
from georisk.core.grid import Grid
from georisk.decisions.homes import change_homes
from georisk.inputs.footprints import _cells_under
from tests.support.paths import DATA
from tests.support.runs import assessed
from tests.support.studies import centres, write_layer, write_raster, write_study

FLAT = np.zeros((10, 10))
ROW = [shapely.Point(x, 55) for x in (15, 35, 55, 75)]
POOL = {"stage": 1, "probability": 1}
HALF_AT_A_METRE = "occupancy,depth,structure\nhome,0,0\nhome,2,1\n"


def village(folder, houses, *scenarios, places=ROW, ground=FLAT, cell=10, curves=HALF_AT_A_METRE, **tables):
    write_raster(folder / "dem.tif", ground, cell)
    (folder / "curves.csv").write_text(curves)
    path = write_layer(folder / "houses.gpkg", places, **houses)
    tables["layers"] = {"buildings": path} | tables.get("layers", {})
    tables["damage"] = {"curves": "curves.csv"} | tables.get("damage", {})
    return write_study(folder, *(scenarios or [POOL]), **tables)


def damage_averted(results):
    damage = results.table("measures").set_index("measure")["expected_damage"]
    return results.summary["risk"]["expected_damage"] - damage.iloc[-1]


@pytest.mark.slow
def test_occupancies_that_differ_in_case_or_spaces_are_one(tmp_path):
    houses = {"occupancy": ["res 1", "RES 1", " RES  1", "Res1"], "value": 100}
    path = village(
        tmp_path,
        houses,
        curves=HALF_AT_A_METRE.replace("home", "res1"),
        damage={"homes": ["RES1"]},
        measures=[{"name": "stilts", "raise_homes": 0.5}],
    )
    results = georisk.run(path)
    assert results.table("buildings")["occupancy"].tolist() == ["res 1"] * 4
    assert results.summary["risk"]["expected_damage"] == pytest.approx(4 * 50)
    assert damage_averted(results) == pytest.approx(4 * 25)


def test_one_occupancy_cannot_have_two_curves(tmp_path):
    damage = {"occupancies": {"Flat": "home", "flat": "shop"}}
    with pytest.raises(georisk.InputError, match='"Flat" and "flat" are one name'):
        georisk.load_study(village(tmp_path, {"occupancy": "flat", "value": 1}, damage=damage))


# The curves end at 24 ft and at 18 ft, so they cover three storeys of 9 ft and two. At 1 m, which is the
# pool's depth, they give 1 / 7.3152 and 1 / 5.4864. Contents take the same curves.
TALL_CURVES = "occupancy,depth_ft,structure\nflats,0,0\nflats,24,1\nshop,0,0\nshop,18,1\n"
TOWERS = {"occupancy": ["flats", "flats", "shop", "shop"], "value": 1000, "contents_value": 200}
STOREYS = [30, 3, 2.5, 0]
IN_REACH = np.array([3 / 30, 1, 2 / 2.5, 1])
UNSCALED = 1200 / np.array([7.3152, 7.3152, 5.4864, 5.4864])


@pytest.mark.slow
@pytest.mark.parametrize("field", ["storeys", "Stories", "num_story"])
def test_a_curve_damages_only_the_storeys_that_it_covers(tmp_path, field):
    path = village(tmp_path, TOWERS | {field: STOREYS}, curves=TALL_CURVES)
    results = georisk.run(path)
    table = results.table("buildings")
    assert table["expected_damage"].tolist() == pytest.approx(IN_REACH * UNSCALED)
    assert table["share_in_reach"].tolist() == pytest.approx(IN_REACH)
    assert table["storeys"].tolist()[:3] == STOREYS[:3] and table["value"].tolist() == [1000] * 4
    assumptions = " ".join(results.summary["assumptions"])
    assert "lowers the damage of 2 buildings" in assumptions and "1 buildings give no storeys" in assumptions


def test_storeys_may_be_mapped_or_left_out(tmp_path):
    layers = {"buildings": {"path": "houses.gpkg", "fields": {"stories": "levels"}}}
    houses = TOWERS | {"levels": STOREYS, "num_story": 1}
    for is_scaled, shares in ((True, IN_REACH), (False, 1)):
        damage = {"scale_by_storeys": is_scaled}
        path = village(tmp_path, houses, curves=TALL_CURVES, layers=layers, damage=damage)
        assert assessed(path).scenarios["damage"][0] == pytest.approx(np.sum(shares * UNSCALED))
    with pytest.raises(georisk.InputError, match=r'houses\.gpkg, feature 2: storeys is "-3"'):
        georisk.load_study(village(tmp_path, TOWERS | {"storeys": [1, -3, 1, 1]}, curves=TALL_CURVES))


@pytest.mark.slow
def test_measures_act_on_the_whole_of_a_tall_building(tmp_path):
    zone = write_layer(tmp_path / "zone.gpkg", [shapely.box(0, 0, 20, 100)])
    path = village(
        tmp_path,
        TOWERS | {"storeys": STOREYS},
        curves=TALL_CURVES,
        measures=[{"name": "move", "relocate": True, "zone": zone}],
        resilience={"extra_pumping": 1, "repair_time": "100 d", "threshold": 0},
    )
    results = georisk.run(path)
    assert damage_averted(results) == pytest.approx(3 / 30 * UNSCALED[0])
    lost = np.sum(IN_REACH * UNSCALED) / (4 * 1200)
    assert results.table("resilience")["robustness"][0] == pytest.approx(1 - lost, rel=1e-4)


@pytest.mark.slow
@pytest.mark.realdata
def test_a_tower_of_the_structure_inventory(tmp_path):
    """RES1-1SNB ends at 16 ft, which is two storeys. At 2 ft it gives 32.1 % and 17.9 %."""
    houses = {"occtype": "RES1-1SNB", "val_struct": 1000, "val_cont": 500, "num_story": [1, 2, 4, 30]}
    damage = {"curves": str(DATA / "damage_curves" / "occtypes.json")}
    results = georisk.run(village(tmp_path, houses, {"stage": "2 ft", "probability": 1}, damage=damage))
    expected = (321 + 89.5) * np.array([1, 1, 2 / 4, 2 / 30])
    assert results.table("buildings")["expected_damage"].tolist() == pytest.approx(expected, rel=1e-4)


INVENTORY = {"occtype": "home", "val_struct": 100, "val_cont": 0, "found_ht": 2.0}


@pytest.mark.parametrize(
    ("added", "fields", "floor", "words"),
    [
        ({}, {}, 0.6096, None),
        ({"floor_height": 1.0}, {}, 0.6096, 'both "floor_height" and'),
        ({"value": 500}, {}, 0.6096, 'both "value" and'),
        ({"value": 500}, {"value": "val_struct"}, 0.6096, None),
        ({"floor_elevation": 1.0}, {}, 0.3048, '"floor_elevation" was read as feet'),
        ({"floor_elevation_m": 0.9}, {"floor_elevation": "floor_elevation_m"}, 0.9, None),
    ],
)
def test_fields_added_to_the_structure_inventory_are_not_misread_in_silence(
    tmp_path, added, fields, floor, words
):
    layers = {"buildings": {"path": "houses.gpkg", "fields": fields}}
    study = georisk.load_study(village(tmp_path, INVENTORY | added, layers=layers))
    assert assessed(study).scenarios["damage"][0] == pytest.approx(4 * 50 * (1 - floor), rel=1e-5)
    assert [words in warning for warning in study.warnings] == ([True] if words else [])


@pytest.mark.parametrize("angle", [0, 45])
def test_a_hole_in_the_dem_takes_no_ground_from_a_canal_nearby(tmp_path, angle):
    x, y = centres(200, 200, 2)
    terrace, canal = (
        shapely.affinity.rotate(shape, angle, origin=(100, 100))
        for shape in (shapely.box(60, 94, 140, 106), shapely.box(-100, 135, 300, 155))
    )
    ground = np.select([shapely.contains_xy(shape, x, y) for shape in (terrace, canal)], [np.nan, -1], 2)
    path = village(tmp_path, {"occupancy": "home", "value": 100}, places=[terrace], ground=ground, cell=2)
    assert assessed(path).scenarios["damage"][0] == 0


@pytest.mark.parametrize("width", [14, 30])
@pytest.mark.parametrize("rise", [(0.1, 0), (-0.1, 0), (0.05, 0.05)])
def test_a_hole_in_a_slope_stands_as_high_as_its_middle(tmp_path, width, rise):
    """It stands on a cell of the rim, so this holds to within the rise across one cell."""
    x, y = centres(100, 100, 2)
    house = shapely.Point(51, 51).buffer(width / 2, cap_style="square")
    ground = np.where(shapely.contains_xy(house, x, y), np.nan, rise[0] * (x - 51) + rise[1] * (y - 51))
    houses = {"occupancy": "home", "value": 100}
    path = village(tmp_path, houses, places=[house, house.centroid], ground=ground, cell=2)
    buildings = georisk.load_study(path)._model.inputs.exposure.buildings
    assert buildings["ground_m"].tolist() == pytest.approx([0, 0], abs=0.201)


def bank():
    """At 1 m cells: ground at 0, a hump of 1.05 m, a bank as high from x = 98, and a hill from x = 140."""
    x, y = centres(200, 60, 1)
    is_hump = (abs(x - 60) < 3) & (abs(y - 30) < 3)
    return np.select([x > 140, x > 98, is_hump], [3, 1.05, 1.05], 0)


# All wet; on the hump; 40 % below the bank; an L with only its toe below the bank; on the hill.
ON_THE_BANK = [
    shapely.box(10, 20, 30, 40),
    shapely.box(50, 20, 70, 40),
    shapely.box(90, 20, 110, 40),
    shapely.box(100, 2, 110, 16) | shapely.box(96, 2, 100, 4),
    shapely.box(150, 20, 170, 40),
]
FLOORS = {"floor_elevation": [0.3, 0.3, 0.3, 0.3, 3.3], "floor_height": [0.3, 0.3, -0.75, -0.75, 0.3]}


def on_the_bank(folder, field, *scenarios, **tables):
    houses = {"occupancy": "home", "value": 100, field: FLOORS[field]}
    return village(folder, houses, *scenarios, places=ON_THE_BANK, ground=bank(), cell=1, **tables)


@pytest.mark.parametrize("field", FLOORS)
@pytest.mark.parametrize("water", [{"stage": 1}, {"water_level": "level.tif"}, {"depth": "depth.tif"}])
def test_a_partly_wet_footprint_is_damaged_by_the_water_over_its_floor(tmp_path, field, water):
    write_raster(tmp_path / "level.tif", np.where(bank() < 1, 1, np.nan), 1)
    write_raster(tmp_path / "depth.tif", np.maximum(1 - bank(), 0), 1)
    found = assessed(on_the_bank(tmp_path, field, water | {"probability": 1}))
    assert found.total.items == pytest.approx([35, 35, 35, 35, 0], abs=1e-4)


@pytest.mark.parametrize("field", FLOORS)
@pytest.mark.parametrize("lift", [0, 0.5])
def test_pools_and_maps_agree_on_partly_wet_footprints(tmp_path, field, lift):
    """The curve starts 1 m below the floor, so the low ground's wetting at 0 m is a step."""
    curves = "occupancy,depth,structure\nhome,-1,0\nhome,3,1\n"
    inputs = georisk.load_study(on_the_bank(tmp_path, field, curves=curves))._model.inputs
    inputs = change_homes(inputs, np.full(bank().shape, lift), np.zeros(bank().shape), Diagnostics())
    damages, stages = Damages(inputs.exposure, inputs), np.array([-0.1, 0.1, 0.6, 1.0, 2.0, 3.1])
    over_floor = stages[:, None] - np.array(FLOORS["floor_elevation"]) - lift
    expected = 25 * (over_floor + 1) * (stages[:, None] > [0, 0, 0, 0, 3])
    mapped = [damages.in_flood(np.maximum(stage - bank(), 0).astype(np.float32))[0] for stage in stages]
    rates = np.arange(1.0, 7.0)
    assert mapped == pytest.approx(expected, abs=1e-4)
    assert damages.against_stage(stages)[0] == pytest.approx(expected.sum(axis=1), abs=1e-4)
    assert damages.expected(stages, rates[None]) == pytest.approx(rates @ expected, abs=1e-3)


def test_a_partly_wet_footprint_in_a_2d_flood(tmp_path):
    write_raster(tmp_path / "level.tif", np.where(bank() < 1, 1, np.nan), 1)
    scenario = {"duration": "10 s", "initial_level": "level.tif", "probability": 1}
    found = assessed(on_the_bank(tmp_path, "floor_elevation", scenario))
    assert found.total.items == pytest.approx([35, 35, 35, 35, 0], abs=0.01)


@pytest.mark.parametrize("barrier", ["reaches", "subbasins"])
@pytest.mark.parametrize("in_dem", [True, False], ids=["on the DEM", "a hole in it"])
def test_a_footprint_takes_no_water_from_across_a_levee_or_another_subbasin(tmp_path, barrier, in_dem):
    """The land west of x = 40 is lower and flooded. The house reaches 4 m into it."""
    x, y = centres(100, 100, 2)
    ground = np.where(x < 40, -1.0, 0)
    ground[(abs(x - 48) < 12) & (abs(y - 50) < 10) & (not in_dem)] = np.nan
    write_raster(tmp_path / "depth.tif", np.where(x < 40, 2.0, 0), 2)
    shapes = {
        "reaches": [shapely.LineString([(40, 0), (40, 100)])],
        "subbasins": [shapely.box(0, 0, 40, 100), shapely.box(40, 0, 100, 100)],
    }
    fields = {"crest": 3.0} if barrier == "reaches" else {}
    path = village(
        tmp_path,
        {"occupancy": "home", "value": 100, "floor_elevation": -0.4},
        {"depth": "depth.tif"},
        {"stage": 0.6},
        places=[shapely.box(36, 40, 60, 60)],
        ground=ground,
        cell=2,
        layers={barrier: write_layer(tmp_path / "barrier.gpkg", shapes[barrier], **fields)},
    )
    assert assessed(path).scenarios["damage"].tolist() == pytest.approx([0, 50])


def test_runoff_on_the_high_side_of_a_footprint_counts_by_its_depth(tmp_path):
    x, _ = centres(100, 100, 2)
    write_raster(tmp_path / "depth.tif", np.where(x > 56, 0.02, 0), 2)
    houses = {"occupancy": "home", "value": 100, "floor_height": 0.3}
    places = [shapely.box(40, 40, 60, 60)]
    path = village(tmp_path, houses, {"depth": "depth.tif"}, places=places, ground=x / 5, cell=2)
    assert assessed(path).scenarios["damage"][0] == 0


def test_a_footprints_cells_are_those_whose_centres_it_holds():
    """Against shapely, for shapes that overlap, have courtyards and several parts, and leave the grid."""
    random, grid = np.random.default_rng(17), Grid(0, 60, 2, (30, 40))
    blobs = [shapely.MultiPoint(random.uniform(-5, 85, (5, 2))).buffer(12, quad_segs=2) for _ in range(30)]
    shapes = np.array([shapely.Point(5, 5), *(blob - blob.buffer(-7) for blob in blobs)])
    x, y = grid.centres(*np.indices(grid.shape).reshape(2, -1))
    expected = np.nonzero(shapely.contains_xy(shapes[:, None], x, y) & (shapely.area(shapes) > 0)[:, None])
    np.testing.assert_array_equal(_cells_under(shapes, grid), expected)
