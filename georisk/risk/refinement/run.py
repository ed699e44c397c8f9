"""Runs the chosen states in 2D, and keeps their floods for every measure that changes only chances."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from georisk.consequences.mortality import mortality_model
from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.core.diagnostics import Diagnostics, quoted
from georisk.core.workers import Workers
from georisk.event_tree.floods import PoolFloods
from georisk.event_tree.run import StatePlan, find_states
from georisk.event_tree.timed.timeline import build_timeline
from georisk.flood.events import Event
from georisk.flood.model import StudyModel
from georisk.flood.obstacles import ObstacleFiller
from georisk.flood.states.levee_line import LeveeLine
from georisk.flood.states.plans import AFTERMATH, StateWater, pump_intakes
from georisk.flood.states.solving import StateFlood, StateSolver
from georisk.flood.still import with_open_water
from georisk.risk.events import GENERATED, STORMS
from georisk.risk.refinement.design import Design, Representation
from georisk.risk.refinement.events import ChosenStates, RefinedEvents, remaining_pools
from georisk.risk.refinement.flood_maps import FloodMaps, flood_losses
from georisk.risk.refinement.generated import GeneratedDesign
from georisk.risk.refinement.pool_results import PoolResults
from georisk.risk.refinement.sampled import SampledDesign
from georisk.risk.sampling import Sample
from georisk.risk.storm_events import StormEvents
from georisk.risk.storm_samples import TreeKey
from georisk.study.schema import StudySpec

# A measure reuses the study's floods only if they represent its risk nearly as well as the study's own.
_MOST_LEFT_OUT = 0.02  # the further share of the risk that may be left to level pools
_MOST_MISPLACED = 0.1  # the further share that may be put in the wrong subbasins
_DAY = 86400  # s


def refined_sources(model: StudyModel) -> list[str]:
    """The study's sources of floods in 2D. The first takes the place of the tree's pools in the total."""
    spec = model.inputs.spec
    sources = []
    if spec.hazard and spec.hazard.routes_in_2d:
        sources.append(STORMS)
    if spec.generate:
        sources.append(GENERATED)
    return sources


def _choose_design(source: str, pooled: PoolResults, spec: StudySpec) -> Design:
    if source == GENERATED:
        assert spec.generate
        scenario_names = [scenario.name for scenario in spec.scenarios]
        return GeneratedDesign.choose(pooled, spec.generate, scenario_names)
    assert spec.hazard
    return SampledDesign.choose(pooled, spec.hazard.floods, spec.hazard.seed)


def _given_breach_width(source: str, spec: StudySpec) -> float | None:
    """The width in m that the study sets for generated breaches. None leaves each state its own."""
    if source == GENERATED and spec.generate and "width" in spec.generate.model_fields_set:
        return spec.generate.width
    return None


def _was_cut_short(solved: StateFlood) -> bool:
    """Whether the run reached its time limit before the water stopped rising."""
    if not (solved.plan and solved.flood.run):
        return False
    return solved.flood.run.simulated >= solved.plan.simulation.duration


class Refinement:
    """Chooses and solves the floods of one design, which are known by their numbers in it.

    `source` is STORMS for `routing = "2d"`, and GENERATED for `[generate]`.
    """

    def __init__(
        self, source: str, model: StudyModel, storms: StormEvents, workers: Workers, diagnostics: Diagnostics
    ) -> None:
        inputs = model.inputs
        spec = inputs.spec
        system = storms.tree.system
        assert spec.hazard
        self.source = source
        self.design = _choose_design(source, PoolResults(storms.tree, storms.curves, inputs), spec)
        self._model = model
        self._tree = storms.tree
        self._diagnostics = diagnostics
        self._breach_width = _given_breach_width(source, spec)
        self._plan = StatePlan(system, spec.hazard, spec.defenses.weir_scatter)
        self._line = LeveeLine.of(system, model.defenses.walls, inputs.terrain)
        has_rain = bool(system.storms.rain.any())
        follows_rise = mortality_model(spec.life).uses_rise_rate
        self._solver = StateSolver(inputs, model.defenses.walls, has_rain, follows_rise, workers)

        # These two are filled as the floods are solved.
        self.maps = FloodMaps(inputs)
        self._let_in = np.zeros((len(self.design.states), len(system.works.segments)))  # m³

    def weigh(self, storms: StormEvents) -> "WeightedFloods":
        """The floods with their weights in each run of a tree, which is the study's or a measure's."""
        representations = {key: self.design.represent(run.tree) for key, run in storms.runs.items()}
        return WeightedFloods(self, storms, representations)

    @cached_property
    def _study_representation(self) -> Representation:
        return self.design.represent(self._tree)

    def _has_same_water(self, model: StudyModel, storms: StormEvents) -> bool:
        """Whether a measure changes only the chances of the states, and not their floods."""
        has_same_works = all(map(np.array_equal, storms.tree.system.works, self._tree.system.works))
        if model.hazard is not self._model.hazard or not has_same_works:
            return False
        # A gate before only some of the reaches makes floods that the study itself never has.
        outer_reaches = self._tree.system.outer_segments["reach"]
        return all(is_behind[outer_reaches].all() for is_behind, _ in model.inputs.flood_gates)

    def reweigh(self, model: StudyModel, storms: StormEvents) -> "WeightedFloods | None":
        """The same floods with a measure's weights.

        It is None if the measure changes the water itself, or leaves a risk that they cannot stand for.
        """
        if not self._has_same_water(model, storms):
            return None
        weighted = self.weigh(storms)
        in_measure = weighted.representations[TreeKey()]
        in_study = self._study_representation
        covers_the_risk = in_measure.left_out <= in_study.left_out + _MOST_LEFT_OUT
        places_the_risk = in_measure.misplaced <= in_study.misplaced + _MOST_MISPLACED
        return weighted if covers_the_risk and places_the_risk else None

    def _storm_of(self, flood: int) -> int:
        return int(self._tree.events.storm[self.design.states[flood]])

    def _storm_name(self, flood: int) -> str:
        return self._tree.system.storms.names[self._storm_of(flood)]

    def _label(self, flood: int) -> str:
        """How messages name a flood."""
        return f'"{self.design.names[flood]}", of storm "{self._storm_name(flood)}"'

    def _state_waters(self, floods: list[int]) -> Iterator[StateWater]:
        """Each flood's water, for the solver. It also records what each segment lets in.

        The tree does not keep its states in full, so they are found again, for one storm's floods at a time.
        """
        inputs = self._model.inputs
        sites = self.design.sites
        intakes = pump_intakes(self._line, inputs, self._diagnostics)
        for storm, group in groupby(floods, self._storm_of):
            storm_floods = list(group)
            states = np.unique(self.design.states[storm_floods])
            by_state = dict(zip(states.tolist(), find_states(self._plan, self._tree, states), strict=True))
            timeline = build_timeline(self._tree.system, storm, self._plan.spec)
            for flood in storm_floods:
                flooding, row = by_state[int(self.design.states[flood])]
                self._let_in[flood] = flooding.routed.let_in[row]
                yield StateWater(
                    inputs, self._line, intakes, flooding, timeline, row, sites[flood], self._breach_width
                )

    def _run_solver(self, floods: list[int], *, in_full: bool) -> Iterator[StateFlood]:
        """Solves some floods, and adds the water in the obstacles and on the floodplains to their maps."""
        inputs = self._model.inputs
        system = self._tree.system
        obstacles = ObstacleFiller(inputs)
        results = self._solver.floods(
            self._state_waters(floods), in_full, lambda index: self._label(floods[index]), self._diagnostics
        )
        for number, (plan, flood, rain_depth) in zip(floods, results, strict=True):
            flood = obstacles.flood(flood)
            if system.storms.open_water.size:
                open_water = system.open_water(self._storm_of(number))
                flood = with_open_water(flood, open_water, inputs.terrain)
            yield StateFlood(plan, flood, None if rain_depth is None else obstacles.depth(rain_depth))

    def solve(self, progress: Callable[[float], None]) -> Iterator[tuple[int, StateFlood]]:
        """Solves and stores each flood that has not been run yet, and yields it with its number.

        Generated floods come with all their maps. `progress` is given the share of the floods that are done.
        """
        names = self.design.names
        floods = list(range(len(self.maps), len(names)))
        results = self._run_solver(floods, in_full=self.source == GENERATED)
        still_rising = []
        for flood, solved in zip(floods, results, strict=True):
            self.maps.add(solved)
            if _was_cut_short(solved):
                still_rising.append(names[flood])
            for warning in solved.flood.warnings:
                self._diagnostics.warn(f"{self._label(flood)}: {warning}")
            progress(len(self.maps) / len(names))
            yield flood, solved
        if still_rising:
            self._diagnostics.warn(
                f"In 2D, the water of {quoted(still_rising)} was still rising {AFTERMATH / _DAY:g} days "
                "after the storm, when the run was ended. It would get deeper if no breach were closed by "
                "then."
            )

    def in_full(self, floods: list[int]) -> Iterator[StateFlood]:
        """Runs some of the floods again, for all of their maps and records."""
        return self._run_solver(floods, in_full=True)

    def _breached_segments(self, flood: int) -> IntArray:
        breaches = self.design.pooled.breaches
        return breaches["segment"][breaches["event"] == self.design.states[flood]]

    def _breached_reaches(self, flood: int) -> list[str]:
        """Their ids, each once."""
        reaches = self._tree.system.works.segments["reach"][self._breached_segments(flood)]
        return list(dict.fromkeys(self._model.inputs.reaches["id"].iloc[reaches]))

    def as_scenario(self, flood: int, solved: StateFlood, name: str, rate: float) -> Event:
        """A solved flood as a scenario to publish, with the annual rate that it stands for."""
        reaches = self._breached_reaches(flood)
        failing = f"with a breach in {quoted(reaches)}" if reaches else "with no breach"
        description = f'Storm "{self._storm_name(flood)}", {failing}. '
        if self.source == GENERATED:
            description += "It was generated as a typical flood of those that it stands for."
        else:
            description += f"It is the storms' {self.design.names[flood]}, and counts among them."

        if reaches:
            kind = "breach"
        elif solved.plan is not None and solved.plan.simulation.overtopping:
            kind = "overtopping"
        else:
            kind = "inflow"
        cause = self._tree.system.storms.causes[self._storm_of(flood)]
        evacuation = self._model.inputs.evacuation_in(cause)
        return Event(name, name, description, kind, rate, evacuation, solved.flood, solved.rain_depth)

    def _failed_basins(self, breached: BoolArray) -> BoolArray:
        """[flood, basin and last the system]: where the outer line is breached, from [flood, segment]."""
        system = self._tree.system
        basin_of_segment = system.basin[system.outer_segments["subbasin"]]
        defends = np.equal.outer(basin_of_segment, np.unique(system.basin))
        failed = breached[:, : len(system.outer)] @ defends
        return np.column_stack([failed, failed.any(axis=1)])

    def chosen(self) -> ChosenStates:
        """What the tree says of the floods' states. It is complete once all the floods are solved."""
        design = self.design
        tree = self._tree
        floods = range(len(design.states))
        pools = PoolFloods._make(values[design.states] for values in tree.events.floods)
        breached = np.zeros(self._let_in.shape, bool)
        for flood in floods:
            breached[flood, self._breached_segments(flood)] = True
        return ChosenStates(
            names=design.names,
            storms=[self._storm_name(flood) for flood in floods],
            causes=design.pooled.causes[design.states],
            pools=pools,
            flooded=pools.stages > tree.system.pools.floors + tree.routing.flooded_depth,
            failed=self._failed_basins(breached),
            breaches=["; ".join(self._breached_reaches(flood)) for flood in floods],
            let_in=self._let_in,
            breached=breached,
            unsampled_shares=design.unsampled_shares,
        )


@dataclass(frozen=True)
class WeightedFloods:
    """A refinement's floods, with the states that they stand for in the trees of a study or a measure."""

    refinement: Refinement
    storms: StormEvents
    representations: dict[TreeKey, Representation]  # for each run of the tree

    @property
    def remaining_pools(self) -> StormEvents:
        """The states that none of the floods stands for."""
        return remaining_pools(self.storms, self.representations)

    @cached_property
    def rates(self) -> FloatArray:
        """The best estimate of each flood's annual rate."""
        _, state_rates = self.storms.weigh(Sample.best())
        return self.representations[TreeKey()].weights @ state_rates

    def events(self) -> RefinedEvents:
        """The floods as an event set, with their losses. They must all have been solved."""
        refinement = self.refinement
        storms = self.storms
        losses = flood_losses(refinement.maps, self.rates, storms.inputs, storms.damages)
        return RefinedEvents(
            source=refinement.source,
            storms=storms,
            representations=self.representations,
            chosen=refinement.chosen(),
            floods=losses,
            maps=refinement.maps,
        )
