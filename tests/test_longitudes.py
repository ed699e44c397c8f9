"""A town on 180°, and files that count longitude from 0 to 360 or go all round the globe."""

import json
import re

import laspy
import numpy as np
import pytest
import rasterio
import shapely
from affine import Affine
from geopandas import GeoDataFrame
from pyproj import CRS, Geod, Transformer

import georisk
from georisk.core.grid import Grid
from georisk.formats.clouds import Cloud, grid_over
from georisk.formats.files import Files
from georisk.formats.rasters.raster import Raster
from georisk.inputs.bathymetry import read_bathymetry
from georisk.inputs.dem import Dem
from georisk.inputs.tracks import read_coast
from georisk.study.values import FileSpec
from tests.support.runs import floods
from tests.support.studies import write_raster, write_study

pytestmark = pytest.mark.renders

LATITUDE = -16.8
EQUATOR = 2 * np.pi * 6378137  # m, the width of web Mercator


def opened(folder, name):
    return Files([folder]).open(FileSpec(path=name), "test")


def town_at(longitude, zone=None):
    """A grid of 1 km, in cells of 20 m."""
    crs = CRS(zone or 32701 + int((longitude + 179.9) // 6))
    x, y = Transformer.from_crs(4326, crs, always_xy=True).transform(longitude, LATITUDE)
    return Grid(round(x) - 500, round(y) + 500, 20, (50, 50), crs)


def east_of(meridian, longitudes):
    return (longitudes - meridian + 180) % 360 - 180


def slope_on(grid, meridian):
    """What every raster here holds: 100 for each degree east of the meridian."""
    x, y = grid.centres(*np.indices(grid.shape))
    return 100 * east_of(meridian, Transformer.from_crs(grid.crs, 4326, always_xy=True).transform(x, y)[0])


def write_slope(path, meridian, west, width, cell, crs=4326, reach=0.02):
    """Beyond `reach` degrees from the meridian it holds 50."""
    rows = round(0.016 / cell) + 2
    east = east_of(meridian, west + cell * (np.arange(round(width / cell)) + 0.5))
    values = np.tile(np.where(abs(east) < reach, 100 * east, 50), (rows, 1))
    scale, north = 1, LATITUDE + rows * cell / 2
    if crs == 3857:
        scale = EQUATOR / 360
        north = 6378137 * np.arcsinh(np.tan(np.radians(LATITUDE))) + rows * cell * scale / 2
    transform = Affine(cell * scale, 0, west * scale, 0, -cell * scale, north)
    return write_raster(path, values, crs=f"EPSG:{crs}", transform=transform)


@pytest.mark.parametrize(
    ("meridian", "zone", "west", "width", "cell", "crs"),
    [
        (180, 32760, 179.99, 0.02, 0.001, 4326),
        (180, 32701, 179.99, 0.02, 0.001, 4326),
        (180, 32760, -180.01, 0.02, 0.001, 4326),
        (180, 32760, 179.99, 0.02, 0.00002, 4326),
        (180, 32760, -180, 360, 0.004, 4326),
        (180, 32701, -180.002, 360.004, 0.004, 4326),
        (180, 32760, 0, 360, 0.004, 4326),
        (0, 32730, 0, 360, 0.004, 4326),
        (-90, 32715, 0, 360, 0.004, 4326),
        (-90, 32715, 269.99, 0.02, 0.001, 4326),
        (180, 32760, 179.99, 0.02, 0.001, 3857),
        (180, 32760, 179.99, 0.02, 0.00002, 3857),
        (180, 32701, -180, 360, 0.004, 3857),
    ],
)
def test_a_raster_is_read_however_it_counts_longitude(tmp_path, meridian, zone, west, width, cell, crs):
    grid = town_at(meridian, zone)
    raster = Raster(opened(tmp_path, write_slope(tmp_path / "a.tif", meridian, west, width, cell, crs)))
    expected = slope_on(grid, meridian)
    assert raster.read_onto(grid) == pytest.approx(expected, abs=0.003)
    sampled = raster.sample(grid, *grid.centres(*np.indices(grid.shape)))
    assert sampled == pytest.approx(expected, abs=50.1 * cell)


def write_town(folder, grid):
    write_raster(folder / "dem.tif", np.zeros(grid.shape), crs=grid.crs, transform=grid.transform)


@pytest.mark.parametrize(("meridian", "west"), [(180, -180), (0, 0)])
def test_people_and_roughness_on_both_sides_of_a_global_rasters_seam(tmp_path, meridian, west):
    write_town(tmp_path, town_at(meridian))
    people, roughness = np.zeros((4, 90_000)), np.full((4, 90_000), 0.05)
    people[1:3, 0], people[1:3, -1], people[:, 45_000] = 30, 5, 800
    roughness[:, :10] = 0.02
    layout = {"crs": "EPSG:4326", "transform": Affine(0.004, 0, west, 0, -0.004, LATITUDE + 0.008)}
    study = write_study(
        tmp_path,
        {"stage": 1},
        terrain={"manning": write_raster(tmp_path / "n.tif", roughness, **layout)},
        layers={"population": write_raster(tmp_path / "people.tif", people, **layout)},
    )
    inputs = georisk.load_study(study)._model.inputs
    assert inputs.population.sum() == pytest.approx(70)
    assert inputs.population[:, 25:].sum() == pytest.approx(60, abs=1)
    assert inputs.terrain.manning[25, [5, 45]] == pytest.approx([0.05, 0.02])


def write_mosaic(path, tiles, cell):
    """A VRT as gdalbuildvrt writes one, from -180 to 180."""
    sources = ""
    for name in tiles:
        with rasterio.open(path.parent / name) as tile:
            size = f'yOff="0" xSize="{tile.width}" ySize="{tile.height}"'
            column = round((tile.transform.c + 180) / cell)
            sources += (
                f'<SimpleSource><SourceFilename relativeToVRT="1">{name}</SourceFilename>'
                f'<SrcRect xOff="0" {size}/><DstRect xOff="{column}" {size}/></SimpleSource>'
            )
            height, north = tile.height, tile.transform.f
    path.write_text(
        f'<VRTDataset rasterXSize="{round(360 / cell)}" rasterYSize="{height}"><SRS>EPSG:4326</SRS>'
        f"<GeoTransform>-180,{cell},0,{north},0,{-cell}</GeoTransform>"
        f'<VRTRasterBand dataType="Float32" band="1"><NoDataValue>-9999</NoDataValue>{sources}'
        "</VRTRasterBand></VRTDataset>"
    )
    return path.name


@pytest.mark.parametrize("form", ["one file", "tiles", "mosaic", "warped mosaic", "web Mercator"])
def test_a_dem_across_180(tmp_path, form):
    """Under a stage of 0, the western half holds a wedge of water."""
    cell = 0.001 if form == "warped mosaic" else 0.0002
    dem = [write_slope(tmp_path / f"{west}.tif", 180, west, 0.01, cell) for west in (179.99, -180)]
    if form in ("one file", "web Mercator"):
        dem = write_slope(tmp_path / "dem.tif", 180, 179.99, 0.02, cell, 4326 if form == "one file" else 3857)
    elif form != "tiles":
        dem = write_mosaic(tmp_path / "dem.vrt", dem, cell)
    if form == "warped mosaic":
        with rasterio.open(tmp_path / dem) as mosaic:
            dem = write_raster(tmp_path / "d.tif", mosaic.read(1), crs=mosaic.crs, transform=mosaic.transform)
    terrain = georisk.load_study(
        write_study(tmp_path, {"stage": 0}, terrain={"dem": dem})
    )._model.inputs.terrain
    height = (0.016 + 2 * cell) * (np.cos(np.radians(LATITUDE)) if form == "web Mercator" else 1)
    box = shapely.box(0, LATITUDE - height / 2, 0.02, LATITUDE + height / 2)
    area = abs(Geod(ellps="WGS84").geometry_area_perimeter(box)[0])
    assert terrain.inside.sum() * terrain.grid.cell_area == pytest.approx(area, rel=0.03)
    assert terrain.dem[terrain.inside] == pytest.approx(
        slope_on(terrain.grid, 180)[terrain.inside], abs=60 * cell
    )


def test_a_dem_of_the_globe_is_narrowed_to_the_subbasins(tmp_path):
    dem = opened(tmp_path, write_slope(tmp_path / "dem.tif", 180, -180, 360, 0.004, reach=1))
    town = town_at(180)
    GeoDataFrame(geometry=[shapely.box(*town.bounds)], crs=town.crs).to_file(tmp_path / "area.gpkg")
    with pytest.raises(georisk.InputError, match=r"dem.tif: spans 360° of longitude.*Clip it"):
        Dem([dem])
    narrowed = Dem([dem], opened(tmp_path, "area.gpkg"))
    grid = narrowed.grid.window(slice(2, 4), slice(5, 12))
    assert narrowed.read(grid) == pytest.approx(slope_on(grid, 180), abs=0.003)
    study = georisk.load_study(write_study(tmp_path, {"stage": 0}, layers={"subbasins": "area.gpkg"}))
    terrain = study._model.inputs.terrain
    assert terrain.inside.any()
    assert terrain.dem[terrain.inside] == pytest.approx(
        slope_on(terrain.grid, 180)[terrain.inside], abs=0.003
    )


def test_a_sea_bed_of_the_globe_is_narrowed_to_the_study(tmp_path):
    longitudes = np.arange(-179.75, 180, 0.5)
    bed = np.tile(-500 + 10 * np.clip(east_of(180, longitudes), -20, 20), (360, 1))
    name = write_raster(
        tmp_path / "sea.tif", bed, crs="EPSG:4326", transform=Affine(0.5, 0, -180, 0, -0.5, 90)
    )
    grid, heights = read_bathymetry(opened(tmp_path, name), town_at(180), None)
    assert heights == pytest.approx(-500 + slope_on(grid, 180) / 10, abs=2.6)
    assert 2000e3 < grid.shape[1] * grid.cell_size < 2800e3


@pytest.mark.slow
def test_features_that_were_cut_at_180_are_whole_and_the_web_map_is_in_one_piece(tmp_path):
    write_town(tmp_path, town_at(180))
    south, north = LATITUDE - 0.003, LATITUDE + 0.003
    halves = [shapely.box(179.997, south, 180, north), shapely.box(-180, south, -179.997, north)]
    wall = [[(179.997, north), (180, north)], [(-180, north), (-179.997, north)]]
    GeoDataFrame(geometry=[shapely.MultiPolygon(halves)], crs=4326).to_file(tmp_path / "area.gpkg")
    walls = GeoDataFrame({"crest": [3.0]}, geometry=[shapely.MultiLineString(wall)], crs=4326)
    walls.to_file(tmp_path / "wall.gpkg")
    inflows = [{"lonlat": [longitude, LATITUDE], "discharge": 1} for longitude in (180.001, -179.999)]
    layers = {"subbasins": "area.gpkg", "reaches": "wall.gpkg"}
    path = write_study(tmp_path, {"stage": 1}, {"duration": "1 min", "inflows": inflows}, layers=layers)
    study = georisk.load_study(path)
    inputs = study._model.inputs
    assert not [text for text in study.warnings if "repaired" in text]
    assert list(inputs.subbasins.geom_type) == ["Polygon"]
    assert shapely.get_num_geometries(inputs.reaches.geometry[0]) == 1
    one, other = (inflow.place for inflow in inputs.scenarios[1].water.inflows)
    assert one.distance(other) < 1e-6
    folder = georisk.run(write_study(tmp_path, {"stage": 1}, layers=layers)).folder
    page = json.loads(re.findall(r"georisk = showStudy\(\w+, (.*)\);", (folder / "map.html").read_text())[0])
    (_, west), (_, east) = page["bounds"]
    assert east - west == pytest.approx(0.006, abs=0.002)
    assert page["mesh"]["box"][0] < (west + east) / 2 * EQUATOR / 360 < page["mesh"]["box"][2]
    for feature in (feature for layer in page["layers"] for feature in layer["features"]):
        assert shapely.geometry.shape(feature["geometry"]).bounds[::2] == pytest.approx(
            (west, east), abs=0.002
        )


def test_a_map_in_degrees_from_0_to_360_floods_the_town(tmp_path):
    grid = town_at(-90)
    write_town(tmp_path, grid)
    layout = {"crs": "EPSG:4326", "transform": Affine(0.01, 0, 269.95, 0, -0.01, LATITUDE + 0.05)}
    (flood,) = floods(
        write_study(tmp_path, {"depth": write_raster(tmp_path / "a.tif", np.full((10, 10), 2), **layout)})
    )
    assert flood.volume == pytest.approx(2e6)


def test_a_coast_and_a_cloud_across_180(tmp_path):
    coast = shapely.MultiLineString([[(179, 1), (180, 2)], [(-180, 2), (-179, 3)]])
    GeoDataFrame(geometry=[coast], crs=4326).to_file(tmp_path / "coast.gpkg")
    assert read_coast(opened(tmp_path, "coast.gpkg")).tolist() == [[179, 1], [180, 2], [181, 3]]
    cloud = laspy.create(point_format=1, file_version="1.2")
    cloud.header.scales = [1e-6, 1e-6, 0.01]
    cloud.header.add_crs(CRS(4326))
    cloud.x, cloud.y, cloud.z = np.tile([[179.995, -179.995], [0.001, 0.002], [0, 0]], 500)
    cloud.write(tmp_path / "cloud.las")
    west, _, east, _ = grid_over([Cloud(opened(tmp_path, "cloud.las"))]).bounds
    assert east - west == pytest.approx(0.01 * EQUATOR / 360, abs=50)


def test_a_feature_on_the_far_side_is_not_stretched_over_the_town(tmp_path):
    """UTM puts the two halves of a polygon on the opposite equator at the two ends of its map."""
    write_town(tmp_path, town_at(-91))
    polygons = [shapely.box(80, -5, 95, 5), shapely.box(-92, -18, -90, -16)]
    GeoDataFrame({"manning": [0.1, 0.03]}, geometry=polygons, crs=4326).to_file(tmp_path / "n.gpkg")
    with pytest.raises(georisk.InputError, match=r"n.gpkg, feature 1: reaches the far side.*Clip"):
        georisk.load_study(write_study(tmp_path, {"stage": 1}, terrain={"manning": "n.gpkg"}))


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_people_on_both_rims_of_a_map_in_mollweides_projection(tmp_path):
    """It keeps areas, so one person to each cell of 1 ha makes 100 in a town of 1 km²."""
    write_town(tmp_path, town_at(180))
    _, y = Transformer.from_crs(4326, "ESRI:54009", always_xy=True).transform(180, LATITUDE)
    layout = {"crs": CRS("ESRI:54009"), "transform": Affine(100, 0, -18_040_000, 0, -100, y + 1000)}
    people = np.ones((20, 360_800), np.float32)
    people[:, 10_000:-10_000] = 0
    people[:, 90_000] = 1  # where UTM gives no place
    name = write_raster(tmp_path / "people.tif", people, **layout)
    study = georisk.load_study(write_study(tmp_path, {"stage": 1}, layers={"population": name}))
    assert study._model.inputs.population.sum() == pytest.approx(100, rel=0.02)
    with pytest.raises(georisk.InputError, match=r"people.tif: covers more of the globe.*Clip"):
        read_bathymetry(opened(tmp_path, name), town_at(180), None)
