"""Vertical keys, PROJ's accuracy, near-square cells, missing-value codes and awkward paths."""

import sys
import zipfile

import laspy
import numpy as np
import pytest
import rasterio
import shapely
from affine import Affine
from geopandas import GeoDataFrame
from laspy.vlrs.known import GeoKeyDirectoryVlr, GeoKeyEntryStruct
from pyproj import CRS as Crs
from pyproj import Transformer

import georisk
from georisk.core.grid import Grid
from georisk.formats.clouds import Cloud
from georisk.formats.crs.datums import same_datum
from georisk.formats.files import Files
from georisk.formats.models.peaks import read_mesh
from georisk.formats.stored import read_stored_layer
from georisk.inputs.dem import Dem
from georisk.inputs.lidar import read_lidar
from georisk.study.quantities import LENGTH
from georisk.study.values import FileSpec
from tests.support.by_hand import FOOT, US_FOOT
from tests.support.geotiffs import write_keyed_geotiff
from tests.support.model_files import write_adcirc_peaks, write_netcdf
from tests.support.runs import floods
from tests.support.studies import CRS, SOUTH, WEST, write_layer, write_raster, write_study
from tests.support.towns import POOL, write_town

FLAT = np.full((10, 10), -10.0)


def depth_of(folder, dem="dem.tif", **tables):
    (flood,) = floods(write_study(folder, {"stage": 0}, terrain={"dem": dem}, **tables))
    return flood.depth


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "datum", "metres", "options"),
    [
        ({4096: 5703, 4099: 9001}, "NAVD 1988", 1, {}),
        ({4096: 5703, 4099: 9003}, "NAVD88", US_FOOT, {}),
        ({4096: 5703, 4099: 9002}, "NAVD88", FOOT, {"BIGTIFF": "YES", "ENDIANNESS": "BIG"}),
        ({4096: 6360}, "North American Vertical Datum of 1988", US_FOOT, {}),
        ({4096: 5702, 4099: 9001}, "NGVD29", 1, {}),
        ({4096: 5102, 4099: 9002}, "NGVD 29", FOOT, {}),
        ({4096: 32767, 4098: 5102, 4099: 9001}, "NGVD29", 1, {}),
        ({4096: 5709}, "Normaal Amsterdams Peil", 1, {}),
        ({4096: 5030, 4099: 9001}, "WGS 84 ellipsoid", 1, {}),
        ({4099: 9002}, None, FOOT, {}),
    ],
)
def test_the_vertical_keys_of_geotiff_1_0(tmp_path, keys, datum, metres, options):
    write_keyed_geotiff(tmp_path / "dem.tif", keys, **options)
    assert depth_of(tmp_path, datum=datum or "ODN") == pytest.approx(10 * metres, rel=2e-7)
    if datum:
        with pytest.raises(georisk.InputError, match=r'dem.tif: its heights are above .* "ODN"'):
            depth_of(tmp_path, datum="ODN")


@pytest.mark.parametrize("version", ["1.0", "1.1"])
def test_ngvd29_does_not_pass_as_navd88_even_if_the_study_gives_the_crs(tmp_path, version):
    write_raster(tmp_path / "dem.tif", FLAT, crs=f"{CRS}+7968", GEOTIFF_VERSION=version)
    for dem in ("dem.tif", {"path": "dem.tif", "crs": CRS}):
        with pytest.raises(georisk.InputError, match=r'"NGVD29".*"NAVD88"'):
            depth_of(tmp_path, dem, datum="NAVD88")
    assert depth_of(tmp_path, {"path": "dem.tif", "datum_offset": -0.25}, datum="NAVD88") == pytest.approx(
        10.25
    )


def test_the_spellings_of_a_datum():
    for name in ("NAVD_1988", "NAVD88 - Geoid12B (Meters)", "North_American_Vertical_Datum_1988"):
        assert same_datum("NAVD88", name)
    assert same_datum("NAP height", "Normaal_Amsterdams_Peil")
    assert same_datum("Ordnance Datum Newlyn", "ODN")
    assert same_datum("DVR90", "DVR90(2013)")
    assert not same_datum("CGVD28", "CGVD2013(CGG2013)")
    for name in ("NGVD29", "NAVD88 (2004.65)", "MSL"):
        assert not same_datum("NAVD88", name)


def test_a_datum_may_be_named_without_its_geoid(tmp_path):
    write_raster(tmp_path / "dem.tif", FLAT, crs=f"{CRS}+6647")
    assert depth_of(tmp_path, "dem.tif", datum="CGVD2013") == pytest.approx(10)


