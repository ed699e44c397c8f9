"""Confidence limits of the quantiles, by the adjusted method of Cohn, Lane and Stedinger (2001)."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from georisk.core.arrays import FloatArray
from georisk.hazard.bulletin17c.covariance import sampling_error
from georisk.hazard.bulletin17c.pearson import Moments
from georisk.hazard.bulletin17c.skew import RegionalSkew, finite_record_factor

CORNERS = np.array(list(product([-1.0, 1.0], repeat=3)))
# PeakFQ's bounds, which keep the first-order theory from running away on a short or much censored record.
LARGEST_SKEW, FEWEST_DEGREES, LEAST_DIVISOR = 1.5, 5.0, 0.5


class QuantileEstimates(NamedTuple):
    """Points of a quadrature, one to a row, that stand for all the fits that a record could have given."""

    moments: Moments
    weights: FloatArray

    def covariance(self, one: FloatArray, other: FloatArray) -> FloatArray:
        return self.weights @ ((one - self.weights @ one) * (other - self.weights @ other))

    def variance(self, values: FloatArray) -> FloatArray:
        return self.covariance(values, values)


def _estimates(
    truth: Moments, thresholds: FloatArray, regional: RegionalSkew | None, station_mse: float
) -> QuantileEstimates:
    """Two points on each of three axes, with the covariance of the fits to records drawn from `truth`."""
    bounded = truth._replace(skew=np.clip(truth.skew, -LARGEST_SKEW, LARGEST_SKEW))
    covariance, with_skew = sampling_error(bounded, thresholds)
    # The skew's own error shrinks to that of a finite record, and by its weight. The region's adds to it.
    weight = regional.station_weight(station_mse) if regional else 1.0
    shrinking = weight * np.sqrt(finite_record_factor(bounded.skew, len(thresholds)))
    kept = np.eye(3) - (1 - shrinking) * np.outer(with_skew, [0, 0, 1])
    covariance = kept @ covariance @ kept.T
    if regional:
        covariance += (1 - weight) ** 2 * regional.mse * np.outer(with_skew, with_skew)
    order = [1, 0, 2]  # The variance comes first, since the others are taken as normal given it.
    root = np.linalg.cholesky(covariance[np.ix_(order, order)])
    spread = 2 * root[0, 0]  # the variance's standard error, over itself
    # The variance is a gamma variable, whose two Gauss-Laguerre points are not equally likely.
    points = CORNERS.copy()
    points[:, 0] = spread + CORNERS[:, 0] * np.hypot(1, spread)
    weights = (1 - CORNERS[:, 0] * spread / np.hypot(1, spread)) / len(CORNERS)
    deviations, means, skews = (root @ points.T)[..., None]
    moments = Moments(
        truth.mean + truth.deviation * means,
        truth.deviation * np.sqrt(1 + 2 * deviations),
        truth.skew + skews,
    )
    return QuantileEstimates(moments, weights)


def confidence_limits(
    moments: Moments,
    thresholds: FloatArray,
    regional: RegionalSkew | None,
    station_mse: float,
    exceedances: FloatArray,
    levels: FloatArray,
) -> FloatArray:
    """[level, exceedance]: the x that the true quantile is under, with each level of confidence.

    x = X + S t / (1 − β t), where X is the estimate and S its standard error. A higher estimate comes with a
    larger S, and β is the slope of S on X. t is Student's, with S² / (2 var(S − β X)) degrees of freedom.
    """
    estimates = _estimates(moments, thresholds, regional, station_mse)
    values = estimates.moments.quantile(exceedances)
    errors = np.empty_like(values)
    for row, estimate in enumerate(np.hstack(estimates.moments)):
        around = _estimates(Moments(*estimate), thresholds, regional, station_mse)
        errors[row] = np.sqrt(around.variance(around.moments.quantile(exceedances)))
    variance = estimates.variance(values)
    slope = estimates.covariance(values, errors) / variance
    freedom = np.maximum(variance / (2 * estimates.variance(errors - slope * values)), FEWEST_DEGREES)
    t = stdtrit(freedom, levels[:, None])
    return moments.quantile(exceedances) + np.sqrt(variance) * t / np.maximum(1 - slope * t, LEAST_DIVISOR)
