"""Frequency curves of annual maxima: Gumbel's and the GEV distribution, their fits and their sampling error.

A curve is kept as its values at fixed steps of Gumbel's reduced variate y, on which Gumbel's distribution is
a straight line. GEV stands for the generalised extreme value distribution.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar
from scipy.special import gamma, ndtri

from georisk.core.arrays import FloatArray

VARIATES = np.linspace(-2, 14, 801)  # from a return period of 1.0006 years to one of 1.2 million
ALTERNATIVES = 1000  # curves that stand for a fit's sampling error
PERIODS = np.array([2, 5, 10, 20, 50, 100, 200, 300, 500, 1000, 2000, 5000, 10_000], float)  # in the results
CONFIDENCE_LIMITS = {"lower": 0.05, "upper": 0.95}
# The reduced variate's mean and standard deviation.
GUMBEL_MEAN = np.euler_gamma
GUMBEL_DEVIATION = np.pi / np.sqrt(6)
GEV_SHAPES = (-0.5, 1)  # that are fitted. Below the first, the variance is infinite.
TINY_SHAPE = 1e-9  # stands for a shape of 0, by which the GEV's formulas would divide


def variate(period: ArrayLike) -> FloatArray:
    """Gumbel's reduced variate y = −ln(−ln(1 − 1 / T)), for a return period T in years."""
    with np.errstate(divide="ignore"):
        return -np.log(-np.log1p(-1 / np.asarray(period, float)))


def chance(variates: ArrayLike) -> FloatArray:
    """The chance P = 1 − exp(−exp(−y)) that a year's maximum is above the reduced variate y."""
    return -np.expm1(-np.exp(-np.asarray(variates)))


def extrapolate_linearly(x: Any, xs: FloatArray, ys: FloatArray) -> FloatArray:
    """Interpolates in straight lines between points, and extrapolates beyond both ends. `xs` must rise."""
    segment = np.clip(np.searchsorted(xs, x) - 1, 0, len(xs) - 2)
    slopes = np.diff(ys) / np.diff(xs)
    return ys[segment] + (x - xs[segment]) * slopes[segment]


@dataclass(frozen=True)
class FrequencyCurve:
    """A year's highest level, discharge or rain against how rare it is."""

    values: FloatArray  # at VARIATES
    # [curve, variate]: the equally likely curves of other records as long, lowest first. There are none if
    # the record's length is not known.
    alternatives: FloatArray

    def through(self, convert: Callable[[FloatArray], FloatArray]) -> "FrequencyCurve":
        """The curve of another quantity that rises with this one, such as the level with the discharge."""
        return FrequencyCurve(convert(self.values), convert(self.alternatives))

    def table(self, name: str, unit: str, periods: FloatArray = PERIODS) -> pd.DataFrame:
        """The values by return period, with 90 % confidence limits if there are alternatives."""
        variates = variate(periods)
        columns = {
            "return_period": periods,
            f"{name}_{unit}": extrapolate_linearly(variates, VARIATES, self.values),
        }
        if len(self.alternatives):
            for side, share in CONFIDENCE_LIMITS.items():
                limit = np.quantile(self.alternatives, share, axis=0)
                columns[f"{side}_{name}_{unit}"] = extrapolate_linearly(variates, VARIATES, limit)
        return pd.DataFrame(columns)


def by_period(table: pd.DataFrame) -> dict[Any, Any]:
    """A curve's table in the summary's form: by column, and then by return period."""
    periods = [f"{period:g}" for period in table["return_period"]]
    return table.set_axis(periods).drop(columns="return_period").to_dict()


def _standard_gev(variates: FloatArray, shape: Any) -> FloatArray:
    """The quantiles (1 − exp(−k y)) / k of the GEV with location 0, scale 1 and shape k (Hosking 1990).

    A shape above 0 has an upper bound, and a shape of 0 is Gumbel's distribution.
    """
    shape = np.where(np.abs(shape) < TINY_SHAPE, TINY_SHAPE, shape)
    return -np.expm1(-shape * variates) / shape


class GevParameters(NamedTuple):
    """The location ξ and the scale α are in the record's unit. Each has a last axis of length 1."""

    location: FloatArray
    scale: FloatArray
    shape: FloatArray

    def curves(self) -> FloatArray:
        """The quantiles at VARIATES."""
        return self.location + self.scale * _standard_gev(VARIATES, self.shape)


def fit_parameters(maxima: FloatArray, is_gev: bool) -> GevParameters:
    """Fits the GEV if `is_gev`, or else Gumbel's distribution, by L-moments (Hosking 1990).

    With the probability-weighted moments b₀, b₁ and b₂, the second L-moment is λ₂ = 2 b₁ − b₀.

        Gumbel:  α = λ₂ / ln 2,  ξ = b₀ − 0.5772 α
        GEV:     k = 7.8590 c + 2.9554 c²,  with c = λ₂ / (3 b₂ − b₀) − ln 2 / ln 3
                 α = λ₂ k / ((1 − 2^−k) Γ(1 + k)),  ξ = b₀ − α (1 − Γ(1 + k)) / k

    The shape k is kept between −0.5 and 1. `maxima` are one record, or one to a row.
    """
    ordered = np.sort(maxima, axis=-1)
    count = maxima.shape[-1]
    rank = np.arange(count)

    def weighted_moment(weights: FloatArray) -> FloatArray:
        return (ordered * weights).mean(axis=-1, keepdims=True)

    b0 = weighted_moment(np.ones(count))
    b1 = weighted_moment(rank / (count - 1))
    b2 = weighted_moment(rank * (rank - 1) / ((count - 1) * (count - 2)))
    l2 = 2 * b1 - b0
    if not is_gev:
        return GevParameters(b0 - GUMBEL_MEAN * l2 / np.log(2), l2 / np.log(2), 0 * b0)
    c = l2 / (3 * b2 - b0) - np.log(2) / np.log(3)
    shape = np.clip(7.8590 * c + 2.9554 * c**2, *GEV_SHAPES) + TINY_SHAPE
    scale = l2 * shape / (-np.expm1(-shape * np.log(2)) * gamma(1 + shape))
    location = b0 - scale * (1 - gamma(1 + shape)) / shape
    return GevParameters(location, scale, shape)


