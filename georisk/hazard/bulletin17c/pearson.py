"""The Pearson type III distribution, by its mean, standard deviation and skew."""

from typing import Any, NamedTuple

import numpy as np
from scipy.stats import pearson3

from georisk.core.arrays import FloatArray

FAR = 1e3  # standard deviations, which stand for an interval's open end
LEAST_SHARE = 1e-10  # of the distribution, under which it does not reach an interval


class Moments(NamedTuple):
    """The moments of x. Each is a number, or an array with one for each of many records."""

    mean: Any
    deviation: Any
    skew: Any

    def quantile(self, exceedance: FloatArray) -> FloatArray:
        """x = m + K s, where K is the standard distribution's quantile (England et al. 2019).

        `exceedance` is the chance a year.
        """
        return self.mean + self.deviation * pearson3.isf(exceedance, self.skew)

    def standardised(self, x: Any) -> FloatArray:
        """z = (x − m) / s, with an infinite x at FAR."""
        return np.clip((x - self.mean) / self.deviation, -FAR, FAR)


def partial_moments(lower: Any, upper: Any, skew: Any, highest: int) -> list[FloatArray]:
    """M_k = ∫ z^k f(z) dz from `lower` to `upper`, for k from 0 to `highest`, of the standard distribution.

    With skew G, the density obeys Pearson's equation b' = −z f, where b = (1 + G z / 2) f. So by parts,
    M_k = (k − 1) (M_{k−2} + G M_{k−1} / 2) − [z^(k−1) b]. Unlike the usual ratios of gamma functions, this
    keeps its precision as the skew goes to 0.
    """
    lower, upper, skew = np.broadcast_arrays(lower, upper, skew)
    ends = np.stack([lower, upper])
    below = pearson3.cdf(ends, skew)
    taper = 1 + skew * ends / 2
    with np.errstate(divide="ignore"):  # scipy takes the log of a density of 0.
        boundary_terms = taper * np.where(taper > 0, pearson3.pdf(ends, skew), 0)
    moments = [below[1] - below[0], boundary_terms[0] - boundary_terms[1]]
    for k in range(2, highest + 1):
        boundary_terms = boundary_terms * ends
        recurrence = (k - 1) * (moments[k - 2] + skew * moments[k - 1] / 2)
        moments.append(recurrence + boundary_terms[0] - boundary_terms[1])
    return moments


def expected_powers(lower: FloatArray, upper: FloatArray, skew: Any) -> list[FloatArray]:
    """E[z], E[z²] and E[z³] of the standard distribution, given that z is between `lower` and `upper`.

    An interval that the distribution does not reach is taken at its nearer end.
    """
    share, *integrals = partial_moments(lower, upper, skew, 3)
    is_reached = share > LEAST_SHARE
    nearer_end = np.clip(0, lower, upper)
    return [
        np.where(is_reached, integral / np.where(is_reached, share, 1), nearer_end**power)
        for power, integral in enumerate(integrals, 1)
    ]
