"""The subbasins as level pools: what each holds at a stage, and which of them share water."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from georisk.core.arrays import FloatArray, IntArray, inlined
from georisk.inputs.model import Inputs
from georisk.terrain.storage import HEADROOM, tabulate_storage

STEP = 0.01  # m between the stages of every curve
PUDDLE = 0.05  # m over a whole subbasin; a sill that holds back less is open ground


class Pools(NamedTuple):
    """Subbasins joined by sills make a cluster. Clusters share no water."""

    base: float  # the stage of each curve's first value
    volumes: FloatArray  # [subbasin, stage], in m³
    guesses: IntArray  # [subbasin, root of its share of the last volume]: they save searching the curve
    floors: FloatArray  # the highest stage at which each holds nothing
    areas: FloatArray  # of the whole of each, in m²
    cluster: IntArray  # by subbasin
    members: IntArray  # subbasins, cluster by cluster
    member_starts: IntArray
    ends: IntArray  # [sill, 2]: the subbasins on its sides; cluster by cluster, and lowest first
    sills: FloatArray  # the lowest point of each
    sill_starts: IntArray

    @property
    def stages(self) -> FloatArray:
        return self.base + STEP * np.arange(self.volumes.shape[1])

    @property
    def clusters(self) -> int:
        return len(self.member_starts) - 1

    def by_cluster(self, values: FloatArray) -> FloatArray:
        """Sums an array by subbasin, which is its last axis, into one by cluster."""
        return np.add.reduceat(values[..., self.members], self.member_starts[:-1], axis=-1)


def connected(count: int, pairs: IntArray) -> IntArray:
    """A label for each of `count` things, which those that the pairs join have in common."""
    ones, others = np.reshape(pairs, (-1, 2)).astype(int).T
    graph = coo_array((np.ones(len(ones)), (ones, others)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def arrange_pools(base: float, volumes: FloatArray, ends: IntArray, sills: FloatArray) -> Pools:
    """Sills of equal height keep the order given, in which water chooses between them."""
    cluster = connected(len(volumes), ends)
    limits = np.arange(cluster.max() + 2)
    members = np.argsort(cluster, kind="stable")
    sill_order = np.lexsort((sills, cluster[ends[:, 0]]))
    shares = np.linspace(0, 1, 4 * volumes.shape[1]) ** 2
    guesses = [np.searchsorted(curve[:-1], shares * curve[-1], "right") - 1 for curve in volumes]
    return Pools(
        base=base,
        volumes=volumes,
        guesses=np.array(guesses, np.int32),
        floors=base + STEP * ((volumes > 0).argmax(axis=1) - 1),
        areas=(volumes[:, -1] - volumes[:, -2]) / STEP,
        cluster=cluster,
        members=members,
        member_starts=np.searchsorted(cluster[members], limits),
        ends=np.ascontiguousarray(ends[sill_order]),
        sills=sills[sill_order],
        sill_starts=np.searchsorted(cluster[ends[sill_order, 0]], limits),
    )


def build_pools(inputs: Inputs, sills: pd.DataFrame, highest: float) -> Pools:
    """`sills` has the rows `one` and `other` of two subbasins, and a `height`. Curves reach `highest`."""
    terrain = inputs.terrain
    names = pd.Index(inputs.subbasins["id"])
    table = tabulate_storage([(terrain.dem, terrain.subbasin)], list(names), terrain.grid.cell_area, STEP)
    top = max(table["stage_m"].max() - HEADROOM + 3, highest)
    stages = np.arange(table["stage_m"].min() - STEP, top, STEP)
    volumes = np.zeros((len(names), len(stages)))
    for name, rows in table.groupby("subbasin"):
        beyond = np.maximum(stages - rows["stage_m"].iloc[-1], 0) * rows["area_m2"].iloc[-1]
        volumes[names.get_loc(name)] = np.interp(stages, rows["stage_m"], rows["volume_m3"]) + beyond
    # Rounding leaves a trace of water at the stage of a flat floor, which would put the floor a step too low.
    for curve in volumes:
        first = (curve > 0).argmax()
        if curve[first] < 0.01 * curve[first + 1]:
            curve[first] = 0

    lowest = sills.groupby(["one", "other"], as_index=False)["height"].min()
    ends = lowest[["one", "other"]].to_numpy(np.int64)
    # Pairs are taken in the order of their names, so that the order of the features changes nothing.
    by_name = np.lexsort(np.sort(names.to_numpy(str)[ends], axis=1).T[::-1])
    return arrange_pools(float(stages[0]), volumes, ends[by_name], lowest["height"].to_numpy(float)[by_name])


def find_compartments(pools: Pools) -> IntArray:
    """A label by subbasin. Those with only open ground between them share one, as the parts of one polder do.

    A subbasin joins its neighbours behind its lowest sills if it holds no more than a puddle below them.
    """
    lowest_sills = np.full(len(pools.floors), np.inf)
    np.minimum.at(lowest_sills, pools.ends, pools.sills[:, None])
    open_ground = [
        pair
        for pair, sill in zip(pools.ends, pools.sills, strict=True)
        for subbasin in pair
        if sill <= lowest_sills[subbasin] + PUDDLE
        and np.interp(sill, pools.stages, pools.volumes[subbasin]) <= PUDDLE * pools.areas[subbasin]
    ]
    return connected(len(pools.floors), np.array(open_ground))


@inlined
def volume_at(pools: Pools, subbasin: int, stage: float) -> float:
    """In m³. It is 0 below the curve, and goes straight on above it."""
    if not stage > pools.base:
        return 0.0
    along = (stage - pools.base) / STEP
    low = min(int(along), pools.volumes.shape[1] - 2)
    under = pools.volumes[subbasin, low]
    return under + (along - low) * (pools.volumes[subbasin, low + 1] - under)


@inlined
def stage_and_area(pools: Pools, subbasin: int, volume: float) -> tuple[float, float]:
    """The stage in m at which a subbasin holds a volume, and the water's area in m². Empty is its floor."""
    last = pools.volumes.shape[1] - 2
    along = np.sqrt(volume / pools.volumes[subbasin, -1]) * (pools.guesses.shape[1] - 1)
    low = pools.guesses[subbasin, int(min(along, pools.guesses.shape[1] - 1))]
    while low < last and pools.volumes[subbasin, low + 1] <= volume:
        low += 1
    under = pools.volumes[subbasin, low]
    layer = pools.volumes[subbasin, low + 1] - under
    return pools.base + STEP * (low + (volume - under) / layer), layer * (1 / STEP)
