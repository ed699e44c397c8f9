"""The one table into which each of the USGS's formats is read.

It has a row for each value, with these columns:

| Column | Holds |
|---|---|
| `site`, `parameter`, `statistic`, `sensor` | The ids that tell its series from others, or "" |
| `description` | The USGS's words for the sensor, or "" |
| `value`, `unit` | The number, NaN if it was lost, and the unit that the file states, or "" |
| `peak_codes`, `height_codes` | Frozensets of the old service's peak_cd and gage_ht_cd |
| `time` or `year` | The time in UTC, or for an annual peak its water year |
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import quoted
from georisk.formats.files import InputFile
from georisk.formats.numbers import parse_numbers
from georisk.study.quantities import Kind

SERIES = ["site", "parameter", "statistic", "sensor"]


def as_readings(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """The parts end to end, with the columns that their format lacks."""
    readings = pd.concat(parts or [pd.DataFrame({"value": []})], ignore_index=True)
    for column in (*SERIES, "description", "unit"):
        if column not in readings:
            readings[column] = ""
    for column in ("peak_codes", "height_codes"):
        if column not in readings:
            readings[column] = [frozenset()] * len(readings)
    return readings


def are_peaks(readings: pd.DataFrame) -> bool:
    """Whether the readings are annual peaks, and not a series in time."""
    return "year" in readings


def parse_values(file: InputFile, cells: Iterable[str], column: str) -> FloatArray:
    """The numbers in the cells of a `column`, with NaN for a word such as "Ice" or "Eqp".

    Such words stand where a reading was lost.
    """
    texts = list(cells)
    numbers = parse_numbers(texts)
    if numbers.unclear is not None:
        raise file.error(
            f'"{texts[numbers.unclear]}" in "{column}" could be thousands or decimals. Save it with no '
            "thousands separator."
        )
    for row in np.flatnonzero(~np.isfinite(numbers.values)):
        if any(map(str.isdigit, texts[row])):
            raise file.error(f'"{column}" is "{texts[row]}", which is not a number. Mend or delete the row.')
    return numbers.values


def parse_times(file: InputFile, texts: pd.Series, column: str) -> pd.Series:
    """The times in UTC of a `column` of ISO 8601 texts. Any other text is refused."""
    times = pd.to_datetime(texts, utc=True, format="ISO8601", errors="coerce")
    if times.isna().any():
        raise file.error(f'{column} is "{texts[times.isna()].iloc[0]}". Give year-month-day.')
    return times


def series_factor(file: InputFile, series: pd.DataFrame, kind: Kind, parameter_unit: str) -> float:
    """What turns a series into SI. A file that states no unit has the one that defines its parameter."""
    units = [unit for unit in series["unit"].str.lower().unique() if unit]
    if len(units) > 1:
        raise file.error(f"has one series in the units {quoted(units)}. Convert it to one of them.")
    return file.factor(kind, units[0] if units else parameter_unit)
