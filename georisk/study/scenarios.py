"""The study file's [[scenarios]], with their breaches, inflows and other water."""

from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from georisk.core.diagnostics import quoted
from georisk.study import values
from georisk.study.consequences import Share
from georisk.study.families import ReturnPeriod
from georisk.study.model_names import BREACH_GROWTH, name_of_model
from georisk.study.spelling import spelling_key
from georisk.study.values import (
    Duration,
    FileSpec,
    Height,
    Length,
    Levels,
    Name,
    Point,
    Table,
    Time,
)

SOLVER_KEYS = ("breaches", "inflows", "overtopping", "gates", "edges", "rain", "initial_level", "pumps")


class GrowthSpec(Table):
    """The keys of a breach that say how it grows: the law's name, and the parameters of all the laws."""

    growth: Annotated[str, name_of_model(BREACH_GROWTH)] = "prescribed"
    initial_width: Length = 10.0
    deepening_time: Time = 2 * 3600.0
    widening_time: Time = 3 * 3600.0


class BreachSpec(GrowthSpec):
    at: Point | None = None
    lonlat: values.LonLat | None = None
    width: Length
    outside_level: Levels | None = None
    toward: Point | None = None
    start: Time = 0.0
    crest: Height | None = None
    invert: Height | None = None
    weir_coefficient: Annotated[float, Field(gt=0, le=2.2)] | None = None

    @property
    def growth_keys(self) -> GrowthSpec:
        return GrowthSpec.model_construct(**{key: getattr(self, key) for key in GrowthSpec.model_fields})

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.need_one("at", "lonlat")
        if self.crest is not None and self.invert is not None and self.invert > self.crest:
            raise ValueError(
                f"its invert, {self.invert:g} m, is above its crest, {self.crest:g} m. Swap or mend them."
            )
        return self


class InflowSpec(Table):
    at: Point | None = None
    lonlat: values.LonLat | None = None
    line: values.Line | None = None
    radius: Length | None = None
    discharge: values.Discharges

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.need_one("at", "lonlat", "line")
        return self


class OvertoppingSpec(Table):
    reach: Name
    outside_level: Levels
    toward: Point | None = None


class OpenGateSpec(Table):
    gate: Name
    outside_level: Levels | None = None
    toward: Point | None = None


class EdgeSpec(Table):
    side: Literal["north", "east", "south", "west"] | None = None
    line: values.Line | None = None
    outside_level: Levels | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.need_one("side", "line")
        return self


class ScenarioSpec(Table):
    name: Name
    description: str = ""
    probability: Share | None = None
    return_period: ReturnPeriod | None = None
    family: Name | None = None
    evacuation: Share | None = None

    duration: Duration | None = None
    breaches: list[BreachSpec] = []
    inflows: list[InflowSpec] = []
    overtopping: list[OvertoppingSpec] = []
    gates: list[OpenGateSpec] = []
    edges: list[EdgeSpec] = []
    rain: values.Rain | None = None
    initial_level: values.Surface | None = None
    pumps: values.Choice = False

    stage: values.Stage | None = None

    water_level: FileSpec | None = None
    depth: FileSpec | None = None
    velocity: FileSpec | None = None
    rise_rate: FileSpec | None = None
    mesh: FileSpec | None = None

    @property
    def is_counted(self) -> bool:
        """Whether it adds to the risk."""
        return bool(self.probability or self.return_period)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.return_period and self.probability is not None:
            raise ValueError(
                "has both probability and return_period. Keep return_period if each rarer flood holds the "
                "commoner ones, and probability if it is a separate event."
            )
        if self.family and not self.return_period:
            raise ValueError("has a family, but no return_period. Add one, or remove the family.")
        solver, others = self.given(*SOLVER_KEYS), self.given("stage", "water_level", "depth")
        if len(kinds := solver[:1] + others) > 1:
            raise ValueError(
                f"has {' and '.join(kinds)}, which are different kinds of flood. Make a scenario of each."
            )
        if not others and not set(solver) - {"pumps"}:
            raise ValueError(
                "has no water. Give it breaches, inflows, a stage, or a depth or water_level raster."
            )
        if solver and self.duration is None:
            raise ValueError('needs a duration, such as duration = "48 h".')
        if others and self.duration is not None:
            raise ValueError(f"has a duration, which a flood given by {others[0]} does not use. Remove it.")
        if (extra := self.given("velocity", "rise_rate", "mesh")) and not self.given("water_level", "depth"):
            raise ValueError(
                f"has {extra[0]}, which only goes with a depth or water_level raster. Remove it."
            )
        for number, breach in enumerate(self.breaches, 1):
            if self.duration and breach.start >= self.duration:
                hours = f"at {breach.start / 3600:g} h, but the scenario ends at {self.duration / 3600:g} h"
                raise ValueError(
                    f"breach {number} starts {hours}. Start it sooner, or lengthen the duration."
                )
        for kind, names in (
            ("reach", [o.reach for o in self.overtopping]),
            ("gate", [g.gate for g in self.gates]),
        ):
            counts = Counter(map(spelling_key, names))
            if twice := dict.fromkeys(name for name in names if counts[spelling_key(name)] > 1):
                raise ValueError(
                    f"lists {kind} {quoted(twice)} twice, which would double its flow. List it once."
                )
        return self
