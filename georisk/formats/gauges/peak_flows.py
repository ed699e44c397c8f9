"""A record of each year's peak discharge: a table, or the USGS's file of peaks."""

import re

import numpy as np
import pandas as pd

from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.diagnostics import quoted
from georisk.formats.files import InputFile
from georisk.formats.gauges.lost_flows import find_lost_flows
from georisk.formats.gauges.usgs import is_usgs, read_usgs_peak_flows
from georisk.formats.gauges.usgs.plain_tables import qualifier_codes
from georisk.formats.headers import header_unit
from georisk.formats.missing import find_no_codes
from georisk.formats.tables.text import TextTable, read_table
from georisk.study.quantities import DISCHARGE

# The USGS's qualification codes, in peak_cd.
DAILY_MEAN = "1"
DAM_FAILURE = "3"
LESS_THAN = "4"
HISTORIC = "7"
GREATER_THAN = "8"
OPPORTUNISTIC = "O"
REGULATED = frozenset({"5", "6"})
URBANISED = frozenset({"C"})

_CODE = re.compile(r"B[DM]?|[1-9ACDEFOR]")  # "7", "BD"
_LIST_OF_CODES = re.compile(rf"(({_CODE.pattern})\b|[1-9]|[-,; ])*")  # "2,7", "27", "5; C"
_HISTORIC_IN_WORDS = re.compile(r"\bH(ISTORIC(AL)?)?\b")  # "H", "HISTORIC"
_LAST_YEAR = 3000  # Any later one is a slip.

# After "peak" or "max", a word that shows another column: the "_dt" of "peak_dt"
_NOT_FLOW = r"(?![_ ]?(cd|code|dt|date|tm|time|stage|level|height|gage|gauge|year))"
_ALIASES_BY_ROLE = {
    "year": ("water[_ ]?y(ea)?r", "wy", "yr"),
    "discharge": ("(stream)?flow", "q", "qmax", f"(annual[_ ])?(peak|max|maximum){_NOT_FLOW}"),
    "lower": (),
    "upper": (),
    "code": ("codes", "peak[_ ]cd", "peak[_ ]codes?"),
}


def _refuse_first(table: TextTable, column: int, is_wrong: object, fault: str) -> None:
    wrong_rows = np.flatnonzero(np.asarray(is_wrong))
    if wrong_rows.size:
        line = table.line_of(wrong_rows[0])
        raise table.file.error(
            f'"{table.header[column]}" is "{table.rows[line][column]}", {fault}', f"line {line}"
        )


def _discharges(table: TextTable, column: int, years: FloatArray) -> tuple[FloatArray, BoolArray]:
    """A column's discharges in m³/s with NaN for none, and where it holds a code for a missing value."""
    file = table.file
    name = table.header[column]
    unit = header_unit(name) or table.unit_in_rows()
    if name.lower() == "peak_va" and not (file.spec.unit or unit):
        raise file.error(f'"{name}" is the USGS\'s name, and states no unit. Set unit = "cfs" on {file.key}.')
    values = table.numbers(column, gaps=True, find=find_no_codes)
    is_lost = find_lost_flows(file, name, years, values)
    _refuse_first(table, column, (values < 0) & ~is_lost, "which is below 0. Mend it, or leave it empty.")
    return np.where(is_lost, np.nan, values) * file.factor(DISCHARGE, unit), is_lost


def _peak_codes(table: TextTable, column: int) -> list[frozenset[str]]:
    """Each row's qualification codes. A spreadsheet may have turned 7 into 7.0."""
    texts = [cell.upper().removesuffix(".0") for cell in table.cells(column)]
    texts = [_HISTORIC_IN_WORDS.sub(HISTORIC, text) for text in texts]
    is_unknown = [not _LIST_OF_CODES.fullmatch(text) for text in texts]
    remedy = f"which is no USGS peak code. Write {HISTORIC} for a historic peak, or leave it empty."
    _refuse_first(table, column, is_unknown, remedy)
    return [frozenset(_CODE.findall(text)) for text in texts]


