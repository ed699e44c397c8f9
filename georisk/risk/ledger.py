"""Every event that counts in the risk, kept so that it can be weighed again without flooding it again."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from georisk.consequences.assets import SpillEvents
from georisk.consequences.mortality import Mortality
from georisk.consequences.outcome import Outcome, sum_by_subbasin
from georisk.consequences.pools import PoolCurves, StageWeights
from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.spool import Spool
from georisk.flood.tree.run import Tree
from georisk.flood.tree.system import System
from georisk.hazard.causes import Hazard
from georisk.inputs.fragility import WEIGHTS
from georisk.inputs.model import Inputs
from georisk.risk.exceedance import Exceedance
from georisk.risk.tally import failed_basins
from georisk.study.consequences import UncertaintySpec

# A mapped cell's code is its zone and its class of depth. Other mortality parameters scale each code's toll.
_DEPTHS = np.geomspace(0.005, 50, 85)
CODES = 3 * len(_DEPTHS)
# With no surge error to weigh again, the model's factor takes five equally likely values of variance 1.
MODEL_NODES = np.array([-1.478, -0.562, 0, 0.562, 1.478])


def mortality_by_code(mortality: Mortality) -> FloatArray:
    return mortality.at(np.tile(_DEPTHS, 3), np.repeat(np.arange(3), len(_DEPTHS)))


@dataclass(frozen=True)
class Branch:
    """One run of the event tree."""

    tree: Tree
    stages: FloatArray

    @cached_property
    def weights(self) -> StageWeights:
        return StageWeights(self.tree.events.stages, self.stages)

    @cached_property
    def flooded(self) -> BoolArray:
        return np.isfinite(self.tree.events.stages).sum(axis=1) > 0

    @cached_property
    def stage_curves(self) -> list[Exceedance]:
        return [Exceedance(own) for own in self.tree.events.stages.T]


@dataclass(frozen=True)
class Mapped:
    """A mapped flood, before evacuation."""

    name: str
    rate: float
    evacuation: float
    generated: bool
    basins: BoolArray
    deaths: FloatArray  # by code
    damage: FloatArray  # by subbasin
    water: FloatArray  # m³ that stand in each
    cells: Callable[[slice], np.ndarray]  # the code and mortality of the study area's cells


@dataclass
class Ledger:
    inputs: Inputs
    hazard: Hazard | None = None
    curves: PoolCurves | None = None
    # By the fragility's fractile and the model factor's node. None is the best estimate.
    branches: dict[tuple[int | None, int | None], Branch] = field(default_factory=dict)
    mapped: list[Mapped] = field(default_factory=list)
    spills: dict[str, SpillEvents] = field(default_factory=dict)
    _spool: Spool = field(default_factory=Spool)

    @property
    def best(self) -> Branch | None:
        return self.branches.get((None, None))

    def portable(self) -> "Ledger":
        """Without the floods' maps, which stay on this machine's disk."""
        return replace(
            self,
            mapped=[replace(flood, cells=np.zeros(0).__getitem__) for flood in self.mapped],
            _spool=Spool(),
        )

    def add_storms(self, tree: Tree, curves: PoolCurves, run: Callable[[System], Tree]) -> None:
        """`run` takes the storms through the tree again, for what cannot be had by weighing the first run."""
        self.curves, system, spec = curves, tree.system, self.inputs.spec.uncertainty
        self.branches[None, None] = Branch(tree, curves.stages)
        fractiles = range(len(WEIGHTS) if spec and spec.fragility and system.fractiles else 0)
        modelled = system.storms.modelled & ~system.storms.erring
        nodes = range(len(MODEL_NODES) if spec and spec.surge_model and modelled.any() else 0)
        for key in [(fractile, node) for fractile in (None, *fractiles) for node in (None, *nodes)][1:]:
            own = system if key[0] is None else replace(system, fragilities=system.fractiles[key[0]])
            if spec and key[1] is not None:
                own = own.under(own.storms.scaled(np.where(modelled, model_factor(spec, key[1]), 1)))
            self.branches[key] = Branch(run(own), curves.stages)

    def add_outcome(self, outcome: Outcome, generated: bool) -> None:
        inputs, event, inside = self.inputs, outcome.event, self.inputs.terrain.inside
        if event.rate is None:
            return
        cells = np.zeros(inside.sum(), [("code", "u1"), ("mortality", "f4")])
        depth = (event.flood.depth - inputs.lift)[inside]
        classes = np.searchsorted(np.sqrt(_DEPTHS[1:] * _DEPTHS[:-1]), depth)
        cells["code"], cells["mortality"] = (
            outcome.zones[inside] * len(_DEPTHS) + classes,
            outcome.mortality[inside],
        )
        people = 0.0 if inputs.population is None else inputs.population[inside]
        deaths = np.bincount(cells["code"], people * cells["mortality"], CODES).astype(float)
        kept = self._spool.keep(cells if inputs.spec.uncertainty else cells[:0])
        water, basins = (
            sum_by_subbasin(event.flood.depth, inputs.terrain, len(inputs.subbasins)),
            failed_basins(outcome, inputs),
        )
        damage = np.array(outcome.subbasins.get("damage", 0 * water))
        water *= event.flood.volume / max(water.sum(), 1e-300)
        self.mapped.append(
            Mapped(event.name, event.rate, event.evacuation, generated, basins, deaths, damage, water, kept)
        )


def model_factor(spec: UncertaintySpec, node: int) -> float:
    return float(np.exp(spec.surge_model * MODEL_NODES[node]))
