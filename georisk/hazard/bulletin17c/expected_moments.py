"""The expected moments algorithm, EMA (Cohn, Lane and Baier 1997, as in England et al. 2019, Appendix 7)."""

from typing import NamedTuple

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray
from georisk.hazard.bulletin17c.intervals import Intervals
from georisk.hazard.bulletin17c.pearson import Moments, expected_powers

LOWEST_SKEW = -1.41  # as in PeakFQ. Below it the iteration can run away when low floods are censored.


class Precision(NamedTuple):
    """When the iteration stops."""

    tolerance: float  # of a step's change in any moment
    most_steps: int


FINE = Precision(1e-7, 5000)
ROUGH = Precision(3e-4, 300)  # enough for the records of a bootstrap


def _distinct_intervals(lower: FloatArray, upper: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The intervals [(lower, upper), interval] of the unmeasured years, and their counts [record, interval].

    `lower` and `upper` are [record, year]. A year has one interval in all records that do not measure it.
    """
    is_measured = lower == upper
    years = np.flatnonzero(~is_measured.all(axis=0))
    records = is_measured[:, years].argmin(axis=0)  # for each of those years, one that does not measure it
    year_ends = [lower[records, years], upper[records, years]]
    ends, interval_of_year = np.unique(year_ends, axis=1, return_inverse=True)
    is_in_interval = np.eye(ends.shape[1])[interval_of_year.ravel()]  # [year, interval]
    return ends, ~is_measured[:, years] @ is_in_interval


class RecordSums(NamedTuple):
    """All that the algorithm needs of some records. Each array has a row for each record."""

    # One column, for the peaks that were measured and are no low outliers
    exact_count: FloatArray
    mean: FloatArray
    squares: FloatArray  # their sum, about that mean
    cubes: FloatArray
    # A column for each distinct interval
    lower: FloatArray
    upper: FloatArray
    counts: FloatArray  # of the years in it

    @classmethod
    def of(cls, intervals: Intervals, floor: FloatArray | float) -> "RecordSums":
        """Sums records up. A peak under `floor`, the low-outlier threshold, is known only to be under it."""
        lower, upper = np.atleast_2d(intervals.lower, intervals.upper)
        is_measured = lower == upper
        is_exact = is_measured & (lower >= floor)
        exact_count = is_exact.sum(axis=1, keepdims=True)
        mean = np.where(is_exact, lower, 0).sum(axis=1, keepdims=True) / exact_count
        departures = np.where(is_exact, lower - mean, 0)
        squares = (departures**2).sum(axis=1, keepdims=True)
        cubes = (departures**2 * departures).sum(axis=1, keepdims=True)

        (lower_ends, upper_ends), counts = _distinct_intervals(lower, upper)
        # The measured peaks that are low outliers get an interval of their own.
        counts = np.column_stack([counts, (is_measured & ~is_exact).sum(axis=1)])
        lowers = np.broadcast_to(np.append(lower_ends, -np.inf), counts.shape)
        uppers = np.broadcast_to(np.append(upper_ends, -np.inf), counts.shape)
        # Every interval that ends under the floor becomes the one from −∞ to the floor.
        lowers = np.where(uppers < floor, -np.inf, lowers)
        uppers = np.maximum(uppers, floor)
        return cls(exact_count, mean, squares, cubes, lowers, uppers, counts)

    def rows(self, chosen: BoolArray) -> "RecordSums":
        """The tally of just these records."""
        return RecordSums(*(array[chosen] for array in self))


def _next_moments(tally: RecordSums, old: Moments) -> Moments:
    """The moments, with each unmeasured year's powers replaced by their expectations under the `old` fit.

    m = (Σx + ΣE[x]) / n
    s² = (c₂ Σ(x − m)² + ΣE[(x − m)²]) / n, with c₂ = N / (N − 1)
    G = (c₃ Σ(x − m)³ + ΣE[(x − m)³]) / (n s³), with c₃ = N² / ((N − 1) (N − 2))

    n counts all the years, and N only the measured peaks that are not low outliers. The Bulletin's examples
    are reproduced only so.
    """

    def over_intervals(values: FloatArray) -> FloatArray:
        return (tally.counts * values).sum(axis=1, keepdims=True)

    exact = tally.exact_count
    years = exact + tally.counts.sum(axis=1, keepdims=True)
    # The expected powers of z = (x − m) / s in each interval, with the old m and s.
    z1, z2, z3 = expected_powers(old.standardised(tally.lower), old.standardised(tally.upper), old.skew)
    mean = (exact * tally.mean + over_intervals(old.mean + old.deviation * z1)) / years

    # Both kinds of sum move from their own mean to the new one, by the binomial theorem.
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
    tally: RecordSums,
    skew: FloatArray | float | None = None,
    start: Moments | None = None,
    precision: Precision = FINE,
) -> tuple[Moments, BoolArray]:
    """Iterates each record's moments of x until they settle. Returns them as columns, and whether they did.

    A `skew` that is given is held. The default `start` is the normal distribution of the measured peaks.
    """
    start = start or Moments(tally.mean, np.sqrt(tally.squares / tally.exact_count), 0.0)
    # [(mean, deviation, skew), record, 1]
    moments = np.array([np.broadcast_to(moment, tally.mean.shape) for moment in start], float)
    if skew is not None:
        moments[2] = skew
    is_moving = np.ones(len(tally.mean), bool)
    for _ in range(precision.most_steps):
        old = moments[:, is_moving]
        new = np.array(_next_moments(tally.rows(is_moving), Moments(*old)))
        if skew is not None:
            new[2] = old[2]
        moments[:, is_moving] = new
        is_moving[is_moving] = np.abs(new - old).max(axis=(0, 2)) > precision.tolerance
        if not is_moving.any():
            break
    return Moments(*moments), ~is_moving
