"""Gauge records as the agencies serve them. Every file here is made up, but for the recorded replies."""

import csv
import io
import json

import numpy as np
import pandas as pd
import pytest

from benchmarks.studies import DATA
from georisk import InputError
from georisk.hazard.annual_maxima import annual_maxima
from georisk.hazard.gauges import fit_water_levels
from georisk.inputs.files import Files
from georisk.inputs.gauges import read_record, read_shape
from georisk.inputs.usgs import is_usgs, read_usgs_peak_flows
from georisk.study.hazard import WaterLevelsSpec
from georisk.study.values import FileSpec

FOOT = 0.3048


@pytest.fixture
def opened(tmp_path):
    def write_and_open(text, study_datum=None, **keys):
        (tmp_path / "gauge.txt").write_text(text, encoding="utf-8")
        return Files([tmp_path], datum=study_datum).open(FileSpec(path="gauge.txt", **keys), "record")

    return write_and_open


def warned(file):
    return " ".join(file.files.notes.warnings)


def geojson(rows, **members):
    features = [{"type": "Feature", "properties": row, "geometry": None} for row in rows]
    return json.dumps({"type": "FeatureCollection", "features": features} | members)


def api_csv(rows):
    stream = io.StringIO()
    writer = csv.DictWriter(stream, ["x", "y", *rows[0]], lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return stream.getvalue()


def api_peak(year, value, *qualifiers, parameter="00065", **changes):
    return {
        "time_series_id": f"series{parameter}",
        "monitoring_location_id": "USGS-0123",
        "parameter_code": parameter,
        "unit_of_measure": "ft^3/s" if parameter == "00060" else "ft",
        "value": None if value is None else str(value),
        "time": f"{year - 1}-11-20",
        "water_year": int(year),
        "year": int(year) - 1,
        "qualifier": list(qualifiers) or None,
    } | changes


def rdb(header, *rows):
    lines = [["agency_cd", "site_no", *header], ["5s"] * (len(header) + 2)]
    lines += [["USGS", "0123", *map(str, row)] for row in rows]
    return "# A note\n" + "".join("\t".join(line) + "\n" for line in lines)


API_FLOWS = [
    api_peak(1953, 500, "LESSTHAN", "REGULATED", parameter="00060"),
    api_peak(1890, 31.5, "HISTORIC", "ESTIMATED"),
    api_peak(1951, 12000, parameter="00060"),
    api_peak(1951, 20.1, "ESTIMATED", "BACKWATER"),
    api_peak(1954, 9000, "GREATERTHAN", "DAMFAILURE", "DAYUNKNOWN", parameter="00060"),
    api_peak(1955, 0, "UNKNOWNREGULATION", "URBAN", "OPPORTUNISTIC", parameter="00060"),
]
RDB_FLOWS = rdb(
    ["peak_dt", "peak_va", "peak_cd", "gage_ht", "gage_ht_cd"],
    ["1890-00-00", "", "7", 31.5, "5"],
    ["1950-11-20", 12000, "", 20.1, "1,5"],
    ["1953-09-30", 500, "4,6", "", ""],
    ["1953-10-00", 9000, "3,8,Bd", "", ""],
    ["1955-01-02", 0, "5,C,O", "", ""],
)


@pytest.mark.parametrize("text", [RDB_FLOWS, geojson(API_FLOWS), api_csv(API_FLOWS)], ids=range(3))
def test_peak_flows_are_the_same_in_every_format(opened, text):
    file = opened(text)
    peaks = read_usgs_peak_flows(file)
    assert is_usgs(text)
    assert peaks["year"].tolist() == [1890, 1951, 1953, 1954, 1955]
    np.testing.assert_allclose(peaks["discharge"], np.array([np.nan, 12000, 500, 9000, 0]) * FOOT**3)
    assert peaks["codes"].tolist() == [{"7"}, set(), {"4", "6"}, {"3", "8", "Bd"}, {"5", "C", "O"}]
    assert not warned(file)


def test_other_files_are_not_taken_for_the_usgs():
    assert not is_usgs("year,discharge\n1990,5\n")
    assert not is_usgs('{"data": [{"t": "2020-01-01 00:00", "v": "1"}]}')


YEARS = np.arange(1991, 2021)
PEAKS = np.round(np.random.default_rng(4).gumbel(8, 0.6, len(YEARS)), 2)


def table(header, *columns):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def fitted(file, first_month=1):
    """The maxima that a fit would use, by year."""
    years = annual_maxima(read_record(file), first_month)
    return years[years["used"]].set_index("year")["maximum_m"].to_dict()


def by_year(levels, without=()):
    return pytest.approx(
        {year: level for year, level in zip(YEARS, levels, strict=True) if year not in without}
    )


def api_series(values, parameter="00065", statistic="00001", sensor="a1", **changes):
    days = pd.date_range("2020-03-01", periods=len(values))
    return [
        {
            "time_series_id": sensor,
            "monitoring_location_id": "USGS-0123",
            "parameter_code": parameter,
            "statistic_id": statistic,
            "time": f"{day:%Y-%m-%d}",
            "value": None if value is None else str(value),
            "unit_of_measure": "ft",
            "qualifier": None,
        }
        | changes
        for day, value in zip(days, values, strict=True)
    ]


def as_waterml(rows):
    series = []
    for (parameter, statistic), own in pd.DataFrame(rows).groupby(["parameter_code", "statistic_id"]):
        sensors = [
            {
                "method": [{"methodID": sensor, "methodDescription": ""}],
                "value": [{"dateTime": row.time, "value": row.value} for row in readings.itertuples()],
            }
            for sensor, readings in own.groupby("time_series_id")
        ]
        variable = {
            "variableCode": [{"value": parameter}],
            "options": {"option": [{"name": "Statistic", "optionCode": statistic}]},
        }
        series.append(
            {"sourceInfo": {"siteCode": [{"value": "0123"}]}, "variable": variable, "values": sensors}
        )
    return json.dumps({"value": {"timeSeries": series}})


def as_rdb(rows):
    frame = pd.DataFrame(rows)
    frame["column"] = frame["time_series_id"] + "_" + frame["parameter_code"] + "_" + frame["statistic_id"]
    wide = frame.pivot_table("value", "time", "column", aggfunc="first")
    return rdb(["datetime", *wide.columns], *wide.itertuples())


every_series_format = pytest.mark.parametrize("written", [geojson, api_csv, as_waterml, as_rdb])


@every_series_format
def test_the_daily_maximum_is_taken_from_among_other_series(opened, written):
    rows = api_series([4, 6, 5], statistic="00003", sensor="a3") + api_series([5, 9, 6])
    rows += api_series([3, 4, 4], statistic="00002", sensor="a2")
    rows += api_series([700, 900, 800], parameter="00060", sensor="b1", unit_of_measure="ft^3/s")
    for order in (rows, rows[::-1]):
        file = opened(written(order), datum_offset=2)
        assert read_record(file).levels.tolist() == pytest.approx(2 + FOOT * np.array([5, 9, 6]))
        assert not warned(file)
    shape = read_shape(opened(written(rows)))
    assert shape.times.tolist() == [0, 86_400, 172_800]
    assert shape.values == pytest.approx(FOOT * np.array([5, 9, 6]))


@every_series_format
def test_two_sensors_must_be_chosen_between(opened, written):
    text = written(api_series([2, 3], sensor="tail") + api_series([5, 9], sensor="head"))
    with pytest.raises(InputError, match="Choose one with layer") as raised:
        read_record(opened(text, datum_offset=0))
    assert "0123:00065:00001:tail" in str(raised.value)
    for layer in ("0123:00065:00001:head", "head", "USGS-0123:head", "head_00065_00001"):
        assert read_record(opened(text, datum_offset=0, layer=layer)).levels.max() == pytest.approx(9 * FOOT)
    with pytest.raises(InputError, match='no site or series "heat"'):
        read_record(opened(text, datum_offset=0, layer="heat"))


def test_a_mean_above_the_maximum_is_another_sensor(opened):
    rows = api_series([2, 3], sensor="tail") + api_series([5, 9], statistic="00003", sensor="head")
    with pytest.raises(InputError, match="several series"):
        read_record(opened(geojson(rows), datum_offset=0))


def test_the_notes_of_an_rdb_describe_its_sensors(opened):
    notes = (
        "#   11   00065   00001   Gage height, feet (Maximum), Lock\n"
        "#   12   00065   00003   Gage height, feet (Mean), {}\n"
    )
    rows = as_rdb(api_series([5, 9], sensor="11") + api_series([2, 3], statistic="00003", sensor="12"))
    assert read_shape(opened(notes.format("Lock") + rows)).values.max() == pytest.approx(9 * FOOT)
    with pytest.raises(InputError, match=r"Lock.*Tailwater"):
        read_shape(opened(notes.format("Tailwater") + rows))


@every_series_format
def test_means_are_warned_of_and_minima_refused(opened, written):
    file = opened(written(api_series([4, 6], statistic="00003")), datum_offset=0)
    read_record(file)
    assert "daily means" in warned(file)
    with pytest.raises(InputError, match="low levels"):
        read_record(opened(written(api_series([4, 6], statistic="00002")), datum_offset=0))


@every_series_format
def test_gauge_heights_and_elevations_are_not_mixed(opened, written):
    text = written(api_series([5, 9]) + api_series([105, 109], parameter="63160", sensor="b1"))
    for keys in ({}, {"datum_offset": 100 * FOOT}, {"layer": "63160", "datum_offset": 0}):
        file = opened(text, **keys)
        assert read_record(file).levels.tolist() == pytest.approx([105 * FOOT, 109 * FOOT])
        assert not warned(file)
    with pytest.raises(InputError, match=r"zero at 30\.48 m"):
        read_record(opened(text, datum_offset=0.2))


@pytest.mark.parametrize(
    ("parameter", "datum", "other"),
    [(code, "NGVD29", "NAVD88") for code in ("62614", "62619", "63158")]
    + [(code, "NAVD88", "NGVD29") for code in ("62615", "62620", "63160", "72279")],
)
def test_an_elevation_is_on_the_datum_of_its_code(opened, parameter, datum, other):
    text = geojson(api_series([5, 9], parameter=parameter))
    assert read_record(opened(text, datum)).levels.max() == pytest.approx(9 * FOOT)
    assert read_record(opened(text, other, datum_offset=-0.2)).levels.max() == pytest.approx(9 * FOOT - 0.2)
    with pytest.raises(InputError, match=f'above "{datum}"'):
        read_record(opened(text, other))
    file = opened(text, other, datum=other)
    read_record(file)
    assert f"is above {datum}" in warned(file)


def test_the_elevation_on_the_datum_of_the_study_is_taken(opened):
    text = geojson(api_series([5], parameter="62614") + api_series([4], parameter="62615", sensor="b1"))
    assert read_record(opened(text, "NGVD 1929")).levels.max() == pytest.approx(5 * FOOT)
    assert read_record(opened(text, "NAVD88")).levels.max() == pytest.approx(4 * FOOT)


def test_the_unit_of_a_reply_is_used(opened):
    rows = api_series([5, None, 9], unit_of_measure="m")
    assert read_record(opened(api_csv(rows), datum_offset=0)).levels.tolist() == [5, 9]
    with pytest.raises(InputError, match='units "m", "ft"'):
        read_record(opened(api_csv(rows + api_series([1])), datum_offset=0))


@pytest.mark.parametrize("written", [geojson, api_csv])
def test_peaks_are_the_highest_stage_of_each_water_year(opened, written):
    rows = [api_peak(year, peak) for year, peak in zip(YEARS[1:], PEAKS[1:], strict=True)]
    rows += [api_peak(1991, PEAKS[0], "GHNOTASSCPKQ"), api_peak(1991, 6, "NOTMAXGH")]
    rows += [api_peak(1880, 14), api_peak(1880, 9e4, "HISTORIC", parameter="00060")]
    rows += [api_peak(1990, 3, "DIFFDATUM"), api_peak(2000, 5e3, parameter="00060")]
    file = opened(written(rows[::-1]), datum_offset=1)
    assert fitted(file) == by_year(1 + FOOT * PEAKS)
    assert '"1880", "1990" are from another site' in warned(file)
    assert "not the highest" not in warned(file)


def peaks_with_datum_changes(form, changes):
    rows = [(year, peak, year in changes) for year, peak in zip(YEARS, PEAKS, strict=True)]
    if form == "stage":
        return geojson([api_peak(year, peak, *["DATUMCHANGE"] * changed) for year, peak, changed in rows])
    if form == "discharge":
        flows = [api_peak(year, 900, "DATUMCHANGE", parameter="00060") for year in changes]
        return api_csv([api_peak(year, peak) for year, peak, _ in rows] + flows)
    cells = [[f"{year}-04-01", peak, "1,6" if changed else ""] for year, peak, changed in rows]
    return rdb(["peak_dt", "gage_ht", form], *cells)


@pytest.mark.parametrize("form", ["stage", "discharge", "gage_ht_cd", "ag_gage_ht_cd"])
def test_years_before_a_change_of_datum_are_not_fitted(opened, form):
    file = opened(peaks_with_datum_changes(form, [1995, 2002]), datum_offset=0)
    assert fitted(file) == by_year(FOOT * PEAKS, without=range(2003))
    assert 'changed in "1995", "2002"' in warned(file)
    assert "table of year and level" in warned(file)
    with pytest.raises(InputError, match='changed in "2020"'):
        read_record(opened(peaks_with_datum_changes(form, [2020]), datum_offset=0))


def test_levels_that_the_user_has_adjusted_are_read_from_their_own_column(opened):
    rows = [api_peak(1991, 5, adjusted_ft=7), api_peak(1992, 6, "DATUMCHANGE", adjusted_ft=6)]
    file = opened(api_csv(rows), fields={"level": "adjusted_ft", "year": "water_year"})
    assert fitted(file) == pytest.approx({1991: 7 * FOOT, 1992: 6 * FOOT})


def test_doubtful_peaks_are_named(opened):
    file = opened(geojson([api_peak(1991, 5, "NOTMAXGH"), api_peak(1992, 6, "NOVEL")]), datum_offset=0)
    read_record(file)
    assert '"1991" are not the highest' in warned(file)
    assert '"NOVEL"' in warned(file)


ROWS = api_series([5, 9, 6])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (geojson(ROWS, links=[{"rel": "next", "href": "items?cursor=a"}]), "only one page"),
        (geojson(ROWS, links=[{"rel": "self", "href": "items?f=json&cursor=a"}]), "only one page"),
        (geojson(ROWS, numberMatched=70), "only one page"),
        (geojson(ROWS)[:-40], "not one whole JSON reply"),
        (api_csv(ROWS)[:-6], "cut short"),
        (geojson([]), "no peaks, daily values"),
        (api_csv(ROWS).partition("\n")[0], "no peaks, daily values"),
        (rdb(["peak_dt", "gage_ht"]), "no peaks, daily values"),
        ('{"value": {"timeSeries": []}}', "no peaks, daily values"),
        ('{"code": "InvalidQuery", "description": "bad time"}', "bad time"),
        (geojson([{"time": "2020-01-01", "value": "5"}]), 'no "parameter_code"'),
        (geojson(api_series([5], parameter="00060")), 'only the parameters "00060"'),
        (geojson(api_series([5], sensor=None) + api_series([6], sensor=None)), "tells their series apart"),
        (geojson(api_series(["5.1.2"])), "not a number"),
        ('{"error": {"message": "Nothing here."}}', "Nothing here"),
        ("Date Time, Water Level, Sigma\nError: Nothing here.\n", "Nothing here"),
        ('{"data": []}', "no data"),
        ("", "is empty"),
        ('{"data": [{"t": "2020-01-01 00:00", "s": "3", "d": "90"}]}', "no water levels"),
        ('{"predictions": [{"t": "2020-01-01 00:00", "v": "1"}]}', "tide predictions"),
        ("Date Time, Prediction\n2020-01-01 00:00,1.5\n", "tide predictions"),
        (
            "Date,Time (GMT),Predicted (ft),Preliminary (ft),Verified (ft)\n2020/01/01,00:00,1.5,-,-\n",
            "empty",
        ),
        ("Year,Month,Highest\n2020,13,1.5\n", "no date"),
        ("year,level\n1990,2\n1991,3\n0,2.5\n", "far from the other years"),
        ("date,station,level\n2020-01-01,A,2\n2020-01-01,B,3\n", '"A", "B" at the same times'),
    ],
    ids=lambda value: value[:24],
)
def test_what_is_no_whole_record_is_refused(opened, text, words):
    with pytest.raises(InputError, match=words):
        read_record(opened(text, datum_offset=0, unit="ft"))


