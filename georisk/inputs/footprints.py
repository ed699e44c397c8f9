"""Where each building stands on the DEM's cells, and the cells from which water can reach it.

Cells are flat indices on the grid, and -1 is none. A building's middle is a point within its footprint. The
rules and their limits are our own.
"""

from typing import NamedTuple

import numpy as np
import shapely
from scipy import ndimage

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.core.grid import Grid
from georisk.formats.layers.frames import POLYGONS
from georisk.inputs.dem_holes import SMALL_HOLE, cells_across, label_holes, touches_edge, with_rim
from georisk.inputs.model import Footprints, Terrain

HUMP = 0.15  # m by which a footprint's middle must stand out, up or down, to be passed over
RING = 32  # cells that stand for the ground round a building in a hole of the DEM
LEAST_LAND = 0.75  # of the ring round a footprint, short of which it stands in open water
BATCH = 20_000  # rings made at once, since each of their cells takes a geometry


class Sites(NamedTuple):
    """Where each building stands. Cells are flat indices, or -1 outside the study area."""

    cell: IntArray  # at its middle, or beside it if that is a hole in the DEM
    in_hole: BoolArray  # whether it was placed by the ground round such a hole
    footprints: Footprints


def cells_at(terrain: Terrain, x: FloatArray, y: FloatArray) -> IntArray:
    """The cells that hold these points, as flat indices, or -1 outside the study area."""
    grid = terrain.grid
    rows, columns = grid.locate(x, y)
    is_inside = grid.sample(terrain.inside, x, y, False)
    return np.where(is_inside, rows * grid.shape[1] + columns, -1)


def _centres(cells: IntArray, grid: Grid) -> FloatArray:
    """The cells' centres, as [cell, x and y]."""
    rows, columns = np.divmod(cells, grid.shape[1])
    return np.column_stack(grid.centres(rows, columns))


def _expand_ranges(starts: IntArray, stops: IntArray) -> tuple[IntArray, IntArray]:
    """All the whole numbers from each start up to its stop: which range each is of, and the number itself.

    The ranges 3 to 5 and 7 to 8 give [0, 0, 1] and [3, 4, 7].
    """
    counts = stops - starts
    range_of_number = np.repeat(np.arange(len(counts)), counts)
    count_before = np.cumsum(counts) - counts
    return range_of_number, np.arange(len(range_of_number)) + (starts - count_before)[range_of_number]


def _cells_under(shapes: np.ndarray, grid: Grid) -> tuple[IntArray, IntArray]:
    """Pairs of a polygon's number and a cell whose centre it holds. Polygons may overlap.

    Along a row of centres, the inside lies between the outline's first crossing and its second, its third
    and its fourth, and so on.
    """
    polygons = np.flatnonzero(shapely.get_dimensions(shapes) == POLYGONS)
    parts, polygon_of_part = shapely.get_parts(shapes[polygons], return_index=True)
    outlines, part_of_outline = shapely.get_rings(parts, return_index=True)
    xy, outline_of_vertex = shapely.get_coordinates(outlines, return_index=True)
    # The vertices in rows and columns, such that the cells' centres lie at whole numbers.
    down = (grid.north - xy[:, 1]) / grid.cell_size - 0.5
    across = (xy[:, 0] - grid.west) / grid.cell_size - 0.5
    next_row = np.clip(np.ceil(down), 0, grid.shape[0]).astype(np.int64)

    # Each crossing of a side with a row of centres. A side is known by its first vertex.
    sides = np.flatnonzero(outline_of_vertex[1:] == outline_of_vertex[:-1])
    end_rows = next_row[sides], next_row[sides + 1]
    side_of_crossing, rows = _expand_ranges(np.minimum(*end_rows), np.maximum(*end_rows))
    start = sides[side_of_crossing]
    share_of_side = (rows - down[start]) / (down[start + 1] - down[start])
    crossings = across[start] + share_of_side * (across[start + 1] - across[start])
    next_cell = rows * grid.shape[1] + np.clip(np.ceil(crossings), 0, grid.shape[1]).astype(np.int64)
    owners = polygons[polygon_of_part[part_of_outline[outline_of_vertex[start]]]]

    order = np.lexsort((next_cell, owners))
    entering = order[::2]
    leaving = order[1::2]
    stretch_of_cell, cells = _expand_ranges(next_cell[entering], next_cell[leaving])
    return owners[entering][stretch_of_cell], cells


def _is_across_levee(middles: FloatArray, cells: IntArray, levees: shapely.STRtree, grid: Grid) -> BoolArray:
    """Whether a levee runs between each middle and its cell's centre."""
    paths = shapely.linestrings(np.stack([middles, _centres(cells, grid)], axis=1))
    crossing_paths, _ = levees.query(paths, "intersects")
    is_across = np.zeros(len(cells), bool)
    is_across[crossing_paths] = True
    return is_across


