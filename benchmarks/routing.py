"""The three routings on the demo, state by state and as a whole: python -m benchmarks.routing

The demo is synthetic.
"""

import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

import georisk
from georisk.consequences.damage import pool_stage
from georisk.consequences.mortality import Mortality, mortality_model
from georisk.consequences.outcome import assess
from georisk.consequences.pools import PoolCurves, PoolMortality
from georisk.core.arrays import FloatArray, IntArray
from georisk.core.cache import Cache
from georisk.core.diagnostics import Diagnostics
from georisk.core.workers import Workers
from georisk.demo import write_demo
from georisk.event_tree.routings import ROUTINGS
from georisk.event_tree.run import StatePlan, find_states, run_tree
from georisk.event_tree.system import LeveeSystem
from georisk.event_tree.timed.timeline import build_timeline
from georisk.flood.events import Event
from georisk.flood.model import StudyModel
from georisk.flood.states.levee_line import LeveeLine
from georisk.flood.states.plans import StateWater, pump_intakes
from georisk.flood.states.solving import StateSolver
from georisk.hazard.hurricanes import EBB
from georisk.inputs.model import Inputs
from georisk.risk.assessment import Assessment
from georisk.risk.sampling import Sample
from georisk.risk.storm_events import StormEvents, TreeRun
from georisk.study.hazard_source import HURRICANES
from georisk.study.schema import GenerateSpec
from georisk.workflow.calculator import RiskCalculator

STATES, SEED = 10, 0
EBBS = (6, 24, 72)  # h in which the sea might fall back to still water
HOUR = 3600.0


def choose_events(events: StormEvents) -> IntArray:
    """Systematic sampling, in the tree's order and in proportion to each state's expected deaths."""
    losses = events.losses(Sample.best())
    assert losses.deaths is not None
    running = np.cumsum(losses.rates * losses.deaths)
    shares = (np.arange(STATES) + np.random.default_rng(SEED).random()) / STATES
    return np.searchsorted(running, shares * running[-1])


class Run(NamedTuple):
    """A flood in 2D."""

    breaches: list[str]
    stages: list[float]  # by subbasin, of the level pool that would hold its greatest depths
    deaths: float


def run_in_2d(states: list[StateWater], inputs: Inputs, workers: Workers) -> list[Run]:
    follows_rise = mortality_model(inputs.spec.life).uses_rise_rate
    solver = StateSolver(inputs, states[0].line.walls, True, follows_rise, workers)
    runs = []
    for state, solved in zip(states, solver.floods(states, False, str, Diagnostics()), strict=True):
        assert solved.plan
        evacuation = inputs.evacuation_in(state.flooding.system.storms.causes[state.flooding.storm])
        event = Event("state", "state", "", "breach", None, evacuation, solved.flood, solved.rain_depth)
        runs.append(
            Run(
                [own.wall.reach for own in solved.plan.openings if own.wall and not own.gap.is_gate],
                [pool_stage(solved.flood.depth, inputs.terrain, n) for n in range(len(inputs.subbasins))],
                assess(event, inputs, None).totals["fatalities"],
            )
        )
    return runs


def pool_deaths(state: StateWater, curves: PoolCurves, routing: str) -> float:
    inputs, flooding = state.inputs, state.flooding
    assert inputs.spec.hazard
    route = ROUTINGS[routing].prepare(flooding.system, flooding.storm, flooding.loads, inputs.spec.hazard)
    floods = replace(flooding, route=route, is_timed=ROUTINGS[routing].is_timed).floods
    staying = 1 - inputs.evacuation_in(flooding.system.storms.causes[flooding.storm]).share
    return staying * PoolMortality(curves, Mortality.of(inputs.spec.life)).deaths(floods)[state.state].sum()


def with_other_ebb(system: LeveeSystem, seconds: float) -> LeveeSystem:
    """After each hurricane, the sea takes this long to fall back to still water."""
    storms = system.storms
    is_hurricane = np.repeat(np.array(storms.causes) == HURRICANES, system.reaches)
    last_rows = storms.starts[1:][is_hurricane & (np.diff(storms.starts) > 0)] - 1
    times = storms.times.copy()
    times[last_rows] += seconds - EBB
    return system.under(replace(storms, times=times))


def _row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def _heading(title: str, *columns: str) -> None:
    print(f"\n{title}\n")
    _row(*columns)
    print("|---" * len(columns) + "|")


def _stage(stage: float) -> str:
    return f"{stage:.2f}".replace("-", "−") if np.isfinite(stage) else "dry"


def _percent(share: float) -> str:
    return f"{100 * share:+.1f} %".replace("-", "−")


def _storm(state: StateWater) -> str:
    return state.flooding.system.storms.names[state.flooding.storm]


def _timed_stages(state: StateWater) -> FloatArray:
    return state.flooding.floods.stages[state.state]


def print_causes(state: StateWater, run: Run, timed: float, workers: Workers) -> None:
    """Smoother ground brings the water in 2D nearer to a level pool. Finer cells test the 2D run itself."""
    inputs = state.inputs
    finer = inputs.spec.terrain.model_copy(update={"cell_size": 30.0})
    others = {
        "2D, Manning's n of 0.025": replace(inputs, terrain=replace(inputs.terrain, manning=0.025)),
        "2D, 30 m cells": replace(inputs, spec=inputs.spec.model_copy(update={"terrain": finer})),
    }
    _heading(f"The worst of those, storm {_storm(state)}", "Run", *inputs.subbasins["id"], "Deaths")
    _row("Timed", *map(_stage, _timed_stages(state)), f"{timed:.1f}")
    for name, own in {"2D": run, **{n: run_in_2d([state], i, workers)[0] for n, i in others.items()}}.items():
        _row(name, *map(_stage, own.stages), f"{own.deaths:.1f}")


