"""The study area, and the ground, roughness and obstacles in it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import shapely
from geopandas import GeoDataFrame
from rasterio.features import rasterize

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.core.diagnostics import quoted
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


class StudyArea(NamedTuple):
    """The ground of the study area, and the subbasins that it is made of."""

    terrain: Terrain
    subbasins: GeoDataFrame


def burn(geometry: Any, values: Any, grid: Grid, fill: float, dtype: str) -> np.ndarray:
    """A raster in which each cell has the value of the first polygon that holds its centre, or `fill`."""
    shapes = [(shape, value) for shape, value in zip(geometry, values, strict=True) if not shape.is_empty]
    shapes.reverse()  # In rasterio the last one wins.
    return rasterize(shapes, grid.shape, fill=fill, transform=grid.transform, dtype=dtype)


def _covered_cells(layer: Layer, grid: Grid) -> BoolArray:
    return burn(layer.geometry, np.ones(len(layer.geometry)), grid, 0, "uint8").astype(bool)


def labelled_windows(dem: Dem, subbasins: GeoDataFrame) -> Iterator[tuple[FloatArray, IntArray]]:
    """Yields the DEM over the subbasins a window at a time: its heights, and each cell's subbasin or -1."""
    label_type = "int16" if len(subbasins) < 2**15 else "int32"
    for grid, heights in dem.windows(tuple(subbasins.total_bounds)):
        parts = shapely.clip_by_rect(subbasins.geometry.to_numpy(), *grid.bounds)
        if not shapely.is_empty(parts).all():
            yield heights, burn(parts, range(len(parts)), grid, -1, label_type)


def _check_cover(file: InputFile, subbasins: GeoDataFrame, terrain: Terrain) -> None:
    """Refuses subbasins that miss the DEM, and warns of those that overlap or lie partly off it."""
    grid = terrain.grid
    covered_areas = np.bincount(terrain.subbasin[terrain.inside], minlength=len(subbasins)) * grid.cell_area
    if not covered_areas.any():
        raise file.error(
            "misses the DEM: no subbasin holds a cell with a height. Check that the DEM covers the same "
            f"place, and set crs on {file.key} if its CRS is wrong."
        )
    union_area = subbasins.union_all().area
    overlap = subbasins.area.sum() - union_area
    if overlap > max(0.001 * union_area, grid.cell_area):
        file.warn(f"subbasins overlap by {overlap / 1e6:.3g} km². The first in the file keeps shared cells.")
    # Cells fit an outline only roughly, so a strip a quarter of a cell wide along it is not missed.
    expected_areas = 0.95 * subbasins.area - subbasins.length * grid.cell_size / 4
    falls_short = (covered_areas < expected_areas) | (covered_areas == 0)
    if falls_short.any():
        lost_area = (subbasins.area - covered_areas)[falls_short].sum()
        file.warn(
            f"{lost_area / 1e6:.3g} km² of {quoted(subbasins['id'][falls_short])} has no DEM cell of its "
            "own. That part is left out, and water cannot cross it."
        )


def _filled_heights(dem: Dem, grid: Grid, widest_hole: float | None) -> FloatArray:
    heights = dem.read(grid)
    fill_holes(heights, grid.cell_size, widest_hole, dem.tiles[0].file)
    return heights


def _whole_dem(dem: Dem, widest_hole: float | None) -> StudyArea:
    """The study area of a study with no subbasins: every cell that has a height, as one subbasin."""
    heights = _filled_heights(dem, dem.grid, widest_hole)
    inside = np.isfinite(heights)
    if not inside.any():
        raise dem.tiles[0].file.error("holds nothing but nodata. Check its nodata value, or export it again.")
    labels = inside.astype(np.int8) - 1
    outline = shapely.box(*dem.grid.bounds)
    subbasins = GeoDataFrame({"id": [WHOLE_AREA], "basin": [WHOLE_AREA]}, geometry=[outline])
    return StudyArea(Terrain(dem.grid, heights, inside, labels), subbasins)


