"""Floods that need no solver: a level pool, and another model's result."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.constants import RAPID_RISE_RATE, WET
from georisk.flood.holes import HoleFiller
from georisk.inputs.model import Imported, LazyRaster, ResampledRaster, Terrain
from georisk.solver.flood import Flood

STREETS = 0.2  # of a cell, the least that is wet between buildings; less is a ditch in dry land
ALL_WET = 0.99  # of a cell
DOUBT = 0.05  # m, or more, that hangs on whether the dry part of a cell is a building


def _wet_part(values: FloatArray, terrain: Terrain) -> FloatArray:
    """0 for missing or negative within the study area, and NaN outside it."""
    return np.where(terrain.inside, np.fmax(values, 0), np.nan).astype(np.float32)


def _volume(depth: FloatArray, terrain: Terrain) -> float:
    return float(np.nansum(depth, dtype=np.float64)) * terrain.grid.cell_area


def level_pool(stages: FloatArray, terrain: Terrain) -> Flood:
    """Water at each subbasin's stage over every cell below it, connected or not."""
    depth = _wet_part(stages.astype(np.float32)[terrain.subbasin] - terrain.dem, terrain)
    return Flood(depth=depth, volume=_volume(depth, terrain))


def with_open_water(flood: Flood, water: FloatArray, terrain: Terrain) -> Flood:
    """With the floodplains under level pools, where those are the deeper. `water` is a storm's open water."""
    peaks, rapid_low, rapid_high = water.T
    pools = level_pool(peaks, terrain).depth
    depth = np.maximum(flood.depth, pools)
    rise_rate = flood.rise_rate
    is_rapid = (terrain.dem >= rapid_low[terrain.subbasin]) & (terrain.dem <= rapid_high[terrain.subbasin])
    if is_rapid.any():
        rise_rate = np.maximum(0 * depth if rise_rate is None else rise_rate, is_rapid * RAPID_RISE_RATE)
    volume = flood.volume + _volume(depth - flood.depth, terrain)
    return replace(flood, depth=depth, volume=volume, rise_rate=rise_rate)


class ImportedFlood(NamedTuple):
    flood: Flood
    holes: BoolArray  # the cells given more water than the map has, as buildings stand there
    flow_holes: BoolArray  # the others that were given more velocity or rise rate
    too_wide: BoolArray  # the cells left dry that look like holes, but for their size
    doubtful: BoolArray  # the partly dry cells of a finer map, where no water nearby shows the level


def _read(raster: LazyRaster, terrain: Terrain) -> tuple[FloatArray, FloatArray]:
    """A map's mean in each cell, and the mean of the cell's wet part. They differ only in a finer map."""
    given = _wet_part(raster(), terrain)
    if isinstance(raster, ResampledRaster) and raster.mean_without_zeros:
        return given, _wet_part(raster.mean_without_zeros(), terrain)
    return given, given


def _without_buildings(given: FloatArray, of_wet_part: FloatArray, filler: HoleFiller) -> FloatArray:
    """Where a cell's dry part may be buildings, the mean of its wet part, or a hole if that is small."""
    return np.where(filler.buildable, of_wet_part * (given >= STREETS * of_wet_part), given)


def _without_film(depth: FloatArray) -> FloatArray:
    return depth * (depth >= np.float32(WET))


def imported_flood(rasters: Imported, terrain: Terrain, filler: HoleFiller) -> ImportedFlood:
    """A film is dry and the holes that buildings leave are filled, but the volume is the map's as given.

    The dry part of a finer map's cell may be a building or high ground. The level of the wholly wet cells
    in sight tells which. Depth times velocity is the product of their peaks, which is at least the peak of
    their product.
    """
    mean_depth, of_wet_part = _read(rasters.depth, terrain)
    given_depth = _without_film(mean_depth)
    undiluted = _without_film(_without_buildings(mean_depth, of_wet_part, filler))
    doubtful = filler.buildable & (of_wet_part - mean_depth >= DOUBT)
    if (is_part_dry := mean_depth < ALL_WET * of_wet_part).any():
        is_all_wet = (given_depth > 0) & ~is_part_dry
        by_level = filler.land.interpolate(terrain.dem + given_depth, is_all_wet, is_part_dry) - terrain.dem
        undiluted = np.fmin(undiluted, np.maximum(by_level, given_depth)).astype(np.float32)
        doubtful &= np.isnan(by_level)
    map_cell = rasters.depth.cell_size if isinstance(rasters.depth, ResampledRaster) else None
    filled = filler.depth(undiluted, map_cell)
    is_shore = filler.land.beside(filled.depth == 0) & ~filled.holes
    doubtful &= ~filler.land.beside((of_wet_part == 0) & ~filled.holes) & ~filled.holes

    def raised(given: FloatArray, without_holes: FloatArray) -> FloatArray:
        """At the flood's edge, the dry part of a cell is shore and no building, so its mean stays."""
        is_raised = (without_holes > 1.0001 * given) & ~(is_shore & (given > 0))
        return np.where(is_raised, without_holes, given)

    depth = raised(given_depth, filled.depth)
    holes = depth > given_depth
    flow_holes = np.zeros(depth.shape, bool)
    flows: list[FloatArray | None] = []
    for raster in (rasters.velocity, rasters.rise_rate):
        if raster is None:
            flows.append(None)
            continue
        given, of_wet_part = _read(raster, terrain)
        undiluted = _without_buildings(given, of_wet_part, filler)
        flow = raised(given, filler.flow(undiluted, filled)) * (depth > 0)
        flow_holes |= (flow > given) & ~holes
        flows.append(flow)
    velocity, rise_rate = flows
    flood = Flood(
        depth=depth,
        volume=_volume(mean_depth, terrain),
        velocity=velocity,
        depth_velocity=None if velocity is None else depth * velocity,
        rise_rate=rise_rate,
    )
    return ImportedFlood(flood, holes, flow_holes, filled.too_wide, doubtful)
