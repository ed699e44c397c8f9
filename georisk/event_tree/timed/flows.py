"""The flow through each link of a network, at a time and at the pools' present stages."""

from typing import Any, NamedTuple

import numpy as np

from georisk.core.arrays import FloatArray, inlined
from georisk.defenses.breach_growth import STORM_GROWTH, breach_size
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
    load_at,
)
from georisk.event_tree.weirs import wave_overtopping, weir_flow

BACKFLOW_HEAD = 0.02  # m; under this difference of level a pump's backflow falls in a line to 0
_NEAR_FEED = 10 * BACKFLOW_HEAD  # m of head, within which an iteration could overshoot the feeding level


class RoutingStep(NamedTuple):
    """One time step. No step crosses a time at which the rain, the backflow or the storm starts or stops."""

    draw: int
    start: float
    seconds: float


class _Moment(NamedTuple):
    """A time within a step, and its place in the timeline."""

    time: float
    step_middle: float  # tells on which side of a start or a stop the whole step lies
    row: int  # the timeline's row before the time
    share: float  # how far the time lies toward the next row


@inlined
def _middle_of(step: RoutingStep) -> float:
    return step.start + step.seconds / 2


@inlined
def is_raining(storm: TimedStorm, step: RoutingStep) -> bool:
    """Whether the step lies within the time for which the storm's rain falls."""
    return storm.timeline.rain_start < _middle_of(step) < storm.timeline.rain_end


@inlined
def _locate(times: FloatArray, step: RoutingStep, time: float) -> _Moment:
    low = 0
    high = len(times) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if times[middle] > time:
            high = middle
        else:
            low = middle
    share = (time - times[low]) / (times[high] - times[low])
    return _Moment(time, _middle_of(step), low, min(max(share, 0.0), 1.0))


@inlined
def _outside_level(storm: TimedStorm, draw: int, link: Any, moment: _Moment) -> float:
    """The water against a loaded link. Before the storm there is none, except to feed backflow."""
    timeline = storm.timeline
    segment = link.segment
    if moment.step_middle < timeline.times[0]:
        return timeline.levels[0, segment] if link.kind == BACKFLOW else -np.inf
    if moment.step_middle < timeline.times[-1]:
        before = load_at(storm, draw, segment, moment.row)
        after = load_at(storm, draw, segment, moment.row + 1)
        return before + moment.share * (after - before)
    if timeline.ends_calm[segment]:
        return timeline.last_levels[segment]
    return storm.loads.factor[draw] * timeline.last_levels[segment] + storm.loads.offset[draw, segment]


@inlined
def _interpolate(values: FloatArray, segment: int, moment: _Moment) -> float:
    return (1 - moment.share) * values[moment.row, segment] + moment.share * values[moment.row + 1, segment]


@inlined
def _wave_flow(storm: TimedStorm, link: Any, moment: _Moment) -> float:
    """The m³/s that waves send over a link's segment, while both its hydrograph and the storm last."""
    timeline = storm.timeline
    segment = link.segment
    start = max(timeline.wave_spans[segment, 0], timeline.times[0])
    end = min(timeline.wave_spans[segment, 1], timeline.times[-1])
    if not start < moment.step_middle < end:
        return 0.0
    height = _interpolate(timeline.wave_heights, segment, moment)
    period = _interpolate(timeline.wave_periods, segment, moment)
    crests = storm.works.crests[link.first_crest : link.end_crest]
    return wave_overtopping(crests, link.outside_level, height, period, storm.works.segments[segment].is_wall)


@inlined
def _size_breach(storm: TimedStorm, link: Any, time: float) -> None:
    """Gives a BREACH or a BREACHED_CREST the size that it has grown to, by `breach_size`."""
    if time <= link.opening_time:
        link.crest = np.inf
        return
    record = storm.works.segments[link.segment]
    bottom, width = breach_size(STORM_GROWTH, time - link.opening_time, record.top, link.invert, link.width)
    if link.kind == BREACH:
        link.crest = bottom
        link.conveyance = link.weir * width
    else:
        link.conveyance = -link.weir * width / record.length


