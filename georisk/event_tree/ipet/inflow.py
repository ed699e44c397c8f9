"""The volumes that one storm sends over each segment, through a partial breach, and through each gate.

All weirs flow freely, Q = C L H^1.5, and a volume is ∫ Q dt (IPET 2006, appendix 11, eqs. 7 and 8).

A draw turns a level y into f y + s, so the head over a crest c is f (y - (c - s) / f). Each draw therefore
uses the storm's own hydrograph with a moved crest, and multiplies the volume by f^1.5.
"""

from typing import Any, NamedTuple

import numpy as np

from georisk.core.arrays import FloatArray, Records, inlined, kernel
from georisk.defenses.materials import DEEP_OVERTOPPING, SHALLOW_OVERTOPPING
from georisk.defenses.walls import LEVEE_WEIR
from georisk.event_tree.states import Loads
from georisk.event_tree.timing import Hydrographs, Timing
from georisk.event_tree.weirs import WAVE_REACH, wave_overtopping
from georisk.event_tree.works import Works

SHIFTS = np.linspace(-4, 4, 33)  # m of surge error at which wave overtopping is tabulated
WAVE_STEP = 1800.0  # s at most, since the waves' discharge is far from straight between a hydrograph's rows
_CONSTANT_HEAD = 1e-7  # m; a head that changes by no more between two rows is taken as constant

INFLOW = np.dtype([("volume", float), ("peak_flow", float)])  # m³ and m³/s


class Inflows(NamedTuple):
    """One storm's INFLOW records. The first three are by [draw, outer segment]."""

    overflow: Records
    waves: Records
    partial_breach: Records  # what it would add to the overflow
    gates: Records  # [draw, gate], if left open


class _SegmentLoad(NamedTuple):
    """The water against one segment in one draw, which is `factor` × `levels` + `offset`."""

    times: FloatArray
    levels: FloatArray
    highest_level: float  # of `levels`
    factor: float
    offset: float
    peak: float  # with the factor and the offset
    weir_factor: float  # the draw's factor on the weir coefficient
    volume_factor: float  # that times factor^1.5


@inlined
def _weir_integral(times: FloatArray, levels: FloatArray, first_row: int, crest: float) -> float:
    """∫ H^1.5 dt in m^1.5 s from a row on, for the head H = level - crest wherever that is positive.

    Between two rows H is linear, so the mean of H^1.5 is exactly 0.4 (H1^2.5 - H0^2.5) / (H1 - H0).
    """
    total = 0.0
    for row in range(first_row, len(times) - 1):
        head_before = levels[row] - crest
        head_after = levels[row + 1] - crest
        if head_before > 0 or head_after > 0:
            high = max(head_before, head_after)
            low = max(min(head_before, head_after), 0.0)
            change = abs(head_before - head_after)
            mean = high * np.sqrt(high)
            if change > _CONSTANT_HEAD:
                mean = 0.4 * (high * high * np.sqrt(high) - low * low * np.sqrt(low)) / change
            total += (times[row + 1] - times[row]) * mean
    return total


@inlined
def _breach_integral(times: FloatArray, levels: FloatArray, opens_at: float, invert: float) -> float:
    """`_weir_integral` over a breach's invert, from when the water first reaches the level `opens_at`."""
    row = 0
    while row < len(times) - 1 and levels[row] < opens_at:
        row += 1
    total = _weir_integral(times, levels, row, invert)
    if row > 0 and levels[row] > max(opens_at, invert):
        # The breach opened between this row and the one before.
        gain = (levels[row] - invert) ** 2.5 - max(opens_at - invert, 0.0) ** 2.5
        total += (times[row] - times[row - 1]) * 0.4 * gain / (levels[row] - levels[row - 1])
    return total


@inlined
def _without_error(load: _SegmentLoad, level: float) -> float:
    """The level of the storm's own hydrograph that the draw turns into this one."""
    return (level - load.offset) / load.factor


@inlined
def _add_weir(inflow: Any, load: _SegmentLoad, coefficient: float, length: float, crest: float) -> None:
    """Adds the free flow over a level crest to an INFLOW record."""
    if crest < load.peak:
        integral = _weir_integral(load.times, load.levels, 0, _without_error(load, crest))
        inflow.volume += coefficient * length * load.volume_factor * integral
        inflow.peak_flow += coefficient * length * load.weir_factor * (load.peak - crest) ** 1.5


@inlined
def _set_partial_breach(inflow: Any, load: _SegmentLoad, record: Any, overflow: Any) -> None:
    """Sets what a partial breach adds to a segment's `overflow` (IPET 2006, appendix 11, Table 5)."""
    overtopping = load.peak - record.lowest
    invert = record.deep_invert if overtopping > DEEP_OVERTOPPING else record.shallow_invert
    if overtopping >= SHALLOW_OVERTOPPING and load.peak > invert:
        opens_at = min(_without_error(load, record.lowest + SHALLOW_OVERTOPPING), load.highest_level)
        integral = _breach_integral(load.times, load.levels, opens_at, _without_error(load, invert))
        volume = LEVEE_WEIR * record.partial_width * load.volume_factor * integral
        peak_flow = LEVEE_WEIR * record.partial_width * load.weir_factor * (load.peak - invert) ** 1.5
        # The breached length is not counted as overtopped too.
        breached_share = record.partial_width / record.length
        inflow.volume = max(volume - breached_share * overflow.volume, 0.0)
        inflow.peak_flow = max(peak_flow - breached_share * overflow.peak_flow, 0.0)


