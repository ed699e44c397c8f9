"""Spills water over the sills between the subbasins, until all is at rest.

Pools that have filled to the sill between them merge into a lake, with one stage. A lake is named by one of
its subbasins, and its whole volume is kept under that name. `lake_of` gives each subbasin's lake.
"""

import numpy as np

from georisk.core.arrays import FloatArray, IntArray, inlined, kernel
from georisk.event_tree.storage import STEP, Pools, volume_at

_NO_OUTLET = -1


@inlined
def _lake_volume(pools: Pools, cluster: int, lake_of: IntArray, lake: int, stage: float) -> float:
    total = 0.0
    for index in range(pools.member_starts[cluster], pools.member_starts[cluster + 1]):
        subbasin = pools.members[index]
        if lake_of[subbasin] == lake:
            total += volume_at(pools, subbasin, stage)
    return total


@inlined
def _lake_stage(pools: Pools, cluster: int, lake_of: IntArray, lake: int, volume: float) -> float:
    """The stage at which a lake holds a volume, by bisection of the storage curves. It is -inf if dry."""
    if not volume > 0:
        return -np.inf
    low = 0
    high = pools.volumes.shape[1] - 1
    while high - low > 1:
        middle = (low + high) // 2
        if _lake_volume(pools, cluster, lake_of, lake, pools.base + STEP * middle) < volume:
            low = middle
        else:
            high = middle
    volume_below = _lake_volume(pools, cluster, lake_of, lake, pools.base + STEP * low)
    volume_above = _lake_volume(pools, cluster, lake_of, lake, pools.base + STEP * high)
    if not volume_above > volume_below:
        return -np.inf
    return pools.base + STEP * (low + (volume - volume_below) / (volume_above - volume_below))


@inlined
def _find_outlets(pools: Pools, cluster: int, members: IntArray, lake_of: IntArray, outlet: IntArray) -> None:
    """Sets each lake's outlet, which is its lowest sill toward another lake."""
    for subbasin in members:
        outlet[subbasin] = _NO_OUTLET
    # The sills are visited from the highest down, so the lowest is written last.
    for sill in range(pools.sill_starts[cluster + 1] - 1, pools.sill_starts[cluster] - 1, -1):
        lake = lake_of[pools.ends[sill, 0]]
        neighbour = lake_of[pools.ends[sill, 1]]
        if lake != neighbour:
            outlet[lake] = outlet[neighbour] = sill


@inlined
def _spill(
    pools: Pools, cluster: int, members: IntArray, volume: FloatArray, lake_of: IntArray, outlet: IntArray
) -> bool:
    """Lets each overfull lake spill, and stops early if two merge. Returns whether any water moved."""
    has_moved = False
    for lake in members:
        sill = outlet[lake]
        if sill == _NO_OUTLET or volume[lake] <= 0:
            continue
        height = pools.sills[sill]
        capacity = _lake_volume(pools, cluster, lake_of, lake, height)
        if volume[lake] <= capacity:
            continue
        has_moved = True
        neighbour = lake_of[pools.ends[sill, 0]]
        if neighbour == lake:
            neighbour = lake_of[pools.ends[sill, 1]]
        shares_outlet = outlet[neighbour] == sill
        if shares_outlet and volume[neighbour] >= _lake_volume(pools, cluster, lake_of, neighbour, height):
            volume[lake] += volume[neighbour]
            volume[neighbour] = 0.0
            for subbasin in members:
                if lake_of[subbasin] == neighbour:
                    lake_of[subbasin] = lake
            break
        volume[neighbour] += volume[lake] - capacity
        volume[lake] = capacity
    return has_moved


@kernel
def settle(
    pools: Pools, cluster: int, volume: FloatArray, stage: FloatArray, lake_of: IntArray, outlet: IntArray
) -> None:
    """Brings a cluster's water to rest. It changes `volume` in place, and sets `stage`, to -inf where dry.

    Each lake spills over its lowest sill, and two that are both full to it become one. A negative volume is
    what pumps can still take out, so it swallows what spills in. All four arrays are by subbasin, and the
    last two are only room to work in.
    """
    members = pools.members[pools.member_starts[cluster] : pools.member_starts[cluster + 1]]
    for subbasin in members:
        lake_of[subbasin] = subbasin
    is_moving = True
    while is_moving:
        _find_outlets(pools, cluster, members, lake_of, outlet)
        is_moving = _spill(pools, cluster, members, volume, lake_of, outlet)
    for lake in members:
        if lake_of[lake] == lake:
            stage[lake] = _lake_stage(pools, cluster, lake_of, lake, volume[lake])
    for subbasin in members:
        stage[subbasin] = stage[lake_of[subbasin]]
        volume[subbasin] = volume_at(pools, subbasin, stage[subbasin])


@inlined
def spread_levels(pools: Pools, cluster: int, level: FloatArray) -> None:
    """Carries each subbasin's level to the subbasins behind every sill that it tops, in place."""
    is_moving = True
    while is_moving:
        is_moving = False
        for sill in range(pools.sill_starts[cluster], pools.sill_starts[cluster + 1]):
            subbasin = pools.ends[sill, 0]
            neighbour = pools.ends[sill, 1]
            higher = max(level[subbasin], level[neighbour])
            if level[subbasin] != level[neighbour] and higher > pools.sills[sill]:
                level[subbasin] = level[neighbour] = higher
                is_moving = True
