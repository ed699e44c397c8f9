"""What a file of peak flows and a study's perception thresholds together say of each year."""

from collections.abc import Iterable, Sequence
from datetime import date

import numpy as np
import pandas as pd
from scipy.stats import fisher_exact, kendalltau

from georisk.core.diagnostics import quoted
from georisk.formats.files import InputFile
from georisk.formats.gauges import peak_flows
from georisk.hazard.annual_maxima import FEWEST_YEARS
from georisk.study.flows import PerceptionThresholdSpec

FAR_ABOVE = 5.0  # times the largest peak. A threshold in ft³/s that is read as m³/s is 35 times too high.
FAR_PEAK = 5.0  # times the next lower peak
PERENNIAL = 0.1  # of the median peak. A river whose peaks never fall under this does not run dry for a year.
LONG_AFTER = 50  # years by which a period may outlast the record with no warning
ROUNDING = 1e-6  # by which a peak may fall short of a threshold that was written in another unit
_DOUBTS = {
    peak_flows.REGULATED: "are affected by regulation or diversion, which no such distribution describes. "
    "Keep only natural flows, or give return_levels from a study of the regulated river.",
    peak_flows.URBANISED: "are affected by urbanisation or other changes in the basin. Keep only the years "
    "that stand for it as it is now.",
    frozenset(peak_flows.DAILY_MEAN): "are daily means, which understate a peak. Give each as a lower bound.",
}


def _runs(years: Iterable[int]) -> list[list[int]]:
    """Of consecutive years."""
    ordered = np.array(sorted(years), int)
    return [run.tolist() for run in np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1) if len(run)]


def _listed(years: Iterable[int]) -> str:
    spans = [f"{run[0]} to {run[-1]}" if len(run) > 1 else run[0] for run in _runs(years)]
    return quoted(spans, 20).replace('"', "")


def _coded(peaks: pd.DataFrame, codes: Iterable[str]) -> pd.Series:
    return ~peaks["codes"].map(frozenset(codes).isdisjoint).astype(bool)


def _check_end(period: PerceptionThresholdSpec, last_of_record: int, file: InputFile) -> None:
    """Each year of a period counts as evidence, so one that ends too late lowers the whole curve."""
    first, last = period.years
    fault = f"ends in {last_of_record}, but the perception threshold of {first} to {last} runs on"
    # From October, the water year is next year's.
    if last > max(last_of_record, date.today().year + 1):
        raise file.error(f"{fault} into the future. End it with the last year whose floods are known.")
    if last > last_of_record + LONG_AFTER:
        file.warn(
            f"{fault} for {last - last_of_record} years, which count as having had no such flood. If that is "
            "not known, end it sooner."
        )


def _thresholds(
    peaks: pd.DataFrame, periods: Sequence[PerceptionThresholdSpec], file: InputFile
) -> pd.Series:
    """By year, for the years that the periods cover."""
    thresholds: dict[int, float] = {}
    for period in periods:
        _check_end(period, peaks.index[-1], file)
        first, last = period.years
        thresholds |= dict.fromkeys(range(first, last + 1), period.discharge)
        if period.discharge > FAR_ABOVE * peaks["discharge"].max():
            file.warn(
                f"the perception threshold of {first} to {last} is {period.discharge:,.0f} m³/s, far above "
                f'every peak, so it tells the fit nothing. Write it with its unit, such as "18000 cfs".'
            )
    return pd.Series(thresholds, pd.Index(list(thresholds), dtype=int), float)


