"""Turns a frequency curve into storms: one for each class of the curve, on its reaches and floodplains."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.constants import Julian_year

from georisk.core.arrays import FloatArray, IntArray
from georisk.core.constants import RAPID_RISE_RATE, RISE_DEPTH
from georisk.core.diagnostics import Diagnostics, quoted, suggest
from georisk.core.errors import InputError
from georisk.core.series import CurvePoints, Series
from georisk.formats.files import Files
from georisk.formats.gauges.levels import read_shape
from georisk.formats.names import respelt
from georisk.hazard.classes import Classes, chance_on
from georisk.hazard.frequency import VARIATES, FrequencyCurve, chance, extrapolate_linearly, variate
from georisk.hazard.ratings import EVERYWHERE
from georisk.hazard.storm_sets import choose_reaches, dense_storms, raised
from georisk.inputs.model import Inputs
from georisk.inputs.storms import StormSet
from georisk.study.curve_sources import CurveSourceSpec
from georisk.study.schema import MAPPED_PERIODS, TABLED_PERIODS
from georisk.study.values import FileSpec

YEARLY = -1.92  # the reduced variate of the level that all but one year in a thousand reach
FLOODPLAIN_EVENTS = 400  # by default where no reach is loaded, since each event is then a single flood
SLIVER = 2e-4  # of the reduced variate, on each side of a return period that has an event of its own
# A skewed curve of flows and a rating's last slope can reach kilometres. All is lost long before that.
HIGHEST_RISE = 50.0  # m above the 100-year level
DROWNED = 500.0  # m over the highest ground, from which a 100-year level can only be a slip
BELL_POINTS = 49  # of a hydrograph that is given only by its duration
GROUNDS_TRIED = 200  # heights, between a flood's base and its peak, at which its rate of rise is found


class Places(NamedTuple):
    """The reaches, or the subbasins, on which a source acts."""

    rows: IntArray
    offsets: FloatArray  # m to add at each
    ratings: list[CurvePoints | None]  # None where the curve's values are levels already

    def only(self, row: int) -> "Places":
        """Just the place in this row, or none if it is not among them."""
        chosen = np.flatnonzero(self.rows == row)
        return Places(self.rows[chosen], self.offsets[chosen], [self.ratings[number] for number in chosen])

    def levels(self, values: FloatArray) -> FloatArray:
        """[value, place]: the levels in m for some values of the curve, without the offsets."""
        columns = [
            values if rating is None else extrapolate_linearly(values, *rating) for rating in self.ratings
        ]
        return np.reshape(columns, (len(columns), len(values))).T


def _rapid_grounds(base: float, peak: float, shape: Series) -> tuple[float, float]:
    """The lowest and the highest ground on which a flood rises rapidly, in m, or NaN if it does on none.

    The rise is rapid if it averages RAPID_RISE_RATE or more over the first RISE_DEPTH (Jonkman et al. 2008).
    """
    if peak - base < RISE_DEPTH:
        return np.nan, np.nan
    levels = base + (peak - base) * shape.values
    highest_yet = np.maximum.accumulate(levels)
    peak_point = max(int(levels.argmax()), 1)

    def time_first_reached(heights: FloatArray) -> FloatArray:
        after = np.clip(np.searchsorted(highest_yet, heights, "right"), 1, peak_point)
        before = after - 1
        share = (heights - levels[before]) / np.maximum(levels[after] - levels[before], 1e-12)
        return shape.times[before] + np.clip(share, 0, 1) * np.diff(shape.times)[before]

    grounds = np.linspace(base, peak - RISE_DEPTH, GROUNDS_TRIED)
    rise_times = time_first_reached(grounds + RISE_DEPTH) - time_first_reached(grounds)
    rapid = grounds[rise_times <= RISE_DEPTH / RAPID_RISE_RATE]
    return (rapid[0], rapid[-1]) if len(rapid) else (np.nan, np.nan)


@dataclass(frozen=True)
class CurveSource:
    """A source of hazard that a frequency curve describes: a gauge, a record of flows, or a river's rain."""

    spec: CurveSourceSpec
    classes: Classes
    reaches: Places
    floodplains: Places
    shape: Series  # of its hydrographs, from 0 at the lowest to 1 at the peak
    rise: float  # m by which the water stands higher in the year of the study than it is given
    held_back: float = 1.0  # A measure keeps the floods with a higher chance than this off the floodplains.

    def cut(self, variates: FloatArray) -> "CurveSource":
        """A copy whose classes are also cut at these reduced variates."""
        return replace(self, classes=self.classes.cut(variates))

    def protected(self, level: float) -> "CurveSource":
        """A copy behind a levee that holds back the floods with a higher chance a year than `level`."""
        if level >= self.held_back:
            return self
        return_period = 1 / max(level, 1e-300)
        return replace(self.cut(variate([return_period])), held_back=level)

    def peaks(self, places: Places, variates: FloatArray) -> FloatArray:
        """[variate, place]: the peak levels in m, in the year of the study."""
        return self._capped_levels(places, self.classes.values_at(variates)) + places.offsets + self.rise

    def _capped_levels(self, places: Places, values: FloatArray) -> FloatArray:
        hundred_year = places.levels(self.classes.values_at(variate([100])))
        return np.minimum(places.levels(values), hundred_year + HIGHEST_RISE)

    def flood_probability(self, grounds: FloatArray) -> float:
        """The chance a year that it wets any floodplain. `grounds` are the subbasins' lowest, in m."""
        depths = self.peaks(self.floodplains, VARIATES) - grounds[self.floodplains.rows]
        deepest = depths.max(axis=1, initial=-np.inf)
        wet_chance = float(chance_on(deepest, np.zeros(1))[0])
        return min(wet_chance, self.held_back)

    def _bases_and_peaks(self, places: Places) -> tuple[FloatArray, FloatArray]:
        """[class, place] twice: the levels in m from which each flood rises, and to which."""
        peaks = self._capped_levels(places, self.classes.values)
        base: FloatArray | float | None = self.spec.base_level
        if base is None:
            base = places.levels(self.classes.values_at([YEARLY]))
        return np.minimum(base, peaks) + places.offsets, peaks + places.offsets

    def _open_water(self, subbasin_count: int) -> FloatArray:
        """The floodplains' water, in the form of `StormSet.open_water`."""
        bases, peaks = self._bases_and_peaks(self.floodplains)
        water = np.full((len(peaks), subbasin_count, 3), np.nan)
        for (event, place), peak in np.ndenumerate(peaks):
            rapid_grounds = _rapid_grounds(float(bases[event, place]), float(peak), self.shape)
            water[event, self.floodplains.rows[place]] = peak, *rapid_grounds
        water[chance(self.classes.middles) > self.held_back] = np.nan
        return water

    def storms(self, inputs: Inputs) -> StormSet:
        """A storm for each class, with the hydrograph base + (peak − base) × shape, in the study's year."""
        cause = self.spec.name
        bases, peaks = self._bases_and_peaks(self.reaches)
        hydrographs = bases[..., None] + (peaks - bases)[..., None] * self.shape.values
        names = [f"{cause} {label}" for label in self.classes.labels]
        storms = dense_storms(
            cause, names, self.classes.rates, self.reaches.rows, self.shape.times, hydrographs, inputs
        )
        if len(self.floodplains.rows):
            storms = replace(storms, open_water=self._open_water(len(inputs.subbasins)))
        return raised(storms, self.rise)


