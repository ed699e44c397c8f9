"""Broken and vast files are refused before they cost anything, and no parser reaches a traceback."""

import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from affine import Affine
from geopandas import GeoDataFrame

import georisk
from georisk.core.diagnostics import Diagnostics
from georisk.formats import files
from georisk.formats.layers import frames
from georisk.formats.tables import columns
from georisk.workflow.reading import read_inputs, read_study_file
from tests.support.model_files import write_adcirc_peaks
from tests.support.studies import CRS, SOUTH, WEST, at, write_layer, write_study
from tests.support.towns import BREACH, POOL, write_town

CAPPED = "import resource; resource.setrlimit(resource.RLIMIT_DATA, (10**9,) * 2); import georisk.__main__"


def truncated(folder):
    study = write_town(folder, POOL)
    (folder / "dem.tif").write_bytes((folder / "dem.tif").read_bytes()[:3000])
    return ["run", study], "dem.tif: cannot be read as a raster"


def empty(folder):
    GeoDataFrame(geometry=[], crs=CRS).to_file(folder / "none.gpkg")
    return ["run", write_town(folder, POOL, layers={"reaches": "none.gpkg"})], "none.gpkg: has no features"


def vast(folder):
    tiles = {"tiled": True, "blockxsize": 8192, "blockysize": 8192, "sparse_ok": True, "bigtiff": "yes"}
    transform = Affine(0.01, 0, WEST, 0, -0.01, SOUTH + 1e4)
    rasterio.open(
        folder / "dem.tif", "w", "GTiff", 10**6, 10**6, 1, CRS, transform, "float32", **tiles
    ).close()
    return ["run", write_study(folder, POOL)], "1,000,000 × 1,000,000 cells would be read, which is 4,000 GB"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")
@pytest.mark.parametrize("write", [truncated, empty, vast])
def test_exit_2_under_a_memory_cap(tmp_path, write):
    arguments, message = write(tmp_path)
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, *arguments], capture_output=True, text=True, timeout=120
    )
    assert (done.returncode, message in done.stderr, "Traceback" in done.stderr) == (2, True, False)


def test_a_vast_raster_is_not_streamed_either(tmp_path, cli):
    vast(tmp_path)
    write_layer(tmp_path / "all.gpkg", [shapely.box(0, 0, 1e4, 1e4)])
    dem = ["--dem", tmp_path / "dem.tif"]
    for command in (
        ["storage", "--basins", tmp_path / "all.gpkg", "--out", tmp_path / "s.csv"],
        ["init", tmp_path / "new"],
    ):
        code, _, errors = cli(*command, *dem)
        assert (code, "The limit is" in errors) == (2, True)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"output": {"cell_size": "1 mm"}}, "240,000,000,000 cells"),
        ({"solver": {"record_interval": "1e-6 s"}}, "3,600,000,000 records"),
        ({"uncertainty": {"samples": 10**9}}, "20000"),
        (
            {
                "hazard": {
                    "hurricanes": {
                        "plan": {
                            "deficit": ["50 mb"] * 99,
                            "speed": [5] * 99,
                            "offset": [0] * 99,
                            "heading": [0],
                        }
                    }
                }
            },
            "970,299 storms",
        ),
    ],
)
def test_limits_on_what_a_study_asks_for(tmp_path, tables, message):
    with pytest.raises(georisk.InputError, match=message):
        georisk.load_study(write_town(tmp_path, **tables))


