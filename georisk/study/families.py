"""The study file's [[families]] of floods by return period. See docs/return-periods.md."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from georisk.study.quantities import is_number, show
from georisk.study.values import Name, Table

DEFAULT_FAMILY = "return periods"  # the family of the scenarios that name none
LONGEST_PERIOD = 1e7  # years


def _parse_return_period(value: Any) -> float:
    if not is_number(value) or not 1 <= value <= LONGEST_PERIOD:
        raise ValueError(
            f"{show(value)} is not a return period. Give 1 over the chance a year as a plain number of "
            "1 or more, such as 100 for the 1 % flood."
        )
    return float(value)


ReturnPeriod = Annotated[float, PlainValidator(_parse_return_period)]


class FamilySpec(Table):
    """[[families]]: how a set of nested floods is continued beyond its commonest and its rarest."""

    name: Name = DEFAULT_FAMILY
    losses_begin: ReturnPeriod | None = None  # the return period at which the loss starts to rise from 0
    rare_tail: Literal["level", "extrapolated", "none"] = "level"  # the loss beyond the rarest flood
    # The length of the record behind the return periods, which sets their uncertainty.
    years: Annotated[int, Field(ge=10, le=2000)] | None = None
