"""Where `[generate]` puts its breaches, and which of those sites stands for each way of failing.

These rules are our own. docs/storms-in-2d.md lists them under "Generated breaches".
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from georisk.core.arrays import FloatArray, IntArray, divided
from georisk.event_tree.breaches import breach_stations
from georisk.event_tree.segments import NONE
from georisk.flood.states.plans import FloodSite
from georisk.risk.refinement.pool_results import PoolResults

_SHARE_BY_WATER = 0.25  # of the sites follow the water that each cluster takes in, and the others the loss
_GROUND_SLACK = 0.05  # m between two heights of the ground behind a breach that count as equal
_LOW_GROUND = 0.25  # the quantile of the ground's height under which a site may lie
_TOLERATED_MISFIT = 0.1  # A site whose floods miss a failure's losses by less than this share is like it.


class Failure(NamedTuple):
    """A way for the outer line to fail."""

    clusters: tuple[int, ...]  # all those that are breached
    segment: int  # of the leading breach


class PlacedSite(NamedTuple):
    """A site, and the way of failing that it was chosen for."""

    failure: Failure
    site: FloodSite


def states_by_failure(pooled: PoolResults) -> dict[Failure, IntArray]:
    """The states in which the outer line fails, by the way in which it does."""
    system = pooled.tree.system
    breaches = pooled.breaches
    is_outer = breaches["segment"] < len(system.outer)
    is_breached = np.zeros((pooled.state_count, system.pools.clusters), bool)
    is_breached[breaches["event"][is_outer], pooled.breach_clusters[is_outer]] = True

    states = np.flatnonzero((pooled.leading_breach != NONE) & (pooled.tree.rates > 0))
    patterns, pattern_of_state = np.unique(is_breached[states], axis=0, return_inverse=True)
    leading_segments = breaches["segment"][pooled.leading_breach[states]]
    table = pd.DataFrame({"pattern": pattern_of_state.ravel(), "segment": leading_segments})
    by_failure = {}
    for (pattern, segment), rows in table.groupby(["pattern", "segment"]).indices.items():
        clusters = tuple(np.flatnonzero(patterns[pattern]).tolist())
        by_failure[Failure(clusters, int(segment))] = states[rows]
    return by_failure


def _failure_weights(pooled: PoolResults, failures: dict[Failure, IntArray]) -> dict[Failure, float]:
    """Each failure's claim to sites, from its shares of the expected loss and of each cluster's water."""
    tree = pooled.tree
    rates = tree.rates * tree.events.breached
    water = tree.system.pools.by_cluster(pooled.outside_water)
    by_water = divided(water, rates @ water).mean(axis=1)
    by_loss = divided(pooled.loss, rates @ pooled.loss)
    # The last term ranks harmless failures by their rates.
    weights = rates * (_SHARE_BY_WATER * by_water + (1 - _SHARE_BY_WATER) * by_loss + 1e-9)
    return {failure: weights[states].sum() for failure, states in failures.items()}


class _Claim(NamedTuple):
    """A failure's claim to the next site. Claims are compared field by field."""

    has_unserved_cluster: bool
    is_new_combination: bool
    quotient: float


def _allot_sites(weights: dict[Failure, float], site_count: int) -> dict[Failure, int]:
    """How many sites each failure gets, if any.

    First each cluster gets one, and then each set of clusters that fail together. The rest go by weight, one
    at a time, to the largest w / (2 n + 1), where n is the number that a failure has so far. That is
    Sainte-Laguë's method, which spreads the sites sooner than dividing by n + 1 would.
    """
    if not weights:
        return {}
    counts = dict.fromkeys(weights, 0)
    served_clusters: set[int] = set()
    served_combinations: set[tuple[int, ...]] = set()

    def claim(failure: Failure) -> _Claim:
        return _Claim(
            has_unserved_cluster=not served_clusters.issuperset(failure.clusters),
            is_new_combination=failure.clusters not in served_combinations,
            quotient=weights[failure] / (2 * counts[failure] + 1),
        )

    for _ in range(site_count):
        winner = max(weights, key=claim)
        counts[winner] += 1
        served_clusters.update(winner.clusters)
        served_combinations.add(winner.clusters)
    return {failure: count for failure, count in counts.items() if count}


def _leading_stations(pooled: PoolResults, states: IntArray, segment: int) -> pd.DataFrame:
    """The stations at which the leading breaches of some states lie, which are all in one segment."""
    system = pooled.tree.system
    places = pooled.breaches["place"][pooled.leading_breach[states]]
    return system.stations[segment].iloc[breach_stations(system, segment, places)]


