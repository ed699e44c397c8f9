"""Fills a network with one cluster's empty pools, and with the links that it has in one state."""

from typing import Any, NamedTuple

import numpy as np

from georisk.core.arrays import inlined, inner_kernel
from georisk.defenses.walls import LEVEE_WEIR
from georisk.event_tree.floods import StateArrays
from georisk.event_tree.segments import NONE
from georisk.event_tree.storage import stage_and_area
from georisk.event_tree.timed.network import (
    BACKFLOW,
    BREACH,
    BREACHED_CREST,
    CREST,
    GATE,
    OUTSIDE,
    WAVES,
    FlowNetwork,
    TimedStorm,
    highest_load,
    load_at,
    wake_link,
)
from georisk.event_tree.weirs import WAVE_REACH

_LEVEL_SLACK = 1e-4  # m; a load this near a level has reached it, so that rounding cannot miss a peak


class ClusterRun(NamedTuple):
    """Says which flood is to be routed."""

    state: int
    draw: int
    cluster: int
    spared_front: int  # one that is to stand, or NONE
    rain_alone: bool  # whether to keep all outside water out


@inlined
def _add_link(
    storm: TimedStorm, network: FlowNetwork, kind: int, subbasin: int, far_subbasin: int, segment: int
) -> Any:
    """Appends a sleeping link into a subbasin, and returns it. `far_subbasin` is NONE for the outside."""
    link = network.links[network.counts.links]
    network.counts.links += 1
    link.kind = kind
    link.segment = segment
    link.front = NONE
    link.pool = storm.pool_index[subbasin]
    link.far_pool = OUTSIDE if far_subbasin == NONE else storm.pool_index[far_subbasin]
    link.is_loaded = far_subbasin == NONE
    link.weir = LEVEE_WEIR
    link.opening_time = np.inf
    link.outside_level = -np.inf
    link.entered = link.flow = link.first_flow = 0.0
    return link


@inlined
def _set_crest(storm: TimedStorm, link: Any, first_crest: int, end_crest: int) -> None:
    link.first_crest = first_crest
    link.end_crest = end_crest
    link.invert = storm.works.crests[first_crest].height


@inlined
def _is_outer(storm: TimedStorm, segment: int) -> bool:
    return 0 <= segment < storm.loads.peaks.shape[1]


@inlined
def _add_segment_link(storm: TimedStorm, network: FlowNetwork, kind: int, segment: int, draw: int) -> Any:
    """Appends a link that lies in a segment, and returns it. A gap has a levee's weir coefficient."""
    record = storm.works.segments[segment]
    link = _add_link(storm, network, kind, record.subbasin, record.beyond, segment)
    _set_crest(storm, link, record.first_crest, record.end_crest)
    if kind in (CREST, BREACHED_CREST):
        link.weir = record.weir
    if _is_outer(storm, segment):
        link.weir *= storm.loads.weir[draw, segment]
    return link


@inlined
def _is_loaded(storm: TimedStorm, run: ClusterRun, segment: int) -> bool:
    if run.rain_alone or not _is_outer(storm, segment):
        return False
    return storm.loads.peaks[run.draw, segment] > -np.inf


@inlined
def _time_of_load(storm: TimedStorm, draw: int, segment: int, level: float) -> float:
    """When the water against a segment first reaches a level that is no higher than its peak."""
    times = storm.timeline.times
    before = load_at(storm, draw, segment, 0)
    for row in range(1, len(times)):
        after = load_at(storm, draw, segment, row)
        if before >= level - _LEVEL_SLACK:
            return times[row - 1]
        if after >= level - _LEVEL_SLACK:
            share = min((level - before) / (after - before), 1.0)
            return times[row - 1] + (times[row] - times[row - 1]) * share
        before = after
    return times[-1]


@inlined
def _waves_reach_crest(storm: TimedStorm, draw: int, segment: int) -> bool:
    lowest_crest = storm.works.segments[segment].lowest
    for row in range(len(storm.timeline.times)):
        height = storm.timeline.wave_heights[row, segment]
        if height > 0 and lowest_crest - load_at(storm, draw, segment, row) < WAVE_REACH * height:
            return True
    return False


@inlined
def _add_pools(storm: TimedStorm, run: ClusterRun, network: FlowNetwork) -> None:
    pools = storm.pools
    members = pools.members[pools.member_starts[run.cluster] : pools.member_starts[run.cluster + 1]]
    network.counts.pools = len(members)
    for index in range(len(members)):
        pool = network.pools[index]
        pool.subbasin = members[index]
        pool.rain = storm.rain[pool.subbasin] * storm.loads.rain[run.draw]
        pool.pump_capacity = pool.volume = pool.rate = pool.stiffness = 0.0
        pool.stage, pool.area = stage_and_area(pools, pool.subbasin, 0.0)


