"""From a study's [hazard.hurricanes] to storms with rates, levels, waves and rain."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely

from georisk.core.arrays import FloatArray, IntArray
from georisk.core.diagnostics import Diagnostics, quoted
from georisk.core.errors import InputError, SolverError
from georisk.core.workers import Workers
from georisk.formats.crs.transforms import WGS84, transformer
from georisk.formats.files import Files, InputFile
from georisk.hazard import runs
from georisk.hazard.climate import Climate, build_climate
from georisk.hazard.joint_probability import (
    PARAMETERS,
    REGION,
    JointProbability,
    planned_storms,
    region_of,
    spread_tracks,
    varies_holland_b,
)
from georisk.hazard.response_surface import coordinates, spread_out
from georisk.hazard.runs import Runs
from georisk.hazard.sea import Sea, Shore, build_sea, nearest_wet
from georisk.hazard.storm_sets import choose_reaches, dense_storms, with_ebb
from georisk.hazard.surge import run_surges
from georisk.hazard.waves import WaveExposure
from georisk.hazard.wind import RAIN_SCATTER, Hurricane, StormSite, median_holland_b
from georisk.inputs.model import Inputs
from georisk.inputs.storms import HOLLAND_B_SCATTER, StormSet
from georisk.inputs.tracks import read_hurricanes
from georisk.study.hazard import HURRICANES, HurricanesSpec

KEY = "hazard.hurricanes"
FEWEST_RUNS = 4  # for a response surface
LARGE_ERROR = 0.36  # m; IPET's own scatter from storm to storm
EBB = 12 * 3600.0  # s in which the sea falls back to still water after a surge run has ended
_CATEGORIES = (3300, 4800, 6800, 9300)  # Pa: the deficits from which a hurricane is of category 2, 3, 4 and 5


@dataclass(frozen=True)
class HurricanePlan:
    """All that can be read and checked before any surge is computed."""

    spec: HurricanesSpec
    site: StormSite
    shore: Shore
    storms: pd.DataFrame  # storm, PARAMETERS and rate
    joint: JointProbability | None
    sea: Sea | None
    cells: IntArray  # [reach, rank] on the sea's grid
    coarse: Runs | None
    fine: Runs | None
    level: float  # that surges are above
    raised: FloatArray  # by reach: what is added to the levels afterwards

    def hurricanes(self, storms: pd.DataFrame) -> list[Hurricane]:
        return [Hurricane(self.site, **row) for row in storms[PARAMETERS].to_dict("records")]


@dataclass(frozen=True)
class Hurricanes:
    plan: HurricanePlan
    storms: StormSet
    sources: list[str]  # of each storm's surge
    waves: FloatArray  # [storm, reach, (height, setup)], the largest
    errors: dict[str, FloatArray]  # of each step of inference, by run and reach
    envelope: FloatArray | None  # the highest level of any run, on the sea's grid


def _site(spec: HurricanesSpec, climate: Climate | None, inputs: Inputs) -> StormSite:
    grid, middle = inputs.terrain.grid, inputs.subbasins.union_all().centroid
    project = transformer(WGS84, grid.crs)
    x, y = (
        np.multiply(project.transform(*spec.centre), grid.crs_unit) if spec.centre else (middle.x, middle.y)
    )
    if not np.hypot(x - middle.x, y - middle.y) < 500e3:
        raise InputError(
            f"{KEY}.centre: {list(spec.centre or ())} is far from the study area. Give [longitude, latitude]."
        )
    inland = spec.inland if spec.inland is not None else climate.inland if climate else None
    if inland is None:
        raise InputError(
            f"{KEY}: does not say which way the land lies. Add inland, in degrees clockwise from north."
        )
    latitude = project.transform(x / grid.crs_unit, y / grid.crs_unit, direction="INVERSE")[1]
    return StormSite(complex(x, y), float(latitude), float(inland), spec.coast_distance)


def _listed_storms(file: InputFile, with_files: bool) -> pd.DataFrame:
    storms = read_hurricanes(file, with_files)
    if "offset" not in storms:
        storms["offset"] = spread_tracks(storms)
        file.warn(
            "numbers its tracks but does not place them, so those of each heading were spread "
            "evenly, left to "
            f"right, over {(REGION[1] - REGION[0]) / 1000:g} km. Add offset_km to place them."
        )
    else:
        storms = storms.drop(columns="track", errors="ignore")
    storms["holland_b"] = storms.get("holland_b", median_holland_b(storms["deficit"], storms["radius"]))
    return storms


def _with_rates(
    storms: pd.DataFrame,
    spec: HurricanesSpec,
    climate: Climate | None,
    site: StormSite,
    diagnostics: Diagnostics,
) -> tuple[pd.DataFrame, JointProbability | None]:
    if "rate" in storms:
        if climate:
            diagnostics.warn(f"{KEY}: its storms have their own rates, so the climate is not used.")
        return storms, None
    if not (climate and spec.climate):
        raise InputError(f"{KEY}: its storms have no rates. Add a column for the rate, or a climate.")
    stated = spec.plan[0].region if spec.plan else None
    region = (min(stated), max(stated)) if stated else region_of(storms)
    if len(storms) > 8 and max(storms["heading"].nunique(), storms["offset"].nunique()) > len(storms) / 2:
        diagnostics.warn(
            f"{KEY}: its storms share few tracks, so the climate's rates are rough. Give each its rate."
        )
    joint = JointProbability.of(storms, climate, spec.climate, site, region)
    return storms.assign(rate=joint.rates), joint


def _check_cover(storms: pd.DataFrame, run: pd.DataFrame, site: StormSite, diagnostics: Diagnostics) -> None:
    if (runs.matches(storms, run, site.inland) >= 0).all():
        return
    if len(run) < FEWEST_RUNS:
        raise InputError(
            f"{KEY}.runs: {len(run)} runs cannot be extended to other storms. Give {FEWEST_RUNS} or more."
        )
    wanted, known = coordinates(storms, site.inland), coordinates(run, site.inland)
    beyond = np.maximum(known.min(axis=0) - wanted.min(axis=0), wanted.max(axis=0) - known.max(axis=0)) > 0.2
    if beyond.any():
        names = np.array(["deficit", "radius", "speed", "heading", "offset", "holland_b"])[beyond]
        diagnostics.warn(
            f"{KEY}: some storms lie beyond the runs in {quoted(names)}. The error stated does "
            "not cover them."
        )


def plan_hurricanes(spec: HurricanesSpec, rise: float, inputs: Inputs, files: Files) -> HurricanePlan:
    """Our own surge is run on the risen sea.

    To ADCIRC's, and so to any calibrated by it, the rise is added.
    """
    rows, raised = choose_reaches(spec.reaches, KEY, inputs)
    climate = build_climate(spec.climate, files) if spec.climate else None
    site, reaches = _site(spec, climate, inputs), inputs.reaches.iloc[rows]
    middles = shapely.get_coordinates(reaches.interpolate(0.5, normalized=True))
    shore = Shore(rows, list(reaches["id"]), middles, inputs.subbasins.union_all())
    shapely.prepare(shore.area)
    later = rise if spec.runs or spec.fine_runs else 0.0
    level, read = inputs.spec.defenses.sea_level + rise - later, dict[str, Runs]()
    for key in spec.given("runs", "fine_runs"):
        table = files.open(getattr(spec, key), f"{KEY}.{key}")
        read[key] = runs.read_runs(_listed_storms(table, True), table, spec, shore, level, inputs, files)
    if spec.plan and spec.climate:
        storms = planned_storms(spec.plan, spec.climate, site)
    else:
        storms = (
            _listed_storms(files.open(spec.storms, f"{KEY}.storms"), False)
            if spec.storms
            else read["runs"].storms
        )
    storms, joint = _with_rates(storms, spec, climate, site, files.diagnostics)
    if "runs" in read:
        _check_cover(storms, read["runs"].storms, site, files.diagnostics)
    sea, cells = None, np.zeros((len(rows), 0), int)
    if spec.bathymetry:
        sea = build_sea(spec, site, shore, level, inputs, files)
        cells = shore.candidates(sea.points, search := max(spec.search, 3 * sea.grid.cell_size))
        if (far := cells[:, 0] < 0).any():
            raise InputError(
                f"{spec.bathymetry.path}: has no cell outside the study area within {search:g} m "
                "of the reach "
                f"{quoted(np.array(shore.names)[far])}. Widen search, or list the reaches that "
                "hurricanes load."
            )
    return HurricanePlan(
        spec,
        site,
        shore,
        storms,
        joint,
        sea,
        cells,
        read.get("runs"),
        read.get("fine_runs"),
        level,
        raised + later,
    )


def _simulate(
    plan: HurricanePlan, workers: Workers, progress: Callable[[float], None]
) -> tuple[Runs, FloatArray]:
    sea, watched = plan.sea, np.unique(plan.cells[plan.cells >= 0])
    assert sea is not None
    chosen = plan.storms.iloc[spread_out(coordinates(plan.storms, plan.site.inland), plan.spec.simulate)]
    if plan.fine:
        extra = runs.matches(plan.fine.storms, chosen, plan.site.inland) < 0
        chosen = pd.concat([chosen, plan.fine.storms[extra]])

    series, envelope = [], np.full(sea.grid.shape, np.nan)
    try:
        for surge in run_surges(workers, sea, watched, plan.hurricanes(chosen)):
            series.append((surge.times, nearest_wet(surge.levels, watched, plan.cells) - plan.level))
            envelope = np.fmax(envelope, surge.peak)
            progress(len(series) / len(chosen))
    except SolverError as error:
        raise SolverError(f'hurricane "{chosen["storm"].iloc[len(series)]}": {error}') from None
    return Runs.of(chosen, series), envelope


def _warn_of_errors(
    errors: dict[str, FloatArray], found: Runs, plan: HurricanePlan, diagnostics: Diagnostics
) -> None:
    for step, own in errors.items():
        if (worst := np.sqrt(np.mean(own**2, axis=0))).max() > LARGE_ERROR:
            diagnostics.warn(
                f"The {step} misses the peak by {worst.max():.2f} m (root mean square) at the reach "
                f'"{plan.shore.names[worst.argmax()]}". Run more storms.'
            )
    if (dry := np.isnan(found.surges[..., 0]).all(axis=0)).any():
        diagnostics.warn(
            f"No hurricane's water comes near the reach {quoted(np.array(plan.shore.names)[dry])}."
        )


def run_hurricanes(
    plan: HurricanePlan,
    inputs: Inputs,
    workers: Workers,
    progress: Callable[[float], None],
    diagnostics: Diagnostics,
) -> Hurricanes:
    spec, inland, storms = plan.spec, plan.site.inland, plan.hurricanes(plan.storms)
    coarse, envelope = (plan.coarse, None) if plan.coarse else _simulate(plan, workers, progress)
    found, missed = runs.extend(coarse, plan.storms, inland)
    errors = {} if missed is None else {"response surface": missed}
    ran = runs.matches(plan.storms, coarse.storms, inland) >= 0
    sources = np.where(ran, "ADCIRC" if plan.coarse else "screening model", "response surface")
    if plan.fine:
        found, errors["calibration"] = runs.refine(found, coarse, plan.fine, inland)
        sources = np.where(runs.matches(plan.storms, plan.fine.storms, inland) >= 0, "fine ADCIRC", sources)
    _warn_of_errors(errors, found, plan, diagnostics)

    levels = found.surges + (plan.level + plan.raised[:, None]).astype(np.float32)
    waves, largest = None, np.zeros((*levels.shape[:2], 2))
    if plan.sea and spec.waves:
        exposure = WaveExposure.of(plan.sea, plan.shore, plan.cells)
        waves = np.zeros((*levels.shape, 2), np.float32)
        for number, storm in enumerate(storms):
            height, period, setup = exposure.waves(
                storm, found.times[number], np.nan_to_num(levels[number], nan=-1e3)
            )
            waves[number, ..., 0], waves[number, ..., 1] = height, period
            largest[number] = np.column_stack([height.max(axis=1), setup.max(axis=1)])
            levels[number] += setup
    names, rates = list(plan.storms["storm"]), plan.storms["rate"].to_numpy()
    made = dense_storms(HURRICANES, names, rates, plan.shore.rows, found.times, levels, inputs, waves)
    places = shapely.get_coordinates(inputs.subbasins.centroid) @ np.array([1, 1j]) - plan.site.origin
    has_surge_error = np.full(
        len(names), bool(inputs.spec.hazard and inputs.spec.hazard.surge_error == "ipet")
    )
    varied = varies_holland_b(plan.storms, planned=bool(spec.plan))
    if (has_surge_error & varied).any():
        diagnostics.assume(
            f"{varied.sum():,} of the {len(names):,} hurricanes vary Holland's B. The surge error's factor "
            "stands for that same scatter, so those storms do not get it."
        )
    still = made.still
    if not spec.runs or inputs.spec.defenses.given_sea_level is not None:
        still = np.full(still.shape, np.nan)
        still[:, plan.shore.rows] = plan.level + plan.raised
    made = replace(
        made,
        still=still,
        categories=[str(n + 1) for n in np.searchsorted(_CATEGORIES, plan.storms["deficit"], "right")],
        has_surge_error=has_surge_error,
        surge_scatter=HOLLAND_B_SCATTER * (has_surge_error & ~varied),
        rain=np.array([storm.rain(places) for storm in storms]) * spec.rain,
        rain_scatter=np.full(len(names), RAIN_SCATTER * spec.rain),
    )
    if inputs.spec.hazard and inputs.spec.hazard.routing != "ipet":
        # Timed routing holds a hydrograph's last level for good, and a run stops while the sea is still up.
        made = with_ebb(made, EBB)
        diagnostics.assume(
            f"After a hurricane's surge run ends, the sea falls in a line to still water in {EBB / 3600:g} h."
        )
    return Hurricanes(plan, made, list(sources), largest, errors, envelope)
