"""Where each building stands on the DEM's cells, and the cells from which water can reach it."""

from typing import NamedTuple

import numpy as np
import shapely
from scipy import ndimage

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.core.grid import Grid
from georisk.formats.layers.frames import POLYGONS
from georisk.inputs.dem_holes import SMALL
from georisk.inputs.model import Footprints, Terrain

HUMP = 0.15  # m by which a footprint's middle must stand out, up or down, to be passed over
RING = 32  # cells that stand for the ground round a building in a hole of the DEM
BATCH = 20_000  # rings made at once, since each of their cells takes a geometry


class Sites(NamedTuple):
    """By building. Cells are flat indices, or -1 outside the study area."""

    cell: IntArray  # at its middle, or beside it if that is a hole in the DEM
    in_hole: BoolArray
    footprints: Footprints


def cells_at(terrain: Terrain, x: FloatArray, y: FloatArray) -> IntArray:
    """As flat indices, or -1 outside the study area."""
    grid = terrain.grid
    rows, columns = grid.locate(x, y)
    return np.where(grid.sample(terrain.inside, x, y, False), rows * grid.shape[1] + columns, -1)


def _centres(cells: IntArray, grid: Grid) -> FloatArray:
    return np.column_stack(grid.centres(*np.divmod(cells, grid.shape[1])))


def _ranges(first: IntArray, stop: IntArray) -> tuple[IntArray, IntArray]:
    """The whole numbers from each `first` up to its `stop`, after the number of the range that each is of."""
    counts = stop - first
    index = np.repeat(np.arange(len(counts)), counts)
    return index, np.arange(len(index)) + (first - np.cumsum(counts) + counts)[index]


def _cells_under(shapes: np.ndarray, grid: Grid) -> tuple[IntArray, IntArray]:
    """Pairs of a polygon's number and a cell whose centre it holds. Polygons may overlap.

    Along a row of centres, the inside lies between the outline's first crossing and its second, its third
    and its fourth, and so on.
    """
    polygons = np.flatnonzero(shapely.get_dimensions(shapes) == POLYGONS)
    parts, part_owner = shapely.get_parts(shapes[polygons], return_index=True)
    rings, ring_part = shapely.get_rings(parts, return_index=True)
    xy, vertex_ring = shapely.get_coordinates(rings, return_index=True)
    down = (grid.north - xy[:, 1]) / grid.cell_size - 0.5
    across = (xy[:, 0] - grid.west) / grid.cell_size - 0.5
    next_row = np.clip(np.ceil(down), 0, grid.shape[0]).astype(np.int64)

    sides = np.flatnonzero(vertex_ring[1:] == vertex_ring[:-1])  # each by its first vertex
    ends = next_row[sides], next_row[sides + 1]
    crossed, rows = _ranges(np.minimum(*ends), np.maximum(*ends))
    start = sides[crossed]
    along = (rows - down[start]) / (down[start + 1] - down[start])
    crossings = across[start] + along * (across[start + 1] - across[start])
    next_cell = rows * grid.shape[1] + np.clip(np.ceil(crossings), 0, grid.shape[1]).astype(np.int64)
    owners = polygons[part_owner[ring_part[vertex_ring[start]]]]

    order = np.lexsort((next_cell, owners))
    stretches, cells = _ranges(next_cell[order[::2]], next_cell[order[1::2]])
    return owners[order[::2]][stretches], cells


def _is_parted(middles: FloatArray, cells: IntArray, levees: shapely.STRtree, grid: Grid) -> BoolArray:
    """Whether a levee runs between each middle and its cell's centre."""
    is_parted = np.zeros(len(cells), bool)
    paths = shapely.linestrings(np.stack([middles, _centres(cells, grid)], axis=1))
    is_parted[levees.query(paths, "intersects")[0]] = True
    return is_parted


