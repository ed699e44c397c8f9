"""The study file's [life], [damage] and [uncertainty]."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from georisk.core.diagnostics import quoted, suggest
from georisk.study import values
from georisk.study.distributions import or_distribution
from georisk.study.model_names import MORTALITY, name_of_model
from georisk.study.quantities import DISCHARGE, LENGTH, is_number, parse_fraction, parse_quantity, show
from georisk.study.spelling import resolved
from georisk.study.values import FileSpec, Fraction, Name, Table

SLICE = 200  # samples; the fragility's weights are whole numbers of them


def _at_least(lowest: float) -> Callable[[Any], float]:
    def parse(value: Any) -> float:
        if not is_number(value) or value < lowest:
            least = f" of {lowest:g} or more" if np.isfinite(lowest) else ""
            raise ValueError(
                f"{show(value)} will not do. Give a plain number{least}, without quotes or commas."
            )
        return float(value)

    return parse


def _stretch(value: Any) -> float:
    if (metres := parse_quantity(value, LENGTH)) < 0 or (is_number(value) and 0 < metres < 50):
        raise ValueError(f'{show(value)} is too short. Write it with its unit, such as "7.5 km".')
    return metres


def _curve_names(value: Any) -> tuple[str, str]:
    names = value if isinstance(value, list) else [value, value]
    if len(names) != 2:
        raise ValueError(
            f"{show(value)} is not a curve. Give a name, or one for the structure and one for contents."
        )
    return values.parse_name(names[0]), values.parse_name(names[1])


Share = Annotated[float, or_distribution(parse_fraction, 0, 1)]
Amount = Annotated[float, or_distribution(_at_least(0))]
LogSpread = Annotated[float, Field(ge=0, le=2)]


class Evacuation(NamedTuple):
    source: str  # its name among the sources of uncertainty
    share: float  # of the people, who leave in time


class LifeSpec(Table):
    mortality: Annotated[str, name_of_model(MORTALITY)] = "katrina"
    evacuation: Share | None = None
    mortality_mean: Annotated[float, or_distribution(_at_least(-np.inf), -np.inf)] | None = None
    mortality_deviation: Annotated[float, or_distribution(_at_least(0.01), 0.01)] | None = None
    breach_zone_mortality: Share | None = None

    @property
    def default_evacuation(self) -> Evacuation:
        """For floods that have none of their own."""
        return Evacuation("evacuation", 0.0 if self.evacuation is None else self.evacuation)


class AssetSpec(Table):
    """A line that a river's overflow runs into. Its distributions are of what varies from flood to flood."""

    name: Name
    river: Name
    damage_per_km: Amount
    half_damage_overflow: Annotated[
        float, PlainValidator(partial(parse_quantity, kind=DISCHARGE)), Field(ge=0)
    ] = 0.0
    sections: Annotated[dict[str, Annotated[float, or_distribution(_stretch)]], Field(min_length=1)]
    gates: dict[str, Fraction] = {}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if unknown := [name for name in self.gates if resolved(name, self.sections) not in self.sections]:
            raise ValueError(
                f"has a gate on the section {quoted(unknown)}. {suggest(unknown[0], self.sections)}"
            )
        return self


class DamageSpec(Table):
    currency: Name | None = None
    curves: values.Tiles = []
    region: Name | None = None
    occupancies: dict[str, Annotated[tuple[str, str], PlainValidator(_curve_names)]] = {}
    homes: list[Name] = []
    floor_height: values.Height | None = None
    scale_by_storeys: bool = True
    widest_building: values.Distance = 100.0
    elevation_loss: FileSpec | None = None
    value_factor: Amount = 1.0
    assets: list[AssetSpec] = []


class UncertaintySpec(Table):
    samples: Annotated[int, Field(ge=SLICE, le=20_000, multiple_of=SLICE)] = 1000
    seed: Annotated[int, Field(ge=0)] = 0
    storm_rate: LogSpread = 0.29
    surge_model: Annotated[float, Field(ge=0, le=0.2)] = 0.10
    pressure: bool = True
    radius: bool = True
    frequency_curves: bool = True
    fragility: bool = True
