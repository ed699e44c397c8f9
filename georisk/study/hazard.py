"""The study file's [hazard]: its storms, and the statistics that make them. See docs/hazard.md."""

import math
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from georisk.core.diagnostics import quoted, suggest
from georisk.study import values
from georisk.study.consequences import Evacuation, Share
from georisk.study.distributions import Uncertain, or_distribution
from georisk.study.flows import Discharge, PerceptionThresholds, Skew, SkewError
from georisk.study.quantities import DISCHARGE, LENGTH, PRESSURE, SPEED, Kind, is_number, parse_quantity, show
from georisk.study.values import Duration, FileSpec, Height, Length, LonLat, Name, Table

TABLED, HURRICANES = "storms", "hurricanes"  # the causes that have no name of the user's
_TRACKS = {"offset": [f"{km} km" for km in range(-130, 111, 40)], "heading": [-60, -30, 0, 30, 60]}
_REGION = {"radius": [0.1, 0.5, 0.9], "region": ["-150 km", "130 km"]}
_MEDIUM = (
    _TRACKS | _REGION | {"deficit": ["41 mb", "80 mb", "115 mb"], "speed": ["8 km/h", "21 km/h", "36 km/h"]}
)
# IPET (2006), Tables 6 to 9. Each is one full factorial, or two.
PLANS: dict[str, list[dict[str, Any]]] = {
    "ipet-table-6": [
        _MEDIUM
        | {
            "deficit": [f"{mb} mb" for mb in (41, 59, 80, 100, 115, 130)],
            "speed": [f"{speed} km/h" for speed in (8, 15, 21, 27, 36)],
            "holland_b": [0.05, 0.25, 0.5, 0.75, 0.95],
        }
    ],
    "ipet-table-7": [_MEDIUM | {"holland_b": [0.05, 0.5, 0.95]}],
    "ipet-table-8": [
        _MEDIUM,
        _MEDIUM | {"deficit": ["80 mb"], "speed": ["21 km/h"], "holland_b": [0.05, 0.95]},
    ],
    "ipet-table-9": [
        _REGION
        | {
            "deficit": ["80 mb", "115 mb"],
            "speed": ["21 km/h"],
            "offset": ["-90 km", "-10 km", "70 km"],
            "heading": [-60, 0, 60],
            "radius": [0.1, 0.9],
        }
    ],
}


def _within(kind: Kind, lowest: float, highest: float) -> Callable[[Any], float]:
    """A bare number is SI, so a hurricane's usual units would pass unnoticed without these limits."""

    def parse(value: Any) -> float:
        if not lowest <= (number := parse_quantity(value, kind)) <= highest:
            raise ValueError(
                f'{show(value)} is out of range. Write it with its unit, such as "{kind.example}".'
            )
        return number

    return parse


def _degrees(value: Any) -> float:
    if not is_number(value) or abs(value) > 360:
        raise ValueError(f"{show(value)} is not an angle. Give degrees, as a plain number.")
    return float(value)


def _offset(value: Any) -> float:
    if 0 < abs(metres := parse_quantity(value, LENGTH)) < 500 and is_number(value):
        raise ValueError(f'{value:g} would be metres. Write "{value:g} km", or "{value:g} m" if you mean it.')
    return metres


def _named_plan(value: Any) -> Any:
    if isinstance(value, str) and value not in PLANS:
        raise ValueError(f'there is no plan "{value}". {suggest(value, PLANS)}')
    return PLANS[value] if isinstance(value, str) else [value] if isinstance(value, dict) else value


def _coast(value: Any) -> list[tuple[float, float]] | FileSpec:
    if not isinstance(value, list):
        return FileSpec.model_validate(value)
    if len(set(points := [values.parse_lonlat(point) for point in value])) < 2:
        raise ValueError("needs two or more points. Write [[longitude, latitude], [longitude, latitude]].")
    return points


def _reaches(value: Any, noun: str = "reaches") -> dict[str, float]:
    if isinstance(value, list) and value:
        return {values.parse_name(name): 0.0 for name in value}
    if isinstance(value, dict) and value:
        return {name.strip(): parse_quantity(height, LENGTH) for name, height in value.items()}
    raise ValueError(f'{show(value)} is no choice of {noun}. Write ["A", "B"], or {{ A = 0, B = "-0.4 m" }}.')


def _reaches_or_none(value: Any) -> dict[str, float]:
    return {} if value == [] else _reaches(value)


def _return_levels(value: Any) -> dict[float, float] | FileSpec:
    if not isinstance(value, list):
        return FileSpec.model_validate(value)
    if not all(isinstance(pair, list) and len(pair) == 2 and is_number(pair[0]) for pair in value):
        raise ValueError("is not a list of pairs. Write [[10, level], [100, level]], or name a CSV file.")
    if len(found := {float(years): parse_quantity(level, LENGTH) for years, level in value}) < len(value):
        raise ValueError("has a return period twice. Give each once.")
    return found


