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

# The keys of a measure that change the floods or their losses, and not only who pays for them.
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
# Each key that says where a measure acts, with the keys that act there.
_ACTIONS_BY_PLACE = {
    "reaches": ("raise_by", "raise_to", "failure_factor"),
    "scenarios": ("protection_level",),
    "zone": ("raise_homes", "relocate"),
}


def _parse_relocation(value: Any) -> int:
    """A number of people, or True for all. Python counts True as an int, so it passes unchanged."""
    if not isinstance(value, int) or value < 0:
        raise ValueError(f"{show(value)} will not do. Give a number of people, or true for all in the zone.")
    return value


class GateSpec(Table):
    """A measure's flood gate. While it holds, no water reaches what lies behind it."""

    failure_probability: Fraction  # each time that it is needed
    reaches: list[Name] = []
    scenarios: list[Name] = []
    sections: list[Name] = []  # of damage.assets

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.given("reaches", "scenarios", "sections"):
            raise ValueError("has nothing behind it. List its reaches, scenarios or sections.")
        return self


class InsuranceSpec(Table):
    """A measure's insurance, which applies to each flood's damage."""

    deductible: Money = 0.0  # which the owner bears first
    coinsurance: Fraction = 0.0  # the owner's share of the rest
    cap: Money | None = None  # the largest claim
    loading: Annotated[float, Field(ge=0, le=30)] = 0.0  # the insurer's markup on the expected claims


class ReserveFundSpec(Table):
    """A measure's fund, which is saved up to pay for floods."""

    initial: Money = 0.0  # paid in at the start
    annual: Money = 0.0  # paid in each year
    mean_yield: Fraction  # a year
    # The yield over t years has the standard deviation yield_deviation × t^−yield_decay.
    yield_deviation: Fraction = 0.0
    yield_decay: Annotated[float, Field(ge=0, le=2)] = 0.5


class MeasureSpec(Table):
    """[[measures]]: a change that lowers the risk or moves its cost, to be weighed against the base."""

    name: Name
    description: str = ""
    capital_cost: Amount = 0.0
    running_cost: Amount = 0.0  # a year
    combines: list[Name] = []  # other measures, whose changes and costs this one includes

    reaches: list[Name] = []  # those that the next three keys act on; by default all
    raise_by: Height | None = None
    raise_to: Height | None = None
    failure_factor: Fraction | None = None  # on the chance that they fail
    protection_level: Fraction | None = None  # the chance a year to which flooding is brought down
    scenarios: list[Name] = []  # those that protection_level acts on; by default all
    pumps: dict[str, Capacity] = {}  # the added capacity in m³/s, by subbasin
    pump_reliability: Fraction = 1.0
    gate: GateSpec | None = None
    basins: dict[str, Name] = {}  # the state of the retention basins, by river
    zone: FileSpec | None = None  # polygons in which the next two keys act; by default everywhere
    raise_homes: Height | None = None
    # a number of people, or True for all
    relocate: Annotated[int, PlainValidator(_parse_relocation)] | None = None
    evacuation: Share | None = None  # the share of the people who leave in time

    insurance: InsuranceSpec | None = None
    reserve_fund: ReserveFundSpec | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_places_have_actions()
        if len(self.given("raise_by", "raise_to")) > 1:
            raise ValueError("has both raise_by and raise_to. Remove one.")
        if self.relocate is True and not self.zone:
            raise ValueError("would relocate everyone. Add a zone, or give a number of people.")
        self._check_nothing_is_negative()
        return self

    def _check_places_have_actions(self) -> None:
        for place, actions in _ACTIONS_BY_PLACE.items():
            if self.given(place) and not self.given(*actions):
                raise ValueError(f"has {place}, but nothing to do there. Add {' or '.join(actions)}.")

    def _check_nothing_is_negative(self) -> None:
        sizes = {"raise_by": self.raise_by, "raise_homes": self.raise_homes, **self.pumps}
        for key, size in sizes.items():
            if size is not None and size < 0:
                raise ValueError(f"{key} is negative. Give 0 or more.")


class LoanSpec(Table):
    """The terms on which money is borrowed after a flood."""

    years: Years
    rate: Share  # of interest, a year


class EconomicsSpec(Table):
    """[economics]: how costs and benefits are added up over the years."""

    horizon: Years = 50  # the planning period
    discount_rate: Fraction = 0.03  # a year
    value_of_life: Money = 0.0  # counted for each life saved
    loan: LoanSpec | None = None


class BudgetSpec(Table):
    """[budget]: the money with which to choose the reaches to upgrade."""

    amount: Money
    cost_per_km: Money | None = None
    costs: dict[str, Money] = {}  # by reach
    objective: Literal["fatalities", "damage"] = "fatalities"  # what to reduce

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cost_per_km is None and not self.costs:
            raise ValueError("has no costs. Give cost_per_km, or costs by reach.")
        return self


class ResilienceSpec(Table):
    """[resilience]: how the city's performance falls in a flood, and recovers after it."""

    repair_time: Time  # of a total loss; a smaller loss takes its share
    extra_pumping: Capacity = 0.0  # m³/s, added to each basin's pumps
    threshold: Fraction = 0.01  # the loss of performance from which a flood is a disruption
    # The performance falls at once, linearly or quadratically.
    failure: Literal["brittle", "ductile", "graceful"] = "brittle"
    failure_time: Duration = 86_400.0  # that a ductile or graceful fall takes
    recovery: Literal["linear", "stepped", "exponential", "trigonometric"] = "linear"
    steps: Annotated[int, Field(ge=1, le=12)] = 1  # of a stepped recovery
    recovered_to: Annotated[float, Field(ge=0, le=2)] = 1.0  # the value rebuilt, over the value lost
    ageing: Annotated[Fraction, Field(le=0.1)] = 0.0  # the share of its strength that a reach loses a year
