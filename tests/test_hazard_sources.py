"""A new kind of source needs only its keys in the schema, and one entry in the table of sources.

The source here is a synthetic dam break: one storm, which holds the water at one level for a day.
"""

import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import georisk
from georisk.hazard.entries.entry import HazardSource, SourceAssumptions, SourcePlan
from georisk.hazard.sources import HAZARD_SOURCES
from georisk.hazard.storm_sets import choose_reaches, dense_storms
from georisk.risk.sampling import LatinHypercube
from georisk.risk.storm_samples import draw_storms
from georisk.study import parse
from georisk.study.hazard import HazardSpec
from georisk.study.hazard_source import Reaches, SourceSpec
from georisk.study.schema import StudySpec
from tests.support.by_hand import mortality_at
from tests.support.polders import fails_at, flat_polder
from tests.support.runs import assessed, deaths, failures

DAM = {"name": "Dam", "rate": 0.002, "level": 2.0}
ASSUMPTION = 'The break of "Dam" holds its level for a day.'
# The wall is 3 m high and breaches one time in four above 1 m. A breach fills the polder to the level
# outside. Its ground is at 0 m, and 1,000 people live there. The tabled storm stays under 1 m.
BREACH_CHANCE = 0.25
PEOPLE = 1000


class DamBreakSpec(SourceSpec):
    name: str
    rate: float
    level: float
    reaches: Reaches | None = None
    evacuation: float | None = None


class HazardWithDams(HazardSpec):
    dam_breaks: list[DamBreakSpec] = []


class StudyWithDams(StudySpec):
    hazard: HazardWithDams | None = None


def dam_storms(spec, inputs):
    rows, offsets = choose_reaches(spec.reaches, spec.name, inputs)
    times = 3600.0 * np.array([0, 1, 25, 26])
    levels = np.outer(spec.level + offsets, [0, 1, 1, 0])[None]
    return dense_storms(
        spec.name, [f"{spec.name} breaks"], np.array([spec.rate]), rows, times, levels, inputs
    )


def plan_dam(spec, change, inputs, files):
    return SourcePlan.of_storms(spec.name, dam_storms(spec, inputs), change.rise(), details=spec)


def plan_dam_for_a_run(spec, change, inputs, files):
    ceiling = np.full(len(inputs.reaches), spec.level)
    return SourcePlan(spec.name, details=spec, still_water=0.0, run_ceiling=ceiling)


def run_dam(spec, inputs, workers, progress, diagnostics):
    return SimpleNamespace(storms=dam_storms(spec, inputs))


DAM_BREAKS = HazardSource(
    key="dam_breaks",
    plan=plan_dam,
    assumptions=lambda spec, inputs: SourceAssumptions(
        (f'The break of "{spec.name}" holds its level for a day.',)
    ),
    describe=lambda plan, run: {"level_m": plan.details.level},
    rate_factors=lambda spec, uncertainty, draws: np.linspace(1, 2, draws.count)[:, None],
)


@pytest.fixture(autouse=True)
def with_dam_breaks(monkeypatch):
    monkeypatch.setattr(parse, "StudySpec", StudyWithDams)
    monkeypatch.setitem(HAZARD_SOURCES, DAM_BREAKS.key, DAM_BREAKS)


def polder():
    return flat_polder([(0, 0), (5, 0.5), (10, 0)], crest=3.0, curves=fails_at(1.0, BREACH_CHANCE))


def test_every_kind_of_source_in_the_schema_has_an_entry():
    def holds_source(annotation):
        if isinstance(annotation, type) and issubclass(annotation, SourceSpec):
            return True
        return any(map(holds_source, getattr(annotation, "__args__", ())))

    keys = {key for key, field in HazardWithDams.model_fields.items() if holds_source(field.annotation)}
    assert keys | {"storms"} == set(HAZARD_SOURCES)


@pytest.mark.parametrize("needs_run", [False, True])
def test_a_new_source_is_counted_in_the_risk(tmp_path, monkeypatch, needs_run):
    if needs_run:
        entry = replace(DAM_BREAKS, plan=plan_dam_for_a_run, run=run_dam)
        monkeypatch.setitem(HAZARD_SOURCES, entry.key, entry)
    assessment = polder().assess(tmp_path, dam_breaks=[DAM | {"evacuation": 0.6}])
    assert assessment.catalog.hazard.storms.names == ["storm", "Dam breaks"]
    assert failures(assessment) == pytest.approx(0.002 * BREACH_CHANCE)
    assert deaths(assessment) == pytest.approx(
        0.002 * BREACH_CHANCE * 0.4 * PEOPLE * mortality_at(2.0), rel=1e-3
    )


def test_a_new_source_can_stand_alone_and_rises_with_the_sea(tmp_path):
    future = {"year": 2100, "base_year": 2000, "sea_level_rise": 0.5}
    path = polder().write(tmp_path, dam_breaks=[DAM], future=future)
    path.write_text(re.sub(r'"?(storms|hydrographs)"? = "\w+\.csv", ', "", path.read_text()))
    assessment = assessed(path, threads=1)
    assert assessment.catalog.hazard.storms.causes == ["Dam"]
    assert deaths(assessment) == pytest.approx(0.002 * BREACH_CHANCE * PEOPLE * mortality_at(2.5), rel=1e-3)


def test_a_new_source_varies_only_its_own_rates(tmp_path):
    path = polder().write(tmp_path, dam_breaks=[DAM])
    inputs = georisk.load_study(path)._model.inputs
    hazard = assessed(path, threads=1).catalog.hazard
    rates = draw_storms(hazard, [], inputs, LatinHypercube(3, 0)).rates
    assert rates == pytest.approx(np.array([[0.01, 0.002], [0.01, 0.003], [0.01, 0.004]]))


def test_a_new_source_is_in_the_summary_with_its_assumption(tmp_path):
    study = georisk.load_study(polder().write(tmp_path, dam_breaks=[DAM]))
    summary = georisk.run(study, tmp_path / "results", threads=1).summary
    assert summary["hazard"]["Dam"] == {"events": 1, "rate": 0.002, "level_m": 2.0}
    assert ASSUMPTION in summary["assumptions"]


def test_a_new_source_may_not_take_another_causes_name(tmp_path):
    with pytest.raises(georisk.InputError, match='the name "storms" is taken'):
        georisk.load_study(polder().write(tmp_path, dam_breaks=[DAM | {"name": "storms"}]))
