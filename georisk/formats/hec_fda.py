"""Occupancy types in the text format of HEC-FDA, the USACE's Flood Damage Reduction Analysis program.

The layout is that of the program's importer (HEC.FDA.Importer, AsciiImport.cs). A file is a series of
sections, each under a row of column names. In the section of occupancy types, each row has an Occ_Name, a
Parameter that says what the row holds, and values from the column Start_Data onward:

    Stage           depths over the first floor, for the rows that follow
    S, C, O, A      percent damage to the structure, its contents, other property and automobiles
    S$, C$, O$, A$  the same as sums of money
    SN, SL          the normal or lognormal spread of S, and likewise for C, O and A
    STL, STU        the bounds of a triangular distribution about S, and likewise for C, O and A
    Struct          four cells each for the floor, the structure's value, and the ratios to that value of the
                    contents, other property and automobiles: a distribution, a central value and two spreads
"""

import re
from dataclasses import dataclass, field

import numpy as np

from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import quoted
from georisk.core.series import CurvePoints
from georisk.formats.decoding import without_invisible_marks
from georisk.formats.files import InputFile
from georisk.formats.hec_fda_sections import (
    CATEGORIES,
    OCCUPANCIES,
    OTHER_SECTIONS,
    FdaSection,
    OccupancyRow,
    find_delimiter,
    occupancy_rows,
    split_sections,
)
from georisk.formats.missing import find_codes
from georisk.formats.names import name_key
from georisk.formats.numbers import parse_numbers
from georisk.formats.parsing import decimal_mark, parse_number
from georisk.study.quantities import LENGTH

MISSING = -901  # HEC-FDA's code for no value
_DAMAGE_ROW = re.compile(r"[SCOA]\$?")  # "S", "C$"
_UNCERTAINTY_ROW = re.compile(r"[SCOA](N|L|TL|TU)")  # "SN", "CTL"
_DISTRIBUTIONS = ("", "N", "L", "LN", "T")  # none, normal, lognormal in two spellings, and triangular
_GROUP_WIDTH = 4  # cells of the Struct row for one quantity, of which the first names its distribution
_STRUCT_WIDTH = 5 * _GROUP_WIDTH
_RATIO_CELLS = {"C": 9, "O": 13, "A": 17}  # of the Struct row, from 0 at Start_Data


@dataclass
class OccupancyType:
    """One kind of building. Its curves and ratios go by HEC-FDA's letters: S, C, O and A."""

    file: InputFile
    name: str
    curves: dict[str, CurvePoints] = field(default_factory=dict)  # shares of the value against depth in m
    ratios: dict[str, float] = field(default_factory=dict)  # to the structure's value, where 1 is as much
    lines: dict[str, int] = field(default_factory=dict)  # where each parameter is given

    @property
    def label(self) -> str:
        return f'occupancy "{self.name}"'

    @property
    def is_in_money(self) -> bool:
        """HEC-FDA takes all of an occupancy's curves for money if one of them is marked so."""
        return any(parameter.endswith("$") for parameter in self.lines)