def _rings_round_footprints(shapes: np.ndarray, terrain: Terrain) -> IntArray:
    """Cells evenly spaced round each footprint, one cell outside its walls, as [footprint, RING].

    A footprint with land along under three quarters of its walls is taken to be in open water, and has none.
    """
    outlines = shapely.boundary(shapely.buffer(shapes, terrain.grid.cell_size))
    points = shapely.line_interpolate_point(outlines[:, None], np.arange(RING) / RING, normalized=True)
    rings = cells_at(terrain, shapely.get_x(points), shapely.get_y(points))
    land_shares = (rings >= 0).mean(axis=1)
    rings[land_shares < LEAST_LAND] = -1
    return rings


def _rim_of_hole(
    labels: IntArray, label: int, box: tuple[slice, slice], grid: Grid, widest: float
) -> tuple[FloatArray, FloatArray] | None:
    """The x and y of the cells round a hole in the DEM, or None if no building can have left that hole.

    Such a hole has heights all round, and is at most `widest` m wide. A small one has been filled already,
    unless the study chose to keep it.
    """
    if touches_edge(box, grid.shape) or cells_across(box) <= SMALL_HOLE:
        return None
    window = with_rim(box)
    is_hole = labels[window] == label
    width_in_cells = 2 * ndimage.distance_transform_edt(is_hole).max() - 1  # of the widest circle within it
    if width_in_cells * grid.cell_size > widest:
        return None
    rows, columns = np.nonzero(ndimage.binary_dilation(is_hole) & ~is_hole)
    return grid.centres(rows + window[0].start, columns + window[1].start)


def _rings_from_rims(middles: FloatArray, terrain: Terrain, widest: float) -> IntArray:
    """For points in holes of the DEM, cells of the hole's rim near each, as [point, RING].

    Near is within a cell of 1.5 times the distance to the nearest.
    """
    grid = terrain.grid
    labels = label_holes(np.isnan(terrain.dem))
    boxes = ndimage.find_objects(labels)
    hole_of_point = labels[grid.locate(*middles.T)]
    order = np.argsort(hole_of_point)
    points_by_hole = np.split(order, np.flatnonzero(np.diff(hole_of_point[order])) + 1)
    rings = np.full((len(middles), RING), -1)
    for points in points_by_hole:
        label = hole_of_point[points[0]]
        rim = _rim_of_hole(labels, label, boxes[label - 1], grid, widest)
        if rim is None:
            continue
        x, y = rim
        rim_cells = cells_at(terrain, x, y)
        for point in points:
            distances = np.hypot(x - middles[point, 0], y - middles[point, 1])
            near = rim_cells[distances <= 1.5 * distances.min() + grid.cell_size]
            evenly_spaced = (2 * np.arange(RING) + 1) * len(near) // (2 * RING)
            rings[point] = near[evenly_spaced]
    return rings


def _on_one_side(rings: IntArray, middles: FloatArray, terrain: Terrain, levees: shapely.STRtree) -> IntArray:
    """The rings without their cells that are across a levee, or not in the ring's commonest subbasin."""
    is_across = _is_across_levee(np.repeat(middles, RING, axis=0), rings.ravel(), levees, terrain.grid)
    rings = np.where(is_across.reshape(rings.shape), -1, rings)
    subbasins = terrain.subbasin.ravel()[rings]
    agrees = subbasins[:, :, None] == subbasins[:, None]  # [ring, cell, other cell]
    votes = (agrees & (rings >= 0)[:, None]).sum(axis=2)
    commonest = np.take_along_axis(subbasins, votes.argmax(axis=1)[:, None], axis=1)
    return np.where(subbasins == commonest, rings, -1)


def _median_cells(rings: IntArray, dem: FloatArray) -> IntArray:
    """Each ring's cell of the median height, or -1 if it has no cells. The lower of two is taken."""
    heights = np.where(rings >= 0, dem.ravel()[rings], np.inf)
    by_height = np.argsort(heights, axis=1)
    median_rank = np.maximum((rings >= 0).sum(axis=1) - 1, 0) // 2
    numbers = np.arange(len(rings))
    return rings[numbers, by_height[numbers, median_rank]]


