"""The interface of a design: which states are run in 2D, and which states each of those floods stands for."""

from collections.abc import Collection
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array

from georisk.core.arrays import BoolArray, FloatArray, IntArray, divided
from georisk.event_tree.run import EventTree
from georisk.flood.states.plans import FloodSite
from georisk.risk.refinement.pool_results import PoolResults

_SHARE_DECIMALS = 12  # Rounding must not leave a sliver of a state that the floods wholly stand for.


class Representation(NamedTuple):
    """How a design's floods stand for the states of one tree. The matrices are by [flood, state]."""

    members: csr_array  # the share of the state that the flood stands for
    weights: csr_array  # Times the states' rates, these give the floods' rates.
    left_out: float  # the share of the expected loss that the floods should stand for, and cannot
    misplaced: float  # the share of it by which the floods' own pools miss the subbasins' totals

    @classmethod
    def of(
        cls,
        pooled: PoolResults,
        members: csr_array,
        weights: csr_array,
        is_wanted: BoolArray,
        flood_losses: FloatArray,
    ) -> "Representation":
        """Measures how well these members and weights represent the tree of `pooled`.

        `is_wanted` marks the states that the floods should stand for. `flood_losses` are those of the floods'
        own pools, by [flood, subbasin].
        """
        state_rates = pooled.tree.rates
        wanted_rates = state_rates * is_wanted
        # These three are expected losses by subbasin.
        wanted = wanted_rates @ pooled.subbasin_losses
        represented = (wanted_rates * members.sum(axis=0)) @ pooled.subbasin_losses
        from_floods = (weights @ state_rates) @ flood_losses
        left_out = divided((wanted - represented).sum(), wanted.sum())
        misplaced = divided(np.abs(from_floods - represented).sum(), wanted.sum())
        return cls(members, weights, float(left_out), float(misplaced))

    @classmethod
    def with_no_floods(cls, pooled: PoolResults, is_wanted: BoolArray) -> "Representation":
        """Every state keeps its level pools."""
        no_rows = csr_array(np.zeros((0, pooled.state_count)))
        return cls.of(pooled, no_rows, no_rows, is_wanted, pooled.subbasin_losses[:0])

    @property
    def pool_shares(self) -> FloatArray:
        """By state, the share that no flood stands for, and that keeps its level pools."""
        return (1 - self.members.sum(axis=0)).round(_SHARE_DECIMALS)


class Design(Protocol):
    """A choice of the states to run in 2D."""

    @property
    def pooled(self) -> PoolResults:
        """The level pools of the tree from which the states were chosen."""

    @property
    def states(self) -> IntArray:
        """The state that each flood runs."""

    @property
    def names(self) -> list[str]:
        """The name of each flood."""

    @property
    def sites(self) -> list[FloodSite | None]:
        """By flood, where its leading breach is put, or None to leave it where the state has it."""

    @property
    def unsampled_shares(self) -> FloatArray:
        """By flood, the share of what it stands for that is not its own state."""

    def represent(self, tree: EventTree) -> Representation:
        """How the floods stand for the states of any tree of the same works, whatever its chances are."""


def unused_name(name: str, taken: Collection[str]) -> str:
    """The name, with as many plus signs added as it needs to differ from those that are taken."""
    while name in taken:
        name += "+"
    return name
