"""Recognises a layer of the USACE's National Levee Database, which states neither its units nor its datum."""

import re

import pandas as pd

from georisk.formats.layers.field_names import fields_named
from georisk.study.quantities import DISCHARGE, LENGTH

DATABASE_UNITS = {LENGTH: "ft", DISCHARGE: "gpm"}
_NAVD88 = re.compile(r"(?i)navd|north american vertical")  # "NAVD88", "North American Vertical Datum 1988"
_SEGMENT_ID = re.compile(r"\d{10,12}(\.0*)?")  # "4404000012", or "4404000012.0" from a field of floats

# Fields as the database's downloads and its map service name them.
_TELLING_FIELDS = ("leveeLengthInMiles", "floodwallLengthInMiles", "leveedAreaSquareMiles", "stewardOrgIds")
_SEGMENT_FIELDS = ("segmentId", "segment_id")
_SYSTEM_FIELDS = ("systemId", "system_id", "systemName", "system_name")


def is_levee_database(frame: pd.DataFrame) -> bool:
    """Whether a layer has a field that only the database has, or its long ids for a system's segments."""
    if fields_named(frame.columns, _TELLING_FIELDS):
        return True
    segment_fields = fields_named(frame.columns, _SEGMENT_FIELDS)
    if not (segment_fields and fields_named(frame.columns, _SYSTEM_FIELDS)):
        return False
    ids = frame[segment_fields[0]].dropna().astype(str).unique()
    return len(ids) > 0 and all(map(_SEGMENT_ID.fullmatch, ids))


def is_database_datum(datum: str) -> bool:
    """Whether a datum is NAVD88, which the database's heights are above."""
    return bool(_NAVD88.search(datum))
