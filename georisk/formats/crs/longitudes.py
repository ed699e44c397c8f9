"""Longitude comes round again: -179°, 181° and 541° are one meridian, and files use any of them."""

import warnings
from typing import Any

import numpy as np
import shapely
from affine import Affine
from pyproj import CRS, Proj

from georisk.core.arrays import BoolArray, FloatArray

# The projections whose easting is in proportion to longitude, by the start of their method's name.
_CYLINDERS = ("Mercator", "Popular Visualisation", "Equidistant Cylindrical", "Lambert Cylindrical")


def unwrap(x: Any, near: float, turn: float = 360.0) -> FloatArray:
    """Longitudes, each moved by whole turns to within half a turn of `near`."""
    with np.errstate(invalid="ignore"):
        return np.asarray(x - turn * np.round((x - near) / turn))


def full_turn(crs: CRS) -> float | None:
    """How much x grows once round the globe, in degrees or on a cylinder. None in any other CRS."""
    if crs.is_geographic:
        return round(2 * np.pi / crs.axis_info[0].unit_conversion_factor, 6)
    projection = (crs.source_crs if crs.is_bound and crs.source_crs else crs).coordinate_operation
    if projection is None or not projection.method_name.startswith(_CYLINDERS):
        return None
    eastings, _ = Proj(crs)([0.0, 1.0, 2.0, 3.0], [0.0] * 4)
    return 360 * float(np.median(np.diff(eastings)))  # The median passes over the map's own edge.


def recentred(crs: CRS, transform: Affine, columns: int) -> tuple[CRS, Affine]:
    """The same raster, in a CRS whose own edge does not cut it, as GDAL needs in order to warp it."""
    turn = full_turn(crs)
    if turn is None:
        return crs, transform
    middle = transform.c + transform.a * columns / 2
    if crs.is_geographic:
        shift = middle - float(unwrap(middle, 0, turn))
    else:
        with warnings.catch_warnings(action="ignore"):  # that PROJ's terms say less than WKT
            terms = crs.to_dict()
        shift = middle - terms.get("x_0", 0) / crs.axis_info[0].unit_conversion_factor
        if abs(shift) + abs(transform.a) * columns / 2 < turn / 2:
            return crs, transform
        terms["lon_0"] = float(unwrap(terms.get("lon_0", 0) + 360 * shift / turn, 0))
        crs = CRS.from_dict(terms)
    return crs, Affine(transform.a, transform.b, transform.c - shift, transform.d, transform.e, transform.f)


def shortest_span(occupied: BoolArray) -> slice:
    """The fewest columns of a ring that hold all the occupied ones. The slice may run past the last."""
    columns = np.flatnonzero(occupied)
    gaps = np.diff(columns, prepend=columns[-1] - len(occupied))
    first = int(columns[gaps.argmax()])
    return slice(first, first + len(occupied) - int(gaps.max()) + 1)


def join_at_180(shapes: np.ndarray) -> np.ndarray:
    """Features in degrees that a GIS has cut in two at 180°, made whole again."""
    bounds = shapely.bounds(shapes)
    is_cut = np.isclose(bounds[:, 0], -180, rtol=0) & np.isclose(bounds[:, 2], 180, rtol=0)
    joined = shapes.copy()
    for index in np.flatnonzero(is_cut & (shapely.get_num_geometries(shapes) > 1)):
        parts = shapely.get_parts(unwrap_shapes(shapes[[index]], 180))
        dimension = shapely.get_dimensions(shapes[index])
        if dimension == 2 and shapely.is_valid(parts).all():
            joined[index] = shapely.union_all(parts)
        elif shapes[index].geom_type == "MultiLineString":
            joined[index] = shapely.line_merge(shapely.multilinestrings(parts), directed=True)
    return joined


def unwrap_shapes(shapes: np.ndarray, near: float) -> np.ndarray:
    """Shapes in degrees, with their longitudes within 180° of `near`."""
    xyz = shapely.get_coordinates(shapes, include_z=True)
    xyz[:, 0] = unwrap(xyz[:, 0], near)
    return shapely.set_coordinates(shapes.copy(), xyz)