def _add_intervals(peaks: pd.DataFrame, table: TextTable, columns: dict[str, int]) -> None:
    """Add to `peaks` those of the columns "lower" and "upper" that the table has."""
    ends = [role for role in ("lower", "upper") if role in columns]
    discharge_name = table.header[columns["discharge"]]
    for role in ends:
        name = table.header[columns[role]]
        only_one_has_unit = bool(header_unit(name)) != bool(header_unit(discharge_name))
        if only_one_has_unit and not (table.file.spec.unit or table.unit_in_rows()):
            raise table.file.error(
                f'only one of "{discharge_name}" and "{name}" states a unit. Give each its own.'
            )
        peaks[role], _ = _discharges(table, columns[role], peaks["year"].to_numpy())
    ordered = peaks.reindex(columns=["lower", "discharge", "upper"])
    is_disordered = (ordered < ordered.cummax(axis=1)).any(axis=1)
    for role in ends:
        remedy = "which is out of order. A row's lower, discharge and upper must rise."
        _refuse_first(table, columns[role], is_disordered & peaks[role].notna(), remedy)


def _read_plain_table(file: InputFile) -> pd.DataFrame:
    file.refuse_unused_fields(_ALIASES_BY_ROLE)
    table = read_table(file, "year", "discharge", *_ALIASES_BY_ROLE["year"], *_ALIASES_BY_ROLE["discharge"])
    columns = {
        role: table.find(role, *aliases)
        for role, aliases in _ALIASES_BY_ROLE.items()
        if role in ("year", "discharge") or table.has(role, *aliases)
    }
    years = table.numbers(columns["year"])
    is_no_year = (years != years.round()) | (years < 0) | (years > _LAST_YEAR)
    _refuse_first(table, columns["year"], is_no_year, "which is not a year. Write it as 1993.")
    discharges, is_lost = _discharges(table, columns["discharge"], years)
    peaks = pd.DataFrame({"year": years.astype(int), "discharge": discharges, "is_lost": is_lost})
    peaks["codes"] = _peak_codes(table, columns["code"]) if "code" in columns else qualifier_codes(table)
    _add_intervals(peaks, table, columns)
    return peaks


def _complete_intervals(peaks: pd.DataFrame) -> None:
    """Give each known year a discharge and both ends of an interval.

    A missing end is open, at 0 or at infinity, if the other end is given or a code says "less than" or
    "greater than". Otherwise it is the discharge itself.
    """
    has_an_end = peaks[["lower", "upper"]].notna().any(axis=1)
    peaks["discharge"] = peaks["discharge"].fillna(peaks[["lower", "upper"]].mean(axis=1))
    for end, code, open_end in (("lower", LESS_THAN, 0.0), ("upper", GREATER_THAN, np.inf)):
        has_code = peaks["codes"].map(frozenset({code}).issubset)
        is_open = (has_an_end | has_code) & peaks["discharge"].notna()
        peaks[end] = peaks[end].fillna(peaks["discharge"].mask(is_open, open_end))
    is_unbounded = (peaks["lower"] == 0) & (peaks["upper"] == np.inf)
    peaks.loc[is_unbounded, ["discharge", "lower", "upper"]] = np.nan


def read_peak_flows(file: InputFile) -> pd.DataFrame:
    """Read a record of annual peak discharges, as a table by year and in order.

    Its columns are `discharge`, the `lower` and `upper` ends that it is known to lie between, all in m³/s,
    and the USGS's `codes`. A measured peak has equal ends, and a year of which nothing is known has NaN. An
    interval that comes with no discharge takes its middle, or its only end. `is_lost` marks a code for a
    missing value. Only the USGS's files have a `stage`, which is in their own unit and on their own datum.
    """
    for key in file.spec.given("datum_offset", "datum"):
        raise file.error(
            f"holds discharges, so {key} on {file.key} would do nothing. Set it on rating, which gives the "
            "levels."
        )
    peaks = read_usgs_peak_flows(file) if is_usgs(file.read_text()) else _read_plain_table(file)
    peaks = peaks.reindex(columns=["year", "discharge", "lower", "upper", "codes", "is_lost", "stage"])
    peaks = peaks.set_index("year").sort_index()
    if peaks.index.has_duplicates:
        twice = peaks.index[peaks.index.duplicated()].unique()
        raise file.error(
            f"has the year {quoted(twice)} twice. Give one peak for each water year, from October to "
            "September."
        )
    _complete_intervals(peaks)
    if peaks["discharge"].isna().all():
        raise file.error("holds no discharges. Give a record with some.")
    file.understood(f"{peaks['discharge'].count():,} annual peaks, up to {peaks['discharge'].max():.4g} m3/s")
    return peaks
