"""The subbasins as level pools: what each holds at a stage, and which of them share water."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from georisk.core.arrays import FloatArray, IntArray, inlined
from georisk.inputs.model import Inputs
from georisk.terrain.storage import HEADROOM, tabulate_storage

STEP = 0.01  # m between the stages of every storage curve
PUDDLE = 0.05  # m over a whole subbasin; a sill that holds back less is open ground
_ABOVE_GROUND = 3  # m over the highest ground that the curves reach at least
_ROUNDING_SHARE = 0.01  # of the next stage's volume; a curve's first volume is mere rounding if it is less
_SEARCH_STARTS_PER_STAGE = 4


class Pools(NamedTuple):
    """The subbasins' storage curves, and the sills that join the subbasins into clusters."""

    base: float  # the stage of each curve's first value
    volumes: FloatArray  # [subbasin, stage], in m³
    # [subbasin, square root of a volume's share of the curve's last]: an index into the curve at or just
    # under that volume. It saves a search of the whole curve.
    search_starts: IntArray
    floors: FloatArray  # [subbasin]: the highest stage at which it holds nothing
    areas: FloatArray  # [subbasin]: its whole area, in m²
    cluster: IntArray  # [subbasin]
    members: IntArray  # the subbasins, cluster by cluster
    member_starts: IntArray  # those of cluster n are members[member_starts[n] : member_starts[n + 1]]
    ends: IntArray  # [sill, 2]: the subbasins on its sides; sills come cluster by cluster, and lowest first
    sills: FloatArray  # [sill]: the height of its lowest point
    sill_starts: IntArray  # where each cluster's sills begin, like `member_starts`

    @property
    def stages(self) -> FloatArray:
        """The stages at which `volumes` is given."""
        return self.base + STEP * np.arange(self.volumes.shape[1])

    @property
    def clusters(self) -> int:
        """The number of clusters."""
        return len(self.member_starts) - 1

    def by_cluster(self, values: FloatArray) -> FloatArray:
        """Sums an array whose last axis is the subbasin into one whose last axis is the cluster."""
        return np.add.reduceat(values[..., self.members], self.member_starts[:-1], axis=-1)


def label_connected(count: int, pairs: IntArray) -> IntArray:
    """Labels `count` items, so that items which are joined by a chain of `pairs` have the same label."""
    firsts, seconds = np.reshape(pairs, (-1, 2)).astype(int).T
    graph = coo_array((np.ones(len(firsts)), (firsts, seconds)), shape=(count, count))
    _, labels = connected_components(graph, directed=False)
    return labels.astype(np.int64)


def _search_starts(volumes: FloatArray) -> IntArray:
    shares = np.linspace(0, 1, _SEARCH_STARTS_PER_STAGE * volumes.shape[1]) ** 2
    starts = [np.searchsorted(curve[:-1], shares * curve[-1], "right") - 1 for curve in volumes]
    return np.array(starts, np.int32)


def arrange_pools(base: float, volumes: FloatArray, ends: IntArray, sills: FloatArray) -> Pools:
    """Sorts storage curves and sills into clusters. The arguments are as in `Pools`, the sills in any order.

    Sills of equal height keep the order given, which is the order in which water chooses between them.
    """
    cluster = label_connected(len(volumes), ends)
    cluster_limits = np.arange(cluster.max() + 2)
    members = np.argsort(cluster, kind="stable")
    sill_cluster = cluster[ends[:, 0]]
    sill_order = np.lexsort((sills, sill_cluster))
    first_wet_stage = (volumes > 0).argmax(axis=1)
    return Pools(
        base=base,
        volumes=volumes,
        search_starts=_search_starts(volumes),
        floors=base + STEP * (first_wet_stage - 1),
        areas=(volumes[:, -1] - volumes[:, -2]) / STEP,
        cluster=cluster,
        members=members,
        member_starts=np.searchsorted(cluster[members], cluster_limits),
        ends=np.ascontiguousarray(ends[sill_order]),
        sills=sills[sill_order],
        sill_starts=np.searchsorted(sill_cluster[sill_order], cluster_limits),
    )


