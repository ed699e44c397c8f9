"""How often the water outside each reach passes a level (IPET 2006, appendix 11, eq. 6)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.special import ndtr

from georisk.core.arrays import FloatArray
from georisk.core.tables import stacked
from georisk.event_tree import surge_error
from georisk.event_tree.system import LeveeSystem
from georisk.hazard.frequency import VARIATES, chance
from georisk.hazard.sources import HazardPlan
from georisk.inputs.model import Inputs
from georisk.inputs.storms import StormSet

POINTS = 80  # on each curve
RAREST = 1e-5  # a year, to which the curves reach
_PEAK_STEP = 0.02  # m


def passing_by_node(
    storms: StormSet, reach: int, levels: FloatArray, rates: FloatArray, weights: FloatArray
) -> FloatArray:
    """[sample, level], from each sample's rates of the storms and weights of the surge error's factor."""
    peaks = storms.peaks[:, reach]
    has_surge_error = storms.has_surge_error & np.isfinite(peaks)
    found = rates[:, ~has_surge_error] @ (peaks[~has_surge_error, None] >= levels)
    if has_surge_error.any():
        # Storms that are alike share the work.
        loads = np.column_stack([peaks, storms.still[:, reach], storms.surge_scatter])[has_surge_error]
        steps = (loads - loads.min(axis=0)) / _PEAK_STEP
        index = np.unique(steps.round(), axis=0, return_inverse=True)[1].ravel()
        means, still, scatter = (np.bincount(index, values) / np.bincount(index) for values in loads.T)
        raised = still[:, None] + (means - still)[:, None] * np.exp(np.outer(scatter, surge_error.NODES))
        spread = np.hypot(surge_error.SHARED, surge_error.LOCAL)
        tails = ndtr(((raised[..., None] - levels) / spread).astype(np.float32))
        alike = (
            rates[:, has_surge_error] @ csr_array((np.ones(len(index)), (np.arange(len(index)), index)))
        ).astype(np.float32)
        by_node = (alike @ tails.reshape(len(means), -1)).reshape(len(rates), *tails.shape[1:])
        found = found + np.einsum("wnl,wn->wl", by_node, weights)
    return found


@dataclass(frozen=True)
class HazardCurves:
    curves: pd.DataFrame  # reach, level_m, annual_exceedance
    reaches: pd.DataFrame  # its lowest crest, how often that is passed, and its levels by return period


def _levels(storms: StormSet, reach: int, crest: float) -> FloatArray:
    peaks, rates = storms.peaks[:, reach], storms.rates
    loaded = np.flatnonzero(np.isfinite(peaks) & (rates > 0))
    loaded = loaded[np.argsort(-peaks[loaded])]
    rare = loaded[min(int(np.searchsorted(np.cumsum(rates[loaded]), RAREST)), len(loaded) - 1)]
    rise = abs(peaks[rare] - storms.still[rare, reach])
    top = peaks[rare] + (0.4 * rise + 1 if storms.has_surge_error[loaded].any() else 0.01)
    return np.linspace(min(peaks[loaded[-1]], crest) - 0.1, max(top, crest + 0.3), POINTS)


def _passing(storms: StormSet, plan: HazardPlan, reach: int, levels: FloatArray) -> FloatArray:
    """A frequency curve is read itself, since its events would pass each level in steps."""
    rates = storms.rates * ~np.isin(storms.causes, list(plan.curves))
    passing = passing_by_node(storms, reach, levels, rates[None], surge_error.factor_weights()[None])[0]
    for cause in plan.curves.values():
        for peaks in cause.peaks(cause.reaches.only(reach), VARIATES).T:
            passing = passing + chance(np.interp(levels, peaks, VARIATES, left=-10, right=np.inf))
    return passing


def hazard_curves(
    system: LeveeSystem, plan: HazardPlan, inputs: Inputs, periods: list[float]
) -> HazardCurves:
    storms, curves, rows = system.storms, {}, []
    loaded = np.isfinite(storms.peaks[storms.rates > 0]).any(axis=0) & np.isfinite(system.lowest_crests)
    for reach in np.flatnonzero(loaded).tolist():
        name, crest = inputs.reaches["id"].iloc[reach], system.lowest_crests[reach]
        levels = _levels(storms, reach, crest)
        *rates, over = _passing(storms, plan, reach, np.append(levels, crest))
        curves[name] = pd.DataFrame({"level_m": levels, "annual_exceedance": rates})
        found = np.interp(np.log(periods), -np.log(np.maximum(rates, 1e-30)), levels, np.nan, np.nan)
        by_period = {f"level_{period:.10g}_m": level for period, level in zip(periods, found, strict=True)}
        rows.append({"reach": name, "crest_min_m": crest, "overflow_frequency": over, **by_period})
    return HazardCurves(stacked(curves, "reach"), pd.DataFrame(rows))
