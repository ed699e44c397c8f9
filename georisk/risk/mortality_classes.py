"""Classes of cells by mortality zone and depth, through which a sample changes the deaths on a map.

A mapped flood's deaths are summed by class once, for the best estimate. A sample with other mortality
parameters then only scales each class, and need not visit the cells again. This shortcut is our own.
"""

from functools import lru_cache

import numpy as np

from georisk.consequences.mortality import ZONES, Mortality
from georisk.core.arrays import FloatArray, IntArray
from georisk.risk.sampling import Sample
from georisk.study.consequences import LifeSpec

_CLASS_DEPTHS = np.geomspace(0.005, 50, 85)  # m. Each is 12 % deeper than the one before.
CLASSES = (len(ZONES), len(_CLASS_DEPTHS))  # the shape of an array by [zone, class of depth]


def depth_classes(depths: FloatArray) -> IntArray:
    """The class of each depth in m, which is the nearest one on a logarithmic scale."""
    class_limits = np.sqrt(_CLASS_DEPTHS[1:] * _CLASS_DEPTHS[:-1])
    return np.searchsorted(class_limits, depths)


@lru_cache(4)  # Every event set asks for the same sample's ratio in turn.
def _mortality_ratio(varied: Mortality, best: Mortality) -> FloatArray:
    zones = np.array(ZONES)[:, None]
    ratio = varied.at(_CLASS_DEPTHS, zones) / np.maximum(best.at(_CLASS_DEPTHS, zones), 1e-300)
    return np.ones(ratio.shape) if varied == best else ratio


def mortality_scale(sample: Sample, life: LifeSpec) -> FloatArray:
    """[zone, class of depth]: a sample's mortality over that of the best estimate."""
    return _mortality_ratio(sample.mortality(life), Mortality.of(life))
