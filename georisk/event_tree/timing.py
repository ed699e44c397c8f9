"""When a storm starts, peaks and ends. Calm water before and after it is no part of it.

So a hydrograph gives the same flood however long it is padded.
"""

from typing import NamedTuple

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray, IntArray, inlined, kernel
from georisk.event_tree.system import LeveeSystem

STEADY = 0.02  # of a hydrograph's range; it is steady while it stays this near its first or last level
CALM = 0.25  # of its range; an end that is no higher than this over its lowest level is calm


class Hydrographs(NamedTuple):
    """Of one storm. Those of reach n are the rows from `starts[n]` to `starts[n + 1]`."""

    starts: IntArray
    times: FloatArray
    levels: FloatArray
    wave_heights: FloatArray
    wave_periods: FloatArray


class Timing(NamedTuple):
    """In s. The surge error acts from the start to the end, and after that only on water that is not calm."""

    start: float
    peak: float
    end: float
    starts_calm: BoolArray  # by reach
    ends_calm: BoolArray


def storm_hydrographs(system: LeveeSystem, storm: int) -> Hydrographs:
    storms = system.storms
    starts = storms.starts[storm * system.reaches : (storm + 1) * system.reaches + 1].astype(np.int64)
    rows = slice(starts[0], starts[-1])
    waves = storms.waves[rows] if storms.waves.size else np.zeros((starts[-1] - starts[0], 2))
    columns = storms.times[rows], storms.levels[rows], *waves.T
    return Hydrographs(starts - starts[0], *(np.array(column, float) for column in columns))


@inlined
def _steady_rows(levels: FloatArray, heights: FloatArray, spread: float, highest_wave: float) -> int:
    """How many rows are steady, counted from the first. None are if that has high waves."""
    if heights[0] > CALM * highest_wave:
        return 0
    count = 1
    while (
        count < len(levels)
        and abs(levels[count] - levels[0]) <= STEADY * spread
        and abs(heights[count] - heights[0]) <= STEADY * highest_wave
    ):
        count += 1
    return count


@kernel
def _active_spans(hydrographs: Hydrographs, still: FloatArray) -> tuple[FloatArray, IntArray]:
    """By reach: the times at which it leaves calm water, first peaks, last peaks and is calm again.

    Also how many of its first and last rows are calm. A level hydrograph with no waves is calm throughout.
    """
    reaches = len(hydrographs.starts) - 1
    times = np.full((reaches, 4), np.nan)
    calm_rows = np.zeros((reaches, 2), np.int64)
    for reach in range(reaches):
        first, end = hydrographs.starts[reach], hydrographs.starts[reach + 1]
        if first == end:
            continue
        levels, heights = hydrographs.levels[first:end], hydrographs.wave_heights[first:end]
        lowest, highest, highest_wave, peak = np.inf, -np.inf, 0.0, 0
        for row in range(end - first):
            lowest = min(lowest, levels[row])
            highest_wave = max(highest_wave, heights[row])
            if levels[row] > highest:
                highest, peak = levels[row], row
        last_peak = peak
        while last_peak + 1 < end - first and levels[last_peak + 1] == highest:
            last_peak += 1
        spread = highest - lowest
        # Where the wind draws the sea down, still water lies well above the lowest level.
        is_back = levels[-1] <= still[reach] + STEADY * spread
        ends_calm = is_back or levels[-1] <= lowest + CALM * spread
        starts_calm = is_back and abs(levels[0] - levels[-1]) <= STEADY * spread
        starts_calm |= levels[0] <= lowest + CALM * spread
        leading = _steady_rows(levels, heights, spread, highest_wave) if starts_calm else 0
        trailing = _steady_rows(levels[::-1], heights[::-1], spread, highest_wave) if ends_calm else 0
        if leading == end - first:
            leading = trailing = 1
        calm_rows[reach, 0], calm_rows[reach, 1] = leading, trailing
        times[reach, 0] = hydrographs.times[first + max(leading - 1, 0)]
        times[reach, 1] = hydrographs.times[first + peak]
        times[reach, 2] = hydrographs.times[first + last_peak]
        times[reach, 3] = hydrographs.times[end - max(trailing, 1)]
    return times, calm_rows


def storm_timing(system: LeveeSystem, storm: int) -> Timing:
    """A storm behind a barrier keeps the times that it has without one."""
    storms = system.storms
    storm %= len(storms.names) // storms.copies
    hydrographs = storm_hydrographs(system, storm)
    times, calm_rows = _active_spans(hydrographs, storms.still[storm].astype(float))
    loaded = np.isfinite(storms.peaks[storm]) & np.isfinite(system.lowest_crests)
    if not loaded.any():
        return Timing(0.0, 0.0, 0.0, loaded, loaded)

    # A level hydrograph is calm water, unless it comes in over a crest or a gate's sill.
    has_rows = np.diff(hydrographs.starts) > 0
    lowest, waves = np.full((2, len(loaded)), np.nan)
    lowest[has_rows] = np.minimum.reduceat(hydrographs.levels, hydrographs.starts[:-1][has_rows])
    waves[has_rows] = np.maximum.reduceat(hydrographs.wave_heights, hydrographs.starts[:-1][has_rows])
    is_level = (storms.peaks[storm] <= lowest + 1e-6) & (waves == 0)
    gates, openings = system.works.gates, system.lowest_crests.copy()
    gate_reaches = system.works.segments["reach"][gates["segment"]]
    np.fmin.at(openings, gate_reaches, np.fmax(gates["sill"], storms.still[storm, gate_reaches]))
    is_quiet = is_level & (lowest <= openings + 1e-4)
    if is_quiet[loaded].all():
        is_quiet = ~loaded
    active = loaded & ~is_quiet
    calm = (calm_rows > 0) & ~(is_level & active)[:, None]

    rises = np.where(active, storms.peaks[storm] - lowest, -np.inf)
    peak_times = times[rises >= rises.max() - 1e-4, 1:3].mean(axis=1)
    return Timing(
        start=float(times[active, 0].min()),
        peak=float(peak_times.min()),
        end=float(times[active, 3].max()),
        starts_calm=calm[:, 0].copy(),
        ends_calm=calm[:, 1].copy(),
    )
