"""The study file as a whole, and its smaller tables. docs/study-file.md explains every key.

A table of the file is a class, and a key is a field. Quantities are held in SI, in whatever unit they were
written. The other tables are in this package's other modules.
"""

from collections import Counter
from collections.abc import Iterable
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from georisk.core.diagnostics import quoted, suggest
from georisk.study import values
from georisk.study.consequences import DamageSpec, LifeSpec, UncertaintySpec
from georisk.study.decisions import BudgetSpec, EconomicsSpec, MeasureSpec, ResilienceSpec
from georisk.study.families import DEFAULT_FAMILY, FamilySpec
from georisk.study.hazard import HazardSpec
from georisk.study.scenarios import ScenarioSpec
from georisk.study.spelling import resolved, spelling_key
from georisk.study.values import Duration, FileSpec, Fraction, Height, Length, Name, Table

FORMAT = 1  # the version of the study file's format
BASE = "base"  # the name of the study as it stands, beside its variants
MAPPED_PERIODS = (50, 100, 500)  # years, unless output.return_periods gives others
TABLED_PERIODS = (10, 50, 100, 500, 1000, 10_000)  # years, at which the report tells the damage
MOST_RECORDS = 1_000_000  # of one scenario's hydrographs and gauges
WIDEST_CREST_SEARCH = 200  # m


def _check_crest_search(metres: float) -> float:
    if metres > WIDEST_CREST_SEARCH:
        raise ValueError(
            f"{metres:g} m is too far to search. Give up to {WIDEST_CREST_SEARCH} m, and move the lines "
            "nearer."
        )
    return metres


class TerrainSpec(Table):
    """[terrain]: the digital elevation model (DEM), its roughness, and how crests are measured."""

    dem: values.Tiles
    cell_size: Length | None = None  # of the solver; by default the DEM's
    manning: values.Roughness | None = None  # Manning's n: a number, a raster or polygons
    default_manning: values.Manning = 0.033  # wherever `manning` gives none
    lidar: values.Tiles | None = None  # point clouds or a finer DEM, on which to measure crests
    # How far to either side of a reach its crest is looked for.
    crest_search: Annotated[Length, AfterValidator(_check_crest_search)] = 15.0
    derive_subbasins: bool = False  # from the reaches' rings and the ridges
    fill_holes: values.Distance | None = None  # the widest hole in the DEM to fill; by default five cells


class LayersSpec(Table):
    """[layers]: the files of features. They are opened in the order of these keys."""

    subbasins: FileSpec | None = None
    reaches: FileSpec | None = None  # the lines of levees and walls
    population: FileSpec | None = None
    gates: FileSpec | None = None
    pumps: FileSpec | None = None
    obstacles: FileSpec | None = None  # polygons that the solver treats as solid
    gauges: FileSpec | None = None  # points at which a 2D flood is recorded
    transitions: FileSpec | None = None  # weak joints, as of a wall and a levee
    buildings: FileSpec | None = None
    land_use: FileSpec | None = None
    assets: FileSpec | None = None  # lines that can be damaged


class SolverSpec(Table):
    """[solver]: the settings of the 2D shallow-water solver."""

    equations: Literal["full", "local-inertial"] = "full"  # "local-inertial" drops advection
    courant: Annotated[float, Field(ge=0.05, le=1)] = 0.9  # the time step's share of the stability limit
    stop_when_settled: bool = True  # once the inputs are steady and the levels no longer move
    record_interval: Duration | None = None  # of hydrographs and gauges


class DefensesSpec(Table):
    """[defenses]: how the reaches fail in storms."""

    fragility: FileSpec | None = None  # a table of the chance of failure against the water level
    fragility_length: Length | None = None  # the length of levee that a curve is for
    sea_level: Height = 0.0  # still water; see `given_sea_level`
    weir_scatter: Fraction = 0.0  # the coefficient of variation of the weir coefficient
    breach_width: Length = 100.0  # to which a storm's breach grows
    # Reaches within this distance of each other are one barrier.
    merge_distance: Annotated[values.Distance, Field(le=50)] | None = None

    @property
    def given_sea_level(self) -> float | None:
        """The sea level in m, or None if the study leaves it to the hydrographs."""
        return self.sea_level if "sea_level" in self.model_fields_set else None


