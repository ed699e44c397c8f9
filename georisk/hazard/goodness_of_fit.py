"""The Anderson-Darling test of a distribution against the record that it was fitted to."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.stats import genextreme

from georisk.core.arrays import FloatArray
from georisk.hazard.frequency import fit_parameters

SIGNIFICANCE = 0.05  # the p-value under which a distribution is rejected
TRIALS = 999  # records, in the bootstrap
# A value beyond a fitted bound would make the statistic infinite. It counts as one this rare instead.
RAREST = 1e-6


class FittedRecord(NamedTuple):
    """A record, or one to a row, with the distribution that was fitted to each."""

    values: FloatArray
    cdf: Callable[[FloatArray | float], FloatArray]
    floor: FloatArray | float = -np.inf  # Values under it count only by their number.


class FitTest(NamedTuple):
    """The statistic A², and the chance that a record from the fitted distribution would have one as high."""

    statistic: float
    p_value: float


def anderson_darling(shares: FloatArray, start: FloatArray | float = 0.0) -> FloatArray:
    """A² = n ∫ (Fₙ − u)² / (u (1 − u)) du, from `start` to 1 (Anderson and Darling 1954), for each row.

    `shares` are the chances u that the distribution is under each of n values, lowest first, and Fₙ is the
    share of the values up to u. Where Fₙ = c from a to b, the integral is

        c² ln(b / a) + (1 − c)² ln((1 − a) / (1 − b)) − (b − a)
    """
    count = shares.shape[-1]
    zeros = np.zeros((*shares.shape[:-1], 1))
    edges = np.concatenate([zeros, shares, zeros + 1], axis=-1)
    edges = np.clip(np.maximum(edges, start), RAREST, 1 - RAREST)
    steps = np.arange(count + 1) / count  # Fₙ between the edges
    lower_tail = steps**2 * np.diff(np.log(edges))
    upper_tail = (1 - steps) ** 2 * np.diff(np.log1p(-edges))
    return count * (lower_tail - upper_tail - np.diff(edges)).sum(axis=-1)


def _with_same_ties(record: FloatArray, drawn: FloatArray, floor: FloatArray | float) -> FloatArray:
    """Ties the same ranks in each row of `drawn` as are tied in the record, at their mean. Both are sorted.

    Rounding makes ties, and ties raise the statistic. This needs no knowledge of the step, which changes over
    most records, and is hidden by a change of unit or datum.
    """
    is_tied = np.isclose(record[1:], record[:-1], rtol=0, atol=1e-9) & (record[1:] >= floor)
    group_starts = np.flatnonzero(np.append(True, ~is_tied))
    group_sizes = np.diff(group_starts, append=len(record))
    group_means = np.add.reduceat(drawn, group_starts, axis=1) / group_sizes
    return np.repeat(group_means, group_sizes, axis=1)


def anderson_darling_test(record: FittedRecord, drawn: FittedRecord) -> FitTest:
    """Tests a fit by a parametric bootstrap, which allows for its having been fitted to the same record.

    `drawn` holds N records from the fitted distribution, each fitted again. If k of them fit as badly as the
    real one, the p-value is (1 + k) / (1 + N).
    """
    ordered = np.sort(record.values)
    statistic = float(anderson_darling(record.cdf(ordered), record.cdf(record.floor)))
    drawn_values = _with_same_ties(ordered, np.sort(drawn.values), record.floor)
    drawn_statistics = anderson_darling(drawn.cdf(drawn_values), drawn.cdf(drawn.floor))
    as_bad = (drawn_statistics >= statistic).sum()
    return FitTest(statistic, float(1 + as_bad) / (1 + len(drawn_statistics)))


def extreme_value_test(maxima: FloatArray, has_shape: bool) -> FitTest:
    """Tests the GEV distribution or, with no shape, Gumbel's, as L-moments fit it to annual maxima."""
    fit = fit_parameters(maxima, has_shape)
    fitted = genextreme(fit.shape, fit.location, fit.scale)
    drawn = fitted.rvs((TRIALS, len(maxima)), np.random.default_rng(1954))
    refits = fit_parameters(drawn, has_shape)
    refitted = genextreme(refits.shape, refits.location, refits.scale)
    return anderson_darling_test(FittedRecord(maxima, fitted.cdf), FittedRecord(drawn, refitted.cdf))
