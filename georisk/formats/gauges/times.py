"""When each level of a gauge's table was, and whether it is a reading or a month's or a year's highest."""

from dataclasses import replace

import numpy as np
import pandas as pd

from georisk.core.diagnostics import quoted
from georisk.formats.files import InputFile
from georisk.formats.headers import bare_name
from georisk.formats.tables.dates import CLOCK
from georisk.formats.tables.text import TIME_NAMES, TextTable
from georisk.formats.tables.time_zones import without_zone

YEAR_NAMES = ("year", "water[_ ]year")
WATER_YEAR_START = 10  # October
PEAKS_APART = pd.Timedelta(days=180)  # Dates that are usually farther apart are those of annual peaks.
STRAY_YEAR = 500  # years from any other


def _read_years(table: TextTable, column: int) -> pd.Index:
    years = pd.Index(table.numbers(column).astype(int))
    distinct = years.unique().sort_values()
    if (np.diff(distinct) > STRAY_YEAR).any():
        row = int(np.argmax(np.abs(years - np.median(years))))
        raise table.file.error(
            f'"{table.header[column]}" is {years[row]}, far from the other years. Mend or delete the row.',
            f"line {table.line_of(row)}",
        )
    return years


def _dates_from_parts(table: TextTable) -> pd.DatetimeIndex:
    """The dates that columns of the year, the month and, if there is one, the day make."""
    year_column = table.find(*YEAR_NAMES)
    years = _read_years(table, year_column).to_numpy()
    months = table.numbers(table.find("month"))
    days = table.numbers(table.find("day")) if table.has("day") else np.ones(len(years))
    if table.header[year_column].lower().startswith("water"):
        # A water year is named for the calendar year that it ends in.
        years = np.where(months >= WATER_YEAR_START, years - 1, years)
    texts = [f"{year}-{month:g}-{day:g}" for year, month, day in zip(years, months, days, strict=True)]
    dates = pd.DatetimeIndex(pd.to_datetime(texts, format="%Y-%m-%d", utc=True, errors="coerce"))
    if dates.hasnans:
        row = int(dates.isna().argmax())
        raise table.file.error(
            f'its year, month and day are "{texts[row]}", which is no date. Mend or delete the row.',
            f"line {table.line_of(row)}",
        )
    return dates


def _has_dates(table: TextTable) -> bool:
    """Whether one column holds whole dates. Beside a column of days, "time" is the time of day."""
    if "time" in table.file.spec.fields or table.has("date", "datetime", "timestamp"):
        return True
    return table.has("time", "t") and not table.has("day")


def when_column(table: TextTable) -> int | None:
    """The column of years or of dates that says when each level was, or None if a date takes several.

    A table with both goes by its dates if it has more than two rows a year.
    """
    if not table.has(*YEAR_NAMES):
        return table.find(*TIME_NAMES)
    if table.has("month"):
        return table.find(*TIME_NAMES) if _has_dates(table) else None
    year_column = table.find(*YEAR_NAMES)
    distinct_years = set(table.cells(year_column))
    is_series = _has_dates(table) and len(table.rows) > 2 * len(distinct_years)
    return table.find(*TIME_NAMES) if is_series else year_column


def _dates_with_clock(table: TextTable, column: int) -> pd.Series:
    """A column's dates, with the times of day from another column if they still stand apart.

    They do if a footer with no time of day kept `read_table` from joining them.
    """
    names = [bare_name(without_zone(name)) for name in table.header]
    if names[column] != "date" or "time" not in names or "time" in table.file.spec.fields:
        return table.dates(column)
    clock = names.index("time")
    if not all(CLOCK.fullmatch(row[clock]) for row in table.rows.values()):
        return table.dates(column)
    rows = {line: [f"{row[column]} {row[clock]}"] for line, row in table.rows.items()}
    return replace(table, header=[table.header[column]], rows=rows).dates(0)


def read_when(table: TextTable, column: int | None) -> pd.Index:
    """Each row's year, or its time in UTC. `column` is what `when_column` gave."""
    if column is None:
        return _dates_from_parts(table)
    if table.has(*YEAR_NAMES) and column == table.find(*YEAR_NAMES):
        return _read_years(table, column)
    return pd.DatetimeIndex(_dates_with_clock(table, column))


def _usual_step(times: pd.DatetimeIndex) -> pd.Timedelta:
    """The median time from one distinct time to the next."""
    in_order = times.unique().sort_values().to_series()
    return pd.Timedelta(in_order.diff().median())


def are_monthly(times: pd.DatetimeIndex) -> bool:
    """Whether there is one date in a month at most, and one in most months."""
    distinct = times.unique()
    months = distinct.year * 12 + distinct.month
    if not months.is_unique or len(months) < 2:
        return False
    steps = np.diff(np.sort(months))
    return bool(np.median(steps) == 1)


def are_annual(times: pd.DatetimeIndex) -> bool:
    """Whether dates lie as far apart as those of annual peaks do."""
    return times.nunique() > 2 and _usual_step(times) > PEAKS_APART


def years_ending(times: pd.DatetimeIndex, first_month: int) -> pd.Index:
    """The year of each time, where years start in `first_month` and are named for the year of their end."""
    ends_next_year = (times.month >= first_month) & (first_month > 1)
    return pd.Index(times.year + ends_next_year)


def years_of_peaks(file: InputFile, times: pd.DatetimeIndex) -> pd.Index:
    """The year of each annual peak, whose dates must be distinct.

    Two peaks of water years often fall in one calendar year. So a year starts in the month that gives
    each peak a year of its own: January or October if either does, and then the one that leaves the
    fewest gaps.
    """
    years = {month: years_ending(times, month) for month in range(1, 13)}
    possible = [month for month in years if years[month].is_unique]
    if not possible:
        closest = min(years.values(), key=lambda candidate: candidate.duplicated().sum())
        clashing = times[closest.duplicated(keep=False)].sort_values().strftime("%Y-%m-%d")
        raise file.error(
            f"seems to list annual peaks, but has several in one year: {quoted(clashing)}. Keep each year's "
            "highest, or give a column of years."
        )
    usual = [month for month in possible if month in (1, WATER_YEAR_START)]
    first_month = min(usual or possible, key=lambda month: np.ptp(years[month]))
    file.assume(file.message(f"each level is the peak of its year, which starts in month {first_month}."))
    return years[first_month]
