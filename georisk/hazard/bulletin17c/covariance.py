"""The sampling error of expected moments, to first order (after Cohn, Lane and Stedinger 2001)."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import hankel

from georisk.core.arrays import FloatArray
from georisk.hazard.bulletin17c.pearson import FAR, Moments, expected_powers, partial_moments

STEP = 0.01  # of the central differences


class MomentErrors(NamedTuple):
    """The errors of the mean and the standard deviation, both in standard deviations, and of the skew."""

    covariance: FloatArray  # [3, 3]
    with_skew: FloatArray  # how each moves if the skew is held one higher than the record's own


def _powers_below(limits: FloatArray, moments: Moments) -> FloatArray:
    """[limit, k]: E[z^k] for k = 1, 2 and 3, given that z is under the limit, if z has these moments."""
    mean, deviation, skew = moments
    # z = mean + deviation × u, where u is standard. Its powers follow from u's by the binomial theorem.
    u1, u2, u3 = expected_powers(np.array(-FAR), moments.standardised(limits), skew)
    first = mean + deviation * u1
    second = mean**2 + 2 * mean * deviation * u1 + deviation**2 * u2
    third = mean**3 + 3 * mean**2 * deviation * u1 + 3 * mean * deviation**2 * u2 + deviation**3 * u3
    return np.column_stack([first, second, third])


def sampling_error(moments: Moments, thresholds: FloatArray) -> MomentErrors:
    """The errors of the moments from a record whose years have these perception thresholds, as x.

    The algorithm solves Σψ = 0 over the years, where ψ is the expectation of (z, z², z³) given what is known
    of the year, less its expectation given nothing. So the covariance is A⁻¹ B A⁻ᵀ, where B = Σ cov(ψ), and A
    is the expected derivative of Σψ by the moments. Here z is x in standard deviations from its mean.
    """
    limits, year_counts = np.unique(moments.standardised(thresholds), return_counts=True)
    standard = np.array([0, 1, moments.skew])  # z's mean, deviation and skew, and so E[z], E[z²] and E[z³]
    above = np.array(partial_moments(limits, FAR, moments.skew, 6))  # [power, limit], where z is measured
    unmeasured_years = year_counts * (1 - above[0])

    # B's term (j, k) is the sum over the years of E[ψⱼ ψₖ]. A measured year gives z^(j + k).
    measured_powers = above @ year_counts
    measured_products = hankel(measured_powers[2:5], measured_powers[4:7])
    below = _powers_below(limits, Moments(*standard))
    unmeasured_products = below.T * unmeasured_years @ below
    scatter = measured_products + unmeasured_products - year_counts.sum() * np.outer(standard, standard)

    def expected_sum(trial: FloatArray) -> FloatArray:
        """The part of Σψ that depends on the trial moments. Under the limit FAR, nothing is known."""
        expected = _powers_below(np.append(limits, FAR), Moments(*trial))
        return unmeasured_years @ expected[:-1] - year_counts.sum() * expected[-1]

    differences = [expected_sum(standard + step) - expected_sum(standard - step) for step in STEP * np.eye(3)]
    derivative = np.column_stack(differences) / (2 * STEP)
    inverse = np.linalg.inv(derivative)
    # With the skew held, only the first two equations are solved.
    with_skew = np.append(-np.linalg.solve(derivative[:2, :2], derivative[:2, 2]), 1)
    return MomentErrors(inverse @ scatter @ inverse.T, with_skew)
