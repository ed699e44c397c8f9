"""A north-up raster grid of square cells."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from affine import Affine
from numpy.typing import ArrayLike, NDArray
from pyproj import CRS

from georisk.core.arrays import BoolArray, FloatArray, IntArray

Bounds = tuple[float, float, float, float]  # west, south, east and north, as GIS libraries order them
# For the west faces and the north faces: the cells that have one, and the cells beyond it.
FACE_SIDES: tuple[tuple[Any, Any], ...] = ((np.s_[:, 1:], np.s_[:, :-1]), (np.s_[1:], np.s_[:-1]))


@dataclass(frozen=True)
class Grid:
    """The place and the cells of a raster. Row 0 is the northmost. `crs` is None for a bare array.

    Coordinates are metres even where the CRS is in feet: `crs_unit` is the metres in one of its units.
    """

    west: float
    north: float
    cell_size: float
    shape: tuple[int, int]
    crs: CRS | None = None
    crs_unit: float = 1.0

    @property
    def transform(self) -> Affine:
        return Affine(self.cell_size, 0, self.west, 0, -self.cell_size, self.north)

    @property
    def crs_transform(self) -> Affine:
        """The transform in the CRS's own unit, as files hold it."""
        size, west, north = (round(n / self.crs_unit, 9) for n in (self.cell_size, self.west, self.north))
        return Affine(size, 0, west, 0, -size, north)

    def describe(self, x: float | FloatArray, y: float | FloatArray) -> str:
        """A point as the user's GIS shows it."""
        return f"({x / self.crs_unit:.0f}, {y / self.crs_unit:.0f})"

    @property
    def bounds(self) -> Bounds:
        """West, south, east and north outer edges."""
        rows, columns = self.shape
        south = self.north - rows * self.cell_size
        east = self.west + columns * self.cell_size
        return self.west, south, east, self.north

    @property
    def cell_area(self) -> float:
        return self.cell_size**2

    def locate(self, x: ArrayLike, y: ArrayLike) -> tuple[IntArray, IntArray]:
        """Row and column of each point. They may lie off the grid."""
        rows = np.floor((self.north - np.asarray(y)) / self.cell_size)
        columns = np.floor((np.asarray(x) - self.west) / self.cell_size)
        return rows.astype(np.int64), columns.astype(np.int64)

    def centres(self, rows: ArrayLike, columns: ArrayLike) -> tuple[FloatArray, FloatArray]:
        """The x and y of the middle of each cell."""
        x = self.west + (np.asarray(columns) + 0.5) * self.cell_size
        y = self.north - (np.asarray(rows) + 0.5) * self.cell_size
        return x, y

    def holds(self, rows: IntArray, columns: IntArray) -> BoolArray:
        """Whether each cell lies on the grid."""
        return (rows >= 0) & (rows < self.shape[0]) & (columns >= 0) & (columns < self.shape[1])

    def sample(self, values: NDArray[Any], x: ArrayLike, y: ArrayLike, missing: Any = np.nan) -> NDArray[Any]:
        """The value of the cell under each point, or `missing` off the grid."""
        rows, columns = self.locate(x, y)
        on_grid = self.holds(rows, columns)
        under_points = values[np.where(on_grid, rows, 0), np.where(on_grid, columns, 0)]
        return np.where(on_grid, under_points, missing)

    def window(self, rows: slice, columns: slice) -> "Grid":
        """The grid of just these rows and columns."""
        return replace(
            self,
            west=self.west + columns.start * self.cell_size,
            north=self.north - rows.start * self.cell_size,
            shape=(rows.stop - rows.start, columns.stop - columns.start),
        )

    def slices(self, bounds: Bounds, margin: float = 0) -> tuple[slice, slice]:
        """The rows and columns that cover a box, cut to the grid. They are empty if it misses."""
        west, south, east, north = bounds
        rows, columns = self.locate([west - margin, east + margin], [north + margin, south - margin])
        top, bottom = np.clip(rows + np.array([0, 1]), 0, self.shape[0]).tolist()
        left, right = np.clip(columns + np.array([0, 1]), 0, self.shape[1]).tolist()
        return slice(top, bottom), slice(left, right)

    def resized(self, cell_size: float) -> "Grid":
        """The grid of another cell size that covers this one from the same corner."""
        rows, columns = (int(np.ceil(n * self.cell_size / cell_size - 1e-6)) for n in self.shape)
        return replace(self, cell_size=cell_size, shape=(rows, columns))


def bounding_slices(mask: BoolArray) -> tuple[slice, slice]:
    """The smallest window that holds every true cell."""
    rows = np.flatnonzero(mask.any(axis=1))
    columns = np.flatnonzero(mask.any(axis=0))
    return slice(int(rows[0]), int(rows[-1]) + 1), slice(int(columns[0]), int(columns[-1]) + 1)
