"""A study's measures, checked, and the options that they make alone and together."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from georisk.core.arrays import BoolArray
from georisk.core.diagnostics import Diagnostics, quoted, suggest
from georisk.core.errors import InputError
from georisk.decisions.edits import with_retention_basins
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
    def physical_parts(self) -> tuple[str, ...]:
        """The names of the parts that change the risk, and not just who pays for it."""
        return tuple(sorted(part.name for part in self.parts if part.given(*PHYSICAL)))


@dataclass(frozen=True)
class Choices:
    """What a study has to choose from."""

    options: list[Option]
    zones: dict[str, BoolArray]  # the cells of each measure that has a zone, by its name


def _unknown_names(noun: str, names: Iterable[str], known: Iterable[str]) -> Iterator[str]:
    known = list(known)
    for name in names:
        if name not in known:
            yield f'there is no {noun} "{name}". {suggest(name, known)}'


def _faults_of_names(measure: MeasureSpec, inputs: Inputs) -> Iterator[str]:
    """What the measure names, and the study does not have."""
    spec = inputs.spec
    gate = measure.gate
    reaches = [*measure.reaches, *(gate.reaches if gate else [])]
    scenarios = [*measure.scenarios, *(gate.scenarios if gate else [])]
    sections = gate.sections if gate else []
    counted_scenarios = [scenario.name for scenario in spec.scenarios if scenario.is_counted]
    asset_sections = [name for asset in spec.damage.assets for name in asset.sections]
    rivers = [river.name for river in spec.hazard.rivers] if spec.hazard else []

    yield from _unknown_names("measure", measure.combines, [other.name for other in spec.measures])
    yield from _unknown_names("reach", reaches, inputs.reaches["id"])
    yield from _unknown_names("scenario with a probability", scenarios, counted_scenarios)
    yield from _unknown_names("section", sections, asset_sections)
    yield from _unknown_names("subbasin", measure.pumps, inputs.subbasins["id"])
    yield from _unknown_names("river", measure.basins, rivers)


def _faults_of_keys(measure: MeasureSpec, inputs: Inputs) -> Iterator[str]:
    """The measure's keys that have nothing in the study to act on."""

    def lacking(what: str, *keys: str) -> list[str]:
        return [f"has {key}, but the study has no {what}. Add it." for key in measure.given(*keys)]

    if inputs.reaches.empty:
        yield from lacking("reaches", "raise_by", "raise_to", "failure_factor")
    if not inputs.spec.mapped:
        yield from lacking("[terrain]", "raise_homes", "relocate", "evacuation", "protection_level")
    if inputs.population is None and measure.relocate is not True:  # A whole zone also moves its buildings.
        yield from lacking("population", "relocate")
    if not (inputs.exposure or inputs.spec.damage.assets):
        yield from lacking("damage", "insurance", "reserve_fund")


def _check_measure(measure: MeasureSpec, inputs: Inputs, diagnostics: Diagnostics) -> None:
    """Refuses a measure that cannot be applied, and states what applying it will assume."""
    spec = inputs.spec
    causes = spec.hazard.causes if spec.hazard and spec.layers.reaches else []
    if measure.protection_level is not None and any(cause.floodplains for cause in causes):
        diagnostics.assume("A protection_level strengthens the reaches, and leaves the floodplains open.")
    faults = [*_faults_of_names(measure, inputs), *_faults_of_keys(measure, inputs)]
    if faults:
        raise InputError(*(f'measure "{measure.name}": {fault}' for fault in faults))
    if inputs.exposure and measure.given("raise_homes", "relocate"):
        home_items(inputs.exposure, inputs, diagnostics)  # `georisk check` shows its assumptions too.


def _check_retention_basins(measure: MeasureSpec, inputs: Inputs, files: Files) -> None:
    """Reads the rivers with the measure's states of their basins, so that a fault shows before any run."""
    changed = with_retention_basins(inputs, measure.basins)
    assert changed.spec.hazard
    rivers_only = changed.spec.hazard.model_copy(update={"hurricanes": None, "water_levels": []})
    plan_hazard(rivers_only, changed, files)


def _part_names(name: str, measures: dict[str, MeasureSpec], within: tuple[str, ...] = ()) -> list[str]:
    """All that a measure combines, each once, and last itself. `within` are the measures that led to it."""
    if name in within:
        raise InputError(
            f'measure "{name}": combines itself, through {quoted(within)}. Take it out of that list.'
        )
    names = []
    for combined in measures[name].combines:
        names += _part_names(combined, measures, (*within, name))
    return list(dict.fromkeys([*names, name]))


def _option_of(measure: MeasureSpec, measures: dict[str, MeasureSpec]) -> Option:
    """Refuses parts that contradict each other."""
    parts = [measures[name] for name in _part_names(measure.name, measures)]
    for key in ("insurance", "reserve_fund"):
        if len([part for part in parts if part.given(key)]) > 1:
            raise InputError(f'measure "{measure.name}": has more than one {key}. Keep one.')
    river_states = {(river, state) for part in parts for river, state in part.basins.items()}
    if len(river_states) > len({river for river, _ in river_states}):
        raise InputError(f'measure "{measure.name}": gives one river two states of its basins. Keep one.')
    return Option(measure.name, measure.description, parts)


def read_options(inputs: Inputs, files: Files) -> Choices:
    """Checks the study's measures and reads their zones. Problems are kept in the files' diagnostics."""
    diagnostics = files.diagnostics
    measures = {measure.name: measure for measure in inputs.spec.measures}
    zones = {}
    with diagnostics.collecting():
        check_homes(inputs)
    for name, measure in measures.items():
        with diagnostics.collecting():
            _check_measure(measure, inputs, diagnostics)
            if measure.zone:
                zones[name] = read_zone(files.open(measure.zone, f'measure "{name}", zone'), inputs.terrain)
            if measure.basins:
                _check_retention_basins(measure, inputs, files)
    if diagnostics.problems:
        return Choices([], zones)

    options = []
    for measure in measures.values():
        with diagnostics.collecting():
            options.append(_option_of(measure, measures))
    return Choices(options, zones)
