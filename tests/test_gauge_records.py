"""Gauge records as the agencies serve them. Every file here is made up, but for the recorded replies."""

import csv
import io
import json

import numpy as np
import pandas as pd
import pytest

from georisk import InputError
from georisk.inputs.files import Files
from georisk.inputs.usgs import is_usgs, read_usgs_peak_flows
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
        "water_year": year,
        "year": year - 1,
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
