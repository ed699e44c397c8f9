"""The study file's references, respelt once as their targets are, so that later steps can match exactly.

A name that matches nothing stays as it is, for the step that uses it to refuse. A scenario's own references
are resolved as it is read.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from georisk.core.diagnostics import Diagnostics, quoted
from georisk.formats.names import respelt
from georisk.study.consequences import DamageSpec
from georisk.study.decisions import MeasureSpec
from georisk.study.hazard import HazardSpec
from georisk.study.schema import BASE, StudySpec
from georisk.study.spelling import resolved, spelling_key
from georisk.study.values import Table

AnyTable = TypeVar("AnyTable", bound=Table)


def _with_changes(table: AnyTable, changes: Mapping[str, Any]) -> AnyTable:
    """A copy of a table with new values for those of the keys that the study gave.

    Keys that it left out must not come to count as given.
    """
    given = {key: value for key, value in changes.items() if key in table.model_fields_set}
    return table.model_copy(update=given)


class _Respeller:
    """Copies the tables of a study, with each name that refers to something spelt as that thing is."""

    def __init__(
        self,
        spec: StudySpec,
        reaches: list[str],
        subbasins: list[str],
        study_file: str,
        diagnostics: Diagnostics,
    ) -> None:
        self.spec = spec
        self.study_file = study_file
        self.diagnostics = diagnostics
        # What can be referred to, by its noun: the ids in layers, and the names in the study file.
        self.ids = {"reach": reaches, "subbasin": subbasins}
        self.names = {
            "scenario": [scenario.name for scenario in spec.scenarios],
            "measure": [measure.name for measure in spec.measures],
            "river": [river.name for river in spec.hazard.rivers] if spec.hazard else [],
            "section": [name for asset in spec.damage.assets for name in asset.sections],
        }

    def _respell_names(self, names: Iterable[str], noun: str) -> list[str]:
        if noun in self.ids:
            return respelt(names, self.ids[noun])
        spelt = [resolved(name, self.names[noun]) for name in names]
        if noun == "scenario":
            return [member for name in spelt for member in self._scenarios_of(name)]
        return spelt

    def _scenarios_of(self, name: str) -> list[str]:
        """The scenarios that a name stands for: all of a family's, or else the one of that name."""
        if name not in self.names["scenario"]:
            for family, members in self.spec.family_members:
                if spelling_key(family.name) == spelling_key(name):
                    return [member.name for member in members]
        return [name]

    def _with_keys(self, given: Mapping[str, Any], names: list[str], place: str) -> dict[str, Any]:
        """A table of values by name, with `names` for its keys. It is a problem if two become one."""
        rekeyed = dict(zip(names, given.values(), strict=True))
        if len(rekeyed) < len(given):
            twice = [written for written, name in zip(given, names, strict=True) if names.count(name) > 1]
            self.diagnostics.problems.append(
                f"{self.study_file}, {place}: {quoted(twice)} are spellings of one name. Give it once."
            )
        return rekeyed

    def _respell_table(self, table: AnyTable, place: str, **nouns: str) -> AnyTable:
        """A table with some of its keys respelt. `place` is how a message starts to name its keys.

        `nouns` says what each key refers to, as in pumps="subbasin". The key holds a list of those names, or
        a table of values by them.
        """
        changes: dict[str, Any] = {}
        for key, noun in nouns.items():
            if given := getattr(table, key):
                names = self._respell_names(given, noun)
                changes[key] = (
                    self._with_keys(given, names, place + key) if isinstance(given, dict) else names
                )
        return _with_changes(table, changes)

    def _respell_measure(self, measure: MeasureSpec) -> MeasureSpec:
        place = f'measure "{measure.name}", '
        if measure.gate:
            gate = self._respell_table(
                measure.gate, place, reaches="reach", scenarios="scenario", sections="section"
            )
            measure = _with_changes(measure, {"gate": gate})
        return self._respell_table(
            measure,
            place,
            combines="measure",
            reaches="reach",
            scenarios="scenario",
            pumps="subbasin",
            basins="river",
        )

    def _respell_hazard(self, hazard: HazardSpec) -> HazardSpec:
        return hazard.map_sources(
            lambda source, place: self._respell_table(source, f"{place}.", **source.references)
        )

    def _respell_damage(self, damage: DamageSpec) -> DamageSpec:
        assets = []
        for number, asset in enumerate(damage.assets, 1):
            sections = [resolved(name, asset.sections) for name in asset.gates]
            gates = self._with_keys(asset.gates, sections, f"damage.assets[{number}].gates")
            river = resolved(asset.river, self.names["river"])
            assets.append(_with_changes(asset, {"river": river, "gates": gates}))
        return _with_changes(damage, {"assets": assets})

    def respell_study(self) -> StudySpec:
        spec = self.spec
        changes: dict[str, Any] = {
            "measures": [self._respell_measure(measure) for measure in spec.measures],
            "damage": self._respell_damage(spec.damage),
        }
        if spec.hazard:
            changes["hazard"] = self._respell_hazard(spec.hazard)
        if spec.budget:
            changes["budget"] = self._respell_table(spec.budget, "budget.", costs="reach")
        return _with_changes(spec, changes)


def _warn_of_similar_names(spec: StudySpec, study_file: str, diagnostics: Diagnostics) -> None:
    """Warns of names that differ only in case or spaces.

    Each has results and files of its own, so they are right as two. But one may be a slip.
    """
    names_by_noun = {
        "scenarios": [scenario.name for scenario in spec.scenarios],
        "measures": [BASE, *(measure.name for measure in spec.measures)],
        "variants": [BASE, *(variant.name for variant in spec.variants)],
        "sources of hazard": [source.name for source in spec.hazard.named_sources] if spec.hazard else [],
    }
    for noun, names in names_by_noun.items():
        spellings = defaultdict(list)
        for name in names:
            spellings[spelling_key(name)].append(name)
        for similar in spellings.values():
            if len(similar) > 1:
                diagnostics.warn(
                    f"{study_file}: the {noun} {quoted(similar)} differ only in case or spaces. They were "
                    "kept apart, so a reference to one must spell it exactly. Rename one, or remove it."
                )


def link_references(
    spec: StudySpec,
    reaches: Iterable[str],
    subbasins: Iterable[str],
    study_file: str,
    diagnostics: Diagnostics,
) -> StudySpec:
    """The study with each reference in its target's spelling. Problems are kept in the diagnostics."""
    _warn_of_similar_names(spec, study_file, diagnostics)
    return _Respeller(spec, list(reaches), list(subbasins), study_file, diagnostics).respell_study()
