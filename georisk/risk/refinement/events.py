"""The floods that were run in 2D, as a set of events."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from georisk.core.arrays import BoolArray, FloatArray, divided
from georisk.event_tree.floods import PoolFloods
from georisk.inputs.model import Inputs
from georisk.risk.events import (
    Aftermath,
    EventLosses,
    Flooding,
    PlaceLosses,
    SubbasinLosses,
    event_losses,
    map_individual_risk,
    sum_over_subbasins,
)
from georisk.risk.mortality_classes import CLASSES, mortality_scale
from georisk.risk.refinement.design import Representation
from georisk.risk.refinement.flood_maps import FloodLosses, FloodMaps, MortalityTable, add_individual_risk
from georisk.risk.sampling import Sample
from georisk.risk.storm_events import StormEvents
from georisk.risk.storm_samples import TreeKey


def remaining_pools(storms: StormEvents, representations: dict[TreeKey, Representation]) -> StormEvents:
    """The states, or shares of states, that no flood stands for, and that keep their level pools."""
    shares = {key: representation.pool_shares for key, representation in representations.items()}
    return replace(storms, shares=shares)


@dataclass(frozen=True)
class ChosenStates:
    """What the tree says of the states that were run. Each field is by flood."""

    names: list[str]
    storms: list[str]  # the name of its storm
    causes: np.ndarray  # the name of its cause
    pools: PoolFloods
    flooded: BoolArray  # [flood, subbasin], as level pools
    failed: BoolArray  # [flood, basin and last the system]: where the outer line is breached
    breaches: list[str]  # the breached reaches, in words
    let_in: FloatArray  # [flood, segment]: m³ from outside
    breached: BoolArray  # [flood, segment]
    unsampled_shares: FloatArray  # as in `Design`


@dataclass(frozen=True)
class RefinedEvents:
    """The `EventSet` of one design's floods. In any sample, their rates follow those of their states."""

    source: str  # STORMS or GENERATED
    storms: StormEvents  # all of the tree's states
    representations: dict[TreeKey, Representation]  # for each run of the tree
    chosen: ChosenStates
    floods: FloodLosses
    maps: FloodMaps | None  # None on a worker
    counts_breaches: bool = True  # False leaves out the floods in which the outer line is breached.
    counts_failures: bool = False  # Beside the tree's own states, the failure frequencies are the tree's.

    @property
    def inputs(self) -> Inputs:
        return self.storms.inputs

    @property
    def remaining_pools(self) -> StormEvents:
        """The states that none of the floods stands for."""
        return remaining_pools(self.storms, self.representations)

    def _representation(self, sample: Sample) -> Representation:
        return self.representations[self.storms.key(sample)]

    def rates(self, sample: Sample) -> FloatArray:
        """Each flood's annual rate, Σ weight × rate over the states that it stands for."""
        _, state_rates = self.storms.weigh(sample)
        rates = self._representation(sample).weights @ state_rates
        if self.counts_breaches:
            return rates
        return rates * ~self.chosen.failed[:, -1]

    def _staying(self, sample: Sample) -> FloatArray:
        """By flood, the share of the people who stay."""
        causes, cause_of_flood = np.unique(self.chosen.causes, return_inverse=True)
        by_cause = np.array([sample.staying(self.inputs.evacuation_in(cause)) for cause in causes])
        return by_cause[cause_of_flood]

    def by_subbasin(self, sample: Sample) -> SubbasinLosses:
        """The deaths and the damage, by [flood, subbasin].

        A sample's mortality changes a flood's deaths by one factor in all of its subbasins.
        """
        spec = self.inputs.spec
        floods = self.floods
        deaths = None
        if floods.deaths is not None:
            varied_totals = np.maximum(floods.class_deaths @ mortality_scale(sample, spec.life).ravel(), 0)
            mortality_factors = divided(varied_totals, floods.deaths.sum(axis=1))
            deaths = floods.deaths * (self._staying(sample) * mortality_factors)[:, None]
        damage = None
        if floods.damage is not None:
            damage = sample.value_scale(spec.damage) * floods.damage
        return SubbasinLosses(deaths, damage)

    def _flooding(self, sample: Sample, *, anywhere: bool) -> Flooding:
        """The rates of flooding, by subbasin or `anywhere` in the study area.

        This is a difference estimator: the pools' rate over all the member states, plus
        Σ λ (wet in 2D - wet as a pool) over the floods. It is kept between 0 and the rate of all the members.
        """
        run, state_rates = self.storms.weigh(sample)
        member_rates = state_rates * self._representation(sample).members.sum(axis=0)
        wet_in_2d = self.floods.area > 0
        wet_as_pools = self.chosen.flooded
        wet_states = run.flooded
        if anywhere:
            wet_in_2d = wet_in_2d.sum(axis=1) > 0
            wet_as_pools = wet_as_pools.sum(axis=1) > 0
            wet_states = run.flooded_anywhere
        of_pools = self.storms.flooding(run, member_rates, wet_states)
        of_all_members = self.storms.flooding(run, member_rates, np.ones(len(member_rates), bool))

        rates = self.rates(sample)
        differences = wet_in_2d.astype(float) - wet_as_pools
        family_of_flood = np.array([self.storms.family(cause) for cause in self.chosen.causes])
        flooding = {}
        for family, pool_rates in of_pools.items():
            correction = (rates * (family_of_flood == family)) @ differences
            flooding[family] = np.clip(pool_rates + correction, 0, of_all_members[family])
        return flooding

    def losses(self, sample: Sample) -> EventLosses:
        rates = self.rates(sample)
        deaths, damage = self.by_subbasin(sample)
        failures: FloatArray = np.zeros(self.chosen.failed.shape[1])
        if self.counts_failures:
            failures = rates @ self.chosen.failed
        return EventLosses(
            rates=rates,
            deaths=sum_over_subbasins(deaths),
            damage=sum_over_subbasins(damage),
            flooding=self._flooding(sample, anywhere=True),
            failures=failures,
        )

    def places(self, sample: Sample) -> PlaceLosses:
        rates = self.rates(sample)
        expected = self.by_subbasin(sample).expected(rates)
        return PlaceLosses(
            deaths=expected.deaths,
            damage=expected.damage,
            flooding=self._flooding(sample, anywhere=False),
            individual=map_individual_risk(self, sample, self.inputs.terrain.inside),
            items=self.floods.items,
        )

    def aftermath(self, sample: Sample) -> Aftermath | None:
        """It has no stressors, since the states that keep their pools count all the storms already."""
        damage = self.by_subbasin(sample).damage
        if damage is None:
            return None
        return Aftermath(self.rates(sample), damage, self.floods.water, stressors=0, follows_fragility=True)

    def damage_table(self, sample: Sample) -> pd.DataFrame | None:
        """A row for each flood."""
        losses = self.losses(sample)
        if losses.damage is None:
            return None
        count = len(losses.rates)
        return event_losses(
            self.source,
            self.chosen.names,
            losses.rates,
            group=np.arange(count),
            chances=np.ones(count),
            damage=losses.damage,
        )

    def without_failures(self) -> "RefinedEvents":
        return replace(self, counts_breaches=False, floods=self.floods._replace(items=None))

    def risk_factors(self, sample: Sample) -> FloatArray:
        """The scale of each class's mortality, and then each flood's rate times the share who stay."""
        class_scale = mortality_scale(sample, self.inputs.spec.life)
        return np.append(class_scale, self.rates(sample) * self._staying(sample))

    @cached_property
    def _mortality_table(self) -> MortalityTable:
        return MortalityTable.of(self.inputs)

    def risk_in_cells(self, factors: FloatArray, cells: slice) -> FloatArray:
        assert self.maps is not None
        class_scale, rates = np.split(factors.astype(np.float32), [np.prod(CLASSES)])
        table = self._mortality_table._replace(lift=self._mortality_table.lift[cells])
        risks = np.zeros((len(table.lift), factors.shape[1]), np.float32)
        for flood in np.flatnonzero(rates.any(axis=1)).tolist():
            add_individual_risk(self.maps.read(flood, cells), table, class_scale * rates[flood], risks)
        return risks

    def portable(self) -> "RefinedEvents":
        return replace(self, maps=None)
