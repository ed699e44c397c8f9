"""The one rule by which a number is known to stand for "no value", in a table, a layer or a raster.

What then happens is the reader's affair: a value that may be empty becomes so, with a warning, and one that
may not is refused.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.constants import foot

from georisk.core.arrays import BoolArray, FloatArray
from georisk.study.quantities import LENGTH, TIME, Kind

CodeFinder = Callable[[FloatArray], BoolArray]

BEYOND = 1e30  # The largest float is often written for "no value".
LOWEST_PLACE, HIGHEST_PLACE = -36_500, 30_000  # ft, a little beyond the Challenger Deep and Mount Everest
NEAR = 0.1  # of a code: another value this close shows that it is a measurement too
OUTLYING = 5.0  # times the largest of the other values
FAR_OUTLYING = 200.0  # times, which needs only one other value
FEW = 3  # other values, short of which a value that could well be real is not called outlying
FAR_FROM_ZERO = 5.0  # m
BEYOND_ANY_FLOOD = 30.0  # m; no water rises and falls this much


def _runs(digit: str, fewest: int) -> list[float]:
    """Numbers of one digit, at least `fewest` times, and twice or more before the point: 99, 9999.99."""
    return [
        float(f"{digit * whole}.{digit * decimals}")
        for whole in range(2, 13)
        for decimals in range(5)
        if whole + decimals >= fewest and (whole > 2 or decimals <= 2)
    ]


_NEGATIVE = [*_runs("9", 2), *_runs("8", 4), *_runs("7", 4), 2**15 - 1, 2**15, 2**31 - 1, 2**31]
_POSITIVE = [*_runs("9", 3), 2**15 - 1, 2**16 - 1, 2**31 - 1, 2**32 - 1]
_CODES = np.array([*np.negative(_NEGATIVE), *_POSITIVE])
# Single precision, in which many files hold them, rounds 9999.9999 to 10,000, which is no code.
_SINGLE_CODES = np.setdiff1d(np.float32(_CODES), np.float32(np.outer([-1, 1], 10.0 ** np.arange(13))))


def _is_usual_code(values: FloatArray) -> BoolArray:
    with np.errstate(over="ignore"):
        is_code = np.isin(values.astype(np.float32, copy=False), _SINGLE_CODES)
    if values.dtype != np.float32:
        is_code |= np.isin(values, _CODES)
    return is_code


def _find(values: FloatArray, stands_apart: Callable[[float, FloatArray], bool]) -> BoolArray:
    """`stands_apart` says whether a positive code is one, given the sizes of the other values but 0."""
    sizes = np.abs(values)
    if not np.fmax.reduce(sizes, axis=None, initial=0) >= 77:
        return np.zeros(values.shape, bool)
    is_code = sizes > BEYOND
    is_suspect = _is_usual_code(values)
    if not is_suspect.any():
        return is_code
    others = values[~is_suspect & ~is_code & np.isfinite(values) & (values != 0)]
    for code in np.unique(values[is_suspect]):
        if (np.abs(others - code) < NEAR * abs(code)).any():
            continue
        if code < 0 or stands_apart(float(code), np.abs(others)):
            is_code |= values == code
    return is_code


def _is_outlying(code: float, others: FloatArray, fewest: int) -> bool:
    return bool(others.size >= fewest and code > OUTLYING * others.max())


def _is_no_amount(code: float, others: FloatArray) -> bool:
    is_far_beyond = bool(others.size) and code > FAR_OUTLYING * others.max()
    return code > 1000 and bool(is_far_beyond or _is_outlying(code, others, FEW))


def _is_no_reading(code: float, others: FloatArray) -> bool:
    return code > 100 and _is_outlying(code, others, 1 if code > 1000 else FEW)


def _is_no_length(code: float, others: FloatArray, unit: float) -> bool:
    if code > 1000:
        return True
    return _is_outlying(code, others, 1) and bool((code - others.max()) * unit > BEYOND_ANY_FLOOD)


def find_codes(values: FloatArray, is_length: bool = False, unit: float = 1.0) -> BoolArray:
    """Where values, in their file's own unit, are a usual code such as -99 or 9999.

    A code is a measurement after all if another value comes within a tenth of it, as on the sea bed. A
    discharge may well be 9999, and a height 999. Those count only if they are also five times any other
    value. `unit` is a length's, in metres.
    """
    return _find(values, partial(_is_no_length, unit=unit) if is_length else _is_no_reading)


def find_amount_codes(values: FloatArray) -> BoolArray:
    """As `find_codes`, among people or money, which differ by far from one feature to the next."""
    return _find(values, _is_no_amount)


def find_height_codes(values: FloatArray, unit: float = 1.0) -> BoolArray:
    """As `find_codes`, and also any height that no place on Earth has, be it in metres or in feet."""
    per_foot = max(foot / abs(unit), 1)
    is_unearthly = (values < LOWEST_PLACE * per_foot) | (values > HIGHEST_PLACE * per_foot)
    if is_unearthly.any():
        values = np.where(is_unearthly, np.nan, values)
    return is_unearthly | find_codes(values, is_length=True, unit=unit)


def find_axis_codes(values: FloatArray) -> BoolArray:
    """Among times, coordinates or the steps of a curve, where -99 and 9999 are places like any other."""
    return find_codes(values) & (values <= -999)


def code_finder(kind: Kind, unit: float, heights: bool) -> CodeFinder:
    """The rule for a kind of quantity, whose `unit` is given in SI."""
    if kind == TIME:
        return find_axis_codes
    if heights:
        return partial(find_height_codes, unit=unit)
    return partial(find_codes, is_length=kind == LENGTH, unit=unit)


def may_hold_codes(values: FloatArray) -> bool:
    """Two passes that spare most of a raster the search. A code under 9999 counts only as the highest."""
    lowest = np.fmin.reduce(values, axis=None)
    highest = np.fmax.reduce(values, axis=None)
    return bool(lowest <= -77 or highest >= 9999 or _is_usual_code(np.array([highest]))[0])


def find_stray_zeros(elevations: FloatArray, far: float | None = None) -> BoolArray:
    """Where elevations, in metres above their file's own datum, are a 0 far from all the other values.

    Far is 30 m. It is 5 m if the zeros are a quarter of the values at most, and the rest lie close together.
    A caller that knows its values to vary less than water does gives its own distance as `far`.
    """
    zeros = elevations == 0
    others = elevations[~zeros & np.isfinite(elevations)]
    if not zeros.any() or not others.size:
        return np.zeros(elevations.shape, bool)
    gap = np.abs(others).min()
    if far is not None:
        return zeros & (gap > far)
    if FAR_FROM_ZERO < gap <= BEYOND_ANY_FLOOD and 3 * zeros.sum() <= others.size:
        steps = np.diff(np.unique(others))
        return zeros & (not steps.size or gap > 3 * np.median(steps))
    return zeros & (gap > BEYOND_ANY_FLOOD)
