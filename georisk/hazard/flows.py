"""A frequency curve of discharge from a record of peak flows.

A `record` is the table of `flow_record`. As in bulletin17c/, x is log₁₀ of a discharge in m³/s.
"""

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
from georisk.study.curve_sources import WaterLevelsSpec

# The kinds of peak, in the results.
GAUGED = "gauged"
HISTORIC = "historic"
LOW_OUTLIER = "low outlier"

WIDEST = 10.0  # times the 100-year discharge, which its upper limit may be with no warning
FEWEST_SCREENED = 10  # peaks, for the test for low outliers


class FlowFit(NamedTuple):
    """A curve of discharge in m³/s, with the peaks that it rests on."""

    curve: FrequencyCurve
    peaks: pd.DataFrame  # year, kind, return_period, discharge_m3s, its interval, and the threshold
    facts: dict[str, float | str]  # for the summary
    candidates: dict[str, Candidate]


def _to_x(discharges: pd.Series | float) -> FloatArray:
    """Takes log₁₀, rounded so that a threshold and a peak written alike are equal whatever their units."""
    with np.errstate(divide="ignore"):
        return np.round(np.log10(np.asarray(discharges, float)), 10)


def _low_outlier_floor(record: pd.DataFrame, intervals: Intervals, given: float | None) -> float:
    """The low-outlier threshold as x, or −∞. It is above any flow of 0, which has no logarithm.

    `given` is the study's threshold in m³/s. With None the test finds one, and 0 turns the test off.
    """
    if given:
        return float(_to_x(given))
    is_gauged = ~record["historic"].to_numpy()
    measured = intervals.upper[is_gauged & intervals.is_exact]
    flowing = measured[np.isfinite(measured)]
    if not len(flowing):
        return -np.inf
    # A year that is only known to be under every measured peak has a rank too, so the test counts it.
    is_under_all = is_gauged & ~intervals.is_exact & (intervals.upper <= flowing.min())
    ranked = np.append(measured, intervals.upper[is_under_all])
    if given is None and len(ranked) >= FEWEST_SCREENED:
        return low_outlier_threshold(ranked).item()
    has_dry_year = np.isneginf(intervals.upper).any()
    return float(flowing.min()) if has_dry_year else -np.inf


def _log_pearson(spec: WaterLevelsSpec, record: pd.DataFrame) -> LogPearson:
    intervals = Intervals(
        lower=_to_x(record["lower_discharge_m3s"]),
        upper=_to_x(record["upper_discharge_m3s"]),
        threshold=_to_x(record["perception_threshold_m3s"]),
    )
    regional = None
    if spec.regional_skew is not None and spec.regional_skew_mse is not None:
        regional = RegionalSkew(spec.regional_skew, spec.regional_skew_mse)
    floor = _low_outlier_floor(record, intervals, spec.low_outlier_threshold)
    return fit_log_pearson(intervals, floor, regional)


def _log_pearson_candidate(spec: WaterLevelsSpec, fit: LogPearson, record: pd.DataFrame) -> Candidate:
    is_less_than = record["lower_discharge_m3s"] == 0
    peaks = _to_x(record["discharge_m3s"].mask(is_less_than, 0))
    is_gauged = ~record["historic"].to_numpy()
    test = fit.test(peaks, is_gauged, is_screened=spec.low_outlier_threshold is None)
    return Candidate(fit.discharges(), test)


def _peak_table(record: pd.DataFrame, floor: float) -> pd.DataFrame:
    """The years that have a peak. One that is only known to be under some flow has no plotting position."""
    upper = record["upper_discharge_m3s"]
    is_less_than = (record["lower_discharge_m3s"] == 0) & (upper > 0)
    chances = plotting_positions(_to_x(record["discharge_m3s"][~is_less_than]), _to_x(upper[is_less_than]))
    is_low_outlier = _to_x(upper) < floor
    table = record.drop(columns="historic").replace(np.inf, np.nan)
    table.insert(0, "kind", np.select([is_low_outlier, record["historic"]], [LOW_OUTLIER, HISTORIC], GAUGED))
    table.insert(1, "return_period", pd.Series(1 / chances, record.index[~is_less_than]))
    return table.dropna(subset="discharge_m3s").reset_index()


def _count_of(kind: str, peaks: pd.DataFrame) -> int:
    return int((peaks["kind"] == kind).sum())


