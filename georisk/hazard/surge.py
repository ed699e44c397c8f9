"""Storm surge on a coarse grid of the sea bed and the coast. It is screening grade.

The 2D solver does the work. This module states the problem, and keeps each storm's surge in the cache.
"""

from collections.abc import Iterator

import numpy as np

from georisk.core.arrays import FloatArray, IntArray
from georisk.core.cache import Arrays
from georisk.core.fingerprints import code_version, fingerprint
from georisk.core.workers import Workers
from georisk.hazard.sea import Sea, Surge
from georisk.hazard.wind import Hurricane, Weather
from georisk.solver.problem import Problem
from georisk.solver.sources import SOLVER_SOURCES
from georisk.solver.surge import solve_surge
from georisk.solver.weather import SeaWeather

DEEPEST = 200.0  # m; wind raises deeper water very little, and it would only shorten the step
RENEWALS_PER_RADIUS = 6  # of the weather, while a storm's eye moves by its radius of maximum wind
LONGEST_RENEWAL = 1200  # s between two renewals

SURGE_SOURCES = (*SOLVER_SOURCES, "hazard/surge.py", "hazard/wind.py")  # the code that makes a surge


def run_surge(sea: Sea, weather: Weather, times: FloatArray, cells: IntArray) -> Surge:
    """Return the surge that some weather raises on a sea that starts at rest.

    At each of `times`, in s, the weather is renewed and the levels of `cells` are noted. Those are flat
    indices of the sea's grid.
    """
    bed = np.maximum(sea.bed, sea.level - DEEPEST)
    problem = Problem(
        grid=sea.grid,
        ground=bed,
        duration=float(times[-1] - times[0]),
        manning=sea.manning,
        initial_level=np.where(bed < sea.level, sea.level, np.nan),
    )
    sea_weather = SeaWeather(weather, origin=sea.origin, sea_level=sea.level, coriolis=sea.coriolis)
    surge = solve_surge(problem, sea_weather, times, cells)
    return Surge(surge.times, surge.levels, surge.peak)


def _run_storm(sea_and_cells: tuple[Sea, IntArray], storm: Hurricane) -> Arrays:
    sea, cells = sea_and_cells
    # The grid cannot show a move of less than a cell, so the eye may always move that far.
    eye_travel = max(storm.radius / RENEWALS_PER_RADIUS, sea.grid.cell_size)
    interval = min(eye_travel / storm.speed, LONGEST_RENEWAL)
    start, end = storm.span
    times = np.arange(start, end + interval, interval)
    return run_surge(sea, storm.weather, times, cells)._asdict()


def run_surges(workers: Workers, sea: Sea, cells: IntArray, storms: list[Hurricane]) -> Iterator[Surge]:
    """Yield each storm's surge in turn, from the cache where it is there. `cells` is as in `run_surge`."""
    sea_key = fingerprint(code_version(*SURGE_SOURCES), sea, cells)
    jobs = ((fingerprint(sea_key, storm), storm) for storm in storms)
    for arrays in workers.cached(_run_storm, (sea, cells), jobs):
        yield Surge(**arrays)
