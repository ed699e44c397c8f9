"""An option as a change to the model.

Its parts are applied kind by kind in a fixed order, so the order in which they are listed changes nothing:
crests, strength, pumps, gates, retention basins, the level of protection, homes, and evacuation.
"""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from scipy.optimize import brentq

from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.diagnostics import Diagnostics
from georisk.decisions.homes import change_homes, shares_moved
from georisk.decisions.strengthening import strengthened_scenarios
from georisk.defenses.system import Defenses, raise_reaches
from georisk.defenses.walls import with_their_copies
from georisk.event_tree.failure import compute_failures
from georisk.flood.model import StudyModel, build_model
from georisk.formats.files import Files
from georisk.hazard.families import find_families
from georisk.hazard.sources import plan_hazard
from georisk.hazard.storm_sets import behind_barriers
from georisk.inputs.model import Inputs, Scenario, Simulation
from georisk.inputs.storms import StormSet
from georisk.risk.assessment import Assessment
from georisk.study.decisions import GateSpec, MeasureSpec

_OF_DEFENSES = ("raise_by", "raise_to", "failure_factor", "pumps", "gate", "basins")


def _with_spec(inputs: Inputs, table: str, **changes: Any) -> Inputs:
    changed = getattr(inputs.spec, table).model_copy(update=changes)
    return replace(inputs, spec=inputs.spec.model_copy(update={table: changed}))


def _with_keys(scenario: Scenario, **changes: Any) -> Scenario:
    return replace(scenario, spec=scenario.spec.model_copy(update=changes))


def _rarer(inputs: Inputs, names: Collection[str], factor: float) -> Inputs:
    scenarios = [own.rarer(factor) if own.given_name in names else own for own in inputs.scenarios]
    return replace(inputs, scenarios=scenarios)


def _chosen_reaches(inputs: Inputs, measure: MeasureSpec) -> BoolArray:
    return inputs.reaches["id"].isin(measure.reaches or inputs.reaches["id"]).to_numpy()


def _failure_factors(inputs: Inputs, defenses: Defenses, measure: MeasureSpec) -> FloatArray:
    names = inputs.reaches["id"]
    chosen = with_their_copies(measure.reaches or list(names), defenses.walls)
    return np.where(names.isin(chosen), measure.failure_factor or 0.0, 1.0)


def _stronger(inputs: Inputs, factors: FloatArray | float) -> Inputs:
    factors = inputs.reaches.get("failure_factor", 1.0) * factors
    return replace(inputs, reaches=inputs.reaches.assign(failure_factor=factors))


def with_basins(inputs: Inputs, basins: dict[str, str]) -> Inputs:
    rivers = inputs.spec.hazard.rivers if inputs.spec.hazard else []
    states = [river.model_copy(update={"basins": basins.get(river.name, river.basins)}) for river in rivers]
    return _with_spec(inputs, "hazard", rivers=states)


def _with_pumps(inputs: Inputs, measure: MeasureSpec) -> Inputs:
    """Each stands on its subbasin's lowest ground, and runs in the scenarios that run all pumps."""
    terrain, rows = inputs.terrain, []
    for name, capacity in measure.pumps.items():
        own = terrain.open & (terrain.subbasin == list(inputs.subbasins["id"]).index(name))
        lowest = np.divmod(np.where(own, terrain.dem, np.inf).argmin(), terrain.grid.shape[1])
        rows.append(
            {
                "id": f"{measure.name}: {name}",
                "subbasin": name,
                "group": "",
                "capacity": capacity,
                "reliability": measure.pump_reliability,
                "backflow": 0.0,
                "geometry": shapely.Point(terrain.grid.centres(*lowest)),
            }
        )
    added = GeoDataFrame(rows)
    scenarios = [
        replace(scenario, water=replace(scenario.water, pumps=[*scenario.water.pumps, *added["id"]]))
        if isinstance(scenario.water, Simulation) and scenario.spec.pumps is True
        else scenario
        for scenario in inputs.scenarios
    ]
    pumps = pd.concat([inputs.pumps, added] if len(inputs.pumps) else [added], ignore_index=True)
    return replace(inputs, pumps=pumps, scenarios=scenarios)


def _with_gate(inputs: Inputs, gate: GateSpec) -> Inputs:
    assets = []
    for asset in inputs.spec.damage.assets:
        gates = {
            name: asset.gates.get(name, 1) * (gate.failure_probability if name in gate.sections else 1)
            for name in asset.sections
        }
        assets.append(asset.model_copy(update={"gates": gates}))
    inputs = _rarer(_with_spec(inputs, "damage", assets=assets), gate.scenarios, gate.failure_probability)
    if not gate.reaches:
        return inputs
    behind = inputs.reaches["id"].isin(gate.reaches).to_numpy()
    return replace(inputs, barriers=[*inputs.barriers, (behind, gate.failure_probability)])


def _rebuilt(model: StudyModel, diagnostics: Diagnostics) -> StudyModel:
    model = build_model(model.inputs, model.defenses, model.hazard, diagnostics)
    diagnostics.raise_problems()
    return model


