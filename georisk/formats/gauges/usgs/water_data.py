"""The Water Data API's collections of peaks, daily values and continuous values, as GeoJSON or CSV."""

import re
from typing import Any

import pandas as pd

from georisk.core.diagnostics import quoted
from georisk.formats.files import InputFile
from georisk.formats.gauges.replies import ends_within_a_row
from georisk.formats.gauges.usgs.codes import HEIGHT_CODES, PEAK_CODES, WITHOUT_CODE
from georisk.formats.gauges.usgs.readings import SERIES, as_readings, parse_times, parse_values
from georisk.formats.numbers import NO_VALUE
from georisk.formats.parsing import clean_id
from georisk.formats.tables.text import read_table

# The start of a CSV's header, which has "parameter_code" and "value": "time,parameter_code,value,qualifier"
HEADER = re.compile(r'(?im)^(?!#)(?=.*\bparameter[_ ]code\b)(?=(.*[\t,;|])?[ "]*value[ "]*([\t,;|]|$))')
_QUALIFIER = re.compile(r"[A-Z][A-Z_]+")  # each word of "['HISTORIC', 'ESTIMATED']"
_LATER_PAGE = re.compile(r"[?&](cursor=[^&]|offset=0*[1-9])")  # in "items?offset=1000"
_YEAR = r"\d{4}"  # "1993"
_AGENCY_PREFIX = r"(?i)^USGS-"  # the start of "USGS-07374000"

LARGEST_PAGE = 50_000  # rows
MOST_PEAKS = 4  # rows that a series of annual peaks has in a usual year; it is 1 or 2
_WHOLE_RECORD = (
    f"Download it with limit={LARGEST_PAGE}. If it is longer than that, download it as CSV a few years at a "
    "time, and join the files."
)


def _clean_ids(rows: pd.DataFrame, column: str, digits: int = 0) -> pd.Series:
    """A column's cells as ids, with "" where a cell is empty or the column is absent.

    A spreadsheet takes the leading zeros off a code, so they are put back up to so many `digits`.
    """
    cells = rows.get(column, pd.Series("", rows.index))
    ids = {cell: "" if NO_VALUE.fullmatch(cell) else clean_id(cell).zfill(digits) for cell in cells.unique()}
    return cells.map(ids)


def _qualifiers(cells: pd.Series) -> dict[str, frozenset[str]]:
    """The words in each distinct cell, however its list is written."""
    return {cell: frozenset(_QUALIFIER.findall(cell.upper())) for cell in cells.unique()}


def _as_codes(cells: pd.Series, codes: dict[str, str]) -> list[frozenset[str]]:
    translated = {
        cell: frozenset(codes[word] for word in words if word in codes)
        for cell, words in _qualifiers(cells).items()
    }
    return [translated[cell] for cell in cells]


def _water_years(file: InputFile, rows: pd.DataFrame) -> pd.Series:
    years = _clean_ids(rows, "water_year")
    is_year = years.str.fullmatch(_YEAR)
    if not is_year.all():
        raise file.error(f'water_year is "{years[~is_year].iloc[0]}". Give the year, or delete the row.')
    return years.astype(int)


def _check_peak_qualifiers(file: InputFile, rows: pd.DataFrame) -> None:
    if "qualifier" not in rows:
        file.warn(
            'has no "qualifier", which marks historic peaks and changes of datum. Download it with all its '
            "properties."
        )
    known = {*PEAK_CODES, *HEIGHT_CODES, *WITHOUT_CODE}
    words = {word for words in _qualifiers(_clean_ids(rows, "qualifier")).values() for word in words}
    if unknown := sorted(words - known):
        file.warn(f"has peaks qualified {quoted(unknown)}, which were read like any other. Check them.")


