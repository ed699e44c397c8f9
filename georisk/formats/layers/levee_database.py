"""The layers of the USACE's National Levee Database, as its downloads and its map service name them."""

import re
from collections.abc import Iterable

import pandas as pd

_CUT = 10  # letters in a shapefile's field name
_OWN_FIELDS = ("leveeLengthInMiles", "floodwallLengthInMiles", "leveedAreaSquareMiles", "stewardOrgIds")
_SEGMENT_FIELDS = ("segmentId", "segment_id")
_SYSTEM_FIELDS = ("systemId", "system_id", "systemName", "system_name")
WALL_HEIGHT = ("wallHeight", "wall_height", "closureHeight", "closure_height")
WALL_TYPE = ("walltype", "wall_type")
CLOSURE_WIDTH = ("closureWidth", "closure_width")


def fields_named(columns: Iterable[str], names: Iterable[str]) -> list[str]:
    """The columns with one of these names, in any letter case, and whole or as a shapefile cuts it."""
    spellings = {spelling for name in names for spelling in (name.lower(), name.lower()[:_CUT])}
    return [column for column in columns if column.lower() in spellings]


def is_levee_database(frame: pd.DataFrame) -> bool:
    """By a field that only the database has, or by its ids of ten digits for the segments of a system."""
    if fields_named(frame.columns, _OWN_FIELDS):
        return True
    segments = fields_named(frame.columns, _SEGMENT_FIELDS)
    if not (segments and fields_named(frame.columns, _SYSTEM_FIELDS)):
        return False
    ids = frame[segments[0]].dropna().astype(str)
    return len(ids) > 0 and all(re.fullmatch(r"\d{10,12}(\.0*)?", text) for text in ids.unique())


def has_routes(columns: Iterable[str]) -> bool:
    """Whether a layer holds whole systems or embankments, perhaps merged with walls."""
    return bool(fields_named(columns, ("leveeLengthInMiles", "embank_id")))
