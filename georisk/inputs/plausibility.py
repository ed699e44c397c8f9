"""Warnings of heights that can be read, but look to be in another unit or on another datum."""

import numpy as np

from georisk.core.arrays import FloatArray
from georisk.inputs.dem import Dem
from georisk.inputs.model import Terrain

STEP = 0.15  # m between two surveys of the same ground
DEEP = 10.0  # m; few floods of a city are deeper


def _remedy(one: FloatArray, other: FloatArray) -> str:
    ratio = abs(np.log(np.abs(one).sum() + 1e-9) - np.log(np.abs(other).sum() + 1e-9))
    if abs(ratio - np.log(1 / 0.3048)) < 0.1:
        return "One seems to be in feet. Set its unit."
    return "They may be on different datums. If so, set datum_offset on one."


def check_seams(dem: Dem, terrain: Terrain) -> None:
    """Along a tile's edge, the ground should step no more than it does beside it."""
    for tile in dem.tiles if len(dem.tiles) > 1 else []:
        rows, columns = terrain.grid.slices(tile.bounds_on(terrain.grid), -terrain.grid.cell_size / 2)
        for heights, across, along in ((terrain.dem, rows, columns), (terrain.dem.T, columns, rows)):
            for edge in (across.start, across.stop):
                strip = heights[max(edge - 2, 0) : edge + 2, along]
                strip = strip[:, np.isfinite(strip).all(axis=0)]
                if len(strip) < 4 or strip.shape[1] < 20:
                    continue
                before, seam, after = np.diff(strip, axis=0)
                step = np.median(np.abs(seam))
                if step > STEP + 3 * max(np.median(np.abs(before)), np.median(np.abs(after))):
                    tile.file.warn(
                        f"the ground steps by {step:.2f} m along its edge with the next tile. "
                        f"{_remedy(strip[1], strip[2])}"
                    )


def check_lidar(lidar: Dem, terrain: Terrain) -> None:
    """A finer survey differs from the DEM on banks, but should agree with it on much of the ground."""
    grid = terrain.grid
    rows, columns = grid.slices(lidar.tiles[0].bounds_on(grid))
    if rows.stop == rows.start or columns.stop == columns.start:
        return
    random = np.random.default_rng(0)
    cells = random.integers(rows.start, rows.stop, 100), random.integers(columns.start, columns.stop, 100)
    with lidar.tiles[0].dataset() as source:
        fine = np.array(
            [
                lidar.tiles[0].sample(grid, x, y, source).item()
                for x, y in np.stack(grid.centres(*cells), 1)[..., None, None]
            ]
        )
    coarse = terrain.dem[cells]
    both = np.isfinite(fine + coarse)
    if both.sum() >= 15 and np.quantile(gaps := np.abs(fine - coarse)[both], 0.15) > STEP:
        lidar.tiles[0].file.warn(
            f"differs from the DEM nearly everywhere, by about {np.median(gaps):.2f} m. "
            f"{_remedy(fine[both], coarse[both])}"
        )


def too_deep(depths: FloatArray) -> str:
    """A warning if much of a flood is deeper than floods are, or else ""."""
    wet = depths[depths > 0]
    if not wet.size or (middle := np.median(wet)) <= DEEP:
        return ""
    return (
        f"half of its water is over {middle:.0f} m deep. Check that it and the DEM share a datum, and that "
        "neither is in feet."
    )
