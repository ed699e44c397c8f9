"""Mortality: the share of the people exposed to a flood who die in it.

A model is one entry of `MORTALITY_MODELS`. It parts a flood into zones, and has a function of depth for each.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from georisk.core.arrays import FloatArray, IntArray
from georisk.core.constants import FAST_FLOW, RAPID_DEPTH, RAPID_RISE_RATE
from georisk.study.consequences import LifeSpec

ZONES = range(3)
ELSEWHERE, BREACH_ZONE, RAPID_RISE = ZONES

# The Dutch functions' limits of the breach zone, and their curve for rapid rise (Jonkman et al. 2008).
COLLAPSE_DEPTH_VELOCITY = 7.0  # m²/s
COLLAPSE_VELOCITY = 2.0  # m/s
RAPID_RISE_MEAN = 1.46
RAPID_RISE_DEVIATION = 0.28


def lognormal_mortality(depth: ArrayLike, mean: Any, deviation: Any) -> FloatArray:
    """F = Φ((ln h - μ) / σ), where Φ is the standard normal distribution (Jonkman et al. 2008).

    The depth h is in m. μ is `mean` and σ is `deviation`, both of the logarithm of the depth that kills.
    """
    with np.errstate(divide="ignore"):
        return ndtr((np.log(np.maximum(depth, 0)) - mean) / deviation)


@dataclass(frozen=True, kw_only=True)
class MortalityModel:
    """A study may set its own `mean`, `deviation` and `breach_zone` in place of the published ones."""

    assumption: str  # the sentence that the results show
    # Each place's zone, from its depth (m), depth × velocity (m²/s), velocity (m/s) and rise rate (m/s).
    zones: Callable[[ArrayLike, ArrayLike, ArrayLike, ArrayLike], IntArray]
    # The mortality in neither of the two special zones, from (depth, mean, deviation).
    elsewhere: Callable[[ArrayLike, Any, Any], FloatArray] = lognormal_mortality
    mean: float
    deviation: float
    breach_zone: float  # the mortality there, whatever the depth
    rapid_rise: Callable[[ArrayLike], FloatArray] | None = None  # by depth; None if it has no such zone

    @property
    def uses_rise_rate(self) -> bool:
        return self.rapid_rise is not None


def _katrina_zones(
    depth: ArrayLike, depth_velocity: ArrayLike, velocity: ArrayLike, rise_rate: ArrayLike
) -> IntArray:
    """The breach zone is where depth × velocity reaches 5 m²/s (Miller et al. 2015, eq. 2)."""
    is_wet = np.greater(depth, 0)
    is_fast = np.greater_equal(depth_velocity, FAST_FLOW)
    return np.where(is_wet & is_fast, BREACH_ZONE, ELSEWHERE)


def _jonkman_zones(
    depth: ArrayLike, depth_velocity: ArrayLike, velocity: ArrayLike, rise_rate: ArrayLike
) -> IntArray:
    """The zones of Jonkman et al. (2008).

    The breach zone is where the flow reaches both 7 m²/s and 2 m/s. Outside it, the zone of rapid rise is
    where the water gets 2.1 m deep and rises at 0.5 m/h or more.
    """
    is_wet = np.greater(depth, 0)
    is_forceful = np.greater_equal(depth_velocity, COLLAPSE_DEPTH_VELOCITY)
    is_fast = np.greater_equal(velocity, COLLAPSE_VELOCITY)
    rises_rapidly = np.greater_equal(depth, RAPID_DEPTH) & np.greater_equal(rise_rate, RAPID_RISE_RATE)
    outside_breach_zone = np.where(rises_rapidly, RAPID_RISE, ELSEWHERE)
    return np.where(is_wet & is_forceful & is_fast, BREACH_ZONE, outside_breach_zone)


def _jonkman_rapid_rise(depth: ArrayLike) -> FloatArray:
    return lognormal_mortality(depth, RAPID_RISE_MEAN, RAPID_RISE_DEVIATION)


MORTALITY_MODELS = {
    "katrina": MortalityModel(
        assumption="Mortality follows the functions fitted to Hurricane Katrina (Miller et al. 2015).",
        zones=_katrina_zones,
        mean=5.20,
        deviation=2.00,
        breach_zone=0.053,
    ),
    "jonkman": MortalityModel(
        assumption="Mortality follows the Dutch functions (Jonkman et al. 2008).",
        zones=_jonkman_zones,
        mean=7.60,
        deviation=2.75,
        breach_zone=1.0,
        rapid_rise=_jonkman_rapid_rise,
    ),
}


def mortality_model(life: LifeSpec) -> MortalityModel:
    return MORTALITY_MODELS[life.mortality]


class Mortality(NamedTuple):
    """A model with values for its parameters: the published ones, the study's, or those of one sample."""

    model: str  # its name in `MORTALITY_MODELS`
    mean: Any
    deviation: Any
    breach_zone: Any

    @classmethod
    def published(cls, name: str) -> "Mortality":
        model = MORTALITY_MODELS[name]
        return cls(name, model.mean, model.deviation, model.breach_zone)

    @classmethod
    def of(cls, life: LifeSpec) -> "Mortality":
        """The study's model, with any parameters that the study sets."""
        parameters: dict[str, Any] = {
            "mean": life.mortality_mean,
            "deviation": life.mortality_deviation,
            "breach_zone": life.breach_zone_mortality,
        }
        given = {name: value for name, value in parameters.items() if value is not None}
        return cls.published(life.mortality)._replace(**given)

    def zones(
        self, depth: ArrayLike, depth_velocity: ArrayLike, velocity: ArrayLike, rise_rate: ArrayLike
    ) -> IntArray:
        """Each place's zone. The units are m, m²/s, m/s and m/s."""
        return MORTALITY_MODELS[self.model].zones(depth, depth_velocity, velocity, rise_rate)

    def at(self, depth: ArrayLike, zones: ArrayLike = ELSEWHERE) -> FloatArray:
        """The fraction who die at these depths, in m, in these zones."""
        model = MORTALITY_MODELS[self.model]
        mortality = model.elsewhere(depth, self.mean, self.deviation)
        rises_rapidly = np.equal(zones, RAPID_RISE)
        if model.rapid_rise and np.any(rises_rapidly):
            mortality = np.where(rises_rapidly, model.rapid_rise(depth), mortality)
        mortality = np.where(np.equal(zones, BREACH_ZONE), self.breach_zone, mortality)
        return mortality[()]  # One depth gives one number, and not an array.


