"""Numbers that stand for a lost reading or a lost year in a gauge's record.

The rule of `georisk.formats.missing` holds for heights of any kind. A gauge's levels lie closer together than
those, and its annual maxima closer still, so a code shows among them that it would pass.
"""

import re

import numpy as np
import pandas as pd

from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.diagnostics import quoted
from georisk.formats.files import InputFile
from georisk.formats.gauges.level_spells import CALM_SHARE, find_spells
from georisk.formats.missing import find_height_codes, find_stray_zeros

FEWEST_LEVELS = 8  # from which their spread can be judged
FAR_ABOVE = 10.0  # m over the highest of the other levels
LOWEST_CALM = -100.0  # in the file's unit. Under it, a level that stands apart is a code however common.
_THREE_NINES = re.compile(r"9\.99+|99\.9+|999+(\.9+)?")  # three or more: "9.99", "99.9", "9999"
# A level that could be a code: "0", "-1", "-9.9", "-88.88", "777", "-998", "-999.25", "-901"
_CODE_LIKE = re.compile(r"0|-1|-9(\.9+)?|9\.99+|-?([789])\2+(\.\2+)?|-99+(8|\.25)|-90[12]")


def _look_like_codes(levels: FloatArray, pattern: re.Pattern[str] = _CODE_LIKE) -> BoolArray:
    distinct = np.unique(levels[np.isfinite(levels)])
    # Adding 0.0 turns -0 into 0.
    codes = [level for level in distinct if pattern.fullmatch(f"{level + 0.0:.10g}")]
    return np.isin(levels, codes)


def _stand_apart(levels: FloatArray, factor: float) -> BoolArray:
    """Where levels look like codes, and lie far from the rest.

    Low levels crowd together, so one interquartile range under the lowest is far. A great flood can stand
    well over the others, so a high code must be both three ranges and 10 m over them. A flood seldom stops at
    three nines, as in 9.99, so one range will do for those.
    """
    is_suspect = _look_like_codes(levels)
    others = levels[~is_suspect & np.isfinite(levels)]
    if others.size < FEWEST_LEVELS:
        return np.zeros(len(levels), bool)
    lower_quartile, upper_quartile = np.percentile(others, [25, 75])
    whole_range = np.ptp(others)
    interquartile_range = upper_quartile - lower_quartile
    floor = others.min() - (interquartile_range or whole_range)
    ceiling = others.max() + max(3 * whole_range, FAR_ABOVE / factor)
    is_apart: BoolArray = (levels < floor) | (levels > ceiling)
    is_apart |= _look_like_codes(levels, _THREE_NINES) & (levels > others.max() + whole_range)
    return is_suspect & is_apart


def _warn_of_doubtful_maxima(file: InputFile, maxima: pd.Series) -> None:
    """Warn of annual maxima that look like codes and lie beyond all the others, though not far."""
    is_suspect = _look_like_codes(maxima.to_numpy())
    others = maxima[~is_suspect]
    doubtful = maxima[is_suspect & ((maxima < others.min()) | (maxima > others.max()))]
    if not doubtful.empty and others.count() >= FEWEST_LEVELS:
        file.warn(
            f"the highest level of {quoted(doubtful.index)} is {doubtful.iloc[0]:g}, beyond all the others, "
            "and was used. If that marks a missing value, delete it."
        )


def _without_calm_level(is_apart: BoolArray, values: FloatArray) -> BoolArray:
    """The levels that stand apart, but for low ones that make up over a quarter of the record.

    A level that the water keeps for so much of the time is its calm level, and no code.
    """
    highest = np.fmax.reduce(values[~is_apart], initial=-np.inf)
    may_be_calm = (values > LOWEST_CALM) & (values < highest)
    if 4 * (is_apart & may_be_calm).sum() > len(values):
        return is_apart & ~may_be_calm
    return is_apart


def _find_lost_readings(file: InputFile, levels: pd.Series, factor: float) -> BoolArray:
    """The levels that are codes by comparison with all the other readings."""
    values = levels.to_numpy(float)
    is_code = find_height_codes(values, factor)
    is_code |= find_stray_zeros(np.where(is_code, np.nan, values) * factor)
    remaining = np.where(is_code, np.nan, values)
    is_apart = _stand_apart(remaining, factor)
    spells = find_spells(file, levels.mask(is_code), _look_like_codes(remaining), is_apart)
    is_apart = _without_calm_level(is_apart & ~spells.is_dry, remaining)
    return is_code | spells.is_filled | is_apart


def _find_lost_maxima(
    file: InputFile, levels: pd.Series, years: pd.Index, is_lost: BoolArray, factor: float
) -> BoolArray:
    """The levels that are their year's highest, and are codes by comparison with the other years'."""
    maxima = levels.mask(is_lost).groupby(years).max()
    lost_maxima = maxima[_stand_apart(maxima.to_numpy(float), factor)]
    # A stream that stands at 0 whenever it is dry may do so for a whole year.
    in_other_years = levels[~is_lost & ~years.isin(lost_maxima.index)]
    shares = in_other_years.value_counts(normalize=True)
    calm_levels = shares.index[shares > CALM_SHARE]
    lost_maxima = lost_maxima[~lost_maxima.isin(calm_levels)]
    _warn_of_doubtful_maxima(file, maxima.drop(lost_maxima.index))
    return levels.to_numpy(float) == lost_maxima.reindex(years).to_numpy(float)


def without_lost_levels(file: InputFile, levels: pd.Series, factor: float) -> pd.Series:
    """The levels with NaN for the codes. They are by time or by year, in a unit that is `factor` m long."""
    is_dated = isinstance(levels.index, pd.DatetimeIndex)
    years = pd.DatetimeIndex(levels.index).year if is_dated else levels.index
    is_lost = _find_lost_readings(file, levels, factor)
    is_lost |= _find_lost_maxima(file, levels, years, is_lost, factor)
    if is_lost.any():
        first_code = levels.to_numpy(float)[is_lost][0]
        file.warn(
            f"{is_lost.sum():,} levels are {first_code:g} or a like code for a missing value, and were left "
            f"out. They are in {quoted(years[is_lost].unique())}. If they are real, change their last digit."
        )
    return levels.mask(is_lost)
