"""The tables that describe the event tree's floods: by stage, by storm, by basin and through time."""

import numpy as np
import pandas as pd

from georisk.consequences.mortality import Mortality
from georisk.consequences.pools import PoolCurves, PoolMortality
from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.tables import stacked
from georisk.event_tree.run import EventTree
from georisk.inputs.model import Inputs
from georisk.risk.batch_errors import error_over_batches, rates_by_batch
from georisk.risk.exceedance import curve_table, exceedance, thinned, value_at

# The 12 branches of the tree in each subbasin are the combinations of these (IPET 2006, volume 8).
_BRANCHES = {
    "gates": ["closed", "open"],
    "overtopped": ["no", "yes"],
    "outcome": ["no breach, pumps working", "no breach, pumps failed", "breach"],
}
_ROWS_PER_METRE = 10  # in the table of losses against stage
_LEAST_TABLED_DEPTH = 3  # m over a subbasin's lowest ground that the table reaches, even if no flood does
_HOUR = 3600  # s


def stage_frequency_tables(tree: EventTree, inputs: Inputs, periods: list[float]) -> dict[str, pd.DataFrame]:
    """Each subbasin's stages by return period, with their standard errors, and its stage-frequency curve.

    The T-year stage is the highest that is reached at a rate of 1 / T a year or more, or NaN if the subbasin
    is dry that often. For the error, a batch that leaves it dry counts as water at its lowest ground.
    """
    batches = rates_by_batch(tree)
    rows = []
    curves = {}
    for subbasin, name in enumerate(inputs.subbasins["id"]):
        stages = tree.events.floods.stages[:, subbasin]
        floor = tree.system.pools.floors[subbasin]
        wet = np.flatnonzero(np.isfinite(stages))
        wet = wet[np.argsort(stages[wet])]  # One sort here makes each batch's own sort cheap.
        curve = exceedance(stages[wet], tree.rates[wet])
        batch_curves = []
        for batch_rates in batches:
            in_batch = wet[batch_rates[wet] > 0]
            batch_curves.append(exceedance(stages[in_batch], batch_rates[in_batch]))

        shown_stages, shown_rates = thinned(*curve)
        curves[name] = pd.DataFrame({"stage_m": shown_stages, "annual_exceedance": shown_rates})
        for period in periods:
            by_batch = [np.fmax(value_at(*batch_curve, 1 / period), floor) for batch_curve in batch_curves]
            rows.append((name, period, value_at(*curve, 1 / period), error_over_batches(by_batch)))
    return {
        "return_periods": pd.DataFrame(
            rows, columns=["subbasin", "return_period", "stage_m", "stage_error_m"]
        ),
        "stage_frequency": pd.concat(curves, names=["subbasin"]).reset_index("subbasin"),
    }


def stage_loss_table(
    curves: PoolCurves, floors: FloatArray, stage_frequency: pd.DataFrame, inputs: Inputs
) -> pd.DataFrame:
    """Each subbasin's area, deaths and damage against its stage, up to its highest flood.

    `floors` are the subbasins' lowest ground in m.
    """
    life = inputs.spec.life
    by_stage = {"flooded_area_km2": curves.area}
    if curves.people is not None:
        staying = 1 - life.default_evacuation.share
        by_stage["fatalities"] = staying * PoolMortality(curves, Mortality.of(life)).fatalities
    if curves.damage is not None:
        by_stage["damage"] = curves.damage

    highest_floods = stage_frequency.groupby("subbasin")["stage_m"].max()
    tables = {}
    for subbasin, name in enumerate(inputs.subbasins["id"]):
        floor = floors[subbasin]
        top = max(highest_floods.get(name, -np.inf), floor + _LEAST_TABLED_DEPTH)
        stages = np.arange(np.floor(_ROWS_PER_METRE * floor), _ROWS_PER_METRE * top + 1) / _ROWS_PER_METRE
        columns = {"stage_m": stages}
        for column, values in by_stage.items():
            columns[column] = np.interp(stages, curves.stages, values[subbasin])
        tables[name] = pd.DataFrame(columns)
    return stacked(tables, "subbasin")


