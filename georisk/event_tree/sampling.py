"""Samples states of the system by importance, so that what is too rare to turn up by chance is seen.

A state's weight is its true chance over its chance of being sampled. Some states are always sampled as nature
would, so no weight can grow large. The scheme is our own. An item is whatever one uniform makes fail: a
front, an erosion group, a group of gates or a group of pumps.
"""

import numpy as np
from scipy.stats import qmc

from georisk.core.arrays import BoolArray, FloatArray
from georisk.event_tree.chances import ratio
from georisk.event_tree.load_sampling import sample_loads
from georisk.event_tree.outcomes import Uniforms, decide_states
from georisk.event_tree.states import BATCHES, Loads, States, sample_inner_quantiles, stratified_uniforms
from georisk.event_tree.system import LeveeSystem

ONE_FORCED = 0.45  # the share of states in which one item is made to fail
ALL_LIKELIER = 0.1  # and that in which all are likelier to fail, for floods that take several failures
RARE = 0.05  # a chance under which each item gets its equal turn at being forced
NEGLIGIBLE = 1e-15  # a chance that is never favoured
_RARE_FAILURES = 2.0  # how many rare items fail on average, when all are made likelier
_LIKELIEST = 0.5  # the highest chance to which one of them is raised
_LARGEST_EXPONENT = 600  # keeps exp from overflowing


def _gates_in_water(system: LeveeSystem, loads: Loads) -> BoolArray:
    """By [draw, group], whether water may reach the sill of any of its gates. At an inner dike it may."""
    inner_peaks = np.full((len(loads.peaks), len(system.inner)), np.inf)
    peaks = np.hstack([loads.peaks, inner_peaks])
    gates = system.works.gates
    is_reached = peaks[:, gates["segment"]] > gates["sill"]
    return is_reached @ np.equal.outer(gates["group"], np.arange(len(system.open_chance)))


def _forcing_shares(chances: FloatArray, is_rare: BoolArray) -> FloatArray:
    """By [state, item], the chance that it is the one which is forced to fail.

    Half of the turns follow the root of the item's own chance, and half go equally to all that are rare.
    """
    roots = np.sqrt(chances)
    by_root = ratio(roots, roots.sum(axis=1, keepdims=True))
    by_rarity = ratio(is_rare, is_rare.sum(axis=1, keepdims=True))
    shares = by_root + by_rarity
    return ratio(shares, shares.sum(axis=1, keepdims=True))


def _force_one_failure(
    uniforms: FloatArray, chances: FloatArray, shares: FloatArray, choice: FloatArray
) -> None:
    """In the states whose `choice` is under ONE_FORCED, scales one item's uniform to below its chance."""
    states = np.flatnonzero((choice < ONE_FORCED) & chances.any(axis=1))
    cumulative = np.cumsum(shares[states], axis=1)
    pick = cumulative[:, -1:] * choice[states, None] / ONE_FORCED
    items = (cumulative > pick).argmax(axis=1)
    uniforms[states, items] *= chances[states, items]


def _raise_rare_chances(
    uniforms: FloatArray, chances: FloatArray, is_rare: BoolArray, states: BoolArray
) -> FloatArray:
    """Maps the uniforms of some `states`, so that each rare item fails with a raised chance p' and not p.

    Returns every state's density under that scheme, over its true density. This is the product of p' / p
    over the rare items that fail, and of (1 - p') / (1 - p) over those that stand.
    """
    even_chance = np.minimum(ratio(_RARE_FAILURES, is_rare.sum(axis=1, keepdims=True)), _LIKELIEST)
    raised = np.where(is_rare, np.maximum(chances, even_chance), chances)
    failing_scale = np.where(is_rare, ratio(chances, raised), 1)
    standing_scale = np.where(is_rare, ratio(1 - chances, 1 - raised), 1)
    mapped = np.where(
        uniforms < raised, uniforms * failing_scale, chances + (uniforms - raised) * standing_scale
    )
    uniforms[states] = mapped[states]

    scales = np.where(uniforms < chances, failing_scale, standing_scale)
    log_density = -np.log(scales).sum(axis=1)
    return np.exp(np.minimum(log_density, _LARGEST_EXPONENT))


