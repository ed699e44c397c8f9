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
RAISED = 1.0001  # times a map's own value, from which a filled one differs by more than rounding


def _on_study_area(values: FloatArray, terrain: Terrain) -> FloatArray:
    """Return a map that is NaN outside the study area, and 0 for what is missing or negative within it."""
    return np.where(terrain.inside, np.fmax(values, 0), np.nan).astype(np.float32)


def _volume(depth: FloatArray, terrain: Terrain) -> float:
    return float(np.nansum(depth, dtype=np.float64)) * terrain.grid.cell_area


def level_pool(stages: FloatArray, terrain: Terrain) -> Flood:
    """Flood every cell below its subbasin's stage, connected or not. `stages` is in m, by subbasin."""
    depth = _on_study_area(stages.astype(np.float32)[terrain.subbasin] - terrain.dem, terrain)
    return Flood(depth=depth, volume=_volume(depth, terrain))


def with_open_water(flood: Flood, water: FloatArray, terrain: Terrain) -> Flood:
    """Return a flood with the floodplains under level pools, where those are the deeper.

    `water` is a storm's open water, with three levels in m for each subbasin: its peak, and the lowest and
    the highest ground on which it rises rapidly.
    """
    peaks, rapid_low, rapid_high = water.T
    pools = level_pool(peaks, terrain).depth
    depth = np.maximum(flood.depth, pools)
    rise_rate = flood.rise_rate
    is_rapid = (terrain.dem >= rapid_low[terrain.subbasin]) & (terrain.dem <= rapid_high[terrain.subbasin])
    if is_rapid.any():
        if rise_rate is None:
            rise_rate = 0 * depth  # NaN outside the study area, as the depth is
        rise_rate = np.maximum(rise_rate, np.where(is_rapid, RAPID_RISE_RATE, 0.0))
    volume = flood.volume + _volume(depth - flood.depth, terrain)
    return replace(flood, depth=depth, volume=volume, rise_rate=rise_rate)


class ImportedFlood(NamedTuple):
    """Another model's flood, and the cells about which the user is told."""

    flood: Flood
    holes: BoolArray  # the cells given more water than the map has, as buildings stand there
    flow_holes: BoolArray  # the others that were given more velocity or rise rate
    too_wide: BoolArray  # the cells left dry that look like holes, but for their size
    doubtful: BoolArray  # the partly dry cells of a finer map, where no water nearby shows the level


def _read_means(raster: LazyRaster, terrain: Terrain) -> tuple[FloatArray, FloatArray]:
    """Read a map's mean in each cell, and that of the cell's wet part. They differ only in a finer map."""
    given = _on_study_area(raster(), terrain)
    if isinstance(raster, ResampledRaster) and raster.mean_without_zeros:
        return given, _on_study_area(raster.mean_without_zeros(), terrain)
    return given, given


def _without_buildings(given: FloatArray, of_wet_part: FloatArray, filler: HoleFiller) -> FloatArray:
    """Where a cell's dry part may be buildings, take the mean of its wet part, or 0 if that is small."""
    return np.where(filler.buildable, of_wet_part * (given >= STREETS * of_wet_part), given)


def _without_film(depth: FloatArray) -> FloatArray:
    return depth * (depth >= np.float32(WET))


def _undiluted_depth(
    mean_depth: FloatArray, of_wet_part: FloatArray, terrain: Terrain, filler: HoleFiller
) -> tuple[FloatArray, BoolArray]:
    """Return the depths as if no buildings diluted them, and the cells in which that is in doubt.

    The dry part of a finer map's cell may be a building or high ground. The level of the wholly wet cells in
    sight tells which.
    """
    undiluted = _without_film(_without_buildings(mean_depth, of_wet_part, filler))
    doubtful = filler.buildable & (of_wet_part - mean_depth >= DOUBT)
    is_part_dry = mean_depth < ALL_WET * of_wet_part
    if is_part_dry.any():
        given_depth = _without_film(mean_depth)
        is_all_wet = (given_depth > 0) & ~is_part_dry
        by_level = filler.land.interpolate(terrain.dem + given_depth, is_all_wet, is_part_dry) - terrain.dem
        undiluted = np.fmin(undiluted, np.maximum(by_level, given_depth)).astype(np.float32)
        doubtful &= np.isnan(by_level)
    return undiluted, doubtful


def _raised(given: FloatArray, filled: FloatArray, is_shore: BoolArray) -> FloatArray:
    """Take the filled values where they are the higher.

    At the flood's edge, the dry part of a cell is shore and no building, so its given mean stays.
    """
    is_raised = (filled > RAISED * given) & ~(is_shore & (given > 0))
    return np.where(is_raised, filled, given)


def imported_flood(rasters: Imported, terrain: Terrain, filler: HoleFiller) -> ImportedFlood:
    """Read another model's maps as a flood.

    A film is dry and the holes that buildings leave are filled, but the volume is the map's as given. Depth
    times velocity is the product of their peaks, which is at least the peak of their product.
    """
    mean_depth, wet_part_depth = _read_means(rasters.depth, terrain)
    undiluted, doubtful = _undiluted_depth(mean_depth, wet_part_depth, terrain, filler)
    map_cell = rasters.depth.cell_size if isinstance(rasters.depth, ResampledRaster) else None
    filled = filler.depth(undiluted, map_cell)
    is_shore = filler.land.beside(filled.depth == 0) & ~filled.holes
    doubtful &= ~filler.land.beside((wet_part_depth == 0) & ~filled.holes) & ~filled.holes

    given_depth = _without_film(mean_depth)
    depth = _raised(given_depth, filled.depth, is_shore)
    holes = depth > given_depth
    flow_holes = np.zeros(depth.shape, bool)

    def read_flow(raster: LazyRaster | None) -> FloatArray | None:
        """Read a map of velocity or rise rate, fill it, and add its own holes to `flow_holes`."""
        if raster is None:
            return None
        given, of_wet_part = _read_means(raster, terrain)
        without_holes = filler.flow(_without_buildings(given, of_wet_part, filler), filled)
        flow = _raised(given, without_holes, is_shore) * (depth > 0)  # A product keeps the NaN outside.
        flow_holes[(flow > given) & ~holes] = True
        return flow

    velocity = read_flow(rasters.velocity)
    rise_rate = read_flow(rasters.rise_rate)
    flood = Flood(
        depth=depth,
        volume=_volume(mean_depth, terrain),
        velocity=velocity,
        depth_velocity=None if velocity is None else depth * velocity,
        rise_rate=rise_rate,
    )
    return ImportedFlood(flood, holes, flow_holes, filled.too_wide, doubtful)
