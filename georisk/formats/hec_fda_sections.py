"""Splits a text file of HEC-FDA into its sections and rows. `hec_fda` describes the format."""

import csv
import re
from typing import NamedTuple

from georisk.core.diagnostics import quoted
from georisk.formats.files import InputFile
from georisk.formats.parsing import clean_id, plain
from georisk.formats.tables.layout import DELIMITERS

OCCUPANCIES = "occ_name"
CATEGORIES = "cat_name"
OTHER_SECTIONS = {  # by the name of their first column
    CATEGORIES: "damage categories",
    "plan_name": "plans",
    "year_name": "analysis years",
    "strm_nme": "streams",
    "rch_name": "damage reaches",
    "mod_name": "structure modules",
    "struc_name": "structures",
    "wsp_name": "water surface profiles",
    "freq_name": "frequency curves",
    "rate_name": "rating curves",
    "levee_name": "levees",
    "sd_name": "stage-damage curves",
    "sm_plan": "SM_Plan rows",
}
# The header of the occupancy types: "Occ_Name, Occ_Description, Cat_Name, Parameter, Start_Data"
_HEADER = re.compile(r"(?im)^(?=.*\bocc[_ ]name\b)(?=.*\b(parameter|start[_ ]data)\b).*")
_COMMENT = re.compile(r'[\s"]*# ')  # the start of "# a note"
_LETTER = re.compile("[a-z]")  # which a column's name has, and its number "12" has not


class FdaSection(NamedTuple):
    """A header and the rows under it."""

    kind: str  # OCCUPANCIES, or a key of OTHER_SECTIONS
    line: int  # of its header
    header: list[str]  # in lower case
    rows: dict[int, list[str]]  # by line number


class OccupancyRow(NamedTuple):
    """One parameter of one occupancy type, such as its row of depths or of damage."""

    line: int
    name: str
    parameter: str
    cells: list[str]  # from Start_Data to the last that is filled

    @property
    def label(self) -> str:
        return f'line {self.line}, occupancy "{self.name}"'


def is_hec_fda(text: str) -> bool:
    """Whether a text has the header of HEC-FDA's occupancy types."""
    return bool(_HEADER.search(text))


def find_delimiter(text: str) -> str:
    """The commonest delimiter in the headers. HEC-FDA writes tabs, but a spreadsheet may not."""
    headers = "".join(match[0] for match in _HEADER.finditer(text))
    return max(DELIMITERS, key=headers.count)


def _split_line(line: str, delimiter: str) -> list[str]:
    """Spreadsheets put cells in quotes. HEC-FDA does not, so a lone quote in a description is only text."""
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        cells = line.split(delimiter)
    return [plain(cell) for cell in cells]


def split_sections(file: InputFile, text: str, delimiter: str) -> list[FdaSection]:
    """The file's sections, in order. Titles and notes are left out, with a warning."""
    sections: list[FdaSection] = []
    notes = []
    for line, content in enumerate(text.split("\n"), 1):
        cells = _split_line(content, delimiter)
        names = [cell.lower().replace(" ", "_") for cell in cells]
        filled = [name for name in names if name]
        if not filled:
            continue
        if _COMMENT.match(content):
            notes.append(line)
        elif filled[0] == OCCUPANCIES or {OCCUPANCIES, "start_data"} <= set(names):
            sections.append(FdaSection(OCCUPANCIES, line, names, {}))
        elif filled[0] in OTHER_SECTIONS:
            sections.append(FdaSection(filled[0], line, names, {}))
        elif not sections or (sections[-1].kind == OCCUPANCIES and len(filled) == 1):
            notes.append(line)
        else:
            sections[-1].rows[line] = cells
    if notes:
        numbers = quoted(notes).replace('"', "")
        file.warn(f"these lines were taken for titles or notes, and were not read: {numbers}.")
    return sections


def occupancy_rows(file: InputFile, section: FdaSection) -> list[OccupancyRow]:
    """The rows of a section of occupancy types."""
    header = section.header
    for column in ("Parameter", "Start_Data"):
        if column.lower() not in header:
            raise file.error(
                f'has no column "{column}". HEC-FDA\'s columns are Occ_Name, Occ_Description, Cat_Name, '
                "Parameter and Start_Data.",
                f"line {section.line}",
            )
    start = header.index("start_data")
    if misplaced := [name for name in header[start + 1 :] if _LETTER.search(name)]:
        raise file.error(
            f'has the column "{misplaced[0]}" after Start_Data, where all cells are read as values. Move it '
            "before Start_Data, or remove it.",
            f"line {section.line}",
        )
    rows = []
    for line, unpadded in section.rows.items():
        cells = unpadded + [""] * len(header)
        values = cells[start:]
        while values and not values[-1]:
            values.pop()
        name = clean_id(cells[header.index(OCCUPANCIES)])
        if not name:
            raise file.error("has no Occ_Name. Give the occupancy's name in each row.", f"line {line}")
        rows.append(OccupancyRow(line, name, cells[header.index("parameter")], values))
    return rows
