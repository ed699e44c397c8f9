"""Runs a problem to its end, and refuses to return a run that was not sound."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numba
import numpy as np
import pandas as pd

from georisk.core.errors import SolverError
from georisk.solver import layout
from georisk.solver.aftermath import PeakWatch
from georisk.solver.flood import Flood, SolverRun
from georisk.solver.forcing import build_forcing, cut_off_pumps
from georisk.solver.lasting import LastingPeaks
from georisk.solver.layout import Forcing, Mesh
from georisk.solver.mapping import draw_maps
from georisk.solver.mesh import DryMesh, Placement, build_mesh
from georisk.solver.ponding import PondingWatch
from georisk.solver.problem import Problem, SolverSettings
from georisk.solver.records import Recorder, SettlingWatch
from georisk.solver.start import fill_mesh, wake_cells
from georisk.solver.stepping import advance

MASS_TOLERANCE = 1e-4
ATTEMPTS = 3  # each with half the step of the one before
LONGEST_STEP = 30.0  # s
_INTERVALS = (0.01, 0.1, 0.5, 1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 900, 1800, 3600)

Progress = Callable[[float], None]


class _UnstableError(Exception):
    pass


def _volume(mesh: Mesh, cell_size: float) -> float:
    return float(mesh.state[:, layout.DEPTH : layout.PENDING + 1].sum(dtype=np.float64)) * cell_size**2


def _longest_step(problem: Problem, forcing: Forcing, cell_size: float, courant: float) -> float:
    """A step short enough for the wave that one step's inflow would raise on dry ground."""
    peaks = np.array(
        [forcing.knots[a:b, 1].max() for a, b in zip(forcing.starts, forcing.starts[1:], strict=False)]
    )
    rates = forcing.sources["share"] * peaks[forcing.sources["series"]] / cell_size**2
    rate = max(rates.max(initial=1e-12), problem.rain.values.max() if problem.rain else 0)
    return float(min(((courant * cell_size) ** 2 / (2 * layout.GRAVITY * rate)) ** (1 / 3), LONGEST_STEP))


def _describe_failure(problem: Problem, mesh: Mesh, placement: Placement, clock: np.void) -> str:
    row, column = clock["row"], clock["column"]
    if not clock["flips"]:
        speed = np.abs(
            np.nan_to_num(mesh.state[:, layout.PEAK_SPEED] + 0 * mesh.state[:, layout.PENDING], nan=1e30)
        )
        row, column = np.unravel_index(speed.argmax(), speed.shape)
    corner = problem.grid.window(*placement.window)
    x, y = (
        corner.west + (column - 0.5) * placement.cell_size,
        corner.north - (row - 0.5) * placement.cell_size,
    )
    return f"the flow turned unstable near {problem.grid.describe(x, y)} after {clock['time'] / 3600:.3g} h"


def solver_cell_size(problem: Problem, settings: SolverSettings) -> float:
    wanted = settings.cell_size or 0.0
    return float(wanted if wanted > problem.grid.cell_size * (1 + 1e-6) else problem.grid.cell_size)


