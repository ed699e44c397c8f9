"""Hydrographs as people save them, and quantities as they write them."""

from datetime import datetime

import numpy as np
import openpyxl
import pytest

import georisk
from georisk.formats.files import Files
from georisk.formats.tables.columns import FRACTION, Column, read_columns
from georisk.formats.tables.series import read_series
from georisk.study.quantities import DISCHARGE, LENGTH, SPEED, TIME, parse_fraction, parse_quantity
from georisk.study.values import FileSpec


def read(folder, data):
    (folder / "lake.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    file = Files([folder]).open(FileSpec(path="lake.csv"), "outside_level")
    return read_series(file, LENGTH, "level").series


@pytest.mark.parametrize(
    "data",
    [
        "time_h,level\n0,0.3048\n1.5,3.048\n",
        "\ufeff Time (min) ,  LEVEL [ft]\r\n\r\n0, 1\r\n90, 10\r\n,\r\n",
        "time_h;level_m\n0;0,3048\n1,5;3,048\n",
        "Lac Léman, à Genève\nhours\tlevel (cm)\tnote\n0\t30.48\t\n1.5\t304.8\tcrête\n".encode("cp1252"),
        "time_s,level\n0,0.3048\n5400,3.048".encode("utf-16"),
        'time_s,level\n0,0.3048\n"5,400",3.048',
        "time,stage_ft_navd88\n2005-08-28T23:00-05:00,1\n2005-08-29T05:30Z,10\n",
        "time,level\nh,ft\n0,1\n1.5,10",
        "time,level\n0 min,1 ft\n90 min,10 ft",
        "Gauge 7,Lakefront\ndate,level (ft)\n28/08/2005 23:00,1\n29/08/2005 00:30,10",
        "date,level (ft)\n8/31/2005 23:00,1\n9/1/2005 00:30,10",
        "date,level (ft)\n28 Aug 2005 23:00,1\n29 Aug 2005 00:30,10",
        "Date,Time,level (ft)\n28AUG2005,2400,1\n29AUG2005,0130,10",
        "date,level (ft)\n2005-10-30 01:00 CDT,1\n2005-10-30 01:30 CST,10",
        "date,level (ft)\n28.08.2005 23:00,1\n29.08.2005 00:30,10",
        'date,level (ft)\n"Aug 28, 2005 11:00 PM",1\n"Aug 29, 2005 12:30 AM",10',
        "date,level (ft)\n20050828 2300,1\n20050829 0030,10",
        "time,level (ft)\n0:00,1\n01:30:00,10",
        "time_s;level (mm)\n0;304,8\n5 400;3.048,0",
        "time_h,level,note\n0,0.3048,calm; dry\n1.5,3.048,high\n",
        "time_in_min,LevelInFeet\n0,1\n90,10",
        "time.s,level_in\n0,12\n5'400,120",
        "time_h,level_foot\nhours,ft\n0,1\n1.5,10",
        "# a comment, with a comma\nlevel,time_h\n0.3048,0\n3048e-3,1.5",
    ],
)
def test_forms_of_one_hydrograph(tmp_path, data):
    series = read(tmp_path, data)
    assert (list(series.times), list(series.values)) == ([0, 5400], pytest.approx([0.3048, 3.048]))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("time,level\n0,1\n1,2", "no unit of time"),
        ("time_h,level (kg)\n0,1\n1,2", "not a unit of length"),
        ("0,1\n1,2", "no header"),
        ("date,level\n2005-08-28,n/a\n2005-08-29,2", "line 2: .*n/a"),
        ("time_h,level\n0,1\n1,", "line 3: .* is empty"),
        ("time_h,level\n0,1\n1,-9999", "line 3: .*-9999"),
        ("time_h,level\n2,1\n1,2", "line 3: .*no later"),
        ("time_h,level\n0,1,5\n1,2,5", "more values than the header"),
        ("time_h;level\n0;1,250\n1;2", "thousands or decimals"),
        ("date,level\n01/02/2024,1\n02/02/2024,2", "year first"),
        ("time_h,a,b\n0,1,2\n1,2,3", "no column for level"),
        ("date,level\n2005-08-28 10:00Z,1\n2005-08-28 11:00,2", "line 3: .*no time zone"),
        ("time_h,level_m\nh,ft\n0,1\n1,2", '"ft" under it'),
        ("time_h,level\n0,1\n1,12' 6", "not a usable number"),
        ("time (min),level\n0:00,1\n1:30,2", "hours or minutes"),
        ("", "holds no table"),
    ],
)
def test_unclear_tables_are_refused(tmp_path, data, message):
    with pytest.raises(georisk.InputError, match=f"lake.csv.*{message}"):
        read(tmp_path, data)