def test_depths_and_speeds_have_no_datum(tmp_path):
    write_raster(tmp_path / "dem.tif", FLAT)
    maps = {
        "depth": write_raster(tmp_path / "d.tif", -FLAT, crs=f"{CRS}+5702", GEOTIFF_VERSION="1.0"),
        "velocity": write_raster(tmp_path / "v.tif", -FLAT / 5, crs=f"{CRS}+7968", GEOTIFF_VERSION="1.0"),
    }
    (flood,) = floods(write_study(tmp_path, maps, datum="NAVD88"))
    assert (flood.depth.max(), flood.velocity.max()) == pytest.approx((10 * US_FOOT, 2))


def test_a_vertical_crs_of_depths_is_pointed_out(tmp_path):
    write_raster(tmp_path / "dem.tif", FLAT, crs=f"{CRS}+5715")
    assert "vertical CRS of depths" in " ".join(
        georisk.load_study(write_study(tmp_path, {"stage": -9})).warnings
    )


def test_a_vrt_has_the_unit_and_datum_of_its_tiles(tmp_path):
    def write_tiles(*keys):
        sources = ""
        for number, own in enumerate(keys):
            write_keyed_geotiff(
                tmp_path / f"{number}.tif", own, Affine(10, 0, WEST + 100 * number, 0, -10, SOUTH + 100)
            )
            sources += (
                f'<SimpleSource><SourceFilename relativeToVRT="1">{number}.tif</SourceFilename>'
                '<SrcRect xOff="0" yOff="0" xSize="10" ySize="10"/>'
                f'<DstRect xOff="{10 * number}" yOff="0" xSize="10" ySize="10"/></SimpleSource>'
            )
        (tmp_path / "dem.vrt").write_text(
            f'<VRTDataset rasterXSize="20" rasterYSize="10"><SRS>{CRS}</SRS>'
            f"<GeoTransform>{WEST},10,0,{SOUTH + 100},0,-10</GeoTransform>"
            f'<VRTRasterBand dataType="Float32" band="1">{sources}</VRTRasterBand></VRTDataset>'
        )

    write_tiles({4096: 5702}, {4096: 5702})
    assert depth_of(tmp_path, "dem.vrt", datum="NGVD29") == pytest.approx(10 * US_FOOT)
    with pytest.raises(georisk.InputError, match=r'dem.vrt: .*"NGVD29".*"NAVD88"'):
        depth_of(tmp_path, "dem.vrt", datum="NAVD88")
    write_tiles({4096: 6360}, {4096: 5702})
    with pytest.raises(georisk.InputError, match=r'0.tif states "NAVD88", and 1.tif "NGVD29"'):
        depth_of(tmp_path, "dem.vrt")
    with pytest.raises(georisk.InputError, match=r'1.tif: .*"NGVD29".*"NAVD88"'):
        depth_of(tmp_path, ["0.tif", "1.tif"])
    write_tiles({4096: 6360}, {4096: 5703})
    with pytest.raises(georisk.InputError, match=r'"US survey foot", and 1.tif "metre"'):
        depth_of(tmp_path, "dem.vrt")


def read_point(folder, keys, datum=None, **given):
    """A cloud's one point at (1,600,000, 3,000,000, 10), in metres. `keys` may be a CRS, for LAS 1.4."""
    cloud = laspy.create(point_format=1 if isinstance(keys, dict) else 6)
    if isinstance(keys, dict):
        record = GeoKeyDirectoryVlr()
        record.geo_keys = [GeoKeyEntryStruct(key, 0, 1, value) for key, value in ({1024: 1} | keys).items()]
        record.geo_keys_header.number_of_keys = len(record.geo_keys)
        cloud.header.vlrs.append(record)
    else:
        cloud.header.add_crs(Crs(keys))
    cloud.x, cloud.y, cloud.z = [1_600_000], [3_000_000], [10]
    cloud.write(folder / "a.las")
    read = Cloud(Files([folder], datum=datum).open(FileSpec(path="a.las", **given), "lidar"))
    (points,) = read.chunks(Grid(500_000, 3_000_000, 1, (1, 1), Crs(26915)))
    return points.x[0], points.y[0], points.z[0]


