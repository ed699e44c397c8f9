"""A study with everything in its place and checked, ready to flood."""

from dataclasses import dataclass

from georisk.defenses.system import Defenses
from georisk.event_tree.class_cuts import cut_classes
from georisk.event_tree.system import System, build_system
from georisk.flood.plan import Plan, plan_simulation
from georisk.hazard.sources import HazardPlan
from georisk.inputs.model import Inputs, Scenario, Simulation


@dataclass(frozen=True)
class Model:
    inputs: Inputs
    defenses: Defenses
    plans: dict[str, Plan]
    hazard: HazardPlan | None
    system: System | None


def plan_scenarios(scenarios: list[Scenario], defenses: Defenses, inputs: Inputs) -> dict[str, Plan]:
    return {
        scenario.spec.name: plan_simulation(scenario.water, defenses, inputs, scenario.label)
        for scenario in scenarios
        if isinstance(scenario.water, Simulation)
    }


def build_model(inputs: Inputs, defenses: Defenses, hazard: HazardPlan | None) -> Model:
    """Problems are kept in the notes."""
    plans, system = plan_scenarios(inputs.scenarios, defenses, inputs), None
    if hazard and inputs.spec.hazard and inputs.spec.hazard.loads_reaches and not inputs.files.notes.problems:
        system = build_system(hazard, inputs, defenses)
        hazard = cut_classes(hazard, system, inputs)
    return Model(inputs, defenses, plans, hazard, system)
