"""The reaches to upgrade within a budget, and their order.

An upgraded reach can be overtopped, but cannot fail.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pandas as pd

from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.diagnostics import quoted, suggest
from georisk.core.errors import InputError
from georisk.decisions.strengthening import breach_reaches, without_breaches
from georisk.event_tree.flooding import Flooding
from georisk.event_tree.ranking import reach_gains, spared_losses
from georisk.event_tree.run import StatePlan
from georisk.event_tree.system import LeveeSystem
from georisk.flood.model import StudyModel
from georisk.hazard.families import scenario_rates
from georisk.inputs.model import Inputs, Scenario
from georisk.risk.assessment import Assessment
from georisk.risk.storm_events import StormEvents, pool_loss
from georisk.study.decisions import BudgetSpec

WORK = 3_000_000  # states that the search may flood, with the cheapest routing
REDRAWING = 10_000  # states that take as long to flood as one storm's take to draw anew
Gains = Callable[[frozenset[int]], FloatArray]  # of upgrading each reach next, given those that are
ScenarioLosses = Callable[[StudyModel, Scenario], dict[str, float]]  # the totals of one more flood
UpgradedTotals = Callable[[list[str]], dict[str, float]]  # of the risk, if these reaches could not fail


@dataclass(frozen=True)
class Upgrades:
    table: pd.DataFrame
    exhaustive: bool


def upgrade_costs(spec: BudgetSpec, inputs: Inputs) -> FloatArray:
    """By reach; inf for one that is not on offer."""
    names, has = list(inputs.reaches["id"]), {"fatalities": inputs.population, "damage": inputs.exposure}
    if unknown := [name for name in spec.costs if name not in names]:
        raise InputError(f"budget.costs: there is no reach {quoted(unknown)}. {suggest(unknown[0], names)}")
    if has[spec.objective] is None or not names:
        raise InputError(
            f"budget: needs reaches, and {spec.objective} to lower. Add them, or set its objective."
        )
    by_length = (
        inputs.reaches.length / 1000 * spec.cost_per_km
        if spec.cost_per_km is not None
        else [np.inf] * len(names)
    )
    return np.array([spec.costs.get(name, cost) for name, cost in zip(names, by_length, strict=True)])


def best_set(gains: Gains, costs: FloatArray, amount: float, width: int) -> tuple[frozenset[int], bool]:
    """Sets grow a reach at a time. It is exhaustive unless more than `width` of one size can still grow.

    Then those that gain most for their cost go on, and so do those that gain most.
    """
    level, best, exhaustive = {frozenset[int](): 0.0}, (0.0, 0.0, frozenset[int]()), True

    def cost(own: frozenset[int]) -> float:
        return float(costs[list(own)].sum())

    def affordable(own: frozenset[int]) -> list[int]:
        return [n for n in np.flatnonzero(costs <= amount * (1 + 1e-12) - cost(own)).tolist() if n not in own]

    while level:
        level = {own | {n}: gain + gains(own)[n] for own, gain in level.items() for n in affordable(own)}
        for own, gain in level.items():
            if gain > best[0] * (1 + 1e-9) or (gain > best[0] * (1 - 1e-9) and cost(own) < best[1]):
                best = gain, cost(own), own
        level = {own: gain for own, gain in level.items() if affordable(own)}
        if len(level) > width:
            by_ratio = sorted(level, key=lambda own: -level[own] / max(cost(own), 1e-12))[: (width + 1) // 2]
            kept = [
                *by_ratio,
                *sorted(level.keys() - by_ratio, key=lambda own: (-level[own], sorted(own)))[: width // 2],
            ]
            level, exhaustive = {own: level[own] for own in kept}, False
    return best[2], exhaustive


def _may_breach(flooding: Flooding, reaches: BoolArray) -> Flooding:
    """Just the states in which one of these reaches fails, or may if it is an inner dike."""
    system, states = flooding.system, flooding.states
    fails = states.outcomes[:, reaches[system.outer_segments["reach"]]].any(axis=1)
    return replace(flooding, states=states.take(fails | reaches[system.inner_segments["reach"]].any()))


def _with_their_stretches(system: LeveeSystem, chosen: BoolArray) -> BoolArray:
    """By reach. What upgrading one gains is a share of the breaches of its whole front."""
    reaches, stretch = system.outer_segments["reach"], system.outer.stretch
    return chosen | np.isin(np.arange(system.reaches), reaches[np.isin(stretch, stretch[chosen[reaches]])])


class _StormGains:
    """The tree's own states are flooded again with some reaches standing."""

    def __init__(self, storms: StormEvents, objective: str, offered: BoolArray, threads: int) -> None:
        spec, system = storms.inputs.spec, storms.tree.system
        assert spec.hazard
        self._plan = StatePlan(system, spec.hazard, spec.defenses.weir_scatter)
        self._loss = pool_loss(objective, storms.curves, system.storms.causes, storms.inputs)
        self._offered, self._threads = offered, threads
        self._floodings = self._breaching(self._plan)
        self.work = self._plan.routing.cost * sum(len(own.states.chance) for own in self._floodings)
        reaches = system.outer_segments["reach"]
        if (offered[reaches] & system.outer.in_shared_front(reaches)).any():
            self.work += REDRAWING * len(self._floodings)

    def _breaching(self, plan: StatePlan) -> list[Flooding]:
        storms = np.flatnonzero(plan.system.storms.rates).tolist()
        counted = _with_their_stretches(plan.system, self._offered)
        return [_may_breach(flooding, counted) for storm in storms for flooding in plan.floodings(storm)]

    def _gains_in(self, upgraded: BoolArray, flooding: Flooding) -> FloatArray:
        system = flooding.system
        counted = _with_their_stretches(system, self._offered & ~upgraded)
        flooding = replace(_may_breach(flooding, counted), upgraded=upgraded)
        if not len(flooding.states.chance):
            return np.zeros((2, system.reaches))
        wanted = (
            flooding.breached & counted[system.works.segments["reach"][flooding.breaches.records["segment"]]]
        )
        gains = reach_gains(flooding, spared_losses(flooding, self._loss, wanted, None))
        return system.storms.rates[flooding.storm] * np.array(gains)

    def __call__(self, upgraded: frozenset[int]) -> FloatArray:
        """By reach: what it gains alone, and its part of what its stretch gains."""
        system, floodings = self._plan.system, self._floodings
        chosen = np.isin(np.arange(system.reaches), list(upgraded))
        reaches = system.outer_segments["reach"]
        if (chosen[reaches] & system.outer.in_shared_front(reaches)).any():
            # The rest of such a front now takes more of its breaches, so the states are drawn anew.
            stronger = replace(system, outer=system.outer.strengthened(~chosen[reaches]))
            floodings = self._breaching(replace(self._plan, system=stronger))
        with ThreadPoolExecutor(self._threads) as pool:
            return np.sum(list(pool.map(partial(self._gains_in, chosen), floodings)), axis=0)


