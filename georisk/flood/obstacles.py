"""Water in the obstacles of a 2D flood, for the people and the property in them.

The solver gives each of their cells the water level of the nearest open cell. That is wrong where the
nearest is across a levee or only sheds runoff from higher ground. It also leaves dry the part of a flooded
building that is nearer to a courtyard or to its lee.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
import shapely
from scipy import ndimage

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.core.constants import WET
from georisk.flood.holes import HoleFiller
from georisk.inputs.model import Inputs
from georisk.solver.flood import Flood

# The maps of a flood's motion, and the value of each on dry land.
_WHEN_DRY = {"velocity": 0.0, "depth_velocity": 0.0, "rise_rate": 0.0, "arrival_time": np.nan}


class ObstacleFiller:
    """Corrects the solver's maps in the cells of obstacles. docs/methods.md lists the three cases."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self._hole_filler = HoleFiller(inputs)
        self._obstacles = inputs.terrain.inside & ~inputs.terrain.open

    @cached_property
    def _nearest_open(self) -> tuple[IntArray, IntArray]:
        """For each of the obstacles' cells, the row and column of the nearest open cell."""
        is_solid = ~self._inputs.terrain.open
        rows, columns = ndimage.distance_transform_edt(is_solid, return_distances=False, return_indices=True)
        return rows[self._obstacles], columns[self._obstacles]

    @cached_property
    def _is_across_levee(self) -> BoolArray:
        """The obstacles' cells whose nearest open cell is across a levee."""
        terrain = self._inputs.terrain
        is_across = np.zeros(self._obstacles.shape, bool)
        if self._inputs.reaches.empty:
            return is_across
        rows, columns = np.nonzero(self._obstacles)
        starts = np.column_stack(terrain.grid.centres(rows, columns))
        ends = np.column_stack(terrain.grid.centres(*self._nearest_open))
        levees = shapely.STRtree(self._inputs.reaches.geometry.to_numpy())
        ways_out = shapely.linestrings(np.stack([starts, ends], axis=1))
        parted, _ = levees.query(ways_out, "intersects")
        is_across[rows[parted], columns[parted]] = True
        return is_across

    def _without_runoff(self, drawn: FloatArray) -> FloatArray:
        """Lower each cell that is drawn over twice as deep as its nearest open cell.

        That cell's ground is higher by more than its own depth, so its water may only be running off. The
        obstacle is filled as a hole in a map would be, but never to less than the open cell's depth.
        """
        beside = np.zeros_like(drawn)
        beside[self._obstacles] = drawn[self._nearest_open]
        is_below = self._obstacles & (drawn > 2 * beside)
        if not is_below.any():
            return drawn
        open_water = (drawn >= WET) & ~self._obstacles
        as_hole = self._hole_filler.land.water_in(self._obstacles, drawn, open_water)
        return np.where(is_below, np.minimum(drawn, np.fmax(as_hole, beside)), drawn).astype(np.float32)

    def depth(self, drawn: FloatArray) -> FloatArray:
        """Return a map of depths in m, as the solver drew it but with the obstacles corrected."""
        if not self._obstacles.any():
            return drawn
        on_own_side = np.where(self._is_across_levee, np.float32(0), drawn)
        return self._hole_filler.in_buildings(self._without_runoff(on_own_side), self._obstacles)

    def flood(self, drawn: Flood) -> Flood:
        """Return a flood with the obstacles corrected in all of its maps. Its volume stays the solver's."""
        if not self._obstacles.any():
            return drawn
        depth = self.depth(drawn.depth)
        known = (drawn.depth >= WET) & ~self._is_across_levee
        filled = (depth >= WET) & ~known
        maps = {}
        for name, when_dry in _WHEN_DRY.items():
            values = getattr(drawn, name)
            if values is None:
                continue
            maps[name] = np.where(self._is_across_levee, np.float32(when_dry), values)
            maps[name][filled] = self._hole_filler.land.fill(values, known, filled)[filled]
        if drawn.final_depth is not None:
            maps["final_depth"] = self.depth(drawn.final_depth)
        return replace(drawn, depth=depth, **maps)  # type: ignore[arg-type]
