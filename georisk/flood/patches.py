"""Patches of cells in a flood's map, and values carried into them from the cells round about."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from georisk.core.arrays import BoolArray, FloatArray, IntArray, inlined, kernel
from georisk.core.constants import WET
from georisk.core.grid import FACE_SIDES
from georisk.inputs.model import Inputs
from georisk.terrain.crossings import cross_faces

SIGHT = 200.0  # m beyond which a cell's value says nothing of another's
POOL = 0.1  # m of water all round a pit, from which it is a pool that fills the pit

_NEIGHBOURS = ((0, -1), (0, 1), (-1, 0), (1, 0))  # steps down and across to the west, east, north and south


class Patches(NamedTuple):
    """Groups of connected cells. All but `labels` are by label, and count a patch's cells and rim faces."""

    labels: IntArray  # each cell's patch from 1, or 0
    cells: IntArray
    wet_faces: IntArray  # toward water
    dry_faces: IntArray  # toward other land
    closed_faces: IntArray  # on a levee, or on the edge of the study area


@inlined
def _is_open_toward(joined: BoolArray, row: int, column: int, down: int, across: int) -> bool:
    """Tell whether a cell's face toward one of its _NEIGHBOURS is open. `joined` is `Land._joined`."""
    return joined[abs(down), row + max(down, 0), column + max(across, 0)]


@kernel
def _find_patches(members: BoolArray, water: BoolArray, joined: BoolArray) -> tuple[IntArray, IntArray]:
    """Label the patches by a breadth-first search. Returns the labels, and the four counts of `Patches`."""
    labels = np.zeros(members.shape, np.int32)
    queue = np.empty((members.sum(), 2), np.int32)  # the rows and columns of the patch that is being searched
    counts = [(0, 0, 0, 0)]
    for seed in np.ndindex(members.shape):
        if labels[seed] or not members[seed]:
            continue
        label = len(counts)
        labels[seed] = label
        queue[0, 0], queue[0, 1] = seed
        queued = 1
        visited = 0
        wet_faces = dry_faces = closed_faces = 0
        while visited < queued:
            row = queue[visited, 0]
            column = queue[visited, 1]
            visited += 1
            for down, across in _NEIGHBOURS:
                neighbour = row + down, column + across
                if not _is_open_toward(joined, row, column, down, across):
                    closed_faces += 1
                elif not members[neighbour]:
                    wet_faces += water[neighbour]
                    dry_faces += not water[neighbour]
                elif not labels[neighbour]:
                    labels[neighbour] = label
                    queue[queued, 0], queue[queued, 1] = neighbour
                    queued += 1
        counts.append((visited, wet_faces, dry_faces, closed_faces))
    return labels, np.array(counts)


@kernel
def _interpolate(
    values: FloatArray, known: BoolArray, unknown: BoolArray, joined: BoolArray, sight: float
) -> FloatArray:
    """Do the work of `Land.interpolate`, with `sight` in cells.

    Each row and column is swept both ways with the last known value in hand, which saves each cell a search.
    """
    weighted_sum = np.zeros(values.shape)
    weight = np.zeros(values.shape)
    for axis in range(2):
        length = values.shape[1 - axis]
        for line in range(values.shape[axis]):
            for backward in range(2):
                last_value = 0.0
                distance = np.inf
                for step in range(length):
                    place = length - 1 - step if backward else step
                    row, column = (place, line) if axis else (line, place)
                    came_by_open_face = joined[axis, row + backward * axis, column + backward * (1 - axis)]
                    distance = distance + 1 if came_by_open_face else np.inf
                    if known[row, column]:
                        last_value = values[row, column]
                        distance = 0.0
                    elif not unknown[row, column]:
                        distance = np.inf
                    elif distance <= sight:
                        weighted_sum[row, column] += last_value / distance
                        weight[row, column] += 1 / distance
    return weighted_sum / weight


@inlined
def _distance_across_holes(
    holes: BoolArray, joined: BoolArray, cell: tuple[int, int], down: int, across: int, sight: float
) -> int:
    """Count the cells from a hole's cell, in one direction, until the holes, the open faces or sight end."""
    row, column = cell
    distance = 0
    while holes[row, column] and distance + 1 <= sight and _is_open_toward(joined, row, column, down, across):
        row += down
        column += across
        distance += 1
    return distance


@kernel
def _carry_water(
    depth: FloatArray, dem: FloatArray, water: BoolArray, holes: BoolArray, joined: BoolArray, sight: float
) -> FloatArray:
    """Make one pass of `Land.water_in`, for the cells that see water. `sight` is in cells.

    Levels here are heights above the ground of the hole's cell. Their means are by inverse distance.
    """
    carried = np.full(depth.shape, np.nan)
    for cell in np.ndindex(depth.shape):
        if not holes[cell]:
            continue
        wet_sides = 0
        shallowest = lowest_level = np.inf
        level_sum = weight = 0.0
        standing_sum = standing_weight = 0.0  # of the water that is not running off
        for down, across in _NEIGHBOURS:
            distance = _distance_across_holes(holes, joined, cell, down, across, sight)
            seen = cell[0] + distance * down, cell[1] + distance * across
            if not water[seen]:
                continue
            ground_rise = float(dem[seen] - dem[cell])
            level = ground_rise + float(depth[seen])
            wet_sides += 1
            shallowest = min(shallowest, float(depth[seen]))
            lowest_level = min(lowest_level, level)
            level_sum += level / distance
            weight += 1 / distance
            if ground_rise <= depth[seen]:
                standing_sum += level / distance
                standing_weight += 1 / distance
        if not wet_sides:
            continue
        greatest_depth = shallowest
        if standing_weight:
            greatest_depth = max(greatest_depth, standing_sum / standing_weight)
        if wet_sides == 4 and shallowest >= POOL:
            greatest_depth = max(greatest_depth, lowest_level)
        carried[cell] = min(level_sum / weight, greatest_depth)
    return carried


