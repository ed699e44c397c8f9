"""The study file's [hazard]: its sources, and how their storms are routed. See docs/hazard.md."""

from collections import Counter
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from georisk.core.diagnostics import quoted
from georisk.study.consequences import Evacuation, Share
from georisk.study.curve_sources import CurveSourceSpec, RiverSpec, WaterLevelsSpec
from georisk.study.hazard_source import HURRICANES, TABLED, SourceSpec, Year
from georisk.study.hurricanes import HurricanesSpec
from georisk.study.quantities import LENGTH, SPEED, parse_quantity
from georisk.study.values import Duration, FileSpec, Table


def _parse_change(value: Any) -> tuple[float, float]:
    """A change of height, as a step in m and a rate in m/s. A study gives one, and the other is 0."""
    if isinstance(value, str) and "/" in value:
        return 0.0, parse_quantity(value, SPEED)
    return parse_quantity(value, LENGTH), 0.0


Change = Annotated[tuple[float, float], PlainValidator(_parse_change)]


class FutureSpec(Table):
    """The year of the study, and how sea and land move from the `base_year` of its data until then."""

    year: Year
    base_year: Year
    sea_level_rise: Change = (0.0, 0.0)
    subsidence: Change = (0.0, 0.0)


class HazardSpec(Table):
    """Each kind of source has a key here, and an entry of `HAZARD_SOURCES` in hazard/sources.py."""

    # Storms that are given as tables
    storms: FileSpec | None = None
    hydrographs: FileSpec | None = None
    rain: FileSpec | None = None

    # The sources from which georisk makes storms
    hurricanes: HurricanesSpec | None = None
    water_levels: list[WaterLevelsSpec] = []
    rivers: list[RiverSpec] = []

    # What holds for all sources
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

    def listed(self, key: str) -> list[Any]:
        """What a key holds, as a list, whether the study gives it once, many times or not at all."""
        value = getattr(self, key)
        if value is None:
            return []
        return value if isinstance(value, list) else [value]

    @property
    def sources(self) -> list[SourceSpec]:
        """Every source but the tabled storms, in the order of the keys."""
        values = [value for key in type(self).model_fields for value in self.listed(key)]
        return [value for value in values if isinstance(value, SourceSpec)]

    @property
    def named_sources(self) -> list[SourceSpec]:
        """The sources to which the user gives a name."""
        return [source for source in self.sources if "name" in type(source).model_fields]

    @property
    def causes(self) -> list[CurveSourceSpec]:
        """The sources that a frequency curve describes."""
        return [source for source in self.sources if isinstance(source, CurveSourceSpec)]

    def map_sources(self, change: Callable[[SourceSpec, str], SourceSpec]) -> Self:
        """A copy with each source changed. `change` also gets its place, such as "hazard.rivers[2]"."""
        changes: dict[str, Any] = {}
        for key, value in self:
            if isinstance(value, SourceSpec):
                changes[key] = change(value, f"hazard.{key}")
            elif isinstance(value, list) and value and isinstance(value[0], SourceSpec):
                numbered = enumerate(value, 1)
                changes[key] = [change(source, f"hazard.{key}[{number}]") for number, source in numbered]
        return self.model_copy(update=changes)

    @property
    def evacuations(self) -> dict[str, Evacuation]:
        """The evacuation of each cause that has its own, or else takes that of `[hazard]`."""
        shares: dict[str, float | None] = {TABLED: None} if self.storms else {}
        shares |= {source.name: source.evacuation for source in self.sources}
        evacuations = {}
        for cause, share in shares.items():
            if share is not None:
                evacuations[cause] = Evacuation(f"evacuation in {cause}", share)
            elif self.evacuation is not None:
                evacuations[cause] = Evacuation("evacuation in storms", self.evacuation)
        return evacuations

    @property
    def routes_in_2d(self) -> bool:
        """Whether some of the event tree's states are run again in the 2D solver, and stand for all."""
        return self.routing == "2d"

    @property
    def loads_reaches(self) -> bool:
        """Whether there are storms for an event tree, be it only on floodplains."""
        return bool(self.storms) or any(source.gives_levels for source in self.sources)

    @property
    def needs_reaches(self) -> bool:
        """Whether some source can flood nothing in a study that has no reaches."""
        return bool(self.storms) or any(source.needs_reaches for source in self.sources)

    @property
    def spilling_sources(self) -> list[str]:
        """The names of the sources that give no levels, but spill onto assets."""
        return [source.name for source in self.sources if not source.gives_levels]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.given("storms", "hydrographs", "rain"):
            for key in ("storms", "hydrographs"):
                if not self.given(key):
                    raise ValueError(f'"{key}" is missing. Add it.')
        if not (self.storms or self.sources):
            raise ValueError("is empty. Give storms and hydrographs, hurricanes, water_levels or rivers.")
        names = [TABLED, HURRICANES, *(source.name for source in self.named_sources)]
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise ValueError(f"the name {quoted(repeated)} is taken. Give each cause its own.")
        return self
