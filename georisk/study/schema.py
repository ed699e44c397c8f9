"""Every table and key of the study file. docs/study-file.md explains them."""

import math
from collections import Counter
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from georisk.core.diagnostics import quoted, suggest
from georisk.study import values
from georisk.study.consequences import DamageSpec, LifeSpec, UncertaintySpec
from georisk.study.decisions import BudgetSpec, EconomicsSpec, MeasureSpec, ResilienceSpec
from georisk.study.families import DEFAULT_FAMILY, FamilySpec
from georisk.study.hazard import HazardSpec
from georisk.study.scenarios import ScenarioSpec
from georisk.study.spelling import resolved, spelling_key
from georisk.study.values import (
    Duration,
    FileSpec,
    Fraction,
    Height,
    Length,
    Name,
    Table,
)

FORMAT = 1
BASE = "base"  # the name of the study as it stands, beside its variants
MAPPED_PERIODS = (50, 100, 500)  # years, unless output.return_periods gives others
TABLED_PERIODS = (10, 50, 100, 500, 1000, 10_000)  # at which the report tells the damage
MOST_RECORDS = 1_000_000


def _searchable(metres: float) -> float:
    if metres > 200:
        raise ValueError(f"{metres:g} m is too far to search. Give up to 200 m, and move the lines nearer.")
    return metres


class TerrainSpec(Table):
    dem: values.Tiles
    cell_size: Length | None = None
    manning: values.Roughness | None = None
    default_manning: values.Manning = 0.033
    lidar: values.Tiles | None = None
    crest_search: Annotated[Length, AfterValidator(_searchable)] = 15.0
    derive_subbasins: bool = False
    fill_holes: values.Distance | None = None


class LayersSpec(Table):
    subbasins: FileSpec | None = None
    reaches: FileSpec | None = None
    population: FileSpec | None = None
    gates: FileSpec | None = None
    pumps: FileSpec | None = None
    obstacles: FileSpec | None = None
    gauges: FileSpec | None = None
    transitions: FileSpec | None = None
    buildings: FileSpec | None = None
    land_use: FileSpec | None = None
    assets: FileSpec | None = None


class SolverSpec(Table):
    equations: Literal["full", "local-inertial"] = "full"
    courant: Annotated[float, Field(ge=0.05, le=1)] = 0.9
    stop_when_settled: bool = True
    record_interval: Duration | None = None


class DefensesSpec(Table):
    fragility: FileSpec | None = None
    fragility_length: Length | None = None
    sea_level: Height = 0.0
    weir_scatter: Fraction = 0.0
    breach_width: Length = 100.0
    merge_distance: Annotated[values.Distance, Field(le=50)] | None = None

    @property
    def given_sea_level(self) -> float | None:
        return self.sea_level if "sea_level" in self.model_fields_set else None


class GenerateSpec(Table):
    sites: Annotated[int, Field(ge=1, le=1000)] = 10
    levels: Annotated[int, Field(ge=1, le=6)] = 2
    width: Length = 100.0


class VariantSpec(Table):
    """Its tables hold the keys that differ. They are checked once they are laid over the study's."""

    name: Name
    description: str = ""
    layers: dict[str, Any] = {}
    defenses: dict[str, Any] = {}
    hazard: dict[str, Any] = {}
    generate: dict[str, Any] = {}
    life: dict[str, Any] = {}
    damage: dict[str, Any] = {}


class OutputSpec(Table):
    unit: Literal["m", "ft"] = "m"
    cell_size: Length | None = None
    basemaps: bool = True
    return_periods: list[Annotated[float, Field(gt=0)]] = []


