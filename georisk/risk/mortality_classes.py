"""Cells are classed by zone and depth, so that other mortality parameters only scale each class's deaths."""

from functools import lru_cache

import numpy as np

from georisk.consequences.mortality import ZONES, Mortality
from georisk.core.arrays import FloatArray, IntArray
from georisk.risk.sampling import Sample
from georisk.study.consequences import LifeSpec

_DEPTHS = np.geomspace(0.005, 50, 85)
CLASSES = len(ZONES), len(_DEPTHS)


def depth_classes(depths: FloatArray) -> IntArray:
    return np.searchsorted(np.sqrt(_DEPTHS[1:] * _DEPTHS[:-1]), depths)


@lru_cache(4)
def _scale(varied: Mortality, best: Mortality) -> FloatArray:
    zones = np.array(ZONES)[:, None]
    scale = varied.at(_DEPTHS, zones) / np.maximum(best.at(_DEPTHS, zones), 1e-300)
    return np.ones(scale.shape) if varied == best else scale


def mortality_scale(sample: Sample, life: LifeSpec) -> FloatArray:
    """[zone, class of depth]: what multiplies the best estimate's mortality in a sample."""
    return _scale(sample.mortality(life), Mortality.of(life))
