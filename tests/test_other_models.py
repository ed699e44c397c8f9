"""HEC-RAS, SFINCS and ADCIRC results as scenarios."""

import h5py
import netCDF4
import numpy as np
import pytest
import rasterio
from affine import Affine
from pyproj import CRS as Crs
from pyproj import Transformer
from towns import ground, write_town

import georisk
from benchmarks.studies import CRS, DATA, at, centres, floods, write_raster, write_study

FORMATS = DATA / "formats"
PEAKS = "Results/Unsteady/Output/Output Blocks/Base Output/Summary Output/2D Flow Areas"
CORNERS = np.array([at(x, y) for y in (0, 400) for x in (0, 200, 400, 600)])
SQUARES = np.array([[0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6]])
X = centres(600, 400, 10)[0]


def write_plan(path):
    """In feet, with an area for each terrace.

    The first has a ghost cell, and the last stays dry at its bed.
    """
    with h5py.File(path, "w") as plan:
        plan.attrs.update({"File Type": b"HEC-RAS Results", "Units System": b"US Customary"})
        plan.attrs["Projection"] = Crs(CRS).to_wkt("WKT1_ESRI")
        for name, square, bed, level in zip("abc", SQUARES, (-9, -3, 7), (0, 2, 7.00003), strict=True):
            area, peaks = (
                plan.create_group(f"Geometry/2D Flow Areas/{name}"),
                plan.create_group(f"{PEAKS}/{name}"),
            )
            area["FacePoints Coordinate"] = CORNERS[square]
            area["Cells FacePoint Indexes"] = [[0, 1, 2, 3, -1], [0, 1, -1, -1, -1]]
            area["Cells Minimum Elevation"], area["Faces Cell Indexes"] = [bed, np.nan], [[0, 1], [1, 0]]
            peaks["Maximum Water Surface"], peaks["Maximum Face Velocity"] = (
                [[level, 0], [9, 9]],
                [[1, -5], [9, 9]],
            )
    return path.name


def write_netcdf(path, **variables):
    with netCDF4.Dataset(path, "w") as file:
        for name, (values, attributes) in variables.items():
            values = np.asarray(values)
            sides = [file.createDimension(f"{name}{n}", size) for n, size in enumerate(values.shape)]
            file.createVariable(name, values.dtype, sides)[...] = values
            file[name].setncatts(attributes)
    return path.name


def test_a_hec_ras_plan(tmp_path):
    plan = write_plan(tmp_path / "town.p01.hdf")
    (flood,) = floods(write_town(tmp_path, {"water_level": plan, "velocity": plan}))
    assert flood.depth == pytest.approx(np.select([X < 200, X < 400], [2.5, 0.75 + 2 * 0.3048]))
    assert flood.velocity == pytest.approx(np.where(X < 400, 5 * 0.3048, 0))
    with pytest.raises(georisk.InputError, match=r"gives no depth. Give it as water_level"):
        georisk.load_study(write_town(tmp_path, {"depth": plan}))


def test_a_sfincs_quadtree(tmp_path):
    name = write_netcdf(
        tmp_path / "sfincs_map.nc",
        mesh2d_node_x=(CORNERS[:, 0], {}),
        mesh2d_node_y=(CORNERS[:, 1], {}),
        mesh2d_face_nodes=(SQUARES + 1, {"start_index": 1}),
        zsmax=([[-2.0, -99999, -99999], [-1.0, -99999, -99999], [-1.5, -99999, 2.5]], {}),
        crs=(32631, {}),
    )
    (flood,) = floods(write_town(tmp_path, {"water_level": name}))
    assert flood.depth == pytest.approx(np.select([X < 200, X < 400], [1.5, 0], 0.5))


def write_adcirc(folder, levels):
    nodes = np.column_stack(Transformer.from_crs(CRS, 4326, always_xy=True).transform(*CORNERS.T))
    triangles = np.concatenate([SQUARES[:, :3], SQUARES[:, [0, 2, 3]]]) + 1
    lines = [f"{n} {x:.10f} {y:.10f} 1.0" for n, (x, y) in enumerate(nodes, 1)]
    lines += [f"{n} 3 {a} {b} {c}" for n, (a, b, c) in enumerate(triangles, 1)]
    (folder / "fort.14").write_text("\n".join(["synthetic", "6 8", *lines, "0 = open boundaries"]))
    records = [["86400 1", *(f"{n} {v}" for n, v in enumerate(own, 1))] for own in (levels, [4000] * 8)]
    (folder / "maxele.63").write_text("\n".join(["synthetic", "2 8 1 1 1", *records[0], *records[1]]))
    write_netcdf(
        folder / "maxele.63.nc",
        x=(nodes[:, 0], {"units": "degrees_east"}),
        y=(nodes[:, 1], {}),
        element=(triangles, {"start_index": 1}),
        zeta_max=(levels, {}),
    )


