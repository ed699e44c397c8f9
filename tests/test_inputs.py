"""The same town in other coordinate systems, units and layouts gives the same results."""

import numpy as np
import pytest
import rasterio
import shapely
from affine import Affine
from geopandas import GeoDataFrame
from pyproj import Transformer
from rasterio.warp import calculate_default_transform, reproject

import georisk
from tests.support.by_hand import US_FOOT
from tests.support.runs import floods
from tests.support.studies import CRS, SOUTH, WEST, at, centres, write_layer, write_raster, write_study
from tests.support.towns import BREACH, POOL, ground, write_town

UTM_IN_FEET = "+proj=utm +zone=31 +datum=WGS84 +units=us-ft"
POOL_VOLUME = 80_000 * 3.25


def people(study):
    return georisk.load_study(study)._model.inputs.population


@pytest.mark.renders
@pytest.mark.slow
def test_a_dem_in_feet_must_state_its_unit_and_its_results_keep_its_crs(tmp_path):
    breach = BREACH | {
        "breaches": [BREACH["breaches"][0] | {"at": [value / US_FOOT for value in at(0, 200)]}]
    }
    transform = Affine(10 / US_FOOT, 0, WEST / US_FOOT, 0, -10 / US_FOOT, (SOUTH + 400) / US_FOOT)
    write_raster(tmp_path / "feet.tif", ground() / US_FOOT, crs=UTM_IN_FEET, transform=transform)
    with pytest.raises(georisk.InputError, match=r'feet\.tif.*unit = "us-ft"'):
        georisk.load_study(write_town(tmp_path, terrain={"dem": "feet.tif"}))
    results = georisk.run(
        write_town(tmp_path, POOL, breach, terrain={"dem": {"path": "feet.tif", "unit": "us-ft"}})
    )
    volumes = [scenario["volume_m3"] for scenario in results.summary["scenarios"].values()]
    assert volumes == pytest.approx([POOL_VOLUME, 80_000], rel=0.01)
    with rasterio.open(results.folder / "scenarios/pool/depth.tif") as file:
        assert file.crs.linear_units == "US survey foot"
        assert tuple(file.transform) == pytest.approx(tuple(transform))
    assert results.layer("subbasins").total_bounds * US_FOOT == pytest.approx(
        [*at(0, 0), *at(600, 400)], abs=0.01
    )


@pytest.mark.renders
@pytest.mark.slow
@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857"])
def test_a_dem_in_degrees_or_web_mercator_goes_to_utm(tmp_path, crs):
    x, y = centres(1000, 1000, 10)
    bowl = ((x - 500) ** 2 + (y - 500) ** 2) / 4e4 - 3
    transform, width, height = calculate_default_transform(CRS, crs, 100, 100, *at(0, 0), *at(1000, 1000))
    warped = np.full((height, width), np.nan)
    source = {"src_transform": Affine(10, 0, WEST, 0, -10, SOUTH + 1000), "src_crs": CRS}
    reproject(bowl, warped, **source, dst_transform=transform, dst_crs=crs, dst_nodata=np.nan, resampling=1)
    write_raster(tmp_path / "dem.tif", warped, crs=crs, transform=transform)
    place = Transformer.from_crs(CRS, crs, always_xy=True).transform(*at(500, 500))
    spill = {"duration": "1 min", "inflows": [{"at": list(place), "discharge": 1}]}
    summary = georisk.run(write_study(tmp_path, POOL, spill)).summary
    assert summary["crs"] == CRS
    assert summary["scenarios"]["pool"]["volume_m3"] == pytest.approx(np.pi / 2 * 4e4 * 9, rel=0.01)
    assert summary["scenarios"]["s2"]["volume_m3"] == pytest.approx(60)


@pytest.mark.slow
@pytest.mark.parametrize(
    "layout", ["south-up", "tiles", "integers", "band unit", "compound", "hidden nodata"]
)
def test_raster_layouts(tmp_path, layout):
    heights, dem = ground() - centres(600, 400, 10)[1] / 1000, "other.tif"
    path = tmp_path / dem
    if layout == "south-up":
        write_raster(path, heights[::-1], transform=Affine(10, 0, WEST, 0, 10, SOUTH))
    elif layout == "tiles":
        right = write_raster(path, heights[:, 25:], transform=Affine(10, 0, WEST + 250, 0, -10, SOUTH + 400))
        dem = [right, write_raster(tmp_path / "left.tif", heights[:, :30])]
    elif layout == "integers":
        write_raster(path, np.round(heights * 1000), dtype="int16")
        with rasterio.open(path, "r+") as file:
            file.scales = (0.001,)
    elif layout == "band unit":
        write_raster(path, heights / 0.3048, unit="ft")
    elif layout == "compound":
        write_raster(path, heights / US_FOOT, crs=f"{CRS}+6360")
    else:
        heights[0, 0] = np.nan
        write_raster(path, np.nan_to_num(heights, nan=-9999), nodata=None)
    (flood,) = floods(write_town(tmp_path, POOL, terrain={"dem": dem}))
    assert flood.depth == pytest.approx(np.maximum(-heights, 0), abs=1e-5, nan_ok=True)


