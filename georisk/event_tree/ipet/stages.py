"""The stages that a state of the system leaves, from the volumes that it lets in."""

from typing import NamedTuple

import numpy as np

from georisk.core.arrays import FloatArray, IntArray, inlined, inner_kernel, kernel
from georisk.event_tree.floods import Cases, Request, Routed, Router
from georisk.event_tree.ipet.inflow import Inflows, storm_inflows
from georisk.event_tree.ipet.interflow import settle, spread_levels
from georisk.event_tree.segments import NONE
from georisk.event_tree.states import Loads
from georisk.event_tree.storage import PUDDLE, Pools, volume_at
from georisk.event_tree.system import LeveeSystem, Works
from georisk.event_tree.timing import storm_hydrographs, storm_timing
from georisk.study.hazard import HazardSpec

SOURCE = np.dtype([("subbasin", np.int64), ("level", float), ("volume", float)])


class _Storm(NamedTuple):
    works: Works
    pools: Pools
    loads: Loads
    inflows: Inflows
    front_clusters: IntArray
    compartment: IntArray  # by subbasin
    is_bottom: np.ndarray  # whether it holds its compartment's lowest ground
    rain: FloatArray  # m³
    pumping_time: float


class _Water(NamedTuple):
    """Room to work in. All but the sources are by subbasin, or by compartment, of which there are no more."""

    sources: np.ndarray
    net_rain: FloatArray  # m³, less what the pumps can take out
    peak_inflow: FloatArray  # m³/s from outside, by compartment
    spare_pumping: FloatArray  # m³/s that the rain leaves over, by compartment
    breach_level: FloatArray
    source_level: FloatArray
    level: FloatArray
    volume: FloatArray
    stage: FloatArray
    pool: IntArray
    outlet: IntArray


@inlined
def _add_source(
    storm: _Storm, water: _Water, count: int, subbasin: int, level: float, volume: float, peak_flow: float
) -> int:
    """Keeps the sources in the order of their levels, and returns how many there now are."""
    if volume <= 0:
        return count
    place = count
    while place > 0 and water.sources[place - 1].level > level:
        water.sources[place] = water.sources[place - 1]
        place -= 1
    source = water.sources[place]
    source.subbasin, source.level, source.volume = subbasin, level, volume
    water.peak_inflow[storm.compartment[subbasin]] += peak_flow
    return count + 1


@inner_kernel
def _gather_outside_water(
    storm: _Storm, cases: Cases, state: int, cluster: int, spared: int, water: _Water, routed: Routed
) -> int:
    """Lists a state's sources, notes the level behind each full breach, and returns the number of sources."""
    works, inflows, draw = storm.works, storm.inflows, cases.draw[state]
    peaks, count = storm.loads.peaks[draw], 0
    for number in range(len(peaks)):
        segment = works.segments[number]
        if storm.pools.cluster[segment.subbasin] == cluster:
            overflow, waves = inflows.overflow[draw, number], inflows.waves[draw, number]
            # Waves lift water over the crest, so they can fill the inside up to it.
            wave_level = max(peaks[number], segment.lowest)
            count = _add_source(
                storm, water, count, segment.subbasin, peaks[number], overflow.volume, overflow.peak_flow
            )
            count = _add_source(
                storm, water, count, segment.subbasin, wave_level, waves.volume, waves.peak_flow
            )
            routed.let_in[state, number] = overflow.volume + waves.volume

    for front in range(len(storm.front_clusters)):
        breach = cases.breaches[state, front]
        number = breach.segment
        if (
            storm.front_clusters[front] != cluster
            or front == spared
            or number == NONE
            or number >= len(peaks)
        ):
            continue
        subbasin, partial = works.segments[number].subbasin, inflows.partial_breach[draw, number]
        if breach.is_full:
            water.breach_level[subbasin] = max(water.breach_level[subbasin], peaks[number])
            routed.let_in[state, number] += volume_at(storm.pools, subbasin, peaks[number])
        else:
            count = _add_source(
                storm, water, count, subbasin, peaks[number], partial.volume, partial.peak_flow
            )
            routed.let_in[state, number] += partial.volume

    for row in range(len(works.gates)):
        gate, inflow = works.gates[row], inflows.gates[draw, row]
        subbasin = works.segments[gate.segment].subbasin
        if (
            storm.pools.cluster[subbasin] == cluster
            and cases.open_groups[state, gate.group]
            and inflow.volume > 0
        ):
            count = _add_source(
                storm, water, count, subbasin, peaks[gate.segment], inflow.volume, inflow.peak_flow
            )
            routed.let_in[state, gate.segment] += inflow.volume

    for pump in works.pumps:
        feed = cases.feeds[draw, pump.subbasin]
        has_failed = pump.group != NONE and cases.failed_groups[state, pump.group]
        if storm.pools.cluster[pump.subbasin] == cluster and has_failed and feed != NONE:
            volume = pump.backflow * storm.pumping_time
            count = _add_source(storm, water, count, pump.subbasin, peaks[feed], volume, pump.backflow)
            routed.entered[state, cluster] += volume
    return count