@dataclass(frozen=True)
class Land:
    """The study area's cells, which levees part from their neighbours. A subbasin's edge parts nothing."""

    inputs: Inputs

    @cached_property
    def _joined(self) -> BoolArray:
        """[axis, row, column]: whether a cell's west (0) or north (1) face is open.

        A spare row and column hold the far faces of the last cells.
        """
        terrain = self.inputs.terrain
        joined = np.zeros((2, terrain.grid.shape[0] + 1, terrain.grid.shape[1] + 1), bool)
        for axis, (ahead, behind) in enumerate(FACE_SIDES):
            joined[axis, :-1, :-1][ahead] = terrain.inside[ahead] & terrain.inside[behind]
        for line in shapely.get_parts(self.inputs.reaches.geometry.to_numpy()):
            faces = cross_faces(line, terrain.grid)
            joined[faces.axis, faces.row, faces.column] = False
        return joined

    @property
    def _sight(self) -> float:
        """SIGHT in cells, but at least one."""
        return max(SIGHT / self.inputs.terrain.grid.cell_size, 1.0)

    @cached_property
    def _is_clear(self) -> BoolArray:
        """The cells whose four faces are open."""
        west, north = self._joined
        return west[:-1, :-1] & west[:-1, 1:] & north[:-1, :-1] & north[1:, :-1]

    @cached_property
    def compartments(self) -> Patches:
        """The parts of the study area that are closed off from each other."""
        return self.patches(self.inputs.terrain.inside, self.inputs.terrain.inside)

    def beside(self, cells: BoolArray) -> BoolArray:
        """Return the cells that share an open face with one of these."""
        beside = np.zeros(cells.shape, bool)
        for axis, (ahead, behind) in enumerate(FACE_SIDES):
            is_open = self._joined[axis, :-1, :-1][ahead]
            beside[ahead] |= cells[behind] & is_open
            beside[behind] |= cells[ahead] & is_open
        return beside

    def without_strays(self, wet: BoolArray) -> BoolArray:
        """Drop the wet cells that only line a levee, as where a map's cells overlap it from the far side."""
        in_the_open = wet & self._is_clear
        return in_the_open | (wet & self.beside(in_the_open))

    def patches(self, members: BoolArray, water: BoolArray) -> Patches:
        """Group the `members` into patches, and count how much of each one's rim faces `water`."""
        labels, counts = _find_patches(members, water, self._joined)
        return Patches(labels, *counts.T)

    def interpolate(self, values: FloatArray, known: BoolArray, unknown: BoolArray) -> FloatArray:
        """Give each unknown cell the mean of the nearest known values to its north, south, east and west.

        They are weighted by inverse distance, which is exact for a plane round a hole. A cell sees only
        across unknown cells, and is NaN if it sees no value.
        """
        return _interpolate(values.astype(float), known, unknown, self._joined, self._sight)

    def fill(self, values: FloatArray, known: BoolArray, unknown: BoolArray) -> FloatArray:
        """Repeat `interpolate`, so that values pass round corners and beyond sight. Other cells are NaN."""
        filled = np.where(known, values, np.nan)
        unfilled = unknown
        while unfilled.any():
            seen = self.interpolate(filled, np.isfinite(filled), unfilled)
            is_seen = np.isfinite(seen)
            if not is_seen.any():
                break
            filled[is_seen] = seen[is_seen]
            unfilled = unfilled & ~is_seen
        return np.where(unknown, filled, np.nan)

    def water_in(self, holes: BoolArray, depth: FloatArray, water: BoolArray) -> FloatArray:
        """Return the holes' depths in m, from the level round them as in `fill`. Other cells are NaN.

        Water is running off if its ground stands above a cell by more than its own depth. It then makes the
        cell no deeper than the shallowest water in sight, or a film on a terrace would drown the house
        below. A pit with a pool on all four sides still fills to that pool's level.
        """
        dem = self.inputs.terrain.dem
        filled = np.where(water, depth, np.nan).astype(float)
        unfilled = holes & ~water
        while unfilled.any():
            carried = _carry_water(filled, dem, filled > 0, unfilled, self._joined, self._sight)
            is_seen = np.isfinite(carried)
            if not is_seen.any():
                break
            filled[is_seen] = carried[is_seen]
            unfilled = unfilled & ~is_seen
        return np.where(holes & (filled >= WET), filled, np.nan)
