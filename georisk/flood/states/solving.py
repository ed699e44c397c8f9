"""Runs states in 2D, all on one mesh. A flood that is not published is kept in a small form."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import tee
from threading import Lock
from typing import NamedTuple

import numpy as np

from georisk.core.arrays import FloatArray
from georisk.core.cache import Arrays, fingerprint
from georisk.core.constants import FAST_FLOW, RAPID_RISE_RATE
from georisk.core.diagnostics import Diagnostics
from georisk.core.errors import SolverError
from georisk.core.workers import Workers
from georisk.defenses.walls import Wall
from georisk.flood.jobs import FloodJob, ground_key, pack_flood, unpack_flood
from georisk.flood.plan import FloodPlan, place_gauges
from georisk.flood.states.plans import StateWater
from georisk.inputs.model import Inputs, Terrain
from georisk.solver import lasting
from georisk.solver.driver import solver_cell_size
from georisk.solver.flood import Flood
from georisk.solver.mesh import DryMesh
from georisk.solver.problem import Problem, SolverSettings
from georisk.solver.solve import solve

MILLIMETRE = 0.001
DEEPEST = 2**16 - 1  # mm
_BUILDING = Lock()


class StateFlood(NamedTuple):
    plan: FloodPlan | None  # None if no water enters
    flood: Flood
    rain_depth: FloatArray | None  # the greatest that its rain alone would give


@dataclass
class _Ground:
    """What the floods share. The mesh is built by the first that is not in the cache."""

    terrain: Terrain
    walls: list[Wall]
    has_rain: bool
    _meshes: list[DryMesh] = field(default_factory=list)

    def mesh(self, problem: Problem, settings: SolverSettings) -> DryMesh:
        with _BUILDING:
            if not self._meshes:
                self._meshes.append(DryMesh.of(problem, solver_cell_size(problem, settings), self.has_rain))
        return self._meshes[0]


def in_millimetres(depths: FloatArray) -> np.ndarray:
    return np.minimum(np.rint(depths / MILLIMETRE), DEEPEST).astype(np.uint16)


def _shrink(flood: Flood, terrain: Terrain) -> Arrays:
    """Depths to a millimetre, and of the flow only what sets a zone of mortality."""
    assert flood.depth_velocity is not None and flood.velocity is not None and flood.rise_rate is not None
    fast = np.flatnonzero(flood.depth_velocity >= FAST_FLOW)
    bare = Flood(
        depth=np.zeros(0),
        volume=flood.volume,
        run=flood.run,
        warnings=flood.warnings,
        opening_times=flood.opening_times,
    )
    return pack_flood(bare) | {
        "depth": in_millimetres(flood.depth[terrain.inside]),
        "fast_cells": fast,
        "fast_flows": np.array([flood.depth_velocity.ravel()[fast], flood.velocity.ravel()[fast]]),
        "rapid": np.packbits(flood.rise_rate >= RAPID_RISE_RATE),
    }


def _expand(arrays: Arrays, terrain: Terrain) -> Flood:
    arrays, shape = dict(arrays), terrain.grid.shape
    depth = np.full(shape, np.nan, np.float32)
    depth[terrain.inside] = arrays["depth"] * np.float32(MILLIMETRE)
    flows = np.zeros((2, depth.size), np.float32)
    flows[:, arrays.pop("fast_cells")] = arrays.pop("fast_flows")
    is_rapid = np.unpackbits(arrays.pop("rapid"), count=depth.size).reshape(shape)
    return replace(
        unpack_flood(arrays),
        depth=depth,
        depth_velocity=flows[0].reshape(shape),
        velocity=flows[1].reshape(shape),
        rise_rate=is_rapid * np.float32(2 * RAPID_RISE_RATE),
    )


def _run_state(ground: _Ground, job: FloodJob) -> Arrays:
    problem = job.plan.problem(ground.terrain)
    flood = solve(problem, job.settings, dry=ground.mesh(problem, job.settings))
    if not job.settings.keeps_records:
        return _shrink(flood, ground.terrain)
    flows = flood.hydrographs
    if not flows.empty:
        flows = flows[flows["discharge_m3s"].abs().groupby(flows["place"]).transform("max") > 0]
    depth = np.rint(flood.depth / np.float32(MILLIMETRE)) * np.float32(MILLIMETRE)
    return pack_flood(replace(flood, depth=depth, hydrographs=flows))


def _dry(terrain: Terrain) -> Flood:
    return Flood(depth=np.where(terrain.inside, np.float32(0), np.float32(np.nan)), volume=0.0)


def _has_outside_water(plan: FloodPlan) -> bool:
    water = plan.simulation
    is_open = any(gap.outside_level for gap in water.gaps)
    return is_open or bool(water.overtopping) or any(source.shares.sum() > 0 for source in plan.sources)


def _as_they_opened(plan: FloodPlan, flood: Flood) -> FloodPlan:
    """Without the inner dikes that the water never broke, and with the times at which it broke the others."""
    openings = [
        replace(opening, gap=replace(opening.gap, start=start))
        for opening, start in zip(plan.openings, flood.opening_times, strict=True)
        if start is not None
    ]
    return replace(plan, openings=openings)


class StateSolver:
    def __init__(
        self, inputs: Inputs, walls: list[Wall], has_rain: bool, follows_rise: bool, workers: Workers
    ) -> None:
        self._follows_rise = follows_rise  # whether the mortality model needs the rise rate
        self._inputs, self._workers = inputs, workers
        self._ground = _Ground(inputs.terrain, walls, has_rain)
        self._ground_key = fingerprint(ground_key(inputs.terrain, walls), inputs.terrain.subbasin)

    def _job(self, plan: FloodPlan, in_full: bool, diagnostics: Diagnostics) -> tuple[str, FloodJob]:
        spec = self._inputs.spec
        settings = SolverSettings(
            cell_size=spec.terrain.cell_size,
            equations=spec.solver.equations,
            courant=spec.solver.courant,
            record_interval=lasting.INTERVAL,
            to_the_peaks=True,
            follows_rise=self._follows_rise,
            merges_weirs=True,
            keeps_records=in_full,
        )
        job = FloodJob(
            replace(plan, gauges=place_gauges(self._inputs, diagnostics)) if in_full else plan,
            None,
            settings,
            None,
        )
        return job.key(self._ground_key), job

    def floods(
        self,
        states: Iterable[StateWater],
        in_full: bool,
        name: Callable[[int], str],
        diagnostics: Diagnostics,
    ) -> Iterator[StateFlood]:
        """In order. `name` says what an error calls each."""
        terrain = self._inputs.terrain

        def planned() -> Iterator[tuple[FloodPlan | None, FloodPlan | None]]:
            for state in states:
                plan = state.plan()
                needs_rain = plan and plan.simulation.rain and _has_outside_water(plan)
                yield plan, state.plan_rain() if needs_rain else None

        def jobs(
            pairs: Iterator[tuple[FloodPlan | None, FloodPlan | None]],
        ) -> Iterator[tuple[str, FloodJob]]:
            for plan, rain in pairs:
                if plan:
                    yield self._job(plan, in_full, diagnostics)
                if rain:
                    yield self._job(rain, False, diagnostics)

        ahead, behind = tee(planned())
        with closing(self._workers.cached(_run_state, self._ground, jobs(ahead))) as results:
            for number, (plan, rain) in enumerate(behind):
                if plan is None:
                    yield StateFlood(None, _dry(terrain), None)
                    continue
                try:
                    flood = unpack_flood(next(results)) if in_full else _expand(next(results), terrain)
                    rain_depth = _expand(next(results), terrain).depth if rain else None
                except SolverError as error:
                    raise SolverError(f"{name(number)}: {error}") from None
                if plan.simulation.rain and not rain:
                    rain_depth = flood.depth
                yield StateFlood(_as_they_opened(plan, flood), flood, rain_depth)
