"""Confidence limits of the quantiles, by the adjusted method of Cohn, Lane and Stedinger (2001)."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from georisk.core.arrays import FloatArray
from georisk.hazard.bulletin17c.covariance import sampling_error
from georisk.hazard.bulletin17c.pearson import Moments
from georisk.hazard.bulletin17c.skew import RegionalSkew, finite_record_factor

CORNERS = np.array(list(product([-1.0, 1.0], repeat=3)))  # [point, axis] of a cube
# PeakFQ's bounds, which keep the first-order theory from running away on a short or much censored record.
LARGEST_SKEW = 1.5
FEWEST_DEGREES = 5.0  # of freedom
LEAST_DIVISOR = 0.5


class PossibleFits(NamedTuple):
    """Points of a quadrature, one to a row, that stand for all the fits that a record could have given."""

    moments: Moments
    weights: FloatArray

    def covariance(self, first: FloatArray, second: FloatArray) -> FloatArray:
        """The covariance over the fits of two quantities, each of which has a row for each fit."""
        first_departures = first - self.weights @ first
        second_departures = second - self.weights @ second
        return self.weights @ (first_departures * second_departures)

    def variance(self, values: FloatArray) -> FloatArray:
        return self.covariance(values, values)


def _moment_covariance(
    truth: Moments, thresholds: FloatArray, regional: RegionalSkew | None, station_mse: float
) -> FloatArray:
    """[3, 3]: the covariance of the fitted mean, deviation and skew, in the units of `MomentErrors`.

    The station skew's error shrinks to that of a finite record, and by its weight w. The regional skew adds
    (1 − w)² times its own. The mean and the deviation move with the skew.
    """
    bounded = truth._replace(skew=np.clip(truth.skew, -LARGEST_SKEW, LARGEST_SKEW))
    covariance, with_skew = sampling_error(bounded, thresholds)
    weight = regional.station_weight(station_mse) if regional else 1.0
    skew_error_factor = weight * np.sqrt(finite_record_factor(bounded.skew, len(thresholds)))
    shrinking = np.eye(3) - (1 - skew_error_factor) * np.outer(with_skew, [0, 0, 1])
    covariance = shrinking @ covariance @ shrinking.T
    if regional:
        covariance += (1 - weight) ** 2 * regional.mse * np.outer(with_skew, with_skew)
    return covariance


def _possible_fits(
    truth: Moments, thresholds: FloatArray, regional: RegionalSkew | None, station_mse: float
) -> PossibleFits:
    """Eight fits, two on each of three axes, with the covariance of those to records drawn from `truth`."""
    covariance = _moment_covariance(truth, thresholds, regional, station_mse)
    order = [1, 0, 2]  # The variance comes first, since the others are taken as normal given it.
    root = np.linalg.cholesky(covariance[np.ix_(order, order)])
    # The variance is a gamma variable, whose two Gauss-Laguerre points are not equally likely. With c its
    # standard error over itself, they lie c ± √(1 + c²) standard errors from its mean.
    variation = 2 * root[0, 0]
    half_distance = np.hypot(1, variation)
    sides = CORNERS[:, 0]
    points = CORNERS.copy()
    points[:, 0] = variation + sides * half_distance
    weights = (1 - sides * variation / half_distance) / len(CORNERS)
    deviation_errors, mean_errors, skew_errors = (root @ points.T)[..., None]
    moments = Moments(
        mean=truth.mean + truth.deviation * mean_errors,
        deviation=truth.deviation * np.sqrt(1 + 2 * deviation_errors),
        skew=truth.skew + skew_errors,
    )
    return PossibleFits(moments, weights)


def confidence_limits(
    moments: Moments,
    thresholds: FloatArray,
    regional: RegionalSkew | None,
    station_mse: float,
    exceedances: FloatArray,
    levels: FloatArray,
) -> FloatArray:
    """[level, exceedance]: the x that the true quantile is under, with each level of confidence.

        x = X + S t / (1 − β t)

    X is the estimate and S its standard error. A higher estimate comes with a larger S, and β is the slope
    of S on X. t is Student's, with S² / (2 var(S − β X)) degrees of freedom. `thresholds` are the years'
    perception thresholds as x, and `exceedances` are the quantiles' chances a year.
    """
    fits = _possible_fits(moments, thresholds, regional, station_mse)
    # Both are [fit, exceedance]: X, and the S that each fit would state of it.
    estimates = fits.moments.quantile(exceedances)
    standard_errors = np.empty_like(estimates)
    for row, fit in enumerate(np.hstack(fits.moments)):
        refits = _possible_fits(Moments(*fit), thresholds, regional, station_mse)
        standard_errors[row] = np.sqrt(refits.variance(refits.moments.quantile(exceedances)))
    variance = fits.variance(estimates)
    slope = fits.covariance(estimates, standard_errors) / variance
    degrees_of_freedom = variance / (2 * fits.variance(standard_errors - slope * estimates))
    t = stdtrit(np.maximum(degrees_of_freedom, FEWEST_DEGREES), levels[:, None])
    return moments.quantile(exceedances) + np.sqrt(variance) * t / np.maximum(1 - slope * t, LEAST_DIVISOR)
