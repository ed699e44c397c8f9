"""Draws states of the system by importance sampling, so that what is too rare to turn up by chance is seen.

A state's weight is its true chance over its chance of being drawn. Some states are always drawn as nature
would, so no weight can grow large.
"""

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import norm, qmc

from georisk.core.arrays import BoolArray, FloatArray
from georisk.event_tree import surge_error
from georisk.event_tree.states import (
    BATCHES,
    Loads,
    States,
    UniformDraws,
    decide_outcomes,
    draw_inner,
    exact_loads,
    stratified,
)
from georisk.event_tree.strength import TABLE_LEVELS, ratio
from georisk.event_tree.system import LeveeSystem

ONE_FORCED = 0.45  # the share of states in which one front, group of gates or group of pumps is made to fail
ALL_LIKELIER = 0.1  # and that in which all are likelier to fail, for floods that take several failures
RARE = 0.05  # a chance under which each gets its equal turn at being forced
NEGLIGIBLE = 1e-15
WIDER = 1.3  # the shared error is drawn this much wider, to reach its tail
FAR_TAIL = 0.25  # the share of draws that goes further still, in a storm that must err far to do any harm
TILTED = 0.7  # the share of those in which one stretch's local error is large too
_NEAR, _FARTHEST = 2.0, 8.0  # standard deviations
_BEYOND = 2.5  # those past the first harm, over which the loss may grow faster than its chance falls


def _harmful_levels(system: LeveeSystem) -> FloatArray:
    """By outer segment, the lowest level at which it may let water in."""
    possible = system.outer.rising_chances.max(axis=1) > 1e-9
    failing = np.where(possible.any(axis=1), TABLE_LEVELS[possible.argmax(axis=1)], np.inf)
    levels = np.minimum(system.outer.lowest, system.outer.anchors + failing)
    gates = system.works.gates[system.works.gates["segment"] < len(levels)]
    np.minimum.at(levels, gates["segment"], gates["sill"])
    return levels


def _shared_errors(pattern: FloatArray, factor_pull: float, farthest: float) -> tuple[FloatArray, FloatArray]:
    """Standard normals of the factor and of the shift, by draw, and each draw's weight.

    They are drawn along and across the direction in which they raise the water most. `factor_pull` is the
    metres that one deviation of the factor adds, and `farthest` the deviations that it takes to do harm.
    """
    grid = np.linspace(-_FARTHEST - 1, _FARTHEST + 1, 3601)
    cumulative = ndtr(grid / WIDER)
    if farthest > _NEAR:
        tail = np.clip((grid - _NEAR) / (min(farthest + _BEYOND, _FARTHEST) - _NEAR), 0, 1)
        cumulative = (1 - FAR_TAIL) * cumulative + FAR_TAIL * tail
    along = np.interp(pattern[:, 0], cumulative, grid)
    cell = np.clip(np.searchsorted(grid, along) - 1, 0, len(grid) - 2)
    across = WIDER * norm.ppf(np.clip(pattern[:, 1], 1e-12, 1 - 1e-12))
    density = (np.diff(cumulative) / np.diff(grid))[cell] * norm.pdf(across, scale=WIDER)
    cosine, sine = np.array([factor_pull, surge_error.SHARED]) / np.hypot(factor_pull, surge_error.SHARED)
    normals = np.array([cosine * along - sine * across, sine * along + cosine * across])
    return normals, norm.pdf(along) * norm.pdf(across) / density


