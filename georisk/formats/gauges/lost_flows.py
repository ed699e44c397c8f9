"""Numbers that stand for a lost year among annual peak discharges.

The rule of `formats.missing` lets a discharge be 9999 unless it is five times any other. But peaks are
published to three figures, and a single false one can move the 100-year flood by half.
"""

import re

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.diagnostics import quoted
from georisk.formats.files import InputFile
from georisk.formats.missing import find_codes

WELL_ABOVE = 1.5  # times the highest of the other peaks
_LONG_CODE = re.compile(r"([789])\1{3,}|32767|65535")  # "9999", or 88.88 without its point
_SHORT_CODE = re.compile(r"999")  # which a real peak may well be


def _written_as(pattern: re.Pattern[str], values: FloatArray) -> BoolArray:
    return np.array([bool(pattern.fullmatch(f"{value:.12g}".replace(".", ""))) for value in values], bool)


def find_lost_flows(
    file: InputFile, name: str, years: FloatArray, values: FloatArray, is_published: bool = False
) -> BoolArray:
    """Where the column `name`, in the file's own unit, holds a code. Warnings name the years.

    A file that `is_published` by the USGS has no code of three figures.
    """
    is_long = _written_as(_LONG_CODE, values)
    is_short = _written_as(_SHORT_CODE, values) & (not is_published)
    is_lost = find_codes(values)
    if is_published:
        is_lost &= is_long | (values < 0)
    # A peak that is written like a code is one if it tops all the others, or comes again in another year. A
    # real peak may well be 999, so that must be well above them, or come three times.
    highest_other = np.fmax.reduce(values[~(is_lost | is_long | is_short)], initial=0)
    occurrences = (values[:, None] == values).sum(axis=1)
    is_unusual = (values > highest_other) | (occurrences > 1)
    is_lost |= is_long & is_unusual
    is_lost |= is_short & ((values > WELL_ABOVE * highest_other) | (occurrences > 2))
    is_doubtful = (is_long | (is_short & is_unusual)) & ~is_lost
    if is_lost.any():
        file.warn(
            f'"{name}" is {values[is_lost][0]:.12g} or a like code for a missing value in '
            f"{quoted(years[is_lost].astype(int))}, and was left out. If it is a real discharge, change its "
            "last digit."
        )
    if is_doubtful.any():
        file.warn(
            f'"{name}" is {values[is_doubtful][0]:.12g} in {quoted(years[is_doubtful].astype(int))}, and was '
            "used, since other peaks are about as high. If it marks a missing value, delete it."
        )
    return is_lost
