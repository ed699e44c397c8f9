"""Subbasins: the bowls within a basin, parted along its ridges."""

import numpy as np
import shapely
from geopandas import GeoDataFrame
from rasterio.features import shapes
from scipy import ndimage

from georisk.core.arrays import FloatArray, IntArray, kernel
from georisk.core.diagnostics import Diagnostics
from georisk.core.grid import Grid
from georisk.inputs.dem import Dem
from georisk.inputs.terrain import burn
from georisk.terrain.basins import close_rings
from georisk.terrain.compartments import find_root

MOST_CELLS = 2_000_000  # a finer DEM is averaged to this
DITCH = 50.0  # m; a narrower cut through a ridge does not join two bowls into one
LEAST_SHARE, LEAST_DEPTH = 0.02, 0.2  # of the basin's area, and mean depth in m, of a bowl full to its sill


@kernel
def _watersheds(ground: FloatArray, least_cells: float) -> IntArray:
    """Flood from the bottom up. Where two pools meet, one that is too small joins the other."""
    rows, columns = ground.shape
    heights = ground.ravel()
    parent, cells, summed = np.full(heights.size, -1), np.zeros(heights.size), np.zeros(heights.size)
    lasting = np.zeros(heights.size, np.bool_)
    for cell in np.argsort(heights, kind="mergesort")[: np.sum(~np.isnan(heights))]:
        (j, i), level, own, lowest = divmod(cell, columns), heights[cell], cell, np.inf
        beside = [
            y * columns + x
            for y, x in ((j - 1, i), (j + 1, i), (j, i - 1), (j, i + 1))
            if 0 <= y < rows and 0 <= x < columns
        ]
        for other in beside:
            if parent[other] >= 0 and heights[other] < lowest:
                own, lowest = find_root(parent, other), heights[other]
        parent[cell] = own
        cells[own], summed[own] = cells[own] + 1, summed[own] + level
        for other in beside:
            a, b = find_root(parent, cell), find_root(parent, other) if parent[other] >= 0 else -1
            if b < 0 or a == b:
                continue
            large = [
                lasting[n] or (cells[n] >= least_cells and level - summed[n] / cells[n] >= LEAST_DEPTH)
                for n in (a, b)
            ]
            if large[0] and large[1]:
                lasting[a] = lasting[b] = True
            else:
                a, b = (a, b) if large[0] else (b, a)
                parent[b], cells[a], summed[a] = a, cells[a] + cells[b], summed[a] + summed[b]
    labels = np.full(heights.size, -1, np.int32)
    for index in range(heights.size):
        if parent[index] >= 0 and lasting[find_root(parent, index)]:
            labels[index] = find_root(parent, index)
    return labels.reshape(rows, columns)


def split_basin(basin: shapely.Polygon, ground: FloatArray, grid: Grid) -> list[shapely.Geometry]:
    """The basin's parts, from north to south. They cover it exactly."""
    inside = burn([basin], [1], grid, 0, "uint8").astype(bool) & np.isfinite(ground)
    # A closing fills ditches and keeps ridges, however thin.
    width = round(DITCH / grid.cell_size) | 1
    filled = ndimage.grey_closing(np.where(inside, ground, np.nanmin(ground)), width)
    labels = _watersheds(np.where(inside, filled, np.nan), LEAST_SHARE * inside.sum())
    if labels.max() < 0:
        return [basin]
    labels = labels[
        tuple(ndimage.distance_transform_edt(labels < 0, return_distances=False, return_indices=True))
    ]
    found = [
        (shapely.geometry.shape(shape), label) for shape, label in shapes(labels, transform=grid.transform)
    ]
    # Neighbours must share their vertices, or their common border would be simplified in two ways.
    pieces = shapely.coverage_simplify(
        shapely.segmentize([shape for shape, _ in found], grid.cell_size * 1.0001),
        grid.cell_size,
        simplify_boundary=False,
    )
    bowls = GeoDataFrame({"label": [label for _, label in found]}, geometry=pieces).dissolve("label")
    parts = bowls.clip(basin, keep_geom_type=True).geometry
    return sorted(parts, key=lambda part: -part.centroid.y)


def derive_subbasins(dem: Dem, reaches: GeoDataFrame, diagnostics: Diagnostics, file: str) -> GeoDataFrame:
    """Basins A, B, ... from the rings of `reaches`, and subbasins A1, A2, ... from the ridges in them."""
    extent = shapely.box(*dem.grid.bounds)
    rings = (
        [ring for ring in close_rings(reaches, dem.grid, diagnostics, file) if ring.intersection(extent).area]
        if len(reaches)
        else []
    )
    if len(reaches) and not rings:
        diagnostics.warn(
            f"{file}: the lines close no ring, so the whole DEM is one basin. Draw the subbasins "
            "to narrow it."
        )
    rows, count = [], 0
    for basin in rings or [extent]:
        grid = dem.around(basin.bounds, 2 * dem.grid.cell_size)
        grid = grid.resized(grid.cell_size * np.ceil(np.sqrt(grid.shape[0] * grid.shape[1] / MOST_CELLS)))
        ground = dem.read(grid)
        if not np.isfinite(ground[burn([basin], [1], grid, 0, "uint8") > 0]).any():
            continue
        name, count = "".join(chr(65 + int(digit, 26)) for digit in np.base_repr(count, 26)), count + 1
        rows += [(f"{name}{n}", name, part) for n, part in enumerate(split_basin(basin, ground, grid), 1)]
    if not rows:
        raise dem.tiles[0].file.error(
            "has no height within the levees. Check that it covers the land behind them."
        )
    diagnostics.assume(
        "Basins are the rings that the levees close, and subbasins are the bowls between the DEM's ridges."
    )
    return GeoDataFrame(rows, columns=["id", "basin", "geometry"])
