"""One rule for missing-value codes, for the spelling of names, and for a scenario's clock."""

import re

import numpy as np
import pytest
import shapely

import georisk
from georisk.formats.files import Files
from georisk.formats.missing import find_amount_codes, find_codes, find_height_codes, find_stray_zeros
from georisk.formats.tables.series import read_series
from georisk.inputs.curves import read_ratings
from georisk.inputs.damage_curves import read_elevation_loss
from georisk.inputs.tracks import read_tracks
from georisk.publish.wording import file_names
from georisk.study.quantities import LENGTH
from georisk.study.values import FileSpec
from tests.support.by_hand import WEIR
from tests.support.polders import fails_at, flat_polder, line
from tests.support.runs import failures, floods, warnings
from tests.support.studies import SUDDEN, at, centres, write_layer, write_raster, write_study

CODES = [-99, -999, -9999, 9999, -32768, 65535, -9999.99, -99999.9, -9999999, -8888, -54321, -3.4e38]


@pytest.mark.parametrize(
    ("values", "is_length", "codes"),
    [
        ([2, 3, -99, 9999], True, [-99, 9999]),
        ([-95, -99, -103], True, []),  # a sea bed
        ([12_000, 9999, 250_000, 80_000], False, []),  # money
        ([3, 4, 2, 9999], False, [9999]),  # people in a house
        ([940, 999, 1010], True, []),  # a plateau
        ([3, 4, 5, 999], True, [999]),
        ([0, 3, 999, 0], True, [999]),
        ([0.5, 2, 99.99], True, [99.99]),
        ([3, 100, 1000, 10_000, -1000, -10_000], True, []),
        ([0, 50, 9999, 40, 0], False, [9999]),  # discharges
        ([0, 50, 999, 40, 0], False, []),
        ([0, 9999, 0], False, []),
    ],
)
def test_a_code_is_told_from_a_measurement(values, is_length, codes):
    values = np.array(values, float)
    assert list(values[find_codes(values, is_length)]) == codes


@pytest.mark.parametrize(
    ("levels", "is_stray"), [([102, 0, 103], True), ([0, 1, 2, 0], False), ([0, 4, 8, 12, 8, 4], False)]
)
def test_a_zero_is_a_code_only_far_from_all_the_other_values(levels, is_stray):
    assert find_stray_zeros(np.array(levels, float)).any() == is_stray


@pytest.mark.parametrize("code", [*CODES, 0])
def test_a_dem_holds_no_pit_or_peak_where_it_has_a_code(tmp_path, code):
    x, y = centres(400, 400, 10)
    write_raster(tmp_path / "dem.tif", np.where(x < 100, code, 120 + y / 400), nodata=None)
    study = write_study(tmp_path, {"stage": 122})
    assert floods(study)[0].volume == pytest.approx(300 * 400 * 1.5, rel=1e-4)
    assert "It was read as nodata" in " ".join(georisk.load_study(study).warnings)


@pytest.mark.slow
@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.parametrize("code", [*CODES[:-1], 0])
def test_a_crest_that_is_a_code_is_measured_on_the_dem(tmp_path, code, as_text):
    write_raster(tmp_path / "dem.tif", np.full((40, 40), 120.0))
    lines, given = [line((x, 0), (x, 400)) for x in (100, 200, 300)], [123, code, 124]
    layer = write_layer(
        tmp_path / "r.gpkg", lines, id=list("abc"), crest=list(map(str, given)) if as_text else given
    )
    study = georisk.load_study(write_study(tmp_path, {"stage": 121}, layers={"reaches": layer}))
    assert [wall.mean_crest for wall in study._model.defenses.walls] == pytest.approx([123, 120, 124])
    assert f'crest is "{code}" in 1 features, which looks like a code' in " ".join(study.warnings)


def breach_on_a_lake(folder, levels):
    write_raster(folder / "dem.tif", np.full((60, 60), 95.0))
    (folder / "lake.csv").write_text(
        "time_h,level_m\n" + "".join(f"{n / 10},{h}\n" for n, h in enumerate(levels))
    )
    breach = {
        "at": at(0, 300),
        "width": 10,
        "invert": 100,
        "crest": 100,
        "outside_level": "lake.csv",
    } | SUDDEN
    return write_study(folder, {"duration": "12 min", "breaches": [breach]})


