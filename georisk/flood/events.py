"""Events: each a flood with an annual rate. What follows never asks where one came from."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cache, partial
from threading import Event as Signal

import numpy as np
from scipy import ndimage

from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.diagnostics import Diagnostics
from georisk.core.errors import SolverError
from georisk.core.workers import Workers
from georisk.flood.holes import HoleFiller
from georisk.flood.jobs import FloodJob, ground_key, run_job, unpack_flood
from georisk.flood.obstacles import ObstacleFiller
from georisk.flood.plan import FloodPlan
from georisk.flood.still import STREETS, ImportedFlood, imported_flood, level_pool
from georisk.inputs.model import Imported, Inputs, Pool, Scenario
from georisk.solver.flood import Flood
from georisk.solver.problem import SolverSettings
from georisk.study.consequences import Evacuation


@dataclass(frozen=True)
class Event:
    name: str
    given_name: str  # of the study's scenario that it comes from
    description: str
    kind: str  # what made the flood, in the user's words
    rate: float | None  # a year; None if it is mapped but not counted
    evacuation: Evacuation
    flood: Flood
    rain_depth: FloatArray | None = None  # of a storm's rain alone, whose deaths do not count


class _StoppedError(Exception):
    pass


def _event(scenario: Scenario, kind: str, flood: Flood, inputs: Inputs) -> Event:
    spec, warnings = scenario.spec, flood.warnings
    # A dry flood marks where a family's losses begin, unless it is the rarest.
    may_be_dry = any(
        spec.name == own.name for _, members in inputs.spec.family_members for own in members[:-1]
    )
    if not (np.nanmax(flood.depth) > 0 or may_be_dry or scenario.origin):
        warnings = [*warnings, "floods nothing. Check its levels, their unit and their datum."]
    flood = replace(flood, warnings=[f"{scenario.label}: {text}" for text in warnings])
    evacuation = inputs.spec.life.default_evacuation
    if spec.evacuation is not None:
        evacuation = Evacuation(f"evacuation in {scenario.given_name}", spec.evacuation)
    return Event(spec.name, scenario.given_name, spec.description, kind, spec.probability, evacuation, flood)


def _tell_of_holes(
    scenario: Scenario, imported: ImportedFlood, inputs: Inputs, diagnostics: Diagnostics
) -> None:
    grid = inputs.terrain.grid
    name = f'scenario "{scenario.given_name}"'

    def extent(cells: BoolArray) -> str:
        return f"{ndimage.label(cells)[1]:,} holes ({cells.sum() * grid.cell_area:,.0f} m²)"

    def first_place(cells: BoolArray) -> str:
        return grid.describe(*grid.centres(*np.argwhere(cells)[0]))

    if imported.holes.any():
        diagnostics.assume(
            f"In {name}, {extent(imported.holes)} in the imported map lie below the water beside them. They "
            "were taken for buildings, and given its level and flow. They count in the maps, the flooded "
            "area and the losses, but add nothing to the volume."
        )
    if imported.flow_holes.any():
        diagnostics.assume(
            f"In {name}, {extent(imported.flow_holes)} in the map of velocity or rise rate were taken for "
            "buildings, and given the flow round them."
        )
    if imported.too_wide.any() and (widest := inputs.spec.damage.widest_building):
        diagnostics.warn(
            f"{scenario.label}: {extent(imported.too_wide)} in the map lie below the water round them, but "
            f"are over {widest:g} m across, and were left dry. The first is at "
            f"{first_place(imported.too_wide)}. If they are buildings, give their footprints or raise "
            "damage.widest_building."
        )
    if imported.doubtful.any():
        diagnostics.warn(
            f"{scenario.label}: its depth map is finer than the DEM, and in {imported.doubtful.sum():,} "
            "partly dry cells it does not show whether the dry part is buildings or higher ground. The first "
            f"is at {first_place(imported.doubtful)}. A cell that is at least {STREETS:.0%} wet was given "
            "the depth of its wet part, and the others keep their mean. If the dry parts are higher ground, "
            "set damage.widest_building = 0. A map of water levels leaves no such doubt."
        )


def scenario_events(
    scenarios: Sequence[Scenario],
    plans: Mapping[str, FloodPlan],
    inputs: Inputs,
    workers: Workers,
    progress: Callable[[str, float], None],
    diagnostics: Diagnostics,
) -> Iterator[Event]:
    """The scenarios' events, in order, with only a few floods in memory at once.

    Floods side by side use the threads better than threads within a flood, so they are chosen where there
    are enough to fill half of them. The result is the same either way.
    """
    solved = [scenario.spec.name for scenario in scenarios if scenario.spec.name in plans]
    abreast, stopped = workers.client or 2 * len(solved) > workers.threads, Signal()
    threads = 1 if abreast else workers.threads
    settings = SolverSettings(
        inputs.spec.terrain.cell_size, **inputs.spec.solver.model_dump(), threads=threads
    )
    ground = cache(lambda: ground_key(inputs.terrain, plans[solved[0]].walls))
    holes = HoleFiller(inputs)
    obstacles = ObstacleFiller(inputs)

    def report(name: str, share: float) -> None:
        if stopped.is_set():
            raise _StoppedError
        progress(name, share)

    def jobs() -> Iterator[tuple[str, FloodJob]]:
        for name in solved:
            job = FloodJob.of(plans[name], settings, None if workers.client else partial(report, name))
            yield job.key(ground()), job

    with closing(workers.cached(run_job, inputs.terrain, jobs(), None if abreast else 1)) as floods:
        try:
            for scenario in scenarios:
                spec, water = scenario.spec, scenario.water
                if isinstance(water, Pool):
                    event = _event(scenario, "level pool", level_pool(water.stages, inputs.terrain), inputs)
                elif isinstance(water, Imported):
                    imported = imported_flood(water, inputs.terrain, holes)
                    if scenario.origin is None:
                        _tell_of_holes(scenario, imported, inputs, diagnostics)
                    event = _event(scenario, "imported", imported.flood, inputs)
                else:
                    kind = "breach" if spec.breaches else "overtopping" if spec.overtopping else "inflow"
                    try:
                        event = _event(scenario, kind, obstacles.flood(unpack_flood(next(floods))), inputs)
                    except SolverError as error:
                        raise SolverError(f"{scenario.label}: {error}") from None
                progress(spec.name, 1.0)
                yield event
        finally:
            stopped.set()
