"""A record of each year's peak discharge: a table, or the USGS's file of peaks."""

import re

import numpy as np
import pandas as pd

from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.diagnostics import quoted, suggest
from georisk.formats.files import InputFile
from georisk.formats.gauges.lost_flows import find_lost_flows
from georisk.formats.gauges.usgs import is_usgs, read_usgs_peak_flows
from georisk.formats.gauges.usgs.plain_tables import qualifier_codes
from georisk.formats.headers import header_unit
from georisk.formats.tables.text import TextTable, read_table
from georisk.study.quantities import DISCHARGE

# The USGS's qualification codes, in peak_cd.
DAILY_MEAN, DAM_FAILURE, LESS_THAN, HISTORIC, GREATER_THAN, OPPORTUNISTIC = "1", "3", "4", "7", "8", "O"
REGULATED, URBANISED = frozenset("56"), frozenset("C")
_CODES = r"B[DM]?|[1-9ACDEFOR]"

_NOT_FLOW = r"(?![_ ]?(cd|code|dt|date|tm|time|stage|level|height|gage|gauge|year))"
_ALIASES = {
    "year": ("water[_ ]?y(ea)?r", "wy", "yr"),
    "discharge": ("(stream)?flow", "q", "qmax", f"(annual[_ ])?(peak|max|maximum){_NOT_FLOW}"),
    "lower": (),
    "upper": (),
    "code": ("codes", "peak[_ ]cd", "peak[_ ]codes?"),
}


def _refuse_first(table: TextTable, column: int, is_wrong: object, fault: str) -> None:
    if len(rows := np.flatnonzero(np.asarray(is_wrong))):
        line = list(table.rows)[rows[0]]
        raise table.file.error(
            f'"{table.header[column]}" is "{table.rows[line][column]}", {fault}', f"line {line}"
        )


def _discharges(table: TextTable, column: int, years: FloatArray) -> tuple[FloatArray, BoolArray]:
    """In m³/s, and NaN where there is none. And where that is because of a code for a missing value."""
    file, name = table.file, table.header[column]
    unit = header_unit(name) or table.unit_in_rows()
    if name.lower() == "peak_va" and not (file.spec.unit or unit):
        raise file.error(f'"{name}" is the USGS\'s name, and states no unit. Set unit = "cfs" on {file.key}.')
    values = table.numbers(column, gaps=True, find=lambda values: np.zeros(len(values), bool))
    is_lost = find_lost_flows(file, name, years, values)
    _refuse_first(table, column, (values < 0) & ~is_lost, "which is below 0. Mend it, or leave it empty.")
    return np.where(is_lost, np.nan, values) * file.factor(DISCHARGE, unit), is_lost


def _codes(table: TextTable, column: int) -> list[frozenset[str]]:
    texts = [re.sub(r"\.0$", "", row[column].upper()) for row in table.rows.values()]
    texts = [re.sub(r"\bH(ISTORIC(AL)?)?\b", HISTORIC, text) for text in texts]
    is_unknown = [not re.fullmatch(rf"(({_CODES})\b|[1-9]|[-,; ])*", text) for text in texts]
    remedy = f"which is no USGS peak code. Write {HISTORIC} for a historic peak, or leave it empty."
    _refuse_first(table, column, is_unknown, remedy)
    return [frozenset(re.findall(_CODES, text)) for text in texts]


def _add_intervals(peaks: pd.DataFrame, table: TextTable, columns: dict[str, int]) -> None:
    ends = [role for role in ("lower", "upper") if role in columns]
    for role in ends:
        name, other = table.header[columns[role]], table.header[columns["discharge"]]
        is_uneven = bool(header_unit(name)) != bool(header_unit(other))
        if is_uneven and not (table.file.spec.unit or table.unit_in_rows()):
            raise table.file.error(f'only one of "{other}" and "{name}" states a unit. Give each its own.')
        peaks[role], _ = _discharges(table, columns[role], peaks["year"].to_numpy())
    ordered = peaks.reindex(columns=["lower", "discharge", "upper"])
    is_disordered = (ordered < ordered.cummax(axis=1)).any(axis=1)
    for role in ends:
        remedy = "which is out of order. A row's lower, discharge and upper must rise."
        _refuse_first(table, columns[role], is_disordered & peaks[role].notna(), remedy)


def _read_plain(file: InputFile) -> pd.DataFrame:
    for role in file.spec.fields.keys() - _ALIASES.keys():
        raise file.error(f'fields on {file.key} maps "{role}", which is not used. {suggest(role, _ALIASES)}')
    table = read_table(file, "year", "discharge", *_ALIASES["year"], *_ALIASES["discharge"])
    columns = {
        role: table.find(role, *aliases)
        for role, aliases in _ALIASES.items()
        if role in ("year", "discharge") or table.has(role, *aliases)
    }
    years = table.numbers(columns["year"])
    is_no_year = (years != years.round()) | (years < 0) | (years > 3000)
    _refuse_first(table, columns["year"], is_no_year, "which is not a year. Write it as 1993.")
    discharges, is_lost = _discharges(table, columns["discharge"], years)
    peaks = pd.DataFrame({"year": years.astype(int), "discharge": discharges, "is_lost": is_lost})
    peaks["codes"] = _codes(table, columns["code"]) if "code" in columns else qualifier_codes(table)
    _add_intervals(peaks, table, columns)
    return peaks


def read_peak_flows(file: InputFile) -> pd.DataFrame:
    """By year, in order: `discharge`, the `lower` and `upper` that it is known to lie between, and `codes`.

    They are in m³/s. A measured peak has equal ends, and a year of which nothing is known has NaN. An
    interval that comes with no discharge takes its middle, or its only end. `is_lost` marks a code for a
    missing value. Only the USGS's files have a `stage`, which is in their own unit and on their own datum.
    """
    for key in file.spec.given("datum_offset", "datum"):
        raise file.error(
            f"holds discharges, so {key} on {file.key} would do nothing. Set it on rating, which gives the "
            "levels."
        )
    peaks = read_usgs_peak_flows(file) if is_usgs(file.read_text()) else _read_plain(file)
    peaks = peaks.reindex(columns=["year", "discharge", "lower", "upper", "codes", "is_lost", "stage"])
    peaks = peaks.set_index("year").sort_index()
    if peaks.index.has_duplicates:
        twice = peaks.index[peaks.index.duplicated()].unique()
        raise file.error(
            f"has the year {quoted(twice)} twice. Give one peak for each water year, from October to "
            "September."
        )
    has_ends = peaks[["lower", "upper"]].notna().any(axis=1)
    peaks["discharge"] = peaks["discharge"].fillna(peaks[["lower", "upper"]].mean(axis=1))
    for end, code, open_end in (("lower", LESS_THAN, 0.0), ("upper", GREATER_THAN, np.inf)):
        is_open = (has_ends | peaks["codes"].map(frozenset(code).issubset)) & peaks["discharge"].notna()
        peaks[end] = peaks[end].fillna(peaks["discharge"].mask(is_open, open_end))
    is_unbounded = (peaks["lower"] == 0) & (peaks["upper"] == np.inf)
    peaks.loc[is_unbounded, ["discharge", "lower", "upper"]] = np.nan
    if peaks["discharge"].isna().all():
        raise file.error("holds no discharges. Give a record with some.")
    file.understood(f"{peaks['discharge'].count():,} annual peaks, up to {peaks['discharge'].max():.4g} m3/s")
    return peaks