def test_a_csv_of_the_size_of_a_page_does_not_pass_silently(opened, monkeypatch):
    file = opened(api_csv(api_series([5] * 10)), datum_offset=0)
    read_record(file)
    assert "exactly 10 rows" in warned(file)
    monkeypatch.setattr("georisk.inputs.usgs.water_data.LARGEST_PAGE", 10)
    with pytest.raises(InputError, match="cuts a reply short"):
        read_record(file)


def test_downloads_can_be_joined(opened):
    text = api_csv(ROWS[:2]) + api_csv(ROWS[1:])
    assert read_record(opened(text, datum_offset=0)).levels.tolist() == pytest.approx(
        FOOT * np.array([5, 9, 6])
    )


@pytest.mark.parametrize("code", [0, -1, -9, -9.99, -99, -999.9, 99, 99.99, 888, 999, 9999])
@pytest.mark.parametrize("base", [-5, 30])
def test_lost_years_are_left_out(opened, code, base):
    lost = [1991, 2004, 2005]
    levels = np.round(PEAKS + base, 2)
    file = opened(table("year,level", YEARS, np.where(np.isin(YEARS, lost), code, levels)))
    assert fitted(file) == by_year(levels, without=lost)
    assert '"1991", "2004", "2005"' in warned(file)


def test_real_levels_that_look_like_codes_are_kept(opened):
    for shift in (0, 99):
        levels = np.round(PEAKS - PEAKS[3] + shift, 2)
        assert fitted(opened(table("year,level", YEARS, levels))) == by_year(levels)


