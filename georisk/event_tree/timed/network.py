"""The records that timed routing works on: one cluster in one state, as pools and the links between them."""

from typing import Any, NamedTuple

import numpy as np

from georisk.core.arrays import FloatArray, IntArray, Records, inlined
from georisk.event_tree.states import Loads
from georisk.event_tree.storage import Pools
from georisk.event_tree.system import LeveeSystem
from georisk.event_tree.timed.timeline import Timeline
from georisk.event_tree.works import Works

# Kinds of link. A BREACHED_CREST takes back the flow over the length of crest that a breach has replaced.
CREST, GATE, BREACH, BREACHED_CREST, WAVES, BACKFLOW = range(6)
_MOST_LINKS_OF_SEGMENT = 4  # its CREST, WAVES, BREACH and BREACHED_CREST
OUTSIDE = -1  # in place of a pool, for the water outside the levees
WAKING_DEPTH = 0.3  # m under its crest at which a pool wakes a link
MARK_STEP = 0.05  # m between the marks, which are the stages at which the time of arrival is noted

POOL = np.dtype(
    [
        ("subbasin", np.int64),
        ("rain", float),  # m³/s while it rains
        ("pump_capacity", float),  # m³/s that its working pumps can take
        # At the start of the step:
        ("start_volume", float),
        ("start_stage", float),
        ("start_area", float),
        ("start_rate", float),
        ("start_stiffness", float),
        # In the substep that is being solved:
        ("known_volume", float),  # what it would hold if nothing flowed during the substep
        ("volume", float),
        ("stage", float),
        ("area", float),
        ("inflow", float),  # m³/s, all told, before pumping
        ("pumped", float),  # m³/s
        ("stiffness", float),  # m²/s: how fast the flow from outside falls as the pool rises
        ("rate", float),  # m³/s by which the volume grows
        # In the step's first substep:
        ("first_rate", float),
        ("first_pumped", float),
        # Over the whole run:
        ("checked_stage", float),  # at the last look at whether the stages have settled
        ("peak_volume", float),
        ("peak_stage", float),
        ("peak_time", float),
        ("marks", np.int64),  # how many it has reached
        ("wet_volume", float),  # at which its lowest ground counts as under water
        ("wet_time", float),  # s for which it has held more than that
    ]
)
LINK = np.dtype(
    [
        ("kind", np.int64),
        ("pool", np.int64),  # flows are positive into this one
        ("far_pool", np.int64),  # the pool that they come from, or OUTSIDE
        ("segment", np.int64),  # the one that it is in, or for backflow the one whose water feeds it
        ("front", np.int64),  # of a breach
        ("is_loaded", np.bool_),  # whether outside water stands against it; if not, water only leaves by it
        ("first_crest", np.int64),  # its classes in `Works.crests`
        ("end_crest", np.int64),
        ("weir", float),  # the coefficient C
        ("width", float),  # of a gate, or that a breach grows to
        ("invert", float),  # its lowest point, for a breach the final one
        ("strength", float),  # the load at which a breach opens
        ("opening_time", float),  # at which a breach began, or inf
        # At the time that is being solved:
        ("outside_level", float),
        ("crest", float),  # its lowest point at this time, or inf while it is shut
        ("conveyance", float),  # C L of a gap, or what multiplies a crest's lengths
        ("given_flow", float),  # m³/s of the waves or of the full backflow, which no weir formula sets
        ("flow", float),  # m³/s
        ("by_pool", float),  # m²/s: the slopes of the flow against the two pools' stages
        ("by_far_pool", float),
        ("first_flow", float),  # in the step's first substep
        # Over the whole run:
        ("entered", float),  # m³ during the storm, and after it while the flood still rises
    ],
    align=True,
)
COUNTS = np.dtype([("pools", np.int64), ("links", np.int64), ("awake_links", np.int64)], align=True)


class TimedStorm(NamedTuple):
    """All that the kernels read, which is the same for every state of a storm."""

    works: Works
    pools: Pools
    loads: Loads
    timeline: Timeline
    front_clusters: IntArray  # [front]
    pool_index: IntArray  # [subbasin]: its place among its cluster's pools
    rain: FloatArray  # [subbasin]: m³/s while it rains
    step_factor: float  # `hazard.time_step_factor`


class FlowNetwork(NamedTuple):
    """Room for the largest cluster, which is used again for each state so that the kernels allocate nothing.

    Most crests stay dry. So links that the water has not come near are asleep, after the awake ones in the
    list, and no flow is computed for them.
    """

    pools: Records  # of POOL
    links: Records  # of LINK; the last is a spare, for swapping two others
    counts: Any  # one COUNTS record: how many pools and links are in use
    matrix: FloatArray  # [pool, pool], of the linear equations for the changes of stage
    changes: FloatArray  # [pool]: their right-hand side, and then their solution
    mark_times: FloatArray  # [pool, mark]: when it first reached each

    @classmethod
    def for_system(cls, system: LeveeSystem) -> "FlowNetwork":
        works = system.works
        most_pools = int(np.diff(system.pools.member_starts).max())
        most_links = _MOST_LINKS_OF_SEGMENT * len(works.segments)
        most_links += len(works.sills) + len(works.gates) + len(works.pumps)
        most_marks = int((system.pools.stages[-1] - system.pools.base) / MARK_STEP) + 1
        return cls(
            pools=np.zeros(most_pools, POOL),
            links=np.zeros(most_links + 1, LINK),
            counts=np.zeros(1, COUNTS)[0],
            matrix=np.zeros((most_pools, most_pools)),
            changes=np.zeros(most_pools),
            mark_times=np.zeros((most_pools, most_marks)),
        )


@inlined
def load_at(storm: TimedStorm, draw: int, segment: int, row: int) -> float:
    """The level against a loaded segment at one of the timeline's times, with the draw's surge error."""
    return storm.loads.factor[draw] * storm.timeline.levels[row, segment] + storm.loads.offset[draw, segment]


@inlined
def highest_load(storm: TimedStorm, draw: int, segment: int) -> float:
    """The highest level against a loaded segment. The calm water around a storm has no surge error."""
    calm_level = max(storm.timeline.levels[0, segment], storm.timeline.last_levels[segment])
    return max(storm.loads.peaks[draw, segment], calm_level)


@inlined
def wake_link(network: FlowNetwork, index: int) -> None:
    """Swaps a sleeping link with the first of those that sleep, and counts it as awake."""
    links = network.links
    first_asleep = network.counts.awake_links
    if index != first_asleep:
        links[-1] = links[first_asleep]
        links[first_asleep] = links[index]
        links[index] = links[-1]
    network.counts.awake_links += 1


@inlined
def wake_links_near_water(network: FlowNetwork) -> bool:
    """Wakes the links that a pool has come near. Returns whether any of them should already carry water."""
    is_late = False
    for index in range(network.counts.awake_links, network.counts.links):
        link = network.links[index]
        stage = network.pools[link.pool].stage
        if link.far_pool != OUTSIDE:
            stage = max(stage, network.pools[link.far_pool].stage)
        if stage > link.invert - WAKING_DEPTH:
            is_late |= stage > link.invert
            wake_link(network, index)
    return is_late