def test_another_datum_needs_an_offset(tmp_path):
    dem = {"path": "dem.tif", "datum": "NGVD29"}
    with pytest.raises(georisk.InputError, match=r"NGVD29.*NAVD88.*datum_offset"):
        georisk.load_study(write_town(tmp_path, POOL, datum="NAVD88", terrain={"dem": dem}))
    (flood,) = floods(
        write_town(tmp_path, POOL, datum="NAVD88", terrain={"dem": dem | {"datum_offset": "-50 cm"}})
    )
    assert flood.depth.max() == pytest.approx(3.0)


def test_the_data_folder_and_a_breach_by_longitude(tmp_path):
    (tmp_path / "data").mkdir()
    lonlat = list(Transformer.from_crs(CRS, 4326, always_xy=True).transform(*at(0, 120)))
    write_town(
        tmp_path / "data", BREACH | {"breaches": [{"lonlat": lonlat, "width": 20, "outside_level": 0}]}
    )
    (tmp_path / "data" / "study.toml").rename(tmp_path / "study.toml")
    described = georisk.load_study(tmp_path, tmp_path / "data").describe()["read_as"].iloc[-1]
    assert described == 'on reach "Sea wall" at (500000, 5000120); 20 m wide; crest 3.00 m; invert -2.50 m'


@pytest.mark.slow
def test_imported_rasters(tmp_path):
    x, _ = centres(600, 400, 10)
    level = {
        "path": write_raster(tmp_path / "wse.tif", np.where(x < 200, 1 / US_FOOT, np.nan)),
        "unit": "us-ft",
    }
    zeros = write_raster(tmp_path / "zeros.tif", np.where(x < 200, 1.0, 0))
    depth = write_raster(tmp_path / "depth.tif", np.where(centres(600, 400, 20)[0] < 200, 3.5, 0), 20)
    speed = write_raster(tmp_path / "speed.tif", np.where(x < 100, 2.0, 0.1))
    scenarios = {"water_level": level}, {"water_level": zeros}, {"depth": depth, "velocity": speed}
    results = georisk.run(write_town(tmp_path, *scenarios))
    for name in ("s1", "s2", "s3"):
        assert results.raster("depth", scenario=name) == pytest.approx(np.where(x < 200, 3.5, 0), abs=1e-5)
    assert results.raster("mortality", scenario="s3")[0, [5, 15]] == pytest.approx([0.053, 0.0242], abs=1e-4)
    assert "exactly 0" in results.summary["warnings"][0]


def shore(folder, population):
    """A 400 m square whose west quarter is water, and whose north half is the study area."""
    write_raster(folder / "dem.tif", np.where(centres(400, 400, 10)[0] < 100, np.nan, 0))
    area = write_layer(folder / "area.gpkg", [shapely.box(0, 200, 400, 400)])
    return write_study(folder, POOL, layers={"subbasins": area, "population": population})


def test_polygons_spread_over_land_only(tmp_path):
    shapes = [
        shapely.box(0, 0, 200, 400),
        shapely.box(303, 303, 306, 306),
        shapely.box(300, 200, 500, 300),
        shapely.box(60, 300, 80, 320),
    ]
    path = write_layer(tmp_path / "census.geojson", shapes, "EPSG:4326", POP10=[4000, 7, 1000, 11])
    found = people(shore(tmp_path, {"path": path, "fields": {"population": "pop10"}}))
    # Half of the first is outside the study area, and half of the third is beyond the DEM.
    assert found.sum() == pytest.approx(2000 + 7 + 500 + 11, rel=1e-3)
    assert found[:, :10].sum() == 0
    assert found[3, 15] == pytest.approx(10, rel=1e-3)


def test_points_on_water_are_brought_ashore(tmp_path):
    points = list(shapely.points([(205, 305), (205, 305), (85, 255), (205, 50), (900, 300)]))
    found = people(shore(tmp_path, write_layer(tmp_path / "homes.shp", points, population=[2, 3, 4, 50, 60])))
    assert (found[9, 20], found[14, 10], found.sum()) == (5, 4, 9)


@pytest.mark.parametrize("cell", [4, 10, 200])
def test_a_population_raster_keeps_its_total(tmp_path, cell):
    x, y = centres(400, 400, cell)
    counts = np.where((y > 200) & (x + cell / 2 > 100), np.random.default_rng(3).uniform(1, 9, x.shape), 0)
    found = people(shore(tmp_path, write_raster(tmp_path / "people.tif", counts, cell)))
    assert found.sum() == pytest.approx(counts.sum(), rel=1e-6)
    assert found[:, :10].sum() == 0


def test_a_file_of_several_layers_and_a_filter(tmp_path):
    frame = GeoDataFrame(
        {"kind": ["in", "out"], "population": [5, 70]}, geometry=shapely.points([at(205, 305)] * 2), crs=CRS
    )
    for name in ("a", "b"):
        frame.to_file(tmp_path / "both.gpkg", layer=name)
    with pytest.raises(georisk.InputError, match=r'layers "a", "b". Choose one'):
        people(shore(tmp_path, "both.gpkg"))
    assert people(shore(tmp_path, {"path": "both.gpkg", "layer": "b", "where": "kind = 'in'"})).sum() == 5