class StudySpec(Table):
    format: Literal[1]
    name: Name
    description: str = ""
    datum: Name | None = None
    terrain: TerrainSpec = TerrainSpec.model_construct(dem=[])
    layers: LayersSpec = LayersSpec()
    life: LifeSpec = LifeSpec()
    solver: SolverSpec = SolverSpec()
    scenarios: list[ScenarioSpec] = []
    families: list[FamilySpec] = []
    defenses: DefensesSpec = DefensesSpec()
    hazard: HazardSpec | None = None
    generate: GenerateSpec | None = None
    variants: list[VariantSpec] = []
    damage: DamageSpec = DamageSpec()
    uncertainty: UncertaintySpec | None = None
    measures: list[MeasureSpec] = []
    economics: EconomicsSpec | None = None
    budget: BudgetSpec | None = None
    resilience: ResilienceSpec | None = None
    output: OutputSpec = OutputSpec()

    @property
    def mapped(self) -> bool:
        return bool(self.terrain.dem)

    @property
    def has_storms_in_2d(self) -> bool:
        return bool(
            self.generate or (self.hazard and self.hazard.routing == "2d" and self.hazard.loads_reaches)
        )

    @property
    def family_members(self) -> list[tuple[FamilySpec, list[ScenarioSpec]]]:
        """Each family with its scenarios, from the commonest. Names that differ in case or spaces are one."""
        families = {spelling_key(family.name): (family, list[ScenarioSpec]()) for family in self.families}
        for scenario in (own for own in self.scenarios if own.return_period):
            name = scenario.family or DEFAULT_FAMILY
            families.setdefault(spelling_key(name), (FamilySpec(name=name), []))[1].append(scenario)
        return [
            (family, sorted(members, key=lambda own: own.return_period or 0))
            for family, members in families.values()
        ]

    @model_validator(mode="after")
    def _check_families(self) -> Self:
        names = Counter(spelling_key(family.name) for family in self.families)
        if twice := [family.name for family in self.families if names[spelling_key(family.name)] > 1]:
            raise ValueError(f'has more than one [[families]] for "{twice[0]}". Give each family one.')
        for family, members in self.family_members:
            if not members:
                known = [other.name for other, theirs in self.family_members if theirs]
                remedy = suggest(family.name, known) if known else "Give its scenarios a return_period."
                raise ValueError(f'no scenario belongs to the family "{family.name}". {remedy}')
            for one, other in pairwise(members):
                if one.return_period == other.return_period:
                    raise ValueError(
                        f'the scenarios "{one.name}" and "{other.name}" are both the {one.return_period:g}-'
                        f'year flood of the family "{family.name}". If they come from different sources, '
                        'give each its own family, as family = "river".'
                    )
            first = members[0]
            if family.losses_begin and family.losses_begin >= (first.return_period or 0):
                raise ValueError(
                    f'in the family "{family.name}", losses_begin is {family.losses_begin:g} years, but '
                    f'"{first.name}" comes once in {first.return_period:g}. Give a shorter period.'
                )
            if len(members) == 1 and family.rare_tail != "level":
                raise ValueError(
                    f'the family "{family.name}" has one flood, and rare_tail = "{family.rare_tail}" needs '
                    "two or more. Add floods, or remove rare_tail."
                )
        return self

    @model_validator(mode="after")
    def _check(self) -> Self:
        if twice := [name for name, count in Counter(s.name for s in self.scenarios).items() if count > 1]:
            raise ValueError(f"more than one scenario is named {quoted(twice)}. Give each its own name.")
        for noun, names in (
            ("variant", [v.name for v in self.variants]),
            ("measure", [m.name for m in self.measures]),
        ):
            if twice := [name for name, count in Counter([BASE, *names]).items() if count > 1]:
                raise ValueError(
                    f'the {noun} name {quoted(twice)} is taken. Give each its own, other than "{BASE}".'
                )
        longest = max((scenario.duration or 0 for scenario in self.scenarios), default=0)
        if (records := longest / (self.solver.record_interval or math.inf)) > MOST_RECORDS:
            raise ValueError(
                f"solver.record_interval gives {records:,.0f} records of a scenario. The limit is "
                f"{MOST_RECORDS:,}. Lengthen it."
            )
        deciding = self.given("measures", "economics", "budget", "resilience")
        if deciding and not (self.hazard or any(scenario.is_counted for scenario in self.scenarios)):
            raise ValueError(
                f"has {deciding[0]}, but no risk. Give a scenario a probability or a return_period, or "
                "add a [hazard]."
            )
        if not (self.scenarios or self.hazard):
            raise ValueError("has nothing to flood it. Add [[scenarios]], or a [hazard] with storms.")
        spilling = [river.name for river in self.hazard.rivers if not river.rating] if self.hazard else []
        on_ground = self.scenarios or self.layers.model_fields_set or self.damage.elevation_loss
        if not self.mapped and (on_ground or (self.hazard and self.hazard.loads_reaches)):
            raise ValueError('"terrain" is missing. Add it. Only rivers with a critical_discharge need none.')
        for asset in self.damage.assets:
            if resolved(asset.river, spilling) in spilling:
                continue
            fault = (
                f'the asset "{asset.name}" lies by "{asset.river}", which is no river with a '
                "critical_discharge"
            )
            raise ValueError(f"{fault}. {suggest(asset.river, spilling)}")
        if self.hazard and self.hazard.given("storms", "hurricanes") and not self.layers.reaches:
            raise ValueError("has a [hazard], but no reaches for its storms to load. Add layers.reaches.")
        if self.hazard and self.hazard.loads_reaches and self.has_storms_in_2d and not self.layers.reaches:
            raise ValueError(
                'has routing = "2d" or [generate], which follow the water behind levees, but no reaches. '
                "A floodplain needs neither. Remove it, or add layers.reaches."
            )
        if not (self.hazard and self.hazard.loads_reaches) and (self.generate or self.output.return_periods):
            raise ValueError(
                "[generate] and output.return_periods need storms. Add a [hazard], or remove them."
            )
        if self.terrain.derive_subbasins and self.layers.subbasins:
            raise ValueError("has both terrain.derive_subbasins and layers.subbasins. Remove one.")
        return self
