"""The reaches to upgrade within a budget, and their order.

An upgraded reach can be overtopped, but cannot fail.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from georisk.core.arrays import FloatArray
from georisk.core.errors import InputError
from georisk.core.notes import quoted, suggest
from georisk.decisions.measures import breached_reaches
from georisk.flood.model import Model
from georisk.flood.tree.run import storm_cases
from georisk.flood.tree.stages import States, flood_states
from georisk.inputs.model import Inputs
from georisk.risk.assessment import NAMED, STORMS, Assessment
from georisk.study.decisions import BudgetSpec

WORK = 3_000_000  # states that the search may flood
Gains = Callable[[frozenset[int]], FloatArray]  # of upgrading each reach next, given those that are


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


def _storm_gains(model: Model, assessment: Assessment, objective: str) -> tuple[Gains, int]:
    """The tree's own states are flooded again with some reaches standing. Also how many states that takes."""
    best, curves, spec = assessment.ledger.best, assessment.ledger.curves, model.inputs.spec
    count = len(model.inputs.reaches)
    if not (best and curves and spec.hazard):
        return lambda _: np.zeros(count), 1
    system, losses, cases = best.tree.system, getattr(curves, objective), []
    for storm, case in enumerate(storm_cases(system, spec.hazard, spec.defenses.weir_scatter)):
        loads, inflows, states, rain = case()
        states = States._make(values[states.reaches.any(axis=1)] for values in states)
        cases.append(
            (loads, inflows, states._replace(chance=system.storms.rates[storm] * states.chance), rain)
        )

    def gains(upgraded: frozenset[int]) -> FloatArray:
        found, failing = np.zeros(count), ~np.isin(np.arange(count), list(upgraded))
        for loads, inflows, states, rain in cases:
            own = states._replace(reaches=states.reaches * failing)
            own = States._make(values[own.reaches.any(axis=1)] for values in own)
            found += flood_states(system.structures, system.pools, loads, inflows, own, rain, losses)[2]
        return found

    return gains, sum(len(states.chance) for _, _, states, _ in cases) + 1


def plan_upgrades(spec: BudgetSpec, model: Model, assessment: Assessment) -> Upgrades:
    """A named scenario goes once all the reaches that it breaches are upgraded."""
    names, costs = list(model.inputs.reaches["id"]), upgrade_costs(spec, model.inputs)
    of_storms, states = _storm_gains(model, assessment, spec.objective)
    floods = {
        row["scenario"]: row for row in assessment.scenarios.to_dict("records") if row["probability"] > 0
    }
    named = [
        (frozenset(map(names.index, own)), floods[name]["probability"] * floods[name][spec.objective])
        for name, own in breached_reaches(model).items()
        if name in floods
    ]

    @cache
    def gains(upgraded: frozenset[int]) -> FloatArray:
        found = of_storms(upgraded)
        for reaches, loss in named:
            found[list(reaches - upgraded)] += loss * (len(reaches - upgraded) == 1)
        return found

    ranking = assessment.storms.tables["reach_ranking"] if assessment.storms else None
    failing = set() if ranking is None else set(ranking["reach"][ranking["failure_frequency"] > 0])
    useful = np.isin(names, [*failing, *(names[n] for own, _ in named for n in own)])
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