def _log_pearson_facts(fit: LogPearson, record: pd.DataFrame, peaks: pd.DataFrame) -> dict[str, float | str]:
    facts: dict[str, float | str] = {
        "historic_years": int(record["historic"].sum()),
        "historic_peaks": _count_of(HISTORIC, peaks),
        "low_outliers": _count_of(LOW_OUTLIER, peaks),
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


def _report_log_pearson(spec: WaterLevelsSpec, fit: LogPearson, peaks: pd.DataFrame, file: InputFile) -> None:
    """States what the fit assumes, and warns if it rests on few peaks or its skew is held."""
    skew = f"the station skew of {fit.station_skew:.3f} alone"
    if fit.regional:
        skew = (
            f"a skew of {fit.moments.skew:.3f}, weighted from the station's {fit.station_skew:.3f} and the "
            f"region's {fit.regional.skew:g}"
        )
    file.assume(f'The peak flows of "{spec.name}" are log-Pearson III, by Bulletin 17C, with {skew}.')
    low_count = _count_of(LOW_OUTLIER, peaks)
    threshold = f"{10**fit.floor:,.6g} m³/s"
    if low_count:
        source = "the multiple Grubbs-Beck test" if spec.low_outlier_threshold is None else "the study"
        file.assume(
            f'The low outliers of "{spec.name}", {low_count} by {source}, count only as being under '
            f"{threshold}."
        )
    for period in spec.perception_thresholds:
        file.assume(
            f'From {period.years[0]} to {period.years[1]}, every flood of "{spec.name}" over '
            f"{period.discharge:,.6g} m³/s is in the record."
        )
    if low_count > _count_of(GAUGED, peaks):
        file.warn(
            f"{low_count} of its {len(peaks)} peaks are 0 or under the low-outlier threshold of {threshold}, "
            "so the fit rests on under half of them. Check the flows, and the unit of any "
            "low_outlier_threshold."
        )
    if fit.station_skew <= LOWEST_SKEW:
        file.warn(
            f"its station skew is held at {LOWEST_SKEW}, the lowest that is fitted, so the curve flattens "
            "toward a bound. Check its lowest peaks, and consider low_outlier_threshold and regional_skew."
        )


def _gauged_years(record: pd.DataFrame) -> pd.DataFrame:
    return record[~record["historic"]].dropna(subset="discharge_m3s")


def _extreme_value_candidates(record: pd.DataFrame) -> dict[str, Candidate]:
    """Gumbel's and the GEV distribution, which are held at 0 where they would give a negative flow."""
    candidates = record_candidates(_gauged_years(record)["discharge_m3s"].to_numpy())
    return {
        name: replace(candidate, values=np.maximum(candidate.values, 0))
        for name, candidate in candidates.items()
    }


def _fit_by_bulletin(spec: WaterLevelsSpec, record: pd.DataFrame, file: InputFile) -> FlowFit:
    remedy = "Check the flows and the unit of each threshold, or set another distribution."
    try:
        fit = _log_pearson(spec, record)
        curve = fit.frequency()
    except UnfitRecord as reason:
        raise file.error(f"{reason}. {remedy}") from None
    except LinAlgError:
        raise file.error(f"leaves too little of the curve measured. {remedy}") from None
    peaks = _peak_table(record, fit.floor)
    candidates = {"lp3": _log_pearson_candidate(spec, fit, record)} | _extreme_value_candidates(record)
    _report_log_pearson(spec, fit, peaks, file)
    return FlowFit(curve, peaks, _log_pearson_facts(fit, record, peaks), candidates)


def _fit_by_l_moments(
    spec: WaterLevelsSpec, distribution: str, record: pd.DataFrame, file: InputFile
) -> FlowFit:
    gauged = _gauged_years(record)
    curve = fit_maxima(gauged["discharge_m3s"].to_numpy(), distribution == "gev")
    curve = curve.through(lambda flows: np.maximum(flows, 0))
    candidates = _extreme_value_candidates(record)
    with suppress(UnfitRecord, LinAlgError):  # It is only for comparison here.
        candidates["lp3"] = _log_pearson_candidate(spec, _log_pearson(spec, record), record)
    file.assume(f'The peak flows of "{spec.name}" follow a {NAMES[distribution]} distribution, by L-moments.')
    bounded_years = gauged.index[gauged["lower_discharge_m3s"] < gauged["upper_discharge_m3s"]]
    if len(bounded_years):
        file.warn(
            f"{len(bounded_years)} of its peaks, the first in {bounded_years[0]}, are known only within "
            'bounds, but were fitted as if measured. Set distribution = "lp3", which takes them as intervals.'
        )
    return FlowFit(curve, _peak_table(record, -np.inf), {}, candidates)


def _warn_of_wide_limits(curve: FrequencyCurve, file: InputFile) -> None:
    hundred_year = curve.table("discharge", "m3s", np.array([100.0])).iloc[0]
    if hundred_year["upper_discharge_m3s"] > WIDEST * hundred_year["discharge_m3s"]:
        file.warn(
            f"says little of the 100-year discharge, whose upper limit is over {WIDEST:g} times its estimate "
            f"of {hundred_year['discharge_m3s']:,.5g} m³/s. Give a longer record, or a regional_skew."
        )


def fit_flows(spec: WaterLevelsSpec, file: InputFile) -> FlowFit:
    """Reads a file of peak flows, and fits it. The default is log-Pearson III, by Bulletin 17C.

    Gumbel's and the GEV distribution are fitted to the gauged peaks alone, low outliers and all.
    """
    record = flow_record(file, spec.perception_thresholds)
    distribution = spec.distribution or "lp3"
    if distribution == "lp3":
        fit = _fit_by_bulletin(spec, record, file)
        advice = "If it is the small floods that depart from the curve, raise low_outlier_threshold instead."
    else:
        fit = _fit_by_l_moments(spec, distribution, record, file)
        advice = ""
    _warn_of_wide_limits(fit.curve, file)
    gauged = _gauged_years(record)["discharge_m3s"]
    far_years = report_far_peaks(gauged, file)
    faults = record_faults(fit.candidates, distribution, gauged.to_numpy(), "discharge", advice, far_years)
    for fault in faults:
        file.warn(fault)
    return fit._replace(facts={"distribution": distribution, "years": len(gauged), **fit.facts})
