"""The states that `[generate]` runs: at each site, a typical breach for each class of flood."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, diags_array

from georisk.core.arrays import FloatArray, IntArray, divided
from georisk.event_tree.breaches import breach_stations
from georisk.event_tree.run import EventTree
from georisk.event_tree.segments import NONE
from georisk.flood.states.plans import FloodSite
from georisk.risk.refinement.design import Standing, no_floods, standing_of, unused_name
from georisk.risk.refinement.pool_facts import PoolFacts
from georisk.study.schema import GenerateSpec

BY_WATER = 0.25  # of the sites follow the water that each cluster takes in, and the others the loss
GROUND_SLACK = 0.05  # m between two heights of the ground behind a breach that count as equal
MISFIT = 0.1  # A site whose floods miss a failure's losses by less than this share counts as like it.


class Failure(NamedTuple):
    """A way for the outer line to fail."""

    clusters: tuple[int, ...]  # all those that are breached
    segment: int  # of the leading breach


def _failures(facts: PoolFacts) -> dict[Failure, IntArray]:
    """The states in which the outer line fails, by the way in which it does."""
    system, breaches = facts.tree.system, facts.breaches
    states = np.flatnonzero((facts.leading_breach != NONE) & (facts.tree.rates > 0))
    is_outer = breaches["segment"] < len(system.outer)
    breached = np.zeros((len(facts.loss), system.pools.clusters), bool)
    breached[breaches["event"][is_outer], facts.breach_clusters[is_outer]] = True
    patterns, pattern = np.unique(breached[states], axis=0, return_inverse=True)
    table = pd.DataFrame(
        {"pattern": pattern.ravel(), "segment": breaches["segment"][facts.leading_breach[states]]}
    )
    return {
        Failure(tuple(np.flatnonzero(patterns[number]).tolist()), int(segment)): states[rows]
        for (number, segment), rows in table.groupby(["pattern", "segment"]).indices.items()
    }


def _count_sites(weights: dict[Failure, float], sites: int) -> dict[Failure, int]:
    """First one for each cluster, then one for each set of clusters that fail together, then by weight."""
    counts = dict.fromkeys(weights, 0)

    def claim(failure: Failure) -> tuple[bool, bool, float]:
        # Dividing by 1, 3, 5, ... spreads the sites sooner than dividing by 1, 2, 3 would.
        quotient = weights[failure] / (2 * counts[failure] + 1)
        return not served.issuperset(failure.clusters), failure.clusters not in patterns, quotient

    served: set[int] = set()
    patterns: set[tuple[int, ...]] = set()
    for _ in range(sites if weights else 0):
        chosen = max(weights, key=claim)
        counts[chosen] += 1
        served.update(chosen.clusters)
        patterns.add(chosen.clusters)
    return {failure: count for failure, count in counts.items() if count}


def _leading_stations(facts: PoolFacts, states: IntArray, segment: int) -> pd.DataFrame:
    """Where the leading breaches of some states lie, which are all in one segment."""
    system, places = facts.tree.system, facts.breaches["place"][facts.leading_breach[states]]
    return system.stations[segment].iloc[breach_stations(system, segment, places)]


def _spread_sites(facts: PoolFacts, states: IntArray, segment: int, count: int) -> list[FloodSite]:
    """One in each equal part of a segment: of its lowest quarter of ground, the nearest to its middle.

    A state's breach keeps its depth when it is moved, and only low ground has room for the deep ones. If
    most of the states breach where the crest is lowest, as erosion does, only that length counts.
    """
    stations = facts.tree.system.stations[segment]
    in_sags = np.average(
        _leading_stations(facts, states, segment)["is_sag"], weights=facts.tree.rates[states]
    )
    usable = np.flatnonzero(stations["is_sag"] | (in_sags < 0.5))
    lengths, grounds = stations[["length", "ground"]].to_numpy()[usable].T
    along = count * (np.cumsum(lengths) - lengths / 2) / lengths.sum()
    sites = []
    for part in range(count):
        distances = np.abs(along - part - 0.5)
        is_within = distances <= max(0.5, distances.min())
        is_low = is_within & (grounds <= np.quantile(grounds[is_within], 0.25) + GROUND_SLACK)
        sites.append(FloodSite(segment, int(usable[np.where(is_low, distances, np.inf).argmin()])))
    return sites


def _fitting(facts: PoolFacts, states: IntArray, site: FloodSite) -> IntArray:
    """Those of some states whose leading breach is no deeper than the ground at a site, or else least so."""
    grounds = _leading_stations(facts, states, site.segment)["ground"].to_numpy()
    lowest = min(facts.tree.system.stations[site.segment]["ground"].iloc[site.station], grounds.max())
    return states[grounds >= lowest - GROUND_SLACK]


def _misfit(facts: PoolFacts, states: IntArray, site_losses: FloatArray) -> float:
    """The mean gap between the loss of some states and the nearest of a site's, over their mean loss."""
    if not len(site_losses):
        return np.inf
    rates, losses, ordered = facts.tree.rates[states], facts.loss[states], np.sort(site_losses)
    nearest = ordered[np.searchsorted((ordered[1:] + ordered[:-1]) / 2, losses)]
    return float(divided(rates @ np.abs(nearest - losses), rates @ losses))


