"""Follows a levee's ridge through its cross-sections, and measures it in each."""

import numpy as np

from georisk.core.arrays import FloatArray, IntArray, kernel

STRAY = 0.03  # m of height that a ridge must gain to be worth a metre more from the line
SWERVE = 0.05  # and to be worth a metre's jump from one section to the next
_NOWHERE = -1e4


@kernel
def _without_objects(heights: FloatArray, half: int) -> FloatArray:
    """A morphological opening along the line: what is shorter than the window goes, and dips stay."""
    lowest, opened = np.full_like(heights, np.inf), np.full_like(heights, -np.inf)
    for source, target, sign in ((heights, lowest, 1), (lowest, opened, -1)):
        for row in range(len(heights)):
            for other in range(max(row - half, 0), min(row + half + 1, len(heights))):
                for column in range(heights.shape[1]):
                    value = source[other, column]
                    better = sign * value < sign * target[row, column] and value < np.inf
                    target[row, column] = value if better else target[row, column]
    return opened


@kernel
def follow_ridge(heights: FloatArray, offsets: FloatArray, half: int) -> IntArray:
    """The column of the highest path that keeps near the line and does not jump about (Viterbi's method)."""
    ground, (rows, columns) = _without_objects(heights, half), heights.shape
    swerve = SWERVE * (offsets[1] - offsets[0])
    best, before = np.zeros(columns), np.empty((rows, columns), np.int32)
    for row in range(rows):
        before[row] = np.arange(columns)
        for first, end, way in ((1, columns, 1), (columns - 2, -1, -1)):
            for column in range(first, end, way):
                if best[column - way] - swerve > best[column]:
                    best[column], before[row, column] = best[column - way] - swerve, before[row, column - way]
        for column in range(columns):
            best[column] += max(ground[row, column], _NOWHERE) - STRAY * abs(offsets[column])
    track = np.full(rows, np.argmax(best))
    for row in range(rows - 1, 0, -1):
        track[row - 1] = before[row, track[row]]
    return track


@kernel
def _side(section: FloatArray, top: int, way: int, crest: float) -> tuple[float, float]:
    """The toe's level, and the columns from 80 % to 20 % of the height above it. NaN with no data.

    The toe is the knee of the falling ground: the point furthest under the chord to the section's end.
    """
    last, bottom, end = top, crest, -1 if way < 0 else len(section)
    for column in range(top + way, end, way):
        if not np.isnan(section[column]):
            last, bottom = column, min(bottom, section[column])
    if abs(last - top) < 3:
        return np.nan, np.nan
    knee, deepest = last, 0.0
    for column in range(top + way, last, way):
        under = crest + (bottom - crest) * (column - top) / (last - top) - section[column]
        if under > deepest:
            knee, deepest = column, under
    toe = section[knee]
    upper = lower = np.nan
    for column in range(top, knee, way):
        here, next_ = section[column], section[column + way]
        high, low = toe + 0.8 * (crest - toe), toe + 0.2 * (crest - toe)
        if here >= high > next_:
            upper = abs(column - top) + (here - high) / (here - next_)
        if here >= low > next_ and np.isnan(lower):
            lower = abs(column - top) + (here - low) / (here - next_)
    return toe, lower - upper


@kernel
def measure_sections(heights: FloatArray, firsts: IntArray, ends: IntArray, tolerance: float) -> FloatArray:
    """By section: crest, its middle column, its width in columns, and toe and run on the right and the left.

    The crest is the median of the heights within `tolerance` of the highest in the section's own columns,
    which noise does not lift and the shoulders do not pull down.
    """
    found = np.full((len(heights), 7), np.nan)
    for row in range(len(heights)):
        section, near = heights[row], heights[row, firsts[row] : ends[row]]
        top = np.flatnonzero(near >= np.nanmax(near) - tolerance) if len(near) else np.zeros(0, np.int64)
        if len(top):
            crest, middle = float(np.median(near[top])), firsts[row] + top.mean()
            found[row, 0], found[row, 1], found[row, 2] = crest, middle, np.sum(near >= crest - 0.15)
            found[row, 3], found[row, 4] = _side(section, round(middle), -1, crest)
            found[row, 5], found[row, 6] = _side(section, round(middle), 1, crest)
    return found