def _change(value: Any) -> tuple[float, float]:
    """A height, and a height a second."""
    if isinstance(value, str) and "/" in value:
        return 0.0, parse_quantity(value, SPEED)
    return parse_quantity(value, LENGTH), 0.0


_deficit, _speed = _within(PRESSURE, 300, 20_000), _within(SPEED._replace(example="20 km/h"), 0.3, 35)
Degrees = Annotated[float, PlainValidator(_degrees)]
Offset = Annotated[float, PlainValidator(_offset)]
Quantile = Annotated[float, Field(gt=0, lt=1)]
Reaches = Annotated[dict[str, float], PlainValidator(_reaches)]
Year = Annotated[int, Field(ge=1000, le=3000)]
Change = Annotated[tuple[float, float], PlainValidator(_change)]
RainDepth = Annotated[float, PlainValidator(_within(Kind("length", "m", "30 mm"), 1e-4, 3))]


class ClimateSpec(Table):
    published: Literal["ipet"] | None = None
    tracks: FileSpec | None = None
    coast: Annotated[list[tuple[float, float]] | FileSpec, PlainValidator(_coast)] | None = None
    since: Year = 1890
    landfalls_per_100_km: Annotated[float, Field(gt=0, le=2)] | None = None
    deficit: Annotated[Uncertain, or_distribution(_deficit, only=True)] | None = None
    speed: Annotated[Uncertain, or_distribution(_speed, only=True)] | None = None
    heading: Annotated[Uncertain, or_distribution(_degrees, -np.inf, only=True)] | None = None
    radius_scatter: Annotated[float, Field(gt=0, le=1)] = 0.4
    holland_b_scatter: Annotated[float, Field(gt=0, le=0.5)] = 0.25
    future: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        keys = ("landfalls_per_100_km", "deficit", "speed", "heading")
        if bool(self.tracks) != bool(self.coast):
            raise ValueError("needs both tracks and coast, or neither.")
        if self.tracks and self.published:
            raise ValueError("has both tracks and published. Remove one.")
        if not (self.tracks or self.published) and (lacking := [k for k in keys if k not in self.given(k)]):
            raise ValueError(
                f'lacks {quoted(lacking)}. Give them, or tracks and coast, or published = "ipet".'
            )
        return self


MOST_STORMS = 200_000


class PlanSpec(Table):
    """A full factorial. Headings count from `inland`, and the radius and B are quantiles."""

    deficit: Annotated[list[Annotated[float, PlainValidator(_deficit)]], Field(min_length=1)]
    speed: Annotated[list[Annotated[float, PlainValidator(_speed)]], Field(min_length=1)]
    offset: Annotated[list[Offset], Field(min_length=1)]
    heading: Annotated[list[Degrees], Field(min_length=1)]
    radius: Annotated[list[Quantile], Field(min_length=1)] = [0.5]
    holland_b: Annotated[list[Quantile], Field(min_length=1)] = [0.5]
    region: Annotated[list[Offset], Field(min_length=2, max_length=2)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = math.prod(
            map(len, (self.deficit, self.speed, self.offset, self.heading, self.radius, self.holland_b))
        )
        if count > MOST_STORMS:
            raise ValueError(
                f"makes {count:,} storms, which would take about {count / 1e4:.0f} GB for 100 reaches. "
                "The limit is "
                f"{MOST_STORMS:,}. Give fewer values."
            )
        return self


class HurricanesSpec(Table):
    climate: ClimateSpec | None = None
    plan: Annotated[list[PlanSpec], BeforeValidator(_named_plan)] = []
    storms: FileSpec | None = None
    centre: LonLat | None = None
    inland: Degrees | None = None
    coast_distance: Offset = 0.0
    reaches: Reaches | None = None

    bathymetry: FileSpec | None = None
    cell_size: Length | None = None
    manning: values.Manning = 0.025
    simulate: Annotated[int, Field(ge=4)] = 100
    runs: FileSpec | None = None
    fine_runs: FileSpec | None = None
    points: FileSpec | None = None
    fine_points: FileSpec | None = None
    stations: dict[str, Annotated[int, Field(ge=1)]] = {}
    search: Length = 5000.0
    waves: bool = True
    rain: bool = True
    evacuation: Share | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.bathymetry or self.runs):
            raise ValueError("has no surge. Give bathymetry to compute it on, or ADCIRC runs.")
        if self.plan and self.storms:
            raise ValueError("has both a plan and storms. Remove one.")
        if not (self.plan or self.storms or self.runs):
            raise ValueError(
                'has no storms. Give a plan, such as plan = "ipet-table-8", or a table of storms.'
            )
        if self.plan and not self.climate:
            raise ValueError("has a plan, but no climate to give its storms their rates. Add one.")
        return self


