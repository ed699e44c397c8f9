"""Layers as users bring them, and the faults that have been reported against other flood tools."""

import numpy as np
import pytest
import shapely
from affine import Affine
from geopandas import GeoDataFrame
from pyproj import Transformer

import georisk
from tests.support.runs import floods
from tests.support.studies import CRS, SOUTH, WEST, at, centres, write_layer, write_raster, write_study
from tests.support.towns import BREACH, POOL, ground, write_town

pytestmark = pytest.mark.renders

WALL = [shapely.LineString([(0, 0), (0, 400)])]
X, Y = centres(600, 400, 10)


def load(folder, *scenarios, **tables):
    return georisk.load_study(write_town(folder, *scenarios or [POOL], **tables))


def reaches(folder, given):
    return load(folder, layers={"reaches": given})._model.inputs.reaches


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("utf-8", "Crête – Œ"), ("cp1252", "Crête – Œ"), ("cp1251", "Северная дамба старого города")],
)
def test_a_shapefile_that_states_no_encoding(tmp_path, encoding, name):
    line = shapely.LineString([at(0, 0), at(0, 400)])
    GeoDataFrame({"id": [name], "crest": 3}, geometry=[line], crs=CRS).to_file(
        tmp_path / "r.shp", encoding=encoding
    )
    (tmp_path / "r.cpg").unlink()
    assert list(reaches(tmp_path, "r.shp")["id"]) == [name]


@pytest.mark.parametrize(
    ("field", "value"),
    [("TOP", "3,048"), ("TOP", "3,0480"), ("TOP", " 3.048 "), ("TOP_FT", 10.0), ("top (cm)", "304.8")],
)
def test_a_crest_as_text_or_with_its_unit_in_its_name(tmp_path, field, value):
    given = {"path": write_layer(tmp_path / "r.gpkg", WALL, **{field: [value]}), "fields": {"crest": field}}
    if value == "3,048":
        with pytest.raises(georisk.InputError, match="thousands or decimals"):
            reaches(tmp_path, given)
    else:
        assert reaches(tmp_path, given)["crest"][0] == pytest.approx(3.048)


def test_ids_match_however_they_are_stored(tmp_path):
    area = write_layer(tmp_path / "a.gpkg", [shapely.box(0, 0, 200, 400)], id=[7.0])
    wall = write_layer(tmp_path / "r.gpkg", WALL, id=[3], subbasin=[" 7"], crest=3)
    (tmp_path / "stages.csv").write_text("subbasin,stage\n7.0,-1.5\n")
    over = {"duration": "1 h", "overtopping": [{"reach": "3", "outside_level": 3.1}]}
    study = load(
        tmp_path,
        {"stage": "stages.csv"},
        {"stage": {"7": 0}},
        over,
        layers={"subbasins": area, "reaches": wall},
    )
    assert [list(scenario.water.stages) for scenario in study._model.inputs.scenarios[:2]] == [[-1.5], [0]]
    assert not study.warnings


def test_every_part_of_a_wall_holds_water(tmp_path):
    write_raster(tmp_path / "dem.tif", np.zeros((20, 20)))
    wall = shapely.MultiLineString([[(100, -5), (100, 90)], [(100, 205), (100, 90)]])
    spill = {"duration": "20 min", "inflows": [{"at": at(20, 150), "discharge": 10}]}
    (flood,) = floods(
        write_study(tmp_path, spill, layers={"reaches": write_layer(tmp_path / "r.gpkg", [wall], crest=3)})
    )
    assert (flood.depth[:, :10].min() > 0.5, flood.depth[:, 10:].max()) == (True, 0)


def test_null_and_crossed_geometries(tmp_path):
    bow = shapely.Polygon([(0, 0), (100, 100), (100, 0), (0, 100)])
    shapes = [
        None,
        bow,
        shapely.Polygon(),
        shapely.Polygon([(0, 0), (9, 9), (5, 5)]),
        shapely.box(300, 0, 400, 100),
    ]
    study = load(
        tmp_path,
        layers={"population": write_layer(tmp_path / "p.gpkg", shapes, population=[1, 20, 1, 1, 300])},
    )
    assert study._model.inputs.population.sum() == pytest.approx(320)
    assert "p.gpkg: features 1, 3, 4 have no geometry, and were left out." in study.warnings


