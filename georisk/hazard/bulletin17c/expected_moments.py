"""The expected moments algorithm, EMA (Cohn, Lane and Baier 1997, as in England et al. 2019, Appendix 7)."""

from typing import NamedTuple

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray
from georisk.hazard.bulletin17c.intervals import Intervals
from georisk.hazard.bulletin17c.pearson import Moments, expected_powers

LOWEST_SKEW = -1.41  # as in PeakFQ. Below it the iteration can run away when low floods are censored.
MOST_STEPS = 5000


class Tally(NamedTuple):
    """All that the algorithm needs of some records. Each array has a row for each record."""

    exact: FloatArray  # how many peaks were measured
    mean: FloatArray  # of those
    squares: FloatArray  # their sum, about that mean
    cubes: FloatArray
    lower: FloatArray  # a column for each distinct interval
    upper: FloatArray
    counts: FloatArray  # of the years in it

    @classmethod
    def of(cls, intervals: Intervals) -> "Tally":
        """Where there are many records, a year that is not measured has the same interval in each."""
        lower, upper = np.atleast_2d(intervals.lower, intervals.upper)
        is_exact = lower == upper
        exact = is_exact.sum(axis=1, keepdims=True)
        mean = np.where(is_exact, lower, 0).sum(axis=1, keepdims=True) / exact
        offsets = np.where(is_exact, lower - mean, 0)
        squares = (offsets**2).sum(axis=1, keepdims=True)
        cubes = (offsets**2 * offsets).sum(axis=1, keepdims=True)

        years = np.flatnonzero(~is_exact.all(axis=0))
        records = is_exact[:, years].argmin(axis=0)
        ends, kinds = np.unique([lower[records, years], upper[records, years]], axis=1, return_inverse=True)
        counts = ~is_exact[:, years] @ np.eye(ends.shape[1])[kinds.ravel()]
        lowers, uppers = (np.broadcast_to(end, counts.shape) for end in ends)
        return cls(exact, mean, squares, cubes, lowers, uppers, counts)

    def rows(self, chosen: BoolArray) -> "Tally":
        return Tally(*(part[chosen] for part in self))


def _step(tally: Tally, old: Moments) -> Moments:
    """The moments, with each unmeasured year's powers replaced by their expectations under the `old` fit.

    m = (Σx + ΣE[x]) / n
    s² = (c₂ Σ(x − m)² + ΣE[(x − m)²]) / n, with c₂ = N / (N − 1)
    G = (c₃ Σ(x − m)³ + ΣE[(x − m)³]) / (n s³), with c₃ = N² / ((N − 1) (N − 2))

    n counts all the years, and N only the measured peaks. The Bulletin's examples are reproduced only so.
    """

    def over_intervals(values: FloatArray) -> FloatArray:
        return (tally.counts * values).sum(axis=1, keepdims=True)

    exact = tally.exact
    years = exact + tally.counts.sum(axis=1, keepdims=True)
    z1, z2, z3 = expected_powers(old.standardised(tally.lower), old.standardised(tally.upper), old.skew)
    mean = (exact * tally.mean + over_intervals(old.mean + old.deviation * z1)) / years

    shift = tally.mean - mean
    squares = tally.squares + exact * shift**2
    cubes = tally.cubes + 3 * shift * tally.squares + exact * shift**3

    moved = (old.mean - mean) / old.deviation
    expected_squares = old.deviation**2 * over_intervals(z2 + 2 * moved * z1 + moved**2)
    expected_cubes = old.deviation**3 * over_intervals(z3 + 3 * moved * z2 + 3 * moved**2 * z1 + moved**3)

    c2 = exact / (exact - 1)
    c3 = exact**2 / ((exact - 1) * (exact - 2))
    deviation = np.sqrt((c2 * squares + expected_squares) / years)
    skew = (c3 * cubes + expected_cubes) / (years * deviation**3)
    return Moments(mean, deviation, np.maximum(skew, LOWEST_SKEW))


def expected_moments(
    tally: Tally,
    skew: FloatArray | float | None = None,
    start: Moments | None = None,
    tolerance: float = 1e-7,
) -> tuple[Moments, BoolArray]:
    """Each record's moments, as columns, and whether they settled. A `skew` that is given is held."""
    start = start or Moments(tally.mean, np.sqrt(tally.squares / tally.exact), 0.0)
    moments = np.array([np.broadcast_to(moment, tally.mean.shape) for moment in start], float)
    if skew is not None:
        moments[2] = skew
    is_moving = np.ones(len(tally.mean), bool)
    for _ in range(MOST_STEPS):
        old = moments[:, is_moving]
        new = np.array(_step(tally.rows(is_moving), Moments(*old)))
        if skew is not None:
            new[2] = old[2]
        moments[:, is_moving] = new
        is_moving[is_moving] = np.abs(new - old).max(axis=(0, 2)) > tolerance
        if not is_moving.any():
            break
    return Moments(*moments), ~is_moving
