"""Storms that the study gives as tables. They are read with its other inputs, in inputs/storms.py."""

from georisk.formats.files import Files
from georisk.hazard.entries.entry import HazardSource, SourceAssumptions, SourcePlan
from georisk.hazard.future import FutureChange
from georisk.inputs.model import Inputs
from georisk.study.hazard_source import TABLED
from georisk.study.values import FileSpec


def _plan(spec: FileSpec, change: FutureChange, inputs: Inputs, files: Files) -> SourcePlan:
    if inputs.storms is None:  # The tables could not be read, which is among the problems already.
        return SourcePlan(TABLED)
    return SourcePlan.of_storms(TABLED, inputs.storms, change.rise())


def _assumptions(spec: FileSpec, inputs: Inputs) -> SourceAssumptions:
    storms = inputs.storms
    return SourceAssumptions(
        takes_surge_error=True,
        has_rain=bool(storms and storms.rain.any()),
        has_waves=bool(storms and storms.waves.size),
    )


TABLED_SOURCE = HazardSource(key="storms", plan=_plan, assumptions=_assumptions)
