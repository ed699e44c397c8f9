"""Moves a state's water from the storm's clock to the solver's, which starts just before any enters."""

from dataclasses import replace

import numpy as np

from georisk.core.series import Series
from georisk.defenses.openings import Opening
from georisk.solver.layout import NEVER
from georisk.solver.problem import Boundary, Source


def pulse(start: float, end: float, rate: float) -> Series:
    """Return a series that is `rate` between two times in s, and otherwise 0. Each change takes a second."""
    return Series(np.array([start, start + 1, end, end + 1]), np.array([0, rate, rate, 0]))


def first_time_above(series: Series, level: float) -> float:
    """Return the time at which a series first passes a level, or inf if it never does."""
    above = np.flatnonzero(series.values > level)
    if not above.size:
        return np.inf
    rising = slice(max(above[0] - 1, 0), above[0] + 1)
    return float(np.interp(level, series.values[rising], series.times[rising]))


def first_entry(openings: list[Opening], crests: list[Boundary], inflows: list[Source]) -> float:
    """Return the time at which water from outside first comes in by any of these, or inf if none does."""
    times = [first_time_above(source.discharge, 0) for source in inflows]
    for crest in crests:
        if crest.level:
            times.append(first_time_above(crest.level, crest.boundary_cells.crest.min()))
    for opening in openings:
        gap = opening.gap
        if gap.outside_level:
            times.append(first_time_above(gap.outside_level, opening.invert) if gap.is_gate else gap.start)
    return min(times, default=np.inf)


def shift_series(series: Series, start: float) -> Series:
    """Count a series' times from `start`, in s on the storm's clock."""
    return Series(series.times - start, series.values)


def shift_opening(opening: Opening, start: float) -> Opening:
    """Count an opening's times from `start`. One that began before then begins at 0."""
    gap = opening.gap
    opens_at = NEVER if gap.start == NEVER else max(gap.start - start, 0)
    level = gap.outside_level and shift_series(gap.outside_level, start)
    return replace(opening, gap=replace(gap, start=opens_at, outside_level=level))


def shift_boundary(boundary: Boundary, start: float) -> Boundary:
    """Count the times of a boundary's level from `start`."""
    return replace(boundary, level=boundary.level and shift_series(boundary.level, start))


def shift_source(source: Source, start: float) -> Source:
    """Count the times of a source's discharge and feed from `start`."""
    feed = source.feed and shift_series(source.feed, start)
    return replace(source, discharge=shift_series(source.discharge, start), feed=feed)