def _expected_by_basin_and_storm(tree: EventTree, losses: FloatArray, basin_count: int) -> FloatArray:
    """[basin, storm]: the loss a year, from the losses by [state, subbasin]."""
    expected = []
    for basin in range(basin_count):
        in_basin = losses[:, tree.system.basin == basin].sum(axis=1)
        expected.append(np.bincount(tree.events.storm, tree.rates * in_basin))
    return np.array(expected)


def storm_tables(tree: EventTree, inputs: Inputs, losses: dict[str, FloatArray]) -> dict[str, pd.DataFrame]:
    """The failures and expected losses by storm and by category of storm, and the branches' chances.

    `losses` has the fatalities and the damage by [state, subbasin], as far as they are known.
    """
    storms = tree.system.storms
    basins = list(dict.fromkeys(inputs.subbasins["basin"]))
    by_storm = pd.DataFrame(
        {
            "storm": storms.names,
            "cause": storms.causes,
            "category": storms.categories,
            "rate": storms.rates,
            "failure_probability": tree.failures.system,
        }
    )
    by_basin_and_storm = pd.DataFrame({"basin": basins}).merge(by_storm[["category"]], how="cross")
    by_basin_and_storm["failure_frequency"] = (storms.rates[:, None] * tree.failures.basins).T.ravel()
    for name, state_losses in losses.items():
        expected = _expected_by_basin_and_storm(tree, state_losses, len(basins))
        by_storm[f"expected_{name}"] = expected.sum(axis=0)
        by_basin_and_storm[f"expected_{name}"] = expected.ravel()

    branch_index = pd.MultiIndex.from_product(
        [storms.names, inputs.subbasins["id"], *_BRANCHES.values()], names=["storm", "subbasin", *_BRANCHES]
    )
    branches = pd.DataFrame({"probability": tree.failures.branches.ravel()}, branch_index)
    return {
        "storms": by_storm,
        "storm_categories": by_basin_and_storm.groupby(
            ["basin", "category"], sort=False, as_index=False
        ).sum(),
        "branches": branches.reset_index(),
    }


def basin_fn_curves(deaths: FloatArray, rates: FloatArray, inputs: Inputs) -> pd.DataFrame:
    """The FN curve of each basin alone, from the deaths by [event, subbasin] and the events' rates."""
    basin_of_subbasin = inputs.subbasins["basin"]
    curves = {}
    for basin in basin_of_subbasin.unique():
        is_in_basin = (basin_of_subbasin == basin).to_numpy()
        curves[basin] = curve_table("fatalities", deaths[:, is_in_basin].sum(axis=1), rates)
    return stacked(curves, "basin")


def _mean_over_states(values: FloatArray | BoolArray, rates: FloatArray) -> FloatArray:
    """By subbasin, Σ λ x / Σ λ, or NaN with no rate. A value whose rate is 0 may be NaN or infinite."""
    total_rate = rates.sum(axis=0)
    weighted_sum = (rates * np.where(rates > 0, values, 0)).sum(axis=0)
    return weighted_sum / np.where(total_rate > 0, total_rate, np.nan)


def flood_timing_table(tree: EventTree, inputs: Inputs) -> pd.DataFrame:
    """By subbasin, how the floods to which outside water adds rise and fall, as means over their rates."""
    states = tree.events
    is_counted = states.floods.from_outside & (states.times_under_water > 0)
    rates = tree.rates[:, None] * is_counted
    drains = np.isfinite(states.times_under_water)
    rises_rapidly = np.isfinite(states.floods.rapid_low)
    table = pd.DataFrame(
        {
            "subbasin": inputs.subbasins["id"],
            "flood_frequency": rates.sum(axis=0),
            "rise_rate_mh": _HOUR * _mean_over_states(states.rise_rates, rates),
            "share_rising_rapidly": _mean_over_states(rises_rapidly, rates),
            "time_under_water_h": _mean_over_states(states.times_under_water, rates * drains) / _HOUR,
            "share_left_standing": _mean_over_states(~drains, rates),
        }
    )
    open_water = tree.system.storms.open_water
    if not open_water.size:
        return table
    # The water on a floodplain is not followed through time.
    is_behind_defenses = np.isnan(open_water).all(axis=(0, 2))
    return table[is_behind_defenses]
