"""The stages that a state of the system leaves, and what each reach has to do with them."""

from typing import NamedTuple

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray, IntArray, inlined, inner_kernel, kernel
from georisk.flood.tree.inflow import Inflows, Loads
from georisk.flood.tree.interflow import Pools, read_curve, settle, spread_levels
from georisk.flood.tree.system import Structures

INTACT, PARTIAL, FULL = 0, 1, 2
# Rows of the work array, each by subbasin.
_INFLOW, _SOURCE, _BREACH, _NET_RAIN, _VOLUME, _STAGE, _LEVEL, _CAP = range(8)


class States(NamedTuple):
    """Ways that one storm may go."""

    chance: FloatArray  # [state], given the storm
    draw: IntArray  # its row in the loads
    reaches: IntArray  # [state, reach]: INTACT, PARTIAL or FULL
    open_groups: BoolArray  # [state, group of gates]
    failed_pumps: BoolArray


@inner_kernel
def _flood_cluster(pools: Pools, cluster: int, work: FloatArray, scratch: IntArray) -> None:
    """From the first four rows of `work` to its stages."""
    members = pools.members[pools.member_starts[cluster] : pools.member_starts[cluster + 1]]
    volume, stage, level, cap = work[_VOLUME], work[_STAGE], work[_LEVEL], work[_CAP]
    rains = False
    for member in members:
        volume[member], cap[member] = work[_INFLOW, member], work[_SOURCE, member]
        rains |= work[_NET_RAIN, member] != 0
        # No more comes in than fills all that it can reach to the outside peak.
        if volume[member] > read_curve(pools.volumes, pools.base, member, cap[member]):
            for other in members:
                level[other] = cap[member] if other == member else -np.inf
            spread_levels(pools, cluster, level)
            room = 0.0
            for other in members:
                room += read_curve(pools.volumes, pools.base, other, level[other])
            volume[member] = min(volume[member], room)
    settle(pools, cluster, volume, stage, scratch[0], scratch[1])
    spread_levels(pools, cluster, cap)
    for member in members:
        stage[member], level[member] = min(stage[member], cap[member]), work[_BREACH, member]
        volume[member] = max(
            read_curve(pools.volumes, pools.base, member, stage[member]) + work[_NET_RAIN, member], 0.0
        )
    if rains:
        settle(pools, cluster, volume, stage, scratch[0], scratch[1])
    spread_levels(pools, cluster, level)
    for member in members:
        stage[member] = max(stage[member], level[member])


@inlined
def _gather(
    s: Structures,
    loads: Loads,
    inflows: Inflows,
    states: States,
    state: int,
    spared: int,
    rain: FloatArray,
    work: FloatArray,
) -> None:
    """Sum a state's water by subbasin. If `spared` is a reach, it stands, and only its subbasin is redone."""
    only, draw = s.subbasin[spared] if spared >= 0 else -1, states.draw[state]
    for subbasin in range(max(only, 0), only + 1 if only >= 0 else work.shape[1]):
        work[_INFLOW, subbasin], work[_NET_RAIN, subbasin] = 0.0, rain[subbasin] * loads.rain[draw]
        work[_SOURCE, subbasin] = work[_BREACH, subbasin] = work[_LEVEL, subbasin] = -np.inf
    for reach in range(len(s.subbasin)):
        own, peak = s.subbasin[reach], loads.peaks[draw, reach]
        if own < 0 or (only >= 0 and own != only):
            continue
        outcome = INTACT if reach == spared else states.reaches[state, reach]
        volume = inflows.eroded[draw, reach] if outcome == PARTIAL else inflows.intact[draw, reach]
        work[_INFLOW, own] += volume
        work[_SOURCE, own] = max(work[_SOURCE, own], peak if volume > 0 else -np.inf)
        work[_BREACH, own] = max(work[_BREACH, own], peak if outcome == FULL else -np.inf)
        work[_LEVEL, own] = max(work[_LEVEL, own], peak)
    for gate in range(len(s.gate_reach)):
        own = s.subbasin[s.gate_reach[gate]]
        if (
            (only < 0 or own == only)
            and states.open_groups[state, s.gate_group[gate]]
            and inflows.gates[draw, gate] > 0
        ):
            work[_INFLOW, own] += inflows.gates[draw, gate]
            work[_SOURCE, own] = max(work[_SOURCE, own], loads.peaks[draw, s.gate_reach[gate]])
    for pump in range(len(s.pump_subbasin)):
        own = s.pump_subbasin[pump]
        if only >= 0 and own != only:
            continue
        if not states.failed_pumps[state, pump]:
            work[_NET_RAIN, own] -= s.pump_volume[pump]
        elif s.backflow_volume[pump] > 0:
            # Backflow comes from the highest water outside the subbasin, or with none, from anywhere.
            work[_INFLOW, own] += s.backflow_volume[pump]
            work[_SOURCE, own] = work[_LEVEL, own] if work[_LEVEL, own] > -np.inf else 1e4


