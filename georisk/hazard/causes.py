"""A study's causes of high water, each independent of the others, and the one storm set that they make."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.constants import Julian_year

from georisk.core.arrays import FloatArray
from georisk.core.errors import InputError
from georisk.core.notes import quoted
from georisk.core.series import Series
from georisk.hazard.frequency import Classes, along
from georisk.hazard.gauges import Fit, fit_water_levels
from georisk.hazard.hurricanes import HurricanePlan, Hurricanes, plan_hurricanes, run_hurricanes
from georisk.hazard.rivers import River, Spills, build_river, find_spills
from georisk.hazard.sea import SurgeModel
from georisk.hazard.storm_sets import choose_reaches, dense_storms, join_storms, raised
from georisk.inputs.curves import read_ratings
from georisk.inputs.gauges import read_shape
from georisk.inputs.model import Inputs
from georisk.inputs.names import respelt
from georisk.inputs.storms import StormSet
from georisk.study.hazard import FutureSpec, HazardSpec, RiverSpec, WaterLevelsSpec
from georisk.study.values import FileSpec

HIGHEST_SURGE = 12.0  # m above the sea, beyond any on record


@dataclass
class HazardPlan:
    """All that can be read and checked before any surge is computed."""

    parts: list[StormSet] = field(default_factory=list)
    hurricanes: HurricanePlan | None = None
    fits: dict[str, Fit] = field(default_factory=dict)
    rivers: dict[str, River] = field(default_factory=dict)
    classes: dict[str, Classes] = field(default_factory=dict)  # of the causes that load reaches
    spills: dict[str, Spills] = field(default_factory=dict)
    still_water: FloatArray | float = np.nan  # by reach: the lowest level from which its hydrographs rise

    def highest(self, reaches: int) -> FloatArray:
        """By reach, a level that no storm passes, or NaN where none loads it.

        The surge error can double the rise, and add some metres.
        """
        levels = [np.full((1, reaches), np.nan)]
        for part in self.parts:
            levels.append(part.peaks + part.erring[:, None] * np.maximum(part.peaks - part.still, 0) + 4)
        if plan := self.hurricanes:
            levels[0][0, plan.shore.rows] = plan.level + plan.raised + 2 * HIGHEST_SURGE
        return np.fmax.reduce(np.concatenate(levels))

    def add(self, storms: StormSet, rise: float) -> None:
        """`rise` is how much higher the water stands in the year of the study than it is given."""
        self.parts.append(raised(storms, rise))
        rising = np.where(storms.peaks > storms.still, storms.still, np.nan)
        self.still_water = np.fmin(self.still_water, np.fmin.reduce(rising))


@dataclass(frozen=True)
class Hazard:
    plan: HazardPlan
    storms: StormSet
    hurricanes: Hurricanes | None


def _changes(future: FutureSpec | None, inputs: Inputs) -> tuple[float, float]:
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
    inputs.files.notes.assume(
        f"The hazard is that of {future.year}: since {future.base_year} the sea has risen {rise:.2f} m, "
        "and land and "
        f"levees have sunk {sinking:.2f} m. Heights sink with the land, so both show as higher water. Named "
        "scenarios and critical discharges are unchanged."
    )
    return rise, sinking


def _shape(spec: WaterLevelsSpec | RiverSpec, label: str, inputs: Inputs) -> Series:
    """From 0 at its lowest to 1 at its peak."""
    given = spec.shape
    if given is None:
        shares = np.linspace(0, 1, 49)
        return Series(shares * (spec.duration or 0), np.sin(np.pi * shares) ** 2)
    series = read_shape(inputs.files.open(given, f"{label}, shape")) if isinstance(given, FileSpec) else given
    if not np.ptp(series.values) or series.times[-1] - series.times[0] > Julian_year:
        raise InputError(
            f"{label}: its shape is level, or longer than a year. Give the rise and fall of one flood."
        )
    return Series(series.times, (series.values - series.values.min()) / np.ptp(series.values))


def _events(
    spec: WaterLevelsSpec | RiverSpec,
    label: str,
    classes: Classes,
    levels: dict[str, FloatArray],
    inputs: Inputs,
) -> StormSet:
    """`levels` are the events' peaks by reach, or under "" for all."""
    levels = dict(zip(respelt(levels, inputs.reaches["id"]), levels.values(), strict=True))
    chosen = spec.reaches or (None if "" in levels else dict.fromkeys(levels, 0.0))
    (rows, offsets), shape = choose_reaches(chosen, label, inputs), _shape(spec, label, inputs)
    names = inputs.reaches["id"].iloc[rows]
    if lacking := [name for name in names if name not in levels and "" not in levels]:
        raise InputError(f"{label}: its rating has no curve for the reach {quoted(lacking)}. Add one.")
    peaks = np.column_stack([levels.get(name, levels.get("", [])) for name in names])[..., None]
    base = np.minimum(peaks[0] if spec.base_level is None else spec.base_level, peaks)
    if spec.base_level is None:
        inputs.files.notes.assume(
            f'The floods of "{spec.name}" rise from the level that is reached every year.'
        )
    hydrographs = base + (peaks - base) * shape.values + offsets[:, None]
    storms = [f"{spec.name} {number + 1}" for number in range(len(peaks))]
    return dense_storms(spec.name, storms, classes.rates, rows, shape.times, hydrographs, inputs)


