"""The results in real QGIS."""

import json
import os
import shutil
import subprocess

import numpy as np
import pytest

import georisk
from georisk.publish.qgis_styles import raster_qml
from georisk.publish.themes import theme_for
from georisk.publish.wording import Units
from tests.support.paths import REPOSITORY
from tests.support.studies import CRS, at, write_raster
from tests.support.towns import write_hostile_town

pytestmark = pytest.mark.slow

PROBE = REPOSITORY / "tests" / "support" / "qgis_probe.py"
PYTHON = os.environ.get("GEORISK_QGIS_PYTHON", "/usr/bin/python3")
# The town's terraces in the pool: 2.5 m deep, 0.75 m deep and dry. The colours are ColorBrewer's Blues.
TERRACES = [*at(60, 100), *at(260, 100), *at(500, 100)]
BLUES = [(49, 130, 189), (158, 202, 225)]


@pytest.fixture(scope="module")
def qgis(absent, tmp_path_factory):
    if (
        not shutil.which(PYTHON)
        or subprocess.run([PYTHON, "-c", "import qgis.core"], capture_output=True).returncode
    ):
        absent("QGIS is absent: install python3-qgis and qgis-providers, or set GEORISK_QGIS_PYTHON")

    def probe(path, points=(), group=""):
        picture = tmp_path_factory.mktemp("qgis") / "map.png"
        command = [PYTHON, PROBE, path, picture, group, *map(str, points)]
        done = subprocess.run(
            command, env=os.environ | {"QT_QPA_PLATFORM": "offscreen"}, capture_output=True, text=True
        )
        assert done.stdout, done.stderr
        return json.loads(done.stdout)

    return probe


@pytest.fixture(scope="module")
def moved(town, tmp_path_factory):
    """Made in one folder and then moved, so that no path to the first can work."""
    first = tmp_path_factory.mktemp("made") / "results"
    georisk.run(town.folder.parent, first)
    return first.rename(tmp_path_factory.mktemp("moved") / "les résultats")


def assert_blues(colours):
    for found, wanted in zip(colours, BLUES, strict=False):
        assert found[:3] == pytest.approx(wanted, abs=2)
    assert colours[2][3] == 0


def test_the_project_opens_after_a_move(qgis, moved):
    found = qgis(moved / "study.qgz", TERRACES, "pool")
    assert len(found["valid"]) > 15
    assert all(found["valid"])
    assert (found["crs"], found["labelled"]) == (CRS, ["Subbasin"])
    assert found["groups"] == ["Crests", "Levee system", "Risk to life", "Scenarios", "Terrain"]
    assert found["extent"] == pytest.approx([*at(0, 0), *at(600, 400)], abs=50)
    assert_blues(found["colours"])


def test_a_lone_geotiff_is_styled(qgis, moved):
    assert_blues(qgis(moved / "scenarios/pool/depth.tif", TERRACES)["colours"])


def test_the_geopackage_carries_its_styles(qgis, moved):
    found = qgis(f"{moved}/layers.gpkg|layername=depth_bands_pool", [*TERRACES[:4], *at(410, 100)])
    assert_blues(found["colours"])
    assert qgis(f"{moved}/layers.gpkg|layername=subbasins")["labelled"]


def test_risk_changes_colour_at_the_criteria(qgis, tmp_path):
    risks = np.array([[0, 5e-8, 0.98e-6, 1.02e-6, 0.98e-5, 1.02e-5, 0.98e-4, 1.02e-4]])
    theme = theme_for("individual_risk", risks, Units(False))
    write_raster(tmp_path / "risk.tif", risks)
    (tmp_path / "risk.qml").write_text(raster_qml(theme), encoding="utf-8")
    colours = qgis(tmp_path / "risk.tif", [value for x in range(5, 80, 10) for value in at(x, 5)])["colours"]
    assert colours[0][3] == 0
    for found, number in zip(colours[1:], [0, 0, 1, 1, 2, 2, 3], strict=True):
        assert found[:3] == pytest.approx(list(bytes.fromhex(theme.colours[number][1:])), abs=2)


def test_names_stay_text(qgis, tmp_path):
    study, names = write_hostile_town(tmp_path)
    found = qgis(georisk.run(study).folder / "study.qgz", TERRACES, names[2])
    assert (found["title"], all(found["valid"])) == (names[0], True)
    assert_blues(found["colours"])


def test_every_layer_of_the_demo_is_valid(qgis, demo):
    assert set(qgis(demo.folder / "study.qgz")["valid"]) == {True}
