"""The holes that buildings leave in a flood's maps, and dry land that only looks like one.

The land is 200 m square in cells of 2 m, and flat at 0 unless a test says otherwise.
"""

import numpy as np
import pytest
import shapely

import georisk
from tests.support.by_hand import mortality_at
from tests.support.model_files import write_netcdf
from tests.support.polders import flat_polder
from tests.support.runs import assessed, floods
from tests.support.studies import SOUTH, WEST, centres, write_layer, write_raster, write_study

X, Y = centres(200, 200, 2)
FLAT = np.zeros(X.shape)
HOUSES = [
    shapely.box(20, 20, 32, 32),
    shapely.box(60, 20, 180, 32),  # a terrace
    shapely.box(20, 60, 32, 120) | shapely.box(20, 60, 80, 72),  # an L
    shapely.box(100, 100, 180, 180),  # a warehouse
    shapely.box(0, 160, 12, 172),  # on the study area's edge
]
MIDDLES = list(shapely.point_on_surface(HOUSES))
LAND = shapely.box(0, 0, 200, 200)


def under(shapes, cell=2):
    return shapely.contains_xy(shapely.union_all(shapes), *centres(200, 200, cell))


def town(folder, scenario, ground=FLAT, cell=2, buildings=None, **tables):
    """A building is worth 100, and loses half of that to a metre of water."""
    write_raster(folder / "dem.tif", ground, cell)
    if buildings:
        (folder / "curves.csv").write_text("occupancy,depth,structure\nhome,0,0\nhome,2,1\n")
        path = write_layer(folder / "homes.gpkg", buildings, occupancy="home", value=100, population=4)
        tables["layers"] = {"buildings": path, "population": path} | tables.get("layers", {})
        tables["damage"] = {"curves": "curves.csv"} | tables.get("damage", {})
    return write_study(folder, scenario, **tables)


def losses(path):
    return assessed(path).scenarios.iloc[0]


@pytest.mark.slow
@pytest.mark.parametrize("buildings", [HOUSES, MIDDLES], ids=["footprints", "points"])
@pytest.mark.parametrize("key", ["depth", "water_level"])
@pytest.mark.parametrize("dry", [np.nan, 0])
@pytest.mark.parametrize("map_cell", [0.5, 2, 4])
def test_buildings_and_people_in_holes_meet_the_water(tmp_path, buildings, key, dry, map_cell):
    write_raster(tmp_path / "map.tif", np.where(under(HOUSES, map_cell), dry, 1.0), map_cell)
    found = losses(town(tmp_path, {key: "map.tif"}, buildings=buildings))
    assert found["damage"] == pytest.approx(5 * 50)
    assert found["people_exposed"] == pytest.approx(5 * 4)
    assert found["fatalities"] == pytest.approx(5 * 4 * mortality_at(1), rel=1e-5)
    assert found["volume_m3"] == pytest.approx(LAND.area - shapely.area(HOUSES).sum())


