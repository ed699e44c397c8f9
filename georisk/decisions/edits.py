"""Small changes to a study's inputs, of which the measures are made. Each returns new inputs."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import Diagnostics
from georisk.flood.model import StudyModel, build_model
from georisk.inputs.model import Inputs


def with_keys(inputs: Inputs, table: str, **keys: Any) -> Inputs:
    """As if the study file gave these keys in one of its tables."""
    changed = getattr(inputs.spec, table).model_copy(update=keys)
    return replace(inputs, spec=inputs.spec.model_copy(update={table: changed}))


def with_rarer_scenarios(inputs: Inputs, names: Collection[str], factor: float) -> Inputs:
    """The scenarios of these names happen `factor` times as often."""
    scenarios = [
        scenario.rarer(factor) if scenario.given_name in names else scenario for scenario in inputs.scenarios
    ]
    return replace(inputs, scenarios=scenarios)


def with_stronger_reaches(inputs: Inputs, factors: FloatArray | float) -> Inputs:
    """Each reach's chance of failing is multiplied by its factor, on top of any that it has already."""
    factors = inputs.reaches.get("failure_factor", 1.0) * factors
    return replace(inputs, reaches=inputs.reaches.assign(failure_factor=factors))


def with_retention_basins(inputs: Inputs, states: dict[str, str]) -> Inputs:
    """`states` names the state of the retention basins of some of the rivers."""
    rivers = inputs.spec.hazard.rivers if inputs.spec.hazard else []
    rivers = [river.model_copy(update={"basins": states.get(river.name, river.basins)}) for river in rivers]
    return with_keys(inputs, "hazard", rivers=rivers)


def rebuilt(model: StudyModel, diagnostics: Diagnostics) -> StudyModel:
    """The model with its scenarios placed and its levee system built again, from inputs that have changed."""
    model = build_model(model.inputs, model.defenses, model.hazard, diagnostics)
    diagnostics.raise_problems()
    return model