class GenerateSpec(Table):
    """[generate]: breach scenarios that are made from the storms' failures, and run in 2D."""

    sites: Annotated[int, Field(ge=1, le=1000)] = 10  # the number of breaches
    levels: Annotated[int, Field(ge=1, le=6)] = 2  # the classes of flood at each
    width: Length = 100.0  # of each breach; if it is not given, defenses.breach_width is used


class VariantSpec(Table):
    """[[variants]]: the study with some keys changed.

    Its tables hold only the keys that differ. They are checked once they are laid over the study's.
    """

    name: Name
    description: str = ""
    layers: dict[str, Any] = {}
    defenses: dict[str, Any] = {}
    hazard: dict[str, Any] = {}
    generate: dict[str, Any] = {}
    life: dict[str, Any] = {}
    damage: dict[str, Any] = {}


class OutputSpec(Table):
    """[output]: the form of the result files."""

    unit: Literal["m", "ft"] = "m"  # for every file but summary.json
    cell_size: Length | None = None  # of the rasters; by default the DEM's
    basemaps: bool = True  # whether the web map offers online backdrops
    return_periods: list[Annotated[float, Field(gt=0)]] = []  # years, for the storms' depth maps


class FamilyMembers(NamedTuple):
    """A family of floods by return period, and its scenarios from the commonest to the rarest."""

    family: FamilySpec
    scenarios: list[ScenarioSpec]


class StudySpec(Table):
    """The whole study file. `STUDY_CHECKS` lists the rules that span its tables."""

    format: Literal[1]
    name: Name
    description: str = ""
    datum: Name | None = None  # the vertical datum; by default that of the first input to state one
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
        """Whether the study has a DEM. Only one of rivers with a critical discharge can do without."""
        return bool(self.terrain.dem)

    @property
    def has_storms_in_2d(self) -> bool:
        """Whether some of the storms' floods are run in the 2D solver."""
        if self.generate:
            return True
        return bool(self.hazard and self.hazard.routes_in_2d and self.hazard.loads_reaches)

    @property
    def family_members(self) -> list[FamilyMembers]:
        """Each family with its scenarios. Names that differ only in case or spaces are one family."""
        families = {spelling_key(family.name): FamilyMembers(family, []) for family in self.families}
        for scenario in self.scenarios:
            if not scenario.return_period:
                continue
            name = scenario.family or DEFAULT_FAMILY
            key = spelling_key(name)
            if key not in families:
                families[key] = FamilyMembers(FamilySpec(name=name), [])
            families[key].scenarios.append(scenario)
        for members in families.values():
            members.scenarios.sort(key=lambda scenario: scenario.return_period or 0)
        return list(families.values())

    @model_validator(mode="after")
    def _check(self) -> Self:
        for check in STUDY_CHECKS:
            check(self)
        return self


