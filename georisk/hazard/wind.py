"""One hurricane's track, wind, pressure and rain.

Places are complex numbers: metres east plus i times metres north of the study's centre. So are winds and
stresses. Time is in seconds from the storm's nearest approach to the centre.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from georisk.core.arrays import FloatArray

Places = NDArray[np.complexfloating[Any, Any]]
Weather = Callable[[Places, float], tuple[Places, FloatArray]]  # stress and pressure deficit, in Pa

MILLIBAR = 100  # Pa
EARTH_ROTATION = 7.292e-5  # rad/s
AIR_DENSITY = 1.15  # kg/m³
SURFACE_SHARE = 0.8  # of the gradient wind, for a ten-minute mean at 10 m
FORWARD_SHARE = 0.5  # of the forward speed, which adds to the wind at the eyewall
INFLOW_ANGLE = 20.0  # degrees
HIGHEST_DRAG = 2.5e-3
RAIN_SCATTER = 0.69  # log standard deviation (IPET 2006)
STRONG_SIDE_RAIN = 1.5  # times the rain on the other side of the track (IPET 2006)
RAIN_TIMES = 200  # at which the rain's rate is summed
RAMP = 6 * 3600.0  # s over which a run's weather grows from nothing


def as_places(points: FloatArray) -> Places:
    """Rows of x and y, as complex numbers."""
    return points @ np.array([1, 1j])


def bearing(degrees: float) -> complex:
    """The unit vector that points this far clockwise from north."""
    return complex(np.sin(np.radians(degrees)), np.cos(np.radians(degrees)))


def relative_heading(heading: Any, inland: float) -> Any:
    """A heading in degrees clockwise from the bearing `inland`, between −180 and 180."""
    return (heading - inland + 180) % 360 - 180


def coriolis(latitude: float) -> float:
    """The Coriolis parameter f = 2 Ω sin φ in 1/s, at a latitude φ in degrees."""
    return float(2 * EARTH_ROTATION * np.sin(np.radians(latitude)))


def median_radius(deficit: Any, latitude: float) -> Any:
    """The median radius of maximum winds in m, for a pressure deficit in Pa (Vickery et al. 2000).

    ln R = 2.636 − 0.00005086 ΔP² + 0.0394899 |φ|, with R in km, ΔP in mb and the latitude φ in degrees.
    """
    return 1000 * np.exp(2.636 - 0.00005086 * (deficit / MILLIBAR) ** 2 + 0.0394899 * abs(latitude))


def median_holland_b(deficit: Any, radius: Any) -> Any:
    """The median of Holland's B, for a pressure deficit in Pa and a radius in m (Vickery et al. 2000).

    B = 1.38 + 0.00184 ΔP − 0.00309 R, with ΔP in mb and R in km.
    """
    return 1.38 + 0.00184 * deficit / MILLIBAR - 0.00309 * radius / 1000


@dataclass(frozen=True)
class StormSite:
    """Where the hurricanes strike. The coast is taken as a straight line, square to `inland`."""

    origin: complex  # the centre, in the grid's metres
    latitude: float  # degrees
    inland: float  # the bearing from the sea to the land, in degrees
    coast_distance: float  # m from the centre back to the coast


@dataclass(frozen=True)
class Hurricane:
    """A hurricane on a straight track, which is steady until it lands."""

    site: StormSite
    deficit: float  # ΔP, in Pa: how far the central pressure is under that far away
    radius: float  # R, of the maximum winds, in m
    speed: float  # forward, in m/s
    heading: float  # degrees clockwise from north
    offset: float  # m by which the track passes to the right of the centre
    holland_b: float

    def centre(self, time: Any) -> Any:
        """The place of the eye."""
        return bearing(self.heading) * (self.speed * time - 1j * self.offset)

    @property
    def span(self) -> tuple[float, float]:
        """The times between which it matters, by our own rule.

        It starts 450 km out, but 24 to 54 h before, and ends 250 km on, but 12 to 30 h after.
        """
        hours_before = np.clip(450e3 / self.speed / 3600, 24, 54)
        hours_after = np.clip(250e3 / self.speed / 3600, 12, 30)
        return -3600 * float(hours_before), 3600 * float(hours_after)

    @cached_property
    def landfall(self) -> float:
        """The time at which the eye crosses the coast, or ∞ if it does not move toward the land."""
        # Times this, a vector's real part is its component toward the land.
        to_inland = bearing(self.site.inland).conjugate()
        closing_speed = self.speed * (bearing(self.heading) * to_inland).real
        distance_to_coast = -self.site.coast_distance - (self.centre(0.0) * to_inland).real
        return float(distance_to_coast / closing_speed) if closing_speed > 1e-9 else np.inf

    def deficit_at(self, time: Any) -> Any:
        """The pressure deficit in Pa, which fills over land (after IPET 2006, volume 8).

        ΔP(t) = ΔP exp(−a t), where t counts from landfall, and a = 0.035 + 0.0005 ΔP an hour, with ΔP in mb.

        The volume calls the decay about exponential, and its Table 6 gives the rate a with no units, so those
        are our own reading.
        """
        filling_rate = (0.035 + 0.0005 * self.deficit / MILLIBAR) / 3600
        return self.deficit * np.exp(-filling_rate * np.maximum(time - self.landfall, 0))

    @property
    def strongest_wind(self) -> float:
        """The highest surface wind in m/s: 0.8 √(B ΔP / (ρ e)) + 0.5 V, for a forward speed V in m/s.

        The root is Holland's (1980) highest gradient wind, with ΔP in Pa and the air's density ρ in kg/m³.
        """
        gradient_wind = (self.holland_b * self.deficit / (AIR_DENSITY * np.e)) ** 0.5
        return SURFACE_SHARE * gradient_wind + FORWARD_SHARE * self.speed

    def wind(self, places: Places, time: Any) -> tuple[Places, FloatArray]:
        """The surface wind in m/s, and the local pressure deficit in Pa (Holland 1980).

        At a distance r from the eye, with s = (R / r)^B, the deficit is ΔP (1 − exp(−s)). The gradient wind
        is

            V = √(B ΔP s exp(−s) / ρ + (r f / 2)²) − r f / 2

        where ΔP is in Pa, r and R are in m, ρ is the air's density in kg/m³ and f is the Coriolis parameter
        in 1/s. The step to the surface is our own choice, and not Holland's. The surface wind is 0.8 V,
        turned 20° inward. Half the forward speed adds at the eyewall, and elsewhere less, in proportion to V.
        """
        # Plain Python numbers keep a single-precision grid single, which is three times as fast.
        deficit = self.deficit_at(time) if np.ndim(time) else float(self.deficit_at(time))
        from_eye = places - self.centre(time)
        distance = np.maximum(np.abs(from_eye), 1.0)
        shape = (self.radius / distance) ** self.holland_b
        recovered_share = np.exp(-shape)  # of the deficit
        coriolis_speed = distance * (abs(coriolis(self.site.latitude)) / 2)
        squared_scale = self.holland_b * deficit / AIR_DENSITY
        gradient_wind = (
            np.sqrt(squared_scale * shape * recovered_share + coriolis_speed * coriolis_speed)
            - coriolis_speed
        )
        # The wind circles anticlockwise in the northern hemisphere, and clockwise in the southern.
        turn = complex(np.exp(1j * np.copysign(np.radians(90 + INFLOW_ANGLE), self.site.latitude)))
        highest_gradient_wind = (squared_scale / np.e) ** 0.5
        forward = FORWARD_SHARE * self.speed * bearing(self.heading) / highest_gradient_wind
        wind = gradient_wind * (from_eye * (SURFACE_SHARE * turn / distance) + forward)
        return wind, deficit * (1 - recovered_share)

    def weather(self, places: Places, time: float) -> tuple[Places, FloatArray]:
        """The wind's stress on the water and the pressure deficit, both in Pa.

        τ = ρ C |W| W, with Garratt's (1977) drag C = (0.75 + 0.067 |W|) / 1000 for a wind W in m/s. The limit
        of 0.0025 on C is our own choice. The stress and the deficit grow smoothly from nothing at the start
        of the `span`, so that the sea is not jolted.
        """
        wind, deficit = self.wind(places, time)
        wind_speed = np.abs(wind)
        drag = np.minimum(0.75e-3 + 0.067e-3 * wind_speed, HIGHEST_DRAG)
        ramp_share = min((time - self.span[0]) / RAMP, 1)
        strength = float(np.sin(np.pi / 2 * ramp_share) ** 2)
        return wind * (strength * AIR_DENSITY * drag * wind_speed), strength * deficit

    def rain(self, places: Places) -> FloatArray:
        """The mean depth of rain over the whole storm, in m.

        Within R it falls at 1.14 + 0.12 ΔP mm/h, with ΔP in mb. At a greater distance r, that is multiplied
        by exp(−0.3 (r − R) / R). These rates are known second-hand, since IPET's appendix was not available.
        The rain is half as much again on the strong side of the track (IPET 2006), which is the right in the
        northern hemisphere.
        """
        times = np.linspace(*self.span, RAIN_TIMES)[:, None]
        radii_beyond = np.maximum(np.abs(places - self.centre(times)) / self.radius - 1, 0)
        mm_an_hour = (1.14 + 0.12 * self.deficit_at(times) / MILLIBAR) * np.exp(-0.3 * radii_beyond)
        depths = np.trapezoid(mm_an_hour / 3.6e6, times[:, 0], axis=0)
        left_of_track = ((places - self.centre(0.0)) * bearing(self.heading).conjugate()).imag
        is_strong_side = left_of_track * np.sign(self.site.latitude) < 0
        return depths * np.where(is_strong_side, STRONG_SIDE_RAIN, 1)