def katrina_mortality(depth: ArrayLike, depth_velocity: ArrayLike = 0.0) -> FloatArray:
    """The fraction of the exposed people who die, as fitted to Katrina (Miller et al. 2015, eq. 2).

        F = 0.053                         where h v ≥ 5 m²/s
        F = Φ((ln h - 5.20) / 2.00)       elsewhere

    Φ is the standard normal distribution. The paper misplaces the bracket, as Φ(ln h - 5.20) / 2.00. Dry land
    gives 0, and NaN stays NaN.

    Args:
        depth: The greatest depth h, in m.
        depth_velocity: The greatest product h v of depth and velocity, in m²/s.
    """
    mortality = Mortality.published("katrina")
    return mortality.at(depth, mortality.zones(depth, depth_velocity, 0, 0))


def jonkman_mortality(
    depth: ArrayLike, depth_velocity: ArrayLike = 0.0, velocity: ArrayLike = 0.0, rise_rate: ArrayLike = 0.0
) -> FloatArray:
    """The fraction of the exposed people who die, by the Dutch functions (Jonkman et al. 2008).

        F = 1                             where h v ≥ 7 m²/s and v ≥ 2 m/s
        F = Φ((ln h - 1.46) / 0.28)       else, where h ≥ 2.1 m and w ≥ 0.5 m/h
        F = Φ((ln h - 7.60) / 2.75)       elsewhere

    Φ is the standard normal distribution.

    Args:
        depth: The greatest depth h, in m.
        depth_velocity: The greatest product h v of depth and velocity, in m²/s.
        velocity: The greatest velocity v, in m/s.
        rise_rate: The mean rate of rise w over the first 1.5 m of depth, in m/s.
    """
    mortality = Mortality.published("jonkman")
    return mortality.at(depth, mortality.zones(depth, depth_velocity, velocity, rise_rate))
