"""A flood for the solver as a job: it needs no file, it has a key, and its result is plain arrays."""

import json
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from georisk.core.arrays import FloatArray
from georisk.core.cache import Arrays, code_version, fingerprint
from georisk.defenses.walls import Wall, wall_faces
from georisk.flood.plan import FloodPlan
from georisk.inputs.model import Terrain
from georisk.solver.flood import Flood, SolverRun
from georisk.solver.problem import SolverSettings
from georisk.solver.solve import Progress, solve
from georisk.solver.sources import SOLVER_SOURCES

# The code that makes a flood, besides the solver's.
FLOOD_SOURCES = (*SOLVER_SOURCES, "flood/jobs.py", "flood/plan.py", "flood/states/solving.py")


@dataclass(frozen=True)
class FloodJob:
    plan: FloodPlan
    initial_level: FloatArray | None
    settings: SolverSettings
    progress: Progress | None

    @classmethod
    def of(cls, plan: FloodPlan, settings: SolverSettings, progress: Progress | None) -> "FloodJob":
        read = plan.simulation.initial_level
        bare = replace(plan, simulation=replace(plan.simulation, initial_level=None))
        return cls(bare, read() if read else None, settings, progress)

    def key(self, ground: str) -> str:
        plan, settings = self.plan, replace(self.settings, threads=1)
        own = (
            plan.simulation.duration,
            plan.simulation.rain,
            plan.openings,
            plan.boundaries,
            plan.sources,
            plan.gauges,
            plan.rain_shares,
            plan.ceiling,
        )
        return fingerprint(code_version(*FLOOD_SOURCES), ground, own, self.initial_level, settings)


def ground_key(terrain: Terrain, walls: list[Wall]) -> str:
    """Of all that floods share. A wall counts only where water can stand on both of its sides."""
    faces, inside = wall_faces(walls, terrain.grid), np.pad(terrain.inside, ((0, 1), (0, 1)))
    within = inside[faces.row, faces.column] & inside[faces.row - faces.axis, faces.column - 1 + faces.axis]
    weirs = np.array([wall.weir_coefficient for wall in walls])[faces.wall[within]]
    ground = np.where(terrain.inside, terrain.dem, 0)
    return fingerprint(
        terrain.grid,
        ground,
        terrain.inside,
        terrain.manning,
        terrain.obstacles,
        [own[within] for own in faces],
        weirs,
    )


def run_job(terrain: Terrain, job: FloodJob) -> Arrays:
    problem = replace(job.plan.problem(terrain), initial_level=job.initial_level)
    return pack_flood(solve(problem, job.settings, job.progress or (lambda _: None)))


def pack_flood(flood: Flood) -> Arrays:
    parts = {field.name: getattr(flood, field.name) for field in fields(flood)}
    arrays = {name: part for name, part in parts.items() if isinstance(part, np.ndarray)}
    facts = {
        name: part.to_dict("list") if isinstance(part, pd.DataFrame) else part
        for name, part in parts.items()
        if name not in arrays
    }
    return arrays | {"facts": np.frombuffer(json.dumps(facts, default=asdict).encode(), np.uint8)}


def unpack_flood(arrays: Arrays) -> Flood:
    parts: dict[str, Any] = {**arrays}
    parts |= json.loads(parts.pop("facts").tobytes())
    parts |= {name: pd.DataFrame(parts[name]) for name in ("hydrographs", "gauges")}
    parts["run"] = SolverRun(**parts["run"])
    return Flood(**parts)
