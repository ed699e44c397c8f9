"""A study with everything in its place and checked, ready to flood."""

from dataclasses import dataclass

from georisk.core.diagnostics import Diagnostics
from georisk.defenses.system import Defenses
from georisk.event_tree.class_cuts import cut_classes
from georisk.event_tree.system import LeveeSystem, build_system
from georisk.flood.plan import FloodPlan, plan_simulation
from georisk.hazard.sources import HazardPlan
from georisk.inputs.model import Inputs, Scenario, Simulation


@dataclass(frozen=True)
class StudyModel:
    """A study's inputs, with its defenses, scenarios and storms placed on the terrain."""

    inputs: Inputs
    defenses: Defenses
    plans: dict[str, FloodPlan]  # by name, of the scenarios that need the solver
    hazard: HazardPlan | None
    system: LeveeSystem | None  # the event tree's view of the defenses, if the hazard loads them


def plan_scenarios(
    scenarios: list[Scenario], defenses: Defenses, inputs: Inputs, diagnostics: Diagnostics
) -> dict[str, FloodPlan]:
    """Return, by name, a plan for each scenario that needs the solver."""
    return {
        scenario.spec.name: plan_simulation(scenario.water, defenses, inputs, scenario.label, diagnostics)
        for scenario in scenarios
        if isinstance(scenario.water, Simulation)
    }


def build_model(
    inputs: Inputs, defenses: Defenses, hazard: HazardPlan | None, diagnostics: Diagnostics
) -> StudyModel:
    """Place the scenarios, and build the levee system for the storms. Problems go to the diagnostics."""
    plans = plan_scenarios(inputs.scenarios, defenses, inputs, diagnostics)
    system = None
    loads_reaches = inputs.spec.hazard and inputs.spec.hazard.loads_reaches
    if hazard and loads_reaches and not diagnostics.problems:
        system = build_system(hazard, inputs, defenses, diagnostics)
        hazard = cut_classes(hazard, system, inputs)
    return StudyModel(inputs, defenses, plans, hazard, system)
