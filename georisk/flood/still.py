"""Floods that need no solver: a level pool, and another model's result."""

import numpy as np

from georisk.core.arrays import FloatArray
from georisk.flood.flood import Flood
from georisk.inputs.model import Imported, Terrain


def _wet_part(values: FloatArray, terrain: Terrain) -> FloatArray:
    """0 for missing or negative within the study area, and NaN outside it."""
    return np.where(terrain.inside, np.fmax(values, 0), np.nan).astype(np.float32)


def _volume(depth: FloatArray, terrain: Terrain) -> float:
    return float(np.nansum(depth, dtype=np.float64)) * terrain.grid.cell_area


def level_pool(stages: FloatArray, terrain: Terrain) -> Flood:
    """Water at each subbasin's stage over every cell below it, connected or not."""
    depth = _wet_part(stages.astype(np.float32)[terrain.subbasin] - terrain.dem, terrain)
    return Flood(depth=depth, volume=_volume(depth, terrain))


def imported_flood(rasters: Imported, terrain: Terrain) -> Flood:
    """Depth times velocity is the product of their peaks, which is at least the peak of their product."""
    depth = _wet_part(rasters.depth(), terrain)
    velocity, rise_rate = (
        _wet_part(read() * (depth > 0), terrain) if read else None
        for read in (rasters.velocity, rasters.rise_rate)
    )
    return Flood(
        depth=depth,
        volume=_volume(depth, terrain),
        velocity=velocity,
        depth_velocity=None if velocity is None else depth * velocity,
        rise_rate=rise_rate,
    )
