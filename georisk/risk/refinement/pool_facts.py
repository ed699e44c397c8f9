"""What the level pools tell of each state of a tree, by which states are chosen and matched."""

from dataclasses import dataclass
from functools import cached_property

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
    """The best estimate of each loss that the study can tell, by flood and subbasin."""
    losses = {"area_km2": curves.read(curves.area, floods.stages)}
    if curves.damage is not None:
        losses["damage"] = curves.read(curves.damage, floods.stages)
    if curves.people is not None:
        names, numbers = np.unique(causes, return_inverse=True)
        staying = np.array([1 - inputs.evacuation_in(name).share for name in names])
        deaths = PoolMortality(curves, Mortality.of(inputs.spec.life)).deaths(floods)
        losses["fatalities"] = staying[numbers, None] * deaths
    return losses


@dataclass(frozen=True)
class PoolFacts:
    """The curves and the inputs are those of the study as it stands, also for the tree of a measure.

    So a measure that leaves the tree as it is leaves each flood's weight as it is too.
    """

    tree: EventTree
    curves: PoolCurves
    inputs: Inputs

    @property
    def floods(self) -> PoolFloods:
        """Those of the states with a breach are timed, whatever the tree's routing is."""
        assert self.tree.failed
        return self.tree.failed.timed_floods or self.tree.events.floods

    @cached_property
    def causes(self) -> np.ndarray:
        return np.array(self.tree.system.storms.causes)[self.tree.events.storm]

    @cached_property
    def _losses(self) -> tuple[FloatArray, FloatArray]:
        losses = pool_losses(self.floods, self.causes, self.curves, self.inputs)
        return losses[ranking_measure(self.curves)], losses.get("damage", losses["area_km2"]).sum(axis=1)

    @property
    def losses(self) -> FloatArray:
        """[state, subbasin]: the loss by which reaches are ranked, which is deaths where there are people."""
        return self._losses[0]

    @cached_property
    def loss(self) -> FloatArray:
        return self.losses.sum(axis=1)

    @property
    def damage(self) -> FloatArray:
        """By state. Without values, the flooded area stands for it."""
        return self._losses[1]

    @cached_property
    def outside_water(self) -> FloatArray:
        """[state, subbasin]: the m³ by which the flood is larger than the rain's alone."""
        floods, volumes = self.floods, self.tree.system.pools.volumes
        added = self.curves.read(volumes, floods.stages) - self.curves.read(volumes, floods.rain_stages)
        return np.maximum(added, 0)

    @cached_property
    def has_water(self) -> BoolArray:
        """By state: whether any rain falls or any water comes in."""
        assert self.tree.failed
        rains = self.tree.system.storms.rain.sum(axis=1)[self.tree.events.storm] > 0
        return (rains | (self.tree.failed.entered > 0)) & (self.tree.rates > 0)

    @cached_property
    def breaches(self) -> Records:
        assert self.tree.failed
        return self.tree.failed.breaches

    @cached_property
    def breach_clusters(self) -> IntArray:
        system = self.tree.system
        return system.pools.cluster[system.works.segments["subbasin"][self.breaches["segment"]]]

    @cached_property
    def leading_breach(self) -> IntArray:
        """By state, a row of `breaches`, or NONE.

        It is the breach of the outer line that lets most water into the cluster with the greatest loss.
        """
        breaches, system = self.breaches, self.tree.system
        losses = system.pools.by_cluster(self.losses)[breaches["event"], self.breach_clusters]
        order = np.lexsort((-breaches["let_in"], -losses, breaches["event"]))
        order = order[breaches["segment"][order] < len(system.outer)]
        states, firsts = np.unique(breaches["event"][order], return_index=True)
        leading = np.full(len(self.loss), NONE)
        leading[states] = order[firsts]
        return leading

    def uniform_draws(self, seed: int) -> FloatArray:
        """One for each state. They follow its storm's name, so the order of the storms changes nothing."""
        counts = np.bincount(self.tree.events.storm)
        generators = (storm_generator(self.tree.system, storm, seed) for storm in range(len(counts)))
        return np.concatenate(
            [random.random(count) for random, count in zip(generators, counts, strict=True)]
        )

    def can_happen_in(self, other: EventTree, states: IntArray) -> BoolArray:
        """For some of these states: whether every reach that they breach can fail in another tree too."""
        can_fail = other.system.storms.rates @ other.failures.modes.sum(axis=2) > 0
        reaches = self.tree.system.works.segments["reach"][self.breaches["segment"]]
        return ~np.isin(states, self.breaches["event"][~can_fail[reaches]])