def _usable(peaks: pd.DataFrame, thresholds: pd.Series, file: InputFile) -> pd.DataFrame:
    """The peaks that can be fitted."""
    is_unsized = _coded(peaks, peak_flows.HISTORIC) & peaks["discharge"].isna()
    if is_unsized.any():
        file.warn(
            f"the historic floods of {_listed(peaks.index[is_unsized])} have no discharge, and were left "
            "out, which understates the floods. Give each an estimate, or bounds in columns lower and upper."
        )
    peaks = peaks.dropna(subset="discharge")
    own = thresholds.reindex(peaks.index)
    is_singled_out = _coded(peaks, [peak_flows.HISTORIC, peak_flows.OPPORTUNISTIC])
    is_dam_failure = _coded(peaks, peak_flows.DAM_FAILURE)
    if is_dam_failure.any():
        file.warn(
            f"the peaks of {_listed(peaks.index[is_dam_failure])} are of dam failures, and were left out."
        )
    is_unplaced = is_singled_out & own.isna() & ~is_dam_failure
    if is_unplaced.any():
        file.warn(
            f"the peaks of {_listed(peaks.index[is_unplaced])} are historic or opportunistic, and were left "
            "out, since no period is stated for them. To use them, give perception_thresholds with "
            'distribution = "lp3": the years in which any flood over some discharge would have been noted.'
        )
    is_under = _coded(peaks, peak_flows.HISTORIC) & (peaks["upper"] < own * (1 - ROUNDING))
    for year in peaks.index[is_under]:
        raise file.error(
            f"its historic peak of {peaks['discharge'][year]:,.6g} m³/s is under the perception threshold "
            f"of {own[year]:,.6g} m³/s. Check the threshold's unit and lower it, or delete the row.",
            f"year {year}",
        )
    return peaks[~is_unplaced & ~is_dam_failure]


def _may_be_over(peaks: pd.DataFrame, stage: float, threshold: float) -> bool:
    """Whether a stage may have come with a flow over the threshold, by the years that have both."""
    stages_over = peaks["stage"][peaks["discharge"] >= threshold]
    stages_under = peaks["stage"][peaks["discharge"] < threshold]
    if stage >= stages_over.min() or stage > stages_under.max():
        return True
    return not (stages_over.count() or stages_under.count())


def _high_stages(peaks: pd.DataFrame, thresholds: pd.Series, file: InputFile) -> list[int]:
    """The years that have no discharge, but a stage that shows a flood."""
    is_explained = _coded(peaks, [peak_flows.HISTORIC, peak_flows.DAM_FAILURE, peak_flows.LESS_THAN])
    stages = peaks["stage"][peaks["discharge"].isna() & ~is_explained].dropna()
    high_flow = peaks["discharge"].quantile(0.75)
    years = [
        year for year in stages.index if _may_be_over(peaks, stages[year], thresholds.get(year, high_flow))
    ]
    if years:
        file.warn(
            f"the floods of {_listed(years)} have a high stage but no discharge, and were left out, which "
            "may understate the floods. Give the record as a table, with an estimate for each, or bounds in "
            "columns lower and upper."
        )
    return years


def _perception(peaks: pd.DataFrame, thresholds: pd.Series) -> pd.Series:
    """The least flow that would have been measured in each year that has a peak."""
    perception = thresholds.reindex(peaks.index, fill_value=0.0)
    # A period may overlap the gauge's years. A run of years with a smaller peak in it was gauged.
    for threshold, covered in peaks.groupby(perception.copy()):
        for run in _runs(covered.index):
            if (peaks["upper"][run] < threshold * (1 - ROUNDING)).any():
                perception[run] = 0.0
    is_less_than = peaks["lower"] == 0
    return perception.mask(is_less_than, peaks["upper"])


def _warn_of_doubts(record: pd.DataFrame, peaks: pd.DataFrame, file: InputFile) -> None:
    for codes, doubt in _DOUBTS.items():
        if (is_coded := _coded(peaks, codes)).any():
            file.warn(f"the peaks of {_listed(peaks.index[is_coded])} were fitted, but {doubt}")
    if unknown := set(range(record.index[0], record.index[-1])) - set(record.index):
        file.warn(
            f"has nothing for {_listed(unknown)}, which the fit leaves out. If the floods of those years are "
            "known to have stayed under some discharge, give perception_thresholds."
        )
    gauged = record["discharge_m3s"][~record["historic"]].dropna()
    alone = [year for run in _runs(record.index[~record["historic"]]) if len(run) <= 2 for year in run]
    if suspect := [year for year in alone if gauged.get(year, 0) > gauged.quantile(0.75)]:
        file.warn(
            f"the peaks of {_listed(suspect)} are high and stand apart from the gauged years, but were "
            "fitted as gauged. If they were noted because they were high, that overstates the floods. Give "
            "perception_thresholds for their period."
        )
    trend = kendalltau(gauged.index, gauged)
    if trend.pvalue < 0.05:
        file.warn(
            f"its peaks {'rise' if trend.statistic > 0 else 'fall'} over the years, beyond chance (Kendall's "
            f"test, p = {trend.pvalue:.2g}), but the fit takes all years as alike. If the river has changed, "
            "keep only the years since."
        )


