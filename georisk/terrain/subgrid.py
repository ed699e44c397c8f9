"""Tables that let a coarse cell hold and pass the water that its DEM cells would (Casulli 2009).

Knot k of a table lies at (k / SEGMENTS)² of its range, so knots crowd where the water is shallow. One
more knot lies beyond the range, and that last segment runs on without end.

A DEM cell's *threshold* is the level at which the water of its coarse cell reaches it. That is its own
height, unless it lies in a pit behind a rim. Heights, levels and depths are in m.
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
LEVEL_TOLERANCE = 2e-5  # m, to which a knot's level is sought


class Contacts(NamedTuple):
    """Faces of DEM cells that lie between two coarse cells."""

    a: IntArray  # the lower-numbered of the two
    b: IntArray
    height: FloatArray  # from which water passes
    manning: FloatArray

    def take(self, which: np.ndarray) -> "Contacts":
        return Contacts(*(values[which] for values in self))


def find_contacts(owner: IntArray, threshold: FloatArray, manning: FloatArray, walls: FloatArray) -> Contacts:
    """Every face between DEM cells of different owners, unless a wall stands on it."""
    parts = []
    for axis, (ahead, behind) in enumerate(FACE_SIDES):
        is_owned = (owner[behind] >= 0) & (owner[ahead] >= 0)
        is_contact = is_owned & (owner[behind] != owner[ahead]) & np.isnan(walls[axis][ahead])
        owner_behind = owner[behind][is_contact]
        owner_ahead = owner[ahead][is_contact]
        contacts = Contacts(
            a=np.minimum(owner_behind, owner_ahead),
            b=np.maximum(owner_behind, owner_ahead),
            height=np.maximum(threshold[behind][is_contact], threshold[ahead][is_contact]),
            manning=(manning[behind][is_contact] + manning[ahead][is_contact]) / 2,
        )
        parts.append(contacts)
    return Contacts(*(np.concatenate(values) for values in zip(*parts, strict=True)))


def find_shortcuts(contacts: Contacts, sills: FloatArray) -> Contacts:
    """The contacts of cells that share no face, unless the way round by a common neighbour is as low.

    `sills[axis]` holds the sill of each coarse cell's west (axis 0) or north (axis 1) face.
    """
    columns = sills.shape[2]
    row_a, column_a = np.divmod(contacts.a, columns)
    row_b, column_b = np.divmod(contacts.b, columns)
    rows_apart = row_b - row_a
    columns_apart = np.abs(column_b - column_a)
    eastern_column = np.maximum(column_a, column_b)
    across_then_down = np.maximum(sills[0, row_a, eastern_column], sills[1, row_b, column_b])
    down_then_across = np.maximum(sills[1, row_b, column_a], sills[0, row_b, eastern_column])
    is_diagonal = (rows_apart == 1) & (columns_apart == 1)
    has_way_round = is_diagonal & (np.minimum(across_then_down, down_then_across) < contacts.height + BARRIER)
    return contacts.take((rows_apart + columns_apart > 1) & ~has_way_round)


@kernel
def _summed_depth(ground: FloatArray, threshold: FloatArray, level: float) -> float:
    """Σ max(level - z, 0) over DEM cells of height z. A pit fills over PIT_RAMP, once its rim is passed."""
    total = 0.0
    for cell in range(len(ground)):
        over_threshold = level - threshold[cell]
        if over_threshold > 0:
            pit_depth = threshold[cell] - ground[cell]
            total += over_threshold + pit_depth * min(over_threshold / PIT_RAMP, 1.0)
    return total


class StorageTables(NamedTuple):
    """For each coarse cell, its level against its mean depth."""

    floor: FloatArray  # the level at which it starts to fill
    last_depth: FloatArray  # the mean depth at the end of the table's range
    levels: FloatArray  # [cell, knot], above the floor


@kernel
def storage_tables(
    starts: IntArray, ground: FloatArray, threshold: FloatArray, area_share: float
) -> StorageTables:
    """Inverts d(h) = a Σ max(h - z, 0), a coarse cell's mean depth at the level h (Casulli 2009).

    The sum is over its DEM cells, which for cell n are `starts[n]:starts[n + 1]`. Each has the height z, and
    covers the share a, `area_share`, of a coarse cell.
    """
    cell_count = len(starts) - 1
    floor = np.zeros(cell_count, np.float32)
    last_depth = np.ones(cell_count, np.float32)
    levels = np.zeros((cell_count, KNOTS), np.float32)
    for cell in range(cell_count):
        heights = ground[starts[cell] : starts[cell + 1]]
        thresholds = threshold[starts[cell] : starts[cell + 1]]
        if len(heights) == 0:
            continue
        floor[cell] = thresholds.min()
        brim = thresholds.max() + max(PIT_RAMP, LEAST_RANGE)
        when_full = _summed_depth(heights, thresholds, brim)
        last_depth[cell] = when_full * area_share
        too_low = np.float64(floor[cell])
        for knot in range(1, SEGMENTS + 1):
            high_enough = brim
            while high_enough - too_low > LEVEL_TOLERANCE:
                middle = (too_low + high_enough) / 2
                if _summed_depth(heights, thresholds, middle) < when_full * (knot / SEGMENTS) ** 2:
                    too_low = middle
                else:
                    high_enough = middle
            levels[cell, knot] = high_enough - floor[cell]
        # Above the brim, all of the DEM cells are wet.
        beyond_the_brim = when_full * (((KNOTS - 1) / SEGMENTS) ** 2 - 1) / len(heights)
        levels[cell, KNOTS - 1] = levels[cell, SEGMENTS] + beyond_the_brim
    return StorageTables(floor, last_depth, levels)


@kernel
def _flow_section(height: FloatArray, manning: FloatArray, level: float) -> tuple[float, float]:
    """A face's summed depth Σ d, and its friction depth (Σ (d^(5/3) / n) / Σ d)^(3/2).

    Each contact has the depth d and Manning's n. By Manning's equation, water of the friction depth has the
    face's mean velocity if n = 1.
    """
    summed_depth = conveyance = 0.0
    for contact in range(len(height)):
        depth = level - height[contact]
        if depth > 0:
            summed_depth += depth
            conveyance += depth ** (5 / 3) / max(manning[contact], 1e-4)
    return summed_depth, (conveyance / summed_depth) ** 1.5


class FaceTables(NamedTuple):
    """For each face between coarse cells, its depths against the level."""

    sill: FloatArray  # the level at which it starts to flow, or inf if it is closed
    span: FloatArray  # the table's range of levels, above the sill
    depths: FloatArray  # [face, 2 × knot]: the mean flow depth, and after it the friction depth


@kernel
def face_tables(
    starts: IntArray, height: FloatArray, manning: FloatArray, widths: IntArray, width_share: float
) -> FaceTables:
    """Each face's tables, from its contacts, which for face n are `starts[n]:starts[n + 1]`, lowest first.

    A contact takes `width_share` of a face. A crooked border has more contacts than the face is wide, so only
    the lowest `widths[n]` count.
    """
    face_count = len(starts) - 1
    sill = np.full(face_count, np.inf, np.float32)
    span = np.ones(face_count, np.float32)
    depths = np.zeros((face_count, 2 * KNOTS), np.float32)
    for face in range(face_count):
        first = starts[face]
        end = min(starts[face + 1], first + widths[face])
        if end == first:
            continue
        sill[face] = height[first]
        span[face] = height[end - 1] - height[first] + LEAST_RANGE
        for knot in range(1, KNOTS):
            over_sill = span[face] * (knot / SEGMENTS) ** 2
            # The last segment is a chord to deep water, since it stands for all depths beyond the table.
            measured_at = over_sill if knot <= SEGMENTS else 3 * span[face] + 2
            summed_depth, friction_depth = _flow_section(
                height[first:end], manning[first:end], sill[face] + measured_at
            )
            for which, depth in enumerate((summed_depth * width_share, friction_depth)):
                if knot > SEGMENTS:
                    at_span = depths[face, 2 * SEGMENTS + which]
                    depth = at_span + (depth - at_span) * (over_sill - span[face]) / (
                        measured_at - span[face]
                    )
                depths[face, 2 * knot + which] = depth
    return FaceTables(sill, span, depths)
