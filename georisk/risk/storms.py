"""What the event tree says: failure frequency, stage-frequency, and the reaches to fix first."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from georisk.consequences.mortality import Mortality
from georisk.consequences.pools import PoolCurves, PoolMortality
from georisk.core.arrays import FloatArray, divided
from georisk.core.diagnostics import Diagnostics
from georisk.core.tables import stacked
from georisk.event_tree.run import EventTree
from georisk.event_tree.states import BATCHES, EXACT
from georisk.inputs.model import Inputs
from georisk.risk.events import flood_probability
from georisk.risk.exceedance import curve_table, exceedance, thinned, value_at
from georisk.risk.hazard_curves import HazardCurves, hazard_curves
from georisk.risk.reach_ranking import rank_reaches, refined_effects
from georisk.risk.refinement.estimates import Estimates
from georisk.risk.sampling import Sample
from georisk.risk.storm_events import StormEvents, ranking_measure
from georisk.study.schema import MAPPED_PERIODS

STEEP = 0.3  # the rise in a chance of failing, from one event to the next
DOUBTFUL = 0.02  # of a failure frequency
_BRANCHES = (
    ["closed", "open"],
    ["no", "yes"],
    ["no breach, pumps working", "no breach, pumps failed", "breach"],
)


@dataclass(frozen=True)
class StormRisk:
    tables: dict[str, pd.DataFrame]
    stages: pd.DataFrame  # by subbasin and return period: stage_m (NaN if dry) and stage_error_m
    totals: dict[str, float]
    hazard: HazardCurves
    routing: str  # how the water inside was found, in words
    refined: Estimates | None  # of the floods in 2D that count in the total risk
    in_2d: Estimates | None  # the same, if the storms' own losses are theirs too
    breach_probability: float  # of one breach or more in a year

    @property
    def has_reaches(self) -> bool:
        """Whether the storms load any, or flood only floodplains."""
        return len(self.tables["reach_ranking"]) > 0


def _sampled_shares(tree: EventTree, chosen: np.ndarray) -> FloatArray:
    """By event, its share of the chance of its storm's chosen events."""
    chances = tree.events.chances * chosen
    return chances / np.maximum(np.bincount(tree.events.storm, chances), 1e-300)[tree.events.storm]


def _batch_weights(tree: EventTree) -> list[FloatArray]:
    """The events' rates as each batch alone would have them. Empty if no event was sampled."""
    events, is_sampled = tree.events, tree.events.batch != EXACT
    sampled_rates = np.bincount(events.storm, tree.rates * is_sampled)[events.storm]
    return [
        np.where(is_sampled, sampled_rates * _sampled_shares(tree, events.batch == batch), tree.rates)
        for batch in range(BATCHES if is_sampled.any() else 0)
    ]


def _expected_error(tree: EventTree, losses: FloatArray) -> float:
    """The standard error of an expected loss, from how each batch departs from its storms' means."""
    events, is_sampled = tree.events, tree.events.batch != EXACT
    means = np.bincount(events.storm, _sampled_shares(tree, is_sampled) * losses)
    departures = tree.rates * (losses - means[events.storm])
    by_batch = np.bincount(events.batch[is_sampled], departures[is_sampled], BATCHES)
    return float(np.sqrt(BATCHES) * by_batch.std(ddof=1))


def _error(estimates: list[float]) -> float:
    return float(np.std(estimates, ddof=1) / np.sqrt(len(estimates))) if estimates else 0.0


def _supported_periods(tree: EventTree, inputs: Inputs, diagnostics: Diagnostics) -> list[float]:
    rates = tree.system.storms.rates
    found = []
    for period in inputs.spec.output.return_periods or MAPPED_PERIODS:
        if 1 / period < rates[rates > 0].min() * (1 - 1e-9):
            years = 1 / rates[rates > 0].min()
            rarest = f"the rarest storm comes once in {years:,.{0 if years >= 10 else 1}f} years"
            diagnostics.warn(
                f"There is no {period:g}-year map, since {rarest}. Add rarer storms to reach it."
            )
            continue
        if 1 / period > rates.sum() * (1 + 1e-9):
            diagnostics.warn(
                f"The {period:g}-year map is dry only because all the storms together come less "
                "often than that."
            )
        found.append(period)
    return sorted(set(found))


