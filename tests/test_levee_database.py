"""Layers of the National Levee Database, and surveyed heights with gaps in them."""

import geopandas
import numpy as np
import pytest
from affine import Affine

import georisk
from tests.support.by_hand import FOOT
from tests.support.paths import DATA
from tests.support.polders import line
from tests.support.studies import SOUTH, WEST, centres, write_layer, write_raster, write_study

IDS = {"segmentId": "3904540001", "systemId": "3905540001"}


def crests(folder, reaches, **layers):
    study = georisk.load_study(write_study(folder, {"stage": 1}, layers={"reaches": reaches, **layers}))
    return study._model.defenses.walls, " ".join(study.warnings)


@pytest.mark.filterwarnings("ignore:Column names longer", "ignore:Normalized/laundered")
@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson"])
@pytest.mark.parametrize("fields", [{"leveeLengthInMiles": 0.4}, IDS], ids=["system", "segment"])
def test_its_heights_are_feet_in_any_format(tmp_path, suffix, fields):
    write_raster(tmp_path / "dem.tif", np.zeros((60, 60)))
    levee = line((0, 300, 10), (600, 300, 10))
    (wall,), _ = crests(tmp_path, write_layer(tmp_path / f"levees.{suffix}", [levee], **fields))
    assert wall.crests == pytest.approx(10 * FOOT)


@pytest.mark.filterwarnings("ignore:Column names longer", "ignore:Normalized/laundered")
@pytest.mark.parametrize("suffix", ["gpkg", "shp"])
def test_its_walls_stand_their_height_on_the_ground(tmp_path, suffix):
    write_raster(tmp_path / "dem.tif", 2 + centres(600, 600, 10)[0] / 600)
    walls = [line((0, 300), (600, 300)), line((50, 50), (50, 50))]
    layer = write_layer(tmp_path / f"walls.{suffix}", walls, id=["W", "dot"], wallHeight=[5.0, 3.0], **IDS)
    (wall,), told = crests(tmp_path, layer)
    assert wall.crest_at(np.array([150, 450])) == pytest.approx(np.array([2.25, 2.75]) + 5 * FOOT, abs=0.02)
    assert wall.weir_coefficient == pytest.approx(3.0 * FOOT**0.5)
    assert 'have no length, and were left out: reach "dot"' in told


@pytest.mark.parametrize("missing", [0, -99, -9999, 9999, 65535])
def test_a_missing_z_is_no_hole_in_the_levee(tmp_path, missing):
    write_raster(tmp_path / "dem.tif", np.zeros((60, 60)))
    levee = line((0, 300, 4), (200, 300, 4), (300, 300, missing), (400, 300, 5), (600, 300, 5))
    (wall,), told = crests(tmp_path, write_layer(tmp_path / "levee.gpkg", [levee]))
    assert wall.crest_at(np.array([100, 300, 500])) == pytest.approx([4, 4.5, 5], abs=0.01)
    assert "runs straight between the surveyed vertices" in told


@pytest.mark.renders
@pytest.mark.slow
def test_where_z_is_missing_the_lidars_low_spot_is_found(tmp_path, cli):
    x, y = centres(600, 100, 1)
    top = np.where(np.abs(x - 300) < 30, 3.0, 4.0)
    write_raster(tmp_path / "dem.tif", np.clip(top - np.maximum(np.abs(y - 50) - 3, 0) / 3, 0, None), 1)
    levee = line((0, 50, 4), (200, 50, 4), (300, 50, 0), (400, 50, 4), (600, 50, 4))
    layer = write_layer(tmp_path / "levee.gpkg", [levee])
    arguments = "--dem", tmp_path / "dem.tif", "--levees", tmp_path / layer, "--out", tmp_path / "out.gpkg"
    assert cli("crests", *arguments)[0] == 0
    spots = georisk.run(write_study(tmp_path, {"stage": 1}, layers={"reaches": layer})).table("low_spots")
    assert list(spots["crest_min_m"]) == pytest.approx([3], abs=0.02)
    assert list(spots["length_m"]) == pytest.approx([60], abs=10)


def test_a_levee_with_no_survey_may_run_off_the_dem(tmp_path, cli):
    """It leaves by the east edge, and comes back along the north edge, just outside."""
    write_raster(tmp_path / "dem.tif", np.zeros((30, 30)), 20, unit="m")
    levees = [line((0, 300), (2000, 300)), line((2000, 635), (0, 635))]
    layer = write_layer(tmp_path / "levees.gpkg", levees, id=["through", "past"])
    assert cli("init", tmp_path / "new", "--dem", tmp_path / "dem.tif", "--levees", tmp_path / layer)[0] == 0
    assert cli("check", tmp_path / "new")[0] == 0
    walls, told = crests(tmp_path, layer)
    assert [wall.reach for wall in walls] == ["through"]
    assert "the lidar has gaps" not in told


@pytest.mark.slow
@pytest.mark.parametrize("unit", ["m", "ft"])
def test_init_keeps_a_survey_in_z(tmp_path, cli, unit):
    corner = Affine.scale(1 / FOOT if unit == "ft" else 1) * Affine(20, 0, WEST, 0, -20, SOUTH + 600)
    crs = f"+proj=utm +zone=31 +datum=WGS84 +units={unit}"
    write_raster(tmp_path / "dem.tif", np.zeros((30, 30)), unit="m", crs=crs, transform=corner)
    layer = write_layer(tmp_path / "levee.gpkg", [line((0, 300, 10), (600, 300, 11))], **IDS)
    assert cli("init", tmp_path / "new", "--dem", tmp_path / "dem.tif", "--levees", tmp_path / layer)[0] == 0
    (wall,) = georisk.load_study(tmp_path / "new" / "study.toml")._model.defenses.walls
    assert wall.mean_crest == pytest.approx(10.5 * FOOT, abs=0.005)


