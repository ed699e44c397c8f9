"""Slips that would otherwise give a wrong flood in silence."""

import numpy as np
import pytest
import shapely

import georisk
from georisk.flood import simulate_flood
from georisk.terrain import stage_storage
from tests.support.runs import floods
from tests.support.studies import at, centres, write_layer, write_raster, write_study


def levee_study(folder, lines, *scenarios, **fields):
    """A levee 4 m high runs north along x = 40, with flat land to its east."""
    x, _ = centres(240, 120, 2)
    write_raster(folder / "dem.tif", np.clip(5 - np.abs(x - 40) / 3, 0, 4), 2)
    layers = {"subbasins": write_layer(folder / "s.gpkg", [shapely.box(24, 0, 240, 120)], id=["s"])}
    if lines:
        layers["reaches"] = write_layer(folder / "r.gpkg", list(shapely.linestrings(lines)), **fields)
    return write_study(folder, *scenarios or [{"stage": 1}], layers=layers)


ALONG = [[(40, 0), (40, 120)]]
EDGE = {"duration": "1 min", "edges": [{"side": "west", "outside_level": 1}]}


@pytest.mark.parametrize(
    ("lines", "crest", "scenarios", "warning"),
    [
        (ALONG, 13.1, [], 'set unit = "ft"'),
        (ALONG, 3.7, [], "0.30 m below the lidar's"),
        ([[(40, 0), (40, 50)], [(40, 57), (40, 120)]], 4.0, [], "the first by 7 m"),
        ([[(24, 0), (24, 120)]], 4.0, [EDGE], "as if it were not there"),
    ],
)
def test_a_doubtful_levee_is_warned_of(tmp_path, lines, crest, scenarios, warning):
    study = georisk.load_study(levee_study(tmp_path, lines, *scenarios, crest=crest))
    assert warning in " ".join(study.warnings)


def test_a_sound_levee_is_not(tmp_path):
    assert not georisk.load_study(levee_study(tmp_path, ALONG, EDGE, crest=4.0)).warnings


def test_a_breach_at_the_outer_toe_cuts_through_the_bank(tmp_path):
    breach = {"at": list(at(24, 60)), "width": 20, "outside_level": 2}
    (flood,) = floods(levee_study(tmp_path, [], {"duration": "2 h", "breaches": [breach]}))
    assert flood.depth[30, -5] == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("mark", [-999, 9999])
def test_undeclared_nodata(tmp_path, mark):
    write_raster(tmp_path / "dem.tif", np.where(np.eye(20), mark, 0.0), 5)
    study = georisk.load_study(write_study(tmp_path, {"stage": 1}))
    assert f"holds {mark} without calling it nodata" in " ".join(study.warnings)


def test_a_header_gives_its_unit_and_datum(tmp_path):
    write_raster(tmp_path / "dem.tif", np.zeros((20, 20)), 5)
    scenario = {"duration": "1 h", "edges": [{"side": "west", "outside_level": "h.csv"}]}
    study = write_study(tmp_path, scenario, terrain={"dem": {"path": "dem.tif", "datum": "NAVD88"}})
    (tmp_path / "h.csv").write_text("time_h,Elev ft NGVD29\n0,0\n1,1\n")
    with pytest.raises(georisk.InputError, match='above "NGVD29"'):
        georisk.load_study(study)
    (tmp_path / "h.csv").write_text("time_h,LevelFt\n0,0\n1,1\n")
    assert floods(study)[0].depth.max() == pytest.approx(0.3048, abs=0.02)


def test_masked_cells_are_left_out():
    ground = np.ma.masked_equal([[0.0, -9999.0], [0.0, 0.0]], -9999)
    assert stage_storage(ground, dem_cell_size=10)["area_m2"].max() == 300
    flood = simulate_flood(ground, dem_cell_size=10, duration=10, initial_level=1)
    assert np.nansum(flood.depth) == pytest.approx(3)
    with pytest.raises(georisk.InputError, match="duration is '1 h'"):
        simulate_flood(ground, dem_cell_size=10, duration="1 h")
