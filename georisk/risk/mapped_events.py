"""A flood that has a map and a rate, as a set of one event."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from georisk.consequences.mortality import ZONES, Mortality
from georisk.consequences.outcome import Outcome, sum_by_subbasin
from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.spool import Spool
from georisk.inputs.model import Inputs
from georisk.risk.events import AT_RANDOM, NAMED, Aftermath, EventLosses, PlaceLosses, event_losses
from georisk.risk.sampling import Sample
from georisk.risk.storm_events import StormEvents
from georisk.study.consequences import Evacuation

# Cells are classed by zone and depth. Other mortality parameters then scale each class's deaths.
_DEPTHS = np.geomspace(0.005, 50, 85)
_CELL = np.dtype([("zone", np.uint8), ("depth", np.uint8), ("mortality", np.float32)])


@lru_cache(4)
def _mortality_scale(varied: Mortality, best: Mortality) -> FloatArray:
    """[zone, class of depth]."""
    zones = np.array(ZONES)[:, None]
    scale = varied.at(_DEPTHS, zones) / np.maximum(best.at(_DEPTHS, zones), 1e-300)
    return np.ones(scale.shape) if varied == best else scale


@dataclass(frozen=True)
class MappedEvent:
    inputs: Inputs
    name: str
    given_name: str
    source: str
    rate: float
    evacuation: Evacuation
    storms: StormEvents | None  # whose breaches it stands for, so that its rate follows theirs
    flooded: BoolArray  # by subbasin
    deaths: FloatArray | None  # [subbasin, zone, class of depth], if nobody left
    damage: FloatArray | None  # by subbasin
    water: FloatArray  # m³ that stand in each
    items: FloatArray | None
    cells: Callable[[slice], np.ndarray] | None  # reads the study area's cells

    @classmethod
    def of(cls, outcome: Outcome, source: str, storms: StormEvents | None, inputs: Inputs) -> "MappedEvent":
        event, terrain, table = outcome.event, inputs.terrain, outcome.subbasins
        assert event.rate is not None
        cells = np.zeros(terrain.inside.sum(), _CELL)
        cells["zone"] = outcome.zones[terrain.inside]
        cells["mortality"] = outcome.mortality[terrain.inside]
        depths = (event.flood.depth - inputs.lift)[terrain.inside]
        cells["depth"] = np.searchsorted(np.sqrt(_DEPTHS[1:] * _DEPTHS[:-1]), depths)
        deaths = None
        if inputs.population is not None:
            shape = len(table), len(ZONES), len(_DEPTHS)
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
            source=source,
            rate=event.rate,
            evacuation=event.evacuation,
            storms=storms,
            flooded=table["flooded_area_km2"].to_numpy() > 0,
            deaths=deaths,
            damage=table["damage"].to_numpy() if "damage" in table else None,
            water=water * event.flood.volume / max(water.sum(), 1e-300),
            items=outcome.items,
            cells=cells.__getitem__,
        )

    def stored(self, spool: Spool | None) -> "MappedEvent":
        """With its cells on disk, or with none, so that memory does not grow with the number of floods."""
        cells = spool.keep(self.cells(slice(None))) if spool and self.cells else None
        return replace(self, cells=cells, items=None)

    def _rate(self, sample: Sample) -> float:
        if self.storms is None:
            return sample.value(f"probability of {self.given_name}", self.rate)
        tree = self.storms.tree
        best = tree.system.storms.rates @ tree.failures.system
        return self.rate * self.storms.failure_frequency(sample)[-1] / max(best, 1e-300)

    def _lethality(self, sample: Sample) -> FloatArray:
        """[zone, class of depth]: what multiplies the best estimate's mortality, with the share who stay."""
        life = self.inputs.spec.life
        return sample.staying(self.evacuation) * _mortality_scale(sample.mortality(life), Mortality.of(life))

    def _by_subbasin(self, sample: Sample) -> tuple[FloatArray | None, FloatArray | None]:
        lethality, scale = self._lethality(sample), sample.value_scale(self.inputs.spec.damage)
        deaths = None if self.deaths is None else np.tensordot(self.deaths, lethality, 2)
        return deaths, None if self.damage is None else scale * self.damage

    @property
    def _family(self) -> str:
        return NAMED if self.storms is None else AT_RANDOM

    @cached_property
    def _failed(self) -> BoolArray:
        """By basin, and last the system. A mapped flood is a failure of each basin that it floods."""
        basins = np.bincount(pd.factorize(self.inputs.subbasins["basin"])[0], self.flooded) > 0
        return np.append(basins, basins.any())

    def losses(self, sample: Sample) -> EventLosses:
        deaths, damage = (
            None if own is None else own.sum(keepdims=True) for own in self._by_subbasin(sample)
        )
        rate = self._rate(sample)
        flooding = {self._family: np.array(rate * self._failed[-1])}
        return EventLosses(np.array([rate]), deaths, damage, flooding, rate * self._failed)

    def places(self, sample: Sample) -> PlaceLosses:
        rate, inside = self._rate(sample), self.inputs.terrain.inside
        deaths, damage = (None if own is None else rate * own for own in self._by_subbasin(sample))
        individual = np.full(inside.shape, np.nan)
        individual[inside] = self.risk_in_cells(self.risk_factors(sample)[:, None], slice(None))[:, 0]
        items = (
            None if self.items is None else rate * sample.value_scale(self.inputs.spec.damage) * self.items
        )
        return PlaceLosses(deaths, damage, {self._family: rate * self.flooded}, individual, items)

    def aftermath(self, sample: Sample) -> Aftermath | None:
        if (damage := self._by_subbasin(sample)[1]) is None:
            return None
        rate, is_generated = self._rate(sample), self.storms is not None
        return Aftermath(
            np.array([rate]), damage[None], self.water[None], 0 if is_generated else rate, is_generated
        )

    def damage_table(self, sample: Sample) -> pd.DataFrame | None:
        losses = self.losses(sample)
        if losses.damage is None:
            return None
        return event_losses(
            self.source, [self.name], losses.rates, np.zeros(1, int), np.ones(1), losses.damage
        )

    def without_failures(self) -> None:
        return None

    def risk_factors(self, sample: Sample) -> FloatArray:
        return self._rate(sample) * self._lethality(sample).ravel()

    def risk_in_cells(self, factors: FloatArray, cells: slice) -> FloatArray:
        assert self.cells is not None
        chosen = self.cells(cells)
        by_class = factors.reshape(len(ZONES), len(_DEPTHS), -1)
        return by_class[chosen["zone"], chosen["depth"]] * chosen["mortality"][:, None]

    def portable(self) -> "MappedEvent":
        return replace(self, cells=None)
