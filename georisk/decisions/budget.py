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
from georisk.core.errors import InputError
from georisk.core.notes import quoted, suggest
from georisk.decisions.strengthening import breach_reaches, without_breaches
from georisk.event_tree.flooding import Flooding
from georisk.event_tree.ranking import spared_losses, to_breached_reaches
from georisk.event_tree.run import StatePlan
from georisk.flood.model import Model
from georisk.inputs.model import Inputs, Scenario
from georisk.risk.assessment import Assessment
from georisk.risk.events import NAMED, STORMS
from georisk.risk.storm_events import pool_loss
from georisk.study.decisions import BudgetSpec

WORK = 3_000_000  # states that the search may flood, with the cheapest routing
Gains = Callable[[frozenset[int]], FloatArray]  # of upgrading each reach next, given those that are
ScenarioLosses = Callable[[Model, Scenario], dict[str, float]]  # the totals of one more flood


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


def _storm_gains(
    model: Model, assessment: Assessment, objective: str, offered: BoolArray, threads: int
) -> tuple[Gains, int]:
    """The tree's own states are flooded again with some reaches standing. Also how much work that takes."""
    storms, inputs, spec = assessment.catalog.storms, model.inputs, model.inputs.spec
    if not (storms and spec.hazard):
        return lambda _: np.zeros(len(offered)), 1
    system = storms.tree.system
    plan = StatePlan(system, spec.hazard, spec.defenses.weir_scatter)
    loss = pool_loss(objective, storms.curves, system.storms.causes, inputs)
    floodings = [
        _may_breach(flooding, offered)
        for storm in np.flatnonzero(system.storms.rates).tolist()
        for flooding in plan.floodings(storm)
    ]

    def gains_in(upgraded: BoolArray, flooding: Flooding) -> FloatArray:
        flooding = replace(_may_breach(flooding, offered & ~upgraded), upgraded=upgraded)
        if not len(flooding.states.chance):
            return np.zeros(len(offered))
        breaches = flooding.breaches
        on_offer = offered[system.works.segments["reach"][breaches.records["segment"]]]
        removed = spared_losses(flooding, loss, flooding.breached & breaches.is_sole & on_offer, None)
        return system.storms.rates[flooding.storm] * to_breached_reaches(flooding, removed)

    def gains(upgraded: frozenset[int]) -> FloatArray:
        with ThreadPoolExecutor(threads) as pool:
            chosen = np.isin(np.arange(len(offered)), list(upgraded))
            return np.sum(list(pool.map(partial(gains_in, chosen), floodings)), axis=0)

    return gains, plan.routing.cost * sum(len(flooding.states.chance) for flooding in floodings) + 1


def _scenario_gains(
    model: Model, assessment: Assessment, objective: str, losses_of: ScenarioLosses
) -> tuple[Gains, set[int]]:
    """A named scenario loses its breaches on the upgraded reaches, and keeps its other water.

    Also the rows of the reaches that any of them breaches.
    """
    rows = {name: row for row, name in enumerate(model.inputs.reaches["id"])}
    scenarios = [scenario for scenario in model.inputs.scenarios if scenario.spec.probability]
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
        return (scenario.spec.probability or 0) * loss

    def gains(upgraded: frozenset[int]) -> FloatArray:
        found = np.zeros(len(rows))
        for number, reaches in enumerate(breaches):
            closed = frozenset(name for name, row in reaches.items() if row in upgraded)
            for reach in set(reaches.values()) - upgraded:
                on_reach = {name for name, row in reaches.items() if row == reach}
                found[reach] += expected(number, closed) - expected(number, closed | on_reach)
        return found

    return gains, {row for reaches in breaches for row in reaches.values()}


def plan_upgrades(
    spec: BudgetSpec, model: Model, assessment: Assessment, losses_of: ScenarioLosses, threads: int
) -> Upgrades:
    names, costs = list(model.inputs.reaches["id"]), upgrade_costs(spec, model.inputs)
    of_storms, states = _storm_gains(
        model, assessment, spec.objective, costs <= spec.amount * (1 + 1e-12), threads
    )
    of_scenarios, breached = _scenario_gains(model, assessment, spec.objective, losses_of)

    @cache
    def gains(upgraded: frozenset[int]) -> FloatArray:
        return of_storms(upgraded) + of_scenarios(upgraded)

    ranking = assessment.storms.tables["reach_ranking"] if assessment.storms else None
    failing = set() if ranking is None else set(ranking["reach"][ranking["failure_frequency"] > 0])
    useful = np.isin(names, [*failing, *(names[row] for row in breached)])
    most = int(np.count_nonzero(np.cumsum(np.sort(costs[useful])) <= spec.amount))
    chosen, exhaustive = best_set(
        gains, np.where(useful, costs, np.inf), spec.amount, min(max(WORK // states // max(most, 1), 2), 5000)
    )
    left = sum(
        own.totals[f"expected_{spec.objective}"]
        for name, own in assessment.sources.items()
        if name in (STORMS, NAMED)
    )
    rows, done = [], frozenset[int]()
    while chosen - done:
        reach = max(sorted(chosen - done), key=lambda n: float(gains(done)[n] / (costs[n] + 1e-12)))
        gain, done = gains(done)[reach], done | {reach}
        left -= gain
        rows.append((len(done), names[reach], costs[reach], costs[list(done)].sum(), gain, left))
    columns = [
        "order",
        "reach",
        "cost",
        "cost_so_far",
        f"{spec.objective}_averted",
        f"expected_{spec.objective}",
    ]
    return Upgrades(pd.DataFrame(rows, columns=columns), exhaustive)
