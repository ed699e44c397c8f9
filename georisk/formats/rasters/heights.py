"""What a raster says of the unit and the datum of its values. A VRT leaves that to its tiles."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import rasterio
from pyproj import CRS

from georisk.formats.crs import geokeys
from georisk.formats.crs.datums import (
    ELLIPSOID,
    datum_names,
    height_unit,
    same_datum,
    short_name,
    vertical_part,
)
from georisk.formats.file_parts import parts_of
from georisk.formats.files import InputFile
from georisk.formats.remote import read_range
from georisk.study.quantities import LENGTH, unit_factor

_CHANGES_VALUES = r"<(ScaleRatio|ScaleOffset|Exponent|LUT|PixelFunctionType|VerticalShiftGrids)\b"


class Heights(NamedTuple):
    unit: str | None
    datum: str | None
    is_unit_of_crs: bool  # and so says nothing of a raster that holds no lengths
    counts_down: bool


def _read_bytes(path: Path, offset: int, length: int) -> bytes:
    with path.open("rb") as stream:
        stream.seek(offset)
        return stream.read(length)


def _stated(source: Any, read: Callable[[int, int], bytes]) -> Heights:
    crs = CRS.from_wkt(source.crs.to_wkt()) if source.crs else None
    vertical = vertical_part(crs)
    unit = source.units[0] or height_unit(crs)
    is_unit_of_crs = unit is not None and unit == height_unit(crs)
    if is_unit_of_crs and source.driver == "GTiff":
        # GDAL takes the unit from the vertical CRS's code, though many files give NAVD88's metric code
        # with a unit key that says feet.
        unit = geokeys.unit_named(geokeys.read_tiff_keys(read), geokeys.VERTICAL_UNIT) or unit
    datum = next(iter(datum_names(vertical)), None) or short_name(source.tags().get("VERTICAL_DATUM"))
    if crs and not datum and not crs.is_compound and len(crs.axis_info) == 3:
        datum = ELLIPSOID
    return Heights(unit, datum, is_unit_of_crs, bool(vertical and vertical.axis_info[0].direction == "down"))


def _same_unit(one: str, other: str) -> bool:
    try:
        return abs(unit_factor(one, LENGTH) / unit_factor(other, LENGTH) - 1) < 1e-4
    except ValueError:
        return one == other


def _common(file: InputFile, stated: dict[str, str | None], same: Callable[[str, str], bool]) -> str | None:
    """What all the tiles that say anything agree on."""
    said = [(name, value) for name, value in stated.items() if value]
    for name, value in said[1:]:
        if not same(said[0][1], value):
            raise file.error(
                f'mixes heights: {said[0][0]} states "{said[0][1]}", and {name} "{value}". List the tiles '
                f"one by one in {file.key}, each with its own unit or datum_offset."
            )
    return said[0][1] if said else None


def _of_tiles(file: InputFile, own: Heights, on_datum: bool) -> Heights:
    tiles: dict[str, Heights] = {}
    # A VRT that GDAL built has no unit, or the one that GDAL sees in a tile.
    inherited: set[str | None] = {None}
    for path in parts_of(file.path):
        if path.suffix.lower() in (".tif", ".tiff") and path.is_file():
            with rasterio.open(path.absolute()) as source:
                tiles[path.name] = _stated(source, partial(_read_bytes, path))
                inherited.add(source.units[0])
    unit, datum, is_unit_of_crs = own.unit, own.datum, own.is_unit_of_crs
    if not file.spec.unit:
        of_tiles = _common(file, {name: tile.unit for name, tile in tiles.items()}, _same_unit)
        if of_tiles and unit in inherited:
            unit, is_unit_of_crs = of_tiles, all(tile.is_unit_of_crs for tile in tiles.values())
    if on_datum and not file.spec.datum:
        of_tiles = _common(file, {name: tile.datum for name, tile in tiles.items()}, same_datum)
        datum = datum or of_tiles
    return own._replace(unit=unit, datum=datum, is_unit_of_crs=is_unit_of_crs)


def read_heights(file: InputFile, source: Any, on_datum: bool) -> Heights:
    """`source` is the open dataset. `on_datum` says that its values are elevations, whose datum matters."""
    own = _stated(source, partial(read_range, file.url) if file.url else partial(_read_bytes, file.path))
    if source.driver == "VRT" and not re.search(_CHANGES_VALUES, file.path.read_text("utf-8", "replace")):
        return _of_tiles(file, own, on_datum)
    return own
