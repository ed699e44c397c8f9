"""The aleatory error of a storm's water levels (IPET 2006, appendix 11, eqs. 4 and 5).

A level is still water, plus a lognormal factor times the storm's rise above that, plus a shift that all
reaches share, plus a local shift. `StormSet.surge_scatter` is the factor's log standard deviation.
"""

import numpy as np

from georisk.core.arrays import FloatArray
from georisk.defenses.materials import FOOT

SHARED = float(np.hypot(0.66, 1.18)) * FOOT  # m, the standard deviation of tide and storm shape
LOCAL = 0.75 * FOOT  # m, and that of each stretch's own error
NODES = np.arange(-5.6, 5.61, 0.4)  # of a standard normal

# The lattice over which the factor and the shared shift are integrated, as two rows of numbers of NODES.
# An even lattice suits these smooth integrands better than Gauss's nodes, whose gaps are wider.
LATTICE = np.array(np.nonzero(np.hypot(NODES[:, None], NODES) < 5.7))
LATTICE_WEIGHTS = np.exp(-(NODES[LATTICE] ** 2).sum(axis=0) / 2)
LATTICE_WEIGHTS /= LATTICE_WEIGHTS.sum()


def factor_weights(model: float = 0.0) -> FloatArray:
    """Of NODES, when the model's own error moves the factor by this many of its deviations."""
    weights = np.exp(-((NODES - model) ** 2) / 2)
    return weights / weights.sum()
