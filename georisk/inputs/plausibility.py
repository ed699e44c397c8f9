"""Warnings of heights that can be read, but look to be in another unit or on another datum.

The rules and their limits are our own.
"""

import numpy as np
from scipy.constants import foot

from georisk.core.arrays import FloatArray
from georisk.formats.files import InputFile
from georisk.inputs.dem import Dem
from georisk.inputs.model import Terrain

SURVEY_TOLERANCE = 0.15  # m by which two surveys of the same ground may differ
DEEP = 10.0  # m; few floods of a city are deeper
SHORTEST_SEAM = 20  # cells along a tile's edge, which are enough to judge it
LIDAR_POINTS = 100  # at which a finer survey is compared with the DEM
FEWEST_LIDAR_POINTS = 15  # of those, at which both must have a height
AGREEING_SHARE = 0.15  # of those, at which the two should agree


def _likely_remedy(heights: FloatArray, other_heights: FloatArray) -> str:
    """Advice on two surveys that disagree. If their heights are as feet are to metres, it is the unit."""
    log_size = np.log(np.abs(heights).sum() + 1e-9)
    other_log_size = np.log(np.abs(other_heights).sum() + 1e-9)
    log_ratio = abs(log_size - other_log_size)
    if abs(log_ratio - np.log(1 / foot)) < 0.1:
        return "One seems to be in feet. Set its unit."
    return "They may be on different datums. If so, set datum_offset on one."


def _check_seam(file: InputFile, heights: FloatArray, edge: int, along: slice) -> None:
    """Compares the step between rows `edge` - 1 and `edge` with the steps to either side of it."""
    strip = heights[max(edge - 2, 0) : edge + 2, along]
    strip = strip[:, np.isfinite(strip).all(axis=0)]
    if len(strip) < 4 or strip.shape[1] < SHORTEST_SEAM:
        return
    before, step, after = (np.median(np.abs(rises)) for rises in np.diff(strip, axis=0))
    if step > SURVEY_TOLERANCE + 3 * max(before, after):
        remedy = _likely_remedy(strip[1], strip[2])
        file.warn(f"the ground steps by {step:.2f} m along its edge with the next tile. {remedy}")


def check_seams(dem: Dem, terrain: Terrain) -> None:
    """Warns where the ground steps much more along a tile's edge than it does beside it."""
    if len(dem.tiles) == 1:
        return
    grid = terrain.grid
    for tile in dem.tiles:
        rows, columns = grid.slices(tile.bounds_on(grid), -grid.cell_size / 2)
        for row in (rows.start, rows.stop):
            _check_seam(tile.file, terrain.dem, row, columns)
        for column in (columns.start, columns.stop):
            _check_seam(tile.file, terrain.dem.T, column, rows)


def check_lidar(lidar: Dem, terrain: Terrain) -> None:
    """Warns if a finer survey differs from the DEM nearly everywhere, and not only on banks."""
    grid = terrain.grid
    tile = lidar.tiles[0]
    rows, columns = grid.slices(tile.bounds_on(grid))
    if rows.stop == rows.start or columns.stop == columns.start:
        return
    random = np.random.default_rng(0)
    sampled_rows = random.integers(rows.start, rows.stop, LIDAR_POINTS)
    sampled_columns = random.integers(columns.start, columns.stop, LIDAR_POINTS)
    points = np.stack(grid.centres(sampled_rows, sampled_columns), 1)
    with tile.dataset() as source:
        # Each point is sampled alone, as a 1 × 1 array, so that the cells between them are not read.
        fine = np.array([tile.sample(grid, x, y, source).item() for x, y in points[..., None, None]])
    coarse = terrain.dem[sampled_rows, sampled_columns]
    has_both = np.isfinite(fine + coarse)
    if has_both.sum() < FEWEST_LIDAR_POINTS:
        return
    differences = np.abs(fine - coarse)[has_both]
    if np.quantile(differences, AGREEING_SHARE) > SURVEY_TOLERANCE:
        remedy = _likely_remedy(fine[has_both], coarse[has_both])
        tile.file.warn(
            f"differs from the DEM nearly everywhere, by about {np.median(differences):.2f} m. {remedy}"
        )


def too_deep_warning(depths: FloatArray) -> str:
    """The text of a warning if half of a flood is deeper than floods are, or else "". Depths are in m."""
    wet = depths[depths > 0]
    if not wet.size:
        return ""
    median = np.median(wet)
    if median <= DEEP:
        return ""
    return (
        f"half of its water is over {median:.0f} m deep. Check that it and the DEM share a datum, and that "
        "neither is in feet."
    )
