"""Each year's highest level in a gauge's record, and which of those years are fit to use."""

import pandas as pd

from georisk.core.notes import quoted
from georisk.inputs.files import InputFile
from georisk.inputs.gauges import Record

COMPLETE = 0.8  # of a year that must be recorded
FEWEST_YEARS = 10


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


def report_gaps(years: pd.DataFrame, file: InputFile) -> None:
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