def _repeated(names: Iterable[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]


def _loads_reaches(study: StudySpec) -> bool:
    return bool(study.hazard and study.hazard.loads_reaches)


def _check_family_names_differ(study: StudySpec) -> None:
    counts = Counter(spelling_key(family.name) for family in study.families)
    for family in study.families:
        if counts[spelling_key(family.name)] > 1:
            raise ValueError(f'has more than one [[families]] for "{family.name}". Give each family one.')


def _check_families_make_curves(study: StudySpec) -> None:
    families = study.family_members
    for family, scenarios in families:
        if not scenarios:
            in_use = [members.family.name for members in families if members.scenarios]
            remedy = suggest(family.name, in_use) if in_use else "Give its scenarios a return_period."
            raise ValueError(f'no scenario belongs to the family "{family.name}". {remedy}')
        _check_return_periods_differ(family, scenarios)
        _check_tails(family, scenarios)


def _check_return_periods_differ(family: FamilySpec, scenarios: list[ScenarioSpec]) -> None:
    for first, second in pairwise(scenarios):
        if first.return_period == second.return_period:
            raise ValueError(
                f'the scenarios "{first.name}" and "{second.name}" are both the {first.return_period:g}-year '
                f'flood of the family "{family.name}". If they come from different sources, give each its '
                'own family, as family = "river".'
            )


def _check_tails(family: FamilySpec, scenarios: list[ScenarioSpec]) -> None:
    commonest = scenarios[0]
    if family.losses_begin and family.losses_begin >= (commonest.return_period or 0):
        raise ValueError(
            f'in the family "{family.name}", losses_begin is {family.losses_begin:g} years, but '
            f'"{commonest.name}" comes once in {commonest.return_period:g}. Give a shorter period.'
        )
    if len(scenarios) == 1 and family.rare_tail != "level":
        raise ValueError(
            f'the family "{family.name}" has one flood, and rare_tail = "{family.rare_tail}" needs two or '
            "more. Add floods, or remove rare_tail."
        )


def _check_scenario_names_differ(study: StudySpec) -> None:
    if repeated := _repeated(scenario.name for scenario in study.scenarios):
        raise ValueError(f"more than one scenario is named {quoted(repeated)}. Give each its own name.")


def _check_variant_and_measure_names_differ(study: StudySpec) -> None:
    names_by_noun = {
        "variant": [variant.name for variant in study.variants],
        "measure": [measure.name for measure in study.measures],
    }
    for noun, names in names_by_noun.items():
        if repeated := _repeated([BASE, *names]):
            raise ValueError(
                f'the {noun} name {quoted(repeated)} is taken. Give each its own, other than "{BASE}".'
            )


def _check_record_count(study: StudySpec) -> None:
    if not study.solver.record_interval:
        return
    longest = max((scenario.duration or 0 for scenario in study.scenarios), default=0)
    records = longest / study.solver.record_interval
    if records > MOST_RECORDS:
        raise ValueError(
            f"solver.record_interval gives {records:,.0f} records of a scenario. The limit is "
            f"{MOST_RECORDS:,}. Lengthen it."
        )


def _check_decisions_have_risk(study: StudySpec) -> None:
    decision_tables = study.given("measures", "economics", "budget", "resilience")
    has_risk = study.hazard or any(scenario.is_counted for scenario in study.scenarios)
    if decision_tables and not has_risk:
        raise ValueError(
            f"has {decision_tables[0]}, but no risk. Give a scenario a probability or a return_period, or "
            "add a [hazard]."
        )


def _check_something_floods(study: StudySpec) -> None:
    if not (study.scenarios or study.hazard):
        raise ValueError("has nothing to flood it. Add [[scenarios]], or a [hazard] with storms.")


def _check_terrain_is_given(study: StudySpec) -> None:
    has_layers = bool(study.layers.model_fields_set)
    needs_terrain = study.scenarios or has_layers or study.damage.elevation_loss or _loads_reaches(study)
    if needs_terrain and not study.mapped:
        raise ValueError('"terrain" is missing. Add it. Only rivers with a critical_discharge need none.')


def _check_assets_lie_by_spilling_rivers(study: StudySpec) -> None:
    spilling = study.hazard.spilling_sources if study.hazard else []
    for asset in study.damage.assets:
        if resolved(asset.river, spilling) not in spilling:
            raise ValueError(
                f'the asset "{asset.name}" lies by "{asset.river}", which is no river with a '
                f"critical_discharge. {suggest(asset.river, spilling)}"
            )


def _check_storms_have_reaches(study: StudySpec) -> None:
    if study.hazard and study.hazard.needs_reaches and not study.layers.reaches:
        raise ValueError("has a [hazard], but no reaches for its storms to load. Add layers.reaches.")


def _check_2d_storms_have_reaches(study: StudySpec) -> None:
    if _loads_reaches(study) and study.has_storms_in_2d and not study.layers.reaches:
        raise ValueError(
            'has routing = "2d" or [generate], which follow the water behind levees, but no reaches. '
            "A floodplain needs neither. Remove it, or add layers.reaches."
        )


def _check_storm_maps_have_storms(study: StudySpec) -> None:
    if (study.generate or study.output.return_periods) and not _loads_reaches(study):
        raise ValueError("[generate] and output.return_periods need storms. Add a [hazard], or remove them.")


def _check_one_source_of_subbasins(study: StudySpec) -> None:
    if study.terrain.derive_subbasins and study.layers.subbasins:
        raise ValueError("has both terrain.derive_subbasins and layers.subbasins. Remove one.")


# Each raises ValueError with a message for the user, who hears of the first that fails.
STUDY_CHECKS = (
    _check_family_names_differ,
    _check_families_make_curves,
    _check_scenario_names_differ,
    _check_variant_and_measure_names_differ,
    _check_record_count,
    _check_decisions_have_risk,
    _check_something_floods,
    _check_terrain_is_given,
    _check_assets_lie_by_spilling_rivers,
    _check_storms_have_reaches,
    _check_2d_storms_have_reaches,
    _check_storm_maps_have_storms,
    _check_one_source_of_subbasins,
)
