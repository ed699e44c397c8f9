"""The package's one exceedance routine."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from georisk.core.arrays import BoolArray, FloatArray


class Exceedance:
    """The distinct values of a set of events, rising, for as many sets of rates as are asked.

    NaN is no event.
    """

    def __init__(self, values: ArrayLike) -> None:
        given = np.asarray(values)
        self._known = np.flatnonzero(~np.isnan(given)).astype(np.int32)
        distinct, index = np.unique(given[self._known], return_inverse=True)
        self.values, self._index = distinct.astype(float), index.astype(np.int32)

    def rates(self, rates: ArrayLike) -> FloatArray:
        """The annual rate of reaching or passing each value."""
        each = np.bincount(self._index, np.asarray(rates, float)[self._known], len(self.values))
        return np.cumsum(each[::-1], dtype=float)[::-1]


def exceedance(values: ArrayLike, rates: ArrayLike) -> tuple[FloatArray, FloatArray]:
    curve = Exceedance(values)
    return curve.values, curve.rates(rates)


def rate_at(values: FloatArray, rates: FloatArray, wanted: ArrayLike) -> FloatArray:
    """On a curve, how often each of these is reached."""
    return np.append(rates, 0)[np.searchsorted(values, wanted)]


def value_at(values: FloatArray, rates: FloatArray, rate: float) -> float:
    """On a curve, the largest value that is reached at least that often, or NaN. None is interpolated."""
    reached = np.count_nonzero(rates >= rate * (1 - 1e-9))
    return float(values[reached - 1]) if reached else np.nan


def thinned(values: FloatArray, rates: FloatArray, most: int = 300) -> tuple[FloatArray, FloatArray]:
    """Some of a long curve's own points, spread evenly over its values and over its log rates.

    It ends where the rate has fallen a billion times.
    """
    values, rates = values[rates > 0], rates[rates > 0]
    if len(values) <= most:
        return values, rates
    by_rate = np.searchsorted(-rates, -np.geomspace(rates[0], max(rates[-1], rates[0] * 1e-9), most // 2))
    by_value = np.searchsorted(
        values, np.linspace(values[0], values[min(by_rate[-1], len(values) - 1)], most // 2)
    )
    kept = np.unique(np.minimum(np.concatenate([by_rate, by_value]), len(values) - 1))
    return values[kept], rates[kept]


def curve_table(
    name: str, losses: FloatArray, rates: FloatArray, is_kept: BoolArray | None = None
) -> pd.DataFrame:
    """The exceedance curve of the losses above 0. However long it is, it has those that are to be kept."""
    counts = (losses > 0) & (rates > 0)
    whole = exceedance(losses[counts], rates[counts])
    values = thinned(*whole)[0]
    if is_kept is not None:
        values = np.union1d(values, losses[counts & is_kept])
    passing = rate_at(*whole, values)
    return pd.DataFrame({name: values, "annual_exceedance": passing})
