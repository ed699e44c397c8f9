"""Takes each state through its storm, and on until the pools settle.

The forcing is steady once the storm, the rain and the backflow have all ended. Under steady forcing, pools
that are all falling never rise again, so their peaks are then known.
"""

import numpy as np

from georisk.core.arrays import inlined, inner_kernel, kernel
from georisk.defenses.breach_growth import STORM_GROWTH, grown_at
from georisk.event_tree.floods import Routed, Router, RoutingRequest, StateArrays
from georisk.event_tree.states import Loads
from georisk.event_tree.system import LeveeSystem
from georisk.event_tree.timed.flows import RoutingStep, is_raining, set_time
from georisk.event_tree.timed.history import note_step, start_history, write_history
from georisk.event_tree.timed.layout import ClusterRun, lay_out
from georisk.event_tree.timed.network import (
    BACKFLOW,
    BREACH,
    BREACHED_CREST,
    OUTSIDE,
    WAVES,
    FlowNetwork,
    TimedStorm,
    highest_load,
)
from georisk.event_tree.timed.step_control import (
    MOST_GROWTH,
    live_stops,
    longest_step_for_breaches,
    next_switch,
    open_inner_breaches,
    take_step,
)
from georisk.event_tree.timed.stepping import CONVERGED, LEAST_AREA, SHORTEST_STEP, step_mean, sum_inflows
from georisk.event_tree.timed.timeline import build_timeline
from georisk.study.hazard import HazardSpec

FIRST_STEP = 1800.0  # s
NOTED_RISE = 1e-4  # m in a step; after the storm, inflow counts only while some peak rises by more
SETTLED_RISE = 1e-9  # m/s, about 0.1 mm a day
SETTLED_FALL = 1e-8  # m/s
# Two levels that have met can flutter by as much as an iteration leaves in doubt, and never come to rest.
CHECKED_STEPS = 16  # after the storm, between two looks at whether that is all that still moves
MOST_SETTLING_STEPS = 4000
DRAINING_SLACK = 2.0  # on the tolerance once no pool can rise, when only the time under water is at stake
_SAME_TIME = 1e-6  # s


@inlined
def _has_rain(network: FlowNetwork) -> bool:
    has_rain = False
    for pool in network.pools[: network.counts.pools]:
        has_rain |= pool.rain > 0
    return has_rain


@inlined
def _has_awake_link(network: FlowNetwork, kind: int) -> bool:
    has_link = False
    for link in network.links[: network.counts.awake_links]:
        has_link |= link.kind == kind
    return has_link


@inlined
def _reset_rates(storm: TimedStorm, network: FlowNetwork, step: RoutingStep) -> None:
    """Finds the pools' rates anew, after something has been switched on or off."""
    set_time(storm, network, step, step.start)
    sum_inflows(storm, network, step, 0.0)
    for pool in network.pools[: network.counts.pools]:
        rate = pool.inflow - pool.pump_capacity
        pool.rate = rate if pool.volume > 0 else max(rate, 0.0)


@inlined
def _book_volumes(storm: TimedStorm, network: FlowNetwork, step: RoutingStep, adds_to_flood: bool) -> float:
    """Adds the step's inflows to the links' totals. Returns the m³ that the cluster should have gained."""
    gained = 0.0
    for link in network.links[: network.counts.awake_links]:
        volume = step.seconds * step_mean(link.first_flow, link.flow)
        # A breached crest's flow has the opposite sign of the flow that it takes back.
        is_inward = (volume > 0) != (link.kind == BREACHED_CREST)
        if adds_to_flood and is_inward:
            link.entered += volume
        if link.far_pool == OUTSIDE:
            gained += volume
    for pool in network.pools[: network.counts.pools]:
        if is_raining(storm, step):
            gained += step.seconds * pool.rain
        gained -= step.seconds * max(step_mean(pool.first_pumped, pool.pumped), 0.0)
    return gained


@inlined
def _rising_and_draining(storm: TimedStorm, network: FlowNetwork, time: float) -> tuple[bool, bool]:
    """Whether any pool may still rise, and whether any is still draining, once the forcing is steady."""
    is_rising = is_draining = False
    for link in network.links[: network.counts.awake_links]:
        is_rising |= link.kind == BREACH and time < grown_at(STORM_GROWTH, link.opening_time) < np.inf
    for pool in network.pools[: network.counts.pools]:
        speed = pool.rate / max(pool.area, LEAST_AREA * storm.pools.areas[pool.subbasin])
        is_rising |= speed > SETTLED_RISE
        is_draining |= speed < -SETTLED_FALL and pool.volume > pool.wet_volume
    return is_rising, is_draining


@inlined
def _highest_water(network: FlowNetwork) -> float:
    """The highest level inside or outside at the start of a step. Under steady forcing no pool passes it."""
    highest = -np.inf
    for pool in network.pools[: network.counts.pools]:
        highest = max(highest, pool.start_stage)
    for link in network.links[: network.counts.awake_links]:
        if link.is_loaded and link.outside_level > link.crest:
            highest = max(highest, link.outside_level)
    return highest


@inlined
def _moved_since_last_look(network: FlowNetwork) -> bool:
    """Notes the pools' stages, and returns whether any has changed since they were last noted."""
    has_moved = False
    for pool in network.pools[: network.counts.pools]:
        has_moved |= abs(pool.stage - pool.checked_stage) > CONVERGED / 4
        pool.checked_stage = pool.stage
    return has_moved


