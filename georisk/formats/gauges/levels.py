"""A gauge's record, or the shape of one flood: from a table, from NOAA CO-OPS, or from the USGS."""

import re

import pandas as pd

from georisk.core.diagnostics import quoted
from georisk.core.series import Series
from georisk.formats.files import InputFile
from georisk.formats.gauges import coops
from georisk.formats.gauges.records import GaugeRecord
from georisk.formats.gauges.replies import ends_within_a_row, is_json
from georisk.formats.gauges.tables import LEVEL_NAMES, read_table_readings, read_table_record
from georisk.formats.gauges.usgs import is_usgs, read_usgs_record
from georisk.formats.tables.series import read_series
from georisk.formats.tables.text import TIME_NAMES, TextTable, read_table
from georisk.study.quantities import LENGTH

__all__ = ["GaugeRecord", "read_record", "read_shape"]


def _read_text(file: InputFile) -> str:
    text = file.read_text()
    if not text.strip():
        raise file.error("is empty. If it is a download, check the request's station and dates.")
    return text


def _is_as_the_usgs_serves_it(file: InputFile, text: str) -> bool:
    """A CSV is a plain table once `fields` names a column that the user has added, as of adjusted levels."""
    has_own_levels = file.spec.fields.get("level", "value").lower() not in ("value", "gage_ht")
    is_rdb = bool(re.search(r"(?m)^\d+s\t", text))
    return is_usgs(text) and (is_json(text) or is_rdb or not has_own_levels)


def _read_table(file: InputFile, text: str) -> TextTable:
    if is_json(text):
        return coops.read_coops_json(file, text)
    coops.refuse_error_text(file, text)
    table = read_table(file, "year", "level", *TIME_NAMES, *LEVEL_NAMES)
    if coops.is_coops(table) and ends_within_a_row(text, table.delimiter, len(table.header)):
        file.warn("ends within a row, so it may have been cut short. If so, download it again.")
    return table


def _in_order(file: InputFile, levels: pd.Series) -> pd.Series:
    """With each time once. Of several readings that bear one date, the highest counts."""
    levels = levels.dropna()
    if levels.empty:
        raise file.error("holds no water levels. Give a record with some.")
    if repeats := levels.index.duplicated().sum():
        file.understood(f"{repeats:,} levels repeat a time, of which the highest was taken")
    return levels.groupby(level=0).max()


def read_record(file: InputFile) -> GaugeRecord:
    text = _read_text(file)
    if _is_as_the_usgs_serves_it(file, text):
        record = read_usgs_record(file, text)
    else:
        record = read_table_record(_read_table(file, text))
    years = record.levels.dropna().index
    if record.annual and years.has_duplicates:
        raise file.error(f"has the year {quoted(years[years.duplicated()].unique())} twice. Give each once.")
    levels = _in_order(file, record.levels)
    kind = "annual maxima" if record.annual else "levels"
    if record.monthly:
        kind = "monthly maxima"
    file.understood(f"{len(levels):,} {kind}, up to {levels.max():.4g} m")
    return GaugeRecord(levels, record.annual, record.hours, record.monthly)


def read_shape(file: InputFile) -> Series:
    """One flood's levels against time. Their unit and datum do not matter."""
    text = _read_text(file)
    if _is_as_the_usgs_serves_it(file, text):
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
    levels = _in_order(file, levels)
    return Series((levels.index - levels.index[0]).total_seconds().to_numpy(), levels.to_numpy())
