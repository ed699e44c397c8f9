"""The cell faces that a line cuts."""

from typing import NamedTuple

import numpy as np
import shapely

from georisk.core.arrays import FloatArray, IntArray
from georisk.core.grid import Grid
from georisk.terrain.lines import chainage

# Cells by which the line is shifted, so that it never runs exactly through a centre, as diagonals do.
_NUDGE = np.array([1.3e-6, 0.7e-6])


class Crossings(NamedTuple):
    """Faces in order along a line. Each is the west (axis 0) or north (axis 1) face of its cell."""

    row: IntArray
    column: IntArray
    axis: IntArray
    first: FloatArray  # the stretch of the line that the face stands for, in metres along it
    last: FloatArray


def cross_faces(line: shapely.LineString, grid: Grid) -> Crossings:
    """Every face whose two cell centres lie on opposite sides of the line.

    No path from cell to cell can pass the line without using one, so a wall on them cannot leak. Their
    stretches add up to the line's length, not to that of the staircase.
    """
    xy = shapely.get_coordinates(line)
    along = chainage(xy)
    cells = np.column_stack([grid.north - xy[:, 1], xy[:, 0] - grid.west]) / grid.cell_size - 0.5 + _NUDGE
    found = []
    for axis in (0, 1):
        cut, other = cells[:, axis], cells[:, 1 - axis]
        low = np.ceil(np.minimum(cut[:-1], cut[1:])).astype(np.int64)
        counts = np.ceil(np.maximum(cut[:-1], cut[1:])).astype(np.int64) - low
        segment = np.repeat(np.arange(len(low)), counts)
        centre_line = low[segment] + np.arange(len(segment)) - np.repeat(np.cumsum(counts) - counts, counts)
        share = (centre_line - cut[segment]) / np.diff(cut)[segment]
        beyond = np.ceil(other[segment] + share * np.diff(other)[segment])
        row, column = (beyond, centre_line) if axis else (centre_line, beyond)
        found.append([row, column, np.full(len(row), axis), along[segment] + share * np.diff(along)[segment]])
    table = np.concatenate(found, axis=1)
    rows, columns, axes, station = table[:, np.argsort(table[3], kind="stable")]
    limits = np.concatenate([[0], (station[1:] + station[:-1]) / 2, along[-1:]])
    rows, columns, axes = (values.astype(np.int64) for values in (rows, columns, axes))
    held = grid.holds(rows, columns) & grid.holds(rows - axes, columns - 1 + axes)
    count = len(station)
    return Crossings(rows[held], columns[held], axes[held], limits[:count][held], limits[1 : count + 1][held])
