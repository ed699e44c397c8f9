"""Crests of synthetic levees whose true height is known, and of real ones."""

import geopandas
import laspy
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely
from affine import Affine
from rasterio.mask import mask

import georisk
from georisk.formats.clouds import Cloud, bare_earth, grid_over
from georisk.formats.files import Files
from georisk.study.values import FileSpec
from georisk.terrain import crest_profile
from tests.support.paths import DATA
from tests.support.runs import floods
from tests.support.studies import CRS, SOUTH, WEST, centres, write_layer, write_raster, write_study

LENGTH, DIP = 800, (500, 520)


def axis(x):
    """The levee winds from west to east."""
    return 100 + 30 * np.sin(x / 130)


def true_crest(x):
    return 4 + 0.15 * np.sin(x / 90) - 0.5 * ((x > DIP[0]) & (x < DIP[1]))


def levee(x, y):
    """A 4 m crest with sides of 1 in 3, on ground at 0 to the south and 1 m to the north."""
    offset = (y - axis(x)) / np.hypot(1, 30 / 130 * np.cos(x / 130))
    return np.maximum(true_crest(x) - np.maximum(np.abs(offset) - 2, 0) / 3, offset > 0)


def rough_line(folder, shift=6, **fields):
    x = np.linspace(10, LENGTH - 10, 14)
    line = shapely.LineString(
        np.column_stack([x, axis(x) + shift + np.random.default_rng(4).normal(0, 1.5, 14)])
    )
    return folder / write_layer(folder / "levee.gpkg", [line], **fields)


def measure(cli, folder, dem, line, *options):
    code, _, errors = cli("crests", "--dem", dem, "--levees", line, "--out", folder / "crests.gpkg", *options)
    assert code == 0, errors
    return *(
        geopandas.read_file(folder / "crests.gpkg", layer=name)
        for name in ("reaches", "stations", "low_spots")
    ), errors


def crest_errors(stations, truth):
    """But for the stations that straddle the dip's two steps."""
    x = stations.geometry.x - WEST
    return (stations["crest"] - truth(x))[(np.abs(x - DIP[0]) > 4) & (np.abs(x - DIP[1]) > 4)]


def assert_one_dip(spots):
    (spot,) = spots.itertuples()
    assert np.array(spot.geometry.bounds[::2]) - WEST == pytest.approx(DIP, abs=6)
    assert spot.depth == pytest.approx(0.5, abs=0.12)


@pytest.mark.slow
@pytest.mark.parametrize(("cell", "noise", "shift"), [(0.5, 0.03, 6), (1, 0.02, -8), (0.5, 0.05, 0)])
def test_crests_within_5_cm_through_noise_trees_a_lorry_a_bridge_and_a_gap(tmp_path, cli, cell, noise, shift):
    x, y = centres(LENGTH, 200, cell)
    random = np.random.default_rng(11)
    heights = levee(x, y) + random.normal(0, noise, x.shape)
    for place, beside, radius in zip(
        np.arange(40, 460, 30), random.uniform(-12, 12, 14), random.uniform(2, 6, 14), strict=True
    ):
        heights += (np.hypot(x - place, y - axis(place) - beside) < radius) * random.uniform(5, 12, x.shape)
    heights += 2.5 * ((np.abs(x - 580) < 6) & (np.abs(y - axis(x)) < 1.3))
    heights[np.abs(x - 650) < 9] = 10
    heights[np.abs(x - 730) < 10] = np.nan
    write_raster(tmp_path / "dem.tif", heights, cell)
    reaches, stations, spots, _ = measure(cli, tmp_path, tmp_path / "dem.tif", rough_line(tmp_path, shift))
    assert crest_errors(stations, true_crest).abs().max() < 0.05
    assert_one_dip(spots)
    assert reaches["crest_min"][0] == pytest.approx(true_crest(np.array(500.1)), abs=0.05)
    quality = stations.set_index(stations.geometry.x - WEST)["quality"].sort_index()
    assert [set(quality.loc[a:b]) for a, b in ((577, 583), (644, 656), (724, 736))] == [
        {"object"},
        {"object"},
        {"bridged"},
    ]
    good = stations[stations["quality"] == "good"]
    assert (good.geometry.y - SOUTH - axis(good.geometry.x - WEST)).abs().median() < 0.5
    assert good[["toe", "height", "slope"]].median().tolist() == pytest.approx([0, 4, 3], abs=0.12)


def write_cloud(path, x, y, z, classes):
    header = laspy.LasHeader(point_format=6, version="1.4")
    header.scales, header.offsets = [0.001] * 3, [WEST, SOUTH, 0]
    header.add_crs(pyproj.CRS(CRS))
    cloud = laspy.LasData(header)
    cloud.x, cloud.y, cloud.z, cloud.classification = WEST + x, SOUTH + y, z, classes.astype(np.uint8)
    cloud.write(path)
    return path