def test_the_first_of_overlapping_subbasins_keeps_the_cells(tmp_path):
    area = write_layer(tmp_path / "a.gpkg", [shapely.box(0, 0, 300, 400), shapely.box(200, 0, 600, 400)])
    study = load(tmp_path, layers={"subbasins": area})
    assert list(np.bincount(study._model.inputs.terrain.subbasin.ravel())) == [1200, 1200]
    assert "overlap by 0.04 km²" in study.warnings[0]


def homes(folder, header, *places):
    to_degrees = Transformer.from_crs(CRS, 4326, always_xy=True).transform
    rows = [f"{n},{x:.9f},{y:.9f},home,1000" for n, (x, y) in enumerate(to_degrees(*at(*p)) for p in places)]
    (folder / "homes.csv").write_text("\n".join([f"id,{header},occupancy,value", *rows]))
    (folder / "curves.csv").write_text("occupancy,depth_m,structure\nhome,0,0\nhome,5,1\n")
    return {"layers": {"buildings": "homes.csv"}, "damage": {"curves": "curves.csv"}}


@pytest.mark.slow
def test_longitudes_on_projected_results_and_points_just_outside(tmp_path):
    tables = homes(
        tmp_path, "Longitude,Latitude", (100, 100), (300, 100), (-0.5, 100), (100, 400.5), (100, -0.5)
    )
    results = georisk.run(write_town(tmp_path, POOL | {"probability": "1/2.5"}, **tables))
    assert results.summary["scenarios"]["pool"]["damage"] == pytest.approx(1000 * (2.5 + 0.75) / 5)
    assert results.summary["risk"]["expected_damage"] == pytest.approx(650 / 2.5)
    assert "3 buildings worth 3,000 are off the grid" in results.summary["warnings"][0]


def test_a_table_as_a_layer_is_filtered_by_its_numbers(tmp_path):
    def people(*cells, **more):
        rows = [f"{WEST + 5};{SOUTH + 5};{count};{risk}" for count, risk in cells]
        (tmp_path / "p.csv").write_text("\n".join(["x;y;population;risk", *rows]))
        return load(
            tmp_path, layers={"population": {"path": "p.csv", "crs": CRS} | more}
        )._model.inputs.population.sum()

    assert people((1, "2,5"), (20, "10,5"), (300, ""), where="risk > 5") == 20
    with pytest.raises(georisk.InputError, match="thousands or decimals"):
        people(("1.250", 1), (800, 1))


def test_a_few_dry_zeros_and_a_tidal_datum(tmp_path):
    level = write_raster(tmp_path / "wse.tif", np.where((X < 10) & (Y < 10), 0, 1.0))
    assert floods(write_town(tmp_path, {"water_level": level}))[0].depth[-1, :2].tolist() == [0, 3.5]
    (tmp_path / "s.csv").write_text("subbasin,Stage (ft MLLW)\nWest,1\n")
    assert "seems to be above MLLW" in load(tmp_path, {"stage": "s.csv"}, datum="NAVD88").warnings[0]


def test_swapped_coordinates(tmp_path):
    with pytest.raises(georisk.InputError, match=r"homes.csv: misses the DEM.*swapped"):
        load(tmp_path, **homes(tmp_path, "lat,lon", (100, 100)))
    for place in ({"at": at(0, 200)[::-1]}, {"lonlat": [45.155, 3.0]}):
        with pytest.raises(georisk.InputError, match=r"breaches\[1\].*swapped"):
            load(tmp_path, BREACH | {"breaches": [place | {"width": 20, "outside_level": 0}]})


def test_a_pump_that_has_lost_its_sign_is_named(tmp_path):
    (tmp_path / "p.csv").write_text("id,lon,lat,capacity\nA,3.001,45.155,1\nB,-3.001,45.155,1\n")
    warning, left_out = load(tmp_path, layers={"pumps": "p.csv"}).warnings
    assert 'were left out: "B"' in left_out
    assert warning.startswith('p.csv, pump "B": (-3.001, 45.155) lies 472 km from the DEM')


