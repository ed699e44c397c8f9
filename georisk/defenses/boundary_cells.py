"""Where water from outside the model meets its cells."""

from typing import NamedTuple

import numpy as np
import shapely

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.core.grid import Grid
from georisk.terrain.lines import frame, runs

REACH_INLAND = 100.0  # m that a line may lie outside the study area and still feed it


class BoundaryCells(NamedTuple):
    """Stretches of a line, each with the cell that it feeds."""

    row: IntArray
    column: IntArray
    first: FloatArray  # metres along the line
    last: FloatArray
    east: FloatArray  # unit vector from the line into the cell
    north: FloatArray
    crest: FloatArray  # NaN: the cell's own ground


def _nearest_with_a_cell(points: FloatArray, rows: IntArray, columns: IntArray, grid: Grid) -> IntArray:
    """For each bit of a line, the nearest along it that has found a cell, or itself if that is far.

    Of two that are equally near, it is the one whose cell is nearer, whichever way the line is drawn.
    """
    bits, found = np.arange(len(rows)), np.flatnonzero(rows >= 0)
    after = np.searchsorted(found, bits)
    candidates = found[np.clip([after - 1, after], 0, len(found) - 1)]
    steps = np.abs(candidates - bits)
    x, y = grid.centres(rows[candidates], columns[candidates])
    distances = np.hypot(x - points[:, 0], y - points[:, 1])
    takes_second = np.where(steps[0] == steps[1], distances[1] < distances[0], steps[1] < steps[0])
    nearest = np.where(takes_second, candidates[1], candidates[0])
    is_near = steps.min(axis=0) * grid.cell_size / 2 <= max(REACH_INLAND, 3 * grid.cell_size)
    return np.where(is_near, nearest, bits)


def cells_along_line(
    line: shapely.LineString, first: float, last: float, side: int, grid: Grid, open_cells: BoolArray
) -> BoundaryCells:
    """The first open cell on one side (+1 left, -1 right) of each bit of a line, from `first` to `last` m.

    A bit that finds none, as in a sharp corner, joins the nearest that does. So the ports' lengths add up
    to the stretch, whatever the cell size, less any part that lies far from the study area.
    """
    size = grid.cell_size
    limits = np.linspace(first, last, max(int(np.ceil(2 * (last - first) / size - 1e-6)), 1) + 1)
    points, normals = frame(line, (limits[1:] + limits[:-1]) / 2, 2 * size)
    normals *= side
    rows, columns = np.full((2, len(points)), -1)
    shapely.prepare(line)
    for distance in np.arange(0.25 * size, max(REACH_INLAND, 3 * size), 0.5 * size):
        waiting = np.flatnonzero(rows < 0)
        if not waiting.size:
            break
        x, y = (points[waiting] + distance * normals[waiting]).T
        row, column = grid.locate(x, y)
        centres = np.column_stack(grid.centres(row, column))
        # A wall parts cells by their centres, so the centre must be on this side too.
        path = shapely.linestrings(
            np.stack([points[waiting] + 0.05 * size * normals[waiting], centres], axis=1)
        )
        good = grid.sample(open_cells, x, y, False) & ~shapely.dwithin(line, path, 1e-4 * size)
        rows[waiting[good]], columns[waiting[good]] = row[good], column[good]
    if (rows >= 0).any():
        nearest = _nearest_with_a_cell(points, rows, columns, grid)
        rows, columns, normals = rows[nearest], columns[nearest], normals[nearest]
    starts, ends = runs(rows * grid.shape[1] + columns)
    found, ends = starts[rows[starts] >= 0], ends[rows[starts] >= 0]
    summed = np.vstack([[0, 0], np.cumsum(normals, axis=0)])
    directions = summed[ends] - summed[found]
    east, north = directions.T / np.maximum(np.hypot(*directions.T), 1e-12)
    return BoundaryCells(
        rows[found], columns[found], limits[found], limits[ends], east, north, np.full(len(found), np.nan)
    )


def cells_along_edge(
    grid: Grid, inside: BoolArray, side: str | None, line: shapely.LineString | None
) -> BoundaryCells:
    """The faces of the study area's edge that look toward a compass side, or that lie along a line."""
    padded, parts = np.pad(inside, 1), []
    for name, east, north in (("west", 1, 0), ("east", -1, 0), ("south", 0, 1), ("north", 0, -1)):
        beyond = np.roll(padded, (-north, east), axis=(0, 1))[1:-1, 1:-1]
        edge = inside & ~beyond
        if line is None:
            # Only the outermost face of each row or column: holes and inlets stay closed.
            axis, flip = abs(east), np.s_[::-1] if east < 0 or north > 0 else np.s_[:]
            view = (np.s_[:], flip) if axis else (flip, np.s_[:])
            edge &= (np.cumsum(inside[view], axis=axis) == 1)[view] & (side == name)
        row, column = np.nonzero(edge)
        length = np.full(len(row), grid.cell_size)
        if line is not None and len(row):
            x, y = grid.centres(row, column)
            middles = shapely.points(x - east * grid.cell_size / 2, y - north * grid.cell_size / 2)
            station = shapely.line_locate_point(line, middles)
            normal = frame(line, station, 2 * grid.cell_size)[1]
            length *= np.abs(normal @ [east, north])  # a staircase is longer than its line
            near = (
                shapely.dwithin(line, middles, 1.5 * grid.cell_size) & (station > 0) & (station < line.length)
            )
            row, column, length = (
                values[near & (length > 0.01 * grid.cell_size)] for values in (row, column, length)
            )
        ones = np.ones(len(row))
        parts.append((row, column, 0 * ones, length, east * ones, north * ones, np.nan * ones))
    return BoundaryCells(*(np.concatenate(values) for values in zip(*parts, strict=True)))
