"""HEC-RAS, SFINCS and ADCIRC results as scenarios."""

import re

import h5py
import netCDF4
import numpy as np
import pytest
import rasterio
from affine import Affine
from pyproj import CRS as Crs
from pyproj import Transformer

import georisk
from tests.support.coasts import write_adcirc_runs, write_coast
from tests.support.model_files import CORNERS, SQUARES, write_adcirc_peaks, write_netcdf
from tests.support.paths import DATA
from tests.support.runs import floods, hazard_of
from tests.support.studies import CRS, centres, write_raster, write_study
from tests.support.towns import ground, write_town

FORMATS = DATA / "formats"
PEAKS = "Results/Unsteady/Output/Output Blocks/Base Output/Summary Output/2D Flow Areas"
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


def test_adcirc_slopes_between_wet_nodes(tmp_path):
    write_adcirc_peaks(tmp_path, [0.0, 1, 2, -99999] * 2)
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


@pytest.mark.slow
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


def warnings_of(folder, name):
    return " ".join(georisk.load_study(write_town(folder, {"water_level": name})).warnings)


def write_sfincs(folder, form, beds, depths, name="zsmax", settings=None, **more):
    """A cell on each terrace, in single precision."""
    beds = np.float32(beds)
    cells = {"zb": beds, name: np.float32([beds + np.float64(depths)]), "vmax": np.float32([[1, 2, 3]])}
    if form == "quadtree":
        mesh = {
            "mesh2d_node_x": (CORNERS[:, 0], {}),
            "mesh2d_node_y": (CORNERS[:, 1], {}),
            "mesh2d_face_nodes": (SQUARES + 1, {"start_index": 1}),
        }
    elif form == "regular":
        cells = {key: values[..., None, :] for key, values in cells.items()}
        mesh = {f"corner_{axis}": (CORNERS[:, n].reshape(2, 4), {}) for n, axis in enumerate("xy")}
    else:  # Version 1 has its columns first.
        cells = {key: values[..., None] for key, values in cells.items()}
        mesh = {f"edge_{axis}": (CORNERS[:, n].reshape(2, 4).T, {}) for n, axis in enumerate("xy")}
    variables = {key: (values, {}) for key, values in cells.items()} | mesh | more
    return write_netcdf(folder / "sfincs_map.nc", crs=(32631, {}), inp=(0, settings or {}), **variables)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["zsmax", "zs"])
@pytest.mark.parametrize("form", ["regular", "quadtree", "version 1"])
@pytest.mark.parametrize(
    ("settings", "film"),
    [
        ({}, 0.001001),
        ({"huthresh": 0.001}, 0.001001),
        ({"huthresh": 0.05, "twet_threshold": 0.01}, 0.05),
        ({"huthresh": 0.0, "twet_threshold": 0.01, "subgrid": 1}, 0.009),
    ],
)
def test_the_film_on_a_dry_sfincs_cell_is_no_flood(tmp_path, form, name, settings, film):
    """The model's bed is 4.2 m over the first terrace. On the second, its water is 3 mm over the film."""
    path = write_sfincs(tmp_path, form, [1.7, 0, 2], [film, film + 0.003, 0.5], name, settings)
    (flood,) = floods(write_town(tmp_path, {"water_level": path, "velocity": path}))
    assert flood.depth == pytest.approx(np.select([X < 200, X < 400], [0, 0.753 + film], 0.5), abs=1e-6)
    assert flood.velocity == pytest.approx(np.select([X < 200, X < 400], [0, 2], 3))


def test_rounding_on_a_high_bed_is_no_flood(tmp_path):
    """At 2,500 m, single precision turns 50 mm into 50.05."""
    path = write_sfincs(tmp_path, "regular", [2500, 0, 2], [0.05, 0, 0.5], settings={"huthresh": 0.05})
    (flood,) = floods(write_town(tmp_path, {"water_level": path}))
    assert flood.depth == pytest.approx(np.where(X < 400, 0, 0.5))
    plan = write_plan(tmp_path / "town.p01.hdf")
    with h5py.File(tmp_path / plan, "r+") as file:
        file["Geometry/2D Flow Areas/c/Cells Minimum Elevation"][0] = 9000
        file[f"{PEAKS}/c/Maximum Water Surface"][0, 0] = 9000.002
    assert floods(write_town(tmp_path, {"water_level": plan}))[0].depth[X > 400].max() == 0


