"""The synthetic water round Port Meridian: its gulf, lake and river. Coordinates are as the city's."""

import numpy as np
import pandas as pd
from scipy import ndimage

from georisk.core.arrays import FloatArray

CELL_SIZE = 3000  # m
CORNER = (-180_000, 72_000)  # the north-west one
SHAPE = (84, 128)


def bathymetry() -> FloatArray:
    """Heights in m of a shelf, a marshy delta, and a shallow lake that opens to a sound in the east."""
    rows, columns = np.indices(SHAPE) + 0.5
    x = (CORNER[0] + CELL_SIZE * columns) / 1000  # km
    y = (CORNER[1] - CELL_SIZE * rows) / 1000
    noise = ndimage.gaussian_filter(np.random.default_rng(1965).standard_normal(SHAPE), 2.5)
    shore_y = -28 - 26 * np.exp(-(((x - 10) / 55) ** 2)) + 62 / (1 + np.exp(-(x - 78) / 9))
    inland = y - shore_y + 2.5 * noise / noise.std()  # km
    marsh = 0.3 + 0.025 * inland
    shelf = -1.5 + 0.2 * inland - (np.minimum(inland, 0) / 13) ** 2
    uplands = 0.5 * np.maximum(y - 40, 0)
    heights = np.where(inland > 0, marsh, shelf) + uplands

    toward_lake_shore = np.hypot((x - 4) / 27, (y - 20) / 15)  # 0 in the middle, and 1 on the shore
    heights = np.where(toward_lake_shore < 1, -4.5 + 2.5 * toward_lake_shore**2, heights)
    in_channel = (np.abs(y - 15 + 0.05 * x) < 3.5) & (x > 20) & (x < 110)
    heights = np.where(in_channel, np.minimum(heights, -4), heights)
    return heights.round(2).astype(np.float32)


def lake_hydrograph() -> pd.DataFrame:
    """A surge on the lake that rises for 8 hours, and falls more slowly."""
    hours = np.arange(31)
    time_scale = np.where(hours < 8, 5, 12)
    levels = 0.5 + 3.3 * np.exp(-(((hours - 8) / time_scale) ** 2))
    return pd.DataFrame({"time_h": hours, "level_m": levels.round(2)})


def river_maxima() -> pd.DataFrame:
    """Sixty years of the river's highest levels."""
    levels = np.random.default_rng(1927).gumbel(4.2, 0.35, 60).round(2)
    return pd.DataFrame({"year": np.arange(1961, 2021), "level_m": levels})
