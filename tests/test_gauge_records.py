"""Gauge records as plain tables and as NOAA serves them. All but the recorded replies are synthetic."""

import json

import pytest

from georisk import InputError
from georisk.formats.files import Files
from georisk.formats.gauges.levels import read_record, read_shape
from georisk.formats.gauges.usgs import read_usgs_peak_flows
from georisk.study.values import FileSpec
from tests.support.by_hand import FOOT
from tests.support.gauge_files import PEAKS, YEARS, by_year, fitted, table, warned
from tests.support.paths import DATA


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


def test_a_table_like_noaas_is_told_what_to_set(opened):
    text = "Year,Month,Highest\n2020,1,1.5\n2020,2,1.7\n"
    with pytest.raises(InputError, match="If it is your own table"):
        read_record(opened(text))
    file = opened(text, unit="m", datum_offset=0)
    assert read_record(file).levels.tolist() == [1.5, 1.7]
    assert not warned(file)
