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
    """Without a rotation that is only the rounding of the program that wrote the file."""
    rows, columns = shape
    across = abs(transform.b) * rows
    down = abs(transform.d) * columns
    if across > SLIGHT * abs(transform.a) or down > SLIGHT * abs(transform.e):
        return transform
    return Affine(transform.a, 0, transform.c, 0, transform.e, transform.f)


def side(transform: Affine) -> float | None:
    """Of the square cells that can stand for the file's, in its own unit. None if it must be resampled."""
    width, height = transform.a, abs(transform.e)
    if transform.b or transform.d or width <= 0:
        return None
    if abs(width / height - 1) <= ROUNDING:
        return width
    return min(width, height) if abs(width - height) <= TOLERANCE * max(width, height) else None


def fits(transform: Affine, grid: Grid) -> bool:
    """Whether the file's cells are not quite square, but as near as that to the grid's."""
    own = side(transform)
    if own is None or abs(transform.a / abs(transform.e) - 1) <= ROUNDING:
        return False
    return abs(own * grid.crs_unit / grid.cell_size - 1) <= TOLERANCE


def describe(path: str, transform: Affine, grid: Grid) -> str:
    width, height = transform.a * grid.crs_unit, abs(transform.e) * grid.crs_unit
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
    """Fractional rows and columns in the grid's metres, each cell moved onto the one that has its value."""
    row = np.clip(np.floor(rows), 0, shape[0] - 1) + 0.5
    column = np.clip(np.floor(columns), 0, shape[1] - 1) + 0.5
    x = (transform.c + transform.a * column) * grid.crs_unit
    y = (transform.f + transform.e * row) * grid.crs_unit
    x, y = grid.centres(*grid.locate(x, y))
    return x + (columns - column) * grid.cell_size, y + (rows - row) * np.sign(transform.e) * grid.cell_size
