"""The multiple Grubbs-Beck test for low outliers (Cohn et al. 2013, as in England et al. 2019)."""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, nctdtr, ndtr, ndtri, poch

from georisk.core.arrays import FloatArray, IntArray
from georisk.hazard.bulletin17c.pearson import FAR, partial_moments

# The significance levels of the two sweeps.
OUTWARD = 0.005
INWARD = 0.10
DRY = 90.0  # how far under the least flow a flow of 0 is put, in powers of ten
MOST_EXACT_DEGREES = 20  # of freedom, up to which the noncentral t distribution is not approximated
QUADRATURE_NODES = 16
TINY_VARIANCE = 1e-12


def _noncentral_t_above(t: FloatArray, freedom: FloatArray, noncentrality: FloatArray) -> FloatArray:
    """The chance that a noncentral t variable, with ν degrees of freedom and noncentrality δ, is above t.

    Over 20 degrees it is Φ((δ − t (1 − 1 / (4ν))) / √(1 + t² / (2ν))), the approximation that PeakFQ uses
    there. The exact function would find 38 low outliers in the Bulletin's second example, which has 30.
    """
    chances = ndtr((noncentrality - t * (1 - 1 / (4 * freedom))) / np.sqrt(1 + t**2 / (2 * freedom)))
    freedom, noncentrality, t = np.broadcast_arrays(freedom, noncentrality, t)
    is_few = freedom <= MOST_EXACT_DEGREES
    exact = 1 - nctdtr(freedom[is_few], noncentrality[is_few], t[is_few])
    chances[is_few] = np.where(np.isnan(exact), chances[is_few], exact)  # scipy gives up far out in a tail.
    return chances


class _TruncatedMoments(NamedTuple):
    """The mean and the central moments of a standard normal variable, given that it is above some value."""

    mean: FloatArray
    variance: FloatArray
    third: FloatArray
    fourth: FloatArray


def _normal_moments_above(z: FloatArray) -> _TruncatedMoments:
    share, *integrals = partial_moments(z, FAR, 0.0, 4)
    mean, second, third, fourth = (integral / share for integral in integrals)
    return _TruncatedMoments(
        mean=mean,
        variance=second - mean**2,
        third=third - 3 * second * mean + 2 * mean**3,
        fourth=fourth - 4 * third * mean + 6 * second * mean**2 - 3 * mean**4,
    )


def p_values(count: int, ranks: IntArray, statistics: FloatArray) -> FloatArray:
    """The chance that the k-th smallest of `count` normal values has so low a statistic, for each rank k.

    The statistic is ω = (x_k − M) / S, where M and S are the mean and standard deviation of the values above
    x_k. Given x_k, those are a sample of a truncated normal distribution. S² is taken as a gamma variable,
    and M − λS, with λ = cov(M, S) / var(S), as normal and independent of it. The chance is then a noncentral
    t's, and is averaged over the distribution of x_k.
    """
    # Gauss-Hermite nodes of x_k, as [rank, node]. The k-th smallest of n uniform values is a beta variable.
    nodes, weights = np.polynomial.hermite_e.hermegauss(QUADRATURE_NODES)
    count_above = count - ranks[:, None]
    kth_smallest = ndtri(betaincinv(ranks[:, None], count_above + 1, ndtr(nodes)))
    mean, variance, third, fourth = _normal_moments_above(kth_smallest)

    variance_of_s2 = (fourth - variance**2 * (count_above - 3) / (count_above - 1)) / count_above
    gamma_shape = variance**2 / variance_of_s2
    mean_of_s = np.sqrt(variance / gamma_shape) * poch(gamma_shape, 0.5)
    covariance = third / np.sqrt(count_above * (count_above - 1)) / (2 * mean_of_s)  # of M and S
    slope = covariance / (variance - mean_of_s**2)  # λ
    # The standard deviation of M − λS. With under ten values above x_k, the approximations can leave it none.
    scatter = np.sqrt(np.maximum(variance / count_above - slope * covariance, TINY_VARIANCE))

    t = -(statistics[..., None] + slope) * np.sqrt(variance) / scatter
    noncentrality = (mean - slope * mean_of_s - kth_smallest) / scatter
    return _noncentral_t_above(t, 2 * gamma_shape, noncentrality) @ weights / weights.sum()


def _grubbs_beck_statistics(ordered: FloatArray, ranks: IntArray) -> FloatArray:
    """ω = (x_k − M) / S for each rank k, from 1 at the smallest of the sorted and finite values."""
    count = ordered.shape[-1]
    is_above = np.arange(count)[:, None] >= ranks  # [value, rank]
    count_above = count - ranks
    means = ordered @ is_above / count_above
    variances = (ordered**2 @ is_above - count_above * means**2) / (count_above - 1)
    return (ordered[..., ranks - 1] - means) / np.sqrt(np.maximum(variances, TINY_VARIANCE))


def low_outlier_threshold(peaks: FloatArray) -> FloatArray:
    """The least x that is no low outlier, or −∞ if there are none. A flow of 0, whose x is −∞, is one.

    `peaks` are one record, or one to a row, and the result has one value in place of each.

    Outward from the median, the first peak that is significant at 0.005 is an outlier, with all below it.
    Inward from the smallest, peaks are outliers for as long as each is significant at 0.10. As in PeakFQ,
    that sweep counts only if it stops before the median.
    """
    ordered = np.sort(peaks)
    is_dry = np.isneginf(ordered)
    least_flow = np.where(is_dry, np.inf, ordered).min(axis=-1, keepdims=True)
    above_least = np.where(is_dry, -DRY, ordered - least_flow)

    count = ordered.shape[-1]
    ranks = np.arange(1, count // 2 + 1)
    chances = p_values(count, ranks, _grubbs_beck_statistics(above_least, ranks))

    dry_count = is_dry.sum(axis=-1, keepdims=True)
    outward_count = np.where(chances < OUTWARD, ranks, 0).max(axis=-1, keepdims=True)
    inward_count = np.argmax(chances >= INWARD, axis=-1, keepdims=True)  # It is 0 if the sweep never stops.
    outlier_count = np.max([dry_count, outward_count, inward_count], axis=0)
    return np.where(outlier_count > 0, np.take_along_axis(ordered, outlier_count, axis=-1), -np.inf)
