"""Rasters whose cells are square to within 0.1 %, as a GIS often leaves them after a clip or a warp.

Interpolating them onto square cells would smear every bank and crest. Each square cell instead takes the
value of the file's cell at its centre. The square's side is the shorter of the file's two, so no row is lost
and none drifts: one in every thousand or more comes twice.
"""

from typing import Any

import numpy as np
from affine import Affine

from georisk.core.arrays import FloatArray
from georisk.core.grid import Grid

TOLERANCE = 1.0001e-3  # of a side; a little over 0.1 %, so that 10 by 10.01 passes
ROUNDING = 1e-6  # of a side, within which a cell is simply square
SLIGHT = 1e-3  # of a side, by which a rotation may move the farthest cell and still be none


def straightened(transform: Affine, shape: tuple[int, int]) -> Affine:
    """The transform without a rotation that is only the rounding of the program that wrote the file."""
    rows, columns = shape
    x_drift = abs(transform.b) * rows
    y_drift = abs(transform.d) * columns
    if x_drift > SLIGHT * abs(transform.a) or y_drift > SLIGHT * abs(transform.e):
        return transform
    return Affine(transform.a, 0, transform.c, 0, transform.e, transform.f)


def _is_square(transform: Affine) -> bool:
    return abs(transform.a / abs(transform.e) - 1) <= ROUNDING


def side(transform: Affine) -> float | None:
    """The side of the square cells that can stand for the file's, in the unit of its CRS.

    It is None if the file must be resampled.
    """
    width = transform.a
    height = abs(transform.e)
    if transform.b or transform.d or width <= 0:
        return None
    if _is_square(transform):
        return width
    if abs(width - height) <= TOLERANCE * max(width, height):
        return min(width, height)
    return None


def fits(transform: Affine, grid: Grid) -> bool:
    """Whether the file's cells are not quite square, but within the tolerance of the grid's."""
    square_side = side(transform)
    if square_side is None or _is_square(transform):
        return False
    return abs(square_side * grid.crs_unit / grid.cell_size - 1) <= TOLERANCE


def describe(path: str, transform: Affine, grid: Grid) -> str:
    """The assumption to state for a file whose cells are taken as square."""
    width = transform.a * grid.crs_unit
    height = abs(transform.e) * grid.crs_unit
    return (
        f"The cells of {path}, {width:.7g} by {height:.7g} m, are taken as squares of "
        f"{grid.cell_size:.7g} m. They keep their own heights, and none moves by more than half a cell."
    )


def lay_on(values: FloatArray, transform: Affine, grid: Grid) -> FloatArray:
    """The file's cell at the centre of each of the grid's, or NaN beyond the file."""
    x, y = grid.centres(np.arange(grid.shape[0]), np.arange(grid.shape[1]))
    rows = np.floor((y / grid.crs_unit - transform.f) / transform.e).astype(np.int64)
    columns = np.floor((x / grid.crs_unit - transform.c) / transform.a).astype(np.int64)
    result = values.take(rows, axis=0, mode="clip").take(columns, axis=1, mode="clip")
    result[(rows < 0) | (rows >= values.shape[0])] = np.nan
    result[:, (columns < 0) | (columns >= values.shape[1])] = np.nan
    return result


def to_grid(
    transform: Affine, shape: tuple[int, int], grid: Grid, rows: Any, columns: Any
) -> tuple[FloatArray, FloatArray]:
    """The x and y, in the grid's metres, of fractional rows and columns of the file.

    Each of the file's cells is moved onto the grid's cell that has its value, and its points move with it.
    """
    centre_rows = np.clip(np.floor(rows), 0, shape[0] - 1) + 0.5
    centre_columns = np.clip(np.floor(columns), 0, shape[1] - 1) + 0.5
    x = (transform.c + transform.a * centre_columns) * grid.crs_unit
    y = (transform.f + transform.e * centre_rows) * grid.crs_unit
    x, y = grid.centres(*grid.locate(x, y))
    x = x + (columns - centre_columns) * grid.cell_size
    y = y + (rows - centre_rows) * np.sign(transform.e) * grid.cell_size
    return x, y
