"""The Bulletin's steps in order: censor the low outliers, take the moments, weight the skew, set limits."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.stats import pearson3

from georisk.core.arrays import BoolArray, FloatArray
from georisk.hazard.bulletin17c.confidence import confidence_limits
from georisk.hazard.bulletin17c.expected_moments import ROUGH, RecordSums, expected_moments
from georisk.hazard.bulletin17c.intervals import Intervals
from georisk.hazard.bulletin17c.low_outliers import low_outlier_threshold
from georisk.hazard.bulletin17c.pearson import Moments
from georisk.hazard.bulletin17c.skew import RegionalSkew, station_skew_mse
from georisk.hazard.frequency import ALTERNATIVES, VARIATES, FrequencyCurve, chance, variate
from georisk.hazard.goodness_of_fit import FittedRecord, FitTest, anderson_darling_test

FEWEST_PEAKS = 5  # that differ, at or above the low-outlier threshold
TRIALS = 499  # records, for the test of fit
# The confidence limits are found at every tenth variate. Their distance from the curve is smooth, and this
# saves a second.
LIMIT_VARIATES = VARIATES[::10]


class UnfitRecord(ValueError):
    """The record has no fit. The message says why, as a sentence about the record's file."""


@dataclass(frozen=True)
class LogPearson:
    """A log-Pearson type III distribution, with the record that it was fitted to."""

    moments: Moments  # with the weighted skew, if there is a regional one
    station_skew: float
    station_mse: float  # the station skew's mean square error
    regional: RegionalSkew | None
    floor: float  # the low-outlier threshold as x, or −∞
    intervals: Intervals

    def discharges(self) -> FloatArray:
        """The quantiles Q = 10^(m + K s) at VARIATES, in m³/s."""
        return np.maximum.accumulate(10 ** self.moments.quantile(chance(VARIATES)))

    def frequency(self) -> FrequencyCurve:
        """The curve in m³/s. Its alternatives are confidence limits, at levels spread evenly from 0 to 1."""
        levels = (np.arange(ALTERNATIVES) + 0.5) / ALTERNATIVES
        thresholds = np.maximum(self.intervals.threshold, self.floor)
        exceedances = chance(LIMIT_VARIATES)
        limits = confidence_limits(
            self.moments, thresholds, self.regional, self.station_mse, exceedances, levels
        )
        distances = limits - self.moments.quantile(exceedances)
        distance_at = make_interp_spline(LIMIT_VARIATES, distances, k=1, axis=1)
        discharges = self.discharges()
        curves = discharges * 10 ** distance_at(VARIATES)
        # A limit can turn back where the error grows faster than the flood. It is held level from there on.
        middle = np.searchsorted(VARIATES, variate(2))
        curves[:, middle:] = np.maximum.accumulate(curves[:, middle:], axis=1)
        curves[:, middle::-1] = np.minimum.accumulate(curves[:, middle::-1], axis=1)
        return FrequencyCurve(discharges, curves)

    def _refit(self, drawn: FloatArray, floors: FloatArray, random: np.random.Generator) -> Moments:
        """Fits records of true peaks [record, year] as this one was fitted, from what would be known."""
        tally = RecordSums.of(Intervals.perceived(drawn, self.intervals.threshold), floors)
        station, _ = expected_moments(tally, start=self.moments, precision=ROUGH)
        if not self.regional:
            return station
        weight = self.regional.station_weight(self.station_mse)
        regional_skews = random.normal(self.moments.skew, np.sqrt(self.regional.mse), station.skew.shape)
        weighted_skews = weight * station.skew + (1 - weight) * regional_skews
        weighted, _ = expected_moments(tally, weighted_skews, start=station, precision=ROUGH)
        return weighted

    def test(self, peaks: FloatArray, is_gauged: BoolArray, is_screened: bool) -> FitTest:
        """Tests the fit against the gauged years' `peaks`, as x, above the highest threshold of those years.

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
        drawn = drawn[can_be_fitted]
        floors = floors[can_be_fitted]
        refits = self._refit(drawn, floors, random)

        gauge_threshold = thresholds[is_gauged].max()
        fitted = pearson3(skew, mean, deviation)
        refitted = pearson3(refits.skew, refits.mean, refits.deviation)
        return anderson_darling_test(
            FittedRecord(peaks[is_gauged], fitted.cdf, max(gauge_threshold, self.floor)),
            FittedRecord(drawn[:, is_gauged], refitted.cdf, np.maximum(gauge_threshold, floors)),
        )


def _settled_moments(tally: RecordSums, skew: float | None = None) -> Moments:
    moments, is_settled = expected_moments(tally, skew)
    if not is_settled.all() or not np.isfinite(moments).all():
        raise UnfitRecord("has expected moments that do not settle")
    return Moments(*(moment.item() for moment in moments))


def fit_log_pearson(intervals: Intervals, floor: float, regional: RegionalSkew | None) -> LogPearson:
    """Fits a record by expected moments. `floor` is the low-outlier threshold as x, or −∞.

    With a regional skew, the mean and the deviation are taken again with the weighted skew held, since the
    expectations of the unmeasured years depend on it.
    """
    measured = intervals.lower[intervals.is_exact]
    count = len(np.unique(measured[measured >= floor]))
    if count < FEWEST_PEAKS:
        raise UnfitRecord(
            f"has {count} different measured peaks that are not low outliers, and a fit needs {FEWEST_PEAKS}"
        )
    tally = RecordSums.of(intervals, floor)
    station = _settled_moments(tally)
    station_mse = station_skew_mse(station, intervals.threshold)
    moments = station
    if regional:
        weight = regional.station_weight(station_mse)
        weighted_skew = weight * station.skew + (1 - weight) * regional.skew
        moments = _settled_moments(tally, weighted_skew)
    return LogPearson(moments, station.skew, station_mse, regional, floor, intervals)
