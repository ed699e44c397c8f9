"""What is read from a record of peak flows and from a rating, before anything is fitted."""

import numpy as np
import pytest

from georisk import InputError
from georisk.formats.gauges.peak_flows import read_peak_flows
from georisk.hazard.flow_record import flow_record, report_far_peaks
from georisk.inputs.curves import read_ratings
from georisk.study.flows import PerceptionThresholdSpec
from georisk.study.quantities import DISCHARGE, LENGTH, unit_factor
from tests.support.by_hand import CFS
from tests.support.gauge_files import warned

DAY = 86_400
PEAKS = {year: 1000 + 100 * (year * 7 % 30) for year in range(1970, 2000)}  # 1,000 to 3,900, in no order


def table(changes=None, header="year,peak_cfs", ending=""):
    peaks = PEAKS | (changes or {})
    return f"{header}\n" + "".join(f"{year},{peak}{ending}\n" for year, peak in peaks.items())


def rdb(changes=None, stages=None):
    """A flow's stage is a hundredth of it. `stages` are of years that have no flow."""
    rows = [(year, peak, peak / 100) for year, peak in (PEAKS | (changes or {})).items()]
    rows += [(year, "", stage) for year, stage in (stages or {}).items()]
    lines = [f"USGS\t0123\t{year}-03-01\t{peak}\t{stage}\n" for year, peak, stage in rows]
    return "agency_cd\tsite_no\tpeak_dt\tpeak_va\tgage_ht\n5s\t5s\t5s\t5s\t5s\n" + "".join(lines)


def in_cfs(file):
    return (read_peak_flows(file)["discharge"].dropna() / CFS).to_dict()


def period(first, last):
    return [PerceptionThresholdSpec(years=[first, last], discharge="6000 cfs")]


@pytest.mark.parametrize("written", [table, rdb])
@pytest.mark.parametrize(
    ("changes", "lost"),
    [
        ({1980: 9999}, [1980]),
        ({1980: 9999, 1981: 9500}, [1980]),
        ({1980: 9999, 1985: 99999, 1990: 8888}, [1980, 1985, 1990]),
        ({1980: 9999, 1985: 9999, 1990: 12000}, [1980, 1985]),
    ],
)
def test_a_code_that_is_highest_or_repeats_is_left_out(opened, written, changes, lost):
    file = opened(written(changes))
    expected = {year: peak for year, peak in (PEAKS | changes).items() if year not in lost}
    assert in_cfs(file) == pytest.approx(expected)
    assert all(f'"{year}"' in warned(file) for year in lost)


def test_a_code_amid_the_peaks_is_used_and_named(opened):
    changes = {1980: 9999, 1990: 12000, 1995: 999}
    file = opened(table(changes))
    assert in_cfs(file) == pytest.approx(PEAKS | changes)
    assert 'is 9999 in "1980", and was used' in warned(file)


def test_three_nines_are_a_code_only_in_a_table(opened):
    small = {year: peak / 10 for year, peak in PEAKS.items()} | {1980: 999}
    assert 1980 not in in_cfs(opened(table(small)))
    assert in_cfs(opened(rdb(small))) == pytest.approx(small)


@pytest.mark.parametrize(("changes", "is_warned"), [({1980: 0}, True), ({1980: 0, 1990: 40}, False)])
def test_zeros_are_warned_of_on_a_river_that_never_runs_low(opened, changes, is_warned):
    file = opened(table(changes))
    assert flow_record(file, [])["discharge_m3s"][1980] == 0
    assert ("the peaks of 1980 are 0" in warned(file)) == is_warned


@pytest.mark.parametrize(("peak", "far"), [(12_000, []), (25_000, [1980, 1990])])
def test_peaks_far_above_the_rest_are_named(opened, peak, far):
    file = opened(table({1980: peak, 1990: peak}))
    assert report_far_peaks(read_peak_flows(file)["discharge"], file) == far
    assert ("1980, 1990" in warned(file)) == bool(far)


def test_a_lost_year_or_a_high_stage_is_not_under_the_threshold(opened):
    file = opened(rdb({1900: 9000, 1910: -999}, stages={1920: 70, 1930: 20}))
    record = flow_record(file, period(1890, 1969))
    assert set(range(1890, 2000)) - set(record.index) == {1910, 1920}
    assert record["upper_discharge_m3s"][1930] == pytest.approx(6000 * CFS)
    assert "the floods of 1920 have a high stage" in warned(file)


