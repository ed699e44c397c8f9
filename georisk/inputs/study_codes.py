"""Codes for missing values among the heights and the series that are typed into the study file."""

from collections.abc import Iterator

import numpy as np

from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import Diagnostics
from georisk.core.series import Series
from georisk.formats.missing import code_finder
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
_KINDS = dict.fromkeys(_HEIGHTS, LENGTH) | {"discharge": DISCHARGE, "rain": SPEED}
# The study holds SI, so a code is sought in each unit in which it may have been written.
_UNITS = {
    LENGTH: {"m": 1.0, "ft": 0.3048, "US ft": 1200 / 3937},
    DISCHARGE: {"m3/s": 1.0, "cfs": 0.3048**3},
    SPEED: {"mm/h": 0.001 / 3600, "in/h": 0.0254 / 3600},
}
_NOUNS = {"scenarios": "scenario", "measures": "measure"}


def _entries(table: Table, place: str) -> Iterator[tuple[str, str, object]]:
    """Each value in a table and in those within it, with its place and its key."""
    for key, value in table:
        if isinstance(value, Table):
            yield from _entries(value, f"{place}{key}.")
        elif isinstance(value, list):
            for number, part in enumerate(value, 1):
                if isinstance(part, Table) and key in _NOUNS:
                    yield from _entries(part, f'{_NOUNS[key]} "{dict(part)["name"]}", ')
                elif isinstance(part, Table):
                    yield from _entries(part, f"{place}{key}[{number}].")
        else:
            yield place + key, key, value


def _numbers(value: object) -> FloatArray:
    if isinstance(value, Series):
        return value.values
    if isinstance(value, dict):
        return np.array(list(value.values()), float)
    return np.array([value] if isinstance(value, float) else [])


def _first_code(numbers: FloatArray, kind: Kind) -> tuple[float, str] | None:
    """As it was written, with its unit."""
    for name, unit in _UNITS[kind].items():
        written = np.round(numbers / unit, 6)
        if (is_code := code_finder(kind, unit, kind == LENGTH)(written)).any():
            return float(written[is_code][0]), name
    return None


def check_study_codes(spec: StudySpec, study_file: str, diagnostics: Diagnostics) -> None:
    """A code in a series is refused, as in a table. So is one that sinks a crest, a datum or the like.

    Any other may be meant, as a stage of -9999 is for dry land or a crest of 9999 for a wall, and is used.
    """
    for place, key, value in _entries(spec, ""):
        numbers = _numbers(value) if key in _KINDS else np.zeros(0)
        if not numbers.size or not (found := _first_code(numbers, _KINDS[key])):
            continue
        code, unit = found
        fault = f"{study_file}, {place}: {code:.12g} {unit} looks like a code for a missing value"
        is_series = isinstance(value, Series) or key == "return_levels"
        if is_series and np.ptp(numbers):
            diagnostics.problems.append(f"{fault}. Mend or delete its pair.")
        elif code <= -999 and key not in _WATER_LEVELS:
            diagnostics.problems.append(f"{fault}. Give the real value, or leave it out.")
        else:
            diagnostics.warn(f"{fault}, but was used as it stands. Give the real value, or leave it out.")