def _add_cause(
    plan: HazardPlan, spec: WaterLevelsSpec | RiverSpec, hazard: HazardSpec, rise: float, inputs: Inputs
) -> None:
    if isinstance(spec, WaterLevelsSpec):
        label, base_year = f'water levels "{spec.name}"', hazard.future.base_year if hazard.future else None
        plan.fits[spec.name] = fit_water_levels(spec, inputs.files, base_year)
        classes = Classes.of(plan.fits[spec.name].curve, spec.events)
        ratings = plan.fits[spec.name].ratings
        levels = {reach: along(classes.values, *points) for reach, points in ratings.items()}
        levels = levels or {"": classes.values}
    else:
        label, plan.rivers[spec.name] = f'river "{spec.name}"', build_river(spec, inputs.files)
        if not spec.rating:
            plan.spills[spec.name] = find_spills(plan.rivers[spec.name])
            return
        classes, file = (
            Classes.of(plan.rivers[spec.name].discharge, spec.events),
            inputs.files.open(spec.rating, f"{label}, rating"),
        )
        ratings = read_ratings(file)
        levels = {reach: along(classes.values, *points) for reach, points in ratings.items()}
        if (
            beyond := classes.rates[classes.values > min(flows[-1] for flows, _ in ratings.values())].sum()
        ) > 1e-4:
            file.warn(f"ends below the {1 / beyond:,.0f}-year discharge. Beyond that its last slope is used.")
    plan.classes[spec.name] = classes
    plan.add(_events(spec, label, classes, levels, inputs), rise)


def plan_hazard(spec: HazardSpec, inputs: Inputs) -> HazardPlan:
    """Problems are kept in the notes."""
    plan, notes = HazardPlan(), inputs.files.notes
    with notes.collecting():
        rise, sinking = _changes(spec.future, inputs)
        if inputs.storms:
            plan.add(inputs.storms, rise + sinking)
        for cause in spec.causes:
            with notes.collecting():
                _add_cause(plan, cause, spec, rise * cause.tidal + sinking, inputs)
        if spec.hurricanes:
            plan.hurricanes = plan_hurricanes(spec.hurricanes, rise + sinking, inputs)
            sea_level = np.full(len(inputs.reaches), np.nan)
            sea_level[plan.hurricanes.shore.rows] = inputs.spec.defenses.sea_level
            plan.still_water = np.fmin(plan.still_water, sea_level)
    unloaded = inputs.reaches["id"][np.isnan(plan.highest(len(inputs.reaches)))]
    if len(unloaded) and not notes.problems and spec.given("hurricanes", "water_levels", "rivers"):
        notes.warn(
            f"No cause of high water loads the reach {quoted(unloaded)}, so it fails only as an inner dike."
        )
    return plan


def run_hazard(
    plan: HazardPlan, inputs: Inputs, model: SurgeModel, progress: Callable[[float], None]
) -> Hazard:
    hurricanes = run_hurricanes(plan.hurricanes, inputs, model, progress) if plan.hurricanes else None
    parts = [*plan.parts, hurricanes.storms] if hurricanes else plan.parts
    return Hazard(plan, join_storms(parts, len(inputs.reaches), len(inputs.subbasins)), hurricanes)
