"""What a file of peak flows and a study's perception thresholds together say of each year.

A table of `peaks` is by year, as `read_peak_flows` gives it: the discharge in m³/s with its lower and upper
bound, the stage, and the USGS's codes. A perception threshold is the least flow that would have been noted
(England et al. 2019), and `thresholds` has one for each year that the study's periods cover.
"""

from collections.abc import Iterable, Sequence
from datetime import date

import numpy as np
import pandas as pd
from scipy.stats import fisher_exact, kendalltau

from georisk.core.diagnostics import quoted
from georisk.formats.files import InputFile
from georisk.formats.gauges import peak_flows
from georisk.hazard.annual_maxima import FEWEST_YEARS, MOST_LISTED
from georisk.study.flows import PerceptionThresholdSpec

FAR_ABOVE = 5.0  # times the largest peak. A threshold in ft³/s that is read as m³/s is 35 times too high.
FAR_PEAK = 5.0  # times the next lower peak
PERENNIAL = 0.1  # of the median peak. A river whose peaks never fall under this does not run dry for a year.
LONG_AFTER = 50  # years by which a period may outlast the record with no warning
ROUNDING = 1e-6  # by which a peak may fall short of a threshold that was written in another unit
HIGH_QUANTILE = 0.75  # of the peaks, above which a flood counts as high
LONGEST_ISOLATED = 2  # years in a row, which are too few to be the record of a gauge
TREND_SIGNIFICANCE = 0.05
QUIET_SIGNIFICANCE = 0.01  # of a period with fewer floods over its threshold than the gauged years have
# What to say of the peaks that have one of these codes.
_DOUBTS = {
    peak_flows.REGULATED: "are affected by regulation or diversion, which no such distribution describes. "
    "Keep only natural flows, or give return_levels from a study of the regulated river.",
    peak_flows.URBANISED: "are affected by urbanisation or other changes in the basin. Keep only the years "
    "that stand for it as it is now.",
    frozenset(peak_flows.DAILY_MEAN): "are daily means, which understate a peak. Give each as a lower bound.",
}


def _runs(years: Iterable[int]) -> list[list[int]]:
    """Splits years into runs of consecutive ones."""
    ordered = np.array(sorted(years), int)
    run_starts = np.flatnonzero(np.diff(ordered) > 1) + 1
    return [run.tolist() for run in np.split(ordered, run_starts) if len(run)]


def _listed(years: Iterable[int]) -> str:
    """The years for a message, such as "1921, 1930 to 1935"."""
    spans = [f"{run[0]} to {run[-1]}" if len(run) > 1 else run[0] for run in _runs(years)]
    return quoted(spans, MOST_LISTED).replace('"', "")


def _has_code(peaks: pd.DataFrame, codes: Iterable[str]) -> pd.Series:
    """By year, whether its peak has any of these codes."""
    return ~peaks["codes"].map(frozenset(codes).isdisjoint).astype(bool)


def _check_period_end(period: PerceptionThresholdSpec, last_of_record: int, file: InputFile) -> None:
    """Checks that a period does not end too late. Each of its years is evidence, and lowers the curve."""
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


def _thresholds_by_year(
    peaks: pd.DataFrame, periods: Sequence[PerceptionThresholdSpec], file: InputFile
) -> pd.Series:
    """The perception threshold in m³/s of each year that the periods cover."""
    thresholds: dict[int, float] = {}
    for period in periods:
        _check_period_end(period, peaks.index[-1], file)
        first, last = period.years
        thresholds |= dict.fromkeys(range(first, last + 1), period.discharge)
        if period.discharge > FAR_ABOVE * peaks["discharge"].max():
            file.warn(
                f"the perception threshold of {first} to {last} is {period.discharge:,.0f} m³/s, far above "
                f'every peak, so it tells the fit nothing. Write it with its unit, such as "18000 cfs".'
            )
    return pd.Series(thresholds, pd.Index(list(thresholds), dtype=int), float)


def _usable_peaks(peaks: pd.DataFrame, thresholds: pd.Series, file: InputFile) -> pd.DataFrame:
    """The peaks that can be fitted. Those that cannot are named in warnings."""
    is_unsized = _has_code(peaks, peak_flows.HISTORIC) & peaks["discharge"].isna()
    if is_unsized.any():
        file.warn(
            f"the historic floods of {_listed(peaks.index[is_unsized])} have no discharge, and were left "
            "out, which understates the floods. Give each an estimate, or bounds in columns lower and upper."
        )
    peaks = peaks.dropna(subset="discharge")
    peak_thresholds = thresholds.reindex(peaks.index)
    is_singled_out = _has_code(peaks, [peak_flows.HISTORIC, peak_flows.OPPORTUNISTIC])
    is_dam_failure = _has_code(peaks, peak_flows.DAM_FAILURE)
    if is_dam_failure.any():
        file.warn(
            f"the peaks of {_listed(peaks.index[is_dam_failure])} are of dam failures, and were left out."
        )
    is_unplaced = is_singled_out & peak_thresholds.isna() & ~is_dam_failure
    if is_unplaced.any():
        file.warn(
            f"the peaks of {_listed(peaks.index[is_unplaced])} are historic or opportunistic, and were left "
            "out, since no period is stated for them. To use them, give perception_thresholds with "
            'distribution = "lp3": the years in which any flood over some discharge would have been noted.'
        )
    is_under = _has_code(peaks, peak_flows.HISTORIC) & (peaks["upper"] < peak_thresholds * (1 - ROUNDING))
    if is_under.any():
        year = peaks.index[is_under][0]
        raise file.error(
            f"its historic peak of {peaks['discharge'][year]:,.6g} m³/s is under the perception threshold "
            f"of {peak_thresholds[year]:,.6g} m³/s. Check the threshold's unit and lower it, or delete the "
            "row.",
            f"year {year}",
        )
    return peaks[~is_unplaced & ~is_dam_failure]