@pytest.mark.parametrize(
    ("keys", "datum", "across", "up"),
    [
        ({3072: 26915, 4096: 5703}, "NAVD88", 1, 1),
        ({3072: 26915, 4096: 6360}, "NAVD88", 1, US_FOOT),
        ({3072: 26915, 4096: 5703, 4099: 9002}, "NAVD88", 1, FOOT),
        ({3072: 26915, 4096: 5702, 4099: 9001}, "NGVD29", 1, 1),
        ({3072: 26915, 4096: 5102, 4099: 9003}, "NGVD29", 1, US_FOOT),
        ({3072: 26915, 4096: 32767, 4098: 5103}, "NAVD88", 1, 1),
        ({3072: 26915, 3076: 9003, 4096: 5103, 4099: 9003}, "NAVD88", US_FOOT, US_FOOT),
        ({3072: 26915, 3076: 9002, 4096: 5702}, "NGVD29", FOOT, US_FOOT),
        ("EPSG:26915+5702", "NGVD29", 1, US_FOOT),
    ],
)
def test_the_keys_of_a_cloud(tmp_path, keys, datum, across, up):
    assert read_point(tmp_path, keys, datum) == pytest.approx(
        (1.6e6 * across, 3e6 * across, 10 * up), rel=1e-8
    )
    with pytest.raises(georisk.InputError, match=r'a.las: its heights are above .* "ODN"'):
        read_point(tmp_path, keys, "ODN")


@pytest.mark.parametrize(
    ("keys", "given"),
    [
        ({3072: 26915, 3076: 9003}, {}),
        ({3072: 26915, 3076: 9003, 4096: 5703}, {}),
        ({2048: 4269, 3072: 32767, 3076: 9003}, {"crs": "EPSG:26915"}),
    ],
)
def test_a_cloud_in_feet_must_give_the_unit_of_its_heights(tmp_path, keys, given):
    with pytest.raises(georisk.InputError, match="US survey foot, and it states no unit for its heights"):
        read_point(tmp_path, keys, **given)
    assert read_point(tmp_path, keys, unit="ft", **given)[2] == pytest.approx(3.048)


def study_in(folder, crs, place, cell, other, kind="layer"):
    """A flat DEM in `crs` at a longitude and latitude, with one input in the `other` CRS."""
    x, y = Transformer.from_crs(4326, crs, always_xy=True).transform(*place)
    write_raster(folder / "dem.tif", FLAT / 10, crs=Crs(crs), transform=Affine(cell, 0, x, 0, -cell, y))
    area = GeoDataFrame(geometry=[shapely.box(x, y - 10 * cell, x + 10 * cell, y)], crs=crs).to_crs(other)
    west, south, east, north = area.total_bounds
    if kind == "layer":
        area.to_file(folder / "other.gpkg")
        return georisk.load_study(write_study(folder, {"stage": 0}, layers={"subbasins": "other.gpkg"}))
    if kind == "raster":
        transform = Affine((east - west) / 10, 0, west, 0, (south - north) / 10, north)
        name = write_raster(folder / "other.tif", FLAT * 0, crs=Crs(other), transform=transform)
    else:
        corners_x, corners_y = np.meshgrid([west, east], [south, north])
        name = write_netcdf(
            folder / "other.nc",
            corner_x=(corners_x, {}),
            corner_y=(corners_y, {}),
            zsmax=([[[0.5]]], {}),
            crs=(other, {}),
        )
    return georisk.load_study(write_study(folder, {"water_level": name}))


def said_by_proj(study):
    diagnostics = study._diagnostics
    return tuple(
        [text for text in texts if "PROJ" in text]
        for texts in (diagnostics.warnings, diagnostics.assumptions)
    )


SYDNEY, NEW_ORLEANS = (151.2, -33.9), (-90.1, 30)


@pytest.mark.parametrize("kind", ["layer", "raster", "mesh"])
def test_a_ballpark_is_a_warning_that_says_how_far_off(tmp_path, kind):
    """AGD66 lies about 200 m from Australia's geocentric datums."""
    (warning,), _ = said_by_proj(study_in(tmp_path, 7856, SYDNEY, 30, 20256, kind))
    assert warning.startswith("other.") and 'from "AGD66" to "GDA2020"' in warning and "ballpark" in warning
    assert float(warning.split("lies about ")[1].split()[0]) == pytest.approx(207, abs=8)


