"""The study file's [[measures]], [economics], [budget] and [resilience]. See docs/decisions.md."""

from functools import partial
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from georisk.study.consequences import Amount, Share
from georisk.study.quantities import DISCHARGE, parse_quantity, show
from georisk.study.values import Duration, FileSpec, Fraction, Height, Name, Table, Time

Money = Annotated[float, Field(ge=0)]
Years = Annotated[int, Field(ge=1, le=500)]
Capacity = Annotated[float, PlainValidator(partial(parse_quantity, kind=DISCHARGE))]
PHYSICAL = (
    "raise_by",
    "raise_to",
    "failure_factor",
    "protection_level",
    "pumps",
    "gate",
    "basins",
    "raise_homes",
    "evacuation",
    "relocate",
)


def _people(value: Any) -> int:
    if not isinstance(value, int) or value < 0:
        raise ValueError(f"{show(value)} will not do. Give a number of people, or true for all in the zone.")
    return value


class GateSpec(Table):
    """While it holds, no water reaches what lies behind it."""

    failure_probability: Fraction
    reaches: list[Name] = []
    scenarios: list[Name] = []
    sections: list[Name] = []

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.given("reaches", "scenarios", "sections"):
            raise ValueError("has nothing behind it. List its reaches, scenarios or sections.")
        return self


class InsuranceSpec(Table):
    deductible: Money = 0.0
    coinsurance: Fraction = 0.0
    cap: Money | None = None
    loading: Annotated[float, Field(ge=0, le=30)] = 0.0


class ReserveFundSpec(Table):
    initial: Money = 0.0
    annual: Money = 0.0
    mean_yield: Fraction
    yield_deviation: Fraction = 0.0
    yield_decay: Annotated[float, Field(ge=0, le=2)] = 0.5


class MeasureSpec(Table):
    name: Name
    description: str = ""
    capital_cost: Amount = 0.0
    running_cost: Amount = 0.0
    combines: list[Name] = []

    reaches: list[Name] = []
    raise_by: Height | None = None
    raise_to: Height | None = None
    failure_factor: Fraction | None = None
    protection_level: Fraction | None = None
    scenarios: list[Name] = []
    pumps: dict[str, Capacity] = {}
    pump_reliability: Fraction = 1.0
    gate: GateSpec | None = None
    basins: dict[str, Name] = {}
    zone: FileSpec | None = None
    raise_homes: Height | None = None
    relocate: Annotated[int, PlainValidator(_people)] | None = None
    evacuation: Share | None = None

    insurance: InsuranceSpec | None = None
    reserve_fund: ReserveFundSpec | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        needs = {
            "reaches": ("raise_by", "raise_to", "failure_factor"),
            "scenarios": ("protection_level",),
            "zone": ("raise_homes", "relocate"),
        }
        for key, users in needs.items():
            if self.given(key) and not self.given(*users):
                raise ValueError(f"has {key}, but nothing to do there. Add {' or '.join(users)}.")
        if len(self.given("raise_by", "raise_to")) > 1:
            raise ValueError("has both raise_by and raise_to. Remove one.")
        if self.relocate is True and not self.zone:
            raise ValueError("would relocate everyone. Add a zone, or give a number of people.")
        sizes = {"raise_by": self.raise_by, "raise_homes": self.raise_homes}
        if wrong := [key for key, size in (sizes | self.pumps).items() if (size or 0) < 0]:
            raise ValueError(f"{wrong[0]} is negative. Give 0 or more.")
        return self


class LoanSpec(Table):
    years: Years
    rate: Share


class EconomicsSpec(Table):
    horizon: Years = 50
    discount_rate: Fraction = 0.03
    value_of_life: Money = 0.0
    loan: LoanSpec | None = None


class BudgetSpec(Table):
    amount: Money
    cost_per_km: Money | None = None
    costs: dict[str, Money] = {}
    objective: Literal["fatalities", "damage"] = "fatalities"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cost_per_km is None and not self.costs:
            raise ValueError("has no costs. Give cost_per_km, or costs by reach.")
        return self


class ResilienceSpec(Table):
    repair_time: Time
    extra_pumping: Capacity = 0.0
    threshold: Fraction = 0.01
    failure: Literal["brittle", "ductile", "graceful"] = "brittle"
    failure_time: Duration = 86_400.0
    recovery: Literal["linear", "stepped", "exponential", "trigonometric"] = "linear"
    steps: Annotated[int, Field(ge=1, le=12)] = 1
    recovered_to: Annotated[float, Field(ge=0, le=2)] = 1.0
    ageing: Annotated[Fraction, Field(le=0.1)] = 0.0
