"""A gauge's record, or the shape of one flood: from a table, from NOAA CO-OPS, or from the USGS."""

import re

import pandas as pd

from georisk.core.diagnostics import quoted
from georisk.core.series import Series
from georisk.formats.files import InputFile
from georisk.formats.gauges import coops
from georisk.formats.gauges.records import GaugeRecord
from georisk.formats.gauges.replies import is_json, warn_if_cut_short
from georisk.formats.gauges.tables import LEVEL_NAMES, read_table_readings, read_table_record
from georisk.formats.gauges.usgs import is_usgs, read_usgs_record
from georisk.formats.tables.series import read_series
from georisk.formats.tables.text import TIME_NAMES, TextTable, read_table
from georisk.study.quantities import LENGTH

__all__ = ["GaugeRecord", "read_record", "read_shape"]


_RDB_WIDTHS = re.compile(r"(?m)^\d+s\t")  # the row "5s<tab>15s<tab>20d" under the header of an RDB table


def _read_text(file: InputFile) -> str:
    text = file.read_text()
    if not text.strip():
        raise file.error("is empty. If it is a download, check the request's station and dates.")
    return text


def _is_usgs_download(file: InputFile, text: str) -> bool:
    """Whether the USGS's readers take the file.

    A CSV is a plain table once `fields` names a column that the user has added, such as one of adjusted
    levels.
    """
    has_added_levels = file.spec.fields.get("level", "value").lower() not in ("value", "gage_ht")
    is_rdb = bool(_RDB_WIDTHS.search(text))
    return is_usgs(text) and (is_json(text) or is_rdb or not has_added_levels)


def _read_table(file: InputFile, text: str) -> TextTable:
    if is_json(text):
        return coops.read_coops_json(file, text)
    coops.refuse_error_text(file, text)
    table = read_table(file, "year", "level", *TIME_NAMES, *LEVEL_NAMES)
    if coops.is_coops(table):
        warn_if_cut_short(file, text, table.delimiter, len(table.header))
    return table


def _highest_at_each_time(file: InputFile, levels: pd.Series) -> pd.Series:
    """The levels in order, with each time once. Of several that bear one time, the highest counts."""
    levels = levels.dropna()
    if levels.empty:
        raise file.error("holds no water levels. Give a record with some.")
    if repeats := levels.index.duplicated().sum():
        file.understood(f"{repeats:,} levels repeat a time, of which the highest was taken")
    return levels.groupby(level=0).max()


def read_record(file: InputFile) -> GaugeRecord:
    """Read a gauge's record of water levels, in whichever form the file holds it."""
    text = _read_text(file)
    if _is_usgs_download(file, text):
        record = read_usgs_record(file, text)
    else:
        record = read_table_record(_read_table(file, text))
    years = record.levels.dropna().index
    if record.annual and years.has_duplicates:
        raise file.error(f"has the year {quoted(years[years.duplicated()].unique())} twice. Give each once.")
    levels = _highest_at_each_time(file, record.levels)
    if record.monthly:
        kind = "monthly maxima"
    elif record.annual:
        kind = "annual maxima"
    else:
        kind = "levels"
    file.understood(f"{len(levels):,} {kind}, up to {levels.max():.4g} m")
    return GaugeRecord(levels, record.annual, record.hours, record.monthly)


def read_shape(file: InputFile) -> Series:
    """One flood's levels against time. Their unit and datum do not matter."""
    text = _read_text(file)
    if _is_usgs_download(file, text):
        levels = read_usgs_record(file, text, needs_datum=False).levels
    else:
        table = _read_table(file, text)
        if coops.is_coops(table) and table.has("highest"):
            raise file.error(
                "holds monthly extremes, which have no shape. Give the levels through one flood."
            )
        if not coops.is_coops(table) or (file.spec.fields and not is_json(text)):
            return read_series(file, LENGTH, "level", *LEVEL_NAMES).series
        levels = read_table_readings(table)
    if not isinstance(levels.index, pd.DatetimeIndex):
        raise file.error("holds annual peaks, which have no shape. Give the levels through one flood.")
    levels = _highest_at_each_time(file, levels)
    elapsed = levels.index - levels.index[0]
    return Series(elapsed.total_seconds().to_numpy(), levels.to_numpy())