class _CauseSpec(Table):
    """A cause of high water that is independent of all others."""

    name: Name
    reaches: Annotated[dict[str, float], PlainValidator(_reaches_or_none)] | None = None
    floodplains: Annotated[dict[str, float], PlainValidator(partial(_reaches, noun="subbasins"))] | None = (
        None
    )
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
        if len(self.given("duration", "shape")) != 1:
            raise ValueError(
                'needs either a duration, such as duration = "36 h", or a hydrograph as its shape.'
            )


class WaterLevelsSpec(_CauseSpec):
    record: FileSpec | None = None
    return_levels: Annotated[dict[float, float] | FileSpec, PlainValidator(_return_levels)] | None = None
    flows: FileSpec | None = None
    rating: FileSpec | None = None
    distribution: Literal["gumbel", "gev", "lp3"] | None = None
    detrend: bool = False
    first_month: Annotated[int, Field(ge=1, le=12)] = 1
    years: Annotated[int, Field(ge=5, le=2000)] | None = None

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
        regional = self.given("regional_skew", "regional_skew_mse")
        keys = regional + self.given("low_outlier_threshold", "perception_thresholds")
        if keys and (not self.flows or self.distribution not in (None, "lp3")):
            raise ValueError(
                f'has {keys[0]}, which only goes with flows and distribution = "lp3". Remove it.'
            )
        if len(regional) == 1:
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
        self.need_shape()
        return self


class RainfallSpec(Table):
    mean: RainDepth
    deviation: RainDepth
    years: Annotated[int, Field(ge=5, le=2000)] | None = None
    fit: Literal["moments", "finite-sample"] = "moments"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.fit == "finite-sample" and not self.years:
            raise ValueError("a finite-sample fit needs the length of the record. Add years.")
        return self


class RiverSpec(_CauseSpec):
    rainfall: RainfallSpec
    runoff: FileSpec
    basins: Name | None = None
    rating: FileSpec | None = None
    critical_discharge: Annotated[float, or_distribution(partial(parse_quantity, kind=DISCHARGE))] | None = (
        None
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.given("rating", "critical_discharge")) != 1:
            raise ValueError("needs either a rating curve or a critical_discharge.")
        if self.rating:
            self.need_shape()
        elif unused := self.given("reaches", "floodplains", "duration", "shape", "base_level", "evacuation"):
            raise ValueError(f"has {unused[0]}, which only goes with a rating curve. Remove it.")
        return self


class FutureSpec(Table):
    year: Year
    base_year: Year
    sea_level_rise: Change = (0.0, 0.0)
    subsidence: Change = (0.0, 0.0)


class HazardSpec(Table):
    storms: FileSpec | None = None
    hydrographs: FileSpec | None = None
    rain: FileSpec | None = None
    hurricanes: HurricanesSpec | None = None
    water_levels: list[WaterLevelsSpec] = []
    rivers: list[RiverSpec] = []
    future: FutureSpec | None = None
    surge_error: Literal["ipet", "none"] = "ipet"
    routing: Literal["ipet", "timed", "2d"] = "ipet"
    floods: Annotated[int, Field(ge=1, le=100_000)] = 200
    time_step_factor: Annotated[float, Field(ge=0.05, le=1)] = 1.0
    rain_duration: Duration = 24 * 3600.0
    pumping_time: Duration = 24 * 3600.0
    evacuation: Share | None = None
    samples: Annotated[int, Field(ge=1000, le=5_000_000)] = 32_000
    seed: Annotated[int, Field(ge=0)] = 0

    @property
    def causes(self) -> list[WaterLevelsSpec | RiverSpec]:
        """Those that the user names."""
        return [*self.water_levels, *self.rivers]

    @property
    def evacuations(self) -> dict[str, Evacuation]:
        """By cause, where the cause itself or else `[hazard]` gives one."""
        own: dict[str, float | None] = {TABLED: None} if self.storms else {}
        if self.hurricanes:
            own[HURRICANES] = self.hurricanes.evacuation
        own |= {cause.name: cause.evacuation for cause in self.causes}
        found = {}
        for name, share in own.items():
            if share is not None:
                found[name] = Evacuation(f"evacuation in {name}", share)
            elif self.evacuation is not None:
                found[name] = Evacuation("evacuation in storms", self.evacuation)
        return found

    @property
    def loads_reaches(self) -> bool:
        return bool(self.storms or self.hurricanes or self.water_levels or any(r.rating for r in self.rivers))

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("storms", "hydrographs") if self.given("storms", "hydrographs", "rain") else ():
            if not self.given(key):
                raise ValueError(f'"{key}" is missing. Add it.')
        if not (self.loads_reaches or self.rivers):
            raise ValueError("is empty. Give storms and hydrographs, hurricanes, water_levels or rivers.")
        names = [TABLED, HURRICANES, *(cause.name for cause in self.causes)]
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise ValueError(f"the name {quoted(twice)} is taken. Give each cause its own.")
        return self