def test_a_year_of_zeros_in_a_tidal_series_is_lost(opened):
    days = pd.date_range("1991-01-01", "2002-12-31")
    levels = pd.Series(np.sin(np.arange(len(days))).round(2), days)
    for year, peak in zip(YEARS[:12], PEAKS, strict=False):
        levels[f"{year}-06-01"] = peak - 5
    levels["1995"] = 0
    maxima = fitted(opened(table("date,level", days.date, levels)))
    assert maxima == by_year(PEAKS - 5, without=[1995, *YEARS[12:]])


def test_a_dry_year_of_a_stream_that_is_often_dry_is_kept(opened):
    days = pd.date_range("1991-01-01", "2002-12-31")
    peaks = np.where(YEARS == 1995, 0, PEAKS - 5)
    levels = np.where(days.day_of_year == 100, peaks[days.year - 1991], 0)
    file = opened(table("date,level", days.date, levels))
    assert fitted(file) == by_year(peaks, without=YEARS[12:])
    assert '"1995" is 0' in warned(file)


def test_the_highest_reading_of_a_date_counts(opened):
    text = table("date,level", ["2020-01-01"] * 3 + ["2020-01-02"], [1, 3, 2, 1.5])
    assert read_record(opened(text)).levels.tolist() == [3, 1.5]


