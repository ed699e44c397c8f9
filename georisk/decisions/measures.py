"""A study's measures, checked, and the options that they make alone and together."""

from collections.abc import Iterable
from dataclasses import dataclass

from georisk.core.arrays import BoolArray
from georisk.core.diagnostics import Diagnostics, quoted, suggest
from georisk.core.errors import InputError
from georisk.decisions.changes import with_basins
from georisk.decisions.homes import check_homes, home_items
from georisk.formats.files import Files
from georisk.hazard.sources import plan_hazard
from georisk.inputs.model import Inputs
from georisk.inputs.terrain import read_zone
from georisk.study.decisions import PHYSICAL, MeasureSpec


@dataclass(frozen=True)
class Option:
    """A measure with all that it combines."""

    name: str
    description: str
    parts: list[MeasureSpec]

    @property
    def physical(self) -> tuple[str, ...]:
        """The parts that change the risk, and not just who pays for it."""
        return tuple(sorted(part.name for part in self.parts if part.given(*PHYSICAL)))


def _parts(name: str, known: dict[str, MeasureSpec], within: tuple[str, ...] = ()) -> list[str]:
    if name in within:
        raise InputError(
            f'measure "{name}": combines itself, through {quoted(within)}. Take it out of that list.'
        )
    found = [part for other in known[name].combines for part in _parts(other, known, (*within, name))]
    return list(dict.fromkeys([*found, name]))


def _check(measure: MeasureSpec, inputs: Inputs, diagnostics: Diagnostics) -> None:
    spec, gate = inputs.spec, measure.gate
    counted = [scenario.name for scenario in spec.scenarios if scenario.is_counted]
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
    causes = spec.hazard.causes if spec.hazard and spec.layers.reaches else []
    if measure.protection_level is not None and any(cause.floodplains for cause in causes):
        diagnostics.assume("A protection_level strengthens the reaches, and leaves the floodplains open.")
    if faults:
        raise InputError(*(f'measure "{measure.name}": {fault}' for fault in faults))


def read_options(inputs: Inputs, files: Files) -> tuple[list[Option], dict[str, BoolArray]]:
    """Also each measure's zone. Problems are kept in the diagnostics."""
    known = {measure.name: measure for measure in inputs.spec.measures}
    zones = {}
    with files.diagnostics.collecting():
        check_homes(inputs)
    for name, measure in known.items():
        with files.diagnostics.collecting():
            _check(measure, inputs, files.diagnostics)
            if inputs.exposure and measure.given("raise_homes", "relocate"):
                home_items(
                    inputs.exposure, inputs, files.diagnostics
                )  # for its assumptions, which `check` shows too
            if measure.zone:
                zones[name] = read_zone(files.open(measure.zone, f'measure "{name}", zone'), inputs.terrain)
            if measure.basins and (hazard := (changed := with_basins(inputs, measure.basins)).spec.hazard):
                plan_hazard(
                    hazard.model_copy(update={"hurricanes": None, "water_levels": []}), changed, files
                )
    options = []
    for name, measure in known.items() if not files.diagnostics.problems else ():
        with files.diagnostics.collecting():
            options.append(
                option := Option(name, measure.description, [known[part] for part in _parts(name, known)])
            )
            for key in ("insurance", "reserve_fund"):
                if sum(bool(part.given(key)) for part in option.parts) > 1:
                    raise InputError(f'measure "{name}": has more than one {key}. Keep one.')
            states = {pair for part in option.parts for pair in part.basins.items()}
            if len(states) > len(dict(states)):
                raise InputError(f'measure "{name}": gives one river two states of its basins. Keep one.')
    return options, zones
