"""The holes that buildings leave in a flood's maps, told apart from land that is truly dry.

Many models keep their water out of buildings, so their maps are dry just where the people and the property
are. Dry land is such a hole only if its ground lies below the water beside it, with no levee between.
The rules are our own, and docs/damage.md explains them. A patch's *rim* is counted in faces of cells.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.constants import WET
from georisk.flood.patches import SIGHT, Land, Patches
from georisk.inputs.model import Inputs

# A strip along a shore has about as much water as land round it, so a hole must have this much more.
WATER_TO_LAND = 1.5
WET_WALLS = 1 / 3  # of the rim of known buildings, as along one side of a terrace
BANK = 2  # cells of a depth map each side of a bank's crest, within which it may fall unseen by the map


class FilledDepth(NamedTuple):
    """A map of depths in m, with its holes filled."""

    depth: FloatArray
    holes: BoolArray  # the cells that were filled
    too_wide: BoolArray  # those that would have been, were they narrower


class HoleFiller:
    """Finds and fills the holes in the maps of one study's floods."""

    def __init__(self, inputs: Inputs) -> None:
        self.land = Land(inputs)
        self._inputs = inputs
        self._terrain = inputs.terrain
        self.widest = inputs.spec.damage.widest_building  # m

    @cached_property
    def _built(self) -> BoolArray:
        """The cells that the study knows to be under buildings."""
        built = self._terrain.inside & ~self._terrain.open
        if self._inputs.exposure:
            built.flat[self._inputs.exposure.footprints.cells] = True
        return built

    def _is_ringed(self, patches: Patches) -> BoolArray:
        """Tell for each patch whether most of its rim is water. Half will do for a building in a corner."""
        excess = patches.wet_faces - patches.closed_faces - WATER_TO_LAND * patches.dry_faces
        return (excess > 0) | ((excess == 0) & self._holds_building(patches))

    def _holds_building(self, patches: Patches) -> BoolArray:
        """Tell for each patch whether one of the study's buildings stands in it."""
        holds_building = np.zeros(len(patches.cells), bool)
        if exposure := self._inputs.exposure:
            base_cells = exposure.footprints.base
            holds_building[patches.labels.ravel()[base_cells[base_cells >= 0]]] = True
        return holds_building

    def _is_outweighed(self, patches: Patches, water: BoolArray) -> BoolArray:
        """Tell which patches have an unbuilt part smaller than the water on their side of the levees.

        That keeps a ring of walls dry where a coarse map's water overlaps them.
        """
        compartments = self.land.compartments
        in_patch = patches.labels > 0
        wet_cells = np.bincount(compartments.labels[water], minlength=len(compartments.cells))
        wet_cells_round = np.zeros(len(patches.cells), int)
        wet_cells_round[patches.labels[in_patch]] = wet_cells[compartments.labels[in_patch]]
        unbuilt_cells = np.bincount(patches.labels[in_patch & ~self._built], minlength=len(patches.cells))
        return wet_cells_round > unbuilt_cells

    def _split_by_width(self, patches: Patches, chosen: BoolArray) -> tuple[BoolArray, BoolArray]:
        """Return the cells of the chosen patches that are narrow enough to be buildings, and of the rest.

        A patch is too wide if a square wider than the widest building fits into its unbuilt part.
        """
        cells = chosen[patches.labels]
        side = int(self.widest / self._terrain.grid.cell_size + 1e-6) + 1
        holds_square = ndimage.minimum_filter(cells & ~self._built, side, mode="constant")
        too_wide = np.isin(patches.labels, np.unique(patches.labels[holds_square]))
        return cells & ~too_wide, too_wide

    def _find_holes(self, low: BoolArray, water: BoolArray) -> tuple[BoolArray, BoolArray]:
        """Return those of the low dry cells that are holes, and those that would be but for their size.

        A patch that is backed by high ground has water on its other three sides, so just over half of its
        rim. So has a strip along a shore, which is told from a terrace by its length.
        """
        patches = self.land.patches(low, water)
        is_outweighed = self._is_outweighed(patches, water)
        is_backed = is_outweighed & (patches.wet_faces > patches.dry_faces + patches.closed_faces)
        # The faces along a diagonal add up to √2 times its length.
        is_short = patches.dry_faces * self._terrain.grid.cell_size <= np.sqrt(2) * self.widest
        is_hole = (is_outweighed & self._is_ringed(patches)) | (is_backed & is_short)
        holes, too_wide = self._split_by_width(patches, is_hole)
        # A strip that is under two cells wide is only the ragged edge of the flood, and not worth a warning.
        is_fringe = (patches.cells < 2 * patches.dry_faces) & ~self._holds_building(patches)
        is_too_long = is_backed & ~is_hole & ~is_fringe
        return holes, too_wide | is_too_long[patches.labels]

    def _low_cells(self, level: FloatArray, water: BoolArray, dry: BoolArray) -> BoolArray:
        """Return all of the dry cells but those known to stand above the water in sight of them."""
        # With no water in sight the level is NaN, and the cell is not known to be high.
        is_high = self.land.interpolate(level, water, dry) - self._terrain.dem < WET
        return dry & ~is_high

    def _sure_water(self, depth: FloatArray, map_cell: float | None) -> tuple[BoolArray, FloatArray]:
        """Return the cells whose water may fill a hole, and its level as far as that is sure.

        A depth map on another grid, with cells of `map_cell` m, spreads each depth over any bank in the
        cell, and beyond it. So its depths count from the foot of such banks, and a strip of water that a
        bank cuts off counts only if it is as wide as a cell of the map.
        """
        dem = self._terrain.dem
        water = self.land.without_strays(depth >= WET)
        if map_cell is None:
            return water, dem + depth
        cells_per_map_cell = max(min(map_cell, SIGHT) / self._terrain.grid.cell_size, 1.0)
        side = 2 * int(np.ceil(BANK * cells_per_map_cell - 1e-6)) + 1
        # An opening shaves off the ridges that are narrower than its window, and leaves slopes and steps.
        heights = np.pad(np.nan_to_num(dem, nan=np.inf), side, mode="edge")
        level = ndimage.grey_opening(heights, side)[side:-side, side:-side] + depth
        water &= level - dem >= WET
        bodies = self.land.patches(water, water).labels
        holds_map_cell = ndimage.minimum_filter(water, int(cells_per_map_cell + 1e-6), mode="constant")
        return np.isin(bodies, np.unique(bodies[holds_map_cell])), level

    def in_buildings(self, depth: FloatArray, built: BoolArray, map_cell: float | None = None) -> FloatArray:
        """Return the depths with water in the `built` cells that have it along their walls, if not all round.

        `map_cell` is as in `depth`.
        """
        water, level = self._sure_water(depth, map_cell)
        low_buildings = self._low_cells(level, water, built & (depth < WET))
        patches = self.land.patches(low_buildings, water)
        rim = patches.wet_faces + patches.dry_faces + patches.closed_faces
        holes = (patches.wet_faces > WET_WALLS * rim)[patches.labels]
        if not holes.any():
            return depth
        return np.fmax(depth, self.land.water_in(holes, depth, water)).astype(np.float32)

    def depth(self, given: FloatArray, map_cell: float | None = None) -> FilledDepth:
        """Fill the holes in another model's map of depths in m, which is NaN outside the study area.

        `map_cell` is the size of its cells in m, if it is a map of depths that was resampled.
        """
        water, level = self._sure_water(given, map_cell)
        holes, too_wide = self._find_holes(self._low_cells(level, water, given < WET), water)
        depth = np.fmax(given, self.land.water_in(holes, given, water)).astype(np.float32)
        if self._built.any():
            depth = self.in_buildings(depth, self._built, map_cell)
        return FilledDepth(depth, depth > given, too_wide & (depth < WET))

    @property
    def buildable(self) -> BoolArray:
        """The cells in which a dry part may be taken for a building."""
        return self._terrain.inside if self.widest else self._built

    def flow(self, given: FloatArray, depth: FilledDepth) -> FloatArray:
        """Fill a map of velocity or rise rate, both in the depth's holes and in any of its own."""
        wet = depth.depth > 0
        known = wet & (given > 0)
        is_lacking = wet & (given == 0)
        patches = self.land.patches(is_lacking, known)
        is_hole = self._is_ringed(patches) & self._is_outweighed(patches, known)
        holes, _ = self._split_by_width(patches, is_hole)
        holes |= is_lacking & (depth.holes | self._built)
        filled = np.nan_to_num(self.land.fill(given, known, holes))
        return np.where(holes, filled, given).astype(np.float32)
