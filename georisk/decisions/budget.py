"""The reaches to upgrade within a budget, and their order.

An upgraded reach can be overtopped, but cannot fail. Reaches go by their rows in the layer.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import quoted, suggest
from georisk.core.errors import InputError
from georisk.decisions.search import ROUNDING, Items, best_set, best_set_of_groups, in_order_of_worth
from georisk.decisions.upgrade_gains import ALONE, WITH_STRETCH, ScenarioGains, ScenarioLosses, StormGains
from georisk.flood.model import StudyModel
from georisk.inputs.model import Inputs
from georisk.risk.assessment import Assessment
from georisk.study.decisions import BudgetSpec

WORK = 3_000_000  # states that the search may flood, with the cheapest routing
WIDEST_SEARCH = 5000  # sets of one size
UpgradedTotals = Callable[[list[str]], dict[str, float]]  # the risk's totals if these reaches could not fail


@dataclass(frozen=True)
class Upgrades:
    """The chosen reaches, in the order in which to upgrade them."""

    table: pd.DataFrame
    exhaustive: bool  # whether every affordable set was tried


def upgrade_costs(spec: BudgetSpec, inputs: Inputs) -> FloatArray:
    """The cost of upgrading each reach, or inf for one that is not on offer."""
    names = list(inputs.reaches["id"])
    if unknown := [name for name in spec.costs if name not in names]:
        raise InputError(f"budget.costs: there is no reach {quoted(unknown)}. {suggest(unknown[0], names)}")
    at_risk = {"fatalities": inputs.population, "damage": inputs.exposure}[spec.objective]
    if at_risk is None or not names:
        raise InputError(
            f"budget: needs reaches, and {spec.objective} to lower. Add them, or set its objective."
        )
    costs_by_length = [np.inf] * len(names)
    if spec.cost_per_km is not None:
        costs_by_length = list(inputs.reaches.length / 1000 * spec.cost_per_km)
    return np.array([spec.costs.get(name, cost) for name, cost in zip(names, costs_by_length, strict=True)])


class _Gains:
    """What upgrading each reach next would gain a year, in storms and scenarios together.

    The storms' states are flooded as level pools. Where floods in 2D stand for them, each reach's gain is
    scaled as those differ from the pools.
    """

    def __init__(
        self,
        in_storms: StormGains | None,
        in_scenarios: ScenarioGains,
        assessment: Assessment,
        objective: str,
    ) -> None:
        self._in_storms = in_storms
        self._in_scenarios = in_scenarios
        self._reach_count = len(assessment.catalog.inputs.reaches)
        in_2d = assessment.storms.refined if assessment.storms else None
        self._changes_in_2d = in_2d.reach_changes(objective) if in_2d else None
        self._known: dict[Items, FloatArray] = {}
        self.work = in_storms.work if in_storms else 0

    def _both(self, upgraded: Items) -> FloatArray:
        if upgraded not in self._known:
            gains = self._in_storms(upgraded) if self._in_storms else np.zeros((2, self._reach_count))
            if self._changes_in_2d:
                gains = self._changes_in_2d.factors * gains + self._changes_in_2d.surplus_by_breaching
            self._known[upgraded] = gains + self._in_scenarios(upgraded)
        return self._known[upgraded]

    def alone(self, upgraded: Items) -> FloatArray:
        return self._both(upgraded)[ALONE]

    def with_stretch(self, upgraded: Items) -> FloatArray:
        """Each reach's part of what its whole stretch would gain."""
        return self._both(upgraded)[WITH_STRETCH]


def _stretches_that_fail(names: list[str], breached: set[int], assessment: Assessment) -> list[list[int]]:
    """The reaches that ever fail, stretch by stretch. One that only scenarios breach is its own stretch."""
    stretch_of = {reach: names[reach] for reach in breached}
    if assessment.storms:
        failing = assessment.storms.tables["reach_ranking"].query("failure_frequency > 0")
        for name, stretch in zip(failing["reach"], failing["stretch"], strict=True):
            stretch_of[names.index(name)] = stretch
    stretches: dict[str, list[int]] = {}
    for reach, stretch in stretch_of.items():
        stretches.setdefault(stretch, []).append(reach)
    return list(stretches.values())


