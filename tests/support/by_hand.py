"""Constants and formulas for expected values, written apart from georisk's own."""

import numpy as np
from scipy.special import ndtr

FOOT = 0.3048
US_FOOT = 1200 / 3937
CFS = FOOT**3  # m³/s
WEIR = 2.6 * FOOT**0.5  # the weir coefficient of a levee (IPET 2006), in SI units


def mortality_at(depth):
    """Mortality outside the breach zone, for a depth in m or an array of them (Miller et al. 2015)."""
    with np.errstate(divide="ignore"):
        return ndtr((np.log(np.maximum(depth, 0)) - 5.2) / 2)
