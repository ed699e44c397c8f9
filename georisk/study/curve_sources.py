"""The study file's [[hazard.water_levels]] and [[hazard.rivers]], which a frequency curve describes."""

from functools import partial
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from georisk.study import values
from georisk.study.consequences import Share
from georisk.study.distributions import or_distribution
from georisk.study.flows import Discharge, PerceptionThresholds, Skew, SkewError
from georisk.study.hazard_source import SourceSpec, parse_offsets, parser_within
from georisk.study.quantities import DISCHARGE, LENGTH, Kind, is_number, parse_quantity
from georisk.study.values import Duration, FileSpec, Height, Name, Table


def _parse_reaches_or_none(value: Any) -> dict[str, float]:
    """An empty list is allowed here, for a source that floods only floodplains."""
    return {} if value == [] else parse_offsets(value)


def _parse_return_levels(value: Any) -> dict[float, float] | FileSpec:
    """The levels in m by return period in years, or the file that holds them."""
    if not isinstance(value, list):
        return FileSpec.model_validate(value)
    if not all(isinstance(pair, list) and len(pair) == 2 and is_number(pair[0]) for pair in value):
        raise ValueError("is not a list of pairs. Write [[10, level], [100, level]], or name a CSV file.")
    levels = {float(years): parse_quantity(level, LENGTH) for years, level in value}
    if len(levels) < len(value):
        raise ValueError("has a return period twice. Give each once.")
    return levels


Floodplains = Annotated[dict[str, float], PlainValidator(partial(parse_offsets, noun="subbasins"))]
ReturnLevels = Annotated[dict[float, float] | FileSpec, PlainValidator(_parse_return_levels)]
RecordYears = Annotated[int, Field(ge=5, le=2000)]
RainDepth = Annotated[float, PlainValidator(parser_within(Kind("length", "m", "30 mm"), 1e-4, 3))]
CriticalDischarge = Annotated[float, or_distribution(partial(parse_quantity, kind=DISCHARGE))]


class CurveSourceSpec(SourceSpec):
    """The keys that turn a frequency curve into floods: where they act, and their rise and fall."""

    references: ClassVar[dict[str, str]] = {"reaches": "reach", "floodplains": "subbasin"}
    needs_reaches: ClassVar[bool] = False

    name: Name
    reaches: Annotated[dict[str, float], PlainValidator(_parse_reaches_or_none)] | None = None
    floodplains: Floodplains | None = None
    duration: Duration | None = None
    shape: values.Levels | None = None
    base_level: Height | None = None
    events: Annotated[int, Field(ge=10, le=2000)] = 100
    tidal: bool = True
    evacuation: Share | None = None

    @model_validator(mode="after")
    def _check_places(self) -> Self:
        if self.reaches == {} and not self.floodplains:
            raise ValueError("has no reaches and no floodplains, so it floods nothing. List some.")
        return self

    def need_shape(self) -> None:
        """Refuses a source that does not say, in just one way, how its floods rise and fall."""
        if len(self.given("duration", "shape")) != 1:
            raise ValueError(
                'needs either a duration, such as duration = "36 h", or a hydrograph as its shape.'
            )


class WaterLevelsSpec(CurveSourceSpec):
    """Water levels from a gauge's record, from levels by return period, or from peak flows and a rating."""

    record: FileSpec | None = None
    return_levels: ReturnLevels | None = None
    flows: FileSpec | None = None
    rating: FileSpec | None = None
    distribution: Literal["gumbel", "gev", "lp3"] | None = None
    detrend: bool = False
    first_month: Annotated[int, Field(ge=1, le=12)] = 1
    years: RecordYears | None = None

    # For Bulletin 17C
    regional_skew: Skew | None = None
    regional_skew_mse: SkewError | None = None
    low_outlier_threshold: Discharge | None = None
    perception_thresholds: PerceptionThresholds = []

    def _check_flows(self) -> None:
        if self.flows and not self.rating:
            raise ValueError("has flows, but no rating to turn them into levels. Add one.")
        if self.rating and not self.flows:
            raise ValueError("has a rating, which only goes with flows. Remove it, or give flows.")
        if self.flows and self.first_month != 1:
            raise ValueError("has first_month, but flows are annual peaks already. Remove it.")
        if self.distribution == "lp3" and not self.flows:
            raise ValueError(
                'has distribution = "lp3", which is for discharge: the logarithm of a level depends on its '
                'datum. Give flows and a rating, or choose "gumbel" or "gev".'
            )

    def _check_bulletin_keys(self) -> None:
        regional_keys = self.given("regional_skew", "regional_skew_mse")
        keys = regional_keys + self.given("low_outlier_threshold", "perception_thresholds")
        is_log_pearson = self.flows and self.distribution in (None, "lp3")
        if keys and not is_log_pearson:
            raise ValueError(
                f'has {keys[0]}, which only goes with flows and distribution = "lp3". Remove it.'
            )
        if len(regional_keys) == 1:
            raise ValueError(
                "needs both regional_skew and regional_skew_mse, or neither. The mean square error is the "
                "square of the standard error that the regional study gives."
            )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.given("record", "return_levels", "flows")) != 1:
            raise ValueError("needs either a gauge's record or return_levels, or else flows with a rating.")
        if (self.detrend and not self.record) or (self.years and self.return_levels is None):
            raise ValueError("detrend goes with a record, and years with return_levels. Remove it.")
        self._check_flows()
        self._check_bulletin_keys()
        self.need_shape()
        return self


class RainfallSpec(Table):
    """The mean and standard deviation of each year's heaviest rain, to which Gumbel's law is fitted."""

    mean: RainDepth
    deviation: RainDepth
    years: RecordYears | None = None
    fit: Literal["moments", "finite-sample"] = "moments"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.fit == "finite-sample" and not self.years:
            raise ValueError("a finite-sample fit needs the length of the record. Add years.")
        return self


class RiverSpec(CurveSourceSpec):
    """A river whose discharge follows from its rainfall.

    With a `rating` it loads reaches and floodplains. With a `critical_discharge` it spills onto assets.
    """

    rainfall: RainfallSpec
    runoff: FileSpec
    basins: Name | None = None
    rating: FileSpec | None = None
    critical_discharge: CriticalDischarge | None = None

    @property
    def gives_levels(self) -> bool:
        return bool(self.rating)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.given("rating", "critical_discharge")) != 1:
            raise ValueError("needs either a rating curve or a critical_discharge.")
        if self.rating:
            self.need_shape()
        elif unused := self.given("reaches", "floodplains", "duration", "shape", "base_level", "evacuation"):
            raise ValueError(f"has {unused[0]}, which only goes with a rating curve. Remove it.")
        return self
