"""The Bulletin's steps in order: censor the low outliers, take the moments, weight the skew, set limits."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.stats import pearson3

from georisk.core.arrays import BoolArray, FloatArray
from georisk.hazard.bulletin17c.confidence import confidence_limits
from georisk.hazard.bulletin17c.expected_moments import ROUGH, Tally, expected_moments
from georisk.hazard.bulletin17c.intervals import Intervals
from georisk.hazard.bulletin17c.low_outliers import low_outlier_threshold
from georisk.hazard.bulletin17c.pearson import Moments
from georisk.hazard.bulletin17c.skew import RegionalSkew, station_skew_mse
from georisk.hazard.frequency import ALTERNATIVES, VARIATES, FrequencyCurve, chance, variate
from georisk.hazard.goodness_of_fit import Fitted, FitTest, anderson_darling_test

FEWEST_PEAKS = 5  # that differ, at or above the low-outlier threshold
TRIALS = 499  # records, for the test of fit


class UnfitRecord(ValueError):
    """Says why the record has no fit."""


@dataclass(frozen=True)
class LogPearson:
    moments: Moments  # with the weighted skew, if there is a regional one
    station_skew: float
    station_mse: float
    regional: RegionalSkew | None
    floor: float  # the low-outlier threshold as x, or −∞
    intervals: Intervals

    def discharges(self) -> FloatArray:
        """In m³/s, at VARIATES."""
        return np.maximum.accumulate(10 ** self.moments.quantile(chance(VARIATES)))

    def frequency(self) -> FrequencyCurve:
        """Each alternative is the confidence limit of one level. The levels are spread evenly over 0 to 1."""
        levels = (np.arange(ALTERNATIVES) + 0.5) / ALTERNATIVES
        knots = VARIATES[::10]  # The limits' distance from the curve is smooth, and this saves a second.
        thresholds = np.maximum(self.intervals.threshold, self.floor)
        limits = confidence_limits(
            self.moments, thresholds, self.regional, self.station_mse, chance(knots), levels
        )
        offsets = make_interp_spline(knots, limits - self.moments.quantile(chance(knots)), 1, axis=1)
        discharges = self.discharges()
        curves = discharges * 10 ** offsets(VARIATES)
        # A limit can turn back where the error grows faster than the flood. It is held level from there on.
        middle = np.searchsorted(VARIATES, variate(2))
        curves[:, middle:] = np.maximum.accumulate(curves[:, middle:], axis=1)
        curves[:, middle::-1] = np.minimum.accumulate(curves[:, middle::-1], axis=1)
        return FrequencyCurve(discharges, curves)

    def test(self, peaks: FloatArray, is_gauged: BoolArray, is_screened: bool) -> FitTest:
        """Against the gauged years' `peaks`, as x, above the highest threshold of any of those years.

        The records that give the p-value have this one's years and thresholds, and each has a regional skew
        with an error of its own. If this one `is_screened` by the test for low outliers, so is each of them.
        """
        random = np.random.default_rng(2019)
        mean, deviation, skew = self.moments
        thresholds = self.intervals.threshold
        drawn = pearson3.rvs(skew, mean, deviation, (TRIALS, len(thresholds)), random_state=random)
        floors = np.full((TRIALS, 1), self.floor)
        if is_screened:
            floors = low_outlier_threshold(np.maximum(drawn, thresholds)[:, is_gauged])
        can_be_fitted = (drawn >= np.maximum(thresholds, floors)).sum(axis=1) >= FEWEST_PEAKS
        drawn, floors = drawn[can_be_fitted], floors[can_be_fitted]

        tally = Tally.of(Intervals.perceived(drawn, thresholds), floors)
        refits, _ = expected_moments(tally, start=self.moments, precision=ROUGH)
        if self.regional:
            weight = self.regional.station_weight(self.station_mse)
            regional_skews = random.normal(skew, np.sqrt(self.regional.mse), refits.skew.shape)
            weighted = weight * refits.skew + (1 - weight) * regional_skews
            refits, _ = expected_moments(tally, weighted, refits, precision=ROUGH)

        base = thresholds[is_gauged].max()
        refitted = pearson3(refits.skew, refits.mean, refits.deviation)
        return anderson_darling_test(
            Fitted(peaks[is_gauged], pearson3(skew, mean, deviation).cdf, max(base, self.floor)),
            Fitted(drawn[:, is_gauged], refitted.cdf, np.maximum(base, floors)),
        )


def _settled_moments(tally: Tally, skew: float | None = None) -> Moments:
    moments, is_settled = expected_moments(tally, skew)
    if not is_settled.all() or not np.isfinite(moments).all():
        raise UnfitRecord("has expected moments that do not settle")
    return Moments(*(moment.item() for moment in moments))


def fit_log_pearson(intervals: Intervals, floor: float, regional: RegionalSkew | None) -> LogPearson:
    """`floor` is the low-outlier threshold as x, or −∞.

    With a regional skew, the mean and the deviation are taken again with the weighted skew held, since the
    expectations of the unmeasured years depend on it.
    """
    measured = intervals.lower[intervals.is_exact]
    if (count := len(np.unique(measured[measured >= floor]))) < FEWEST_PEAKS:
        raise UnfitRecord(
            f"has {count} different measured peaks that are not low outliers, and a fit needs {FEWEST_PEAKS}"
        )
    tally = Tally.of(intervals, floor)
    moments = station = _settled_moments(tally)
    mse = station_skew_mse(station, intervals.threshold)
    if regional:
        weight = regional.station_weight(mse)
        moments = _settled_moments(tally, weight * station.skew + (1 - weight) * regional.skew)
    return LogPearson(moments, station.skew, mse, regional, floor, intervals)
