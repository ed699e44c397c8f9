"""A gauge's record from a table: annual maxima, dated annual peaks, monthly extremes or a series."""

import re
from itertools import compress

import pandas as pd

from georisk.core.diagnostics import quoted
from georisk.formats.gauges import coops
from georisk.formats.gauges.lost_levels import without_lost_levels
from georisk.formats.gauges.records import GaugeRecord
from georisk.formats.gauges.times import are_annual, are_monthly, read_when, when_column, years_of_peaks
from georisk.formats.gauges.usgs.plain_tables import heed_qualifiers, refuse_unnamed_series
from georisk.formats.headers import bare_name, header_unit, words
from georisk.formats.missing import find_height_codes, find_no_codes
from georisk.formats.names import name_key
from georisk.formats.tables.text import TextTable
from georisk.study.quantities import LENGTH

LEVEL_NAMES = (
    "max",
    "maximum",
    "peak",
    "water[_ ]level",
    "stage",
    "verified",
    "highest",
    "height",
    "annual[_ ]max",
)
_SAYS_PEAK = re.compile(r"(?<![a-z])(max|maximum|peak|highest)(?![a-z])")  # in "annual_max_ft"
# In "daily_mean_ft", but not in "ft above mean sea level"
_SAYS_MEAN_OR_LOW = re.compile(r"(?<![a-z])(mean(?![_ ]sea)|average|avg|min|minimum|lowest)(?![a-z])")
_DIGIT = re.compile(r"\d")  # of which any date or year has one
# The name of a column that tells one gauge or series from another: "site no", "parameter code"
_SERIES_ID = re.compile(
    r"(site|station|sensor|gau?ge|monitoring location|time series)( (id|no|name|code))?"
    r"|(parameter|parm) (code|cd)|unit of measure"
)


def _level_column(table: TextTable, when: int | None) -> int:
    """The column of observed levels. `when` is that of the times. Tide predictions are refused."""
    file = table.file
    column = coops.observed_column(table)
    if column is not None:
        return column
    predicted = [name for name in table.header if name.lower().startswith("predict")]
    if predicted and not table.has("level", *LEVEL_NAMES):
        raise coops.predictions_error(file)
    column = table.find("level", *LEVEL_NAMES, taken=when)
    if table.header[column] in predicted:
        raise coops.predictions_error(file)
    return column


def _stated_unit(table: TextTable, column: int) -> str | None:
    """The levels' unit, from their header, from a column of units, or as NOAA's tables imply it."""
    if unit := header_unit(table.header[column]) or table.unit_in_rows():
        return unit
    return coops.coops_unit(table, column) if coops.is_coops(table) else None


def _keep_rows_with_levels(table: TextTable, column: int) -> None:
    # Files that were joined repeat their header.
    name = table.header[column]
    table.rows = {line: row for line, row in table.rows.items() if row[column] != name}
    count = len(table.rows)
    table.rows = dict(compress(table.rows.items(), ~table.parsed(column).is_empty))
    if not table.rows:
        raise table.file.error(f'"{name}" is empty throughout. Give a record with levels.')
    if count > len(table.rows):
        table.file.understood(f"{count - len(table.rows):,} rows have no level")


def _refuse_several_gauges(table: TextTable, when: pd.Index) -> None:
    """A gauge may change its name, but cannot have two at one time."""
    for index, name in enumerate(table.header):
        if when.has_duplicates and _SERIES_ID.fullmatch(bare_name(name)):
            gauges = pd.Series([cell or None for cell in table.cells(index)], when).dropna()
            gauges_at_each_time = gauges.map(name_key).groupby(level=0).nunique()
            if (gauges_at_each_time > 1).any():
                raise table.file.error(
                    f'"{name}" is {quoted(gauges.unique())} at the same times. Keep the rows of one of them.'
                )


