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
    """Times are in s. Between two of them all is straight, and after the last the levels hold."""

    times: FloatArray  # from the storm's start to its end
    stops: IntArray  # the rows at which a step must end
    levels: FloatArray  # [time, outer segment], without the surge error; NaN where the storm loads nothing
    wave_heights: FloatArray
    wave_periods: FloatArray
    wave_spans: FloatArray  # [outer segment, (first, last)]: the times between which it has waves
    last_levels: FloatArray  # by outer segment
    ends_calm: BoolArray
    rain_start: float
    rain_end: float
    backflow_start: float
    backflow_end: float


@kernel
def _needed_rows(times: FloatArray, values: FloatArray, slack: FloatArray) -> BoolArray:
    """Marks the rows that keep every column of `values` within its slack of straight lines in time."""
    needed = np.zeros(len(times), np.bool_)
    needed[0] = needed[-1] = True
    # The slopes from the last needed row that would pass near enough to every row since.
    least, most = np.full(values.shape[1], -np.inf), np.full(values.shape[1], np.inf)
    last = 0
    for row in range(1, len(times)):
        for column in range(values.shape[1]):
            slope = (values[row, column] - values[last, column]) / (times[row] - times[last])
            if slope < least[column] or slope > most[column]:
                last = row - 1
                needed[last] = True
                least[:], most[:] = -np.inf, np.inf
                break
        for column in range(values.shape[1]):
            rise, seconds = values[row, column] - values[last, column], times[row] - times[last]
            least[column] = max(least[column], (rise - slack[row, column]) / seconds)
            most[column] = min(most[column], (rise + slack[row, column]) / seconds)
    return needed


def _shared_rows(
    hydrographs: Hydrographs, reaches: np.ndarray, timing: Timing
) -> tuple[FloatArray, IntArray, FloatArray]:
    """The times that are needed, the stops among them, and [level or wave height or period, time, reach]."""
    within = (hydrographs.times > timing.start) & (hydrographs.times < timing.end)
    times = np.unique(
        [timing.start, *np.unique(hydrographs.times[within]), max(timing.end, timing.start + 1)]
    )
    has_waves = bool(hydrographs.wave_heights.any())
    quantities = hydrographs[2:] if has_waves else [hydrographs.levels]
    values = np.zeros((len(quantities), len(times), len(reaches)))
    pinned = np.zeros(len(times), bool)
    for column, reach in enumerate(reaches):
        rows = slice(*hydrographs.starts[reach : reach + 2])
        if rows.stop > rows.start:
            for given, shared in zip(quantities, values, strict=True):
                shared[:, column] = np.interp(times, hydrographs.times[rows], given[rows])
            if has_waves:
                pinned |= (times == hydrographs.times[rows.start]) | (
                    times == hydrographs.times[rows.stop - 1]
                )
    slack = np.full(values.shape, WAVE_SLACK)
    slack[0] = SLACK + SLACK_SHARE * (values[0].max(axis=0) - values[0])
    pinned[values[0].argmax(axis=0)] = True
    columns, slack = np.hstack(list(values)), np.hstack(list(slack))
    is_stop = _needed_rows(times, columns, STOP_SLACK * slack) | pinned
    needed = _needed_rows(times, columns, slack) | is_stop
    kept = np.zeros((3, needed.sum(), len(reaches)))
    kept[: len(values)] = values[:, needed]
    return times[needed], np.flatnonzero(is_stop[needed]), kept


def build_timeline(system: LeveeSystem, storm: int, spec: HazardSpec) -> Timeline:
    """Rain and backflow are centred on the storm's peak."""
    hydrographs, timing = storm_hydrographs(system, storm), storm_timing(system, storm)
    reaches = system.outer_segments["reach"]
    times, stops, (levels, heights, periods) = _shared_rows(hydrographs, reaches, timing)
    firsts, lasts = hydrographs.starts[reaches], hydrographs.starts[reaches + 1] - 1
    loaded = lasts >= firsts
    levels[:, ~loaded] = np.nan
    wave_spans, last_levels = np.zeros((len(reaches), 2)), np.full(len(reaches), np.nan)
    wave_spans[loaded] = hydrographs.times[np.column_stack([firsts, lasts])[loaded]]
    last_levels[loaded] = hydrographs.levels[lasts[loaded]]
    return Timeline(
        times=times,
        stops=stops,
        levels=levels,
        wave_heights=heights,
        wave_periods=periods,
        wave_spans=wave_spans,
        last_levels=last_levels,
        ends_calm=timing.ends_calm[reaches],
        rain_start=timing.peak - spec.rain_duration / 2,
        rain_end=timing.peak + spec.rain_duration / 2,
        backflow_start=timing.peak - spec.pumping_time / 2,
        backflow_end=timing.peak + spec.pumping_time / 2,
    )
