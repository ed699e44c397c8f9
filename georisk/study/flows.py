"""The values that go with a record of peak flows in the study file. See docs/frequency.md."""

from itertools import pairwise
from typing import Annotated, Any

from pydantic import AfterValidator, Field, PlainValidator

from georisk.study.quantities import DISCHARGE, parse_quantity, show
from georisk.study.values import Table


def _discharge(value: Any) -> float:
    if (discharge := parse_quantity(value, DISCHARGE)) < 0:
        raise ValueError(f"{show(value)} is too small. Give 0 or more.")
    return discharge


def _threshold(value: Any) -> float:
    if (discharge := parse_quantity(value, DISCHARGE)) <= 0:
        raise ValueError(f"{show(value)} is too small. Give the least flood that would have been noted.")
    return discharge


def _years(value: Any) -> tuple[int, int]:
    is_pair = isinstance(value, list) and len(value) == 2 and all(type(year) is int for year in value)
    if not is_pair or not 0 <= value[0] <= value[1] <= 3000:
        raise ValueError(f"{show(value)} is not a period. Give its first and last years, as [1890, 1929].")
    return value[0], value[1]


class PerceptionThresholdSpec(Table):
    """In these years, any flood over the discharge would have been noted."""

    years: Annotated[tuple[int, int], PlainValidator(_years)]
    discharge: Annotated[float, PlainValidator(_threshold)]


def _apart(periods: list[PerceptionThresholdSpec]) -> list[PerceptionThresholdSpec]:
    for earlier, later in pairwise(sorted(period.years for period in periods)):
        if later[0] <= earlier[1]:
            raise ValueError(f"{list(earlier)} and {list(later)} overlap. Give each year one threshold.")
    return periods


Discharge = Annotated[float, PlainValidator(_discharge)]
PerceptionThresholds = Annotated[list[PerceptionThresholdSpec], AfterValidator(_apart)]
Skew = Annotated[float, Field(ge=-1.4, le=2)]
SkewError = Annotated[float, Field(gt=0, le=2)]