@pytest.mark.parametrize(("status", "words"), [(0, None), (1, "status is 1"), (-99999, "did not finish")])
def test_a_sfincs_run_that_says_it_failed(tmp_path, status, words):
    path = write_sfincs(tmp_path, "regular", [0, 0, 2], [1, 1, 1], status=([float(status)], {}))
    told = warnings_of(tmp_path, path)
    assert words in told if words else "sfincs_map.nc" not in told


@pytest.mark.parametrize("solution", ["Finished Successfully", "Went Unstable", "Finished Unsuccessfully"])
def test_a_hec_ras_run_that_says_it_failed(tmp_path, solution):
    plan = write_plan(tmp_path / "town.p01.hdf")
    with h5py.File(tmp_path / plan, "r+") as file:
        file.create_group("Results/Unsteady/Summary").attrs["Solution"] = np.bytes_(f"Unsteady {solution}")
    is_warned = f'{plan}: its Solution is "Unsteady {solution}"' in warnings_of(tmp_path, plan)
    assert is_warned == (solution != "Finished Successfully")


def test_a_result_that_is_dry(tmp_path):
    path = write_sfincs(tmp_path, "regular", [0, 0, 2], [0, 0, 0])
    assert "sfincs_map.nc: is dry everywhere." in warnings_of(tmp_path, path)
    write_adcirc_peaks(tmp_path, [3.0, -99999, -99999, -99999] * 2)
    assert "maxele.63.nc: is dry everywhere in the study area" in warnings_of(tmp_path, "maxele.63.nc")
    write_adcirc_peaks(tmp_path, [-4.0] * 8)
    assert "since it lies below the DEM" in warnings_of(tmp_path, "maxele.63.nc")


@pytest.mark.parametrize(("nolifa", "depth"), [(2, 0), (1, 1.04)])
def test_an_adcirc_node_is_dry_up_to_h0_if_the_run_had_drying(tmp_path, nolifa, depth):
    write_adcirc_peaks(tmp_path, [3.04] * 8)
    with netCDF4.Dataset(tmp_path / "maxele.63.nc", "r+") as run:
        run.createVariable("depth", float, "x0")[:] = [5, 5, 5, -3] * 2
        run.setncatts({"h0": 0.05, "nolifa": nolifa})
    (flood,) = floods(write_town(tmp_path, {"water_level": "maxele.63.nc"}))
    assert flood.depth[0, [0, 50]] == pytest.approx([5.54, depth])


