"""The DEM: one file or many tiles, and the grid that it gives the study."""

from dataclasses import replace

import numpy as np
from pyproj import CRS, Proj, Transformer

from georisk.core.arrays import FloatArray
from georisk.core.grid import Grid
from georisk.inputs.files import InputFile
from georisk.inputs.rasters import Bounds, Raster, refuse_if_huge
from georisk.study.quantities import LENGTH

DISTORTION = 0.01  # of lengths, beyond which a projection is replaced by UTM


def _centre(tile: Raster) -> tuple[float, float]:
    t, row, column = tile.transform, tile.shape[0] / 2, tile.shape[1] / 2
    x, y = t.a * column + t.b * row + t.c, t.d * column + t.e * row + t.f
    longitude, latitude = Transformer.from_crs(tile.crs, 4326, always_xy=True).transform(x, y)
    if not (abs(longitude) <= 360 and abs(latitude) <= 90):
        fault = f'its centre, ({x:.0f}, {y:.0f}), is not on the globe in "{tile.crs.name}"'
        raise tile.file.error(f"{fault}. Set crs on {tile.file.key} to the right one.")
    return longitude, latitude


def _working_crs(tile: Raster) -> CRS:
    longitude, latitude = _centre(tile)
    if tile.crs.is_projected:
        scale = Proj(tile.crs).get_factors(longitude, latitude)
        if max(abs(scale.meridional_scale - 1), abs(scale.parallel_scale - 1)) <= DISTORTION:
            return tile.crs
    crs = CRS.from_epsg((32601 if latitude >= 0 else 32701) + int((longitude + 180) // 6) % 60)
    reason = "distorts areas here" if tile.crs.is_projected else "is in degrees"
    tile.file.files.notes.assume(
        f"The DEM's CRS, {tile.crs.name}, {reason}, so the results are in {crs.name}."
    )
    return crs


class Dem:
    """Tiles seen as one surface. The first sets the CRS and the cells, and wins where tiles overlap."""

    def __init__(self, files: list[InputFile]) -> None:
        self.tiles = [Raster(file, LENGTH, heights=True) for file in files]
        first, t = self.tiles[0], self.tiles[0].transform
        crs = _working_crs(first)
        grid = Grid(0, 0, 1, (1, 1), crs, crs.axis_info[0].unit_conversion_factor)
        if crs is first.crs and t.b == t.d == 0 and t.a > 0 and np.isclose(t.a, abs(t.e), rtol=1e-6):
            grid = replace(
                grid, west=t.c * grid.crs_unit, north=t.f * grid.crs_unit, cell_size=t.a * grid.crs_unit
            )
        else:
            x, y = first.to_grid(grid, first.shape[0] / 2, first.shape[1] / 2)
            size = first.cell_size_on(replace(grid, west=float(x), north=float(y))) / grid.crs_unit
            grid = replace(grid, cell_size=float(f"{size:.3g}") * grid.crs_unit)
        boxes = np.array([tile.bounds_on(grid) for tile in self.tiles])
        inset = 1e-3 * grid.cell_size
        (west, south), (east, north) = boxes[:, :2].min(axis=0) + inset, boxes[:, 2:].max(axis=0) - inset
        (top, bottom), (left, right) = (n.tolist() for n in grid.locate([west, east], [north, south]))
        self.grid = grid.window(slice(top, bottom + 1), slice(left, right + 1))

    def around(self, bounds: Bounds, margin: float = 0) -> Grid:
        return self.grid.window(*self.grid.slices(bounds, margin))

    def read(self, grid: Grid) -> FloatArray:
        refuse_if_huge(self.tiles[0].file, grid.shape)
        if len(self.tiles) == 1:
            return self.tiles[0].read_onto(grid)
        heights = np.full(grid.shape, np.nan, np.float32)
        for tile in self.tiles:
            window = grid.slices(tile.bounds_on(grid))
            if (part := heights[window]).size:
                np.copyto(part, tile.read_onto(grid.window(*window)), where=np.isnan(part))
        return heights
