"""The aleatory error of a storm's water levels (IPET 2006, appendix 11)."""

import numpy as np

from georisk.core.arrays import FloatArray
from georisk.defenses.materials import FOOT

LOG_FACTOR = 0.15  # standard deviations: of the log of a factor on all levels,
SHARED = float(np.hypot(0.66, 1.18)) * FOOT  # of tide and storm shape, which all reaches share,
OWN = 0.75 * FOOT  # and of each reach's own error
NODES = np.arange(-5.6, 5.61, 0.4)  # of a standard normal


def factor_weights(model: float = 0.0) -> FloatArray:
    """Of NODES, when the model's own error moves the factor by this many of its deviations."""
    weights = np.exp(-((NODES - model) ** 2) / 2)
    return weights / weights.sum()


def shared_nodes() -> tuple[FloatArray, FloatArray, FloatArray]:
    """Factors, shifts and weights that integrate over the shared error.

    An even lattice suits these smooth integrands better than Gauss's nodes, whose gaps are wider.
    """
    one, other = (values.ravel() for values in np.meshgrid(*[NODES] * 2))
    kept = np.hypot(one, other) < 5.7
    weights = np.exp(-(one[kept] ** 2 + other[kept] ** 2) / 2)
    return np.exp(LOG_FACTOR * one[kept]), SHARED * other[kept], weights / weights.sum()