def test_a_point_in_degrees_is_told_of_a_ballpark(tmp_path):
    crs = Crs("+proj=tmerc +lon_0=-90 +ellps=intl")
    write_raster(tmp_path / "dem.tif", FLAT, crs=crs, transform=Affine(10, 0, -50, 0, -10, 50))
    scenario = {"duration": "1 min", "inflows": [{"lonlat": [-90, 0], "discharge": 1}]}
    (warning,), _ = said_by_proj(georisk.load_study(write_study(tmp_path, scenario)))
    assert 'scenario "s1"' in warning and "ballpark" in warning


def test_a_ballpark_of_a_cloud_is_found_before_its_points_are_read(tmp_path):
    study_in(tmp_path, 7856, SYDNEY, 30, 7856)
    cloud = laspy.create(point_format=1)
    cloud.header.add_crs(Crs(20256))
    cloud.x, cloud.y, cloud.z = [333_000], [6_247_000], [1]
    cloud.write(tmp_path / "a.las")
    files = Files([tmp_path])
    read_lidar(
        [files.open(FileSpec(path="a.las"), "lidar")], Dem([files.open(FileSpec(path="dem.tif"), "dem")])
    )
    assert "a.las: PROJ has no transformation" in files.diagnostics.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("crs", "place", "cell", "other", "warned", "assumed"),
    [
        (26915, NEW_ORLEANS, 20, 4326, None, None),
        (26915, NEW_ORLEANS, 1, 4269, None, None),
        (26915, NEW_ORLEANS, 1, 4326, None, "states as 4 m"),  # EPSG:1188
        (32615, NEW_ORLEANS, 30, 4267, None, None),
        (32636, (32.5, 0.3), 2, 4210, "worse than a cell of 2 m", None),  # Arc 1960, at Kampala
        (26915, NEW_ORLEANS, 5, "+proj=tmerc +lon_0=-90 +ellps=GRS80", None, "ballpark"),
        (4547, (114, 22.6), 2, 4326, None, "ballpark"),  # CGCS2000, which is geocentric
        (4547, (114, 22.6), 2, "+proj=utm +zone=50 +ellps=krass", "may lie hundreds of metres", None),
        (26915, NEW_ORLEANS, 5, "+proj=utm +zone=15 +ellps=intl", "may lie hundreds of metres", None),
    ],
)
def test_accuracy_is_told_only_where_it_matters(tmp_path, crs, place, cell, other, warned, assumed):
    said = said_by_proj(study_in(tmp_path, crs, place, cell, other))
    for texts, words in zip(said, (warned, assumed), strict=True):
        assert [words in text for text in texts] == [True] if words else texts == []


@pytest.mark.slow
@pytest.mark.parametrize(("width", "height"), [(10, 10.01), (10.004, 9.996), (2.0003, 2.0011), (10, -10.005)])
def test_near_square_cells_keep_their_heights_and_so_do_maps_on_them(tmp_path, width, height):
    random = np.random.default_rng(1)
    heights = random.uniform(-3, 0, (300, 200)).astype(np.float32)
    levels = random.uniform(0.5, 1, heights.shape).astype(np.float32)
    people = random.integers(0, 9, heights.shape)
    transform = Affine(width, 0, WEST + 0.37, 0, -height, SOUTH + 0.21)
    for name, values in (("dem", heights), ("level", levels), ("people", people)):
        write_raster(tmp_path / f"{name}.tif", values[:: int(np.sign(height))], transform=transform)
    path = write_study(tmp_path, {"water_level": "level.tif"}, layers={"population": "people.tif"})
    inputs = georisk.load_study(path)._model.inputs
    np.testing.assert_array_equal(inputs.terrain.dem, heights)
    np.testing.assert_array_equal(inputs.scenarios[0].water.depth(), levels - heights)
    assert inputs.population == pytest.approx(people)


@pytest.mark.parametrize("tiles", [1, 4])
def test_the_far_edge_of_a_long_near_square_dem_stays_in_place(tmp_path, tiles):
    """Each cell holds its row's number. Taken as squares, the last of 8,000 would lie 7 cells off."""
    names = []
    for rows in np.split(np.arange(8000), tiles):
        transform = Affine(1, 0, WEST, 0, -1.0009, SOUTH - 1.0009 * rows[0])
        names.append(
            write_raster(tmp_path / f"{rows[0]}.tif", np.tile(rows / 128, (3, 1)).T, transform=transform)
        )
    files = Files([tmp_path])
    dem = Dem([files.open(FileSpec(path=name), "dem") for name in names])
    rows = dem.read(dem.grid)[:, 1] * 128
    assert set(rows) == set(range(8000))
    _, y = dem.grid.centres(np.arange(len(rows)), 1)
    assert y == pytest.approx(SOUTH - 1.0009 * (rows + 0.5), abs=0.501)


