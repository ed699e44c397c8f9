"""The old services' RDB tables: notes, a header, a row of the columns' widths, and then the values."""

import csv
import re
from collections.abc import Iterator

import pandas as pd

from georisk.formats.files import InputFile
from georisk.formats.gauges.replies import ends_within_a_row
from georisk.formats.gauges.usgs.codes import DISCHARGE, GAUGE_HEIGHT
from georisk.formats.gauges.usgs.readings import as_readings, parse_times, parse_values
from georisk.formats.tables.time_zones import ZONES

# Peaks are also known when a spreadsheet has saved them with other delimiters.
HEADER = re.compile(r'(?im)^[ "]*agency_cd[ "]*(\t|[,;|](?=.*peak_dt))')
_SERIES_COLUMN = re.compile(r"(.*?)_(\d{5})(?:_(\d{5}))?")  # sensor, parameter and statistic
_SERIES_NOTE = re.compile(r"(?m)^#\s+(\d+)\s+\d{5}\s+(?:\d{5}\s+)?(\S.*?)\s*$")


def _tables(file: InputFile, text: str, delimiter: str) -> Iterator[pd.DataFrame]:
    """Each site has its own header."""
    lines = [line for line in text.split("\n") if not line.lstrip('" ').startswith("#")]
    tables: list[tuple[list[str], list[list[str]]]] = []
    for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
        cells = [cell.strip() for cell in row]
        if not any(cells) or re.fullmatch(r"\d+[sS]", cells[0]):
            continue
        if cells[0].lower() == "agency_cd":
            tables.append(([cell.lower() for cell in cells], []))
        elif tables:
            header, rows = tables[-1]
            if any(cells[len(header) :]):
                raise file.error(
                    f'the row "{" ".join(cells[:3])}" has more values than the header has names. Mend it, '
                    "or download the file again."
                )
            rows.append((cells + [""] * len(header))[: len(header)])
    if tables and ends_within_a_row(text, delimiter, len(tables[-1][0])):
        file.warn("ends within a row, so it may have been cut short. If so, download it again.")
    for header, rows in tables:
        table = pd.DataFrame(rows, columns=header, dtype=object)
        if rows:
            yield table.loc[:, ~table.columns.duplicated()]


def _codes(cells: pd.Series) -> list[frozenset[str]]:
    return [frozenset(re.findall(r"B[dm]|\w", "" if cell == "NA" else cell)) for cell in cells]


def _water_years(file: InputFile, dates: pd.Series) -> pd.Series:
    """A water year starts in October. A month or a day that is not known is 00."""
    parts = dates.str.extract(r"^(\d{4})(?:$|[-/.](0?\d|1[0-2])(?!\d))").astype(float)
    year, month = parts[0], parts[1]
    if year.isna().any():
        raise file.error(f'peak_dt is "{dates[year.isna()].iloc[0]}". Give year-month-day.')
    return (year + (month >= 10)).astype(int)


def _peaks(file: InputFile, table: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """A row has the peak flow, the stage at that flow, and the year's highest stage if that came apart."""
    years = _water_years(file, table["peak_dt"])
    blank = pd.Series("", table.index)
    for column, parameter, height_codes in (
        ("peak_va", DISCHARGE, blank),
        ("gage_ht", GAUGE_HEIGHT, table.get("gage_ht_cd", blank)),
        ("ag_gage_ht", GAUGE_HEIGHT, table.get("ag_gage_ht_cd", blank)),
    ):
        yield pd.DataFrame(
            {
                "site": table["site_no"],
                "parameter": parameter,
                "year": years,
                "value": parse_values(file, table.get(column, blank), column),
                "peak_codes": _codes(table.get("peak_cd", blank)),
                "height_codes": _codes(height_codes),
            }
        )


def _series(file: InputFile, table: pd.DataFrame, descriptions: dict[str, str]) -> Iterator[pd.DataFrame]:
    times = parse_times(file, table["datetime"], "datetime")
    if "tz_cd" in table:
        times -= pd.to_timedelta(table["tz_cd"].map(ZONES).fillna(0), "h")
    for column in table.columns:
        if match := _SERIES_COLUMN.fullmatch(column):
            sensor, parameter, statistic = match.groups("")
            yield pd.DataFrame(
                {
                    "site": table["site_no"],
                    "parameter": parameter,
                    "statistic": statistic,
                    "sensor": sensor,
                    "description": descriptions.get(sensor, ""),
                    "time": times,
                    "value": parse_values(file, table[column], column),
                }
            )


def read_rdb(file: InputFile, text: str, delimiter: str) -> pd.DataFrame:
    # A note ends in the statistic, as in "(Maximum)", which says nothing of the sensor.
    descriptions = {
        sensor: re.sub(r"\s*\((Maximum|Minimum|Mean|Median|Tidal .*?|Obs.*?)\)", "", note)
        for sensor, note in _SERIES_NOTE.findall(text)
    }
    parts: list[pd.DataFrame] = []
    for table in _tables(file, text, delimiter):
        if "site_no" in table and "peak_dt" in table:
            parts += _peaks(file, table)
        elif "site_no" in table and "datetime" in table:
            parts += _series(file, table, descriptions)
    return as_readings(parts)
