"""The Water Data API's columns in a CSV that was trimmed or added to, and so is read as a plain table."""

import re

import numpy as np
import pandas as pd

from georisk.core.diagnostics import quoted
from georisk.formats.gauges.usgs.codes import PEAK_CODES
from georisk.formats.headers import bare_name
from georisk.formats.tables.text import TextTable

_WORD = re.compile(r"[A-Z_]+")  # each word of "['HISTORIC', 'ESTIMATED']"

_UNLIKE = ("DATUMCHANGE", "DIFFDATUM", "HISTORIC")  # the qualifiers of levels that do not go with the rest


def _cells_named(table: TextTable, name: str) -> list[str] | None:
    names = [bare_name(header) for header in table.header]
    return table.cells(names.index(name)) if name in names else None


def _qualifiers(table: TextTable) -> list[list[str]]:
    cells = _cells_named(table, "qualifier") or [""] * len(table.rows)
    return [_WORD.findall(cell.upper()) for cell in cells]


def qualifier_codes(table: TextTable) -> list[frozenset[str]]:
    """Each row's qualifiers, as the old service's peak_cd."""
    return [frozenset(PEAK_CODES[word] for word in row if word in PEAK_CODES) for row in _qualifiers(table)]


def refuse_unnamed_series(table: TextTable, levels: pd.Series) -> None:
    """Refuse a table that mixes series, which shows by several values of one statistic at most times."""
    statistics = _cells_named(table, "statistic id")
    if statistics is None:
        return
    counts = levels.groupby([levels.index, np.array(statistics)]).nunique()
    is_mixed = (counts > 1).groupby(level=0).any()
    if is_mixed.mean() > 0.5:
        raise table.file.error(
            f"has several levels of one statistic at a time, as at {is_mixed.idxmax()}, so it "
            "mixes series. Keep the rows of one, or download it with all its properties."
        )


def heed_qualifiers(table: TextTable, name: str, levels: pd.Series) -> pd.Series:
    """The levels, with NaN for those that are historic or from another site or datum.

    `name` is their header. A column that the user has added may allow for those already, so it only gets a
    warning.
    """
    if _cells_named(table, "qualifier") is None:
        return levels
    qualifiers = _qualifiers(table)
    is_marked = {word: np.array([word in row for row in qualifiers]) for word in _UNLIKE}
    when = levels.index.date if isinstance(levels.index, pd.DatetimeIndex) else levels.index
    marks = []
    for word, has_word in is_marked.items():
        if has_word.any():
            marks.append(f"{word} in {quoted(sorted(set(when[has_word])))}")
    if not marks:
        return levels
    fault = f'"qualifier" says {" and ".join(marks)}'
    if name.lower() != "value":
        table.file.warn(
            f'{fault}, but all of "{name}" was used. Check that its levels are on one datum and hold no '
            "historic peak, and then delete those qualifiers."
        )
        return levels
    is_unlike = is_marked["DIFFDATUM"] | is_marked["HISTORIC"]
    left_out = "those levels"
    if is_marked["DATUMCHANGE"].any():
        last_change = levels.index[is_marked["DATUMCHANGE"]].max()
        is_unlike |= levels.index <= last_change
        left_out = "those levels, and all before the last change of datum,"
    table.file.warn(
        f"{fault}, so {left_out} were left out. To use them, bring the levels to one datum, and delete those "
        "qualifiers."
    )
    return levels.mask(is_unlike)