@pytest.mark.parametrize("late", ["{}-12-30", "{}-11-05"])
def test_every_dated_peak_is_fitted(opened, late):
    """Peaks of calendar years, or of water years, which put two in many a calendar year."""
    shift = "11" in late
    dates = [late.format(year - shift) if year % 3 else f"{year}-03-10" for year in YEARS]
    assert fitted(opened(table("date,level", dates, PEAKS))) == by_year(PEAKS)
    parts = zip(*(date.split("-") for date in dates), strict=True)
    assert fitted(opened(table("year,month,day,level", *parts, PEAKS))) == by_year(PEAKS)


def test_dated_peaks_may_have_lost_years_but_not_two_in_one(opened):
    dates = [f"{year}-03-10" for year in YEARS]
    text = table("date,level", dates, PEAKS)
    assert fitted(opened(text + ",-999\n2021-01-01,0\n")) == by_year(PEAKS)
    with pytest.raises(InputError, match='"2000-03-10", "2000-03-20"'):
        read_record(opened(text + "2000-03-20,7\n"))


def monthly_extremes(form):
    """Each year peaks in November. 1995 lacks two months, and 1996 three."""
    lost = [(1995, 1), (1995, 2), (1996, 1), (1996, 2), (1996, 3)]
    rows = [
        (year, month, "" if (year, month) in lost else peak if month == 11 else 4 + month / 10)
        for year, peak in zip(YEARS, PEAKS, strict=True)
        for month in range(1, 13)
    ]
    if form == "json":
        data = [
            {"year": str(y), "month": str(m), "highest": str(level), "MSL": "1.5"} for y, m, level in rows
        ]
        return json.dumps({"metadata": {"id": "1"}, "data": data})
    if form == "csv":
        return "Year, Month,  Highest, MHHW, MSL\n" + "".join(
            f"{y},{m},{level},2.5,1.5\n" for y, m, level in rows
        )
    lines = "".join(f"{y}/{m:02}/01,00:00,{level or '-'},2.5,1.5\n" for y, m, level in rows)
    return "Date,Time (GMT),Highest,MHHW (ft),MSL (ft)\n" + lines


