"""The consequences of level pools, read from curves against stage so that no event needs a map.

The curves share one ladder of stages, `STEP` m apart. The same ladder serves for the heights at which people
live, so the depth over a home is a whole number of steps.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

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

# A position on a curve stops this far short of the curve's length, so that there is always a point above it.
_END_MARGIN = 1.000001


def between_stages(heights: FloatArray, stages: FloatArray) -> tuple[IntArray, FloatArray]:
    """For each height in m, the index of the stage below it, and the share of the way to the next."""
    position = np.clip((heights.astype(float) - stages[0]) / STEP, 0, len(stages) - _END_MARGIN)
    return position.astype(int), position % 1


def _convolve_with_depth(by_height: FloatArray, by_depth: FloatArray) -> FloatArray:
    """In each row and at each stage k, Σ by_height[j] by_depth[k - j] over the heights j below it.

    It is exactly 0 where all those heights are empty, although the Fourier transform leaves noise there.
    """
    sums = fftconvolve(by_height, by_depth[None], axes=1)[:, : by_height.shape[1]]
    is_filled = by_height != 0
    has_any_below = np.cumsum(is_filled, axis=1) > is_filled
    return np.maximum(sums, 0) * has_any_below


def _interpolation_matrix(event_stages: FloatArray, stages: FloatArray) -> csr_array:
    """[event, subbasin × stage]: the weights of linear interpolation. A dry subbasin has none."""
    event_count, subbasin_count = event_stages.shape
    is_wet = np.isfinite(event_stages)
    below, upper_share = between_stages(event_stages[is_wet], stages)
    below += np.nonzero(is_wet)[1] * len(stages)
    weights = np.column_stack([1 - upper_share, upper_share]).ravel()
    columns = np.column_stack([below, below + 1]).astype(np.int32).ravel()
    row_starts = np.append(0, 2 * np.cumsum(is_wet.sum(axis=1))).astype(np.int32)
    return csr_array((weights, columns, row_starts), (event_count, subbasin_count * len(stages)))


class StageWeights:
    """Reads curves at the stages of many events, as one product with a sparse matrix.

    `event_stages` are in m by [event, subbasin], and NaN where it is dry. Each is shared between the two of
    `stages` on either side of it. With `less`, such as the stages of the rain alone, the weights give what
    the events add to those lower stages.
    """

    def __init__(self, event_stages: FloatArray, stages: FloatArray, less: FloatArray | None = None) -> None:
        self._curve_shape = (event_stages.shape[1], len(stages))
        if less is None:
            self._matrix = _interpolation_matrix(event_stages, stages)
        else:
            adds_nothing = event_stages <= less
            higher = _interpolation_matrix(np.where(adds_nothing, np.nan, event_stages), stages)
            lower = _interpolation_matrix(np.where(adds_nothing, np.nan, less), stages)
            self._matrix = higher - lower

    def totals(self, curves: FloatArray) -> FloatArray:
        """By event, the sum over the subbasins of some curves, which are by [subbasin, stage]."""
        return self._matrix @ curves.ravel()

    def rates(self, event_rates: FloatArray) -> FloatArray:
        """[subbasin, stage]: the events' rates, gathered at the stages."""
        return (event_rates @ self._matrix).reshape(self._curve_shape)


@inlined
def _interpolate(curve: FloatArray, position: float) -> float:
    """A curve's value at a position counted in its points: 0 before the first, and level after the last."""
    if not position > 0:  # A dry subbasin's position is NaN.
        return 0.0
    position = min(position, len(curve) - _END_MARGIN)
    below = int(position)
    return curve[below] + (position - below) * (curve[below + 1] - curve[below])


@kernel
def _read_curves(curves: FloatArray, lowest_stage: float, stages: FloatArray) -> FloatArray:
    values = np.zeros(stages.shape)
    for event in range(stages.shape[0]):
        for subbasin in range(stages.shape[1]):
            position = (stages[event, subbasin] - lowest_stage) / STEP
            values[event, subbasin] = _interpolate(curves[subbasin], position)
    return values


