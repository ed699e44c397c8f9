"""One cluster in one state, as pools and the links that carry water into and between them."""

from typing import Any, NamedTuple

import numpy as np

from georisk.core.arrays import FloatArray, IntArray, inlined, inner_kernel
from georisk.defenses.walls import LEVEE_WEIR
from georisk.event_tree.floods import Cases
from georisk.event_tree.segments import NONE
from georisk.event_tree.states import Loads
from georisk.event_tree.storage import Pools, stage_and_area
from georisk.event_tree.system import LeveeSystem, Works
from georisk.event_tree.timed.timeline import Timeline
from georisk.event_tree.weirs import WAVE_REACH

# Kinds of link. A BREACHED_CREST takes back the flow over the length of crest that a breach has replaced.
CREST, GATE, BREACH, BREACHED_CREST, WAVES, BACKFLOW = range(6)
OUTSIDE = -1
POOLS, AWAKE, LINKS = range(3)  # what `FlowNetwork.size` counts
WAKING_DEPTH = 0.3  # m under its crest at which a pool wakes a link
MARK_STEP = 0.05  # m between the stages at which the time is noted

POOL = np.dtype(
    [
        ("subbasin", np.int64),
        ("rain", float),  # m³/s while it rains
        ("pumping", float),  # m³/s that its working pumps can take
        # At the start of the step:
        ("start_volume", float),
        ("start_stage", float),
        ("start_area", float),
        ("start_rate", float),  # m³/s by which the volume grows
        ("start_stiffness", float),
        # In the stage that is being solved:
        ("known_volume", float),  # what it would hold if nothing flowed during the stage
        ("volume", float),
        ("stage", float),
        ("area", float),
        ("inflow", float),  # m³/s, all told, before pumping
        ("pumped", float),  # m³/s
        ("stiffness", float),  # m²/s: how fast the flow from outside falls as the pool rises
        ("rate", float),
        ("first_rate", float),  # those of the step's first stage
        ("first_pumped", float),
        ("checked_stage", float),  # at the last look at whether the levels have settled
        # Over the whole run:
        ("peak_volume", float),
        ("peak_stage", float),
        ("peak_time", float),
        ("marks", np.int64),  # how many it has reached
        ("wet_volume", float),  # at which its lowest ground counts as under water
        ("wet_time", float),
    ]
)
LINK = np.dtype(
    [
        ("kind", np.int64),
        ("pool", np.int64),  # flows are positive into this one
        ("other", np.int64),  # the pool that they come from, or OUTSIDE
        ("segment", np.int64),  # the one that it is in, or for backflow whose water feeds it
        ("front", np.int64),  # of a breach
        ("is_loaded", np.bool_),  # whether outside water stands against it; if not, water only leaves by it
        ("first_crest", np.int64),
        ("end_crest", np.int64),
        ("weir", float),  # the coefficient C; for backflow, the flow in m³/s
        ("width", float),  # of a gate, or that a breach grows to
        ("invert", float),  # its lowest point, for a breach the final one
        ("opens_at", float),
        ("opened", float),  # the time at which a breach began, or inf
        # At the time that is being solved:
        ("level", float),  # outside
        ("crest", float),  # its lowest point now, or inf while it is shut
        ("conveyance", float),  # C L of a gap, or what multiplies a crest's lengths
        ("flow", float),
        ("by_pool", float),  # the slopes of the flow against the two stages
        ("by_other", float),
        ("first_flow", float),  # in the step's first stage
        ("entered", float),  # m³ during the storm, and after it while the flood still rises
    ],
    align=True,
)


class Storm(NamedTuple):
    works: Works
    pools: Pools
    loads: Loads
    timeline: Timeline
    front_clusters: IntArray
    place: IntArray  # of each subbasin among its cluster's pools
    rain: FloatArray  # m³/s by subbasin
    step_factor: float


class FlowNetwork(NamedTuple):
    """Room for the largest cluster. `size` says how many pools and links are in use.

    Most crests stay dry. So links that the water has not come near are asleep, at the end of the list.
    """

    pools: np.ndarray
    links: np.ndarray
    size: IntArray
    matrix: FloatArray  # [pool, pool], of the linear equations for the changes of stage
    changes: FloatArray
    mark_times: FloatArray  # [pool, mark]: when it first reached each

    @classmethod
    def for_system(cls, system: LeveeSystem) -> "FlowNetwork":
        works, pools = system.works, int(np.diff(system.pools.member_starts).max())
        links = 4 * len(works.segments) + len(works.sills) + len(works.gates) + len(works.pumps)
        marks = int((system.pools.stages[-1] - system.pools.base) / MARK_STEP) + 1
        return cls(
            pools=np.zeros(pools, POOL),
            links=np.zeros(links + 1, LINK),
            size=np.zeros(3, np.int64),
            matrix=np.zeros((pools, pools)),
            changes=np.zeros(pools),
            mark_times=np.zeros((pools, marks)),
        )