@inlined
def _cluster_loss(pools: Pools, cluster: int, losses: FloatArray, work: FloatArray) -> float:
    total = 0.0
    for k in range(pools.member_starts[cluster], pools.member_starts[cluster + 1]):
        total += read_curve(losses, pools.base, pools.members[k], work[_STAGE, pools.members[k]])
    return total


@kernel
def flood_states(
    s: Structures,
    pools: Pools,
    loads: Loads,
    inflows: Inflows,
    states: States,
    rain: FloatArray,
    losses: FloatArray,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Stages by state and subbasin, NaN where dry; and by reach, its share of the expected loss and the loss
    that would go if it could not fail. `rain` is volumes, and `losses` are curves against stage.

    A cluster's loss is shared by the water that each reach lets in. The rest is rain's and backflow's.
    """
    count, subbasins, clusters = len(s.subbasin), len(rain), len(pools.member_starts) - 1
    stages = np.full((len(states.chance), subbasins), np.nan, np.float32)
    shares, removed, let_in = np.zeros(count), np.zeros(count), np.zeros(count)
    work, scratch, whole = (
        np.zeros((8, subbasins)),
        np.zeros((2, subbasins), np.int64),
        np.zeros((3, subbasins)),
    )
    cluster_of, loss, water = np.zeros(subbasins, np.int64), np.zeros(clusters), np.zeros(clusters)
    for cluster in range(clusters):
        cluster_of[pools.members[pools.member_starts[cluster] : pools.member_starts[cluster + 1]]] = cluster
    for state in range(len(states.chance)):
        draw, chance = states.draw[state], states.chance[state]
        _gather(s, loads, inflows, states, state, -1, rain, work)
        for cluster in range(clusters):
            _flood_cluster(pools, cluster, work, scratch)
            loss[cluster], water[cluster] = _cluster_loss(pools, cluster, losses, work), 0.0
        for own in range(subbasins):
            for row in range(3):
                whole[row, own] = work[row, own]
            water[cluster_of[own]] += work[_INFLOW, own] + max(work[_NET_RAIN, own], 0.0)
            if work[_STAGE, own] > pools.floors[own]:
                stages[state, own] = work[_STAGE, own]
        for reach in range(count):
            own, outcome, peak = s.subbasin[reach], states.reaches[state, reach], loads.peaks[draw, reach]
            let_in[reach] = inflows.eroded[draw, reach] if outcome == PARTIAL else inflows.intact[draw, reach]
            if outcome == FULL:
                let_in[reach] += read_curve(pools.volumes, pools.base, own, peak)
                water[cluster_of[own]] += read_curve(pools.volumes, pools.base, own, peak)
            # Behind a higher full breach, this reach makes no difference.
            if (
                outcome != INTACT
                and loss[cluster_of[own]] > 0
                and not (outcome == FULL and whole[_BREACH, own] > peak)
            ):
                _gather(s, loads, inflows, states, state, reach, rain, work)
                _flood_cluster(pools, cluster_of[own], work, scratch)
                removed[reach] += chance * (
                    loss[cluster_of[own]] - _cluster_loss(pools, cluster_of[own], losses, work)
                )
                for row in range(3):
                    work[row, own] = whole[row, own]
        for gate in range(len(s.gate_reach)):
            let_in[s.gate_reach[gate]] += (
                inflows.gates[draw, gate] * states.open_groups[state, s.gate_group[gate]]
            )
        for reach in range(count):
            if let_in[reach] > 0:
                shares[reach] += (
                    chance
                    * loss[cluster_of[s.subbasin[reach]]]
                    * let_in[reach]
                    / water[cluster_of[s.subbasin[reach]]]
                )
    return stages, shares, removed
