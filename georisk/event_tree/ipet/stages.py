"""The stages that a state leaves, from the volumes that it lets in. docs/routing.md lists the five steps."""

from typing import Any, NamedTuple

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray, IntArray, Records, inlined, inner_kernel, kernel
from georisk.event_tree.floods import Routed, Router, RoutingRequest, StateArrays
from georisk.event_tree.ipet.inflow import Inflows, storm_inflows
from georisk.event_tree.ipet.interflow import settle, spread_levels
from georisk.event_tree.segments import NONE
from georisk.event_tree.states import Loads
from georisk.event_tree.storage import PUDDLE, Pools, volume_at
from georisk.event_tree.system import LeveeSystem
from georisk.event_tree.timing import storm_hydrographs, storm_timing
from georisk.event_tree.works import Works
from georisk.study.hazard import HazardSpec

# A volume that enters a subbasin from outside, and the highest level to which it can fill it.
_ENTRY = np.dtype([("subbasin", np.int64), ("level", float), ("volume", float)])
_MOST_ENTRIES_OF_SEGMENT = 3  # its overflow, its waves and a partial breach
_TRACE = 1e-9  # m over a floor; less is rounding, not water


class _IpetStorm(NamedTuple):
    """All that the kernels read, which is the same for every state of a storm."""

    works: Works
    pools: Pools
    loads: Loads
    inflows: Inflows
    front_clusters: IntArray  # [front]
    compartment: IntArray  # [subbasin]
    is_bottom: BoolArray  # [subbasin]: whether it holds its compartment's lowest ground
    rain: FloatArray  # [subbasin], in m³
    pumping_time: float


class _ClusterWater(NamedTuple):
    """Room to work in, which is used again for each state so that the kernels allocate nothing."""

    entries: Records  # of _ENTRY, lowest level first
    # By compartment:
    peak_inflow: FloatArray  # m³/s from outside
    spare_pumping: FloatArray  # m³/s that the rain leaves over
    # By subbasin:
    net_rain: FloatArray  # m³, less what the pumps can take out
    breach_level: FloatArray  # the highest load on a full breach into it
    entry_level: FloatArray  # the level of the highest entry that added to it
    trial_level: FloatArray  # for `_volume_to_fill`
    volume: FloatArray
    stage: FloatArray
    lake_of: IntArray  # for `settle`
    outlet: IntArray

    @classmethod
    def for_system(cls, system: LeveeSystem) -> "_ClusterWater":
        works = system.works
        most_entries = _MOST_ENTRIES_OF_SEGMENT * len(works.segments) + len(works.gates) + len(works.pumps)
        subbasins = len(system.basin)  # There are no more compartments than that.
        return cls(
            entries=np.zeros(most_entries, _ENTRY),
            peak_inflow=np.zeros(subbasins),
            spare_pumping=np.zeros(subbasins),
            net_rain=np.zeros(subbasins),
            breach_level=np.zeros(subbasins),
            entry_level=np.zeros(subbasins),
            trial_level=np.zeros(subbasins),
            volume=np.zeros(subbasins),
            stage=np.zeros(subbasins),
            lake_of=np.zeros(subbasins, np.int64),
            outlet=np.zeros(subbasins, np.int64),
        )


class _Inflow(NamedTuple):
    """Stands in for an INFLOW record."""

    volume: float
    peak_flow: float


@inlined
def _add_entry(
    storm: _IpetStorm, water: _ClusterWater, count: int, subbasin: int, level: float, inflow: Any
) -> int:
    """Sorts an inflow in among the first `count` entries by its level, and returns their new count."""
    if inflow.volume <= 0:
        return count
    index = count
    while index > 0 and water.entries[index - 1].level > level:
        water.entries[index] = water.entries[index - 1]
        index -= 1
    entry = water.entries[index]
    entry.subbasin = subbasin
    entry.level = level
    entry.volume = inflow.volume
    water.peak_inflow[storm.compartment[subbasin]] += inflow.peak_flow
    return count + 1


@inlined
def _has_failed(pump: Any, states: StateArrays, state: int) -> bool:
    return pump.group != NONE and states.failed_groups[state, pump.group]