def _round_footprints(shapes: np.ndarray, terrain: Terrain) -> IntArray:
    """[footprint, RING]: cells evenly spaced round each, one cell outside its walls, or -1.

    A footprint with land along under three quarters of its walls is taken to be in open water, and has none.
    """
    outlines = shapely.boundary(shapely.buffer(shapes, terrain.grid.cell_size))
    places = shapely.line_interpolate_point(outlines[:, None], np.arange(RING) / RING, normalized=True)
    ring = cells_at(terrain, shapely.get_x(places), shapely.get_y(places))
    ring[(ring >= 0).mean(axis=1) < 0.75] = -1
    return ring


def _round_places(middles: FloatArray, terrain: Terrain, widest: float) -> IntArray:
    """[place, RING]: cells of the rim near each place in a hole of the DEM that a building may leave, or -1.

    Such a hole has heights all round, and is at most `widest` m wide. A small one has been filled already,
    unless the study chose to keep it. Near is within a cell of 1.5 times the distance to the nearest.
    """
    grid = terrain.grid
    labels, _ = ndimage.label(np.isnan(terrain.dem), np.ones((3, 3)))
    boxes = ndimage.find_objects(labels)
    holes = labels[grid.locate(*middles.T)]
    ring = np.full((len(middles), RING), -1)
    order = np.argsort(holes)
    for members in np.split(order, np.flatnonzero(np.diff(holes[order])) + 1):
        down, across = boxes[holes[members[0]] - 1]
        is_open = (
            0 in (down.start, across.start) or down.stop == grid.shape[0] or across.stop == grid.shape[1]
        )
        if is_open or max(down.stop - down.start, across.stop - across.start) <= SMALL:
            continue
        top, left = down.start - 1, across.start - 1
        hole = labels[top : down.stop + 1, left : across.stop + 1] == holes[members[0]]
        if (2 * ndimage.distance_transform_edt(hole).max() - 1) * grid.cell_size > widest:
            continue
        rows, columns = np.nonzero(ndimage.binary_dilation(hole) & ~hole)
        x, y = grid.centres(rows + top, columns + left)
        rim = cells_at(terrain, x, y)
        for member in members:
            distances = np.hypot(x - middles[member, 0], y - middles[member, 1])
            near = rim[distances <= 1.5 * distances.min() + grid.cell_size]
            ring[member] = near[(2 * np.arange(RING) + 1) * len(near) // (2 * RING)]
    return ring


def _on_one_side(ring: IntArray, middles: FloatArray, terrain: Terrain, levees: shapely.STRtree) -> IntArray:
    """Each ring's cells that are on its middle's side of the levees and in one subbasin, or else -1."""
    is_parted = _is_parted(np.repeat(middles, RING, axis=0), ring.ravel(), levees, terrain.grid)
    ring = np.where(is_parted.reshape(ring.shape), -1, ring)
    subbasins = terrain.subbasin.ravel()[ring]
    votes = ((subbasins[:, :, None] == subbasins[:, None]) & (ring >= 0)[:, None]).sum(axis=2)
    commonest = np.take_along_axis(subbasins, votes.argmax(axis=1)[:, None], axis=1)
    return np.where(subbasins == commonest, ring, -1)


def _median_cells(ring: IntArray, dem: FloatArray) -> IntArray:
    """Of each ring, the cell of the median height, or -1 if it has none. The lower of two is taken."""
    by_height = np.argsort(np.where(ring >= 0, dem.ravel()[ring], np.inf), axis=1)
    middle = np.maximum((ring >= 0).sum(axis=1) - 1, 0) // 2
    rings = np.arange(len(ring))
    return ring[rings, by_height[rings, middle]]


def _on_own_side(
    owners: IntArray,
    cells: IntArray,
    shapes: np.ndarray,
    middles: FloatArray,
    levees: shapely.STRtree,
    grid: Grid,
) -> BoolArray:
    """Which footprints' cells are not across a levee, nor cut by one and so open to either side's water."""
    half_diagonal = grid.cell_size / np.sqrt(2)
    near_levees = levees.query(shapes, "dwithin", half_diagonal)[0]
    doubtful = np.flatnonzero(np.isin(owners, near_levees))
    is_kept = np.ones(len(cells), bool)
    is_kept[doubtful] = ~_is_parted(middles[owners[doubtful]], cells[doubtful], levees, grid)
    centres = shapely.points(_centres(cells[doubtful], grid))
    is_kept[doubtful[levees.query(centres, "dwithin", half_diagonal)[0]]] = False
    return is_kept


def _bases(middle_cells: IntArray, owners: IntArray, cells: IntArray, dem: FloatArray) -> IntArray:
    """The cell whose height is each building's ground: its middle, unless that is a hump or a pit.

    Taking a building out of a survey often leaves one. A middle that stands out from over three quarters
    of the footprint gives way to the cell of the median height.
    """
    count, heights = len(middle_cells), dem.ravel()[cells]
    rise = dem.ravel()[middle_cells][owners] - heights
    sizes = np.bincount(owners, minlength=count)
    lower, higher = (np.bincount(owners[apart], minlength=count) for apart in (rise > HUMP, rise < -HUMP))
    stands_out = np.maximum(lower, higher) > 0.75 * sizes
    pairs = np.flatnonzero(stands_out[owners])
    by_height = pairs[np.lexsort((heights[pairs], owners[pairs]))]
    sizes = sizes[stands_out]
    bases = middle_cells.copy()
    bases[stands_out] = cells[by_height[np.cumsum(sizes) - sizes + sizes // 2]]
    return bases


def place_buildings(shapes: np.ndarray, terrain: Terrain, reaches: np.ndarray, widest: float) -> Sites:
    """A building belongs to the subbasin, and to the side of the levees, where its middle is.

    `reaches` are the levees' lines, and `widest` is the widest hole in the DEM that may be a building, in m.
    """
    grid, levees = terrain.grid, shapely.STRtree(reaches)
    middles = shapely.get_coordinates(shapely.point_on_surface(shapes))
    own_cells = cells_at(terrain, *middles.T)
    on_nodata = np.isnan(grid.sample(terrain.dem, middles[:, 0], middles[:, 1], missing=0))

    # A building that the DEM leaves as a hole stands on the median of the ground round it.
    sunk = np.flatnonzero(on_nodata & (shapely.get_dimensions(shapes) == POLYGONS))
    rings = [
        _on_one_side(_round_footprints(shapes[batch], terrain), middles[batch], terrain, levees)
        for batch in np.array_split(sunk, len(sunk) // BATCH + 1)
    ]
    ring = np.concatenate(rings)
    own_cells[sunk] = _median_cells(ring, terrain.dem)
    unplaced = np.flatnonzero(on_nodata & (own_cells < 0))
    for first in range(0, len(unplaced), BATCH):
        batch = unplaced[first : first + BATCH]
        rim = _on_one_side(_round_places(middles[batch], terrain, widest), middles[batch], terrain, levees)
        own_cells[batch] = _median_cells(rim, terrain.dem)

    owners, cells = _cells_under(shapes, grid)
    subbasin = terrain.subbasin.ravel()
    is_kept = (own_cells[owners] >= 0) & (subbasin[cells] == subbasin[own_cells][owners])
    is_kept &= _on_own_side(owners, cells, shapes, middles, levees, grid)
    owners, cells = owners[is_kept], cells[is_kept]
    bases = np.where(on_nodata, own_cells, _bases(own_cells, owners, cells, terrain.dem))

    owners = np.append(owners, sunk[np.nonzero(ring >= 0)[0]])
    cells = np.append(cells, ring[ring >= 0])[np.argsort(owners, kind="stable")]
    starts = np.append(0, np.cumsum(np.bincount(owners, minlength=len(shapes))))
    return Sites(own_cells, on_nodata & (own_cells >= 0), Footprints(bases, starts, cells.astype(np.int32)))
