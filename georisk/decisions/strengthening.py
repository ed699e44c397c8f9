"""Stronger reaches make the named scenarios' breaches rarer, and leave all their other water."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from georisk.flood.model import Model
from georisk.inputs.model import Scenario, Simulation
from georisk.study.distributions import scaled


def breach_reaches(model: Model, scenario: Scenario) -> dict[str, str]:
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
    return Scenario(spec, scenario.label + suffix, water, scenario.given_name)


def strengthened_scenarios(model: Model, factors: Mapping[str, float]) -> list[Scenario]:
    """`factors` multiply the reaches' chances of failing.

    A scenario's breaches come together, so one draw decides them all: those open whose factor is above it.
    """
    scenarios = []
    for scenario in model.inputs.scenarios:
        by_breach = {name: factors.get(reach, 1.0) for name, reach in breach_reaches(model, scenario).items()}
        probability = scenario.spec.probability
        if not probability or min(by_breach.values(), default=1) == 1:
            scenarios.append(scenario)
            continue
        limits = sorted({*by_breach.values(), 1.0})
        for low, high in zip([0.0, *limits], limits, strict=False):
            remainder = without_breaches(
                scenario, [name for name, factor in by_breach.items() if factor < high]
            )
            if remainder:
                spec = remainder.spec.model_copy(update={"probability": scaled(probability, high - low)})
                scenarios.append(replace(remainder, spec=spec))
    return scenarios