def _local_errors(
    tilts: FloatArray, is_far: BoolArray, random: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Standard normals of the local shift by draw and stretch, and each draw's weight.

    A stretch that `is_far` from harm is reached only if its own shift is large as well. So in most draws
    one of them is moved by the draw's tilt.
    """
    uniforms = stratified(random, len(tilts), 1 + len(is_far))
    choice, normals = uniforms[:, 0], ndtri(uniforms[:, 1:])
    far = np.flatnonzero(is_far)
    if not far.size:
        return normals, np.ones(len(tilts))
    moved = np.flatnonzero(choice < TILTED)
    normals[moved, far[(len(far) * choice[moved] / TILTED).astype(int)]] += tilts[moved]
    densities = np.exp(tilts[:, None] * (normals[:, far] - tilts[:, None] / 2))
    return normals, 1 / (1 - TILTED + TILTED * densities.mean(axis=1))


def _lognormal(deviation: float, uniforms: FloatArray) -> FloatArray:
    """Factors of mean 1, with this standard deviation of their log."""
    return np.exp(deviation * norm.ppf(uniforms) - deviation**2 / 2) if deviation else np.ones(uniforms.shape)


def _draw_loads(
    system: LeveeSystem, storm: int, pattern: FloatArray, weir_scatter: float, random: np.random.Generator
) -> tuple[Loads, FloatArray]:
    """Loads, and each draw's weight."""
    storms, segments, count = system.storms, system.outer_segments, len(pattern)
    exact = exact_loads(system, storm)
    weights: FloatArray = np.ones(count)
    if not (storms.has_surge_error[storm] or weir_scatter or storms.rain_scatter[storm]):
        return exact, weights
    stretches = system.outer.stretch.max(initial=0) + 1
    normal, factor, offset = np.zeros(count), np.ones(count), np.zeros((count, len(segments)))
    loaded = exact.peaks[0] > -np.inf
    if storms.has_surge_error[storm] and loaded.any():
        still = np.nan_to_num(storms.still[storm, segments["reach"]])
        pulls = storms.surge_scatter[storm] * np.maximum(exact.peaks[0] - still, 0)
        deviations = (_harmful_levels(system) - exact.peaks[0]) / np.hypot(pulls, surge_error.SHARED)
        by_subbasin = np.full(len(system.basin), np.inf)
        np.minimum.at(by_subbasin, segments["subbasin"], deviations)
        farthest = by_subbasin[by_subbasin < _FARTHEST].max(initial=0)
        (normal, shared), weights = _shared_errors(pattern, pulls.max(), farthest)
        # Of all the ways to err that far, the likeliest has each part in proportion to its variance.
        variance = pulls.max() ** 2 + surge_error.SHARED**2
        rise = pulls.max() * normal + surge_error.SHARED * shared
        tilts = np.where(rise > _NEAR * np.sqrt(variance), surge_error.LOCAL * rise / variance, 0)
        normal *= storms.surge_scatter[storm] > 0
        factor = np.exp(storms.surge_scatter[storm] * normal)
        is_far = np.bincount(system.outer.stretch, (deviations > _NEAR) & (deviations < _FARTHEST)) > 0
        local, local_weights = _local_errors(tilts, is_far, random)
        local, weights = local[:, system.outer.stretch], weights * local_weights
        offset = (
            np.outer(1 - factor, still) + surge_error.SHARED * shared[:, None] + surge_error.LOCAL * local
        )
    weir = _lognormal(np.sqrt(np.log1p(weir_scatter**2)), stratified(random, count, stretches))
    return Loads(
        factor=factor,
        offset=offset,
        peaks=factor[:, None] * exact.peaks + offset,
        weir=np.ascontiguousarray(weir[:, system.outer.stretch]),
        rain=_lognormal(storms.rain_scatter[storm], stratified(random, count, 1)[:, 0]),
        normal=normal,
    ), weights


def _gates_in_water(system: LeveeSystem, loads: Loads) -> np.ndarray:
    """[draw, group]: whether water may reach the sill of any of its gates."""
    peaks = np.hstack([loads.peaks, np.full((len(loads.peaks), len(system.inner)), np.inf)])
    gates = system.works.gates
    reached = peaks[:, gates["segment"]] > gates["sill"]
    return reached @ np.equal.outer(gates["group"], np.arange(len(system.open_chance)))


def _favour_failures(uniforms: FloatArray, chances: FloatArray, choice: FloatArray) -> FloatArray:
    """Changes the draws in place so that rare failures turn up, and returns each state's weight.

    A draw under its chance is a failure. `choice` is a uniform draw that says how each state is changed.
    """
    chances = np.where(chances > NEGLIGIBLE, chances, 0)
    is_rare = (chances > 0) & (chances < RARE)
    rare_count = is_rare.sum(axis=1, keepdims=True)
    # Half of the turns follow the root of the chance, and half go equally to all that are rare.
    roots = np.sqrt(chances)
    turns: FloatArray = ratio(roots, roots.sum(axis=1, keepdims=True)) + ratio(is_rare, rare_count)
    turns = ratio(turns, turns.sum(axis=1, keepdims=True))
    can_fail = chances.any(axis=1)
    forced = np.flatnonzero((choice < ONE_FORCED) & can_fail)
    running = np.cumsum(turns[forced], axis=1)
    chosen = (running > running[:, -1:] * choice[forced, None] / ONE_FORCED).argmax(axis=1)
    uniforms[forced, chosen] *= chances[forced, chosen]

    likelier = np.where(is_rare, np.maximum(chances, np.minimum(ratio(2.0, rare_count), 0.5)), chances)
    failing_scale = np.where(is_rare, ratio(chances, likelier), 1)
    standing_scale = np.where(is_rare, ratio(1 - chances, 1 - likelier), 1)
    rows = choice > 1 - ALL_LIKELIER
    changed = np.where(
        uniforms < likelier, uniforms * failing_scale, chances + (uniforms - likelier) * standing_scale
    )
    uniforms[rows] = changed[rows]

    failed = uniforms < chances
    forced_density = np.where(can_fail, (failed * ratio(turns, chances)).sum(axis=1), 1)
    log_density = -np.log(np.where(failed, failing_scale, standing_scale)).sum(axis=1)
    likelier_density = np.exp(np.minimum(log_density, 600))
    return 1 / (1 - ONE_FORCED - ALL_LIKELIER + ONE_FORCED * forced_density + ALL_LIKELIER * likelier_density)


def sample_states(
    system: LeveeSystem,
    storm: int,
    count: int,
    weir_scatter: float,
    is_timed: bool,
    random: np.random.Generator,
) -> tuple[Loads, States]:
    """State n belongs to batch n % BATCHES."""
    # Each kind of draw has a stream of its own, so that a measure which adds to one leaves the others alone.
    for_loads, for_fronts, for_gates, for_pumps, for_inner = random.spawn(5)
    # An even pattern, moved at random for each batch, covers what matters most better than chance would.
    even = qmc.Halton(3, scramble=False).random(count // BATCHES)
    pattern = (even[:, None] + random.random((BATCHES, 3))).reshape(count, 3) % 1
    loads, weights = _draw_loads(system, storm, pattern[:, [0, 2]], weir_scatter, for_loads)
    draw = np.arange(count) % len(loads.factor)

    chances = system.outer.chances(loads.peaks)
    sudden_limits, erosion_limits = system.outer.draw_limits(chances)
    limits = [
        sudden_limits[draw],
        erosion_limits[draw],
        (system.open_chance * _gates_in_water(system, loads))[draw],
        np.tile(system.pump_failure, (count, 1)),
    ]
    streams = [for_fronts, for_fronts, for_gates, for_pumps]
    uniforms = np.hstack(
        [stratified(stream, count, own.shape[1]) for stream, own in zip(streams, limits, strict=True)]
    )
    if uniforms.size:
        weights = weights * _favour_failures(uniforms, np.hstack(limits), pattern[:, 1])
    sudden, erosion, gates, pumps = np.split(
        uniforms, np.cumsum([own.shape[1] for own in limits[:-1]]), axis=1
    )

    inner: FloatArray = np.ones((count, len(system.inner.front_starts)))
    if is_timed:
        inner, inner_weights = draw_inner(system, count, for_inner)
        weights = weights * inner_weights
    place = for_fronts.random((count, len(system.front_segments)))
    outcomes, strengths, eroded = decide_outcomes(
        system.outer, chances, loads, draw, UniformDraws(sudden, erosion, inner, place)
    )
    return loads, States(
        chance=weights / weights.sum(),
        batch=np.arange(count) % BATCHES,
        draw=draw,
        outcomes=outcomes,
        strengths=strengths,
        eroded=eroded,
        inner=inner,
        place=place,
        open_groups=gates < system.open_chance,
        failed_groups=pumps < system.pump_failure,
    )
