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

MODEL_TYPE, PROJECTED = 1024, 1
LINEAR_UNIT = 3076
VERTICAL_CRS = 4096
VERTICAL_DATUM = 4098
VERTICAL_UNIT = 4099
_DIRECTORY_TAG = 34735
# Version 1.0 has codes of its own for the vertical CRS: those of ellipsoids, and those of six datums.
_ELLIPSOIDS, _DATUMS = range(5001, 5034), range(5101, 5107)

Keys = dict[int, int]


def read_tiff_keys(read: Callable[[int, int], bytes]) -> Keys:
    """The keys that hold a code. `read` takes an offset and a length, and gives those bytes of the file."""
    head = read(0, 16)
    order = "<" if head.startswith(b"II") else ">"
    is_big = head[2:4] in (b"\x2b\0", b"\0\x2b")
    count_form = struct.Struct(order + ("Q" if is_big else "H"))
    entry_form = struct.Struct(order + ("HHQQ" if is_big else "HHII"))
    (start,) = struct.unpack(order + "Q", head[8:]) if is_big else struct.unpack(order + "I", head[4:8])
    (count,) = count_form.unpack(read(start, count_form.size))
    for tag, _, length, offset in entry_form.iter_unpack(
        read(start + count_form.size, count * entry_form.size)
    ):
        if tag == _DIRECTORY_TAG and length >= 8:
            header, *rows = np.frombuffer(read(offset, length // 4 * 8), order + "u2").reshape(-1, 4).tolist()
            return {key: value for key, place, _, value in rows[: header[3]] if place == 0}
    return {}


def unit_named(keys: Keys, key: int) -> str | None:
    units = get_units_map("EPSG", "linear").values()
    return next((unit.name for unit in units if unit.code == str(keys.get(key))), None)


def vertical_crs(keys: Keys) -> CRS | None:
    code = keys.get(VERTICAL_CRS, 0)
    with suppress(CRSError):
        if code not in _ELLIPSOIDS and code not in _DATUMS and (crs := CRS.from_epsg(code)).is_vertical:
            return crs
    return None


def vertical_datum(keys: Keys) -> str | None:
    code = keys.get(VERTICAL_CRS, 0)
    if code in _ELLIPSOIDS or code == 4979:  # WGS 84 in three dimensions
        return ELLIPSOID
    if names := datum_names(vertical_crs(keys)):
        return names[0]
    with suppress(CRSError):
        datum = Datum.from_epsg(code if code in _DATUMS else keys.get(VERTICAL_DATUM, 0))
        if "Vertical" in datum.type_name:
            return short_name(datum.name)
    return None


def in_linear_unit(crs: CRS, keys: Keys) -> CRS:
    """A projected CRS in the unit of key 3076, which overrides that of its EPSG code."""
    name = unit_named(keys, LINEAR_UNIT)
    if not (name and crs.is_projected):
        return crs
    metres = get_units_map("EPSG", "linear")[name].conv_factor
    if np.isclose(metres, crs.axis_info[0].unit_conversion_factor, rtol=1e-9):
        return crs
    changed = crs.to_json_dict()
    changed.pop("id", None)
    changed["name"] = f"{crs.name} in {name}"
    for axis in changed["coordinate_system"]["axis"]:
        axis["unit"] = {"type": "LinearUnit", "name": name, "conversion_factor": metres}
    return CRS.from_json_dict(changed)
