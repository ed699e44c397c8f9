"""Tables that let a coarse cell hold and pass the water that its DEM cells would (Casulli 2009).

Knot k of a table lies at (k / SEGMENTS)² of its range, so knots crowd where the water is shallow. One
more knot lies beyond the range, and that last segment runs on without end.
"""

from typing import NamedTuple

import numpy as np

from georisk.core.arrays import FloatArray, IntArray, kernel
from georisk.core.grid import FACE_SIDES
from georisk.terrain.compartments import BARRIER

SEGMENTS = 14  # sixteen knots fill one cache line
KNOTS = SEGMENTS + 2
PIT_RAMP = 0.1  # m of rise over which a pit behind a rim fills
LEAST_RANGE = 0.1  # m; keeps a flat cell's table from having no extent


class Contacts(NamedTuple):
    """Faces of DEM cells that lie between two coarse cells."""

    a: IntArray
    b: IntArray
    height: FloatArray
    manning: FloatArray

    def take(self, which: np.ndarray) -> "Contacts":
        return Contacts(*(values[which] for values in self))


def find_contacts(owner: IntArray, threshold: FloatArray, manning: FloatArray, walls: FloatArray) -> Contacts:
    """Every open face between DEM cells of different owners, with `a` the lower-numbered owner."""
    parts = []
    for axis, (ahead, behind) in enumerate(FACE_SIDES):
        a, b = owner[behind], owner[ahead]
        found = (a != b) & (a >= 0) & (b >= 0) & np.isnan(walls[axis][ahead])
        height = np.maximum(threshold[behind][found], threshold[ahead][found])
        rough = (manning[behind][found] + manning[ahead][found]) / 2
        parts.append((np.minimum(a[found], b[found]), np.maximum(a[found], b[found]), height, rough))
    return Contacts(*(np.concatenate(values) for values in zip(*parts, strict=True)))


def find_shortcuts(contacts: Contacts, sills: FloatArray) -> Contacts:
    """The contacts of cells that share no face, unless the way round by a common neighbour is as low."""
    columns = sills.shape[2]
    (row_a, column_a), (row_b, column_b) = np.divmod(contacts.a, columns), np.divmod(contacts.b, columns)
    down, across, east = row_b - row_a, np.abs(column_b - column_a), np.maximum(column_a, column_b)
    way_round = np.minimum(
        np.maximum(sills[0, row_a, east], sills[1, row_b, column_b]),
        np.maximum(sills[1, row_b, column_a], sills[0, row_b, east]),
    )
    served = (down == 1) & (across == 1) & (way_round < contacts.height + BARRIER)
    return contacts.take((down + across > 1) & ~served)


@kernel
def _stored(ground: FloatArray, threshold: FloatArray, level: float) -> float:
    total = 0.0
    for k in range(len(ground)):
        over = level - threshold[k]
        if over > 0:
            total += over + (threshold[k] - ground[k]) * min(over / PIT_RAMP, 1.0)
    return total


@kernel
def storage_tables(
    starts: IntArray, ground: FloatArray, threshold: FloatArray, area_share: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each coarse cell's floor, the mean depth at the end of its table, and its levels above the floor.

    Cell n's DEM cells are `starts[n]:starts[n + 1]`, and each covers `area_share` of a coarse cell.
    """
    cells = len(starts) - 1
    floor, top = np.zeros(cells, np.float32), np.ones(cells, np.float32)
    table = np.zeros((cells, KNOTS), np.float32)
    for cell in range(cells):
        low, reached = ground[starts[cell] : starts[cell + 1]], threshold[starts[cell] : starts[cell + 1]]
        if len(low) == 0:
            continue
        floor[cell] = reached.min()
        brim = reached.max() + max(PIT_RAMP, LEAST_RANGE)
        full = _stored(low, reached, brim)
        top[cell] = full * area_share
        under = np.float64(floor[cell])
        for knot in range(1, SEGMENTS + 1):
            over = brim
            while over - under > 2e-5:
                middle = (under + over) / 2
                if _stored(low, reached, middle) < full * (knot / SEGMENTS) ** 2:
                    under = middle
                else:
                    over = middle
            table[cell, knot] = over - floor[cell]
        table[cell, KNOTS - 1] = table[cell, SEGMENTS] + full * (((KNOTS - 1) / SEGMENTS) ** 2 - 1) / len(low)
    return floor, top, table


@kernel
def _section(height: FloatArray, manning: FloatArray, level: float) -> tuple[float, float]:
    """Summed depth across a face, and the depth that would give its mean velocity with n = 1."""
    area = conveyance = 0.0
    for k in range(len(height)):
        depth = level - height[k]
        if depth > 0:
            area += depth
            conveyance += depth ** (5 / 3) / max(manning[k], 1e-4)
    return area, (conveyance / area) ** 1.5


@kernel
def face_tables(
    starts: IntArray, height: FloatArray, manning: FloatArray, widths: IntArray, width_share: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each face's sill (inf if closed), its table's height, and flow depth and friction depth at each knot.

    Face n's contacts are `starts[n]:starts[n + 1]`, lowest first. A crooked border has more of them than
    the face is wide, so only the lowest `widths[n]` count.
    """
    faces = len(starts) - 1
    sill, span = np.full(faces, np.inf, np.float32), np.ones(faces, np.float32)
    table = np.zeros((faces, 2 * KNOTS), np.float32)
    for face in range(faces):
        first, end = starts[face], min(starts[face + 1], starts[face] + widths[face])
        if end == first:
            continue
        sill[face], span[face] = height[first], height[end - 1] - height[first] + LEAST_RANGE
        for knot in range(1, KNOTS):
            over = span[face] * (knot / SEGMENTS) ** 2
            # The last segment is a chord to deep water, since it stands for all depths beyond the table.
            far = over if knot <= SEGMENTS else 3 * span[face] + 2
            area, rough = _section(height[first:end], manning[first:end], sill[face] + far)
            for part, value in enumerate((area * width_share, rough)):
                if knot > SEGMENTS:
                    before = table[face, 2 * SEGMENTS + part]
                    value = before + (value - before) * (over - span[face]) / (far - span[face])
                table[face, 2 * knot + part] = value
    return sill, span, table
