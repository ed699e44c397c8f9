"""Reads an id or a number from one cell of a table, or from one field of a feature."""

import math
import re
import unicodedata
from collections.abc import Iterable

import pandas as pd

NUMBER = re.compile(r"[-+]?[\d.,][\d., ']*([eE][-+]?\d+)?")  # "-1.5", "1 250,5", "1'250", "1E-02"
# A whole number in groups of three, by the mark between them: "1,250,000" or "1.250.000"
_GROUPED_BY = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}
_OTHER_MARK = {",": ".", ".": ","}
# A space or an apostrophe that no group of three follows: "12' 6" is not 126.
_STRAY_SEPARATOR = re.compile(r"[ '](?!\d{3}(?!\d))")
_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f]")  # a tab or a line break
_WHOLE_FLOAT = re.compile(r"^(-?\d+)\.0+$")  # "7.0"

# East Asian keyboards write digits, signs and brackets at full width, a fixed distance from their ASCII
# forms.
_FULL_WIDTH = (*range(0xFF05, 0xFF1A), 0xFF3B, 0xFF3D)
_FULL_WIDTH_SHIFT = 0xFEE0
_TO_ASCII = {code: chr(code - _FULL_WIDTH_SHIFT) for code in _FULL_WIDTH}
_TO_ASCII[ord("\N{MINUS SIGN}")] = "-"
_TO_ASCII[ord("\N{RIGHT SINGLE QUOTATION MARK}")] = "'"


def clean_id(value: object) -> str:
    """An id as text, so that 7, "7" and 7.0 are the same one. A missing id is ""."""
    if pd.isna(value):
        return ""
    printable = _CONTROL_CHARACTER.sub(" ", str(value))
    text = unicodedata.normalize("NFC", " ".join(printable.split()))
    return _WHOLE_FLOAT.sub(r"\1", text)


def plain(cell: str) -> str:
    """The cell with single spaces, and with the signs and digits of ASCII."""
    return " ".join(cell.translate(_TO_ASCII).split())


def decimal_mark(texts: Iterable[str]) -> str | None:
    """The decimal mark of the first number that shows it, or None. "1,25" shows it, but "1,250" does not."""
    for text in filter(NUMBER.fullmatch, texts):
        last_mark = max(",.", key=text.rfind)
        if text.count(last_mark) == 1 and not _GROUPED_BY[last_mark].fullmatch(text):
            return last_mark
        if text.count(last_mark) > 1 and _GROUPED_BY[last_mark].fullmatch(text):
            return _OTHER_MARK[last_mark]
    return None


def is_unclear(text: str, delimiter: str | None) -> bool:
    """Whether a number could hold thousands or decimals, in a file where nothing shows the decimal mark.

    A point is taken for a decimal mark, unless semicolons part the columns.
    """
    if not NUMBER.fullmatch(text):
        return False
    return "," in text or ("." in text and delimiter == ";")


def parse_number(text: str, mark: str) -> float:
    """The number in a text whose decimal mark is `mark`, or NaN if it is no number."""
    if not NUMBER.fullmatch(text) or _STRAY_SEPARATOR.search(text):
        return math.nan
    whole, point, decimals = text.replace(" ", "").replace("'", "").partition(mark)
    thousands_mark = _OTHER_MARK[mark]
    if thousands_mark in whole:
        if not _GROUPED_BY[thousands_mark].fullmatch(whole):
            return math.nan
        whole = whole.replace(thousands_mark, "")
    try:
        return float(f"{whole}.{decimals}" if point else whole)
    except ValueError:
        return math.nan
