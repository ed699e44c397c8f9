"""The ways that a storm may go, and the uniform draws that decide them."""

from typing import NamedTuple

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray, IntArray, kernel
from georisk.event_tree.storage import STEP
from georisk.event_tree.strength import TABLE_LEVELS, Chances, Strengths, chance_of, hazard, ratio
from georisk.event_tree.system import LeveeSystem

BATCHES = 16  # independent samples, whose spread gives the standard error
EXACT = -1  # the batch of a state that was not sampled
INTACT, PARTIAL, FULL = 0, 1, 2
RAREST_INNER = 1e-9  # the smallest chance of an inner dike's failure that is sampled on purpose
_SUDDEN, _EROSION = 0, 1  # rows of `Strengths.rising_chances`


class Loads(NamedTuple):
    """Draws of what varies in one storm. A level is `factor` times the storm's, plus `offset`."""

    factor: FloatArray  # [draw]
    offset: FloatArray  # [draw, outer segment]
    peaks: FloatArray  # [draw, outer segment]; -inf where the storm does not load it
    weir: FloatArray  # [draw, outer segment]: a factor on the weir coefficient
    rain: FloatArray  # [draw]: a factor on the rain
    normal: FloatArray  # [draw]: the log of `factor`, in its standard deviations


class UniformDraws(NamedTuple):
    """By state. A small draw is a failure; `Chances` says how the first two are read."""

    sudden: FloatArray  # [state, outer front]
    erosion: FloatArray  # [state, erosion group]
    inner: FloatArray  # [state, inner front]: the quantile of its strength
    place: FloatArray  # [state, front]: where along it a breach lies


class States(NamedTuple):
    chance: FloatArray  # [state], given the storm
    batch: IntArray
    draw: IntArray  # its row in the loads
    outcomes: IntArray  # [state, outer segment]: INTACT, PARTIAL or FULL
    strengths: FloatArray  # [state, outer segment]: the level at which it fails, if it does
    eroded: BoolArray  # [state, outer segment]: whether it is erosion that opens it
    inner: FloatArray  # as in `UniformDraws`
    place: FloatArray
    open_groups: BoolArray  # [state, group of gates]
    failed_groups: BoolArray  # [state, group of pumps]

    def take(self, chosen: BoolArray) -> "States":
        return States._make(values[chosen] for values in self)


def exact_loads(system: LeveeSystem, storm: int) -> Loads:
    peaks = np.fmax(system.storms.peaks[storm, system.outer_segments["reach"]], -np.inf)[None].astype(float)
    return Loads(np.ones(1), np.zeros(peaks.shape), peaks, np.ones(peaks.shape), np.ones(1), np.zeros(1))


def storm_generator(system: LeveeSystem, storm: int, seed: int) -> np.random.Generator:
    """It follows the storm's name, so neither the order of the storms nor a barrier changes its numbers."""
    names = system.storms.names
    name = names[storm % (len(names) // system.storms.copies)]
    return np.random.default_rng([seed, *name.encode()])


def stratified(random: np.random.Generator, count: int, columns: int) -> FloatArray:
    """[draw, column]: uniform draws. Draw n is in batch n % BATCHES, and each batch is a Latin hypercube."""
    strata = count // BATCHES
    order = random.permuted(
        np.broadcast_to(np.arange(strata)[:, None, None], (strata, BATCHES, columns)), axis=0
    )
    return ((order + random.random(order.shape)) / strata).reshape(count, columns)


def draw_inner(system: LeveeSystem, count: int, random: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    """Quantiles of the inner fronts' strengths, and each draw's weight.

    An inner dike's load is not known before the flood is routed, and so neither is its chance of failing. In
    half of the draws one front's quantile is therefore log-uniform, which finds a chance of any size.
    """
    fronts = len(system.inner.front_starts)
    uniforms = stratified(random, count, fronts + 1)
    choice, quantiles = uniforms[:, 0], uniforms[:, 1:]
    if not fronts:
        return quantiles, np.ones(count)
    weakened = np.flatnonzero(choice < 0.5)
    front, rarity = np.divmod(2 * fronts * choice[weakened], 1)
    quantiles[weakened, front.astype(int)] = RAREST_INNER**rarity
    densities = (quantiles >= RAREST_INNER) / (np.maximum(quantiles, RAREST_INNER) * -np.log(RAREST_INNER))
    return quantiles, 2 / (1 + densities.mean(axis=1))


@kernel
def _table_positions(curves: FloatArray, segments: IntArray, chances: FloatArray) -> FloatArray:
    """Where each segment's rising curve first passes a chance, counted in its points."""
    positions = np.zeros(len(segments))
    for number in range(len(segments)):
        curve = curves[segments[number]]
        low, high = 0, len(curve) - 1
        while high - low > 1:
            middle = (low + high) // 2
            if curve[middle] > chances[number]:
                high = middle
            else:
                low = middle
        share = (chances[number] - curve[low]) / max(curve[high] - curve[low], 1e-300)
        positions[number] = low + min(max(share, 0.0), 1.0)
    return positions


def _failing_levels(
    strengths: Strengths,
    mode: int,
    segments: IntArray,
    quantiles: FloatArray,
    own: FloatArray,
    whole: FloatArray,
) -> FloatArray:
    """The levels at which segments fail, given that they do: these quantiles of their fronts' strength.

    `own` and `whole` are the segment's and the front's hazard at the peak.
    """
    chances = chance_of(ratio(own, whole) * hazard(quantiles * chance_of(whole)))
    positions = _table_positions(strengths.rising_chances[:, mode], np.ascontiguousarray(segments), chances)
    return strengths.anchors[segments] + TABLE_LEVELS[0] + STEP * positions


def decide_outcomes(
    strengths: Strengths, chances: Chances, loads: Loads, draw: IntArray, uniforms: UniformDraws
) -> tuple[IntArray, FloatArray, BoolArray]:
    """Each outer segment's outcome in each state, the level at which it comes, and whether by erosion."""
    outcomes = np.full((len(draw), len(strengths)), INTACT, np.int8)
    levels = np.full(outcomes.shape, np.inf)
    hazards = chances.hazards

    along = uniforms.erosion[:, strengths.erosion_group] - chances.erosion_from[draw]
    eroded = np.nonzero((along >= 0) & (along < chances.erosion[draw]))
    at = draw[eroded[0]], eroded[1]
    whole = np.where(strengths.shares_erosion, hazards.erosion, strengths.over_front(hazards.erosion))
    quantiles = along[eroded] / chances.erosion[at]
    outcomes[eroded] = np.where(along[eroded] < chances.full[at], FULL, PARTIAL)
    levels[eroded] = _failing_levels(strengths, _EROSION, at[1], quantiles, hazards.erosion[at], whole[at])

    along = uniforms.sudden[:, strengths.front] - chances.sudden_from[draw]
    failed = np.nonzero((along >= 0) & (along < chances.sudden[draw]))
    at = draw[failed[0]], failed[1]
    own = hazards.stability + hazards.feature
    quantiles = along[failed] / chances.sudden[at]
    failing = _failing_levels(strengths, _SUDDEN, at[1], quantiles, own[at], strengths.over_front(own)[at])
    levels[failed] = np.minimum(failing, np.where(outcomes[failed] == FULL, levels[failed], np.inf))
    by_erosion = outcomes != INTACT
    by_erosion[failed] = levels[failed] < failing
    outcomes[failed] = FULL
    return outcomes, np.where(outcomes == INTACT, np.inf, np.minimum(levels, loads.peaks[draw])), by_erosion