def test_adcirc_slopes_between_wet_nodes(tmp_path):
    write_adcirc(tmp_path, [0.0, 1, 2, -99999] * 2)
    for flood in floods(
        write_town(tmp_path, {"water_level": "maxele.63", "mesh": "fort.14"}, {"water_level": "maxele.63.nc"})
    ):
        assert flood.depth == pytest.approx(np.where(X < 400, X / 200 - ground(), 0), abs=1e-5)
    with pytest.raises(georisk.InputError, match=r'mesh = "fort.14"'):
        georisk.load_study(write_town(tmp_path, {"water_level": "maxele.63"}))


def flat_study(folder, level, height, crs, bounds, cell):
    west, south, east, north = bounds
    flat = np.full((round((north - south) / cell), round((east - west) / cell)), height)
    write_raster(folder / "dem.tif", flat, crs=crs, transform=Affine(cell, 0, west, 0, -cell, north))
    return write_study(folder, {"water_level": level})


@pytest.mark.realdata
def test_the_public_sfincs_map(tmp_path):
    study = flat_study(
        tmp_path, "sfincs/sfincs_map.nc", -1.0, "EPSG:32633", (316e3, 5039e3, 331e3, 5051e3), 20
    )
    (flood,) = floods(study, FORMATS)
    assert flood.depth.max() == pytest.approx(1 + 7.186, abs=5e-4)
    with netCDF4.Dataset(FORMATS / "sfincs/sfincs_map.nc") as run, rasterio.open(tmp_path / "dem.tif") as dem:
        wet = (run["zsmax"][0] - run["zb"][:] > 0.001).filled(False)
        cells = rasterio.transform.rowcol(dem.transform, run["x"][:][wet], run["y"][:][wet])
        assert flood.depth[cells] == pytest.approx(np.maximum(run["zsmax"][0][wet].data + 1, 0), abs=1e-5)
    assert (flood.depth > 0).sum() * 20**2 == pytest.approx(wet.sum() * 150**2, rel=0.005)


@pytest.mark.realdata
def test_the_public_plan_needs_its_crs(tmp_path):
    path, where = (
        "hecras/Muncie2DOnly_SI.p01.hdf",
        (280.0, "EPSG:26973", (123e3, 548.5e3, 126.5e3, 551.5e3), 5),
    )
    with pytest.raises(georisk.InputError, match="states no coordinate system"):
        floods(flat_study(tmp_path, path, *where), FORMATS)
    (flood,) = floods(flat_study(tmp_path, {"path": path, "crs": "EPSG:26973"}, *where), FORMATS)
    with h5py.File(FORMATS / path) as plan:
        area, level = (
            plan["Geometry/2D Flow Areas/Muncie2D"],
            plan[f"{PEAKS}/Muncie2D/Maximum Water Surface"][0],
        )
        wet = level - area["Cells Minimum Elevation"][:] > 0.01
        assert flood.volume == pytest.approx(
            ((level - 280) * area["Cells Surface Area"][:])[wet].sum(), rel=0.01
        )


@pytest.mark.realdata
def test_the_public_maxele(tmp_path):
    with netCDF4.Dataset(FORMATS / "adcirc/maxele.63.nc") as run:
        level, nodes = run["zeta_max"][:], (run["x"][:].data, run["y"][:].data)
    zone = f"EPSG:{32601 + int((nodes[0].mean() + 180) // 6)}"
    x, y = Transformer.from_crs(4326, zone, always_xy=True).transform(*nodes)
    middle = np.argmin(np.hypot(x - np.median(x), y - np.median(y)))
    box = x[middle] - 1005, y[middle] - 1005, x[middle] + 1005, y[middle] + 1005
    (flood,) = floods(flat_study(tmp_path, "adcirc/maxele.63.nc", -1.0, zone, box, 10), FORMATS)
    assert flood.depth[100, 100] == pytest.approx(level[middle] + 1, abs=1e-4)


@pytest.mark.realdata
@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("sfincs/sfincs_his.nc", "levels at stations"),
        ("sfincs/sfincs.inp", "settings, not its results"),
        ("adcirc/fort.61", "levels at stations"),
        ("adcirc/fort.61.nc", "levels at stations"),
        ("adcirc/fort.63.nc", "states no coordinate system"),
        ("adcirc/stations.csv", "cannot be read as a raster"),
    ],
)
def test_public_files_that_map_no_flood_here(tmp_path, path, cause):
    with pytest.raises(georisk.InputError, match=f"{path}: .*{cause}"):
        georisk.load_study(write_town(tmp_path, {"water_level": path}), FORMATS)


@pytest.mark.realdata
def test_the_public_dem_in_degrees(tmp_path):
    study = georisk.load_study(
        write_study(tmp_path, {"stage": 0}, terrain={"dem": "geographic_dem.tif"}), FORMATS
    )
    with rasterio.open(FORMATS / "geographic_dem.tif") as file:
        assert np.nanmean(study._model.inputs.terrain.dem) == pytest.approx(
            file.read(1, masked=True).mean(), rel=0.01
        )
