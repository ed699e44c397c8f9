"""Water in the subbasins: their storage, and spill over the sills between them until all is at rest."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from georisk.core.arrays import FloatArray, IntArray, inlined, kernel
from georisk.inputs.model import Inputs
from georisk.terrain.storage import HEADROOM, tabulate_storage

STEP = 0.01  # m between the stages of every curve


class Pools(NamedTuple):
    """Subbasins joined by sills make a cluster. Clusters share no water."""

    base: float  # the stage of each curve's first value
    volumes: FloatArray  # [subbasin, stage]
    floors: FloatArray
    members: IntArray  # subbasins, cluster by cluster
    member_starts: IntArray
    ends: IntArray  # [sill, 2], cluster by cluster and lowest first
    sills: FloatArray
    sill_starts: IntArray

    @property
    def stages(self) -> FloatArray:
        return self.base + STEP * np.arange(self.volumes.shape[1])


def arrange_pools(base: float, volumes: FloatArray, ends: IntArray, sills: FloatArray) -> Pools:
    """Sills of equal height keep the order given, in which water chooses between them."""
    graph = coo_array((np.ones(len(sills)), tuple(ends.T)), shape=(len(volumes),) * 2)
    count, cluster = connected_components(graph, directed=False)
    members, order = np.argsort(cluster, kind="stable"), np.lexsort((sills, cluster[ends[:, 0]]))
    starts = [
        np.searchsorted(own, np.arange(count + 1)) for own in (cluster[members], cluster[ends[order, 0]])
    ]
    floors = base + STEP * ((volumes > 0).argmax(axis=1) - 1)
    return Pools(base, volumes, floors, members, starts[0], ends[order], sills[order], starts[1])


def build_pools(inputs: Inputs, sills: pd.DataFrame, highest: float) -> Pools:
    terrain, names = inputs.terrain, pd.Index(inputs.subbasins["id"])
    table = tabulate_storage([(terrain.dem, terrain.subbasin)], list(names), terrain.grid.cell_area, STEP)
    stages = np.arange(
        table["stage_m"].min() - STEP, max(table["stage_m"].max() - HEADROOM + 3, highest), STEP
    )
    volumes = np.zeros((len(names), len(stages)))
    for name, rows in table.groupby("subbasin"):
        beyond = np.maximum(stages - rows["stage_m"].iloc[-1], 0) * rows["area_m2"].iloc[-1]
        volumes[names.get_loc(name)] = np.interp(stages, rows["stage_m"], rows["volume_m3"]) + beyond
    # Pairs are taken in the order of their names, so that the order of the features changes nothing.
    pairs = pd.DataFrame(np.sort(sills[["subbasin", "neighbour"]].to_numpy(str), axis=1)).assign(
        sill=sills["sill_m"]
    )
    lowest = pairs.groupby([0, 1], as_index=False)["sill"].min()
    ends = np.column_stack([names.get_indexer(lowest[side]) for side in (0, 1)])
    return arrange_pools(float(stages[0]), volumes, ends, lowest["sill"].to_numpy(float))


@inlined
def read_curve(curves: FloatArray, base: float, subbasin: int, stage: float) -> float:
    """A subbasin's value at a stage: 0 below its curve or when dry, and straight on above it."""
    if not stage > base:
        return 0.0
    along = (stage - base) / STEP
    low = min(int(along), curves.shape[1] - 2)
    return curves[subbasin, low] + (along - low) * (curves[subbasin, low + 1] - curves[subbasin, low])


@inlined
def _held(pools: Pools, cluster: int, pool: IntArray, leader: int, stage: float) -> float:
    total = 0.0
    for k in range(pools.member_starts[cluster], pools.member_starts[cluster + 1]):
        if pool[pools.members[k]] == leader:
            total += read_curve(pools.volumes, pools.base, pools.members[k], stage)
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
    are room to work in.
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
                or volume[leader] == 0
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
        volume[member] = read_curve(pools.volumes, pools.base, member, stage[member])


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