@pytest.mark.slow
def test_a_survey_that_lacks_its_first_vertex_still_shows_its_low_spot(tmp_path):
    write_raster(tmp_path / "dem.tif", np.zeros((10, 100)))
    heights = {0: 0, 100: 4, 450: 4, 480: 3, 520: 3, 550: 4, 1000: 4}
    layer = write_layer(tmp_path / "levee.gpkg", [line(*((x, 50, z) for x, z in heights.items()))])
    spots = georisk.run(write_study(tmp_path, {"stage": 1}, layers={"reaches": layer})).table("low_spots")
    assert list(spots["crest_min_m"]) == pytest.approx([3])


def test_init_cuts_no_hole_where_it_parts_a_levee_in_a_gap_of_its_survey(tmp_path, cli):
    write_raster(tmp_path / "dem.tif", np.zeros((10, 150)), 20, unit="m")
    heights = {0: 4, 500: 4, 1000: 0, 1500: 0, 2000: 0, 2500: 7, 3000: 7}
    layer = write_layer(tmp_path / "levee.gpkg", [line(*((x, 100, z) for x, z in heights.items()))])
    assert cli("init", tmp_path / "new", "--dem", tmp_path / "dem.tif", "--levees", tmp_path / layer)[0] == 0
    walls = georisk.load_study(tmp_path / "new" / "study.toml")._model.defenses.walls
    assert len(walls) > 1
    for wall in walls:
        middle = wall.line.centroid.x - WEST
        assert wall.crest_at(wall.line.length / 2) == pytest.approx(
            np.interp(middle, [500, 2500], [4, 7]), abs=0.05
        )


def test_a_survey_that_lacks_its_last_vertex_holds_its_last_height(tmp_path):
    write_raster(tmp_path / "dem.tif", np.zeros((60, 60)))
    levee = line((0, 300, 4), (500, 300, 5), (600, 300, 0))
    (wall,), _ = crests(tmp_path, write_layer(tmp_path / "levee.gpkg", [levee]))
    assert wall.crest_at(590) == pytest.approx(5)


@pytest.fixture
def anderson(tmp_path):
    """A synthetic flat DEM at 257 m round the levee of Anderson, Indiana."""
    corner = Affine(20, 0, 612_400, 0, -20, 4_441_600)
    write_raster(tmp_path / "dem.tif", np.full((90, 90), 257.0), unit="m", crs="EPSG:26916", transform=corner)
    return tmp_path


@pytest.mark.slow
@pytest.mark.realdata
@pytest.mark.parametrize("name", ["System", "Floodwall", "ClosureStructure"])
def test_a_states_whole_layer_starts_a_study_that_runs(anderson, cli, name):
    levees, study = DATA / "levee_database" / f"{name}.geojson", anderson / "new"
    assert cli("init", study, "--dem", anderson / "dem.tif", "--levees", levees)[0] == 0
    assert cli("check", study)[0] == 0
    reaches = georisk.run(study / "study.toml").table("reaches")
    assert set(reaches["type"]) == {"levee" if name == "System" else "wall"}
    assert reaches["crest_m"].between(255, 262).all()
    if name == "System":  # The median of the file's Z there is 848.9 ft.
        assert reaches["crest_m"].median() == pytest.approx(848.9 * FOOT, abs=0.5)


@pytest.mark.slow
@pytest.mark.realdata
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("key", "name", "feature", "field", "expected"),
    [
        ("gates", "ClosureStructure", "3910420001", "width", 37.2 * FOOT),
        ("pumps", "PumpStation", "3914020001", "capacity", 387_000 * 3.785412e-3 / 60),
    ],
)
def test_its_closures_and_pump_stations_serve_as_they_are(tmp_path, key, name, feature, field, expected):
    """A synthetic flat DEM lies round one of each, by Vincennes."""
    path = DATA / "levee_database" / f"{name}.geojson"
    features = geopandas.read_file(path).to_crs(26916)
    place = features.geometry[features["id"].astype(str) == feature].iloc[0].centroid
    corner = Affine(20, 0, place.x - 500, 0, -20, place.y + 500)
    write_raster(tmp_path / "dem.tif", np.full((50, 50), 120.0), unit="m", crs="EPSG:26916", transform=corner)
    layers = {"reaches": str(path.with_stem("System")), key: str(path)}
    scenario = {"duration": "10 min", "initial_level": 121, "pumps": key == "pumps"}
    study = georisk.load_study(write_study(tmp_path, scenario, layers=layers))
    assert getattr(study._model.inputs, key).set_index("id")[field][feature] == pytest.approx(expected)
    assert georisk.run(study).table("scenarios")["max_depth_m"][0] == pytest.approx(1, abs=0.1)


@pytest.mark.realdata
def test_new_orleans_has_no_false_warning_of_feet(new_orleans):
    assert [text for text in new_orleans.summary["warnings"] if "feet" in text or "was moved" in text] == []