@inlined
def _new_link(storm: Storm, network: FlowNetwork, kind: int, subbasin: int, other: int, segment: int) -> Any:
    link = network.links[network.size[LINKS]]
    network.size[LINKS] += 1
    link.kind, link.segment, link.front = kind, segment, NONE
    link.pool = storm.place[subbasin]
    link.other = OUTSIDE if other == NONE else storm.place[other]
    link.is_loaded = other == NONE
    link.weir, link.opened, link.level = LEVEE_WEIR, np.inf, -np.inf
    link.entered = link.flow = link.first_flow = 0.0
    return link


@inlined
def _segment_link(storm: Storm, network: FlowNetwork, kind: int, number: int, draw: int) -> Any:
    segment = storm.works.segments[number]
    link = _new_link(storm, network, kind, segment.subbasin, segment.beyond, number)
    link.first_crest, link.end_crest = segment.first_crest, segment.end_crest
    link.invert = storm.works.crests[segment.first_crest].height
    if kind in (CREST, BREACHED_CREST):
        link.weir = segment.weir
    if number < storm.loads.peaks.shape[1]:
        link.weir *= storm.loads.weir[draw, number]
    return link


@inlined
def outside_level(storm: Storm, draw: int, segment: int, row: int) -> float:
    """Against a loaded segment, at one of the timeline's times."""
    return storm.loads.factor[draw] * storm.timeline.levels[row, segment] + storm.loads.offset[draw, segment]


@inlined
def _is_loaded(storm: Storm, draw: int, segment: int) -> bool:
    return 0 <= segment < storm.loads.peaks.shape[1] and storm.loads.peaks[draw, segment] > -np.inf


@inlined
def _time_of_level(storm: Storm, draw: int, segment: int, level: float) -> float:
    """When the water against a segment first reaches a level that is no higher than its peak."""
    times = storm.timeline.times
    before = outside_level(storm, draw, segment, 0)
    for row in range(1, len(times)):
        after = outside_level(storm, draw, segment, row)
        if before >= level - 1e-4:
            return times[row - 1]
        if after >= level - 1e-4:
            return times[row - 1] + (times[row] - times[row - 1]) * min(
                (level - before) / (after - before), 1.0
            )
        before = after
    return times[-1]


@inlined
def _add_breaches(
    storm: Storm, cases: Cases, state: int, cluster: int, spared: int, rain_alone: bool, network: FlowNetwork
) -> None:
    draw = cases.draw[state]
    for front in range(len(storm.front_clusters)):
        breach = cases.breaches[state, front]
        if storm.front_clusters[front] != cluster or front == spared or breach.segment == NONE:
            continue
        segment = storm.works.segments[breach.segment]
        is_outer = segment.beyond == NONE
        if breach.invert >= segment.top or (is_outer and rain_alone):
            continue
        for kind in (BREACH, BREACHED_CREST):
            link = _segment_link(storm, network, kind, breach.segment, draw)
            link.front, link.width, link.opens_at = front, segment.breach_width, breach.opens_at
            if kind == BREACH:
                link.invert = breach.invert
            if is_outer:
                link.opened = _time_of_level(storm, draw, breach.segment, breach.opens_at)


@inlined
def _add_gates(
    storm: Storm, cases: Cases, state: int, cluster: int, rain_alone: bool, network: FlowNetwork
) -> None:
    """A gate in a reach that the storm does not load counts as shut, since the water outside is not known."""
    draw, floors = cases.draw[state], storm.pools.floors
    for gate in storm.works.gates:
        segment = storm.works.segments[gate.segment]
        if storm.pools.cluster[segment.subbasin] != cluster or not cases.open_groups[state, gate.group]:
            continue
        if segment.beyond != NONE or (_is_loaded(storm, draw, gate.segment) and not rain_alone):
            link = _segment_link(storm, network, GATE, gate.segment, draw)
            link.width = gate.width
            link.invert = max(gate.sill, floors[segment.subbasin])
            if segment.beyond != NONE:
                link.invert = max(link.invert, floors[segment.beyond])