@pytest.mark.parametrize("code", CODES)
def test_a_code_in_a_hydrograph_is_refused_by_its_line(tmp_path, code):
    with pytest.raises(georisk.InputError, match=r"lake\.csv.*line 3.*missing value"):
        georisk.load_study(breach_on_a_lake(tmp_path, [101, code, 101]))


def test_a_hydrograph_runs_straight_across_a_lost_reading_of_zero(tmp_path):
    study = breach_on_a_lake(tmp_path, [101, 0, 101])
    assert floods(study)[0].volume == pytest.approx(WEIR * 10 * 720, rel=0.005)
    assert "read as missing" in " ".join(georisk.load_study(study).warnings)


@pytest.mark.parametrize("spelling", ["Clay", " clay", "c lay"])
def test_a_curve_spelt_two_ways_is_one(tmp_path, spelling):
    """At 3 m it gives 0.95. Without its last point it would give 0.01."""
    polders = flat_polder([(0, 0), (3, 3), (30, 3), (33, 0)], 5)
    polders.layers["reaches"][0]["fragility"] = "CLAY"
    polders.curves = {"clay": {"stability": [(1, 0), (2, 0.01)]}, spelling: {"stability": [(3, 0.95)]}}
    assessment = polders.assess(tmp_path)
    assert failures(assessment) == pytest.approx(0.0095)
    assert "uses the curve" not in warnings(assessment)


def test_a_curve_that_no_reach_uses_is_warned_of(tmp_path):
    polders = flat_polder([(0, 0), (3, 3), (6, 0)], 5)
    polders.curves["sand"] = {"stability": [(1, 0), (2, 1)]}
    assert 'uses the curve "sand"' in " ".join(georisk.load_study(polders.write(tmp_path)).warnings)


def test_a_storms_rows_load_their_reach_in_any_spelling(tmp_path):
    polders = flat_polder([], 5, fails_at(2, 0.3))
    polders.storms["storm"].levels = {"a": [(0, 0), (6, 0)], "A ": [(3, 3)]}
    assert failures(polders.assess(tmp_path)) == pytest.approx(0.003)


def test_dated_series_in_a_scenario_share_one_clock(tmp_path):
    """The second begins a day later, in another time zone. The scenario ends half way through it."""
    write_raster(tmp_path / "dem.tif", np.zeros((10, 10)), 100)
    head = "time,discharge_m3s\n"
    (tmp_path / "a.csv").write_text(head + "2020-03-01T00:00Z,0\n2020-03-01T01:00Z,2\n2020-03-01T02:00Z,0\n")
    (tmp_path / "b.csv").write_text(
        head + "2020-03-02T02:00+02:00,0\n2020-03-02T03:00+02:00,10\n2020-03-02T04:00+02:00,0\n"
    )
    inflows = [{"at": at(500, 500), "discharge": name} for name in ("b.csv", "a.csv")]
    study = write_study(tmp_path, {"duration": "25 h", "inflows": inflows})
    assert floods(study)[0].volume == pytest.approx(2 * 3600 + 10 * 3600 / 2, rel=0.005)
    assert "0 h is 2020-03-01 00:00 UTC" in " ".join(georisk.load_study(study).assumptions)


@pytest.mark.parametrize(
    ("values", "unit", "codes"),
    [
        ([-35_800, 29_000, 3], 1, []),  # the deepest sea and the highest peak, if these are feet
        ([2, -1e10, 40_000], 1, [-1e10, 40_000]),
        ([45_000, 52_000, -2_147_483_648], 0.01, [-2_147_483_648]),  # hills in centimetres
        ([20, 150, 999], 0.001, []),  # a metre of water
    ],
)
def test_a_height_that_no_place_has_is_a_code(values, unit, codes):
    values = np.array(values, float)
    assert list(values[find_height_codes(values, unit)]) == codes


@pytest.mark.parametrize(
    ("values", "codes"), [([12, 40, 85, 999], []), ([100, 9999], []), ([3, 4, 2, 9999, -99], [9999, -99])]
)
def test_people_and_money_may_differ_by_far(values, codes):
    values = np.array(values, float)
    assert list(values[find_amount_codes(values)]) == codes