def test_holes_are_filled_up_to_a_width(tmp_path):
    slope = X / 1000 - 1
    holed = np.where(
        (abs(X - 100) < 15) & (abs(Y - 100) < 15) | (np.hypot(X - 400, Y - 200) < 50), np.nan, slope
    )
    dem = {"dem": write_raster(tmp_path / "holed.tif", holed)}
    study = load(tmp_path, terrain=dem)
    assert study._model.inputs.terrain.dem == pytest.approx(
        np.where(X < 200, slope, holed), abs=0.01, nan_ok=True
    )
    assert ["over 50 m across" in text for text in study.assumptions if "holed.tif" in text] == [False, True]
    assert load(tmp_path, terrain=dem | {"fill_holes": 100})._model.inputs.terrain.inside.all()
    assert (
        load(tmp_path, terrain=dem | {"fill_holes": 0})._model.inputs.terrain.inside == ~np.isnan(holed)
    ).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "remedy"), [(lambda z: z / 0.3048, "in feet"), (lambda z: z + 0.3, "datum")]
)
def test_a_tile_or_a_lidar_that_disagrees(tmp_path, change, remedy):
    east = write_raster(
        tmp_path / "east.tif",
        change(ground()[:, 30:]),
        transform=Affine(10, 0, WEST + 300, 0, -10, SOUTH + 400),
    )
    west = write_raster(tmp_path / "west.tif", ground()[:, :30])
    for terrain, fault in (
        ({"dem": [west, east]}, "the ground steps"),
        ({"lidar": east}, "differs from the DEM"),
    ):
        assert any(fault in text and remedy in text for text in load(tmp_path, terrain=terrain).warnings)


def test_check_tells_everything_at_once(tmp_path, cli):
    point = [shapely.Point(100, 100)]
    layers = {
        "reaches": write_layer(tmp_path / "r.gpkg", WALL, id=["R"], crest=-6.0),
        "population": "missing.gpkg",
        "buildings": write_layer(tmp_path / "b.gpkg", point, value=["many"]),
    }
    scenarios = (
        {"name": "a", "stage": 1, "probability": 5},
        {"name": "b", "stage": 30},
        {"name": "c", "stage": {"Wset": 0}},
        {"name": "d", "duration": "1 h", "overtopping": [{"reach": "R", "outside_level": 12}]},
    )
    code, _, told = cli("check", write_town(tmp_path, *scenarios, layers=layers, life={"evacuation": 90}))
    wanted = [
        '"5%"',
        '"90%"',
        "missing.gpkg: no such",
        'value is "many"',
        'no field "occupancy"',
        'Did you mean "West"',
    ]
    wanted += ["under the DEM", "m deep. Check", "above the crest"]
    assert (code, told.count("Error:"), [text for text in wanted if text not in told]) == (2, 6, [])
    pumps = write_layer(tmp_path / "p.gpkg", point, capacity=[-1], reliability=[95])
    told = cli(
        "check",
        write_town(tmp_path, BREACH | {"pumps": True}, {"stage": {"Wset": 0}}, layers={"pumps": pumps}),
    )[2]
    assert (told.count("Error:"), "percentage, give 0.95" in told) == (3, True)
    (tmp_path / "empty.csv").write_text("id,name\n1,a\n")
    told = cli("check", write_town(tmp_path, terrain={"dem": "r.gpkg"}, layers={"pumps": "empty.csv"}))[2]
    assert ("r.gpkg: cannot be read as a raster" in told, "empty.csv: has no places" in told) == (True, True)


def test_a_filled_hole_follows_a_steep_slope(tmp_path):
    slope = X / 10
    holed = np.where((abs(X - 105) < 25) & (abs(Y - 105) < 25), np.nan, slope)
    study = load(tmp_path, terrain={"dem": write_raster(tmp_path / "holed.tif", holed)})
    assert study._model.inputs.terrain.dem == pytest.approx(slope, abs=0.03)
