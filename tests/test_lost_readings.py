"""Codes for lost readings in synthetic gauge records, and real levels that look like them."""

import numpy as np
import pandas as pd
import pytest

from georisk.hazard.gauges import fit_water_levels
from georisk.study.curve_sources import WaterLevelsSpec
from tests.support.gauge_files import PEAKS, YEARS, by_year, fitted, table, warned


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
