"""Stage-storage, sills, basins and subbasins, and `georisk init`."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import georisk
from georisk.terrain import stage_storage
from tests.support.paths import DATA
from tests.support.studies import at, centres, write_layer, write_raster, write_study


def storage(cli, folder, dem, basins, *options):
    code, _, errors = cli(
        "storage", "--dem", dem, "--basins", basins, "--out", folder / "storage.csv", *options
    )
    assert code == 0, errors
    return pd.read_csv(folder / "storage.csv", dtype={"subbasin": str})


def test_a_cone_and_a_paraboloid():
    radius = np.hypot(*(values - 500 for values in centres(1000, 1000, 1)))
    cone, bowl = (
        stage_storage(z - 3, dem_cell_size=1).set_index("stage_m") for z in (radius / 100, radius**2 / 4e4)
    )
    for depth in (0.5, 2, 4.5):
        area = np.pi * (100 * depth) ** 2
        assert cone.loc[depth - 3].tolist() == pytest.approx([area, area * depth / 3], rel=2e-3)
        area = np.pi * 4e4 * depth
        assert bowl.loc[depth - 3].tolist() == pytest.approx([area, area * depth / 2], rel=2e-3)


def test_windows_give_the_cell_by_cell_sum(tmp_path, cli, monkeypatch):
    monkeypatch.setattr("georisk.inputs.dem.WINDOW", (16, 23))
    x, y = centres(900, 700, 10)
    heights = (np.random.default_rng(6).normal(0, 2, x.shape) + (x + y) / 100 - 8).astype(np.float32)
    heights[30:40, 10:25] = np.nan
    shapes = [shapely.Polygon([(13, 22), (600, 101), (310, 688)]), shapely.box(402, 203, 1000, 604)]
    write_raster(tmp_path / "dem.tif", heights)
    write_layer(tmp_path / "basins.gpkg", shapes, id=["a", "b"])
    table = storage(cli, tmp_path, tmp_path / "dem.tif", tmp_path / "basins.gpkg")
    assert list(table) == ["subbasin", "stage_m", "area_m2", "volume_m3"]
    for name, shape in (("a", shapes[0]), ("b", shapes[1] - shapes[0])):
        cells, rows = (
            heights[shapely.contains_xy(shape, x, y)].astype(float),
            table[table["subbasin"] == name],
        )
        depths = rows["stage_m"].to_numpy()[:, None] - cells
        assert rows["volume_m3"].tolist() == pytest.approx(
            100 * np.nansum(depths.clip(0), axis=1), rel=1e-7, abs=1e-4
        )
        assert rows["area_m2"].tolist() == list(100 * (depths > 0).sum(axis=1))


def two_bowls(x, y):
    """A ring levee round two bowls. The ridge between them is at 1 m, with a saddle at 0.4 m."""
    land = (
        -2
        + 3 * np.exp(-(((x - 600) / 130) ** 2))
        - 0.6 * np.exp(-(((x - 600) / 130) ** 2) - ((y - 300) / 60) ** 2)
    )
    to_ring = shapely.distance(shapely.box(100, 100, 1100, 700).exterior, shapely.points(x, y))
    crest = np.where(y > 690, 5.0, 4.0)
    return np.maximum(
        np.where(shapely.contains_xy(shapely.box(100, 100, 1100, 700), x, y), land, 0.5),
        np.minimum(crest, crest + 1 - to_ring / 3),
    )


@pytest.fixture(scope="module")
def polder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("polder")
    write_raster(folder / "dem.tif", two_bowls(*centres(1200, 800, 2)), 2)
    line = shapely.LineString([(103, 415), (103, 103), (1097, 103), (1097, 697), (103, 697), (103, 435)])
    write_layer(folder / "levee.shp", [line], "EPSG:4326", id=["Ring"])
    write_layer(folder / "people.gpkg", [shapely.box(200, 200, 1000, 600)], POP10=[500])
    return folder


def test_the_sill_between_neighbours(tmp_path, cli, polder):
    write_layer(
        tmp_path / "b.gpkg",
        [shapely.box(150, 150, 600, 650), shapely.box(600, 150, 1050, 650)],
        id=["w", "e"],
    )
    storage(cli, tmp_path, polder / "dem.tif", tmp_path / "b.gpkg")
    sills = pd.read_csv(tmp_path / "storage_sills.csv")
    assert sills["length_m"].sum() == pytest.approx(500, abs=1)
    assert sills["sill_m"].tolist() == pytest.approx(
        list(two_bowls(sills["x"] - at(0, 0)[0], sills["y"] - at(0, 0)[1])), abs=0.01
    )


@pytest.mark.slow
def test_init_makes_a_study_that_runs(tmp_path, cli, polder):
    files = (
        "--dem",
        polder / "dem.tif",
        "--levees",
        polder / "levee.shp",
        "--population",
        polder / "people.gpkg",
    )
    folder = tmp_path / 'my "first" study'
    code, _, errors = cli("init", folder, *files)
    assert code == 0
    assert 'reach "Ring": a gap of 20 m between (500103, 5000415) and (500103, 5000435)' in errors
    subbasins, reaches = (
        geopandas.read_file(folder / "system.gpkg", layer=name) for name in ("subbasins", "reaches")
    )
    assert list(subbasins["basin"]) == ["A", "A"]
    assert subbasins.area.tolist() == pytest.approx([497 * 594] * 2, rel=0.02)
    for reach in reaches.itertuples():
        assert (
            subbasins.set_index("id").geometry[reach.subbasin].distance(reach.geometry.centroid) < 1e-3
            or reach.geometry.length < 300
        )
        assert reach.lidar_crest == pytest.approx(
            5 if reach.geometry.centroid.y > at(0, 680)[1] else 4, abs=0.05
        )
    assert len(reaches) == 5
    assert reaches.length.sum() == pytest.approx(2 * (994 + 594) - 20, abs=0.1)

    results = georisk.run(folder)
    assert results.summary["name"] == folder.name
    assert sum(subbasin["population"] for subbasin in results.summary["subbasins"].values()) == pytest.approx(
        500
    )
    assert results.summary["scenarios"]["breach-A"]["max_depth_m"] == pytest.approx(3.9 + 2, abs=0.1)
    assert results.table("sills")["sill_m"].min() == pytest.approx(0.4, abs=0.03)
    before = (folder / "study.toml").read_bytes()
    assert (cli("init", folder, *files)[0], (folder / "study.toml").read_bytes()) == (2, before)


@pytest.mark.renders
@pytest.mark.slow
def test_init_with_a_dem_alone(tmp_path, cli, polder):
    assert cli("init", tmp_path, "--dem", polder / "dem.tif")[0] == 0
    assert georisk.run(tmp_path).summary["scenarios"]["pool"]["flooded_area_km2"] > 0.1


@pytest.mark.slow
def test_a_study_derives_its_subbasins_and_places_gates_and_pumps(tmp_path, polder):
    gate = {"width": 8.0, "sill": 1.0, "group": "G", "open_probability": 0.23}
    layers = {
        "reaches": str(polder / "levee.shp"),
        "gates": write_layer(tmp_path / "g.gpkg", [shapely.Point(800, 100)], **gate),
        "pumps": write_layer(
            tmp_path / "p.gpkg", [shapely.Point(900, 400)], capacity=5.0, reliability=0.9, backflow=1.0
        ),
    }
    terrain = {"dem": str(polder / "dem.tif"), "derive_subbasins": True}
    results = georisk.run(write_study(tmp_path, {"stage": 0}, terrain=terrain, layers=layers))
    subbasins, pump = results.layer("subbasins").set_index("id"), results.layer("pumps").iloc[0]
    assert len(subbasins) == 2
    assert subbasins.geometry[pump["subbasin"]].contains(pump.geometry)
    assert (pump["reliability"], pump["backflow_m3s"]) == (0.9, 1)
    assert results.layer("gates").iloc[0][["reach", "group", "open_probability"]].tolist() == [
        "Ring",
        "G",
        0.23,
    ]
    write_layer(tmp_path / "g.gpkg", [shapely.Point(800, 100)], **gate | {"open_probability": 23})
    with pytest.raises(georisk.InputError, match='open_probability is "23"'):
        georisk.load_study(tmp_path)


def test_a_wide_gap_is_named_and_not_closed(tmp_path, cli, polder):
    lines = [[(103, 400), (103, 103), (1097, 103), (1097, 697)], [(1097, 697), (103, 697), (103, 520)]]
    write_layer(tmp_path / "open.gpkg", list(map(shapely.LineString, lines)), id=["south", "north"])
    _, _, errors = cli(
        "init", tmp_path / "new", "--dem", polder / "dem.tif", "--levees", tmp_path / "open.gpkg"
    )
    assert errors.count('reach "north" and "south": a gap of 120 m') == 1
    assert "close no ring" in errors


@pytest.mark.realdata
def test_the_dutch_polder_stores_the_listed_volumes(tmp_path, cli):
    polder = DATA / "dutch_polder"
    table = storage(
        cli, tmp_path, polder / "dem_2m_mean.tif", polder / "lines.gpkg", "--set", "basins.layer=obstacle"
    )
    volumes = table[table["subbasin"] == "3"].set_index("stage_m")["volume_m3"]
    assert volumes[[-1.0, -0.5, 0.0]].tolist() == pytest.approx([820_075, 3_508_910, 6_578_823], rel=0.02)


@pytest.mark.slow
@pytest.mark.realdata
def test_init_then_run_on_the_dutch_polder(tmp_path, cli):
    polder = DATA / "dutch_polder"
    files = (
        "--dem",
        polder / "dem_2m_mean.tif",
        "--lidar",
        polder / "dem_0.5m_dike_corridor.tif",
        "--levees",
        polder / "lines.gpkg",
    )
    assert cli("init", tmp_path, *files, "--set", "levees.layer=obstacle")[0] == 0
    results = georisk.run(tmp_path, scenarios=["breach-A"])
    flooded = results.table("scenario_subbasins").set_index("subbasin")["flooded_area_km2"]
    assert flooded.filter(like="A").sum() > 3
    assert results.summary["scenarios"]["breach-A"]["mass_error"] < 1e-4
