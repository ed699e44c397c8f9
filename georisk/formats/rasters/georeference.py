"""Where a raster's cells lie: in its own CRS, and on the study's grid."""

from typing import Any

import numpy as np
from affine import Affine
from pyproj import CRS

from georisk.core.arrays import FloatArray
from georisk.core.grid import Grid
from georisk.formats.crs.longitudes import full_turn, unwrap
from georisk.formats.crs.transforms import check_accuracy, from_metres, middle_of, to_metres
from georisk.formats.files import InputFile
from georisk.formats.rasters import near_square

GLOBAL = 0.99  # of the way round the globe, from which a raster's two edges are taken to meet
NOWHERE = 1e12  # m, for a place that the grid's projection cannot hold
_LATTICE_POINTS = 21  # along each side of a box, which a projection bends
_MARGIN = 2  # cells round a window, so that resampling has neighbours at its edge

Bounds = tuple[float, float, float, float]  # west, south, east and north
CellWindow = tuple[slice, slice]  # rows and columns


def _span_with_margin(indexes: FloatArray, size: int, is_ring: bool) -> slice | None:
    """The rows or the columns that hold these fractional ones, or None if all lie beyond the `size`."""
    if not np.isfinite(indexes).all():
        return None
    start = int(np.floor(indexes.min())) - _MARGIN
    stop = int(np.floor(indexes.max())) + 1 + _MARGIN
    if is_ring:
        return slice(start, min(stop, start + size))
    if indexes.max() <= 0 or indexes.min() >= size:
        return None
    return slice(max(start, 0), min(stop, size))


