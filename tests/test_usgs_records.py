"""The USGS's records, old and new: their series, units, datums and codes. The files are synthetic."""

import csv
import io
import json

import numpy as np
import pandas as pd
import pytest

from georisk import InputError
from georisk.formats.gauges.levels import read_record, read_shape
from georisk.formats.gauges.usgs import is_usgs, read_usgs_peak_flows
from tests.support.by_hand import FOOT
from tests.support.gauge_files import PEAKS, YEARS, by_year, fitted, table, warned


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


@pytest.mark.slow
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
    monkeypatch.setattr("georisk.formats.gauges.usgs.water_data.LARGEST_PAGE", 10)
    with pytest.raises(InputError, match="cuts a reply short"):
        read_record(file)


def test_downloads_can_be_joined(opened):
    text = api_csv(ROWS[:2]) + api_csv(ROWS[1:])
    assert read_record(opened(text, datum_offset=0)).levels.tolist() == pytest.approx(
        FOOT * np.array([5, 9, 6])
    )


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