@dataclass
class _OccupancyReader:
    """Takes the rows in order, since a row of damage belongs to the last Stage row above it."""

    file: InputFile
    delimiter: str
    mark: str | None  # the decimal mark, if any number shows it
    metres_per_unit: float
    occupancies: dict[str, OccupancyType] = field(default_factory=dict)
    stage_row: OccupancyRow | None = None
    unused_stage_rows: dict[int, OccupancyRow] = field(default_factory=dict)

    def read(self, row: OccupancyRow) -> None:
        """Add one row to its occupancy type."""
        occupancy = self.occupancies.setdefault(name_key(row.name), OccupancyType(self.file, row.name))
        parameter = row.parameter.upper()
        if parameter == "STAGE":
            self.stage_row = row
            self.unused_stage_rows[row.line] = row
            return
        if parameter in occupancy.lines:
            raise self.file.error(
                f'has a second "{row.parameter}" row, after that of line {occupancy.lines[parameter]}. '
                "Remove one, or give each occupancy its own name.",
                row.label,
            )
        occupancy.lines[parameter] = row.line
        if parameter == "STRUCT":
            occupancy.ratios = self._ratios(row)
        elif _DAMAGE_ROW.fullmatch(parameter):
            if row.cells:
                occupancy.curves[parameter[0]] = self._curve(row)
        elif not _UNCERTAINTY_ROW.fullmatch(parameter):
            raise self.file.error(
                f'its Parameter is "{row.parameter}". Give Stage, Struct, or one of S, C, O and A, alone or '
                "followed by N, L, TL or TU.",
                row.label,
            )

    def _numbers(self, row: OccupancyRow, cells: list[str]) -> FloatArray:
        numbers = parse_numbers(cells, self.delimiter, lambda: self.mark)
        if numbers.unclear is not None:
            raise self.file.error(
                f'"{cells[numbers.unclear]}" in its "{row.parameter}" row could be thousands or decimals. '
                "Save it with no thousands separator.",
                row.label,
            )
        for cell, value in zip(cells, numbers.values, strict=True):
            if not np.isfinite(value):
                shown = f'"{cell}"' if cell else "an empty cell"
                raise self.file.error(f'its "{row.parameter}" row has {shown}. Give a number.', row.label)
        return numbers.values

    def _percents(self, row: OccupancyRow, cells: list[str]) -> FloatArray:
        return self._numbers(row, [cell.removesuffix("%") for cell in cells])

    def _depths(self, row: OccupancyRow) -> FloatArray:
        """The depths, in the file's unit, of the Stage row that a row of damage belongs to."""
        stage_row = self.stage_row
        if stage_row is None:
            raise self.file.error(
                f'its "{row.parameter}" row has no depths. Put a Stage row above it.', row.label
            )
        self.unused_stage_rows.pop(stage_row.line, None)
        if name_key(stage_row.name) != name_key(row.name):
            self.file.warn(
                f'has no Stage row just above its curves, so it takes the depths of "{stage_row.name}" in '
                f"line {stage_row.line}, as in HEC-FDA. If they are not its own, add a Stage row.",
                f'occupancy "{row.name}"',
            )
        depths = self._numbers(stage_row, stage_row.cells)
        is_code = find_codes(depths) | (depths == MISSING)
        if is_code.any():
            raise self.file.error(
                f"its Stage row has {depths[is_code][0]:g}, which looks like a code for a missing value. "
                "Give a depth.",
                stage_row.label,
            )
        falls = np.flatnonzero(np.diff(depths) < 0)
        if falls.size:
            raise self.file.error(
                f"its Stage row has {depths[falls[0] + 1]:g} after {depths[falls[0]]:g}. Give the depths "
                "in rising order.",
                stage_row.label,
            )
        if len(depths) != len(row.cells):
            raise self.file.error(
                f'its "{row.parameter}" row has {len(row.cells)} values, but the Stage row in line '
                f"{stage_row.line} has {len(depths)}. Give one value for each depth.",
                row.label,
            )
        return depths

    def _curve(self, row: OccupancyRow) -> CurvePoints:
        """The depths in m and the shares of damage of one row. A point that is given twice counts once."""
        depths = self._depths(row)
        percents = self._percents(row, row.cells)
        repeats = np.flatnonzero(np.diff(depths) == 0)
        for index in repeats:
            fault = f'its "{row.parameter}" row has the depth {depths[index]:g} twice'
            if percents[index] != percents[index + 1]:
                raise self.file.error(
                    f"{fault}, with damages of {percents[index]:g} and {percents[index + 1]:g}. Mend the "
                    "Stage row above it.",
                    row.label,
                )
            self.file.warn(f"{fault}, and it was read once. Check the Stage row above it.", row.label)
        metres = np.delete(depths, repeats) * self.metres_per_unit
        shares = np.delete(percents, repeats) / 100
        return metres, shares

    def _ratios(self, row: OccupancyRow) -> dict[str, float]:
        """The ratios to the structure's value that a Struct row gives, by letter."""
        cells = row.cells + [""] * (_STRUCT_WIDTH - len(row.cells))
        # A lost or added cell would move a spread into the place of a ratio.
        for place, cell in enumerate(cells):
            is_distribution = cell.upper() in _DISTRIBUTIONS
            if cell and is_distribution != (place % _GROUP_WIDTH == 0):
                raise self.file.error(
                    f'its Struct row has "{cell}" in cell {place + 1} from Start_Data. Give groups of four '
                    "cells: N, LN, T or nothing, and then three that are numbers or empty.",
                    row.label,
                )
        ratios = {}
        for letter, place in _RATIO_CELLS.items():
            percent = self._percents(row, [cells[place]])[0] if cells[place] else MISSING
            if percent == MISSING:
                continue
            if percent < 0 or find_codes(np.array([percent])).any():
                raise self.file.error(
                    f"its Struct row has a ratio to the structure's value of {percent:g}. Give a percent, "
                    f"or {MISSING} for none.",
                    row.label,
                )
            ratios[letter] = float(percent) / 100
        return ratios


