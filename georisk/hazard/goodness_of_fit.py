"""The Anderson-Darling test of a distribution against the record that it was fitted to."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.stats import genextreme

from georisk.core.arrays import FloatArray
from georisk.hazard.frequency import fit_parameters

SIGNIFICANCE = 0.05
TRIALS = 999
# A value beyond a fitted bound would make the statistic infinite. It counts as one this rare instead.
RAREST = 1e-6


class Fitted(NamedTuple):
    """A record, or one to a row, with the distribution that was fitted to each."""

    values: FloatArray
    cdf: Callable[[FloatArray | float], FloatArray]
    floor: FloatArray | float = -np.inf  # Values under it count only by their number.


class FitTest(NamedTuple):
    statistic: float
    p_value: float


def anderson_darling(shares: FloatArray, start: FloatArray | float = 0.0) -> FloatArray:
    """A² = n ∫ (Fₙ − u)² / (u (1 − u)) du, from `start` to 1 (Anderson and Darling 1954), for each row.

    `shares` are the chances u that the distribution is under each of n values, lowest first, and Fₙ is the
    share of the values up to u. Where Fₙ = c from a to b, the integral is
    c² ln(b / a) + (1 − c)² ln((1 − a) / (1 − b)) − (b − a).
    """
    count = shares.shape[-1]
    ends = np.zeros((*shares.shape[:-1], 1))
    edges = np.clip(np.maximum(np.concatenate([ends, shares, ends + 1], axis=-1), start), RAREST, 1 - RAREST)
    steps = np.arange(count + 1) / count
    pieces = steps**2 * np.diff(np.log(edges)) - (1 - steps) ** 2 * np.diff(np.log1p(-edges)) - np.diff(edges)
    return count * pieces.sum(axis=-1)


def _tied_like(ordered: FloatArray, drawn: FloatArray, floor: FloatArray | float) -> FloatArray:
    """The ranks that are tied in the record take their mean in each row of `drawn`. Both are sorted.

    Rounding makes ties, and ties raise the statistic. This needs no knowledge of the step, which changes over
    most records, and is hidden by a change of unit or datum.
    """
    is_tied = np.isclose(ordered[1:], ordered[:-1], rtol=0, atol=1e-9) & (ordered[1:] >= floor)
    firsts = np.flatnonzero(np.append(True, ~is_tied))
    sizes = np.diff(firsts, append=len(ordered))
    return np.repeat(np.add.reduceat(drawn, firsts, axis=1) / sizes, sizes, axis=1)


def anderson_darling_test(record: Fitted, drawn: Fitted) -> FitTest:
    """By a parametric bootstrap, which allows for the parameters having been fitted to the same record.

    `drawn` holds records from the fitted distribution, each fitted again. The p-value is the share of them
    that fit as badly as the real one.
    """
    ordered = np.sort(record.values)
    statistic = float(anderson_darling(record.cdf(ordered), record.cdf(record.floor)))
    tied = _tied_like(ordered, np.sort(drawn.values), record.floor)
    others = anderson_darling(drawn.cdf(tied), drawn.cdf(drawn.floor))
    return FitTest(statistic, float(1 + (others >= statistic).sum()) / (1 + len(others)))


def extreme_value_test(maxima: FloatArray, has_shape: bool) -> FitTest:
    """Of the GEV distribution or, with no shape, Gumbel's, as L-moments fit them."""
    location, scale, shape = fit_parameters(maxima, has_shape)
    fitted = genextreme(shape, location, scale)
    drawn = fitted.rvs((TRIALS, len(maxima)), np.random.default_rng(1954))
    locations, scales, shapes = fit_parameters(drawn, has_shape)
    refitted = genextreme(shapes, locations, scales)
    return anderson_darling_test(Fitted(maxima, fitted.cdf), Fitted(drawn, refitted.cdf))
