"""What one cell of a table or one field of a feature holds: an id, a number or a date."""

import math
import re
import unicodedata
import warnings
from collections.abc import Iterable

import pandas as pd

NUMBER = re.compile(r"[-+]?[\d.,][\d., ']*([eE][-+]?\d+)?")
CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?")
_PLAIN = {
    code: code - 0xFEE0 for code in (*range(0xFF05, 0xFF1A), 0xFF3B, 0xFF3D)
}  # wide digits and brackets
_PLAIN |= {0x2212: "-", 0x2019: "'"}
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}
_STANDARD = {"E": -5, "C": -6, "M": -7, "P": -8, "AK": -9, "H": -10, "A": -4}
ZONES = (  # hours ahead of UTC
    {f"{name}ST": hours for name, hours in _STANDARD.items()}
    | {f"{name}DT": hours + 1 for name, hours in _STANDARD.items()}
    | {"UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
)


def clean_id(value: object) -> str:
    """An id as text, so that 7, "7" and 7.0 are the same one. Missing is ""."""
    text = "" if pd.isna(value) else " ".join(re.sub(r"[\x00-\x1f]", " ", str(value)).split())
    return re.sub(r"^(-?\d+)\.0+$", r"\1", unicodedata.normalize("NFC", text))


def plain(cell: str) -> str:
    """With single spaces, and the signs and digits of ASCII."""
    return " ".join(cell.translate(_PLAIN).split())


def decimal_mark(texts: Iterable[str]) -> str | None:
    """From the first number that shows it. "1,250" does not."""
    for text in filter(NUMBER.fullmatch, texts):
        mark = max(",.", key=text.rfind)
        if text.count(mark) == 1 and not _GROUPED[mark].fullmatch(text):
            return mark
        if text.count(mark) > 1 and _GROUPED[mark].fullmatch(text):
            return "." if mark == "," else ","
    return None


def is_unclear(text: str, delimiter: str | None) -> bool:
    """Of a number where nothing shows the decimal mark. A point is one, except among semicolons."""
    return bool(NUMBER.fullmatch(text)) and ("," in text or ("." in text and delimiter == ";"))


def parse_number(text: str, mark: str) -> float:
    """NaN for what is no number."""
    if not NUMBER.fullmatch(text) or re.search(r"[ '](?!\d{3}(?!\d))", text):  # 12' 6 is not 126.
        return math.nan
    whole, point, rest = text.replace(" ", "").replace("'", "").partition(mark)
    other = "," if mark == "." else "."
    if other in whole:
        whole = whole.replace(other, "") if _GROUPED[other].fullmatch(whole) else "?"
    try:
        return float(whole + "." * len(point) + rest)
    except ValueError:
        return math.nan


def has_zone(texts: pd.Series) -> pd.Series:
    return texts.str.contains(rf":\d\d(?:\.\d+)? ?(?:[AP]M )?(?:Z|[-+]\d\d(?::?\d\d)?|{'|'.join(ZONES)})$")


def parse_dates(texts: pd.Series, day_first: bool) -> pd.Series:
    """In UTC, with NaT for what is no date. `day_first` is for one that ends in its year."""
    if texts.str.match(r"\d{4}-\d\d-\d\d").all():  # A gauge's million rows are read 30 times faster so.
        found = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
        if found.notna().all():
            return found
    for pattern, replacement in (
        (r"^(\d\d?)[-/.](\d\d?)[-/.](\d{4}),?", r"\3-\2-\1" if day_first else r"\3-\1-\2"),
        (r"^(\d{4})\.?(\d\d)\.?(\d\d)(?=[ T]|$)", r"\1-\2-\3"),
        (r"^(\d\d?)([A-Za-z]{3})(\d{4})[,:]? ?", r"\1 \2 \3 "),  # HEC's 29AUG2005
        (
            r"^(.{8,}) ([0-2]\d)([0-5]\d)$",
            lambda m: f"{m[1]} {m[2]}:{m[3]}" if re.search(r"\d{4}", m[1]) else m[0],
        ),
        (rf" ({'|'.join(ZONES)})$", lambda match: f" {ZONES[match[1]]:+03}00"),
    ):
        texts = texts.str.replace(pattern, replacement, regex=True)
    midnight = texts.str.contains("[ T]24:00")
    month = pd.to_numeric(texts.str.extract(r"^\d{4}[-/](\d\d?)[-/]\d")[0])
    named = texts.str.contains(r"(?i)[a-z]{3}.*\d{4}|\d{4}.*[a-z]{3}") & month.isna()
    texts = texts.str.replace(r"([ T])24:00", r"\g<1>00:00", regex=True).where((month <= 12) | named)
    with warnings.catch_warnings(action="ignore"):
        found = pd.to_datetime(texts, format="mixed", utc=True, errors="coerce")
    return found + pd.to_timedelta(midnight.astype(int), "D")