def _check_percents(occupancy: OccupancyType) -> None:
    for letter, (_, shares) in occupancy.curves.items():
        is_wrong = (shares < 0) | (shares > 1)
        if letter in ("S", "C") and is_wrong.any():
            raise occupancy.file.error(
                f'its "{letter}" row has a damage of {100 * shares[is_wrong][0]:g}. Give a percent from 0 to '
                "100.",
                f"line {occupancy.lines[letter]}, {occupancy.label}",
            )


def _warn_of_cost_factors(file: InputFile, section: FdaSection, mark: str | None) -> None:
    for cells in section.rows.values():
        category = dict(zip(section.header, cells, strict=False))
        factor = category.get("cost_factor", "")
        factor_mark = decimal_mark([factor]) or mark or "."
        if factor and parse_number(factor, factor_mark) not in (1, MISSING):
            file.warn(
                f"its Cost_Factor of {factor} was not applied. If the values need it, multiply them by it, "
                "or set damage.value_factor for all of them.",
                f'category "{category.get(CATEGORIES, "")}"',
            )


def _report_unused(file: InputFile, occupancies: list[OccupancyType], sections: list[FdaSection]) -> None:
    """Tell the user what the file holds that georisk does not use."""
    path = file.spec.path
    parameters = {parameter for occupancy in occupancies for parameter in occupancy.lines}
    if any(map(_UNCERTAINTY_ROW.fullmatch, parameters)):
        file.assume(
            f"The rows of uncertainty about the curves in {path} are not used. A curve is its S or C row, "
            "which for a triangular distribution is the most likely damage and not the mean."
        )
    if "STRUCT" in parameters:
        file.assume(
            f"The uncertainty of floors, values and ratios in the Struct rows of {path} is not used. A "
            "content-to-structure ratio counts only for buildings whose contents take that occupancy's C row."
        )
    if in_money := [occupancy.name for occupancy in occupancies if occupancy.is_in_money]:
        file.warn(f"the damage of {quoted(in_money)} is in money and not in percent, so it was not read.")
    for letter, kind in (("O", '"other" property'), ("A", "vehicles")):
        names = [
            occupancy.name
            for occupancy in occupancies
            if letter in occupancy.curves or occupancy.ratios.get(letter)
        ]
        if names:
            file.warn(
                f"the curves and ratios for {kind} of {quoted(names)} are not used, so that damage is left "
                "out. To count it, add the property to layers.buildings with an occupancy of its own."
            )
    unused = dict.fromkeys(
        OTHER_SECTIONS[section.kind] for section in sections if section.kind != OCCUPANCIES
    )
    if unused:
        file.assume(f"Only the occupancy types of {path} are read, and not its {', '.join(unused)}.")


def read_occupancy_types(file: InputFile, text: str) -> list[OccupancyType]:
    """The occupancy types in a file's text. Those whose damage is in money have no curves or ratios."""
    text = without_invisible_marks(text)
    delimiter = find_delimiter(text)
    sections = split_sections(file, text, delimiter)
    rows = []
    for section in sections:
        if section.kind == OCCUPANCIES:
            rows += occupancy_rows(file, section)
    if not rows:
        raise file.error("has no rows under a header that starts with Occ_Name. Export them from HEC-FDA.")
    unit = file.spec.unit or "ft"
    mark = decimal_mark(cell.rstrip("% ") for row in rows for cell in row.cells)
    reader = _OccupancyReader(file, delimiter, mark, file.factor(LENGTH, unit))
    for row in rows:
        reader.read(row)
    for row in reader.unused_stage_rows.values():
        file.warn("its Stage row has no row of damage below it. Check the order of the rows.", row.label)
    occupancies = list(reader.occupancies.values())
    for occupancy in occupancies:
        if occupancy.is_in_money:
            occupancy.curves.clear()
            occupancy.ratios.clear()
        _check_percents(occupancy)
    file.understood(f"{len(occupancies):,} HEC-FDA occupancy types, in percent")
    source = f"as unit on {file.key} says" if file.spec.unit else f"since {file.key} sets no unit"
    file.assume(
        f"{file.spec.path} holds HEC-FDA's occupancy types. Their depths are taken as {unit} over the floor, "
        f"{source}. Their damage and ratios are percents. Their descriptions and categories are not used."
    )
    for section in sections:
        if section.kind == CATEGORIES:
            _warn_of_cost_factors(file, section, mark)
    _report_unused(file, occupancies, sections)
    return occupancies