def walled_cloud(path, density, classified=True):
    """A wall 0.4 m thick and 2 m high on the levee, with trees beside it and over it, and a parked bus."""
    random = np.random.default_rng(8)
    x = random.uniform(0, LENGTH, LENGTH * 80 * density)
    y = axis(x) + random.uniform(-40, 40, len(x))
    z = levee(x, y) + random.normal(0, 0.02, len(x))
    above = 2.0 * (np.abs(y - axis(x)) < 0.2) + 3.0 * (
        (np.abs(x - 300) < 7) & (np.abs(y - axis(x) - 9) < 1.3)
    )
    for place, beside in ((80, 6), (160, 0), (240, -5), (420, 2), (650, 10)):
        leaf = (np.hypot(x - place, y - axis(place) - beside) < 5) & (random.random(len(x)) < 0.7)
        above = np.where(leaf, random.uniform(4, 12, len(x)), above)
    return write_cloud(path, x, y, z + above, np.where(above > 0, 1, 2 * classified))


@pytest.mark.slow
@pytest.mark.parametrize(("density", "classified"), [(8, True), (20, True), (10, False)])
def test_a_thin_wall_in_a_point_cloud(tmp_path, cli, monkeypatch, density, classified):
    monkeypatch.setattr("georisk.formats.clouds.CHUNK", 100_000)
    cloud = walled_cloud(tmp_path / "cloud.laz", density, classified)
    _, stations, spots, _ = measure(cli, tmp_path, cloud, rough_line(tmp_path, 4))
    assert set(stations["source"]) == {"cloud wall"}
    assert crest_errors(stations, lambda x: true_crest(x) + 2).abs().max() < 0.05
    assert_one_dip(spots)


@pytest.mark.slow
def test_a_cloud_adds_the_wall_that_the_dem_dropped_unless_the_reach_is_a_levee(tmp_path, cli):
    dem = tmp_path / write_raster(tmp_path / "dem.tif", levee(*centres(LENGTH, 200, 1)), 1)
    cloud = walled_cloud(tmp_path / "cloud.las", 8)
    for kind, crest in (("wall", 6), ("levee", 4)):
        reaches, *_ = measure(cli, tmp_path, dem, rough_line(tmp_path, type=[kind]), "--lidar", cloud)
        assert reaches["crest"][0] == pytest.approx(crest, abs=0.1)


@pytest.mark.slow
def test_a_cloud_alone_starts_a_study(tmp_path, cli):
    cloud = walled_cloud(tmp_path / "cloud.laz", 8)
    assert cli("init", tmp_path / "new", "--dem", cloud, "--levees", rough_line(tmp_path))[0] == 0
    reach = georisk.load_study(tmp_path / "new")._model.defenses.profiles[0]
    assert (reach.type, reach.table["crest"].median()) == ("wall", pytest.approx(6, abs=0.1))


def test_a_survey_takes_precedence_and_its_difference_is_reported(tmp_path, cli):
    x, y = centres(400, 200, 1)
    dem = tmp_path / write_raster(tmp_path / "dem.tif", np.clip(5 - np.abs(y - 100) / 3 + 0 * x, 0, 4), 1)
    lines = [
        shapely.LineString([(0, 100, 9), (100, 100, 9)]),
        shapely.LineString([(100, 100, 4.2), (200, 100, 4.2), (300, 100, 0), (400, 100, 0)]),
    ]
    write_layer(tmp_path / "levee.gpkg", lines, id=["field", "z"], crest=[4.8, None])
    reaches, stations, _, errors = measure(cli, tmp_path, dem, tmp_path / "levee.gpkg")
    assert list(reaches["difference"]) == pytest.approx([0.8, 0.2], abs=0.01)
    sampled = stations.iloc[[10, 30, 50, 70]]
    assert list(sampled["crest"]) == pytest.approx([4.8, 4.2, 4, 4], abs=0.01)
    assert list(sampled["source"]) == ["survey", "survey", "dem", "dem"]
    assert '"field": its given crest, which is used, is 0.80 m above' in errors


@pytest.mark.parametrize(("cell", "warned"), [(1, False), (4, True), (10, True)])
def test_a_coarse_dem_gets_a_warning(tmp_path, cli, cell, warned):
    write_raster(tmp_path / "dem.tif", levee(*centres(LENGTH, 200, cell)), cell)
    *_, errors = measure(cli, tmp_path, tmp_path / "dem.tif", rough_line(tmp_path))
    assert ("too coarse" in errors) == warned


