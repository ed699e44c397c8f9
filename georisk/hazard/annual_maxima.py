"""Each year's highest level in a gauge's record, and which of those years are fit to use."""

import pandas as pd

from georisk.core.diagnostics import quoted
from georisk.formats.files import InputFile
from georisk.formats.gauges.records import GaugeRecord
from georisk.formats.gauges.times import years_ending

COMPLETE = 0.8  # of a year that must be recorded
FEWEST_YEARS = 10
DAY = 86_400  # s
# Interquartile ranges beyond the quartiles. One Gumbel maximum in a million lies so far above.
FAR_ABOVE, FAR_BELOW = 8.0, 4.0
LEAST_FAR = 1.0  # m


def _seconds_recorded(times: pd.DatetimeIndex, years: pd.Index, monthly: bool) -> pd.Series:
    """In each year. A reading stands for the time since the last, unless that is far longer than is usual."""
    if monthly:
        return pd.Series(times.days_in_month * float(DAY), years).groupby(level=0).sum()
    steps = times.to_series(years).diff().dt.total_seconds().bfill().fillna(0)
    usual = steps.groupby(level=0).transform("median").clip(upper=DAY)
    return steps.where(steps <= 3 * usual, usual).groupby(level=0).sum()


def annual_maxima(record: GaugeRecord, first_month: int) -> pd.DataFrame:
    """Every year from the first to the last, named for the one that it ends in."""
    if record.annual:
        maxima = record.levels
        recorded = pd.Series(1.0, maxima.index) if record.hours is None else record.hours / 8760
    else:
        times = pd.DatetimeIndex(record.levels.index)
        years = years_ending(times, first_month)
        maxima = record.levels.groupby(years).max()
        recorded = _seconds_recorded(times, years, record.monthly) / (365 * DAY)
    table = pd.DataFrame({"maximum_m": maxima, "share_recorded": recorded.clip(upper=1)})
    table = table.reindex(pd.RangeIndex(maxima.index.min(), maxima.index.max() + 1, name="year"))
    table["share_recorded"] = table["share_recorded"].fillna(0)
    return table.assign(used=table["share_recorded"] >= COMPLETE).reset_index()


def _listed(years: pd.DataFrame) -> str:
    return quoted(years["year"], 20).replace('"', "")


def report_far_maxima(used: pd.DataFrame, file: InputFile) -> list[int]:
    """The years whose maxima lie so far from the rest that they may be slips or codes. They are fitted."""
    maxima = used["maximum_m"]
    lower_quartile, upper_quartile = maxima.quantile([0.25, 0.75])
    spread = upper_quartile - lower_quartile
    floor = lower_quartile - max(FAR_BELOW * spread, LEAST_FAR)
    ceiling = upper_quartile + max(FAR_ABOVE * spread, LEAST_FAR)
    is_near = maxima.between(floor, ceiling)
    far = used[~is_near]
    if len(far):
        levels = ", ".join(f"{level:.2f}" for level in far["maximum_m"].head(20))
        file.warn(
            f"the maxima of {_listed(far)} are {levels} m, far from the others, which run from "
            f"{maxima[is_near].min():.2f} to {maxima[is_near].max():.2f} m. They were fitted. Check them, "
            "and delete any that is a slip or marks a missing value."
        )
    return far["year"].tolist()


def report_gaps(years: pd.DataFrame, file: InputFile) -> None:
    used = years[years["used"]]
    if len(used) < FEWEST_YEARS:
        raise file.error(
            f"has {len(used)} years that are at least {COMPLETE:.0%} recorded, and a fit needs "
            f"{FEWEST_YEARS}. Give a longer record, each year's peak alone, or return_levels. A short "
            "record can serve as the shape."
        )
    absent = years[years["maximum_m"].isna()]
    short = years[~years["used"] & years["maximum_m"].notna()]
    high = short[short["maximum_m"] > used["maximum_m"].quantile(0.75)]
    faults = []
    if len(absent):
        faults.append(f"has nothing for {_listed(absent)}.")
    if len(short):
        faults.append(f"covers under {COMPLETE:.0%} of {_listed(short)}, which the fit leaves out.")
    warning = " It ".join(faults)
    if len(high):
        warning += (
            f" The level in {_listed(high)} was high even so: a gauge that fails in floods understates them."
        )
    if warning:
        file.warn(warning)
    patchy = used[used["share_recorded"] < 0.99]
    if len(patchy):
        file.understood(f"gaps in {_listed(patchy)}, which are used")
