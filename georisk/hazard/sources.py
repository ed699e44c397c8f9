"""A study's causes of high water, each independent of the others, and the one storm set that they make."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.constants import Julian_year

from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import Diagnostics, quoted
from georisk.core.errors import InputError
from georisk.core.workers import Workers
from georisk.formats.files import Files
from georisk.hazard.classes import Classes
from georisk.hazard.curve_sources import CurveSource, build_curve_cause
from georisk.hazard.gauges import Fit, fit_water_levels
from georisk.hazard.hurricanes import HurricanePlan, Hurricanes, plan_hurricanes, run_hurricanes
from georisk.hazard.rivers import River, Spills, build_river, find_spills
from georisk.hazard.storm_sets import join_storms, raised
from georisk.inputs.curves import read_ratings
from georisk.inputs.model import Inputs
from georisk.inputs.storms import StormSet
from georisk.study.hazard import HURRICANES, FutureSpec, HazardSpec, RiverSpec, WaterLevelsSpec

HIGHEST_SURGE = 12.0  # m above the sea, beyond any on record


@dataclass
class HazardPlan:
    """All that can be read and checked before any surge is computed."""

    parts: list[StormSet] = field(default_factory=list)
    hurricanes: HurricanePlan | None = None
    fits: dict[str, Fit] = field(default_factory=dict)
    rivers: dict[str, River] = field(default_factory=dict)
    curves: dict[str, CurveSource] = field(default_factory=dict)  # those that load reaches or floodplains
    spills: dict[str, Spills] = field(default_factory=dict)
    still_water: FloatArray | float = np.nan  # by reach: the lowest level from which its hydrographs rise

    @property
    def classes(self) -> dict[str, Classes]:
        return {name: cause.classes for name, cause in self.curves.items()}

    @property
    def highest_on_floodplains(self) -> float:
        levels = [part.open_water[np.isfinite(part.open_water)] for part in self.parts]
        return float(np.concatenate([[-np.inf], *levels]).max())

    def causes_loading(self, reach: int) -> list[str]:
        names = [part.causes[0] for part in self.parts if np.isfinite(part.peaks[:, reach]).any()]
        if self.hurricanes and reach in self.hurricanes.shore.rows:
            names.append(HURRICANES)
        return names

    def with_curve(self, cause: CurveSource, inputs: Inputs) -> "HazardPlan":
        """With this in place of the cause of its name."""
        name = cause.spec.name
        parts = [cause.storms(inputs) if part.causes[0] == name else part for part in self.parts]
        return replace(self, parts=parts, curves=self.curves | {name: cause})

    def highest(self, reaches: int) -> FloatArray:
        """By reach, a level that no storm passes, or NaN where none loads it.

        The surge error can double the rise, and add some metres.
        """
        levels = [np.full((1, reaches), np.nan)]
        for part in self.parts:
            levels.append(
                part.peaks + part.has_surge_error[:, None] * np.maximum(part.peaks - part.still, 0) + 4
            )
        if plan := self.hurricanes:
            levels[0][0, plan.shore.rows] = plan.level + plan.raised + 2 * HIGHEST_SURGE
        return np.fmax.reduce(np.concatenate(levels))

    def add(self, storms: StormSet, rise: float) -> None:
        """The storms stand `rise` higher than they were given, as they will in the year of the study."""
        self.parts.append(storms)
        rising = np.where(storms.peaks > storms.still, storms.still - rise, np.nan)
        self.still_water = np.fmin(self.still_water, np.fmin.reduce(rising))


@dataclass(frozen=True)
class Hazard:
    plan: HazardPlan
    storms: StormSet
    hurricanes: Hurricanes | None


def _changes(future: FutureSpec | None, inputs: Inputs, diagnostics: Diagnostics) -> tuple[float, float]:
    """The rise of the sea and the sinking of the land, in m."""
    if future is None:
        return 0.0, 0.0
    seconds = (future.year - future.base_year) * Julian_year
    rise, sinking = (height + rate * seconds for height, rate in (future.sea_level_rise, future.subsidence))
    if max(abs(rise), abs(sinking)) > 10:
        raise InputError(
            f"hazard.future: a change of {max(rise, sinking, key=abs):g} m is too large. Write its unit, as "
            '"5 mm/year".'
        )
    diagnostics.assume(
        f"The hazard is that of {future.year}: since {future.base_year} the sea has risen {rise:.2f} m, "
        "and land and "
        f"levees have sunk {sinking:.2f} m. Heights sink with the land, so both show as higher water. Named "
        "scenarios and critical discharges are unchanged."
    )
    return rise, sinking


def _add_cause(
    plan: HazardPlan,
    spec: WaterLevelsSpec | RiverSpec,
    hazard: HazardSpec,
    rise: float,
    inputs: Inputs,
    files: Files,
) -> None:
    if isinstance(spec, WaterLevelsSpec):
        label = f'water levels "{spec.name}"'
        base_year = hazard.future.base_year if hazard.future else None
        fit = plan.fits[spec.name] = fit_water_levels(spec, files, base_year)
        cause = build_curve_cause(spec, label, fit.curve, fit.ratings, rise, inputs, files)
    else:
        label = f'river "{spec.name}"'
        river = plan.rivers[spec.name] = build_river(spec, files)
        if not spec.rating:
            plan.spills[spec.name] = find_spills(river)
            return
        file = files.open(spec.rating, f"{label}, rating")
        ratings = read_ratings(file)
        cause = build_curve_cause(spec, label, river.discharge, ratings, rise, inputs, files)
        is_beyond = cause.classes.values > min(flows[-1] for flows, _ in ratings.values())
        if (beyond := cause.classes.rates[is_beyond].sum()) > 1e-4:
            file.warn(f"ends below the {1 / beyond:,.0f}-year discharge. Beyond that its last slope is used.")
    plan.curves[spec.name] = cause
    plan.add(cause.storms(inputs), rise)


def plan_hazard(spec: HazardSpec, inputs: Inputs, files: Files) -> HazardPlan:
    """Problems are kept in the diagnostics."""
    plan = HazardPlan()
    with files.diagnostics.collecting():
        rise, sinking = _changes(spec.future, inputs, files.diagnostics)
        if inputs.storms:
            plan.add(raised(inputs.storms, rise + sinking), rise + sinking)
        for cause in spec.causes:
            with files.diagnostics.collecting():
                _add_cause(plan, cause, spec, rise * cause.tidal + sinking, inputs, files)
            if rise and cause.given("rating") and "tidal" not in cause.model_fields_set:
                files.diagnostics.warn(
                    f'The rise of the sea lifts the river "{cause.name}" by all of {rise:.2f} m. Set '
                    "tidal = false if it lies beyond the sea's reach, or tidal = true to confirm it."
                )
        if spec.hurricanes:
            plan.hurricanes = plan_hurricanes(spec.hurricanes, rise + sinking, inputs, files)
            sea_level = np.full(len(inputs.reaches), np.nan)
            sea_level[plan.hurricanes.shore.rows] = inputs.spec.defenses.sea_level
            plan.still_water = np.fmin(plan.still_water, sea_level)
    unloaded = inputs.reaches["id"][np.isnan(plan.highest(len(inputs.reaches)))]
    if (
        len(unloaded)
        and not files.diagnostics.problems
        and spec.given("hurricanes", "water_levels", "rivers")
    ):
        files.diagnostics.warn(
            f"No cause of high water loads the reach {quoted(unloaded)}, so it fails only as an inner dike."
        )
    return plan


def run_hazard(
    plan: HazardPlan,
    inputs: Inputs,
    workers: Workers,
    progress: Callable[[float], None],
    diagnostics: Diagnostics,
) -> Hazard:
    hurricanes = (
        run_hurricanes(plan.hurricanes, inputs, workers, progress, diagnostics) if plan.hurricanes else None
    )
    return join_hazard(plan, hurricanes, inputs)


def join_hazard(plan: HazardPlan, hurricanes: Hurricanes | None, inputs: Inputs) -> Hazard:
    parts = [*plan.parts, hurricanes.storms] if hurricanes else plan.parts
    return Hazard(plan, join_storms(parts, len(inputs.reaches), len(inputs.subbasins)), hurricanes)
