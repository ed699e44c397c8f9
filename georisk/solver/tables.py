"""Look-ups in the subgrid tables, which `terrain.subgrid` builds (after Casulli 2009).

With subgrid tables a cell's volume, and a face's flow area, are nonlinear functions of the water level that
follow the DEM. Casulli solves for the new levels implicitly. Here the step is explicit, so the new volume is
known first, and the level is read from the inverse table.

Knot k of a table lies at (k / SEGMENTS)² of its range, so the segment of a value is found by a square root
and not by a search. Values are linear between the knots, and the last segment runs on without end.
"""

from typing import NamedTuple

from georisk.core.arrays import inlined
from georisk.solver.faces import NORTH, FaceBlock, load_cell_faces, load_face, store_face
from georisk.solver.lanes import Lanes, gather, load, maximum, minimum, sqrt, store, truncate
from georisk.solver.layout import (
    FACE_BASE,
    FACE_DEPTH,
    FACE_SCALE,
    FACE_WIDTH,
    FLOOR,
    INERTIA_FACTOR,
    STORAGE_SCALE,
    WET_SHARE,
    Mesh,
    Step,
)
from georisk.terrain.subgrid import SEGMENTS


class TableSegment(NamedTuple):
    """Where a value lies in its table."""

    number: Lanes  # that of the knot below
    fraction: Lanes  # how far the value lies toward the knot above
    inverse_length: Lanes  # the table's range over the segment's length


class FaceSection(NamedTuple):
    """The wet cross-section of a face. All three are in m."""

    depth: Lanes  # the flow area over the face's whole length
    wet_depth: Lanes  # the flow area over its wet length
    friction_depth: Lanes  # the depth that would give its mean velocity with Manning's n = 1


class CellSurface(NamedTuple):
    """The water in a cell, in m."""

    level: Lanes
    wet_depth: Lanes  # the mean depth of the wet part


@inlined
def _find_segment(share_of_range: Lanes) -> TableSegment:
    # On this scale knot k lies at k², so segment k is 2k + 1 long.
    position = maximum(share_of_range, 0.0) * SEGMENTS**2
    number = truncate(minimum(sqrt(position), SEGMENTS))
    inverse_length = 1.0 / (2.0 * number + 1.0)
    fraction = (position - number * number) * inverse_length
    return TableSegment(number, fraction, inverse_length * SEGMENTS**2)


@inlined
def look_up_section(mesh: Mesh, faces: FaceBlock, head: Lanes) -> FaceSection:
    """Return the faces' cross-sections when the water stands `head` m over their sills.

    The straight line of the table's segment is kept in the state, so that calm water needs no look-up.
    """
    state = mesh.state
    row, column, axis = faces
    table = mesh.north_faces if axis == NORTH else mesh.west_faces
    scale = load_face(state, faces, FACE_SCALE)
    segment = _find_segment(head * scale)

    # Each knot has two entries: its flow depth, and then its friction depth.
    depth_below = gather(table, row, column, 2.0 * segment.number)
    friction_below = gather(table, row, column, 2.0 * segment.number + 1.0)
    depth_gain = gather(table, row, column, 2.0 * segment.number + 2.0) - depth_below
    depth = depth_below + segment.fraction * depth_gain
    wet_share = depth_gain * segment.inverse_length * scale  # the slope of the flow depth against the head
    store_face(state, faces, FACE_DEPTH, depth)
    store_face(state, faces, FACE_WIDTH, wet_share)
    store_face(state, faces, FACE_BASE, depth - wet_share * maximum(head, 0.0))

    friction_gain = gather(table, row, column, 2.0 * segment.number + 3.0) - friction_below
    friction_depth = friction_below + segment.fraction * friction_gain
    return FaceSection(depth, depth / maximum(wet_share, 1e-6), friction_depth)


@inlined
def look_up_level(mesh: Mesh, step: Step, row: int, column: int, depth: Lanes) -> CellSurface:
    """Return the surface of cells that hold `depth` m over their whole area, and renew their inertia factor.

    A cell with little wet area behind wide faces would swing faster than the time step can follow. Its faces
    get more inertia, which spares the whole grid a shorter step. Their accelerations are multiplied by

        α = min(4 h_max w / Σ h_face, 1)

    where w is the wet share of the cell, h_face is the flow depth of each of its four faces, and h_max is the
    depth that the step was sized for. Friction is scaled alike, so steady flow is unchanged. This rule is our
    own.
    """
    state = mesh.state
    scale = load(state, row, STORAGE_SCALE, column)
    segment = _find_segment(depth * scale)
    height_below = gather(mesh.storage, row, column, segment.number)
    height_gain = gather(mesh.storage, row, column, segment.number + 1.0) - height_below
    rise_per_depth = maximum(height_gain * segment.inverse_length * scale, 1e-3)
    wet_share = 1.0 / rise_per_depth

    face_depth = load_cell_faces(state, row, FACE_DEPTH, column)
    face_depths = (face_depth.west + face_depth.east) + (face_depth.north + face_depth.south)
    store(state, row, WET_SHARE, column, wet_share)
    inertia_factor = minimum((4.0 * step.deepest) * wet_share / maximum(face_depths, 1e-9), 1.0)
    store(state, row, INERTIA_FACTOR, column, inertia_factor)

    height = height_below + segment.fraction * height_gain
    level = load(state, row, FLOOR, column) + height
    return CellSurface(level, minimum(depth * rise_per_depth, height))
