"""A named scenario that has a probability, as a set of one event."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from georisk.consequences.outcome import Outcome, sum_by_subbasin
from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.disk_arrays import DiskArrays
from georisk.inputs.model import Inputs
from georisk.risk.events import NAMED, Aftermath, EventLosses, PlaceLosses, event_losses
from georisk.risk.mortality_classes import CLASSES, depth_classes, mortality_scale
from georisk.risk.sampling import Sample
from georisk.study.consequences import Evacuation

_CELL = np.dtype([("zone", np.uint8), ("depth", np.uint8), ("mortality", np.float32)])


def failed_basins(flooded: BoolArray, inputs: Inputs) -> BoolArray:
    """By basin and last the system, from a last axis by subbasin. A mapped flood fails those that it wets."""
    basin = pd.factorize(inputs.subbasins["basin"])[0]
    members = np.column_stack([np.equal.outer(basin, np.unique(basin)), np.ones(len(basin), bool)])
    return flooded @ members


@dataclass(frozen=True)
class MappedEvent:
    inputs: Inputs
    name: str
    given_name: str
    rate: float
    evacuation: Evacuation
    flooded: BoolArray  # by subbasin
    deaths: FloatArray | None  # [subbasin, zone, class of depth], if nobody left
    damage: FloatArray | None  # by subbasin
    water: FloatArray  # m³ that stand in each
    items: FloatArray | None
    cells: Callable[[slice], np.ndarray] | None  # reads the study area's cells

    @classmethod
    def of(cls, outcome: Outcome, inputs: Inputs) -> "MappedEvent":
        event, terrain, table = outcome.event, inputs.terrain, outcome.subbasins
        assert event.rate is not None
        cells = np.zeros(terrain.inside.sum(), _CELL)
        cells["zone"] = outcome.zones[terrain.inside]
        cells["mortality"] = outcome.mortality[terrain.inside]
        depths = (event.flood.depth - inputs.lift)[terrain.inside]
        cells["depth"] = depth_classes(depths)
        deaths = None
        if inputs.population is not None:
            shape = len(table), *CLASSES
            classes = np.ravel_multi_index(
                (terrain.subbasin[terrain.inside], cells["zone"], cells["depth"]), shape
            )
            weights = inputs.population[terrain.inside] * cells["mortality"]
            deaths = np.bincount(classes, weights, np.prod(shape)).reshape(shape).astype(float)
        water = sum_by_subbasin(event.flood.depth, terrain, len(table))
        return cls(
            inputs=inputs,
            name=event.name,
            given_name=event.given_name,
            rate=event.rate,
            evacuation=event.evacuation,
            flooded=table["flooded_area_km2"].to_numpy() > 0,
            deaths=deaths,
            damage=table["damage"].to_numpy() if "damage" in table else None,
            water=water * event.flood.volume / max(water.sum(), 1e-300),
            items=outcome.items,
            cells=cells.__getitem__,
        )

    def stored(self, disk_arrays: DiskArrays | None) -> "MappedEvent":
        """With its cells on disk, or with none, so that memory does not grow with the number of floods."""
        cells = disk_arrays.keep(self.cells(slice(None))) if disk_arrays and self.cells else None
        return replace(self, cells=cells, items=None)

    def _rate(self, sample: Sample) -> float:
        return sample.value(f"probability of {self.given_name}", self.rate)

    def _lethality(self, sample: Sample) -> FloatArray:
        """[zone, class of depth]: what multiplies the best estimate's mortality, with the share who stay."""
        return sample.staying(self.evacuation) * mortality_scale(sample, self.inputs.spec.life)

    def _by_subbasin(self, sample: Sample) -> tuple[FloatArray | None, FloatArray | None]:
        lethality, scale = self._lethality(sample), sample.value_scale(self.inputs.spec.damage)
        deaths = None if self.deaths is None else np.tensordot(self.deaths, lethality, 2)
        return deaths, None if self.damage is None else scale * self.damage

    @cached_property
    def _failed(self) -> BoolArray:
        return failed_basins(self.flooded, self.inputs)

    def losses(self, sample: Sample) -> EventLosses:
        deaths, damage = (
            None if own is None else own.sum(keepdims=True) for own in self._by_subbasin(sample)
        )
        rate = self._rate(sample)
        flooding = {NAMED: np.array(rate * self._failed[-1])}
        return EventLosses(np.array([rate]), deaths, damage, flooding, rate * self._failed)

    def places(self, sample: Sample) -> PlaceLosses:
        rate, inside = self._rate(sample), self.inputs.terrain.inside
        deaths, damage = (None if own is None else rate * own for own in self._by_subbasin(sample))
        individual = np.full(inside.shape, np.nan)
        individual[inside] = self.risk_in_cells(self.risk_factors(sample)[:, None], slice(None))[:, 0]
        items = (
            None if self.items is None else rate * sample.value_scale(self.inputs.spec.damage) * self.items
        )
        return PlaceLosses(deaths, damage, {NAMED: rate * self.flooded}, individual, items)

    def aftermath(self, sample: Sample) -> Aftermath | None:
        if (damage := self._by_subbasin(sample)[1]) is None:
            return None
        rate = self._rate(sample)
        return Aftermath(np.array([rate]), damage[None], self.water[None], rate, False)

    def damage_table(self, sample: Sample) -> pd.DataFrame | None:
        losses = self.losses(sample)
        if losses.damage is None:
            return None
        return event_losses(NAMED, [self.name], losses.rates, np.zeros(1, int), np.ones(1), losses.damage)

    def without_failures(self) -> None:
        return None

    def risk_factors(self, sample: Sample) -> FloatArray:
        return self._rate(sample) * self._lethality(sample).ravel()

    def risk_in_cells(self, factors: FloatArray, cells: slice) -> FloatArray:
        assert self.cells is not None
        chosen = self.cells(cells)
        by_class = factors.reshape(*CLASSES, -1)
        return by_class[chosen["zone"], chosen["depth"]] * chosen["mortality"][:, None]

    def portable(self) -> "MappedEvent":
        return replace(self, cells=None)
