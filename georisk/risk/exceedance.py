"""The package's one exceedance routine."""

import numpy as np
from numpy.typing import ArrayLike

from georisk.core.arrays import FloatArray


def exceedance(values: ArrayLike, rates: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """The distinct values of a set of events, rising, and the annual rate of reaching or passing each."""
    distinct, index = np.unique(np.asarray(values, float), return_inverse=True)
    return distinct, np.cumsum(
        np.bincount(index, np.asarray(rates, float), len(distinct))[::-1], dtype=float
    )[::-1]


def value_at(values: FloatArray, rates: FloatArray, rate: float) -> float:
    """On a curve, the largest value that is reached at least that often, or NaN. None is interpolated."""
    reached = np.count_nonzero(rates >= rate * (1 - 1e-9))
    return float(values[reached - 1]) if reached else np.nan


def thinned(values: FloatArray, rates: FloatArray, most: int = 300) -> tuple[FloatArray, FloatArray]:
    """Some of a long curve's own points, spread evenly over its values and over its log rates."""
    values, rates = values[rates > 0], rates[rates > 0]
    if len(values) <= most:
        return values, rates
    by_rate = np.searchsorted(-rates, -np.geomspace(rates[0], max(rates[-1], rates[0] * 1e-9), most // 2))
    by_value = np.searchsorted(values, np.linspace(values[0], values[-1], most // 2))
    kept = np.unique(np.minimum(np.concatenate([by_rate, by_value]), len(values) - 1))
    return values[kept], rates[kept]
