"""The flow over a crest: as a weir when the water tops it, and as waves before that."""

from typing import NamedTuple

import numpy as np

from georisk.core.arrays import FloatArray, Records, inlined, kernel
from georisk.core.constants import GRAVITY

SLOPE = 1 / 4  # tan α of a levee's outer face
WAVE_REACH = 4.0  # wave heights of freeboard, beyond which nothing comes over
_DROWNED_FACTOR = 1.5 * np.sqrt(3)  # makes the drowned flow equal the free flow where the tailwater is 2H/3
_SMALLEST_DROP = 1e-4  # m; under this the drowned flow is taken as linear, since its slope would be infinite

# A table of exp(-x^1.3), which is ten times as fast to read as the function is to compute.
_DECAY_STEP = 0.002
_DECAY_TABLE = np.exp(-(np.arange(0, 12, _DECAY_STEP) ** 1.3))


class WeirFlow(NamedTuple):
    """The flow over a weir per unit of C L, and its slopes against the levels on the two sides."""

    flow: float  # m^1.5
    by_upstream: float  # m^0.5
    by_downstream: float


@inlined
def weir_flow(upstream: float, downstream: float, crest: float) -> WeirFlow:
    """The flow over a broad crest, from the two water levels and the crest's height in m.

    With the head H and the tailwater T over the crest,

        Q = C L H^1.5                     while T ≤ 2H/3
        Q = C L (3√3 / 2) T √(H - T)      once the weir is drowned, as in the 2D solver

    The result is Q / (C L), for a discharge Q in m³/s over L m of crest. The free flow is IPET's (2006,
    appendix 11, eq. 7). IPET has no drowned flow, so that is our own addition: the speed √(2 g (H - T)) at
    the depth T, scaled to meet the free flow. The drowned slopes take the secant of √(H - T), not its
    tangent, which would make an iteration swing from side to side of equal levels.
    """
    head = upstream - crest
    if head <= 0:
        return WeirFlow(0.0, 0.0, 0.0)
    tailwater = downstream - crest
    if tailwater <= 2 / 3 * head:
        root_of_head = np.sqrt(head)
        return WeirFlow(head * root_of_head, 1.5 * root_of_head, 0.0)
    drop = upstream - downstream
    per_tailwater = _DROWNED_FACTOR / np.sqrt(max(drop, _SMALLEST_DROP))
    flow_per_drop = per_tailwater * tailwater
    return WeirFlow(flow_per_drop * drop, flow_per_drop, per_tailwater * drop - flow_per_drop)


@inlined
def _decay(x: float) -> float:
    """exp(-x^1.3), read from its table."""
    position = x / _DECAY_STEP
    if position >= len(_DECAY_TABLE) - 1:
        return 0.0
    index = int(position)
    return _DECAY_TABLE[index] + (position - index) * (_DECAY_TABLE[index + 1] - _DECAY_TABLE[index])


@kernel
def wave_discharge(freeboard: float, height: float, period: float, is_wall: bool) -> float:
    """The mean wave overtopping q, in m³/s for each metre of crest (EurOtop 2018).

        q / √(g H³) = 0.047 exp(-(2.35 R / H)^1.3)                      at a wall
        q / √(g H³) = 0.023 ξ / √(tan α) exp(-(2.7 R / (ξ H))^1.3)      on a levee,
                      but at most 0.09 exp(-(1.5 R / H)^1.3)

    The freeboard R and the significant wave height H are in m, and the period T is in s. The breaker
    parameter is ξ = tan α / √(2π H / (g T²)). A negative freeboard counts as 0, and the weir adds the rest.

    These are EurOtop's formulas for the mean, with no reduction for roughness, a berm or oblique waves. By
    our own rules, every levee has a slope of 1 in 4, T is used as it is given, and nothing comes over a
    freeboard of more than 4 H.
    """
    if height <= 0 or period <= 0 or freeboard > WAVE_REACH * height:
        return 0.0
    relative_freeboard = max(freeboard, 0.0) / height
    scale = np.sqrt(GRAVITY * height**3)
    if is_wall:
        return scale * 0.047 * _decay(2.35 * relative_freeboard)
    steepness = 2 * np.pi * height / (GRAVITY * period**2)
    breaker_parameter = SLOPE / np.sqrt(steepness)
    decay = _decay(2.7 * relative_freeboard / breaker_parameter)
    breaking = 0.023 / np.sqrt(SLOPE) * breaker_parameter * decay
    non_breaking = 0.09 * _decay(1.5 * relative_freeboard)
    return scale * min(breaking, non_breaking)


@inlined
def wave_overtopping(crests: Records, level: float, height: float, period: float, is_wall: bool) -> float:
    """The m³/s that waves send over a profile of CREST_CLASS records, by `wave_discharge`."""
    total = 0.0
    for index in range(len(crests)):
        crest = crests[index]
        total += crest.length * wave_discharge(crest.height - level, height, period, is_wall)
    return total


@kernel
def wave_overtopping_series(
    crests: FloatArray, levels: FloatArray, heights: FloatArray, periods: FloatArray, is_wall: bool
) -> FloatArray:
    """`wave_discharge` by [time, crest], from the crests' heights and the water and waves at each time."""
    discharges = np.zeros((len(levels), len(crests)))
    for time in range(len(levels)):
        for crest in range(len(crests)):
            freeboard = crests[crest] - levels[time]
            discharges[time, crest] = wave_discharge(freeboard, heights[time], periods[time], is_wall)
    return discharges
