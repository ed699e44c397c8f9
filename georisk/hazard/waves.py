"""A hurricane's waves at the reaches, and the setup that their breaking adds to the level."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import shapely
from scipy.constants import g, mmHg
from scipy.integrate import solve_ivp
from scipy.ndimage import median_filter

from georisk.core.arrays import FloatArray, IntArray
from georisk.hazard.sea import Sea, Shore
from georisk.hazard.wind import Hurricane, coriolis

BREAKING, STABLE, DECAY = 0.78, 0.4, 0.15  # heights over depth, and Dally et al.'s (1985) K
GROWN = 0.6  # the highest waves that a wind raises, over the depth
DIRECTIONS = 36
BLOCKING = 1.0  # m above the sea at which land ends a fetch


def deep_water_waves(storm: Hurricane) -> tuple[float, float]:
    """The largest significant height and its period (Shore Protection Manual 1984), in m and s."""
    radius, deficit = storm.radius / 1000, storm.deficit / mmHg
    gradient = 0.447 * (14.5 * np.sqrt(deficit) - 0.31 * radius * 3600 * abs(coriolis(storm.site.latitude)))
    motion = storm.speed / np.sqrt(0.865 * max(gradient, 1) + 0.5 * storm.speed)
    return (
        5.03 * np.exp(radius * deficit / 4700) * (1 + 0.29 * motion),
        8.6 * np.exp(radius * deficit / 9400) * (1 + 0.145 * motion),
    )


@cache
def surf_zone(slope: float) -> FloatArray:
    """Rows of still depth (rising), wave height and setup on a plane beach, over the depth of breaking.

    The energy flux F = H² sqrt(d) decays toward a stable wave's (Dally et al. 1985), and the radiation
    stress that is lost, 3/16 rho g H², tilts the mean level.
    """

    def change(still: float, state: FloatArray) -> list[float]:
        flux, depth = state[0], max(still + state[1], 1e-6)
        decay = -DECAY / depth * max(flux - STABLE**2 * depth**2.5, 0)
        tilt = -3 / 16 * (decay + slope * flux / (2 * depth)) / (depth**1.5 - 3 / 32 * flux / depth)
        return [-decay / slope, -tilt / slope]

    setdown, still = -(BREAKING**2) / 16, np.linspace(1, 0, 400)
    start = [BREAKING**2 * np.sqrt(1 + setdown), setdown]
    flux, setup = solve_ivp(change, (1, 0), start, "LSODA", still, rtol=1e-7, atol=1e-10).y
    return np.array([still, np.sqrt(flux / np.sqrt(still + setup)), setup])[:, ::-1]


def break_waves(
    height: FloatArray, period: FloatArray, depth: FloatArray, slope: float
) -> tuple[FloatArray, FloatArray]:
    """Height and setup at a still depth, from deep water's. The breaker is Komar and Gaughan's (1972)."""
    breaking = np.maximum(0.39 * g**0.2 * (period * height**2) ** 0.4 / BREAKING, 1e-9)
    still, heights, setups = surf_zone(slope)
    share = depth / breaking
    setup = breaking * np.maximum(np.interp(share, still, setups), 0)
    return np.minimum(height, breaking * np.interp(share, still, heights)) * (depth > 0), setup * (depth > 0)


@dataclass(frozen=True)
class WaveExposure:
    """What lies off each reach. Directions run anticlockwise from the east."""

    places: np.ndarray
    fetch: FloatArray  # [reach, direction]; very long where it is open sea
    lowest: FloatArray  # [reach, direction]: the bed's lowest along the fetch
    beds: FloatArray  # [reach, rank]: of the nearest cells, the first wet one of which is the toe
    slope: FloatArray

    @classmethod
    def of(cls, sea: Sea, shore: Shore, cells: IntArray) -> "WaveExposure":
        size, turns = sea.grid.cell_size, np.exp(2j * np.pi * np.arange(DIRECTIONS) / DIRECTIONS)
        # Short steps at first, to see the far bank of a canal.
        steps = np.union1d(
            np.geomspace(60, 2 * size + 60, 30), np.arange(2, np.hypot(*sea.grid.shape), 0.5) * size
        )
        places, found = shore.middles @ np.array([1, 1j]), []
        near = np.append(sea.bed, np.inf)[cells]
        for place, own in zip(places, near, strict=True):
            bed = own[np.argmax(own <= sea.level + BLOCKING)]
            rays = place + turns[:, None] * steps
            beds = sea.grid.sample(sea.bed, rays.real, rays.imag, np.inf)
            land = (steps > 2 * size) & ~(beds <= sea.level + BLOCKING) & (beds != np.inf)
            clear = ~np.logical_or.accumulate(
                land | shapely.contains_xy(shore.area, rays.real, rays.imag), axis=1
            )
            beds = np.where(clear & np.isfinite(beds), beds, np.inf)
            lowest = np.minimum(beds.min(axis=1), bed)
            offshore = max(lowest.min(), sea.level - 10)
            run = np.where(beds <= offshore, steps, np.inf).min()
            slope = float(f"{np.clip((bed - offshore) / max(run, size), 1e-4, 0.05):.1g}")
            found.append((np.where(clear[:, -1], 1e7, (clear * steps).max(axis=1)), lowest, slope))
        fetch, lowest, slopes = map(np.array, zip(*found, strict=True))
        return cls(places - sea.origin, median_filter(fetch, (1, 5), mode="wrap"), lowest, near, slopes)

    def waves(self, storm: Hurricane, times: FloatArray, levels: FloatArray) -> tuple[FloatArray, ...]:
        """Height, period and setup at each reach and time.

        Offshore they follow the local wind, up to what its fetch and depth allow (Shore Protection Manual
        1984).
        """
        wind, _ = storm.wind(self.places[:, None], times)
        upwind = np.round(np.angle(-wind) / (2 * np.pi) * DIRECTIONS).astype(int) % DIRECTIONS
        fetch, lowest = (np.take_along_axis(values, upwind, 1) for values in (self.fetch, self.lowest))
        share, stress = np.minimum(np.abs(wind) / storm.strongest_wind, 1), 0.71 * np.abs(wind) ** 1.23
        highest, longest = deep_water_waves(storm)
        limit = np.minimum(5.112e-4 * stress * np.sqrt(fetch), GROWN * np.maximum(levels - lowest, 0))
        offshore = np.minimum(highest * share, limit)
        period = np.minimum(longest * np.sqrt(offshore / highest), 6.238e-2 * np.cbrt(stress * fetch))
        height, setup = np.zeros((2, *levels.shape))
        depth = levels - np.take_along_axis(
            self.beds, (self.beds[:, None] < levels[..., None]).argmax(axis=2), 1
        )
        for slope in np.unique(self.slope):
            own = self.slope == slope
            height[own], setup[own] = break_waves(offshore[own], period[own], depth[own], slope)
        return height, period, setup
