"""A named scenario that has a probability, as a set of one event."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from georisk.consequences.outcome import Outcome, sum_by_subbasin
from georisk.core.arrays import BoolArray, FloatArray, Records
from georisk.core.disk_arrays import DiskArrays
from georisk.inputs.model import Inputs
from georisk.risk.events import (
    NAMED,
    Aftermath,
    EventLosses,
    PlaceLosses,
    SubbasinLosses,
    event_losses,
    map_individual_risk,
)
from georisk.risk.mortality_classes import CLASSES, depth_classes, mortality_scale
from georisk.risk.sampling import Sample
from georisk.study.consequences import Evacuation

# What is kept of each cell of the study area. The mortality is that of the best estimate.
_CELL = np.dtype([("zone", np.uint8), ("depth_class", np.uint8), ("mortality", np.float32)])


def failed_basins(flooded: BoolArray, inputs: Inputs) -> BoolArray:
    """Which basins a mapped flood fails, which are those that it wets.

    The last axis of `flooded` is by subbasin. That of the result is by basin, and last for the whole system.
    """
    basin_of_subbasin, _ = pd.factorize(inputs.subbasins["basin"])
    is_in_basin = np.equal.outer(basin_of_subbasin, np.unique(basin_of_subbasin))
    is_in_system = np.ones(len(basin_of_subbasin), bool)
    return flooded @ np.column_stack([is_in_basin, is_in_system])


def _classify_cells(outcome: Outcome, inputs: Inputs) -> Records:
    inside = inputs.terrain.inside
    cells = np.zeros(inside.sum(), _CELL)
    cells["zone"] = outcome.zones[inside]
    cells["mortality"] = outcome.mortality[inside]
    depth_over_floor = (outcome.event.flood.depth - inputs.lift)[inside]
    cells["depth_class"] = depth_classes(depth_over_floor)
    return cells


def _deaths_by_class(cells: Records, inputs: Inputs) -> FloatArray | None:
    """[subbasin, zone, class of depth]: the deaths if nobody left, or None if the study has no people."""
    if inputs.population is None:
        return None
    inside = inputs.terrain.inside
    shape = (len(inputs.subbasins), *CLASSES)
    subbasins = inputs.terrain.subbasin[inside]
    flat_index = np.ravel_multi_index((subbasins, cells["zone"], cells["depth_class"]), shape)
    cell_deaths = inputs.population[inside] * cells["mortality"]
    return np.bincount(flat_index, cell_deaths, np.prod(shape)).reshape(shape).astype(float)


@dataclass(frozen=True)
class MappedEvent:
    """The `EventSet` of one mapped flood. Its losses are the best estimate's, which a sample scales."""

    inputs: Inputs
    name: str
    given_name: str  # the scenario's name in the study file
    rate: float  # a year. It may be a distribution.
    evacuation: Evacuation
    flooded: BoolArray  # by subbasin
    deaths: FloatArray | None  # [subbasin, zone, class of depth], if nobody left
    damage: FloatArray | None  # by subbasin
    water: FloatArray  # m³ that stand in each subbasin
    items: FloatArray | None  # the damage to each item of the exposure
    read_cells: Callable[[slice], Records] | None  # gives the `_CELL` records of some cells

    @classmethod
    def of(cls, outcome: Outcome, inputs: Inputs) -> "MappedEvent":
        """Keeps what the risk needs of a flood that has a rate."""
        event = outcome.event
        table = outcome.subbasins
        assert event.rate is not None
        cells = _classify_cells(outcome, inputs)
        # The peak depths need not come at one time, so they only share out the flood's volume.
        summed_depths = sum_by_subbasin(event.flood.depth, inputs.terrain, len(table))
        return cls(
            inputs=inputs,
            name=event.name,
            given_name=event.given_name,
            rate=event.rate,
            evacuation=event.evacuation,
            flooded=table["flooded_area_km2"].to_numpy() > 0,
            deaths=_deaths_by_class(cells, inputs),
            damage=table["damage"].to_numpy() if "damage" in table else None,
            water=summed_depths * event.flood.volume / max(summed_depths.sum(), 1e-300),
            items=outcome.items,
            read_cells=cells.__getitem__,
        )

    def stored(self, disk_arrays: DiskArrays | None) -> "MappedEvent":
        """A copy with its cells on disk, or with none, so that memory does not grow with each flood."""
        read_cells = None
        if disk_arrays and self.read_cells:
            read_cells = disk_arrays.keep(self.read_cells(slice(None)))
        return replace(self, read_cells=read_cells, items=None)

    def _rate(self, sample: Sample) -> float:
        return sample.value(f"probability of {self.given_name}", self.rate)

    def _death_scale(self, sample: Sample) -> FloatArray:
        """[zone, class of depth]: the share who stay, times the factor on the best estimate's mortality."""
        return sample.staying(self.evacuation) * mortality_scale(sample, self.inputs.spec.life)

    def _by_subbasin(self, sample: Sample) -> SubbasinLosses:
        death_scale = self._death_scale(sample)
        value_scale = sample.value_scale(self.inputs.spec.damage)
        deaths = None if self.deaths is None else np.tensordot(self.deaths, death_scale, 2)
        damage = None if self.damage is None else value_scale * self.damage
        return SubbasinLosses(deaths, damage)

    @cached_property
    def _failed_basins(self) -> BoolArray:
        return failed_basins(self.flooded, self.inputs)

    def losses(self, sample: Sample) -> EventLosses:
        deaths, damage = self._by_subbasin(sample)
        rate = self._rate(sample)
        floods_anywhere = self._failed_basins[-1]
        return EventLosses(
            rates=np.array([rate]),
            deaths=None if deaths is None else deaths.sum(keepdims=True),
            damage=None if damage is None else damage.sum(keepdims=True),
            flooding={NAMED: np.array(rate * floods_anywhere)},
            failures=rate * self._failed_basins,
        )

    def places(self, sample: Sample) -> PlaceLosses:
        rate = self._rate(sample)
        deaths, damage = self._by_subbasin(sample)
        items = None
        if self.items is not None:
            items = rate * sample.value_scale(self.inputs.spec.damage) * self.items
        return PlaceLosses(
            deaths=None if deaths is None else rate * deaths,
            damage=None if damage is None else rate * damage,
            flooding={NAMED: rate * self.flooded},
            individual=map_individual_risk(self, sample, self.inputs.terrain.inside),
            items=items,
        )

    def aftermath(self, sample: Sample) -> Aftermath | None:
        damage = self._by_subbasin(sample).damage
        if damage is None:
            return None
        rate = self._rate(sample)
        rates = np.array([rate])
        return Aftermath(rates, damage[None], self.water[None], stressors=rate, follows_fragility=False)

    def damage_table(self, sample: Sample) -> pd.DataFrame | None:
        losses = self.losses(sample)
        if losses.damage is None:
            return None
        return event_losses(
            NAMED, [self.name], losses.rates, group=np.zeros(1, int), chances=np.ones(1), damage=losses.damage
        )

    def without_failures(self) -> None:
        return None

    def risk_factors(self, sample: Sample) -> FloatArray:
        """By class of mortality, what turns the best estimate's mortality into individual risk."""
        return self._rate(sample) * self._death_scale(sample).ravel()

    def risk_in_cells(self, factors: FloatArray, cells: slice) -> FloatArray:
        """IR = P (1 - F_E) F_D (Miller et al. 2015, eq. 3), where the factors hold all but the best F_D."""
        assert self.read_cells is not None
        records = self.read_cells(cells)
        by_class = factors.reshape(*CLASSES, -1)
        return by_class[records["zone"], records["depth_class"]] * records["mortality"][:, None]

    def portable(self) -> "MappedEvent":
        return replace(self, read_cells=None)
