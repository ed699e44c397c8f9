"""The share of the people exposed to a flood who die in it."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from georisk.core.arrays import FloatArray


def _lognormal(depth: ArrayLike, mean: float, deviation: float) -> FloatArray:
    with np.errstate(divide="ignore"):
        return ndtr((np.log(np.maximum(depth, 0)) - mean) / deviation)


def katrina_mortality(depth: ArrayLike, depth_velocity: ArrayLike = 0.0) -> FloatArray:
    """Fraction of the exposed people who die (Miller et al. 2015, eq. 2).

    Depth in m, depth times velocity in m²/s. It is 0.053 where that reaches 5 m²/s, and elsewhere
    Phi((ln depth - 5.20) / 2.00). Dry is 0, and NaN stays NaN.
    """
    breach_zone = np.greater_equal(depth_velocity, 5) & np.greater(depth, 0)
    return np.where(breach_zone, 0.053, _lognormal(depth, 5.20, 2.00))[()]


def jonkman_mortality(
    depth: ArrayLike, depth_velocity: ArrayLike = 0.0, velocity: ArrayLike = 0.0, rise_rate: ArrayLike = 0.0
) -> FloatArray:
    """Fraction of the exposed people who die, by the Dutch functions (Jonkman et al. 2008).

    Depth in m, depth times velocity in m²/s, velocity in m/s, and the mean rise over the first 1.5 m in
    m/s. It is 1 where the flow reaches both 7 m²/s and 2 m/s; else Phi((ln depth - 1.46) / 0.28) where the
    water is 2.1 m deep and rose at 0.5 m/h; else Phi((ln depth - 7.60) / 2.75).
    """
    breach_zone = np.greater_equal(depth_velocity, 7) & np.greater_equal(velocity, 2) & np.greater(depth, 0)
    rapid_zone = np.greater_equal(depth, 2.1) & np.greater_equal(rise_rate, 0.5 / 3600)
    elsewhere = np.where(rapid_zone, _lognormal(depth, 1.46, 0.28), _lognormal(depth, 7.60, 2.75))
    return np.where(breach_zone, 1.0, elsewhere)[()]