def _with_defenses(model: StudyModel, parts: list[MeasureSpec], files: Files) -> StudyModel:
    """A crest is raised to a height before it is raised by one."""
    inputs, defenses, hazard = model.inputs, model.defenses, model.hazard
    for part in sorted(parts, key=lambda part: part.raise_to is None):
        if part.given("raise_by", "raise_to"):
            chosen = _chosen_reaches(inputs, part)
            defenses, inputs = raise_reaches(defenses, inputs, chosen, part.raise_by or 0.0, part.raise_to)
    if stronger := [part for part in parts if part.failure_factor is not None]:
        factors = np.prod([_failure_factors(inputs, defenses, part) for part in stronger], axis=0)
        scenarios = strengthened_scenarios(
            model, dict(zip(inputs.reaches["id"], factors.tolist(), strict=True))
        )
        inputs = replace(_stronger(inputs, factors), scenarios=scenarios)
    for part in parts:
        if part.pumps:
            inputs = _with_pumps(inputs, part)
        if part.gate:
            inputs = _with_gate(inputs, part.gate)
    if basins := {river: state for part in parts for river, state in part.basins.items()}:
        inputs = with_basins(inputs, basins)
        assert inputs.spec.hazard
        hazard = plan_hazard(inputs.spec.hazard, inputs, files)
    return _rebuilt(replace(model, inputs=inputs, defenses=defenses, hazard=hazard), files.diagnostics)


def _with_protection(
    model: StudyModel,
    measure: MeasureSpec,
    flood_chances: dict[str, float],
    storms_of: Callable[[StudyModel], StormSet],
    diagnostics: Diagnostics,
) -> StudyModel:
    """Failures become rarer alike, until together they are as rare as the level.

    A family of floods becomes rarer by losing its commoner floods, as it does behind a levee. So do the
    floods of a study that has only floodplains. `flood_chances` are the families', as the study stands.
    """
    inputs, level = model.inputs, measure.protection_level or 0.0
    names = measure.scenarios or [scenario.given_name for scenario in inputs.scenarios]
    separate = [own for own in inputs.scenarios if own.given_name in names and own.spec.probability]
    families = {
        family.spec.name: min(flood_chances[family.spec.name], family.held_back)
        for family in find_families(inputs)
        if any(point.name in names for point in family.points)
    }
    system, floodplains = None, {}
    if model.system and model.hazard and not measure.scenarios:
        if model.system.reaches:
            system = model.system.under(behind_barriers(storms_of(model), inputs.barriers))
        else:
            grounds = model.system.lowest_grounds
            floodplains = {name: own.flood_probability(grounds) for name, own in model.hazard.curves.items()}
    named = sum(own.spec.probability or 0 for own in separate)
    named += sum(families.values()) + sum(floodplains.values())

    def excess(factor: float) -> float:
        if system is None:
            return factor * named - level
        failing = compute_failures(replace(system, outer=system.outer.strengthened(factor))).system
        return factor * named + float(system.storms.rates @ failing) - level

    factor = 1.0
    if excess(1) > 0:
        factor = brentq(excess, 0, 1, xtol=1e-12, rtol=1e-4) if system else level / named
    # A family also has losses between its last dry flood and its first wet one, which a level may hold back.
    held_back = {
        name: min(factor * chance if factor < 1 else level, inputs.held_back.get(name, 1))
        for name, chance in families.items()
    }
    inputs = replace(inputs, held_back=inputs.held_back | held_back)
    if factor == 1:
        return replace(model, inputs=inputs)
    for name, chance in floodplains.items():
        assert model.hazard
        protected = model.hazard.curves[name].protected(factor * chance)
        model = replace(model, hazard=model.hazard.with_curve(protected, inputs))
    inputs = _rarer(inputs, [scenario.given_name for scenario in separate], factor)
    return _rebuilt(replace(model, inputs=_stronger(inputs, factor) if system else inputs), diagnostics)


def _with_homes(
    inputs: Inputs,
    parts: list[MeasureSpec],
    zones: dict[str, BoolArray],
    risk: FloatArray | None,
    diagnostics: Diagnostics,
) -> Inputs:
    """Whole zones are cleared first. A number of people are then taken from those who are left."""
    lift, staying = np.zeros(inputs.terrain.grid.shape), np.ones(inputs.terrain.grid.shape)
    for part in sorted(parts, key=lambda part: (part.relocate is not True, part.name not in zones)):
        zone = zones.get(part.name, inputs.terrain.inside)
        lift += (part.raise_homes or 0) * zone
        if part.relocate is True:
            staying[zone] = 0
        elif part.relocate and inputs.population is not None and risk is not None:
            staying *= 1 - shares_moved(part.relocate, zone, inputs.population * staying, risk)
    return change_homes(inputs, lift, 1 - staying, diagnostics)


def _with_evacuation(inputs: Inputs, share: float) -> Inputs:
    """A scenario or a cause with its own keeps it only if that is higher."""
    scenarios = [
        _with_keys(scenario, evacuation=None) if (scenario.spec.evacuation or 0) < share else scenario
        for scenario in inputs.scenarios
    ]
    evacuations = {cause: own for cause, own in inputs.evacuations.items() if own.share >= share}
    return replace(_with_spec(inputs, "life", evacuation=share), scenarios=scenarios, evacuations=evacuations)


def apply_measures(
    model: StudyModel,
    measures: list[MeasureSpec],
    zones: dict[str, BoolArray],
    base: Assessment,
    storms_of: Callable[[StudyModel], StormSet],
    files: Files,
) -> StudyModel:
    """`base` is the risk of the study as it stands, and `storms_of` computes a model's storms."""
    parts = sorted(measures, key=lambda part: part.name)
    if any(part.given(*_OF_DEFENSES) for part in parts):
        model = _with_defenses(model, parts, files)
    flood_chances = {own.family.spec.name: own.figures()["flood_probability"] for own in base.families}
    for part in sorted(parts, key=lambda part: not part.scenarios):
        if part.protection_level is not None:
            model = _with_protection(model, part, flood_chances, storms_of, files.diagnostics)
    inputs = model.inputs
    if any(part.given("raise_homes", "relocate") for part in parts):
        inputs = _with_homes(inputs, parts, zones, base.total.individual, files.diagnostics)
    if shares := [part.evacuation for part in parts if part.evacuation is not None]:
        inputs = _with_evacuation(inputs, max(shares))
    return replace(model, inputs=inputs)