@pytest.mark.parametrize("is_raster", [False, True])
def test_999_people_among_few_are_counted(tmp_path, is_raster):
    write_raster(tmp_path / "dem.tif", np.zeros((2, 2)))
    people = [12.0, 40, 85, 999]
    if is_raster:
        layer = write_raster(tmp_path / "p.tif", np.reshape(people, (2, 2)))
    else:
        points = [shapely.Point(x, y) for x in (5, 15) for y in (5, 15)]
        layer = write_layer(tmp_path / "p.gpkg", points, population=people)
    study = georisk.load_study(write_study(tmp_path, {"stage": 1}, layers={"population": layer}))
    assert study._model.inputs.population.sum() == pytest.approx(1136)


def test_a_code_among_few_levels_or_capacities_is_refused(tmp_path):
    polders = flat_polder([(0, 0), (3, 3), (30, 999), (33, 0)], 5)
    with pytest.raises(georisk.InputError, match=r"levels\.csv.*line 4.*999.*missing value"):
        georisk.load_study(polders.write(tmp_path))
    points = [shapely.Point(x, 50) for x in (20, 40, 60)]
    pumps = write_layer(tmp_path / "p.gpkg", points, id=list("abc"), capacity=[5, 9999, 8])
    with pytest.raises(georisk.InputError, match=r'pump "b".*9999.*missing value'):
        georisk.load_study(write_study(tmp_path, {"stage": 1}, layers={"pumps": pumps}))


def opened(folder, text):
    (folder / "table.csv").write_text(text)
    return Files([folder]).open(FileSpec(path="table.csv"), "table")


@pytest.mark.parametrize("end", [999, 9999, 99999])
def test_a_curve_may_be_held_flat_to_a_far_end(tmp_path, end):
    polders = flat_polder([(0, 0), (3, 3), (30, 3), (33, 0)], 5)
    polders.curves["A"] = {
        "stability": [(-99, 0), (1, 0), (2, 0.2), (end, 0.2)],
        "erosion": [(1, 0), (end, 0)],
    }
    assessment = polders.assess(tmp_path)
    assert failures(assessment) == pytest.approx(0.002)
    assert "missing value" not in warnings(assessment)

    rating = opened(tmp_path, f"discharge,level\n10,1\n20,2\n30,3\n{end},3\n")
    assert np.interp(500, *read_ratings(rating)[""]) == 3
    losses = opened(tmp_path, f"subbasin,stage,damage\nP,1,10\nP,2,20\nP,3,999\nP,{end},999\n")
    assert np.interp(50, *read_elevation_loss(losses, ["P"])[0]) == 999
    assert rating.files.diagnostics.warnings == losses.files.diagnostics.warnings == []


def test_a_curve_that_slopes_to_a_code_is_warned_of(tmp_path):
    losses = opened(tmp_path, "subbasin,stage,damage\nP,1,10\nP,2,20\nP,9999,50\nQ,1,0\nQ,2,50\n")
    read_elevation_loss(losses, ["P", "Q"])
    (warning,) = losses.files.diagnostics.warnings
    assert "line 4" in warning and "missing value" in warning


@pytest.mark.parametrize("other", [-999, 950])
def test_a_best_track_may_have_999_mb(tmp_path, other):
    rows = [f"A,2005-08-29T0{hour}:00,-90,29,50,{mb}\n" for hour, mb in enumerate([999, other, other, other])]
    tracks = read_tracks(opened(tmp_path, "storm,time,lon,lat,wind,pressure\n" + "".join(rows)))
    assert tracks["deficit"][0] == 1400


def edge_at(level):
    return {"duration": "2 h", "edges": [{"side": "west", "outside_level": level}]}


