"""Chooses the length of each time step: where it must end, and how long its error lets it be."""

from typing import Any

import numpy as np

from georisk.core.arrays import inlined
from georisk.defenses.breach_growth import STORM_GROWTH, grown_at
from georisk.event_tree.timed.flows import RoutingStep
from georisk.event_tree.timed.network import (
    BREACH,
    BREACHED_CREST,
    OUTSIDE,
    WAVES,
    FlowNetwork,
    TimedStorm,
    load_at,
    wake_links_near_water,
)
from georisk.event_tree.timed.stepping import SHORTEST_STEP, try_step
from georisk.event_tree.weirs import WAVE_REACH

OPENING_STEP = 300.0  # s: the longest step in which an inner dike may give way
GROWING_STEP = 5400.0  # s: the longest while a breach grows, which in a river's slow flood is a mere moment
MOST_GROWTH = 4  # times as long as the last, that a step may be
_MOST_SHRINKING = 5  # times as short as a rejected step, that the next try may be
_SAFETY = 0.9  # of the length at which the error would just be allowed
_OPENING_ERROR = 4.0  # given to a step that is too long for a dike's failure, so that it is about halved
_ROUNDING = 1e-6


@inlined
def live_stops(storm: TimedStorm, network: FlowNetwork, draw: int) -> tuple[int, int]:
    """The first and last of the timeline's stops between which outside water may pass any link.

    Before and after them, steps need not follow the water outside.
    """
    timeline = storm.timeline
    count = len(timeline.stops)
    first = count
    last = -1
    for link in network.links[: network.counts.awake_links]:
        if not link.is_loaded or link.kind == BREACHED_CREST:
            continue
        for stop in range(count):
            row = timeline.stops[stop]
            level = load_at(storm, draw, link.segment, row)
            if link.kind == WAVES:
                level += WAVE_REACH * timeline.wave_heights[row, link.segment]
            next_time = timeline.times[timeline.stops[min(stop + 1, count - 1)]]
            if level > link.invert and (link.kind != BREACH or next_time >= link.opening_time):
                first = min(first, stop - 1)
                last = max(last, stop + 1)
    return max(first, 0), min(last, count - 1)


@inlined
def next_switch(storm: TimedStorm, time: float, has_rain: bool, has_backflow: bool) -> float:
    """The next time at which the storm, the rain or the backflow starts or stops, or inf."""
    timeline = storm.timeline
    soonest = np.inf
    for switch, applies in (
        (timeline.times[0], True),
        (timeline.times[-1], True),
        (timeline.rain_start, has_rain),
        (timeline.rain_end, has_rain),
        (timeline.backflow_start, has_backflow),
        (timeline.backflow_end, has_backflow),
    ):
        if applies and switch > time:
            soonest = min(soonest, switch)
    return soonest


@inlined
def longest_step_for_breaches(storm: TimedStorm, network: FlowNetwork, time: float) -> float:
    """The longest step from this time that leaps over no breach's growth."""
    longest = np.inf
    for link in network.links[: network.counts.awake_links]:
        if link.kind == BREACH and time < grown_at(STORM_GROWTH, link.opening_time):
            longest = min(longest, max(link.opening_time - time, GROWING_STEP * storm.step_factor))
    return longest


@inlined
def _gives_way(network: FlowNetwork, link: Any) -> bool:
    """Whether a link is in an inner dike's unopened breach, and a pool beside it has passed its strength."""
    if link.kind not in (BREACH, BREACHED_CREST) or link.far_pool == OUTSIDE or link.opening_time != np.inf:
        return False
    load = max(network.pools[link.pool].stage, network.pools[link.far_pool].stage)
    return load > link.strength + _ROUNDING


@inlined
def _any_dike_gives_way(network: FlowNetwork) -> bool:
    gives_way = False
    for link in network.links[: network.counts.awake_links]:
        gives_way |= _gives_way(network, link)
    return gives_way


@inlined
def open_inner_breaches(network: FlowNetwork, step: RoutingStep) -> None:
    """Starts the breach of each inner dike that gave way in this step, at a time interpolated within it."""
    for link in network.links[: network.counts.awake_links]:
        if _gives_way(network, link):
            pool = network.pools[link.pool]
            far_pool = network.pools[link.far_pool]
            load_before = max(pool.start_stage, far_pool.start_stage)
            rise = max(pool.stage, far_pool.stage) - load_before
            rise_to_strength = max(link.strength - load_before, 0.0)
            link.opening_time = step.start + step.seconds * rise_to_strength / rise


@inlined
def take_step(
    storm: TimedStorm,
    network: FlowNetwork,
    proposed: RoutingStep,
    end_by: float,
    longest: float,
    slack: float,
) -> tuple[RoutingStep, float]:
    """Shortens a step until its error is allowed. Returns it, and the seconds that the next should try.

    The step ends no later than the time `end_by`, and lasts no more than `longest` s. `slack` multiplies the
    tolerance.
    """
    for pool in network.pools[: network.counts.pools]:
        pool.start_volume = pool.volume
        pool.start_stage = pool.stage
        pool.start_area = pool.area
        pool.start_rate = pool.rate
        pool.start_stiffness = pool.stiffness
    seconds = proposed.seconds
    remaining = end_by - proposed.start
    while True:
        length = min(seconds * storm.step_factor, longest)
        if end_by < np.inf:
            # The way to that time is taken in equal steps.
            length = remaining / max(np.ceil(remaining / length - _ROUNDING), 1.0)
        step = RoutingStep(proposed.draw, proposed.start, length)
        error = try_step(storm, network, step) / slack
        missed_a_flow = wake_links_near_water(network)
        if missed_a_flow:
            continue
        if length > OPENING_STEP and _any_dike_gives_way(network):
            error = max(error, _OPENING_ERROR)
        # The error grows as the square of the step.
        allowed = _SAFETY * length / np.sqrt(max(error, _ROUNDING))
        if error <= 1 or length <= SHORTEST_STEP:
            return step, max(min(allowed, MOST_GROWTH * seconds), SHORTEST_STEP)
        seconds = max(allowed, length / _MOST_SHRINKING, SHORTEST_STEP / 2)
