"""Runs a part of a study without writing its results, and reads the figures of what comes back.

These use georisk's inner names, so that few tests need to.
"""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import georisk
from georisk.core.cache import Cache
from georisk.core.diagnostics import Diagnostics
from georisk.core.workers import Workers
from georisk.flood import Flood
from georisk.flood.events import scenario_events
from georisk.hazard.sources import Hazard, run_hazard
from georisk.risk.assessment import Assessment
from georisk.risk.uncertainty import find_uncertainty
from georisk.workflow.calculator import RiskCalculator
from georisk.workflow.study import files_for_a_run


def _scenario_events(study: georisk.Study, workers: Workers):
    model = study._model
    return scenario_events(
        model.inputs.scenarios, model.plans, model.inputs, workers, lambda *_: None, Diagnostics()
    )


def floods(path: Path, data: Path | None = None, threads: int = 1) -> list[Flood]:
    """A study's floods, without writing its results."""
    return [event.flood for event in _scenario_events(georisk.load_study(path, data), Workers(threads))]


class _KeyAskedError(Exception):
    pass


class _StoppingCache(Cache):
    def get(self, key: str):
        raise _KeyAskedError(key)


def flood_key(path: Path) -> str:
    """The key under which a run would look for a study's first flood in the cache. Nothing is solved."""
    try:
        list(_scenario_events(georisk.load_study(path), Workers(1, _StoppingCache())))
    except _KeyAskedError as asked:
        return str(asked)
    raise AssertionError("the study has no flood for the solver")


@dataclass(frozen=True)
class Assessed(Assessment):
    """An assessment, with what the study and its run warned of and assumed."""

    diagnostics: Diagnostics = field(default_factory=Diagnostics)


def assessed(study: georisk.Study | Path, threads: int = 2, publish: bool = True) -> Assessed:
    """A study's risk, without writing its results. With `publish`, the floods that it would map are run."""
    study = study if isinstance(study, georisk.Study) else georisk.load_study(study)
    diagnostics = files_for_a_run(study).diagnostics
    calculator = RiskCalculator(Workers(threads), diagnostics)
    risk = calculator.assess_study(study._model, on_flood=(lambda _: None) if publish else None)
    return Assessed(**vars(risk.assessment), diagnostics=diagnostics)


def hazard_of(study: georisk.Study, threads: int = 2) -> Hazard:
    """A study's storms and their levels at the reaches."""
    return run_hazard(
        study._model.hazard, study._model.inputs, Workers(threads), lambda _: None, Diagnostics()
    )


def sampled(path, threads=2):
    """A study's best estimate, and its uncertainty."""
    found = assessed(path, threads)
    return found, find_uncertainty(found.catalog, found.total, found.storms, Workers(threads))


def decided(path):
    """The appraisal of a study's measures and budget."""
    study = georisk.load_study(path)
    files = files_for_a_run(study)
    calculator = RiskCalculator(Workers(2), files.diagnostics)
    base = calculator.assess_study(study._model).assessment
    return calculator.decide(study._choices, study._model, base, files)


def measure_figures(path):
    """The figures of each measure, by its name."""
    return {name: own.figures for name, own in decided(path).measures.items()}


def deaths(assessment):
    """The expected fatalities a year."""
    return assessment.total.totals["expected_fatalities"]


def failures(assessment):
    """How often a year the storms make any reach fail."""
    return assessment.storms.totals["failure_frequency"]


def events(assessment):
    """The event tree's states."""
    return assessment.catalog.storms.tree.events


def warnings(assessment):
    """All the warnings, as one text."""
    return " ".join(assessment.diagnostics.warnings)


def joint_error(one, other):
    """The standard error of the difference between two assessments' expected fatalities."""
    return np.hypot(*(own.storms.totals["expected_fatalities_error"] for own in (one, other)))
