"""A cause of high water that a frequency curve describes: a gauge, a record of flows, or a river's rain."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.constants import Julian_year

from georisk.core.arrays import FloatArray, IntArray
from georisk.core.constants import RAPID_RISE_RATE, RISE_DEPTH
from georisk.core.diagnostics import quoted, suggest
from georisk.core.errors import InputError
from georisk.core.series import CurvePoints, Series
from georisk.formats.files import Files
from georisk.formats.gauges.levels import read_shape
from georisk.formats.names import respelt
from georisk.hazard.classes import Classes, chance_on
from georisk.hazard.frequency import VARIATES, FrequencyCurve, along, chance, variate
from georisk.hazard.storm_sets import choose_reaches, dense_storms, raised
from georisk.inputs.model import Inputs
from georisk.inputs.storms import StormSet
from georisk.study.hazard import RiverSpec, WaterLevelsSpec
from georisk.study.schema import MAPPED_PERIODS, TABLED_PERIODS
from georisk.study.values import FileSpec

YEARLY = -1.92  # the reduced variate of the level that all but one year in a thousand reach
FLOODPLAIN_EVENTS = 400  # by default where no reach is loaded, since each event is then a single flood
SLIVER = 2e-4  # of the reduced variate, on each side of a return period that has an event of its own
# A skewed curve of flows and a rating's last slope can reach kilometres. All is lost long before that.
HIGHEST_RISE = 50.0  # m above the 100-year level
DROWNED = 500.0  # m over the highest ground, from which a 100-year level can only be a slip


class Places(NamedTuple):
    """The reaches, or the subbasins, on which a cause acts."""

    rows: IntArray
    offsets: FloatArray  # m to add at each
    ratings: list[CurvePoints | None]  # None where the curve's values are levels already

    def only(self, row: int) -> "Places":
        """Just this one, or none if it is not among them."""
        chosen = np.flatnonzero(self.rows == row)
        return Places(self.rows[chosen], self.offsets[chosen], [self.ratings[number] for number in chosen])

    def levels(self, values: FloatArray) -> FloatArray:
        """[value, place], without the offsets."""
        columns = [values if rating is None else along(values, *rating) for rating in self.ratings]
        return np.reshape(columns, (len(columns), len(values))).T


def _rapid_grounds(base: float, peak: float, shape: Series) -> tuple[float, float]:
    """The lowest and the highest ground on which a flood rises rapidly, or NaN."""
    if peak - base < RISE_DEPTH:
        return np.nan, np.nan
    levels = base + (peak - base) * shape.values
    highest_yet = np.maximum.accumulate(levels)
    grounds = np.linspace(base, peak - RISE_DEPTH, 200)

    def first_time(heights: FloatArray) -> FloatArray:
        after = np.clip(np.searchsorted(highest_yet, heights, "right"), 1, int(levels.argmax()) or 1)
        share = (heights - levels[after - 1]) / np.maximum(levels[after] - levels[after - 1], 1e-12)
        return shape.times[after - 1] + np.clip(share, 0, 1) * np.diff(shape.times)[after - 1]

    rapid = grounds[first_time(grounds + RISE_DEPTH) - first_time(grounds) <= RISE_DEPTH / RAPID_RISE_RATE]
    return (rapid[0], rapid[-1]) if len(rapid) else (np.nan, np.nan)


@dataclass(frozen=True)
class CurveSource:
    spec: WaterLevelsSpec | RiverSpec
    classes: Classes
    reaches: Places
    floodplains: Places
    shape: Series  # from 0 at its lowest to 1 at its peak
    rise: float  # m by which the water stands higher in the year of the study than it is given
    held_back: float = 1.0  # A measure keeps the floods with a higher chance than this off the floodplains.

    def cut(self, variates: FloatArray) -> "CurveSource":
        return replace(self, classes=self.classes.cut(variates))

    def protected(self, level: float) -> "CurveSource":
        """Behind a levee that holds the floods with a higher chance a year than the level."""
        if level >= self.held_back:
            return self
        return replace(self.cut(variate([1 / max(level, 1e-300)])), held_back=level)

    def peaks(self, places: Places, variates: FloatArray) -> FloatArray:
        """[variate, place]."""
        return self._levels(places, self.classes.values_at(variates)) + places.offsets + self.rise

    def _levels(self, places: Places, values: FloatArray) -> FloatArray:
        hundred_year = places.levels(self.classes.values_at(variate([100])))
        return np.minimum(places.levels(values), hundred_year + HIGHEST_RISE)

    def flood_probability(self, grounds: FloatArray) -> float:
        """That it wets any of its floodplains, from each subbasin's lowest ground."""
        levels = self.peaks(self.floodplains, VARIATES) - grounds[self.floodplains.rows]
        passing = chance_on(levels.max(axis=1, initial=-np.inf), np.zeros(1))
        return min(float(passing[0]), self.held_back)

    def _span(self, places: Places) -> tuple[FloatArray, FloatArray]:
        """By event and place, the level from which it rises, and its peak."""
        peaks = self._levels(places, self.classes.values)
        base = self.spec.base_level
        yearly = places.levels(self.classes.values_at([YEARLY]))
        return np.minimum(yearly if base is None else base, peaks) + places.offsets, peaks + places.offsets

    def _open_water(self, subbasins: int) -> FloatArray:
        bases, peaks = self._span(self.floodplains)
        water = np.full((len(peaks), subbasins, 3), np.nan)
        for (event, place), peak in np.ndenumerate(peaks):
            rapid = _rapid_grounds(float(bases[event, place]), float(peak), self.shape)
            water[event, self.floodplains.rows[place]] = peak, *rapid
        water[chance(self.classes.middles) > self.held_back] = np.nan
        return water

    def storms(self, inputs: Inputs) -> StormSet:
        name, classes = self.spec.name, self.classes
        bases, peaks = self._span(self.reaches)
        hydrographs = bases[..., None] + (peaks - bases)[..., None] * self.shape.values
        names = [f"{name} {label}" for label in classes.labels]
        storms = dense_storms(
            name, names, classes.rates, self.reaches.rows, self.shape.times, hydrographs, inputs
        )
        if len(self.floodplains.rows):
            storms = replace(storms, open_water=self._open_water(len(inputs.subbasins)))
        return raised(storms, self.rise)


