"""Runs states in 2D, all on one mesh. A flood that is not published is kept in a small form."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import tee
from threading import Lock
from typing import NamedTuple

import numpy as np

from georisk.core.arrays import FloatArray
from georisk.core.cache import Arrays
from georisk.core.constants import FAST_FLOW, RAPID_RISE_RATE
from georisk.core.diagnostics import Diagnostics
from georisk.core.errors import SolverError
from georisk.core.fingerprints import fingerprint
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

MILLIMETRE = 0.001  # m
DEEPEST = 2**16 - 1  # mm; the most that a compact flood's 16 bits can hold
_BUILDING = Lock()  # Floods on several threads wait for one of them to build the mesh.


class StateFlood(NamedTuple):
    """The flood of one state of the event tree."""

    plan: FloodPlan | None  # None if no water enters
    flood: Flood
    rain_depth: FloatArray | None  # the greatest that its rain alone would give


@dataclass
class _SharedGround:
    """What the floods share. The mesh is built by the first that is not in the cache."""

    terrain: Terrain
    walls: list[Wall]
    has_rain: bool
    _mesh: DryMesh | None = None

    def mesh(self, problem: Problem, settings: SolverSettings) -> DryMesh:
        with _BUILDING:
            if self._mesh is None:
                self._mesh = DryMesh.of(problem, solver_cell_size(problem, settings), self.has_rain)
            return self._mesh


class _StatePlans(NamedTuple):
    """The runs that one state needs."""

    whole: FloodPlan | None  # None if no water enters
    rain_alone: FloodPlan | None  # None unless it has both rain and water from outside


def in_millimetres(depths: FloatArray) -> np.ndarray:
    """Round depths in m to whole millimetres, in 16 bits."""
    return np.minimum(np.rint(depths / MILLIMETRE), DEEPEST).astype(np.uint16)


def _pack_compact(flood: Flood, terrain: Terrain) -> Arrays:
    """Pack a flood's depths to a millimetre, and of its flow only what sets a zone of mortality."""
    assert flood.depth_velocity is not None and flood.velocity is not None and flood.rise_rate is not None
    fast = np.flatnonzero(flood.depth_velocity >= FAST_FLOW)
    without_maps = Flood(
        depth=np.zeros(0),
        volume=flood.volume,
        run=flood.run,
        warnings=flood.warnings,
        opening_times=flood.opening_times,
    )
    return pack_flood(without_maps) | {
        "depth": in_millimetres(flood.depth[terrain.inside]),
        "fast_cells": fast,
        "fast_flows": np.array([flood.depth_velocity.ravel()[fast], flood.velocity.ravel()[fast]]),
        "rapid": np.packbits(flood.rise_rate >= RAPID_RISE_RATE),
    }


def _unpack_compact(arrays: Arrays, terrain: Terrain) -> Flood:
    """Undo `_pack_compact`. Slow flow becomes 0, and any rapid rise twice the least such rate."""
    arrays = dict(arrays)
    shape = terrain.grid.shape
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


def _run_state(ground: _SharedGround, job: FloodJob) -> Arrays:
    """Solve a job on the shared mesh. Its flood is packed in full if it keeps records, or else compactly."""
    problem = job.plan.problem(ground.terrain)
    flood = solve(problem, job.settings, dry=ground.mesh(problem, job.settings))
    if not job.settings.keeps_records:
        return _pack_compact(flood, ground.terrain)
    hydrographs = flood.hydrographs
    if not hydrographs.empty:
        # Every reach is a boundary, but most of them pass no water.
        peak_of_place = hydrographs["discharge_m3s"].abs().groupby(hydrographs["place"]).transform("max")
        hydrographs = hydrographs[peak_of_place > 0]
    # Rounded as in the compact form, so that a state has the same depths in both.
    depth = np.rint(flood.depth / np.float32(MILLIMETRE)) * np.float32(MILLIMETRE)
    return pack_flood(replace(flood, depth=depth, hydrographs=hydrographs))


def _dry_flood(terrain: Terrain) -> Flood:
    return Flood(depth=np.where(terrain.inside, np.float32(0), np.float32(np.nan)), volume=0.0)