def _bootstrapped(values: FloatArray, years: int | None, is_gev: bool) -> FrequencyCurve:
    """The curve with the alternatives of a parametric bootstrap: records as long are drawn and refitted."""
    if not years:
        return FrequencyCurve(values, np.zeros((0, len(values))))
    drawn_variates = np.random.default_rng(1958).gumbel(size=(ALTERNATIVES, years))
    curves = fit_parameters(extrapolate_linearly(drawn_variates, VARIATES, values), is_gev).curves()
    hundred_year = curves[:, np.searchsorted(VARIATES, variate(100))]
    return FrequencyCurve(values, curves[np.argsort(hundred_year)])


def fit_maxima(maxima: FloatArray, is_gev: bool) -> FrequencyCurve:
    """The curve of a record of annual maxima, with its sampling error. It is the GEV's if `is_gev`."""
    return _bootstrapped(fit_parameters(maxima, is_gev).curves(), len(maxima), is_gev)


def fit_return_levels(
    periods: FloatArray, levels: FloatArray, distribution: str | None, years: int | None
) -> FrequencyCurve:
    """The curve through levels that are given by return period, from a record of so many `years`.

    A `distribution`, "gumbel" or "gev", is fitted by least squares. With none, the points are joined by
    straight lines on Gumbel probability paper.
    """
    given_variates = variate(periods)

    def fitted_levels(shape: float, variates: FloatArray) -> FloatArray:
        # For a fixed shape, the level is a straight line in the standard GEV's quantile.
        line = np.polyfit(_standard_gev(given_variates, shape), levels, 1)
        return np.polyval(line, _standard_gev(variates, shape))

    def squared_error(shape: float) -> float:
        return ((fitted_levels(shape, given_variates) - levels) ** 2).sum()

    is_gev = distribution == "gev"
    shape = minimize_scalar(squared_error, bounds=GEV_SHAPES).x if is_gev else 0.0
    fitted = _bootstrapped(fitted_levels(shape, VARIATES), years, is_gev)
    if distribution:
        return fitted
    # The points keep their own curve, with the scatter of the Gumbel nearest to it.
    joined = extrapolate_linearly(VARIATES, given_variates, levels)
    alternatives = fitted.alternatives + joined - fitted.values
    return FrequencyCurve(joined, np.maximum.accumulate(alternatives, axis=1))


def gumbel_relative_error(frequency_factor: FloatArray, years: float) -> FloatArray:
    """A Gumbel quantile's standard error, over the record's standard deviation.

    It is √((1 + 1.14 K + 1.1 K²) / n), for a frequency factor K and a record of n years. This gives the
    standard errors in Table 3.3 of Compton et al. (2009).
    """
    return np.sqrt((1 + 1.14 * frequency_factor + 1.1 * frequency_factor**2) / years)


def gumbel_depths(
    variates: FloatArray, mean: float, deviation: float, years: int | None, finite: bool
) -> tuple[FloatArray, FloatArray]:
    """Gumbel quantiles and their standard errors, from a record's moments (Compton et al. 2009, Table 3.3).

    x = mean + K × deviation, with the frequency factor K = (y − ȳ) / s_y. For ȳ and s_y, a `finite` sample
    takes the mean and the standard deviation of its own plotting positions' variates, to four places as
    tables give them. Both results are in the unit of `mean`. With no `years`, the errors are 0.
    """
    reduced_mean = GUMBEL_MEAN
    reduced_deviation = GUMBEL_DEVIATION
    if finite and years:
        plotted = -np.log(-np.log(np.arange(1, years + 1) / (years + 1)))
        reduced_mean = round(plotted.mean(), 4)
        reduced_deviation = round(plotted.std(), 4)
    frequency_factor = (variates - reduced_mean) / reduced_deviation
    errors = deviation * gumbel_relative_error(frequency_factor, years or np.inf)
    return mean + frequency_factor * deviation, errors


def with_standard_error(values: FloatArray, errors: FloatArray) -> FrequencyCurve:
    """The curve whose alternatives lie a normally distributed number of standard errors off the `values`.

    No curve falls as the return period grows, and none is below 0.
    """
    count = ALTERNATIVES if errors.any() else 0
    offsets = ndtri((np.arange(count) + 0.5) / ALTERNATIVES)
    alternatives = np.maximum(values + offsets[:, None] * errors, 0)
    return FrequencyCurve(np.maximum(values, 0), np.maximum.accumulate(alternatives, axis=1))
