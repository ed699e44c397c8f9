"""Takes every storm through the tree."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.flood.tree.failure import Failures, compute_failures
from georisk.flood.tree.inflow import Inflows, Loads, storm_inflows
from georisk.flood.tree.interflow import STEP
from georisk.flood.tree.stages import PARTIAL, States, flood_states
from georisk.flood.tree.states import BATCHES, count_states, every_state, sample_states
from georisk.flood.tree.surge_error import LOG_FACTOR
from georisk.flood.tree.system import System
from georisk.study.hazard import HazardSpec

MOST_STATES = 1_500_000  # that are listed rather than sampled
LEAST_SAMPLES = 8 * BATCHES  # of any storm


@dataclass(frozen=True)
class PoolEvents:
    """Many events at once, each a stage for every subbasin."""

    rates: FloatArray
    stages: FloatArray  # [event, subbasin]; NaN is dry
    storm: IntArray
    batch: IntArray  # of the sample; -1 for an exact event, which is in every batch
    breached: BoolArray
    chances: FloatArray  # given the storm
    normal: FloatArray  # the surge error's factor, in its deviations

    def chances_given_model(self, model: float) -> FloatArray:
        """An error of the surge model moves the factor's mean, which makes the same states more or less
        likely.
        """
        if not model:
            return self.chances
        weights = self.chances * np.exp(model * self.normal)
        return weights / np.bincount(self.storm, weights)[self.storm]


@dataclass(frozen=True)
class Tree:
    system: System
    failures: Failures
    events: PoolEvents
    shares: FloatArray  # by reach: its share of the expected loss a year
    removed: FloatArray  # and the expected loss that would go if it could not fail


def _sample_sizes(system: System, spec: HazardSpec, scatter: float) -> IntArray:
    """For each storm; 0 to list all its states. Likelier storms get more, by the root of their rate."""
    roots = np.sqrt(system.storms.rates.reshape(system.storms.copies, -1).sum(axis=0))
    sizes = np.maximum(
        np.ceil(spec.samples * roots / roots.sum() / BATCHES).astype(int) * BATCHES, LEAST_SAMPLES
    )
    sizes = np.tile(sizes, system.storms.copies)
    plain = np.flatnonzero(~system.storms.erring & (system.storms.rain_scatter == 0) & (scatter == 0))
    counts = np.array([count_states(system, storm) for storm in plain.tolist()])
    sizes[plain[(counts <= sizes[plain]) | (counts.sum() <= MOST_STATES)]] = 0
    return sizes


def storm_cases(
    system: System, spec: HazardSpec, scatter: float
) -> list[Callable[[], tuple[Loads, Inflows, States, FloatArray]]]:
    """For each storm, what gives its states and the water that they let in.

    The last is the rain's volumes.
    """
    storms, count = system.storms, len(system.structures.subbasin)
    sizes, areas = _sample_sizes(system, spec, scatter), np.diff(system.pools.volumes[:, -2:])[:, 0] / STEP

    def case(storm: int) -> tuple[Loads, Inflows, States, FloatArray]:
        if sizes[storm]:
            loads, states = sample_states(system, storm, sizes[storm], scatter, spec.seed)
        else:
            loads, states = every_state(system, storm)
        eroded = states.reaches == PARTIAL
        wanted = eroded if len(loads.factor) > 1 else eroded.any(axis=0, keepdims=True)
        starts = storms.starts[storm * count : (storm + 1) * count + 1]
        inflows = storm_inflows(
            system.structures, starts, storms.times, storms.levels, storms.waves, loads, wanted
        )
        return loads, inflows, states, storms.rain[storm] * areas

    return [partial(case, storm) for storm in range(len(sizes))]


def run_tree(
    system: System,
    spec: HazardSpec,
    scatter: float,
    losses: FloatArray,
    threads: int,
    progress: Callable[[float], None],
) -> Tree:
    """`losses` are curves against stage for each subbasin, by which the reaches are ranked."""
    cases, sizes = storm_cases(system, spec, scatter), _sample_sizes(system, spec, scatter)

    def one(storm: int) -> tuple[Any, ...]:
        (loads, inflows, states, rain), rate = cases[storm](), system.storms.rates[storm]
        stages, shares, removed = flood_states(
            system.structures, system.pools, loads, inflows, states, rain, losses
        )
        batch = np.arange(len(stages)) % BATCHES if sizes[storm] else np.full(len(stages), -1)
        breached = states.reaches.any(axis=1)
        return (
            rate * states.chance,
            stages,
            np.full(len(stages), storm),
            batch,
            breached,
            states.chance,
            np.log(loads.factor[states.draw]) / LOG_FACTOR,
            rate * shares,
            rate * removed,
        )

    with ThreadPoolExecutor(threads) as pool:
        failures, parts = pool.submit(compute_failures, system), []
        for storm, part in enumerate(pool.map(one, range(len(sizes))), 1):
            parts.append(part)
            progress(storm / len(sizes))
    *events, shares, removed = zip(*parts, strict=True)
    return Tree(
        system,
        failures.result(),
        PoolEvents(*map(np.concatenate, events)),
        np.sum(shares, axis=0),
        np.sum(removed, axis=0),
    )
