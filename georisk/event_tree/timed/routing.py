"""Takes each state through its storm, and on until the levels settle."""

import numpy as np

from georisk.core.arrays import inlined, inner_kernel, kernel
from georisk.defenses.breach_growth import STORM_GROWTH, grown_at
from georisk.event_tree.floods import Cases, Request, Routed, Router
from georisk.event_tree.states import Loads
from georisk.event_tree.system import LeveeSystem
from georisk.event_tree.timed.flows import RoutingStep, set_time
from georisk.event_tree.timed.history import note_step, start_history, write_history
from georisk.event_tree.timed.network import (
    AWAKE,
    BACKFLOW,
    BREACH,
    BREACHED_CREST,
    OUTSIDE,
    POOLS,
    WAVES,
    FlowNetwork,
    Storm,
    highest_outside,
    lay_out,
    outside_level,
    wake_links,
)
from georisk.event_tree.timed.stepping import (
    CONVERGED,
    GAMMA,
    LEAST_AREA,
    SHORTEST_STEP,
    find_inflows,
    try_step,
)
from georisk.event_tree.timed.timeline import build_timeline
from georisk.event_tree.weirs import WAVE_REACH
from georisk.study.hazard import HazardSpec

FIRST_STEP = 1800.0  # s
OPENING_STEP = 300.0  # the longest in which an inner dike may give way
GROWING_STEP = 5400.0  # and the longest while a breach grows, which in a river's slow flood is a mere moment
NOTED_RISE = 1e-4  # m in a step
SETTLED_RISE = 1e-9  # m/s, about 0.1 mm a day
SETTLED_FALL = 1e-8
# Two levels that have met can flutter by as much as an iteration leaves in doubt, and never come to rest.
CHECKED_STEPS = 16  # after the storm, between two looks at whether that is all that still moves
MOST_SETTLING_STEPS = 4000
DRAINING_SLACK = 2.0  # on the tolerance once no pool can rise, when only the time under water is at stake


@inlined
def _live_stops(storm: Storm, network: FlowNetwork, draw: int) -> tuple[int, int]:
    """The first and last of the timeline's stops between which outside water may pass any link.

    Before and after them, steps need not follow the water outside.
    """
    line, count = storm.timeline, len(storm.timeline.stops)
    first, last = count, -1
    for link in network.links[: network.size[AWAKE]]:
        if not link.is_loaded or link.kind == BREACHED_CREST:
            continue
        for stop in range(count):
            row = line.stops[stop]
            level = outside_level(storm, draw, link.segment, row)
            if link.kind == WAVES:
                level += WAVE_REACH * line.wave_heights[row, link.segment]
            next_time = line.times[line.stops[min(stop + 1, count - 1)]]
            if level > link.invert and (link.kind != BREACH or next_time >= link.opened):
                first = min(first, stop - 1)
                last = max(last, stop + 1)
    return max(first, 0), min(last, count - 1)


@inlined
def _next_switch(storm: Storm, time: float, rains: bool, flows_back: bool) -> float:
    """The next time at which the storm, the rain or the backflow starts or stops, or inf."""
    line, soonest = storm.timeline, np.inf
    for moment, counts in (
        (line.times[0], True),
        (line.times[-1], True),
        (line.rain_start, rains),
        (line.rain_end, rains),
        (line.backflow_start, flows_back),
        (line.backflow_end, flows_back),
    ):
        if counts and moment > time:
            soonest = min(soonest, moment)
    return soonest


@inlined
def _longest_step(storm: Storm, network: FlowNetwork, time: float) -> float:
    """The longest that leaps over no breach's growth."""
    longest = np.inf
    for link in network.links[: network.size[AWAKE]]:
        if link.kind == BREACH and time < grown_at(STORM_GROWTH, link.opened):
            longest = min(longest, max(link.opened - time, GROWING_STEP * storm.step_factor))
    return longest


@inlined
def _restart(storm: Storm, network: FlowNetwork, step: RoutingStep) -> None:
    """Finds the pools' rates anew, after something has been switched on or off."""
    set_time(storm, network, step, step.start)
    find_inflows(storm, network, step, 0.0)
    for pool in network.pools[: network.size[POOLS]]:
        pool.rate = pool.inflow - pool.pumping if pool.volume > 0 else max(pool.inflow - pool.pumping, 0.0)


