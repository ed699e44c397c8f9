"""Subbasins: the bowls within a basin, parted along its ridges."""

from typing import NamedTuple

import numpy as np
import shapely
from geopandas import GeoDataFrame
from rasterio.features import shapes
from scipy import ndimage

from georisk.core.arrays import BoolArray, FloatArray, IntArray, kernel
from georisk.core.diagnostics import Diagnostics
from georisk.core.grid import Grid
from georisk.inputs.dem import Dem
from georisk.inputs.terrain import burn
from georisk.terrain.basins import close_rings
from georisk.terrain.compartments import find_root

MOST_CELLS = 2_000_000  # a finer DEM is averaged to this
DITCH = 50.0  # m; a narrower cut through a ridge does not join two bowls into one
# A bowl that is full to its sill is a subbasin only if it is this large:
LEAST_SHARE = 0.02  # of the basin's area
LEAST_DEPTH = 0.2  # m on average


class _Pools(NamedTuple):
    """The pools of rising water, as a union-find forest of flat cells. The rest holds at a pool's root."""

    parent: IntArray  # -1 while a cell is dry
    cell_counts: FloatArray
    summed_heights: FloatArray
    is_bowl: BoolArray  # whether it has met another large pool, and so stays apart


@kernel
def _is_large(pools: _Pools, root: int, level: float, least_cells: float) -> bool:
    if pools.is_bowl[root]:
        return True
    mean_depth = level - pools.summed_heights[root] / pools.cell_counts[root]
    return pools.cell_counts[root] >= least_cells and mean_depth >= LEAST_DEPTH


@kernel
def _meet(pools: _Pools, first: int, second: int, level: float, least_cells: float) -> None:
    """Two pools, given by their roots, meet at this level. One that is too small joins the other."""
    is_first_large = _is_large(pools, first, level, least_cells)
    if is_first_large and _is_large(pools, second, level, least_cells):
        pools.is_bowl[first] = pools.is_bowl[second] = True
        return
    staying, joining = (first, second) if is_first_large else (second, first)
    pools.parent[joining] = staying
    pools.cell_counts[staying] += pools.cell_counts[joining]
    pools.summed_heights[staying] += pools.summed_heights[joining]


@kernel
def _wet_neighbours(pools: _Pools, cell: int, rows: int, columns: int) -> list[int]:
    """This is a kernel of its own, since numba drops writes to a record's arrays beside a comprehension."""
    row, column = divmod(cell, columns)
    return [
        y * columns + x
        for y, x in ((row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1))
        if 0 <= y < rows and 0 <= x < columns and pools.parent[y * columns + x] >= 0
    ]


@kernel
def _watersheds(ground: FloatArray, least_cells: float) -> IntArray:
    """A label for the bowl of each cell, found by flooding from the bottom up.

    It is -1 if there is only one.
    """
    rows, columns = ground.shape
    heights = ground.ravel()
    size = heights.size
    pools = _Pools(np.full(size, -1), np.zeros(size), np.zeros(size), np.zeros(size, np.bool_))
    lowest_first = np.argsort(heights, kind="mergesort")[: np.sum(~np.isnan(heights))]
    for cell in lowest_first:
        wet_neighbours = _wet_neighbours(pools, cell, rows, columns)
        # The cell joins the pool of its lowest wet neighbour, or else starts one.
        root = cell
        lowest = np.inf
        for neighbour in wet_neighbours:
            if heights[neighbour] < lowest:
                root = find_root(pools.parent, neighbour)
                lowest = heights[neighbour]
        pools.parent[cell] = root
        pools.cell_counts[root] += 1
        pools.summed_heights[root] += heights[cell]
        for neighbour in wet_neighbours:
            root = find_root(pools.parent, cell)
            neighbour_root = find_root(pools.parent, neighbour)
            if root != neighbour_root:
                _meet(pools, root, neighbour_root, heights[cell], least_cells)

    labels = np.full(size, -1, np.int32)
    for cell in lowest_first:
        root = find_root(pools.parent, cell)
        if pools.is_bowl[root]:
            labels[cell] = root
    return labels.reshape(rows, columns)


