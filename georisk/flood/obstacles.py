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

_WHEN_DRY = {"velocity": 0.0, "depth_velocity": 0.0, "rise_rate": 0.0, "arrival_time": np.nan}


class ObstacleFiller:
    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self._holes = HoleFiller(inputs)
        self._built = inputs.terrain.inside & ~inputs.terrain.open

    @cached_property
    def _nearest(self) -> tuple[IntArray, IntArray]:
        """For each of the obstacles' cells, the row and column of the nearest open cell."""
        is_solid = ~self._inputs.terrain.open
        rows, columns = ndimage.distance_transform_edt(is_solid, return_distances=False, return_indices=True)
        return rows[self._built], columns[self._built]

    @cached_property
    def _misdrawn(self) -> BoolArray:
        """The obstacles' cells whose nearest open cell is across a levee."""
        terrain = self._inputs.terrain
        misdrawn = np.zeros(self._built.shape, bool)
        if self._inputs.reaches.empty:
            return misdrawn
        rows, columns = np.nonzero(self._built)
        starts = np.column_stack(terrain.grid.centres(rows, columns))
        ends = np.column_stack(terrain.grid.centres(*self._nearest))
        levees = shapely.STRtree(self._inputs.reaches.geometry.to_numpy())
        parted = levees.query(shapely.linestrings(np.stack([starts, ends], axis=1)), "intersects")[0]
        misdrawn[rows[parted], columns[parted]] = True
        return misdrawn

    def _without_runoff(self, drawn: FloatArray) -> FloatArray:
        """A cell drawn over twice as deep as its nearest open cell is filled as a hole in a map would be."""
        beside = np.zeros_like(drawn)
        beside[self._built] = drawn[self._nearest]
        is_below = self._built & (drawn > 2 * beside)
        if not is_below.any():
            return drawn
        as_hole = self._holes.land.water_in(self._built, drawn, (drawn >= WET) & ~self._built)
        return np.where(is_below, np.minimum(drawn, np.fmax(as_hole, beside)), drawn).astype(np.float32)

    def depth(self, drawn: FloatArray) -> FloatArray:
        if not self._built.any():
            return drawn
        on_own_side = np.where(self._misdrawn, np.float32(0), drawn)
        return self._holes.in_buildings(self._without_runoff(on_own_side), self._built)

    def flood(self, drawn: Flood) -> Flood:
        """Its volume stays the solver's."""
        if not self._built.any():
            return drawn
        depth = self.depth(drawn.depth)
        known = (drawn.depth >= WET) & ~self._misdrawn
        filled = (depth >= WET) & ~known
        maps = {}
        for name, when_dry in _WHEN_DRY.items():
            if (values := getattr(drawn, name)) is not None:
                maps[name] = np.where(self._misdrawn, np.float32(when_dry), values)
                maps[name][filled] = self._holes.land.fill(values, known, filled)[filled]
        if drawn.final_depth is not None:
            maps["final_depth"] = self.depth(drawn.final_depth)
        return replace(drawn, depth=depth, **maps)  # type: ignore[arg-type]