def read_area(
    dem: Dem, file: InputFile | None, derived: GeoDataFrame | None = None, widest_hole: float | None = None
) -> StudyArea:
    """The study area: the DEM's cells that have a height and lie within the subbasins.

    The subbasins are those in `file`, or else the `derived` ones. With neither, the whole DEM is used. Holes
    up to `widest_hole` m across are filled first.
    """
    subbasins = read_subbasins(file, dem.grid) if file else derived
    if subbasins is None:
        return _whole_dem(dem, widest_hole)
    west, south, east, north = subbasins.total_bounds
    longer_side = max(east - west, north - south)
    margin = max(MARGIN * longer_side, 4 * dem.grid.cell_size)
    grid = dem.around((west, south, east, north), margin)
    heights = _filled_heights(dem, grid, widest_hole)
    labels = burn(subbasins.geometry, range(len(subbasins)), grid, -1, "int32")
    labels[np.isnan(heights)] = -1
    terrain = Terrain(grid, heights, labels >= 0, labels)
    _check_cover(file or dem.tiles[0].file, subbasins, terrain)
    return StudyArea(terrain, subbasins)


def _manning_from_raster(file: InputFile, terrain: Terrain) -> FloatArray:
    grid = terrain.grid
    manning = Raster(file).read_over(grid, terrain.inside, smooth=False)
    is_wrong = terrain.inside & ((manning < 0) | (manning > 1))
    if is_wrong.any():
        row, column = np.argwhere(is_wrong)[0]
        place = grid.describe(*grid.centres(row, column))
        raise file.error(
            f"{manning[row, column]:g} at {place} is not a Manning coefficient. If these are land-cover "
            "classes, reclassify them to values from 0 to 1."
        )
    return manning


def _manning_from_polygons(file: InputFile, terrain: Terrain) -> FloatArray:
    layer = Layer(file, terrain.grid, "polygon", [POLYGONS], ["manning"])
    by_polygon = layer.numbers("manning", required=True, least=0, most=1)
    return burn(layer.geometry, by_polygon, terrain.grid, np.nan, "float32")


def read_manning(spec: TerrainSpec, files: Files, terrain: Terrain) -> float | FloatArray:
    """Manning's n in s/m^(1/3): one number, or one for each cell if the study names a file."""
    if spec.manning is None:
        return spec.default_manning
    if not isinstance(spec.manning, FileSpec):
        return spec.manning
    file = files.open(spec.manning, "terrain.manning")
    read = _manning_from_raster if is_raster(file) else _manning_from_polygons
    manning = read(file, terrain)
    missing_share = np.isnan(manning[terrain.inside]).mean()
    if missing_share:
        file.assume(
            f"Manning's n is {spec.default_manning:g} on the {missing_share:.1%} of the study area that "
            f"{file.spec.path} leaves out."
        )
    return np.nan_to_num(manning, nan=spec.default_manning)


def read_obstacles(file: InputFile, terrain: Terrain) -> BoolArray:
    """The cells that the solver treats as solid: those whose centres lie in the layer's polygons."""
    layer = Layer(file, terrain.grid, "obstacle", [POLYGONS], [])
    is_solid = _covered_cells(layer, terrain.grid)
    if is_solid[terrain.inside].all():
        raise file.error("covers the whole study area, so no water could enter. Check the layer.")
    is_small = shapely.area(layer.geometry) < terrain.grid.cell_area
    if is_small.any():
        file.warn(
            f"{is_small.sum():,} obstacles are smaller than a DEM cell, so each blocks a whole cell or none. "
            "On a DEM this coarse, a higher Manning's n stands for buildings better."
        )
    return is_solid


def read_zone(file: InputFile, terrain: Terrain) -> BoolArray:
    """The cells of the study area whose centres lie in a measure's zone."""
    layer = Layer(file, terrain.grid, "polygon", [POLYGONS], [])
    zone = _covered_cells(layer, terrain.grid) & terrain.inside
    if not zone.any():
        raise file.error("covers no cell of the study area. Check its place and its CRS.")
    return zone
