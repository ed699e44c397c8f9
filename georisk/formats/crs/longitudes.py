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
    """Longitudes, each moved by whole turns to within half a turn of `near`.

    `turn` is once round the globe, in the unit of `x`.
    """
    with np.errstate(invalid="ignore"):
        return np.asarray(x - turn * np.round((x - near) / turn))


def full_turn(crs: CRS) -> float | None:
    """How much x grows once round the globe, in degrees or on a cylinder. None in any other CRS."""
    if crs.is_geographic:
        return round(2 * np.pi / crs.axis_info[0].unit_conversion_factor, 6)
    unbound = crs.source_crs if crs.is_bound and crs.source_crs else crs
    projection = unbound.coordinate_operation
    if projection is None or not projection.method_name.startswith(_CYLINDERS):
        return None
    eastings, _ = Proj(crs)([0.0, 1.0, 2.0, 3.0], [0.0] * 4)
    per_degree = float(np.median(np.diff(eastings)))  # The median passes over the map's own edge.
    return 360 * per_degree


def recentred(crs: CRS, transform: Affine, columns: int) -> tuple[CRS, Affine]:
    """The CRS and transform of the same raster, such that the map's own edge does not cut it.

    GDAL needs that in order to warp it. A raster in degrees moves by whole turns, and a projection gets its
    central meridian in the middle of the raster.
    """
    turn = full_turn(crs)
    if turn is None:
        return crs, transform
    middle = transform.c + transform.a * columns / 2
    if crs.is_geographic:
        shift = middle - float(unwrap(middle, 0, turn))
    else:
        with warnings.catch_warnings(action="ignore"):  # pyproj warns that PROJ's terms say less than WKT.
            terms = crs.to_dict()
        false_easting = terms.get("x_0", 0) / crs.axis_info[0].unit_conversion_factor
        shift = middle - false_easting
        half_width = abs(transform.a) * columns / 2
        if abs(shift) + half_width < turn / 2:
            return crs, transform
        central_meridian = terms.get("lon_0", 0) + 360 * shift / turn
        terms["lon_0"] = float(unwrap(central_meridian, 0))
        crs = CRS.from_dict(terms)
    return crs, Affine(transform.a, transform.b, transform.c - shift, transform.d, transform.e, transform.f)


def shortest_span(occupied: BoolArray) -> slice:
    """The fewest columns round the globe that hold all the occupied ones. The slice may run past the last."""
    columns = np.flatnonzero(occupied)
    gaps_before = np.diff(columns, prepend=columns[-1] - len(occupied))
    # The span is all but the widest gap.
    first = int(columns[gaps_before.argmax()])
    width = len(occupied) - int(gaps_before.max()) + 1
    return slice(first, first + width)


def join_at_180(shapes: np.ndarray) -> np.ndarray:
    """Features in degrees, with those that a GIS has cut in two at 180° made whole again."""
    west, _, east, _ = shapely.bounds(shapes).T
    touches_both_edges = np.isclose(west, -180, rtol=0) & np.isclose(east, 180, rtol=0)
    is_cut = touches_both_edges & (shapely.get_num_geometries(shapes) > 1)
    joined = shapes.copy()
    for index in np.flatnonzero(is_cut):
        parts = shapely.get_parts(unwrap_shapes(shapes[[index]], near=180))
        is_polygon = shapely.get_dimensions(shapes[index]) == 2
        if is_polygon and shapely.is_valid(parts).all():
            joined[index] = shapely.union_all(parts)
        elif shapes[index].geom_type == "MultiLineString":
            joined[index] = shapely.line_merge(shapely.multilinestrings(parts), directed=True)
    return joined


def unwrap_shapes(shapes: np.ndarray, near: float) -> np.ndarray:
    """Shapes in degrees, with their longitudes within 180° of `near`."""
    xyz = shapely.get_coordinates(shapes, include_z=True)
    xyz[:, 0] = unwrap(xyz[:, 0], near)
    return shapely.set_coordinates(shapes.copy(), xyz)