def test_limits_on_features_rows_and_sheets(tmp_path, monkeypatch):
    (tmp_path / "rows.csv").write_text("storm,level\n" + "1,2\n" * 100)
    pd.DataFrame({"subbasin": ["West"], "stage": [1]}).to_excel(
        tmp_path / "far.xlsx", startrow=999_000, startcol=9000
    )
    with pytest.raises(georisk.InputError, match=r"far.xlsx: has a sheet of 8,99.* over the limit"):
        georisk.load_study(write_town(tmp_path, {"stage": "far.xlsx"}))
    monkeypatch.setattr(frames, "MOST_FEATURES", 1)
    with pytest.raises(georisk.InputError, match=r"reaches.gpkg: has 2 features.* Clip"):
        georisk.load_study(write_town(tmp_path))
    for module, name in (
        (columns, "LARGE"),
        (columns, "MOST_ROWS"),
        (columns, "MOST_BYTES"),
        (files, "MOST_BYTES"),
    ):
        monkeypatch.setattr(module, name, 50)
    file = files.Files([tmp_path]).open(files.FileSpec(path="rows.csv"), "rows")
    with pytest.raises(georisk.InputError, match="has 101 rows"):
        columns.read_columns(file, {"storm": columns.Column(columns.ID)})
    with pytest.raises(georisk.InputError, match="MB of text"):
        file.read_text()


@pytest.fixture(scope="module")
def assorted(tmp_path_factory):
    """A study that reads a file with each of our own parsers."""
    folder = tmp_path_factory.mktemp("assorted")
    write_adcirc_peaks(folder, [0.0, 1, 2, -99999] * 2)
    (x, y), texts = (
        at(100, 100),
        {
            "lake.csv": "Date,Time,Level (ft)\n28AUG2005,2400,1.5\n29AUG2005,0130,2\n",
            "curves.csv": "occupancy,depth_m,structure\nhome,0,0%\nhome,2,1/2\n",
            "fragility.csv": "reach,level_m,probability\nNorth,1,0\nNorth,3,0.5\n",
        },
    )
    texts["homes.csv"] = f"id;x;y;occupancy;value\n1;{x:.0f};{y:.0f};home;1.200,5\n2;;;home;7\n"
    texts["pumps.csv"] = f'id,wkt,capacity (cfs),reliability\nP,"POINT ({x} {y})",10,95%\n'
    for name, text in texts.items():
        (folder / name).write_text(text)
    pd.DataFrame({"subbasin": ["West"], "stage": [1.0]}).to_excel(folder / "stages.xlsx", index=False)
    layers = {"buildings": {"path": "homes.csv", "crs": CRS}, "pumps": {"path": "pumps.csv", "crs": CRS}}
    scenarios = (
        BREACH | {"breaches": [BREACH["breaches"][0] | {"outside_level": "lake.csv"}]},
        {"water_level": "maxele.63", "mesh": "fort.14"},
        {"stage": "stages.xlsx"},
    )
    write_town(
        folder,
        *scenarios,
        layers=layers,
        damage={"curves": "curves.csv"},
        defenses={"fragility": "fragility.csv"},
    )
    read_all(folder)
    return folder


def read_all(folder):
    spec, files = read_study_file(folder / "study.toml", None, None, Diagnostics())
    read_inputs(spec, "study.toml", files)
    files.diagnostics.raise_problems()


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "study.toml",
        "lake.csv",
        "curves.csv",
        "fragility.csv",
        "homes.csv",
        "pumps.csv",
        "fort.14",
        "maxele.63",
        "stages.xlsx",
    ],
)
def test_scrambled_files_never_reach_a_traceback(tmp_path, assorted, name, rounds=12):
    folder, random, refused = shutil.copytree(assorted, tmp_path / "copy"), np.random.default_rng(10), 0
    for _ in range(rounds):
        data = bytearray((assorted / name).read_bytes())
        for place in random.integers(len(data), size=2):
            data[place : place + random.integers(3)] = [random.choice(list(b',;\n\t"09.-e( \\:%/\x00\xe9'))]
        (folder / name).write_bytes(data)
        try:
            read_all(folder)
        except georisk.InputError:
            refused += 1
    assert refused


def test_a_zip_with_no_layer(tmp_path):
    with zipfile.ZipFile(tmp_path / "notes.zip", "w") as archive:
        archive.writestr("notes.pdf", "none")
    with pytest.raises(georisk.InputError, match=r"notes.zip: cannot be read as a layer"):
        georisk.load_study(write_town(tmp_path, layers={"reaches": "notes.zip"}))