@pytest.mark.parametrize("form", ["json", "csv", "website"])
def test_monthly_extremes(opened, form):
    text = monthly_extremes(form)
    keys = {} if form == "website" else {"unit": "ft"}
    file = opened(text, datum="NAVD88", **keys)
    assert fitted(file) == by_year(FOOT * PEAKS, without=[1996])
    assert not warned(file)
    assert fitted(file, first_month=10)[2001] == pytest.approx(FOOT * PEAKS[YEARS == 2000][0])
    file = opened(text, **keys)
    read_record(file)
    assert "states no datum" in warned(file)
    with pytest.raises(InputError, match="no shape"):
        read_shape(file)
    if keys:
        with pytest.raises(InputError, match="neither unit nor datum"):
            read_record(opened(text))


def test_the_csv_of_the_noaa_website(opened):
    text = (
        '"Date","Time (GMT)","Predicted (ft)","Preliminary (ft)","Verified (ft)"\n'
        '"2020/01/01","00:00","1.1","-","2.5"\n'
        '"2020/01/01","01:00","1.2","-","-"\n'
        '"2020/01/01","02:00","1.3","6.5","-"\n'
    )
    file = opened(text)
    assert read_record(file).levels.tolist() == pytest.approx([2.5 * FOOT, 6.5 * FOOT])
    assert "states no datum" in warned(file)
    assert "1 levels are not yet verified" in warned(file)
    assert len(read_record(opened(text, fields={"level": "Verified (ft)"})).levels) == 1
    for footer in ("", "End of data\n"):
        assert read_shape(opened(text + footer)).times.tolist() == [0, 7200]
    with pytest.raises(InputError, match='above "MLLW"'):
        read_record(opened(text, "NAVD88", datum="MLLW"))


