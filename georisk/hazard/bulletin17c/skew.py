"""The station skew's error, and its weighting with a regional skew."""

from typing import NamedTuple

import numpy as np

from georisk.core.arrays import FloatArray
from georisk.hazard.bulletin17c.covariance import sampling_error
from georisk.hazard.bulletin17c.pearson import Moments

LONGEST = 150  # years, beyond which PeakFQ does not carry the formula of Bulletin 17B


class RegionalSkew(NamedTuple):
    """The skew of x that a study of the region's gauges gives."""

    skew: float
    mse: float  # its mean square error

    def station_weight(self, station_mse: float) -> float:
        """The station skew's weight w in the weighted skew w G + (1 − w) G_r (England et al. 2019).

        The weights are inverse to the mean square errors: w = MSE_r / (MSE_r + MSE).
        """
        return self.mse / (self.mse + station_mse)


def plain_skew_mse(skew: float, years: int) -> float:
    """The mean square error of the skew G of n measured peaks (Bulletin 17B, eq. 6).

    MSE = 10^(A − B log₁₀(n / 10)), where A = −0.33 + 0.08 |G| up to |G| = 0.9 and −0.52 + 0.30 |G| beyond,
    and B = 0.94 − 0.26 |G| up to |G| = 1.5 and 0.55 beyond.
    """
    size = abs(skew)
    a = -0.33 + 0.08 * size if size <= 0.9 else -0.52 + 0.30 * size
    b = 0.94 - 0.26 * size if size <= 1.5 else 0.55
    return float(10 ** (a - b * np.log10(years / 10)))


def finite_record_factor(skew: float, years: int) -> float:
    """The skew's mean square error over its first-order variance, which is too large for a record of n years.

    That variance is 6 (1 + 3 G² / 2 + 5 G⁴ / 16) / n where every peak is measured.
    """
    years = min(years, LONGEST)
    variance_times_years = 6 * (1 + 3 / 2 * skew**2 + 5 / 16 * skew**4)
    return plain_skew_mse(skew, years) * years / variance_times_years


def station_skew_mse(moments: Moments, thresholds: FloatArray) -> float:
    """The mean square error of the station skew.

    It is that of a plain record, times the factor by which perception thresholds change the skew's variance.
    `thresholds` are by year, as x. They leave out that of the low outliers, as PeakFQ does after its test.
    """
    variance = float(sampling_error(moments, thresholds).covariance[2, 2])
    return finite_record_factor(moments.skew, len(thresholds)) * variance
