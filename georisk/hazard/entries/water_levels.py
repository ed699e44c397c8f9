"""[[hazard.water_levels]]: floods from a frequency curve that is fitted to a gauge, or is given."""

from typing import Any

from georisk.core.tables import by_key
from georisk.formats.files import Files
from georisk.hazard.curve_sources import build_curve_source
from georisk.hazard.entries.entry import HazardSource, SourcePlan
from georisk.hazard.frequency import by_period
from georisk.hazard.future import FutureChange, warn_of_lifted_river
from georisk.hazard.gauges import Fit, fit_water_levels
from georisk.hazard.ratings import EVERYWHERE
from georisk.inputs.model import Inputs
from georisk.study.curve_sources import WaterLevelsSpec


def _plan(spec: WaterLevelsSpec, change: FutureChange, inputs: Inputs, files: Files) -> SourcePlan:
    label = f'water levels "{spec.name}"'
    try:
        fit = fit_water_levels(spec, files, change.base_year)
        rise = change.rise(spec.tidal)
        curve = build_curve_source(spec, label, fit.curve, fit.ratings, rise, inputs, files)
        return SourcePlan.of_curve(curve, inputs, details=fit)
    finally:  # The user hears of this beside any error.
        warn_of_lifted_river(spec, change, files.diagnostics)


def describe_fit(fit: Fit) -> dict[str, Any]:
    """A fit's facts for the summary: its values by return period, its statistics and its tests."""
    levels = {reach: by_period(curve.table("level", "m")) for reach, curve in fit.levels().items()}
    # The levels at the top are those of the only curve, or else those that hold everywhere.
    main_reach = next(iter(levels)) if len(levels) == 1 else EVERYWHERE
    facts = dict(levels.get(main_reach, {}))
    if by_reach := {reach: table for reach, table in levels.items() if reach != EVERYWHERE}:
        facts["reaches"] = by_reach
    if fit.ratings:
        facts |= by_period(fit.curve.table("discharge", "m3s"))
    facts |= fit.facts
    if fit.candidates:
        facts["goodness_of_fit"] = by_key(fit.candidate_table(), "distribution")
    return facts


def _describe(plan: SourcePlan, run: None) -> dict[str, Any]:
    return describe_fit(plan.details)


WATER_LEVELS_SOURCE = HazardSource(key="water_levels", plan=_plan, describe=_describe)