@inlined
def _has_waves(storm: Storm, draw: int, number: int) -> bool:
    lowest = storm.works.segments[number].lowest
    for row in range(len(storm.timeline.times)):
        height = storm.timeline.wave_heights[row, number]
        if height > 0 and lowest - outside_level(storm, draw, number, row) < WAVE_REACH * height:
            return True
    return False


@inlined
def _wake(network: FlowNetwork, number: int) -> None:
    links, place = network.links, network.size[AWAKE]
    if number != place:
        links[-1] = links[place]
        links[place] = links[number]
        links[number] = links[-1]
    network.size[AWAKE] += 1


@inlined
def highest_outside(storm: Storm, draw: int, segment: int) -> float:
    """Against a loaded segment. The calm water before and after a storm has no surge error."""
    calm = max(storm.timeline.levels[0, segment], storm.timeline.last_levels[segment])
    return max(storm.loads.peaks[draw, segment], calm)


@inlined
def _wake_at_start(storm: Storm, draw: int, network: FlowNetwork) -> None:
    for number in range(network.size[LINKS]):
        link = network.links[number]
        is_topped = link.is_loaded and highest_outside(storm, draw, link.segment) > link.invert
        is_in_inner_breach = link.front != NONE and link.other != OUTSIDE
        if is_topped or is_in_inner_breach or link.kind in (BREACH, WAVES):
            _wake(network, number)


@inlined
def wake_links(network: FlowNetwork) -> bool:
    """Wakes those that a pool has come near. Returns whether any of them should already carry water."""
    is_late = False
    for number in range(network.size[AWAKE], network.size[LINKS]):
        link = network.links[number]
        stage = network.pools[link.pool].stage
        if link.other != OUTSIDE:
            stage = max(stage, network.pools[link.other].stage)
        if stage > link.invert - WAKING_DEPTH:
            is_late |= stage > link.invert
            _wake(network, number)
    return is_late


@inner_kernel
def lay_out(
    storm: Storm, cases: Cases, state: int, cluster: int, spared: int, rain_alone: bool, network: FlowNetwork
) -> None:
    """Fills the network with a cluster's empty pools, and with the links that it has in a state."""
    works, pools, draw = storm.works, storm.pools, cases.draw[state]
    members = pools.members[pools.member_starts[cluster] : pools.member_starts[cluster + 1]]
    network.size[POOLS] = len(members)
    network.size[AWAKE] = network.size[LINKS] = 0
    for place in range(len(members)):
        pool, subbasin = network.pools[place], members[place]
        pool.subbasin = subbasin
        pool.rain = storm.rain[subbasin] * storm.loads.rain[draw]
        pool.pumping = pool.volume = pool.rate = pool.stiffness = 0.0
        pool.stage, pool.area = stage_and_area(pools, subbasin, 0.0)

    for sill in works.sills:
        if pools.cluster[sill.one] == cluster:
            link = _new_link(storm, network, CREST, sill.one, sill.other, NONE)
            link.first_crest, link.end_crest = sill.first_crest, sill.end_crest
            link.invert = works.crests[sill.first_crest].height
    for number in range(len(works.segments)):
        segment = works.segments[number]
        if pools.cluster[segment.subbasin] == cluster and segment.beyond == NONE:
            link = _segment_link(storm, network, CREST, number, draw)
            link.is_loaded = _is_loaded(storm, draw, number) and not rain_alone
            if link.is_loaded and _has_waves(storm, draw, number):
                _segment_link(storm, network, WAVES, number, draw)
    _add_breaches(storm, cases, state, cluster, spared, rain_alone, network)
    _add_gates(storm, cases, state, cluster, rain_alone, network)
    for pump in works.pumps:
        if pools.cluster[pump.subbasin] != cluster:
            continue
        feed = cases.feeds[draw, pump.subbasin]
        if pump.group == NONE or not cases.failed_groups[state, pump.group]:
            network.pools[storm.place[pump.subbasin]].pumping += pump.capacity
        elif pump.backflow > 0 and feed != NONE and not rain_alone:
            link = _new_link(storm, network, BACKFLOW, pump.subbasin, NONE, feed)
            link.weir, link.invert = pump.backflow, pools.floors[pump.subbasin]
    _wake_at_start(storm, draw, network)
