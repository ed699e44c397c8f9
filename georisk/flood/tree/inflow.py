"""The volumes that one storm sends over each reach, through a partial breach, and through each gate."""

from typing import NamedTuple

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray, IntArray, inlined, kernel
from georisk.defenses.materials import DEEP_OVERTOPPING
from georisk.defenses.walls import LEVEE_WEIR
from georisk.flood.solver.layout import GRAVITY
from georisk.flood.tree.system import Structures

SLOPE = 1 / 4  # of a levee's outer face
SHIFTS = np.linspace(-3, 3, 25)  # m of surge error at which wave overtopping is tabulated


class Loads(NamedTuple):
    """Draws of one storm's surge error. A level is `factor` times the storm's, plus `shift`."""

    factor: FloatArray  # [draw]
    shift: FloatArray  # [draw, reach]
    weir: FloatArray  # [draw, reach]: a factor on the weir coefficient
    peaks: FloatArray  # [draw, reach]; -inf where the reach is not loaded
    rain: FloatArray  # [draw]: a factor on the rain


class Inflows(NamedTuple):
    intact: FloatArray  # [draw, reach]
    eroded: FloatArray  # with a partial breach
    gates: FloatArray  # [draw, gate], if left open


@inlined
def _weir_integral(times: FloatArray, levels: FloatArray, first: int, end: int, crest: float) -> float:
    """The integral of (level - crest)^1.5 over time, exact for straight lines between the levels."""
    total = 0.0
    for k in range(first, end - 1):
        a, b = levels[k] - crest, levels[k + 1] - crest
        if a > 0 or b > 0:
            high, low = max(a, b), max(min(a, b), 0.0)
            if abs(a - b) < 1e-7:
                total += (times[k + 1] - times[k]) * high * np.sqrt(high)
            else:
                total += (
                    (times[k + 1] - times[k])
                    * 0.4
                    * (high * high * np.sqrt(high) - low * low * np.sqrt(low))
                    / abs(a - b)
                )
    return total


@inlined
def _from_first_overtopping(
    times: FloatArray, levels: FloatArray, first: int, end: int, crest: float, invert: float
) -> float:
    """The weir integral over a breach that opens as the level first reaches `crest`."""
    k = first
    while k < end - 1 and levels[k] < crest:
        k += 1
    total = _weir_integral(times, levels, k, end, invert)
    if k > first and levels[k] > max(crest, invert):
        gain = max(levels[k] - invert, 0.0) ** 2.5 - max(crest - invert, 0.0) ** 2.5
        total += (times[k] - times[k - 1]) * 0.4 * gain / (levels[k] - levels[k - 1])
    return total


@kernel
def wave_discharge(freeboard: float, height: float, period: float, is_wall: bool) -> float:
    """Mean wave overtopping in m³/s a metre (EurOtop 2018). Below zero freeboard the weir adds the rest."""
    if height <= 0 or period <= 0:
        return 0.0
    relative, scale = max(freeboard, 0.0) / height, np.sqrt(GRAVITY * height**3)
    if is_wall:
        return scale * 0.047 * np.exp(-((2.35 * relative) ** 1.3))
    breaking = SLOPE / np.sqrt(2 * np.pi * height / (GRAVITY * period**2))
    plunging = 0.023 / np.sqrt(SLOPE) * breaking * np.exp(-((2.7 * relative / breaking) ** 1.3))
    return scale * min(plunging, 0.09 * np.exp(-((1.5 * relative) ** 1.3)))


