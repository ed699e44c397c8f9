"""The one way from one CRS to another, and what the user is told of its accuracy."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import Diagnostics
from georisk.core.grid import Grid
from georisk.formats.files import InputFile

WGS84 = CRS.from_epsg(4326)
USUAL_ERROR = 5.0  # m; PROJ states up to this between modern datums, and 4 m from NAD83 to WGS 84
_MODERN_RADIUS = 6378137  # m, of the GRS 1980 and WGS 84 ellipsoids


@lru_cache(maxsize=64)
def transformer(source: CRS, target: CRS | None) -> Transformer:
    """The transformer between two CRSs, which takes and gives the longitude or easting first.

    Each is cached, since PROJ takes up to 0.3 s to find one.
    """
    return Transformer.from_crs(source, target, always_xy=True)


def to_metres(crs: CRS, grid: Grid, x: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Convert points from a CRS to the grid's metres. One that has no place there becomes infinite."""
    x, y = transformer(crs, grid.crs).transform(x, y)
    return np.asarray(x) * grid.crs_unit, np.asarray(y) * grid.crs_unit


def from_metres(grid: Grid, crs: CRS, x: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Convert points from the grid's metres to a CRS."""
    x, y = transformer(grid.crs, crs).transform(x / grid.crs_unit, y / grid.crs_unit)
    return np.asarray(x), np.asarray(y)


def middle_of(grid: Grid, crs: CRS) -> tuple[float, float]:
    """The x and y of the grid's centre in a CRS."""
    west, south, east, north = grid.bounds
    x, y = from_metres(grid, crs, np.array((west + east) / 2), np.array((south + north) / 2))
    return float(x), float(y)


class _MovedPoint(NamedTuple):
    point: tuple[float, float]
    accuracy: float  # m, as PROJ states it, or -1 if it is not known
    is_ballpark: bool  # PROJ knew no shift between the datums, and made none


def _move_point(source: CRS, target: CRS, point: tuple[float, float]) -> _MovedPoint:
    """Transform one point, and learn how well. PROJ chooses its transformation by the place."""
    choices = transformer(source, target)
    moved = choices.transform(*point)
    try:
        used = choices.get_last_used_operation()
    except ProjError:
        used = choices
    return _MovedPoint(moved, used.accuracy, "ballpark" in used.description.lower())


def _ballpark_error(crs: CRS, grid: Grid, point: tuple[float, float], direct: _MovedPoint) -> float | None:
    """The distance in m between where a point lands `direct` and where it lands by way of WGS 84.

    It is None if PROJ does not know that way either. A datum on a modern ellipsoid with no shift on record,
    such as CGCS2000, is geocentric and needs none.
    """
    assert grid.crs
    on_wgs84 = _move_point(crs, WGS84, point)
    on_grid = _move_point(WGS84, grid.crs, on_wgs84.point)
    if on_wgs84.is_ballpark and not _is_modern(crs):
        return None
    if on_grid.is_ballpark and not _is_modern(grid.crs):
        return None
    dx, dy = np.subtract(on_grid.point, direct.point)
    return float(np.hypot(dx, dy)) * grid.crs_unit


def _datum_name(crs: CRS) -> str:
    geodetic = crs.geodetic_crs or crs
    return geodetic.datum.name if geodetic.name == "unknown" and geodetic.datum else geodetic.name


def _names_only_an_ellipsoid(crs: CRS) -> bool:
    return bool(crs.datum and crs.datum.name.lower().startswith(("unknown", "not specified")))


def _is_modern(crs: CRS) -> bool:
    return bool(crs.ellipsoid and crs.ellipsoid.semi_major_metre == _MODERN_RADIUS)


def report_accuracy(diagnostics: Diagnostics, subject: str, crs: CRS, grid: Grid) -> None:
    """Report it if coordinates in `crs` may land more than a cell from their place on the grid.

    `subject` starts the warning, and is usually a file's path. An error of a few metres, such as any two
    modern datums have, is an assumption and not a warning.
    """
    if grid.crs is None or crs.equals(grid.crs, ignore_axis_order=True):
        return
    point = middle_of(grid, crs)
    if not np.isfinite(point).all():
        return
    moved = _move_point(crs, grid.crs, point)
    datums = f'from "{_datum_name(crs)}" to "{_datum_name(grid.crs)}"'
    remedy = f'Reproject it to "{grid.crs.name}" in your GIS, with the official transformation.'
    tolerance = max(grid.cell_size, USUAL_ERROR)
    if moved.is_ballpark:
        error = _ballpark_error(crs, grid, point, moved)
        is_unnamed = _names_only_an_ellipsoid(crs) or _names_only_an_ellipsoid(grid.crs)
        is_harmless = is_unnamed and _is_modern(crs) and _is_modern(grid.crs)
        if is_harmless or (error is not None and error <= USUAL_ERROR):
            diagnostics.assume(f"PROJ has no transformation {datums} here, so none is made (a ballpark).")
            return
        distance = "may lie hundreds of metres" if error is None else f"lies about {error:.0f} m"
        diagnostics.warn(
            f"{subject}: PROJ has no transformation {datums} here, and fell back on a ballpark that makes "
            f"no shift. So it {distance} from its true place. {remedy}"
        )
    elif moved.accuracy > tolerance:
        diagnostics.warn(
            f"{subject}: PROJ states an accuracy of {moved.accuracy:g} m for its transformation {datums}, "
            f"which is worse than a cell of {grid.cell_size:.3g} m. {remedy}"
        )
    elif moved.accuracy > grid.cell_size:
        diagnostics.assume(
            f"Coordinates are brought {datums} with an accuracy that PROJ states as {moved.accuracy:g} m, "
            "which is more than a cell."
        )


def check_accuracy(file: InputFile, crs: CRS, grid: Grid) -> None:
    """Report an input's accuracy as `report_accuracy` does, but once for all the files of one key and CRS."""
    case = (file.key, crs.srs, grid.cell_size)
    if case not in file.files.checked_transformations:
        file.files.checked_transformations.add(case)
        report_accuracy(file.diagnostics, file.spec.path, crs, grid)
