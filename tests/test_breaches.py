"""Breaches and gates, against the weir formula."""

import numpy as np
import pytest
import shapely
from scipy.integrate import quad

import georisk
from tests.support.runs import floods
from tests.support.studies import SUDDEN, at, centres, write_layer, write_raster, write_study

C = 1.435


def breach_study(folder, duration, *breaches, **tables):
    breaches = [{"at": at(0, 300), "width": 50} | breach for breach in breaches]
    return write_study(folder, {"duration": duration, "breaches": breaches}, **tables)


@pytest.mark.parametrize(("dem_cell", "cell_size"), [(10, 10), (10, 45), (100, 100)])
def test_a_breach_deepens_then_widens_as_a_free_weir_at_any_cell_size(tmp_path, dem_cell, cell_size):
    write_raster(tmp_path / "dem.tif", np.full((600 // dem_cell, 1200 // dem_cell), -3.0), dem_cell)
    breach = {"outside_level": 2, "crest": 2.5, "invert": 1, "start": "30 min", "width": 35}
    (flood,) = floods(breach_study(tmp_path, "7 h", breach, terrain={"cell_size": cell_size}))

    def weir(hours):
        sill, width = np.interp(hours, [0.5, 2.5], [2.5, 1]), np.interp(hours, [2.5, 5.5], [10, 35])
        return C * width * max(2 - sill, 0) ** 1.5

    assert flood.volume == pytest.approx(3600 * quad(weir, 0, 7, points=[0.5, 2.5, 5.5])[0], rel=0.005)
    record = flood.hydrographs
    assert list(record["discharge_m3s"]) == pytest.approx(list(map(weir, record["time_h"])), abs=0.2)
    assert flood.mass_error < 1e-6


@pytest.mark.parametrize("cell_size", [20, 60])
@pytest.mark.parametrize(("start", "outside"), [(None, 2.0), (3.0, 1.0)], ids=["in", "out"])
def test_a_closed_basin_comes_to_the_outside_level(tmp_path, cell_size, start, outside):
    write_raster(tmp_path / "dem.tif", np.zeros((30, 30)), 20)
    scenario = {"duration": "12 h", "breaches": [{"at": at(0, 300), "width": 30, "outside_level": outside}]}
    scenario |= {"initial_level": start} if start else {}
    (flood,) = floods(write_study(tmp_path, scenario, terrain={"cell_size": cell_size}))
    assert flood.volume / 600**2 == pytest.approx(outside, abs=0.01)
    assert flood.depth == pytest.approx(np.full((30, 30), start or outside), abs=0.05)


@pytest.mark.parametrize("cell", [20, 100])
@pytest.mark.parametrize(("inside", "outside"), [(1.8, 2.0), (2.0, 1.8)])
def test_drowned_flow_in_both_directions(tmp_path, cell, inside, outside):
    write_raster(tmp_path / "dem.tif", np.full((4000 // cell, 4000 // cell), -10.0), cell)
    breach = {"at": at(0, 2000), "width": 20, "outside_level": outside, "invert": 0, "crest": 0} | SUDDEN
    (flood,) = floods(
        write_study(tmp_path, {"duration": "5 min", "initial_level": inside, "breaches": [breach]})
    )
    expected = C * 1.5 * 3**0.5 * 20 * 1.8 * 0.2**0.5 * np.sign(outside - inside)
    assert flood.hydrographs["discharge_m3s"].iloc[-1] == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("angle", [0, 20, 45])
def test_a_breach_snaps_to_its_reach_and_floods_one_side(tmp_path, angle):
    x, y = centres(1000, 1000, 10)
    east, north = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    offset = (x - 500) * east + (y - 500) * north
    write_raster(tmp_path / "dem.tif", np.where(offset > 0, -4.0, -3.0))
    line = shapely.LineString([(500 + 900 * north, 500 - 900 * east), (500 - 900 * north, 500 + 900 * east)])
    layers = {"reaches": write_layer(tmp_path / "reaches.gpkg", [line], crest=[3.0])}
    breach = {"at": at(480, 500), "outside_level": 2, "invert": 1, "toward": at(900, 800)} | SUDDEN
    (flood,) = floods(breach_study(tmp_path, "1 h", breach, layers=layers))
    assert flood.volume == pytest.approx(C * 50 * 3600, rel=0.005)
    assert flood.depth[offset < -1e-6].max() == 0


def test_the_lower_side_floods_with_a_warning_and_level_sides_are_refused(tmp_path):
    x, _ = centres(1000, 600, 10)
    layers = {
        "reaches": write_layer(tmp_path / "r.gpkg", [shapely.LineString([(500, 0), (500, 600)])], crest=[3.0])
    }
    study = breach_study(tmp_path, "10 min", {"at": at(500, 300), "outside_level": 2} | SUDDEN, layers=layers)
    write_raster(tmp_path / "dem.tif", np.where(x < 500, -1.0, 0))
    assert "lower one" in georisk.load_study(study).warnings[0]
    depth = floods(study)[0].depth
    assert depth[:, :50].max() > 0 == depth[:, 50:].max()
    write_raster(tmp_path / "dem.tif", 0 * x)
    with pytest.raises(georisk.InputError, match="toward"):
        georisk.load_study(study)


@pytest.mark.slow
@pytest.mark.parametrize("cell_size", [5, 40])
def test_a_breach_cuts_through_the_levee_in_the_dem(tmp_path, cell_size):
    x, _ = centres(400, 600, 5)
    write_raster(tmp_path / "dem.tif", np.maximum(5 - x / 6, 0), 5)
    (flood,) = floods(
        breach_study(tmp_path, "3 h", {"outside_level": 2} | SUDDEN, terrain={"cell_size": cell_size})
    )
    assert flood.volume == pytest.approx(600 * (2 * 370 + 12), rel=0.01)


def test_several_breaches_add(tmp_path):
    write_raster(tmp_path / "dem.tif", np.full((30, 30), -5.0), 20)
    common = {"outside_level": 1, "invert": 0} | SUDDEN
    (flood,) = floods(breach_study(tmp_path, "1 h", common, common | {"at": at(300, 600), "width": "100 ft"}))
    assert flood.volume == pytest.approx(C * (50 + 30.48) * 3600, rel=0.005)
    assert set(flood.hydrographs["place"]) == {"breach 1", "breach 2"}
    with pytest.raises(georisk.InputError, match="overlap"):
        georisk.load_study(breach_study(tmp_path, "1 h", common, common))


def test_overtopping_follows_the_crest_and_leaves_out_the_breach_and_gate(tmp_path):
    write_raster(tmp_path / "dem.tif", np.full((50, 100), -5.0), 20)
    line = shapely.LineString([(0, 0, 2.0), (0, 500, 2.0), (0, 1000, 3.0)])
    layers = {
        "reaches": write_layer(tmp_path / "reaches.gpkg", [line], id=["A"], type=["wall"]),
        "gates": write_layer(
            tmp_path / "gates.gpkg", [shapely.Point(0, 100)], id=[7], width=[10.0], sill=[0.5]
        ),
    }
    scenario = {
        "duration": "1 h",
        "overtopping": [{"reach": "A", "outside_level": 2.5}],
        "breaches": [{"at": at(0, 300), "width": 50, "invert": 1.5, "outside_level": 2.5} | SUDDEN],
        "gates": [{"gate": "7", "outside_level": 2.5}],
    }
    (flood,) = floods(write_study(tmp_path, scenario, layers=layers))
    flows = flood.hydrographs.groupby("place")["discharge_m3s"].last()
    assert flows["reach A"] == pytest.approx(1.656 * 0.5**1.5 * (440 + 250 / 2.5), rel=0.005)
    assert flows["breach 1"] == pytest.approx(C * 50, rel=0.005)
    assert flows["gate 7"] == pytest.approx(C * 10 * 2**1.5, rel=0.005)


def test_half_a_metre_over_a_kilometre_of_levee_for_an_hour(tmp_path):
    write_raster(tmp_path / "dem.tif", np.full((20, 40), -5.0), 50)
    layers = {
        "reaches": write_layer(tmp_path / "r.gpkg", [shapely.LineString([(0, 0), (0, 1000)])], crest=[2.0])
    }
    scenario = {"duration": "1 h", "overtopping": [{"reach": 1, "outside_level": 2.5}]}
    assert floods(write_study(tmp_path, scenario, layers=layers))[0].volume == pytest.approx(
        1.827e6, rel=0.005
    )


@pytest.mark.parametrize("cell_size", [10, 30])
def test_a_breach_with_no_outside_level_joins_the_two_sides(tmp_path, cell_size):
    x, _ = centres(400, 200, 10)
    write_raster(tmp_path / "dem.tif", 0 * x)
    layers = {
        "reaches": write_layer(tmp_path / "r.gpkg", [shapely.LineString([(100, 0), (100, 200)])], crest=[5.0])
    }
    scenario = {
        "duration": "3 h",
        "initial_level": write_raster(tmp_path / "lake.tif", np.where(x < 100, 4.0, np.nan)),
        "breaches": [{"at": at(100, 100), "width": 10, "start": "10 min", "deepening_time": "1 h"}],
    }
    (flood,) = floods(write_study(tmp_path, scenario, layers=layers, terrain={"cell_size": cell_size}))
    assert flood.depth[:, 20:] == pytest.approx(np.ones((20, 20)), abs=0.06)
    assert np.nanmin(flood.arrival_time[:, 10:]) > 600 + 720