def _storage_curves(inputs: Inputs, highest_stage: float) -> tuple[FloatArray, FloatArray]:
    """Stages that all subbasins share, and the volumes at them by [subbasin, stage]."""
    terrain = inputs.terrain
    names = pd.Index(inputs.subbasins["id"])
    table = tabulate_storage([(terrain.dem, terrain.subbasin)], list(names), terrain.grid.cell_area, STEP)
    top = max(table["stage_m"].max() - HEADROOM + _ABOVE_GROUND, highest_stage)
    stages = np.arange(table["stage_m"].min() - STEP, top, STEP)
    volumes = np.zeros((len(names), len(stages)))
    for name, rows in table.groupby("subbasin"):
        within_table = np.interp(stages, rows["stage_m"], rows["volume_m3"])
        above_table = np.maximum(stages - rows["stage_m"].iloc[-1], 0) * rows["area_m2"].iloc[-1]
        volumes[names.get_loc(name)] = within_table + above_table
    # Rounding leaves a trace of water at the stage of a flat floor, which would put the floor a step too low.
    for curve in volumes:
        first_wet = (curve > 0).argmax()
        if curve[first_wet] < _ROUNDING_SHARE * curve[first_wet + 1]:
            curve[first_wet] = 0
    return stages, volumes


def build_pools(inputs: Inputs, sills: pd.DataFrame, highest_stage: float) -> Pools:
    """The study's pools, with curves that reach `highest_stage`. `sills` comes from `sills_with_dikes`."""
    stages, volumes = _storage_curves(inputs, highest_stage)
    lowest_points = sills.groupby(["one", "other"], as_index=False)["height"].min()
    ends = lowest_points[["one", "other"]].to_numpy(np.int64)
    heights = lowest_points["height"].to_numpy(float)
    # Pairs are taken in the order of their names, so that the order of the features changes nothing.
    names = pd.Index(inputs.subbasins["id"]).to_numpy(str)
    earlier_name, later_name = np.sort(names[ends], axis=1).T
    by_name = np.lexsort((later_name, earlier_name))
    return arrange_pools(float(stages[0]), volumes, ends[by_name], heights[by_name])


def find_compartments(pools: Pools) -> IntArray:
    """The number of each subbasin's compartment.

    A subbasin joins its neighbours behind its lowest sills if it holds no more than a puddle below them.
    """
    lowest_sills = np.full(len(pools.floors), np.inf)
    np.minimum.at(lowest_sills, pools.ends, pools.sills[:, None])
    open_ground = []
    for pair, height in zip(pools.ends, pools.sills, strict=True):
        for subbasin in pair:
            is_lowest = height <= lowest_sills[subbasin] + PUDDLE
            held_back = np.interp(height, pools.stages, pools.volumes[subbasin])
            if is_lowest and held_back <= PUDDLE * pools.areas[subbasin]:
                open_ground.append(pair)
    return label_connected(len(pools.floors), np.array(open_ground))


@inlined
def volume_at(pools: Pools, subbasin: int, stage: float) -> float:
    """The m³ that a subbasin holds at a stage. It is 0 below the curve, and goes straight on above it."""
    if not stage > pools.base:
        return 0.0
    position = (stage - pools.base) / STEP
    index = min(int(position), pools.volumes.shape[1] - 2)
    volume_below = pools.volumes[subbasin, index]
    layer_volume = pools.volumes[subbasin, index + 1] - volume_below
    return volume_below + (position - index) * layer_volume


@inlined
def stage_and_area(pools: Pools, subbasin: int, volume: float) -> tuple[float, float]:
    """The stage in m at which a subbasin holds a volume, and the water's area in m².

    An empty pool stands at its floor.
    """
    last_layer = pools.volumes.shape[1] - 2
    last_start = pools.search_starts.shape[1] - 1
    position = np.sqrt(volume / pools.volumes[subbasin, -1]) * last_start
    index = pools.search_starts[subbasin, int(min(position, last_start))]
    while index < last_layer and pools.volumes[subbasin, index + 1] <= volume:
        index += 1
    volume_below = pools.volumes[subbasin, index]
    layer_volume = pools.volumes[subbasin, index + 1] - volume_below
    stage = pools.base + STEP * (index + (volume - volume_below) / layer_volume)
    return stage, layer_volume * (1 / STEP)
