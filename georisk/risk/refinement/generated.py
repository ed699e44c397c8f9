"""The states that `[generate]` runs: at each site, a typical breach for each class of flood.

These rules are our own. They draw nothing at random, and so give no standard error.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array

from georisk.core.arrays import FloatArray, IntArray, divided
from georisk.event_tree.run import EventTree
from georisk.flood.states.plans import FloodSite
from georisk.risk.refinement.breach_sites import (
    Failure,
    PlacedSite,
    place_sites,
    sites_standing_for,
    states_by_failure,
    states_that_fit,
)
from georisk.risk.refinement.design import Representation, unused_name
from georisk.risk.refinement.pool_results import PoolResults
from georisk.study.schema import GenerateSpec

_CLASS_RATIO = 3.0  # Each class is this many times rarer than the one below, to resolve the worst floods.

# How much a state's damage and water count in making it typical, against 1 for its loss.
_DAMAGE_WEIGHT = 0.1
_WATER_WEIGHT = 0.01


def _class_shares(rates: FloatArray, class_count: int) -> FloatArray:
    """[class, state]: the share of each state that falls in each class. The states are in rising order.

    The states and the classes are both laid end to end between 0 and 1 by their rates, and overlapped.
    """
    state_edges = np.append(0, np.cumsum(rates)) / rates.sum()
    class_edges = np.append(0, np.cumsum(_CLASS_RATIO ** -np.arange(class_count)))
    class_edges /= class_edges[-1]
    overlaps = np.diff(np.clip(state_edges, class_edges[:-1, None], class_edges[1:, None]))
    # A state too rare to show in the running sum still belongs to a class.
    too_rare = np.flatnonzero(~overlaps.any(axis=0))
    overlaps[np.searchsorted(class_edges[1:-1], state_edges[too_rare]), too_rare] = 1
    return overlaps / overlaps.sum(axis=0)


def _failure_shares_by_site(
    pooled: PoolResults, failures: dict[Failure, IntArray], sites: list[PlacedSite]
) -> list[dict[Failure, float]]:
    """By site, its share of each failure that it stands for. A failure's sites take equal shares."""
    by_site: list[dict[Failure, float]] = [{} for _ in sites]
    for failure in failures:
        site_numbers = sites_standing_for(pooled, failure, failures, sites)
        for number in site_numbers:
            by_site[number][failure] = 1 / len(site_numbers)
    return by_site


def _members(pooled: PoolResults, sites: list[PlacedSite], levels: int) -> csr_array:
    """[flood, state]: the share of each state that each flood stands for.

    The floods are numbered site by site, and at each site from the smallest class to the largest.
    """
    rates = pooled.tree.rates
    water = pooled.outside_water.sum(axis=1)
    failures = states_by_failure(pooled)
    entry_shares = [np.zeros(0)]
    entry_floods = [np.zeros(0, int)]
    entry_states = [np.zeros(0, int)]
    for site, failure_shares in enumerate(_failure_shares_by_site(pooled, failures, sites)):
        if not failure_shares:
            continue
        states = np.concatenate([failures[failure] for failure in failure_shares])
        state_counts = [len(failures[failure]) for failure in failure_shares]
        site_shares = np.repeat(list(failure_shares.values()), state_counts)
        by_loss_then_water = np.lexsort((water[states], pooled.loss[states]))
        states = states[by_loss_then_water]
        site_shares = site_shares[by_loss_then_water]

        class_shares = _class_shares(rates[states] * site_shares, levels)
        level, column = np.nonzero(class_shares)
        entry_shares.append(class_shares[level, column] * site_shares[column])
        entry_floods.append(site * levels + level)
        entry_states.append(states[column])
    indices = (np.concatenate(entry_floods), np.concatenate(entry_states))
    return csr_array((np.concatenate(entry_shares), indices), (len(sites) * levels, len(rates)))


