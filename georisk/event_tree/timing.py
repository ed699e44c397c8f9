"""When a storm starts, peaks and ends.

Calm water before and after a storm is no part of it, so a hydrograph gives the same flood however long it is
padded. The rules are our own, and docs/routing.md states them.
"""

from typing import NamedTuple

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray, IntArray, Records, inlined, kernel
from georisk.event_tree.system import LeveeSystem

STEADY = 0.02  # of a hydrograph's range; it is steady while it stays this near its first or last level
CALM = 0.25  # of its range; an end that is no higher than this over its lowest level is calm
_CONSTANT = 1e-6  # m; a hydrograph with no greater range is constant
_SAME_LEVEL = 1e-4  # m between two levels that count as equal

# The part of one reach's hydrograph that is not calm. The times are NaN if it has no hydrograph.
_ACTIVE_SPAN = np.dtype(
    [
        ("start", float),
        ("first_peak", float),
        ("last_peak", float),  # the end of a flat top
        ("end", float),
        ("starts_calm", np.bool_),
        ("ends_calm", np.bool_),
    ],
    align=True,
)


class Hydrographs(NamedTuple):
    """One storm's hydrographs, end to end. That of reach n is the rows from starts[n] to starts[n + 1]."""

    starts: IntArray
    times: FloatArray
    levels: FloatArray
    wave_heights: FloatArray
    wave_periods: FloatArray

    def rows_of(self, reach: int) -> slice:
        return slice(self.starts[reach], self.starts[reach + 1])


class Timing(NamedTuple):
    """A storm's times, in s.

    The surge error acts from the start to the end, and after that only on water that is not calm.
    """

    start: float
    peak: float
    end: float
    starts_calm: BoolArray  # [reach]
    ends_calm: BoolArray


def storm_hydrographs(system: LeveeSystem, storm: int) -> Hydrographs:
    """Copies one storm's hydrographs out of the storm set, in double precision."""
    storms = system.storms
    first_reach = storm * system.reaches
    starts = storms.starts[first_reach : first_reach + system.reaches + 1].astype(np.int64)
    rows = slice(starts[0], starts[-1])
    waves = storms.waves[rows] if storms.waves.size else np.zeros((starts[-1] - starts[0], 2))
    wave_heights, wave_periods = waves.T
    return Hydrographs(
        starts=starts - starts[0],
        times=np.array(storms.times[rows], float),
        levels=np.array(storms.levels[rows], float),
        wave_heights=np.array(wave_heights, float),
        wave_periods=np.array(wave_periods, float),
    )


@inlined
def _count_steady_rows(levels: FloatArray, waves: FloatArray, level_range: float, highest_wave: float) -> int:
    """How many rows are steady, counted from the first. None are if the first has high waves."""
    if waves[0] > CALM * highest_wave:
        return 0
    count = 1
    while (
        count < len(levels)
        and abs(levels[count] - levels[0]) <= STEADY * level_range
        and abs(waves[count] - waves[0]) <= STEADY * highest_wave
    ):
        count += 1
    return count


