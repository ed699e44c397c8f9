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
from georisk.formats.rasters.raster import Bounds, Raster, refuse_if_huge
from georisk.formats.rasters.wide import narrow_dem
from georisk.inputs.dem_holes import clear_stray_zeros
from georisk.study.quantities import LENGTH

WINDOW = 512, 32768  # rows and columns read at once


def _read_tile(tile: Raster, grid: Grid) -> FloatArray:
    heights = tile.read_onto(grid)
    clear_stray_zeros(heights, tile.zero, tile.file)
    return heights


class Dem:
    """Tiles seen as one surface. The first sets the CRS and the cells, and wins where tiles overlap."""

    def __init__(self, files: list[InputFile], area: InputFile | None = None) -> None:
        """The polygons of `area` tell what part is wanted of a DEM that spans much of the globe."""
        self.tiles = [Raster(file, LENGTH, heights=True) for file in files]
        for tile in self.tiles:
            narrow_dem(tile, area)
        first, t = self.tiles[0], self.tiles[0].transform
        row, column = ((span.start + span.stop) / 2 for span in first.part)
        crs = working_crs(first.file, first.crs, *first.place(row, column))
        grid = Grid(0, 0, 1, (1, 1), crs, crs.axis_info[0].unit_conversion_factor)
        if crs is first.crs and (side := near_square.side(t)):
            unit = grid.crs_unit
            grid = replace(grid, west=t.c * unit, north=t.f * unit, cell_size=side * unit)
            if near_square.fits(t, grid):
                first.file.assume(near_square.describe(first.file.spec.path, t, grid))
        else:
            x, y = to_metres(first.crs, grid, *first.place(row, column))
            size = first.cell_size_on(replace(grid, west=float(x), north=float(y))) / grid.crs_unit
            grid = replace(grid, cell_size=float(f"{size:.3g}") * grid.crs_unit)
        boxes = np.array([tile.bounds_on(grid) for tile in self.tiles])
        inset = 1e-3 * grid.cell_size
        (west, south), (east, north) = boxes[:, :2].min(axis=0) + inset, boxes[:, 2:].max(axis=0) - inset
        (top, bottom), (left, right) = (n.tolist() for n in grid.locate([west, east], [north, south]))
        self.grid = grid.window(slice(top, bottom + 1), slice(left, right + 1))

    def as_users_point(self, x: float, y: float) -> list[float]:
        """From the grid's metres to the DEM's own CRS, in which a study file gives points."""
        crs = self.tiles[0].crs
        point = transformer(self.grid.crs, crs).transform(x / self.grid.crs_unit, y / self.grid.crs_unit)
        return [round(float(value), 7 if crs.is_geographic else 1) for value in point]

    def around(self, bounds: Bounds, margin: float = 0) -> Grid:
        return self.grid.window(*self.grid.slices(bounds, margin))

    def sample(self, grid: Grid, x: FloatArray, y: FloatArray) -> FloatArray:
        """The heights under rows of points in the grid's metres. Successive rows should lie close."""
        heights = self.tiles[0].sample(grid, x, y)
        for tile in self.tiles[1:]:
            west, south, east, north = tile.bounds_on(grid)
            wanted = (np.isnan(heights) & (x >= west) & (x <= east) & (y >= south) & (y <= north)).any(axis=1)
            if wanted.any():
                found = heights[wanted]
                heights[wanted] = np.where(np.isnan(found), tile.sample(grid, x[wanted], y[wanted]), found)
        return heights

    def windows(self, bounds: Bounds) -> Iterator[tuple[Grid, FloatArray]]:
        """The heights over a box, in windows that start on the file's blocks. One is read ahead."""
        rows, columns = self.grid.slices(bounds)
        refuse_if_huge(
            self.tiles[0].file, (rows.stop - rows.start, columns.stop - columns.start), streamed=True
        )
        tall, wide = WINDOW
        grids = [
            self.grid.window(
                slice(top, min(top + tall, rows.stop)), slice(left, min(left + wide, columns.stop))
            )
            for top in range(rows.start - rows.start % tall, rows.stop, tall)
            for left in range(columns.start, columns.stop, wide)
        ]
        with ThreadPoolExecutor(1) as reader:
            ahead = [reader.submit(self.read, grid) for grid in grids[:1]]
            for number, grid in enumerate(grids):
                ahead += [reader.submit(self.read, other) for other in grids[number + 1 : number + 2]]
                yield grid, ahead.pop(0).result()

    def read(self, grid: Grid) -> FloatArray:
        refuse_if_huge(self.tiles[0].file, grid.shape)
        if len(self.tiles) == 1:
            return _read_tile(self.tiles[0], grid)
        heights = np.full(grid.shape, np.nan, np.float32)
        for tile in self.tiles:
            window = grid.slices(tile.bounds_on(grid), grid.cell_size / 2)
            if (part := heights[window]).size:
                np.copyto(part, _read_tile(tile, grid.window(*window)), where=np.isnan(part))
        return heights
