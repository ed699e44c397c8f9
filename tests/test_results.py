"""The results folder, the command line and the Python API."""

import csv
import hashlib
import json
import re
import subprocess
import sys
import zipfile
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio
import shapely

import georisk
from georisk.publish.wording import file_names
from tests.support.paths import REPOSITORY
from tests.support.studies import CRS, centres, write_layer, write_raster, write_study
from tests.support.towns import BREACH, POOL, ground, write_hostile_town, write_town

pytestmark = pytest.mark.renders

SOLVER_MAPS = ("depth", "water_level", "mortality", "velocity", "depth_velocity", "rise_rate", "arrival_time")


def test_the_folder_holds_what_the_summary_lists(town):
    written = {path.relative_to(town.folder).as_posix() for path in town.folder.rglob("*") if path.is_file()}
    written = {name for name in written if not name.startswith(".cache/")}
    assert written == set(town.summary["files"])
    wanted = {
        "report.html",
        "map.html",
        "study.qgz",
        "layers.gpkg",
        "individual_risk.tif",
        "figures/fn_curve.png",
    }
    assert (
        wanted | {f"scenarios/breach/{name}.{kind}" for name in SOLVER_MAPS for kind in ("tif", "qml")}
        <= written
    )
    assert town.summary == json.loads((town.folder / "summary.json").read_text())
    digests = {entry["path"]: entry["sha256"] for entry in town.summary["inputs"]}
    assert digests["dem.tif"] == hashlib.sha256((town.folder.parent / "dem.tif").read_bytes()).hexdigest()


def test_rasters_are_cloud_optimised_with_unit_and_nodata(town):
    for name, unit in zip(SOLVER_MAPS, ("m", "m", "fraction", "m/s", "m²/s", "m/s", "h"), strict=True):
        with rasterio.open(town.folder / f"scenarios/breach/{name}.tif") as file:
            assert (file.crs, file.dtypes, file.units, file.nodata) == (CRS, ("float32",), (unit,), -9999)
            assert file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
    level = town.raster("water_level", scenario="pool")
    assert level == pytest.approx(np.where(ground() < 0, 0, np.nan), nan_ok=True)
    assert 0.05 < np.nanmax(town.raster("arrival_time", scenario="breach")) < 0.5


@pytest.mark.slow
def test_depth_is_zero_on_dry_land_and_nodata_outside(tmp_path):
    area = write_layer(tmp_path / "area.gpkg", [shapely.box(0, 0, 600, 380)])
    depth = georisk.run(write_town(tmp_path, POOL, layers={"subbasins": area})).raster(
        "depth", scenario="pool"
    )
    assert np.isnan(depth[:2]).all()
    assert depth[2:] == pytest.approx(np.maximum(-ground()[2:], 0))


def test_layers(town):
    bands = town.layer("depth_bands_pool")
    assert dict(zip(bands["band"], bands.area, strict=True)) == {"0.5 to 1 m": 80_000, "2 to 3 m": 80_000}
    assert list(town.layer("reaches")["state"]) == ["breached", "intact"]
    contour = town.layer("individual_risk_contours").set_index("individual_risk").geometry[1e-6]
    assert contour.bounds[0] - 500_000 == pytest.approx(405, abs=0.5)


@pytest.mark.slow
def test_feet_carry_through_but_the_summary_stays_si(tmp_path, town):
    results = georisk.run(write_town(tmp_path, output={"unit": "ft"}))
    assert results.summary["scenarios"] == town.summary["scenarios"]
    assert results.raster("depth", scenario="pool").max() == pytest.approx(2.5 / 0.3048)
    assert results.table("scenarios")["volume_acre_ft"][0] == pytest.approx(260_000 / 1233.48184)
    assert results.layer("reaches")["crest_ft"][0] == pytest.approx(3 / 0.3048)
    assert "discharge_cfs" in results.table("hydrographs")
    report = re.sub(r'src="[^"]*"', "", (results.folder / "report.html").read_text()).partition(
        ">Inputs</h2>"
    )[0]
    assert "8.2 ft" in report
    assert not re.search(r"\d k?m\b|\(k?m.?\)", report)
    assert "6 to 9 ft" in (results.folder / "map.html").read_text()
    assert "6 to 9 ft" in zipfile.ZipFile(results.folder / "study.qgz").read("study.qgs").decode()


@pytest.mark.slow
def test_an_output_cell_size_keeps_the_volume(tmp_path):
    depth = georisk.run(write_town(tmp_path, POOL, output={"cell_size": 40})).raster("depth", scenario="pool")
    assert (depth.shape, depth.sum() * 1600) == ((10, 15), pytest.approx(260_000))


