"""A frequency curve of discharge from a record of peak flows."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.linalg import LinAlgError

from georisk.core.arrays import FloatArray
from georisk.formats.files import InputFile
from georisk.hazard.bulletin17c.expected_moments import LOWEST_SKEW
from georisk.hazard.bulletin17c.fit import LogPearson, UnfitRecord, fit_log_pearson
from georisk.hazard.bulletin17c.intervals import Intervals
from georisk.hazard.bulletin17c.low_outliers import low_outlier_threshold
from georisk.hazard.bulletin17c.plotting_positions import plotting_positions
from georisk.hazard.bulletin17c.skew import RegionalSkew
from georisk.hazard.candidates import NAMES, Candidate, record_candidates, record_faults
from georisk.hazard.flow_record import flow_record, report_far_peaks
from georisk.hazard.frequency import FrequencyCurve, fit_maxima
from georisk.study.hazard import WaterLevelsSpec

GAUGED, HISTORIC, LOW_OUTLIER = "gauged", "historic", "low outlier"
WIDEST = 10.0  # times the 100-year discharge, which its upper limit may be with no warning
_ENDS = ["lower_discharge_m3s", "upper_discharge_m3s"]


class FlowFit(NamedTuple):
    curve: FrequencyCurve
    peaks: pd.DataFrame  # year, kind, return_period, discharge_m3s, its interval, and the threshold
    facts: dict[str, float | str]
    candidates: dict[str, Candidate]


def _logs(discharges: pd.Series | float) -> FloatArray:
    """Rounded, so that a threshold and a peak that were written alike are equal whatever their units."""
    with np.errstate(divide="ignore"):
        return np.round(np.log10(np.asarray(discharges, float)), 10)


def _floor(record: pd.DataFrame, intervals: Intervals, given: float | None) -> float:
    """The low-outlier threshold as x. It is above any flow of 0, which has no logarithm."""
    if given:
        return float(_logs(given))
    is_gauged = ~record["historic"].to_numpy()
    measured = intervals.upper[is_gauged & intervals.is_exact]
    flowing = measured[np.isfinite(measured)]
    if not len(flowing):
        return -np.inf
    # A year that is only known to be under every measured peak has a rank too, so the test counts it.
    lowest = intervals.upper[is_gauged & ~intervals.is_exact & (intervals.upper <= flowing.min())]
    peaks = np.append(measured, lowest)
    if given is None and len(peaks) >= 10:
        return low_outlier_threshold(peaks).item()
    return float(flowing.min()) if np.isneginf(intervals.upper).any() else -np.inf


def _log_pearson(spec: WaterLevelsSpec, record: pd.DataFrame) -> LogPearson:
    intervals = Intervals(*(_logs(record[column]) for column in (*_ENDS, "perception_threshold_m3s")))
    regional = None
    if spec.regional_skew is not None and spec.regional_skew_mse is not None:
        regional = RegionalSkew(spec.regional_skew, spec.regional_skew_mse)
    return fit_log_pearson(intervals, _floor(record, intervals, spec.low_outlier_threshold), regional)


def _tested(spec: WaterLevelsSpec, fit: LogPearson, record: pd.DataFrame) -> Candidate:
    is_less_than = record["lower_discharge_m3s"] == 0
    peaks = _logs(record["discharge_m3s"].mask(is_less_than, 0))
    test = fit.test(peaks, ~record["historic"].to_numpy(), is_screened=spec.low_outlier_threshold is None)
    return Candidate(fit.discharges(), test)


def _peak_table(record: pd.DataFrame, floor: float) -> pd.DataFrame:
    """The years that have a peak. One that is only known to be under some flow has no plotting position."""
    is_less_than = (record["lower_discharge_m3s"] == 0) & (record["upper_discharge_m3s"] > 0)
    chances = plotting_positions(
        _logs(record["discharge_m3s"][~is_less_than]), _logs(record["upper_discharge_m3s"][is_less_than])
    )
    is_low = _logs(record["upper_discharge_m3s"]) < floor
    table = record.drop(columns="historic").replace(np.inf, np.nan)
    table.insert(0, "kind", np.select([is_low, record["historic"]], [LOW_OUTLIER, HISTORIC], GAUGED))
    table.insert(1, "return_period", pd.Series(1 / chances, record.index[~is_less_than]))
    return table.dropna(subset="discharge_m3s").reset_index()


def _facts(fit: LogPearson, record: pd.DataFrame, peaks: pd.DataFrame) -> dict[str, float | str]:
    facts: dict[str, float | str] = {
        "historic_years": int(record["historic"].sum()),
        "historic_peaks": int((peaks["kind"] == HISTORIC).sum()),
        "low_outliers": int((peaks["kind"] == LOW_OUTLIER).sum()),
        "low_outlier_threshold_m3s": 10**fit.floor,
        "geometric_mean_m3s": 10**fit.moments.mean,
        "log_deviation": fit.moments.deviation,
        "station_skew": fit.station_skew,
        "station_skew_mse": fit.station_mse,
    }
    if fit.regional:
        facts["regional_skew"] = fit.regional.skew
        facts["regional_skew_mse"] = fit.regional.mse
        facts["weighted_skew"] = fit.moments.skew
    return facts


def _note_log_pearson(spec: WaterLevelsSpec, fit: LogPearson, peaks: pd.DataFrame, file: InputFile) -> None:
    diagnostics = file.diagnostics
    skew = f"the station skew of {fit.station_skew:.3f} alone"
    if fit.regional:
        skew = (
            f"a skew of {fit.moments.skew:.3f}, weighted from the station's {fit.station_skew:.3f} and the "
            f"region's {fit.regional.skew:g}"
        )
    diagnostics.assume(f'The peak flows of "{spec.name}" are log-Pearson III, by Bulletin 17C, with {skew}.')
    low = int((peaks["kind"] == LOW_OUTLIER).sum())
    threshold = f"{10**fit.floor:,.6g} m³/s"
    if low:
        source = "the multiple Grubbs-Beck test" if spec.low_outlier_threshold is None else "the study"
        diagnostics.assume(
            f'The low outliers of "{spec.name}", {low} by {source}, count only as being under {threshold}.'
        )
    for period in spec.perception_thresholds:
        diagnostics.assume(
            f'From {period.years[0]} to {period.years[1]}, every flood of "{spec.name}" over '
            f"{period.discharge:,.6g} m³/s is in the record."
        )
    if low > (peaks["kind"] == GAUGED).sum():
        file.warn(
            f"{low} of its {len(peaks)} peaks are 0 or under the low-outlier threshold of {threshold}, so "
            "the fit rests on under half of them. Check the flows, and the unit of any low_outlier_threshold."
        )
    if fit.station_skew <= LOWEST_SKEW:
        file.warn(
            f"its station skew is held at {LOWEST_SKEW}, the lowest that is fitted, so the curve flattens "
            "toward a bound. Check its lowest peaks, and consider low_outlier_threshold and regional_skew."
        )


def _warn_of_wide_limits(curve: FrequencyCurve, file: InputFile) -> None:
    row = curve.table("discharge", "m3s", np.array([100.0])).iloc[0]
    if row["upper_discharge_m3s"] > WIDEST * row["discharge_m3s"]:
        file.warn(
            f"says little of the 100-year discharge, whose upper limit is over {WIDEST:g} times its estimate "
            f"of {row['discharge_m3s']:,.5g} m³/s. Give a longer record, or a regional_skew."
        )


def fit_flows(spec: WaterLevelsSpec, file: InputFile) -> FlowFit:
    """Gumbel's and the GEV distribution are fitted to the gauged peaks alone, low outliers and all."""
    record = flow_record(file, spec.perception_thresholds)
    gauged = record[~record["historic"]].dropna(subset="discharge_m3s")
    maxima = gauged["discharge_m3s"].to_numpy()
    distribution = spec.distribution or "lp3"
    facts: dict[str, float | str] = {"distribution": distribution, "years": len(maxima)}
    candidates = {
        name: replace(candidate, values=np.maximum(candidate.values, 0))
        for name, candidate in record_candidates(maxima).items()
    }
    advice = ""
    if distribution == "lp3":
        try:
            fit = _log_pearson(spec, record)
            curve = fit.frequency()
        except (UnfitRecord, LinAlgError) as error:
            reason = error if isinstance(error, UnfitRecord) else "leaves too little of the curve measured"
            raise file.error(
                f"{reason}. Check the flows and the unit of each threshold, or set another distribution."
            ) from None
        peaks = _peak_table(record, fit.floor)
        facts |= _facts(fit, record, peaks)
        candidates = {"lp3": _tested(spec, fit, record)} | candidates
        _note_log_pearson(spec, fit, peaks, file)
        advice = "If it is the small floods that depart from the curve, raise low_outlier_threshold instead."
    else:
        curve = fit_maxima(maxima, distribution == "gev").through(lambda flows: np.maximum(flows, 0))
        peaks = _peak_table(record, -np.inf)
        with suppress(UnfitRecord, LinAlgError):
            candidates["lp3"] = _tested(spec, _log_pearson(spec, record), record)
        file.assume(
            f'The peak flows of "{spec.name}" follow a {NAMES[distribution]} distribution, by L-moments.'
        )
        if len(bounded := gauged.index[gauged[_ENDS[0]] < gauged[_ENDS[1]]]):
            file.warn(
                f"{len(bounded)} of its peaks, the first in {bounded[0]}, are known only within bounds, but "
                'were fitted as if measured. Set distribution = "lp3", which takes them as intervals.'
            )
    _warn_of_wide_limits(curve, file)
    far_years = report_far_peaks(gauged["discharge_m3s"], file)
    for fault in record_faults(candidates, distribution, maxima, "discharge", advice, far_years):
        file.warn(fault)
    return FlowFit(curve, peaks, facts, candidates)
