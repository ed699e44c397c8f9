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
    """Longitude or easting comes first. Each is kept, since PROJ takes up to 0.3 s to find one."""
    return Transformer.from_crs(source, target, always_xy=True)


def to_metres(crs: CRS, grid: Grid, x: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Points in a CRS, in the grid's metres. One that has no place there is infinite."""
    x, y = transformer(crs, grid.crs).transform(x, y)
    return np.asarray(x) * grid.crs_unit, np.asarray(y) * grid.crs_unit


def from_metres(grid: Grid, crs: CRS, x: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Points in the grid's metres, in another CRS."""
    x, y = transformer(grid.crs, crs).transform(x / grid.crs_unit, y / grid.crs_unit)
    return np.asarray(x), np.asarray(y)


def middle_of(grid: Grid, crs: CRS) -> tuple[float, float]:
    west, south, east, north = grid.bounds
    x, y = from_metres(grid, crs, np.array((west + east) / 2), np.array((south + north) / 2))
    return float(x), float(y)


class _Step(NamedTuple):
    point: tuple[float, float]
    accuracy: float  # m, as PROJ states it, or -1
    is_ballpark: bool  # PROJ knew no shift between the datums, and made none


def _step(source: CRS, target: CRS, point: tuple[float, float]) -> _Step:
    """PROJ chooses among its transformations by the place, so one is asked for at a point."""
    choices = transformer(source, target)
    moved = choices.transform(*point)
    try:
        used = choices.get_last_used_operation()
    except ProjError:
        used = choices
    return _Step(moved, used.accuracy, "ballpark" in used.description.lower())


def _ballpark_error(crs: CRS, grid: Grid, point: tuple[float, float], direct: _Step) -> float | None:
    """Metres from where the point lands by way of WGS 84, or None if PROJ does not know that way either.

    A datum on a modern ellipsoid with no shift on record, such as CGCS2000, is geocentric and needs none.
    """
    assert grid.crs
    there = _step(crs, WGS84, point)
    back = _step(WGS84, grid.crs, there.point)
    if (there.is_ballpark and not _is_modern(crs)) or (back.is_ballpark and not _is_modern(grid.crs)):
        return None
    return float(np.hypot(*np.subtract(back.point, direct.point))) * grid.crs_unit


def _datum_name(crs: CRS) -> str:
    geodetic = crs.geodetic_crs or crs
    return geodetic.datum.name if geodetic.name == "unknown" and geodetic.datum else geodetic.name


def _names_only_an_ellipsoid(crs: CRS) -> bool:
    return bool(crs.datum and crs.datum.name.lower().startswith(("unknown", "not specified")))


def _is_modern(crs: CRS) -> bool:
    return bool(crs.ellipsoid and crs.ellipsoid.semi_major_metre == _MODERN_RADIUS)


def tell_accuracy(diagnostics: Diagnostics, subject: str, crs: CRS, grid: Grid) -> None:
    """Say so if coordinates in `crs` may land more than a cell from their place on the grid.

    An error of a few metres, such as any two modern datums have, is an assumption and not a warning.
    """
    if grid.crs is None or crs.equals(grid.crs, ignore_axis_order=True):
        return
    point = middle_of(grid, crs)
    if not np.isfinite(point).all():
        return
    step = _step(crs, grid.crs, point)
    datums = f'from "{_datum_name(crs)}" to "{_datum_name(grid.crs)}"'
    remedy = f'Reproject it to "{grid.crs.name}" in your GIS, with the official transformation.'
    tolerated = max(grid.cell_size, USUAL_ERROR)
    if step.is_ballpark:
        error = _ballpark_error(crs, grid, point, step)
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
    elif step.accuracy > tolerated:
        diagnostics.warn(
            f"{subject}: PROJ states an accuracy of {step.accuracy:g} m for its transformation {datums}, "
            f"which is worse than a cell of {grid.cell_size:.3g} m. {remedy}"
        )
    elif step.accuracy > grid.cell_size:
        diagnostics.assume(
            f"Coordinates are brought {datums} with an accuracy that PROJ states as {step.accuracy:g} m, "
            "which is more than a cell."
        )


def check_accuracy(file: InputFile, crs: CRS, grid: Grid) -> None:
    """`tell_accuracy` for an input. Of the tiles or the runs that one key names, the first stands for all."""
    case = (file.key, crs.srs, grid.cell_size)
    if case not in file.files.checked_transformations:
        file.files.checked_transformations.add(case)
        tell_accuracy(file.diagnostics, file.spec.path, crs, grid)
