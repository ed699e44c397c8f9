"""The ways that a storm may go: all of them where they are few, and a weighted sample otherwise."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from georisk.core.arrays import FloatArray
from georisk.flood.tree import surge_error
from georisk.flood.tree.inflow import Loads
from georisk.flood.tree.stages import FULL, PARTIAL, States
from georisk.flood.tree.system import System

BATCHES = 16  # independent samples, whose spread gives the standard error
FORCED = 0.5  # the share of samples in which one reach is made to fail
WIDER = 1.3  # the shared error is drawn this much wider, to reach its tail


def _outcome_chances(system: System, peaks: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Of a partial and of a full breach, by draw and reach."""
    partial, full = np.zeros((2, *peaks.shape[::-1]))
    for reach, fragility in system.fragilities.items():
        if peaks[0, reach] > -np.inf:
            chances = fragility.chances(np.ascontiguousarray(peaks[:, reach]))
            partial[reach], full[reach] = chances[3], chances[:3].sum(axis=0)
    return partial.T, full.T


def _exact_loads(system: System, storm: int) -> Loads:
    peaks = np.fmax(system.storms.peaks[storm : storm + 1], -np.inf)
    return Loads(np.ones(1), np.zeros(peaks.shape), np.ones(peaks.shape), peaks, np.ones(1))


def _choices(system: System, loads: Loads) -> list[FloatArray]:
    """For each reach, group of gates and pump, the chance of each of its outcomes."""
    (partial,), (full,) = _outcome_chances(system, loads.peaks)
    reaches = np.column_stack([np.maximum(1 - partial - full, 0), partial, full])
    return [
        *reaches,
        *(np.array([1 - chance, chance]) for chance in (*system.open_chance, *system.pump_failure)),
    ]


def count_states(system: System, storm: int) -> float:
    return float(
        np.prod(
            [np.count_nonzero(choice) for choice in _choices(system, _exact_loads(system, storm))],
            dtype=float,
        )
    )


def every_state(system: System, storm: int) -> tuple[Loads, States]:
    loads = _exact_loads(system, storm)
    choices, total = _choices(system, loads), int(count_states(system, storm))
    chance, outcomes, number = np.ones(total), np.zeros((total, len(choices)), np.int8), np.arange(total)
    for column, choice in enumerate(choices):
        number, digit = np.divmod(number, np.count_nonzero(choice))
        outcomes[:, column] = np.flatnonzero(choice)[digit]
        chance *= choice[outcomes[:, column]]
    reaches, groups, pumps = np.split(
        outcomes, np.cumsum([loads.peaks.size, len(system.open_chance)]), axis=1
    )
    return loads, States(chance, np.zeros(total, np.int64), reaches.copy(), groups == 1, pumps == 1)


def _drawn_loads(
    system: System, storm: int, count: int, scatter: float, random: np.random.Generator
) -> tuple[Loads, FloatArray]:
    """Loads, and each draw's weight. State n belongs to batch n modulo BATCHES."""
    loads, weights = _exact_loads(system, storm), np.ones(count)
    with_error, rain_spread = system.storms.erring[storm], system.storms.rain_scatter[storm]
    if not (with_error or scatter or rain_spread):
        return loads, weights
    shape = count, loads.peaks.size
    factor, shift = np.ones(count), np.zeros(shape)
    if with_error:
        # An even pattern, moved at random for each batch, covers the shared error better than chance would.
        pattern = qmc.Halton(2, scramble=False).random(count // BATCHES)
        even = (pattern[:, None] + random.random((BATCHES, 2))).reshape(count, 2) % 1
        normal = WIDER * ndtri(np.clip(even, 1e-12, 1 - 1e-12))
        weights = WIDER**2 * np.exp(-(normal**2).sum(axis=1) * (1 - WIDER**-2) / 2)
        factor = np.exp(surge_error.LOG_FACTOR * normal[:, 0])
        shift = surge_error.SHARED * normal[:, 1:] + surge_error.OWN * random.standard_normal(shape)
    spread = np.sqrt(np.log1p(scatter**2))
    weir = random.lognormal(-(spread**2) / 2, spread, shape) if scatter else np.ones(shape)
    rain = random.lognormal(-(rain_spread**2) / 2, rain_spread, count) if rain_spread else np.ones(count)
    return Loads(factor, shift, weir, factor[:, None] * loads.peaks + shift, rain), weights


def sample_states(system: System, storm: int, count: int, scatter: float, seed: int) -> tuple[Loads, States]:
    """Importance sampling, so that a failure too rare to turn up by chance is still seen, at its true weight.

    Some states have one reach made to fail, chosen by the square root of its chance. A state's weight is its
    true chance over its chance under that mixture.
    """
    random = np.random.default_rng([seed, storm % (len(system.storms.names) // system.storms.copies)])
    loads, weights = _drawn_loads(system, storm, count, scatter, random)
    partial, full = (np.broadcast_to(p, (count, p.shape[1])) for p in _outcome_chances(system, loads.peaks))
    failing, luck = partial + full, random.random(partial.shape)
    roots = np.sqrt(failing)
    running = np.cumsum(roots, axis=1)
    total = running[:, -1]
    forced = np.flatnonzero((random.random(count) < FORCED) & (total > 0))
    chosen = (running[forced] > (random.random(len(forced)) * total[forced])[:, None]).argmax(axis=1)
    luck[forced, chosen] *= failing[forced, chosen]
    failed = luck < failing
    favour = (failed / np.maximum(roots, 1e-300)).sum(axis=1) / np.maximum(total, 1e-300)
    weights = weights / np.where(total > 0, 1 - FORCED + FORCED * favour, 1)
    reaches = np.where(luck < full, np.int8(FULL), failed * np.int8(PARTIAL))
    # A pump that is added leaves the others' luck as it was.
    groups, pumps = (
        (p > random.random((len(p), count)).T).copy() for p in (system.open_chance, system.pump_failure)
    )
    draw = np.arange(count) % len(loads.factor)
    return loads, States(weights / weights.sum(), draw, np.ascontiguousarray(reaches), groups, pumps)