@pytest.mark.parametrize(
    ("scenario", "tables", "words"),
    [
        (edge_at([["0 h", 1], ["1 h", -9999], ["2 h", 1]]), {}, r'"s1", edges\[1\].outside_level: -9999 m'),
        (edge_at([["0 h", "1 ft"], ["1 h", "999 ft"]]), {}, "outside_level: 999 ft"),
        (
            {"duration": "1 h", "inflows": [{"at": at(5, 5), "discharge": [[0, 50], ["1 h", 9999]]}]},
            {},
            "discharge: 9999 m3/s",
        ),
        ({"stage": 1}, {"defenses": {"sea_level": -9999}}, "defenses.sea_level: -9999 m"),
        ({"stage": 1}, {"terrain": {"dem": {"path": "dem.tif", "datum_offset": -999}}}, "offset: -999 m"),
    ],
)
def test_a_code_in_the_study_file_is_refused(tmp_path, scenario, tables, words):
    write_raster(tmp_path / "dem.tif", np.zeros((10, 10)))
    with pytest.raises(georisk.InputError, match=words + " looks like a code"):
        georisk.load_study(write_study(tmp_path, scenario, **tables))


@pytest.mark.parametrize("scenario", [{"stage": -9999}, {"stage": "-9999 ft"}, edge_at(-9999)])
def test_a_level_that_may_stand_for_dry_is_used_with_a_warning(tmp_path, scenario):
    write_raster(tmp_path / "dem.tif", np.zeros((10, 10)))
    study = georisk.load_study(write_study(tmp_path, scenario))
    assert any("-9999" in text and "used as it stands" in text for text in study.warnings)


def dated_study(folder, first, second):
    """Each series is a header and a pattern for its rows, at 06:00 and 07:00 on its own clock."""
    write_raster(folder / "dem.tif", np.zeros((10, 10)))
    for name, (header, row) in {"a.csv": first, "b.csv": second}.items():
        (folder / name).write_text(f"{header},flow\n{row.format('06:00')},0\n{row.format('07:00')},0\n")
    inflows = [{"at": at(50, 50), "discharge": name} for name in ("a.csv", "b.csv")]
    return georisk.load_study(write_study(folder, {"duration": "24 h", "inflows": inflows}))


@pytest.mark.parametrize(
    ("header", "row", "hours_later"),
    [
        ("Time (CDT)", "2005-08-29 {}", 5),
        ("Time (GMT)", "2005-08-29 {}", 0),
        ("datetime_utc", "2005-08-29 {}", 0),
        ("DateTimeEST", "2005-08-29 {}", 5),
        ("Date Time [UTC+05:30]", "2005-08-29 {}", -5.5),
        ("Date,Time (PDT)", "8/29/2005,{}", 7),
        ("date,time_cest", "2005-08-29,{}", -2),
        ("datetime,tz_cd", "2005-08-29 {},CST", 6),
        ("datetime,time_zone", "2005-08-29 {},-03:00", 3),
        ("Time (CDT)", "2005-08-29 {} CDT", 5),
    ],
)
def test_a_time_zone_may_stand_in_a_header_or_a_column(tmp_path, header, row, hours_later):
    study = dated_study(tmp_path, ("time", "2005-08-29T{}Z"), (header, row))
    first, second = (inflow.discharge.times for inflow in study._model.inputs.scenarios[0].water.inflows)
    assert list(second - first) == [3600 * hours_later] * 2
    assert "time zone" not in " ".join(study.warnings)


@pytest.mark.parametrize("other", ["Time (GMT)", "Time (JST)"])
def test_a_time_zone_that_is_not_known_is_warned_of(tmp_path, other):
    study = dated_study(tmp_path, ("Time (AEST)", "2005-08-29 {}"), (other, "2005-08-29 {}"))
    assert any("time zone" in text and "a.csv" in text for text in study.warnings)


def test_a_column_of_zones_carries_a_series_over_the_end_of_summer_time(tmp_path):
    text = "datetime,tz_cd,level\n2005-10-30 01:30,CDT,1\n2005-10-30 01:00,CST,2\n"
    assert list(read_series(opened(tmp_path, text), LENGTH, "level").series.times) == [0, 1800]


