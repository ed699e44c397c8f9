"""The states that `routing = "2d"` runs: one from each stratum of like states, drawn by importance.

A state with the annual rate λ and the size s is drawn with the chance π = λ s / Σ λ s, where the sum is over
its stratum. Its flood gets the rate λ / π = Σ λ s / s. The sum of rate × loss over the floods is then an
unbiased estimate of the expected loss (Horvitz and Thompson 1952). Last, the rates are calibrated.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from georisk.core.arrays import BoolArray, FloatArray, IntArray, divided
from georisk.event_tree.run import EventTree
from georisk.flood.states.plans import FloodSite
from georisk.risk.refinement.calibration import EXACT, raking_factors
from georisk.risk.refinement.design import Representation
from georisk.risk.refinement.importance import Importance
from georisk.risk.refinement.pool_results import PoolResults
from georisk.risk.refinement.strata import Split, find_splits, strata_of

_FIRM = 0.01  # the softness of a total that matters second only to the loss
_SOFT = 1.0  # that of the totals of single subbasins and fronts
_SEED_OFFSET = 2**32  # so that these draws are not those that made the states


class _Control(NamedTuple):
    """Quantities that the pools give for every state, so that their totals are known."""

    values: FloatArray  # [state, quantity]
    softness: float


def _draw_from_each_stratum(strata: IntArray, importance: FloatArray, uniform_draws: FloatArray) -> IntArray:
    """One state of each stratum, with a chance in proportion to its importance w. They come in order.

    Each state gets an exponential waiting time, -ln(u) / w, and the shortest in each stratum wins.
    """
    states = np.flatnonzero(importance)
    log_waits = np.log(-np.log(uniform_draws[states])) - np.log(importance[states])
    by_stratum_and_wait = states[np.lexsort((log_waits, strata[states]))]
    _, first_of_stratum = np.unique(strata[by_stratum_and_wait], return_index=True)
    return np.sort(by_stratum_and_wait[first_of_stratum])


@dataclass(frozen=True)
class SampledDesign:
    """The `Design` of a stratified sample, with one flood for each stratum."""

    pooled: PoolResults
    importance: Importance
    splits: list[Split]  # that define the strata
    flood_of_stratum: IntArray
    states: IntArray  # by flood
    sizes: FloatArray  # by flood
    unsampled_shares: FloatArray  # by flood, 1 - π

    @classmethod
    def choose(cls, pooled: PoolResults, floods: int, seed: int) -> "SampledDesign":
        """Draws at most this many floods. There are none if every state is dry."""
        importance = Importance.of(pooled)
        sizes = importance.sizes(pooled)
        state_importance = pooled.tree.rates * sizes
        if not state_importance.any():
            no_indices = np.zeros(0, int)
            return cls(pooled, importance, [], no_indices, no_indices, np.zeros(0), np.zeros(0))

        traits = importance.traits(pooled, sizes)
        splits = find_splits(traits, state_importance, floods)
        strata = strata_of(traits, splits)
        states = _draw_from_each_stratum(strata, state_importance, pooled.uniform_draws(seed + _SEED_OFFSET))
        stratum_importance = np.bincount(strata, state_importance)
        draw_chances = state_importance[states] / stratum_importance[strata[states]]
        return cls(
            pooled=pooled,
            importance=importance,
            splits=splits,
            flood_of_stratum=np.argsort(strata[states]),
            states=states,
            sizes=sizes[states],
            unsampled_shares=1 - draw_chances,
        )

    @property
    def names(self) -> list[str]:
        return [f"flood {number}" for number in range(1, len(self.states) + 1)]

    @property
    def sites(self) -> list[FloodSite | None]:
        return [None] * len(self.states)

    def _is_represented(self, pooled: PoolResults, flood_of_state: IntArray) -> BoolArray:
        """By state: whether its flood can happen, and some flood reaches each subbasin that it floods."""
        can_happen = self.pooled.can_happen_in(pooled.tree, self.states)
        has_members = np.isin(np.arange(len(self.states)), flood_of_state[pooled.has_water])
        used_states = self.states[can_happen & has_members]
        is_reached = self.pooled.tree.events.floods.from_outside[used_states].any(axis=0)
        floods_elsewhere = pooled.tree.events.floods.from_outside[:, ~is_reached].any(axis=1)
        return pooled.has_water & can_happen[flood_of_state] & ~floods_elsewhere

    def _controls(self, pooled: PoolResults) -> list[_Control]:
        loss = pooled.loss[:, None]
        return [
            _Control(loss, EXACT),
            _Control(pooled.damage[:, None], _FIRM),
            _Control(np.ones(loss.shape), _FIRM),  # Its total is the rate of floods,
            _Control(
                pooled.tree.events.breached[:, None].astype(float), _FIRM
            ),  # and this one's of breaches.
            _Control(pooled.subbasin_losses, _SOFT),
            _Control(pooled.outside_water, _SOFT),
            _Control(self.importance.breached_fronts(pooled) * loss, _SOFT),
        ]

    def _calibration_factors(
        self, pooled: PoolResults, members: IntArray, flood_rates: FloatArray
    ) -> FloatArray:
        """By flood, the factor on its rate that brings the floods to the totals of their member states."""
        member_rates = pooled.tree.rates[members]
        shares = []
        softness = []
        for in_tree, in_base in zip(self._controls(pooled), self._controls(self.pooled), strict=True):
            known_totals = member_rates @ in_tree.values[members]
            from_each_flood = flood_rates[:, None] * in_base.values[self.states]
            shares.append(divided(from_each_flood, known_totals))
            softness += [in_tree.softness] * len(known_totals)
        return raking_factors(np.hstack(shares), self.unsampled_shares, np.array(softness))

    def represent(self, tree: EventTree) -> Representation:
        """A flood's rate is Σ rate × size over its stratum, divided by its own size, and then calibrated."""
        pooled = self.pooled.for_tree(tree)
        if not len(self.states):
            return Representation.with_no_floods(pooled, pooled.has_water)
        sizes = self.importance.sizes(pooled)
        strata = strata_of(self.importance.traits(pooled, sizes), self.splits)
        flood_of_state = self.flood_of_stratum[strata]
        members = np.flatnonzero(self._is_represented(pooled, flood_of_state))
        floods = flood_of_state[members]

        weights = sizes[members] / self.sizes[floods]
        flood_rates = np.bincount(floods, tree.rates[members] * weights, len(self.states)).astype(float)
        weights *= self._calibration_factors(pooled, members, flood_rates)[floods]

        shape = (len(self.states), pooled.state_count)
        return Representation.of(
            pooled,
            members=csr_array((np.ones(len(members)), (floods, members)), shape),
            weights=csr_array((weights, (floods, members)), shape),
            is_wanted=pooled.has_water,
            flood_losses=self.pooled.subbasin_losses[self.states],
        )
