"""Reads a table as a layer. Its places are two columns of coordinates, or one of well-known text (WKT)."""

import numpy as np
import shapely
from geopandas import GeoDataFrame

from georisk.core.diagnostics import quoted
from georisk.formats.files import InputFile
from georisk.formats.missing import find_axis_codes
from georisk.formats.tables.text import TextTable, read_table

_LONGITUDE_NAMES = ("lon", "long", "longitude", "lng")
_LATITUDE_NAMES = ("lat", "latitude")
_WKT_NAMES = ("wkt", "geometry", "geom", "the_geom")


def _first_named(table: TextTable, *names: str) -> int | None:
    """The column for the first of the names that the table has. A unit in parentheses may follow it."""
    headers = [header.lower().split("(")[0].strip() for header in table.header]
    for name in names:
        if name in headers:
            return headers.index(name)
    return None


def _axis_column(table: TextTable, axis: str, *names: str) -> int | None:
    if axis in table.file.spec.fields:
        return table.find(axis)
    return _first_named(table, *names)


def _shapes_from_wkt(table: TextTable, column: int) -> np.ndarray:
    texts = np.array([cell or None for cell in table.cells(column)], object)
    shapes = shapely.from_wkt(texts, on_invalid="ignore")
    for line, text, shape in zip(table.rows, texts, shapes, strict=True):
        if text and shape is None:
            raise table.file.error(f'"{text[:40]}" is not well-known text. Mend the row.', f"line {line}")
    return shapes


def _read_shapes(table: TextTable) -> tuple[np.ndarray, str | None]:
    """Each row's shape or None, and the CRS if the columns' names tell it."""
    file = table.file
    wkt_column = _first_named(table, *_WKT_NAMES)
    if wkt_column is not None and "x" not in file.spec.fields:
        return _shapes_from_wkt(table, wkt_column), None

    x_column = _axis_column(table, "x", *_LONGITUDE_NAMES, "x", "easting")
    y_column = _axis_column(table, "y", *_LATITUDE_NAMES, "y", "northing")
    if x_column is None or y_column is None:
        raise file.error(
            f"has no places among {quoted(table.header)}. Give it lon and lat, x and y, or wkt, or name its "
            f'columns on {file.key} with fields = {{ x = "...", y = "..." }}.'
        )
    x = table.numbers(x_column, gaps=True, find=find_axis_codes)
    y = table.numbers(y_column, gaps=True, find=find_axis_codes)
    points = np.asarray(shapely.points(x, y))
    points[np.isnan(x) | np.isnan(y)] = None
    if x_column == _first_named(table, *_LONGITUDE_NAMES) and not file.spec.crs:
        file.assume(f"The longitudes and latitudes of {file.spec.path} are on WGS 84.")
        return points, "EPSG:4326"
    return points, None


def read_place_table(file: InputFile) -> GeoDataFrame:
    """A table's rows as features, whose fields stay text.

    The frame's `attrs` hold the table's "delimiter" and "decimal_mark", by which the fields can later be read
    as numbers.
    """
    table = read_table(file, "id", "x", "y", *_WKT_NAMES, *_LONGITUDE_NAMES, *_LATITUDE_NAMES)
    shapes, crs = _read_shapes(table)
    fields = {
        name: table.cells(column)
        for column, name in enumerate(table.header)
        if name and name.lower() not in _WKT_NAMES
    }
    frame = GeoDataFrame(fields, geometry=shapes, crs=crs)
    frame.attrs["delimiter"] = table.delimiter
    frame.attrs["decimal_mark"] = table.mark_anywhere()
    return frame
