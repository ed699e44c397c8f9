"""The share of the people exposed to a flood who die in it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from georisk.core.arrays import FloatArray, IntArray
from georisk.core.constants import FAST_FLOW, RAPID_DEPTH, RAPID_RISE_RATE
from georisk.study.consequences import LifeSpec

ZONES = ELSEWHERE, BREACH_ZONE, RAPID_RISE = range(3)


def _lognormal(depth: ArrayLike, mean: Any, deviation: Any) -> FloatArray:
    with np.errstate(divide="ignore"):
        return ndtr((np.log(np.maximum(depth, 0)) - mean) / deviation)


class Mortality(NamedTuple):
    """The mean and deviation are those of the log of the depth that kills, away from a breach."""

    model: str
    mean: Any
    deviation: Any
    breach_zone: Any

    @classmethod
    def of(cls, life: LifeSpec) -> "Mortality":
        given = life.mortality_mean, life.mortality_deviation, life.breach_zone_mortality
        published = (KATRINA if life.mortality == "katrina" else JONKMAN)[1:]
        return cls(life.mortality, *(b if a is None else a for a, b in zip(given, published, strict=True)))

    def zones(
        self, depth: ArrayLike, depth_velocity: ArrayLike, velocity: ArrayLike, rise_rate: ArrayLike
    ) -> IntArray:
        if self.model == "katrina":
            return np.where(
                np.greater_equal(depth_velocity, FAST_FLOW) & np.greater(depth, 0), BREACH_ZONE, ELSEWHERE
            )
        breach = np.greater_equal(depth_velocity, 7) & np.greater_equal(velocity, 2) & np.greater(depth, 0)
        rapid = np.greater_equal(depth, RAPID_DEPTH) & np.greater_equal(rise_rate, RAPID_RISE_RATE)
        return np.where(breach, BREACH_ZONE, np.where(rapid, RAPID_RISE, ELSEWHERE))

    def at(self, depth: ArrayLike, zones: ArrayLike = ELSEWHERE) -> FloatArray:
        found = _lognormal(depth, self.mean, self.deviation)
        if np.any(rapid := np.equal(zones, RAPID_RISE)):
            found = np.where(rapid, _lognormal(depth, 1.46, 0.28), found)
        return np.where(np.equal(zones, BREACH_ZONE), self.breach_zone, found)[()]


KATRINA, JONKMAN = Mortality("katrina", 5.20, 2.00, 0.053), Mortality("jonkman", 7.60, 2.75, 1.0)


def katrina_mortality(depth: ArrayLike, depth_velocity: ArrayLike = 0.0) -> FloatArray:
    """Fraction of the exposed people who die (Miller et al. 2015, eq. 2).

    Depth in m, depth times velocity in m²/s. It is 0.053 where that reaches 5 m²/s, and elsewhere
    Phi((ln depth - 5.20) / 2.00). Dry is 0, and NaN stays NaN.
    """
    return KATRINA.at(depth, KATRINA.zones(depth, depth_velocity, 0, 0))


def jonkman_mortality(
    depth: ArrayLike, depth_velocity: ArrayLike = 0.0, velocity: ArrayLike = 0.0, rise_rate: ArrayLike = 0.0
) -> FloatArray:
    """Fraction of the exposed people who die, by the Dutch functions (Jonkman et al. 2008).

    Depth in m, depth times velocity in m²/s, velocity in m/s, and the mean rise over the first 1.5 m in
    m/s. It is 1 where the flow reaches both 7 m²/s and 2 m/s; else Phi((ln depth - 1.46) / 0.28) where the
    water is 2.1 m deep and rose at 0.5 m/h; else Phi((ln depth - 7.60) / 2.75).
    """
    return JONKMAN.at(depth, JONKMAN.zones(depth, depth_velocity, velocity, rise_rate))