@pytest.mark.slow
def test_overtopping_in_a_run_finds_a_dip_shorter_than_a_dem_cell(tmp_path):
    x, y = centres(100, 600, 1)
    crest = np.where((y > 300) & (y < 320), 3.5, 4)
    fine = np.clip(crest + 1 - np.abs(x - 30) / 3, -5, crest)
    write_raster(tmp_path / "dem.tif", np.where(centres(1000, 600, 50)[0] < 0, np.nan, -5), 50)
    layers = {
        "reaches": write_layer(tmp_path / "r.gpkg", [shapely.LineString([(26, 0), (26, 600)])]),
        "subbasins": write_layer(tmp_path / "s.gpkg", [shapely.box(26, 0, 1000, 600)]),
    }
    scenario = {"duration": "1 h", "overtopping": [{"reach": 1, "outside_level": 3.9}]}
    study = write_study(
        tmp_path, scenario, layers=layers, terrain={"lidar": write_raster(tmp_path / "fine.tif", fine, 1)}
    )
    # Between stations the crest is a straight line, which rounds off the dip's two ends.
    assert floods(study)[0].volume == pytest.approx(1.435 * 20 * 0.4**1.5 * 3600, rel=0.15)
    results = georisk.run(study)
    assert results.table("low_spots")["crest_min_m"].tolist() == pytest.approx([3.5], abs=0.01)
    assert "figures/crests_1.png" in results.summary["files"]


def test_crests_keeps_a_file_that_is_not_its_own(tmp_path, cli):
    write_raster(tmp_path / "dem.tif", levee(*centres(LENGTH, 200, 2)), 2)
    line = rough_line(tmp_path)
    before = line.read_bytes()
    common = "crests", "--dem", tmp_path / "dem.tif", "--levees", line, "--out"
    assert cli(*common, line)[0] == 2
    assert line.read_bytes() == before
    assert 'Did you mean "unit"' in cli(*common, tmp_path / "c.gpkg", "--set", "dem.units=ft")[2]


@pytest.mark.realdata
@pytest.mark.parametrize("number", range(1, 10))
def test_dutch_dike_profiles(number):
    offsets, heights = np.loadtxt(DATA / f"dike_profiles/ahn/profile_000{number}.csv", delimiter=",")
    (found,) = crest_profile(heights, offsets=offsets, spacing=5).itertuples()
    if number == 9:
        assert found.quality == "no ridge"
        return
    picked = pd.read_csv(DATA / f"dike_profiles/characteristic/profile_000{number}.csv").set_index("name")
    assert (found.crest, found.quality) == (pytest.approx(picked["Z"]["BUK"], abs=0.1), "good")
    assert picked["X"]["BUK"] - 0.5 <= found.offset <= picked["X"]["BIK"] + 0.5


@pytest.mark.realdata
def test_the_dutch_polders_crests(tmp_path, cli):
    polder = DATA / "dutch_polder"
    dem = polder / "dem_0.5m_dike_corridor.tif"
    _, stations, *_ = measure(cli, tmp_path, dem, polder / "lines.gpkg", "--set", "levees.layer=obstacle")
    ring = stations[stations["reach"] == "3"]
    # The highest ground within 3 m of the line has 5, 50 and 95 % points of -0.73, 0.13 and 0.73 m. The line
    # runs on the dike's inner slope for much of its length, so only the top of that spread is crest.
    low, middle, high = ring["crest"].quantile([0.05, 0.5, 0.95])
    assert (low > -0.73, middle > 0.13, high) == (True, True, pytest.approx(0.73, abs=0.1))
    good = ring[ring["quality"] == "good"][::10]
    with rasterio.open(dem) as file:
        highest = [
            mask(file, [point.buffer(1.5)], crop=True, filled=False)[0].max() for point in good.geometry
        ]
    assert np.percentile(np.abs(good["crest"] - highest), 90) < 0.1


@pytest.mark.realdata
@pytest.mark.parametrize(
    ("name", "setting", "remedy", "ground"),
    [
        ("ahn3_cropped_2", {"crs": "EPSG:28992"}, "Set crs", (-0.7, 3)),
        ("autzen_trim", {"unit": "ft"}, "Set unit", (123, 135)),
    ],
)
def test_real_clouds_load(name, setting, remedy, ground):
    files = Files([DATA / "lidar"])
    with pytest.raises(georisk.InputError, match=remedy):
        Cloud(files.open(FileSpec(path=f"{name}.laz"), "lidar"))
    cloud = Cloud(files.open(FileSpec(path=f"{name}.laz", **setting), "lidar"))
    heights = bare_earth([cloud], grid_over([cloud]))
    assert ground[0] < np.nanmin(heights) < np.nanmax(heights) < ground[1]


@pytest.mark.slow
@pytest.mark.realdata
def test_levee_database_lines_load_as_they_come(tmp_path, cli):
    """On a flat synthetic DEM that covers the southern half of Indiana's levees."""
    source = DATA / "levee_database" / "System.geojson"
    write_raster(
        tmp_path / "dem.tif",
        np.full((800, 800), 100.0),
        crs="EPSG:26916",
        transform=Affine(250, 0, 410_000, 0, -250, 4_390_000),
    )
    _, stations, *_ = measure(cli, tmp_path, tmp_path / "dem.tif", source)
    surveyed = stations[stations["source"] == "survey"]
    assert 0 < len(surveyed) < len(stations)
    assert surveyed["crest"].between(186 * 0.3048, 984 * 0.3048).all()
    assert stations["crest"].min() > 50
