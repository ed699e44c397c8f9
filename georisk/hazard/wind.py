"""One hurricane's track, wind, pressure and rain.

Places are complex numbers: metres east plus i times metres north of the study's centre. Time is in seconds
from the storm's nearest approach to it.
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

AIR_DENSITY = 1.15
SURFACE_SHARE = 0.8  # of the gradient wind, for a ten-minute mean at 10 m
INFLOW_ANGLE = 20.0  # degrees
RAIN_SCATTER = 0.69  # log standard deviation (IPET 2006)
RAMP = 6 * 3600.0  # s over which a run's weather grows from nothing


def bearing(degrees: float) -> complex:
    """The unit vector that points this far clockwise from north."""
    return complex(np.sin(np.radians(degrees)), np.cos(np.radians(degrees)))


def coriolis(latitude: float) -> float:
    return float(2 * 7.292e-5 * np.sin(np.radians(latitude)))


def median_radius(deficit: Any, latitude: float) -> Any:
    """Of maximum winds, in m, from the deficit in Pa (Vickery et al. 2000)."""
    return 1000 * np.exp(2.636 - 0.00005086 * (deficit / 100) ** 2 + 0.0394899 * abs(latitude))


def median_holland_b(deficit: Any, radius: Any) -> Any:
    """Vickery et al. (2000)."""
    return 1.38 + 0.00184 * deficit / 100 - 0.00309 * radius / 1000


@dataclass(frozen=True)
class StormSite:
    origin: complex  # the centre, in the grid's metres
    latitude: float
    inland: float  # the bearing from the sea to the land
    coast_distance: float  # from the centre back to the coast


@dataclass(frozen=True)
class Hurricane:
    """On a straight track, steady until it lands. `offset` is how far to its right the track lies."""

    site: StormSite
    deficit: float
    radius: float
    speed: float
    heading: float
    offset: float
    holland_b: float

    def centre(self, time: Any) -> Any:
        return bearing(self.heading) * (self.speed * time - 1j * self.offset)

    @property
    def span(self) -> tuple[float, float]:
        """The times between which it matters."""
        before, after = np.clip(np.array([450e3, 250e3]) / self.speed / 3600, (24, 12), (54, 30))
        return -3600 * float(before), 3600 * float(after)

    @cached_property
    def landfall(self) -> float:
        inland = bearing(self.site.inland).conjugate()
        closing = self.speed * (bearing(self.heading) * inland).real
        ahead = -self.site.coast_distance - (self.centre(0.0) * inland).real
        return float(ahead / closing) if closing > 1e-9 else np.inf

    def deficit_at(self, time: Any) -> Any:
        """It fills over land at 0.035 + 0.0005 dP an hour, with dP in mb (IPET 2006, Table 6)."""
        rate = (0.035 + 0.0005 * self.deficit / 100) / 3600
        return self.deficit * np.exp(-rate * np.maximum(time - self.landfall, 0))

    @property
    def strongest_wind(self) -> float:
        return (
            SURFACE_SHARE * (self.holland_b * self.deficit / (AIR_DENSITY * np.e)) ** 0.5 + 0.5 * self.speed
        )

    def wind(self, places: Places, time: Any) -> tuple[Places, FloatArray]:
        """The surface wind and the pressure deficit (Holland 1980).

        Half the forward speed adds at the eyewall.
        """
        # Plain Python numbers keep a single-precision grid single, which is three times as fast.
        deficit = self.deficit_at(time) if np.ndim(time) else float(self.deficit_at(time))
        away = places - self.centre(time)
        distance = np.maximum(np.abs(away), 1.0)
        shape = (self.radius / distance) ** self.holland_b
        filled, drift = np.exp(-shape), distance * (abs(coriolis(self.site.latitude)) / 2)
        squared = self.holland_b * deficit / AIR_DENSITY
        gradient = np.sqrt(squared * shape * filled + drift * drift) - drift
        turn = complex(np.exp(1j * np.copysign(np.radians(90 + INFLOW_ANGLE), self.site.latitude)))
        carried = 0.5 * self.speed * bearing(self.heading) / (squared / np.e) ** 0.5
        return gradient * (away * (SURFACE_SHARE * turn / distance) + carried), deficit * (1 - filled)

    def weather(self, places: Places, time: float) -> tuple[Places, FloatArray]:
        """The drag is Garratt's (1977), up to 0.0025."""
        wind, deficit = self.wind(places, time)
        speed, grown = np.abs(wind), float(np.sin(np.pi / 2 * min((time - self.span[0]) / RAMP, 1)) ** 2)
        drag = np.minimum(0.75e-3 + 0.067e-3 * speed, 2.5e-3)
        return wind * (grown * AIR_DENSITY * drag * speed), grown * deficit

    def rain(self, places: Places) -> FloatArray:
        """The mean depth in m over the whole storm.

        It is half as much again right of the track in the north.
        """
        times = np.linspace(*self.span, 200)[:, None]
        beyond = np.maximum(np.abs(places - self.centre(times)) / self.radius - 1, 0)
        rate = (1.14 + 0.12 * self.deficit_at(times) / 100) * np.exp(-0.3 * beyond) / 3.6e6
        leftward = ((places - self.centre(0.0)) * bearing(self.heading).conjugate()).imag
        wetter = leftward * np.sign(self.site.latitude) < 0
        return np.trapezoid(rate, times[:, 0], axis=0) * np.where(wetter, 1.5, 1)