def _may_be_over(peaks: pd.DataFrame, stage: float, threshold: float) -> bool:
    """Whether a stage may have come with a flow over the threshold, by the years that have both."""
    stages_over = peaks["stage"][peaks["discharge"] >= threshold]
    stages_under = peaks["stage"][peaks["discharge"] < threshold]
    if stage >= stages_over.min() or stage > stages_under.max():
        return True
    # With no stage to compare it with, it cannot be ruled out.
    return not (stages_over.count() or stages_under.count())


def _report_high_stages(peaks: pd.DataFrame, thresholds: pd.Series, file: InputFile) -> list[int]:
    """Warns of the years that have no discharge, but a stage that shows a flood, and returns them."""
    is_explained = _has_code(peaks, [peak_flows.HISTORIC, peak_flows.DAM_FAILURE, peak_flows.LESS_THAN])
    stages = peaks["stage"][peaks["discharge"].isna() & ~is_explained].dropna()
    high_flow = peaks["discharge"].quantile(HIGH_QUANTILE)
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


def _perception_of_peaks(peaks: pd.DataFrame, thresholds: pd.Series) -> pd.Series:
    """The least flow that would have been measured in each year that has a peak."""
    perception = thresholds.reindex(peaks.index, fill_value=0.0)
    # A period may overlap the gauge's years. A run of years with a smaller peak in it was gauged.
    for threshold, covered in peaks.groupby(perception.copy()):
        for run in _runs(covered.index):
            if (peaks["upper"][run] < threshold * (1 - ROUNDING)).any():
                perception[run] = 0.0
    is_less_than = peaks["lower"] == 0
    return perception.mask(is_less_than, peaks["upper"])


def _warn_of_codes(peaks: pd.DataFrame, file: InputFile) -> None:
    for codes, doubt in _DOUBTS.items():
        is_coded = _has_code(peaks, codes)
        if is_coded.any():
            file.warn(f"the peaks of {_listed(peaks.index[is_coded])} were fitted, but {doubt}")


def _warn_of_unknown_years(record: pd.DataFrame, file: InputFile) -> None:
    if unknown := set(range(record.index[0], record.index[-1])) - set(record.index):
        file.warn(
            f"has nothing for {_listed(unknown)}, which the fit leaves out. If the floods of those years are "
            "known to have stayed under some discharge, give perception_thresholds."
        )


def _warn_of_isolated_floods(record: pd.DataFrame, gauged: pd.Series, file: InputFile) -> None:
    """Warns of high peaks that stand apart, and so may be historic ones that lack their code."""
    gauged_runs = _runs(record.index[~record["historic"]])
    isolated = [year for run in gauged_runs if len(run) <= LONGEST_ISOLATED for year in run]
    if suspect := [year for year in isolated if gauged.get(year, 0) > gauged.quantile(HIGH_QUANTILE)]:
        file.warn(
            f"the peaks of {_listed(suspect)} are high and stand apart from the gauged years, but were "
            "fitted as gauged. If they were noted because they were high, that overstates the floods. Give "
            "perception_thresholds for their period."
        )


def _warn_of_trend(gauged: pd.Series, file: InputFile) -> None:
    trend = kendalltau(gauged.index, gauged)
    if trend.pvalue < TREND_SIGNIFICANCE:
        direction = "rise" if trend.statistic > 0 else "fall"
        file.warn(
            f"its peaks {direction} over the years, beyond chance (Kendall's test, p = {trend.pvalue:.2g}), "
            "but the fit takes all years as alike. If the river has changed, keep only the years since."
        )


def _warn_of_zeros(peaks: pd.DataFrame, file: InputFile) -> None:
    """Warns of zeros that may be lost years. A stream that is dry in some years has a trickle in others."""
    is_zero = peaks["upper"] == 0
    flowing = peaks["discharge"][peaks["discharge"] > 0]
    if is_zero.any() and flowing.min() > PERENNIAL * flowing.median():
        file.warn(
            f"the peaks of {_listed(peaks.index[is_zero])} are 0, and were fitted as years with no flow, but "
            f"no other is under {flowing.min():,.4g} m³/s. If 0 marks a lost year, or one with no flood "
            "noted, leave its cell empty."
        )


