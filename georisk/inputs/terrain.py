"""The study area, and the ground, roughness and obstacles in it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely
from geopandas import GeoDataFrame
from rasterio.features import rasterize

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.core.diagnostics import quoted
from georisk.core.errors import InputError
from georisk.core.grid import Grid
from georisk.formats.files import Files, InputFile
from georisk.formats.layers.frames import POLYGONS
from georisk.formats.layers.layer import Layer
from georisk.formats.rasters.raster import Raster, is_raster
from georisk.inputs.dem import Dem
from georisk.inputs.dem_holes import fill_holes
from georisk.inputs.features import read_subbasins
from georisk.inputs.model import Terrain
from georisk.study.schema import TerrainSpec
from georisk.study.values import FileSpec

MARGIN = 0.1  # of the study area's longer side, kept round it as context for the maps
WHOLE_AREA = "study area"  # the id of the one subbasin of a study that gives none


def burn(geometry: Any, values: Any, grid: Grid, fill: float, dtype: str) -> np.ndarray:
    """Each cell takes the value of the first polygon that holds its centre."""
    shapes = [pair for pair in zip(geometry, values, strict=True) if not pair[0].is_empty][::-1]
    return rasterize(shapes, grid.shape, fill=fill, transform=grid.transform, dtype=dtype)


def labelled_windows(dem: Dem, subbasins: GeoDataFrame) -> Iterator[tuple[FloatArray, IntArray]]:
    """The DEM over the subbasins a window at a time, with each cell's subbasin or -1."""
    for grid, heights in dem.windows(tuple(subbasins.total_bounds)):
        parts = shapely.clip_by_rect(subbasins.geometry.to_numpy(), *grid.bounds)
        if not shapely.is_empty(parts).all():
            yield (
                heights,
                burn(parts, range(len(parts)), grid, -1, "int16" if len(parts) < 2**15 else "int32"),
            )


def _check_cover(file: InputFile, subbasins: GeoDataFrame, terrain: Terrain) -> None:
    areas = np.bincount(terrain.subbasin[terrain.inside], minlength=len(subbasins)) * terrain.grid.cell_area
    if not areas.any():
        remedy = f"Check that the DEM covers the same place, and set crs on {file.key} if its CRS is wrong."
        raise file.error(f"misses the DEM: no subbasin holds a cell with a height. {remedy}")
    total, union = subbasins.area.sum(), subbasins.union_all().area
    if total - union > max(0.001 * union, terrain.grid.cell_area):
        file.warn(
            f"subbasins overlap by {(total - union) / 1e6:.3g} km². The first in the file keeps shared cells."
        )
    short = (areas < 0.95 * subbasins.area - subbasins.length * terrain.grid.cell_size / 4) | (areas == 0)
    if short.any():
        lost = (subbasins.area - areas)[short].sum() / 1e6
        file.warn(
            f"{lost:.3g} km² of {quoted(subbasins['id'][short])} has no DEM cell of its own. "
            "That part is left out, and water cannot cross it."
        )


def read_area(
    dem: Dem, file: InputFile | None, derived: GeoDataFrame | None = None, widest_hole: float | None = None
) -> tuple[Terrain, GeoDataFrame]:
    """The DEM's valid cells within the subbasins, read or derived, or all of them if there are none."""
    subbasins = read_subbasins(file, dem.grid) if file else derived
    if subbasins is None:
        heights = dem.read(dem.grid)
        fill_holes(heights, dem.grid.cell_size, widest_hole, dem.tiles[0].file)
        inside = np.isfinite(heights)
        if not inside.any():
            raise dem.tiles[0].file.error(
                "holds nothing but nodata. Check its nodata value, or export it again."
            )
        whole = GeoDataFrame(
            {"id": [WHOLE_AREA], "basin": [WHOLE_AREA]}, geometry=[shapely.box(*dem.grid.bounds)]
        )
        return Terrain(dem.grid, heights, inside, inside.astype(np.int8) - 1), whole
    west, south, east, north = subbasins.total_bounds
    margin = max(MARGIN * max(east - west, north - south), 4 * dem.grid.cell_size)
    grid = dem.around((west, south, east, north), margin)
    heights = dem.read(grid)
    fill_holes(heights, grid.cell_size, widest_hole, dem.tiles[0].file)
    labels = burn(subbasins.geometry, range(len(subbasins)), grid, -1, "int32")
    labels[np.isnan(heights)] = -1
    terrain = Terrain(grid, heights, labels >= 0, labels)
    _check_cover(file or dem.tiles[0].file, subbasins, terrain)
    return terrain, subbasins


def read_manning(spec: TerrainSpec, files: Files, terrain: Terrain) -> float | FloatArray:
    if not isinstance(spec.manning, FileSpec):
        return spec.default_manning if spec.manning is None else spec.manning
    file = files.open(spec.manning, "terrain.manning")
    if is_raster(file):
        values = Raster(file).read_over(terrain.grid, terrain.inside, smooth=False)
        if (wrong := terrain.inside & ((values < 0) | (values > 1))).any():
            place = terrain.grid.describe(*terrain.grid.centres(*np.argwhere(wrong)[0]))
            fault = f"{values[wrong][0]:g} at {place} is not a Manning coefficient"
            raise file.error(
                f"{fault}. If these are land-cover classes, reclassify them to values from 0 to 1."
            )
    else:
        layer = Layer(file, terrain.grid, "polygon", [POLYGONS], ["manning"])
        values = burn(layer.geometry, layer.numbers("manning", True, 0, 1), terrain.grid, np.nan, "float32")
    if share := np.isnan(values[terrain.inside]).mean():
        files.diagnostics.assume(
            f"Manning's n is {spec.default_manning:g} on the {share:.1%} of the study area that "
            f"{file.spec.path} leaves out."
        )
    return np.nan_to_num(values, nan=spec.default_manning)


def read_obstacles(file: InputFile, terrain: Terrain) -> BoolArray:
    layer = Layer(file, terrain.grid, "obstacle", [POLYGONS], [])
    built = burn(layer.geometry, np.ones(len(layer.geometry)), terrain.grid, 0, "uint8").astype(bool)
    if built[terrain.inside].all():
        raise InputError(
            file.message("covers the whole study area, so no water could enter. Check the layer.")
        )
    if (small := shapely.area(layer.geometry) < terrain.grid.cell_area).any():
        file.warn(
            f"{small.sum():,} obstacles are smaller than a DEM cell, so each blocks a whole cell or none. "
            "On a DEM this coarse, a higher Manning's n stands for buildings better."
        )
    return built


def read_zone(file: InputFile, terrain: Terrain) -> BoolArray:
    layer = Layer(file, terrain.grid, "polygon", [POLYGONS], [])
    zone = (
        burn(layer.geometry, np.ones(len(layer.geometry)), terrain.grid, 0, "uint8").astype(bool)
        & terrain.inside
    )
    if not zone.any():
        raise file.error("covers no cell of the study area. Check its place and its CRS.")
    return zone
