"""The DEM: one file or many tiles, and the grid that it gives the study."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from georisk.core.arrays import FloatArray
from georisk.core.grid import Grid
from georisk.formats.crs.transforms import to_metres, transformer
from georisk.formats.crs.working import working_crs
from georisk.formats.files import InputFile
from georisk.formats.rasters import near_square
from georisk.formats.rasters.georeference import Bounds
from georisk.formats.rasters.raster import Raster, refuse_if_huge
from georisk.formats.rasters.wide import narrow_dem
from georisk.inputs.dem_holes import clear_stray_zeros
from georisk.study.quantities import LENGTH

WINDOW = 512, 32768  # rows and columns read at once


def _read_tile(tile: Raster, grid: Grid) -> FloatArray:
    heights = tile.read_onto(grid)
    clear_stray_zeros(heights, tile.zero, tile.file)
    return heights


def _reference_grid(tile: Raster) -> Grid:
    """A grid of one cell, which sets the study's CRS, its cell size and where its cells' corners lie.

    These are the tile's own if its CRS can be worked in and its cells are square, or nearly so.
    """
    middle_row, middle_column = ((span.start + span.stop) / 2 for span in tile.part)
    middle = tile.place(middle_row, middle_column)
    crs = working_crs(tile.file, tile.crs, *middle)
    unit = crs.axis_info[0].unit_conversion_factor  # m
    grid = Grid(0, 0, 1, (1, 1), crs, unit)

    transform = tile.transform
    side = near_square.side(transform) if crs is tile.crs else None
    if side:
        grid = replace(grid, west=transform.c * unit, north=transform.f * unit, cell_size=side * unit)
        if near_square.fits(transform, grid):
            tile.file.assume(near_square.describe(tile.file.spec.path, transform, grid))
        return grid

    # The tile must be resampled. The cells are as large as its own at its middle, to three digits.
    x, y = to_metres(tile.crs, grid, *middle)
    size = tile.cell_size_on(replace(grid, west=float(x), north=float(y))) / unit
    return replace(grid, cell_size=float(f"{size:.3g}") * unit)


def _grid_over(tiles: list[Raster], reference: Grid) -> Grid:
    """The cells of the reference grid that are needed to cover all of the tiles."""
    boxes = np.array([tile.bounds_on(reference) for tile in tiles])
    inset = 1e-3 * reference.cell_size  # so that rounding at a tile's edge adds no row or column
    west, south = boxes[:, :2].min(axis=0) + inset
    east, north = boxes[:, 2:].max(axis=0) - inset
    rows, columns = reference.locate([west, east], [north, south])
    top, bottom = rows.tolist()
    left, right = columns.tolist()
    return reference.window(slice(top, bottom + 1), slice(left, right + 1))


class Dem:
    """A digital elevation model: one or more tiles seen as one surface, with heights in m.

    The first tile sets the CRS and the cells, and wins where tiles overlap. Heights are read when asked for.
    """

    def __init__(self, files: list[InputFile], area: InputFile | None = None) -> None:
        """The polygons of `area` tell what part is wanted of a DEM that spans much of the globe."""
        self.tiles = [Raster(file, LENGTH, heights=True) for file in files]
        for tile in self.tiles:
            narrow_dem(tile, area)
        self.grid = _grid_over(self.tiles, _reference_grid(self.tiles[0]))

    def as_users_point(self, x: float, y: float) -> list[float]:
        """Converts a point in the grid's metres to the DEM's own CRS, in which a study file gives points."""
        crs = self.tiles[0].crs
        point = transformer(self.grid.crs, crs).transform(x / self.grid.crs_unit, y / self.grid.crs_unit)
        decimals = 7 if crs.is_geographic else 1
        return [round(float(value), decimals) for value in point]

    def around(self, bounds: Bounds, margin: float = 0) -> Grid:
        """The part of the DEM's grid that covers a box and a margin in m round it."""
        return self.grid.window(*self.grid.slices(bounds, margin))

    def sample(self, grid: Grid, x: FloatArray, y: FloatArray) -> FloatArray:
        """The heights under rows of points in the grid's metres. Successive rows should lie close."""
        heights = self.tiles[0].sample(grid, x, y)
        for tile in self.tiles[1:]:
            west, south, east, north = tile.bounds_on(grid)
            is_on_tile = (x >= west) & (x <= east) & (y >= south) & (y <= north)
            rows_to_fill = (np.isnan(heights) & is_on_tile).any(axis=1)
            if rows_to_fill.any():
                so_far = heights[rows_to_fill]
                from_tile = tile.sample(grid, x[rows_to_fill], y[rows_to_fill])
                heights[rows_to_fill] = np.where(np.isnan(so_far), from_tile, so_far)
        return heights

    def _window_grids(self, bounds: Bounds) -> list[Grid]:
        rows, columns = self.grid.slices(bounds)
        shape = (rows.stop - rows.start, columns.stop - columns.start)
        refuse_if_huge(self.tiles[0].file, shape, streamed=True)
        height, width = WINDOW
        first_row = rows.start - rows.start % height  # on one of the file's blocks
        grids = []
        for top in range(first_row, rows.stop, height):
            window_rows = slice(top, min(top + height, rows.stop))
            for left in range(columns.start, columns.stop, width):
                window_columns = slice(left, min(left + width, columns.stop))
                grids.append(self.grid.window(window_rows, window_columns))
        return grids

    def windows(self, bounds: Bounds) -> Iterator[tuple[Grid, FloatArray]]:
        """Yields the grid and the heights of one window after another, until they cover a box.

        The next window is read in a thread while the caller works on this one.
        """
        grids = self._window_grids(bounds)
        if not grids:
            return
        with ThreadPoolExecutor(1) as reader:
            pending = [reader.submit(self.read, grids[0])]
            for number, grid in enumerate(grids):
                if number + 1 < len(grids):
                    pending.append(reader.submit(self.read, grids[number + 1]))
                yield grid, pending.pop(0).result()

    def read(self, grid: Grid) -> FloatArray:
        """The heights on a grid's cells, with NaN where no tile has one."""
        refuse_if_huge(self.tiles[0].file, grid.shape)
        if len(self.tiles) == 1:
            return _read_tile(self.tiles[0], grid)
        heights = np.full(grid.shape, np.nan, np.float32)
        for tile in self.tiles:
            window = grid.slices(tile.bounds_on(grid), grid.cell_size / 2)
            under_tile = heights[window]
            if under_tile.size:
                np.copyto(under_tile, _read_tile(tile, grid.window(*window)), where=np.isnan(under_tile))
        return heights
