"""Numbers with units, as engineers write them."""

import math
import re
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple


class Kind(NamedTuple):
    name: str
    si: str
    example: str


LENGTH = Kind("length", "m", "330 ft")
TIME = Kind("time", "s", "48 h")
DISCHARGE = Kind("discharge", "m**3/s", "700 cfs")
SPEED = Kind("speed", "m/s", "25 mm/h")
PRESSURE = Kind("pressure", "Pa", "80 mb")

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")
_SPELLINGS = {
    "survey_foot": r"(us[-_ ]?(survey)?[-_ ]?(ft|foot|feet)|(ft|foot|feet)[-_ ]?\(?us\)?)",
    "m**3/s": r"cumecs?|cms|m3[-_]?s",
    "ft**3/s": r"cfs|cusecs?|ft3[-_]?s",
    "kilocubic_foot/s": r"kcfs",
    "gallon/minute": r"gpm",
    "megaliter/day": r"ml[-_ ]?d(ay)?",
    "gigaliter/day": r"gl[-_ ]d(ay)?",
    "mm/h": r"mm[-_]?hr?",
    "in/h": r"in[-_]hr?",
    "millibar": r"mb|mbar|hpa",
    "Pa": r"pa",
    "knot": r"kts?",
    "km/h": r"kmh|kph",
    "m/s": r"ms|mps",
    "h": r"hrs?",
    "min": r"mins",
    "s": r"secs",
}
# Units are read in any letter case. In lower case these would be millilitres, nanometres and the like.
_LARGE_UNITS = {
    "ml": "megaliter",
    "gl": "gigaliter",
    "mgal": "megagallon",
    "mm3": "hectometer3",  # a million cubic metres
    "nm": "nautical_mile",
}
LEAST_DISCHARGE_UNIT = 1e-8  # m³/s, just under a litre a day. A smaller one has had mega read as milli.


@cache
def _registry() -> Any:
    import pint  # Half a second, which a study without units need not spend.

    return pint.UnitRegistry()


@cache
def unit_factor(unit: str, kind: Kind) -> float:
    """The SI value of one unit. Raises ValueError if it is not a unit of that kind."""
    text = unit.strip().lower().replace("³", "3").replace("^", "").replace("**", "")
    known = next((name for name, pattern in _SPELLINGS.items() if re.fullmatch(pattern, text)), None)
    if kind == DISCHARGE and unit.strip().startswith("mL"):
        raise ValueError(f'"{unit}" is in millilitres. Write megalitres as "ML/d".')
    # Only a name, or one name over another: pint would evaluate anything more as arithmetic.
    if known or re.fullmatch(r"[a-z_]{1,20}3?( ?/ ?[a-z_]{1,20})?", text):
        above, slash, below = text.partition("/")
        text = _LARGE_UNITS.get(above.strip(), above) + slash + below
        with suppress(AttributeError, TypeError, ValueError, AssertionError):
            factor = float(_registry().Quantity(1.0, known or text.replace("3", "**3")).to(kind.si).magnitude)
            if kind != DISCHARGE or factor >= LEAST_DISCHARGE_UNIT:
                return factor
    raise ValueError(f'"{unit}" is not a unit of {kind.name}. Use one such as "{kind.example.split()[1]}".')


def same_unit(one: str, other: str) -> bool:
    for kind in (LENGTH, TIME, DISCHARGE, SPEED, PRESSURE):
        with suppress(ValueError):
            return math.isclose(unit_factor(one, kind), unit_factor(other, kind), rel_tol=1e-4)
    return one.lower() == other.lower()


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def parse_quantity(value: Any, kind: Kind) -> float:
    """A bare number is SI, except that a time must state its unit."""
    if isinstance(value, dict):
        raise ValueError(
            f"takes one {kind.name}. docs/uncertainty.md lists the keys that take a distribution."
        )
    match = _QUANTITY.fullmatch(value) if isinstance(value, str) else None
    if not is_number(value) and not (match and math.isfinite(float(match[1])) and match[2][:1] != ","):
        raise ValueError(
            f'{show(value)} is not a {kind.name}. Write a number and a unit, such as "{kind.example}".'
        )
    number, unit = (float(match[1]), match[2]) if match else (float(value), "")
    if kind == TIME and not unit and number != 0:
        raise ValueError(
            f'{number:g} has no unit. Write it as "{number:g} h", "{number:g} min" or "{number:g} s".'
        )
    return number * (unit_factor(unit, kind) if unit else 1.0)


def parse_fraction(value: Any, mark: str = ".") -> float:
    """A number from 0 to 1, written as 0.01, "1%" or "1/100". `mark` is the decimal one."""
    try:
        if isinstance(value, str):
            text = value.translate(str.maketrans(",.", ".,")) if mark == "," else value
            above, _, below = text.strip().removesuffix("%").partition("/")
            if re.fullmatch(r"\s*[1-9]\d{0,2}(,\d{3})+\s*", below):
                below = below.replace(",", "")
            number = float(above) / float(below or 1) / (100 if value.strip().endswith("%") else 1)
        else:
            number = float(value) if is_number(value) else math.nan
    except (ValueError, ZeroDivisionError):
        number = math.nan
    if math.isnan(number):
        raise ValueError(f'{show(value)} is not a fraction. Write it as 0.01, "1%" or "1/100".')
    if not 0 <= number <= 1:
        hint = f'"{number:g}%" or ' if 1 < number <= 100 else ""
        remedy = f'If you mean {hint}"1/{number:g}", write that.' if number > 1 else "Give 0 or more."
        raise ValueError(f"{show(value)} is not between 0 and 1. {remedy}")
    return number


def show(value: object) -> str:
    """A value as the study file would spell it."""
    text = (
        f'"{value}"'
        if isinstance(value, str)
        else str(value).lower()
        if isinstance(value, bool)
        else str(value)
    )
    return text if len(text) < 80 else text[:77] + "..."