def _readings_without_values(file: InputFile, rows: pd.DataFrame) -> pd.DataFrame:
    """The readings in `rows` of text, but for their values and times.

    Each format reads those in its own way. Annual peaks get their `year` here.
    """
    for needed in (["parameter_code"], ["value"], ["time", "water_year"]):
        if not rows.columns.isin(needed).any():
            raise file.error(
                f'has no "{needed[0]}". Download the collection peaks, daily or continuous, with all its '
                "properties."
            )
    qualifiers = _clean_ids(rows, "qualifier")
    readings = pd.DataFrame(
        {
            "site": _clean_ids(rows, "monitoring_location_id").str.replace(_AGENCY_PREFIX, "", regex=True),
            "parameter": _clean_ids(rows, "parameter_code", 5),
            "statistic": _clean_ids(rows, "statistic_id", 5),
            "sensor": _clean_ids(rows, "time_series_id"),
            "unit": _clean_ids(rows, "unit_of_measure"),
            "peak_codes": _as_codes(qualifiers, PEAK_CODES),
            "height_codes": _as_codes(qualifiers, HEIGHT_CODES),
        }
    )
    if "water_year" in rows:
        by_year = readings.assign(year=_water_years(file, rows))
        rows_per_year = by_year.groupby([*SERIES, "year"]).size()
        if "time" not in rows or rows_per_year.median() <= MOST_PEAKS:
            _check_peak_qualifiers(file, rows)
            return by_year
    return readings


def _is_one_page(reply: dict[str, Any]) -> bool:
    """Whether a reply is one page of several.

    The last page has no link to a next one, but its own address says where it starts.
    """
    links = {link.get("rel"): link.get("href", "") for link in reply.get("links") or []}
    starts_late = _LATER_PAGE.search(links.get("self", ""))
    stated = max(reply.get("numberMatched") or 0, reply.get("numberReturned") or 0)
    return bool(links.keys() & {"next", "prev"} or starts_late or stated > len(reply["features"]))


def read_geojson(file: InputFile, reply: dict[str, Any]) -> pd.DataFrame:
    """The readings in a parsed GeoJSON reply. One page of a longer reply is refused."""
    features = reply["features"]
    if not features:
        return as_readings([])
    if _is_one_page(reply):
        raise file.error(f"is only one page, of {len(features):,} values, of a longer reply. {_WHOLE_RECORD}")
    rows = pd.DataFrame([feature["properties"] for feature in features], dtype=object).fillna("").map(str)
    readings = _readings_without_values(file, rows)
    readings["value"] = parse_values(file, rows["value"], "value")
    if "year" not in readings:
        readings["time"] = parse_times(file, rows["time"], "time")
    return as_readings([readings])


def _check_page_size(file: InputFile, count: int) -> None:
    """A CSV does not say that it is one page of several. The only sign is a round number of rows."""
    if count == LARGEST_PAGE:
        raise file.error(
            f"has {count:,} rows, at which the USGS cuts a reply short. Download it a few years at a time, "
            "and join the files."
        )
    if count in (10, 100, 500) or count % 1000 == 0:
        file.warn(f"has exactly {count:,} rows, so it may be one page of a longer reply. {_WHOLE_RECORD}")


def read_csv(file: InputFile, text: str, header_start: int) -> pd.DataFrame:
    """The readings in a CSV, whose header starts at the character `header_start` of its text."""
    if not text[header_start:].partition("\n")[2].strip():
        return as_readings([])
    table = read_table(file, "parameter_code", "value", "time")
    if ends_within_a_row(text, table.delimiter, len(table.header)) and not file.is_workbook:
        raise file.error("ends within a row, so it was cut short. Download it again.")
    # Files that were joined repeat their header.
    table.rows = {line: row for line, row in table.rows.items() if row != table.header}
    if not table.rows:
        return as_readings([])
    _check_page_size(file, len(table.rows))
    names = [name.lower().replace(" ", "_") for name in table.header]
    rows = pd.DataFrame([row[: len(names)] for row in table.rows.values()], columns=names, dtype=object)
    rows = rows.loc[:, ~rows.columns.duplicated()]
    readings = _readings_without_values(file, rows)
    readings["value"] = parse_values(file, rows["value"], "value")
    if "year" not in readings:
        readings["time"] = table.dates(names.index("time")).reset_index(drop=True)
    return as_readings([readings])
