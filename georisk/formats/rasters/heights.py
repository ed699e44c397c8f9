"""What a raster says of the unit and the datum of its values. A VRT leaves that to its tiles."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import rasterio
from pyproj import CRS

from georisk.formats.conversions import SAME_UNIT
from georisk.formats.crs import geokeys
from georisk.formats.crs.datums import (
    ELLIPSOID,
    datum_of,
    height_unit,
    same_datum,
    short_name,
    vertical_part,
)
from georisk.formats.file_parts import parts_of
from georisk.formats.files import InputFile
from georisk.formats.remote import read_range
from georisk.study.quantities import LENGTH, unit_factor

# An element by which a VRT changes its tiles' values, so that their unit no longer holds: <ScaleRatio>
_CHANGES_VALUES = re.compile(r"<(ScaleRatio|ScaleOffset|Exponent|LUT|PixelFunctionType|VerticalShiftGrids)\b")


class Heights(NamedTuple):
    """The unit and the datum that a raster states for its values."""

    unit: str | None
    datum: str | None
    is_unit_of_crs: bool  # The unit is the vertical CRS's, and so says nothing of values that are no lengths.
    counts_down: bool  # The vertical CRS is one of depths.


def _read_bytes(path: Path, offset: int, length: int) -> bytes:
    with path.open("rb") as stream:
        stream.seek(offset)
        return stream.read(length)


def _stated_by(source: Any, read: geokeys.ReadBytes) -> Heights:
    """What one open dataset states. `read` gives bytes of its file."""
    crs = CRS.from_wkt(source.crs.to_wkt()) if source.crs else None
    unit = source.units[0] or height_unit(crs)
    is_unit_of_crs = unit is not None and unit == height_unit(crs)
    if is_unit_of_crs and source.driver == "GTiff":
        # GDAL takes the unit from the vertical CRS's code, though many files give NAVD88's metric code
        # with a unit key that says feet.
        unit = geokeys.unit_named(geokeys.read_tiff_keys(read), geokeys.VERTICAL_UNIT) or unit
    datum = datum_of(crs) or short_name(source.tags().get("VERTICAL_DATUM"))
    if crs and not datum and not crs.is_compound and len(crs.axis_info) == 3:
        datum = ELLIPSOID  # A third axis with no vertical CRS is the height above the ellipsoid.
    vertical = vertical_part(crs)
    counts_down = bool(vertical and vertical.axis_info[0].direction == "down")
    return Heights(unit, datum, is_unit_of_crs, counts_down)


def _same_length_unit(first: str, second: str) -> bool:
    try:
        return abs(unit_factor(first, LENGTH) / unit_factor(second, LENGTH) - 1) < SAME_UNIT
    except ValueError:
        return first == second


def _agreed_value(
    file: InputFile, by_tile: dict[str, str | None], same: Callable[[str, str], bool]
) -> str | None:
    """The unit or the datum of all the tiles that state one. Tiles that disagree are refused."""
    statements = [(tile, value) for tile, value in by_tile.items() if value]
    if not statements:
        return None
    first_tile, first_value = statements[0]
    for tile, value in statements[1:]:
        if not same(first_value, value):
            raise file.error(
                f'mixes heights: {first_tile} states "{first_value}", and {tile} "{value}". List the tiles '
                f"one by one in {file.key}, each with its own unit or datum_offset."
            )
    return first_value


def _completed_from_tiles(file: InputFile, stated: Heights, on_datum: bool) -> Heights:
    """What a VRT has `stated`, completed by what its tiles do."""
    tiles: dict[str, Heights] = {}
    # A VRT that GDAL built has no unit, or the one that GDAL sees in a tile. Neither was its author's choice.
    inherited_units: set[str | None] = {None}
    for path in parts_of(file.path):
        if path.suffix.lower() in (".tif", ".tiff") and path.is_file():
            with rasterio.open(path.absolute()) as source:
                tiles[path.name] = _stated_by(source, partial(_read_bytes, path))
                inherited_units.add(source.units[0])
    if not file.spec.unit:
        unit = _agreed_value(file, {name: tile.unit for name, tile in tiles.items()}, _same_length_unit)
        if unit and stated.unit in inherited_units:
            is_unit_of_crs = all(tile.is_unit_of_crs for tile in tiles.values())
            stated = stated._replace(unit=unit, is_unit_of_crs=is_unit_of_crs)
    if on_datum and not file.spec.datum:
        datum = _agreed_value(file, {name: tile.datum for name, tile in tiles.items()}, same_datum)
        stated = stated._replace(datum=stated.datum or datum)
    return stated


def read_heights(file: InputFile, source: Any, on_datum: bool) -> Heights:
    """The unit and the datum that a raster states.

    `source` is the open dataset. `on_datum` says that its values are elevations, whose datum matters.
    """
    read = partial(read_range, file.url) if file.url else partial(_read_bytes, file.path)
    stated = _stated_by(source, read)
    if source.driver == "VRT" and not _CHANGES_VALUES.search(file.path.read_text("utf-8", "replace")):
        return _completed_from_tiles(file, stated, on_datum)
    return stated
