"""Consequences in level pools, from curves against stage rather than a map for each event."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import fftconvolve
from scipy.sparse import csr_array

from georisk.consequences.damage import Damages
from georisk.consequences.mortality import Mortality
from georisk.core.arrays import FloatArray, IntArray
from georisk.flood.tree.interflow import STEP
from georisk.inputs.model import Inputs


def between_stages(heights: FloatArray, stages: FloatArray) -> tuple[IntArray, FloatArray]:
    """The stage below each height, and how far it is toward the next."""
    along = np.clip((heights.astype(float) - stages[0]) / STEP, 0, len(stages) - 1.000001)
    return along.astype(int), along % 1


def _convolved(binned: FloatArray, by_depth: FloatArray) -> FloatArray:
    """In each row, at each stage, the sum over the bins below it.

    It is exactly 0 where they are all empty.
    """
    summed = fftconvolve(binned, by_depth[None], axes=1)[:, : binned.shape[1]]
    return np.maximum(summed, 0) * (np.cumsum(binned, axis=1) > binned)


class StageWeights:
    """Each event's stage in each subbasin, shared between the two of the curves' stages on either side."""

    def __init__(self, event_stages: FloatArray, stages: FloatArray) -> None:
        wet, self._shape = np.isfinite(event_stages), (event_stages.shape[1], len(stages))
        low, share = between_stages(event_stages[wet], stages)
        low += np.nonzero(wet)[1] * len(stages)
        self._matrix = csr_array(
            (
                np.column_stack([1 - share, share]).ravel(),
                np.column_stack([low, low + 1]).astype(np.int32).ravel(),
                np.append(0, 2 * np.cumsum(wet.sum(axis=1))).astype(np.int32),
            ),
            (len(event_stages), np.prod(self._shape)),
        )

    def totals(self, curves: FloatArray) -> FloatArray:
        """By event, the sum of the subbasins' curves."""
        return self._matrix @ curves.ravel()

    def rates(self, event_rates: FloatArray) -> FloatArray:
        """By subbasin and stage."""
        return (event_rates @ self._matrix).reshape(self._shape)


@dataclass(frozen=True)
class PoolCurves:
    """For each subbasin, against `stages`."""

    stages: FloatArray
    mortality: FloatArray  # against depth, times the share who stay
    people: FloatArray | None  # who live at each height
    area: FloatArray  # km²
    damage: FloatArray | None

    @classmethod
    def of(cls, inputs: Inputs, stages: FloatArray, damages: Damages | None) -> "PoolCurves":
        terrain, life, count = inputs.terrain, inputs.spec.life, len(inputs.subbasins)
        mortality = Mortality.of(life).at(stages - stages[0]) * (1 - (life.evacuation or 0))
        areas = [
            np.searchsorted(np.sort(terrain.dem[terrain.subbasin == n]).astype(float), stages)
            for n in range(count)
        ]
        people = None
        if inputs.population is not None:
            low, share = between_stages(inputs.living_level[terrain.inside], stages)
            people, weights = np.zeros((count, len(stages))), inputs.population[terrain.inside]
            np.add.at(people, (terrain.subbasin[terrain.inside], low), weights * (1 - share))
            np.add.at(people, (terrain.subbasin[terrain.inside], low + 1), weights * share)
        damage = damages.against_stage(stages) if damages else None
        return cls(stages, mortality, people, np.array(areas) * terrain.grid.cell_area / 1e6, damage)

    @property
    def fatalities(self) -> FloatArray | None:
        return None if self.people is None else _convolved(self.people, self.mortality)

    @property
    def ranked_by(self) -> tuple[str, FloatArray]:
        """The loss by which reaches are ranked."""
        known = {"fatalities": self.fatalities, "damage": self.damage, "area_km2": self.area}
        return next((name, curves) for name, curves in known.items() if curves is not None)

    def read(self, curves: FloatArray | None, stages: FloatArray) -> FloatArray | None:
        """By event and subbasin."""
        if curves is None:
            return None
        columns = [np.interp(own, self.stages, curve) for own, curve in zip(stages.T, curves, strict=True)]
        return np.nan_to_num(np.array(columns, np.float32).T, copy=False)

    def risk_by_height(self, rates: FloatArray) -> FloatArray:
        """Individual risk at each height in each subbasin, from the rate of each stage."""
        return _convolved(rates[:, ::-1], self.mortality)[:, ::-1]

    def individual_risk(self, rates: FloatArray, inputs: Inputs) -> FloatArray:
        terrain, by_height = inputs.terrain, self.risk_by_height(rates)
        low, share = between_stages(inputs.living_level[terrain.inside], self.stages)
        risk, own = np.full(terrain.grid.shape, np.nan), terrain.subbasin[terrain.inside]
        risk[terrain.inside] = by_height[own, low] * (1 - share) + by_height[own, low + 1] * share
        return risk