@pytest.mark.slow
def test_a_rerun_replaces_its_own_files_only(tmp_path, cli):
    results = tmp_path / "results"
    code, printed, _ = cli("run", write_town(tmp_path), "--threads", 1)
    assert code == 0
    assert re.search(r"pool +1 in 10 +0.16 +2.50 +600", printed)
    (results / "notes.txt").write_text("mine")
    code, _, errors = cli("run", tmp_path, "--scenario", "pool")
    assert 'leaves out "breach"' in errors
    assert (results / "scenarios/breach/depth.tif").exists()
    assert cli("run", tmp_path, "--scenario", "poll")[0] == 2
    cli("run", write_town(tmp_path, POOL))
    assert not (results / "scenarios/breach").exists()
    assert (results / "notes.txt").read_text() == "mine"


def test_a_failed_run_leaves_no_results(tmp_path, monkeypatch, cli):
    monkeypatch.setattr("georisk.solver.solve.MASS_TOLERANCE", -1)
    code, _, _ = cli("run", write_town(tmp_path, POOL, BREACH))
    assert 'scenario "breach": the flow turned unstable' in code
    assert [path.name for path in (tmp_path / "results").iterdir()] == [".cache"]


def test_check_says_how_inputs_were_read(tmp_path, cli):
    code, printed, _ = cli("check", write_town(tmp_path))
    assert code == 0
    assert "1,600 people read, 1,600 of them in the study area" in printed
    assert not (tmp_path / "results").exists()


def test_a_study_with_a_dem_alone_and_a_dry_scenario(tmp_path):
    write_raster(tmp_path / "dem.tif", np.zeros((1, 5)))
    summary = georisk.run(write_study(tmp_path, {"stage": -1, "probability": 0.1})).summary
    assert summary["risk"]["flood_probability"] == summary["risk"]["max_individual_risk"] == 0
    assert "fatalities" not in summary["scenarios"]["s1"]
    assert "floods nothing" in summary["warnings"][0]


@pytest.mark.slow
def test_names_stay_text_in_files_and_tables(tmp_path):
    study, names = write_hostile_town(tmp_path)
    results = georisk.run(study, tmp_path / "deep" / "results")
    assert [path.name for path in (tmp_path / "deep").iterdir()] == ["results"]
    assert len(list((results.folder / "scenarios").iterdir())) == len(names)
    assert list(results.table("scenarios")["scenario"]) == list(results.summary["scenarios"]) == names
    for path in (results.folder / "tables").iterdir():
        cells = [cell for row in csv.reader(path.read_text("utf-8-sig").splitlines()) for cell in row]
        assert not [cell for cell in cells if cell[:1] in ("=", "@", "+")]
    project = ElementTree.fromstring(zipfile.ZipFile(results.folder / "study.qgz").read("study.qgs"))
    assert set(names) <= {group.get("name") for group in project.iter("layer-tree-group")}
    assert "<script" not in (results.folder / "report.html").read_text() + results._repr_html_()


def test_file_names_are_distinct_on_any_file_system():
    names = ["a/b", "a_b", "A_B", "..", "con", "x" * 300, "Étang 1"]
    assert list(file_names(names).values()) == ["a_b-3", "a_b", "A_B-2", "_", "con_", "x" * 60, "Étang 1"]


@pytest.mark.slow
def test_the_web_map_of_a_large_rough_grid_stays_under_10_mb(tmp_path):
    x, _ = centres(20_000, 18_000, 10)
    write_raster(
        tmp_path / "dem.tif", np.sin(x / 900) / 9 + np.random.default_rng(2).uniform(-2.8, -2.2, x.shape)
    )
    results = georisk.run(write_study(tmp_path, *({"stage": n, "probability": 0.01} for n in (0, 1))))
    assert (results.folder / "map.html").stat().st_size < 10e6


def test_the_demo(demo):
    assert "fictional" in demo.summary["name"]
    assert ["counted twice" in warning for warning in demo.summary["warnings"]] == [True]
    assert max(scenario.get("mass_error", 0) for scenario in demo.summary["scenarios"].values()) < 1e-4
    assert all(scenario["fatalities"] > 0 for scenario in demo.summary["scenarios"].values())


def test_help_loads_no_heavy_library():
    code = "import sys, georisk.cli; print({'numpy', 'pandas', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True, cwd=REPOSITORY).strip() == "set()"


def test_the_docs_list_the_public_api_and_every_study_key():
    from georisk.study import consequences, decisions, hazard, schema, values

    documented = (REPOSITORY / "docs" / "api.md").read_text()
    packages = [module for name, module in sys.modules.items() if re.fullmatch(r"georisk(\.\w+)?", name)]
    public = [name for package in packages for name in getattr(package, "__all__", [])]
    assert [name for name in public if f"`{name}" not in documented] == []
    tables = [
        table
        for table in (vars(schema) | vars(hazard) | vars(consequences) | vars(decisions)).values()
        if isinstance(table, type) and issubclass(table, values.Table)
    ]
    documented = "".join(page.read_text() for page in (REPOSITORY / "docs").glob("*.md"))
    assert [
        key
        for table in tables
        for key in table.model_fields
        if not re.search(rf"[`\[.]{key}[`\] ]", documented)
    ] == []
