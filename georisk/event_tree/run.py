"""Takes every storm through the tree."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.core.cache import fingerprint
from georisk.core.errors import SolverError
from georisk.defenses.fragility import MODES
from georisk.event_tree.failed import Failed, join_failed, what_failed
from georisk.event_tree.failure import Failures, compute_failures
from georisk.event_tree.flooding import Flooding
from georisk.event_tree.floods import PoolFloods
from georisk.event_tree.listing import Listing
from georisk.event_tree.ranking import Loss, ReachEffects, reach_effects, to_breached_reaches
from georisk.event_tree.routings import Routing, routing_of
from georisk.event_tree.sampling import sample_states
from georisk.event_tree.states import BATCHES, Loads, States, storm_generator
from georisk.event_tree.system import LeveeSystem
from georisk.study.hazard import HazardSpec

MOST_STATES = 1_500_000  # that are listed rather than sampled, with the cheapest routing
LEAST_SAMPLES = 8 * BATCHES  # of any storm
MOST_REPEATS = 64 * BATCHES  # of one listed state
LARGEST_IMBALANCE = 1e-4  # of the water that entered


class PoolEvents(NamedTuple):
    """Many events at once, each a stage for every subbasin."""

    floods: PoolFloods
    rise_rates: FloatArray  # [event, subbasin], as in `Routed`
    times_under_water: FloatArray
    storm: IntArray
    batch: IntArray  # of the sample, or EXACT
    chances: FloatArray  # given the storm
    normal: FloatArray  # the surge error's factor, in its deviations
    breached: BoolArray  # whether the outer line fails

    def chances_given_model(self, model: float) -> FloatArray:
        """An error of the surge model moves the factor's mean, and so changes the states' chances."""
        if not model:
            return self.chances
        weights = self.chances * np.exp(model * self.normal)
        return weights / np.bincount(self.storm, weights)[self.storm]


@dataclass(frozen=True)
class EventTree:
    digest: str  # of all that its states and floods depend on
    system: LeveeSystem
    routing: Routing
    failures: Failures
    events: PoolEvents
    effects: ReachEffects | None  # a year, if the reaches were ranked
    mean_steps: float  # of a cluster that outside water may reach, with timed routing
    failed: Failed | None  # if some of its states are to be run in 2D

    @cached_property
    def rates(self) -> FloatArray:
        return self.system.storms.rates[self.events.storm] * self.events.chances


class _Part(NamedTuple):
    """What is kept of some states of one storm."""

    events: PoolEvents
    effects: ReachEffects | None
    inner_modes: FloatArray  # [reach, mode]: the chances that inner dikes fail
    inner_only: FloatArray  # by basin and last the system: that one does while the outer line holds
    steps: IntArray
    failed: Failed | None


@dataclass(frozen=True)
class StatePlan:
    """How each storm's states are chosen."""

    system: LeveeSystem
    spec: HazardSpec
    weir_scatter: float
    keeps_failures: bool = False

    @cached_property
    def digest(self) -> str:
        """Two plans with the same digest give the same event tree."""
        return fingerprint(self)

    @property
    def routing(self) -> Routing:
        return routing_of(self.system, self.spec)

    @cached_property
    def _sizes(self) -> IntArray:
        """By storm: in proportion to the root of its rate, and at least a few for all that can fail."""
        system, storms = self.system, self.system.storms
        roots = np.sqrt(storms.rates.reshape(storms.copies, -1).sum(axis=0))
        can_fail = 2 * len(system.front_segments) + len(system.open_chance) + len(system.pump_failure)
        least = max(LEAST_SAMPLES, min(8 * can_fail, self.spec.samples / len(roots) / 2))
        sizes = np.maximum(self.spec.samples * roots / roots.sum(), least)
        return np.tile(np.ceil(sizes / BATCHES).astype(int) * BATCHES, storms.copies)

    @cached_property
    def _listings(self) -> dict[int, Listing]:
        """Of the storms whose states are few enough to list."""
        storms = self.system.storms
        is_exact = ~storms.has_surge_error & (storms.rain_scatter == 0) & (self.weir_scatter == 0)
        listings = {
            storm: Listing(self.system, storm, self.routing.is_timed)
            for storm in np.flatnonzero(is_exact).tolist()
        }
        repeats = BATCHES if self.routing.is_timed else 1
        counts = {storm: listing.count * repeats for storm, listing in listings.items()}
        if sum(counts.values()) * self.routing.cost <= MOST_STATES:
            return listings
        return {storm: listing for storm, listing in listings.items() if counts[storm] <= self._sizes[storm]}

    def states(self, storm: int) -> Iterator[tuple[Loads, States]]:
        random, size = storm_generator(self.system, storm, self.spec.seed), int(self._sizes[storm])
        listing = self._listings.get(storm)
        if listing is None:
            yield sample_states(self.system, storm, size, self.weir_scatter, self.routing.is_timed, random)
        elif self.routing.is_timed:
            repeats = int(np.clip(size // listing.count // BATCHES * BATCHES, BATCHES, MOST_REPEATS))
            yield from ((listing.loads, states) for states in listing.timed_states(repeats, random))
        else:
            yield from ((listing.loads, states) for states in listing.states())

    def floodings(self, storm: int) -> Iterator[Flooding]:
        system, route = self.system, None
        for loads, states in self.states(storm):
            route = route or self.routing.prepare(system, storm, loads, self.spec)
            yield Flooding(
                system, storm, loads, states, route, self.routing.is_timed, np.zeros(system.reaches, bool)
            )


def find_states(plan: StatePlan, tree: EventTree, events: IntArray) -> Iterator[tuple[Flooding, int]]:
    """For each of a tree's events, given in rising order, a flooding and the state's row in it.

    The tree keeps only the floods, so the states are drawn again.
    """
    for storm in np.unique(tree.events.storm[events]).tolist():
        first = int(np.searchsorted(tree.events.storm, storm))
        for flooding in plan.floodings(storm):
            is_wanted = np.isin(first + np.arange(len(flooding.states.chance)), events)
            first += len(is_wanted)
            wanted = replace(flooding, states=flooding.states.take(is_wanted))
            yield from ((wanted, row) for row in range(is_wanted.sum()))


def _check_balance(flooding: Flooding) -> None:
    system, routed = flooding.system, flooding.routed
    rain = system.pools.by_cluster(system.storms.rain[flooding.storm] * system.pools.areas)
    if not (np.abs(routed.imbalance) <= 1 + LARGEST_IMBALANCE * (routed.entered + rain)).all():
        raise SolverError(
            f'storm "{system.storms.names[flooding.storm]}": the timed routing lost count of '
            f"{np.abs(routed.imbalance).max():,.0f} m³ of water. Lower hazard.time_step_factor."
        )


def _inner_failures(flooding: Flooding) -> tuple[FloatArray, FloatArray]:
    system, breached = flooding.system, flooding.breached
    is_inner = np.arange(breached.shape[1]) >= len(system.outer.front_starts)
    modes = flooding.breaches.records["mode"]
    by_mode = [
        to_breached_reaches(flooding, breached & is_inner & (modes == mode)) for mode in range(len(MODES))
    ]
    basins = system.basin[system.works.segments["subbasin"][flooding.breaches.records["segment"]]]
    places = [*(basins == basin for basin in range(system.basin.max() + 1)), True] if is_inner.any() else []
    only = np.zeros(system.basin.max() + 2)
    for number, here in enumerate(places):
        failed = breached & here
        only[number] = flooding.states.chance @ (
            failed[:, is_inner].any(axis=1) & ~failed[:, ~is_inner].any(axis=1)
        )
    return np.minimum(np.transpose(by_mode), 1), only


def _flood(flooding: Flooding, loss: Loss | None, plan: StatePlan) -> _Part:
    states, routed = flooding.states, flooding.routed
    _check_balance(flooding)
    events = PoolEvents(
        floods=flooding.floods,
        rise_rates=routed.rise_rates,
        times_under_water=routed.times_under_water,
        storm=np.full(len(states.chance), flooding.storm),
        batch=states.batch,
        chances=states.chance,
        normal=flooding.loads.normal[states.draw],
        breached=states.outcomes.sum(axis=1) > 0,
    )
    random = storm_generator(flooding.system, flooding.storm, plan.spec.seed + 1)
    effects = reach_effects(flooding, loss, random) if loss else None
    steps = np.array([routed.steps.sum(), np.count_nonzero(routed.steps)])
    failed = what_failed(flooding, plan.spec) if plan.keeps_failures else None
    return _Part(events, effects, *_inner_failures(flooding), steps, failed)


def _joined(events: list[PoolEvents], is_timed: bool) -> PoolEvents:
    floods, *others = zip(*events, strict=True)
    stages, rain_stages, *rapid = zip(*floods, strict=True)
    rise_rates, times_under_water, *others = others
    joined_stages = np.concatenate(stages)

    def timed(parts: tuple[FloatArray, ...]) -> FloatArray:
        """With no time, these are as a rule all NaN, and then take no memory."""
        if is_timed or any(np.isfinite(part).any() for part in parts):
            return np.concatenate(parts)
        return np.broadcast_to(np.float32(np.nan), joined_stages.shape)

    joined = PoolFloods(joined_stages, np.concatenate(rain_stages), *map(timed, rapid))
    return PoolEvents(joined, timed(rise_rates), timed(times_under_water), *map(np.concatenate, others))


def _with_inner_dikes(failures: Failures, parts: list[_Part]) -> Failures:
    modes, wholes = failures.modes.copy(), np.zeros(failures.by_factor.shape[1:])
    for part in parts:
        modes[part.events.storm[0]] += part.inner_modes
        wholes[part.events.storm[0]] += part.inner_only
    return replace(
        failures,
        system=np.minimum(failures.system + wholes[:, -1], 1),
        basins=np.minimum(failures.basins + wholes[:, :-1], 1),
        modes=modes,
        inner_only=wholes,
        by_factor=np.minimum(failures.by_factor + wholes, 1),
    )


def run_tree(
    plan: StatePlan, loss: Loss | None, threads: int, progress: Callable[[float], None]
) -> EventTree:
    """With a `loss`, the reaches are ranked by it."""
    system, rates = plan.system, plan.system.storms.rates

    def flood_storm(storm: int) -> list[_Part]:
        return [_flood(flooding, loss, plan) for flooding in plan.floodings(storm)]

    parts: list[_Part] = []
    with ThreadPoolExecutor(threads) as pool:
        failures = pool.submit(compute_failures, system)
        for done, of_storm in enumerate(pool.map(flood_storm, range(len(rates))), 1):
            parts += of_storm
            progress(done / len(rates))
    effects = None
    if loss:
        yearly = [rates[part.events.storm[0]] * np.array(part.effects) for part in parts]
        effects = ReachEffects(*np.sum(yearly, axis=0))
    steps, runs = np.sum([part.steps for part in parts], axis=0)
    return EventTree(
        digest=plan.digest,
        system=system,
        routing=plan.routing,
        failures=_with_inner_dikes(failures.result(), parts),
        events=_joined([part.events for part in parts], plan.routing.is_timed),
        effects=effects,
        mean_steps=steps / max(runs, 1),
        failed=join_failed([part.failed for part in parts if part.failed]) if plan.keeps_failures else None,
    )
