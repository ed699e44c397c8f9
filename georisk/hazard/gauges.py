"""A frequency curve from a gauge's record, or from levels by return period."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import linregress

from georisk.core.errors import InputError
from georisk.core.notes import quoted
from georisk.hazard.frequency import Frequency, fit_maxima, fit_return_levels
from georisk.inputs.curves import read_return_levels
from georisk.inputs.files import Files, InputFile
from georisk.inputs.gauges import Record, read_record
from georisk.study.hazard import WaterLevelsSpec
from georisk.study.values import FileSpec

COMPLETE = 0.8  # of a year that must be recorded
FEWEST_YEARS = 10


@dataclass(frozen=True)
class Fit:
    curve: Frequency
    points: pd.DataFrame  # that were fitted: return_period and level_m
    years: pd.DataFrame  # of a record: year, maximum_m, share_recorded, used and fitted_m
    facts: dict[str, float | str]


def annual_maxima(record: Record, first_month: int) -> pd.DataFrame:
    """Every year from the first to the last, named for the one that it ends in."""
    levels, recorded = record.levels, None
    if record.annual:
        recorded = (
            pd.Series(1.0, levels.index) if record.hours is None else (record.hours / 8760).clip(upper=1)
        )
    else:
        times = levels.index.to_series()
        years = times.dt.year + ((times.dt.month >= first_month) & (first_month > 1))
        steps = times.diff().dt.total_seconds().bfill().fillna(0)
        # Each reading stands for the time since the last, unless that is far longer than is usual in its
        # year.
        usual = steps.groupby(years).transform("median").clip(upper=86_400)
        recorded = (steps.where(steps <= 3 * usual, usual).groupby(years).sum() / (365 * 86_400)).clip(
            upper=1
        )
        levels = levels.groupby(years).max()
    table = pd.DataFrame({"maximum_m": levels, "share_recorded": recorded})
    table = table.reindex(pd.RangeIndex(levels.index.min(), levels.index.max() + 1, name="year"))
    table["share_recorded"] = table["share_recorded"].fillna(0)
    return table.assign(used=table["share_recorded"] >= COMPLETE).reset_index()


def _report_gaps(years: pd.DataFrame, file: InputFile) -> None:
    def listed(rows: pd.DataFrame) -> str:
        return quoted(rows["year"], 20).replace('"', "")

    if (used := years[years["used"]]).shape[0] < FEWEST_YEARS:
        raise file.error(
            f"has {len(used)} years that are at least {COMPLETE:.0%} recorded, and a fit needs "
            f"{FEWEST_YEARS}. "
            "Give a longer record, or return_levels. A short one can serve as the shape."
        )
    short, absent = years[~years["used"] & years["maximum_m"].notna()], years[years["maximum_m"].isna()]
    faults = [f"has nothing for {listed(absent)}."] * bool(len(absent))
    faults += [f"covers under {COMPLETE:.0%} of {listed(short)}, which the fit leaves out."] * bool(
        len(short)
    )
    if len(high := short[short["maximum_m"] > used["maximum_m"].quantile(0.75)]):
        faults.append(
            f"The level in {listed(high)} was high even so: a gauge that fails in floods understates them."
        )
    if faults:
        file.warn(" It ".join(faults).replace(" It The", " The"))
    if len(patchy := used[used["share_recorded"] < 0.99]):
        file.understood(f"gaps in {listed(patchy)}, which are used")


def _fit_record(spec: WaterLevelsSpec, file: InputFile, base_year: int | None) -> Fit:
    years = annual_maxima(read_record(file), spec.first_month)
    _report_gaps(years, file)
    used = years[years["used"]]
    if used["maximum_m"].nunique() < 3:
        raise file.error(
            "has the same maximum nearly every year, so nothing can be fitted. Check its levels."
        )
    trend, present = linregress(used["year"], used["maximum_m"]), base_year or int(used["year"].max())
    if spec.detrend:
        file.files.notes.assume(
            f'The maxima of "{spec.name}" are brought to {present} along their trend of '
            f"{1000 * trend.slope:.1f} mm a year."
        )
    elif trend.pvalue < 0.05:
        file.warn(
            f"its maxima change by {1000 * trend.slope:.1f} mm a year, beyond chance. Consider "
            "detrend = true."
        )
    years["fitted_m"] = used["maximum_m"] + spec.detrend * trend.slope * (present - used["year"])
    maxima, distribution = np.sort(years["fitted_m"].dropna()), spec.distribution or "gumbel"
    # Gringorten's (1963) plotting positions.
    periods = (len(maxima) + 0.12) / (np.arange(len(maxima), 0, -1) - 0.44)
    facts: dict[str, float | str] = {
        "distribution": distribution,
        "years": len(maxima),
        "trend_m": trend.slope,
    }
    points = pd.DataFrame({"return_period": periods, "level_m": maxima})
    return Fit(fit_maxima(maxima, distribution == "gev"), points, years, facts)


def fit_water_levels(spec: WaterLevelsSpec, files: Files, base_year: int | None) -> Fit:
    key, given = f'water levels "{spec.name}"', spec.return_levels
    if spec.record:
        return _fit_record(spec, files.open(spec.record, f"{key}, record"), base_year)
    table = (
        read_return_levels(files.open(given, f"{key}, return_levels"))
        if isinstance(given, FileSpec)
        else given
    )
    periods, levels = np.array(sorted((table or {}).items())).reshape(-1, 2).T
    label, fewest = (
        given.path if isinstance(given, FileSpec) else f"{key}, return_levels",
        2 + (spec.distribution == "gev"),
    )
    if len(periods) < fewest or (np.diff(levels) <= 0).any():
        raise InputError(
            f"{label}: needs {fewest} or more levels, each higher than that of the shorter period."
        )
    if periods[0] <= 1:
        raise InputError(
            f"{label}: has a return period of {periods[0]:g} years. Give 1 over the chance a year, above 1."
        )
    curve = fit_return_levels(periods, levels, spec.distribution, spec.years)
    points = pd.DataFrame({"return_period": periods, "level_m": levels})
    files.notes.assume(f'Beyond {periods[-1]:,g} years, the levels of "{spec.name}" are extrapolated.')
    return Fit(curve, points, pd.DataFrame(), {"distribution": spec.distribution or "as given"})
