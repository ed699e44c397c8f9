"""The states that `routing = "2d"` runs: one from each stratum of like states, drawn by importance."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from georisk.core.arrays import BoolArray, FloatArray, IntArray, divided
from georisk.event_tree.run import EventTree
from georisk.flood.states.plans import FloodSite
from georisk.risk.refinement.calibration import EXACT, raking_factors
from georisk.risk.refinement.design import Standing, no_floods, standing_of
from georisk.risk.refinement.importance import Importance
from georisk.risk.refinement.pool_facts import PoolFacts
from georisk.risk.refinement.strata import Split, find_splits, strata_of

FIRM = 0.01  # the softness of a total that matters second only to the loss
_SEED_OFFSET = 2**32  # so that these draws are not those that made the states


@dataclass(frozen=True)
class SampledDesign:
    facts: PoolFacts
    importance: Importance
    splits: list[Split]
    flood_of_stratum: IntArray
    states: IntArray
    sizes: FloatArray  # by flood
    others: FloatArray

    @classmethod
    def choose(cls, facts: PoolFacts, floods: int, seed: int) -> "SampledDesign":
        importance = Importance.of(facts)
        sizes = importance.sizes(facts)
        weights = facts.tree.rates * sizes
        if not weights.any():
            return cls(facts, importance, [], np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0))
        traits = importance.traits(facts, sizes)
        splits = find_splits(traits, weights, floods)
        strata = strata_of(traits, splits)

        # Of waiting times at rates in proportion to the weights, the shortest in each stratum is its draw.
        wet = np.flatnonzero(weights)
        waits = np.log(-np.log(facts.uniform_draws(seed + _SEED_OFFSET)[wet])) - np.log(weights[wet])
        order = wet[np.lexsort((waits, strata[wet]))]
        states = np.sort(order[np.unique(strata[order], return_index=True)[1]])
        others = 1 - weights[states] / np.bincount(strata, weights)[strata[states]]
        return cls(facts, importance, splits, np.argsort(strata[states]), states, sizes[states], others)

    @property
    def names(self) -> list[str]:
        return [f"flood {number}" for number in range(1, len(self.states) + 1)]

    @property
    def sites(self) -> list[FloodSite | None]:
        return [None] * len(self.states)

    def _is_represented(self, facts: PoolFacts, floods: IntArray) -> BoolArray:
        """By state: whether its flood can happen, and some flood reaches each subbasin that it does."""
        can_happen = self.facts.can_happen_in(facts.tree, self.states)
        is_used = can_happen & np.isin(np.arange(len(self.states)), floods[facts.has_water])
        is_reached = self.facts.tree.events.floods.from_outside[self.states[is_used]].any(axis=0)
        goes_beyond = facts.tree.events.floods.from_outside[:, ~is_reached].any(axis=1)
        return facts.has_water & can_happen[floods] & ~goes_beyond

    def _known(self, facts: PoolFacts) -> list[tuple[FloatArray, float]]:
        """What the pools give for every state, so that its total is known, with the softness of each."""
        loss = facts.loss[:, None]
        return [
            (loss, EXACT),
            (facts.damage[:, None], FIRM),
            (np.ones(loss.shape), FIRM),
            (facts.tree.events.breached[:, None].astype(float), FIRM),
            (facts.losses, 1.0),
            (facts.outside_water, 1.0),
            (self.importance.breached_fronts(facts) * loss, 1.0),
        ]

    def stand_for(self, tree: EventTree) -> Standing:
        """A flood's rate is Σ rate × size over its stratum, divided by its own size, and then calibrated."""
        facts = self.facts if tree.digest == self.facts.tree.digest else replace(self.facts, tree=tree)
        if not len(self.states):
            return standing_of(
                facts, no_floods(facts), no_floods(facts), facts.has_water, self.facts.losses[self.states]
            )
        sizes = self.importance.sizes(facts)
        floods = self.flood_of_stratum[strata_of(self.importance.traits(facts, sizes), self.splits)]
        states = np.flatnonzero(self._is_represented(facts, floods))
        floods, state_rates = floods[states], tree.rates[states]
        weights = sizes[states] / self.sizes[floods]
        rates = np.bincount(floods, state_rates * weights, len(self.states))

        shares, softness = [], []
        for (everywhere, soft), (sampled, _) in zip(self._known(facts), self._known(self.facts), strict=True):
            shares.append(divided(rates[:, None] * sampled[self.states], state_rates @ everywhere[states]))
            softness += [soft] * everywhere.shape[1]
        weights *= raking_factors(np.hstack(shares), self.others, np.array(softness))[floods]

        shape = len(self.states), len(tree.rates)
        members = csr_array((np.ones(len(states)), (floods, states)), shape)
        return standing_of(
            facts,
            members,
            csr_array((weights, (floods, states)), shape),
            facts.has_water,
            self.facts.losses[self.states],
        )
