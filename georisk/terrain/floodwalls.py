"""Thin floodwalls in a point cloud. A bare-earth DEM drops them.

A wall is a level line of returns, under a metre wide, that stands clear of both its sides and goes on from
one section to the next. A tree is not level, and a vehicle or a roof is not thin.
"""

import numpy as np

from georisk.core.arrays import FloatArray, kernel
from georisk.terrain.crests import fill_along
from georisk.terrain.lines import run_lengths
from georisk.terrain.sections import TOP_ACROSS, Sections

LEVEL = 0.1  # m within which the returns of one top lie
CLEAR = 0.3  # m that it stands above everything beside it
TALLEST = 8.0  # m; a level line above this is a cable
LEAST_HITS = 3  # places along a section's stretch


@kernel
def _find_top(tops: FloatArray, band: int, margin: int) -> tuple[float, float]:
    """The height and column of the best-supported thin, level top in one section's bins, or NaN."""
    columns, best = tops.shape[1], LEAST_HITS - 1
    highest = np.full(columns, -np.inf)
    for column in range(columns):
        for value in tops[:, column]:
            highest[column] = value if value > highest[column] else highest[column]
    top = middle = np.nan
    for first in range(margin, columns - band - margin):
        peak = highest[first : first + band].max()
        left, right = (
            highest[first - margin : first].max(),
            highest[first + band : first + band + margin].max(),
        )
        if not CLEAR <= peak - max(left, right) <= TALLEST:
            continue
        hits, count, total, place = 0, 0, 0.0, 0.0
        for step in range(len(tops)):
            before = count
            for column in range(first, first + band):
                if tops[step, column] > peak - 1.5 * LEVEL:
                    count, total, place = count + 1, total + tops[step, column], place + column
            hits += count > before
        if hits > best:
            best, top, middle = hits, total / count, place / count
    return top, middle


def find_walls(tops: Sections, ground_crest: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The crest by station with any wall on it, and the wall's offset, which is NaN where there is none.

    The crest is NaN where a wall goes on unseen: for one station, or under something that covers it.
    """
    band, margin = round(1.25 / TOP_ACROSS), round(1.5 / TOP_ACROSS)
    top, column = np.array([_find_top(section, band, margin) for section in tops.heights]).T
    column[top < ground_crest + 0.1] = np.nan
    padded = np.pad(column, 3, constant_values=np.nan)
    aligned = sum(np.abs(padded[n : n + len(column)] - column) * TOP_ACROSS < 2 for n in range(7))
    seen = np.asarray(aligned) >= 3
    if not seen.any():
        return ground_crest, np.full(len(column), np.nan)
    column, top = (fill_along(np.where(seen, values, np.nan)) for values in (column, top))
    beside = np.clip(np.round(column).astype(int)[:, None] + np.arange(-2, 3), 0, len(tops.offsets) - 1)
    cover = np.fmax.reduce(np.take_along_axis(np.fmax.reduce(tops.heights, axis=1), beside, axis=1), axis=1)
    near = np.maximum.accumulate(seen) & np.maximum.accumulate(seen[::-1])[::-1] | (run_lengths(seen) <= 2)
    unseen = (
        ~seen & near & (~(cover < top - CLEAR) | ((run_lengths(seen) == 1) & (cover > ground_crest + CLEAR)))
    )
    crest = np.select([seen, unseen], [top, np.nan], ground_crest)
    return crest, np.where(seen | unseen, tops.offsets[0] + column * TOP_ACROSS, np.nan)
