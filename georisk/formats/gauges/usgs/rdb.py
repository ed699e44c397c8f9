"""The old services' RDB tables: notes, a header, a row of the columns' widths, and then the values."""

import csv
import re
from collections.abc import Iterator

import pandas as pd

from georisk.formats.files import InputFile
from georisk.formats.gauges.replies import warn_if_cut_short
from georisk.formats.gauges.times import WATER_YEAR_START
from georisk.formats.gauges.usgs.codes import DISCHARGE, GAUGE_HEIGHT
from georisk.formats.gauges.usgs.readings import as_readings, parse_times, parse_values
from georisk.formats.tables.time_zones import ZONES

# The start of a header, "agency_cd<tab>", with its delimiter. Peaks are also known when a spreadsheet has
# saved them with other delimiters.
HEADER = re.compile(r'(?im)^[ "]*agency_cd[ "]*(\t|[,;|](?=.*peak_dt))')
_SERIES_COLUMN = re.compile(r"(.*?)_(\d{5})(?:_(\d{5}))?")  # sensor, parameter, statistic: "61_00065_00001"
# A sensor and its description: "#    61    00065    00001    Gage height, feet (Maximum)"
_SERIES_NOTE = re.compile(r"(?m)^#\s+(\d+)\s+\d{5}\s+(?:\d{5}\s+)?(\S.*?)\s*$")
_STATISTIC_IN_NOTE = re.compile(r"\s*\((Maximum|Minimum|Mean|Median|Tidal .*?|Obs.*?)\)")  # " (Maximum)"
_COLUMN_WIDTH = re.compile(r"\d+[sS]")  # "5s", which starts the row of widths
_CODE = re.compile(r"B[dm]|\w")  # each of "2", "7" and "Bd" in "2,7,Bd"
_YEAR_AND_MONTH = r"^(\d{4})(?:$|[-/.](0?\d|1[0-2])(?!\d))"  # "1927-04-00", "1927"


def _site_tables(file: InputFile, text: str, delimiter: str) -> Iterator[pd.DataFrame]:
    """The file's tables, as text. Each site has one, with its own header."""
    lines = [line for line in text.split("\n") if not line.lstrip('" ').startswith("#")]
    tables: list[tuple[list[str], list[list[str]]]] = []
    for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
        cells = [cell.strip() for cell in row]
        if not any(cells) or _COLUMN_WIDTH.fullmatch(cells[0]):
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
    if tables:
        last_header, _ = tables[-1]
        warn_if_cut_short(file, text, delimiter, len(last_header))
    for header, rows in tables:
        table = pd.DataFrame(rows, columns=header, dtype=object)
        if rows:
            yield table.loc[:, ~table.columns.duplicated()]


def _split_codes(cells: pd.Series) -> list[frozenset[str]]:
    return [frozenset(_CODE.findall("" if cell == "NA" else cell)) for cell in cells]


def _water_years(file: InputFile, dates: pd.Series) -> pd.Series:
    """A water year starts in October. A month or a day that is not known is 00."""
    parts = dates.str.extract(_YEAR_AND_MONTH).astype(float)
    year = parts[0]
    month = parts[1]
    if year.isna().any():
        raise file.error(f'peak_dt is "{dates[year.isna()].iloc[0]}". Give year-month-day.')
    return (year + (month >= WATER_YEAR_START)).astype(int)


def _peak_readings(file: InputFile, table: pd.DataFrame) -> Iterator[pd.DataFrame]:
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
                "peak_codes": _split_codes(table.get("peak_cd", blank)),
                "height_codes": _split_codes(height_codes),
            }
        )


def _series_readings(
    file: InputFile, table: pd.DataFrame, descriptions: dict[str, str]
) -> Iterator[pd.DataFrame]:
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
    """The readings in an RDB file of peaks, daily values or instantaneous values."""
    # A note ends in the statistic, as in "(Maximum)", which says nothing of the sensor.
    descriptions = {sensor: _STATISTIC_IN_NOTE.sub("", note) for sensor, note in _SERIES_NOTE.findall(text)}
    parts: list[pd.DataFrame] = []
    for table in _site_tables(file, text, delimiter):
        if "site_no" in table and "peak_dt" in table:
            parts += _peak_readings(file, table)
        elif "site_no" in table and "datetime" in table:
            parts += _series_readings(file, table, descriptions)
    return as_readings(parts)
