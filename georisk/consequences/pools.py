"""Consequences in level pools, from curves against stage rather than a map for each event."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.signal import fftconvolve
from scipy.sparse import csr_array

from georisk.consequences.damage import Damages
from georisk.consequences.mortality import Mortality
from georisk.core.arrays import FloatArray, IntArray, inlined, kernel
from georisk.core.constants import RAPID_RISE_RATE
from georisk.event_tree.floods import PoolFloods
from georisk.event_tree.storage import STEP
from georisk.inputs.model import Inputs


def between_stages(heights: FloatArray, stages: FloatArray) -> tuple[IntArray, FloatArray]:
    """The stage below each height, and how far it is toward the next."""
    along = np.clip((heights.astype(float) - stages[0]) / STEP, 0, len(stages) - 1.000001)
    return along.astype(int), along % 1


def _convolved(binned: FloatArray, by_depth: FloatArray) -> FloatArray:
    """In each row, at each stage, the sum over the bins below it. It is exactly 0 where all are empty."""
    summed = fftconvolve(binned, by_depth[None], axes=1)[:, : binned.shape[1]]
    return np.maximum(summed, 0) * (np.cumsum(binned != 0, axis=1) > (binned != 0))


class StageWeights:
    """Each event's stage in each subbasin, shared between the two of the curves' stages on either side.

    With `less`, it gives what the stages add to those lower ones.
    """

    def __init__(self, event_stages: FloatArray, stages: FloatArray, less: FloatArray | None = None) -> None:
        self._shape = event_stages.shape[1], len(stages)
        if less is None:
            self._matrix = self._shares(event_stages, stages)
        else:
            higher, lower = (np.where(event_stages <= less, np.nan, own) for own in (event_stages, less))
            self._matrix = self._shares(higher, stages) - self._shares(lower, stages)

    def _shares(self, event_stages: FloatArray, stages: FloatArray) -> csr_array:
        wet = np.isfinite(event_stages)
        low, share = between_stages(event_stages[wet], stages)
        low += np.nonzero(wet)[1] * len(stages)
        shares = np.column_stack([1 - share, share]).ravel()
        columns = np.column_stack([low, low + 1]).astype(np.int32).ravel()
        row_starts = np.append(0, 2 * np.cumsum(wet.sum(axis=1))).astype(np.int32)
        return csr_array((shares, columns, row_starts), (len(event_stages), np.prod(self._shape)))

    def totals(self, curves: FloatArray) -> FloatArray:
        """By event, the sum of the subbasins' curves."""
        return self._matrix @ curves.ravel()

    def rates(self, event_rates: FloatArray) -> FloatArray:
        """By subbasin and stage."""
        return (event_rates @ self._matrix).reshape(self._shape)


@inlined
def _along(curve: FloatArray, position: float) -> float:
    """A curve's value at a position counted in its points: 0 before the first, and level after the last."""
    if not position > 0:
        return 0.0
    position = min(position, len(curve) - 1.000001)
    low = int(position)
    return curve[low] + (position - low) * (curve[low + 1] - curve[low])


@kernel
def _read(curves: FloatArray, base: float, stages: FloatArray) -> FloatArray:
    values = np.zeros(stages.shape)
    for event in range(stages.shape[0]):
        for subbasin in range(stages.shape[1]):
            values[event, subbasin] = _along(curves[subbasin], (stages[event, subbasin] - base) / STEP)
    return values