@kernel
def _find_active_spans(hydrographs: Hydrographs, still_water: FloatArray, spans: Records) -> None:
    """Fills in each loaded reach's _ACTIVE_SPAN. A constant hydrograph with no waves is calm at both ends."""
    for reach in range(len(spans)):
        rows = slice(hydrographs.starts[reach], hydrographs.starts[reach + 1])
        times = hydrographs.times[rows]
        levels = hydrographs.levels[rows]
        waves = hydrographs.wave_heights[rows]
        if len(times) == 0:
            continue
        lowest = np.inf
        highest_wave = 0.0
        first_peak = 0
        for row in range(len(times)):
            lowest = min(lowest, levels[row])
            highest_wave = max(highest_wave, waves[row])
            if levels[row] > levels[first_peak]:
                first_peak = row
        last_peak = first_peak
        while last_peak + 1 < len(times) and levels[last_peak + 1] == levels[first_peak]:
            last_peak += 1
        level_range = levels[first_peak] - lowest

        # Where the wind draws the sea down, still water lies well above the lowest level.
        returns_to_still = levels[-1] <= still_water[reach] + STEADY * level_range
        starts_at_still = returns_to_still and abs(levels[0] - levels[-1]) <= STEADY * level_range
        calm_level = lowest + CALM * level_range
        leading_rows = trailing_rows = 0
        if starts_at_still or levels[0] <= calm_level:
            leading_rows = _count_steady_rows(levels, waves, level_range, highest_wave)
        if returns_to_still or levels[-1] <= calm_level:
            trailing_rows = _count_steady_rows(levels[::-1], waves[::-1], level_range, highest_wave)
        if leading_rows == len(times):
            leading_rows = trailing_rows = 1

        span = spans[reach]
        span.start = times[max(leading_rows - 1, 0)]
        span.first_peak = times[first_peak]
        span.last_peak = times[last_peak]
        span.end = times[len(times) - max(trailing_rows, 1)]
        span.starts_calm = leading_rows > 0
        span.ends_calm = trailing_rows > 0


def _reduce_by_reach(combine: np.ufunc, values: FloatArray, hydrographs: Hydrographs) -> FloatArray:
    """Combines a column of the hydrographs over each reach's rows. It is NaN for a reach that has none."""
    has_rows = np.diff(hydrographs.starts) > 0
    by_reach = np.full(len(has_rows), np.nan)
    by_reach[has_rows] = combine.reduceat(values, hydrographs.starts[:-1][has_rows])
    return by_reach


def _entry_levels(system: LeveeSystem, storm: int) -> FloatArray:
    """By reach, its lowest crest or gate's sill. A sill under still water counts as at still water."""
    gates = system.works.gates
    gate_reaches = system.works.segments["reach"][gates["segment"]]
    sills = np.fmax(gates["sill"], system.storms.still[storm, gate_reaches])
    levels = system.lowest_crests.copy()
    np.fmin.at(levels, gate_reaches, sills)
    return levels


def storm_timing(system: LeveeSystem, storm: int) -> Timing:
    """A storm lasts from when the first reach leaves calm water until the last is back in it.

    Its peak is that of the reach where the water rises most. A storm behind a barrier keeps the times that it
    has without one.
    """
    storms = system.storms
    storm = system.original_storm(storm)
    is_loaded = np.isfinite(storms.peaks[storm]) & np.isfinite(system.lowest_crests)
    if not is_loaded.any():
        return Timing(start=0.0, peak=0.0, end=0.0, starts_calm=is_loaded, ends_calm=is_loaded)

    hydrographs = storm_hydrographs(system, storm)
    spans = np.zeros(system.reaches, _ACTIVE_SPAN)
    spans[["start", "first_peak", "last_peak", "end"]] = np.nan
    _find_active_spans(hydrographs, storms.still[storm].astype(float), spans)

    # A constant hydrograph is calm water, unless it comes in over a crest or a gate's sill.
    lowest_levels = _reduce_by_reach(np.minimum, hydrographs.levels, hydrographs)
    highest_waves = _reduce_by_reach(np.maximum, hydrographs.wave_heights, hydrographs)
    is_constant = (storms.peaks[storm] <= lowest_levels + _CONSTANT) & (highest_waves == 0)
    stays_outside = lowest_levels <= _entry_levels(system, storm) + _SAME_LEVEL
    is_active = is_loaded & ~(is_constant & stays_outside)
    if not is_active.any():
        is_active = is_loaded
    is_never_calm = is_constant & is_active

    rises = np.where(is_active, storms.peaks[storm] - lowest_levels, -np.inf)
    rising_most = spans[rises >= rises.max() - _SAME_LEVEL]
    peak_times = (rising_most["first_peak"] + rising_most["last_peak"]) / 2
    return Timing(
        start=float(spans["start"][is_active].min()),
        peak=float(peak_times.min()),
        end=float(spans["end"][is_active].max()),
        starts_calm=spans["starts_calm"] & ~is_never_calm,
        ends_calm=spans["ends_calm"] & ~is_never_calm,
    )
