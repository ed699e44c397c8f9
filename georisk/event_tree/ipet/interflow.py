"""Spill over the sills between the subbasins, until all is at rest."""

import numpy as np

from georisk.core.arrays import FloatArray, IntArray, inlined, kernel
from georisk.event_tree.storage import STEP, Pools, volume_at


@inlined
def _held(pools: Pools, cluster: int, pool: IntArray, leader: int, stage: float) -> float:
    total = 0.0
    for k in range(pools.member_starts[cluster], pools.member_starts[cluster + 1]):
        if pool[pools.members[k]] == leader:
            total += volume_at(pools, pools.members[k], stage)
    return total


@inlined
def _stage_of(pools: Pools, cluster: int, pool: IntArray, leader: int, volume: float) -> float:
    low, high = 0, pools.volumes.shape[1] - 1
    while high - low > 1:
        middle = (low + high) // 2
        if _held(pools, cluster, pool, leader, pools.base + STEP * middle) < volume:
            low = middle
        else:
            high = middle
    under = _held(pools, cluster, pool, leader, pools.base + STEP * low)
    over = _held(pools, cluster, pool, leader, pools.base + STEP * high)
    return pools.base + STEP * (low + (volume - under) / (over - under)) if over > under else -np.inf


@kernel
def settle(
    pools: Pools, cluster: int, volume: FloatArray, stage: FloatArray, pool: IntArray, outlet: IntArray
) -> None:
    """Share a cluster's volumes out, and give its stages, which are -inf where dry.

    Each pool spills over its lowest sill, and two that are both full to it become one. `pool` and `outlet`
    are room to work in. A negative volume is what pumps can still take out, so it swallows what spills in.
    """
    members = pools.members[pools.member_starts[cluster] : pools.member_starts[cluster + 1]]
    for member in members:
        pool[member] = member
    moving = True
    while moving:
        moving = False
        for member in members:
            outlet[member] = -1
        for sill in range(pools.sill_starts[cluster + 1] - 1, pools.sill_starts[cluster] - 1, -1):
            one, other = pool[pools.ends[sill, 0]], pool[pools.ends[sill, 1]]
            if one != other:
                outlet[one] = outlet[other] = sill
        for leader in members:
            sill = outlet[leader]
            if (
                sill < 0
                or volume[leader] <= 0
                or volume[leader] <= _held(pools, cluster, pool, leader, pools.sills[sill])
            ):
                continue
            moving, other = True, pool[pools.ends[sill, 0]] + pool[pools.ends[sill, 1]] - leader
            if outlet[other] == sill and volume[other] >= _held(
                pools, cluster, pool, other, pools.sills[sill]
            ):
                volume[leader], volume[other] = volume[leader] + volume[other], 0.0
                for member in members:
                    pool[member] = leader if pool[member] == other else pool[member]
                break
            kept = _held(pools, cluster, pool, leader, pools.sills[sill])
            volume[other], volume[leader] = volume[other] + (volume[leader] - kept), kept
    for leader in members:
        if pool[leader] == leader:
            stage[leader] = (
                _stage_of(pools, cluster, pool, leader, volume[leader]) if volume[leader] > 0 else -np.inf
            )
    for member in members:
        stage[member] = stage[pool[member]]
        volume[member] = volume_at(pools, member, stage[member])


@inlined
def spread_levels(pools: Pools, cluster: int, level: FloatArray) -> None:
    """Carry each level to the subbasins behind every sill that it tops."""
    moving = True
    while moving:
        moving = False
        for sill in range(pools.sill_starts[cluster], pools.sill_starts[cluster + 1]):
            one, other = pools.ends[sill, 0], pools.ends[sill, 1]
            if level[one] != level[other] and max(level[one], level[other]) > pools.sills[sill]:
                level[one] = level[other] = max(level[one], level[other])
                moving = True
