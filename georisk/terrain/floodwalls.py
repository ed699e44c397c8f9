"""Thin floodwalls in a point cloud. A bare-earth DEM drops them.

A wall is a level line of returns, under a metre wide, that stands clear of both its sides and goes on from
one section to the next. A tree is not level, and a vehicle or a roof is not thin.
"""

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray, kernel
from georisk.terrain.crests import fill_along
from georisk.terrain.lines import run_lengths
from georisk.terrain.sections import TOP_ACROSS, Sections

LEVEL = 0.1  # m within which the returns of one top lie
CLEAR = 0.3  # m that it stands above everything beside it
TALLEST = 8.0  # m; a level line above this is a cable
LEAST_HITS = 3  # places along a section's stretch
TOP_COLUMNS = round(1.25 / TOP_ACROSS)  # that a wall's top may cover
SIDE_COLUMNS = round(1.5 / TOP_ACROSS)  # to each side, that it must stand clear of


@kernel
def _find_top(tops: FloatArray) -> tuple[float, float]:
    """The height and column of the best-supported thin, level top in one section, or NaN.

    `tops` holds the highest return in each of the section's bins, by place along the line and by column.
    """
    places, columns = tops.shape
    highest = np.full(columns, -np.inf)
    for column in range(columns):
        for height in tops[:, column]:
            if height > highest[column]:
                highest[column] = height
    most_hits = LEAST_HITS - 1
    top = middle = np.nan
    for first in range(SIDE_COLUMNS, columns - TOP_COLUMNS - SIDE_COLUMNS):
        end = first + TOP_COLUMNS
        peak = highest[first:end].max()
        beside = max(highest[first - SIDE_COLUMNS : first].max(), highest[end : end + SIDE_COLUMNS].max())
        if not CLEAR <= peak - beside <= TALLEST:
            continue
        hits = returns = 0
        summed_height = summed_column = 0.0
        for place in range(places):
            returns_before = returns
            for column in range(first, end):
                if tops[place, column] > peak - 1.5 * LEVEL:
                    returns += 1
                    summed_height += tops[place, column]
                    summed_column += column
            hits += returns > returns_before
        if hits > most_hits:
            most_hits = hits
            top = summed_height / returns
            middle = summed_column / returns
    return top, middle


def _goes_on(columns: FloatArray) -> BoolArray:
    """Whether each top has two more within 2 m of its offset, in the three sections to either side."""
    padded = np.pad(columns, 3, constant_values=np.nan)
    in_line = [np.abs(padded[shift : shift + len(columns)] - columns) * TOP_ACROSS < 2 for shift in range(7)]
    return np.sum(in_line, axis=0) >= 3


def _is_hidden(
    tops: Sections, is_seen: BoolArray, top: FloatArray, columns: FloatArray, ground_crest: FloatArray
) -> BoolArray:
    """Where a wall goes on unseen: under something that covers it, or for one station with some returns.

    `top` and `columns` are the wall's, interpolated between the stations at which it is seen.
    """
    round_the_wall = np.round(columns).astype(int)[:, None] + np.arange(-2, 3)
    round_the_wall = np.clip(round_the_wall, 0, len(tops.offsets) - 1)
    highest = np.fmax.reduce(tops.heights, axis=1)  # [station, column]
    cover = np.fmax.reduce(np.take_along_axis(highest, round_the_wall, axis=1), axis=1)

    gap_lengths = run_lengths(is_seen)
    is_between_walls = np.maximum.accumulate(is_seen) & np.maximum.accumulate(is_seen[::-1])[::-1]
    is_covered = ~(cover < top - CLEAR)  # or has no returns
    is_missed_once = (gap_lengths == 1) & (cover > ground_crest + CLEAR)
    return ~is_seen & (is_between_walls | (gap_lengths <= 2)) & (is_covered | is_missed_once)


def find_walls(tops: Sections, ground_crest: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each station's crest with any wall on it, and the wall's offset, which is NaN where there is none.

    The crest is NaN where a wall goes on unseen. All are in m.
    """
    top, columns = np.array([_find_top(section) for section in tops.heights]).T
    columns[top < ground_crest + 0.1] = np.nan
    is_seen = _goes_on(columns)
    if not is_seen.any():
        return ground_crest, np.full(len(columns), np.nan)
    columns = fill_along(np.where(is_seen, columns, np.nan))
    top = fill_along(np.where(is_seen, top, np.nan))
    is_hidden = _is_hidden(tops, is_seen, top, columns, ground_crest)
    crest = np.select([is_seen, is_hidden], [top, np.nan], ground_crest)
    offsets = tops.offsets[0] + columns * TOP_ACROSS
    return crest, np.where(is_seen | is_hidden, offsets, np.nan)