def report_far_peaks(gauged: pd.Series, file: InputFile) -> list[int]:
    """Warns of peaks so far above the rest that they may be slips or codes, and returns their years.

    They are fitted all the same. They are those above the first great jump in the higher half of the peaks.
    """
    higher_half = gauged[(gauged >= gauged.median()) & (gauged > 0)].sort_values()
    is_jump = higher_half > FAR_PEAK * higher_half.shift()
    far = higher_half[is_jump.cummax()]
    if len(far):
        file.warn(
            f"the peaks of {_listed(far.index)} are {far.min():,.6g} m³/s or more, over {FAR_PEAK:g} times "
            "any other. They were fitted. Check them, and delete any that is a slip or marks a missing value."
        )
    return sorted(far.index)


def _warn_of_quiet_period(record: pd.DataFrame, period: PerceptionThresholdSpec, file: InputFile) -> None:
    """Warns if a period has fewer floods over its threshold than the gauged years, by Fisher's exact test.

    A threshold that is too low claims years with no flood that never were, and lowers the whole curve.
    """
    is_over = record["discharge_m3s"] >= period.discharge * (1 - ROUNDING)
    is_within = record.index.to_series().between(*period.years)
    inside = is_over[is_within]
    outside = is_over[~is_within & ~record["historic"]]
    counts = [[part.sum(), (~part).sum()] for part in (inside, outside)]
    if fisher_exact(counts, "less").pvalue < QUIET_SIGNIFICANCE:
        file.warn(
            f"has {inside.sum()} floods over {period.discharge:,.6g} m³/s in {len(inside)} years from "
            f"{period.years[0]}, but {outside.sum()} in {len(outside)} other gauged years. If floods of that "
            "period went unnoted, the fit understates the floods. Raise its threshold, or shorten it."
        )


def _quiet_years(all_peaks: pd.DataFrame, thresholds: pd.Series, file: InputFile) -> pd.Series:
    """The thresholds of the years whose floods are known only to have stayed under them.

    A flood that was noted but cannot be fitted leaves its year unknown, and not under the threshold.
    """
    is_noted = all_peaks["discharge"].notna()
    is_noted |= _has_code(all_peaks, [peak_flows.HISTORIC, peak_flows.DAM_FAILURE])
    is_noted |= all_peaks.index.isin(_report_high_stages(all_peaks, thresholds, file))
    return thresholds.drop(all_peaks.index[is_noted | all_peaks["is_lost"]], errors="ignore")


def _check_record(
    record: pd.DataFrame, peaks: pd.DataFrame, periods: Sequence[PerceptionThresholdSpec], file: InputFile
) -> None:
    gauged = record["discharge_m3s"][~record["historic"]].dropna()
    if len(gauged) < FEWEST_YEARS:
        raise file.error(
            f"has {len(gauged)} gauged peaks, and a fit needs {FEWEST_YEARS}. Give a longer record, or "
            "return_levels."
        )
    if gauged.nunique() < 3:
        raise file.error("has the same peak nearly every year, so nothing can be fitted. Check its flows.")
    _warn_of_codes(peaks, file)
    _warn_of_unknown_years(record, file)
    _warn_of_isolated_floods(record, gauged, file)
    _warn_of_trend(gauged, file)
    _warn_of_zeros(peaks, file)
    for period in periods:
        _warn_of_quiet_period(record, period, file)


def flow_record(file: InputFile, periods: Sequence[PerceptionThresholdSpec]) -> pd.DataFrame:
    """Reads and checks a file of peak flows, and returns a row for each year of which something is known.

    It has the peak's `discharge_m3s`, which is NaN if no flood was noted, the ends of its flow interval, and
    its `perception_threshold_m3s`. A year is `historic` if it could not have shown an ordinary flood.
    """
    all_peaks = peak_flows.read_peak_flows(file)
    thresholds = _thresholds_by_year(all_peaks, periods, file)
    peaks = _usable_peaks(all_peaks, thresholds, file)
    quiet = _quiet_years(all_peaks, thresholds, file)
    record = pd.DataFrame(
        {
            "discharge_m3s": peaks["discharge"],
            "lower_discharge_m3s": pd.concat([peaks["lower"], 0 * quiet]),
            "upper_discharge_m3s": pd.concat([peaks["upper"], quiet]),
            "perception_threshold_m3s": pd.concat([_perception_of_peaks(peaks, thresholds), quiet]),
        }
    )
    record = record.sort_index().rename_axis("year")
    record["historic"] = record["perception_threshold_m3s"] > peaks["discharge"].median()
    record.loc[peaks.index[_has_code(peaks, peak_flows.HISTORIC)], "historic"] = True
    _check_record(record, peaks, periods, file)
    return record