@inlined
def set_time(storm: TimedStorm, network: FlowNetwork, step: RoutingStep, time: float) -> None:
    """Gives each awake link the level outside it and its size, at a time within the step."""
    timeline = storm.timeline
    moment = _locate(timeline.times, step, time)
    for link in network.links[: network.counts.awake_links]:
        if link.is_loaded:
            link.outside_level = _outside_level(storm, step.draw, link, moment)
        link.crest = link.invert
        link.conveyance = link.weir
        if link.kind == CREST:
            continue
        if link.kind == GATE:
            link.conveyance = link.weir * link.width
            if link.is_loaded and moment.step_middle < timeline.times[0]:
                link.crest = np.inf
        elif link.kind == BACKFLOW:
            if not timeline.backflow_start < moment.step_middle < timeline.backflow_end:
                link.crest = np.inf
        elif link.kind == WAVES:
            link.given_flow = _wave_flow(storm, link, moment)
        else:
            _size_breach(storm, link, time)


@inlined
def _set_weir_flow(storm: TimedStorm, link: Any, stage: float, far_level: float, floor: float) -> None:
    """Sets the flow over a crest or through a gap, by `weir_flow`.

    No crest counts as lower than `floor`, which is the higher of the floors of the pools beside it.
    """
    upstream = max(stage, far_level)
    downstream = min(stage, far_level)
    if link.kind in (CREST, BREACHED_CREST):
        flow = by_upstream = by_downstream = 0.0
        for index in range(link.first_crest, link.end_crest):
            crest = storm.works.crests[index]
            if crest.height >= upstream:
                break
            per_metre = weir_flow(upstream, downstream, max(crest.height, floor))
            flow += crest.length * per_metre.flow
            by_upstream += crest.length * per_metre.by_upstream
            by_downstream += crest.length * per_metre.by_downstream
    else:
        flow, by_upstream, by_downstream = weir_flow(upstream, downstream, link.crest)
    if far_level > stage:
        link.flow = link.conveyance * flow
        link.by_pool = link.conveyance * by_downstream
        link.by_far_pool = link.conveyance * by_upstream
    else:
        link.flow = -link.conveyance * flow
        link.by_pool = -link.conveyance * by_upstream
        link.by_far_pool = -link.conveyance * by_downstream


@inlined
def _set_backflow(link: Any, head: float) -> None:
    """Q = full backflow × min(head / BACKFLOW_HEAD, 1), for a positive head in m. The rule is our own."""
    link.flow = link.given_flow * min(max(head / BACKFLOW_HEAD, 0.0), 1.0)
    if 0 < head < _NEAR_FEED:
        # The secant keeps an iteration from carrying the pool past the level that feeds it.
        link.by_pool = -link.flow / head


@inlined
def set_flow(storm: TimedStorm, network: FlowNetwork, link: Any) -> bool:
    """Sets a link's flow and its slopes. Returns whether it carries any water."""
    pool = network.pools[link.pool]
    far_level = link.outside_level if link.far_pool == OUTSIDE else network.pools[link.far_pool].stage
    link.flow = link.by_pool = link.by_far_pool = 0.0
    if link.kind == WAVES:
        link.flow = link.given_flow
        return link.flow > 0
    if max(pool.stage, far_level) <= link.crest:
        return False
    if link.kind == BACKFLOW:
        head = far_level - pool.stage
        _set_backflow(link, head)
        return head > 0
    floor = storm.pools.floors[pool.subbasin]
    if link.far_pool != OUTSIDE:
        floor = max(floor, storm.pools.floors[network.pools[link.far_pool].subbasin])
    _set_weir_flow(storm, link, pool.stage, far_level, floor)
    return True
