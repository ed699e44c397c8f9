"""Risk to life in level pools, from curves against stage rather than a map for each event."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import fftconvolve

from georisk.consequences.outcome import still_water_mortality
from georisk.core.arrays import FloatArray
from georisk.flood.tree.interflow import STEP
from georisk.inputs.model import Inputs


def _binned(heights: FloatArray, weights: FloatArray, stages: FloatArray) -> FloatArray:
    """Weights shared between the two stages on either side of each height, which keeps their mean."""
    along = np.clip((heights - stages[0]) / STEP, 0, len(stages) - 1.000001)
    low = along.astype(int)
    below = np.bincount(low, weights * (1 - along % 1), len(stages)).astype(float)
    return below + np.bincount(low + 1, weights * (along % 1), len(stages))


def _convolved(binned: FloatArray, by_depth: FloatArray) -> FloatArray:
    """At each stage, the sum over the bins below it. It is exactly 0 where they are all empty."""
    return np.maximum(fftconvolve(binned, by_depth)[: len(binned)], 0) * (np.cumsum(binned) > binned)


@dataclass(frozen=True)
class PoolCurves:
    """For each subbasin, against `stages`."""

    stages: FloatArray
    mortality: FloatArray  # against depth, times the share who stay
    fatalities: FloatArray | None
    area: FloatArray  # km²

    @classmethod
    def of(cls, inputs: Inputs, stages: FloatArray) -> "PoolCurves":
        terrain, life = inputs.terrain, inputs.spec.life
        mortality = still_water_mortality(stages - stages[0], life.mortality) * (1 - (life.evacuation or 0))
        areas, deaths = [], []
        for number in range(len(inputs.subbasins)):
            ground = terrain.dem[own := terrain.subbasin == number].astype(float)
            areas.append(np.searchsorted(np.sort(ground), stages) * terrain.grid.cell_area / 1e6)
            if inputs.population is not None:
                deaths.append(_convolved(_binned(ground, inputs.population[own], stages), mortality))
        return cls(stages, mortality, np.array(deaths) if deaths else None, np.array(areas))

    def deaths(self, stages: FloatArray) -> FloatArray | None:
        """By event and subbasin."""
        if self.fatalities is None:
            return None
        columns = [
            np.interp(own, self.stages, curve) for own, curve in zip(stages.T, self.fatalities, strict=True)
        ]
        return np.nan_to_num(np.array(columns, np.float32).T, copy=False)

    def individual_risk(self, rates: FloatArray, stages: FloatArray, inputs: Inputs) -> FloatArray:
        terrain = inputs.terrain
        risk = np.where(terrain.inside, 0.0, np.nan)
        for number, own in enumerate(stages.T):
            wet, cells = np.isfinite(own), terrain.subbasin == number
            by_ground = _convolved(
                _binned(own[wet].astype(float), rates[wet], self.stages)[::-1], self.mortality
            )[::-1]
            risk[cells] = np.interp(terrain.dem[cells], self.stages, by_ground)
        return risk