@kernel
def _sum_rapid_rise(
    floods: PoolFloods, base: float, excess: FloatArray, people: FloatArray, rates: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """What rapid rise adds to the deaths by event and subbasin, and to the risk by subbasin and height.

    `excess` is what it adds to the mortality, against depth.
    """
    deaths, risk = np.zeros(floods.stages.shape), np.zeros(people.shape)
    for event in range(len(deaths)):
        for subbasin in range(len(people)):
            if not floods.rapid_low[event, subbasin] <= floods.rapid_high[event, subbasin]:
                continue
            lowest = max(int(np.ceil((floods.rapid_low[event, subbasin] - base) / STEP)), 0)
            highest = min(int((floods.rapid_high[event, subbasin] - base) / STEP), people.shape[1] - 1)
            for height in range(lowest, highest + 1):
                mortality = _along(excess, (floods.stages[event, subbasin] - base) / STEP - height)
                deaths[event, subbasin] += people[subbasin, height] * mortality
                risk[subbasin, height] += rates[event] * mortality
    return deaths, risk


@dataclass(frozen=True)
class PoolCurves:
    """For each subbasin, against `stages`."""

    stages: FloatArray
    people: FloatArray | None  # who live at each height
    area: FloatArray  # km²
    damage: FloatArray | None

    @classmethod
    def of(cls, inputs: Inputs, stages: FloatArray, damages: Damages | None) -> "PoolCurves":
        terrain, count = inputs.terrain, len(inputs.subbasins)
        cells = [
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
        return cls(stages, people, np.array(cells) * terrain.grid.cell_area / 1e6, damage)

    def read(self, curves: FloatArray, stages: FloatArray) -> FloatArray:
        """By event and subbasin; 0 where it is dry."""
        return _read(np.ascontiguousarray(curves), self.stages[0], np.ascontiguousarray(stages))

    def on_map(self, by_height: FloatArray, inputs: Inputs) -> FloatArray:
        """Values by subbasin and height, read at the level where each cell's people live."""
        terrain = inputs.terrain
        low, share = between_stages(inputs.living_level[terrain.inside], self.stages)
        values, subbasin = np.full(terrain.grid.shape, np.nan), terrain.subbasin[terrain.inside]
        values[terrain.inside] = by_height[subbasin, low] * (1 - share) + by_height[subbasin, low + 1] * share
        return values


@dataclass(frozen=True)
class PoolMortality:
    """Deaths in pools if nobody left. Only those count that outside water adds to the rain's.

    The mortality functions were fitted to floods from breaches, and Miller et al. (2015) leave rain out.
    """

    curves: PoolCurves
    mortality: Mortality

    @cached_property
    def _slow(self) -> FloatArray:
        """Against depth."""
        return self.mortality.at(self.curves.stages - self.curves.stages[0])

    @cached_property
    def _rapid_excess(self) -> FloatArray:
        depths = self.curves.stages - self.curves.stages[0]
        return self.mortality.at(depths, self.mortality.zones(depths, 0, 0, RAPID_RISE_RATE)) - self._slow

    @cached_property
    def fatalities(self) -> FloatArray:
        """By subbasin and stage, in water that rises slowly."""
        assert self.curves.people is not None
        return _convolved(self.curves.people, self._slow)

    def _rapid(
        self, floods: PoolFloods, rates: FloatArray | None = None
    ) -> tuple[FloatArray, FloatArray] | None:
        if not self._rapid_excess.any() or np.isnan(floods.rapid_low).all():
            return None
        people = np.zeros(self.curves.area.shape) if self.curves.people is None else self.curves.people
        rates = np.zeros(len(floods.stages)) if rates is None else rates
        return _sum_rapid_rise(floods, self.curves.stages[0], self._rapid_excess, people, rates)

    def deaths(self, floods: PoolFloods) -> FloatArray:
        """By event and subbasin."""
        deaths = self.curves.read(self.fatalities, floods.stages) - self.curves.read(
            self.fatalities, floods.rain_stages
        )
        if rapid := self._rapid(floods):
            deaths += rapid[0]
        return np.maximum(deaths, 0)

    def total_deaths(self, floods: PoolFloods, added: StageWeights) -> FloatArray:
        """By event. `added` weighs what the floods' stages add to the rain's, and makes this much faster."""
        deaths = added.totals(self.fatalities)
        if rapid := self._rapid(floods):
            deaths += rapid[0].sum(axis=1)
        return np.maximum(deaths, 0)

    def risk_by_height(self, floods: PoolFloods, added: StageWeights, rates: FloatArray) -> FloatArray:
        """Individual risk by subbasin and height, from each event's rate times the share who stay."""
        risk = _convolved(added.rates(rates)[:, ::-1], self._slow)[:, ::-1]
        if rapid := self._rapid(floods, rates):
            risk = np.maximum(risk + rapid[1], 0)
        return risk
