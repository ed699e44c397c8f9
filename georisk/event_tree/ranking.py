"""What each reach has to do with the loss: its share of it, and what would go if it could not fail.

A trial routes one cluster of one state again, with one of its breaches spared. The methods are our own.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.event_tree.chances import ratio
from georisk.event_tree.flooding import Flooding
from georisk.event_tree.floods import PoolFloods
from georisk.event_tree.segments import NONE
from georisk.event_tree.states import EXACT

Loss = Callable[[PoolFloods, int], FloatArray]  # by [state, subbasin], from the floods and their storm
TRIALS_A_STATE = 2  # that timed routing makes for a sampled state, on average
TRAPPED = 1.0  # m by which a flood must stand higher inside a reach than outside for it to hold water in


class ReachEffects(NamedTuple):
    """Each reach's effects, either given a storm or, summed over the storms, a year."""

    share: FloatArray  # its part of the expected loss
    removed: FloatArray  # the loss that would go if it alone could not fail
    removed_with_stretch: FloatArray  # its part of what would go if its whole stretch could not
    trapping: FloatArray  # the chance or the rate that it holds in water which came from elsewhere


class Gains(NamedTuple):
    """The `removed` and `removed_with_stretch` of `ReachEffects`, given a storm."""

    alone: FloatArray
    with_stretch: FloatArray


class _Trials(NamedTuple):
    """Breaches that may be tried, by trial."""

    state: IntArray
    front: IntArray
    cluster: IntArray
    turn: IntArray  # the routing in which it is tried, or NONE; each takes one front of a state and cluster
    weight: FloatArray  # the number of breaches that it stands for


def _sum_by_reach(flooding: Flooding, by_segment: FloatArray) -> FloatArray:
    """`by_segment` may stop short of the last segments."""
    reaches = flooding.system.works.segments["reach"][: len(by_segment)]
    return np.bincount(reaches, by_segment, flooding.system.reaches).astype(float)


def _thinning_weights(
    front: IntArray, sizes: FloatArray, most: int, random: np.random.Generator
) -> FloatArray:
    """Keeps about `most` of some trials. A kept one weighs 1 / its chance of being kept, and the others 0.

    Each front gets as many as any other, however rarely it fails. Its trials are kept in proportion to their
    sizes, by systematic sampling.
    """
    if len(front) <= most:
        return np.ones(len(front))
    quota = most / len(np.unique(front))
    share_of_front = ratio(sizes, np.bincount(front, sizes)[front])
    keeping_chance = np.minimum(quota * share_of_front, 1)
    order = np.argsort(front, kind="stable")
    cumulative = random.random() + np.cumsum(keeping_chance[order])
    is_kept = np.zeros(len(front), bool)
    is_kept[order] = np.diff(np.floor(cumulative), prepend=0) > 0
    return ratio(is_kept, keeping_chance)


def _plan_trials(
    flooding: Flooding, losses: FloatArray, wanted: BoolArray, random: np.random.Generator | None
) -> _Trials:
    """The trials for the `wanted` breaches that lead to a loss. `losses` are by [state, cluster]."""
    system = flooding.system
    state, front = np.nonzero(wanted & (losses[:, system.front_clusters] > 0))
    within_cluster = random.random(len(state)) if random else front
    order = np.lexsort((within_cluster, system.front_clusters[front], state))
    state = state[order]
    front = front[order]
    cluster = system.front_clusters[front]

    flood_keys = state * system.pools.clusters + cluster
    _, first_trial, flood, breach_counts = np.unique(
        flood_keys, return_index=True, return_inverse=True, return_counts=True
    )
    turn = np.arange(len(state)) - first_trial[flood]
    if random is None:
        return _Trials(state, front, cluster, turn, np.ones(len(state)))

    is_sampled = flooding.states.batch[state] != EXACT
    turn[is_sampled & (turn > 0)] = NONE
    weight = np.where(is_sampled, breach_counts[flood], 1.0)
    if flooding.is_timed:
        tried = np.flatnonzero(is_sampled & (turn == 0))
        sizes = flooding.states.chance[state[tried]] * losses[state[tried], cluster[tried]]
        weight[tried] *= _thinning_weights(front[tried], sizes, TRIALS_A_STATE * len(losses), random)
        turn[weight == 0] = NONE
    return _Trials(state, front, cluster, turn, weight)