def print_states(model: StudyModel, plan: StatePlan, events: StormEvents, workers: Workers) -> None:
    """Each stage is the timed one, and then the 2D one."""
    inputs, line = model.inputs, LeveeLine.of(plan.system, model.defenses.walls, model.inputs.terrain)
    intakes = pump_intakes(line, inputs, Diagnostics())
    states = [
        StateWater(
            inputs, line, intakes, flooding, build_timeline(plan.system, flooding.storm, plan.spec), row
        )
        for flooding, row in find_states(plan, events.tree, choose_events(events))
    ]
    runs = run_in_2d(states, inputs, workers)
    timed, ipet = (
        np.array([pool_deaths(own, events.curves, name) for own in states]) for name in ("timed", "ipet")
    )
    in_2d = np.array([run.deaths for run in runs])

    def deaths(rows: int | slice) -> list[str]:
        first, second, third = (np.sum(own[rows]) for own in (timed, in_2d, ipet))
        return [f"{first:,.1f}", f"{second:,.1f}", _percent(first / second - 1), f"{third:,.0f}"]

    _heading("Ten states", "Storm", "Breaches", *inputs.subbasins["id"], "Timed", "2D", "Difference", "IPET")
    for number, (state, run) in enumerate(zip(states, runs, strict=True)):
        stages = [f"{_stage(a)}, {_stage(b)}" for a, b in zip(_timed_stages(state), run.stages, strict=True)]
        _row(_storm(state), ", ".join(run.breaches), *stages, *deaths(number))
    _row("All", *[""] * (1 + len(inputs.subbasins)), *deaths(slice(None)))
    worst = int(np.abs(timed / in_2d - 1).argmax())
    print_causes(states[worst], runs[worst], timed[worst], workers)


def print_ebbs(plan: StatePlan, events: StormEvents, workers: Workers) -> None:
    _heading("The sea's fall after a hurricane", "Ebb", "Deaths a year", "Deaths in a mean breach")
    for seconds in sorted({EBB, *(HOUR * hours for hours in EBBS)}):
        ebbing = replace(plan, system=with_other_ebb(plan.system, seconds))
        tree = run_tree(ebbing, None, workers.threads, lambda _: None)
        staying = events.staying(Sample.best())[tree.events.storm]
        deaths = staying * TreeRun(tree, events.curves).deaths(Mortality.of(events.inputs.spec.life))
        breach = np.average(deaths, weights=tree.rates * tree.events.breached)
        _row(f"{seconds / HOUR:g} h", f"{tree.rates @ deaths:.2f}", f"{breach:.0f}")


def assess_storms(
    model: StudyModel,
    routing: str,
    workers: Workers,
    diagnostics: Diagnostics,
    generate: GenerateSpec | None = None,
) -> Assessment:
    """Without the named scenarios or the uncertainty."""
    spec = model.inputs.spec
    assert spec.hazard
    hazard = spec.hazard.model_copy(update={"routing": routing})
    spec = spec.model_copy(update={"hazard": hazard, "generate": generate, "uncertainty": None})
    changed = replace(model, inputs=replace(model.inputs, spec=spec, scenarios=[]))
    return RiskCalculator(workers, diagnostics).assess_study(changed).assessment


def print_routings(model: StudyModel, workers: Workers) -> None:
    columns = "Deaths a year", "Deaths in a mean breach", "Damage a year, million", "Highest individual risk"
    _heading("All the storms", "Routing", *columns, "First reach", "Seconds")
    diagnostics = Diagnostics()
    for routing, generate in (
        ("ipet", None),
        ("timed", None),
        ("2d", None),
        ("timed", GenerateSpec(sites=4)),
    ):
        start = time.perf_counter()
        found = assess_storms(model, routing, workers, diagnostics, generate)
        assert found.storms
        totals, errors = found.total.totals, found.storms.totals
        unbreached = [
            own.losses(Sample.best()) for each in found.catalog.event_sets if (own := each.without_failures())
        ]
        of_breaches = totals["expected_fatalities"] - sum(own.rates @ own.deaths for own in unbreached)
        first = found.storms.tables["reach_ranking"].iloc[0]
        _row(
            routing + " with [generate]" * bool(generate),
            f"{totals['expected_fatalities']:.3f} ± {errors['expected_fatalities_error']:.3f}",
            f"{of_breaches / errors['failure_frequency']:.0f}",
            f"{totals['expected_damage'] / 1e6:.1f} ± {errors['expected_damage_error'] / 1e6:.1f}",
            f"{totals['max_individual_risk']:.1e}",
            f"{first['reach']}, {100 * first['share_removed']:.0f} %",
            f"{time.perf_counter() - start:.0f}",
        )
    print(*diagnostics.warnings, sep="\n")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        model = georisk.load_study(write_demo(Path(folder)))._model
        workers = Workers(2, Cache([Path(folder) / "cache"]))
        events, spec = assess_storms(model, "timed", workers, Diagnostics()).catalog.storms, model.inputs.spec
        assert events
        assert spec.hazard
        plan = StatePlan(events.tree.system, spec.hazard, spec.defenses.weir_scatter)
        print_states(model, plan, events, workers)
        print_ebbs(plan, events, workers)
        print_routings(model, workers)


if __name__ == "__main__":
    main()