def _search_width(work_of_one_set: int, costs: FloatArray, amount: float) -> int:
    """How many sets of each size can be tried within WORK."""
    most_reaches = int(np.count_nonzero(np.cumsum(np.sort(costs)) <= amount))
    width = WORK // (work_of_one_set + 1) // max(most_reaches, 1)
    return min(max(width, 2), WIDEST_SEARCH)


def _whole_stretches_first(
    stretches: list[list[int]], gains: _Gains, costs: FloatArray, amount: float, width: int
) -> Items:
    """The best whole stretches, and the best single reaches for the money that they leave."""
    whole = best_set_of_groups(stretches, gains.with_stretch, costs, amount, width)
    costs_of_the_rest = costs.copy()
    costs_of_the_rest[list(whole)] = np.inf
    money_left = amount - costs[list(whole)].sum()
    single = best_set(lambda reaches: gains.alone(reaches | whole), costs_of_the_rest, money_left, width)
    return whole | single.items


def _upgrade_table(
    ordered: dict[int, float],
    costs: FloatArray,
    objective: str,
    assessment: Assessment,
    totals_with: UpgradedTotals,
) -> pd.DataFrame:
    """Each upgrade with its cost, its gain and the risk that it leaves.

    With floods in 2D, that risk is found as a measure's is, unless the gain would be lost in the noise of
    sampling. The search's own gain has little noise, since it floods the same states twice.
    """
    names = list(assessment.catalog.inputs.reaches["id"])
    storms = assessment.storms
    expected_loss = f"expected_{objective}"
    risk_left = assessment.total.totals[expected_loss]
    spent = 0.0
    upgraded = []
    rows = []
    for order, (reach, gain) in enumerate(ordered.items(), 1):
        upgraded.append(names[reach])
        if storms and storms.refined:
            gain_as_a_measure = risk_left - totals_with(list(upgraded))[expected_loss]
            if gain_as_a_measure > 2 * storms.totals[f"{expected_loss}_error"]:
                gain = gain_as_a_measure
        gain = min(gain, risk_left)
        risk_left -= gain
        spent += costs[reach]
        rows.append((order, names[reach], costs[reach], spent, gain, risk_left))
    columns = ["order", "reach", "cost", "cost_so_far", f"{objective}_averted", expected_loss]
    return pd.DataFrame(rows, columns=columns)


def plan_upgrades(
    spec: BudgetSpec,
    model: StudyModel,
    assessment: Assessment,
    losses_of: ScenarioLosses,
    totals_with: UpgradedTotals,
    threads: int,
) -> Upgrades:
    """The set of reaches whose upgrade removes most risk for the budget. `assessment` is the study's risk."""
    names = list(model.inputs.reaches["id"])
    costs = upgrade_costs(spec, model.inputs)
    is_affordable = costs <= spec.amount * (1 + ROUNDING)
    storms = assessment.catalog.storms
    in_storms = StormGains(storms, spec.objective, is_affordable, threads) if storms else None
    in_scenarios = ScenarioGains(model, assessment, spec.objective, losses_of)
    gains = _Gains(in_storms, in_scenarios, assessment, spec.objective)

    stretches = _stretches_that_fail(names, in_scenarios.breached, assessment)
    failing_reaches = [reach for stretch in stretches for reach in stretch]
    costs = np.where(np.isin(np.arange(len(names)), failing_reaches), costs, np.inf)
    width = _search_width(gains.work, costs, spec.amount)
    chosen, is_exhaustive = best_set(gains.alone, costs, spec.amount, width)
    ordered = in_order_of_worth(chosen, gains.alone, costs)

    if not is_exhaustive and len(stretches) < len(failing_reaches):
        # A levee in pieces may gain nothing until the last is bought, so the search above can pass it over.
        by_stretch = _whole_stretches_first(stretches, gains, costs, spec.amount, width)
        ordered_by_stretch = in_order_of_worth(by_stretch, gains.alone, costs)
        if sum(ordered_by_stretch.values()) > sum(ordered.values()):
            ordered = ordered_by_stretch
    return Upgrades(_upgrade_table(ordered, costs, spec.objective, assessment, totals_with), is_exhaustive)