def _spread_sites(pooled: PoolResults, states: IntArray, segment: int, count: int) -> list[FloodSite]:
    """A site in each of `count` equal parts of a segment, on the low ground nearest to the part's middle.

    A state's breach keeps its depth when it is moved, and only low ground has room for the deep ones. If
    most of the states breach where the crest is lowest, as erosion does, only that length counts.
    """
    stations = pooled.tree.system.stations[segment]
    is_in_sag = _leading_stations(pooled, states, segment)["is_sag"]
    share_in_sags = np.average(is_in_sag, weights=pooled.tree.rates[states])
    usable = np.flatnonzero(stations["is_sag"] | (share_in_sags < 0.5))
    lengths, grounds = stations[["length", "ground"]].to_numpy()[usable].T
    positions = count * (np.cumsum(lengths) - lengths / 2) / lengths.sum()  # Each part is 1 long.

    sites = []
    for part in range(count):
        from_middle = np.abs(positions - part - 0.5)
        is_in_part = from_middle <= max(0.5, from_middle.min())  # A part with no station takes the nearest.
        highest_ground = np.quantile(grounds[is_in_part], _LOW_GROUND) + _GROUND_SLACK
        is_low = is_in_part & (grounds <= highest_ground)
        nearest = np.where(is_low, from_middle, np.inf).argmin()
        sites.append(FloodSite(segment, int(usable[nearest])))
    return sites


def place_sites(pooled: PoolResults, failures: dict[Failure, IntArray], site_count: int) -> list[PlacedSite]:
    """Chooses the sites, in the order of their reaches. `failures` is from `states_by_failure`."""
    counts = _allot_sites(_failure_weights(pooled, failures), site_count)
    reach_of_segment = pooled.tree.system.works.segments["reach"]
    placed = []
    for failure in sorted(counts, key=lambda failure: (reach_of_segment[failure.segment], failure)):
        sites = _spread_sites(pooled, failures[failure], failure.segment, counts[failure])
        placed += [PlacedSite(failure, site) for site in sites]
    return placed


def states_that_fit(pooled: PoolResults, states: IntArray, site: FloodSite) -> IntArray:
    """Those of some states whose leading breach cuts no lower than the ground at a site.

    If there are none, it gives those that come nearest.
    """
    breach_grounds = _leading_stations(pooled, states, site.segment)["ground"].to_numpy()
    site_ground = pooled.tree.system.stations[site.segment]["ground"].iloc[site.station]
    lowest_allowed = min(site_ground, breach_grounds.max())
    return states[breach_grounds >= lowest_allowed - _GROUND_SLACK]


def _loss_misfit(pooled: PoolResults, states: IntArray, site_losses: FloatArray) -> float:
    """Σ λ |L - L'| / Σ λ L over some states, where L' is the nearest of a site's losses to a state's L."""
    if not len(site_losses):
        return np.inf
    rates = pooled.tree.rates[states]
    losses = pooled.loss[states]
    ordered = np.sort(site_losses)
    midpoints = (ordered[1:] + ordered[:-1]) / 2
    nearest = ordered[np.searchsorted(midpoints, losses)]
    return float(divided(rates @ np.abs(nearest - losses), rates @ losses))


class _Unlikeness(NamedTuple):
    """How badly a site would stand for a failure. Two are compared field by field."""

    loss_misfit: float
    is_in_other_subbasin: bool
    distance: float  # m


def sites_standing_for(
    pooled: PoolResults, failure: Failure, failures: dict[Failure, IntArray], sites: list[PlacedSite]
) -> list[int]:
    """The numbers of the sites that take a failure's states.

    They are its own, or else the nearest one with floods like its own, in its own subbasin if it can be.
    Nearness alone would let a river's breach stand for a lake's. The same clusters must fail at that site,
    so there may be none.
    """
    own_sites = [number for number, placed in enumerate(sites) if placed.failure == failure]
    if own_sites:
        return own_sites
    system = pooled.tree.system
    subbasin_of_segment = system.works.segments["subbasin"]
    segment_points = system.stations[failure.segment][["x", "y"]].to_numpy()

    def unlikeness(number: int) -> _Unlikeness:
        site_failure, site = sites[number]
        site_states = failures.get(site_failure, np.zeros(0, int))
        misfit = _loss_misfit(pooled, failures[failure], pooled.loss[site_states])
        site_point = system.stations[site.segment][["x", "y"]].to_numpy()[site.station]
        return _Unlikeness(
            loss_misfit=max(misfit, _TOLERATED_MISFIT),
            is_in_other_subbasin=subbasin_of_segment[site.segment] != subbasin_of_segment[failure.segment],
            distance=np.hypot(*(segment_points - site_point).T).min(),
        )

    candidates = [
        number for number, placed in enumerate(sites) if placed.failure.clusters == failure.clusters
    ]
    return sorted(candidates, key=unlikeness)[:1]
