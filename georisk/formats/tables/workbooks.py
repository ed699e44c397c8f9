"""A sheet of a workbook, as the text that a table's reader takes."""

import csv
import datetime
import io
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

from georisk.core.diagnostics import quoted, suggest

SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
MOST_CELLS = 20_000_000  # in a sheet; about 2 GB to read


_XML_HEAD = 1 << 20  # bytes at the start of each part of a workbook, which hold its size and its styles
_HEADING_ROWS = 20  # at the top of a sheet, among which its header is expected
_THREE_DECIMALS = re.compile(r"\.\d{3}$")  # the end of "1.250"
_LAST_CELL = re.compile(rb'<dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d{1,9})"')  # <dimension ref="A1:AB250"
# Excel's built-in formats 9 and 10, a custom format such as formatCode="0.0%", and OpenDocument's type
_PERCENT_FORMAT = re.compile(rb'<xf [^>]*numFmtId="(9|10)"|formatCode="[^"]*%|value-type="percentage"')
_PERCENT_HEADING = re.compile(r"(?i)[(\[_ ](%|percent|pct)")  # in "Damage (%)" or "damage_pct"


def _cell_text(value: object) -> str:
    """A cell's value as a CSV would hold it."""
    if isinstance(value, float):
        text = f"{value:.15g}"
        # A fourth decimal shows that the point is no thousands separator.
        return text + "0" if _THREE_DECIMALS.search(text) else text
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime.datetime):
        # The format drops the fraction of a second, so half a second more rounds to the nearest.
        return f"{value + datetime.timedelta(seconds=0.5):%Y-%m-%d %H:%M:%S}"
    return " ".join(str(value).split())


def _read_xml_heads(path: Path) -> dict[str, bytes]:
    """The start of each XML part of a workbook, by name. An old .xls file has none."""
    if not zipfile.is_zipfile(path):
        return {}
    with zipfile.ZipFile(path) as book:
        return {name: book.open(name).read(_XML_HEAD) for name in book.namelist() if name.endswith(".xml")}


def _column_number(letters: bytes) -> int:
    """The number of a spreadsheet's column: 1 for A, and 28 for AB."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def _refuse_huge_sheets(xml_heads: dict[str, bytes]) -> None:
    for head in xml_heads.values():
        if last_cell := _LAST_CELL.search(head):
            cells = _column_number(last_cell[1]) * int(last_cell[2])
            if cells > MOST_CELLS:
                raise ValueError(
                    f"has a sheet of {cells:,} cells, over the limit of {MOST_CELLS:,}. "
                    "Save the table as CSV."
                )


def _choose_sheet(book: Any, wanted: str | None, key: str) -> str:
    """The name of the `wanted` sheet, or of the only one that is not empty."""
    names = book.sheet_names
    if wanted:
        names = [name for name in names if name.strip().lower() == wanted.lower()]
    if not names:
        raise ValueError(f'has no sheet "{wanted}". {suggest(wanted or "", book.sheet_names)}')
    filled = [name for name in names if book.get_sheet_by_name(name).height]
    if len(filled) > 1:
        raise ValueError(f"holds the sheets {quoted(filled)}. Choose one with layer on {key}.")
    return filled[0] if filled else names[0]


def _refuse_unclear_percentages(xml_heads: dict[str, bytes], rows: list[Any]) -> None:
    """A cell that shows 50% holds 0.5, which a heading that says percent would divide by 100 again."""
    styles = xml_heads.get("xl/styles.xml", b"") + xml_heads.get("content.xml", b"")
    if not _PERCENT_FORMAT.search(styles):
        return
    for row in rows[:_HEADING_ROWS]:
        for cell in row:
            if isinstance(cell, str) and _PERCENT_HEADING.search(cell):
                raise ValueError(
                    f'formats cells as percentages and has the heading "{cell}", so 0.5 could be 50 % or '
                    "0.5 %. Take the percent out of the heading, or out of the format."
                )


def read_sheet(path: Path, wanted: str | None, key: str) -> tuple[str, str]:
    """A sheet's name, and its rows as text with tabs between the cells.

    `wanted` is the sheet that the study names at `key`, if it names one. Raises ValueError with a message for
    the user.
    """
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        xml_heads = _read_xml_heads(path)
        _refuse_huge_sheets(xml_heads)
        with CalamineWorkbook.from_path(path) as book:
            name = _choose_sheet(book, wanted, key)
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    except (CalamineError, OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"cannot be read as a workbook ({error}). Save it again, or as CSV.") from None
    _refuse_unclear_percentages(xml_heads, rows)
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows(map(_cell_text, row) for row in rows)
    return name, text.getvalue()
