"""The one rule by which a number is known to be a code for "no value", in a table, a layer or a raster.

The rule and its thresholds are georisk's own. What then happens is up to the reader: a value that may be
empty becomes so, with a warning, and one that may not is refused.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.constants import foot

from georisk.core.arrays import BoolArray, FloatArray
from georisk.study.quantities import LENGTH, TIME, Kind

CodeFinder = Callable[[FloatArray], BoolArray]

LARGEST_VALUE = 1e30  # The largest float is often written for "no value".
LOWEST_PLACE = -36_500  # ft, a little below the Challenger Deep
HIGHEST_PLACE = 30_000  # ft, a little above Mount Everest
SMALLEST_CODE = 77  # No usual code is nearer to 0 than this, so data within it need no search.
LONG_CODE = 1000  # Over this, a positive code has four digits or more, as 9999 has.
NEIGHBOURHOOD = 0.1  # of a code: another value this close shows that it is a measurement too
OUTLYING = 5.0  # times the largest of the other values
FAR_OUTLYING = 200.0  # times, which needs only one other value
FEWEST_OTHERS = 3  # other values, short of which a value that could well be real is not called outlying
FAR_FROM_ZERO = 5.0  # m, from which a few zeros among elevations that lie close together are strays
BEYOND_ANY_FLOOD = 30.0  # m; no water rises and falls this much


def _repeated_digits(digit: str, fewest: int) -> list[float]:
    """The numbers written with one digit, `fewest` times or more and twice or more before the point.

    For "9" they include 99, 99.99 and 9999.99.
    """
    numbers = []
    for whole_digits in range(2, 13):
        most_decimals = 2 if whole_digits == 2 else 4
        for decimals in range(most_decimals + 1):
            if whole_digits + decimals >= fewest:
                numbers.append(float(f"{digit * whole_digits}.{digit * decimals}"))
    return numbers


# The usual codes, without their signs: runs of one digit, and the limits of 16-bit and 32-bit integers.
_NEGATIVE = [
    *_repeated_digits("9", 2),
    *_repeated_digits("8", 4),
    *_repeated_digits("7", 4),
    2**15 - 1,
    2**15,
    2**31 - 1,
    2**31,
]
_POSITIVE = [*_repeated_digits("9", 3), 2**15 - 1, 2**16 - 1, 2**31 - 1, 2**32 - 1]
_CODES = np.array([*np.negative(_NEGATIVE), *_POSITIVE])
# Single precision, in which many files hold them, rounds 9999.9999 to 10,000, which is no code.
_POWERS_OF_TEN = np.outer([-1, 1], 10.0 ** np.arange(13))
_SINGLE_CODES = np.setdiff1d(np.float32(_CODES), np.float32(_POWERS_OF_TEN))


def _is_usual_code(values: FloatArray) -> BoolArray:
    with np.errstate(over="ignore"):
        is_code = np.isin(values.astype(np.float32, copy=False), _SINGLE_CODES)
    if values.dtype != np.float32:
        is_code |= np.isin(values, _CODES)
    return is_code


def _find_by_rule(values: FloatArray, stands_apart: Callable[[float, FloatArray], bool]) -> BoolArray:
    """Where values are huge, or are a usual code with no other value near it.

    A negative code needs no more than that. For a positive one, `stands_apart` decides from the code and the
    magnitudes of the other values, without zeros.
    """
    magnitudes = np.abs(values)
    largest = np.fmax.reduce(magnitudes, axis=None, initial=0)
    if largest < SMALLEST_CODE:
        return np.zeros(values.shape, bool)
    is_code = magnitudes > LARGEST_VALUE
    is_suspect = _is_usual_code(values)
    if not is_suspect.any():
        return is_code
    others = values[~is_suspect & ~is_code & np.isfinite(values) & (values != 0)]
    for code in np.unique(values[is_suspect]):
        has_neighbour = (np.abs(others - code) < NEIGHBOURHOOD * abs(code)).any()
        if not has_neighbour and (code < 0 or stands_apart(float(code), np.abs(others))):
            is_code |= values == code
    return is_code


def _is_outlying(code: float, others: FloatArray, fewest: int) -> bool:
    """Whether there are at least `fewest` other values, and the code is several times the largest."""
    return bool(others.size >= fewest and code > OUTLYING * others.max())


def _is_amount_code(code: float, others: FloatArray) -> bool:
    is_far_beyond = bool(others.size) and code > FAR_OUTLYING * others.max()
    return code > LONG_CODE and bool(is_far_beyond or _is_outlying(code, others, FEWEST_OTHERS))


def _is_reading_code(code: float, others: FloatArray) -> bool:
    """99.9 may be a percentage, so only codes over 100 count."""
    fewest = 1 if code > LONG_CODE else FEWEST_OTHERS
    return code > 100 and _is_outlying(code, others, fewest)


def _is_length_code(code: float, others: FloatArray, unit: float) -> bool:
    if code > LONG_CODE:
        return True
    return _is_outlying(code, others, fewest=1) and bool((code - others.max()) * unit > BEYOND_ANY_FLOOD)


def find_codes(values: FloatArray, is_length: bool = False, unit: float = 1.0) -> BoolArray:
    """Where values, in their file's own unit, are a usual code such as -99 or 9999.

    A code is a measurement after all if another value comes within a tenth of it, as on the sea bed. A
    discharge may well be 9999, and a height 999. Those count only if they are also five times any other
    value. `unit` is a length's, in metres.
    """
    if is_length:
        return _find_by_rule(values, partial(_is_length_code, unit=unit))
    return _find_by_rule(values, _is_reading_code)


def find_amount_codes(values: FloatArray) -> BoolArray:
    """Where numbers of people or sums of money are a code.

    Amounts differ by far from one feature to the next, so a code must stand out more than for `find_codes`.
    """
    return _find_by_rule(values, _is_amount_code)


def find_height_codes(values: FloatArray, unit: float = 1.0) -> BoolArray:
    """Where heights are a code, or lie beyond any place on Earth, be they in metres or in feet.

    `unit` is the length in m of one of the values' units.
    """
    units_per_foot = max(foot / abs(unit), 1)
    is_unearthly = (values < LOWEST_PLACE * units_per_foot) | (values > HIGHEST_PLACE * units_per_foot)
    if is_unearthly.any():
        values = np.where(is_unearthly, np.nan, values)
    return is_unearthly | find_codes(values, is_length=True, unit=unit)


def find_axis_codes(values: FloatArray) -> BoolArray:
    """Where times, coordinates or the steps of a curve are a code.

    On such an axis -99 and 9999 are places like any other, so only -999 and below count.
    """
    return find_codes(values) & (values <= -999)


def find_no_codes(values: FloatArray) -> BoolArray:
    """The rule for a reader that looks for codes by itself, and wants none refused before then."""
    return np.zeros(values.shape, bool)


def code_finder(kind: Kind, unit: float, heights: bool) -> CodeFinder:
    """The function that finds the codes in a kind of quantity.

    `unit` is the SI value of the file's unit, and `heights` says that the values are elevations.
    """
    if kind == TIME:
        return find_axis_codes
    if heights:
        return partial(find_height_codes, unit=unit)
    return partial(find_codes, is_length=kind == LENGTH, unit=unit)


def may_hold_codes(values: FloatArray) -> bool:
    """A quick test that spares most windows of a raster the full search for codes.

    It looks only at the extremes, so a positive code under 9999 counts only if it is the highest value.
    """
    lowest = np.fmin.reduce(values, axis=None)
    highest = np.fmax.reduce(values, axis=None)
    return bool(lowest <= -SMALLEST_CODE or highest >= 9999 or _is_usual_code(np.array([highest]))[0])


def find_stray_zeros(elevations: FloatArray, far: float | None = None) -> BoolArray:
    """Where elevations, in metres above their file's own datum, are a 0 far from all the other values.

    Far is 30 m. It is 5 m if the zeros are a quarter of the values at most, and the rest lie close together.
    A caller that knows its values to vary less than water does gives its own distance as `far`.
    """
    is_zero = elevations == 0
    others = elevations[~is_zero & np.isfinite(elevations)]
    if not is_zero.any() or not others.size:
        return np.zeros(elevations.shape, bool)
    gap = np.abs(others).min()
    if far is not None:
        return is_zero & (gap > far)
    zeros_are_few = 3 * is_zero.sum() <= others.size
    if zeros_are_few and FAR_FROM_ZERO < gap <= BEYOND_ANY_FLOOD:
        steps = np.diff(np.unique(others))
        others_lie_close = not steps.size or gap > 3 * np.median(steps)
        return is_zero & others_lie_close
    return is_zero & (gap > BEYOND_ANY_FLOOD)