def _hydrograph_shape(spec: CurveSourceSpec, label: str, files: Files) -> Series:
    """The study's shape scaled to run from 0 to 1, or else the bell sin²(π t / duration)."""
    if spec.shape is None:
        shares = np.linspace(0, 1, BELL_POINTS)
        return Series(shares * (spec.duration or 0), np.sin(np.pi * shares) ** 2)
    if isinstance(spec.shape, FileSpec):
        flood = read_shape(files.open(spec.shape, f"{label}, shape"))
    else:
        flood = spec.shape
    height = np.ptp(flood.values)
    if not height or flood.times[-1] - flood.times[0] > Julian_year:
        raise InputError(
            f"{label}: its shape is level, or longer than a year. Give the rise and fall of one flood."
        )
    return Series(flood.times, (flood.values - flood.values.min()) / height)


def _respelt_ratings(
    ratings: dict[str, CurvePoints], label: str, inputs: Inputs, diagnostics: Diagnostics
) -> dict[str, CurvePoints]:
    """The ratings, under the names of their places as the study's layers spell them."""
    places = [*inputs.reaches["id"], *inputs.subbasins["id"]]
    ratings = dict(zip(respelt(ratings, places), ratings.values(), strict=True))
    unknown = [name for name in ratings if name != EVERYWHERE and name not in places]
    if unknown and EVERYWHERE in ratings:
        diagnostics.warn(
            f"{label}: its rating has a curve for {quoted(unknown)}, which is no reach or subbasin of the "
            f"study, and is not used. {suggest(unknown[0], places)}"
        )
    return ratings


