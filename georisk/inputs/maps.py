"""A scenario's maps of level, depth, speed or rise, from a raster or from another model's mesh."""

from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.constants import WET
from georisk.core.grid import Grid
from georisk.formats.files import InputFile
from georisk.formats.models.meshes import lay_on_grid
from georisk.formats.models.peaks import read_mesh
from georisk.formats.rasters.raster import Raster
from georisk.inputs.model import LazyRaster, ResampledRaster, Terrain
from georisk.inputs.plausibility import too_deep_warning
from georisk.study.quantities import LENGTH, Kind

_DRY = "is dry everywhere in the study area, so it floods nothing."
STEP = 0.25  # m by which a map's level must drop at the water's edge to show what its dry cells hold
LOWEST_VALUE = -0.01  # of a depth, a speed or a rise rate, which rounding may put just under 0
FASTEST_MEDIAN_RISE = 0.02  # m/s; a map of faster rates is likely to be in m/h
BATCH = 1_000_000  # cells placed on the DEM at once


class _Map(Raster):
    """A map whose dry cells are cleared on its own grid, before resampling can blend them with its water."""

    def __init__(self, file: InputFile, key: str, kind: Kind, terrain: Terrain) -> None:
        super().__init__(file, kind, heights=key.endswith("level"))
        self._key = key
        self._terrain = terrain
        self.is_resampled = self.shared_corner(terrain.grid) is None

    def read_window(self, rows: slice, columns: slice, source: Any = None) -> FloatArray:
        values = super().read_window(rows, columns, source)
        # With no source, the base class has opened one and called this method again, so all is done.
        if source is None or not self.is_resampled:
            return values
        if self._key == "depth":
            values[(values > 0) & (values < WET)] = 0
        elif self._key == "water_level":
            self._clear_ground(values, rows.start, columns.start)
        return values

    def _depths(self, levels: FloatArray, cells: BoolArray, top: int, left: int) -> FloatArray:
        """The depth over the DEM at the chosen `cells` of a window of levels, and NaN at its others.

        `top` and `left` are the window's first row and column in the file.
        """
        grid = self._terrain.grid
        depths = np.full(levels.shape, np.nan, np.float32)
        rows_at_once = max(BATCH // levels.shape[1], 1)
        for first in range(0, len(levels), rows_at_once):
            rows, columns = np.nonzero(cells[first : first + rows_at_once])
            rows += first
            x, y = self.to_grid(grid, top + rows + 0.5, left + columns + 0.5)
            depths[rows, columns] = levels[rows, columns] - grid.sample(self._terrain.dem, x, y)
        return depths

    def _clear_ground(self, levels: FloatArray, top: int, left: int) -> None:
        """Makes nodata, in place, of the ground's height, if the map holds that in its dry cells.

        The sign is that the level drops from deep water to the very ground in a tenth or more of its drops.
        """
        is_level = np.isfinite(levels) & ~self.zeros(levels)
        known_levels = np.where(is_level, levels, -np.inf)
        # A drop is a cell beside one with a much higher level. The DEM is sampled only round those.
        is_drop = is_level & (ndimage.maximum_filter(known_levels, 3) > levels + STEP)
        if not is_drop.any():
            return
        depths = self._depths(levels, is_level & ndimage.maximum_filter(is_drop, 3), top, left)
        # Only a drop from deep water counts, and not one down a dry slope.
        is_drop &= ndimage.maximum_filter(np.where(depths > STEP, known_levels, -np.inf), 3) > levels + STEP
        is_drop &= np.isfinite(depths)
        drops_to_ground = (np.abs(depths[is_drop]) < WET).sum()
        if drops_to_ground <= max(0.1 * is_drop.sum(), 3):
            return
        is_ground = np.abs(self._depths(levels, is_level, top, left)) < WET
        levels[is_ground] = np.nan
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


def _warn_if_too_deep(file: InputFile, depths: FloatArray) -> None:
    if warning := too_deep_warning(depths):
        file.warn(warning)


def _check_magnitudes(file: InputFile, key: str, values: FloatArray) -> None:
    """Checks the values in the study area of a map of depth, velocity or rise rate."""
    if (values < LOWEST_VALUE).any():
        raise file.error(
            f"holds {np.nanmin(values):.4g}, and a {key} cannot be negative. If it holds water levels, give "
            "it as water_level. If that marks dry cells, set it as nodata."
        )
    if key == "rise_rate" and (values > 0).any() and np.median(values[values > 0]) > FASTEST_MEDIAN_RISE:
        raise file.error(f'its rates are too high for m/s. Set unit = "m/h" on {file.key}.')
    if key == "depth":
        _warn_if_too_deep(file, values)
        if not (values >= WET).any():
            file.warn(f"{_DRY} Check that it is the map of the greatest depths, and of this place.")
    elif not (values > 0).any():
        file.warn(f"gives no {key} anywhere in the study area, so the water is taken as still and slow.")


def _passes_through_zero(levels: FloatArray, is_zero: BoolArray, other_levels: FloatArray) -> bool:
    """Whether a map's zeros are true levels: they are very few, and other levels come within 2 cm of them."""
    if not is_zero.any() or is_zero.mean() >= 0.001:
        return False
    zero = levels[is_zero][0]  # the file's 0, on the study's datum
    return bool((np.abs(other_levels - zero) < 0.02).any())


def _level_reader(raster: _Map, key: str, levels: FloatArray, terrain: Terrain) -> LazyRaster:
    """Checks the `levels` in the study area of a map of water levels, and returns a reader of that map."""
    file = raster.file
    ground = terrain.dem[terrain.inside]
    # Many models write 0 for dry, which over land below zero would read as deep water.
    is_zero = raster.zeros(levels)
    other_levels = levels[~is_zero & np.isfinite(levels)]
    zeros_are_dry = other_levels.size > 0 and not _passes_through_zero(levels, is_zero, other_levels)
    if zeros_are_dry and (levels > ground)[is_zero].any():
        file.warn(f"{is_zero.sum():,} cells hold exactly 0 among other levels. They were read as dry.")
    read = partial(raster.read_onto, terrain.grid, smooth=True, zero_is_missing=zeros_are_dry)
    if key == "water_level":
        _warn_if_too_deep(file, (levels - ground)[~is_zero])
        if is_zero.any() and not other_levels.size and (levels > ground).any():
            file.warn(
                "holds only 0, which was read as a water level. If 0 marks dry cells, set it as nodata."
            )
        del ground  # It is as large as the DEM, and resampling the map needs the memory.
        _warn_if_dry(file, read()[terrain.inside], terrain.dem[terrain.inside])
    return read


def _magnitude_reader(raster: _Map, grid: Grid) -> LazyRaster:
    read = partial(raster.read_onto, grid, smooth=False, zero_is_missing=False)
    if not raster.is_resampled:
        return read
    cell_size = raster.cell_size_on(grid)
    is_finer = cell_size < 0.99 * grid.cell_size
    read_without_zeros = partial(read, zero_is_missing=True) if is_finer else None
    return ResampledRaster(read, cell_size, read_without_zeros)


def _from_raster(file: InputFile, key: str, kind: Kind, terrain: Terrain) -> LazyRaster:
    raster = _Map(file, key, kind, terrain)
    values = raster.read_onto(terrain.grid, smooth=False)[terrain.inside]
    is_empty = not np.isfinite(values).any()
    if is_empty and (key == "initial_level" or not _covers(raster, terrain)):
        raster.read_over(terrain.grid, terrain.inside, smooth=False)  # It refuses the file, and says why.
    if key.endswith("level"):
        return _level_reader(raster, key, values, terrain)
    _check_magnitudes(file, key, values)
    return _magnitude_reader(raster, terrain.grid)


def _from_mesh(
    file: InputFile, key: str, kind: Kind, terrain: Terrain, mesh_file: InputFile | None
) -> FloatArray | None:
    """Another model's result on the study's grid, or None if the file is not one."""
    mesh = read_mesh(file, kind, mesh_file)
    if mesh is None:
        return None
    if key in ("depth", "rise_rate"):
        raise file.error(f"is a result of {mesh.model}, which gives no {key}. Give it as water_level.")
    return lay_on_grid(mesh, file, kind, terrain.grid, terrain.inside)


def read_map(
    file: InputFile, key: str, kind: Kind, terrain: Terrain, mesh_file: InputFile | None
) -> LazyRaster:
    """Checks one of a scenario's maps, and returns a function that reads it onto the study's grid, in SI.

    So the file is read once now, for `check` to find its faults, and again when the flood is made. `key` is
    water_level, initial_level, depth, velocity or rise_rate. `mesh_file` goes with a result that has no mesh
    of its own.
    """
    values = _from_mesh(file, key, kind, terrain, mesh_file)
    if values is None:
        return _from_raster(file, key, kind, terrain)
    if kind == LENGTH:
        depths = (values - terrain.dem)[terrain.inside]
        _warn_if_too_deep(file, depths)
        if key == "water_level" and np.isfinite(depths).any() and not (depths > 0).any():
            file.warn(
                "is dry everywhere in the study area, since it lies below the DEM. Check its unit and datum."
            )
    return lambda: np.asarray(_from_mesh(file, key, kind, terrain, mesh_file))
