"""Applies an option's measures to the model.

They are applied kind by kind in a fixed order, so the order in which they are listed changes nothing: crests,
strength, pumps, gates, retention basins, the level of protection, homes, and evacuation.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from georisk.core.arrays import BoolArray, FloatArray
from georisk.decisions.edits import (
    rebuilt,
    with_keys,
    with_rarer_scenarios,
    with_retention_basins,
    with_stronger_reaches,
)
from georisk.decisions.homes import with_homes_changed
from georisk.decisions.protection_level import StormsOf, with_protection_level
from georisk.decisions.strengthening import strengthened_scenarios
from georisk.defenses.system import raise_reaches
from georisk.defenses.walls import with_their_copies
from georisk.flood.model import StudyModel
from georisk.formats.files import Files
from georisk.hazard.sources import plan_hazard
from georisk.inputs.model import Inputs, Scenario, Simulation
from georisk.risk.assessment import Assessment
from georisk.study.decisions import GateSpec, MeasureSpec

_KEYS_OF_DEFENSES = ("raise_by", "raise_to", "failure_factor", "pumps", "gate", "basins")


def _with_higher_crests(model: StudyModel, measures: list[MeasureSpec]) -> StudyModel:
    """A crest is raised to a height before it is raised by one."""
    raising = [measure for measure in measures if measure.given("raise_by", "raise_to")]
    for measure in sorted(raising, key=lambda measure: measure.raise_to is None):
        names = model.inputs.reaches["id"]
        chosen = names.isin(measure.reaches or names).to_numpy()
        raise_by = measure.raise_by or 0.0
        defenses, inputs = raise_reaches(model.defenses, model.inputs, chosen, raise_by, measure.raise_to)
        model = replace(model, inputs=inputs, defenses=defenses)
    return model


def _failure_factors(model: StudyModel, measure: MeasureSpec) -> FloatArray:
    """For each reach: the measure's factor if it names that reach or one that doubles it, and otherwise 1."""
    names = model.inputs.reaches["id"]
    chosen = with_their_copies(measure.reaches or list(names), model.defenses.walls)
    return np.where(names.isin(chosen), measure.failure_factor or 0.0, 1.0)


def _with_failure_factors(model: StudyModel, measures: list[MeasureSpec]) -> Inputs:
    """The factors of several measures multiply. They act in storms and on the scenarios' breaches."""
    strengthening = [measure for measure in measures if measure.failure_factor is not None]
    if not strengthening:
        return model.inputs
    factors = np.prod([_failure_factors(model, measure) for measure in strengthening], axis=0)
    by_reach = dict(zip(model.inputs.reaches["id"], factors.tolist(), strict=True))
    inputs = with_stronger_reaches(model.inputs, factors)
    return replace(inputs, scenarios=strengthened_scenarios(model, by_reach))


def _new_pump(inputs: Inputs, measure: MeasureSpec, subbasin: str) -> dict[str, Any]:
    """A row for the layer of pumps. The pump stands on the subbasin's lowest open ground."""
    terrain = inputs.terrain
    in_subbasin = terrain.open & (terrain.subbasin == list(inputs.subbasins["id"]).index(subbasin))
    lowest_cell = np.where(in_subbasin, terrain.dem, np.inf).argmin()
    row, column = np.divmod(lowest_cell, terrain.grid.shape[1])
    return {
        "id": f"{measure.name}: {subbasin}",
        "subbasin": subbasin,
        "group": "",
        "capacity": measure.pumps[subbasin],
        "reliability": measure.pump_reliability,
        "backflow": 0.0,
        "geometry": shapely.Point(terrain.grid.centres(row, column)),
    }


def _running_pumps(scenario: Scenario, pumps: list[str]) -> Scenario:
    """A scenario that runs all of the study's pumps runs these too."""
    if not (isinstance(scenario.water, Simulation) and scenario.spec.pumps is True):
        return scenario
    return replace(scenario, water=replace(scenario.water, pumps=[*scenario.water.pumps, *pumps]))