def _favour_failures(uniforms: FloatArray, chances: FloatArray, choice: FloatArray) -> FloatArray:
    """Changes the uniforms in place so that rare failures turn up, and returns each state's weight.

    Both arrays are by [state, item], and a uniform under its chance is a failure. `choice` is a uniform that
    picks each state's scheme: one item forced, all likelier, or as in nature. The weight is

        1 / Σ (a scheme's share of the states × the state's density under it, over its true density)
    """
    chances = np.where(chances > NEGLIGIBLE, chances, 0)
    is_rare = (chances > 0) & (chances < RARE)
    shares = _forcing_shares(chances, is_rare)
    _force_one_failure(uniforms, chances, shares, choice)
    likelier_density = _raise_rare_chances(uniforms, chances, is_rare, choice > 1 - ALL_LIKELIER)

    fails = uniforms < chances
    forced_density = np.where(chances.any(axis=1), (fails * ratio(shares, chances)).sum(axis=1), 1)
    natural_share = 1 - ONE_FORCED - ALL_LIKELIER
    return 1 / (natural_share + ONE_FORCED * forced_density + ALL_LIKELIER * likelier_density)


def _even_uniforms(count: int, columns: int, random: np.random.Generator) -> FloatArray:
    """Halton's sequence, shifted at random for each batch. It covers its space better than chance would."""
    points = qmc.Halton(columns, scramble=False).random(count // BATCHES)
    shifted = points[:, None] + random.random((BATCHES, columns))
    return shifted.reshape(count, columns) % 1


def sample_states(
    system: LeveeSystem,
    storm: int,
    count: int,
    weir_scatter: float,
    is_timed: bool,
    random: np.random.Generator,
) -> tuple[Loads, States]:
    """Samples `count` states of a storm, whose chances add up to 1. State n is in batch n % BATCHES."""
    # Each kind of uniform has a stream of its own, so that a measure which adds to one leaves the rest alone.
    for_loads, for_fronts, for_gates, for_pumps, for_inner = random.spawn(5)
    # The three that matter most are spread evenly.
    surge_along, scheme, surge_across = _even_uniforms(count, 3, random).T
    surge_uniforms = np.column_stack([surge_along, surge_across])
    loads, weights = sample_loads(system, storm, surge_uniforms, weir_scatter, for_loads)
    draw = np.arange(count) % len(loads.factor)

    chances = system.outer.chances(loads.peaks)
    item_chances = [
        system.outer.sudden_by_front(chances)[draw],
        system.outer.erosion_by_group(chances)[draw],
        (system.open_chance * _gates_in_water(system, loads))[draw],
        np.tile(system.pump_failure, (count, 1)),
    ]
    streams = [for_fronts, for_fronts, for_gates, for_pumps]
    blocks = [
        stratified_uniforms(stream, count, block.shape[1])
        for stream, block in zip(streams, item_chances, strict=True)
    ]
    item_uniforms = np.hstack(blocks)
    del blocks  # They are as large as the whole sample.
    if item_uniforms.size:
        weights = weights * _favour_failures(item_uniforms, np.hstack(item_chances), scheme)

    inner: FloatArray = np.ones((count, len(system.inner.front_starts)))
    if is_timed:
        inner, inner_weights = sample_inner_quantiles(system, count, for_inner)
        weights = weights * inner_weights
    place = for_fronts.random((count, len(system.front_segments)))
    uniforms = Uniforms.split(system, item_uniforms, inner, place)
    batch = np.arange(count) % BATCHES
    state_chances = weights / weights.sum()
    states = decide_states(
        system, loads, chances, uniforms, state_chances=state_chances, batch=batch, draw=draw
    )
    return loads, states