def _scenario_gains(
    model: StudyModel, assessment: Assessment, objective: str, losses_of: ScenarioLosses
) -> tuple[Gains, set[int]]:
    """A named scenario loses its breaches on the upgraded reaches, and keeps its other water.

    Also the rows of the reaches that any of them breaches.
    """
    rows = {name: row for row, name in enumerate(model.inputs.reaches["id"])}
    rates = scenario_rates(model.inputs)
    scenarios = [scenario for scenario in model.inputs.scenarios if scenario.spec.name in rates]
    breaches = [
        {name: rows[reach] for name, reach in breach_reaches(model, own).items()} for own in scenarios
    ]

    @cache
    def expected(number: int, closed: frozenset[str]) -> float:
        scenario = scenarios[number]
        if closed:
            remainder = without_breaches(scenario, closed)
            loss = losses_of(model, remainder)[objective] if remainder else 0.0
        else:
            loss = assessment.scenarios.set_index("scenario")[objective][scenario.spec.name]
        return rates[scenario.spec.name] * loss

    def gains(upgraded: frozenset[int]) -> FloatArray:
        found = np.zeros(len(rows))
        for number, reaches in enumerate(breaches):
            closed = frozenset(name for name, row in reaches.items() if row in upgraded)
            for reach in set(reaches.values()) - upgraded:
                on_reach = {name for name, row in reaches.items() if row == reach}
                found[reach] += expected(number, closed) - expected(number, closed | on_reach)
        return found

    return gains, {row for reaches in breaches for row in reaches.values()}


def _whole_stretches(
    stretches: list[list[int]], gains: Gains, costs: FloatArray, amount: float, width: int
) -> frozenset[int]:
    """The best set if each stretch is bought whole. `gains` has each reach's part of its stretch's gain."""

    def reaches_of(chosen: frozenset[int]) -> frozenset[int]:
        return frozenset(reach for number in chosen for reach in stretches[number])

    def summed(values: FloatArray) -> FloatArray:
        return np.array([values[reaches].sum() for reaches in stretches])

    return reaches_of(
        best_set(lambda chosen: summed(gains(reaches_of(chosen))), summed(costs), amount, width)[0]
    )


