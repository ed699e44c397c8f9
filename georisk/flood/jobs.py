"""A flood for the solver as a job: it needs no file, it has a key in the cache, and its result is arrays."""

import json
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from georisk.core.arrays import FloatArray
from georisk.core.cache import Arrays
from georisk.core.fingerprints import code_version, fingerprint
from georisk.defenses.walls import Wall, wall_faces
from georisk.flood.plan import FloodPlan
from georisk.inputs.model import Terrain
from georisk.solver.flood import Flood, SolverRun
from georisk.solver.problem import SolverSettings
from georisk.solver.solve import Progress, solve
from georisk.solver.sources import SOLVER_SOURCES

# The code that turns a job into a cached flood. Code that only makes a plan need not be listed, since the
# plan itself is in the key.
FLOOD_SOURCES = (*SOLVER_SOURCES, "flood/jobs.py", "flood/plan.py", "flood/states/solving.py")


@dataclass(frozen=True)
class FloodJob:
    """All that a worker needs to solve one flood, apart from the terrain, which the floods share."""

    plan: FloodPlan
    initial_level: FloatArray | None  # m on the DEM's cells
    settings: SolverSettings
    progress: Progress | None

    @classmethod
    def of(cls, plan: FloodPlan, settings: SolverSettings, progress: Progress | None) -> "FloodJob":
        """Make a plan's job. Its raster of initial levels is read here, so that the worker opens no file."""
        read_initial_level = plan.simulation.initial_level
        initial_level = read_initial_level() if read_initial_level else None
        plan_without_file = replace(plan, simulation=replace(plan.simulation, initial_level=None))
        return cls(plan_without_file, initial_level, settings, progress)

    def key(self, ground: str) -> str:
        """Return a digest of all that the flood depends on. `ground` is the `ground_key` of its walls.

        The simulation's gaps, crests, edges, inflows and pumps count as they were placed in the plan. The
        number of threads changes no result, and is left out.
        """
        plan = self.plan
        water = (
            plan.simulation.duration,
            plan.simulation.rain,
            plan.openings,
            plan.boundaries,
            plan.sources,
            plan.gauges,
            plan.rain_shares,
            plan.ceiling,
        )
        settings = replace(self.settings, threads=1)
        return fingerprint(code_version(*FLOOD_SOURCES), ground, water, self.initial_level, settings)


def ground_key(terrain: Terrain, walls: list[Wall]) -> str:
    """Return a digest of the terrain and the walls, which a study's floods share.

    A wall counts only where water can stand on both of its sides. The subbasins are left out, so a caller
    whose plans have `rain_shares` must add them.
    """
    faces = wall_faces(walls, terrain.grid)
    # The spare row and column stand for the cells beyond the grid, on either side.
    inside = np.pad(terrain.inside, ((0, 1), (0, 1)))
    is_inside_ahead = inside[faces.row, faces.column]
    is_inside_behind = inside[faces.row - faces.axis, faces.column - 1 + faces.axis]
    is_inland = is_inside_ahead & is_inside_behind
    weir_coefficients = np.array([wall.weir_coefficient for wall in walls])
    return fingerprint(
        terrain.grid,
        np.where(terrain.inside, terrain.dem, 0),
        terrain.inside,
        terrain.manning,
        terrain.obstacles,
        [values[is_inland] for values in faces],
        weir_coefficients[faces.wall[is_inland]],
    )


def run_job(terrain: Terrain, job: FloodJob) -> Arrays:
    """Solve a job, and return its flood as `pack_flood` does."""
    problem = replace(job.plan.problem(terrain), initial_level=job.initial_level)
    return pack_flood(solve(problem, job.settings, job.progress or (lambda _: None)))


def pack_flood(flood: Flood) -> Arrays:
    """Turn a flood into arrays for the cache: each map by its name, and all else as JSON in "facts"."""
    arrays = {}
    facts = {}
    for field in fields(flood):
        value = getattr(flood, field.name)
        if isinstance(value, np.ndarray):
            arrays[field.name] = value
        elif isinstance(value, pd.DataFrame):
            facts[field.name] = value.to_dict("list")
        else:
            facts[field.name] = value
    arrays["facts"] = np.frombuffer(json.dumps(facts, default=asdict).encode(), np.uint8)
    return arrays


def unpack_flood(arrays: Arrays) -> Flood:
    """Rebuild a flood of the solver's from the result of `pack_flood`."""
    values: dict[str, Any] = dict(arrays)
    values.update(json.loads(values.pop("facts").tobytes()))
    values["hydrographs"] = pd.DataFrame(values["hydrographs"])
    values["gauges"] = pd.DataFrame(values["gauges"])
    values["run"] = SolverRun(**values["run"])
    return Flood(**values)