def _has_outside_water(plan: FloodPlan) -> bool:
    water = plan.simulation
    has_open_gap = any(gap.outside_level for gap in water.gaps)
    has_inflow = any(source.shares.sum() > 0 for source in plan.sources)
    return has_open_gap or bool(water.overtopping) or has_inflow


def _plan_state(state: StateWater) -> _StatePlans:
    plan = state.plan()
    if plan and plan.simulation.rain and _has_outside_water(plan):
        return _StatePlans(plan, state.plan_rain())
    return _StatePlans(plan, None)


def _as_they_opened(plan: FloodPlan, flood: Flood) -> FloodPlan:
    """Drop from a plan the inner dikes that the water never broke, and give the others their times."""
    openings = [
        replace(opening, gap=replace(opening.gap, start=start))
        for opening, start in zip(plan.openings, flood.opening_times, strict=True)
        if start is not None
    ]
    return replace(plan, openings=openings)


class StateSolver:
    """Solves states of the event tree, or takes their floods from the cache.

    `has_rain` says whether rain falls in any state, and `follows_rise` whether the mortality model needs the
    rise rate.
    """

    def __init__(
        self, inputs: Inputs, walls: list[Wall], has_rain: bool, follows_rise: bool, workers: Workers
    ) -> None:
        self._follows_rise = follows_rise
        self._inputs = inputs
        self._workers = workers
        self._ground = _SharedGround(inputs.terrain, walls, has_rain)
        # The subbasins say where each share of the rain falls.
        self._ground_key = fingerprint(ground_key(inputs.terrain, walls), inputs.terrain.subbasin)

    def _keyed_job(self, plan: FloodPlan, in_full: bool, diagnostics: Diagnostics) -> tuple[str, FloodJob]:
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
        if in_full:
            plan = replace(plan, gauges=place_gauges(self._inputs, diagnostics))
        job = FloodJob(plan, initial_level=None, settings=settings, progress=None)
        return job.key(self._ground_key), job

    def _keyed_jobs(
        self, states: Iterable[_StatePlans], in_full: bool, diagnostics: Diagnostics
    ) -> Iterator[tuple[str, FloodJob]]:
        for plans in states:
            if plans.whole:
                yield self._keyed_job(plans.whole, in_full, diagnostics)
            if plans.rain_alone:
                yield self._keyed_job(plans.rain_alone, False, diagnostics)

    def _next_flood(self, plans: _StatePlans, results: Iterator[Arrays], in_full: bool) -> StateFlood:
        """Take one state's runs from `results`, which are in the order of `_keyed_jobs`."""
        terrain = self._inputs.terrain
        if plans.whole is None:
            return StateFlood(None, _dry_flood(terrain), None)
        flood = unpack_flood(next(results)) if in_full else _unpack_compact(next(results), terrain)
        rain_depth = None
        if plans.rain_alone:
            rain_depth = _unpack_compact(next(results), terrain).depth
        elif plans.whole.simulation.rain:
            rain_depth = flood.depth  # The rain is all the water there is.
        return StateFlood(_as_they_opened(plans.whole, flood), flood, rain_depth)

    def floods(
        self,
        states: Iterable[StateWater],
        in_full: bool,
        name: Callable[[int], str],
        diagnostics: Diagnostics,
    ) -> Iterator[StateFlood]:
        """Yield the states' floods in order.

        With `in_full` they have all their maps and records, and otherwise only what the losses need. `name`
        says what an error calls a state, from its place in the order.
        """
        # The workers read the plans ahead of the loop below, and each state is planned only once.
        plans_to_solve, plans_to_yield = tee(map(_plan_state, states))
        jobs = self._keyed_jobs(plans_to_solve, in_full, diagnostics)
        with closing(self._workers.cached(_run_state, self._ground, jobs)) as results:
            for number, plans in enumerate(plans_to_yield):
                try:
                    flood = self._next_flood(plans, results, in_full)
                except SolverError as error:
                    raise SolverError(f"{name(number)}: {error}") from None
                yield flood