def _in_order(chosen: frozenset[int], gains: Gains, costs: FloatArray) -> dict[int, float]:
    """Each reach with what it gains, taking next the one that gains most for its cost."""
    ordered: dict[int, float] = {}
    while remaining := sorted(chosen - ordered.keys()):
        next_gains = gains(frozenset(ordered))
        reach = remaining[int(np.argmax(next_gains[remaining] / (costs[remaining] + 1e-12)))]
        ordered[reach] = next_gains[reach]
    return ordered


def plan_upgrades(
    spec: BudgetSpec,
    model: StudyModel,
    assessment: Assessment,
    losses_of: ScenarioLosses,
    totals_with: UpgradedTotals,
    threads: int,
) -> Upgrades:
    """The search floods the states as level pools.

    Where floods in 2D stand for them, each reach's gain is scaled as they differ from the pools. The risk
    that is left after each upgrade is then found as a measure's is, unless the gain would be lost in the
    noise of sampling. The search's own gain has little, since it floods the same states twice.
    """
    names, costs = list(model.inputs.reaches["id"]), upgrade_costs(spec, model.inputs)
    storms, offered = assessment.catalog.storms, costs <= spec.amount * (1 + 1e-12)
    of_storms = _StormGains(storms, spec.objective, offered, threads) if storms else None
    of_scenarios, breached = _scenario_gains(model, assessment, spec.objective, losses_of)

    refined = assessment.storms.refined if assessment.storms else None
    changes = refined.reach_changes(spec.objective) if refined else None

    @cache
    def both_gains(upgraded: frozenset[int]) -> FloatArray:
        in_storms = of_storms(upgraded) if of_storms else np.zeros((2, len(names)))
        if changes:
            in_storms = changes.factors * in_storms + changes.surplus_by_breaching
        return in_storms + of_scenarios(upgraded)

    def gains(upgraded: frozenset[int]) -> FloatArray:
        return both_gains(upgraded)[0]

    stretch_of = {row: names[row] for row in breached}
    if assessment.storms:
        failing = assessment.storms.tables["reach_ranking"].query("failure_frequency > 0")
        stretch_of |= dict(zip(map(names.index, failing["reach"]), failing["stretch"], strict=True))
    costs = np.where(np.isin(np.arange(len(names)), list(stretch_of)), costs, np.inf)
    most = int(np.count_nonzero(np.cumsum(np.sort(costs)) <= spec.amount))
    width = min(max(WORK // ((of_storms.work if of_storms else 0) + 1) // max(most, 1), 2), 5000)
    chosen, exhaustive = best_set(gains, costs, spec.amount, width)
    ordered = _in_order(chosen, gains, costs)

    stretches = [
        [row for row in stretch_of if stretch_of[row] == name] for name in dict.fromkeys(stretch_of.values())
    ]
    if not exhaustive and len(stretches) < len(stretch_of):
        # A levee in pieces may gain nothing until the last is bought, so the search above can pass it over.
        whole = _whole_stretches(stretches, lambda own: both_gains(own)[1], costs, spec.amount, width)
        unbought = np.where(np.isin(np.arange(len(names)), list(whole)), np.inf, costs)
        added, _ = best_set(
            lambda own: gains(own | whole), unbought, spec.amount - costs[list(whole)].sum(), width
        )
        ordered = max(ordered, _in_order(whole | added, gains, costs), key=lambda own: sum(own.values()))

    objective = f"expected_{spec.objective}"
    left, rows, spent = assessment.total.totals[objective], [], 0.0
    for order, (reach, gain) in enumerate(ordered.items(), 1):
        if refined and assessment.storms:
            as_measure = left - totals_with([names[row] for row in list(ordered)[:order]])[objective]
            if as_measure > 2 * assessment.storms.totals[f"{objective}_error"]:
                gain = as_measure
        gain = min(gain, left)
        left -= gain
        spent += costs[reach]
        rows.append((order, names[reach], costs[reach], spent, gain, left))
    columns = [
        "order",
        "reach",
        "cost",
        "cost_so_far",
        f"{spec.objective}_averted",
        objective,
    ]
    return Upgrades(pd.DataFrame(rows, columns=columns), exhaustive)
