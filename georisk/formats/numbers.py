"""The one way in which numbers are read from text, be it a table's column or a layer's field."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray
from georisk.formats.parsing import decimal_mark, is_unclear, parse_number, plain
from georisk.study.quantities import parse_fraction

NO_VALUE = re.compile(r"(?i)|-+|#?n/?a|nan|<?null>?|none")


class Numbers(NamedTuple):
    values: FloatArray  # NaN where a text is no number
    is_empty: BoolArray  # whether it is blank, or a word for that, such as NA
    unclear: int | None  # the first text whose comma could mark thousands or decimals


def _fraction(text: str, mark: str) -> float:
    with suppress(ValueError):
        return parse_fraction(text, mark)
    return math.nan


def parse_numbers(
    texts: Iterable[str],
    delimiter: str | None = None,
    mark_elsewhere: Callable[[], str | None] = lambda: None,
    whole: float | None = None,
) -> Numbers:
    """The decimal mark is the one that the texts show, or else the one that the rest of their file does.

    With `whole` they are fractions, which may be written as 1% or 1/100. A bare number is divided by it.
    """
    cells: Sequence[str] = [plain(text) for text in texts]
    mark = decimal_mark(cell.rstrip("% ") for cell in cells) or mark_elsewhere()
    unclear = None if mark else next((n for n, cell in enumerate(cells) if is_unclear(cell, delimiter)), None)
    values = [
        _fraction(cell, mark or ".")
        if whole and ("%" in cell or "/" in cell)
        else parse_number(cell, mark or ".") / (whole or 1)
        for cell in cells
    ]
    is_empty = np.array([bool(NO_VALUE.fullmatch(cell)) for cell in cells], bool)
    return Numbers(np.array(values, float), is_empty, unclear)
