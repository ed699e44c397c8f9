"""One storm's water against all outer segments, at times that they share."""

from typing import NamedTuple

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray, IntArray, kernel
from georisk.event_tree.system import LeveeSystem
from georisk.event_tree.timing import Hydrographs, Timing, storm_hydrographs, storm_timing
from georisk.study.hazard import HazardSpec

# A time is left out if the levels there lie this near the line between its neighbours, in m. The slack grows
# by a share of the depth below the peak, where a weir passes little or the head is large.
SLACK = 0.001
SLACK_SHARE = 0.005
WAVE_SLACK = 0.01  # m of wave height, or s of period
STOP_SLACK = 30  # times those slacks, for the few times that outline the storm and that no step may pass over


class Timeline(NamedTuple):
    """A storm against time in s. Values are linear between two times, and after the last the levels hold."""

    times: FloatArray  # from the storm's start to its end
    stops: IntArray  # the rows at which a step must end
    levels: FloatArray  # [time, outer segment], without the surge error; NaN where the storm loads nothing
    wave_heights: FloatArray  # [time, outer segment]
    wave_periods: FloatArray
    wave_spans: FloatArray  # [outer segment, (first, last)]: the times between which it has waves
    last_levels: FloatArray  # [outer segment]: the last level of its hydrograph
    ends_calm: BoolArray  # [outer segment]
    rain_start: float
    rain_end: float
    backflow_start: float
    backflow_end: float


class _SharedRows(NamedTuple):
    """The first five fields of a `Timeline`."""

    times: FloatArray
    stops: IntArray
    levels: FloatArray
    wave_heights: FloatArray
    wave_periods: FloatArray


@kernel
def _needed_rows(times: FloatArray, values: FloatArray, slack: FloatArray) -> BoolArray:
    """Marks the rows that keep every column of `values` within its `slack` of straight lines in time."""
    is_needed = np.zeros(len(times), np.bool_)
    is_needed[0] = is_needed[-1] = True
    # The range of slopes from the last needed row that would pass near enough to every row since.
    least_slope = np.full(values.shape[1], -np.inf)
    greatest_slope = np.full(values.shape[1], np.inf)
    last_needed = 0
    for row in range(1, len(times)):
        for column in range(values.shape[1]):
            slope = (values[row, column] - values[last_needed, column]) / (times[row] - times[last_needed])
            if slope < least_slope[column] or slope > greatest_slope[column]:
                last_needed = row - 1
                is_needed[last_needed] = True
                least_slope[:] = -np.inf
                greatest_slope[:] = np.inf
                break
        seconds = times[row] - times[last_needed]
        for column in range(values.shape[1]):
            rise = values[row, column] - values[last_needed, column]
            least_slope[column] = max(least_slope[column], (rise - slack[row, column]) / seconds)
            greatest_slope[column] = min(greatest_slope[column], (rise + slack[row, column]) / seconds)
    return is_needed


def _resample(
    values: FloatArray, hydrographs: Hydrographs, reaches: IntArray, times: FloatArray
) -> FloatArray:
    """A column of the hydrographs by [time, outer segment]. It is 0 where a reach has no hydrograph."""
    resampled = np.zeros((len(times), len(reaches)))
    for segment, reach in enumerate(reaches):
        rows = hydrographs.rows_of(reach)
        if rows.stop > rows.start:
            resampled[:, segment] = np.interp(times, hydrographs.times[rows], values[rows])
    return resampled


def _end_rows(hydrographs: Hydrographs, reaches: IntArray) -> IntArray:
    """[outer segment, (first, last)]: rows of its hydrograph. The last is before the first if it has none."""
    return np.column_stack([hydrographs.starts[reaches], hydrographs.starts[reaches + 1] - 1])


def _share_rows(
    hydrographs: Hydrographs, reaches: IntArray, timing: Timing, wave_limits: FloatArray
) -> _SharedRows:
    """Puts the hydrographs on the times that any of them needs. Waves start or stop at `wave_limits`."""
    is_within = (hydrographs.times > timing.start) & (hydrographs.times < timing.end)
    end = max(timing.end, timing.start + 1)
    times = np.unique([timing.start, *np.unique(hydrographs.times[is_within]), end])

    levels = _resample(hydrographs.levels, hydrographs, reaches, times)
    columns = levels
    slack = SLACK + SLACK_SHARE * (levels.max(axis=0) - levels)
    is_stop = np.zeros(len(times), bool)
    is_stop[levels.argmax(axis=0)] = True
    heights: FloatArray = np.zeros(levels.shape)
    periods: FloatArray = np.zeros(levels.shape)
    if hydrographs.wave_heights.any():
        heights = _resample(hydrographs.wave_heights, hydrographs, reaches, times)
        periods = _resample(hydrographs.wave_periods, hydrographs, reaches, times)
        columns = np.hstack([levels, heights, periods])
        wave_slack = np.full(levels.shape, WAVE_SLACK)
        slack = np.hstack([slack, wave_slack, wave_slack])
        is_stop |= np.isin(times, wave_limits)

    is_stop |= _needed_rows(times, columns, STOP_SLACK * slack)
    is_kept = _needed_rows(times, columns, slack) | is_stop
    return _SharedRows(
        times=times[is_kept],
        stops=np.flatnonzero(is_stop[is_kept]),
        levels=levels[is_kept],
        wave_heights=heights[is_kept],
        wave_periods=periods[is_kept],
    )


def build_timeline(system: LeveeSystem, storm: int, spec: HazardSpec) -> Timeline:
    """One storm's timeline, with the rain and the backflow centred on its peak."""
    hydrographs = storm_hydrographs(system, storm)
    timing = storm_timing(system, storm)
    reaches = system.outer_segments["reach"]
    end_rows = _end_rows(hydrographs, reaches)
    first_rows, last_rows = end_rows.T
    is_loaded = last_rows >= first_rows
    wave_spans = np.zeros((len(reaches), 2))
    wave_spans[is_loaded] = hydrographs.times[end_rows[is_loaded]]
    last_levels = np.full(len(reaches), np.nan)
    last_levels[is_loaded] = hydrographs.levels[last_rows[is_loaded]]

    shared = _share_rows(hydrographs, reaches, timing, wave_spans[is_loaded])
    shared.levels[:, ~is_loaded] = np.nan
    return Timeline(
        times=shared.times,
        stops=shared.stops,
        levels=shared.levels,
        wave_heights=shared.wave_heights,
        wave_periods=shared.wave_periods,
        wave_spans=wave_spans,
        last_levels=last_levels,
        ends_calm=timing.ends_calm[reaches],
        rain_start=timing.peak - spec.rain_duration / 2,
        rain_end=timing.peak + spec.rain_duration / 2,
        backflow_start=timing.peak - spec.pumping_time / 2,
        backflow_end=timing.peak + spec.pumping_time / 2,
    )
