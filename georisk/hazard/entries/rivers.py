"""[[hazard.rivers]]: discharges from rainfall, which a rating turns into levels or which spill on assets."""

from typing import Any

from georisk.formats.files import Files
from georisk.hazard.curve_sources import build_curve_source
from georisk.hazard.entries.entry import HazardSource, SourcePlan
from georisk.hazard.frequency import by_period
from georisk.hazard.future import FutureChange, warn_of_lifted_river
from georisk.hazard.ratings import check_ratings_cover_classes
from georisk.hazard.rivers import build_river, find_spills
from georisk.inputs.curves import read_ratings
from georisk.inputs.model import Inputs
from georisk.study.curve_sources import RiverSpec


def _plan_river(spec: RiverSpec, rise: float, inputs: Inputs, files: Files) -> SourcePlan:
    river = build_river(spec, files)
    if not spec.rating:
        return SourcePlan(spec.name, details=river, spills=find_spills(river))
    label = f'river "{spec.name}"'
    file = files.open(spec.rating, f"{label}, rating")
    ratings = read_ratings(file)
    curve = build_curve_source(spec, label, river.discharge, ratings, rise, inputs, files)
    check_ratings_cover_classes(ratings, curve.classes, file)
    return SourcePlan.of_curve(curve, inputs, details=river)


def _plan(spec: RiverSpec, change: FutureChange, inputs: Inputs, files: Files) -> SourcePlan:
    try:
        return _plan_river(spec, change.rise(spec.tidal), inputs, files)
    finally:  # The user hears of this beside any error.
        warn_of_lifted_river(spec, change, files.diagnostics)


def _describe(plan: SourcePlan, run: None) -> dict[str, Any]:
    facts = by_period(plan.details.table)
    if spills := plan.spills:
        facts["failure_frequency"] = spills.classes.rates @ spills.chances
        facts["total_probability"] = spills.total_probability
    return facts


RIVERS_SOURCE = HazardSource(key="rivers", plan=_plan, describe=_describe)
