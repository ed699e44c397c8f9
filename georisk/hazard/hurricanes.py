"""Runs a plan of hurricanes: their surge, then their waves, and then the storm set with its rain."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import Diagnostics, quoted
from georisk.core.errors import SolverError
from georisk.core.workers import Workers
from georisk.hazard.hurricane_plan import HurricanePlan
from georisk.hazard.joint_probability import varies_holland_b
from georisk.hazard.response_surface import coordinates, spread_out
from georisk.hazard.runs import Runs, calibrate_runs, extend_runs, matching_runs
from georisk.hazard.sea import nearest_wet
from georisk.hazard.storm_sets import dense_storms, with_ebb
from georisk.hazard.surge import run_surges
from georisk.hazard.waves import WaveExposure
from georisk.hazard.wind import RAIN_SCATTER, Hurricane, as_places
from georisk.inputs.model import Inputs
from georisk.inputs.storms import HOLLAND_B_SCATTER, StormSet
from georisk.study.hazard_source import HURRICANES

LARGE_ERROR = 0.36  # m; IPET's own scatter from storm to storm
EBB = 12 * 3600.0  # s in which the sea falls back to still water after a surge run has ended
CATEGORY_DEFICITS = (3300, 4800, 6800, 9300)  # Pa, from which a hurricane is of category 2, 3, 4 and 5
DRY_LEVEL = -1e3  # m, under any bed, so that a dry reach gets no waves


@dataclass(frozen=True)
class Hurricanes:
    """The hurricanes as storms, with what the report tells of how they were made."""

    plan: HurricanePlan
    storms: StormSet
    sources: list[str]  # the model that gave each storm's surge
    waves: FloatArray  # [storm, reach, (height, setup)]: the largest, in m
    errors: dict[str, FloatArray]  # of each step of inference: [run, reach], in m, with that run left out
    envelope: FloatArray | None  # the highest level of any run, on the sea's grid


class _InferredSurges(NamedTuple):
    runs: Runs  # with a row for every storm of the plan
    models: list[str]  # as `Hurricanes.sources`
    errors: dict[str, FloatArray]


def _simulate(
    plan: HurricanePlan, workers: Workers, progress: Callable[[float], None]
) -> tuple[Runs, FloatArray]:
    """Runs our own surge model for some storms. Returns their runs, and the highest level in each cell."""
    sea = plan.sea
    assert sea is not None
    inland = plan.site.inland
    chosen = plan.storms.iloc[spread_out(coordinates(plan.storms, inland), plan.spec.simulate)]
    if plan.fine:
        # The calibration compares the two models in the same storms.
        is_lacking = matching_runs(plan.fine.storms, chosen, inland) < 0
        chosen = pd.concat([chosen, plan.fine.storms[is_lacking]])

    watched_cells = np.unique(plan.cells[plan.cells >= 0])
    envelope = np.full(sea.grid.shape, np.nan)
    series = []
    try:
        for surge in run_surges(workers, sea, watched_cells, plan.hurricanes(chosen)):
            levels = nearest_wet(surge.levels, watched_cells, plan.cells)
            series.append((surge.times, levels - plan.level))
            envelope = np.fmax(envelope, surge.peak)
            progress(len(series) / len(chosen))
    except SolverError as error:
        raise SolverError(f'hurricane "{chosen["storm"].iloc[len(series)]}": {error}') from None
    return Runs.of(chosen, series), envelope


def _infer_surges(plan: HurricanePlan, coarse: Runs) -> _InferredSurges:
    """Extends the coarse runs to all the storms, and calibrates them by any fine runs."""
    inland = plan.site.inland
    errors = {}
    runs, surface_errors = extend_runs(coarse, plan.storms, inland)
    if surface_errors is not None:
        errors["response surface"] = surface_errors
    was_run = matching_runs(plan.storms, coarse.storms, inland) >= 0
    models = np.where(was_run, "ADCIRC" if plan.coarse else "screening model", "response surface")
    if plan.fine:
        runs, errors["calibration"] = calibrate_runs(runs, coarse, plan.fine, inland)
        was_run_finely = matching_runs(plan.storms, plan.fine.storms, inland) >= 0
        models = np.where(was_run_finely, "fine ADCIRC", models)
    return _InferredSurges(runs, list(models), errors)


def _warn_of_poor_surges(surges: _InferredSurges, reaches: list[str], diagnostics: Diagnostics) -> None:
    for step, errors in surges.errors.items():
        rms_errors = np.sqrt(np.mean(errors**2, axis=0))
        if rms_errors.max() > LARGE_ERROR:
            diagnostics.warn(
                f"The {step} misses the peak by {rms_errors.max():.2f} m (root mean square) at the reach "
                f'"{reaches[rms_errors.argmax()]}". Run more storms.'
            )
    is_always_dry = np.isnan(surges.runs.surges[..., 0]).all(axis=0)
    if is_always_dry.any():
        diagnostics.warn(
            f"No hurricane's water comes near the reach {quoted(np.array(reaches)[is_always_dry])}."
        )


def _add_waves(
    plan: HurricanePlan, hurricanes: list[Hurricane], times: FloatArray, levels: FloatArray
) -> tuple[FloatArray | None, FloatArray]:
    """Adds the wave setup to `levels` [storm, reach, time], in place.

    Returns the waves [storm, reach, time, (height, period)], or None if the study has none, and the largest
    [storm, reach, (height, setup)].
    """
    largest = np.zeros((*levels.shape[:2], 2))
    if not (plan.sea and plan.spec.waves):
        return None, largest
    exposure = WaveExposure.of(plan.sea, plan.shore, plan.cells)
    waves = np.zeros((*levels.shape, 2), np.float32)
    for storm, hurricane in enumerate(hurricanes):
        at_toe = exposure.waves(hurricane, times[storm], np.nan_to_num(levels[storm], nan=DRY_LEVEL))
        waves[storm, ..., 0] = at_toe.height
        waves[storm, ..., 1] = at_toe.period
        largest[storm] = np.column_stack([at_toe.height.max(axis=1), at_toe.setup.max(axis=1)])
        levels[storm] += at_toe.setup
    return waves, largest


def _with_surge_error(
    storms: StormSet, plan: HurricanePlan, inputs: Inputs, diagnostics: Diagnostics
) -> StormSet:
    """Marks the storms for IPET's (2006) surge error, and sets the still water that it is measured from."""
    hazard = inputs.spec.hazard
    count = len(storms.names)
    has_surge_error = np.full(count, bool(hazard and hazard.surge_error == "ipet"))
    is_b_varied = varies_holland_b(plan.storms, planned=bool(plan.spec.plan))
    if (has_surge_error & is_b_varied).any():
        diagnostics.assume(
            f"{is_b_varied.sum():,} of the {count:,} hurricanes vary Holland's B. The surge error's factor "
            "stands for that same scatter, so those storms do not get it."
        )
    # The sea of ADCIRC's runs is known only from their hydrographs, unless the study gives its level.
    still = storms.still
    if not plan.spec.runs or inputs.spec.defenses.given_sea_level is not None:
        still = np.full(still.shape, np.nan)
        still[:, plan.shore.rows] = plan.level + plan.raised
    scatter = HOLLAND_B_SCATTER * (has_surge_error & ~is_b_varied)
    return replace(storms, still=still, has_surge_error=has_surge_error, surge_scatter=scatter)


