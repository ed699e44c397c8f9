"""Events: each a flood with an annual rate. What follows never asks where one came from."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from threading import Event as Signal

import numpy as np

from georisk.core.errors import SolverError
from georisk.flood.flood import Flood
from georisk.flood.plan import Plan
from georisk.flood.solver.problem import Settings
from georisk.flood.solver.solve import Progress, solve
from georisk.flood.still import imported_flood, level_pool
from georisk.inputs.model import Imported, Inputs, Pool, Scenario


@dataclass(frozen=True)
class Event:
    name: str
    description: str
    kind: str  # what made the flood, in the user's words
    rate: float | None  # a year; None if it is mapped but not counted
    evacuation: float
    flood: Flood


class _StoppedError(Exception):
    pass


def _simulate(scenario: Scenario, plan: Plan, inputs: Inputs, threads: int, progress: Progress) -> Flood:
    settings = Settings(inputs.spec.terrain.cell_size, **inputs.spec.solver.model_dump(), threads=threads)
    try:
        flood = solve(plan.problem(inputs.terrain), settings, progress)
    except SolverError as error:
        raise SolverError(f"{scenario.label}: {error}") from None
    return replace(flood, warnings=[f"{scenario.label}: {text}" for text in flood.warnings])


def _event(scenario: Scenario, plan: Plan | None, inputs: Inputs, threads: int, progress: Progress) -> Event:
    spec, water = scenario.spec, scenario.water
    if isinstance(water, Pool):
        kind, flood = "level pool", level_pool(water.stages, inputs.terrain)
    elif isinstance(water, Imported):
        kind, flood = "imported", imported_flood(water, inputs.terrain)
    else:
        assert plan is not None
        kind = "breach" if spec.breaches else "overtopping" if spec.overtopping else "inflow"
        flood = _simulate(scenario, plan, inputs, threads, progress)
    progress(1.0)
    if not np.nanmax(flood.depth) > 0:
        flood.warnings.append(
            f"{scenario.label}: floods nothing. Check its levels, their unit and their datum."
        )
    evacuation = next(
        (share for share in (spec.evacuation, inputs.spec.life.evacuation) if share is not None), 0.0
    )
    return Event(spec.name, spec.description, kind, spec.probability, evacuation, flood)


def scenario_events(
    scenarios: Sequence[Scenario],
    plans: Mapping[str, Plan],
    inputs: Inputs,
    threads: int,
    progress: Callable[[str, float], None],
) -> Iterator[Event]:
    """The named scenarios' events, in order, with only a few floods in memory at once.

    Floods side by side use the threads better than threads within a flood, so they are chosen where there
    are enough to fill half of them. The result is the same either way.
    """
    abreast = 2 * sum(scenario.spec.name in plans for scenario in scenarios) > threads
    workers, each = (threads, 1) if abreast else (1, threads)
    stopped = Signal()

    def work(scenario: Scenario) -> Event:
        def report(share: float) -> None:
            if stopped.is_set():
                raise _StoppedError
            progress(scenario.spec.name, share)

        report(0.0)
        return _event(scenario, plans.get(scenario.spec.name), inputs, each, report)

    with ThreadPoolExecutor(workers) as pool:
        waiting: deque[Future[Event]] = deque()
        try:
            for scenario in scenarios:
                waiting.append(pool.submit(work, scenario))
                if len(waiting) > workers + 1:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            stopped.set()