def test_the_study_files_references_follow_the_rule_for_names(tmp_path):
    polders = flat_polder([(0, 0), (3, 3), (6, 0)], 5)
    gate = {"failure_probability": 0.1, "reaches": ["a"], "scenarios": ["WEST END"]}
    polders.tables = {
        "measures": [
            {"name": "Raise A", "reaches": ["a"], "raise_by": 1, "pumps": {"p": 5}},
            {"name": "gate", "gate": gate, "combines": ["raisea"]},
            {"name": "guard", "protection_level": 0.001, "scenarios": ["westend"]},
        ],
        "budget": {"amount": 1, "costs": {" a": 1}},
        "variants": [{"name": "Timed routing", "hazard": {"routing": "timed"}}],
    }
    lake = {"name": "lake", "return_levels": [[10, 1], [100, 2]], "duration": "9 h", "reaches": {"a": 0.5}}
    path = polders.write(tmp_path, water_levels=[lake])
    scenario = 'scenarios = [{ name = "West end", stage = 1, probability = 0.01 }]\n'
    path.write_text(scenario + re.sub(r'(?m)^"?scenarios"? = \[\]$', "", path.read_text()))
    study = georisk.load_study(path, variant="timedrouting")
    spec = study._model.inputs.spec
    raised, gated, guarded = spec.measures
    assert (raised.reaches, raised.pumps) == (["A"], {"P": 5})
    assert (gated.combines, gated.gate.reaches, gated.gate.scenarios) == (["Raise A"], ["A"], ["West end"])
    assert guarded.scenarios == ["West end"]
    assert (spec.budget.costs, spec.hazard.water_levels[0].reaches) == ({"A": 1}, {"A": 0.5})
    assert spec.hazard.routing == "timed"


def test_a_river_and_its_sections_may_be_named_in_any_spelling(tmp_path):
    (tmp_path / "runoff.csv").write_text("rain_mm,No basins,All basins\n0,0,0\n200,100,50\n")
    rainfall = {"mean": "40 mm", "deviation": "10 mm"}
    river = {"name": "Old Rhine", "rainfall": rainfall, "runoff": "runoff.csv", "critical_discharge": 30}
    asset = {"name": "rail", "river": "old rhine", "damage_per_km": 1, "sections": {"North": "1 km"}}
    gate = {"failure_probability": 0.5, "sections": ["NORTH"]}
    write_raster(tmp_path / "dem.tif", np.zeros((10, 10)))
    study = write_study(
        tmp_path,
        hazard={"rivers": [river | {"basins": "nobasins"}]},
        damage={"assets": [asset | {"gates": {"north": 0.1}}]},
        measures=[{"name": "m", "basins": {"OLDRHINE": "all basins"}, "gate": gate}],
    )
    spec = georisk.load_study(study)._model.inputs.spec
    assert (spec.damage.assets[0].river, spec.damage.assets[0].gates) == ("Old Rhine", {"North": 0.1})
    assert (list(spec.measures[0].basins), spec.measures[0].gate.sections) == (["Old Rhine"], ["North"])


def test_one_name_in_two_spellings_is_refused_where_it_would_count_twice(tmp_path):
    polders = flat_polder([(0, 0), (3, 3), (6, 0)], 5)
    polders.tables = {"budget": {"amount": 1, "costs": {"A": 1, "a": 2}}}
    with pytest.raises(georisk.InputError, match=r'budget\.costs: "A", "a" are spellings of one name'):
        georisk.load_study(polders.write(tmp_path))
    scenario = {"duration": "1 h", "gates": [{"gate": "G1"}, {"gate": "g 1"}]}
    with pytest.raises(georisk.InputError, match='lists gate "G1", "g 1" twice'):
        georisk.load_study(write_study(tmp_path, scenario))


def test_scenarios_that_differ_only_in_case_stay_two_with_a_warning(tmp_path):
    write_raster(tmp_path / "dem.tif", np.zeros((10, 10)))
    scenarios = [{"name": name, "stage": 1, "probability": 0.01} for name in ("West", "west")]
    measure = {"name": "m", "protection_level": 0.001, "scenarios": ["west"]}
    study = georisk.load_study(write_study(tmp_path, *scenarios, measures=[measure]))
    assert 'scenarios "West", "west" differ only in case' in " ".join(study.warnings)
    assert study._model.inputs.spec.measures[0].scenarios == ["west"]
    assert len({name.lower() for name in file_names(study.scenario_names).values()}) == 2


@pytest.mark.parametrize("code", [9999, 65535, 2**31 - 1])
def test_a_code_is_found_among_very_few_people(code):
    assert list(find_amount_codes(np.array([0, 0, 2, code], float))) == [False, False, False, True]