def test_a_column_of_units_is_heeded(opened):
    file = opened("year,level,unit\n1990,10,ft\n1991,20,ft\n")
    assert read_record(file).levels.tolist() == pytest.approx([10 * FOOT, 20 * FOOT])


@pytest.mark.realdata
def test_recorded_replies():
    def recorded(name, **keys):
        return Files([DATA / "replies"]).open(FileSpec(path=name, **keys), "record")

    def reply(name):
        return json.loads((DATA / "replies" / name).read_text(encoding="utf-8"))

    assert fitted(recorded("usgs_ogc_peaks.json", datum_offset=0)) == pytest.approx({1970: 49.98 * FOOT})
    assert read_usgs_peak_flows(recorded("usgs_ogc_peaks.json"))["codes"][0] == {"6"}
    assert read_usgs_peak_flows(recorded("usgs_nwis_peaks.rdb"))["year"].tolist() == list(range(2000, 2020))
    rows = [feature["properties"] for feature in reply("usgs_ogc_continuous.json")["features"]]
    heights = sorted((row["time"], float(row["value"])) for row in rows if row["parameter_code"] == "00065")
    levels = read_record(recorded("usgs_ogc_continuous.json", datum_offset=0)).levels
    assert levels.tolist() == pytest.approx([FOOT * height for _, height in heights])
    tides = [float(row["v"]) for row in reply("coops_water_level.json")["data"]]
    assert read_record(recorded("coops_water_level.json", unit="m")).levels.tolist() == tides
    assert read_shape(recorded("coops_water_level.json")).values.tolist() == tides
    for name, words in {
        "coops_error.json": "No data was found",
        "coops_predictions.json": "tide predictions",
        "coops_water_level.json": "neither unit",
        "usgs_ogc_empty.json": "no peaks",
        "usgs_ogc_locations.json": "parameter_code",
    }.items():
        with pytest.raises(InputError, match=words):
            read_record(recorded(name))


