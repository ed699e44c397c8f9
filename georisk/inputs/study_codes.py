"""Codes for missing values among the heights and the series that are typed into the study file."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import Diagnostics
from georisk.core.series import Series
from georisk.formats.missing import code_finder
from georisk.study.faults import NAMED_TABLES
from georisk.study.quantities import DISCHARGE, LENGTH, SPEED, Kind
from georisk.study.schema import StudySpec
from georisk.study.values import Table

_WATER_LEVELS = ("stage", "outside_level", "initial_level")  # One far below the ground may stand for "dry".
_HEIGHTS = (
    *_WATER_LEVELS,
    "base_level",
    "crest",
    "datum_offset",
    "floor_height",
    "invert",
    "raise_by",
    "raise_homes",
    "raise_to",
    "reaches",
    "return_levels",
    "sea_level",
    "shape",
)
# The keys whose values are searched, and the kind of quantity that each holds.
_KINDS = dict.fromkeys(_HEIGHTS, LENGTH) | {"discharge": DISCHARGE, "rain": SPEED}
# The study holds SI, so a code is sought in each unit in which it may have been written.
_UNITS = {
    LENGTH: {"m": 1.0, "ft": 0.3048, "US ft": 1200 / 3937},
    DISCHARGE: {"m3/s": 1.0, "cfs": 0.3048**3},
    SPEED: {"mm/h": 0.001 / 3600, "in/h": 0.0254 / 3600},
}
_SINKING_CODE = -999  # A code this low or lower would sink a crest or a datum far under any ground.


class _StudyValue(NamedTuple):
    place: str  # as a message names it
    key: str
    value: object


def _values_in(table: Table, prefix: str = "") -> Iterator[_StudyValue]:
    """Each value in a table and in the tables within it."""
    for key, value in table:
        if isinstance(value, Table):
            yield from _values_in(value, f"{prefix}{key}.")
        elif isinstance(value, list):
            for number, item in enumerate(value, 1):
                if not isinstance(item, Table):
                    continue
                if key in NAMED_TABLES:
                    yield from _values_in(item, f'{NAMED_TABLES[key]} "{dict(item)["name"]}", ')
                else:
                    yield from _values_in(item, f"{prefix}{key}[{number}].")
        else:
            yield _StudyValue(prefix + key, key, value)


def _numbers_in(value: object) -> FloatArray:
    if isinstance(value, Series):
        return value.values
    if isinstance(value, dict):
        return np.array(list(value.values()), float)
    return np.array([value] if isinstance(value, float) else [])


def _first_code(numbers: FloatArray, kind: Kind) -> tuple[float, str] | None:
    """The first code among numbers in SI, as it was written and with its unit, or None if there is none."""
    if not numbers.size:
        return None
    for unit, factor in _UNITS[kind].items():
        written = np.round(numbers / factor, 6)
        find_codes = code_finder(kind, factor, heights=kind == LENGTH)
        is_code = find_codes(written)
        if is_code.any():
            return float(written[is_code][0]), unit
    return None


def check_study_codes(spec: StudySpec, study_file: str, diagnostics: Diagnostics) -> None:
    """Reports the numbers in a study file that look like codes for missing values, such as -9999.

    A code in a series is refused, as in a table. So is one that sinks a crest, a datum or the like. Any other
    may be meant, as a stage of -9999 is for dry land or a crest of 9999 for a wall, and is only warned of.
    """
    for place, key, value in _values_in(spec):
        if key not in _KINDS:
            continue
        numbers = _numbers_in(value)
        code_and_unit = _first_code(numbers, _KINDS[key])
        if code_and_unit is None:
            continue
        code, unit = code_and_unit
        fault = f"{study_file}, {place}: {code:.12g} {unit} looks like a code for a missing value"
        is_series = isinstance(value, Series) or key == "return_levels"
        if is_series and np.ptp(numbers):  # A constant series counts as one number.
            diagnostics.problems.append(f"{fault}. Mend or delete its pair.")
        elif code <= _SINKING_CODE and key not in _WATER_LEVELS:
            diagnostics.problems.append(f"{fault}. Give the real value, or leave it out.")
        else:
            diagnostics.warn(f"{fault}, but was used as it stands. Give the real value, or leave it out.")
