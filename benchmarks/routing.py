"""Ten states of the demo's event tree, routed through time and run in 2D: python -m benchmarks.routing

The demo is synthetic. The run takes about 10 minutes on one thread.
"""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

import georisk
from benchmarks.routing_states import AFTERMATH, State
from benchmarks.studies import assessed
from georisk.consequences.mortality import Mortality
from georisk.consequences.outcome import assess
from georisk.consequences.pools import PoolCurves, PoolMortality
from georisk.core.arrays import FloatArray, IntArray
from georisk.core.workers import Workers
from georisk.demo import write_demo
from georisk.event_tree.flooding import Flooding
from georisk.event_tree.floods import PoolFloods
from georisk.event_tree.routings import ROUTINGS
from georisk.event_tree.run import StatePlan, run_tree
from georisk.event_tree.system import System
from georisk.flood import Flood
from georisk.flood.events import Event, scenario_events
from georisk.flood.generate import generate_scenarios
from georisk.flood.model import Model, plan_scenarios
from georisk.flood.plan import Plan
from georisk.flood.solver.problem import Settings
from georisk.flood.solver.solve import solve
from georisk.hazard.hurricanes import EBB
from georisk.inputs.model import Simulation, Terrain
from georisk.risk.sampling import Sample
from georisk.risk.storm_events import StormEvents, TreeRun
from georisk.study.hazard import HURRICANES
from georisk.study.schema import GenerateSpec

STATES, SEED = 10, 0
GAUGE_SPACING = 10  # cells of the DEM between the points at which a 2D flood's depth is followed
EBBS = (6, 24, 72)  # h in which the sea might fall back to still water
HOUR = 3600.0


def choose_events(events: StormEvents) -> IntArray:
    """Systematic sampling, in the tree's order and in proportion to each state's expected deaths."""
    losses = events.losses(Sample.best())
    assert losses.deaths is not None
    running = np.cumsum(losses.rates * losses.deaths)
    shares = (np.arange(STATES) + np.random.default_rng(SEED).random()) / STATES
    return np.searchsorted(running, shares * running[-1])


def find_state(model: Model, plan: StatePlan, storms: IntArray, event: int) -> State:
    """`storms` has each event's storm. The tree keeps only floods, so the states are drawn again."""
    storm = int(storms[event])
    number = event - int(np.searchsorted(storms, storm))
    for flooding in plan.floodings(storm):
        count = len(flooding.states.chance)
        if number < count:
            return State(model, replace(flooding, states=flooding.states.take(np.arange(count) == number)))
        number -= count
    raise IndexError(event)


class Run(NamedTuple):
    """A flood in 2D. The first three are by subbasin."""

    stages: FloatArray  # of the level pool that holds its greatest volume; NaN if dry
    deaths: FloatArray
    still_deaths: FloatArray  # by the depths alone, as if the water were still and slow
    last_peak: float  # s by which every subbasin has held 99.5 % of its greatest volume
    flood: Flood

    def added_to(self, rain: "Run") -> float:
        """The deaths that outside water adds to those of the rain alone."""
        return float(np.maximum(self.deaths - rain.deaths, 0).sum())


def _gauges(terrain: Terrain) -> tuple[IntArray, IntArray]:
    lattice = np.zeros(terrain.grid.shape, bool)
    lattice[::GAUGE_SPACING, ::GAUGE_SPACING] = True
    rows, columns = np.nonzero(lattice & terrain.open)
    return rows, columns


def _pool_stage(grounds: FloatArray, summed_depth: float) -> float:
    """The level at which still water over these points has the same summed depth."""
    if summed_depth <= 0:
        return np.nan
    stages = np.append(np.sort(grounds), grounds.max() + 100)
    return float(np.interp(summed_depth, np.maximum(stages[:, None] - grounds, 0).sum(axis=1), stages))


def run_in_2d(state: State, plan: Plan, manning: float | None = None, cell_size: float | None = None) -> Run:
    """With the study's own roughness and cells, unless others are given."""
    inputs, system = state.model.inputs, state.flooding.system
    terrain = inputs.terrain if manning is None else replace(inputs.terrain, manning=manning)
    rows, columns = _gauges(terrain)
    gauges = {str(number): cell for number, cell in enumerate(zip(rows, columns, strict=True))}
    problem = replace(plan, gauges=gauges).problem(terrain)
    flood = solve(
        problem,
        Settings(
            cell_size or inputs.spec.terrain.cell_size, inputs.spec.solver.equations, stop_when_settled=True
        ),
    )

    depths = flood.gauges["depth_m"].to_numpy().reshape(len(gauges), -1)
    times = HOUR * flood.gauges["time_h"].to_numpy()
    stages, last_peak = [], 0.0
    for subbasin in range(len(inputs.subbasins)):
        within = terrain.subbasin[rows, columns] == subbasin
        summed = depths[within].sum(axis=0)
        stages.append(_pool_stage(problem.ground[rows, columns][within].astype(float), summed.max()))
        last_peak = max(last_peak, times[np.argmax(summed >= 0.995 * summed.max())])

    def deaths(counted: Flood) -> FloatArray:
        evacuation = inputs.evacuation_in(system.storms.causes[state.flooding.storm])
        event = Event("state", "state", "", "breach", None, evacuation, counted)
        return assess(event, inputs, None).subbasins["fatalities"].to_numpy()

    still = Flood(depth=flood.depth, volume=flood.volume)
    return Run(np.array(stages), deaths(flood), deaths(still), last_peak, flood)


