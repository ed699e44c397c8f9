"""Spells in which a gauge's series stands at 0 or a like number: a dry stream, or an outage that was filled.

Neither changes a year's highest level. What is at stake is whether the year counts as recorded.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from georisk.core.arrays import BoolArray
from georisk.core.diagnostics import quoted
from georisk.formats.files import InputFile

FEWEST_YEARS = 3  # from which the water's habits can be judged
LONGEST_STEP = pd.Timedelta(days=31)  # between the readings of a series
LONG_SPELL = pd.Timedelta(days=7)
LONGER = 3  # times as many readings as the series repeats any ordinary level
CALM_SHARE = 0.05  # of a year's readings, over which a level is one that the water keeps
STRAY_SHARE = 0.01  # of the readings, which may lie under a dry bed
LOW_WATER = 0.1  # the quantile of the levels from which a stream runs dry
RECESSION = 5  # readings before a spell, which show whether the water was that low
TELLING_SHARE = 0.2  # of a year, whose loss would keep it out of the fit


class Spells(NamedTuple):
    is_filled: BoolArray  # readings that stand for an outage
    is_dry: BoolArray  # zeros that are readings, however far they lie from the other levels


def _readings(levels: pd.Series, is_suspect: BoolArray, is_apart: BoolArray) -> pd.DataFrame:
    """In order of time, and indexed by their place in `levels`."""
    times = pd.DatetimeIndex(levels.index)
    columns = {"time": times, "year": times.year, "level": levels.to_numpy(float)}
    readings = pd.DataFrame(columns).assign(is_suspect=is_suspect, is_apart=is_apart)
    return readings.dropna(subset="level").sort_values("time", kind="stable")


def _with_spells(readings: pd.DataFrame, step: pd.Timedelta) -> pd.DataFrame:
    """A spell is a run of equal readings."""
    previous = readings["level"].shift()
    is_start = readings["level"] != previous
    level_before = previous.rolling(RECESSION, min_periods=1).median().where(is_start).ffill()
    times = readings["time"].groupby(is_start.cumsum())
    counts = times.transform("size")
    is_long = times.transform("last") - times.transform("first") + step >= LONG_SPELL
    is_stuck = is_long & (counts > LONGER * counts[~readings["is_suspect"]].max())
    return readings.assign(is_long=is_long, is_stuck=is_stuck, level_before=level_before)


def _judge(file: InputFile, readings: pd.DataFrame, code: float) -> tuple[pd.Series, pd.Series]:
    """Which of the readings at one level are filled, and which are dry."""
    is_code = readings["level"] == code
    others = readings["level"][~is_code]
    is_apart = readings["is_apart"][is_code].any()
    is_bed = code == 0 and (others < 0).mean() <= STRAY_SHARE
    shares = is_code.groupby(readings["year"]).mean()
    is_usual = shares.median() > CALM_SHARE
    nowhere = pd.Series(False, readings.index)
    if not is_bed and (is_apart or not is_usual):
        return is_code & readings["is_stuck"], nowhere

    is_filled = nowhere
    is_kept = is_code
    if not is_usual:
        has_receded = (readings["level_before"] <= others.quantile(LOW_WATER)) & (not is_apart)
        is_most_of_year = readings["year"].map(shares) > 0.5
        is_filled = is_code & readings["is_long"] & is_most_of_year & ~has_receded
        is_kept = is_code & readings["is_long"] & ~is_filled
    kept_shares = is_kept.groupby(readings["year"]).mean()
    telling_years = kept_shares.index[kept_shares > TELLING_SHARE]
    is_plainly_dry = is_bed and is_usual and not is_apart
    if len(telling_years) and not is_plainly_dry:
        meaning = "a dry bed" if is_bed else "a level that the water keeps"
        file.warn(
            f"stands at {code:g} for over {TELLING_SHARE:.0%} of {quoted(telling_years)}. That was taken as "
            f"{meaning}, so the time counts as recorded. If it marks lost readings, delete them."
        )
    return is_filled, is_kept if is_bed else nowhere


def find_spells(file: InputFile, levels: pd.Series, is_suspect: BoolArray, is_apart: BoolArray) -> Spells:
    """`is_suspect` marks the levels that look like codes, and `is_apart` those of them far from the rest."""
    spells = Spells(np.zeros(len(levels), bool), np.zeros(len(levels), bool))
    if not isinstance(levels.index, pd.DatetimeIndex) or not is_suspect.any():
        return spells
    readings = _readings(levels, is_suspect, is_apart)
    step = pd.Timedelta(readings["time"].drop_duplicates().diff().median())
    if readings["year"].nunique() < FEWEST_YEARS or step > LONGEST_STEP or readings["is_suspect"].all():
        return spells
    readings = _with_spells(readings, step)
    is_at_stake = (readings["is_suspect"] & readings["is_stuck"]) | (readings["level"] == 0)
    for code in readings["level"][is_at_stake].unique():
        is_filled, is_dry = _judge(file, readings, code + 0.0)
        spells.is_filled[readings.index[is_filled]] = True
        spells.is_dry[readings.index[is_dry]] = True
    return spells
