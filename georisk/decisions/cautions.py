"""Warnings of measures that will not do what they seem to, or whose benefit is in doubt."""

import math
from collections import Counter
from collections.abc import Collection

import numpy as np

from georisk.core.diagnostics import Diagnostics, quoted
from georisk.decisions.measures import Option
from georisk.decisions.strengthening import breach_reaches
from georisk.defenses.barriers import LONGEST_JOINT
from georisk.defenses.walls import Wall, with_their_copies
from georisk.flood.model import StudyModel
from georisk.risk.assessment import Assessment
from georisk.risk.refinement.checks import FAR_OFF

NOTICED_RISE = 0.02  # the share by which a subbasin's risk must rise for a warning
NEGLIGIBLE_RISK = 1e-4  # of the whole study's risk
_LOSSES = ("expected_fatalities", "expected_damage")
_KEYS_THAT_CAN_TRAP_WATER = ("raise_by", "raise_to", "failure_factor", "protection_level", "gate")


def _reaches_alongside(names: Collection[str], walls: list[Wall]) -> list[str]:
    """The other reaches that are drawn along these, for more than the length of a joint."""
    lengths: Counter[str] = Counter()
    for wall in walls:
        if not any(name in names for name in wall.reaches):
            continue
        for reach in wall.reaches:
            if reach not in names:
                lengths[reach] += wall.line.length
    return [name for name, length in lengths.items() if length > LONGEST_JOINT]


def warn_of_shared_barriers(model: StudyModel, diagnostics: Diagnostics) -> None:
    """A barrier has the strength of its owner, so a measure should name all of its reaches or none."""
    spec = model.inputs.spec
    walls = model.defenses.walls
    for measure in spec.measures:
        moves_fragility = model.system and measure.given("raise_by", "raise_to")
        if measure.failure_factor is None and not moves_fragility:
            continue
        named = with_their_copies(measure.reaches, walls)
        mixed_walls = [wall for wall in walls if not (wall.are_alike and wall.reach in named)]
        if left_out := _reaches_alongside(named, mixed_walls):
            diagnostics.warn(
                f'measure "{measure.name}": its reaches are one barrier with {quoted(left_out)}, which it '
                "leaves out. The barrier fails as its weakest reach does today, so it gains strength only if "
                "that is named, and then gains all of it. Name them all, or cut them where they part."
            )
    if spec.budget and spec.budget.cost_per_km is None:
        walls_not_on_offer = [wall for wall in walls if wall.reach not in spec.budget.costs]
        if owners := _reaches_alongside(spec.budget.costs, walls_not_on_offer):
            diagnostics.warn(
                f"budget.costs: some of its reaches lie on {quoted(owners)}, and fail as that does, so "
                "upgrading them gains nothing there. Give the cost under that id."
            )


def warn_of_gates(model: StudyModel, diagnostics: Diagnostics) -> None:
    """A gate's `reaches` are spared the storms, but a scenario brings its own water."""
    for measure in model.inputs.spec.measures:
        gate = measure.gate
        if gate is None:
            continue
        passing_the_gate = [
            scenario.spec.name
            for scenario in model.inputs.scenarios
            if scenario.spec.is_counted
            and scenario.spec.name not in gate.scenarios
            and set(breach_reaches(model, scenario).values()) & set(gate.reaches)
        ]
        if passing_the_gate:
            diagnostics.warn(
                f'measure "{measure.name}": the scenario {quoted(passing_the_gate)} breaches a reach behind '
                "its gate, and stays as likely. If the gate keeps that water out, list it in the gate's "
                "scenarios."
            )


def _sampling_errors(loss: str, *assessments: Assessment) -> list[float]:
    """The standard error of a total of the storms, in each of the assessments that has storms."""
    return [
        assessment.storms.totals.get(f"{loss}_error", 0) for assessment in assessments if assessment.storms
    ]


def warn_of_harm(option: Option, base: Assessment, changed: Assessment, diagnostics: Diagnostics) -> None:
    """A defense that keeps one flood out can hold another in."""
    if not any(part.given(*_KEYS_THAT_CAN_TRAP_WATER) for part in option.parts):
        return
    before = base.total.subbasins
    after = changed.total.subbasins
    # Generated scenarios state no error, and other typical floods can differ by this much.
    is_generated = base.storms and base.storms.refined and not base.storms.in_2d
    noticed_rise = FAR_OFF if is_generated else NOTICED_RISE
    is_worse = np.zeros(len(before), bool)
    for loss in set(_LOSSES) & set(before) & set(after):
        margin = noticed_rise * before[loss] + NEGLIGIBLE_RISK * before[loss].sum()
        is_worse |= after[loss] - before[loss] > margin + sum(_sampling_errors(loss, base, changed))
    if is_worse.any():
        diagnostics.warn(
            f'The measure "{option.name}" raises the risk in the subbasin '
            f"{quoted(before['subbasin'][is_worse])}. A higher or stronger defense can trap water there that "
            "would otherwise have left."
        )


def warn_of_noise(option: Option, base: Assessment, changed: Assessment, diagnostics: Diagnostics) -> None:
    """A measure that changes the event tree gets other states, and with them another sampling error."""
    if not (base.storms and changed.storms and base.catalog.storms and changed.catalog.storms):
        return
    if changed.catalog.storms.tree.digest == base.catalog.storms.tree.digest:
        return
    for loss in _LOSSES:
        change = abs(base.total.totals.get(loss, 0) - changed.total.totals.get(loss, 0))
        margin = 2 * math.hypot(*_sampling_errors(loss, base, changed))
        if 0 < change < margin:
            keys = "hazard.samples and hazard.floods" if base.storms.in_2d else "hazard.samples"
            diagnostics.warn(
                f'The measure "{option.name}" changes the {loss.replace("_", " ")} by {change:.2g} a year, '
                f"which is within the margin of ±{margin:.2g} for sampling. Raise {keys} before you rely "
                "on its benefit."
            )
            return
