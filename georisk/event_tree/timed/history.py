"""What is kept of a pool's rise and fall: its peak, how fast it rose, and how long it stood."""

import numpy as np

from georisk.core.arrays import inlined, inner_kernel
from georisk.core.constants import PONDING_RATE, RAPID_RISE_RATE, RISE_DEPTH, WET
from georisk.event_tree.floods import Routed
from georisk.event_tree.storage import STEP, stage_and_area, volume_at
from georisk.event_tree.timed.flows import RoutingStep
from georisk.event_tree.timed.network import MARK_STEP, POOLS, FlowNetwork, Storm
from georisk.event_tree.timed.stepping import GAMMA

_RISE_MARKS = round(RISE_DEPTH / MARK_STEP)
_TRACE = 1e-6  # m; less than this is rounding, not water


@inlined
def start_history(storm: Storm, network: FlowNetwork) -> None:
    for pool in network.pools[: network.size[POOLS]]:
        pool.peak_volume = pool.peak_time = pool.wet_time = 0.0
        pool.peak_stage = storm.pools.floors[pool.subbasin]
        pool.wet_volume = volume_at(storm.pools, pool.subbasin, pool.peak_stage + WET)
        pool.marks = 0


@inlined
def note_step(storm: Storm, network: FlowNetwork, step: RoutingStep, ceiling: float) -> float:
    """Volumes are taken as straight through a step, but for a parabola at a peak within it.

    `ceiling` is a stage that the water cannot pass, but that the step may have overshot by a hair. Returns
    the most that any peak has risen, in m.
    """
    risen = 0.0
    for place in range(network.size[POOLS]):
        pool = network.pools[place]
        low, high = min(pool.start_volume, pool.volume), max(pool.start_volume, pool.volume)
        if high > pool.wet_volume:
            # A pool that its pumps empty does so before the step ends.
            change = max(high - low, -pool.start_rate * step.seconds if pool.volume <= 0 else 1e-300)
            pool.wet_time += step.seconds * min((high - pool.wet_volume) / change, 1.0)

        top, seconds = pool.volume, step.seconds
        rising = min(pool.start_rate, pool.first_rate - GAMMA / (1 - GAMMA) * (pool.rate - pool.first_rate))
        if rising > 0 > pool.rate:
            seconds *= rising / (rising - pool.rate)
            top = max(top, pool.start_volume + rising * seconds / 2)
        if top <= pool.peak_volume:
            continue
        stage = max(min(stage_and_area(storm.pools, pool.subbasin, top)[0], ceiling), pool.peak_stage)
        if stage > pool.peak_stage + _TRACE:
            pool.peak_time = step.start + seconds
        risen = max(risen, stage - pool.peak_stage)
        pool.peak_volume, pool.peak_stage = top, stage
        # Mark n lies WET + n MARK_STEP above the floor.
        first_mark = storm.pools.floors[pool.subbasin] + WET
        while first_mark + MARK_STEP * pool.marks <= stage and pool.marks < network.mark_times.shape[1]:
            volume = volume_at(storm.pools, pool.subbasin, first_mark + MARK_STEP * pool.marks)
            share = (volume - pool.start_volume) / (top - pool.start_volume)
            network.mark_times[place, pool.marks] = step.start + seconds * share
            pool.marks += 1
    return risen


@inlined
def _write_rise(network: FlowNetwork, place: int, floor: float, state: int, routed: Routed) -> None:
    """The rise rate on any ground is 1.5 m over the time from the water's arrival to that much deeper.

    That is the measure of Jonkman et al. (2008). Where the water stays shallower, it is the mean up to the
    peak. Water that has only ponded does not start the clock, or a shower before a breach would save lives.
    """
    pool, times = network.pools[place], network.mark_times[place]
    rate = 0.0
    if 0 < pool.marks <= _RISE_MARKS:
        rate = (pool.peak_stage - floor - WET) / max(pool.peak_time - times[0], 1.0)
    lowest, highest = pool.marks, -1
    for mark in range(pool.marks - _RISE_MARKS):
        rate_from_here = RISE_DEPTH / max(times[mark + _RISE_MARKS] - times[mark], 1.0)
        has_ponded = mark > 0 and PONDING_RATE * (times[mark] - times[mark - 1]) > MARK_STEP
        lowest_ground = max(mark - _RISE_MARKS, 0) if has_ponded else mark
        if lowest_ground == 0:
            rate = max(rate, rate_from_here)
        if rate_from_here >= RAPID_RISE_RATE:
            lowest, highest = min(lowest, lowest_ground), mark
    routed.rise_rates[state, pool.subbasin] = rate
    if highest >= 0:
        routed.rapid_low[state, pool.subbasin] = floor + MARK_STEP * (lowest - 0.5) - STEP / 2
        routed.rapid_high[state, pool.subbasin] = floor + MARK_STEP * (highest + 0.5)


@inner_kernel
def write_history(storm: Storm, network: FlowNetwork, ceiling: float, state: int, routed: Routed) -> None:
    """`ceiling` is a stage that the water cannot have passed at any time."""
    for place in range(network.size[POOLS]):
        pool = network.pools[place]
        subbasin, floor = pool.subbasin, storm.pools.floors[pool.subbasin]
        if pool.peak_stage <= floor + _TRACE:
            continue
        routed.stages[state, subbasin] = max(min(pool.peak_stage, ceiling), floor + _TRACE)
        routed.times_under_water[state, subbasin] = np.inf if pool.volume > pool.wet_volume else pool.wet_time
        _write_rise(network, place, floor, state, routed)
