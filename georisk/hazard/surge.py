"""Storm surge on a coarse grid of the sea bed and the coast. It is screening grade."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from georisk.core.arrays import FloatArray, IntArray
from georisk.core.cache import Arrays, code_version, fingerprint
from georisk.core.errors import SolverError
from georisk.core.workers import Workers
from georisk.hazard.sea import Sea, Surge
from georisk.hazard.wind import Hurricane, Weather
from georisk.solver import layout
from georisk.solver.forcing import build_forcing
from georisk.solver.mesh import build_mesh
from georisk.solver.problem import Problem
from georisk.solver.solve import ATTEMPTS
from georisk.solver.sources import SOLVER_SOURCES
from georisk.solver.start import fill_mesh
from georisk.solver.stepping import advance

DEEPEST = 200.0  # m; wind raises deeper water very little, and it would only shorten the step
WET = 0.1  # m; a thinner sheet, blown over land, is not a water level
WATER_DENSITY = 1025.0
COURANT, LONGEST_STEP = 0.8, 120.0


def _attempt(sea: Sea, weather: Weather, times: FloatArray, cells: IntArray, courant: float) -> Surge | None:
    bed, size = np.maximum(sea.bed, sea.level - DEEPEST), float(sea.grid.cell_size)
    problem = Problem(sea.grid, bed, float(times[-1] - times[0]), sea.manning)
    mesh, placement = build_mesh(problem, size)
    fill_mesh(mesh, placement, np.where(bed < sea.level, sea.level, np.nan))
    air = np.zeros((len(mesh.state), layout.WEATHER_FIELDS, mesh.state.shape[2]), np.float32)
    mesh, forcing = (
        mesh._replace(weather=air),
        build_forcing(problem, placement)._replace(coriolis=float(sea.coriolis)),
    )
    window = sea.grid.window(*placement.window)
    inner = np.s_[1 : window.shape[0] + 1, :, 1 : window.shape[1] + 1]
    fields, state = air[inner], mesh.state[inner]
    edges = np.pad(np.zeros(np.subtract(bed.shape, 2), bool), 1, constant_values=True)
    fields[:, layout.OPENNESS] = (edges * np.sqrt(layout.GRAVITY * np.fmax(sea.level - bed, 0)))[
        placement.window
    ]
    x, y = window.centres(np.arange(window.shape[0])[:, None], np.arange(window.shape[1]))
    places, clocks = (x + 1j * y - sea.origin).astype(np.complex64), np.zeros(1, layout.CLOCK)
    clocks["step"], clocks["deepest"] = 1.0, DEEPEST
    rows, columns = np.divmod(cells, bed.shape[1])
    watched = rows - placement.window[0].start, columns - placement.window[1].start

    def levels() -> FloatArray:
        wet = state[:, layout.DEPTH][watched] > WET
        return np.where(wet, state[:, layout.LEVEL][watched].astype(float) + placement.datum, np.nan)

    found, reached = [levels()], [0.0]
    for before, after in pairwise(times):
        stress, deficit = weather(places, float(before + after) / 2)
        fields[:, layout.STRESS], fields[:, layout.STRESS + 1] = (
            stress.real / WATER_DENSITY,
            -stress.imag / WATER_DENSITY,
        )
        fields[:, layout.REST_LEVEL] = (
            sea.level - placement.datum + deficit / (WATER_DENSITY * layout.GRAVITY)
        )
        until = float(after - times[0])
        if not advance(mesh, forcing, clocks, until, problem.duration, size, courant, LONGEST_STEP, True, 1):
            return None
        found.append(levels())
        reached.append(float(clocks["time"][0]))
    peak, above = np.full(bed.shape, np.nan, np.float32), state[:, layout.PEAK_LEVEL] - state[:, layout.FLOOR]
    peak[placement.window] = np.where(above > WET, state[:, layout.PEAK_LEVEL] + placement.datum, np.nan)
    return Surge(times[0] + np.array(reached), np.array(found), peak)


def run_surge(sea: Sea, weather: Weather, times: FloatArray, cells: IntArray) -> Surge:
    """The weather is renewed, and the levels of `cells` are noted, at each of `times`."""
    for attempt in range(ATTEMPTS):
        if surge := _attempt(sea, weather, times, cells, COURANT / 2**attempt):
            return surge
    raise SolverError(
        "the surge turned unstable, even with the time step cut to a quarter. Look for a spike in "
        "the bathymetry."
    )


def _run_job(shared: tuple[Sea, IntArray], storm: Hurricane) -> Arrays:
    sea, cells = shared
    # The weather is renewed before the eye has moved a sixth of its radius, or a cell.
    interval = min(max(storm.radius / 6, sea.grid.cell_size) / storm.speed, 1200)
    return run_surge(
        sea, storm.weather, np.arange(storm.span[0], storm.span[1] + interval, interval), cells
    )._asdict()


def run_surges(workers: Workers, sea: Sea, cells: IntArray, storms: list[Hurricane]) -> Iterator[Surge]:
    ground = fingerprint(code_version(*SOLVER_SOURCES, "hazard/surge.py", "hazard/wind.py"), sea, cells)
    for arrays in workers.cached(
        _run_job, (sea, cells), ((fingerprint(ground, storm), storm) for storm in storms)
    ):
        yield Surge(**arrays)