def _drop_codes_without_a_time(table: TextTable, column: int, when: int | None, factor: float) -> None:
    """A lost year has no date of its peak either, which is then empty or the same code."""
    if when is None:
        return
    has_no_time = [row[when] == row[column] or not _DIGIT.search(row[when]) for row in table.rows.values()]
    if not any(has_no_time):
        return
    levels = table.parsed(column).values
    is_code = find_height_codes(levels, factor) | (levels == 0)
    lost = list(compress(table.rows, is_code & has_no_time))
    if lost and len(lost) < len(table.rows):
        table.file.warn(
            "has a code for a missing value, and no time. Such rows were left out.", f"line {lost[0]}"
        )
        for line in lost:
            del table.rows[line]


def _read_levels(table: TextTable, column: int, when: int | None, factor: float) -> pd.Series:
    """The levels in the file's unit, by year or by time, with NaN for those that are left out."""
    _drop_codes_without_a_time(table, column, when, factor)
    levels = pd.Series(table.numbers(column, find=find_no_codes), read_when(table, when))
    _refuse_several_gauges(table, levels.index)
    refuse_unnamed_series(table, levels)
    levels = heed_qualifiers(table, table.header[column], levels)
    return without_lost_levels(table.file, levels, factor)


def _dated_record(table: TextTable, name: str, levels: pd.Series, has_months: bool) -> GaugeRecord:
    """A record of annual peaks, of monthly maxima or of readings, as the dates and the header show.

    `name` is the header of the levels. `has_months` says that the table's times are a year and a month, and
    no more.
    """
    times = pd.DatetimeIndex(levels.index)
    if are_annual(times):
        peaks = levels.dropna().groupby(level=0).max()
        years = years_of_peaks(table.file, pd.DatetimeIndex(peaks.index))
        return GaugeRecord(peaks.set_axis(years), annual=True)
    is_of_peaks = bool(_SAYS_PEAK.search(words(name)))
    if has_months and not is_of_peaks:
        table.file.warn(
            f'"{name}" was read as the highest level of each month. If it is a mean, it understates floods.'
        )
    return GaugeRecord(levels, annual=False, monthly=has_months or (is_of_peaks and are_monthly(times)))


def _warn_of_headers(table: TextTable, name: str) -> None:
    file = table.file
    if _SAYS_MEAN_OR_LOW.search(words(name)) and not _SAYS_PEAK.search(words(name)):
        file.warn(f'"{name}" seems to hold levels lower than the peaks. Give the maxima if there are any.')
    if codes := [header for header in table.header if bare_name(header) in ("gage ht cd", "peak cd")]:
        file.warn(
            f"was read as a plain table, so the USGS's codes in {quoted(codes)} were not heeded. Check it "
            "for historic peaks and changes of datum."
        )


def read_table_record(table: TextTable) -> GaugeRecord:
    """Read a table as a gauge's record. Rows that hold no level are removed from `table`."""
    file = table.file
    when = when_column(table)
    column = _level_column(table, when)
    name = table.header[column]
    _keep_rows_with_levels(table, column)
    factor = file.factor(LENGTH, _stated_unit(table, column))
    if coops.is_coops(table):
        coops.warn_of_coops_limits(table, column)
    _warn_of_headers(table, name)
    levels = _read_levels(table, column, when, factor) * factor + file.named_offset(name)
    if isinstance(levels.index, pd.DatetimeIndex):
        return _dated_record(table, name, levels, has_months=when is None and not table.has("day"))
    if not table.has("hours"):
        return GaugeRecord(levels, annual=True)
    is_kept = levels.notna().to_numpy()
    table.rows = dict(compress(table.rows.items(), is_kept))
    hours = pd.Series(table.numbers(table.find("hours")), levels.index[is_kept])
    return GaugeRecord(levels, annual=True, hours=hours)


def read_table_readings(table: TextTable) -> pd.Series:
    """Levels by time in the file's own unit and on its own datum, as will do for the shape of a flood."""
    when = when_column(table)
    column = _level_column(table, when)
    _keep_rows_with_levels(table, column)
    return _read_levels(table, column, when, table.scale(column, LENGTH).factor)