@inlined
def _finish_step(storm: TimedStorm, network: FlowNetwork, step: RoutingStep, is_steady: bool) -> float:
    """Records what an accepted step did. Returns the m³ that the cluster should have gained in it."""
    open_inner_breaches(network, step)
    ceiling = _highest_water(network) if is_steady else np.inf
    peak_rise = note_step(storm, network, step, ceiling)
    # What pumps send round and round through a breach after the storm adds nothing to the flood.
    adds_to_flood = not is_steady or peak_rise > NOTED_RISE
    return _book_volumes(storm, network, step, adds_to_flood)


@inlined
def _imbalance(network: FlowNetwork, booked_volume: float) -> float:
    """The m³ that the pools hold beyond what their inflows and outflows account for."""
    missing = booked_volume
    for pool in network.pools[: network.counts.pools]:
        missing -= pool.volume
    return -missing


@inner_kernel
def _step_until_settled(
    storm: TimedStorm, network: FlowNetwork, draw: int, peaks_only: bool
) -> tuple[float, int]:
    """Runs one flood. Returns its imbalance in m³, and the number of steps."""
    times = storm.timeline.times
    stops = storm.timeline.stops
    has_rain = _has_rain(network)
    has_backflow = _has_awake_link(network, BACKFLOW)
    stop, last_stop = live_stops(storm, network, draw)
    time = next_switch(storm, -np.inf, has_rain, has_backflow)
    has_switched = True
    seconds = FIRST_STEP
    slack = 1.0
    booked_volume = seconds_at_last_look = 0.0
    steps = settling_steps = 0

    while settling_steps < MOST_SETTLING_STEPS:
        switch = next_switch(storm, time, has_rain, has_backflow)
        while stop <= last_stop and times[stops[stop]] <= time:
            stop += 1
        end_by = min(switch, times[stops[stop]]) if stop <= last_stop else switch
        if has_switched:
            _reset_rates(storm, network, RoutingStep(draw, time, min(end_by - time, SHORTEST_STEP)))

        is_steady = switch == np.inf
        if is_steady:
            is_rising, is_draining = _rising_and_draining(storm, network, time)
            if not is_rising and (peaks_only or not is_draining):
                break
            if settling_steps % CHECKED_STEPS == 0:
                # Stages that stay put while the steps fail to lengthen are only fluttering.
                has_moved = _moved_since_last_look(network)
                if not has_moved and seconds < MOST_GROWTH * seconds_at_last_look:
                    break
                seconds_at_last_look = seconds
            settling_steps += 1
            slack = 1.0 if is_rising else DRAINING_SLACK

        longest = longest_step_for_breaches(storm, network, time)
        if 0 < stop <= last_stop:
            longest = min(longest, (times[stops[stop]] - times[stops[stop - 1]]) * storm.step_factor)
        step, seconds = take_step(storm, network, RoutingStep(draw, time, seconds), end_by, longest, slack)
        booked_volume += _finish_step(storm, network, step, is_steady)
        steps += 1
        time += step.seconds
        if time >= end_by - _SAME_TIME:
            time = end_by
        has_switched = time == switch
    return _imbalance(network, booked_volume), steps


@inlined
def _highest_possible_stage(storm: TimedStorm, network: FlowNetwork, draw: int) -> float:
    """The highest load that let water in, or inf if rain or waves can lift the inside above that."""
    if _has_rain(network) or _has_awake_link(network, WAVES):
        return np.inf
    highest = -np.inf
    for link in network.links[: network.counts.awake_links]:
        if link.is_loaded and link.entered > 0:
            highest = max(highest, highest_load(storm, draw, link.segment))
    return highest


@inlined
def _write_links(network: FlowNetwork, run: ClusterRun, routed: Routed) -> None:
    """Writes the volumes that came in from outside, and which inner dikes breached."""
    for link in network.links[: network.counts.awake_links]:
        if link.far_pool == OUTSIDE:
            routed.entered[run.state, run.cluster] += link.entered
            if link.kind != BACKFLOW:
                routed.let_in[run.state, link.segment] += link.entered
        elif link.kind == BREACH:
            routed.opened[run.state, link.front] = link.opening_time < np.inf


@kernel
def _route_states(
    storm: TimedStorm, states: StateArrays, request: RoutingRequest, network: FlowNetwork, routed: Routed
) -> None:
    for state in range(len(states.draw)):
        draw = states.draw[state]
        for cluster in range(request.wanted.shape[1]):
            if not request.wanted[state, cluster]:
                continue
            run = ClusterRun(state, draw, cluster, request.spared[state, cluster], request.rain_alone)
            lay_out(storm, states, run, network)
            start_history(storm, network)
            imbalance, steps = _step_until_settled(storm, network, draw, request.peaks_only)
            routed.imbalance[state, cluster] = imbalance
            routed.steps[state, cluster] = steps
            write_history(storm, network, _highest_possible_stage(storm, network, draw), state, routed)
            _write_links(network, run, routed)


def prepare_router(system: LeveeSystem, storm: int, loads: Loads, spec: HazardSpec) -> Router:
    """Builds one storm's timeline, and returns the function that routes its states through time."""
    pools = system.pools
    timed_storm = TimedStorm(
        works=system.works,
        pools=pools,
        loads=loads,
        timeline=build_timeline(system, storm, spec),
        front_clusters=system.front_clusters,
        pool_index=np.argsort(pools.members) - pools.member_starts[pools.cluster],
        rain=system.storms.rain[storm] * pools.areas / spec.rain_duration,
        step_factor=spec.time_step_factor,
    )

    def route(states: StateArrays, request: RoutingRequest) -> Routed:
        routed = Routed.empty(len(states.draw), system)
        _route_states(timed_storm, states, request, FlowNetwork.for_system(system), routed)
        return routed

    return route