def test_workbooks(tmp_path):
    def opened():
        return Files([tmp_path]).open(FileSpec(path="book.xlsx"), "book")

    book = openpyxl.Workbook()
    for row in (
        ["Lake"],
        ["Time", "Level (m)", "Chance (%)"],
        [datetime(2005, 8, 1, 23), 0.305, 1],
        [datetime(2005, 8, 2), 3.048, 2],
    ):
        book.active.append(row)
    book.create_sheet("Empty")
    book.save(tmp_path / "book.xlsx")
    series = read_series(opened(), LENGTH, "level").series
    assert (list(series.times), list(series.values)) == ([0, 3600], [0.305, 3.048])
    assert list(read_columns(opened(), {"chance": Column(FRACTION)})["chance"]) == [0.01, 0.02]
    book.active["C3"].number_format = "0%"
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(georisk.InputError, match=r"50 % or 0.5 %"):
        opened().read_text()
    book["Empty"].append(["more"])
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(georisk.InputError, match=r'sheets "Sheet", "Empty". Choose one with layer'):
        opened().read_text()


def test_fractions_in_a_table(tmp_path):
    (tmp_path / "t.csv").write_text("id;rate\na;0,01\nb;1,0 %\nc;1/100\nd;1E-02\ne;10/1.000\n")
    table = read_columns(Files([tmp_path]).open(FileSpec(path="t.csv"), "t"), {"rate": Column(FRACTION)})
    assert list(table["rate"]) == pytest.approx([0.01] * 5)


def test_a_large_table_need_not_be_plain(tmp_path):
    (tmp_path / "t.csv").write_text(
        "storm,level (mm)\n" + "a long name for a storm,1.5\n" * 40_000 + 'b,"1,250.5"\n'
    )
    table = read_columns(Files([tmp_path]).open(FileSpec(path="t.csv"), "t"), {"level": Column(LENGTH)})
    assert list(table["level"][-2:]) == pytest.approx([0.0015, 1.2505])


@pytest.mark.slow
def test_a_large_table_is_held_to_the_same_rules(tmp_path):
    def last(text):
        (tmp_path / "t.csv").write_text(text)
        return read_columns(Files([tmp_path]).open(FileSpec(path="t.csv"), "t"), {"level": Column(LENGTH)})[
            "level"
        ].iloc[-1]

    assert last("storm;level;time_h\n" + "a long name for a storm;1.250;2,5\n" * 40_000) == 1250
    with pytest.raises(georisk.InputError, match="line 40002: has more values"):
        last("storm,level\n" + "a long name for a storm,1.5\n" * 40_000 + "z,3,75\n")


@pytest.mark.slow
def test_scrambled_tables_never_reach_a_traceback(tmp_path):
    random, refused = np.random.default_rng(5), 0
    for _ in range(400):
        text = bytearray(b"Lake\ntime_h,level (ft)\n0,1.5\n2,3.25\n4,2\n")
        for place in random.integers(len(text), size=3):
            text[place] = random.choice(list(b',;\n\t"0.-e( \x00\xe9'))
        try:
            assert np.isfinite(read(tmp_path, bytes(text)).values).all()
        except georisk.InputError:
            refused += 1
    assert 0 < refused < 400


@pytest.mark.parametrize(
    ("text", "kind", "value"),
    [
        ("330 ft", LENGTH, 100.584),
        ("3937 us-ft", LENGTH, 1200),
        ("-2.5m", LENGTH, -2.5),
        ("2 days", TIME, 172800),
        ("1.5 H", TIME, 5400),
        ("1000 cfs", DISCHARGE, 28.316847),
        ("2 kcfs", DISCHARGE, 56.633694),
        ("5 m³/s", DISCHARGE, 5),
        ("36 mm/h", SPEED, 1e-5),
    ],
)
def test_quantities(text, kind, value):
    assert parse_quantity(text, kind) == pytest.approx(value)


def test_fractions():
    assert [parse_fraction(v) for v in ("1/300", "1%", "1E-02", 1, "1/10,000")] == [
        1 / 300,
        0.01,
        0.01,
        1,
        1e-4,
    ]
