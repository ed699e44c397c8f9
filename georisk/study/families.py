"""The study file's [[families]] of floods by return period. See docs/return-periods.md."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from georisk.study.quantities import is_number, show
from georisk.study.values import Name, Table

DEFAULT_FAMILY = "return periods"
LONGEST_PERIOD = 1e7  # years


def _return_period(value: Any) -> float:
    if not is_number(value) or not 1 <= value <= LONGEST_PERIOD:
        raise ValueError(
            f"{show(value)} is not a return period. Give 1 over the chance a year as a plain number of "
            "1 or more, such as 100 for the 1 % flood."
        )
    return float(value)


ReturnPeriod = Annotated[float, PlainValidator(_return_period)]


class FamilySpec(Table):
    name: Name = DEFAULT_FAMILY
    losses_begin: ReturnPeriod | None = None
    rare_tail: Literal["level", "extrapolated", "none"] = "level"
    years: Annotated[int, Field(ge=10, le=2000)] | None = None
