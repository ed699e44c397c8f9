"""GeoTIFF's keys, which LAS borrows, where GDAL and laspy pass over them (OGC 19-008r4)."""

import struct
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from pyproj import CRS
from pyproj.crs import Datum  # type: ignore[attr-defined]
from pyproj.database import get_units_map
from pyproj.exceptions import CRSError

from georisk.formats.crs.datums import ELLIPSOID, datum_names, short_name

# The numbers of the keys.
MODEL_TYPE = 1024
LINEAR_UNIT = 3076
VERTICAL_CRS = 4096
VERTICAL_DATUM = 4098
VERTICAL_UNIT = 4099

PROJECTED = 1  # a value of MODEL_TYPE
# Version 1.0 has codes of its own for the vertical CRS: those of ellipsoids, and those of six datums.
_ELLIPSOIDS = range(5001, 5034)
_DATUMS = range(5101, 5107)
_WGS84_3D = 4979  # the EPSG code of WGS 84 with heights above its ellipsoid

_KEY_DIRECTORY_TAG = 34735
_BIG_TIFF_VERSIONS = (b"\x2b\0", b"\0\x2b")  # 43, in either byte order

Keys = dict[int, int]  # each key's code, by its number
ReadBytes = Callable[[int, int], bytes]  # takes an offset and a length, and gives those bytes of a file


def _parse_key_directory(data: bytes, byte_order: str) -> Keys:
    """A directory is rows of four 16-bit numbers.

    The first row is a header, which ends in the count of keys.
    """
    header, *rows = np.frombuffer(data, byte_order + "u2").reshape(-1, 4).tolist()
    key_count = header[3]
    # A location of 0 says that the value is the code itself, and no index into another tag.
    return {key: value for key, location, _, value in rows[:key_count] if location == 0}


def read_tiff_keys(read: ReadBytes) -> Keys:
    """The keys of a TIFF's or a BigTIFF's first image that hold a code."""
    head = read(0, 16)
    byte_order = "<" if head.startswith(b"II") else ">"
    if head[2:4] in _BIG_TIFF_VERSIONS:
        (tags_start,) = struct.unpack(byte_order + "Q", head[8:])
        count_format = struct.Struct(byte_order + "Q")
        tag_format = struct.Struct(byte_order + "HHQQ")
    else:
        (tags_start,) = struct.unpack(byte_order + "I", head[4:8])
        count_format = struct.Struct(byte_order + "H")
        tag_format = struct.Struct(byte_order + "HHII")
    (tag_count,) = count_format.unpack(read(tags_start, count_format.size))
    tags = read(tags_start + count_format.size, tag_count * tag_format.size)
    for tag, _, number_count, offset in tag_format.iter_unpack(tags):
        row_count = number_count // 4
        if tag == _KEY_DIRECTORY_TAG and row_count >= 2:
            return _parse_key_directory(read(offset, row_count * 8), byte_order)
    return {}


def unit_named(keys: Keys, key: int) -> str | None:
    """The name of the unit of length whose EPSG code a key holds, or None."""
    code = str(keys.get(key))
    for unit in get_units_map("EPSG", "linear").values():
        if unit.code == code:
            return unit.name
    return None


def vertical_crs(keys: Keys) -> CRS | None:
    """The vertical CRS whose EPSG code the keys hold, or None."""
    code = keys.get(VERTICAL_CRS, 0)
    if code in _ELLIPSOIDS or code in _DATUMS:
        return None
    try:
        crs = CRS.from_epsg(code)
    except CRSError:
        return None
    return crs if crs.is_vertical else None


def vertical_datum(keys: Keys) -> str | None:
    """The short name of the vertical datum that the keys give, or None."""
    code = keys.get(VERTICAL_CRS, 0)
    if code in _ELLIPSOIDS or code == _WGS84_3D:
        return ELLIPSOID
    if names := datum_names(vertical_crs(keys)):
        return names[0]
    datum_code = code if code in _DATUMS else keys.get(VERTICAL_DATUM, 0)
    with suppress(CRSError):
        datum = Datum.from_epsg(datum_code)
        if "Vertical" in datum.type_name:
            return short_name(datum.name)
    return None


def in_linear_unit(crs: CRS, keys: Keys) -> CRS:
    """A projected CRS in the unit of the key LINEAR_UNIT, which overrides that of its EPSG code."""
    name = unit_named(keys, LINEAR_UNIT)
    if not (name and crs.is_projected):
        return crs
    metres = get_units_map("EPSG", "linear")[name].conv_factor
    if np.isclose(metres, crs.axis_info[0].unit_conversion_factor, rtol=1e-9):
        return crs
    definition = crs.to_json_dict()
    definition.pop("id", None)
    definition["name"] = f"{crs.name} in {name}"
    for axis in definition["coordinate_system"]["axis"]:
        axis["unit"] = {"type": "LinearUnit", "name": name, "conversion_factor": metres}
    return CRS.from_json_dict(definition)
