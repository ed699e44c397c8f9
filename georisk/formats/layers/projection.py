"""Brings a file's coordinates into the metres of the study's grid."""

from collections.abc import Callable

import numpy as np
import shapely
from pyproj import CRS

from georisk.core.arrays import BoolArray
from georisk.core.grid import Grid
from georisk.formats.crs.longitudes import join_at_180
from georisk.formats.crs.transforms import check_accuracy, to_metres
from georisk.formats.files import InputFile

TORN = 15e6  # m across, which a feature reaches only if the projection has torn it apart


def _on_grid(shapes: np.ndarray, crs: CRS, grid: Grid) -> tuple[np.ndarray, BoolArray, bool]:
    """The shapes in the grid's metres, those that are nowhere on earth, and whether any meets it."""
    xyz, index = shapely.get_coordinates(shapes, include_z=True, return_index=True)
    xyz[:, 0], xyz[:, 1] = to_metres(crs.to_2d(), grid, xyz[:, 0], xyz[:, 1])
    lost = np.bincount(index, ~np.isfinite(xyz[:, :2]).all(axis=1), len(shapes)) > 0
    xyz[:, :2] = np.nan_to_num(xyz[:, :2], posinf=0, neginf=0)
    geometry = shapely.set_coordinates(shapes.copy(), xyz)
    extent = shapely.box(*grid.bounds).buffer(2 * grid.cell_size, join_style="mitre")
    return geometry, lost, bool(shapely.intersects(shapely.envelope(geometry[~lost]), extent).any())


def _torn(geometry: np.ndarray, grid: Grid) -> BoolArray:
    """Features from the far side of the globe that the projection has stretched across the grid."""
    west, south, east, north = shapely.bounds(geometry).T
    is_torn = np.maximum(east - west, north - south) > TORN
    is_torn[is_torn] = shapely.intersects(geometry[is_torn], shapely.box(*grid.bounds))
    return is_torn


def project_shapes(
    file: InputFile, shapes: np.ndarray, crs: CRS, grid: Grid, label: Callable[[int], str]
) -> np.ndarray:
    """A layer's shapes in the grid's metres. `label` names a feature by its row, for messages."""
    if crs.is_geographic:
        shapes = join_at_180(shapes)
    geometry, lost, meets = _on_grid(shapes, crs, grid)
    if meets and lost.any():
        place = ", ".join(f"{value:.7g}" for value in shapely.get_coordinates(shapes[lost][0])[0])
        fault = f'({place}) is nowhere near the rest in "{crs.name}"'
        raise file.error(f"{fault}. Mend or remove it.", label(int(lost.argmax())))
    if meets and not crs.equals(grid.crs, True) and (torn := _torn(geometry, grid)).any():
        fault = "reaches the far side of the globe, which the study's projection cannot hold"
        raise file.error(f"{fault}. Clip the layer to the study area.", label(int(torn.argmax())))
    if meets:
        check_accuracy(file, crs.to_2d(), grid)
        return geometry
    west, south, east, north = grid.bounds
    bounds = shapely.total_bounds(shapes)
    box = ", ".join(f"{value:.7g}" for value in bounds)
    remedy = f"Check that it covers the same place, and set crs on {file.key} if its CRS is wrong."
    if _on_grid(shapely.transform(shapes, lambda xy: xy[:, ::-1]), crs, grid)[2]:
        remedy = "Its x and y seem to be swapped. Put the longitude or easting first."
    elif crs.is_projected and np.abs(bounds).max() <= 180:
        remedy = f'These look like degrees. If so, set crs = "EPSG:4326" on {file.key}.'
    raise file.error(
        f'misses the DEM. It spans {box} in "{crs.name}", and the DEM {grid.describe(west, south)} '
        f'to {grid.describe(east, north)} in "{grid.crs and grid.crs.name}". {remedy}'
    )
