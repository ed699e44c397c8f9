"""The sampling error of expected moments, to first order (after Cohn, Lane and Stedinger 2001)."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import hankel

from georisk.core.arrays import FloatArray
from georisk.hazard.bulletin17c.pearson import FAR, Moments, expected_powers, partial_moments

STEP = 0.01  # of the central differences


class Sampling(NamedTuple):
    """Both are of the mean and the standard deviation, in standard deviations, and the skew."""

    covariance: FloatArray  # [3, 3]
    with_skew: FloatArray  # how each moves if the skew is held one higher than the record's own


def _powers_below(limits: FloatArray, moments: Moments) -> FloatArray:
    """[limit, k]: E[z^k] for k = 1, 2 and 3, given that z is under the limit, if z has these moments."""
    mean, deviation, skew = moments
    z1, z2, z3 = expected_powers(np.array(-FAR), moments.standardised(limits), skew)
    first = mean + deviation * z1
    second = mean**2 + 2 * mean * deviation * z1 + deviation**2 * z2
    third = mean**3 + 3 * mean**2 * deviation * z1 + 3 * mean * deviation**2 * z2 + deviation**3 * z3
    return np.column_stack([first, second, third])


def sampling_error(moments: Moments, thresholds: FloatArray) -> Sampling:
    """Of a record whose years have these perception thresholds, as x.

    The algorithm solves Σψ = 0 over the years, where ψ is the expectation of (z, z², z³) given what is known
    of the year, less its expectation given nothing. So the covariance is A⁻¹ B A⁻ᵀ, where B = Σ cov(ψ), and A
    is the expected derivative of Σψ by the moments.
    """
    limits, years = np.unique(moments.standardised(thresholds), return_counts=True)
    standard = np.array([0, 1, moments.skew])
    measured = np.array(partial_moments(limits, FAR, moments.skew, 6))
    unmeasured_years = years * (1 - measured[0])

    below = _powers_below(limits, Moments(*standard))
    powers = measured @ years
    products = hankel(powers[2:5], powers[4:7]) + below.T * unmeasured_years @ below
    scatter = products - years.sum() * np.outer(standard, standard)

    def expected_sum(trial: FloatArray) -> FloatArray:
        expected = _powers_below(np.append(limits, FAR), Moments(*trial))
        return unmeasured_years @ expected[:-1] - years.sum() * expected[-1]

    differences = [expected_sum(standard + step) - expected_sum(standard - step) for step in STEP * np.eye(3)]
    derivative = np.column_stack(differences) / (2 * STEP)
    inverse = np.linalg.inv(derivative)
    with_skew = np.append(-np.linalg.solve(derivative[:2, :2], derivative[:2, 2]), 1)
    return Sampling(inverse @ scatter @ inverse.T, with_skew)
