"""Stronger reaches make the named scenarios' breaches rarer, and leave all their other water."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import pairwise

from georisk.flood.model import StudyModel
from georisk.inputs.model import Scenario, Simulation


def breach_reaches(model: StudyModel, scenario: Scenario) -> dict[str, str]:
    """The reach that each of a scenario's breaches lies on, by the breach's name. Some may lie on none."""
    plan = model.plans.get(scenario.spec.name)
    openings = plan.openings if plan else []
    return {
        opening.gap.name: opening.wall.reach
        for opening in openings
        if opening.wall and not opening.gap.is_gate
    }


def without_breaches(scenario: Scenario, names: Collection[str]) -> Scenario | None:
    """The scenario if these breaches did not open, or None if it then has no water."""
    if not names:
        return scenario
    assert isinstance(scenario.water, Simulation)
    gaps = [gap for gap in scenario.water.gaps if gap.is_gate or gap.name not in names]
    water = replace(scenario.water, gaps=gaps)
    if not (gaps or water.inflows or water.overtopping or water.edges or water.rain or water.initial_level):
        return None
    suffix = f", without {' and '.join(sorted(names))}"
    spec = scenario.spec.model_copy(update={"name": scenario.spec.name + suffix})
    return Scenario(spec, scenario.label + suffix, water, scenario.given_name, scenario.share)


def _strengthened(scenario: Scenario, breach_factors: dict[str, float]) -> list[Scenario]:
    """The floods that take one scenario's place, each with its share of the scenario's probability.

    A scenario's breaches come together, so one uniform draw decides them all: those open whose factor is
    above it. Each interval between the factors is therefore one flood.
    """
    floods = []
    for low, high in pairwise([0.0, *sorted({*breach_factors.values(), 1.0})]):
        holding = [name for name, factor in breach_factors.items() if factor < high]
        if remainder := without_breaches(scenario, holding):
            floods.append(remainder.rarer(high - low))
    return floods


def strengthened_scenarios(model: StudyModel, factors: Mapping[str, float]) -> list[Scenario]:
    """The model's scenarios, if each reach's chance of failing is multiplied by its factor."""
    scenarios = []
    for scenario in model.inputs.scenarios:
        reaches = breach_reaches(model, scenario)
        breach_factors = {breach: factors.get(reach, 1.0) for breach, reach in reaches.items()}
        if scenario.spec.is_counted and min(breach_factors.values(), default=1) < 1:
            scenarios += _strengthened(scenario, breach_factors)
        else:
            scenarios.append(scenario)
    return scenarios