def _stage_frequency(
    tree: EventTree, inputs: Inputs, batches: list[FloatArray], diagnostics: Diagnostics
) -> tuple[pd.DataFrame, pd.DataFrame]:
    events, periods, rows, curves = tree.events, _supported_periods(tree, inputs, diagnostics), [], {}
    for name, own, floor in zip(
        inputs.subbasins["id"], events.floods.stages.T, tree.system.pools.floors, strict=True
    ):
        wet = np.flatnonzero(np.isfinite(own))
        wet = wet[np.argsort(own[wet])]
        whole = exceedance(own[wet], tree.rates[wet])
        parts = [
            exceedance(own[used], weights[used]) for weights in batches for used in [wet[weights[wet] > 0]]
        ]
        curves[name] = pd.DataFrame(dict(zip(("stage_m", "annual_exceedance"), thinned(*whole), strict=True)))
        for period in periods:
            error = _error([np.fmax(value_at(*part, 1 / period), floor) for part in parts])
            rows.append((name, period, value_at(*whole, 1 / period), error))
    stages = pd.DataFrame(rows, columns=["subbasin", "return_period", "stage_m", "stage_error_m"])
    return stages, pd.concat(curves, names=["subbasin"]).reset_index("subbasin")


def _by_storm(tree: EventTree, inputs: Inputs, by_subbasin: dict[str, FloatArray]) -> dict[str, pd.DataFrame]:
    """`by_subbasin` has the fatalities and the damage by event and subbasin, as far as they are known."""
    storms, events, basins = tree.system.storms, tree.events, list(dict.fromkeys(inputs.subbasins["basin"]))
    table = pd.DataFrame(
        {"storm": storms.names, "cause": storms.causes, "category": storms.categories, "rate": storms.rates}
    )
    parts = pd.DataFrame({"basin": basins}).merge(table[["category"]], how="cross")
    parts["failure_frequency"] = (storms.rates[:, None] * tree.failures.basins).T.ravel()
    table["failure_probability"] = tree.failures.system
    for name, losses in by_subbasin.items():
        by_basin = [losses[:, tree.system.basin == number].sum(axis=1) for number in range(len(basins))]
        expected = np.array([np.bincount(events.storm, tree.rates * loss) for loss in by_basin])
        table[f"expected_{name}"], parts[f"expected_{name}"] = expected.sum(axis=0), expected.ravel()
    index = pd.MultiIndex.from_product(
        [storms.names, inputs.subbasins["id"], *_BRANCHES],
        names=["storm", "subbasin", "gates", "overtopped", "outcome"],
    )
    return {
        "storms": table,
        "storm_categories": parts.groupby(["basin", "category"], sort=False, as_index=False).sum(),
        "branches": pd.DataFrame({"probability": tree.failures.branches.ravel()}, index).reset_index(),
    }


def _basin_fn_curves(deaths: FloatArray, rates: FloatArray, inputs: Inputs) -> pd.DataFrame:
    """`deaths` are by event and subbasin."""
    basins = inputs.subbasins["basin"]
    curves = {
        basin: curve_table("fatalities", deaths[:, (basins == basin).to_numpy()].sum(axis=1), rates)
        for basin in basins.unique()
    }
    return stacked(curves, "basin")


def _stage_losses(curves: PoolCurves, floors: FloatArray, tops: pd.Series, inputs: Inputs) -> pd.DataFrame:
    """Each subbasin's elevation-loss and elevation-fatality curves, every 10 cm up to its highest flood."""
    life, fatalities = inputs.spec.life, None
    if curves.people is not None:
        fatalities = (1 - life.default_evacuation.share) * PoolMortality(
            curves, Mortality.of(life)
        ).fatalities
    columns = {"flooded_area_km2": curves.area, "fatalities": fatalities, "damage": curves.damage}
    tables = {}
    for row, name in enumerate(inputs.subbasins["id"]):
        stages = (
            np.arange(np.floor(10 * floors[row]), 10 * max(tops.get(name, -np.inf), floors[row] + 3) + 1) / 10
        )
        read = {
            key: np.interp(stages, curves.stages, own[row]) for key, own in columns.items() if own is not None
        }
        tables[name] = pd.DataFrame({"stage_m": stages, **read})
    return stacked(tables, "subbasin")


def _flood_timing(tree: EventTree, inputs: Inputs) -> pd.DataFrame:
    """By subbasin: how the floods rise and fall to which outside water adds, as means over their rates."""
    events = tree.events
    rates = tree.rates[:, None] * (events.floods.from_outside & (events.times_under_water > 0))
    drains = np.isfinite(events.times_under_water)

    def mean(values: np.ndarray, weights: FloatArray) -> FloatArray:
        total = weights.sum(axis=0)
        return (weights * np.where(weights > 0, values, 0)).sum(axis=0) / np.where(total > 0, total, np.nan)

    table = pd.DataFrame(
        {
            "subbasin": inputs.subbasins["id"],
            "flood_frequency": rates.sum(axis=0),
            "rise_rate_mh": 3600 * mean(events.rise_rates, rates),
            "share_rising_rapidly": mean(np.isfinite(events.floods.rapid_low), rates),
            "time_under_water_h": mean(events.times_under_water, rates * drains) / 3600,
            "share_left_standing": mean(~drains, rates),
        }
    )
    # The water on a floodplain is not followed through time.
    open_water = tree.system.storms.open_water
    return table[np.isnan(open_water).all(axis=(0, 2))] if open_water.size else table


