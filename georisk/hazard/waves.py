"""A hurricane's waves at the reaches, and the setup that their breaking adds to the level."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import shapely
from scipy.constants import g, mmHg
from scipy.integrate import solve_ivp
from scipy.ndimage import median_filter

from georisk.core.arrays import FloatArray, IntArray
from georisk.hazard.sea import Sea, Shore
from georisk.hazard.wind import Hurricane, Places, as_places, coriolis

# Wave heights, over the depth of the water.
BREAKING = 0.78  # at which a wave breaks
STABLE = 0.4  # at which it stops breaking: Dally et al.'s (1985) Γ
GROWN = 0.6  # the highest that a wind raises
DECAY = 0.15  # Dally et al.'s K

DIRECTIONS = 36  # in which the fetch is measured
SMOOTHED_DIRECTIONS = 5  # over which a fetch is the median, so that one ray through a gap does not count
BLOCKING = 1.0  # m above the sea at which land ends a fetch
OPEN_FETCH = 1e7  # m, where no land ends it
FORESHORE_DEPTH = 10  # m, down to which the foreshore's slope is measured
FLATTEST = 1e-4  # of the foreshore's slopes
STEEPEST = 0.05


def deep_water_waves(storm: Hurricane) -> tuple[float, float]:
    """A hurricane's largest significant wave height in m and its period in s (Shore Protection Manual 1984).

        H = 5.03 exp(R ΔP / 4700) (1 + 0.29 V / √U)
        T = 8.6 exp(R ΔP / 9400) (1 + 0.145 V / √U)
        U = 0.865 × 0.447 (14.5 √ΔP − 0.31 R f) + 0.5 V

    R is in km, ΔP in mm of mercury and the Coriolis parameter f in 1/h. The forward speed V and the highest
    sustained wind U are in m/s.
    """
    radius = storm.radius / 1000
    deficit = storm.deficit / mmHg
    coriolis_term = 0.31 * radius * 3600 * abs(coriolis(storm.site.latitude))
    gradient_wind = 0.447 * (14.5 * np.sqrt(deficit) - coriolis_term)
    sustained_wind = 0.865 * max(gradient_wind, 1) + 0.5 * storm.speed
    motion = storm.speed / np.sqrt(sustained_wind)
    height = 5.03 * np.exp(radius * deficit / 4700) * (1 + 0.29 * motion)
    period = 8.6 * np.exp(radius * deficit / 9400) * (1 + 0.145 * motion)
    return height, period


@cache
def surf_zone(slope: float) -> FloatArray:
    """Three rows across a plane beach: the still depth h (rising), the wave height H and the setup η.

    All are over the still depth at which the waves break. Toward the shore, the energy flux F = H² √d decays
    to a stable wave's (Dally et al. 1985), and the radiation stress that is lost, 3/16 ρ g H², tilts the
    mean level:

        dF/dx = −(K / d) (F − Γ² d^2.5)        dη/dx = −(3 / (16 d)) d(H²)/dx

    Here d = h + η is the whole depth, and dh/dx = −slope. At the breaker, H = 0.78 h and η = −H² / (16 h). K
    is 0.15 and Γ is 0.4, and a flux that is under the stable one does not grow.
    """

    def change_with_depth(still_depth: float, state: FloatArray) -> list[float]:
        flux, setup = state
        depth = max(still_depth + setup, 1e-6)
        flux_gradient = -DECAY / depth * max(flux - STABLE**2 * depth**2.5, 0)
        # The second equation with H² = F / √d, solved for dη/dx, which is on both of its sides.
        divisor = depth**1.5 - 3 / 32 * flux / depth
        setup_gradient = -3 / 16 * (flux_gradient + slope * flux / (2 * depth)) / divisor
        return [-flux_gradient / slope, -setup_gradient / slope]

    setdown = -(BREAKING**2) / 16
    at_breaker = [BREAKING**2 * np.sqrt(1 + setdown), setdown]
    still_depths = np.linspace(1, 0, 400)
    solution = solve_ivp(change_with_depth, (1, 0), at_breaker, "LSODA", still_depths, rtol=1e-7, atol=1e-10)
    fluxes, setups = solution.y
    heights = np.sqrt(fluxes / np.sqrt(still_depths + setups))
    return np.array([still_depths, heights, setups])[:, ::-1]


def break_waves(
    height: FloatArray, period: FloatArray, depth: FloatArray, slope: float
) -> tuple[FloatArray, FloatArray]:
    """The wave height and the setup at a still `depth` on a plane beach, from the waves in deep water.

    They break at the height H_b = 0.39 g^0.2 (T H²)^0.4 (Komar and Gaughan 1972), in a depth of H_b / 0.78.
    The period T is in s, and all else in m. A setdown counts as 0, and dry ground has neither. The
    significant wave is taken as one regular wave, which is our own simplification.
    """
    breaker_height = 0.39 * g**0.2 * (period * height**2) ** 0.4
    breaker_depth = np.maximum(breaker_height / BREAKING, 1e-9)
    still_depths, heights, setups = surf_zone(slope)
    relative_depth = depth / breaker_depth
    broken_height = breaker_depth * np.interp(relative_depth, still_depths, heights)
    setup = breaker_depth * np.maximum(np.interp(relative_depth, still_depths, setups), 0)
    is_wet = depth > 0
    return np.minimum(height, broken_height) * is_wet, setup * is_wet


class ToeWaves(NamedTuple):
    """The waves at the toe of each reach. Each array is [reach, time]."""

    height: FloatArray  # significant, in m
    period: FloatArray  # s
    setup: FloatArray  # m


class _Foreshore(NamedTuple):
    """What lies off one reach. Its fields are one row of those of `WaveExposure`."""

    fetch: FloatArray
    lowest_bed: FloatArray
    slope: float


def _survey_foreshore(
    place: complex, near_beds: FloatArray, distances: FloatArray, sea: Sea, shore: Shore
) -> _Foreshore:
    """Looks out from a reach along a ray in each direction, at these `distances` in m."""
    cell_size = sea.grid.cell_size
    toe_bed = near_beds[np.argmax(near_beds <= sea.level + BLOCKING)]
    directions = np.exp(2j * np.pi * np.arange(DIRECTIONS) / DIRECTIONS)
    rays = place + directions[:, None] * distances  # [direction, distance]
    beds = sea.grid.sample(sea.bed, rays.real, rays.imag, np.inf)  # ∞ is off the grid, and NaN is a wall.

    # Within two cells, the coarse grid cannot tell land from water. Only the study area blocks a ray there.
    is_land = (distances > 2 * cell_size) & ~(beds <= sea.level + BLOCKING) & (beds != np.inf)
    is_blocking = is_land | shapely.contains_xy(shore.area, rays.real, rays.imag)
    is_clear = ~np.logical_or.accumulate(is_blocking, axis=1)
    fetch = np.where(is_clear[:, -1], OPEN_FETCH, (is_clear * distances).max(axis=1))

    clear_beds = np.where(is_clear & np.isfinite(beds), beds, np.inf)
    lowest_bed = np.minimum(clear_beds.min(axis=1), toe_bed)
    offshore_bed = max(lowest_bed.min(), sea.level - FORESHORE_DEPTH)
    offshore_distance = np.where(clear_beds <= offshore_bed, distances, np.inf).min()
    slope = np.clip((toe_bed - offshore_bed) / max(offshore_distance, cell_size), FLATTEST, STEEPEST)
    # With slopes of one significant figure, many reaches share one solution of the surf zone.
    return _Foreshore(fetch, lowest_bed, float(f"{slope:.1g}"))


@dataclass(frozen=True)
class WaveExposure:
    """What lies off each reach, in m. Directions run anticlockwise from the east."""

    places: Places  # of the reaches' middles
    fetch: FloatArray  # [reach, direction]
    lowest_bed: FloatArray  # [reach, direction]: along the fetch
    near_beds: FloatArray  # [reach, rank]: of the nearest cells, the first wet one of which is the toe
    slope: FloatArray  # by reach, of the foreshore

    @classmethod
    def of(cls, sea: Sea, shore: Shore, cells: IntArray) -> "WaveExposure":
        """Surveys the sea's grid. `cells` are [reach, rank]: the nearest to each reach, or -1."""
        cell_size = sea.grid.cell_size
        # Short steps at first, to see the far bank of a canal. Then half cells, across the whole grid.
        near_distances = np.geomspace(60, 2 * cell_size + 60, 30)
        far_distances = np.arange(2, np.hypot(*sea.grid.shape), 0.5) * cell_size
        distances = np.union1d(near_distances, far_distances)
        places = as_places(shore.middles)
        near_beds = np.append(sea.bed, np.inf)[cells]
        foreshores = [
            _survey_foreshore(place, beds, distances, sea, shore)
            for place, beds in zip(places, near_beds, strict=True)
        ]
        fetch = np.array([foreshore.fetch for foreshore in foreshores])
        return cls(
            places=places - sea.origin,
            fetch=median_filter(fetch, (1, SMOOTHED_DIRECTIONS), mode="wrap"),
            lowest_bed=np.array([foreshore.lowest_bed for foreshore in foreshores]),
            near_beds=near_beds,
            slope=np.array([foreshore.slope for foreshore in foreshores]),
        )

    def _offshore_waves(
        self, storm: Hurricane, times: FloatArray, levels: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The height in m and the period in s, before the waves break.

        By our own rule, the storm's largest height is scaled by the local wind W over its strongest, and the
        period by the root of that. We also hold the height to 0.6 of the greatest depth along the fetch. The
        fetch F in m limits both, as in deep water (Shore Protection Manual 1984):

            H ≤ 5.112e-4 U √F        T ≤ 6.238e-2 (U F)^(1/3)        U = 0.71 W^1.23, in m/s
        """
        wind, _ = storm.wind(self.places[:, None], times)
        wind_speed = np.abs(wind)
        upwind = np.round(np.angle(-wind) / (2 * np.pi) * DIRECTIONS).astype(int) % DIRECTIONS
        fetch = np.take_along_axis(self.fetch, upwind, 1)
        deepest = np.maximum(levels - np.take_along_axis(self.lowest_bed, upwind, 1), 0)
        stress_factor = 0.71 * wind_speed**1.23
        largest_height, largest_period = deep_water_waves(storm)

        wind_share = np.minimum(wind_speed / storm.strongest_wind, 1)
        height_limit = np.minimum(5.112e-4 * stress_factor * np.sqrt(fetch), GROWN * deepest)
        height = np.minimum(largest_height * wind_share, height_limit)
        period_limit = 6.238e-2 * np.cbrt(stress_factor * fetch)
        return height, np.minimum(largest_period * np.sqrt(height / largest_height), period_limit)

    def waves(self, storm: Hurricane, times: FloatArray, levels: FloatArray) -> ToeWaves:
        """A hurricane's waves, for still water `levels` in m at `times` in s. Both are [reach, time]."""
        offshore_height, period = self._offshore_waves(storm, times, levels)
        first_wet = (self.near_beds[:, None] < levels[..., None]).argmax(axis=2)
        toe_depth = levels - np.take_along_axis(self.near_beds, first_wet, 1)
        height = np.zeros(levels.shape)
        setup = np.zeros(levels.shape)
        for slope in np.unique(self.slope):
            reaches = self.slope == slope
            height[reaches], setup[reaches] = break_waves(
                offshore_height[reaches], period[reaches], toe_depth[reaches], slope
            )
        return ToeWaves(height, period, setup)
