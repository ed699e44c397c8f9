"""What each reach has to do with the loss: its share of it, and what would go if it could not fail."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.event_tree.flooding import Flooding
from georisk.event_tree.floods import PoolFloods
from georisk.event_tree.segments import NONE
from georisk.event_tree.states import EXACT
from georisk.event_tree.strength import ratio

Loss = Callable[[PoolFloods, int], FloatArray]  # by state and subbasin, in the floods of one storm
TRIALS_A_STATE = 2  # clusters that timed routing floods again with a breach spared, on average
TRAPPED = 1.0  # m by which a flood must stand higher inside a reach than outside for it to hold water in


class ReachEffects(NamedTuple):
    """By reach, given a storm or, summed over the storms, a year."""

    share: FloatArray  # of the expected loss
    removed: FloatArray  # if it alone could not fail
    removed_with_stretch: FloatArray  # its part of what would go if its whole stretch could not
    trapping: FloatArray  # the chance or the rate that it holds in water which came from elsewhere


def _by_reach(flooding: Flooding, by_segment: FloatArray) -> FloatArray:
    reaches = flooding.system.works.segments["reach"][: len(by_segment)]
    return np.bincount(reaches, by_segment, flooding.system.reaches).astype(float)


def _thinning_weights(
    front: IntArray, sizes: FloatArray, most: int, random: np.random.Generator
) -> FloatArray:
    """Keeps about `most` of some trials, with a weight that makes up for the others, whose weight is 0.

    Each front gets as many as any other, however rarely it fails. Its trials are kept in proportion to their
    sizes, by systematic sampling.
    """
    if len(front) <= most:
        return np.ones(len(front))
    quota = most / len(np.unique(front))
    kept_share = np.minimum(quota * ratio(sizes, np.bincount(front, sizes)[front]), 1)
    order = np.argsort(front, kind="stable")
    running = random.random() + np.cumsum(kept_share[order])
    is_kept = np.zeros(len(front), bool)
    is_kept[order] = np.diff(np.floor(running), prepend=0) > 0
    return ratio(is_kept, kept_share)


def spared_losses(
    flooding: Flooding, loss: Loss, wanted: BoolArray, random: np.random.Generator | None
) -> FloatArray:
    """[state, front]: the loss that would go if this breach alone did not open, for those that are `wanted`.

    With `random`, a sampled state tries just one breach in each cluster, which then stands for all of them.
    """
    system = flooding.system
    losses = system.pools.by_cluster(loss(flooding.floods, flooding.storm))
    state, front = np.nonzero(wanted & (losses[:, system.front_clusters] > 0))
    cluster = system.front_clusters[front]
    order = np.lexsort((random.random(len(state)) if random else front, cluster, state))
    state, front, cluster = state[order], front[order], cluster[order]
    _, firsts, group, counts = np.unique(
        state * system.pools.clusters + cluster, return_index=True, return_inverse=True, return_counts=True
    )
    turn = np.arange(len(state)) - firsts[group]
    stands_for_all = (flooding.states.batch[state] != EXACT) & (random is not None)
    turn[stands_for_all & (turn > 0)] = NONE
    weights = np.where(stands_for_all, counts[group], 1.0)
    if random and flooding.is_timed:
        tried = np.flatnonzero(stands_for_all & (turn == 0))
        sizes = flooding.states.chance[state[tried]] * losses[state[tried], cluster[tried]]
        weights[tried] *= _thinning_weights(front[tried], sizes, TRIALS_A_STATE * len(losses), random)
        turn[weights == 0] = NONE

    removed = np.zeros(wanted.shape)
    for number in range(turn.max(initial=NONE) + 1):
        now = turn == number
        fronts = np.full(losses.shape, NONE)
        fronts[state[now], cluster[now]] = front[now]
        gains = losses - system.pools.by_cluster(loss(flooding.spared(fronts), flooding.storm))
        removed[state[now], front[now]] = weights[now] * gains[state[now], cluster[now]]
    return removed


def to_breached_reaches(flooding: Flooding, by_front: FloatArray) -> FloatArray:
    """The expectation of values by state and front, each given to the reach that its breach lies in."""
    segments = flooding.breaches.records["segment"]
    weighted = flooding.states.chance[:, None] * by_front
    by_segment = np.bincount(segments[segments != NONE], weighted[segments != NONE]).astype(float)
    return _by_reach(flooding, by_segment)


class Gains(NamedTuple):
    """By reach, as in `ReachEffects`."""

    alone: FloatArray
    with_stretch: FloatArray


def reach_gains(flooding: Flooding, by_front: FloatArray) -> Gains:
    """From the loss that would go with each breach, by state and front.

    A front breaches once at most, so a reach that stands saves nothing when another of its front fails too.
    """
    system, states = flooding.system, flooding.states
    of_outer = states.chance[:, None] * by_front[:, system.outer.front]
    sole_shares = system.outer.sole_shares(flooding.loads.peaks, system.outer_segments["reach"])
    is_inner = np.arange(by_front.shape[1]) >= len(system.outer.front_starts)
    of_inner = to_breached_reaches(flooding, by_front * is_inner)
    alone, with_stretch = (
        _by_reach(flooding, (of_outer * shares).sum(axis=0)) + of_inner
        for shares in (sole_shares[states.draw], flooding.breaches.credit)
    )
    return Gains(alone, with_stretch)


def _traps_water(flooding: Flooding) -> BoolArray:
    """[state, reach]. Where the storm has no level outside a reach, the ground behind it stands for one."""
    system, floods = flooding.system, flooding.floods
    segments = system.works.segments
    outside = np.tile(np.median(system.grounds, axis=1), (len(floods.stages), 1))
    outer = slice(len(system.outer))
    outside[:, outer] = np.maximum(outside[:, outer], flooding.loads.peaks[flooding.states.draw])
    is_trapped = floods.from_outside[:, segments["subbasin"]] & (segments["beyond"] == NONE)
    is_trapped &= floods.stages[:, segments["subbasin"]] > outside + TRAPPED
    return is_trapped @ np.equal.outer(segments["reach"], np.arange(system.reaches))


def reach_effects(flooding: Flooding, loss: Loss, random: np.random.Generator) -> ReachEffects:
    """What outside water adds to a cluster's loss is shared by the volume that each reach lets in."""
    system, chance, routed = flooding.system, flooding.states.chance, flooding.routed
    added = loss(flooding.floods, flooding.storm) - loss(flooding.past_no_reach, flooding.storm)
    per_volume = np.where(routed.entered > 0, ratio(system.pools.by_cluster(added), routed.entered), 0)
    segments = system.works.segments
    shares = chance @ (routed.let_in * per_volume[:, system.pools.cluster[segments["subbasin"]]])

    gains = reach_gains(flooding, spared_losses(flooding, loss, flooding.breached, random))
    return ReachEffects(
        share=_by_reach(flooding, shares),
        removed=gains.alone,
        removed_with_stretch=gains.with_stretch,
        trapping=chance @ _traps_water(flooding),
    )
