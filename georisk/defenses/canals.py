"""Tells the two banks of a canal from one levee that is drawn twice.

Both functions take facing points on the two lines, as rows of x and y.
"""

import numpy as np

from georisk.core.arrays import FloatArray
from georisk.inputs.model import Terrain

NARROWEST_CANAL = 5.0  # m
CHANNEL_DEPTH = 0.5  # m by which the ground between two lines lies lower than that on both outer sides


def _dem_shows_a_channel(terrain: Terrain, first_bank: FloatArray, second_bank: FloatArray) -> bool:
    """Whether the DEM has nodata or a ditch between most of the points."""
    across = second_bank - first_bank
    left, middle, right = (
        terrain.grid.sample(terrain.dem, *(first_bank + share * across).T) for share in (-0.5, 0.5, 1.5)
    )
    is_wide = np.hypot(*across.T) >= terrain.grid.cell_size
    is_level = middle > np.minimum(left, right) - CHANNEL_DEPTH  # False for nodata
    is_sunk = np.isfinite(left + right) & ~is_level
    return bool((is_wide & is_sunk).mean() > 0.5)


def _subbasins_leave_a_strip(terrain: Terrain, first_bank: FloatArray, second_bank: FloatArray) -> bool:
    """Whether the land between most of the points belongs to neither of the subbasins beside it."""
    middle = (first_bank + second_bank) / 2
    widths = np.hypot(*(second_bank - first_bank).T)
    across = (second_bank - first_bank) / np.maximum(widths, 1e-9)[:, None]
    past_a_bank = (widths / 2 + 2 * terrain.grid.cell_size)[:, None] * across
    left, strip, right = (
        terrain.grid.sample(terrain.subbasin, points[:, 0], points[:, 1], -1)
        for points in (middle - past_a_bank, middle, middle + past_a_bank)
    )
    is_apart = (left >= 0) & (right >= 0) & (strip != left) & (strip != right)
    return bool(((widths >= NARROWEST_CANAL) & is_apart).mean() > 0.5)


def are_two_banks(terrain: Terrain, first_bank: FloatArray, second_bank: FloatArray) -> bool:
    """Whether a canal lies between two lines, in the DEM or as a strip between the subbasins."""
    if _subbasins_leave_a_strip(terrain, first_bank, second_bank):
        return True
    return _dem_shows_a_channel(terrain, first_bank, second_bank)
