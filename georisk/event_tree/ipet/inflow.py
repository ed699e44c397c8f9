"""The volumes that one storm sends over each segment, through a partial breach, and through each gate."""

from typing import NamedTuple

import numpy as np

from georisk.core.arrays import FloatArray, inlined, kernel
from georisk.defenses.materials import DEEP_OVERTOPPING, SHALLOW_OVERTOPPING
from georisk.defenses.walls import LEVEE_WEIR
from georisk.event_tree.states import Loads
from georisk.event_tree.system import Works
from georisk.event_tree.timing import Hydrographs, Timing
from georisk.event_tree.weirs import WAVE_REACH, wave_overtopping

SHIFTS = np.linspace(-4, 4, 33)  # m of surge error at which wave overtopping is tabulated
WAVE_STEP = 1800.0  # s at most, since the waves' discharge is far from straight between a hydrograph's rows

INFLOW = np.dtype([("volume", float), ("peak_flow", float)])  # m³ and m³/s


class Inflows(NamedTuple):
    """INFLOW records by draw."""

    overflow: np.ndarray  # [draw, outer segment]
    waves: np.ndarray
    partial_breach: np.ndarray  # what it would add to the overflow
    gates: np.ndarray  # [draw, gate], if left open


@inlined
def _weir_integral(times: FloatArray, levels: FloatArray, first: int, crest: float) -> float:
    """The integral of (level - crest)^1.5 over time from a row on, exact for straight lines between rows."""
    total = 0.0
    for row in range(first, len(times) - 1):
        before, after = levels[row] - crest, levels[row + 1] - crest
        if before > 0 or after > 0:
            high, low = max(before, after), max(min(before, after), 0.0)
            mean = high * np.sqrt(high)
            if abs(before - after) > 1e-7:
                mean = 0.4 * (high * high * np.sqrt(high) - low * low * np.sqrt(low)) / abs(before - after)
            total += (times[row + 1] - times[row]) * mean
    return total


@inlined
def _integral_from_level(times: FloatArray, levels: FloatArray, opens_at: float, invert: float) -> float:
    """The weir integral over a breach that opens as the water first reaches a level."""
    row = 0
    while row < len(times) - 1 and levels[row] < opens_at:
        row += 1
    total = _weir_integral(times, levels, row, invert)
    if row > 0 and levels[row] > max(opens_at, invert):
        gain = (levels[row] - invert) ** 2.5 - max(opens_at - invert, 0.0) ** 2.5
        total += (times[row] - times[row - 1]) * 0.4 * gain / (levels[row] - levels[row - 1])
    return total


@kernel
def _wave_inflow(
    works: Works, number: int, hydrographs: Hydrographs, timing: Timing, shift: float
) -> tuple[float, float]:
    """The volume and the peak flow of the waves over a segment, with the water `shift` m higher."""
    segment = works.segments[number]
    crests = works.crests[segment.first_crest : segment.end_crest]
    times, levels = hydrographs.times, hydrographs.levels
    heights, periods = hydrographs.wave_heights, hydrographs.wave_periods
    volume = peak_flow = 0.0
    for row in range(hydrographs.starts[segment.reach], hydrographs.starts[segment.reach + 1] - 1):
        freeboard = segment.lowest - max(levels[row], levels[row + 1]) - shift
        is_in_storm = times[row] < timing.end and times[row + 1] > timing.start
        if not is_in_storm or freeboard > WAVE_REACH * max(heights[row], heights[row + 1]):
            continue
        parts = int(np.ceil((times[row + 1] - times[row]) / WAVE_STEP))
        for part in range(parts):
            share = (part + 0.5) / parts
            level = levels[row] + share * (levels[row + 1] - levels[row]) + shift
            height = heights[row] + share * (heights[row + 1] - heights[row])
            period = periods[row] + share * (periods[row + 1] - periods[row])
            flow = wave_overtopping(crests, level, height, period, segment.is_wall)
            volume += flow * (times[row + 1] - times[row]) / parts
            peak_flow = max(peak_flow, flow)
    return volume, peak_flow


