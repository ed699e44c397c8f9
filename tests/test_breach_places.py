"""A breach stays where it is put, and a pump draws from its own side. Answers are by hand."""

import numpy as np
import pytest
import shapely

import georisk
from tests.support.by_hand import WEIR
from tests.support.polders import line
from tests.support.runs import floods
from tests.support.studies import SUDDEN, at, centres, write_layer, write_raster, write_study

RING = line((100, 300), (100, 900), (900, 900), (900, 100), (100, 100), (100, 300))
WEST_SIDES = {
    "a ring's seam": [RING],
    "a joint": [line((100, 0), (100, 310)), line((100, 1000), (100, 310))],
    "a short segment": [
        line((100, 0), (100, 290)),
        line((100, 290), (100, 296)),
        line((100, 296), (100, 1000)),
    ],
    "a gap of the pen": [line((100, 0), (100, 299)), line((100, 302), (100, 1000))],
    "a T-junction": [line((100, 0), (100, 1000)), line((100, 280), (1000, 280))],
    "three ends": [line((100, 0), (100, 280)), line((100, 280), (1000, 280)), line((100, 280), (100, 1000))],
}


def breached(folder, lines, *places, width=100):
    write_raster(folder / "dem.tif", np.full((100, 100), -5.0))
    layers = {"reaches": write_layer(folder / "reaches.gpkg", lines, crest=[3.0] * len(lines))}
    water = {"width": width, "invert": 1, "outside_level": 2, "toward": at(500, 500)} | SUDDEN
    breaches = [{"at": at(*place)} | water for place in places]
    return write_study(folder, {"duration": "10 min", "breaches": breaches}, layers=layers)


def moves(study):
    return [text for text in georisk.load_study(study).warnings if "was moved" in text]


@pytest.mark.slow
@pytest.mark.parametrize("drawn", WEST_SIDES)
def test_a_breach_spans_whatever_joins_its_levee(tmp_path, drawn):
    """It runs from 250 m to 350 m, so 30 % of it lies south of the inner dike."""
    study = breached(tmp_path, WEST_SIDES[drawn], (100, 300))
    (flood,) = floods(study)
    assert flood.volume == pytest.approx(WEIR * 100 * 600, rel=0.005)
    (opening,) = georisk.load_study(study)._model.plans["s1"].openings
    assert opening.point.distance(shapely.Point(at(100, 300))) < 0.01
    assert not moves(study)
    if drawn in ("a T-junction", "three ends"):
        south = centres(1000, 1000, 10)[1] < 280
        assert flood.depth[south].sum() / flood.depth.sum() == pytest.approx(0.3, abs=0.03)


@pytest.mark.slow
def test_every_reach_that_a_breach_cuts_is_shown_as_breached(tmp_path):
    lines = [*WEST_SIDES["a short segment"], line((100, 1000), (500, 1000))]
    states = georisk.run(breached(tmp_path, lines, (100, 300))).table("reaches")["state"]
    assert list(states) == ["breached", "breached", "breached", "intact"]


def test_a_move_of_more_than_a_cell_is_reported(tmp_path):
    levee = [line((100, 200), (100, 800))]
    assert not moves(breached(tmp_path, levee, (108, 500)))
    assert "was moved 12 m" in moves(breached(tmp_path, levee, (112, 500)))[0]
    (told,) = moves(breached(tmp_path, levee, (100, 220)))
    assert "was moved 30 m" in told
    assert "past the end" in told


def test_breaches_that_overlap_across_a_seam_are_refused(tmp_path):
    with pytest.raises(georisk.InputError, match="overlap"):
        georisk.load_study(breached(tmp_path, [RING], (100, 270), (100, 330)))


def test_a_breach_wider_than_its_whole_levee_is_refused(tmp_path):
    pieces = [line((100, 200), (100, 240)), line((100, 240), (100, 280))]
    with pytest.raises(georisk.InputError, match="with all that it joins, is 80 m long"):
        georisk.load_study(breached(tmp_path, pieces, (100, 240)))