class _RapidRise(NamedTuple):
    """What rapidly rising water adds to the losses of slowly rising water."""

    deaths: FloatArray  # [event, subbasin]
    risk: FloatArray  # [subbasin, height]


@kernel
def _sum_rapid_rise(
    floods: PoolFloods, lowest_stage: float, excess: FloatArray, people: FloatArray, rates: FloatArray
) -> _RapidRise:
    """Sums the excess mortality over the heights at which each flood rises rapidly.

    `excess` is what rapid rise adds to the mortality, against depth. `people` are by [subbasin, height].
    """
    deaths = np.zeros(floods.stages.shape)
    risk = np.zeros(people.shape)
    for event in range(len(deaths)):
        for subbasin in range(len(people)):
            rapid_low = floods.rapid_low[event, subbasin]
            rapid_high = floods.rapid_high[event, subbasin]
            if not rapid_low <= rapid_high:  # They are NaN where the water never rises rapidly.
                continue
            lowest = max(int(np.ceil((rapid_low - lowest_stage) / STEP)), 0)
            highest = min(int((rapid_high - lowest_stage) / STEP), people.shape[1] - 1)
            water_position = (floods.stages[event, subbasin] - lowest_stage) / STEP
            for height in range(lowest, highest + 1):
                mortality = _interpolate(excess, water_position - height)
                deaths[event, subbasin] += people[subbasin, height] * mortality
                risk[subbasin, height] += rates[event] * mortality
    return _RapidRise(deaths, risk)


def _area_against_stage(inputs: Inputs, stages: FloatArray) -> FloatArray:
    """[subbasin, stage]: the area in km² of the ground below each stage."""
    terrain = inputs.terrain
    cell_counts = []
    for subbasin in range(len(inputs.subbasins)):
        ground = np.sort(terrain.dem[terrain.subbasin == subbasin]).astype(float)
        cell_counts.append(np.searchsorted(ground, stages))
    return np.array(cell_counts) * terrain.grid.cell_area / 1e6


def _people_by_height(inputs: Inputs, stages: FloatArray) -> FloatArray | None:
    """[subbasin, height]. Each cell's people are shared between the heights on either side of their floor."""
    if inputs.population is None:
        return None
    inside = inputs.terrain.inside
    below, upper_share = between_stages(inputs.living_level[inside], stages)
    subbasins = inputs.terrain.subbasin[inside]
    residents = inputs.population[inside]
    people = np.zeros((len(inputs.subbasins), len(stages)))
    np.add.at(people, (subbasins, below), residents * (1 - upper_share))
    np.add.at(people, (subbasins, below + 1), residents * upper_share)
    return people


@dataclass(frozen=True)
class PoolCurves:
    """What lies in each subbasin against its stage. The curves are by [subbasin, stage]."""

    stages: FloatArray  # m above the datum
    people: FloatArray | None  # who live at each height, and not below it
    area: FloatArray  # km² under water
    damage: FloatArray | None

    @classmethod
    def of(cls, inputs: Inputs, stages: FloatArray, damages: Damages | None) -> "PoolCurves":
        """Tabulates a study's land, people and property at these stages."""
        return cls(
            stages=stages,
            people=_people_by_height(inputs, stages),
            area=_area_against_stage(inputs, stages),
            damage=damages.against_stage(stages) if damages else None,
        )

    def read(self, curves: FloatArray, stages: FloatArray) -> FloatArray:
        """The values of any such curves at some floods' stages, by [event, subbasin]. A dry one gives 0."""
        return _read_curves(np.ascontiguousarray(curves), self.stages[0], np.ascontiguousarray(stages))

    def on_map(self, by_height: FloatArray, inputs: Inputs) -> FloatArray:
        """Maps values that are by [subbasin, height], at the level where each cell's people live."""
        terrain = inputs.terrain
        below, upper_share = between_stages(inputs.living_level[terrain.inside], self.stages)
        subbasins = terrain.subbasin[terrain.inside]
        values = np.full(terrain.grid.shape, np.nan)
        values[terrain.inside] = (
            by_height[subbasins, below] * (1 - upper_share) + by_height[subbasins, below + 1] * upper_share
        )
        return values


