"""What the level pools tell of each state of a tree, by which states are chosen and matched."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from georisk.consequences.mortality import Mortality
from georisk.consequences.pools import PoolCurves, PoolMortality
from georisk.core.arrays import BoolArray, FloatArray, IntArray, Records
from georisk.event_tree.floods import PoolFloods
from georisk.event_tree.run import EventTree
from georisk.event_tree.segments import NONE
from georisk.event_tree.states import storm_generator
from georisk.inputs.model import Inputs
from georisk.risk.storm_events import ranking_measure


def pool_losses(
    floods: PoolFloods, causes: np.ndarray, curves: PoolCurves, inputs: Inputs
) -> dict[str, FloatArray]:
    """The best estimate of each loss that the study can tell, by [flood, subbasin].

    `causes` names each flood's cause, which sets its evacuation.
    """
    losses = {"area_km2": curves.read(curves.area, floods.stages)}
    if curves.damage is not None:
        losses["damage"] = curves.read(curves.damage, floods.stages)
    if curves.people is not None:
        names, cause_of_flood = np.unique(causes, return_inverse=True)
        staying = np.array([1 - inputs.evacuation_in(name).share for name in names])
        deaths = PoolMortality(curves, Mortality.of(inputs.spec.life)).deaths(floods)
        losses["fatalities"] = staying[cause_of_flood, None] * deaths
    return losses


class _StateLosses(NamedTuple):
    ranking: FloatArray  # [state, subbasin]
    damage: FloatArray  # by state


@dataclass(frozen=True)
class PoolResults:
    """The losses, the water and the breaches of every state of one tree, as level pools.

    The curves and the inputs are those of the study as it stands, even for the tree of a measure. So a
    measure that leaves the tree as it is leaves each flood's weight as it is too.
    """

    tree: EventTree
    curves: PoolCurves
    inputs: Inputs

    def for_tree(self, tree: EventTree) -> "PoolResults":
        """The results of another tree. If it is the same tree, what has been worked out is kept."""
        return self if tree.digest == self.tree.digest else replace(self, tree=tree)

    @property
    def state_count(self) -> int:
        return len(self.tree.rates)

    @property
    def floods(self) -> PoolFloods:
        """The states' pools. Those with a breach are from timed routing, whatever the tree's routing is."""
        assert self.tree.failed
        return self.tree.failed.timed_floods or self.tree.events.floods

    @cached_property
    def causes(self) -> np.ndarray:
        """The name of each state's cause."""
        return np.array(self.tree.system.storms.causes)[self.tree.events.storm]

    @cached_property
    def _state_losses(self) -> _StateLosses:
        losses = pool_losses(self.floods, self.causes, self.curves, self.inputs)
        damage = losses.get("damage", losses["area_km2"])
        return _StateLosses(losses[ranking_measure(self.curves)], damage.sum(axis=1))

    @property
    def subbasin_losses(self) -> FloatArray:
        """[state, subbasin]: the loss by which reaches are ranked, which is deaths where there are people."""
        return self._state_losses.ranking

    @cached_property
    def loss(self) -> FloatArray:
        """That loss by state, in all the subbasins together."""
        return self.subbasin_losses.sum(axis=1)

    @property
    def damage(self) -> FloatArray:
        """Each state's damage. In a study with no values, the flooded area stands for it."""
        return self._state_losses.damage

    @cached_property
    def outside_water(self) -> FloatArray:
        """[state, subbasin]: the m³ by which the flood is larger than that of the rain alone."""
        volumes = self.tree.system.pools.volumes
        added = self.curves.read(volumes, self.floods.stages)
        added -= self.curves.read(volumes, self.floods.rain_stages)
        return np.maximum(added, 0)

    @cached_property
    def has_water(self) -> BoolArray:
        """By state: whether it can happen, and any rain falls or any water comes in."""
        tree = self.tree
        assert tree.failed
        has_rain = tree.system.storms.rain.sum(axis=1)[tree.events.storm] > 0
        has_inflow = tree.failed.entered > 0
        return (has_rain | has_inflow) & (tree.rates > 0)

    @cached_property
    def breaches(self) -> Records:
        """A record for each breach of each state. Its field "event" is the state."""
        assert self.tree.failed
        return self.tree.failed.breaches

    @cached_property
    def breach_clusters(self) -> IntArray:
        """By breach, the cluster that it lets water into."""
        system = self.tree.system
        subbasins = system.works.segments["subbasin"][self.breaches["segment"]]
        return system.pools.cluster[subbasins]

    @cached_property
    def leading_breach(self) -> IntArray:
        """By state, the row in `breaches` of its leading breach, or NONE.

        It is the breach of the outer line that lets most water into the cluster with the greatest loss.
        """
        breaches = self.breaches
        system = self.tree.system
        cluster_losses = system.pools.by_cluster(self.subbasin_losses)
        loss_behind = cluster_losses[breaches["event"], self.breach_clusters]
        # These are in order of state, and within a state from the most harmful.
        rows = np.lexsort((-breaches["let_in"], -loss_behind, breaches["event"]))
        outer_rows = rows[breaches["segment"][rows] < len(system.outer)]
        states, first_of_state = np.unique(breaches["event"][outer_rows], return_index=True)
        leading = np.full(self.state_count, NONE)
        leading[states] = outer_rows[first_of_state]
        return leading

    def uniform_draws(self, seed: int) -> FloatArray:
        """A draw for each state. It follows its storm's name, so the order of the storms changes nothing."""
        draws = []
        for storm, state_count in enumerate(np.bincount(self.tree.events.storm)):
            draws.append(storm_generator(self.tree.system, storm, seed).random(state_count))
        return np.concatenate(draws)

    def can_happen_in(self, other: EventTree, states: IntArray) -> BoolArray:
        """For some of these states: whether every reach that they breach can fail in another tree too."""
        can_fail = other.system.storms.rates @ other.failures.modes.sum(axis=2) > 0
        breached_reaches = self.tree.system.works.segments["reach"][self.breaches["segment"]]
        impossible_states = self.breaches["event"][~can_fail[breached_reaches]]
        return ~np.isin(states, impossible_states)