@inlined
def _add_crests(storm: TimedStorm, run: ClusterRun, network: FlowNetwork) -> None:
    """Adds the sills, which include the inner dikes, and then the other segments with their waves."""
    for sill in storm.works.sills:
        if storm.pools.cluster[sill.one] == run.cluster:
            link = _add_link(storm, network, CREST, sill.one, sill.other, NONE)
            _set_crest(storm, link, sill.first_crest, sill.end_crest)
    for segment in range(len(storm.works.segments)):
        record = storm.works.segments[segment]
        if storm.pools.cluster[record.subbasin] == run.cluster and record.beyond == NONE:
            link = _add_segment_link(storm, network, CREST, segment, run.draw)
            link.is_loaded = _is_loaded(storm, run, segment)
            if link.is_loaded and _waves_reach_crest(storm, run.draw, segment):
                _add_segment_link(storm, network, WAVES, segment, run.draw)


@inlined
def _add_breaches(storm: TimedStorm, states: StateArrays, run: ClusterRun, network: FlowNetwork) -> None:
    """An outer breach's time is known from the storm. An inner one waits for the pools to rise."""
    for front in range(len(storm.front_clusters)):
        breach = states.breaches[run.state, front]
        if storm.front_clusters[front] != run.cluster or front == run.spared_front or breach.segment == NONE:
            continue
        record = storm.works.segments[breach.segment]
        is_outer = record.beyond == NONE
        if breach.invert >= record.top or (is_outer and run.rain_alone):
            continue
        for kind in (BREACH, BREACHED_CREST):
            link = _add_segment_link(storm, network, kind, breach.segment, run.draw)
            link.front = front
            link.width = record.breach_width
            link.strength = breach.opens_at
            if kind == BREACH:
                link.invert = breach.invert
            if is_outer:
                link.opening_time = _time_of_load(storm, run.draw, breach.segment, breach.opens_at)


@inlined
def _add_gates(storm: TimedStorm, states: StateArrays, run: ClusterRun, network: FlowNetwork) -> None:
    """A gate in a reach that the storm does not load counts as shut, since the water outside is not known."""
    floors = storm.pools.floors
    for gate in storm.works.gates:
        record = storm.works.segments[gate.segment]
        is_open = states.open_groups[run.state, gate.group]
        if storm.pools.cluster[record.subbasin] != run.cluster or not is_open:
            continue
        is_inner = record.beyond != NONE
        if is_inner or _is_loaded(storm, run, gate.segment):
            link = _add_segment_link(storm, network, GATE, gate.segment, run.draw)
            link.width = gate.width
            link.invert = max(gate.sill, floors[record.subbasin])
            if is_inner:
                link.invert = max(link.invert, floors[record.beyond])


@inlined
def _add_pumps(storm: TimedStorm, states: StateArrays, run: ClusterRun, network: FlowNetwork) -> None:
    """A pump that works adds to its pool's capacity. One that fails becomes a link for its backflow."""
    for pump in storm.works.pumps:
        if storm.pools.cluster[pump.subbasin] != run.cluster:
            continue
        feed = states.feeds[run.draw, pump.subbasin]
        if pump.group == NONE or not states.failed_groups[run.state, pump.group]:
            network.pools[storm.pool_index[pump.subbasin]].pump_capacity += pump.capacity
        elif pump.backflow > 0 and feed != NONE and not run.rain_alone:
            link = _add_link(storm, network, BACKFLOW, pump.subbasin, NONE, feed)
            link.given_flow = pump.backflow
            link.invert = storm.pools.floors[pump.subbasin]


@inlined
def _wake_first_links(storm: TimedStorm, draw: int, network: FlowNetwork) -> None:
    """Wakes the links that need no rising pool to come into play."""
    for index in range(network.counts.links):
        link = network.links[index]
        is_topped = link.is_loaded and highest_load(storm, draw, link.segment) > link.invert
        is_in_inner_breach = link.front != NONE and link.far_pool != OUTSIDE
        if is_topped or is_in_inner_breach or link.kind in (BREACH, WAVES):
            wake_link(network, index)


@inner_kernel
def lay_out(storm: TimedStorm, states: StateArrays, run: ClusterRun, network: FlowNetwork) -> None:
    """Replaces whatever the network holds by the pools and links of this run."""
    network.counts.links = network.counts.awake_links = 0
    _add_pools(storm, run, network)
    _add_crests(storm, run, network)
    _add_breaches(storm, states, run, network)
    _add_gates(storm, states, run, network)
    _add_pumps(storm, states, run, network)
    _wake_first_links(storm, run.draw, network)
