"""Tells the USGS's formats apart."""

import csv
import re

import pandas as pd

from georisk.formats.files import InputFile
from georisk.formats.gauges.replies import is_json, parse_reply
from georisk.formats.gauges.usgs import rdb, water_data
from georisk.formats.gauges.usgs.waterml import read_waterml
from georisk.formats.tables.layout import HEAD_SIZE

_JSON_KEYS = re.compile(r'"(timeSeries|features|parameter_code|code)"\s*:')  # "features":


def is_usgs(text: str) -> bool:
    """Whether a text is in one of the USGS's formats.

    A reply that is empty or reports an error counts too, so that its reader can say so.
    """
    if is_json(text):
        return bool(_JSON_KEYS.search(text))
    return bool(rdb.HEADER.search(text) or water_data.HEADER.search(text[:HEAD_SIZE]))


def _read_json(file: InputFile, text: str) -> pd.DataFrame:
    reply = parse_reply(file, text)
    error = reply.get("error", reply)
    if isinstance(error, dict) and "code" in error:
        message = error.get("description") or error.get("message") or error["code"]
        raise file.error(
            f'holds no data, but the error "{message}". Mend the request, and download it again.'
        )
    try:
        return water_data.read_geojson(file, reply) if "features" in reply else read_waterml(file, reply)
    except (LookupError, TypeError, AttributeError):
        raise file.error("is JSON, but not a USGS time series. Download it again.") from None


def _read_table(file: InputFile, text: str) -> pd.DataFrame:
    if header := rdb.HEADER.search(text):
        try:
            return rdb.read_rdb(file, text, header[1])
        except csv.Error as error:
            raise file.error(f"cannot be read as a table ({error}). Download it again.") from None
    if header := water_data.HEADER.search(text[:HEAD_SIZE]):
        return water_data.read_csv(file, text, header.start())
    raise file.error("is not a file of the USGS's. Download it as GeoJSON, CSV or RDB.")


def read_readings(file: InputFile, text: str) -> pd.DataFrame:
    """Read any of the USGS's formats into the table that the module `readings` describes."""
    readings = _read_json(file, text) if is_json(text) else _read_table(file, text)
    if readings.empty:
        raise file.error(
            "is a reply of the USGS's with no peaks, daily values or continuous values. Check the request's "
            "site, parameter and dates, and download it again."
        )
    return readings