@pytest.mark.parametrize("code", [9.99, 9.999, -999.25, -901])
@pytest.mark.parametrize("lost", [[2004], list(range(1995, 2005))], ids=["one", "a third"])
def test_codes_among_low_maxima_are_left_out(opened, code, lost):
    levels = np.round(PEAKS - 5, 2)
    file = opened(table("year,level", YEARS, np.where(np.isin(YEARS, lost), code, levels)))
    assert fitted(file) == by_year(levels, without=lost)
    assert f'"{lost[0]}"' in warned(file)


@pytest.mark.parametrize("level", [-2, 23.4, 1000])
def test_a_far_maximum_is_named_and_no_other_distribution_is_advised(opened, level):
    file = opened(table("year,level", YEARS, np.where(YEARS == 2004, level, PEAKS)))
    spec = WaterLevelsSpec(name="river", record="gauge.txt", duration="2 d")
    assert fit_water_levels(spec, file.files, None).facts["years"] == 30
    assert f"the maxima of 2004 are {level:.2f} m, far from" in warned(file)
    assert "distribution =" not in warned(file)


DAYS = pd.date_range("1991-01-01", "1996-12-31")
SWING = np.sin(np.arange(len(DAYS)) * 0.9).round(2)


def check_series(opened, levels, without=()):
    """Gives the warnings, once each year but those has come out with its highest level."""
    file = opened(table("date,level", DAYS.date, levels))
    years = [year for year in range(1991, 1997) if year not in without]
    assert fitted(file) == pytest.approx({year: levels[DAYS.year == year].max() for year in years})
    return warned(file)


@pytest.mark.parametrize("years", [range(1991, 1997), [1993]], ids=["every year", "once"])
def test_a_stream_that_reads_0_when_dry_keeps_its_years(opened, years):
    is_dry = DAYS.year.isin(years) & (DAYS.day_of_year > 180) & (DAYS.day_of_year <= 260)
    assert "taken as a dry bed" in check_series(opened, np.where(is_dry, 0, 4 + SWING))


def test_a_long_drought_that_the_stream_falls_into_is_kept(opened):
    levels = pd.Series(1.1 + SWING, DAYS).round(2)
    levels["1993-03-25":"1993-03-31"] = [0.3, 0.2, 0.1, 0.08, 0.05, 0.03, 0.01]
    levels["1993-04":"1993-11"] = 0
    assert '"1993". That was taken as a dry bed' in check_series(opened, levels.to_numpy())


@pytest.mark.parametrize(("fill", "mean"), [(0, 0.5), (-1, -0.5), (0, 1.2), (0, 4), (9.99, 9.5)])
def test_a_filled_outage_does_not_count_as_recorded(opened, fill, mean):
    is_out = DAYS.year.isin([1992, 1995]) & (DAYS.month < 12)
    levels = np.where(is_out, fill, (mean + SWING).round(2))
    assert '"1992", "1995"' in check_series(opened, levels, without=[1992, 1995])


