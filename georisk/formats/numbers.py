"""The one way in which numbers are read from text, be it a table's column or a layer's field."""

import math
import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray
from georisk.formats.parsing import decimal_mark, is_unclear, parse_number, plain
from georisk.study.quantities import parse_fraction

NO_VALUE = re.compile(r"(?i)|-+|#?n/?a|nan|<?null>?|none")  # "", "--", "#N/A", "<Null>"


class Numbers(NamedTuple):
    """The numbers in a list of texts."""

    values: FloatArray  # NaN where a text is no number
    is_empty: BoolArray  # whether a text is blank, or a word for that, such as NA
    unclear: int | None  # the index of the first text whose comma could mark thousands or decimals


def _parse_cell(cell: str, mark: str, whole: float | None) -> float:
    """A cell's number, or NaN. `mark` is the decimal mark, and `whole` is as for `parse_numbers`."""
    if whole and ("%" in cell or "/" in cell):
        try:
            return parse_fraction(cell, mark)
        except ValueError:
            return math.nan
    return parse_number(cell, mark) / (whole or 1)


def parse_numbers(
    texts: Iterable[str],
    delimiter: str | None = None,
    mark_elsewhere: Callable[[], str | None] = lambda: None,
    whole: float | None = None,
) -> Numbers:
    """Read the texts of one column or field as numbers.

    The decimal mark is the one that the texts show. Failing that, `mark_elsewhere` is asked for the one that
    the rest of their file shows. `delimiter` is what parts the file's columns.

    With `whole` they are fractions, which may be written as 1% or 1/100. A bare number is divided by `whole`,
    which is 100 for percentages and otherwise 1.
    """
    cells = [plain(text) for text in texts]
    mark = decimal_mark(cell.rstrip("% ") for cell in cells) or mark_elsewhere()
    first_unclear = None
    if not mark:
        mark = "."
        unclear = (index for index, cell in enumerate(cells) if is_unclear(cell, delimiter))
        first_unclear = next(unclear, None)
    values = np.array([_parse_cell(cell, mark, whole) for cell in cells], float)
    is_empty = np.array([bool(NO_VALUE.fullmatch(cell)) for cell in cells], bool)
    return Numbers(values, is_empty, first_unclear)
