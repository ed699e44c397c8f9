"""Land with no levee, and frequency curves against steep fragilities. All is synthetic.

The river's yearly maximum is Gumbel, with a mode of 2 m and a scale of 0.5 m.
"""

import numpy as np
import pytest
import shapely
from scipy.integrate import quad
from scipy.special import ndtr

import georisk
from georisk.hazard.frequency import VARIATES
from tests.support.runs import assessed
from tests.support.studies import centres, write_layer, write_raster, write_study

VALUE = 1e6
X = centres(200, 100, 10)[0]
WEST, EAST = shapely.box(0, 0, 100, 100), shapely.box(100, 0, 200, 100)


def level(period):
    return float(2 - 0.5 * np.log(-np.log(1 - 1 / period)))


def passing(height):
    return 1 - np.exp(-np.exp(-(height - 2) / 0.5))


def annual_damage(ground, above=-np.inf):
    """Of a house that loses a quarter of its value a metre, in the floods that pass a level."""
    return VALUE / 4 * quad(lambda height: passing(max(height, above)), ground, ground + 4, limit=200)[0]


def river(**keys):
    levels = [[10, level(10)], [1000, level(1000)]]
    return {"name": "River", "return_levels": levels, "duration": "2 d"} | keys


def write_valley(folder, grounds=(3.0, 3.5), cause=None, crest=None, hazard=None, **tables):
    """Two flat subbasins with a house and 100 people each. With a crest, a levee stands between them."""
    write_raster(folder / "dem.tif", np.where(X < 100, *grounds))
    (folder / "curves.csv").write_text("occupancy,depth,structure\nhouse,0,0\nhouse,4,1\n")
    houses = [shapely.Point(55, 55), shapely.Point(155, 55)]
    layers = {
        "subbasins": write_layer(folder / "subbasins.gpkg", [WEST, EAST], id=["West", "East"]),
        "buildings": write_layer(folder / "houses.gpkg", houses, occupancy="house", value=VALUE),
        "population": write_layer(folder / "people.gpkg", [WEST, EAST], population=100),
    }
    if crest:
        line = shapely.LineString([(100, 0), (100, 100)])
        layers["reaches"] = write_layer(folder / "reaches.gpkg", [line], id=["Levee"], crest=crest)
        rows = f"Levee,{crest - 0.501},0\nLevee,{crest - 0.5},1\n"
        (folder / "fragility.csv").write_text("reach,level,probability\n" + rows)
        tables["defenses"] = {"fragility": "fragility.csv"}
    hazard = {"water_levels": [cause or river()]} | (hazard or {})
    return write_study(folder, layers=layers, damage={"curves": "curves.csv"}, hazard=hazard, **tables)


def warnings_of(path):
    return " ".join(georisk.load_study(path).warnings)


@pytest.mark.renders
@pytest.mark.slow
def test_a_floodplain_needs_no_reach(tmp_path):
    results = georisk.run(write_valley(tmp_path, uncertainty={"samples": 200}, cause=river(years=50)))
    subbasins = results.table("subbasins")
    assert not results.summary["warnings"]
    assert list(subbasins["flood_probability"]) == pytest.approx([passing(3), passing(3.5)], rel=0.005)
    assert list(subbasins["expected_damage"]) == pytest.approx(
        [annual_damage(3), annual_damage(3.5)], rel=0.002
    )
    assert results.summary["risk"]["flood_probability"] == pytest.approx(passing(3), rel=0.005)
    assert results.raster("depth_100")[0, [0, -1]] == pytest.approx(level(100) - np.array([3, 3.5]), abs=1e-3)
    assert results.raster("individual_risk")[0, 0] == pytest.approx(quad(dying, 3, 15)[0], rel=0.01)
    band = results.table("uncertainty").set_index("quantity").loc["expected_damage"]
    assert band["p05"] < 0.7 * band["best_estimate"] < 0.5 * band["p95"]
    assert "breach" not in (results.folder / "report.html").read_text(encoding="utf-8").lower()


