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
    """What the spells in a series were taken to be, for each of its readings."""

    is_filled: BoolArray  # readings that stand for an outage
    is_dry: BoolArray  # zeros that are readings, however far they lie from the other levels


def _tabulate_readings(levels: pd.Series, is_suspect: BoolArray, is_apart: BoolArray) -> pd.DataFrame:
    """A table of the readings in order of time, indexed by their place in `levels`."""
    times = pd.DatetimeIndex(levels.index)
    columns = {"time": times, "year": times.year, "level": levels.to_numpy(float)}
    readings = pd.DataFrame(columns).assign(is_suspect=is_suspect, is_apart=is_apart)
    return readings.dropna(subset="level").sort_values("time", kind="stable")


def _with_spells(readings: pd.DataFrame, step: pd.Timedelta) -> pd.DataFrame:
    """The readings, with what is known of the spell, or run of equal readings, that each is in.

    `is_long` marks a spell of a week or more, and `is_stuck` a long one that no ordinary level comes near in
    its count of readings. `level_before` is the median of the readings that led up to it. `step` is the usual
    time between readings.
    """
    previous = readings["level"].shift()
    is_start = readings["level"] != previous
    recent_median = previous.rolling(RECESSION, min_periods=1).median()
    level_before = recent_median.where(is_start).ffill()
    times_by_spell = readings["time"].groupby(is_start.cumsum())
    counts = times_by_spell.transform("size")
    durations = times_by_spell.transform("last") - times_by_spell.transform("first") + step
    is_long = durations >= LONG_SPELL
    longest_ordinary = counts[~readings["is_suspect"]].max()
    is_stuck = is_long & (counts > LONGER * longest_ordinary)
    return readings.assign(is_long=is_long, is_stuck=is_stuck, level_before=level_before)


def _judge_spells_at(file: InputFile, readings: pd.DataFrame, code: float) -> tuple[pd.Series, pd.Series]:
    """Which of the readings at the level `code` fill an outage, and which are a dry bed.

    A level can be the bed if it is 0 and hardly any reading is lower. It is habitual if the water keeps it
    for part of a usual year. Any other level is an outage wherever the gauge is stuck at it. A bed that is
    not habitual is an outage only in a year that it mostly fills, and only if the water had not receded
    first.
    """
    is_code = readings["level"] == code
    others = readings["level"][~is_code]
    is_apart = readings["is_apart"][is_code].any()
    is_bed = code == 0 and (others < 0).mean() <= STRAY_SHARE
    shares = is_code.groupby(readings["year"]).mean()
    is_habitual = shares.median() > CALM_SHARE
    no_readings = pd.Series(False, readings.index)
    if not is_bed and (is_apart or not is_habitual):
        return is_code & readings["is_stuck"], no_readings

    is_filled = no_readings
    is_real = is_code
    if not is_habitual:
        has_receded = (readings["level_before"] <= others.quantile(LOW_WATER)) & (not is_apart)
        is_most_of_year = readings["year"].map(shares) > 0.5
        is_filled = is_code & readings["is_long"] & is_most_of_year & ~has_receded
        is_real = is_code & readings["is_long"] & ~is_filled
    kept_shares = is_real.groupby(readings["year"]).mean()
    telling_years = kept_shares.index[kept_shares > TELLING_SHARE]
    is_plainly_dry = is_bed and is_habitual and not is_apart
    if len(telling_years) and not is_plainly_dry:
        meaning = "a dry bed" if is_bed else "a level that the water keeps"
        file.warn(
            f"stands at {code:g} for over {TELLING_SHARE:.0%} of {quoted(telling_years)}. That was taken as "
            f"{meaning}, so the time counts as recorded. If it marks lost readings, delete them."
        )
    return is_filled, is_real if is_bed else no_readings


def find_spells(file: InputFile, levels: pd.Series, is_suspect: BoolArray, is_apart: BoolArray) -> Spells:
    """Judge the spells in a series. A record that is too short or too sparse has none.

    `is_suspect` marks the levels that look like codes, and `is_apart` those of them far from the rest.
    """
    spells = Spells(np.zeros(len(levels), bool), np.zeros(len(levels), bool))
    if not isinstance(levels.index, pd.DatetimeIndex) or not is_suspect.any():
        return spells
    readings = _tabulate_readings(levels, is_suspect, is_apart)
    step = pd.Timedelta(readings["time"].drop_duplicates().diff().median())
    if readings["year"].nunique() < FEWEST_YEARS or step > LONGEST_STEP or readings["is_suspect"].all():
        return spells
    readings = _with_spells(readings, step)
    is_at_stake = (readings["is_suspect"] & readings["is_stuck"]) | (readings["level"] == 0)
    for code in readings["level"][is_at_stake].unique():
        is_filled, is_dry = _judge_spells_at(file, readings, code + 0.0)  # Adding 0.0 turns -0 into 0.
        spells.is_filled[readings.index[is_filled]] = True
        spells.is_dry[readings.index[is_dry]] = True
    return spells
