"""Takes every storm through the tree: chooses its states, floods them, and joins the results."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from georisk.core.arrays import FloatArray, IntArray
from georisk.core.errors import SolverError
from georisk.core.fingerprints import fingerprint
from georisk.event_tree.events import PoolEvents, events_of, join_events
from georisk.event_tree.failure import Failures, compute_failures
from georisk.event_tree.flooding import Flooding
from georisk.event_tree.inner_failures import InnerFailures, add_inner_failures, count_inner_failures
from georisk.event_tree.listing import Listing
from georisk.event_tree.ranking import Loss, ReachEffects, reach_effects
from georisk.event_tree.routings import Routing, routing_of
from georisk.event_tree.sampling import sample_states
from georisk.event_tree.state_failures import StateFailures, find_state_failures, join_state_failures
from georisk.event_tree.states import BATCHES, Loads, States, storm_generator
from georisk.event_tree.system import LeveeSystem
from georisk.study.hazard import HazardSpec

MOST_STATES = 1_500_000  # that are listed rather than sampled, with the cheapest routing
LEAST_SAMPLES = 8 * BATCHES  # of any storm
SAMPLES_PER_FAILURE = 8  # that a storm should have for each thing that can fail
MOST_REPEATS = 64 * BATCHES  # of one listed state
LARGEST_IMBALANCE = 1e-4  # of the water that entered
_ROUNDING_VOLUME = 1  # m³ of imbalance that are allowed besides


@dataclass(frozen=True)
class EventTree:
    """The results of taking all storms through a levee system."""

    digest: str  # of all that its states and floods depend on
    system: LeveeSystem
    routing: Routing
    failures: Failures
    events: PoolEvents
    effects: ReachEffects | None  # a year, if the reaches were ranked
    mean_steps: float  # of a cluster that outside water may reach, with timed routing
    failed: StateFailures | None  # if some of its states are to be run in 2D

    @cached_property
    def rates(self) -> FloatArray:
        """Each event's annual rate: its storm's rate times its chance."""
        return self.system.storms.rates[self.events.storm] * self.events.chances


@dataclass(frozen=True)
class StatePlan:
    """Chooses each storm's states. It gives the same ones every time that it is asked."""

    system: LeveeSystem
    spec: HazardSpec
    weir_scatter: float  # the coefficient of variation of the weir coefficients
    keeps_failures: bool = False  # whether the tree is to have `EventTree.failed`

    @cached_property
    def digest(self) -> str:
        """Two plans with the same digest give the same event tree."""
        return fingerprint(self)

    @property
    def routing(self) -> Routing:
        return routing_of(self.system, self.spec)

    @cached_property
    def _sample_sizes(self) -> IntArray:
        """By storm, a whole number of batches in proportion to the root of its rate.

        A rare storm still gets a few states for each thing that can fail, up to half of an equal share. The
        copies of a storm behind a barrier each get the size that the storm has without one.
        """
        system = self.system
        storms = system.storms
        roots = np.sqrt(storms.rates.reshape(storms.copies, -1).sum(axis=0))
        # A front can fail suddenly or by erosion.
        ways_to_fail = 2 * len(system.front_segments) + len(system.open_chance) + len(system.pump_failure)
        half_share = self.spec.samples / len(roots) / 2
        least = max(LEAST_SAMPLES, min(SAMPLES_PER_FAILURE * ways_to_fail, half_share))
        sizes = np.maximum(self.spec.samples * roots / roots.sum(), least)
        in_whole_batches = np.ceil(sizes / BATCHES).astype(int) * BATCHES
        return np.tile(in_whole_batches, storms.copies)

    @cached_property
    def _listings(self) -> dict[int, Listing]:
        """The listings of the storms that have a single draw and few enough states.

        If all together have too many, only those are listed that a sample would not make cheaper.
        """
        storms = self.system.storms
        is_timed = self.routing.is_timed
        has_one_draw = ~storms.has_surge_error & (storms.rain_scatter == 0) & (self.weir_scatter == 0)
        listings = {
            storm: Listing(self.system, storm, is_timed) for storm in np.flatnonzero(has_one_draw).tolist()
        }
        least_repeats = BATCHES if is_timed else 1
        counts = {storm: listing.count * least_repeats for storm, listing in listings.items()}
        if sum(counts.values()) * self.routing.cost <= MOST_STATES:
            return listings
        return {
            storm: listings[storm] for storm, count in counts.items() if count <= self._sample_sizes[storm]
        }

    def states(self, storm: int) -> Iterator[tuple[Loads, States]]:
        """A storm's draws and states, in as many lots as memory calls for. All lots have the same draws."""
        random = storm_generator(self.system, storm, self.spec.seed)
        size = int(self._sample_sizes[storm])
        listing = self._listings.get(storm)
        if listing is None:
            yield sample_states(self.system, storm, size, self.weir_scatter, self.routing.is_timed, random)
            return
        if self.routing.is_timed:
            affordable_batches = size // listing.count // BATCHES
            repeats = int(np.clip(affordable_batches * BATCHES, BATCHES, MOST_REPEATS))
            lots = listing.timed_states(repeats, random)
        else:
            lots = listing.states()
        for states in lots:
            yield listing.loads, states

    def floodings(self, storm: int) -> Iterator[Flooding]:
        """A flooding for each lot of a storm's states. They share one router."""
        route = None
        for loads, states in self.states(storm):
            if route is None:
                route = self.routing.prepare(self.system, storm, loads, self.spec)
            none_upgraded = np.zeros(self.system.reaches, bool)
            yield Flooding(self.system, storm, loads, states, route, self.routing.is_timed, none_upgraded)


