"""Addresses on the staggered grid, seen from a face, so that one kernel serves both directions.

*Ahead* of a face is the way that its velocity points: east of a west face, and south of a north face. The
face is stored with the cell ahead of it. For a west face u, with the north faces v round it:

                 +----v-----+----v-----+
                 |   cell   |   cell   |
          u behind  behind  u   ahead  u ahead
                 |          |          |
                 +----v-----+----v-----+      the two lower v lie one cell `aside`
"""

from typing import NamedTuple

from georisk.core.arrays import FloatArray, inlined
from georisk.solver.lanes import Lanes, load, store
from georisk.solver.layout import VELOCITY, Step

WEST = 0
NORTH = 1


class FaceBlock(NamedTuple):
    """The west or the north faces of sixteen cells in a row."""

    row: int
    column: int  # of the first cell
    axis: int  # WEST or NORTH


@inlined
def load_near(state: FloatArray, faces: FaceBlock, field: int, ahead: int, aside: int) -> Lanes:
    """Read a field some cells ahead of the faces' own cells, and some cells to the south or east side."""
    if faces.axis == WEST:
        return load(state, faces.row + aside, field, faces.column + ahead)
    return load(state, faces.row + ahead, field, faces.column + aside)


@inlined
def cell_ahead(state: FloatArray, faces: FaceBlock, field: int) -> Lanes:
    """Read a field of the cells east or south of the faces."""
    return load(state, faces.row, field, faces.column)


@inlined
def cell_behind(state: FloatArray, faces: FaceBlock, field: int) -> Lanes:
    """Read a field of the cells west or north of the faces."""
    return load_near(state, faces, field, -1, 0)


@inlined
def load_face(state: FloatArray, faces: FaceBlock, field: int) -> Lanes:
    """Read the faces' own value from a pair of fields, such as SILL."""
    return load(state, faces.row, field + faces.axis, faces.column)


@inlined
def store_face(state: FloatArray, faces: FaceBlock, field: int, value: Lanes) -> None:
    """Write the faces' own value in a pair of fields."""
    store(state, faces.row, field + faces.axis, faces.column, value)


@inlined
def transverse_velocity(state: FloatArray, step: Step, faces: FaceBlock) -> Lanes:
    """Return the last step's velocity along the faces: the mean of the four nearest on the other axis."""
    field = step.old + VELOCITY + (1 - faces.axis)
    near_side = cell_ahead(state, faces, field) + cell_behind(state, faces, field)
    far_side = load_near(state, faces, field, 0, 1) + load_near(state, faces, field, -1, 1)
    return 0.25 * (near_side + far_side)


class CellFaces(NamedTuple):
    """One quantity on the four faces of sixteen cells."""

    west: Lanes
    east: Lanes
    north: Lanes
    south: Lanes


@inlined
def load_cell_faces(state: FloatArray, row: int, field: int, column: int) -> CellFaces:
    """Read a pair of fields, such as the discharge, on the four faces of sixteen cells."""
    return CellFaces(
        load(state, row, field + WEST, column),
        load(state, row, field + WEST, column + 1),
        load(state, row, field + NORTH, column),
        load(state, row + 1, field + NORTH, column),
    )