@dataclass(frozen=True)
class PoolMortality:
    """The deaths in level pools if nobody left.

    At a stage z they are N(z) = Σ people(y) F_D(z - y) over the heights y, where F_D is the mortality at a
    depth in m (Miller et al. 2015, eq. 1). Only those count that outside water adds to the rain's, which is
    N(z) - N(z_rain). That is because the mortality functions were fitted to floods from breaches, and Miller
    et al. leave rain out.
    """

    curves: PoolCurves
    mortality: Mortality

    @property
    def _depths(self) -> FloatArray:
        return self.curves.stages - self.curves.stages[0]

    @cached_property
    def _slow_mortality(self) -> FloatArray:
        """The mortality in slowly rising water, against depth."""
        return self.mortality.at(self._depths)

    @cached_property
    def _rapid_excess(self) -> FloatArray:
        """What rapid rise adds to that mortality."""
        zones = self.mortality.zones(self._depths, 0, 0, RAPID_RISE_RATE)
        return self.mortality.at(self._depths, zones) - self._slow_mortality

    @cached_property
    def fatalities(self) -> FloatArray:
        """[subbasin, stage]: N(z) in water that rises slowly."""
        assert self.curves.people is not None
        return _convolve_with_depth(self.curves.people, self._slow_mortality)

    def _rapid_rise(self, floods: PoolFloods, rates: FloatArray | None = None) -> _RapidRise | None:
        """None if the model has no zone of rapid rise, or if no flood rises so fast."""
        if not self._rapid_excess.any() or np.isnan(floods.rapid_low).all():
            return None
        people = self.curves.people
        if people is None:
            people = np.zeros(self.curves.area.shape)
        if rates is None:
            rates = np.zeros(len(floods.stages))
        return _sum_rapid_rise(floods, self.curves.stages[0], self._rapid_excess, people, rates)

    def deaths(self, floods: PoolFloods) -> FloatArray:
        """[event, subbasin]: the deaths that outside water adds to the rain's."""
        deaths = self.curves.read(self.fatalities, floods.stages)
        deaths -= self.curves.read(self.fatalities, floods.rain_stages)
        if rapid_rise := self._rapid_rise(floods):
            deaths += rapid_rise.deaths
        return np.maximum(deaths, 0)

    def total_deaths(self, floods: PoolFloods, added: StageWeights) -> FloatArray:
        """Those deaths by event, in all the subbasins together.

        `added` weighs what the floods' stages add to the rain's, and makes this much faster than `deaths`.
        """
        deaths = added.totals(self.fatalities)
        if rapid_rise := self._rapid_rise(floods):
            deaths += rapid_rise.deaths.sum(axis=1)
        return np.maximum(deaths, 0)

    def risk_by_height(self, floods: PoolFloods, added: StageWeights, rates: FloatArray) -> FloatArray:
        """[subbasin, height]: the individual risk, a year, of a person who lives at each height y.

        IR(y) = Σ λ [F_D(z - y) - F_D(z_rain - y)] over the events (after Miller et al. 2015, eq. 3). `rates`
        are λ, each event's annual rate times the share of the people who stay.
        """
        # The sum is over the stages above each height, so the ladder is turned upside down for it.
        rates_from_top = added.rates(rates)[:, ::-1]
        risk = _convolve_with_depth(rates_from_top, self._slow_mortality)[:, ::-1]
        if rapid_rise := self._rapid_rise(floods, rates):
            risk = np.maximum(risk + rapid_rise.risk, 0)
        return risk
