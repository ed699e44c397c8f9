"""The floods that were run in 2D, as a set of events."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from georisk.core.arrays import BoolArray, FloatArray, divided
from georisk.event_tree.floods import PoolFloods
from georisk.inputs.model import Inputs
from georisk.risk.events import Aftermath, EventLosses, Flooding, PlaceLosses, event_losses
from georisk.risk.mortality_classes import CLASSES, mortality_scale
from georisk.risk.refinement.design import Standing
from georisk.risk.refinement.flood_maps import FloodLosses, FloodMaps, MortalityTable, add_individual_risk
from georisk.risk.sampling import Sample
from georisk.risk.storm_events import StormEvents
from georisk.risk.storm_samples import TreeKey


def pools_beside(storms: StormEvents, standings: dict[TreeKey, Standing]) -> StormEvents:
    return replace(storms, shares={key: standing.pool_shares for key, standing in standings.items()})


@dataclass(frozen=True)
class ChosenStates:
    """What the tree says of the states that were run, by flood."""

    names: list[str]
    storms: list[str]
    causes: np.ndarray
    pools: PoolFloods
    flooded: BoolArray  # [flood, subbasin], as pools
    failed: BoolArray  # [flood, basin and last the system]: where the outer line is breached
    breaches: list[str]  # the reaches, in words
    let_in: FloatArray  # [flood, segment]: m³ from outside
    breached: BoolArray  # [flood, segment]
    others: FloatArray  # as in `Design`


@dataclass(frozen=True)
class RefinedEvents:
    source: str
    storms: StormEvents  # all of the tree's states
    standings: dict[TreeKey, Standing]
    chosen: ChosenStates
    floods: FloodLosses
    maps: FloodMaps | None
    counts_breaches: bool = True
    counts_failures: bool = False  # Beside the tree's own states, the failure frequencies are the tree's.

    @property
    def inputs(self) -> Inputs:
        return self.storms.inputs

    @property
    def rest(self) -> StormEvents:
        """The states that none of the floods stands for."""
        return pools_beside(self.storms, self.standings)

    def rates(self, sample: Sample) -> FloatArray:
        rates = self.standings[self.storms.key(sample)].weights @ self.storms.weigh(sample)[1]
        return rates if self.counts_breaches else rates * ~self.chosen.failed[:, -1]

    def _staying(self, sample: Sample) -> FloatArray:
        causes, numbers = np.unique(self.chosen.causes, return_inverse=True)
        return np.array([sample.staying(self.inputs.evacuation_in(cause)) for cause in causes])[numbers]

    def by_subbasin(self, sample: Sample) -> tuple[FloatArray | None, FloatArray | None]:
        """Deaths and damage by flood and subbasin."""
        spec, deaths, damage = self.inputs.spec, self.floods.deaths, self.floods.damage
        if deaths is not None:
            varied = np.maximum(self.floods.class_deaths @ mortality_scale(sample, spec.life).ravel(), 0)
            deaths = deaths * (self._staying(sample) * divided(varied, deaths.sum(axis=1)))[:, None]
        return deaths, None if damage is None else sample.value_scale(spec.damage) * damage

    def _flooding(self, sample: Sample, anywhere: bool) -> Flooding:
        """The pools' rates, changed by the floods that wet in 2D what was dry as a pool, or the reverse."""
        run, state_rates = self.storms.weigh(sample)
        state_rates = state_rates * self.standings[self.storms.key(sample)].members.sum(axis=0)
        in_2d, as_pools, flooded = self.floods.area > 0, self.chosen.flooded, run.flooded
        if anywhere:
            in_2d, as_pools, flooded = in_2d.sum(axis=1) > 0, as_pools.sum(axis=1) > 0, run.flooded_anywhere
        flooding = self.storms.flooding(run, state_rates, flooded)
        most = self.storms.flooding(run, state_rates, np.ones(len(state_rates), bool))
        families = np.array([self.storms.family(cause) for cause in self.chosen.causes])
        rates, change = self.rates(sample), in_2d.astype(float) - as_pools
        return {
            family: np.clip(pooled + (rates * (families == family)) @ change, 0, most[family])
            for family, pooled in flooding.items()
        }

    def losses(self, sample: Sample) -> EventLosses:
        rates = self.rates(sample)
        deaths, damage = (None if own is None else own.sum(axis=1) for own in self.by_subbasin(sample))
        failures = self.counts_failures * rates @ self.chosen.failed
        return EventLosses(rates, deaths, damage, self._flooding(sample, anywhere=True), failures)

    def places(self, sample: Sample) -> PlaceLosses:
        rates, inside = self.rates(sample), self.inputs.terrain.inside
        deaths, damage = (None if own is None else rates @ own for own in self.by_subbasin(sample))
        individual = np.full(inside.shape, np.nan)
        individual[inside] = self.risk_in_cells(self.risk_factors(sample)[:, None], slice(None))[:, 0]
        return PlaceLosses(
            deaths, damage, self._flooding(sample, anywhere=False), individual, self.floods.items
        )

    def aftermath(self, sample: Sample) -> Aftermath | None:
        if (damage := self.by_subbasin(sample)[1]) is None:
            return None
        return Aftermath(self.rates(sample), damage, self.floods.water, 0, True)

    def damage_table(self, sample: Sample) -> pd.DataFrame | None:
        losses = self.losses(sample)
        if losses.damage is None:
            return None
        each, ones = np.arange(len(losses.rates)), np.ones(len(losses.rates))
        return event_losses(self.source, self.chosen.names, losses.rates, each, ones, losses.damage)

    def without_failures(self) -> "RefinedEvents":
        return replace(self, counts_breaches=False, floods=self.floods._replace(items=None))

    def risk_factors(self, sample: Sample) -> FloatArray:
        """The scale of each class's mortality, and then each flood's rate times the share who stay."""
        scale = mortality_scale(sample, self.inputs.spec.life)
        return np.append(scale, self.rates(sample) * self._staying(sample))

    @cached_property
    def _table(self) -> MortalityTable:
        return MortalityTable.of(self.inputs)

    def risk_in_cells(self, factors: FloatArray, cells: slice) -> FloatArray:
        assert self.maps is not None
        scale, rates = np.split(factors.astype(np.float32), [np.prod(CLASSES)])
        table = self._table._replace(lift=self._table.lift[cells])
        risks = np.zeros((len(table.lift), factors.shape[1]), np.float32)
        for flood in np.flatnonzero(rates.any(axis=1)).tolist():
            add_individual_risk(self.maps.read(flood, cells), table, scale * rates[flood], risks)
        return risks

    def portable(self) -> "RefinedEvents":
        return replace(self, maps=None)