@inlined
def _gather_rain(storm: _Storm, cases: Cases, state: int, members: IntArray, water: _Water) -> None:
    for member in members:
        water.net_rain[member] = storm.rain[member] * storm.loads.rain[cases.draw[state]]
        water.spare_pumping[storm.compartment[member]] -= water.net_rain[member] / storm.pumping_time
    cluster = storm.pools.cluster[members[0]]
    for pump in storm.works.pumps:
        has_failed = pump.group != NONE and cases.failed_groups[state, pump.group]
        if storm.pools.cluster[pump.subbasin] == cluster and not has_failed:
            water.net_rain[pump.subbasin] -= pump.capacity * storm.pumping_time
            if storm.is_bottom[pump.subbasin]:
                water.spare_pumping[storm.compartment[pump.subbasin]] += pump.capacity


@inlined
def _room(pools: Pools, cluster: int, members: IntArray, subbasin: int, level: float, water: _Water) -> float:
    """The m³ that fill a subbasin to a level, with all that it spills into."""
    for member in members:
        water.level[member] = level if member == subbasin else -np.inf
    spread_levels(pools, cluster, water.level)
    room = 0.0
    for member in members:
        room += volume_at(pools, member, water.level[member])
    return room


@inner_kernel
def _come_to_rest(storm: _Storm, cluster: int, members: IntArray, sources: int, water: _Water) -> None:
    """No source lifts the inside above its own level. The rain that the pumps leave comes on top of that.

    Of the outside water, pumps take the share that their spare capacity is of its peak inflow. They would
    take at least that much, and so they cannot cancel a short and violent inflow.
    """
    pools = storm.pools
    for source in water.sources[:sources]:
        subbasin, compartment = source.subbasin, storm.compartment[source.subbasin]
        pumped_share = min(max(water.spare_pumping[compartment], 0.0) / water.peak_inflow[compartment], 1.0)
        volume = water.volume[subbasin] + source.volume * (1 - pumped_share)
        if volume > volume_at(pools, subbasin, source.level):
            volume = min(volume, _room(pools, cluster, members, subbasin, source.level, water))
        if volume > water.volume[subbasin]:
            water.volume[subbasin], water.source_level[subbasin] = volume, source.level
    settle(pools, cluster, water.volume, water.stage, water.pool, water.outlet)
    spread_levels(pools, cluster, water.source_level)
    for member in members:
        water.volume[member] = volume_at(pools, member, min(water.stage[member], water.source_level[member]))

    settle(pools, cluster, water.net_rain, water.stage, water.pool, water.outlet)
    for member in members:
        water.volume[member] += water.net_rain[member]
    settle(pools, cluster, water.volume, water.stage, water.pool, water.outlet)

    # A full breach brings the inside to the outside's peak (IPET 2006, "Breach Parameters").
    spread_levels(pools, cluster, water.breach_level)
    for member in members:
        water.stage[member] = max(water.stage[member], water.breach_level[member])


@kernel
def _flood_states(storm: _Storm, cases: Cases, request: Request, water: _Water, routed: Routed) -> None:
    pools = storm.pools
    for state in range(len(cases.draw)):
        for cluster in range(len(pools.member_starts) - 1):
            if not request.wanted[state, cluster]:
                continue
            members = pools.members[pools.member_starts[cluster] : pools.member_starts[cluster + 1]]
            for member in members:
                water.volume[member] = 0.0
                water.peak_inflow[storm.compartment[member]] = water.spare_pumping[
                    storm.compartment[member]
                ] = 0.0
                water.breach_level[member] = water.source_level[member] = -np.inf
            _gather_rain(storm, cases, state, members, water)
            sources = 0
            if not request.rain_alone:
                sources = _gather_outside_water(
                    storm, cases, state, cluster, request.spared[state, cluster], water, routed
                )
            _come_to_rest(storm, cluster, members, sources, water)
            for member in members:
                if water.stage[member] > pools.floors[member] + 1e-9:
                    routed.stages[state, member] = water.stage[member]


def prepare_router(system: LeveeSystem, storm: int, loads: Loads, spec: HazardSpec) -> Router:
    works, pools, count = system.works, system.pools, len(system.basin)
    bottoms = np.full(count, np.inf)
    np.minimum.at(bottoms, system.compartment, pools.floors)
    given = _Storm(
        works=works,
        pools=pools,
        loads=loads,
        inflows=storm_inflows(works, storm_hydrographs(system, storm), storm_timing(system, storm), loads),
        front_clusters=system.front_clusters,
        compartment=system.compartment,
        is_bottom=pools.floors <= bottoms[system.compartment] + PUDDLE,
        rain=system.storms.rain[storm] * pools.areas,
        pumping_time=spec.pumping_time,
    )
    in_cluster = np.equal.outer(pools.cluster[works.segments["subbasin"]], np.arange(pools.clusters))

    def route(cases: Cases, request: Request) -> Routed:
        sources = np.zeros(3 * len(works.segments) + len(works.gates) + len(works.pumps), SOURCE)
        water = _Water._make([sources, *np.zeros((8, count)), *np.zeros((2, count), np.int64)])
        routed = Routed.empty(len(cases.draw), system)
        _flood_states(given, cases, request, water, routed)
        return routed._replace(entered=routed.entered + routed.let_in @ in_cluster)

    return route
