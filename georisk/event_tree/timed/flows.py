"""The flow through each link of a network, at a time and at the pools' present stages."""

from typing import Any, NamedTuple

import numpy as np

from georisk.core.arrays import inlined
from georisk.defenses.breach_growth import STORM_GROWTH, breach_size
from georisk.event_tree.timed.network import (
    AWAKE,
    BACKFLOW,
    BREACH,
    BREACHED_CREST,
    CREST,
    GATE,
    OUTSIDE,
    WAVES,
    FlowNetwork,
    Storm,
    outside_level,
)
from georisk.event_tree.weirs import wave_overtopping, weir_flow

BACKFLOW_HEAD = 0.02  # m; under this difference of level a pump's backflow falls in a line to 0


class RoutingStep(NamedTuple):
    """No step crosses a time at which rain, backflow or the storm starts or stops."""

    draw: int
    start: float
    seconds: float


@inlined
def _row_at(times: Any, time: float) -> tuple[int, float]:
    """The row before a time, and how far that is toward the next."""
    low, high = 0, len(times) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if times[middle] > time:
            high = middle
        else:
            low = middle
    return low, min(max((time - times[low]) / (times[high] - times[low]), 0.0), 1.0)


@inlined
def set_time(storm: Storm, network: FlowNetwork, step: RoutingStep, time: float) -> None:
    """Gives each link the level outside it and its size, at a time within the step."""
    line, loads, draw = storm.timeline, storm.loads, step.draw
    middle = step.start + step.seconds / 2
    row, share = _row_at(line.times, time)
    for link in network.links[: network.size[AWAKE]]:
        number = link.segment
        if link.is_loaded:
            if middle < line.times[0]:
                link.level = line.levels[0, number] if link.kind == BACKFLOW else -np.inf
            elif middle < line.times[-1]:
                before = outside_level(storm, draw, number, row)
                link.level = before + share * (outside_level(storm, draw, number, row + 1) - before)
            elif line.ends_calm[number]:
                link.level = line.last_levels[number]
            else:
                link.level = loads.factor[draw] * line.last_levels[number] + loads.offset[draw, number]

        link.crest, link.conveyance = link.invert, link.weir
        if link.kind == CREST:
            continue
        segment = storm.works.segments[number]
        if link.kind == GATE:
            link.conveyance = link.weir * link.width
            if link.is_loaded and middle < line.times[0]:
                link.crest = np.inf
        elif link.kind == BACKFLOW:
            if not line.backflow_start < middle < line.backflow_end:
                link.crest = np.inf
        elif link.kind == WAVES:
            link.flow = 0.0
            if (
                max(line.wave_spans[number, 0], line.times[0])
                < middle
                < min(line.wave_spans[number, 1], line.times[-1])
            ):
                height = (1 - share) * line.wave_heights[row, number] + share * line.wave_heights[
                    row + 1, number
                ]
                period = (1 - share) * line.wave_periods[row, number] + share * line.wave_periods[
                    row + 1, number
                ]
                crests = storm.works.crests[link.first_crest : link.end_crest]
                link.flow = wave_overtopping(crests, link.level, height, period, segment.is_wall)
            link.conveyance = link.flow
        elif time <= link.opened:
            link.crest = np.inf
        else:
            height, width = breach_size(
                STORM_GROWTH, time - link.opened, segment.top, link.invert, link.width
            )
            if link.kind == BREACH:
                link.crest, link.conveyance = height, link.weir * width
            else:
                link.conveyance = -link.weir * width / segment.length


@inlined
def _weir_link(storm: Storm, link: Any, inside: float, beyond: float, floor: float) -> None:
    """No crest counts as lower than `floor`, the lowest ground of the pools beside it."""
    upstream, downstream = max(inside, beyond), min(inside, beyond)
    if link.kind in (CREST, BREACHED_CREST):
        flow = by_upstream = by_downstream = 0.0
        for number in range(link.first_crest, link.end_crest):
            crest = storm.works.crests[number]
            if crest.height >= upstream:
                break
            unit_flow, upstream_slope, downstream_slope = weir_flow(
                upstream, downstream, max(crest.height, floor)
            )
            flow += crest.length * unit_flow
            by_upstream += crest.length * upstream_slope
            by_downstream += crest.length * downstream_slope
    else:
        flow, by_upstream, by_downstream = weir_flow(upstream, downstream, link.crest)
    if beyond > inside:
        link.flow = link.conveyance * flow
        link.by_pool, link.by_other = link.conveyance * by_downstream, link.conveyance * by_upstream
    else:
        link.flow = -link.conveyance * flow
        link.by_pool, link.by_other = -link.conveyance * by_upstream, -link.conveyance * by_downstream


@inlined
def find_flow(storm: Storm, network: FlowNetwork, link: Any) -> bool:
    """Sets a link's flow and its slopes. Returns whether it carries any water."""
    pool = network.pools[link.pool]
    beyond = link.level if link.other == OUTSIDE else network.pools[link.other].stage
    link.flow = link.by_pool = link.by_other = 0.0
    if link.kind == WAVES:
        link.flow = link.conveyance
        return link.flow > 0
    if max(pool.stage, beyond) <= link.crest:
        return False
    if link.kind == BACKFLOW:
        head = beyond - pool.stage
        link.flow = link.weir * min(max(head / BACKFLOW_HEAD, 0.0), 1.0)
        if head > 0:
            # The secant keeps an iteration from carrying the pool past the level that feeds it.
            link.by_pool = -link.flow / head if head < 10 * BACKFLOW_HEAD else 0.0
        return head > 0
    floor = storm.pools.floors[pool.subbasin]
    if link.other != OUTSIDE:
        floor = max(floor, storm.pools.floors[network.pools[link.other].subbasin])
    _weir_link(storm, link, pool.stage, beyond, floor)
    return True
