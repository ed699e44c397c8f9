"""Runs a flood to its end, and refuses to return a run that was not sound."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from georisk.core.errors import SolverError
from georisk.solver import layout
from georisk.solver.aftermath import PeakWatch
from georisk.solver.driver import RunInterval, RunningModel, UnstableRunError, drive
from georisk.solver.flood import Flood, SolverRun
from georisk.solver.forcing import cut_off_pump_warnings
from georisk.solver.lasting import LastingPeaks
from georisk.solver.mapping import draw_maps
from georisk.solver.mesh import DryMesh
from georisk.solver.ponding import PondingWatch
from georisk.solver.problem import Problem, SolverSettings
from georisk.solver.records import Recorder
from georisk.solver.settling import SettlingWatch

MASS_TOLERANCE = 1e-4  # the share of the water that a sound run may lose or make
LEAST_RECORDS = 300  # over the duration, where the settings give no interval
_ROUND_INTERVALS = (0.01, 0.1, 0.5, 1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 900, 1800, 3600)  # s

Progress = Callable[[float], None]  # It is told the share of the duration that is done.


class _WaterBalance(NamedTuple):
    """A run's volumes, in m³."""

    entered: float  # with the water that stood there at the start
    left: float
    standing: float

    @property
    def error(self) -> float:
        """The water lost or made, as a share of what entered."""
        return float(abs(self.standing + self.left - self.entered) / max(self.entered, 1e-9))


def _standing_volume(model: RunningModel) -> float:
    """Return the water in the mesh in m³, with what is pending."""
    depths = model.mesh.state[:, layout.DEPTH : layout.PENDING + 1]
    return float(depths.sum(dtype=np.float64)) * model.cell_size**2


def _round_interval(duration: float) -> float:
    longest = max(duration / LEAST_RECORDS, _ROUND_INTERVALS[0])
    return max(interval for interval in _ROUND_INTERVALS if interval <= longest)


class _FloodObserver:
    """Records a flood at regular times, ends it once it has settled, and draws its maps."""

    def __init__(self, model: RunningModel, progress: Progress, with_final_depth: bool) -> None:
        self._model = model
        self._progress = progress
        self._with_final_depth = with_final_depth
        settings = model.settings
        self._duration = float(model.problem.duration)
        self._interval = settings.record_interval or _round_interval(self._duration)
        self._initial_volume = _standing_volume(model)

        self._watch: PeakWatch | SettlingWatch | None = None
        if settings.to_the_peaks:
            self._watch = PeakWatch(
                model.mesh, model.placement, model.forcing, self._duration, settings.follows_rise
            )
        elif settings.stop_when_settled:
            self._watch = SettlingWatch(model.problem, model.mesh)
        self._ponding = PondingWatch(model.mesh) if settings.follows_rise else None
        self._lasting = LastingPeaks(model.mesh) if settings.to_the_peaks else None
        self._recorder = Recorder(model.problem, model.mesh, model.placement, model.forcing)
        self._recorder.sample(0.0, 0)
        self._started = time.perf_counter()

    def intervals(self) -> Iterator[RunInterval]:
        clock = self._model.clock
        while clock["time"] < self._duration:
            if self._watch and self._watch.settled(clock["time"]):
                return
            intervals_done = np.floor(clock["time"] / self._interval + 1e-9)
            yield RunInterval(min((intervals_done + 1) * self._interval, self._duration))

    def record(self) -> None:
        clock = self._model.clock
        if self._model.settings.keeps_records:
            self._recorder.sample(clock["time"], clock["steps"])
        if self._lasting:
            self._lasting.sample()
        if self._ponding:
            self._ponding.sample(clock["time"])
        self._progress(clock["time"] / self._duration)

    def _water_balance(self) -> _WaterBalance:
        model = self._model
        catchment = model.mesh.state[:, layout.CATCHMENT].sum(dtype=np.float64) if model.problem.rain else 0.0
        rained = model.clock["rained"] * catchment * model.cell_size**2
        accounts = model.forcing.accounts
        return _WaterBalance(
            entered=float(self._initial_volume + rained + accounts["entered"].sum()),
            left=float(accounts["left"].sum()),
            standing=_standing_volume(model),
        )

    def finish(self) -> Flood:
        model = self._model
        seconds = time.perf_counter() - self._started
        balance = self._water_balance()
        if not balance.error < MASS_TOLERANCE:  # NaN fails too.
            raise model.instability()

        hydrographs = gauges = pd.DataFrame()
        if model.settings.keeps_records:
            hydrographs, gauges = self._recorder.tables(self._interval)
        if self._ponding:
            self._ponding.finish()
        if self._lasting:
            self._lasting.finish()
        volume = balance.standing
        if isinstance(self._watch, PeakWatch):
            volume = self._watch.set_final_levels(model.clock["time"]) or volume

        maps = draw_maps(model.mesh, model.placement, model.problem, self._with_final_depth)
        starts = model.forcing.openings["start"].tolist()
        return Flood(
            **maps._asdict(),
            volume=volume,
            mass_error=balance.error,
            hydrographs=hydrographs,
            gauges=gauges,
            run=SolverRun(
                cell_size=model.cell_size,
                courant=model.settings.courant,
                simulated=model.time,
                steps=int(model.clock["steps"]),
                cell_updates=int(model.clock["cell_updates"]),
                seconds=seconds,
                entered=balance.entered,
                left=balance.left,
            ),
            warnings=cut_off_pump_warnings(model.problem, model.mesh, model.placement),
            opening_times=[start if start < layout.NEVER else None for start in starts],
        )


def solve(
    problem: Problem,
    settings: SolverSettings,
    progress: Progress = lambda _: None,
    final: bool = False,
    dry: DryMesh | None = None,
) -> Flood:
    """Return the flood's peaks and records, and with `final` its depth at the end.

    An unstable run is redone with a shorter step, and the flood then has a warning. If it stays unstable,
    `SolverError` is raised. `dry` is the problem's mesh, if that is built already.
    """
    observe = partial(_FloodObserver, progress=progress, with_final_depth=final)
    try:
        flood, failures = drive(problem, settings, observe, dry=dry)
    except UnstableRunError as failure:
        raise SolverError(
            f"{failure}, even with the time step cut to a quarter. No map was made. "
            "Look there for a spike or pit in the DEM, or an inflow too large for its cells."
        ) from None
    redone = [f"{failure}, so the run was redone with half the step." for failure in failures]
    return replace(flood, warnings=[*flood.warnings, *redone])
