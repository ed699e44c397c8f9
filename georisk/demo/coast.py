"""The synthetic gulf round Port Meridian, and its river's gauge. Coordinates are as the city's."""

import numpy as np
import pandas as pd
from scipy import ndimage

from georisk.core.arrays import FloatArray

CELL, CORNER, SHAPE = 3000, (-180_000, 72_000), (84, 128)


def bathymetry() -> FloatArray:
    """A shelf, a marshy delta, and north of the city a shallow lake that opens to a sound in the east."""
    rows, columns = np.indices(SHAPE) + 0.5
    x, y = (CORNER[0] + CELL * columns) / 1000, (CORNER[1] - CELL * rows) / 1000
    noise = ndimage.gaussian_filter(np.random.default_rng(1965).standard_normal(SHAPE), 2.5)
    shore = -28 - 26 * np.exp(-(((x - 10) / 55) ** 2)) + 62 / (1 + np.exp(-(x - 78) / 9))
    inland = y - shore + 2.5 * noise / noise.std()
    heights = np.where(
        inland > 0, 0.3 + 0.025 * inland, -1.5 + 0.2 * inland - (np.minimum(inland, 0) / 13) ** 2
    )
    heights += 0.5 * np.maximum(y - 40, 0)
    lake = np.hypot((x - 4) / 27, (y - 20) / 15)
    heights = np.where(lake < 1, -4.5 + 2.5 * lake**2, heights)
    channel = (np.abs(y - 15 + 0.05 * x) < 3.5) & (x > 20) & (x < 110)
    return np.where(channel, np.minimum(heights, -4), heights).round(2).astype(np.float32)


def river_maxima() -> pd.DataFrame:
    levels = np.random.default_rng(1927).gumbel(4.2, 0.35, 60).round(2)
    return pd.DataFrame({"year": np.arange(1961, 2021), "level_m": levels})
