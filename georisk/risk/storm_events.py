"""The event tree's floods as a set of events."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from georisk.consequences.damage import Damages
from georisk.consequences.mortality import Mortality
from georisk.consequences.pools import PoolCurves, PoolMortality, StageWeights, between_stages
from georisk.core.arrays import BoolArray, FloatArray, IntArray, divided
from georisk.event_tree.floods import PoolFloods
from georisk.event_tree.ranking import Loss
from georisk.event_tree.run import EventTree
from georisk.event_tree.system import LeveeSystem
from georisk.hazard.sources import Hazard
from georisk.inputs.fragility import WEIGHTS
from georisk.inputs.model import Inputs
from georisk.risk.events import AT_RANDOM, STORMS, Aftermath, EventLosses, Flooding, PlaceLosses, event_losses
from georisk.risk.exceedance import Exceedance
from georisk.risk.sampling import Sample
from georisk.risk.storm_samples import MODEL_NODES, StormSamples, TreeKey, draw_storms

RunTree = Callable[[LeveeSystem, Loss | None], EventTree]


def ranking_measure(curves: PoolCurves) -> str:
    """The loss by which reaches are ranked."""
    if curves.people is not None:
        return "fatalities"
    return "area_km2" if curves.damage is None else "damage"


def pool_loss(measure: str, curves: PoolCurves, causes: list[str], inputs: Inputs) -> Loss:
    """The best estimate of a loss. `causes` are the storms'."""
    mortality = PoolMortality(curves, Mortality.of(inputs.spec.life))

    def loss(floods: PoolFloods, storm: int) -> FloatArray:
        if measure == "fatalities":
            return (1 - inputs.evacuation_in(causes[storm]).share) * mortality.deaths(floods)
        by_stage = curves.damage if measure == "damage" else curves.area
        assert by_stage is not None
        return curves.read(by_stage, floods.stages)

    return loss


@dataclass
class TreeRun:
    """One run of the event tree, with what every sample that uses it would work out again."""

    tree: EventTree
    curves: PoolCurves
    _deaths: dict[Mortality, FloatArray] = field(default_factory=dict)

    @cached_property
    def weights(self) -> StageWeights:
        return StageWeights(self.tree.events.floods.stages, self.curves.stages)

    @cached_property
    def added_weights(self) -> StageWeights:
        floods = self.tree.events.floods
        return StageWeights(floods.stages, self.curves.stages, less=floods.rain_stages)

    @cached_property
    def flooded(self) -> BoolArray:
        """[event, subbasin]."""
        return (
            self.tree.events.floods.stages > self.tree.system.pools.floors + self.tree.routing.flooded_depth
        )

    @cached_property
    def flooded_anywhere(self) -> BoolArray:
        return self.flooded.sum(axis=1) > 0

    @cached_property
    def stage_curves(self) -> list[Exceedance]:
        return [Exceedance(stages) for stages in self.tree.events.floods.stages.T]

    @cached_property
    def damage(self) -> FloatArray | None:
        return None if self.curves.damage is None else self.weights.totals(self.curves.damage)

    def deaths(self, mortality: Mortality) -> FloatArray:
        """By event, if nobody left. The last is kept, since mortality is seldom what varies."""
        deaths = self._deaths.get(mortality)
        if deaths is None:
            deaths = PoolMortality(self.curves, mortality).total_deaths(
                self.tree.events.floods, self.added_weights
            )
            self._deaths = {mortality: deaths}
        return deaths


