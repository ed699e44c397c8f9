"""What is kept of a pool's rise and fall: its peak, how fast it rose, and how long it stood.

The rise is kept as the times at which the pool first reached its marks. Mark n lies WET + n MARK_STEP above
its floor.
"""

from typing import Any

import numpy as np

from georisk.core.arrays import inlined, inner_kernel
from georisk.core.constants import PONDING_RATE, RAPID_RISE_RATE, RISE_DEPTH, WET
from georisk.event_tree.floods import Routed
from georisk.event_tree.storage import STEP, stage_and_area, volume_at
from georisk.event_tree.timed.flows import RoutingStep
from georisk.event_tree.timed.network import MARK_STEP, FlowNetwork, TimedStorm
from georisk.event_tree.timed.stepping import GAMMA

_RISE_MARKS = round(RISE_DEPTH / MARK_STEP)  # the marks over which a rise rate is measured
_TRACE = 1e-6  # m; less than this is rounding, not water
_SHORTEST_RISE = 1.0  # s, which keeps a rate finite


@inlined
def start_history(storm: TimedStorm, network: FlowNetwork) -> None:
    """Clears the history of each pool, before a run."""
    for pool in network.pools[: network.counts.pools]:
        floor = storm.pools.floors[pool.subbasin]
        pool.peak_volume = pool.peak_time = pool.wet_time = 0.0
        pool.peak_stage = floor
        pool.wet_volume = volume_at(storm.pools, pool.subbasin, floor + WET)
        pool.marks = 0


@inlined
def _note_wet_time(pool: Any, step: RoutingStep) -> None:
    """Adds the part of the step for which the pool's lowest ground was under water."""
    least = min(pool.start_volume, pool.volume)
    most = max(pool.start_volume, pool.volume)
    if most > pool.wet_volume:
        # A pool that its pumps empty does so before the step ends.
        least_change = -pool.start_rate * step.seconds if pool.volume <= 0 else 1e-300
        change = max(most - least, least_change)
        pool.wet_time += step.seconds * min((most - pool.wet_volume) / change, 1.0)


@inlined
def _peak_in_step(pool: Any, step: RoutingStep) -> tuple[float, float]:
    """The volume at the step's end, or at a peak within it, and the seconds into the step at which it comes.

    If the rate turns from rising to falling, it is taken to do so linearly, so the volume is a parabola.
    """
    extrapolated_start_rate = pool.first_rate - GAMMA / (1 - GAMMA) * (pool.rate - pool.first_rate)
    start_rate = min(pool.start_rate, extrapolated_start_rate)
    if start_rate > 0 > pool.rate:
        seconds = step.seconds * (start_rate / (start_rate - pool.rate))
        return max(pool.volume, pool.start_volume + start_rate * seconds / 2), seconds
    return pool.volume, step.seconds


@inlined
def _note_marks(storm: TimedStorm, network: FlowNetwork, index: int, start: float, seconds: float) -> None:
    """Times the marks that a pool passed on its way to a new peak, `seconds` after the step's `start`."""
    pool = network.pools[index]
    first_mark = storm.pools.floors[pool.subbasin] + WET
    while pool.marks < network.mark_times.shape[1]:
        mark_stage = first_mark + MARK_STEP * pool.marks
        if not mark_stage <= pool.peak_stage:
            break
        mark_volume = volume_at(storm.pools, pool.subbasin, mark_stage)
        share = (mark_volume - pool.start_volume) / (pool.peak_volume - pool.start_volume)
        network.mark_times[index, pool.marks] = start + seconds * share
        pool.marks += 1


@inlined
def note_step(storm: TimedStorm, network: FlowNetwork, step: RoutingStep, ceiling: float) -> float:
    """Adds a finished step to the history, and returns the most that any peak has risen in it, in m.

    `ceiling` is a stage that the water cannot pass, but that the step may have overshot by a hair.
    """
    greatest_rise = 0.0
    for index in range(network.counts.pools):
        pool = network.pools[index]
        _note_wet_time(pool, step)
        volume, seconds = _peak_in_step(pool, step)
        if volume <= pool.peak_volume:
            continue
        stage, _ = stage_and_area(storm.pools, pool.subbasin, volume)
        stage = max(min(stage, ceiling), pool.peak_stage)
        if stage > pool.peak_stage + _TRACE:
            pool.peak_time = step.start + seconds
        greatest_rise = max(greatest_rise, stage - pool.peak_stage)
        pool.peak_volume = volume
        pool.peak_stage = stage
        _note_marks(storm, network, index, step.start, seconds)
    return greatest_rise


@inlined
def _write_rise(network: FlowNetwork, index: int, floor: float, state: int, routed: Routed) -> None:
    """Writes the rise rate on a pool's lowest ground, and the band of ground on which it rose rapidly.

        rise rate in m/s = 1.5 m / the time from the water's arrival until it is 1.5 m deep

    That is the measure of Jonkman et al. (2008). Where the water stays shallower, we take the mean up to the
    peak. Water that has only ponded does not start the clock, or a shower before a breach would save lives.
    """
    pool = network.pools[index]
    times = network.mark_times[index]
    rate_at_floor = 0.0
    if 0 < pool.marks <= _RISE_MARKS:
        rate_at_floor = (pool.peak_stage - floor - WET) / max(pool.peak_time - times[0], _SHORTEST_RISE)
    lowest_rapid = pool.marks
    highest_rapid = -1
    for mark in range(pool.marks - _RISE_MARKS):
        rate = RISE_DEPTH / max(times[mark + _RISE_MARKS] - times[mark], _SHORTEST_RISE)
        has_ponded = mark > 0 and PONDING_RATE * (times[mark] - times[mark - 1]) > MARK_STEP
        # After ponding, the rate also holds for the ground that the pond covers by up to 1.5 m.
        lowest_ground = max(mark - _RISE_MARKS, 0) if has_ponded else mark
        if lowest_ground == 0:
            rate_at_floor = max(rate_at_floor, rate)
        if rate >= RAPID_RISE_RATE:
            lowest_rapid = min(lowest_rapid, lowest_ground)
            highest_rapid = mark
    routed.rise_rates[state, pool.subbasin] = rate_at_floor
    if highest_rapid >= 0:
        routed.rapid_low[state, pool.subbasin] = floor + MARK_STEP * (lowest_rapid - 0.5) - STEP / 2
        routed.rapid_high[state, pool.subbasin] = floor + MARK_STEP * (highest_rapid + 0.5)


@inner_kernel
def write_history(
    storm: TimedStorm, network: FlowNetwork, ceiling: float, state: int, routed: Routed
) -> None:
    """Writes each wet pool's results to `routed`. `ceiling` is a stage that the water cannot have passed."""
    for index in range(network.counts.pools):
        pool = network.pools[index]
        floor = storm.pools.floors[pool.subbasin]
        if pool.peak_stage <= floor + _TRACE:
            continue
        routed.stages[state, pool.subbasin] = max(min(pool.peak_stage, ceiling), floor + _TRACE)
        stays_wet = pool.volume > pool.wet_volume
        routed.times_under_water[state, pool.subbasin] = np.inf if stays_wet else pool.wet_time
        _write_rise(network, index, floor, state, routed)
