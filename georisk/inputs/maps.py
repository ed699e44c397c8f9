"""A scenario's maps of level, depth, speed or rise, from a raster or from another model's mesh."""

from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.constants import WET
from georisk.formats.files import InputFile
from georisk.formats.models.meshes import lay_on_grid
from georisk.formats.models.peaks import read_mesh
from georisk.formats.rasters.raster import Raster
from georisk.inputs.model import LazyRaster, ResampledRaster, Terrain
from georisk.inputs.plausibility import too_deep
from georisk.study.quantities import LENGTH, Kind

_DRY = "is dry everywhere in the study area, so it floods nothing."
STEP = 0.25  # m by which a map's level must drop at the water's edge to show what its dry cells hold
BATCH = 1_000_000  # cells placed on the DEM at once


class _Map(Raster):
    """A map whose dry cells are cleared on its own grid, before resampling can blend them with its water."""

    def __init__(self, file: InputFile, key: str, kind: Kind, terrain: Terrain) -> None:
        super().__init__(file, kind, heights=key.endswith("level"))
        self._key = key
        self._terrain = terrain
        self.is_resampled = self._corner_on(terrain.grid) is None

    def read_window(self, rows: slice, columns: slice, source: Any = None) -> FloatArray:
        values = super().read_window(rows, columns, source)
        if source is None or not self.is_resampled:  # With no source, it has called this with one.
            return values
        if self._key == "depth":
            values[(values > 0) & (values < WET)] = 0
        elif self._key == "water_level":
            self._clear_ground(values, rows.start, columns.start)
        return values

    def _depths(self, levels: FloatArray, cells: BoolArray, top: int, left: int) -> FloatArray:
        """Over the DEM at the centres of these cells of a window, and NaN in the others."""
        grid = self._terrain.grid
        depths = np.full(levels.shape, np.nan, np.float32)
        band = max(BATCH // levels.shape[1], 1)
        for first in range(0, len(levels), band):
            rows, columns = np.nonzero(cells[first : first + band])
            rows += first
            x, y = self.to_grid(grid, top + rows + 0.5, left + columns + 0.5)
            depths[rows, columns] = levels[rows, columns] - grid.sample(self._terrain.dem, x, y)
        return depths

    def _clear_ground(self, levels: FloatArray, top: int, left: int) -> None:
        """Makes nodata, in place, of the ground's height, if the map holds that in its dry cells.

        The sign is that the level drops from deep water to the very ground in a tenth or more of its drops.
        """
        is_level = np.isfinite(levels) & ~self.zeros(levels)
        known = np.where(is_level, levels, -np.inf)
        is_drop = is_level & (ndimage.maximum_filter(known, 3) > levels + STEP)
        if not is_drop.any():
            return
        depths = self._depths(levels, is_level & ndimage.maximum_filter(is_drop, 3), top, left)
        is_drop &= ndimage.maximum_filter(np.where(depths > STEP, known, -np.inf), 3) > levels + STEP
        is_drop &= np.isfinite(depths)
        if (np.abs(depths[is_drop]) < WET).sum() <= max(0.1 * is_drop.sum(), 3):
            return
        levels[np.abs(self._depths(levels, is_level, top, left)) < WET] = np.nan
        self.file.warn(
            "holds the ground's height in its dry cells, and is not on the DEM's grid. Levels within 1 cm of "
            "the DEM were read as dry. Where the model's ground differs by more, a building's hole may get "
            "too little water. Set the dry cells to nodata."
        )


def _covers(raster: Raster, terrain: Terrain) -> bool:
    """Whether the file has cells in the study area, with values or not."""
    if raster.window_over(terrain.grid) is None:
        return False
    return bool(terrain.inside[terrain.grid.slices(raster.bounds_on(terrain.grid))].any())


def _warn_if_dry(file: InputFile, levels: FloatArray, ground: FloatArray) -> None:
    depths = (levels - ground)[np.isfinite(levels)]
    if not depths.size:
        file.warn(f"{_DRY} Check that it is the map of the highest levels, and of this place.")
    elif depths.max() <= 0:
        file.warn(
            f"{_DRY} Its levels lie {abs(depths.max()):.2f} m or more below the ground. Check their unit and "
            "datum. If they are depths, give the file as depth."
        )


def _from_raster(file: InputFile, key: str, kind: Kind, terrain: Terrain) -> LazyRaster:
    grid, inside, is_level = terrain.grid, terrain.inside, key.endswith("level")
    raster = _Map(file, key, kind, terrain)
    values = raster.read_onto(grid, smooth=False)[inside]
    if not np.isfinite(values).any() and (key == "initial_level" or not _covers(raster, terrain)):
        raster.read_over(grid, inside, smooth=False)  # It refuses a file that misses the study area.
    if not is_level and (values < -0.01).any():
        remedy = (
            "If it holds water levels, give it as water_level. If that marks dry cells, set it as nodata."
        )
        raise file.error(f"holds {np.nanmin(values):.4g}, and a {key} cannot be negative. {remedy}")
    if key == "rise_rate" and (values > 0).any() and np.median(values[values > 0]) > 0.02:
        raise file.error(f'its rates are too high for m/s. Set unit = "m/h" on {file.key}.')
    # Many models write 0 for dry, which over land below zero would read as deep water.
    zeros = raster.zeros(values)
    others = values[~zeros & np.isfinite(values)]
    crossing = zeros.any() and zeros.mean() < 0.001 and (np.abs(others - values[zeros][0]) < 0.02).any()
    dry_zeros = bool(is_level and others.size and not crossing)
    if dry_zeros and (values > terrain.dem[inside])[zeros].any():
        file.warn(f"{zeros.sum():,} cells hold exactly 0 among other levels. They were read as dry.")
    if key == "water_level" and (doubt := too_deep((values - terrain.dem[inside])[~zeros])):
        file.warn(doubt)
    if key == "depth" and (doubt := too_deep(values)):
        file.warn(doubt)
    if key == "water_level" and zeros.any() and not others.size and (values > terrain.dem[inside]).any():
        file.warn("holds only 0, which was read as a water level. If 0 marks dry cells, set it as nodata.")
    read = partial(raster.read_onto, grid, smooth=is_level, zero_is_missing=dry_zeros)
    if key == "water_level":
        _warn_if_dry(file, read()[inside], terrain.dem[inside])
    elif key == "depth" and not (values >= WET).any():
        file.warn(f"{_DRY} Check that it is the map of the greatest depths, and of this place.")
    elif not is_level and not (values > 0).any():
        file.warn(f"gives no {key} anywhere in the study area, so the water is taken as still and slow.")
    if is_level or not raster.is_resampled:
        return read
    cell_size = raster.cell_size_on(grid)
    is_finer = cell_size < 0.99 * grid.cell_size
    return ResampledRaster(read, cell_size, partial(read, zero_is_missing=True) if is_finer else None)


def read_map(
    file: InputFile, key: str, kind: Kind, terrain: Terrain, mesh_file: InputFile | None
) -> LazyRaster:
    """Read once now, so that `check` finds its faults, and again when the flood is made."""

    def from_mesh() -> FloatArray | None:
        if (mesh := read_mesh(file, kind, mesh_file)) is None:
            return None
        if key in ("depth", "rise_rate"):
            raise file.error(f"is a result of {mesh.model}, which gives no {key}. Give it as water_level.")
        return lay_on_grid(mesh, file, kind, terrain.grid, terrain.inside)

    if (values := from_mesh()) is None:
        return _from_raster(file, key, kind, terrain)
    if kind == LENGTH and (doubt := too_deep((values - terrain.dem)[terrain.inside])):
        file.warn(doubt)
    depths = (values - terrain.dem)[terrain.inside]
    if key == "water_level" and np.isfinite(depths).any() and not (depths > 0).any():
        file.warn(
            "is dry everywhere in the study area, since it lies below the DEM. Check its unit and datum."
        )
    return lambda: np.asarray(from_mesh())