@dataclass(frozen=True)
class StormEvents:
    inputs: Inputs
    hazard: Hazard
    curves: PoolCurves
    damages: Damages | None
    runs: dict[TreeKey, TreeRun]
    counts_breaches: bool = True
    shares: dict[TreeKey, FloatArray] | None = None  # of each state that count, if floods in 2D take the rest
    _cells: list[tuple[IntArray, IntArray, FloatArray]] = field(
        default_factory=list
    )  # shared with its copies

    @classmethod
    def of(
        cls, system: LeveeSystem, hazard: Hazard, inputs: Inputs, damages: Damages | None, run: RunTree
    ) -> "StormEvents":
        """The tree is run again for each uncertainty that cannot be had by weighing the first run."""
        curves, spec, storms = (
            PoolCurves.of(inputs, system.pools.stages, damages),
            inputs.spec.uncertainty,
            system.storms,
        )
        loss = pool_loss(ranking_measure(curves), curves, storms.causes, inputs)
        runs = {TreeKey(): TreeRun(run(system, loss), curves)}
        unscattered = storms.modelled & (storms.surge_scatter == 0)
        fractiles = range(len(WEIGHTS) if spec and spec.fragility and system.fractiles else 0)
        nodes = range(len(MODEL_NODES) if spec and spec.surge_model and unscattered.any() else 0)
        for key in [TreeKey(fractile, node) for fractile in (None, *fractiles) for node in (None, *nodes)][
            1:
        ]:
            varied = system if key.fractile is None else system.at_fractile(key.fractile)
            if spec and key.model_node is not None:
                factor = np.exp(spec.surge_model * MODEL_NODES[key.model_node])
                varied = varied.under(storms.scaled(np.where(unscattered, factor, 1)))
            runs[key] = TreeRun(run(varied, None), curves)
        return cls(inputs, hazard, curves, damages, runs)

    @property
    def tree(self) -> EventTree:
        """Of the best estimate."""
        return self.runs[TreeKey()].tree

    def samples(self, sample: Sample) -> StormSamples:
        return sample.draws.remember(
            STORMS, lambda: draw_storms(self.hazard, list(self.runs), self.inputs, sample.draws)
        )

    def key(self, sample: Sample) -> TreeKey:
        return self.samples(sample).keys[sample.number]

    def failing(self, sample: Sample) -> FloatArray:
        """[storm, basin and last the system]: the chance of failing."""
        samples = self.samples(sample)
        return self.runs[samples.keys[sample.number]].tree.failures.given_model(samples.model[sample.number])

    def failure_frequency(self, sample: Sample) -> FloatArray:
        """By basin, and last for the system."""
        return self.samples(sample).rates[sample.number] @ self.failing(sample)

    def weigh(self, sample: Sample) -> tuple[TreeRun, FloatArray]:
        """The run that a sample uses, and the rate of each of its events that counts."""
        samples = self.samples(sample)
        run = self.runs[samples.keys[sample.number]]
        events = run.tree.events
        rates = samples.rates[sample.number][events.storm] * events.chances_given_model(
            samples.model[sample.number]
        )
        return run, rates * self._counted(self.key(sample))

    def _counted(self, key: TreeKey) -> FloatArray | float:
        counted = self.shares[key] if self.shares else 1.0
        return counted if self.counts_breaches else counted * ~self.runs[key].tree.events.breached

    @cached_property
    def _causes(self) -> tuple[IntArray, list[str]]:
        """Each storm's cause, as a number among their names."""
        numbers, names = pd.factorize(np.array(self.tree.system.storms.causes))
        return numbers, list(names)

    def staying(self, sample: Sample) -> FloatArray:
        """By storm, the share of the people who stay."""
        numbers, names = self._causes
        return np.array([sample.staying(self.inputs.evacuation_in(name)) for name in names])[numbers]

    def family(self, cause: str) -> str:
        """The classes of a gauge or a river are a family. Hurricanes and tabled storms come at random."""
        return f"cause {cause}" if cause in self.hazard.plan.classes else AT_RANDOM

    def flooding(self, run: TreeRun, rates: FloatArray, flooded: BoolArray) -> Flooding:
        numbers, names = self._causes
        causes, flooding = numbers[run.tree.events.storm], Flooding()
        for number, family in enumerate(map(self.family, names)):
            flooding[family] = flooding.get(family, 0) + (rates * (causes == number)) @ flooded
        return flooding

    def losses(self, sample: Sample) -> EventLosses:
        spec = self.inputs.spec
        run, rates = self.weigh(sample)
        staying, mortality = self.staying(sample)[run.tree.events.storm], sample.mortality(spec.life)
        inner_failures = self.samples(sample).rates[sample.number] @ run.tree.failures.inner_only
        return EventLosses(
            rates=rates,
            deaths=None if self.curves.people is None else staying * run.deaths(mortality),
            damage=None if run.damage is None else sample.value_scale(spec.damage) * run.damage,
            flooding=self.flooding(run, rates, run.flooded_anywhere),
            failures=self.failure_frequency(sample) if self.counts_breaches else inner_failures,
        )

    def by_subbasin(self, sample: Sample) -> tuple[FloatArray | None, FloatArray | None]:
        """Deaths and damage by event and subbasin."""
        spec, curves, events = self.inputs.spec, self.curves, self.weigh(sample)[0].tree.events
        deaths = damage = None
        if curves.people is not None:
            deaths = PoolMortality(curves, sample.mortality(spec.life)).deaths(events.floods)
            deaths *= self.staying(sample)[events.storm, None]
        if curves.damage is not None:
            damage = sample.value_scale(spec.damage) * curves.read(curves.damage, events.floods.stages)
        return deaths, damage

    def _risk_by_height(self, sample: Sample) -> FloatArray:
        run, rates = self.weigh(sample)
        mortality = PoolMortality(self.curves, sample.mortality(self.inputs.spec.life))
        staying = self.staying(sample)[run.tree.events.storm]
        return mortality.risk_by_height(run.tree.events.floods, run.added_weights, rates * staying)

    def places(self, sample: Sample) -> PlaceLosses:
        run, rates = self.weigh(sample)
        deaths, damage = (None if own is None else rates @ own for own in self.by_subbasin(sample))
        items = None
        if self.damages:
            scale = sample.value_scale(self.inputs.spec.damage)
            items = scale * self.damages.expected(self.curves.stages, run.weights.rates(rates))
        individual = self.curves.on_map(self._risk_by_height(sample), self.inputs)
        return PlaceLosses(deaths, damage, self.flooding(run, rates, run.flooded), individual, items)

    def aftermath(self, sample: Sample) -> Aftermath | None:
        run, rates = self.weigh(sample)
        if (damage := self.by_subbasin(sample)[1]) is None:
            return None
        water = self.curves.read(run.tree.system.pools.volumes, run.tree.events.floods.stages)
        return Aftermath(rates, damage, water, self.samples(sample).rates[sample.number].sum(), True)

    def damage_table(self, sample: Sample) -> pd.DataFrame | None:
        if (damage := self.losses(sample).damage) is None:
            return None
        tree = self.weigh(sample)[0].tree
        storms, events = tree.system.storms, tree.events
        counted = damage * self._counted(self.key(sample))
        table = event_losses(STORMS, storms.names, storms.rates, events.storm, events.chances, counted)
        # Where floods in 2D stand for whole storms, a row of zeros would say that such a storm is harmless.
        return table[table["largest_damage"] > 0] if tree.routing.is_refined else table

    def protected(self, factor: float) -> "StormEvents":
        """The best estimate for floodplains, with commoner floods held back until each cause's come `factor`
        times as often.
        """
        system, shares = self.tree.system, np.ones(len(self.tree.system.storms.rates))
        for name, cause in self.hazard.plan.curves.items():
            level, rates = factor * cause.flood_probability(system.lowest_grounds), cause.classes.rates
            rarer = np.cumsum(rates[::-1])[::-1] - rates
            shares[np.equal(system.storms.causes, name)] = np.clip(divided(level - rarer, rates), 0, 1)
        return replace(self, shares={TreeKey(): shares[self.tree.events.storm]})

    def without_failures(self) -> "StormEvents":
        return replace(self, counts_breaches=False)

    @property
    def _cell_heights(self) -> tuple[IntArray, IntArray, FloatArray]:
        """The curves' points that any cell lies between; each cell's two; and its share of the upper."""
        if not self._cells:
            terrain, stages = self.inputs.terrain, self.curves.stages
            low, share = between_stages(self.inputs.living_level[terrain.inside], stages)
            low += terrain.subbasin[terrain.inside].astype(int) * len(stages)
            used, index = np.unique([low, low + 1], return_inverse=True)
            self._cells.append((used, index.reshape(2, -1), share.astype(np.float32)))
        return self._cells[0]

    def risk_factors(self, sample: Sample) -> FloatArray:
        return self._risk_by_height(sample).ravel()[self._cell_heights[0]]

    def risk_in_cells(self, factors: FloatArray, cells: slice) -> FloatArray:
        _, index, share = self._cell_heights
        low, high = factors[index[:, cells]]
        return low + share[cells, None] * (high - low)

    def portable(self) -> "StormEvents":
        return self
