"""Which states are run in 2D, and which states each of those floods stands for."""

from collections.abc import Collection
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array

from georisk.core.arrays import BoolArray, FloatArray, IntArray, divided
from georisk.event_tree.run import EventTree
from georisk.flood.states.plans import FloodSite
from georisk.risk.refinement.pool_facts import PoolFacts


class Standing(NamedTuple):
    """The matrices are by flood and by state of one tree."""

    members: csr_array  # the share of the state that the flood stands for
    weights: csr_array  # times the states' rates, they give the floods' rates
    left_out: float  # the share of the loss that the floods should stand for, and cannot
    misplaced: float  # the share of it by which their pools miss the subbasins' totals

    @property
    def pool_shares(self) -> FloatArray:
        """By state, the share that no flood stands for, and that keeps its level pools."""
        return (1 - self.members.sum(axis=0)).round(12)


class Design(Protocol):
    @property
    def facts(self) -> PoolFacts:
        """Of the tree from which the states were chosen."""

    @property
    def states(self) -> IntArray:
        """By flood."""

    @property
    def names(self) -> list[str]: ...

    @property
    def sites(self) -> list[FloodSite | None]:
        """By flood, where its leading breach is put, if not where the state has it."""

    @property
    def others(self) -> FloatArray:
        """By flood, the share of what it stands for that is not its own state."""

    def stand_for(self, tree: EventTree) -> Standing:
        """For any tree of the same works, whatever its chances are."""


def unused_name(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "+"
    return name


def standing_of(
    facts: PoolFacts, members: csr_array, weights: csr_array, wanted: BoolArray, flood_losses: FloatArray
) -> Standing:
    """`wanted` marks the states that the floods should stand for. `flood_losses` are those of their pools."""
    rates = facts.tree.rates * wanted
    whole, stood_for = rates @ facts.losses, (rates * members.sum(axis=0)) @ facts.losses
    misses = np.abs((weights @ facts.tree.rates) @ flood_losses - stood_for)
    left_out, misplaced = divided([(whole - stood_for).sum(), misses.sum()], whole.sum())
    return Standing(members, weights, float(left_out), float(misplaced))


def no_floods(facts: PoolFacts) -> csr_array:
    return csr_array(np.zeros((0, len(facts.loss))))