def _rating_of_each(
    names: list[str], noun: str, ratings: dict[str, CurvePoints], label: str
) -> list[CurvePoints | None]:
    if not ratings:
        return [None] * len(names)
    lacking = [name for name in names if name not in ratings]
    if lacking and EVERYWHERE not in ratings:
        raise InputError(f"{label}: its rating has no curve for the {noun} {quoted(lacking)}. Add one.")
    return [ratings.get(name, ratings.get(EVERYWHERE)) for name in names]


def _choose_floodplains(
    spec: CurveSourceSpec, label: str, ratings: dict[str, CurvePoints], inputs: Inputs
) -> Places:
    """The floodplains that the study lists. In a study with no reaches, the default is every subbasin."""
    subbasins = list(inputs.subbasins["id"])
    offsets = spec.floodplains or {}
    if not (offsets or inputs.spec.layers.reaches):
        offsets = dict.fromkeys(subbasins, 0.0)
    if unknown := [name for name in offsets if name not in subbasins]:
        raise InputError(f"{label}: there is no subbasin {quoted(unknown)}. {suggest(unknown[0], subbasins)}")
    return Places(
        rows=np.array([subbasins.index(name) for name in offsets], int),
        offsets=np.array(list(offsets.values()), float),
        ratings=_rating_of_each(list(offsets), "floodplain", ratings, label),
    )


def _choose_loaded_reaches(
    spec: CurveSourceSpec, label: str, ratings: dict[str, CurvePoints], floodplains: Places, inputs: Inputs
) -> Places:
    """The reaches that the study lists. The default is those that the ratings name, or else all."""
    chosen = spec.reaches
    if chosen is None and ratings and EVERYWHERE not in ratings:
        only_floodplains = set(inputs.subbasins["id"].iloc[floodplains.rows]) - set(inputs.reaches["id"])
        chosen = {name: 0.0 for name in ratings if name not in only_floodplains}
    if chosen == {}:
        return Places(np.zeros(0, int), np.zeros(0), [])
    rows, offsets = choose_reaches(chosen, label, inputs)
    names = list(inputs.reaches["id"].iloc[rows])
    return Places(rows, offsets, _rating_of_each(names, "reach", ratings, label))


def _slivers_at_return_periods(inputs: Inputs) -> FloatArray:
    """Cuts that give each mapped or tabled return period a thin class of its own.

    A floodplain's map and damage for a return period then come from just that flood.
    """
    periods = np.array([*(inputs.spec.output.return_periods or MAPPED_PERIODS), *TABLED_PERIODS])
    return np.add.outer(variate(periods[periods > 1]), [-SLIVER, SLIVER]).ravel()


def _check_height(source: CurveSource, label: str, inputs: Inputs) -> None:
    hundred_year = max(
        source.peaks(places, variate([100])).max(initial=-np.inf)
        for places in (source.reaches, source.floodplains)
    )
    highest_ground = np.nanmax(inputs.terrain.dem)
    if hundred_year > highest_ground + DROWNED:
        raise InputError(
            f"{label}: its 100-year level is {hundred_year:,.4g} m, and the highest ground is "
            f"{highest_ground:,.4g} m. Check the units and the datum of its levels, and those of any "
            "discharges."
        )


def build_curve_source(
    spec: CurveSourceSpec,
    label: str,
    curve: FrequencyCurve,
    ratings: dict[str, CurvePoints],
    rise: float,
    inputs: Inputs,
    files: Files,
) -> CurveSource:
    """Places a frequency curve on its reaches and floodplains, and cuts it into classes.

    The curve is of discharge if there are `ratings`, and otherwise of level. `label` names the source in
    messages, and `rise` is the height in m that brings its levels to the year of the study.
    """
    ratings = _respelt_ratings(ratings, label, inputs, files.diagnostics)
    floodplains = _choose_floodplains(spec, label, ratings, inputs)
    reaches = _choose_loaded_reaches(spec, label, ratings, floodplains, inputs)
    if not (len(reaches.rows) or len(floodplains.rows)):
        raise InputError(f"{label}: no reach lies in the study area. Mend the reaches, or list floodplains.")
    if spec.base_level is None:
        files.diagnostics.assume(
            f'The floods of "{spec.name}" rise from the level that is reached every year.'
        )
    class_count = spec.events
    if not len(reaches.rows) and "events" not in spec.model_fields_set:
        class_count = FLOODPLAIN_EVENTS
    cuts = _slivers_at_return_periods(inputs) if len(floodplains.rows) else np.zeros(0)
    classes = Classes.of(curve, class_count).cut(cuts)
    source = CurveSource(spec, classes, reaches, floodplains, _hydrograph_shape(spec, label, files), rise)
    _check_height(source, label, inputs)
    return source