def find_states(plan: StatePlan, tree: EventTree, events: IntArray) -> Iterator[tuple[Flooding, int]]:
    """For each of a tree's events, given in rising order, a flooding and the state's row in it.

    The tree keeps only the floods, so the states are made again.
    """
    for storm in np.unique(tree.events.storm[events]).tolist():
        first_event = int(np.searchsorted(tree.events.storm, storm))
        for flooding in plan.floodings(storm):
            count = len(flooding.states.chance)
            is_wanted = np.isin(first_event + np.arange(count), events)
            first_event += count
            wanted = replace(flooding, states=flooding.states.take(is_wanted))
            for row in range(is_wanted.sum()):
                yield wanted, row


class _FloodingResults(NamedTuple):
    """What is kept of one flooding."""

    storm: int
    events: PoolEvents
    effects: ReachEffects | None  # given the storm
    inner_failures: InnerFailures
    steps: int  # of timed routing, in all
    timed_runs: int  # the number of clusters, over all states, that took those steps
    failed: StateFailures | None


def _check_water_balance(flooding: Flooding) -> None:
    system = flooding.system
    routed = flooding.routed
    rain = system.pools.by_cluster(system.storms.rain[flooding.storm] * system.pools.areas)
    allowed = _ROUNDING_VOLUME + LARGEST_IMBALANCE * (routed.entered + rain)
    imbalance = np.abs(routed.imbalance)
    if not (imbalance <= allowed).all():
        raise SolverError(
            f'storm "{system.storms.names[flooding.storm]}": the timed routing lost count of '
            f"{imbalance.max():,.0f} m³ of water. Lower hazard.time_step_factor."
        )


def _results_of(flooding: Flooding, loss: Loss | None, plan: StatePlan) -> _FloodingResults:
    _check_water_balance(flooding)
    # The ranking has a stream of its own, apart from that which chose the states.
    random = storm_generator(flooding.system, flooding.storm, plan.spec.seed + 1)
    return _FloodingResults(
        storm=flooding.storm,
        events=events_of(flooding),
        effects=reach_effects(flooding, loss, random) if loss else None,
        inner_failures=count_inner_failures(flooding),
        steps=int(flooding.routed.steps.sum()),
        timed_runs=int(np.count_nonzero(flooding.routed.steps)),
        failed=find_state_failures(flooding, plan.spec) if plan.keeps_failures else None,
    )


def _annual_effects(results: list[_FloodingResults], storm_rates: FloatArray) -> ReachEffects:
    annual = [storm_rates[result.storm] * np.array(result.effects) for result in results]
    return ReachEffects(*np.sum(annual, axis=0))


def run_tree(
    plan: StatePlan, loss: Loss | None, threads: int, progress: Callable[[float], None]
) -> EventTree:
    """Runs the event tree. With a `loss`, the reaches are ranked by it.

    `progress` is told the share of the storms that are done.
    """
    storm_rates = plan.system.storms.rates

    def flood_storm(storm: int) -> list[_FloodingResults]:
        return [_results_of(flooding, loss, plan) for flooding in plan.floodings(storm)]

    results: list[_FloodingResults] = []
    with ThreadPoolExecutor(threads) as executor:
        outer_failures = executor.submit(compute_failures, plan.system)
        for done, storm_results in enumerate(executor.map(flood_storm, range(len(storm_rates))), 1):
            results += storm_results
            progress(done / len(storm_rates))

    steps = sum(result.steps for result in results)
    timed_runs = sum(result.timed_runs for result in results)
    state_failures = [result.failed for result in results if result.failed]
    return EventTree(
        digest=plan.digest,
        system=plan.system,
        routing=plan.routing,
        failures=add_inner_failures(outer_failures.result(), [result.inner_failures for result in results]),
        events=join_events([result.events for result in results], plan.routing.is_timed),
        effects=_annual_effects(results, storm_rates) if loss else None,
        mean_steps=steps / max(timed_runs, 1),
        failed=join_state_failures(state_failures) if plan.keeps_failures else None,
    )