@kernel
def _fill_weir_inflows(
    works: Works, segment: int, times: FloatArray, levels: FloatArray, loads: Loads, inflows: Inflows
) -> None:
    """Fills in one segment's overflow, partial breach and gates, for every draw."""
    record = works.segments[segment]
    highest_level = levels.max()
    for draw in range(len(loads.factor)):
        factor = loads.factor[draw]
        weir_factor = loads.weir[draw, segment]
        load = _SegmentLoad(
            times=times,
            levels=levels,
            highest_level=highest_level,
            factor=factor,
            offset=loads.offset[draw, segment],
            peak=loads.peaks[draw, segment],
            weir_factor=weir_factor,
            volume_factor=weir_factor * factor * np.sqrt(factor),
        )
        overflow = inflows.overflow[draw, segment]
        for crest in works.crests[record.first_crest : record.end_crest]:
            _add_weir(overflow, load, record.weir, crest.length, crest.height)
        _set_partial_breach(inflows.partial_breach[draw, segment], load, record, overflow)
        for index in range(len(works.gates)):
            gate = works.gates[index]
            if gate.segment == segment:
                _add_weir(inflows.gates[draw, index], load, LEVEE_WEIR, gate.width, gate.sill)


@kernel
def _wave_inflow(
    works: Works, segment: int, hydrographs: Hydrographs, timing: Timing, shift: float
) -> tuple[float, float]:
    """The waves' volume in m³ and peak flow in m³/s over a segment, with the water `shift` m higher.

    The discharge of `wave_overtopping` is integrated by the midpoint rule.
    """
    record = works.segments[segment]
    crests = works.crests[record.first_crest : record.end_crest]
    times = hydrographs.times
    levels = hydrographs.levels
    heights = hydrographs.wave_heights
    periods = hydrographs.wave_periods
    volume = peak_flow = 0.0
    for row in range(hydrographs.starts[record.reach], hydrographs.starts[record.reach + 1] - 1):
        freeboard = record.lowest - max(levels[row], levels[row + 1]) - shift
        is_in_storm = times[row] < timing.end and times[row + 1] > timing.start
        if not is_in_storm or freeboard > WAVE_REACH * max(heights[row], heights[row + 1]):
            continue
        seconds = times[row + 1] - times[row]
        parts = int(np.ceil(seconds / WAVE_STEP))
        for part in range(parts):
            share = (part + 0.5) / parts
            level = levels[row] + share * (levels[row + 1] - levels[row]) + shift
            height = heights[row] + share * (heights[row + 1] - heights[row])
            period = periods[row] + share * (periods[row + 1] - periods[row])
            flow = wave_overtopping(crests, level, height, period, record.is_wall)
            volume += flow * seconds / parts
            peak_flow = max(peak_flow, flow)
    return volume, peak_flow


@kernel
def _fill_wave_inflows(
    works: Works, hydrographs: Hydrographs, timing: Timing, shifts: FloatArray, waves: Records
) -> None:
    """Fills in `waves`. `shifts` are the m that the surge error adds to the peak, by [draw, outer segment].

    A single draw is computed directly. Many draws are read from a table at SHIFTS.
    """
    volumes = np.zeros(len(SHIFTS))
    peak_flows = np.zeros(len(SHIFTS))
    for segment in range(shifts.shape[1]):
        if len(shifts) == 1:
            inflow = waves[0, segment]
            shift = shifts[0, segment]
            inflow.volume, inflow.peak_flow = _wave_inflow(works, segment, hydrographs, timing, shift)
            continue
        for row in range(len(SHIFTS)):
            volumes[row], peak_flows[row] = _wave_inflow(works, segment, hydrographs, timing, SHIFTS[row])
        for draw in range(len(shifts)):
            position = (shifts[draw, segment] - SHIFTS[0]) / (SHIFTS[1] - SHIFTS[0])
            position = min(max(position, 0.0), len(SHIFTS) - 1.001)  # short of the last row
            row = int(position)
            share = position % 1
            # The discharge grows exponentially with the level, so it is interpolated in its log.
            inflow = waves[draw, segment]
            inflow.volume = volumes[row] ** (1 - share) * volumes[row + 1] ** share
            inflow.peak_flow = peak_flows[row] ** (1 - share) * peak_flows[row + 1] ** share


def _during_storm(hydrographs: Hydrographs, reach: int, timing: Timing) -> tuple[FloatArray, FloatArray]:
    """A reach's times and levels, with its calm ends cut or extended to the storm's."""
    rows = hydrographs.rows_of(reach)
    given_times = hydrographs.times[rows]
    start = timing.start if timing.starts_calm[reach] else given_times[0]
    end = timing.end if timing.ends_calm[reach] else given_times[-1]
    between = given_times[(given_times > start) & (given_times < end)]
    times = np.concatenate([[start], between, [end]])
    return times, np.interp(times, given_times, hydrographs.levels[rows])


def storm_inflows(works: Works, hydrographs: Hydrographs, timing: Timing, loads: Loads) -> Inflows:
    """Every inflow that a state of this storm may have, for each of its draws."""
    inflows = Inflows(
        overflow=np.zeros(loads.peaks.shape, INFLOW),
        waves=np.zeros(loads.peaks.shape, INFLOW),
        partial_breach=np.zeros(loads.peaks.shape, INFLOW),
        gates=np.zeros((len(loads.factor), len(works.gates)), INFLOW),
    )
    shifts = np.zeros(loads.peaks.shape)
    for segment in np.flatnonzero(loads.peaks[0] > -np.inf).tolist():
        times, levels = _during_storm(hydrographs, works.segments["reach"][segment], timing)
        _fill_weir_inflows(works, segment, times, levels, loads, inflows)
        shifts[:, segment] = loads.peaks[:, segment] - levels.max()
    if hydrographs.wave_heights.any():
        _fill_wave_inflows(works, hydrographs, timing, shifts, inflows.waves)
    return inflows