@pytest.mark.parametrize("routing", ["ipet", "timed"])
def test_each_floodplain_has_its_own_height_of_water(tmp_path, routing):
    cause = river(floodplains={"west": 0, "East": "-40 cm"}, events=10)
    hazard = {"routing": routing, "future": {"year": 2070, "base_year": 2020, "subsidence": 0.2}}
    found = assessed(write_valley(tmp_path, cause=cause, hazard=hazard)).total.subbasins
    assert list(found["expected_damage"]) == pytest.approx([annual_damage(2.8), annual_damage(3.7)], rel=0.01)


@pytest.mark.slow
def test_a_flash_flood_rises_rapidly(tmp_path):
    """The Dutch mortality at 2.1 m or more is several times as high in water that rises 0.5 m an hour."""
    deaths = [
        assessed(
            write_valley(tmp_path, cause=river(duration=duration), life={"mortality": "jonkman"})
        ).total.totals["expected_fatalities"]
        for duration in ("10 d", "3 h")
    ]

    def added(height, ground):
        density = np.exp(-(height - 2) / 0.5) * (1 - passing(height)) / 0.5
        depth = np.log(height - ground)
        return 100 * density * (ndtr((depth - 1.46) / 0.28) - ndtr((depth - 7.6) / 2.75))

    expected = sum(quad(added, ground + 2.1, 15, args=ground)[0] for ground in (3, 3.5))
    assert deaths[1] - deaths[0] == pytest.approx(expected, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("routing", ["ipet", "timed", "2d"])
def test_a_floodplain_and_the_polder_behind_it_share_their_floods(tmp_path, routing):
    cause, hazard = river(floodplains=["West"], events=30), {"routing": routing, "floods": 12}
    if routing == "2d":
        cause["duration"] = "3 h"
    found = assessed(write_valley(tmp_path, (3, 1), cause, 5.0, hazard), publish=False)
    risk, error = found.total, 0.15 if routing == "2d" else 0.01
    assert risk.totals["flood_probability"] == pytest.approx(passing(3), rel=0.03)
    assert found.storms.totals["failure_frequency"] == pytest.approx(passing(4.5), rel=0.005)
    assert risk.subbasins["expected_damage"][0] == pytest.approx(annual_damage(3), rel=error)
    if routing == "ipet":
        polder = annual_damage(1, above=4.5)
        assert risk.subbasins["expected_damage"][1] == pytest.approx(polder, rel=0.01)
        assert risk.loss_curve["damage"].max() == pytest.approx(2 * VALUE)
        ranking = found.storms.tables["reach_ranking"]
        assert ranking["share_of_risk"][0] == pytest.approx(
            1 - risk.subbasins["expected_fatalities"][0] / risk.totals["expected_fatalities"]
        )


@pytest.mark.slow
def test_a_stream_floods_a_polder_from_within_through_its_rating(tmp_path):
    """The rain in mm is the discharge in m³/s, and the rating turns that into the same Gumbel levels."""
    (tmp_path / "runoff.csv").write_text("rain_mm,discharge\n0,0\n1000,1000\n")
    (tmp_path / "rating.csv").write_text("floodplain,discharge,level\nWest,0,0\nWest,1000,50\n")
    rainfall = {"mean": f"{40 + 10 * np.euler_gamma} mm", "deviation": f"{10 * np.pi / np.sqrt(6)} mm"}
    stream = {"name": "Stream", "rainfall": rainfall, "runoff": "runoff.csv", "rating": "rating.csv"}
    stream |= {"duration": "1 d", "floodplains": ["West"]}
    hazard = {"water_levels": [], "rivers": [stream], "routing": "timed"}
    found = assessed(write_valley(tmp_path, (3, 1), crest=20.0, hazard=hazard)).total.subbasins
    assert list(found["expected_damage"]) == pytest.approx([annual_damage(3), 0], rel=0.005)


def test_land_that_no_water_can_reach_draws_a_warning(tmp_path):
    study = write_valley(tmp_path, cause=river(floodplains=["West"]))
    write_layer(tmp_path / "subbasins.gpkg", [WEST, shapely.box(130, 0, 200, 100)], id=["West", "East"])
    assert 'No water from outside reaches the subbasin "East"' in warnings_of(study)


def test_a_floodplain_spills_into_its_neighbour_with_a_warning(tmp_path):
    study = write_valley(tmp_path, (3, 1), river(floodplains=["West"], events=10))
    write_raster(tmp_path / "dem.tif", np.select([X < 100, X < 110], [3, 3.6], 1))
    assert 'passes from its floodplain into the subbasin "East"' in warnings_of(study)
    found = assessed(study).total.subbasins["expected_damage"]
    assert found[1] == pytest.approx(annual_damage(1, above=3.6), rel=0.01)


@pytest.mark.slow
def test_a_floodplain_is_wet_from_just_its_lowest_ground(tmp_path):
    found = assessed(write_valley(tmp_path, (4.259, 5))).total.totals
    assert found["flood_probability"] == pytest.approx(passing(4.259), rel=0.005)


def test_a_floodplain_that_is_always_wet_or_always_dry_draws_a_warning(tmp_path):
    assert "every year" in warnings_of(write_valley(tmp_path, (0, 3)))
    assert "Check the unit and the datum" in warnings_of(write_valley(tmp_path, (30, 30)))


def dying(height):
    """How densely the year's maximum lies at a height, times the mortality on ground at 3 m."""
    density = np.exp(-(height - 2) / 0.5) * (1 - passing(height)) / 0.5
    return density * ndtr((np.log(height - 3) - 5.2) / 2)


@pytest.mark.slow
def test_a_floodplain_is_told_the_protection_that_it_needs(tmp_path):
    needed = assessed(write_valley(tmp_path)).total.criteria.set_index("criterion")["protection_needed"]
    assert quad(dying, level(1 / needed["individual_usace"]), 15)[0] == pytest.approx(1e-4, rel=0.01)


def test_levels_that_are_extrapolated_onto_a_floodplain_draw_a_warning(tmp_path):
    cause = river(return_levels=[[100, level(100)], [500, level(500)]])
    assert "extrapolated toward commoner floods" in warnings_of(write_valley(tmp_path, cause=cause))


def test_a_floodplain_that_another_source_passes_over_draws_a_warning(tmp_path):
    hazard = {"water_levels": [river(floodplains=["West"]), river(name="Sea")]}
    assert 'that "Sea" loads too' in warnings_of(write_valley(tmp_path, crest=5.0, hazard=hazard))


def write_ring(folder, *causes, **keys):
    """The levee between the subbasins is now an inner dike, behind a sea dike that fails at 4 m."""
    hazard = {
        "water_levels": [river(name="Sea", reaches=["Sea dike"], events=10, **keys), *causes],
        "routing": "timed",
    }
    study = write_valley(folder, (1, 1), crest=5.1, hazard=hazard)
    lines = [shapely.LineString([(x, 0), (x, 100)]) for x in (0, 100)]
    write_layer(folder / "reaches.gpkg", lines, id=["Sea dike", "Levee"], crest=6.0)
    rows = "Sea dike,3.99,0\nSea dike,4,1\nLevee,4.6,0\nLevee,4.61,1\n"
    (folder / "fragility.csv").write_text("reach,level,probability\n" + rows)
    return study


@pytest.mark.slow
def test_an_inner_dike_fails_as_often_whatever_the_events_and_the_streams_beside_it(tmp_path):
    stream = river(name="Stream", floodplains=["West"], return_levels=[[2, 0], [1000, 1.3]], events=10)
    found = assessed(write_ring(tmp_path, stream))
    assert found.total.subbasins["flood_probability"][1] == pytest.approx(passing(4.605), rel=0.03)
    warnings = " ".join(found.diagnostics.warnings)
    assert "never makes it fail" in warnings
    assert "within one event" not in warnings


def test_an_inner_dike_that_fails_within_one_event_draws_a_warning(tmp_path):
    """So short a flood does not fill the land to the level outside."""
    study = write_ring(tmp_path, duration="2 h")
    assert "within one event" in " ".join(assessed(study).diagnostics.warnings)


@pytest.mark.slow
def test_the_samples_of_a_bounded_curve_reach_a_levee_above_its_end(tmp_path):
    levels = [[period, 4 - 2 * (-np.log(1 - 1 / period)) ** 0.45] for period in (2, 10, 100, 1000)]
    cause = river(floodplains=["West"], return_levels=levels, distribution="gev", years=20)
    study = georisk.load_study(write_valley(tmp_path, (3, 1), cause, 4.55, uncertainty={}))
    curves = study._model.hazard.fits["River"].curve.alternatives
    expected = np.mean([1 - np.exp(-np.exp(-np.interp(4.05, own, VARIATES, right=np.inf))) for own in curves])
    results = georisk.run(study)
    bands = results.table("uncertainty").set_index("quantity").loc["failure_frequency"]
    assert bands["best_estimate"] == 0
    assert bands["mean"] == pytest.approx(expected, rel=0.01)
    stages = results.table("stage_frequency_bands").groupby("subbasin")["stage_m"].max()
    assert stages["East"] > np.quantile(curves[:, np.searchsorted(VARIATES, 9.21)], 0.95)


@pytest.mark.slow
def test_a_protection_level_holds_back_a_floodplain_s_commoner_floods(tmp_path):
    """A second source, which never wets the land, takes no share of the level."""
    measures = [{"name": "levee", "protection_level": "1/80"}]
    hazard = {"water_levels": [river(), river(name="Ditch", return_levels=[[2, 0], [100, 0.1]])]}
    found = georisk.compare(write_valley(tmp_path, hazard=hazard, measures=measures))
    found = found.summary["measures"]["levee"]
    assert found["flood_probability"] == pytest.approx(1 / 80)
    expected = annual_damage(3, level(80)) + annual_damage(3.5, level(80))
    assert found["expected_damage"] == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize(
    ("cause", "hazard", "words"),
    [
        (river(floodplains=["Wset"]), {}, 'Did you mean "West"'),
        (river(reaches=[]), {}, "floods nothing"),
        (river(return_levels=[[10, 2e4], [100, 3e4]]), {}, "Check the units"),
        (river(), {"routing": "2d"}, "A floodplain needs neither"),
    ],
)
def test_a_faulty_floodplain_is_refused(tmp_path, cause, hazard, words):
    with pytest.raises(georisk.InputError, match=words):
        georisk.load_study(write_valley(tmp_path, cause=cause, hazard=hazard))


@pytest.mark.slow
@pytest.mark.parametrize("events", [10, 37, 100])
@pytest.mark.parametrize("width", [0.001, 0.1, 1.0])
def test_a_steep_fragility_fails_as_often_whatever_the_number_of_events(tmp_path, events, width):
    study = write_valley(tmp_path, (3, 1), river(floodplains=["West"], events=events), 5.0)
    (tmp_path / "fragility.csv").write_text(
        f"reach,level,probability\nLevee,3.87,0\nLevee,{3.87 + width},1\n"
    )
    storms = assessed(study).storms
    expected = quad(passing, 3.87, 3.87 + width)[0] / width
    assert storms.totals["failure_frequency"] == pytest.approx(expected, rel=0.006)
    assert storms.breach_probability == pytest.approx(expected, rel=0.006)
    reach = storms.hazard.reaches.iloc[0]
    assert reach["overflow_frequency"] == pytest.approx(passing(5.0), rel=1e-3)
    assert reach["level_100_m"] == pytest.approx(level(100), abs=0.002)


@pytest.mark.slow
def test_a_raised_levee_with_a_steep_fragility_gains_just_its_height(tmp_path):
    measures = [{"name": f"{rise}", "raise_by": rise} for rise in (0.02, 0.05, 0.33)]
    study = write_valley(tmp_path, (3, 1), river(floodplains=["West"]), 5.0, measures=measures)
    found = georisk.compare(study).summary["measures"]
    for measure in measures:
        expected = passing(4.5 + measure["raise_by"])
        assert found[measure["name"]]["failure_frequency"] == pytest.approx(expected, rel=0.006)