def _stand_ins(
    facts: PoolFacts,
    failure: Failure,
    failures: dict[Failure, IntArray],
    sites: list[tuple[Failure, FloodSite]],
) -> list[int]:
    """Its own sites, or else the nearest with floods like its own, in its own subbasin if it can.

    The same clusters must fail there. Nearness alone would let a river's breach stand for a lake's.
    """
    if own := [number for number, (other, _) in enumerate(sites) if other == failure]:
        return own
    system = facts.tree.system
    subbasins = system.works.segments["subbasin"]
    points = system.stations[failure.segment][["x", "y"]].to_numpy()

    def distance(number: int) -> tuple[float, bool, float]:
        other, site = sites[number]
        misfit = _misfit(facts, failures[failure], facts.loss[failures.get(other, np.zeros(0, int))])
        place = system.stations[site.segment][["x", "y"]].to_numpy()[site.station]
        is_elsewhere = subbasins[site.segment] != subbasins[failure.segment]
        return max(misfit, MISFIT), is_elsewhere, np.hypot(*(points - place).T).min()

    alike = [number for number, (other, _) in enumerate(sites) if other.clusters == failure.clusters]
    return sorted(alike, key=distance)[:1]


def _classes(rates: FloatArray, count: int) -> FloatArray:
    """[class, state]: the share of each state, in rising order, that falls in each class.

    Each class has a third of the rate of the one below, to resolve the worst floods.
    """
    summed = np.append(0, np.cumsum(rates)) / rates.sum()
    limits = np.append(0, np.cumsum(3.0 ** -np.arange(count)))
    limits /= limits[-1]
    shares = np.diff(np.clip(summed, limits[:-1, None], limits[1:, None]))
    # A state too rare to show in the running sum still belongs to a class.
    lost = np.flatnonzero(~shares.any(axis=0))
    shares[np.searchsorted(limits[1:-1], summed[lost]), lost] = 1
    return shares / shares.sum(axis=0)


def _members(facts: PoolFacts, sites: list[tuple[Failure, FloodSite]], levels: int) -> csr_array:
    """As in `Standing`. The floods run site by site, and from the smallest to the largest."""
    rates, shares = facts.tree.rates, [dict[Failure, float]() for _ in sites]
    failures, water = _failures(facts), facts.outside_water.sum(axis=1)
    for failure in failures:
        stand_ins = _stand_ins(facts, failure, failures, sites)
        for number in stand_ins:
            shares[number][failure] = 1 / len(stand_ins)
    parts = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
    for number, of_site in enumerate(shares):
        if not of_site:
            continue
        states = np.concatenate([failures[failure] for failure in of_site])
        share = np.repeat(list(of_site.values()), [len(failures[failure]) for failure in of_site])
        order = np.lexsort((water[states], facts.loss[states]))
        states, share = states[order], share[order]
        classes = _classes(rates[states] * share, levels)
        level, column = np.nonzero(classes)
        parts.append((classes[level, column] * share[column], number * levels + level, states[column]))
    values, floods, states = map(np.concatenate, zip(*parts, strict=True))
    return csr_array((values, (floods, states)), (len(sites) * levels, len(rates)))


