"""Stronger reaches make the named scenarios' breaches rarer, and leave all their other water."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace

from georisk.core.diagnostics import Diagnostics, quoted
from georisk.defenses.barriers import LONGEST_JOINT
from georisk.defenses.walls import Wall, with_their_copies
from georisk.flood.model import StudyModel
from georisk.inputs.model import Scenario, Simulation


def _partners(names: Collection[str], walls: list[Wall]) -> list[str]:
    """The other reaches that are drawn along these, for more than a joint."""
    lengths: Counter[str] = Counter()
    for wall in (wall for wall in walls if any(name in names for name in wall.reaches)):
        for other in (other for other in wall.reaches if other not in names):
            lengths[other] += wall.line.length
    return [name for name, length in lengths.items() if length > LONGEST_JOINT]


def warn_of_shared_barriers(model: StudyModel, diagnostics: Diagnostics) -> None:
    """A barrier has the strength of its owner, so a measure should name all of its reaches or none."""
    spec = model.inputs.spec
    walls = model.defenses.walls
    for measure in spec.measures:
        changes_strength = measure.failure_factor is not None or (
            model.system and measure.given("raise_by", "raise_to")
        )
        named = with_their_copies(measure.reaches, walls)
        unlike = [wall for wall in walls if not (wall.are_alike and wall.reach in named)]
        if changes_strength and (partners := _partners(named, unlike)):
            diagnostics.warn(
                f'measure "{measure.name}": its reaches are one barrier with {quoted(partners)}, which it '
                "leaves out. The barrier fails as its weakest reach does today, so it gains strength only if "
                "that is named, and then gains all of it. Name them all, or cut them where they part."
            )
    if spec.budget and spec.budget.cost_per_km is None:
        foreign = [wall for wall in walls if wall.reach not in spec.budget.costs]
        if partners := _partners(spec.budget.costs, foreign):
            diagnostics.warn(
                f"budget.costs: some of its reaches lie on {quoted(partners)}, and fail as that does, so "
                "upgrading them gains nothing there. Give the cost under that id."
            )


def warn_of_gates(model: StudyModel, diagnostics: Diagnostics) -> None:
    """A gate's `reaches` are spared the storms, but a scenario brings its own water."""
    for measure in (own for own in model.inputs.spec.measures if own.gate):
        assert measure.gate
        passing = [
            scenario.spec.name
            for scenario in model.inputs.scenarios
            if scenario.spec.is_counted
            and scenario.spec.name not in measure.gate.scenarios
            and set(breach_reaches(model, scenario).values()) & set(measure.gate.reaches)
        ]
        if passing:
            diagnostics.warn(
                f'measure "{measure.name}": the scenario {quoted(passing)} breaches a reach behind its gate, '
                "and stays as likely. If the gate keeps that water out, list it in the gate's scenarios."
            )


def breach_reaches(model: StudyModel, scenario: Scenario) -> dict[str, str]:
    """By the name of each of a scenario's breaches that lies on a reach, that reach."""
    plan = model.plans.get(scenario.spec.name)
    openings = plan.openings if plan else []
    return {own.gap.name: own.wall.reach for own in openings if own.wall and not own.gap.is_gate}


def without_breaches(scenario: Scenario, names: Collection[str]) -> Scenario | None:
    """The scenario if these breaches did not open, or None if it then has no water."""
    if not names:
        return scenario
    assert isinstance(scenario.water, Simulation)
    water = replace(
        scenario.water, gaps=[gap for gap in scenario.water.gaps if gap.is_gate or gap.name not in names]
    )
    if not (
        water.gaps or water.inflows or water.overtopping or water.edges or water.rain or water.initial_level
    ):
        return None
    suffix = f", without {' and '.join(sorted(names))}"
    spec = scenario.spec.model_copy(update={"name": scenario.spec.name + suffix})
    return Scenario(spec, scenario.label + suffix, water, scenario.given_name, scenario.share)


def strengthened_scenarios(model: StudyModel, factors: Mapping[str, float]) -> list[Scenario]:
    """`factors` multiply the reaches' chances of failing.

    A scenario's breaches come together, so one draw decides them all: those open whose factor is above it.
    """
    scenarios = []
    for scenario in model.inputs.scenarios:
        by_breach = {name: factors.get(reach, 1.0) for name, reach in breach_reaches(model, scenario).items()}
        if not scenario.spec.is_counted or min(by_breach.values(), default=1) == 1:
            scenarios.append(scenario)
            continue
        limits = sorted({*by_breach.values(), 1.0})
        for low, high in zip([0.0, *limits], limits, strict=False):
            remainder = without_breaches(
                scenario, [name for name, factor in by_breach.items() if factor < high]
            )
            if remainder:
                scenarios.append(remainder.rarer(high - low))
    return scenarios
