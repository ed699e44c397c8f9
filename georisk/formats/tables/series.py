"""A table of one quantity against time."""

from typing import NamedTuple

import numpy as np

from georisk.core.arrays import BoolArray, IntArray
from georisk.core.series import Series
from georisk.formats.files import InputFile
from georisk.formats.missing import find_stray_zeros
from georisk.formats.tables.text import TIME_NAMES, Start, read_table
from georisk.study.quantities import LENGTH, Kind


class TabledSeries(NamedTuple):
    series: Series
    start: Start | None  # if its times are dates


def lost_readings(is_stray: BoolArray, starts: IntArray, file: InputFile) -> BoolArray:
    """Of the stray zeros in hydrographs that begin at these rows, the ones to leave out.

    A 0 between levels is a reading that was lost. At an end it may mean that no water stands there, so it
    is kept. Both are warned of.
    """
    rows = np.flatnonzero(is_stray)
    hydrograph = np.searchsorted(starts, rows, "right") - 1
    levels_before = np.append(0, np.cumsum(~is_stray))
    is_lost = np.zeros(len(is_stray), bool)
    is_lost[rows] = (levels_before[starts[hydrograph]] < levels_before[rows]) & (
        levels_before[rows] < levels_before[starts[hydrograph + 1]]
    )
    if is_lost.any():
        file.warn(
            f"{is_lost.sum():,} levels are 0, far from all the others. They were read as missing, and the "
            "level runs straight across them.",
        )
    if (is_stray & ~is_lost).any():
        file.warn(
            "a hydrograph starts or ends at 0, far from its other levels, which was used. If that marks a "
            "missing value, delete the row.",
        )
    return is_lost


def read_series(file: InputFile, kind: Kind, role: str, *aliases: str) -> TabledSeries:
    table = read_table(file, *TIME_NAMES, role, *aliases)
    time_column = table.find(*TIME_NAMES)
    times, start = table.times(time_column)
    column = table.find(role, *aliases, taken=time_column)
    values = table.quantities(column, kind, heights=kind == LENGTH)
    if (back := np.flatnonzero(np.diff(times) <= 0)).size:
        line = list(table.rows)[back[0] + 1]
        fault = f'time "{table.rows[line][time_column]}" is no later than the one before'
        raise file.error(f"{fault}. Sort the rows by time, with each time once.", f"line {line}")
    if kind == LENGTH:
        is_stray = find_stray_zeros(values - table.scale(column, kind, heights=True)[1])
        is_lost = lost_readings(is_stray, np.array([0, len(values)]), file)
        times, values = times[~is_lost], values[~is_lost]
    file.understood(
        f"{len(times)} rows, {values.min():.4g} to {values.max():.4g} {kind.si.replace('**', '')}"
    )
    return TabledSeries(Series(times, values), start)
