"""Replies of NOAA's Center for Operational Oceanographic Products and Services (CO-OPS).

Its JSON is turned into the table that its CSV would have been, so that one reader serves both.
"""

import re
from typing import Any

from georisk.core.errors import InputError
from georisk.formats.files import InputFile
from georisk.formats.gauges.replies import parse_reply
from georisk.formats.headers import bare_name, header_datum, header_unit, tidal_datum
from georisk.formats.tables.text import TextTable

_ROW_OF_DATA = re.compile(r"(?m)^\W*\d")  # the start of "2005-08-29 14:00,1.25"
# "Error: ...", "No data was found. ...", "Wrong Datum: ..."
_ERROR_SENTENCE = re.compile(r"(?im)^\s*(error\b.*|no \w* ?data was found.*|wrong \w+.*|there is no .*)")

# The sets of columns by which a table is known to be from CO-OPS.
_LAYOUTS = (
    {"date time", "water level"},
    {"year", "month", "highest"},
    {"highest", "mhhw"},
    {"predicted", "verified"},
    {"predicted", "preliminary"},
    {"preliminary", "verified"},
)
_DAILY_MEANS = ["date time", "water level", "i", "l"]


def _bare_names(table: TextTable) -> list[str]:
    return [bare_name(name) for name in table.header]


def is_coops(table: TextTable) -> bool:
    """Whether a table has the columns of one of the products of CO-OPS."""
    return any(layout <= set(_bare_names(table)) for layout in _LAYOUTS)


def _service_error(file: InputFile, message: str) -> InputError:
    return file.error(
        f'holds no data, but the error "{message.strip()}". Check the request\'s station, product, dates '
        "and datum, and download it again."
    )


def predictions_error(file: InputFile) -> InputError:
    """The error for a file that holds predicted tides in place of observed levels."""
    return file.error(
        "holds tide predictions, which leave out storm surge and floods. Download observed levels, such as "
        "the product monthly_mean or hourly_height."
    )


def refuse_error_text(file: InputFile, text: str) -> None:
    """Refuse a CSV that has, in place of its rows, the sentence in which the service reports an error."""
    if _ROW_OF_DATA.search(text):
        return
    if sentence := _ERROR_SENTENCE.search(text):
        raise _service_error(file, sentence[1])


def _csv_names(file: InputFile, first_row: dict[str, Any]) -> dict[str, str]:
    """The CSV's name for each key that is read."""
    if {"year", "month", "highest"} <= first_row.keys():
        return {"year": "Year", "month": "Month", "highest": "Highest"}
    if not {"t", "v"} <= first_row.keys():
        raise file.error(
            "is from NOAA CO-OPS, but holds no water levels. Download the product monthly_mean, "
            "hourly_height, high_low or water_level."
        )
    # Water levels come with their standard deviation, "s", or with the type of tide, "ty".
    if "s" not in first_row and "ty" not in first_row:
        file.warn(
            "does not name its product, and has the form of daily means or of weather data. Check that it "
            "holds water levels, with their peaks."
        )
    return {"t": "Date Time", "v": "Water Level"}


def read_coops_json(file: InputFile, text: str) -> TextTable:
    """The table that a JSON reply would have been as CSV. A reply with no levels is refused."""
    reply = parse_reply(file, text)
    if error := reply.get("error"):
        message = error.get("message", error) if isinstance(error, dict) else error
        raise _service_error(file, str(message))
    if "predictions" in reply:
        raise predictions_error(file)
    data = reply.get("data")
    if not isinstance(data, list) or not all(isinstance(row, dict) for row in data):
        raise file.error(
            "is JSON, but not a gauge's record from the USGS or NOAA CO-OPS. Download it again, or give a "
            "table."
        )
    if not data:
        raise file.error("is a reply with no data. Check the request's station and dates.")
    columns = _csv_names(file, data[0])
    rows = {
        number: ["" if row.get(key) is None else str(row[key]).strip() for key in columns]
        for number, row in enumerate(data, start=1)
    }
    return TextTable(file, list(columns.values()), rows, ",")


def observed_column(table: TextTable) -> int | None:
    """The column of verified levels in a table from the website, or None for any other table.

    Preliminary levels are copied into it where there are no verified ones yet.
    """
    names = _bare_names(table)
    if "preliminary" not in names or "level" in table.file.spec.fields:
        return None
    preliminary = names.index("preliminary")
    if "verified" not in names:
        return preliminary
    verified = names.index("verified")
    is_unverified = table.parsed(verified).is_empty & ~table.parsed(preliminary).is_empty
    for row, takes_preliminary in zip(table.rows.values(), is_unverified, strict=True):
        if takes_preliminary:
            row[verified] = row[preliminary]
    if is_unverified.any():
        table.file.warn(
            f"{is_unverified.sum():,} levels are not yet verified, so the preliminary ones were used. To "
            f'leave them out, set fields = {{ level = "{table.header[verified]}" }} on {table.file.key}.'
        )
    table.file.understood(f'level from "{table.header[verified]}"')
    return verified


def coops_unit(table: TextTable, column: int) -> str:
    """The unit of a column of levels, which the study must give if the table does not.

    The website's monthly table gives "Highest" no unit, but gives one to the means beside it.
    """
    file = table.file
    means = [name for name in table.header if bare_name(name) in ("mhhw", "msl", "lowest")]
    units = [*map(header_unit, [table.header[column], *means]), file.spec.unit]
    if unit := next(filter(None, units), None):
        return unit
    raise file.error(
        "has the columns of a file from NOAA CO-OPS, which states neither unit nor datum. If it is one, set "
        f"unit and datum on {file.key} as you chose them for the download. If it is your own table, set its "
        'unit, such as unit = "m".'
    )


def warn_of_coops_limits(table: TextTable, column: int) -> None:
    """Warn if a table from CO-OPS states no datum for its levels, or holds only daily means."""
    file = table.file
    name = table.header[column]
    if not (file.spec.given("datum", "datum_offset") or header_datum(name) or tidal_datum(name)):
        file.warn(
            "has the columns of a file from NOAA CO-OPS and states no datum, so its levels were taken to be "
            "on the study's. NOAA's are often above mean lower low water (MLLW). If it is a download, set "
            f"datum on {file.key} as you chose it, or datum_offset. If it is your own table on the study's "
            "datum, set datum_offset = 0."
        )
    if _bare_names(table) == _DAILY_MEANS:
        file.warn("holds daily means, which are lower than the peaks. Use the product monthly_mean.")
