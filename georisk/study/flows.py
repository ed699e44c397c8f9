"""The values that go with a record of peak flows in the study file. See docs/frequency.md."""

from itertools import pairwise
from typing import Annotated, Any

from pydantic import AfterValidator, Field, PlainValidator

from georisk.study.quantities import DISCHARGE, parse_quantity, show
from georisk.study.values import Table

LAST_YEAR = 3000


def _parse_discharge(value: Any) -> float:
    discharge = parse_quantity(value, DISCHARGE)
    if discharge < 0:
        raise ValueError(f"{show(value)} is too small. Give 0 or more.")
    return discharge


def _parse_threshold(value: Any) -> float:
    discharge = parse_quantity(value, DISCHARGE)
    if discharge <= 0:
        raise ValueError(f"{show(value)} is too small. Give the least flood that would have been noted.")
    return discharge


def _parse_period(value: Any) -> tuple[int, int]:
    is_pair = isinstance(value, list) and len(value) == 2 and all(type(year) is int for year in value)
    if not is_pair or not 0 <= value[0] <= value[1] <= LAST_YEAR:
        raise ValueError(f"{show(value)} is not a period. Give its first and last years, as [1890, 1929].")
    return value[0], value[1]


class PerceptionThresholdSpec(Table):
    """A period in which any flood over a certain discharge would have been noted."""

    years: Annotated[tuple[int, int], PlainValidator(_parse_period)]  # the first and the last
    discharge: Annotated[float, PlainValidator(_parse_threshold)]  # m³/s


def _check_no_overlap(thresholds: list[PerceptionThresholdSpec]) -> list[PerceptionThresholdSpec]:
    periods = sorted(threshold.years for threshold in thresholds)
    for earlier, later in pairwise(periods):
        if later[0] <= earlier[1]:
            raise ValueError(f"{list(earlier)} and {list(later)} overlap. Give each year one threshold.")
    return thresholds


Discharge = Annotated[float, PlainValidator(_parse_discharge)]  # m³/s, 0 or more
PerceptionThresholds = Annotated[list[PerceptionThresholdSpec], AfterValidator(_check_no_overlap)]
Skew = Annotated[float, Field(ge=-1.4, le=2)]  # of the logarithms of the annual peaks
SkewError = Annotated[float, Field(gt=0, le=2)]  # the mean square error of a regional skew
