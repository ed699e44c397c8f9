"""Writes GeoTIFFs with keys that GDAL would not write."""

import struct

import numpy as np

from tests.support.studies import CRS, write_raster


def write_keyed_geotiff(path, keys, transform=None, **options):
    """A GeoTIFF of version 1.0 that holds -10, whose vertical keys are exactly these."""
    options |= {"transform": transform} if transform else {}
    write_raster(path, np.full((10, 10), -10.0), crs=f"{CRS}+5703", GEOTIFF_VERSION="1.0", **options)
    order = ">" if options.get("ENDIANNESS") == "BIG" else "<"
    data = bytearray(path.read_bytes())
    start = data.rfind(struct.pack(f"{order}4H", 1024, 0, 1, 1))
    (count,) = struct.unpack_from(f"{order}H", data, start - 2)
    entries = [
        entry for entry in struct.iter_unpack(f"{order}4H", data[start:][: 8 * count]) if entry[0] < 4096
    ]
    entries += [(key, 0, 1, value) for key, value in keys.items()]
    struct.pack_into(f"{order}{1 + 4 * len(entries)}H", data, start - 2, len(entries), *np.ravel(entries))
    path.write_bytes(data)
    return path.name