@pytest.mark.parametrize(("rotation", "is_kept"), [(1e-12, True), (1e-7, True), (0.1, False)])
def test_a_rotation_that_is_only_rounding_is_none(tmp_path, rotation, is_kept):
    heights = np.random.default_rng(0).uniform(0, 3, (60, 60)).astype(np.float32)
    write_raster(
        tmp_path / "dem.tif", heights, transform=Affine(10, rotation, WEST, rotation, -10.003, SOUTH)
    )
    ground = georisk.load_study(write_study(tmp_path, {"stage": 1}))._model.inputs.terrain.dem
    assert np.isin(ground[np.isfinite(ground)], heights).all() == is_kept


@pytest.mark.parametrize("code", [-99.9, -999.99, 999, 999999])
def test_a_raster_and_a_mesh_share_the_rule_for_missing_values(tmp_path, code):
    write_raster(tmp_path / "holed.tif", np.where(np.arange(10) == 0, code, FLAT))
    assert np.isnan(depth_of(tmp_path, "holed.tif")).sum() == 10
    write_adcirc_peaks(tmp_path, [3.0, 3, 3, code] * 2)
    for flood in floods(
        write_town(tmp_path, {"water_level": "maxele.63", "mesh": "fort.14"}, {"water_level": "maxele.63.nc"})
    ):
        assert flood.depth[0, [0, 30, 41, 59]] == pytest.approx([5.5, 3.75, 0, 0])


def test_a_level_that_no_water_has_is_dry_whatever_its_code(tmp_path):
    write_adcirc_peaks(tmp_path, [3.0, 3, 3, -88888] * 2)
    for flood in floods(
        write_town(tmp_path, {"water_level": "maxele.63", "mesh": "fort.14"}, {"water_level": "maxele.63.nc"})
    ):
        assert flood.depth[0, [0, 41]] == pytest.approx([5.5, 0])
    files = Files([tmp_path])
    for name in ("maxele.63", "maxele.63.nc"):
        mesh = files.open(FileSpec(path="fort.14"), "mesh")
        peaks = read_mesh(files.open(FileSpec(path=name), "level"), LENGTH, mesh).values
        assert list(np.isnan(peaks)) == [False, False, False, True] * 2


@pytest.mark.renders
@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows forbids some of these names")
@pytest.mark.parametrize("name", ["!Projects", "a;b?c#d", "~ 100% [x] {y} & 'é' \"q\"", "zip:a.zip"])
def test_any_name_will_do_for_a_folder_or_a_file(tmp_path, monkeypatch, name):
    """The path is relative, as one that is typed often is."""
    plain = tmp_path / "plain"
    plain.mkdir()
    write_adcirc_peaks(plain, [3.0] * 8)
    write_town(plain)
    area = shapely.box(0, 0, 200, 400)
    write_layer(plain / "one.shp", [area], population=[70])
    write_layer(plain / "n.geojson", [area], manning=[0.07])
    with zipfile.ZipFile(plain / "area.zip", "w") as archive:
        archive.write(plain / "subbasins.gpkg", f"{name[:9]}/subbasins.gpkg".replace(".zip", ""))
    for path in list(plain.iterdir()):
        path.rename(plain / f"{name}{path.name}")
    write_study(
        plain,
        POOL,
        {"water_level": f"{name}maxele.63.nc"},
        terrain={"dem": f"{name}dem.tif", "manning": f"{name}n.geojson"},
        layers={
            "subbasins": f"{name}area.zip",
            "population": {"path": f"{name}one.shp", "layer": f"{name}one"},
            "reaches": f"{name}reaches.gpkg",
        },
    )
    plain.rename(tmp_path / name)
    monkeypatch.chdir(tmp_path / name)
    assert georisk.load_study("study.toml")._model.inputs.population.sum() == pytest.approx(70)
    monkeypatch.chdir(tmp_path)
    results = georisk.run(f"{name}/study.toml", f"{name}/{name}")
    assert results.summary["scenarios"]["pool"]["volume_m3"] == pytest.approx(200 * 400 * (2.5 + 0.75))
    assert list(read_stored_layer(results.folder / "layers.gpkg", "subbasins")["id"]) == ["West", "East"]
    with rasterio.open(results.folder / "scenarios/s2/depth.tif") as depth:
        assert depth.read(1).max() == 5.5
    assert [path.name for path in tmp_path.iterdir()] == [name]