def pool_deaths(state: State, curves: PoolCurves, floods: PoolFloods) -> float:
    """Less those of the rain alone."""
    inputs, flooding = state.model.inputs, state.flooding
    staying = 1 - inputs.evacuation_in(flooding.system.storms.causes[flooding.storm]).share
    return staying * float(PoolMortality(curves, Mortality.of(inputs.spec.life)).deaths(floods).sum())


def by_ipet(state: State) -> Flooding:
    flooding, spec = state.flooding, state.model.inputs.spec.hazard
    assert spec
    route = ROUTINGS["ipet"].prepare(flooding.system, flooding.storm, flooding.loads, spec)
    return replace(flooding, route=route, is_timed=False)


def with_other_ebb(system: System, seconds: float) -> System:
    """After each hurricane, the sea takes this long to fall back to still water."""
    storms = system.storms
    is_hurricane = np.repeat(np.array(storms.causes) == HURRICANES, system.reaches)
    last_rows = storms.starts[1:][is_hurricane & (np.diff(storms.starts) > 0)] - 1
    times = storms.times.copy()
    times[last_rows] += seconds - EBB
    return system.under(replace(storms, times=times))


class Comparison(NamedTuple):
    state: State
    run: Run
    rain: Run
    timed: float  # deaths
    ipet: float

    @property
    def in_2d(self) -> float:
        return self.run.added_to(self.rain)

    @property
    def difference(self) -> float:
        return self.timed / self.in_2d - 1


def compare(state: State, curves: PoolCurves, rain: Run) -> Comparison:
    timed = pool_deaths(state, curves, state.flooding.floods)
    ipet = pool_deaths(state, curves, by_ipet(state).floods)
    return Comparison(state, run_in_2d(state, state.plan()), rain, timed, ipet)


def _row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def _heading(title: str, *columns: str) -> None:
    print(f"\n{title}\n")
    _row(*columns)
    print("|---" * len(columns) + "|")


def _stage(stage: float) -> str:
    return "dry" if np.isnan(stage) else f"{stage:.2f}".replace("-", "−")


def _percent(share: float) -> str:
    return f"{100 * share:+.1f} %".replace("-", "−")


def _failures(state: State) -> str:
    pumps = [name for name in state.model.inputs.pumps["id"] if name not in state.working_pumps]
    return ", ".join([gap.name for gap in state.gaps] + pumps) or "Nothing"


def print_states(comparisons: list[Comparison]) -> None:
    """Each stage is the timed one, and then the 2D one."""
    subbasins = comparisons[0].state.model.inputs.subbasins["id"]
    _heading("Ten states", "Storm", "What failed", *subbasins, "Timed", "2D", "Difference", "IPET")
    for own in comparisons:
        flooding = own.state.flooding
        pairs = zip(flooding.floods.stages[0], own.run.stages, strict=True)
        _row(
            flooding.system.storms.names[flooding.storm],
            _failures(own.state),
            *(f"{_stage(timed)}, {_stage(solved)}" for timed, solved in pairs),
            f"{own.timed:.1f}",
            f"{own.in_2d:.1f}",
            _percent(own.difference),
            f"{own.ipet:.0f}",
        )
    timed, in_2d, ipet = np.sum([(own.timed, own.in_2d, own.ipet) for own in comparisons], axis=0)
    blanks = [""] * (1 + len(subbasins))
    _row("All", *blanks, f"{timed:.1f}", f"{in_2d:.1f}", _percent(timed / in_2d - 1), f"{ipet:.0f}")
    fast = max((own.run.deaths - own.run.still_deaths).sum() for own in comparisons)
    peaks = sorted(round(own.run.last_peak / HOUR) for own in comparisons)
    print(f"\nFast water adds at most {fast:.2f} deaths in 2D. The water stops rising after {peaks} h.")