def _typical_state(pooled: PoolResults, members: csr_array, candidates: IntArray) -> int:
    """The candidate whose losses, and then whose water, are nearest to the mean of one flood's members.

    For each quantity the distance is Σ d² + (Σ d)² over the subbasins, where d is the departure from the mean
    as a share of the mean's total. So both the pattern and the total count. `members` is the flood's one row.
    """
    member_rates = members.data * pooled.tree.rates[members.indices]
    weighted_quantities = [
        (pooled.subbasin_losses, 1.0),
        (pooled.damage[:, None], _DAMAGE_WEIGHT),
        (pooled.outside_water, _WATER_WEIGHT),
    ]
    distances = np.zeros(len(candidates))
    for values, weight in weighted_quantities:
        mean = member_rates @ values[members.indices] / member_rates.sum()
        departures = divided(values[candidates] - mean, mean.sum())
        distances += weight * ((departures**2).sum(axis=1) + departures.sum(axis=1) ** 2)
    return int(candidates[distances.argmin()])


def _frequency_correction(tree: EventTree) -> FloatArray:
    """The outer line's failure frequency, over the summed rate of the states in which it is breached.

    The first is computed, and so is truer than the second, which rests on sampled states.
    """
    outer_failure_chances = tree.failures.system - tree.failures.inner_only[:, -1]
    return divided(tree.system.storms.rates @ outer_failure_chances, tree.rates @ tree.events.breached)


@dataclass(frozen=True)
class GeneratedDesign:
    """The `Design` of typical breaches, with `levels` floods at each site."""

    pooled: PoolResults
    placed: list[PlacedSite]
    levels: int
    states: IntArray  # by flood
    names: list[str]  # by flood
    mean_losses: FloatArray  # by flood, of the states that it stands for

    @classmethod
    def choose(cls, pooled: PoolResults, spec: GenerateSpec, taken: Collection[str]) -> "GeneratedDesign":
        """Places the sites and picks each class's state. `taken` are the names of the study's scenarios."""
        failures = states_by_failure(pooled)
        placed = place_sites(pooled, failures, spec.sites)
        members = _members(pooled, placed, spec.levels)
        states = []
        names = []
        for site_number, (failure, site) in enumerate(placed):
            candidates = states_that_fit(pooled, failures[failure], site)
            for level in range(spec.levels):
                flood = site_number * spec.levels + level
                states.append(_typical_state(pooled, members[[flood]], candidates))
                names.append(unused_name(f"site {site_number + 1}, level {level + 1}", taken))
        rates = pooled.tree.rates * pooled.tree.events.breached
        mean_losses = divided(members @ (rates * pooled.loss), members @ rates)
        return cls(pooled, placed, spec.levels, np.array(states, int), names, mean_losses)

    @property
    def sites(self) -> list[FloodSite | None]:
        return [placed.site for placed in self.placed for _ in range(self.levels)]

    @property
    def unsampled_shares(self) -> FloatArray:
        return np.ones(len(self.states))

    def represent(self, tree: EventTree) -> Representation:
        """A flood has the rate of its class, scaled by any change that the tree makes in its mean loss.

        That is c Σ m λ L / L_mean over the states. m is the share of a state that the flood stands for, λ its
        rate and L its loss. L_mean is the class's mean loss when it was chosen, and c corrects the frequency.
        """
        pooled = self.pooled.for_tree(tree)
        if not len(self.states):
            return Representation.with_no_floods(pooled, tree.events.breached)
        can_happen = self.pooled.can_happen_in(tree, self.states)
        members = csr_array(
            diags_array(can_happen.astype(float)) @ _members(pooled, self.placed, self.levels)
        )
        members.eliminate_zeros()

        # These are by stored entry of the sparse matrix.
        mean_losses = np.repeat(self.mean_losses, np.diff(members.indptr))
        relative_losses = np.where(mean_losses > 0, divided(pooled.loss[members.indices], mean_losses), 1)
        weights = members.copy()
        weights.data *= _frequency_correction(tree) * relative_losses
        flood_losses = self.pooled.subbasin_losses[self.states]
        return Representation.of(pooled, members, weights, tree.events.breached, flood_losses)