@inlined
def _open_inner_breaches(network: FlowNetwork, step: RoutingStep, may_open: bool) -> bool:
    """Whether the water has reached an inner dike's strength in this step. If it may, a breach starts."""
    reached = False
    for link in network.links[: network.size[AWAKE]]:
        if link.kind in (BREACH, BREACHED_CREST) and link.other != OUTSIDE and link.opened == np.inf:
            one, other = network.pools[link.pool], network.pools[link.other]
            before, after = max(one.start_stage, other.start_stage), max(one.stage, other.stage)
            if after > link.opens_at + 1e-6:
                reached = True
                if may_open:
                    link.opened = step.start + step.seconds * max(link.opens_at - before, 0.0) / (
                        after - before
                    )
    return reached


@inlined
def _book_step(storm: Storm, network: FlowNetwork, step: RoutingStep, adds_to_flood: bool) -> float:
    """Adds the step's flows to the links' volumes. Returns the m³ that the cluster gained by all accounts."""
    gained, line = 0.0, storm.timeline
    for link in network.links[: network.size[AWAKE]]:
        volume = step.seconds * ((1 - GAMMA) * link.first_flow + GAMMA * link.flow)
        # A breached crest's flow has the opposite sign of the flow that it takes back.
        if adds_to_flood and (volume > 0) != (link.kind == BREACHED_CREST):
            link.entered += volume
        if link.other == OUTSIDE:
            gained += volume
    for pool in network.pools[: network.size[POOLS]]:
        if line.rain_start < step.start + step.seconds / 2 < line.rain_end:
            gained += step.seconds * pool.rain
        gained -= step.seconds * max((1 - GAMMA) * pool.first_pumped + GAMMA * pool.pumped, 0.0)
    return gained


@inlined
def _movement(storm: Storm, network: FlowNetwork, time: float) -> tuple[bool, bool]:
    """Whether any pool may still rise, and whether any is still draining, once the forcing is steady."""
    rising = draining = False
    for link in network.links[: network.size[AWAKE]]:
        rising |= link.kind == BREACH and time < grown_at(STORM_GROWTH, link.opened) < np.inf
    for pool in network.pools[: network.size[POOLS]]:
        speed = pool.rate / max(pool.area, LEAST_AREA * storm.pools.areas[pool.subbasin])
        rising |= speed > SETTLED_RISE
        draining |= speed < -SETTLED_FALL and pool.volume > pool.wet_volume
    return rising, draining


@inlined
def _highest_water(network: FlowNetwork) -> float:
    """Inside or outside, at the start of a step under steady forcing. No pool can then rise above it."""
    highest = -np.inf
    for pool in network.pools[: network.size[POOLS]]:
        highest = max(highest, pool.start_stage)
    for link in network.links[: network.size[AWAKE]]:
        if link.is_loaded and link.level > link.crest:
            highest = max(highest, link.level)
    return highest


@inlined
def _has_moved(network: FlowNetwork) -> bool:
    """Whether any stage has changed since this was last asked."""
    has_moved = False
    for pool in network.pools[: network.size[POOLS]]:
        has_moved |= abs(pool.stage - pool.checked_stage) > CONVERGED / 4
        pool.checked_stage = pool.stage
    return has_moved


@inlined
def _take_step(
    storm: Storm, network: FlowNetwork, wanted: RoutingStep, stop: float, longest: float, slack: float
) -> tuple[RoutingStep, float]:
    """Shortens a step until its error is allowed. Returns it, and the seconds that the next should try."""
    for pool in network.pools[: network.size[POOLS]]:
        pool.start_volume, pool.start_stage, pool.start_area = pool.volume, pool.stage, pool.area
        pool.start_rate, pool.start_stiffness = pool.rate, pool.stiffness
    seconds, remaining = wanted.seconds, stop - wanted.start
    while True:
        length = min(seconds * storm.step_factor, longest)
        if stop < np.inf:
            # The way to the next stop is taken in equal steps.
            length = remaining / max(np.ceil(remaining / length - 1e-6), 1.0)
        step = RoutingStep(wanted.draw, wanted.start, length)
        error = try_step(storm, network, step) / slack
        if wake_links(network):
            continue
        if _open_inner_breaches(network, step, False) and length > OPENING_STEP:
            error = max(error, 4.0)
        # The error grows as the square of the step.
        allowed = 0.9 * length / np.sqrt(max(error, 1e-6))
        if error <= 1 or length <= SHORTEST_STEP:
            return step, max(min(allowed, 4 * seconds), SHORTEST_STEP)
        seconds = max(allowed, length / 5, SHORTEST_STEP / 2)