def test_a_tide_that_passes_through_0_loses_no_reading(opened):
    assert not check_series(opened, SWING.round(1))


@pytest.mark.parametrize("datum", ["MLLW", "STND", "MSL", "mean lower low water", "Chart Datum"])
def test_a_gauge_does_not_set_a_tidal_datum_silently(opened, datum):
    text = table("year,level", YEARS, PEAKS)
    file = opened(text, datum=datum)
    read_record(file)
    assert "Set datum_offset" in warned(file)
    for file in (opened(text, datum, datum=datum), opened(text, datum=datum, datum_offset=-1)):
        read_record(file)
        assert not warned(file)


def test_a_tidal_datum_in_a_header_is_warned_of(opened):
    file = opened(table("year,level_ft_mllw", YEARS, PEAKS))
    read_record(file)
    assert "Set datum_offset" in warned(file)


@pytest.mark.parametrize("study_datum", [None, "NAVD88"])
def test_noaas_navd_is_navd88(opened, study_datum):
    file = opened(table("year,level", YEARS, PEAKS), study_datum, datum="NAVD")
    assert fitted(file) == by_year(PEAKS)
    assert not warned(file)


def test_an_edited_csv_keeps_its_change_of_datum(opened):
    qualifiers = np.select([YEARS == 1995, YEARS == 2001], ["DATUMCHANGE", "DIFFDATUM"], "")
    file = opened(table("water_year,value,qualifier", YEARS, PEAKS, qualifiers), fields={"level": "value"})
    assert fitted(file) == by_year(PEAKS, without=[*range(1996), 2001])
    assert 'DATUMCHANGE in "1995"' in warned(file)
    file = opened(table("water_year,level,qualifier", YEARS, PEAKS, qualifiers))
    assert fitted(file) == by_year(PEAKS)
    assert 'DATUMCHANGE in "1995"' in warned(file)


@pytest.mark.parametrize("kept", ["parameter_code", "statistic_id"])
def test_an_edited_csv_does_not_mix_series(opened, kept):
    rows = api_series([5, 9]) + api_series([4, 6], statistic="00003") + api_series([8, 12], parameter="63160")
    text = pd.DataFrame(rows)[["time", "value", kept]].rename(columns={"value": "level"}).to_csv(index=False)
    with pytest.raises(InputError, match="Keep the rows of one"):
        read_record(opened(text))


@pytest.mark.parametrize(("statistic", "shift"), [("00021", 4), ("00011", 4), ("00021", -4)])
def test_peaks_that_differ_from_the_maximum_are_another_sensor(opened, statistic, shift):
    maxima = np.array([5, 9, 6])
    same = api_series(maxima) + api_series(maxima - 0.01, statistic=statistic, sensor="b1")
    assert read_record(opened(geojson(same), datum_offset=0)).levels.tolist() == pytest.approx(FOOT * maxima)
    other = api_series(maxima) + api_series(maxima + shift, statistic=statistic, sensor="b1")
    with pytest.raises(InputError, match="several series"):
        read_record(opened(geojson(other), datum_offset=0))


def test_a_falling_river_read_by_local_and_by_utc_days_is_one_sensor(opened):
    hours = pd.date_range("2020-03-01 08:00", periods=5 * 24, freq="h")  # from local midnight
    levels = 20 - np.arange(len(hours)) / 10
    rows = api_series(levels[::24])
    for hour, level in zip(hours, levels, strict=True):
        rows += api_series([level], statistic="00011", sensor="b1", time=hour.isoformat())
    assert len(read_record(opened(geojson(rows), datum_offset=0)).levels) == 5


def test_a_table_like_noaas_is_told_what_to_set(opened):
    text = "Year,Month,Highest\n2020,1,1.5\n2020,2,1.7\n"
    with pytest.raises(InputError, match="If it is your own table"):
        read_record(opened(text))
    file = opened(text, unit="m", datum_offset=0)
    assert read_record(file).levels.tolist() == [1.5, 1.7]
    assert not warned(file)