def _shape(spec: WaterLevelsSpec | RiverSpec, label: str, inputs: Inputs, files: Files) -> Series:
    given = spec.shape
    if given is None:
        shares = np.linspace(0, 1, 49)
        return Series(shares * (spec.duration or 0), np.sin(np.pi * shares) ** 2)
    series = read_shape(files.open(given, f"{label}, shape")) if isinstance(given, FileSpec) else given
    if not np.ptp(series.values) or series.times[-1] - series.times[0] > Julian_year:
        raise InputError(
            f"{label}: its shape is level, or longer than a year. Give the rise and fall of one flood."
        )
    return Series(series.times, (series.values - series.values.min()) / np.ptp(series.values))


def _rated(
    names: list[str], noun: str, ratings: dict[str, CurvePoints], label: str
) -> list[CurvePoints | None]:
    if not ratings:
        return [None] * len(names)
    if "" not in ratings and (lacking := [name for name in names if name not in ratings]):
        raise InputError(f"{label}: its rating has no curve for the {noun} {quoted(lacking)}. Add one.")
    return [ratings.get(name, ratings.get("")) for name in names]


def _floodplains(
    spec: WaterLevelsSpec | RiverSpec, label: str, ratings: dict[str, CurvePoints], inputs: Inputs
) -> Places:
    """In a study with no reaches, they are by default all the subbasins."""
    known = list(inputs.subbasins["id"])
    given = spec.floodplains or ({} if inputs.spec.layers.reaches else dict.fromkeys(known, 0.0))
    if unknown := [name for name in given if name not in known]:
        raise InputError(f"{label}: there is no subbasin {quoted(unknown)}. {suggest(unknown[0], known)}")
    rows = np.array([known.index(name) for name in given], int)
    return Places(
        rows, np.array(list(given.values()), float), _rated(list(given), "floodplain", ratings, label)
    )


def _reaches(
    spec: WaterLevelsSpec | RiverSpec,
    label: str,
    ratings: dict[str, CurvePoints],
    plains: list[str],
    inputs: Inputs,
) -> Places:
    """By default they are those that the rating names, or else all."""
    chosen = spec.reaches
    if chosen is None and ratings and "" not in ratings:
        known = set(inputs.reaches["id"])
        chosen = {name: 0.0 for name in ratings if name in known or name not in plains}
    if chosen == {}:
        return Places(np.zeros(0, int), np.zeros(0), [])
    rows, offsets = choose_reaches(chosen, label, inputs)
    return Places(rows, offsets, _rated(list(inputs.reaches["id"].iloc[rows]), "reach", ratings, label))


def _check_height(cause: CurveSource, label: str, inputs: Inputs) -> None:
    places = cause.reaches, cause.floodplains
    level = max(cause.peaks(own, variate([100])).max(initial=-np.inf) for own in places)
    if level > (ground := np.nanmax(inputs.terrain.dem)) + DROWNED:
        raise InputError(
            f"{label}: its 100-year level is {level:,.4g} m, and the highest ground is {ground:,.4g} m. "
            "Check the units and the datum of its levels, and those of any discharges."
        )


def build_curve_cause(
    spec: WaterLevelsSpec | RiverSpec,
    label: str,
    curve: FrequencyCurve,
    ratings: dict[str, CurvePoints],
    rise: float,
    inputs: Inputs,
    files: Files,
) -> CurveSource:
    """With `ratings`, by reach or floodplain or under "" for all, the curve is of discharge."""
    names = respelt(ratings, [*inputs.reaches["id"], *inputs.subbasins["id"]])
    ratings = dict(zip(names, ratings.values(), strict=True))
    known = ["", *inputs.reaches["id"], *inputs.subbasins["id"]]
    if "" in ratings and (unknown := [name for name in ratings if name not in known]):
        files.diagnostics.warn(
            f"{label}: its rating has a curve for {quoted(unknown)}, which is no reach or subbasin of the "
            f"study, and is not used. {suggest(unknown[0], known[1:])}"
        )
    floodplains = _floodplains(spec, label, ratings, inputs)
    reaches = _reaches(spec, label, ratings, list(inputs.subbasins["id"].iloc[floodplains.rows]), inputs)
    if not (len(reaches.rows) or len(floodplains.rows)):
        raise InputError(f"{label}: no reach lies in the study area. Mend the reaches, or list floodplains.")
    count, cuts = spec.events, np.zeros(0)
    if len(floodplains.rows):
        # A floodplain's map and damage for a return period then come from just that flood.
        periods = np.array([*(inputs.spec.output.return_periods or MAPPED_PERIODS), *TABLED_PERIODS])
        cuts = np.add.outer(variate(periods[periods > 1]), [-SLIVER, SLIVER]).ravel()
    if not len(reaches.rows) and "events" not in spec.model_fields_set:
        count = FLOODPLAIN_EVENTS
    if spec.base_level is None:
        files.diagnostics.assume(
            f'The floods of "{spec.name}" rise from the level that is reached every year.'
        )
    classes = Classes.of(curve, count).cut(cuts)
    cause = CurveSource(spec, classes, reaches, floodplains, _shape(spec, label, inputs, files), rise)
    _check_height(cause, label, inputs)
    return cause
