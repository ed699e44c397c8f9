"""The flow over a crest: as a weir when the water tops it, and as waves before that."""

import numpy as np

from georisk.core.arrays import FloatArray, IntArray, inlined, kernel
from georisk.core.constants import GRAVITY

SLOPE = 1 / 4  # of a levee's outer face
WAVE_REACH = 4.0  # wave heights of freeboard, beyond which nothing comes over
_DROWNED = 1.5 * np.sqrt(3)  # makes the drowned flow equal the free flow where the tailwater is 2H/3
_SMALLEST_DROP = 1e-4  # m; under this the drowned flow is taken as linear, since its slope would be infinite

CREST = np.dtype([("height", float), ("length", float)])  # a class of a crest's profile, in m
# Shares of a crest's length, lowest first, that count as one height. They are finest where water tops first.
_CLASSES = (0.002, 0.006, 0.015, 0.03, 0.06, 0.12, 0.2, 0.35, 0.5, 0.7, 0.85, 1)
_RISES = (0.09, 0.27, 0.53, 1.07)  # m over the lowest point; they keep a sag apart from the rest


def _classes(heights: FloatArray, lengths: FloatArray) -> IntArray:
    """Each piece's class by the share of the length that lies lower."""
    order = np.argsort(heights, kind="stable")
    classes = np.zeros(len(heights), int)
    classes[order] = np.searchsorted(
        _CLASSES, (np.cumsum(lengths[order]) - lengths[order] / 2) / lengths.sum()
    )
    return classes


def median_crest(heights: FloatArray, lengths: FloatArray) -> float:
    """The mean height of the class that ends halfway up a crest's profile."""
    classes = _classes(heights, lengths)
    middle = classes == classes[classes <= _CLASSES.index(0.5)].max(initial=classes.min())
    return float(heights.min() + np.average(heights[middle] - heights.min(), weights=lengths[middle]))


def crest_classes(heights: FloatArray, lengths: FloatArray) -> np.ndarray:
    """A crest's profile as a few CREST records, lowest first. A level crest has just one."""
    heights, lengths = heights[lengths > 0], lengths[lengths > 0]
    rises = heights - heights.min()
    classes = np.unique(_classes(heights, lengths) + np.searchsorted(_RISES, rises), return_inverse=True)[1]
    class_lengths = np.bincount(classes, lengths)
    means = heights.min() + np.bincount(classes, lengths * rises) / class_lengths
    firsts = np.flatnonzero(np.diff(means, prepend=-np.inf) > 1e-4)
    return np.array(list(zip(means[firsts], np.add.reduceat(class_lengths, firsts), strict=True)), CREST)


@inlined
def weir_flow(upstream: float, downstream: float, crest: float) -> tuple[float, float, float]:
    """The flow over a broad crest per unit of C L, in m^1.5, and its slopes against the two levels in m.

    With the head H and the tailwater T over the crest, Q = C L H^1.5 while T is under 2H/3 (IPET 2006).
    Beyond that the weir is drowned, and Q = C L (3√3 / 2) T √(H - T), as in the 2D solver.

    The drowned slopes take the secant of √(H - T), not its tangent, which would make an iteration swing from
    side to side of equal levels.
    """
    head = upstream - crest
    if head <= 0:
        return 0.0, 0.0, 0.0
    tailwater = downstream - crest
    if tailwater <= 2 / 3 * head:
        root = np.sqrt(head)
        return head * root, 1.5 * root, 0.0
    drop = upstream - downstream
    per_tailwater = _DROWNED / np.sqrt(max(drop, _SMALLEST_DROP))
    conductance = per_tailwater * tailwater
    return conductance * drop, conductance, per_tailwater * drop - conductance


# A table of exp(-x^1.3), which is ten times as fast to read as the function is to compute.
_DECAY_STEP = 0.002
_DECAY = np.exp(-(np.arange(0, 12, _DECAY_STEP) ** 1.3))


@inlined
def _decay(x: float) -> float:
    along = x / _DECAY_STEP
    if along >= len(_DECAY) - 1:
        return 0.0
    low = int(along)
    return _DECAY[low] + (along - low) * (_DECAY[low + 1] - _DECAY[low])


@kernel
def wave_discharge(freeboard: float, height: float, period: float, is_wall: bool) -> float:
    """Mean wave overtopping in m³/s a metre (EurOtop 2018). Below zero freeboard the weir adds the rest.

    With the freeboard R and the significant height H in m, and the period in s, q / √(g H³) is
    0.047 exp(-(2.35 R / H)^1.3) at a wall. On a slope tan a with the breaker parameter ξ, it is the smaller
    of 0.023 ξ / √(tan a) exp(-(2.7 R / (ξ H))^1.3) and 0.09 exp(-(1.5 R / H)^1.3).
    """
    if height <= 0 or period <= 0 or freeboard > WAVE_REACH * height:
        return 0.0
    relative = max(freeboard, 0.0) / height
    scale = np.sqrt(GRAVITY * height**3)
    if is_wall:
        return scale * 0.047 * _decay(2.35 * relative)
    breaker = SLOPE / np.sqrt(2 * np.pi * height / (GRAVITY * period**2))
    plunging = 0.023 / np.sqrt(SLOPE) * breaker * _decay(2.7 * relative / breaker)
    return scale * min(plunging, 0.09 * _decay(1.5 * relative))


@inlined
def wave_overtopping(crests: np.ndarray, level: float, height: float, period: float, is_wall: bool) -> float:
    """In m³/s, over a profile of CREST records."""
    total = 0.0
    for number in range(len(crests)):
        crest = crests[number]
        total += crest.length * wave_discharge(crest.height - level, height, period, is_wall)
    return total


@kernel
def wave_overtopping_series(
    crests: FloatArray, levels: FloatArray, heights: FloatArray, periods: FloatArray, is_wall: bool
) -> FloatArray:
    """[time, crest]: in m³/s a metre, over crests of these heights."""
    flows = np.zeros((len(levels), len(crests)))
    for time in range(len(levels)):
        for crest in range(len(crests)):
            flows[time, crest] = wave_discharge(
                crests[crest] - levels[time], heights[time], periods[time], is_wall
            )
    return flows
