"""Frequency curves of annual maxima, their sampling error, and the events that stand for them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar
from scipy.special import gamma, ndtri

from georisk.core.arrays import FloatArray

VARIATES = np.linspace(-2, 14, 801)  # Gumbel's reduced variate: from 1.0006 to 1.2 million years
ALTERNATIVES = 1000
PERIODS = np.array([2, 5, 10, 20, 50, 100, 200, 300, 500, 1000, 2000, 5000, 10_000], float)


def variate(period: ArrayLike) -> FloatArray:
    with np.errstate(divide="ignore"):
        return -np.log(-np.log1p(-1 / np.asarray(period, float)))


def chance(variates: ArrayLike) -> FloatArray:
    """That a year's maximum is higher."""
    return -np.expm1(-np.exp(-np.asarray(variates)))


def along(x: Any, xs: FloatArray, ys: FloatArray) -> FloatArray:
    """Straight between the points, and straight on beyond both ends."""
    low = np.clip(np.searchsorted(xs, x) - 1, 0, len(xs) - 2)
    return ys[low] + (x - xs[low]) * (np.diff(ys) / np.diff(xs))[low]


@dataclass(frozen=True)
class FrequencyCurve:
    """Values at VARIATES.

    `alternatives` are the equally likely curves of other records as long, lowest first.
    """

    values: FloatArray
    alternatives: FloatArray

    def through(self, convert: Callable[[FloatArray], FloatArray]) -> "FrequencyCurve":
        return FrequencyCurve(convert(self.values), convert(self.alternatives))

    def table(self, name: str, unit: str, periods: FloatArray = PERIODS) -> pd.DataFrame:
        """With 90 % confidence limits, if the record's length is known."""
        table = pd.DataFrame(
            {"return_period": periods, f"{name}_{unit}": along(variate(periods), VARIATES, self.values)}
        )
        for side, share in (("lower", 0.05), ("upper", 0.95)) if len(self.alternatives) else ():
            limit = np.quantile(self.alternatives, share, axis=0)
            table[f"{side}_{name}_{unit}"] = along(variate(periods), VARIATES, limit)
        return table


def _gev(variates: FloatArray, shape: Any) -> FloatArray:
    """The standard GEV's quantiles.

    A shape above 0 has an upper bound (Hosking's sign), and 0 is Gumbel's.
    """
    shape = np.where(np.abs(shape) < 1e-9, 1e-9, shape)
    return -np.expm1(-shape * variates) / shape


def fit_parameters(maxima: FloatArray, bent: bool) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Location, scale and shape by L-moments (Hosking 1990), for each row of a table.

    Gumbel's unless `bent`.
    """
    ordered, count = np.sort(maxima, axis=-1), maxima.shape[-1]
    rank = np.arange(count)
    weights = np.ones(count), rank / (count - 1), rank * (rank - 1) / ((count - 1) * (count - 2))
    b0, b1, b2 = ((ordered * weight).mean(axis=-1, keepdims=True) for weight in weights)
    spread = 2 * b1 - b0
    if not bent:
        return b0 - np.euler_gamma * spread / np.log(2), spread / np.log(2), 0 * b0
    c = spread / (3 * b2 - b0) - np.log(2) / np.log(3)
    shape = np.clip(7.8590 * c + 2.9554 * c**2, -0.5, 1) + 1e-9
    scale = spread * shape / (-np.expm1(-shape * np.log(2)) * gamma(1 + shape))
    return b0 - scale * (1 - gamma(1 + shape)) / shape, scale, shape


def _with_alternatives(values: FloatArray, years: int | None, bent: bool) -> FrequencyCurve:
    """By a parametric bootstrap: records as long are drawn from the curve, and fitted again."""
    if not years:
        return FrequencyCurve(values, np.zeros((0, len(values))))
    drawn = np.random.default_rng(1958).gumbel(size=(ALTERNATIVES, years))
    location, scale, shape = fit_parameters(along(drawn, VARIATES, values), bent)
    curves = location + scale * _gev(VARIATES, shape)
    return FrequencyCurve(values, curves[np.argsort(curves[:, np.searchsorted(VARIATES, variate(100))])])


def extreme_values(maxima: FloatArray, bent: bool) -> FloatArray:
    """The fitted curve, at VARIATES."""
    location, scale, shape = fit_parameters(maxima, bent)
    return location + scale * _gev(VARIATES, shape)


def fit_maxima(maxima: FloatArray, bent: bool) -> FrequencyCurve:
    return _with_alternatives(extreme_values(maxima, bent), len(maxima), bent)


def fit_return_levels(
    periods: FloatArray, levels: FloatArray, distribution: str | None, years: int | None
) -> FrequencyCurve:
    """Least squares or, with no distribution, straight lines through the points on Gumbel's paper."""
    variates = variate(periods)

    def fitted(shape: float, at: FloatArray) -> FloatArray:
        return np.polyval(np.polyfit(_gev(variates, shape), levels, 1), _gev(at, shape))

    shape = 0.0
    if distribution == "gev":
        shape = minimize_scalar(lambda k: ((fitted(k, variates) - levels) ** 2).sum(), bounds=(-0.5, 1)).x
    values = fitted(shape, VARIATES)
    curve = _with_alternatives(values, years, distribution == "gev")
    if distribution:
        return curve
    # The points keep their own curve, with the scatter of the Gumbel nearest to it.
    own = along(VARIATES, variates, levels)
    return FrequencyCurve(own, np.maximum.accumulate(curve.alternatives + own - values, axis=1))


def gumbel_depths(
    variates: FloatArray, mean: float, deviation: float, years: int | None, finite: bool
) -> tuple[FloatArray, FloatArray]:
    """Values and their standard errors from a record's moments (Compton et al. 2009, Table 3.3).

    A `finite` sample takes the reduced mean and deviation of its own length, to four places as tables give
    them.
    """
    centre, spread = np.euler_gamma, np.pi / np.sqrt(6)
    if finite and years:
        reduced = -np.log(-np.log(np.arange(1, years + 1) / (years + 1)))
        centre, spread = round(reduced.mean(), 4), round(reduced.std(), 4)
    factor = (variates - centre) / spread
    error = deviation * np.sqrt((1 + 1.14 * factor + 1.1 * factor**2) / (years or np.inf))
    return mean + factor * deviation, error


def with_standard_error(values: FloatArray, errors: FloatArray) -> FrequencyCurve:
    """Alternatives lie a normal number of standard errors off. None falls, and none is below 0."""
    offsets = ndtri((np.arange(ALTERNATIVES if errors.any() else 0) + 0.5) / ALTERNATIVES)[:, None]
    return FrequencyCurve(
        np.maximum(values, 0), np.maximum.accumulate(np.maximum(values + offsets * errors, 0), axis=1)
    )
