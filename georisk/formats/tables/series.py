"""A table of one quantity against time."""

from typing import NamedTuple

import numpy as np

from georisk.core.arrays import BoolArray, IntArray
from georisk.core.series import Series
from georisk.formats.conversions import si_symbol
from georisk.formats.files import InputFile
from georisk.formats.missing import find_stray_zeros
from georisk.formats.tables.text import TIME_NAMES, Start, read_table
from georisk.study.quantities import LENGTH, Kind


class TabledSeries(NamedTuple):
    """A series in SI against time in s, and the date at which it starts."""

    series: Series
    start: Start | None  # if its times are dates


def lost_readings(is_stray: BoolArray, starts: IntArray, file: InputFile) -> BoolArray:
    """Which of the stray zeros in a table of hydrographs are to be left out.

    `starts` holds the first row of each hydrograph, and then the number of rows. A 0 between levels is a
    reading that was lost. At an end it may mean that no water stands there, so it is kept. Both are warned
    of.
    """
    stray_rows = np.flatnonzero(is_stray)
    hydrograph = np.searchsorted(starts, stray_rows, "right") - 1
    levels_above = np.append(0, np.cumsum(~is_stray))  # how many sound levels stand above each row
    follows_a_level = levels_above[starts[hydrograph]] < levels_above[stray_rows]
    precedes_a_level = levels_above[stray_rows] < levels_above[starts[hydrograph + 1]]
    is_lost = np.zeros(len(is_stray), bool)
    is_lost[stray_rows] = follows_a_level & precedes_a_level
    if is_lost.any():
        file.warn(
            f"{is_lost.sum():,} levels are 0, far from all the others. They were read as missing, and the "
            "level runs straight across them."
        )
    if (is_stray & ~is_lost).any():
        file.warn(
            "a hydrograph starts or ends at 0, far from its other levels, which was used. If that marks a "
            "missing value, delete the row."
        )
    return is_lost


def read_series(file: InputFile, kind: Kind, role: str, *aliases: str) -> TabledSeries:
    """Read the column for `role` against the column of times. Lengths are taken to be water levels."""
    table = read_table(file, *TIME_NAMES, role, *aliases)
    time_column = table.find(*TIME_NAMES)
    times, start = table.times(time_column)
    column = table.find(role, *aliases, taken=time_column)
    are_levels = kind == LENGTH
    values = table.quantities(column, kind, heights=are_levels)
    backward_steps = np.flatnonzero(np.diff(times) <= 0)
    if backward_steps.size:
        line = table.line_of(backward_steps[0] + 1)
        fault = f'time "{table.rows[line][time_column]}" is no later than the one before'
        raise file.error(f"{fault}. Sort the rows by time, with each time once.", f"line {line}")
    if are_levels:
        datum_offset = table.scale(column, kind, heights=True).offset
        is_stray = find_stray_zeros(values - datum_offset)
        is_lost = lost_readings(is_stray, np.array([0, len(values)]), file)
        times = times[~is_lost]
        values = values[~is_lost]
    file.understood(f"{len(times)} rows, {values.min():.4g} to {values.max():.4g} {si_symbol(kind)}")
    return TabledSeries(Series(times, values), start)