def _bowl_polygons(labels: IntArray, grid: Grid) -> GeoDataFrame:
    """A polygon for each label, without the cells' staircase."""
    outlines = list(shapes(labels, transform=grid.transform))
    staircases = [shapely.geometry.shape(outline) for outline, _ in outlines]
    # Neighbours must share their vertices, or their common border would be simplified in two ways.
    staircases = shapely.segmentize(staircases, grid.cell_size * 1.0001)
    pieces = shapely.coverage_simplify(staircases, grid.cell_size, simplify_boundary=False)
    return GeoDataFrame({"label": [label for _, label in outlines]}, geometry=pieces).dissolve("label")


def _ground_cells(basin: shapely.Polygon, ground: FloatArray, grid: Grid) -> BoolArray:
    return burn([basin], [1], grid, 0, "uint8").astype(bool) & np.isfinite(ground)


def split_basin(basin: shapely.Polygon, ground: FloatArray, grid: Grid) -> list[shapely.Geometry]:
    """The basin's bowls, from north to south. They cover it exactly."""
    inside = _ground_cells(basin, ground, grid)
    # A morphological closing fills ditches and keeps ridges, however thin.
    window = round(DITCH / grid.cell_size) | 1
    without_ditches = ndimage.grey_closing(np.where(inside, ground, np.nanmin(ground)), window)
    labels = _watersheds(np.where(inside, without_ditches, np.nan), LEAST_SHARE * inside.sum())
    if labels.max() < 0:
        return [basin]
    nearest_labelled = ndimage.distance_transform_edt(labels < 0, return_distances=False, return_indices=True)
    bowls = _bowl_polygons(labels[tuple(nearest_labelled)], grid)
    parts = bowls.clip(basin, keep_geom_type=True).geometry
    return sorted(parts, key=lambda part: -part.centroid.y)


def _basin_outlines(
    dem: Dem, reaches: GeoDataFrame, diagnostics: Diagnostics, file: str
) -> list[shapely.Polygon]:
    """The rings of levees that lie on the DEM, or else its whole extent."""
    extent = shapely.box(*dem.grid.bounds)
    if not len(reaches):
        return [extent]
    rings = [
        ring for ring in close_rings(reaches, dem.grid, diagnostics, file) if ring.intersection(extent).area
    ]
    if not rings:
        diagnostics.warn(
            f"{file}: the lines close no ring, so the whole DEM is one basin. Draw the subbasins to "
            "narrow it."
        )
    return rings or [extent]


def _letters(number: int) -> str:
    """A for 0, B for 1, and so on in base 26: Z is followed by BA."""
    return "".join(chr(ord("A") + int(digit, 26)) for digit in np.base_repr(number, 26))


def derive_subbasins(dem: Dem, reaches: GeoDataFrame, diagnostics: Diagnostics, file: str) -> GeoDataFrame:
    """Basins A, B, ... from the rings of `reaches`, and subbasins A1, A2, ... from the ridges in them."""
    rows = []
    basin_count = 0
    for outline in _basin_outlines(dem, reaches, diagnostics, file):
        grid = dem.around(outline.bounds, 2 * dem.grid.cell_size)
        coarsening = np.ceil(np.sqrt(grid.shape[0] * grid.shape[1] / MOST_CELLS))
        grid = grid.resized(grid.cell_size * coarsening)
        ground = dem.read(grid)
        if not _ground_cells(outline, ground, grid).any():
            continue
        basin = _letters(basin_count)
        basin_count += 1
        for number, bowl in enumerate(split_basin(outline, ground, grid), 1):
            rows.append((f"{basin}{number}", basin, bowl))
    if not rows:
        raise dem.tiles[0].file.error(
            "has no height within the levees. Check that it covers the land behind them."
        )
    diagnostics.assume(
        "Basins are the rings that the levees close, and subbasins are the bowls between the DEM's ridges."
    )
    return GeoDataFrame(rows, columns=["id", "basin", "geometry"])