@inner_kernel
def _run(storm: Storm, network: FlowNetwork, draw: int, peaks_only: bool) -> tuple[float, int]:
    """Returns the m³ by which the pools' water differs from their accounts, and the number of steps.

    Under steady forcing, pools that are all falling never rise again, so the peaks are then known.
    """
    pools, times = network.pools[: network.size[POOLS]], storm.timeline.times
    rains = flows_back = False
    for pool in pools:
        rains |= pool.rain > 0
    for link in network.links[: network.size[AWAKE]]:
        flows_back |= link.kind == BACKFLOW
    stops = storm.timeline.stops
    row, last_row = _live_stops(storm, network, draw)
    time = _next_switch(storm, -np.inf, rains, flows_back)
    seconds, slack, gained, steps, has_switched = FIRST_STEP, 1.0, 0.0, 0, True
    settling_steps, checked_seconds = 0, 0.0

    while settling_steps < MOST_SETTLING_STEPS:
        switch = _next_switch(storm, time, rains, flows_back)
        while row <= last_row and times[stops[row]] <= time:
            row += 1
        stop = min(switch, times[stops[row]]) if row <= last_row else switch
        if has_switched:
            _restart(storm, network, RoutingStep(draw, time, min(stop - time, SHORTEST_STEP)))
        if switch == np.inf:
            rising, draining = _movement(storm, network, time)
            if not rising and (peaks_only or not draining):
                break
            if settling_steps % CHECKED_STEPS == 0:
                if not _has_moved(network) and seconds < 4 * checked_seconds:
                    break
                checked_seconds = seconds
            settling_steps += 1
            slack = 1.0 if rising else DRAINING_SLACK
        longest = _longest_step(storm, network, time)
        if 0 < row <= last_row:
            longest = min(longest, (times[stops[row]] - times[stops[row - 1]]) * storm.step_factor)
        step, seconds = _take_step(storm, network, RoutingStep(draw, time, seconds), stop, longest, slack)
        _open_inner_breaches(network, step, True)
        risen = note_step(storm, network, step, _highest_water(network) if switch == np.inf else np.inf)
        # What pumps send round and round through a breach after the storm adds nothing to the flood.
        gained += _book_step(storm, network, step, switch < np.inf or risen > NOTED_RISE)
        steps += 1
        time = stop if time + step.seconds >= stop - 1e-6 else time + step.seconds
        has_switched = time == switch

    for pool in pools:
        gained -= pool.volume
    return -gained, steps


@inlined
def _ceiling(storm: Storm, network: FlowNetwork, draw: int) -> float:
    """The highest level outside, or inf if rain or waves can lift the inside above that."""
    highest = -np.inf
    for pool in network.pools[: network.size[POOLS]]:
        if pool.rain > 0:
            return np.inf
    for link in network.links[: network.size[AWAKE]]:
        if link.kind == WAVES:
            return np.inf
        if link.is_loaded and link.entered > 0:
            highest = max(highest, highest_outside(storm, draw, link.segment))
    return highest


@kernel
def _route_states(storm: Storm, cases: Cases, request: Request, network: FlowNetwork, routed: Routed) -> None:
    for state in range(len(cases.draw)):
        draw = cases.draw[state]
        for cluster in range(request.wanted.shape[1]):
            if not request.wanted[state, cluster]:
                continue
            lay_out(storm, cases, state, cluster, request.spared[state, cluster], request.rain_alone, network)
            start_history(storm, network)
            routed.imbalance[state, cluster], routed.steps[state, cluster] = _run(
                storm, network, draw, request.peaks_only
            )
            write_history(storm, network, _ceiling(storm, network, draw), state, routed)
            for link in network.links[: network.size[AWAKE]]:
                if link.other == OUTSIDE:
                    routed.entered[state, cluster] += link.entered
                    if link.kind != BACKFLOW:
                        routed.let_in[state, link.segment] += link.entered
                elif link.kind == BREACH:
                    routed.opened[state, link.front] = link.opened < np.inf


def prepare_router(system: LeveeSystem, storm: int, loads: Loads, spec: HazardSpec) -> Router:
    pools = system.pools
    place = np.argsort(pools.members) - pools.member_starts[pools.cluster]
    given = Storm(
        works=system.works,
        pools=pools,
        loads=loads,
        timeline=build_timeline(system, storm, spec),
        front_clusters=system.front_clusters,
        place=place,
        rain=system.storms.rain[storm] * pools.areas / spec.rain_duration,
        step_factor=spec.time_step_factor,
    )

    def route(cases: Cases, request: Request) -> Routed:
        routed = Routed.empty(len(cases.draw), system)
        _route_states(given, cases, request, FlowNetwork.for_system(system), routed)
        return routed

    return route
