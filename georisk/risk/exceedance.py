"""The package's one exceedance routine."""

import numpy as np
from numpy.typing import ArrayLike

from georisk.core.arrays import FloatArray


def exceedance(values: ArrayLike, rates: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """The distinct values of a set of events, rising, and the annual rate of reaching or passing each."""
    distinct, index = np.unique(np.asarray(values, float), return_inverse=True)
    return distinct, np.cumsum(
        np.bincount(index, np.asarray(rates, float), len(distinct))[::-1], dtype=float
    )[::-1]