def _attempt(
    problem: Problem, settings: SolverSettings, progress: Progress, final: bool, dry: DryMesh | None
) -> Flood:
    cell_size = solver_cell_size(problem, settings)
    mesh, placement = (
        (dry.copy(problem.rain_shares), dry.placement) if dry else build_mesh(problem, cell_size)
    )
    forcing = build_forcing(problem, placement, settings.merges_weirs)
    if problem.initial_level is not None:
        fill_mesh(mesh, placement, problem.initial_level)
    if problem.rain is not None:
        wake_cells(mesh, mesh.state[:, layout.CATCHMENT] > 0)
    at_start = _volume(mesh, cell_size)

    clocks = np.zeros(1, layout.CLOCK)
    clock = clocks[0]
    clock["deepest"] = max((mesh.state[:, layout.LEVEL] - mesh.state[:, layout.FLOOR]).max(), layout.WET)
    clock["step"] = 0.1 * cell_size / np.sqrt(2 * layout.GRAVITY * max(clock["deepest"], 1))
    duration = float(problem.duration)
    courant, advect = float(settings.courant), settings.equations == "full"
    longest = _longest_step(problem, forcing, cell_size, courant)
    interval = settings.record_interval or max(n for n in _INTERVALS if n <= max(duration / 300, 0.01))
    recorder = Recorder(problem, mesh, placement, forcing)
    watch: PeakWatch | SettlingWatch | None = None
    if settings.to_the_peaks:
        watch = PeakWatch(mesh, placement, forcing, duration, settings.follows_rise)
    elif settings.stop_when_settled:
        watch = SettlingWatch(problem, mesh)
    ponding = PondingWatch(mesh) if settings.follows_rise else None
    lasting = LastingPeaks(mesh) if settings.to_the_peaks else None
    recorder.sample(0.0, 0)
    threads = min(settings.threads, numba.config.NUMBA_NUM_THREADS)
    if threads > 1:
        numba.set_num_threads(threads)
    started = time.perf_counter()
    while clock["time"] < duration and not (watch and watch.settled(clock["time"])):
        until = min((np.floor(clock["time"] / interval + 1e-9) + 1) * interval, duration)
        if not advance(mesh, forcing, clocks, until, duration, cell_size, courant, longest, advect, threads):
            raise _UnstableError(_describe_failure(problem, mesh, placement, clock))
        if settings.keeps_records:
            recorder.sample(clock["time"], clock["steps"])
        if lasting:
            lasting.sample()
        if ponding:
            ponding.sample(clock["time"])
        progress(clock["time"] / duration)
    seconds = time.perf_counter() - started

    catchment = mesh.state[:, layout.CATCHMENT].sum(dtype=np.float64) if problem.rain else 0.0
    rained = clock["rained"] * catchment * cell_size**2
    entered = at_start + rained + forcing.accounts["entered"].sum()
    standing, left = _volume(mesh, cell_size), forcing.accounts["left"].sum()
    mass_error = abs(standing + left - entered) / max(entered, 1e-9)
    if not mass_error < MASS_TOLERANCE:
        raise _UnstableError(_describe_failure(problem, mesh, placement, clock))
    hydrographs, gauges = recorder.tables(interval) if settings.keeps_records else (pd.DataFrame(),) * 2
    if ponding:
        ponding.finish()
    if lasting:
        lasting.finish()
    if isinstance(watch, PeakWatch):
        standing = watch.fill(clock["time"]) or standing
    run = SolverRun(
        cell_size=cell_size,
        courant=settings.courant,
        simulated=float(clock["time"]),
        steps=int(clock["steps"]),
        cell_updates=int(clock["updates"]),
        seconds=seconds,
        entered=float(entered),
        left=float(left),
    )
    maps: dict[str, Any] = draw_maps(mesh, placement, problem, final)
    return Flood(
        **maps,
        volume=standing,
        mass_error=float(mass_error),
        hydrographs=hydrographs,
        gauges=gauges,
        run=run,
        warnings=cut_off_pumps(problem, mesh, placement),
        opening_times=[
            start if start < layout.NEVER else None for start in forcing.openings["start"].tolist()
        ],
    )


def solve(
    problem: Problem,
    settings: SolverSettings,
    progress: Progress = lambda _: None,
    final: bool = False,
    dry: DryMesh | None = None,
) -> Flood:
    """The flood's peaks, and with `final` its depth at the end.

    An unstable run starts again with a shorter step, so no peak from it survives. `progress` is told the
    share of the duration that is done. `dry` is the problem's mesh, if that is built already.
    """
    failures = []
    for attempt in range(ATTEMPTS):
        try:
            flood = _attempt(
                problem, replace(settings, courant=settings.courant / 2**attempt), progress, final, dry
            )
        except _UnstableError as failure:
            failures.append(str(failure))
        else:
            redone = [f"{text}, so the run was redone with half the step." for text in failures]
            return replace(flood, warnings=[*flood.warnings, *redone])
    raise SolverError(
        f"{failures[-1]}, even with the time step cut to a quarter. No map was made. "
        "Look there for a spike or pit in the DEM, or an inflow too large for its cells."
    )