@pytest.mark.parametrize("key", ["depth", "water_level"])
def test_a_film_in_a_hole_is_not_its_water(tmp_path, key):
    """Some models leave a millimetre in their dry cells."""
    ground = 5 + X / 400
    depth = np.where(under(HOUSES[:4]), 0.001, 1.0)
    write_raster(tmp_path / "map.tif", depth + ground * (key == "water_level"), 2)
    found = losses(town(tmp_path, {key: "map.tif"}, ground, buildings=MIDDLES[:4]))
    assert (found["damage"], found["people_exposed"]) == pytest.approx((4 * 50, 4 * 4), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("people", ["polygon", "raster"])
def test_a_census_is_exposed_in_the_holes_and_the_results_say_what_was_filled(tmp_path, people):
    write_raster(tmp_path / "map.tif", np.where(under(HOUSES), np.nan, 1.0), 2)
    population = {
        "polygon": write_layer(tmp_path / "census.gpkg", [LAND], population=400),
        "raster": write_raster(tmp_path / "people.tif", np.full((2, 2), 100.0), 100),
    }
    path = town(tmp_path, {"depth": "map.tif", "probability": 0.1}, layers={"population": population[people]})
    results = georisk.run(path)
    assert results.summary["scenarios"]["s1"]["people_exposed"] == pytest.approx(400)
    assert results.raster("individual_risk") == pytest.approx(FLAT + 0.1 * mortality_at(1), rel=1e-4)
    area = shapely.area(HOUSES).sum()
    assert f"5 holes ({area:,.0f} m²) in the imported map" in " ".join(results.summary["assumptions"])


@pytest.mark.slow
def test_raising_homes_that_stand_in_holes_averts_their_damage(tmp_path):
    write_raster(tmp_path / "map.tif", np.where(under(HOUSES), np.nan, 1.0), 2)
    scenario = {"depth": "map.tif", "probability": 1}
    path = town(tmp_path, scenario, buildings=MIDDLES, measures=[{"name": "stilts", "raise_homes": 0.6}])
    damage = georisk.run(path).table("measures")["expected_damage"]
    assert damage.tolist() == pytest.approx([5 * 50, 5 * 20])


def test_a_hole_takes_the_slope_of_the_water_and_keeps_its_own_ground(tmp_path):
    ground, level = X / 200 - 0.3 * under(MIDDLES[3].buffer(20)), X / 200 + Y / 200 + 1
    write_raster(tmp_path / "map.tif", np.where(under(HOUSES[:4]), 0, level - ground), 2)
    (flood,) = floods(town(tmp_path, {"depth": "map.tif"}, ground))
    assert flood.depth == pytest.approx(level - ground, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("depth_has_holes", [True, False])
def test_holes_take_the_flow_round_them(tmp_path, depth_has_holes):
    holes = np.where(under(HOUSES), np.nan, 1.0)
    scenario = {
        "depth": write_raster(tmp_path / "depth.tif", 3 * holes if depth_has_holes else FLAT + 3, 2),
        "velocity": write_raster(tmp_path / "speed.tif", np.nan_to_num(2 * holes), 2),
        "rise_rate": write_raster(tmp_path / "rise.tif", holes / 3600, 2),
    }
    path = town(tmp_path, scenario, buildings=MIDDLES)
    assert losses(path)["fatalities"] == pytest.approx(20 * 0.053)
    assert floods(path)[0].rise_rate == pytest.approx(FLAT + 1 / 3600)


@pytest.mark.parametrize("dem_cell", [10, 20, 40])
def test_houses_do_not_dilute_a_map_that_is_finer_than_the_dem(tmp_path, dem_cell):
    houses = [shapely.box(x, y, x + 12, y + 12) for x in range(24, 170, 30) for y in range(24, 170, 30)]
    scenario = {
        "depth": write_raster(tmp_path / "depth.tif", np.where(under(houses), 0, 1.0), 2),
        "velocity": write_raster(tmp_path / "speed.tif", np.where(under(houses), 0, 2.0), 2),
    }
    (flood,) = floods(town(tmp_path, scenario, np.zeros((200 // dem_cell,) * 2), dem_cell))
    assert flood.depth == pytest.approx(1) and flood.velocity == pytest.approx(2)
    assert flood.volume == pytest.approx(200**2 - 25 * 12**2)


def test_a_ditch_and_a_shore_in_a_finer_map_keep_their_means(tmp_path):
    write_raster(tmp_path / "map.tif", np.where((X < 56) | (abs(X - 151) < 1), 1.0, 0), 2)
    (flood,) = floods(town(tmp_path, {"depth": "map.tif"}, np.zeros((10, 10)), 20))
    assert flood.depth[4] == pytest.approx([1, 1, 0.8, 0, 0, 0, 0, 0.1, 0, 0])


def test_a_hole_in_another_models_mesh(tmp_path):
    x, y = (values.ravel() for values in np.meshgrid([0, 90, 110, 200], [0, 90, 110, 200]))
    squares = np.array([[n, n + 1, n + 5, n + 4] for n in (0, 1, 2, 4, 6, 8, 9, 10)])
    name = write_netcdf(
        tmp_path / "sfincs_map.nc",
        mesh2d_node_x=(x + float(WEST), {}),
        mesh2d_node_y=(y + float(SOUTH), {}),
        mesh2d_face_nodes=(squares + 1, {"start_index": 1}),
        zsmax=(np.ones((1, 8)), {}),
        crs=(32631, {}),
    )
    found = losses(town(tmp_path, {"water_level": name}, buildings=[shapely.Point(101, 101)]))
    assert (found["damage"], found["people_exposed"]) == pytest.approx((50, 4))


@pytest.mark.parametrize("buildings", [HOUSES[:4], MIDDLES[:4]], ids=["footprints", "points"])
def test_holes_in_the_dem_too(tmp_path, buildings):
    write_raster(tmp_path / "map.tif", np.where(under(shapely.buffer(HOUSES[:4], 2)), np.nan, 1.0), 2)
    ground = np.where(under(HOUSES[:4]), np.nan, 0)
    found = losses(town(tmp_path, {"depth": "map.tif"}, ground, buildings=buildings))
    assert (found["damage"], found["people_exposed"]) == pytest.approx((4 * 50, 4 * 4))


def test_houses_on_a_shore_and_in_a_corner(tmp_path):
    houses = [shapely.box(90, 90, 110, 102), shapely.box(0, 0, 12, 12)]
    ground = np.where(X > 106, 2.0, 0)
    write_raster(tmp_path / "map.tif", np.where(under(houses) | (X > 106), 0, 1.0), 2)
    path = town(tmp_path, {"depth": "map.tif"}, ground, buildings=list(shapely.centroid(houses)))
    assert floods(path)[0].depth == pytest.approx(np.where(X > 106, 0, 1))


def test_a_terrace_that_holds_the_flood_back_is_flooded_and_the_land_behind_is_not(tmp_path):
    write_raster(tmp_path / "map.tif", np.where(X < 100, 1.0, 0), 2)
    path = town(tmp_path, {"depth": "map.tif"}, buildings=[shapely.box(100, 0, 112, 200)])
    assert floods(path)[0].depth == pytest.approx(np.where(X < 112, 1, 0))


ISLAND = shapely.box(70, 70, 130, 130)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["hill", "dike", "wall", "overlapped wall", "front"])
@pytest.mark.parametrize("building", [ISLAND.centroid, ISLAND.buffer(-16)], ids=["point", "footprint"])
def test_true_dry_land_stays_dry(tmp_path, kind, building):
    dry, ground, layers = under(ISLAND), FLAT, {}
    if kind == "hill":
        ground = 1.2 * dry
    elif kind == "dike":
        ground = 1.2 * (dry & ~under(ISLAND.buffer(-2)))
    elif kind == "front":
        dry = X > 70
    else:
        layers["reaches"] = write_layer(tmp_path / "wall.gpkg", [ISLAND.boundary], crest=2.0)
        dry = under(ISLAND.buffer(-4)) if kind == "overlapped wall" else dry
    write_raster(tmp_path / "map.tif", np.where(dry, np.nan, 1.0), 2)
    path = town(tmp_path, {"depth": "map.tif"}, ground, buildings=[building], layers=layers)
    assert floods(path)[0].depth == pytest.approx(np.where(dry, 0, 1))
    assert losses(path)[["damage", "people_exposed"]].tolist() == [0, 0]


@pytest.mark.slow
@pytest.mark.parametrize(("key", "map_cell"), [("depth", 2), ("depth", 1), ("water_level", 2)])
def test_a_film_is_dry_land(tmp_path, key, map_cell):
    """A plateau stands 4 m above the flood."""
    x, _ = centres(200, 200, map_cell)
    values = np.where(x < 100, 1, 0.005 + 5 * (key == "water_level"))
    scenario = {key: write_raster(tmp_path / "map.tif", values, map_cell)}
    ground = np.where(X < 100, 0, 5.0)
    found = losses(town(tmp_path, scenario, ground, buildings=[MIDDLES[3]]))
    assert found[["damage", "people_exposed", "flooded_area_km2"]].tolist() == pytest.approx([0, 0, 0.02])


@pytest.mark.slow
@pytest.mark.parametrize(("key", "dry"), [("depth", 0.001), ("water_level", 5)])
@pytest.mark.parametrize("map_cell", [0.5, 4])
def test_a_film_or_the_ground_in_a_map_on_another_grid_does_not_blur_its_holes(tmp_path, key, dry, map_cell):
    houses = [shapely.box(x, 61, x + 13, 75) for x in (21, 61, 101)]
    write_raster(tmp_path / "map.tif", np.where(under(houses, map_cell), dry, int(dry) + 1.0), map_cell)
    path = town(tmp_path, {key: "map.tif"}, FLAT + 5)
    assert floods(path)[0].depth == pytest.approx(FLAT + 1, abs=1e-4)
    assert ("ground's height" in " ".join(georisk.load_study(path).warnings)) == (key == "water_level")


@pytest.mark.slow
@pytest.mark.parametrize("map_cell", [4, 10, 25])
def test_a_coarse_depth_map_that_overlaps_a_ring_bank_leaves_the_farm_inside_dry(tmp_path, map_cell):
    outside = ISLAND.buffer(4, join_style="mitre")
    write_raster(tmp_path / "map.tif", np.where(under(outside, map_cell), np.nan, 1.0), map_cell)
    path = town(tmp_path, {"depth": "map.tif"}, 2.0 * under(outside - ISLAND), buildings=[ISLAND.centroid])
    assert losses(path)[["damage", "people_exposed"]].tolist() == [0, 0]


HOUSE = shapely.box(100, 94, 110, 106)
TERRACES = np.where(X < 100, 13.0, 10.0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ground", "depth"),
    [
        (TERRACES, FLAT + 0.05),
        (TERRACES, np.where(X < 100, 0.05, 1)),
        (TERRACES, np.where(X < 100, 0.5, 0.05)),
        (TERRACES, 13.05 - TERRACES),
        (-0.2 * X, FLAT + 0.05),
        (-0.2 * np.where(under(HOUSE), 111, X), FLAT + 0.05),
        (-1.0 * under(HOUSE), 0.3 + under(HOUSE)),
    ],
    ids=["wall", "wall over a flood", "flood over a wall", "drowned wall", "slope", "cut pad", "pit"],
)
@pytest.mark.parametrize("building", [HOUSE, HOUSE.centroid], ids=["footprint", "point"])
def test_runoff_counts_by_its_depth_and_a_pool_by_its_level(tmp_path, ground, depth, building):
    write_raster(tmp_path / "map.tif", np.where(under(HOUSE), np.nan, depth), 2)
    (flood,) = floods(town(tmp_path, {"depth": "map.tif"}, ground, buildings=[building]))
    assert flood.depth == pytest.approx(depth, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("size", [120, 200])
def test_dense_blocks_in_a_finer_map_are_in_doubt_only_far_from_open_water(tmp_path, size):
    """Buildings cover 64 % of a square of this size."""
    is_built = (np.maximum(abs(X - 100), abs(Y - 100)) < size / 2) & (X % 20 < 16) & (Y % 20 < 16)
    write_raster(tmp_path / "map.tif", np.where(is_built, 0, 1.0), 2)
    path = town(tmp_path, {"depth": "map.tif"}, np.zeros((10, 10)), 20, buildings=[ISLAND.centroid])
    summary = georisk.run(path).summary
    assert summary["scenarios"]["s1"]["damage"] == pytest.approx(50)
    assert ("widest_building = 0" in " ".join(summary["warnings"])) == (size == 200)


@pytest.mark.parametrize(("east", "damage"), [(100, {}), (200, {"widest_building": 0})])
def test_raised_lots_in_a_finer_map_keep_their_mean(tmp_path, east, damage):
    """Lots at 0.6 m cover 36 % of the land as far as `east`, and the water stands at 0.5 m."""
    lots = 0.6 * ((X % 10 < 6) & (Y % 10 < 6) & (east > X))
    write_raster(tmp_path / "map.tif", np.maximum(0.5 - lots, 0), 2)
    ground = lots.reshape(20, 5, 20, 5).mean(axis=(1, 3))
    path = town(tmp_path, {"depth": "map.tif"}, ground, 10, buildings=MIDDLES[:1], damage=damage)
    assert floods(path)[0].depth[:, :10] == pytest.approx(0.64 * 0.5)


@pytest.mark.parametrize(
    "part",
    [shapely.box(0, 0, 104, 100), shapely.Polygon([(0, 0), (200, 0), (200, 192)]), HOUSE],
    ids=["corner", "diagonal", "outline"],
)
def test_cutting_a_subbasin_through_a_hole_changes_nothing(tmp_path, part):
    write_raster(tmp_path / "map.tif", np.where(under(HOUSE), np.nan, 1.0), 2)
    layers = {"subbasins": write_layer(tmp_path / "parts.gpkg", [part, LAND - part])}
    assert floods(town(tmp_path, {"depth": "map.tif"}, layers=layers))[0].depth == pytest.approx(FLAT + 1)


@pytest.mark.slow
@pytest.mark.parametrize(("length", "damage"), [(60, 50), (160, 0)])
def test_a_terrace_backed_by_high_ground_is_flooded_or_warned_of(tmp_path, length, damage):
    terrace = shapely.box(90, 20, 100, 20 + length)
    write_raster(tmp_path / "map.tif", np.where(under(terrace) | (X > 100), 0, 1.0), 2)
    path = town(tmp_path, {"depth": "map.tif"}, 5.0 * (X > 100), buildings=[terrace.centroid])
    summary = georisk.run(path).summary
    assert summary["scenarios"]["s1"]["damage"] == pytest.approx(damage)
    assert ("were left dry" in " ".join(summary["warnings"])) == (not damage)


@pytest.mark.slow
def test_a_very_wide_hole_is_filled_only_if_the_study_says_it_is_a_building(tmp_path):
    mall = shapely.box(40, 40, 160, 160)
    scenario = {"depth": write_raster(tmp_path / "map.tif", np.where(under(mall), np.nan, 1.0), 2)}
    summary = georisk.run(town(tmp_path, scenario, buildings=[mall.centroid])).summary
    assert summary["scenarios"]["s1"]["damage"] == 0
    assert "1 holes (14,400 m²)" in summary["warnings"][0] and "widest_building" in summary["warnings"][0]
    assert losses(town(tmp_path, scenario, buildings=[mall]))["damage"] == pytest.approx(50)
    wider = {"widest_building": 120}
    assert losses(town(tmp_path, scenario, buildings=[mall.centroid], damage=wider))["damage"] == 50


def test_with_no_width_allowed_only_known_footprints_are_filled(tmp_path):
    write_raster(tmp_path / "map.tif", np.where(under(HOUSES), np.nan, 1.0), 2)
    path = town(tmp_path, {"depth": "map.tif"}, buildings=HOUSES[:2], damage={"widest_building": 0})
    assert floods(path)[0].depth == pytest.approx(np.where(under(HOUSES[2:]), 0, 1))


@pytest.mark.parametrize(
    ("key", "value"), [("depth", 0), ("depth", np.nan), ("water_level", -0.5), ("water_level", np.nan)]
)
def test_a_map_that_is_dry_everywhere_is_warned_of_before_the_run(tmp_path, key, value):
    write_raster(tmp_path / "map.tif", np.where(X < 120, value, 1.0), 2)
    layers = {"subbasins": write_layer(tmp_path / "area.gpkg", [shapely.box(0, 0, 100, 200)])}
    path = town(tmp_path, {key: "map.tif"}, layers=layers)
    assert georisk.load_study(path).warnings[0].startswith("map.tif: is dry everywhere in the study area")
    assert floods(path)[0].volume == 0


def test_a_map_of_another_place_is_refused(tmp_path):
    write_raster(tmp_path / "map.tif", FLAT + 1, 2, crs="EPSG:32633")
    with pytest.raises(georisk.InputError, match="has no value anywhere in the study area"):
        georisk.load_study(town(tmp_path, {"depth": "map.tif"}))


def still_water(folder, level, block, places, **layers):
    """A 2D flood that stands at these levels, round one obstacle."""
    write_raster(folder / "level.tif", level, 2)
    layers["obstacles"] = write_layer(folder / "block.gpkg", [block])
    scenario = {"duration": "10 s", "initial_level": "level.tif"}
    return losses(town(folder, scenario, buildings=places, layers=layers))


def test_an_obstacle_is_flooded_beside_its_dry_courtyard_too(tmp_path):
    courtyard = ISLAND.buffer(-12)
    places = [shapely.Point(73, 101), shapely.Point(81, 101), shapely.Point(101, 101)]
    found = still_water(tmp_path, np.where(under(ISLAND), np.nan, 1.0), ISLAND - courtyard, places)
    assert (found["damage"], found["people_exposed"]) == pytest.approx((2 * 50, 2 * 4))
    assert found["volume_m3"] == pytest.approx(LAND.area - ISLAND.area)


@pytest.mark.parametrize(("inside", "damage"), [(np.nan, 0), (0.4, 20)])
def test_an_obstacle_against_a_wall_takes_the_water_of_its_own_side(tmp_path, inside, damage):
    wall = write_layer(tmp_path / "wall.gpkg", [shapely.LineString([(70, 0), (70, 200)])], crest=3.0)
    places = [ISLAND, shapely.Point(73, 101)]
    found = still_water(tmp_path, np.where(X < 70, 2.0, inside), ISLAND, places, reaches=wall)
    assert found["damage"] == pytest.approx(2 * damage, abs=1e-3)
    assert found["people_exposed"] == pytest.approx(8 * (damage > 0))


@pytest.mark.parametrize("below", [10.04, 13.04], ids=["runoff", "one pool"])
def test_an_obstacle_under_a_retaining_wall_has_the_water_of_its_own_terrace(tmp_path, below):
    """The obstacle spans the land, so that the water above it stays there."""
    write_raster(tmp_path / "level.tif", np.where(X < 100, 13.04, below), 2)
    layers = {"obstacles": write_layer(tmp_path / "block.gpkg", [shapely.box(100, 0, 110, 200)])}
    scenario = {"duration": "10 s", "initial_level": "level.tif"}
    (flood,) = floods(town(tmp_path, scenario, TERRACES, layers=layers))
    assert flood.depth == pytest.approx(np.where(X < 100, 0.04, below - 10), abs=1e-3)


def test_the_storms_floods_reach_people_beside_a_courtyard(tmp_path):
    """A storm of one year in a hundred fills a polder to 2 m. The courtyard itself stays dry."""
    block = shapely.box(400, 300, 850, 750) - shapely.box(550, 450, 700, 600)
    people = [{"population": 100, "shape": shapely.Point(x, 525)} for x in (525, 625)]
    levels = [(0, 0), (1, 2), (9, 2), (10, 0)]
    polders = flat_polder(levels, 0.5, obstacles=[{"shape": block}], population=people)
    found = assessed(polders.write(tmp_path, routing="2d", floods=6, samples=1000), 1, publish=False)
    assert found.total.totals["expected_fatalities"] == pytest.approx(0.01 * 100 * mortality_at(2), rel=0.02)