def _warn_of_coarse_classes(events: StormEvents, diagnostics: Diagnostics) -> None:
    """An inner dike's load is known only after the routing, so its classes may not be cut where it fails."""
    system, inputs = events.tree.system, events.inputs
    for reach in np.unique(system.inner_segments["reach"]):
        failing = events.tree.failures.modes[:, reach].sum(axis=1)
        for cause in events.hazard.plan.curves:
            is_own = np.equal(system.storms.causes, cause)
            jumps = np.maximum(np.diff(failing[is_own], prepend=0), 0)
            doubt = (system.storms.rates[is_own] * jumps * (jumps > STEEP)).max() / 2
            if doubt > DOUBTFUL * (frequency := system.storms.rates @ failing) > 0:
                diagnostics.warn(
                    f'The inner dike "{inputs.reaches["id"].iloc[reach]}" goes from holding to failing '
                    f'within one event of "{cause}", so its failure frequency may be off by '
                    f"{100 * doubt / frequency:.0f} %. Raise that cause's events."
                )


def summarise_storms(events: StormEvents, refined: Estimates | None, diagnostics: Diagnostics) -> StormRisk:
    tree, curves, inputs = events.tree, events.curves, events.inputs
    if tree.effects:  # A measure has none, and would only repeat the warning.
        _warn_of_coarse_classes(events, diagnostics)
    in_2d = refined if tree.routing.is_refined else None
    named = zip(("fatalities", "damage"), events.by_subbasin(Sample.best()), strict=True)
    pooled = {name: losses for name, losses in named if losses is not None}
    totals = {
        "failure_frequency": float(tree.system.storms.rates @ tree.failures.system),
        "sampled_states": int((tree.events.batch != EXACT).sum()),
    }
    for name, losses in pooled.items():
        error = _expected_error(tree, losses.sum(axis=1))
        if in_2d:
            whole = in_2d.whole(name)
            error = np.hypot(error * divided(whole["in_2d"], whole["level_pools"]), whole["standard_error"])
            totals[f"timed_expected_{name}"] = float(whole["level_pools"])
        totals[f"expected_{name}_error"] = float(error)

    stages, frequency = _stage_frequency(tree, inputs, _batch_weights(tree), diagnostics)
    tops = frequency.groupby("subbasin")["stage_m"].max()
    tables = {
        "return_periods": stages,
        "stage_frequency": frequency,
        "stage_losses": _stage_losses(curves, tree.system.pools.floors, tops, inputs),
        **_by_storm(tree, inputs, {name: in_2d.by_state(name) for name in pooled} if in_2d else pooled),
    }
    if "fatalities" in pooled:
        deaths, rates = in_2d.outcomes("fatalities") if in_2d else (pooled["fatalities"], tree.rates)
        tables["basin_fn_curves"] = _basin_fn_curves(deaths, rates, inputs)
    if tree.effects:
        measure = ranking_measure(curves)
        losses = pooled[measure] if pooled else curves.read(curves.area, tree.events.floods.stages)
        effects, expected = tree.effects, float(tree.rates @ losses.sum(axis=1))
        if in_2d:
            refined_loss = float(in_2d.whole(measure)["in_2d"])
            effects = refined_effects(effects, in_2d.reach_changes(measure), expected, refined_loss)
            expected = refined_loss
        tables["reach_ranking"] = rank_reaches(tree, effects, inputs, measure, expected, diagnostics)
    if tree.routing.is_timed:
        tables["flood_timing"] = _flood_timing(tree, inputs)
    if in_2d:
        totals["floods"] = len(in_2d.rates)
        tables |= {"sampled_floods": in_2d.flood_table(), "routing_comparison": in_2d.comparison}
    periods = list(inputs.spec.output.return_periods or MAPPED_PERIODS)
    hazard = hazard_curves(tree.system, events.hazard.plan, inputs, periods)
    storms = tree.system.storms
    breaches = pd.Series(storms.rates * tree.failures.system).groupby(list(map(events.family, storms.causes)))
    breaching = float(flood_probability({str(family): own.sum() for family, own in breaches}))
    return StormRisk(tables, stages, totals, hazard, tree.routing.description, refined, in_2d, breaching)
