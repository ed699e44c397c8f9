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


def _changed(table: AnyTable, changes: Mapping[str, Any]) -> AnyTable:
    """Keys that the study left out must not come to count as given."""
    given = {key: value for key, value in changes.items() if key in table.model_fields_set}
    return table.model_copy(update=given)


class _Respeller:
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
        self.ids = {"reach": reaches, "subbasin": subbasins}
        self.names = {
            "scenario": [scenario.name for scenario in spec.scenarios],
            "measure": [measure.name for measure in spec.measures],
            "river": [river.name for river in spec.hazard.rivers] if spec.hazard else [],
            "section": [name for asset in spec.damage.assets for name in asset.sections],
        }

    def _spelt(self, names: Iterable[str], noun: str) -> list[str]:
        if noun in self.ids:
            return respelt(names, self.ids[noun])
        spelt = [resolved(name, self.names[noun]) for name in names]
        if noun == "scenario":
            return [member for name in spelt for member in self._scenarios_of(name)]
        return spelt

    def _scenarios_of(self, name: str) -> list[str]:
        """A family's name stands for all of its scenarios."""
        if name not in self.names["scenario"]:
            for family, members in self.spec.family_members:
                if spelling_key(family.name) == spelling_key(name):
                    return [member.name for member in members]
        return [name]

    def _rekeyed(self, given: Mapping[str, Any], names: list[str], place: str) -> dict[str, Any]:
        respelt_values = dict(zip(names, given.values(), strict=True))
        if len(respelt_values) < len(given):
            twice = [written for written, name in zip(given, names, strict=True) if names.count(name) > 1]
            self.diagnostics.problems.append(
                f"{self.study_file}, {place}: {quoted(twice)} are spellings of one name. Give it once."
            )
        return respelt_values

    def _table(self, table: AnyTable, place: str, **nouns: str) -> AnyTable:
        """`nouns` says what each key names, as a list or as the keys of a table."""
        changes: dict[str, Any] = {}
        for key, noun in nouns.items():
            if given := getattr(table, key):
                names = self._spelt(given, noun)
                changes[key] = self._rekeyed(given, names, place + key) if isinstance(given, dict) else names
        return _changed(table, changes)

    def _measure(self, measure: MeasureSpec) -> MeasureSpec:
        place = f'measure "{measure.name}", '
        if measure.gate:
            gate = self._table(measure.gate, place, reaches="reach", scenarios="scenario", sections="section")
            measure = _changed(measure, {"gate": gate})
        return self._table(
            measure,
            place,
            combines="measure",
            reaches="reach",
            scenarios="scenario",
            pumps="subbasin",
            basins="river",
        )

    def _hazard(self, hazard: HazardSpec) -> HazardSpec:
        changes: dict[str, Any] = {}
        if hazard.hurricanes:
            changes["hurricanes"] = self._table(
                hazard.hurricanes, "hazard.hurricanes.", reaches="reach", stations="reach"
            )
        for key in ("water_levels", "rivers"):
            changes[key] = [
                self._table(source, f"hazard.{key}[{number}].", reaches="reach", floodplains="subbasin")
                for number, source in enumerate(getattr(hazard, key), 1)
            ]
        return _changed(hazard, changes)

    def _damage(self, damage: DamageSpec) -> DamageSpec:
        assets = []
        for number, asset in enumerate(damage.assets, 1):
            sections = [resolved(name, asset.sections) for name in asset.gates]
            gates = self._rekeyed(asset.gates, sections, f"damage.assets[{number}].gates")
            river = resolved(asset.river, self.names["river"])
            assets.append(_changed(asset, {"river": river, "gates": gates}))
        return _changed(damage, {"assets": assets})

    def study(self) -> StudySpec:
        spec = self.spec
        changes: dict[str, Any] = {
            "measures": [self._measure(measure) for measure in spec.measures],
            "damage": self._damage(spec.damage),
        }
        if spec.hazard:
            changes["hazard"] = self._hazard(spec.hazard)
        if spec.budget:
            changes["budget"] = self._table(spec.budget, "budget.", costs="reach")
        return _changed(spec, changes)


def _warn_of_twins(spec: StudySpec, study_file: str, diagnostics: Diagnostics) -> None:
    """Each has results and files of its own, so they are right as two. But one may be a slip."""
    for noun, names in {
        "scenarios": [scenario.name for scenario in spec.scenarios],
        "measures": [BASE, *(measure.name for measure in spec.measures)],
        "variants": [BASE, *(variant.name for variant in spec.variants)],
        "sources of hazard": [source.name for source in spec.hazard.causes] if spec.hazard else [],
    }.items():
        spellings = defaultdict(list)
        for name in names:
            spellings[spelling_key(name)].append(name)
        for twins in spellings.values():
            if len(twins) > 1:
                diagnostics.warn(
                    f"{study_file}: the {noun} {quoted(twins)} differ only in case or spaces. They were kept "
                    "apart, so a reference to one must spell it exactly. Rename one, or remove it."
                )


def link_references(
    spec: StudySpec,
    reaches: Iterable[str],
    subbasins: Iterable[str],
    study_file: str,
    diagnostics: Diagnostics,
) -> StudySpec:
    """The study with each reference in its target's spelling. Problems are kept in the diagnostics."""
    _warn_of_twins(spec, study_file, diagnostics)
    return _Respeller(spec, list(reaches), list(subbasins), study_file, diagnostics).study()