@pytest.mark.slow
@pytest.mark.parametrize("labels", [[8, 3, 1, 2, 7, 5, 4, 6], [900, 30, 12, 5, 77, 78, 4, 2_000_000]])
@pytest.mark.parametrize("form", ["full", "shuffled", "sparse"])
def test_adcirc_nodes_go_by_their_labels(tmp_path, labels, form):
    nodes = np.column_stack(Transformer.from_crs(CRS, 4326, always_xy=True).transform(*CORNERS.T))
    triangles = np.array(labels)[np.concatenate([SQUARES[:, :3], SQUARES[:, [0, 2, 3]]])]
    lines = [f"{n} {x:.10f} {y:.10f} 1.0" for n, (x, y) in zip(labels, nodes, strict=True)]
    lines += [f"{10 * n} 3 {a} {b} {c}" for n, (a, b, c) in enumerate(triangles, 1)]
    (tmp_path / "fort.14").write_text("\n".join(["synthetic", "6 8", *lines]))
    record = [f"{n} {level}" for n, level in zip(labels, [0, 1, 2, -99999] * 2, strict=True)]
    if form == "sparse":
        record = ["86400 1 6 -99999", *(line for line in record if "-" not in line)]
    else:
        record = ["86400 1", *(sorted(record) if form == "shuffled" else record)]
    (tmp_path / "maxele.63").write_text("\n".join(["synthetic", "1 8 1 1 1", *record]))
    study = write_town(tmp_path, {"water_level": "maxele.63", "mesh": "fort.14"})
    assert floods(study)[0].depth == pytest.approx(np.where(X < 400, X / 200 - ground(), 0), abs=1e-5)
    (tmp_path / "fort.14").write_text("\n".join(["synthetic", "6 8", *lines[:-1], "6 3 4 5 44"]))
    with pytest.raises(georisk.InputError, match=r"fort.14, element 6: has the node 44"):
        georisk.load_study(study)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("suffix", "is_sparse", "places"),
    [
        (".63", False, {"points": "fort.14"}),
        (".63", True, {"points": "fort.14"}),
        (".63", False, {"stations": {"Wall": 2}}),
        (".63", True, {"stations": {"Wall": 2}}),
        (".63", False, {"stations": {"Wall": 2}, "points": "fort.14"}),
        (".nc", False, {"stations": {"Wall": 2}, "points": "fort.14"}),
        (".61", False, {"points": "stations.csv"}),
        (".61", False, {"stations": {"Wall": 3}}),
    ],
)
def test_the_hazard_finds_adcirc_nodes_by_label_and_stations_by_order(tmp_path, suffix, is_sparse, places):
    """The three points have the labels 70, 500 and 2. The third's peak is 3 cm for each mb."""
    form = "netcdf" if suffix == ".nc" else "sparse" if is_sparse else "text"
    given = write_adcirc_runs(tmp_path, form)
    for path in [tmp_path / "fort.14", *tmp_path.glob("*.61")]:
        if form != "netcdf" or path.suffix == ".14":
            *head, body = path.read_text().split("\n", 2)
            body = re.sub(r"(?m)^[123] ", lambda n: {"1 ": "70 ", "2 ": "500 ", "3 ": "2 "}[n[0]], body)
            path.write_text("\n".join([*head, body]))
        path.rename(str(path).replace(".61", suffix))
    (tmp_path / "runs.csv").write_text((tmp_path / "runs.csv").read_text().replace(".61", suffix))
    study = georisk.load_study(write_coast(tmp_path, 10, 1000, given | places))
    peaks = hazard_of(study).storms.peaks[:, 0]
    assert peaks == pytest.approx(0.03 * np.array([40, 55, 70, 85, 100]), abs=1e-5)


@pytest.mark.parametrize("model", ["ADCIRC", "SFINCS"])
@pytest.mark.parametrize(
    ("town", "zone", "west"), [(-90, 32615, -180), (180, 32660, -180), (0, 32631, 0), (-90, 32616, 0)]
)
def test_a_mesh_of_the_globe_gives_the_town_its_own_water(tmp_path, model, town, zone, west):
    """It is 4 m near the town and 0.5 m elsewhere. Its last elements close the ring."""
    x, y = np.meshgrid(np.arange(west + 0.7, west + 360, 2), np.arange(-70.4, 80, 2))
    levels = np.where((abs((x - town + 180) % 360 - 180) < 9) & (abs(y - 30) < 9), 4.0, 0.5).ravel()
    node = np.arange(x.size).reshape(x.shape)
    beside = np.roll(node, -1, axis=1)
    squares = np.stack([node[:-1], beside[:-1], beside[1:], node[1:]], -1).reshape(-1, 4)
    squares = squares[np.argsort(-levels[squares[:, 0]], kind="stable")]  # so that the far side is drawn last
    if model == "ADCIRC":
        name = write_netcdf(
            tmp_path / "maxele.63.nc",
            x=(x.ravel(), {"units": "degrees_east"}),
            y=(y.ravel(), {}),
            element=(squares[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3) + 1, {}),
            zeta_max=(levels, {}),
        )
    else:
        name = write_netcdf(
            tmp_path / "sfincs_map.nc",
            mesh2d_node_x=(x.ravel(), {}),
            mesh2d_node_y=(y.ravel(), {}),
            mesh2d_face_nodes=(squares, {}),
            zsmax=([levels[squares[:, 0]]], {}),
            crs=(4326, {}),
        )
    east, north = Transformer.from_crs(4326, zone, always_xy=True).transform(town, 30)
    box = east - 300, north - 300, east + 300, north + 300
    (flood,) = floods(flat_study(tmp_path, name, 0.0, f"EPSG:{zone}", box, 20))
    assert flood.depth == pytest.approx(np.full((30, 30), 4))
