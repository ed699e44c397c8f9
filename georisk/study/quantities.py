"""Numbers with units, as engineers write them."""

import math
import re
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple


class Kind(NamedTuple):
    """A kind of quantity, such as length."""

    name: str
    si: str  # its SI unit, as pint spells it
    example: str  # for messages


LENGTH = Kind("length", "m", "330 ft")
TIME = Kind("time", "s", "48 h")
DISCHARGE = Kind("discharge", "m**3/s", "700 cfs")
SPEED = Kind("speed", "m/s", "25 mm/h")
PRESSURE = Kind("pressure", "Pa", "80 mb")

# A number, and whatever follows it.
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")
# Each unit as pint spells it, and a pattern for the ways in which engineers do.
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
# Only a name, or one name over another: pint would evaluate anything more as arithmetic.
_PLAIN_UNIT = re.compile(r"[a-z_]{1,20}3?( ?/ ?[a-z_]{1,20})?")
LEAST_DISCHARGE_UNIT = 1e-8  # m³/s, just under a litre a day. A smaller one has had mega read as milli.
LONGEST_SHOWN = 80  # characters of a value in a message


@cache
def _registry() -> Any:
    import pint  # Half a second, which a study without units need not spend.

    return pint.UnitRegistry()


def _pint_spelling(unit: str) -> str | None:
    """The unit as pint would spell it, or None if the text cannot be a unit."""
    text = unit.strip().lower().replace("³", "3").replace("^", "").replace("**", "")
    for name, pattern in _SPELLINGS.items():
        if re.fullmatch(pattern, text):
            return name
    if not _PLAIN_UNIT.fullmatch(text):
        return None
    numerator, slash, denominator = text.partition("/")
    numerator = _LARGE_UNITS.get(numerator.strip(), numerator)
    return (numerator + slash + denominator).replace("3", "**3")


@cache
def unit_factor(unit: str, kind: Kind) -> float:
    """The SI value of one unit. Raises ValueError if it is not a unit of that kind."""
    if kind == DISCHARGE and unit.strip().startswith("mL"):
        raise ValueError(f'"{unit}" is in millilitres. Write megalitres as "ML/d".')
    if spelling := _pint_spelling(unit):
        # pint raises any of these for a unit that it does not know, or cannot convert.
        with suppress(AttributeError, TypeError, ValueError, AssertionError):
            factor = float(_registry().Quantity(1.0, spelling).to(kind.si).magnitude)
            if kind != DISCHARGE or factor >= LEAST_DISCHARGE_UNIT:
                return factor
    example_unit = kind.example.split()[1]
    raise ValueError(f'"{unit}" is not a unit of {kind.name}. Use one such as "{example_unit}".')


def same_unit(first: str, second: str) -> bool:
    """Whether two texts name one unit. A foot and a US survey foot are close enough to count as one."""
    for kind in (LENGTH, TIME, DISCHARGE, SPEED, PRESSURE):
        with suppress(ValueError):
            return math.isclose(unit_factor(first, kind), unit_factor(second, kind), rel_tol=1e-4)
    return first.lower() == second.lower()


def is_number(value: object) -> bool:
    """Whether a value is a finite int or float. True and False are not numbers here."""
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _number_and_unit(value: Any, kind: Kind) -> tuple[float, str]:
    """The number and the unit of a quantity. A bare number has the unit ""."""
    if is_number(value):
        return float(value), ""
    match = _QUANTITY.fullmatch(value) if isinstance(value, str) else None
    if match:
        number = float(match[1])
        unit = match[2]
        if math.isfinite(number) and not unit.startswith(","):  # "1,5 m" must not be read as 1.
            return number, unit
    raise ValueError(
        f'{show(value)} is not a {kind.name}. Write a number and a unit, such as "{kind.example}".'
    )


def parse_quantity(value: Any, kind: Kind) -> float:
    """The SI value of a quantity such as "330 ft". A bare number is SI, but a time must state its unit."""
    if isinstance(value, dict):
        raise ValueError(
            f"takes one {kind.name}. docs/uncertainty.md lists the keys that take a distribution."
        )
    number, unit = _number_and_unit(value, kind)
    if unit:
        return number * unit_factor(unit, kind)
    if kind == TIME and number != 0:
        raise ValueError(
            f'{number:g} has no unit. Write it as "{number:g} h", "{number:g} min" or "{number:g} s".'
        )
    return number


def _fraction_in_text(text: str, decimal_mark: str) -> float:
    """The value of a text such as "0.01", "1%" or "1/10,000", or NaN if it has none."""
    if decimal_mark == ",":
        text = text.translate(str.maketrans(",.", ".,"))
    text = text.strip()
    whole = 100 if text.endswith("%") else 1
    numerator, _, denominator = text.removesuffix("%").partition("/")
    has_thousands_commas = re.fullmatch(r"\s*[1-9]\d{0,2}(,\d{3})+\s*", denominator)
    if has_thousands_commas:
        denominator = denominator.replace(",", "")
    try:
        return float(numerator) / float(denominator or 1) / whole
    except (ValueError, ZeroDivisionError):
        return math.nan


def parse_fraction(value: Any, mark: str = ".") -> float:
    """A number from 0 to 1, written as 0.01, "1%" or "1/100". `mark` is the decimal mark."""
    if isinstance(value, str):
        number = _fraction_in_text(value, mark)
    elif is_number(value):
        number = float(value)
    else:
        number = math.nan
    if math.isnan(number):
        raise ValueError(f'{show(value)} is not a fraction. Write it as 0.01, "1%" or "1/100".')
    if 0 <= number <= 1:
        return number
    if number < 0:
        remedy = "Give 0 or more."
    elif number <= 100:
        remedy = f'If you mean "{number:g}%" or "1/{number:g}", write that.'
    else:
        remedy = f'If you mean "1/{number:g}", write that.'
    raise ValueError(f"{show(value)} is not between 0 and 1. {remedy}")


def show(value: object) -> str:
    """A value as the study file would spell it, cut short if it is too long for a message."""
    if isinstance(value, str):
        text = f'"{value}"'
    elif isinstance(value, bool):
        text = str(value).lower()
    else:
        text = str(value)
    if len(text) < LONGEST_SHOWN:
        return text
    return text[: LONGEST_SHOWN - 3] + "..."
