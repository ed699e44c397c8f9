"""The arithmetic of chances and hazards."""

import numpy as np
from numpy.typing import ArrayLike

from georisk.core.arrays import FloatArray

TINY = 1e-300  # stands in for 0 in a divisor or a logarithm
_CERTAIN = 1e6  # stands in for the infinite hazard of a chance of 1


def hazard(chance: FloatArray) -> FloatArray:
    """The hazard -ln(1 - p) of a chance p. With it, 1 - Π(1 - p) of independent failures becomes a sum."""
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log1p(-np.minimum(chance, 1)), _CERTAIN)


def chance_of(hazards: FloatArray) -> FloatArray:
    """The chance 1 - exp(-h) of a hazard h."""
    return -np.expm1(-hazards)


def ratio(part: ArrayLike, whole: ArrayLike) -> FloatArray:
    """The quotient of two values that are not negative. It is 0 where both are 0."""
    return np.divide(part, np.maximum(whole, TINY))