def print_rain(comparisons: list[Comparison], curves: PoolCurves) -> None:
    _heading("Deaths of the rain alone, which are taken off", "Storm", "Timed", "2D")
    for own in comparisons:
        flooding = own.state.flooding
        nothing = np.full_like(flooding.floods.stages, np.nan)
        ponds = PoolFloods(flooding.floods.rain_stages, nothing, nothing, nothing)
        timed = pool_deaths(own.state, curves, ponds)
        _row(flooding.system.storms.names[flooding.storm], f"{timed:.1f}", f"{own.rain.deaths.sum():.1f}")


def print_causes(worst: Comparison) -> None:
    """Smoother ground brings the water in 2D nearer to a level pool. Finer cells test the 2D run itself."""
    state, flooding = worst.state, worst.state.flooding
    plan = state.plan()
    plan = replace(plan, simulation=replace(plan.simulation, duration=worst.run.last_peak + 12 * HOUR))
    title = f"The worst of those, storm {flooding.system.storms.names[flooding.storm]}"
    _heading(title, "Run", *state.model.inputs.subbasins["id"], "Deaths")
    _row("Timed", *map(_stage, flooding.floods.stages[0]), f"{worst.timed:.1f}")
    _row("2D", *map(_stage, worst.run.stages), f"{worst.in_2d:.1f}")
    for name, manning, cell_size in (
        ("2D, Manning's n of 0.025", 0.025, None),
        ("2D, Manning's n of 0.01", 0.01, None),
        ("2D, 30 m cells", None, 30),
    ):
        run = run_in_2d(state, plan, manning, cell_size)
        rain = run_in_2d(state, state.plan_rain(), manning, cell_size)
        _row(name, *map(_stage, run.stages), f"{run.added_to(rain):.1f}")


def _print_tree(name: str, plan: StatePlan, events: StormEvents) -> None:
    tree = run_tree(plan, None, 1, lambda _: None)
    staying = events.staying(Sample.best())[tree.events.storm]
    deaths = staying * TreeRun(tree, events.curves).deaths(Mortality.of(events.inputs.spec.life))
    breach = np.average(deaths, weights=tree.rates * tree.events.breached)
    _row(name, f"{tree.rates @ deaths:.2f}", f"{breach:.0f}")


def _print_generated(name: str, model: Model, events: StormEvents, aftermath: float) -> None:
    """As in the demo's variant, but run for `aftermath` s longer."""
    inputs, tree, scenarios = model.inputs, events.tree, []
    spec = GenerateSpec(sites=4, levels=2)
    for scenario in generate_scenarios(spec, tree.system, tree.failures, inputs, model.defenses):
        assert isinstance(scenario.water, Simulation)
        water = replace(scenario.water, duration=scenario.water.duration + aftermath)
        scenarios.append(replace(scenario, water=water))
    plans = plan_scenarios(scenarios, model.defenses, inputs)
    floods = scenario_events(scenarios, plans, inputs, Workers(1), lambda *_: None)
    deaths = [assess(flood, inputs, None).totals["fatalities"] for flood in floods]
    rates = np.array([scenario.spec.probability for scenario in scenarios])
    _row(name, f"{rates @ deaths:.2f}", f"{np.average(deaths, weights=rates):.0f}")


def print_whole_tree(model: Model, plan: StatePlan, events: StormEvents) -> None:
    _heading("All the storms", "Method", "Deaths a year", "Deaths in a mean breach")
    _print_tree(
        "IPET's routing", replace(plan, spec=plan.spec.model_copy(update={"routing": "ipet"})), events
    )
    _print_tree("Timed", plan, events)
    for hours in EBBS:
        ebbing = replace(plan, system=with_other_ebb(plan.system, hours * HOUR))
        _print_tree(f"Timed, with an ebb of {hours} h", ebbing, events)
    _print_generated("Generated breaches", model, events, 0)
    _print_generated("Generated breaches, run until they settle", model, events, AFTERMATH)


def report(study: georisk.Study) -> None:
    model, events = study._model, assessed(study, threads=1).catalog.storms
    spec = model.inputs.spec
    assert isinstance(events, StormEvents)
    assert spec.hazard
    plan = StatePlan(events.tree.system, spec.hazard, spec.defenses.weir_scatter)
    chosen, storms = choose_events(events), events.tree.events.storm

    comparisons = []
    for event in chosen:
        state = find_state(model, plan, storms, event)
        comparisons.append(compare(state, events.curves, run_in_2d(state, state.plan_rain())))
    print_states(comparisons)
    print_rain(comparisons, events.curves)
    print_causes(max(comparisons, key=lambda own: abs(own.difference)))
    print_whole_tree(model, plan, events)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        report(georisk.load_study(write_demo(Path(folder))))


if __name__ == "__main__":
    main()