@inner_kernel
def _gather_outside_water(
    storm: _IpetStorm,
    states: StateArrays,
    state: int,
    cluster: int,
    spared_front: int,
    water: _ClusterWater,
    routed: Routed,
) -> int:
    """Lists a cluster's entries, notes the level behind each full breach, and returns the entries' count."""
    works = storm.works
    draw = states.draw[state]
    peaks = storm.loads.peaks[draw]
    count = 0
    for segment in range(len(peaks)):
        record = works.segments[segment]
        if storm.pools.cluster[record.subbasin] == cluster:
            overflow = storm.inflows.overflow[draw, segment]
            waves = storm.inflows.waves[draw, segment]
            count = _add_entry(storm, water, count, record.subbasin, peaks[segment], overflow)
            # Waves lift water over the crest, so they can fill the inside up to it.
            count = _add_entry(
                storm, water, count, record.subbasin, max(peaks[segment], record.lowest), waves
            )
            routed.let_in[state, segment] = overflow.volume + waves.volume

    for front in range(len(storm.front_clusters)):
        breach = states.breaches[state, front]
        segment = breach.segment
        is_outer_breach = segment != NONE and segment < len(peaks)
        if storm.front_clusters[front] != cluster or front == spared_front or not is_outer_breach:
            continue
        subbasin = works.segments[segment].subbasin
        if breach.is_full:
            water.breach_level[subbasin] = max(water.breach_level[subbasin], peaks[segment])
            routed.let_in[state, segment] += volume_at(storm.pools, subbasin, peaks[segment])
        else:
            inflow = storm.inflows.partial_breach[draw, segment]
            count = _add_entry(storm, water, count, subbasin, peaks[segment], inflow)
            routed.let_in[state, segment] += inflow.volume

    for index in range(len(works.gates)):
        gate = works.gates[index]
        inflow = storm.inflows.gates[draw, index]
        subbasin = works.segments[gate.segment].subbasin
        is_open = states.open_groups[state, gate.group]
        if storm.pools.cluster[subbasin] == cluster and is_open and inflow.volume > 0:
            count = _add_entry(storm, water, count, subbasin, peaks[gate.segment], inflow)
            routed.let_in[state, gate.segment] += inflow.volume

    for pump in works.pumps:
        feed = states.feeds[draw, pump.subbasin]
        if (
            storm.pools.cluster[pump.subbasin] == cluster
            and _has_failed(pump, states, state)
            and feed != NONE
        ):
            backflow = _Inflow(pump.backflow * storm.pumping_time, pump.backflow)
            count = _add_entry(storm, water, count, pump.subbasin, peaks[feed], backflow)
            routed.entered[state, cluster] += backflow.volume
    return count


@inlined
def _clear(storm: _IpetStorm, members: IntArray, water: _ClusterWater) -> None:
    for subbasin in members:
        compartment = storm.compartment[subbasin]
        water.peak_inflow[compartment] = water.spare_pumping[compartment] = 0.0
        water.volume[subbasin] = 0.0
        water.breach_level[subbasin] = water.entry_level[subbasin] = -np.inf


@inlined
def _gather_rain(
    storm: _IpetStorm, states: StateArrays, state: int, members: IntArray, water: _ClusterWater
) -> None:
    """Sets the rain that the working pumps leave, and the pumping that the rain leaves."""
    for subbasin in members:
        water.net_rain[subbasin] = storm.rain[subbasin] * storm.loads.rain[states.draw[state]]
        water.spare_pumping[storm.compartment[subbasin]] -= water.net_rain[subbasin] / storm.pumping_time
    cluster = storm.pools.cluster[members[0]]
    for pump in storm.works.pumps:
        if storm.pools.cluster[pump.subbasin] == cluster and not _has_failed(pump, states, state):
            water.net_rain[pump.subbasin] -= pump.capacity * storm.pumping_time
            if storm.is_bottom[pump.subbasin]:
                water.spare_pumping[storm.compartment[pump.subbasin]] += pump.capacity


@inlined
def _volume_to_fill(
    pools: Pools, cluster: int, members: IntArray, subbasin: int, level: float, water: _ClusterWater
) -> float:
    """The m³ that fill a subbasin to a level, with all that it spills into."""
    for member in members:
        water.trial_level[member] = level if member == subbasin else -np.inf
    spread_levels(pools, cluster, water.trial_level)
    volume = 0.0
    for member in members:
        volume += volume_at(pools, member, water.trial_level[member])
    return volume