def _typical(facts: PoolFacts, members: csr_array, candidates: IntArray) -> int:
    """The candidate whose losses, and then whose water, are nearest to the mean of one flood's members."""
    rates = members.data * facts.tree.rates[members.indices]
    distances = np.zeros(len(candidates))
    for values, weight in ((facts.losses, 1.0), (facts.damage[:, None], 0.1), (facts.outside_water, 0.01)):
        mean = rates @ values[members.indices] / rates.sum()
        departures = divided(values[candidates] - mean, mean.sum())
        distances += weight * ((departures**2).sum(axis=1) + departures.sum(axis=1) ** 2)
    return int(candidates[distances.argmin()])


@dataclass(frozen=True)
class GeneratedDesign:
    facts: PoolFacts
    placed: list[tuple[Failure, FloodSite]]
    levels: int
    states: IntArray
    names: list[str]
    mean_losses: FloatArray  # by flood, of the states that it stands for

    @classmethod
    def choose(cls, facts: PoolFacts, spec: GenerateSpec, taken: Collection[str]) -> "GeneratedDesign":
        """`taken` are the names of the study's own scenarios."""
        tree, failures = facts.tree, _failures(facts)
        rates = tree.rates * tree.events.breached
        water = tree.system.pools.by_cluster(facts.outside_water)
        by_water = divided(water, rates @ water).mean(axis=1)
        by_loss = divided(facts.loss, rates @ facts.loss)
        weights = rates * (BY_WATER * by_water + (1 - BY_WATER) * by_loss + 1e-9)
        counts = _count_sites({failure: weights[own].sum() for failure, own in failures.items()}, spec.sites)
        reaches = tree.system.works.segments["reach"]
        placed = [
            (failure, site)
            for failure in sorted(counts, key=lambda failure: (reaches[failure.segment], failure))
            for site in _spread_sites(facts, failures[failure], failure.segment, counts[failure])
        ]
        members = _members(facts, placed, spec.levels)
        states, names = [], []
        for flood in range(members.shape[0]):
            site, level = divmod(flood, spec.levels)
            failure, place = placed[site]
            states.append(_typical(facts, members[[flood]], _fitting(facts, failures[failure], place)))
            names.append(unused_name(f"site {site + 1}, level {level + 1}", taken))
        mean_losses = divided(members @ (rates * facts.loss), members @ rates)
        return cls(facts, placed, spec.levels, np.array(states, int), names, mean_losses)

    @property
    def sites(self) -> list[FloodSite | None]:
        return [site for _, site in self.placed for _ in range(self.levels)]

    @property
    def others(self) -> FloatArray:
        return np.ones(len(self.states))

    def stand_for(self, tree: EventTree) -> Standing:
        """A flood has the rate of its class, scaled by any change that the tree makes in its mean loss."""
        facts = self.facts if tree.digest == self.facts.tree.digest else replace(self.facts, tree=tree)
        if not len(self.states):
            return standing_of(
                facts,
                no_floods(facts),
                no_floods(facts),
                tree.events.breached,
                self.facts.losses[self.states],
            )
        can_happen = self.facts.can_happen_in(tree, self.states)
        members = csr_array(diags_array(can_happen.astype(float)) @ _members(facts, self.placed, self.levels))
        members.eliminate_zeros()

        # The failure frequency is computed, and so is truer than the sum of the sampled states' rates.
        failing = tree.system.storms.rates @ (tree.failures.system - tree.failures.inner_only[:, -1])
        correction = divided(failing, tree.rates @ tree.events.breached)
        weights = members.copy()
        mean_losses = np.repeat(self.mean_losses, np.diff(members.indptr))
        weights.data *= correction * np.where(
            mean_losses > 0, divided(facts.loss[members.indices], mean_losses), 1
        )
        return standing_of(facts, members, weights, tree.events.breached, self.facts.losses[self.states])