def pumped(folder, east, subbasin=None, has_reach=True, has_subbasins=True):
    """A polder of 0.2 km² at 0 m lies east of a river at -3 m. Both start at 1 m."""
    x, _ = centres(1000, 400, 10)
    ground = np.where(x < 500, -3.0, 0.0)
    write_raster(folder / "dem.tif", ground if has_reach else np.where(np.abs(x - 495) < 5, 4.0, ground))
    named = {"subbasin": [subbasin]} if subbasin else {}
    pump = shapely.Point(east, 200)
    layers = {"pumps": write_layer(folder / "pumps.gpkg", [pump], id=["P"], capacity=[2.0], **named)}
    layers["gauges"] = write_layer(folder / "gauges.gpkg", [shapely.Point(750, 200)], id=["polder"])
    if has_reach:
        layers["reaches"] = write_layer(folder / "reaches.gpkg", [line((500, 0), (500, 400))], crest=[4.0])
    if has_subbasins:
        halves = [shapely.box(0, 0, 500, 400), shapely.box(500, 0, 1000, 400)]
        layers["subbasins"] = write_layer(folder / "halves.gpkg", halves, id=["river", "polder"])
    study = write_study(folder, {"duration": "1 h", "initial_level": 1, "pumps": True}, layers=layers)
    fall = 1 - floods(study)[0].gauges["level_m"].iloc[-1]
    return fall, " ".join(georisk.load_study(study).warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    "layout",
    [
        {"east": 500, "subbasin": "polder"},
        {"east": 480, "subbasin": "Polder "},
        {"east": 505},
        {"east": 505, "has_subbasins": False},
        {"east": 515, "has_subbasins": False, "has_reach": False},
    ],
    ids=str,
)
def test_a_pump_by_a_levee_lowers_its_own_polder(tmp_path, layout):
    assert pumped(tmp_path, **layout)[0] == pytest.approx(2 * 3600 / 2e5, rel=0.03)


def test_a_pump_far_from_its_subbasin_drains_it_with_a_warning(tmp_path):
    fall, told = pumped(tmp_path, 100, "polder")
    assert fall == pytest.approx(2 * 3600 / 2e5, rel=0.03)
    assert "Check its place and its subbasin" in told


def test_a_pump_on_a_levee_that_names_no_side_is_warned_of(tmp_path):
    assert "stands on a levee" in pumped(tmp_path, 500)[1]


def test_a_pump_on_a_levee_that_only_the_dem_holds_is_warned_of(tmp_path):
    assert "stands on a levee" in pumped(tmp_path, 495, has_reach=False, has_subbasins=False)[1]


def test_a_pump_in_a_canal_that_the_solver_cannot_see_leaves_the_polders_alone(tmp_path):
    x, _ = centres(400, 200, 5)
    write_raster(tmp_path / "dem.tif", np.where(np.abs(x - 217.5) < 7, -2.0, 0.0), 5)
    banks = [line((210, 0), (210, 200)), line((225, 0), (225, 200))]
    layers = {
        "reaches": write_layer(tmp_path / "reaches.gpkg", banks, crest=3.0),
        "pumps": write_layer(tmp_path / "pumps.gpkg", [shapely.Point(217, 100)], id=["P"], capacity=[1.0]),
        "gauges": write_layer(tmp_path / "gauges.gpkg", [shapely.Point(east, 100) for east in (30, 370)]),
    }
    scenario = {"duration": "1 h", "initial_level": 1, "pumps": True}
    (flood,) = floods(write_study(tmp_path, scenario, layers=layers, terrain={"cell_size": 50}))
    assert flood.gauges["level_m"].to_numpy() == pytest.approx(1, abs=0.001)
    assert "pump P stands behind a bank" in " ".join(flood.warnings)


def test_a_wide_gap_that_a_coarse_dem_closes_is_warned_of(tmp_path):
    write_raster(tmp_path / "dem.tif", np.zeros((10, 10)), 50)
    lines = [line((100, 0), (100, 200)), line((100, 240), (100, 500))]
    layers = {"reaches": write_layer(tmp_path / "reaches.gpkg", lines, crest=3.0)}
    (told,) = georisk.load_study(write_study(tmp_path, {"stage": 1}, layers=layers)).warnings
    assert "are closed. The widest is 40 m" in told
