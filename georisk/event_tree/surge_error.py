"""The aleatory error of a storm's water levels (after IPET 2006, appendix 11, eqs. 4 and 5).

    level = still water + factor × (given level - still water) + shared shift + local shift

The factor is lognormal with a median of 1, and `StormSet.surge_scatter` is the standard deviation of its log.
The shifts are normal. All reaches share the factor and the shared shift. Each stretch has a local shift.

The three terms and their standard deviations are from the text under eq. 5. IPET gives the local shift to
each reach, and puts the factor on the surge's height. That a stretch has one shift, and that the height
counts from still water, are our own rules.
"""

import numpy as np

from georisk.core.arrays import FloatArray
from georisk.defenses.materials import FOOT

# Standard deviations in m. The shared shift is that of the tide (0.66 ft) and the storm's shape (1.18 ft).
SHARED = float(np.hypot(0.66, 1.18)) * FOOT
LOCAL = 0.75 * FOOT

NODES = np.arange(-5.6, 5.61, 0.4)  # the values of a standard normal variable at which integrals are taken
_LATTICE_RADIUS = 5.7  # standard deviations; the corners beyond it have next to no weight

# The lattice over which the factor and the shared shift are integrated. Each of its points is a pair of
# indices into NODES. An even lattice suits these smooth integrands better than Gauss's nodes, whose gaps are
# wider.
FACTOR_NODE, SHIFT_NODE = np.nonzero(np.hypot(NODES[:, None], NODES) < _LATTICE_RADIUS)
LATTICE_WEIGHTS = np.exp(-(NODES[FACTOR_NODE] ** 2 + NODES[SHIFT_NODE] ** 2) / 2)
LATTICE_WEIGHTS /= LATTICE_WEIGHTS.sum()


def factor_weights(model: float = 0.0) -> FloatArray:
    """The probability of each of the factor's NODES z, in proportion to exp(-(z - model)² / 2).

    `model` is the surge model's own error, in standard deviations of the factor's log.
    """
    weights = np.exp(-((NODES - model) ** 2) / 2)
    return weights / weights.sum()
