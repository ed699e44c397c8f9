"""A measure as a change to the model's inputs."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from scipy.optimize import brentq

from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.errors import InputError
from georisk.core.notes import quoted, suggest
from georisk.defenses.system import raise_reaches
from georisk.flood.model import Model, build_model
from georisk.flood.tree.failure import compute_failures
from georisk.hazard.causes import plan_hazard
from georisk.inputs.model import Inputs, Scenario, Simulation
from georisk.inputs.storms import StormSet
from georisk.inputs.terrain import read_zone
from georisk.study.decisions import PHYSICAL, MeasureSpec
from georisk.study.distributions import scaled


@dataclass(frozen=True)
class Option:
    """A measure with all that it combines."""

    name: str
    description: str
    parts: list[MeasureSpec]

    @property
    def physical(self) -> tuple[str, ...]:
        """The parts that change the risk, and not just who pays for it."""
        return tuple(part.name for part in self.parts if part.given(*PHYSICAL))


def _parts(name: str, known: dict[str, MeasureSpec], within: tuple[str, ...] = ()) -> list[str]:
    if name in within:
        raise InputError(
            f'measure "{name}": combines itself, through {quoted(within)}. Take it out of that list.'
        )
    found = [part for other in known[name].combines for part in _parts(other, known, (*within, name))]
    return list(dict.fromkeys([*found, name]))


def _check(measure: MeasureSpec, inputs: Inputs) -> None:
    spec, gate = inputs.spec, measure.gate
    counted = [scenario.name for scenario in spec.scenarios if scenario.probability]
    names: dict[str, tuple[Iterable[str], Iterable[str]]] = {
        "measure": (measure.combines, [other.name for other in spec.measures]),
        "reach": ([*measure.reaches, *(gate.reaches if gate else [])], inputs.reaches["id"]),
        "scenario with a probability": ([*measure.scenarios, *(gate.scenarios if gate else [])], counted),
        "section": (
            gate.sections if gate else [],
            [name for asset in spec.damage.assets for name in asset.sections],
        ),
        "subbasin": (measure.pumps, inputs.subbasins["id"]),
        "river": (measure.basins, [river.name for river in spec.hazard.rivers] if spec.hazard else []),
    }
    faults = [
        f'there is no {noun} "{name}". {suggest(name, known)}'
        for noun, (given, known) in names.items()
        for name in given
        if name not in list(known)
    ]
    needs = {
        "reaches": (len(inputs.reaches), ("raise_by", "raise_to", "failure_factor")),
        "[terrain]": (spec.mapped, ("raise_homes", "relocate", "evacuation", "protection_level")),
        "population": (inputs.population is not None or measure.relocate is True, ("relocate",)),
        "damage": (inputs.exposure or spec.damage.assets, ("insurance", "reserve_fund")),
    }
    faults += [
        f"has {key}, but the study has no {what}. Add it."
        for what, (has, keys) in needs.items()
        if not has
        for key in measure.given(*keys)
    ]
    if faults:
        raise InputError(*(f'measure "{measure.name}": {fault}' for fault in faults))


def read_options(inputs: Inputs) -> tuple[list[Option], dict[str, BoolArray]]:
    """Also each measure's zone. Problems are kept in the notes."""
    known, notes, zones = {measure.name: measure for measure in inputs.spec.measures}, inputs.files.notes, {}
    for name, measure in known.items():
        with notes.collecting():
            _check(measure, inputs)
            if measure.zone:
                zones[name] = read_zone(
                    inputs.files.open(measure.zone, f'measure "{name}", zone'), inputs.terrain
                )
            if measure.basins and (hazard := (changed := _with_basins(inputs, measure)).spec.hazard):
                plan_hazard(hazard.model_copy(update={"hurricanes": None, "water_levels": []}), changed)
    options = []
    for name, measure in known.items() if not notes.problems else ():
        with notes.collecting():
            options.append(
                option := Option(name, measure.description, [known[part] for part in _parts(name, known)])
            )
            for key in ("insurance", "reserve_fund"):
                if sum(bool(part.given(key)) for part in option.parts) > 1:
                    raise InputError(f'measure "{name}": has more than one {key}. Keep one.')
    return options, zones


