"""Exceedance curves: how often a loss or a water level is reached.

The curve of some events is λ(x) = Σ λ_i over the events i whose value is x or more, where λ_i is an event's
annual rate (IPET 2006, volume 8, eq. 2). For deaths it is the FN curve of Miller et al. (2015). A curve is
held as two arrays, its rising values and the rate of reaching each, and it is a staircase between them.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from georisk.core.arrays import BoolArray, FloatArray

RATE_TOLERANCE = 1e-9  # the share by which rounding may leave a sum of rates short of a rate that it equals
_THINNED_RANGE = 1e-9  # A thinned curve ends where its rate has fallen to this share of its first.


class Exceedance:
    """Sorts the values of some events once, to give their curve for any number of sets of rates.

    An event whose value is NaN is left out.
    """

    def __init__(self, values: ArrayLike) -> None:
        event_values = np.asarray(values)
        self._events = np.flatnonzero(~np.isnan(event_values)).astype(np.int32)
        distinct, ranks = np.unique(event_values[self._events], return_inverse=True)
        self.values = distinct.astype(float)
        self._ranks = ranks.astype(np.int32)

    def rates(self, rates: ArrayLike) -> FloatArray:
        """The annual rate of reaching or passing each of `values`, from the rates of the events."""
        event_rates = np.asarray(rates, float)[self._events]
        rate_of_value = np.bincount(self._ranks, event_rates, len(self.values))
        return np.cumsum(rate_of_value[::-1], dtype=float)[::-1]


def exceedance(values: ArrayLike, rates: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """The curve of some events: their distinct values, rising, and the annual rate of reaching each."""
    curve = Exceedance(values)
    return curve.values, curve.rates(rates)


def rate_at(values: FloatArray, rates: FloatArray, wanted: ArrayLike) -> FloatArray:
    """How often a curve reaches each of the `wanted` values. That is 0 beyond its end."""
    return np.append(rates, 0)[np.searchsorted(values, wanted)]


def value_at(values: FloatArray, rates: FloatArray, rate: float) -> float:
    """The largest of a curve's own values that is reached at least at this rate, or NaN if there is none."""
    reached = np.count_nonzero(rates >= rate * (1 - RATE_TOLERANCE))
    return float(values[reached - 1]) if reached else np.nan


def thinned(values: FloatArray, rates: FloatArray, most: int = 300) -> tuple[FloatArray, FloatArray]:
    """At most `most` of a curve's own points.

    Half of them are spread evenly over the logarithm of its rates, and half over its values.
    """
    can_happen = rates > 0
    values = values[can_happen]
    rates = rates[can_happen]
    if len(values) <= most:
        return values, rates
    last_point = len(values) - 1

    lowest_rate = max(rates[-1], rates[0] * _THINNED_RANGE)
    even_rates = np.geomspace(rates[0], lowest_rate, most // 2)
    by_rate = np.searchsorted(-rates, -even_rates)  # The rates fall, and a search needs them to rise.

    highest_value = values[min(by_rate[-1], last_point)]
    even_values = np.linspace(values[0], highest_value, most // 2)
    by_value = np.searchsorted(values, even_values)

    points = np.unique(np.minimum(np.concatenate([by_rate, by_value]), last_point))
    return values[points], rates[points]


def curve_table(
    name: str, losses: FloatArray, rates: FloatArray, is_kept: BoolArray | None = None
) -> pd.DataFrame:
    """The thinned curve of the events' losses above 0, in the columns `name` and annual_exceedance.

    The events that `is_kept` marks are always among its points.
    """
    is_harmful = (losses > 0) & (rates > 0)
    curve = exceedance(losses[is_harmful], rates[is_harmful])
    shown_losses, _ = thinned(*curve)
    if is_kept is not None:
        shown_losses = np.union1d(shown_losses, losses[is_harmful & is_kept])
    return pd.DataFrame({name: shown_losses, "annual_exceedance": rate_at(*curve, shown_losses)})
