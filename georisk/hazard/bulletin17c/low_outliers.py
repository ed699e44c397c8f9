"""The multiple Grubbs-Beck test for low outliers (Cohn et al. 2013, as in England et al. 2019)."""

import numpy as np
from scipy.special import betaincinv, nctdtr, ndtr, ndtri, poch

from georisk.core.arrays import FloatArray, IntArray
from georisk.hazard.bulletin17c.pearson import FAR, partial_moments

OUTWARD, INWARD = 0.005, 0.10  # the significance levels of the two sweeps
DRY = 90.0  # how far under the least flow a flow of 0 is put, in powers of ten


def _noncentral_t_above(t: FloatArray, freedom: FloatArray, centre: FloatArray) -> FloatArray:
    """Over 20 degrees of freedom, by the normal approximation that PeakFQ uses there.

    The exact function would find 38 low outliers in the Bulletin's second example, which has 30.
    """
    above = ndtr((centre - t * (1 - 1 / (4 * freedom))) / np.sqrt(1 + t**2 / (2 * freedom)))
    freedom, centre, t = np.broadcast_arrays(freedom, centre, t)
    few = freedom <= 20
    exact = 1 - nctdtr(freedom[few], centre[few], t[few])
    above[few] = np.where(np.isnan(exact), above[few], exact)  # scipy gives up far out in a tail.
    return above


def p_values(count: int, ranks: IntArray, statistics: FloatArray) -> FloatArray:
    """The chance that the k-th smallest of `count` normal values has so low a statistic, for each rank k.

    The statistic is ω = (x_k − M) / S, where M and S are the mean and standard deviation of the values above
    x_k. Given x_k, those are a sample of a truncated normal distribution. S² is taken as a gamma variable,
    and M − λS, with λ = cov(M, S) / var(S), as normal and independent of it. The chance is then a noncentral
    t's, and is averaged over the distribution of x_k.
    """
    nodes, weights = np.polynomial.hermite_e.hermegauss(16)
    rank, statistic = ranks[:, None], statistics[..., None]
    above = count - rank
    z = ndtri(betaincinv(rank, above + 1, ndtr(nodes)))

    share, *integrals = partial_moments(z, FAR, 0.0, 4)
    mean, second, third, fourth = (integral / share for integral in integrals)
    variance = second - mean**2
    central_third = third - 3 * second * mean + 2 * mean**3
    central_fourth = fourth - 4 * third * mean + 6 * second * mean**2 - 3 * mean**4

    variance_of_s2 = (central_fourth - variance**2 * (above - 3) / (above - 1)) / above
    shape = variance**2 / variance_of_s2
    mean_of_s = np.sqrt(variance / shape) * poch(shape, 0.5)
    covariance = central_third / np.sqrt(above * (above - 1)) / (2 * mean_of_s)
    slope = covariance / (variance - mean_of_s**2)
    # With under ten values above x_k, the approximations can leave M no scatter of its own.
    scatter = np.sqrt(np.maximum(variance / above - slope * covariance, 1e-12))

    t = -(statistic + slope) * np.sqrt(variance) / scatter
    centre = (mean - slope * mean_of_s - z) / scatter
    return _noncentral_t_above(t, 2 * shape, centre) @ weights / weights.sum()


def low_outlier_threshold(peaks: FloatArray) -> FloatArray:
    """The least x that is no low outlier, or −∞ if there are none. A flow of 0, whose x is −∞, is one.

    `peaks` are one record, or one to a row, and the result has one value in place of each.

    Outward from the median, the first peak that is significant at 0.005 is an outlier, with all below it.
    Inward from the smallest, peaks are outliers for as long as each is significant at 0.10. As in PeakFQ,
    that sweep counts only if it stops before the median.
    """
    ordered = np.sort(peaks)
    is_dry = np.isneginf(ordered)
    least = np.where(is_dry, np.inf, ordered).min(axis=-1, keepdims=True)
    logs = np.where(is_dry, -DRY, ordered - least)

    count = ordered.shape[-1]
    ranks = np.arange(1, count // 2 + 1)
    is_above = np.arange(count)[:, None] >= ranks
    above = count - ranks
    means = logs @ is_above / above
    variances = (logs**2 @ is_above - above * means**2) / (above - 1)
    chances = p_values(count, ranks, (logs[..., ranks - 1] - means) / np.sqrt(np.maximum(variances, 1e-12)))

    outward = (ranks * (chances < OUTWARD)).max(axis=-1, keepdims=True)
    inward = np.argmax(chances >= INWARD, axis=-1, keepdims=True)
    outliers = np.max([is_dry.sum(axis=-1, keepdims=True), outward, inward], axis=0)
    return np.where(outliers > 0, np.take_along_axis(ordered, outliers, axis=-1), -np.inf)