def spared_losses(
    flooding: Flooding, loss: Loss, wanted: BoolArray, random: np.random.Generator | None
) -> FloatArray:
    """By [state, front], the loss that would go if this breach alone did not open, where it is `wanted`.

    With `random`, a sampled state tries just one breach in each cluster, which then stands for all of them.
    """
    pools = flooding.system.pools
    losses = pools.by_cluster(loss(flooding.floods, flooding.storm))
    trials = _plan_trials(flooding, losses, wanted, random)
    removed = np.zeros(wanted.shape)
    for turn in range(trials.turn.max(initial=NONE) + 1):
        due = _Trials._make(values[trials.turn == turn] for values in trials)
        spared_fronts = np.full(losses.shape, NONE)
        spared_fronts[due.state, due.cluster] = due.front
        gains = losses - pools.by_cluster(loss(flooding.spared(spared_fronts), flooding.storm))
        removed[due.state, due.front] = due.weight * gains[due.state, due.cluster]
    return removed


def expected_by_breached_reach(flooding: Flooding, by_front: np.ndarray) -> FloatArray:
    """The expectation of values by [state, front], each given to the reach that its breach lies in."""
    segments = flooding.breaches.records["segment"]
    has_breach = segments != NONE
    weighted = flooding.states.chance[:, None] * by_front
    by_segment = np.bincount(segments[has_breach], weighted[has_breach]).astype(float)
    return _sum_by_reach(flooding, by_segment)


def reach_gains(flooding: Flooding, by_front: FloatArray) -> Gains:
    """Credits the reaches with the loss that would go with each breach, as `spared_losses` gives it.

    A front breaches once at most, so a reach that stands saves nothing when another of its front fails too.
    """
    system = flooding.system
    states = flooding.states
    outer_gains = states.chance[:, None] * by_front[:, system.outer.front]  # [state, outer segment]
    inner_gains = expected_by_breached_reach(flooding, by_front * system.is_inner_front)

    def credited(shares: FloatArray) -> FloatArray:
        return _sum_by_reach(flooding, (outer_gains * shares).sum(axis=0)) + inner_gains

    sole_shares = system.outer.sole_shares(flooding.loads.peaks, system.outer_segments["reach"])
    return Gains(alone=credited(sole_shares[states.draw]), with_stretch=credited(flooding.breaches.credit))


def _traps_water(flooding: Flooding) -> BoolArray:
    """By [state, reach], whether a flood from outside stands TRAPPED m higher inside it than outside.

    Where the storm has no level outside a reach, the ground behind it stands for one.
    """
    system = flooding.system
    floods = flooding.floods
    segments = system.works.segments
    outside_levels = np.tile(np.median(system.grounds, axis=1), (len(floods.stages), 1))
    outer = slice(len(system.outer))
    outside_levels[:, outer] = np.maximum(
        outside_levels[:, outer], flooding.loads.peaks[flooding.states.draw]
    )
    is_trapped = floods.from_outside[:, segments["subbasin"]] & (segments["beyond"] == NONE)
    is_trapped &= floods.stages[:, segments["subbasin"]] > outside_levels + TRAPPED
    return is_trapped @ np.equal.outer(segments["reach"], np.arange(system.reaches))


def _loss_shares(flooding: Flooding, loss: Loss) -> FloatArray:
    """By reach, Σ chance × the loss that outside water adds to a cluster × its share of that water."""
    system = flooding.system
    routed = flooding.routed
    added_loss = loss(flooding.floods, flooding.storm) - loss(flooding.floods_past_no_reach, flooding.storm)
    per_volume = np.where(routed.entered > 0, ratio(system.pools.by_cluster(added_loss), routed.entered), 0)
    by_segment = flooding.states.chance @ (routed.let_in * per_volume[:, system.segment_clusters])
    return _sum_by_reach(flooding, by_segment)


def reach_effects(flooding: Flooding, loss: Loss, random: np.random.Generator) -> ReachEffects:
    """The reaches' effects in a flooding's states, weighted by their chances given the storm."""
    shares = _loss_shares(flooding, loss)
    gains = reach_gains(flooding, spared_losses(flooding, loss, flooding.breached, random))
    return ReachEffects(
        share=shares,
        removed=gains.alone,
        removed_with_stretch=gains.with_stretch,
        trapping=flooding.states.chance @ _traps_water(flooding),
    )