def _is_on_own_side(
    owners: IntArray,
    cells: IntArray,
    shapes: np.ndarray,
    middles: FloatArray,
    levees: shapely.STRtree,
    grid: Grid,
) -> BoolArray:
    """For pairs of a building and a cell under it, whether the cell is on the building's side of the levees.

    A cell that a levee cuts is not, since it is open to the water of either side.
    """
    half_diagonal = grid.cell_size / np.sqrt(2)
    buildings_near_levees, _ = levees.query(shapes, "dwithin", half_diagonal)
    doubtful = np.flatnonzero(np.isin(owners, buildings_near_levees))
    is_kept = np.ones(len(cells), bool)
    is_kept[doubtful] = ~_is_across_levee(middles[owners[doubtful]], cells[doubtful], levees, grid)
    centres = shapely.points(_centres(cells[doubtful], grid))
    cut, _ = levees.query(centres, "dwithin", half_diagonal)
    is_kept[doubtful[cut]] = False
    return is_kept


def _base_cells(middle_cells: IntArray, owners: IntArray, cells: IntArray, dem: FloatArray) -> IntArray:
    """The cell whose height is each building's ground: its middle, unless that is a hump or a pit.

    Taking a building out of a survey often leaves one. A middle that stands out from over three quarters
    of the footprint gives way to the cell of the median height. `owners` and `cells` are the footprints, as
    pairs of a building and a cell.
    """
    count = len(middle_cells)
    heights = dem.ravel()[cells]
    rise_of_middle = dem.ravel()[middle_cells][owners] - heights
    sizes = np.bincount(owners, minlength=count)
    cells_lower = np.bincount(owners[rise_of_middle > HUMP], minlength=count)
    cells_higher = np.bincount(owners[rise_of_middle < -HUMP], minlength=count)
    stands_out = np.maximum(cells_lower, cells_higher) > 0.75 * sizes

    pairs = np.flatnonzero(stands_out[owners])
    by_building_and_height = pairs[np.lexsort((heights[pairs], owners[pairs]))]
    sizes = sizes[stands_out]
    first_pairs = np.cumsum(sizes) - sizes
    bases = middle_cells.copy()
    bases[stands_out] = cells[by_building_and_height[first_pairs + sizes // 2]]
    return bases


def place_buildings(shapes: np.ndarray, terrain: Terrain, reaches: np.ndarray, widest: float) -> Sites:
    """Finds the cells of buildings that are given as points or footprints.

    A building belongs to the subbasin, and to the side of the levees, where its middle is. `reaches` are the
    levees' lines, and `widest` is the widest hole in the DEM that may be a building, in m.
    """
    grid = terrain.grid
    levees = shapely.STRtree(reaches)
    middles = shapely.get_coordinates(shapely.point_on_surface(shapes))
    middle_cells = cells_at(terrain, *middles.T)
    on_nodata = np.isnan(grid.sample(terrain.dem, middles[:, 0], middles[:, 1], missing=0))

    # A footprint that the DEM leaves as a hole stands on the median of the ground round its walls.
    ringed = np.flatnonzero(on_nodata & (shapely.get_dimensions(shapes) == POLYGONS))
    batches_of_rings = [
        _on_one_side(_rings_round_footprints(shapes[batch], terrain), middles[batch], terrain, levees)
        for batch in np.array_split(ringed, len(ringed) // BATCH + 1)
    ]
    rings = np.concatenate(batches_of_rings)
    middle_cells[ringed] = _median_cells(rings, terrain.dem)

    # A point in a hole, or a footprint that is still unplaced, stands on the median of the hole's rim.
    unplaced = np.flatnonzero(on_nodata & (middle_cells < 0))
    for first in range(0, len(unplaced), BATCH):
        batch = unplaced[first : first + BATCH]
        rims = _on_one_side(
            _rings_from_rims(middles[batch], terrain, widest), middles[batch], terrain, levees
        )
        middle_cells[batch] = _median_cells(rims, terrain.dem)

    # Water reaches a footprint from the cells under it that share its subbasin and its side of the levees.
    owners, cells = _cells_under(shapes, grid)
    subbasin = terrain.subbasin.ravel()
    is_kept = (middle_cells[owners] >= 0) & (subbasin[cells] == subbasin[middle_cells][owners])
    is_kept &= _is_on_own_side(owners, cells, shapes, middles, levees, grid)
    owners = owners[is_kept]
    cells = cells[is_kept]
    bases = np.where(on_nodata, middle_cells, _base_cells(middle_cells, owners, cells, terrain.dem))

    # It also reaches a footprint in a hole from the ring round it.
    ring_of_cell, _ = np.nonzero(rings >= 0)
    owners = np.append(owners, ringed[ring_of_cell])
    cells = np.append(cells, rings[rings >= 0])
    cells = cells[np.argsort(owners, kind="stable")]
    starts = np.append(0, np.cumsum(np.bincount(owners, minlength=len(shapes))))
    footprints = Footprints(bases, starts, cells.astype(np.int32))
    return Sites(middle_cells, on_nodata & (middle_cells >= 0), footprints)