def _with_spec(inputs: Inputs, table: str, **changes: Any) -> Inputs:
    changed = getattr(inputs.spec, table).model_copy(update=changes)
    return replace(inputs, spec=inputs.spec.model_copy(update={table: changed}))


def _with_scenarios(inputs: Inputs, changes: dict[str, dict[str, Any]]) -> Inputs:
    def changed(scenario: Scenario) -> Scenario:
        return replace(scenario, spec=scenario.spec.model_copy(update=changes.get(scenario.spec.name, {})))

    return replace(inputs, scenarios=list(map(changed, inputs.scenarios)))


def _rarer(inputs: Inputs, names: Iterable[str], factor: float) -> Inputs:
    chances = {scenario.spec.name: scenario.spec.probability for scenario in inputs.scenarios}
    return _with_scenarios(
        inputs, {name: {"probability": scaled(own, factor)} for name in names if (own := chances[name])}
    )


def _with_basins(inputs: Inputs, measure: MeasureSpec) -> Inputs:
    rivers = inputs.spec.hazard.rivers if inputs.spec.hazard else []
    states = [
        river.model_copy(update={"basins": measure.basins.get(river.name, river.basins)}) for river in rivers
    ]
    return _with_spec(inputs, "hazard", rivers=states)


def breached_reaches(model: Model) -> dict[str, set[str]]:
    """Of each named scenario whose breaches all lie on reaches."""
    walls = {name: [o.wall for o in plan.openings if not o.gap.is_gate] for name, plan in model.plans.items()}
    return {name: {wall.reach for wall in own if wall} for name, own in walls.items() if own and all(own)}


def _strengthened(inputs: Inputs, chosen: BoolArray, factor: float) -> Inputs:
    reaches = inputs.reaches
    return replace(
        inputs,
        reaches=reaches.assign(
            failure_factor=reaches.get("failure_factor", 1.0) * np.where(chosen, factor, 1)
        ),
    )


def _with_pumps(inputs: Inputs, measure: MeasureSpec) -> Inputs:
    """Each stands on its subbasin's lowest ground, and runs in the scenarios that run all pumps."""
    terrain, rows = inputs.terrain, []
    for name, capacity in measure.pumps.items():
        own = terrain.open & (terrain.subbasin == list(inputs.subbasins["id"]).index(name))
        lowest = np.divmod(np.where(own, terrain.dem, np.inf).argmin(), terrain.grid.shape[1])
        place = {
            "id": f"{measure.name}: {name}",
            "subbasin": name,
            "geometry": shapely.Point(terrain.grid.centres(*lowest)),
        }
        rows.append(place | {"capacity": capacity, "reliability": measure.pump_reliability, "backflow": 0.0})
    added = GeoDataFrame(rows)
    scenarios = [
        replace(s, water=replace(s.water, pumps=[*s.water.pumps, *added["id"]]))
        if isinstance(s.water, Simulation) and s.spec.pumps is True
        else s
        for s in inputs.scenarios
    ]
    return replace(
        inputs,
        pumps=pd.concat([inputs.pumps, added] if len(inputs.pumps) else [added], ignore_index=True),
        scenarios=scenarios,
    )


def _with_homes(inputs: Inputs, measure: MeasureSpec, zone: BoolArray, risk: FloatArray | None) -> Inputs:
    """A number of people are taken from where the risk is highest.

    They and their buildings leave the study.
    """
    gone, people, exposure = np.zeros(zone.shape), inputs.population, inputs.exposure
    if measure.relocate is True:
        gone[zone] = 1
    elif measure.relocate and people is not None and risk is not None:
        order = np.flatnonzero(zone)[np.argsort(-risk[zone], kind="stable")]
        ahead = np.cumsum(people.ravel()[order]) - people.ravel()[order]
        gone.ravel()[order] = np.clip(
            (measure.relocate - ahead) / np.maximum(people.ravel()[order], 1e-12), 0, 1
        )
    lift = ((measure.raise_homes or 0) * zone).astype(np.float32)
    if exposure:
        items, built = exposure.items, exposure.items["layer"] == "building"
        floors, left = lift.ravel()[items["cell"]] * built, 1 - gone.ravel()[items["cell"]] * built
        exposure = replace(
            exposure, items=items.assign(floor=items["floor"] + floors, value=items["value"] * left)
        )
        if exposure.by_stage or not built.all():
            inputs.files.notes.assume(
                "Raising and relocating homes changes the damage to buildings, and no other."
            )
    population = None if people is None else people * (1 - gone)
    return replace(inputs, population=population, exposure=exposure, lift=inputs.lift + lift)


