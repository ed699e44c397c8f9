"""Runs the chosen states in 2D, and keeps their floods for every measure that changes only chances."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from georisk.consequences.mortality import mortality_model
from georisk.core.arrays import BoolArray, FloatArray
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
from georisk.risk.refinement.design import Design, Standing
from georisk.risk.refinement.events import ChosenStates, RefinedEvents, pools_beside
from georisk.risk.refinement.flood_maps import FloodMaps, flood_losses
from georisk.risk.refinement.generated import GeneratedDesign
from georisk.risk.refinement.pool_facts import PoolFacts
from georisk.risk.refinement.sampled import SampledDesign
from georisk.risk.sampling import Sample
from georisk.risk.storm_events import StormEvents
from georisk.risk.storm_samples import TreeKey

MOST_LEFT_OUT = 0.02  # of a measure's risk, beyond what the floods leave out of the study's own
MOST_MISPLACED = 0.1  # likewise, of the risk that they put in the wrong subbasins


class Refinement:
    """The floods of one design. `source` is STORMS for `routing = "2d"`, and GENERATED for `[generate]`."""

    def __init__(
        self, source: str, model: StudyModel, storms: StormEvents, workers: Workers, diagnostics: Diagnostics
    ) -> None:
        self._diagnostics = diagnostics
        inputs, tree = model.inputs, storms.tree
        spec, facts = inputs.spec, PoolFacts(tree, storms.curves, inputs)
        assert spec.hazard
        self.source = source
        self.design: Design
        self._width = None
        if source == GENERATED:
            assert spec.generate
            self.design = GeneratedDesign.choose(facts, spec.generate, [own.name for own in spec.scenarios])
            if "width" in spec.generate.model_fields_set:
                self._width = spec.generate.width
        else:
            self.design = SampledDesign.choose(facts, spec.hazard.floods, spec.hazard.seed)
        self._model, self._tree = model, tree
        self._plan = StatePlan(tree.system, spec.hazard, spec.defenses.weir_scatter)
        self._line = LeveeLine.of(tree.system, model.defenses.walls, inputs.terrain)
        has_rain = bool(tree.system.storms.rain.any())
        follows_rise = mortality_model(spec.life).uses_rise_rate
        self._solver = StateSolver(inputs, model.defenses.walls, has_rain, follows_rise, workers)
        self.maps = FloodMaps(inputs)
        self._let_in = np.zeros((len(self.design.states), len(tree.system.works.segments)))

    def reweigh(self, model: StudyModel, storms: StormEvents) -> "Weighed | None":
        """None if a measure changes the water itself, or leaves a risk that these floods cannot stand for."""
        has_same_works = all(map(np.array_equal, storms.tree.system.works, self._tree.system.works))
        if model.hazard is not self._model.hazard or not has_same_works:
            return None
        # A gate before only some of the reaches makes floods that the study itself never has.
        reaches = self._tree.system.outer_segments["reach"]
        if not all(behind[reaches].all() for behind, _ in model.inputs.barriers):
            return None
        weighed = self.weigh(storms)
        standing = weighed.standings[TreeKey()]
        is_whole = standing.left_out <= self._standing.left_out + MOST_LEFT_OUT
        return (
            weighed if is_whole and standing.misplaced <= self._standing.misplaced + MOST_MISPLACED else None
        )

    @cached_property
    def _standing(self) -> Standing:
        return self.design.stand_for(self._tree)

    def weigh(self, storms: StormEvents) -> "Weighed":
        return Weighed(
            self, storms, {key: self.design.stand_for(run.tree) for key, run in storms.runs.items()}
        )

    def _storm_of(self, flood: int) -> int:
        return int(self._tree.events.storm[self.design.states[flood]])

    def waters(self, floods: list[int]) -> Iterator[StateWater]:
        inputs, sites = self._model.inputs, self.design.sites
        intakes = pump_intakes(self._line, inputs, self._diagnostics)
        for storm, group in groupby(floods, self._storm_of):
            of_storm = list(group)
            states = np.unique(self.design.states[of_storm])
            drawn = dict(zip(states.tolist(), find_states(self._plan, self._tree, states), strict=True))
            timeline = build_timeline(self._tree.system, storm, self._plan.spec)
            for flood in of_storm:
                flooding, row = drawn[int(self.design.states[flood])]
                self._let_in[flood] = flooding.routed.let_in[row]
                yield StateWater(
                    inputs, self._line, intakes, flooding, timeline, row, sites[flood], self._width
                )

    def _label(self, flood: int) -> str:
        storm = self._tree.system.storms.names[self._storm_of(flood)]
        return f'"{self.design.names[flood]}", of storm "{storm}"'

    def _solved(self, floods: list[int], in_full: bool) -> Iterator[StateFlood]:
        obstacles = ObstacleFiller(self._model.inputs)
        system = self._tree.system
        solved = self._solver.floods(
            self.waters(floods), in_full, lambda number: self._label(floods[number]), self._diagnostics
        )
        for number, (plan, flood, rain_depth) in zip(floods, solved, strict=True):
            flood = obstacles.flood(flood)
            if system.storms.open_water.size:
                water = system.open_water(self._storm_of(number))
                flood = with_open_water(flood, water, self._model.inputs.terrain)
            yield StateFlood(plan, flood, None if rain_depth is None else obstacles.depth(rain_depth))

    def solve(self, progress: Callable[[float], None]) -> Iterator[tuple[int, StateFlood]]:
        """Each flood that has not been run yet, with its number. Generated floods have all their maps."""
        names, unsettled = self.design.names, []
        floods = list(range(len(self.maps), len(names)))
        for flood, solved in zip(floods, self._solved(floods, self.source == GENERATED), strict=True):
            self.maps.add(solved)
            if (
                solved.plan
                and solved.flood.run
                and solved.flood.run.simulated >= solved.plan.simulation.duration
            ):
                unsettled.append(names[flood])
            for warning in solved.flood.warnings:
                self._diagnostics.warn(f"{self._label(flood)}: {warning}")
            progress(len(self.maps) / len(names))
            yield flood, solved
        if unsettled:
            self._diagnostics.warn(
                f"In 2D, the water of {quoted(unsettled)} was still rising {AFTERMATH / 86400:g} days after "
                "the storm, when the run was ended. It would get deeper if no breach were closed by then."
            )

    def in_full(self, floods: list[int]) -> Iterator[StateFlood]:
        """Runs some of the floods again, for all of their maps and records."""
        return self._solved(floods, True)

    def _breached_reaches(self, flood: int) -> list[str]:
        facts = self.design.facts
        segments = facts.breaches["segment"][facts.breaches["event"] == self.design.states[flood]]
        reaches = self._tree.system.works.segments["reach"][segments]
        return list(dict.fromkeys(self._model.inputs.reaches["id"].iloc[reaches]))

    def as_scenario(self, flood: int, solved: StateFlood, name: str, rate: float) -> Event:
        storms, storm = self._tree.system.storms, self._storm_of(flood)
        reaches = self._breached_reaches(flood)
        failing = f"with a breach in {quoted(reaches)}" if reaches else "with no breach"
        description = f'Storm "{storms.names[storm]}", {failing}. '
        if self.source == GENERATED:
            description += "It was generated as a typical flood of those that it stands for."
        else:
            description += f"It is the storms' {self.design.names[flood]}, and counts among them."
        is_topped = solved.plan is not None and solved.plan.simulation.overtopping
        kind = "breach" if reaches else "overtopping" if is_topped else "inflow"
        evacuation = self._model.inputs.evacuation_in(storms.causes[storm])
        return Event(name, name, description, kind, rate, evacuation, solved.flood, solved.rain_depth)

    def _breached(self) -> BoolArray:
        """[flood, segment]."""
        breaches, breached = self.design.facts.breaches, np.zeros(self._let_in.shape, bool)
        for flood, state in enumerate(self.design.states):
            breached[flood, breaches["segment"][breaches["event"] == state]] = True
        return breached

    def _failed(self, breached: BoolArray) -> BoolArray:
        system = self._tree.system
        basins = np.equal.outer(system.basin[system.outer_segments["subbasin"]], np.unique(system.basin))
        failed = breached[:, : len(system.outer)] @ basins
        return np.column_stack([failed, failed.any(axis=1)])

    def chosen(self) -> ChosenStates:
        design, tree, floods = self.design, self._tree, range(len(self.design.states))
        pools = PoolFloods._make(values[design.states] for values in tree.events.floods)
        breached = self._breached()
        return ChosenStates(
            names=design.names,
            storms=[tree.system.storms.names[self._storm_of(flood)] for flood in floods],
            causes=design.facts.causes[design.states],
            pools=pools,
            flooded=pools.stages > tree.system.pools.floors + tree.routing.flooded_depth,
            failed=self._failed(breached),
            breaches=["; ".join(self._breached_reaches(flood)) for flood in floods],
            let_in=self._let_in,
            breached=breached,
            others=design.others,
        )


@dataclass(frozen=True)
class Weighed:
    """A refinement's floods, with the states that they stand for in the trees of a study or a measure."""

    refinement: Refinement
    storms: StormEvents
    standings: dict[TreeKey, Standing]

    @property
    def rest(self) -> StormEvents:
        return pools_beside(self.storms, self.standings)

    @cached_property
    def rates(self) -> FloatArray:
        return self.standings[TreeKey()].weights @ self.storms.weigh(Sample.best())[1]

    def events(self) -> RefinedEvents:
        """Once all the floods are solved."""
        floods, storms = self.refinement, self.storms
        losses = flood_losses(floods.maps, self.rates, storms.inputs, storms.damages)
        return RefinedEvents(floods.source, storms, self.standings, floods.chosen(), losses, floods.maps)


def refined_sources(model: StudyModel) -> list[str]:
    """The first one takes the place of the tree's pools in the total risk."""
    spec, sources = model.inputs.spec, []
    if spec.hazard and spec.hazard.routing == "2d":
        sources.append(STORMS)
    if spec.generate:
        sources.append(GENERATED)
    return sources
