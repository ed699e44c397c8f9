"""A study's sources of hazard, each independent of the others, and the one storm set that they make.

A kind of source is one entry of `HAZARD_SOURCES`, and its keys are a `SourceSpec` under `HazardSpec`.
Planning reads and checks every source. Running then computes the storms that take long, such as surges.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import Diagnostics, quoted
from georisk.core.workers import Workers
from georisk.formats.files import Files
from georisk.hazard.classes import Classes
from georisk.hazard.curve_sources import CurveSource
from georisk.hazard.entries.entry import HazardSource, Progress, SourceAssumptions, SourcePlan
from georisk.hazard.entries.hurricanes import HURRICANES_SOURCE
from georisk.hazard.entries.rivers import RIVERS_SOURCE
from georisk.hazard.entries.tabled import TABLED_SOURCE
from georisk.hazard.entries.water_levels import WATER_LEVELS_SOURCE
from georisk.hazard.future import future_change
from georisk.hazard.gauges import Fit
from georisk.hazard.hurricane_plan import HurricanePlan
from georisk.hazard.hurricanes import Hurricanes
from georisk.hazard.rivers import River, Spills
from georisk.hazard.storm_sets import join_storms
from georisk.inputs.model import Inputs
from georisk.inputs.storms import StormSet
from georisk.study.hazard import HazardSpec
from georisk.study.hazard_source import HURRICANES

# By key. Storms, warnings and the summary come in this order, so a new entry goes last.
HAZARD_SOURCES = {
    entry.key: entry
    for entry in (
        TABLED_SOURCE,
        WATER_LEVELS_SOURCE,
        RIVERS_SOURCE,
        HURRICANES_SOURCE,
    )
}


@dataclass
class HazardPlan:
    """All that can be read and checked before any surge is computed. Its dictionaries are by cause."""

    sources: dict[str, SourcePlan] = field(default_factory=dict)
    keys: dict[str, str] = field(default_factory=dict)  # of each source's entry in HAZARD_SOURCES

    def entry(self, cause: str) -> HazardSource:
        """The entry of the table that planned this cause."""
        return HAZARD_SOURCES[self.keys[cause]]

    def details(self, entry: HazardSource) -> dict[str, Any]:
        """The details of the sources of one kind."""
        return {cause: self.sources[cause].details for cause, key in self.keys.items() if key == entry.key}

    @property
    def fits(self) -> dict[str, Fit]:
        return self.details(WATER_LEVELS_SOURCE)

    @property
    def rivers(self) -> dict[str, River]:
        return self.details(RIVERS_SOURCE)

    @property
    def hurricanes(self) -> HurricanePlan | None:
        return self.details(HURRICANES_SOURCE).get(HURRICANES)

    @property
    def curves(self) -> dict[str, CurveSource]:
        """The frequency curves that load reaches or floodplains."""
        return {cause: source.curve for cause, source in self.sources.items() if source.curve}

    @property
    def classes(self) -> dict[str, Classes]:
        return {cause: curve.classes for cause, curve in self.curves.items()}

    @property
    def spills(self) -> dict[str, Spills]:
        return {cause: source.spills for cause, source in self.sources.items() if source.spills}

    @property
    def still_water(self) -> FloatArray | float:
        """By reach, the lowest level in m from which a hydrograph rises, before any future change."""
        lowest: FloatArray | float = np.nan
        for source in self.sources.values():
            lowest = np.fmin(lowest, source.still_water)
        return lowest

    @property
    def highest_on_floodplains(self) -> float:
        """The highest level in m on any floodplain, or −∞ if there is none."""
        waters = [source.storms.open_water for source in self.sources.values() if source.storms]
        levels = [water[np.isfinite(water)] for water in waters]
        return float(np.concatenate([[-np.inf], *levels]).max())

    def highest(self, reaches: int) -> FloatArray:
        """By reach, a level in m that no storm passes even with its surge error, or NaN if none loads it."""
        ceilings = [source.ceiling(reaches) for source in self.sources.values()]
        return np.fmax.reduce([np.full(reaches, np.nan), *ceilings])

    def causes_loading(self, reach: int) -> list[str]:
        """The causes that give a level to the reach in this row."""
        return [cause for cause, source in self.sources.items() if source.loads(reach)]

    def with_curve(self, curve: CurveSource, inputs: Inputs) -> "HazardPlan":
        """A copy in which this curve and its storms replace those of the same cause."""
        cause = curve.spec.name
        source = replace(self.sources[cause], curve=curve, storms=curve.storms(inputs))
        return replace(self, sources=self.sources | {cause: source})


@dataclass(frozen=True)
class Hazard:
    """The storms of all the sources, as one set."""

    plan: HazardPlan
    storms: StormSet
    runs: dict[str, Any]  # by cause, what the `run` of its entry returned

    @property
    def hurricanes(self) -> Hurricanes | None:
        return self.runs.get(HURRICANES)


def plan_hazard(spec: HazardSpec, inputs: Inputs, files: Files) -> HazardPlan:
    """Reads and checks every source. One with a problem is left out, and the diagnostics keep the problem."""
    diagnostics = files.diagnostics
    plan = HazardPlan()
    with diagnostics.collecting():
        change = future_change(spec.future, diagnostics)
        for key, entry in HAZARD_SOURCES.items():
            for source_spec in spec.listed(key):
                with diagnostics.collecting():
                    source = entry.plan(source_spec, change, inputs, files)
                    plan.sources[source.name] = source
                    plan.keys[source.name] = key
    unloaded = inputs.reaches["id"][np.isnan(plan.highest(len(inputs.reaches)))]
    # Where tabled storms are the only source, their reader has warned of this.
    if len(unloaded) and spec.sources and not diagnostics.problems:
        diagnostics.warn(
            f"No cause of high water loads the reach {quoted(unloaded)}, so it fails only as an inner dike."
        )
    return plan


def _earlier_run(source: SourcePlan, earlier: Hazard | None) -> Any:
    """The run that an earlier hazard made of this very plan, or None."""
    if earlier and earlier.plan.sources.get(source.name) is source:
        return earlier.runs[source.name]
    return None


def run_hazard(
    plan: HazardPlan,
    inputs: Inputs,
    workers: Workers,
    progress: Progress,
    diagnostics: Diagnostics,
    earlier: Hazard | None = None,
) -> Hazard:
    """Runs the sources that need it, and joins the storms of all. Runs of `earlier` serve where they can."""
    runs = {}
    storm_sets = []
    for cause, source in plan.sources.items():
        if run_source := plan.entry(cause).run:
            run = _earlier_run(source, earlier)
            if run is None:
                run = run_source(source.details, inputs, workers, progress, diagnostics)
            runs[cause] = run
            storm_sets.append(run.storms)
        elif source.storms:
            storm_sets.append(source.storms)
    return Hazard(plan, join_storms(storm_sets, len(inputs.reaches), len(inputs.subbasins)), runs)


def source_assumptions(spec: HazardSpec, inputs: Inputs) -> list[SourceAssumptions]:
    """What the study's sources assume, with one item for each source."""
    return [
        entry.assumptions(source_spec, inputs) if entry.assumptions else SourceAssumptions()
        for key, entry in HAZARD_SOURCES.items()
        for source_spec in spec.listed(key)
    ]