@kernel
def _wave_volume(
    s: Structures, reach: int, times: FloatArray, levels: FloatArray, waves: FloatArray, shift: float
) -> float:
    """Over steps of at most half an hour, since the discharge is far from straight between rows."""
    total = 0.0
    for k in range(len(times) - 1):
        if s.lowest[reach] - max(levels[k], levels[k + 1]) - shift > 4 * max(waves[k, 0], waves[k + 1, 0]):
            continue
        parts = int(np.ceil((times[k + 1] - times[k]) / 1800))
        for part in range(parts):
            w = (part + 0.5) / parts
            level = (1 - w) * levels[k] + w * levels[k + 1] + shift
            height, period = (
                (1 - w) * waves[k, 0] + w * waves[k + 1, 0],
                (1 - w) * waves[k, 1] + w * waves[k + 1, 1],
            )
            crest, rate = -np.inf, 0.0
            for c in range(s.heights.shape[1]):
                if s.heights[reach, c] > crest + 0.005:
                    crest = s.heights[reach, c]
                    rate = wave_discharge(crest - level, height, period, s.is_wall[reach] == 1)
                total += rate * s.lengths[reach, c] * (times[k + 1] - times[k]) / parts
    return total


@kernel
def storm_inflows(
    s: Structures,
    starts: IntArray,
    times: FloatArray,
    levels: FloatArray,
    waves: FloatArray,
    loads: Loads,
    wanted: BoolArray,
) -> Inflows:
    """`starts` are this storm's, and `wanted` marks the partial breaches that some state has.

    The error scales a weir's flow exactly: (f L + s - c) is f (L - (c - s) / f).
    """
    draws, count = loads.peaks.shape
    intact, eroded, gates = (
        np.zeros((draws, count)),
        np.zeros((draws, count)),
        np.zeros((draws, len(s.gate_reach))),
    )
    for reach in range(count):
        if starts[reach + 1] == starts[reach]:
            continue
        t, level = (
            times[starts[reach] : starts[reach + 1]].astype(np.float64),
            levels[starts[reach] : starts[reach + 1]].astype(np.float64),
        )
        splash, own = np.zeros(draws), waves[starts[reach] : starts[reach + 1]]
        if len(waves) and draws == 1:
            splash[0] = _wave_volume(s, reach, t, level, own, loads.peaks[0, reach] - level.max())
        elif len(waves):
            table = np.log(
                np.array([_wave_volume(s, reach, t, level, own, shift) + 1e-3 for shift in SHIFTS])
            )
            splash = np.maximum(
                np.exp(np.interp(loads.peaks[:, reach] - level.max(), SHIFTS, table)) - 1.001e-3, 0.0
            )
        for draw in range(draws):
            f, shift, peak = loads.factor[draw], loads.shift[draw, reach], loads.peaks[draw, reach]
            scale, over, crest, integral = loads.weir[draw, reach] * f * np.sqrt(f), 0.0, -np.inf, 0.0
            for c in range(s.heights.shape[1]):
                if s.heights[reach, c] >= peak:
                    break
                if s.heights[reach, c] > crest + 1e-6:
                    crest = s.heights[reach, c]
                    integral = _weir_integral(t, level, 0, len(t), (crest - shift) / f)
                over += s.lengths[reach, c] * integral
            intact[draw, reach] = eroded[draw, reach] = s.weir[reach] * scale * over + splash[draw]
            invert = s.breach_inverts[reach, int(peak - s.lowest[reach] > DEEP_OVERTOPPING)]
            if peak > invert and wanted[draw, reach]:
                opens = min((s.lowest[reach] - shift) / f, level.max())
                through = (
                    LEVEE_WEIR
                    * scale
                    * _from_first_overtopping(t, level, 0, len(t), opens, (invert - shift) / f)
                )
                width = s.breach_width[reach]
                eroded[draw, reach] += max(
                    width * through - intact[draw, reach] * width / s.length[reach], 0.0
                )
            for gate in range(len(s.gate_reach)):
                if s.gate_reach[gate] == reach and peak > s.gate_sill[gate]:
                    through = _weir_integral(t, level, 0, len(t), (s.gate_sill[gate] - shift) / f)
                    gates[draw, gate] = LEVEE_WEIR * s.gate_width[gate] * scale * through
    return Inflows(intact, eroded, gates)