def _warn_of_zeros(peaks: pd.DataFrame, file: InputFile) -> None:
    """A stream that is dry in some years has a mere trickle in others."""
    is_zero = peaks["upper"] == 0
    flowing = peaks["discharge"][peaks["discharge"] > 0]
    if is_zero.any() and flowing.min() > PERENNIAL * flowing.median():
        file.warn(
            f"the peaks of {_listed(peaks.index[is_zero])} are 0, and were fitted as years with no flow, but "
            f"no other is under {flowing.min():,.4g} m³/s. If 0 marks a lost year, or one with no flood "
            "noted, leave its cell empty."
        )


def report_far_peaks(gauged: pd.Series, file: InputFile) -> list[int]:
    """The years whose peaks lie so far above the rest that they may be slips or codes. They are fitted."""
    higher_half = gauged[(gauged >= gauged.median()) & (gauged > 0)].sort_values()
    is_far = (higher_half > FAR_PEAK * higher_half.shift()).cummax()
    far = higher_half[is_far]
    if len(far):
        file.warn(
            f"the peaks of {_listed(far.index)} are {far.min():,.6g} m³/s or more, over {FAR_PEAK:g} times "
            "any other. They were fitted. Check them, and delete any that is a slip or marks a missing value."
        )
    return sorted(far.index)


def _warn_of_quiet_period(record: pd.DataFrame, period: PerceptionThresholdSpec, file: InputFile) -> None:
    """A threshold that is too low claims years with no flood that never were, and lowers the whole curve."""
    is_over = record["discharge_m3s"] >= period.discharge * (1 - ROUNDING)
    is_within = record.index.to_series().between(*period.years)
    inside = is_over[is_within]
    outside = is_over[~is_within & ~record["historic"]]
    counts = [[part.sum(), (~part).sum()] for part in (inside, outside)]
    if fisher_exact(counts, "less").pvalue < 0.01:
        file.warn(
            f"has {inside.sum()} floods over {period.discharge:,.6g} m³/s in {len(inside)} years from "
            f"{period.years[0]}, but {outside.sum()} in {len(outside)} other gauged years. If floods of that "
            "period went unnoted, the fit understates the floods. Raise its threshold, or shorten it."
        )


def flow_record(file: InputFile, periods: Sequence[PerceptionThresholdSpec]) -> pd.DataFrame:
    """Each year of which something is known.

    It has the peak's `discharge_m3s`, which is NaN if no flood was noted, the ends of its flow interval, and
    its `perception_threshold_m3s`. A year is `historic` if it could not have shown an ordinary flood.
    """
    given = peak_flows.read_peak_flows(file)
    thresholds = _thresholds(given, periods, file)
    peaks = _usable(given, thresholds, file)
    # A flood that was noted but cannot be fitted leaves its year unknown, and not under the threshold.
    is_noted = given["discharge"].notna() | _coded(given, [peak_flows.HISTORIC, peak_flows.DAM_FAILURE])
    is_noted |= given.index.isin(_high_stages(given, thresholds, file))
    quiet = thresholds.drop(given.index[is_noted | given["is_lost"]], errors="ignore")
    record = pd.DataFrame(
        {
            "discharge_m3s": peaks["discharge"],
            "lower_discharge_m3s": pd.concat([peaks["lower"], 0 * quiet]),
            "upper_discharge_m3s": pd.concat([peaks["upper"], quiet]),
            "perception_threshold_m3s": pd.concat([_perception(peaks, thresholds), quiet]),
        }
    )
    record = record.sort_index().rename_axis("year")
    record["historic"] = record["perception_threshold_m3s"] > peaks["discharge"].median()
    record.loc[peaks.index[_coded(peaks, peak_flows.HISTORIC)], "historic"] = True
    gauged = record["discharge_m3s"][~record["historic"]]
    if gauged.count() < FEWEST_YEARS:
        raise file.error(
            f"has {gauged.count()} gauged peaks, and a fit needs {FEWEST_YEARS}. Give a longer record, or "
            "return_levels."
        )
    if gauged.nunique() < 3:
        raise file.error("has the same peak nearly every year, so nothing can be fitted. Check its flows.")
    _warn_of_doubts(record, peaks, file)
    _warn_of_zeros(peaks, file)
    for period in periods:
        _warn_of_quiet_period(record, period, file)
    return record