def test_a_period_may_not_run_far_past_the_record(opened):
    assert flow_record(opened(table()), period(2000, 2020)).index[-1] == 2020
    with pytest.raises(InputError, match="1890 to 2969 runs on into the future"):
        flow_record(opened(table()), period(1890, 2969))
    file = opened(table().replace("\n19", "\n18"))
    flow_record(file, period(1900, 2000))
    assert "runs on for 101 years" in warned(file)


@pytest.mark.parametrize("keys", [{"datum_offset": 0}, {"datum": "NAVD88"}])
def test_flows_take_no_datum(opened, keys):
    with pytest.raises(InputError, match="Set it on rating"):
        read_peak_flows(opened(table(), **keys))


@pytest.mark.parametrize(
    ("unit", "cubic_metres_a_day"),
    [
        *((unit, 1e3) for unit in ("ML/d", "Ml/d", "ml/day", "MLD")),
        *((unit, 1e6) for unit in ("GL/d", "Gl/day", "Mm3/d", "Mm³/d")),
        ("kL/d", 1),
        ("L/s", 86.4),
        ("Mgal/d", 1e6 * 231 * 0.0254**3),
    ],
)
def test_a_prefix_is_not_lost_with_its_case(unit, cubic_metres_a_day):
    assert unit_factor(unit, DISCHARGE) == pytest.approx(cubic_metres_a_day / DAY)


def test_other_units_that_case_decides():
    assert unit_factor("NM", LENGTH) == 1852
    assert unit_factor("MM", LENGTH) == 0.001
    for unit in ("mL/d", "Mft3/d"):
        with pytest.raises(ValueError, match=unit):
            unit_factor(unit, DISCHARGE)


@pytest.mark.parametrize(
    ("header", "ending", "factor"),
    [
        ("year,Peak (ML/d)", "", 1000 / DAY),
        ("year,peak_ML/d", "", 1000 / DAY),
        ("year,peak_mld", "", 1000 / DAY),
        ("year,peak,unit", ",ML/d", 1000 / DAY),
        ("year,peak,unit", ",cfs", CFS),
    ],
)
def test_the_unit_of_flows_is_found(opened, header, ending, factor):
    peaks = read_peak_flows(opened(table(header=header, ending=ending)))
    assert peaks["discharge"].tolist() == pytest.approx(factor * np.array(list(PEAKS.values())))


def test_a_trimmed_csv_keeps_its_historic_peaks(opened):
    file = opened("water_year,peak_cfs,qualifier\n1900,9000,['HISTORIC']\n1970,2000,\n")
    assert read_peak_flows(file)["codes"].tolist() == [{"7"}, set()]


def test_a_row_of_a_rating_names_a_reach_or_a_floodplain(opened):
    text = "reach,floodplain,discharge,level\nA,,0,1\nA,,9,2\n,B,0,3\n,B,9,4\n,,0,5\n,,9,6\n"
    levels = {name: curve[1].tolist() for name, curve in read_ratings(opened(text)).items()}
    assert levels == {"A": [1, 2], "B": [3, 4], "": [5, 6]}
    file = opened(text.replace("A,,", "A,C,"))
    assert list(read_ratings(file)) == ["A", "B", ""]
    assert 'both a reach and the floodplain "C"' in warned(file)
    with pytest.raises(InputError, match="both as a reach and as a floodplain"):
        read_ratings(opened(text.replace("B", "A")))
    assert list(read_ratings(opened("discharge,level,floodplain_width\n0,1,50\n9,2,80\n"))) == [""]


@pytest.mark.parametrize(
    ("header", "keys", "is_warned"),
    [("gage_height_ft", {}, True), ("gage_height_ft", {"datum_offset": 0}, False), ("stage_ft", {}, False)],
)
def test_a_rating_of_gauge_heights_needs_their_zero(opened, header, keys, is_warned):
    file = opened(f"discharge,{header}\n0,0\n9,10\n", **keys)
    assert read_ratings(file)[""][1].tolist() == pytest.approx([0, 3.048])
    assert ("Set datum_offset" in warned(file)) == is_warned
