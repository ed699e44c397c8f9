"""Where water from outside the model meets its cells."""

from typing import NamedTuple

import numpy as np
import shapely

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.core.grid import Grid
from georisk.terrain.lines import frame, runs

REACH_INLAND = 100.0  # m that a line may lie outside the study area and still feed it
# The unit vector, east and north, into a cell across its face on each compass side.
_INWARD = {"west": (1, 0), "east": (-1, 0), "south": (0, 1), "north": (0, -1)}


class BoundaryCells(NamedTuple):
    """Stretches of a line, each with the cell that water from outside enters across it."""

    row: IntArray
    column: IntArray
    first: FloatArray  # metres along the line
    last: FloatArray
    east: FloatArray  # unit vector from the line into the cell
    north: FloatArray
    crest: FloatArray  # NaN: the cell's own ground


def _farthest_inland(grid: Grid) -> float:
    return max(REACH_INLAND, 3 * grid.cell_size)


def _first_open_cells(
    line: shapely.LineString, points: FloatArray, normals: FloatArray, grid: Grid, open_cells: BoolArray
) -> tuple[IntArray, IntArray]:
    """The row and column of the first open cell along the normal from each point of a line, or -1."""
    cell_size = grid.cell_size
    rows, columns = np.full((2, len(points)), -1)
    shapely.prepare(line)
    for distance in np.arange(0.25 * cell_size, _farthest_inland(grid), 0.5 * cell_size):
        seeking = np.flatnonzero(rows < 0)
        if not seeking.size:
            break
        x, y = (points[seeking] + distance * normals[seeking]).T
        row, column = grid.locate(x, y)
        # A wall parts cells by their centres, so the centre must be on this side too.
        just_off_the_line = points[seeking] + 0.05 * cell_size * normals[seeking]
        centres = np.column_stack(grid.centres(row, column))
        ways = shapely.linestrings(np.stack([just_off_the_line, centres], axis=1))
        is_usable = grid.sample(open_cells, x, y, False) & ~shapely.dwithin(line, ways, 1e-4 * cell_size)
        rows[seeking[is_usable]] = row[is_usable]
        columns[seeking[is_usable]] = column[is_usable]
    return rows, columns


def _nearest_with_a_cell(points: FloatArray, rows: IntArray, columns: IntArray, grid: Grid) -> IntArray:
    """For each half-cell bit of a line, the nearest bit along it that has a cell, or itself if that is far.

    Of two that are equally near, it is the one whose cell is nearer, whichever way the line is drawn.
    """
    bits = np.arange(len(rows))
    with_a_cell = np.flatnonzero(rows >= 0)
    following = np.searchsorted(with_a_cell, bits)
    candidates = with_a_cell[
        np.clip([following - 1, following], 0, len(with_a_cell) - 1)
    ]  # [before or after, bit]
    steps = np.abs(candidates - bits)
    x, y = grid.centres(rows[candidates], columns[candidates])
    distances = np.hypot(x - points[:, 0], y - points[:, 1])
    takes_second = np.where(steps[0] == steps[1], distances[1] < distances[0], steps[1] < steps[0])
    nearest = np.where(takes_second, candidates[1], candidates[0])
    is_near = steps.min(axis=0) * grid.cell_size / 2 <= _farthest_inland(grid)
    return np.where(is_near, nearest, bits)


def cells_along_line(
    line: shapely.LineString, first: float, last: float, side: int, grid: Grid, open_cells: BoolArray
) -> BoundaryCells:
    """The first open cells on one side (+1 left, -1 right) of a line, from the station `first` to `last`.

    The line is cut into bits of half a cell. A bit that finds no cell, as in a sharp corner, joins the
    nearest that does. So the lengths add up to the stretch, whatever the cell size, less any part that lies
    far from the study area.
    """
    bit_count = max(int(np.ceil(2 * (last - first) / grid.cell_size - 1e-6)), 1)
    limits = np.linspace(first, last, bit_count + 1)
    points, normals = frame(line, (limits[1:] + limits[:-1]) / 2, 2 * grid.cell_size)
    normals *= side
    rows, columns = _first_open_cells(line, points, normals, grid, open_cells)
    if (rows >= 0).any():
        nearest = _nearest_with_a_cell(points, rows, columns, grid)
        rows = rows[nearest]
        columns = columns[nearest]
        normals = normals[nearest]

    # Bits that follow each other into the same cell are joined, and take their mean direction.
    starts, ends = runs(rows * grid.shape[1] + columns)
    has_a_cell = rows[starts] >= 0
    starts = starts[has_a_cell]
    ends = ends[has_a_cell]
    summed_normals = np.vstack([[0, 0], np.cumsum(normals, axis=0)])
    directions = summed_normals[ends] - summed_normals[starts]
    east, north = directions.T / np.maximum(np.hypot(*directions.T), 1e-12)
    no_crest = np.full(len(starts), np.nan)
    return BoundaryCells(rows[starts], columns[starts], limits[starts], limits[ends], east, north, no_crest)


def _outermost(inside: BoolArray, side: str) -> BoolArray:
    """The study area's first cell in each row or column, seen from a compass side."""
    axis = 1 if side in ("west", "east") else 0
    if side in ("west", "north"):
        return inside & (np.cumsum(inside, axis=axis) == 1)
    return inside & (np.flip(np.cumsum(np.flip(inside, axis), axis=axis), axis) == 1)


def _faces(rows: IntArray, columns: IntArray, lengths: FloatArray, side: str) -> BoundaryCells:
    east, north = _INWARD[side]
    ones = np.ones(len(rows))
    return BoundaryCells(
        rows, columns, np.zeros(len(rows)), lengths, east * ones, north * ones, np.nan * ones
    )


def _faces_along(line: shapely.LineString, side: str, grid: Grid, inside: BoolArray) -> BoundaryCells:
    """The faces of the study area's edge that look toward a compass side, and lie along a line."""
    east, north = _INWARD[side]
    has_neighbour = np.roll(np.pad(inside, 1), (-north, east), axis=(0, 1))[1:-1, 1:-1]
    rows, columns = np.nonzero(inside & ~has_neighbour)
    if not len(rows):
        return _faces(rows, columns, np.zeros(0), side)
    x, y = grid.centres(rows, columns)
    middles = shapely.points(x - east * grid.cell_size / 2, y - north * grid.cell_size / 2)
    stations = shapely.line_locate_point(line, middles)
    _, normals = frame(line, stations, 2 * grid.cell_size)
    lengths = grid.cell_size * np.abs(normals @ [east, north])  # A staircase is longer than its line.
    is_beside = (
        shapely.dwithin(line, middles, 1.5 * grid.cell_size) & (stations > 0) & (stations < line.length)
    )
    kept = is_beside & (lengths > 0.01 * grid.cell_size)
    return _faces(rows[kept], columns[kept], lengths[kept], side)


def cells_along_edge(
    grid: Grid, inside: BoolArray, side: str | None, line: shapely.LineString | None
) -> BoundaryCells:
    """The faces of the study area's edge that lie along a line, or else that look toward a compass side.

    On a compass side, only the outermost face of each row or column opens. Holes and inlets stay closed.
    """
    if line is None:
        assert side is not None
        rows, columns = np.nonzero(_outermost(inside, side))
        return _faces(rows, columns, np.full(len(rows), grid.cell_size), side)
    parts = [_faces_along(line, facing, grid, inside) for facing in _INWARD]
    return BoundaryCells(*(np.concatenate(values) for values in zip(*parts, strict=True)))
