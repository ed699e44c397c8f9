"""A sheet of a workbook, as the text that a table's reader takes."""

import csv
import datetime
import io
import re
import zipfile
import zlib
from pathlib import Path

from georisk.core.diagnostics import quoted, suggest

SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
MOST_CELLS = 20_000_000  # in a sheet; about 2 GB to read


def _text(value: object) -> str:
    if isinstance(value, float):
        text = f"{value:.15g}"
        # A fourth decimal shows that the point is no thousands separator.
        return text + "0" if re.search(r"\.\d{3}$", text) else text
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime.datetime):
        return f"{value + datetime.timedelta(seconds=0.5):%Y-%m-%d %H:%M:%S}"
    return " ".join(str(value).split())


def _look_inside(path: Path) -> bool:
    """Whether it formats any cell as a percentage. Raises ValueError if a sheet is too large."""
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as book:
        heads = {name: book.open(name).read(1 << 20) for name in book.namelist() if name.endswith(".xml")}
    for head in heads.values():
        if corner := re.search(rb'<dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d{1,9})"', head):
            columns = sum((letter - 64) * 26**place for place, letter in enumerate(corner[1][::-1]))
            if (cells := columns * int(corner[2])) > MOST_CELLS:
                raise ValueError(
                    f"has a sheet of {cells:,} cells, over the limit of {MOST_CELLS:,}. Save the "
                    "table as CSV."
                )
    styles = heads.get("xl/styles.xml", b"") + heads.get("content.xml", b"")
    return bool(re.search(rb'<xf [^>]*numFmtId="(9|10)"|formatCode="[^"]*%|value-type="percentage"', styles))


def read_sheet(path: Path, wanted: str | None, key: str) -> tuple[str, str]:
    """The sheet's name, and its rows with tabs between the cells. Raises ValueError with a message."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        percentages = _look_inside(path)
        with CalamineWorkbook.from_path(path) as book:
            names = book.sheet_names
            chosen = [name for name in names if not wanted or name.strip().lower() == wanted.lower()]
            if not chosen:
                raise ValueError(f'has no sheet "{wanted}". {suggest(wanted or "", names)}')
            filled = [name for name in chosen if book.get_sheet_by_name(name).height] or chosen[:1]
            if len(filled) > 1:
                raise ValueError(f"holds the sheets {quoted(filled)}. Choose one with layer on {key}.")
            rows = book.get_sheet_by_name(filled[0]).to_python(skip_empty_area=False)
    except (CalamineError, OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"cannot be read as a workbook ({error}). Save it again, or as CSV.") from None
    headings = (cell for row in rows[:20] for cell in row if isinstance(cell, str))
    if percentages and (
        heading := next((h for h in headings if re.search(r"(?i)[(\[_ ](%|percent|pct)", h)), None)
    ):
        raise ValueError(
            f'formats cells as percentages and has the heading "{heading}", so 0.5 could be 50 % or 0.5 %. '
            "Take the percent out of the heading, or out of the format."
        )
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(_text, row) for row in rows)
    return filled[0], text.getvalue()
