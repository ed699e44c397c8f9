"""Each year's highest level in a gauge's record, and which of those years are fit to use."""

import pandas as pd

from georisk.core.diagnostics import quoted
from georisk.formats.files import InputFile
from georisk.formats.gauges.records import GaugeRecord
from georisk.formats.gauges.times import years_ending

COMPLETE = 0.8  # of a year that must be recorded for it to be used
GAPLESS = 0.99  # of a year, from which its gaps go unmentioned
FEWEST_YEARS = 10  # for a fit
DAY = 86_400  # s
HOURS_A_YEAR = 8760
LONGEST_STEP = 3  # times a year's usual time between readings. A longer one is a gap.
MOST_LISTED = 20  # years, in a message
# A maximum is far from the rest if it is so many interquartile ranges beyond the quartiles, and LEAST_FAR.
FAR_ABOVE = 8.0  # One Gumbel maximum in a million lies so far above.
FAR_BELOW = 4.0
LEAST_FAR = 1.0  # m


def _seconds_recorded(times: pd.DatetimeIndex, years: pd.Index, monthly: bool) -> pd.Series:
    """By year, the time that its readings cover. Each covers the time since the last, unless it is a gap."""
    if monthly:
        return pd.Series(times.days_in_month * float(DAY), years).groupby(level=0).sum()
    steps = times.to_series(years).diff().dt.total_seconds()
    steps = steps.bfill().fillna(0)  # The first reading takes the step of the second, if there is one.
    usual_steps = steps.groupby(level=0).transform("median").clip(upper=DAY)
    covered = steps.where(steps <= LONGEST_STEP * usual_steps, usual_steps)
    return covered.groupby(level=0).sum()


def annual_maxima(record: GaugeRecord, first_month: int) -> pd.DataFrame:
    """A row for every year from the first to the last: year, maximum_m, share_recorded and used.

    A year starts in `first_month`, and is named for the calendar year that it ends in.
    """
    if record.annual:
        maxima = record.levels
        recorded = pd.Series(1.0, maxima.index) if record.hours is None else record.hours / HOURS_A_YEAR
    else:
        times = pd.DatetimeIndex(record.levels.index)
        years = years_ending(times, first_month)
        maxima = record.levels.groupby(years).max()
        recorded = _seconds_recorded(times, years, record.monthly) / (365 * DAY)
    table = pd.DataFrame({"maximum_m": maxima, "share_recorded": recorded.clip(upper=1)})
    table = table.reindex(pd.RangeIndex(maxima.index.min(), maxima.index.max() + 1, name="year"))
    table["share_recorded"] = table["share_recorded"].fillna(0)
    table["used"] = table["share_recorded"] >= COMPLETE
    return table.reset_index()


def _listed(years: pd.DataFrame) -> str:
    return quoted(years["year"], MOST_LISTED).replace('"', "")


def report_far_maxima(used: pd.DataFrame, file: InputFile) -> list[int]:
    """Warns of maxima so far from the rest that they may be slips or codes, and returns their years.

    They are fitted all the same.
    """
    maxima = used["maximum_m"]
    lower_quartile, upper_quartile = maxima.quantile([0.25, 0.75])
    spread = upper_quartile - lower_quartile
    floor = lower_quartile - max(FAR_BELOW * spread, LEAST_FAR)
    ceiling = upper_quartile + max(FAR_ABOVE * spread, LEAST_FAR)
    is_near = maxima.between(floor, ceiling)
    far = used[~is_near]
    if len(far):
        levels = ", ".join(f"{level:.2f}" for level in far["maximum_m"].head(MOST_LISTED))
        file.warn(
            f"the maxima of {_listed(far)} are {levels} m, far from the others, which run from "
            f"{maxima[is_near].min():.2f} to {maxima[is_near].max():.2f} m. They were fitted. Check them, "
            "and delete any that is a slip or marks a missing value."
        )
    return far["year"].tolist()


def report_gaps(years: pd.DataFrame, file: InputFile) -> None:
    """Refuses a table of annual maxima with too few usable years, and warns of the years left out."""
    used = years[years["used"]]
    if len(used) < FEWEST_YEARS:
        raise file.error(
            f"has {len(used)} years that are at least {COMPLETE:.0%} recorded, and a fit needs "
            f"{FEWEST_YEARS}. Give a longer record, each year's peak alone, or return_levels. A short "
            "record can serve as the shape."
        )
    absent = years[years["maximum_m"].isna()]
    incomplete = years[~years["used"] & years["maximum_m"].notna()]
    faults = []
    if len(absent):
        faults.append(f"has nothing for {_listed(absent)}.")
    if len(incomplete):
        faults.append(f"covers under {COMPLETE:.0%} of {_listed(incomplete)}, which the fit leaves out.")
    warning = " It ".join(faults)
    high = incomplete[incomplete["maximum_m"] > used["maximum_m"].quantile(0.75)]
    if len(high):
        warning += (
            f" The level in {_listed(high)} was high even so: a gauge that fails in floods understates them."
        )
    if warning:
        file.warn(warning)
    patchy = used[used["share_recorded"] < GAPLESS]
    if len(patchy):
        file.understood(f"gaps in {_listed(patchy)}, which are used")