class Georeference:
    """The geometry of a raster, without its values.

    Rows and columns are fractional, and count from the file's first corner, so that the first cell's centre
    is at (0.5, 0.5). A raster that goes all the way round the globe is a ring: its first column follows its
    last, and its columns may be counted on past either edge.
    """

    def __init__(self, file: InputFile, crs: CRS, transform: Affine, shape: tuple[int, int]) -> None:
        self.file = file
        self.crs = crs
        self.transform = transform
        self.shape = shape
        self.turn = full_turn(crs)  # how much x grows once round the globe, if the CRS goes round it
        self.ring = self._columns_round_the_globe()
        # The rows and columns that give the raster its extent. A very wide one is narrowed to a part.
        self.part: CellWindow = (slice(0, shape[0]), slice(0, shape[1]))

    def _columns_round_the_globe(self) -> int | None:
        """The number of columns in one turn, or None if the raster is no ring."""
        is_rotated = self.transform.b or self.transform.d
        cell_width = abs(self.transform.a)
        if self.turn is None or is_rotated or self.shape[1] * cell_width < GLOBAL * self.turn:
            return None
        return round(self.turn / cell_width)

    @property
    def degrees_wide(self) -> float:
        """The width of `part` in degrees of longitude, or 0 in a projection of only part of the globe."""
        if not self.turn:
            return 0.0
        _, columns = self.part
        return 360 * (columns.stop - columns.start) * abs(self.transform.a) / self.turn

    def _has_crs_of(self, grid: Grid) -> bool:
        return self.crs.equals(grid.crs, ignore_axis_order=True)

    def _is_near_square_on(self, grid: Grid) -> bool:
        return near_square.fits(self.transform, grid) and self._has_crs_of(grid)

    def place(self, rows: Any, columns: Any) -> tuple[Any, Any]:
        """The x and y of rows and columns, in the file's own CRS."""
        transform = self.transform
        x = transform.a * columns + transform.b * rows + transform.c
        y = transform.d * columns + transform.e * rows + transform.f
        return x, y

    def cells_at(self, x: Any, y: Any, near: float) -> tuple[FloatArray, FloatArray]:
        """The rows and columns of points in the file's own CRS, however it counts longitude.

        A ring's columns run on past its edges, so that those round the x of `near` follow each other.
        """
        if self.turn:
            middle, _ = self.place(self.shape[0] / 2, self.shape[1] / 2)
            if self.ring:
                middle = float(unwrap(near, middle, self.turn))
            x = unwrap(x, middle, self.turn)
        inverse = ~self.transform
        with np.errstate(invalid="ignore"):
            rows = inverse.d * x + inverse.e * y + inverse.f
            columns = inverse.a * x + inverse.b * y + inverse.c
        return rows, columns

    def _cells_under(self, grid: Grid, x: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The rows and columns of points in the grid's metres."""
        if self._has_crs_of(grid):
            x = x / grid.crs_unit
            y = y / grid.crs_unit
        else:
            x, y = from_metres(grid, self.crs, x, y)
        near = middle_of(grid, self.crs)[0] if self.ring else 0
        return self.cells_at(x, y, near)

    def to_grid(self, grid: Grid, rows: Any, columns: Any) -> tuple[FloatArray, FloatArray]:
        """The x and y of rows and columns in the grid's metres, or NOWHERE if its projection has none."""
        if self._is_near_square_on(grid):
            return near_square.to_grid(self.transform, self.shape, grid, rows, columns)
        x, y = to_metres(self.crs, grid, *self.place(rows, columns))
        is_placed = np.isfinite(x) & np.isfinite(y)
        return np.where(is_placed, x, NOWHERE), np.where(is_placed, y, NOWHERE)

    def bounds_on(self, grid: Grid) -> Bounds:
        """The box round `part`, in the grid's metres."""
        row_span, column_span = self.part
        rows, columns = np.meshgrid(
            np.linspace(row_span.start, row_span.stop, _LATTICE_POINTS),
            np.linspace(column_span.start, column_span.stop, _LATTICE_POINTS),
        )
        x, y = self.to_grid(grid, rows, columns)
        if (x == NOWHERE).any():
            raise self.file.error(
                "covers more of the globe than the study's projection can hold. Clip it to the study area."
            )
        return float(x.min()), float(y.min()), float(x.max()), float(y.max())

    def _lattice_over(self, grid: Grid) -> tuple[FloatArray, FloatArray]:
        """The rows and columns of a lattice of points that spans the grid."""
        west, south, east, north = grid.bounds
        x, y = np.meshgrid(
            np.linspace(west, east, _LATTICE_POINTS), np.linspace(south, north, _LATTICE_POINTS)
        )
        return self._cells_under(grid, x, y)

    def cell_size_on(self, grid: Grid) -> float:
        """The side in m of a square as large as the file's cells are in the middle of the grid."""
        rows, columns = self._lattice_over(grid)
        row = np.median(rows)
        column = np.median(columns)
        # Three corners of a cell give its area. At the rim of a world map, such as Mollweide's, the next cell
        # may be off the globe, so each direction is tried.
        for down, across in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
            corners = self.place(row + np.array([0, 0, down]), column + np.array([0, across, 0]))
            x, y = to_metres(self.crs, grid, *corners)
            if np.isfinite([x, y]).all():
                break
        area = abs((x[1] - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (y[1] - y[0]))
        return float(np.sqrt(area))

    def window_round(self, rows: FloatArray, columns: FloatArray) -> CellWindow | None:
        """The window that holds these rows and columns with a margin, or None if the file has none."""
        row_span = _span_with_margin(rows, self.shape[0], is_ring=False)
        column_span = _span_with_margin(columns, self.shape[1], is_ring=bool(self.ring))
        if row_span is None or column_span is None:
            return None
        return row_span, column_span

    def window_over(self, grid: Grid) -> CellWindow | None:
        """The window that the grid needs, or None if the two do not meet."""
        window = self.window_round(*self._lattice_over(grid))
        if window:
            check_accuracy(self.file, self.crs, grid)
        return window

    def _window_transform(self, window: CellWindow) -> Affine:
        rows, columns = window
        x, y = self.place(rows.start, columns.start)
        transform = self.transform
        return Affine(transform.a, transform.b, x, transform.d, transform.e, y)

    def shared_corner(self, grid: Grid) -> tuple[int, int] | None:
        """The file's row and column at the grid's first corner, or None unless their cells coincide."""
        source = self.transform
        target = grid.crs_transform
        corner = np.array([(target.f - source.f) / target.e, (target.c - source.c) / target.a])
        has_same_cells = np.allclose(
            [source.a, source.b, source.d, source.e], [target.a, 0, 0, target.e], rtol=1e-6, atol=1e-12
        )
        is_aligned = np.allclose(corner, corner.round(), rtol=0, atol=1e-3)
        if has_same_cells and is_aligned and self._has_crs_of(grid):
            return round(corner[0]), round(corner[1])
        return None