def _with_rain(
    storms: StormSet, plan: HurricanePlan, hurricanes: list[Hurricane], inputs: Inputs
) -> StormSet:
    """Gives each subbasin the rain at its centroid."""
    places = as_places(shapely.get_coordinates(inputs.subbasins.centroid)) - plan.site.origin
    rain = np.array([hurricane.rain(places) for hurricane in hurricanes])
    return replace(storms, rain=rain, rain_scatter=np.full(len(hurricanes), RAIN_SCATTER))


def run_hurricanes(
    plan: HurricanePlan,
    inputs: Inputs,
    workers: Workers,
    progress: Callable[[float], None],
    diagnostics: Diagnostics,
) -> Hurricanes:
    """Finds every hurricane's water levels, waves and rain. `progress` gets the share of the surges run."""
    coarse = plan.coarse
    envelope = None
    if coarse is None:
        coarse, envelope = _simulate(plan, workers, progress)
    surges = _infer_surges(plan, coarse)
    _warn_of_poor_surges(surges, plan.shore.names, diagnostics)

    hurricanes = plan.hurricanes(plan.storms)
    times = surges.runs.times
    levels = surges.runs.surges + (plan.level + plan.raised[:, None]).astype(np.float32)
    waves, largest_waves = _add_waves(plan, hurricanes, times, levels)

    names = list(plan.storms["storm"])
    rates = plan.storms["rate"].to_numpy()
    storms = dense_storms(HURRICANES, names, rates, plan.shore.rows, times, levels, inputs, waves)
    categories = 1 + np.searchsorted(CATEGORY_DEFICITS, plan.storms["deficit"], "right")
    storms = replace(storms, categories=[str(category) for category in categories])
    storms = _with_surge_error(storms, plan, inputs, diagnostics)
    if plan.spec.rain:
        storms = _with_rain(storms, plan, hurricanes, inputs)
    if inputs.spec.hazard and inputs.spec.hazard.routing != "ipet":
        # Timed routing holds a hydrograph's last level for good, and a run stops while the sea is still up.
        storms = with_ebb(storms, EBB)
        diagnostics.assume(
            f"After a hurricane's surge run ends, the sea falls in a line to still water in {EBB / 3600:g} h."
        )
    return Hurricanes(plan, storms, surges.models, largest_waves, surges.errors, envelope)
