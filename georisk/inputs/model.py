"""A study's inputs as the rest of georisk sees them: SI, on one grid, with NaN for missing."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.core.grid import Grid
from georisk.core.series import CurvePoints, Series
from georisk.inputs.fragility import FragilityCurve
from georisk.inputs.lidar import Lidar
from georisk.inputs.storms import StormSet
from georisk.study.consequences import Evacuation
from georisk.study.distributions import scaled
from georisk.study.scenarios import GrowthSpec, ScenarioSpec
from georisk.study.schema import StudySpec

# A raster that is read when it is needed, so that memory does not grow with the number of scenarios.
LazyRaster = Callable[[], FloatArray]
AT_ONCE = GrowthSpec.model_construct(initial_width=np.inf, deepening_time=0.0, widening_time=0.0)


@dataclass(frozen=True)
class Terrain:
    grid: Grid
    dem: FloatArray  # the study area and a margin round it
    inside: BoolArray  # the study area
    subbasin: IntArray  # each cell's row in `Inputs.subbasins`, or -1
    manning: float | FloatArray = 0.033
    obstacles: BoolArray | None = None

    @cached_property
    def open(self) -> BoolArray:
        """The cells that water can enter."""
        return self.inside if self.obstacles is None else self.inside & ~self.obstacles


@dataclass(frozen=True, kw_only=True)
class Gap:
    """A breach, or a gate left open. Its defaults are a gate's: fully open from the start."""

    name: str
    is_gate: bool
    point: shapely.Point
    width: float
    outside_level: Series | None
    toward: shapely.Point | None
    invert: float | None
    crest: float | None = None
    start: float = 0.0
    growth: GrowthSpec = AT_ONCE
    weir_coefficient: float | None = None


@dataclass(frozen=True)
class Inflow:
    name: str
    place: shapely.Geometry
    discharge: Series


@dataclass(frozen=True)
class Overtopping:
    reach: str
    outside_level: Series
    toward: shapely.Point | None


@dataclass(frozen=True)
class Edge:
    name: str
    side: str | None
    line: shapely.LineString | None
    outside_level: Series | None


@dataclass(frozen=True)
class Simulation:
    """A flood for the solver."""

    duration: float
    gaps: list[Gap] = field(default_factory=list)
    inflows: list[Inflow] = field(default_factory=list)
    overtopping: list[Overtopping] = field(default_factory=list)
    edges: list[Edge] = field(default_factory=list)
    pumps: list[str] = field(default_factory=list)
    rain: Series | None = None
    initial_level: LazyRaster | None = None


@dataclass(frozen=True)
class Pool:
    """One stage for each subbasin, NaN where it stays dry."""

    stages: FloatArray


@dataclass(frozen=True)
class ResampledRaster:
    """A lazy raster whose cells are not the DEM's. If they are finer, its dry cells dilute the means."""

    mean: LazyRaster
    cell_size: float  # m
    mean_without_zeros: LazyRaster | None  # if it is finer

    def __call__(self) -> FloatArray:
        return self.mean()


@dataclass(frozen=True)
class Imported:
    depth: LazyRaster
    velocity: LazyRaster | None
    rise_rate: LazyRaster | None


@dataclass(frozen=True)
class Scenario:
    spec: ScenarioSpec
    label: str  # how a message names it
    water: Simulation | Pool | Imported
    origin: str | None = None  # the scenario that a measure made this one from
    share: float = 1.0  # of the floods of its return period, that a measure leaves like this one

    @property
    def given_name(self) -> str:
        """By which the study file knows it."""
        return self.origin or self.spec.name

    def rarer(self, factor: float) -> "Scenario":
        """The same flood, `factor` times as often."""
        if not self.spec.probability:
            return replace(self, share=factor * self.share)
        probability = scaled(self.spec.probability, factor)
        return replace(self, spec=self.spec.model_copy(update={"probability": probability}))


class Footprints(NamedTuple):
    """The cells, as flat indices, from which water reaches each building."""

    base: IntArray  # the one whose height is its ground, or -1 outside the study area
    starts: IntArray  # building n also has cells[starts[n] : starts[n + 1]]; a point has none
    cells: IntArray


@dataclass(frozen=True)
class Exposure:
    """What a flood can damage.

    A building's structure and contents are two items; land has one in each cell. An item has a layer,
    feature, part, cell (a flat index), ground, floor (above it), value, share (of the value, that its curve
    applies to) and curve.
    """

    items: pd.DataFrame
    curves: list[CurvePoints]
    buildings: GeoDataFrame
    footprints: Footprints
    by_stage: dict[int, CurvePoints]  # elevation-loss curves, by the subbasin's row


@dataclass
class Inputs:
    """A layer that the study does not give is an empty table."""

    spec: StudySpec
    terrain: Terrain
    lidar: Lidar
    subbasins: GeoDataFrame  # id, basin
    reaches: GeoDataFrame  # see `read_reaches`; Z is a surveyed crest or NaN
    gates: GeoDataFrame  # id, reach, group, width, sill, open_probability
    pumps: GeoDataFrame  # id, subbasin, group, capacity, reliability, backflow
    gauges: GeoDataFrame  # id
    transitions: GeoDataFrame  # id, reach, and as gates have too, fragility and failure_probability
    population: FloatArray | None  # people in each cell of the study area
    scenarios: list[Scenario] = field(default_factory=list)
    fragility: dict[tuple[str, str], FragilityCurve] = field(default_factory=dict)
    storms: StormSet | None = None  # those given as tables
    exposure: Exposure | None = None
    evacuations: dict[str, Evacuation] = field(default_factory=dict)  # of the causes that have their own
    lift: FloatArray | float = 0.0  # by how much homes are raised in each cell
    barriers: list[tuple[BoolArray, float]] = field(
        default_factory=list
    )  # the reaches behind, and the chance of failing
    # By family of floods, the chance a year above which a measure holds them back:
    held_back: dict[str, float] = field(default_factory=dict)

    def evacuation_in(self, cause: str) -> Evacuation:
        return self.evacuations.get(cause, self.spec.life.default_evacuation)

    @property
    def living_level(self) -> FloatArray:
        return np.asarray(self.terrain.dem + self.lift)
