"""Follows a levee's ridge through its cross-sections, and measures it in each.

`heights` has a row for each section, and a column for each offset from the line. Heights are in m.
"""

from typing import NamedTuple

import numpy as np

from georisk.core.arrays import FloatArray, IntArray, kernel

STRAY = 0.03  # m of height that a ridge must gain to be worth a metre more from the line
SWERVE = 0.05  # and to be worth a metre's jump from one section to the next
CREST_BAND = 0.15  # m under the crest, down to which the ground counts in its width
# A side's slope is measured between these shares of its height, clear of its shoulder and its toe.
UPPER_SHARE = 0.8
LOWER_SHARE = 0.2
_NO_GROUND = -1e4  # m, in place of nodata


@kernel
def _running_extreme(heights: FloatArray, half_window: int, sign: int) -> FloatArray:
    """The lowest height (sign +1) or the highest (-1) within `half_window` sections, passing over nodata."""
    extremes = np.full_like(heights, sign * np.inf)
    for row in range(len(heights)):
        for other in range(max(row - half_window, 0), min(row + half_window + 1, len(heights))):
            for column in range(heights.shape[1]):
                height = heights[other, column]
                is_further = sign * height < sign * extremes[row, column] and height < np.inf
                # Written without a branch, so that it is compiled to vector instructions.
                extremes[row, column] = height if is_further else extremes[row, column]
    return extremes


@kernel
def _without_objects(heights: FloatArray, half_window: int) -> FloatArray:
    """A morphological opening along the line: what is shorter than the window goes, and dips stay."""
    return _running_extreme(_running_extreme(heights, half_window, 1), half_window, -1)


@kernel
def follow_ridge(heights: FloatArray, offsets: FloatArray, half_window: int) -> IntArray:
    """The ridge's column in each section: the highest path that keeps near the line and does not jump about.

    Viterbi's method finds the path with the greatest Σ (height - STRAY |offset| - SWERVE |change of offset|).
    Objects that are shorter than twice `half_window` sections are first taken out.
    """
    ground = _without_objects(heights, half_window)
    rows, columns = heights.shape
    swerve = SWERVE * (offsets[1] - offsets[0])  # for one column
    scores = np.zeros(columns)  # of the best path so far that ends in each column
    came_from = np.empty((rows, columns), np.int32)
    for row in range(rows):
        came_from[row] = np.arange(columns)
        for first, end, way in (
            (1, columns, 1),
            (columns - 2, -1, -1),
        ):  # One sweep each way tries all jumps.
            for column in range(first, end, way):
                if scores[column - way] - swerve > scores[column]:
                    scores[column] = scores[column - way] - swerve
                    came_from[row, column] = came_from[row, column - way]
        for column in range(columns):
            scores[column] += max(ground[row, column], _NO_GROUND) - STRAY * abs(offsets[column])
    track = np.full(rows, np.argmax(scores))
    for row in range(rows - 1, 0, -1):
        track[row - 1] = came_from[row, track[row]]
    return track


@kernel
def _measure_side(section: FloatArray, top: int, way: int, crest: float) -> tuple[float, float]:
    """One side's toe level, and its run in columns between the two shares of its height. NaN with no data.

    The side goes from the column `top` in the direction `way`. Its toe is the knee of the falling ground: the
    point furthest under the chord to the section's end.
    """
    last = top
    bottom = crest
    for column in range(top + way, -1 if way < 0 else len(section), way):
        if not np.isnan(section[column]):
            last = column
            bottom = min(bottom, section[column])
    if abs(last - top) < 3:
        return np.nan, np.nan

    knee = last
    deepest = 0.0
    for column in range(top + way, last, way):
        under_chord = crest + (bottom - crest) * (column - top) / (last - top) - section[column]
        if under_chord > deepest:
            knee = column
            deepest = under_chord
    toe = section[knee]

    upper_level = toe + UPPER_SHARE * (crest - toe)
    lower_level = toe + LOWER_SHARE * (crest - toe)
    upper_column = lower_column = np.nan  # counted from the top
    for column in range(top, knee, way):
        here = section[column]
        further = section[column + way]
        if here >= upper_level > further:
            upper_column = abs(column - top) + (here - upper_level) / (here - further)
        if here >= lower_level > further and np.isnan(lower_column):
            lower_column = abs(column - top) + (here - lower_level) / (here - further)
    return toe, lower_column - upper_column


class RidgeShape(NamedTuple):
    """For each section, or NaN where it has no ridge. Levels are in m, and the rest in columns."""

    crest: FloatArray
    middle: FloatArray
    width: FloatArray
    right_toe: FloatArray
    right_run: FloatArray
    left_toe: FloatArray
    left_run: FloatArray


@kernel
def _measure_sections(
    heights: FloatArray, firsts: IntArray, ends: IntArray, tolerance: float, shape: RidgeShape
) -> None:
    for row in range(len(heights)):
        section = heights[row]
        near = section[firsts[row] : ends[row]]
        if not len(near):
            continue
        top_columns = np.flatnonzero(near >= np.nanmax(near) - tolerance)
        if not len(top_columns):
            continue
        crest = float(np.median(near[top_columns]))
        middle = firsts[row] + top_columns.mean()
        shape.crest[row] = crest
        shape.middle[row] = middle
        shape.width[row] = np.sum(near >= crest - CREST_BAND)
        shape.right_toe[row], shape.right_run[row] = _measure_side(section, round(middle), -1, crest)
        shape.left_toe[row], shape.left_run[row] = _measure_side(section, round(middle), 1, crest)


def measure_sections(heights: FloatArray, firsts: IntArray, ends: IntArray, tolerance: float) -> RidgeShape:
    """The ridge in each section, which lies within its columns from `firsts` up to `ends`.

    The crest is the median of the heights within `tolerance` m of the highest there. Noise does not lift
    that, and the shoulders do not pull it down.
    """
    shape = RidgeShape(*np.full((len(RidgeShape._fields), len(heights)), np.nan))
    _measure_sections(heights, firsts, ends, tolerance, shape)
    return shape
