"""The loss a year that upgrading each reach would avert, given the reaches that are upgraded already.

An upgraded reach can be overtopped, but cannot fail. Reaches go by their rows in the layer.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray
from georisk.decisions.search import Items
from georisk.decisions.strengthening import breach_reaches, without_breaches
from georisk.event_tree.flooding import Flooding
from georisk.event_tree.ranking import reach_gains, spared_losses
from georisk.event_tree.run import StatePlan
from georisk.event_tree.system import LeveeSystem
from georisk.flood.model import StudyModel
from georisk.hazard.families import scenario_rates
from georisk.inputs.model import Scenario
from georisk.risk.assessment import Assessment
from georisk.risk.storm_events import StormEvents, pool_loss

ScenarioLosses = Callable[[StudyModel, Scenario], dict[str, float]]  # computes the totals of one more flood
REDRAWING_WORK = 10_000  # states that take as long to flood as one storm's take to draw anew
# The rows of the storms' gains: a reach's own, and its part of its stretch's.
ALONE, WITH_STRETCH = range(2)


def _states_with_breach(flooding: Flooding, reaches: BoolArray) -> Flooding:
    """Just the states in which one of these reaches fails, or all if one is an inner dike, which may fail."""
    system = flooding.system
    is_chosen_segment = reaches[system.outer_segments["reach"]]
    has_inner_dike = reaches[system.inner_segments["reach"]].any()
    fails = flooding.states.outcomes[:, is_chosen_segment].any(axis=1)
    return replace(flooding, states=flooding.states.take(fails | has_inner_dike))


def _with_their_stretches(system: LeveeSystem, reaches: BoolArray) -> BoolArray:
    """These reaches and all that share a stretch with one, since its gain is a share of their breaches."""
    segment_reaches = system.outer_segments["reach"]
    stretches = system.outer.stretch[reaches[segment_reaches]]
    in_those_stretches = segment_reaches[np.isin(system.outer.stretch, stretches)]
    return reaches | np.isin(np.arange(system.reaches), in_those_stretches)


def _any_shares_a_front(system: LeveeSystem, reaches: BoolArray) -> bool:
    """Whether any of these reaches lies in a front together with another reach."""
    segment_reaches = system.outer_segments["reach"]
    return bool((reaches[segment_reaches] & system.outer.in_shared_front(segment_reaches)).any())


class StormGains:
    """The gains in storms. The event tree's own states are flooded again, with some reaches standing.

    `work` is the cost of one call, as a number of states flooded with the cheapest routing.
    """

    def __init__(self, storms: StormEvents, objective: str, offered: BoolArray, threads: int) -> None:
        spec = storms.inputs.spec
        system = storms.tree.system
        assert spec.hazard
        self._plan = StatePlan(system, spec.hazard, spec.defenses.weir_scatter)
        self._loss = pool_loss(objective, storms.curves, system.storms.causes, storms.inputs)
        self._offered = offered
        self._threads = threads
        self._floodings = self._floodings_with_breach(self._plan)
        state_count = sum(len(flooding.states.chance) for flooding in self._floodings)
        self.work = self._plan.routing.cost * state_count
        if _any_shares_a_front(system, offered):
            self.work += REDRAWING_WORK * len(self._floodings)

    def _floodings_with_breach(self, plan: StatePlan) -> list[Flooding]:
        storms = np.flatnonzero(plan.system.storms.rates).tolist()
        counted = _with_their_stretches(plan.system, self._offered)
        return [
            _states_with_breach(flooding, counted) for storm in storms for flooding in plan.floodings(storm)
        ]

    def _gains_in_one_storm(self, upgraded: BoolArray, flooding: Flooding) -> FloatArray:
        system = flooding.system
        counted = _with_their_stretches(system, self._offered & ~upgraded)
        flooding = replace(_states_with_breach(flooding, counted), upgraded=upgraded)
        if not len(flooding.states.chance):
            return np.zeros((2, system.reaches))
        breach_reach = system.works.segments["reach"][flooding.breaches.records["segment"]]
        breaches_to_close = flooding.breached & counted[breach_reach]
        gains = reach_gains(flooding, spared_losses(flooding, self._loss, breaches_to_close, None))
        return system.storms.rates[flooding.storm] * np.array(gains)

    def __call__(self, upgraded: Items) -> FloatArray:
        """[ALONE or WITH_STRETCH, reach], a year."""
        system = self._plan.system
        floodings = self._floodings
        is_upgraded = np.isin(np.arange(system.reaches), list(upgraded))
        if _any_shares_a_front(system, is_upgraded):
            # The rest of such a front now takes more of its breaches, so the states are drawn anew.
            can_fail = ~is_upgraded[system.outer_segments["reach"]]
            stronger = replace(system, outer=system.outer.strengthened(can_fail))
            floodings = self._floodings_with_breach(replace(self._plan, system=stronger))
        with ThreadPoolExecutor(self._threads) as pool:
            by_storm = list(pool.map(partial(self._gains_in_one_storm, is_upgraded), floodings))
        return np.sum(by_storm, axis=0)


class ScenarioGains:
    """The gains in named scenarios. Each loses its breaches on upgraded reaches, and keeps its other water.

    `breached` are the reaches that any of the scenarios breaches.
    """

    def __init__(
        self, model: StudyModel, assessment: Assessment, objective: str, losses_of: ScenarioLosses
    ) -> None:
        self._model = model
        self._assessment = assessment
        self._objective = objective
        self._losses_of = losses_of
        self._rates = scenario_rates(model.inputs)
        self._scenarios = [
            scenario for scenario in model.inputs.scenarios if scenario.spec.name in self._rates
        ]
        rows = {name: row for row, name in enumerate(model.inputs.reaches["id"])}
        # For each scenario, the reach of each of its breaches:
        self._breaches = [
            {breach: rows[reach] for breach, reach in breach_reaches(model, scenario).items()}
            for scenario in self._scenarios
        ]
        self._known_losses: dict[tuple[str, frozenset[str]], float] = {}
        self.breached = {reach for breaches in self._breaches for reach in breaches.values()}

    def _loss(self, scenario: Scenario, closed: frozenset[str]) -> float:
        if not closed:
            return self._assessment.scenarios.set_index("scenario")[self._objective][scenario.spec.name]
        remainder = without_breaches(scenario, closed)
        return self._losses_of(self._model, remainder)[self._objective] if remainder else 0.0

    def _annual_loss(self, scenario: Scenario, closed: frozenset[str]) -> float:
        """The scenario's loss a year if the breaches of these names stay closed. Each flood is run once."""
        name = scenario.spec.name
        if (name, closed) not in self._known_losses:
            self._known_losses[name, closed] = self._loss(scenario, closed)
        return self._rates[name] * self._known_losses[name, closed]

    def __call__(self, upgraded: Items) -> FloatArray:
        """[reach], a year."""
        gains = np.zeros(len(self._model.inputs.reaches))
        for scenario, breaches in zip(self._scenarios, self._breaches, strict=True):
            closed = frozenset(breach for breach, reach in breaches.items() if reach in upgraded)
            for candidate in set(breaches.values()) - upgraded:
                closed_next = closed | {breach for breach, reach in breaches.items() if reach == candidate}
                gains[candidate] += self._annual_loss(scenario, closed) - self._annual_loss(
                    scenario, closed_next
                )
        return gains