@inlined
def _pour_in(storm: _IpetStorm, cluster: int, members: IntArray, entry: Any, water: _ClusterWater) -> None:
    """Adds what the pumps leave of an entry to its subbasin, but no more than fills it to the entry's level.

        pumped share = min(spare capacity / peak inflow, 1)

    Both flows are the compartment's, in m³/s. The rule is our own. Pumps would take at least that share, and
    by it they cannot cancel a short and violent inflow.
    """
    subbasin = entry.subbasin
    compartment = storm.compartment[subbasin]
    pumped_share = min(max(water.spare_pumping[compartment], 0.0) / water.peak_inflow[compartment], 1.0)
    volume = water.volume[subbasin] + entry.volume * (1 - pumped_share)
    if volume > volume_at(storm.pools, subbasin, entry.level):
        volume = min(volume, _volume_to_fill(storm.pools, cluster, members, subbasin, entry.level, water))
    if volume > water.volume[subbasin]:
        water.volume[subbasin] = volume
        water.entry_level[subbasin] = entry.level


@inner_kernel
def _come_to_rest(
    storm: _IpetStorm, cluster: int, members: IntArray, entry_count: int, water: _ClusterWater
) -> None:
    """Sets the stages, from the outside water, then the rain, and last the full breaches."""
    pools = storm.pools
    for entry in water.entries[:entry_count]:
        _pour_in(storm, cluster, members, entry, water)
    settle(pools, cluster, water.volume, water.stage, water.lake_of, water.outlet)
    # No entry lifts the inside above its own level.
    spread_levels(pools, cluster, water.entry_level)
    for subbasin in members:
        stage = min(water.stage[subbasin], water.entry_level[subbasin])
        water.volume[subbasin] = volume_at(pools, subbasin, stage)

    # The rain that the pumps leave comes on top of that.
    settle(pools, cluster, water.net_rain, water.stage, water.lake_of, water.outlet)
    for subbasin in members:
        water.volume[subbasin] += water.net_rain[subbasin]
    settle(pools, cluster, water.volume, water.stage, water.lake_of, water.outlet)

    # A full breach brings the inside to the outside's peak (IPET 2006, "Breach Parameters").
    spread_levels(pools, cluster, water.breach_level)
    for subbasin in members:
        water.stage[subbasin] = max(water.stage[subbasin], water.breach_level[subbasin])


@kernel
def _route_states(
    storm: _IpetStorm, states: StateArrays, request: RoutingRequest, water: _ClusterWater, routed: Routed
) -> None:
    pools = storm.pools
    for state in range(len(states.draw)):
        for cluster in range(request.wanted.shape[1]):
            if not request.wanted[state, cluster]:
                continue
            members = pools.members[pools.member_starts[cluster] : pools.member_starts[cluster + 1]]
            _clear(storm, members, water)
            _gather_rain(storm, states, state, members, water)
            entry_count = 0
            if not request.rain_alone:
                spared_front = request.spared[state, cluster]
                entry_count = _gather_outside_water(
                    storm, states, state, cluster, spared_front, water, routed
                )
            _come_to_rest(storm, cluster, members, entry_count, water)
            for subbasin in members:
                if water.stage[subbasin] > pools.floors[subbasin] + _TRACE:
                    routed.stages[state, subbasin] = water.stage[subbasin]


def prepare_router(system: LeveeSystem, storm: int, loads: Loads, spec: HazardSpec) -> Router:
    """Integrates one storm's inflows, and returns the function that routes its states."""
    works = system.works
    pools = system.pools
    compartment_floors = np.full(len(system.basin), np.inf)
    np.minimum.at(compartment_floors, system.compartment, pools.floors)
    ipet_storm = _IpetStorm(
        works=works,
        pools=pools,
        loads=loads,
        inflows=storm_inflows(works, storm_hydrographs(system, storm), storm_timing(system, storm), loads),
        front_clusters=system.front_clusters,
        compartment=system.compartment,
        is_bottom=pools.floors <= compartment_floors[system.compartment] + PUDDLE,
        rain=system.storms.rain[storm] * pools.areas,
        pumping_time=spec.pumping_time,
    )
    segment_in_cluster = np.equal.outer(system.segment_clusters, np.arange(pools.clusters))

    def route(states: StateArrays, request: RoutingRequest) -> Routed:
        routed = Routed.empty(len(states.draw), system)
        _route_states(ipet_storm, states, request, _ClusterWater.for_system(system), routed)
        # The kernel counts only the backflow as entered.
        return routed._replace(entered=routed.entered + routed.let_in @ segment_in_cluster)

    return route
