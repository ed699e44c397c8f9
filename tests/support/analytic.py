"""Frictionless flows with exact solutions. Each function returns the solver's error on a grid."""

import numpy as np
from scipy.optimize import brentq

from georisk.flood import simulate_flood
from tests.support.studies import centres

G = 9.81


def exact_dam_break(x: np.ndarray, time: float, upstream: float, downstream: float) -> np.ndarray:
    """Depth after a dam at x = 0 vanishes: Ritter's solution on a dry bed, Stoker's on a wet one."""
    wave = np.sqrt(G * upstream)
    fan = np.clip(2 * wave - x / time, 0, 3 * wave) ** 2 / (9 * G)
    if downstream == 0:
        return fan

    def mismatch(depth: float) -> float:
        behind_bore = (depth - downstream) * np.sqrt(G * (depth + downstream) / (2 * depth * downstream))
        return 2 * (wave - np.sqrt(G * depth)) - behind_bore

    middle = brentq(mismatch, downstream, upstream)
    bore = 2 * (wave - np.sqrt(G * middle)) * middle / (middle - downstream)
    return np.where(x > bore * time, downstream, np.maximum(fan, middle))


def dam_break_error(cells: int, downstream: float) -> float:
    """Summed absolute error over summed depth, 20 s after a 10 m dam breaks in a 1 km channel."""
    size = 1000 / cells
    x = centres(1000, size, size)[0] - 500
    level = np.where(x < 0, 10.0, downstream)
    flood = simulate_flood(0 * x, dem_cell_size=size, duration=20, manning=0, initial_level=level)
    exact = exact_dam_break(x, 20, 10, downstream)
    return float(np.abs(flood.final_depth - exact).sum() / exact.sum())


def thacker_error(cells: int) -> float:
    """The same measure after one period of Thacker's (1981) radial oscillation in a paraboloid."""
    radius, depth, shore = 1000.0, 10.0, 800.0
    x, y = centres(3000, 3000, 3000 / cells)
    squared = ((x - 1500) ** 2 + (y - 1500) ** 2) / radius**2
    ground = depth * (squared - 1)
    swing = (radius**2 - shore**2) / (radius**2 + shore**2)
    level = depth * (
        np.sqrt(1 - swing**2) / (1 - swing) - 1 - squared * ((1 - swing**2) / (1 - swing) ** 2 - 1)
    )
    period = 2 * np.pi * radius / np.sqrt(8 * G * depth)
    flood = simulate_flood(
        ground, dem_cell_size=3000 / cells, duration=period, manning=0, initial_level=level
    )
    exact = np.maximum(level - ground, 0)
    return float(np.abs(flood.final_depth - exact).sum() / exact.sum())


def steep_valley(base: float = 0.0) -> dict:
    """Arguments for a 50 m dam break in a winding synthetic valley that falls 1 in 20."""
    x, y = centres(6000, 800, 10)
    ground = base + 0.05 * (6000 - x) + 0.4 * np.abs(y - 400 - 120 * np.sin(x / 350))
    ground += np.random.default_rng(7).normal(0, 0.3, x.shape)
    level = np.where(x < 1200, base + 0.05 * 4800 + 50, np.nan)
    return {"ground": ground, "dem_cell_size": 10, "duration": 600, "manning": 0.04, "initial_level": level}