@kernel
def _wave_inflows(
    works: Works, hydrographs: Hydrographs, timing: Timing, errors: FloatArray, waves: np.ndarray
) -> None:
    """`errors` are what each draw adds to each segment's peak. Many draws are read from a table of shifts."""
    table = np.zeros((len(SHIFTS), 2))
    for number in range(errors.shape[1]):
        if len(errors) == 1:
            inflow = waves[0, number]
            inflow.volume, inflow.peak_flow = _wave_inflow(
                works, number, hydrographs, timing, errors[0, number]
            )
            continue
        for row in range(len(SHIFTS)):
            table[row, 0], table[row, 1] = _wave_inflow(works, number, hydrographs, timing, SHIFTS[row])
        for draw in range(len(errors)):
            along = min(
                max((errors[draw, number] - SHIFTS[0]) / (SHIFTS[1] - SHIFTS[0]), 0.0), len(SHIFTS) - 1.001
            )
            row, share = int(along), along % 1
            # The discharge grows exponentially with the level, so it is interpolated in its log.
            inflow = waves[draw, number]
            inflow.volume = table[row, 0] ** (1 - share) * table[row + 1, 0] ** share
            inflow.peak_flow = table[row, 1] ** (1 - share) * table[row + 1, 1] ** share


@kernel
def _weir_inflows(
    works: Works, number: int, times: FloatArray, levels: FloatArray, loads: Loads, inflows: Inflows
) -> None:
    """The error scales a weir's flow exactly: f L + s - c is f (L - (c - s) / f)."""
    segment = works.segments[number]
    highest = levels.max()
    for draw in range(len(loads.factor)):
        factor, offset, peak = loads.factor[draw], loads.offset[draw, number], loads.peaks[draw, number]
        weir = loads.weir[draw, number]
        scale = weir * factor * np.sqrt(factor)
        overflow = inflows.overflow[draw, number]
        for crest in works.crests[segment.first_crest : segment.end_crest]:
            if crest.height < peak:
                integral = _weir_integral(times, levels, 0, (crest.height - offset) / factor)
                overflow.volume += segment.weir * crest.length * scale * integral
                overflow.peak_flow += segment.weir * crest.length * weir * (peak - crest.height) ** 1.5

        invert = segment.deep_invert if peak - segment.lowest > DEEP_OVERTOPPING else segment.shallow_invert
        if peak - segment.lowest >= SHALLOW_OVERTOPPING and peak > invert:
            opens_at = min((segment.lowest + SHALLOW_OVERTOPPING - offset) / factor, highest)
            integral = _integral_from_level(times, levels, opens_at, (invert - offset) / factor)
            # The breached length is not counted as overtopped too.
            breach, breached_share = (
                inflows.partial_breach[draw, number],
                segment.partial_width / segment.length,
            )
            volume = LEVEE_WEIR * segment.partial_width * scale * integral
            peak_flow = LEVEE_WEIR * segment.partial_width * weir * (peak - invert) ** 1.5
            breach.volume = max(volume - breached_share * overflow.volume, 0.0)
            breach.peak_flow = max(peak_flow - breached_share * overflow.peak_flow, 0.0)

        for row in range(len(works.gates)):
            gate = works.gates[row]
            if gate.segment == number and peak > gate.sill:
                integral = _weir_integral(times, levels, 0, (gate.sill - offset) / factor)
                inflows.gates[draw, row].volume = LEVEE_WEIR * gate.width * scale * integral
                inflows.gates[draw, row].peak_flow = (
                    LEVEE_WEIR * gate.width * weir * (peak - gate.sill) ** 1.5
                )


def _during_storm(hydrographs: Hydrographs, reach: int, timing: Timing) -> tuple[FloatArray, FloatArray]:
    """A reach's times and levels, with its calm ends cut or extended to the storm's."""
    rows = slice(*hydrographs.starts[reach : reach + 2])
    given = hydrographs.times[rows]
    start = timing.start if timing.starts_calm[reach] else given[0]
    end = timing.end if timing.ends_calm[reach] else given[-1]
    times = np.concatenate([[start], given[(given > start) & (given < end)], [end]])
    return times, np.interp(times, given, hydrographs.levels[rows])


def storm_inflows(works: Works, hydrographs: Hydrographs, timing: Timing, loads: Loads) -> Inflows:
    by_segment = [np.zeros(loads.peaks.shape, INFLOW) for _ in range(3)]
    inflows = Inflows._make([*by_segment, np.zeros((len(loads.factor), len(works.gates)), INFLOW)])
    errors = np.zeros(loads.peaks.shape)
    for number in np.flatnonzero(loads.peaks[0] > -np.inf).tolist():
        times, levels = _during_storm(hydrographs, works.segments["reach"][number], timing)
        _weir_inflows(works, number, times, levels, loads, inflows)
        errors[:, number] = loads.peaks[:, number] - levels.max()
    if hydrographs.wave_heights.any():
        _wave_inflows(works, hydrographs, timing, errors, inflows.waves)
    return inflows