def _with_protection(model: Model, measure: MeasureSpec, level: float, storms: StormSet | None) -> Inputs:
    """Failures become rarer alike, until together they are as rare as the level."""
    inputs = model.inputs
    names = measure.scenarios or [scenario.spec.name for scenario in inputs.scenarios]
    named = sum(
        scenario.spec.probability or 0 for scenario in inputs.scenarios if scenario.spec.name in names
    )
    system = model.system.under(storms) if model.system and storms and not measure.scenarios else None

    def excess(factor: float) -> float:
        if system is None:
            return factor * named - level
        own = {row: replace(curve, factor=factor * curve.factor) for row, curve in system.fragilities.items()}
        failing = compute_failures(replace(system, fragilities=own)).system
        return factor * named + float(system.storms.rates @ failing) - level

    if excess(1) <= 0:
        return inputs
    factor = brentq(excess, 0, 1, xtol=1e-12, rtol=1e-4)
    return _rarer(
        _strengthened(inputs, np.ones(len(inputs.reaches), bool), factor) if system else inputs, names, factor
    )


def apply_measure(
    model: Model,
    measure: MeasureSpec,
    zone: BoolArray | None,
    risk: FloatArray | None,
    storms: StormSet | None,
) -> Model:
    """`risk` and `storms` are the individual risk and the storms of the study as it stands."""
    inputs, defenses, hazard, gate = model.inputs, model.defenses, model.hazard, measure.gate
    chosen = inputs.reaches["id"].isin(measure.reaches or inputs.reaches["id"]).to_numpy()
    if measure.protection_level is not None:
        inputs = _with_protection(model, measure, measure.protection_level, storms)
    if measure.given("raise_by", "raise_to"):
        defenses, inputs = raise_reaches(defenses, inputs, chosen, measure.raise_by or 0.0, measure.raise_to)
    if measure.failure_factor is not None:
        names = [
            name for name, own in breached_reaches(model).items() if own <= set(inputs.reaches["id"][chosen])
        ]
        inputs = _rarer(_strengthened(inputs, chosen, measure.failure_factor), names, measure.failure_factor)
    if measure.pumps:
        inputs = _with_pumps(inputs, measure)
    if gate:
        shielded = dict.fromkeys(gate.sections, gate.failure_probability)
        assets = [
            asset.model_copy(
                update={
                    "gates": {
                        name: asset.gates.get(name, 1) * shielded.get(name, 1) for name in asset.sections
                    }
                }
            )
            for asset in inputs.spec.damage.assets
        ]
        inputs = _rarer(_with_spec(inputs, "damage", assets=assets), gate.scenarios, gate.failure_probability)
        barrier = inputs.reaches["id"].isin(gate.reaches).to_numpy(), gate.failure_probability
        inputs = replace(inputs, barriers=[*inputs.barriers, barrier]) if gate.reaches else inputs
    if measure.basins and (spec := (inputs := _with_basins(inputs, measure)).spec.hazard):
        hazard = plan_hazard(spec, inputs)
    if measure.given("raise_homes", "relocate"):
        inputs = _with_homes(inputs, measure, inputs.terrain.inside if zone is None else zone, risk)
    if (share := measure.evacuation) is not None:
        fewer = [
            s.spec.name
            for s in inputs.scenarios
            if s.spec.evacuation is not None and s.spec.evacuation < share
        ]
        inputs = _with_scenarios(
            _with_spec(inputs, "life", evacuation=share), {name: {"evacuation": None} for name in fewer}
        )
    if not (
        measure.given("protection_level", "raise_by", "raise_to", "failure_factor", "pumps", "basins")
        or inputs.barriers
    ):
        return replace(model, inputs=inputs)
    model = build_model(inputs, defenses, hazard)
    inputs.files.notes.raise_problems()
    return model
