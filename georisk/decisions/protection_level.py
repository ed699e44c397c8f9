"""A measure's `protection_level`: all failures become rarer by one factor, until together they meet it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from scipy.optimize import brentq

from georisk.core.diagnostics import Diagnostics
from georisk.decisions.edits import rebuilt, with_rarer_scenarios, with_stronger_reaches
from georisk.event_tree.failure import compute_failures
from georisk.event_tree.system import LeveeSystem
from georisk.flood.model import StudyModel
from georisk.hazard.families import find_families
from georisk.hazard.storm_sets import behind_flood_gates
from georisk.inputs.model import Inputs, Scenario
from georisk.inputs.storms import StormSet
from georisk.study.decisions import MeasureSpec

StormsOf = Callable[[StudyModel], StormSet]  # computes a model's storms


@dataclass(frozen=True)
class _Failures:
    """All that counts toward the level. The chances are a year."""

    scenarios: list[Scenario]  # that have a probability of their own
    families: dict[str, float]  # the chance of a flood of each family
    floodplains: dict[str, float]  # the chance that each cause floods its floodplains
    system: LeveeSystem | None  # with its storms

    @property
    def chance_outside_storms(self) -> float:
        of_scenarios = sum(scenario.spec.probability or 0 for scenario in self.scenarios)
        return of_scenarios + (sum(self.families.values()) + sum(self.floodplains.values()))

    def frequency(self, factor: float) -> float:
        """A year, if every chance of failing were multiplied by `factor`."""
        frequency = factor * self.chance_outside_storms
        if self.system is None:
            return frequency
        stronger = replace(self.system, outer=self.system.outer.strengthened(factor))
        return frequency + float(self.system.storms.rates @ compute_failures(stronger).system)

    def factor_to_meet(self, level: float) -> float:
        """It is 1 if the level is met already. The reaches' failures overlap, so theirs must be sought."""
        if not self.frequency(1) > level:
            return 1.0
        if self.system is None:
            return level / self.chance_outside_storms
        return brentq(lambda factor: self.frequency(factor) - level, 0, 1, xtol=1e-12, rtol=1e-4)


def _failures(
    model: StudyModel, measure: MeasureSpec, family_chances: dict[str, float], storms_of: StormsOf
) -> _Failures:
    """A measure that lists `scenarios` acts on those alone."""
    inputs = model.inputs
    names = measure.scenarios or [scenario.given_name for scenario in inputs.scenarios]
    scenarios = [
        scenario
        for scenario in inputs.scenarios
        if scenario.given_name in names and scenario.spec.probability
    ]
    families = {
        family.spec.name: min(family_chances[family.spec.name], family.held_back)
        for family in find_families(inputs)
        if any(point.name in names for point in family.points)
    }
    if measure.scenarios or not (model.system and model.hazard):
        return _Failures(scenarios, families, {}, None)
    if model.system.reaches:
        storms = behind_flood_gates(storms_of(model), inputs.flood_gates)
        return _Failures(scenarios, families, {}, model.system.under(storms))
    grounds = model.system.lowest_grounds
    floodplains = {name: cause.flood_probability(grounds) for name, cause in model.hazard.curves.items()}
    return _Failures(scenarios, families, floodplains, None)


def _with_families_held_back(
    inputs: Inputs, chances: dict[str, float], factor: float, level: float
) -> Inputs:
    """Even a family that meets the level has losses between its last dry flood and its first wet one, which
    the level may hold back.
    """
    held_back = dict(inputs.held_back)
    for name, chance in chances.items():
        limit = factor * chance if factor < 1 else level
        held_back[name] = min(limit, inputs.held_back.get(name, 1))
    return replace(inputs, held_back=held_back)


def with_protection_level(
    model: StudyModel,
    measure: MeasureSpec,
    family_chances: dict[str, float],
    storms_of: StormsOf,
    diagnostics: Diagnostics,
) -> StudyModel:
    """The model with its failures together as rare as the measure's level.

    A family of floods becomes rarer by losing its commoner floods, as it does behind a levee. So do the
    floods of a study that has only floodplains. `family_chances` are the families' chances of flooding a
    year, as the study stands.
    """
    level = measure.protection_level or 0.0
    failures = _failures(model, measure, family_chances, storms_of)
    factor = failures.factor_to_meet(level)
    inputs = _with_families_held_back(model.inputs, failures.families, factor, level)
    if factor == 1:
        return replace(model, inputs=inputs)

    hazard = model.hazard
    for name, chance in failures.floodplains.items():
        assert hazard
        hazard = hazard.with_curve(hazard.curves[name].protected(factor * chance), inputs)
    inputs = with_rarer_scenarios(inputs, [scenario.given_name for scenario in failures.scenarios], factor)
    if failures.system:
        inputs = with_stronger_reaches(inputs, factor)
    return rebuilt(replace(model, inputs=inputs, hazard=hazard), diagnostics)