def _with_pumps(inputs: Inputs, measure: MeasureSpec) -> Inputs:
    added = GeoDataFrame([_new_pump(inputs, measure, subbasin) for subbasin in measure.pumps])
    layers = [inputs.pumps, added] if len(inputs.pumps) else [added]
    scenarios = [_running_pumps(scenario, list(added["id"])) for scenario in inputs.scenarios]
    return replace(inputs, pumps=pd.concat(layers, ignore_index=True), scenarios=scenarios)


def _with_gate(inputs: Inputs, gate: GateSpec) -> Inputs:
    """The sections, scenarios and reaches behind the gate get water only when it fails."""
    assets = []
    for asset in inputs.spec.damage.assets:
        chances_of_water = {section: asset.gates.get(section, 1) for section in asset.sections}
        for section in chances_of_water.keys() & gate.sections:
            chances_of_water[section] *= gate.failure_probability
        assets.append(asset.model_copy(update={"gates": chances_of_water}))
    inputs = with_keys(inputs, "damage", assets=assets)
    inputs = with_rarer_scenarios(inputs, gate.scenarios, gate.failure_probability)
    if not gate.reaches:
        return inputs
    is_behind = inputs.reaches["id"].isin(gate.reaches).to_numpy()
    return replace(inputs, flood_gates=[*inputs.flood_gates, (is_behind, gate.failure_probability)])


def _with_defenses(model: StudyModel, measures: list[MeasureSpec], files: Files) -> StudyModel:
    """Applies the keys that change what the water meets, and builds the model again."""
    model = _with_higher_crests(model, measures)
    inputs = _with_failure_factors(model, measures)
    for measure in measures:
        if measure.pumps:
            inputs = _with_pumps(inputs, measure)
        if measure.gate:
            inputs = _with_gate(inputs, measure.gate)
    hazard = model.hazard
    basin_states = {river: state for measure in measures for river, state in measure.basins.items()}
    if basin_states:
        inputs = with_retention_basins(inputs, basin_states)
        assert inputs.spec.hazard
        hazard = plan_hazard(inputs.spec.hazard, inputs, files)
    return rebuilt(replace(model, inputs=inputs, hazard=hazard), files.diagnostics)


def _with_evacuation(inputs: Inputs, share: float) -> Inputs:
    """A scenario or a cause that has a share of its own keeps it only if that is as high."""
    scenarios = []
    for scenario in inputs.scenarios:
        if (scenario.spec.evacuation or 0) < share:
            scenario = replace(scenario, spec=scenario.spec.model_copy(update={"evacuation": None}))
        scenarios.append(scenario)
    evacuations = {
        cause: evacuation for cause, evacuation in inputs.evacuations.items() if evacuation.share >= share
    }
    return replace(with_keys(inputs, "life", evacuation=share), scenarios=scenarios, evacuations=evacuations)


def apply_measures(
    model: StudyModel,
    measures: list[MeasureSpec],
    zones: dict[str, BoolArray],
    base: Assessment,
    storms_of: StormsOf,
    files: Files,
) -> StudyModel:
    """The model as the measures change it.

    `zones` are the cells of the measures that have a zone, by their names. `base` is the risk of the study as
    it stands. `files` serve to read a river's runoff again, for another state of its retention basins.
    """
    measures = sorted(measures, key=lambda measure: measure.name)
    if any(measure.given(*_KEYS_OF_DEFENSES) for measure in measures):
        model = _with_defenses(model, measures, files)

    family_chances = {
        events.family.spec.name: events.figures()["flood_probability"] for events in base.families
    }
    protecting = [measure for measure in measures if measure.protection_level is not None]
    # Levels for some of the scenarios come first, so that a level for the whole counts what they gained.
    for measure in sorted(protecting, key=lambda measure: not measure.scenarios):
        model = with_protection_level(model, measure, family_chances, storms_of, files.diagnostics)

    inputs = model.inputs
    if any(measure.given("raise_homes", "relocate") for measure in measures):
        inputs = with_homes_changed(inputs, measures, zones, base.total.individual, files.diagnostics)
    evacuations = [measure.evacuation for measure in measures if measure.evacuation is not None]
    if evacuations:
        inputs = _with_evacuation(inputs, max(evacuations))
    return replace(model, inputs=inputs)
