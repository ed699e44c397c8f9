"""Brings a file's coordinates into the metres of the study's grid."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import shapely
from pyproj import CRS

from georisk.core.arrays import BoolArray
from georisk.core.errors import InputError
from georisk.core.grid import Grid
from georisk.formats.crs.longitudes import join_at_180
from georisk.formats.crs.transforms import check_accuracy, to_metres
from georisk.formats.files import InputFile

TORN = 15e6  # m across, which a feature reaches only if the projection has torn it apart


class _Projected(NamedTuple):
    geometry: np.ndarray  # the shapes in the grid's metres
    is_lost: BoolArray  # for each shape, whether the projection has no place for one of its points
    meets_grid: bool  # whether any shape's box comes within two cells of the grid


def first_point_as_text(shape: shapely.Geometry) -> str:
    """A shape's first x and y, for a message."""
    x, y = shapely.get_coordinates(shape)[0]
    return f"{x:.7g}, {y:.7g}"


def _project(shapes: np.ndarray, crs: CRS, grid: Grid) -> _Projected:
    xyz, shape_of_point = shapely.get_coordinates(shapes, include_z=True, return_index=True)
    xyz[:, 0], xyz[:, 1] = to_metres(crs.to_2d(), grid, xyz[:, 0], xyz[:, 1])
    is_lost_point = ~np.isfinite(xyz[:, :2]).all(axis=1)
    is_lost = np.bincount(shape_of_point, weights=is_lost_point, minlength=len(shapes)) > 0
    xyz[:, :2] = np.nan_to_num(xyz[:, :2], posinf=0, neginf=0)
    geometry = shapely.set_coordinates(shapes.copy(), xyz)
    extent = shapely.box(*grid.bounds).buffer(2 * grid.cell_size, join_style="mitre")
    meets_grid = shapely.intersects(shapely.envelope(geometry[~is_lost]), extent).any()
    return _Projected(geometry, is_lost, bool(meets_grid))


def _find_torn(geometry: np.ndarray, grid: Grid) -> BoolArray:
    """The features from the far side of the globe that the projection has stretched across the grid."""
    west, south, east, north = shapely.bounds(geometry).T
    is_torn = np.maximum(east - west, north - south) > TORN
    is_torn[is_torn] = shapely.intersects(geometry[is_torn], shapely.box(*grid.bounds))
    return is_torn


def _misses_the_dem(file: InputFile, shapes: np.ndarray, crs: CRS, grid: Grid) -> InputError:
    """The error for a layer that lies elsewhere, with the likeliest cause."""
    bounds = shapely.total_bounds(shapes)
    swapped = shapely.transform(shapes, lambda xy: xy[:, ::-1])
    if _project(swapped, crs, grid).meets_grid:
        remedy = "Its x and y seem to be swapped. Put the longitude or easting first."
    elif crs.is_projected and np.abs(bounds).max() <= 180:
        remedy = f'These look like degrees. If so, set crs = "EPSG:4326" on {file.key}.'
    else:
        remedy = f"Check that it covers the same place, and set crs on {file.key} if its CRS is wrong."
    box = ", ".join(f"{value:.7g}" for value in bounds)
    west, south, east, north = grid.bounds
    return file.error(
        f'misses the DEM. It spans {box} in "{crs.name}", and the DEM {grid.describe(west, south)} '
        f'to {grid.describe(east, north)} in "{grid.crs and grid.crs.name}". {remedy}'
    )


def project_shapes(
    file: InputFile, shapes: np.ndarray, crs: CRS, grid: Grid, label: Callable[[int], str]
) -> np.ndarray:
    """A layer's shapes in the grid's metres. `label` names a feature by its row, for messages."""
    if crs.is_geographic:
        shapes = join_at_180(shapes)
    projected = _project(shapes, crs, grid)
    if not projected.meets_grid:
        raise _misses_the_dem(file, shapes, crs, grid)
    if projected.is_lost.any():
        row = int(projected.is_lost.argmax())
        fault = f'({first_point_as_text(shapes[row])}) is nowhere near the rest in "{crs.name}"'
        raise file.error(f"{fault}. Mend or remove it.", label(row))
    if not crs.equals(grid.crs, ignore_axis_order=True):
        is_torn = _find_torn(projected.geometry, grid)
        if is_torn.any():
            fault = "reaches the far side of the globe, which the study's projection cannot hold"
            raise file.error(f"{fault}. Clip the layer to the study area.", label(int(is_torn.argmax())))
    check_accuracy(file, crs.to_2d(), grid)
    return projected.geometry
