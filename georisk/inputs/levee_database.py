"""The fields in which the USACE's National Levee Database describes its walls and closures.

Each has one spelling in the database's downloads and another in its map service.
"""

from collections.abc import Iterable

from georisk.formats.layers.field_names import fields_named

WALL_HEIGHT = ("wallHeight", "wall_height", "closureHeight", "closure_height")
WALL_TYPE = ("walltype", "wall_type")
CLOSURE_WIDTH = ("closureWidth", "closure_width")
_ROUTE_FIELDS = ("leveeLengthInMiles", "embank_id")


def has_routes(columns: Iterable[str]) -> bool:
    """Whether a layer with these columns holds whole systems or embankments, perhaps merged with walls."""
    return bool(fields_named(columns, _ROUTE_FIELDS))
