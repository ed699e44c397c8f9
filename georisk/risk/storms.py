"""What the event tree says: failure frequency, stage-frequency, and the reaches to fix first."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from georisk.consequences.damage import Damages
from georisk.consequences.pools import PoolCurves, StageWeights
from georisk.core.arrays import FloatArray
from georisk.core.tables import stacked
from georisk.defenses.fragility import MODES
from georisk.flood.tree.run import PoolEvents, Tree
from georisk.flood.tree.states import BATCHES
from georisk.inputs.model import Inputs
from georisk.risk.exceedance import curve_table, exceedance, thinned, value_at
from georisk.risk.hazard_curves import HazardCurves, hazard_curves
from georisk.risk.tally import Toll

RETURN_PERIODS = (50, 100, 500)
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


def storm_toll(
    tree: Tree, curves: PoolCurves, damages: Damages | None, inputs: Inputs, with_breaches: bool = True
) -> Toll:
    events = tree.events
    counted = events.rates * (with_breaches | ~events.breached)
    by_stage = StageWeights(events.stages, curves.stages).rates(counted)
    return Toll(
        counted,
        np.isfinite(events.stages),
        curves.read(curves.fatalities, events.stages),
        curves.read(curves.damage, events.stages),
        curves.individual_risk(by_stage, inputs),
        damages.expected(curves.stages, by_stage) if damages else None,
        tree.system.storms.rates @ tree.failures.basins * with_breaches,
    )


def _batch_weights(events: PoolEvents) -> list[FloatArray]:
    """The events' rates as each batch alone would have them. Empty if no event was sampled."""
    found: list[FloatArray] = []
    for batch in range(BATCHES if events.batch.max() >= 0 else 0):
        own = events.rates * np.isin(events.batch, (batch, -1))
        found.append(
            own
            * (np.bincount(events.storm, events.rates) / np.maximum(np.bincount(events.storm, own), 1e-300))[
                events.storm
            ]
        )
    return found


def _error(estimates: list[float]) -> float:
    return float(np.std(estimates, ddof=1) / np.sqrt(len(estimates))) if estimates else 0.0


def _supported_periods(tree: Tree, inputs: Inputs) -> list[float]:
    rates, notes, found = tree.system.storms.rates, inputs.files.notes, []
    for period in inputs.spec.output.return_periods or RETURN_PERIODS:
        if 1 / period < rates[rates > 0].min() * (1 - 1e-9):
            rarest = f"the rarest storm comes once in {1 / rates[rates > 0].min():,.0f} years"
            notes.warn(f"There is no {period:g}-year map, since {rarest}. Add rarer storms to reach it.")
            continue
        if 1 / period > rates.sum() * (1 + 1e-9):
            notes.warn(
                f"The {period:g}-year map is dry only because all the storms together come less "
                "often than that."
            )
        found.append(period)
    return sorted(set(found))


def _stage_frequency(
    tree: Tree, inputs: Inputs, batches: list[FloatArray]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    events, periods, rows, curves = tree.events, _supported_periods(tree, inputs), [], {}
    for name, own, floor in zip(
        inputs.subbasins["id"], events.stages.T, tree.system.pools.floors, strict=True
    ):
        wet = np.flatnonzero(np.isfinite(own))
        wet = wet[np.argsort(own[wet])]
        whole = exceedance(own[wet], events.rates[wet])
        parts = [
            exceedance(own[used], weights[used]) for weights in batches for used in [wet[weights[wet] > 0]]
        ]
        curves[name] = pd.DataFrame(dict(zip(("stage_m", "annual_exceedance"), thinned(*whole), strict=True)))
        for period in periods:
            error = _error([np.fmax(value_at(*part, 1 / period), floor) for part in parts])
            rows.append((name, period, value_at(*whole, 1 / period), error))
    stages = pd.DataFrame(rows, columns=["subbasin", "return_period", "stage_m", "stage_error_m"])
    return stages, pd.concat(curves, names=["subbasin"]).reset_index("subbasin")


def _reaches(tree: Tree, inputs: Inputs, measure: str, expected: float) -> pd.DataFrame:
    modes, fragilities = (
        np.tensordot(tree.system.storms.rates, tree.failures.modes, 1),
        tree.system.fragilities,
    )
    table = pd.DataFrame(
        {
            "reach": inputs.reaches["id"],
            "subbasin": inputs.reaches["subbasin"],
            "fragility": [fragilities[row].source if row in fragilities else "" for row in range(len(modes))],
            "failure_frequency": modes.sum(axis=1),
            **{f"by_{mode}": modes[:, number] for number, mode in enumerate(MODES)},
            "share_of_risk": tree.shares / max(expected, 1e-300),
            f"removed_{measure}": tree.removed,
            "share_removed": tree.removed / max(expected, 1e-300),
        }
    ).iloc[list(fragilities)]
    table = table.sort_values(
        ["share_removed", "share_of_risk"], ascending=False, kind="stable", ignore_index=True
    )
    table.insert(0, "rank", table.index + 1)
    return table


def _by_storm(tree: Tree, inputs: Inputs, toll: Toll) -> dict[str, pd.DataFrame]:
    storms, events, basins = tree.system.storms, tree.events, list(dict.fromkeys(inputs.subbasins["basin"]))
    table = pd.DataFrame(
        {"storm": storms.names, "cause": storms.causes, "category": storms.categories, "rate": storms.rates}
    )
    parts = pd.DataFrame({"basin": basins}).merge(table[["category"]], how="cross")
    parts["failure_frequency"] = (storms.rates[:, None] * tree.failures.basins).T.ravel()
    table["failure_probability"], curves = tree.failures.system, {}
    for name, losses in (("fatalities", toll.deaths), ("damage", toll.damage)):
        if losses is not None:
            own = [losses[:, tree.system.basin == number].sum(axis=1) for number in range(len(basins))]
            expected = np.array([np.bincount(events.storm, events.rates * loss) for loss in own])
            table[f"expected_{name}"], parts[f"expected_{name}"] = expected.sum(axis=0), expected.ravel()
            if name == "fatalities":
                curves = {
                    basin: curve_table(name, loss, events.rates)
                    for basin, loss in zip(basins, own, strict=True)
                }
    index = pd.MultiIndex.from_product(
        [storms.names, inputs.subbasins["id"], *_BRANCHES],
        names=["storm", "subbasin", "gates", "overtopped", "outcome"],
    )
    return {
        "storms": table,
        "storm_categories": parts.groupby(["basin", "category"], sort=False, as_index=False).sum(),
        "basin_fn_curves": stacked(curves, "basin"),
        "branches": pd.DataFrame({"probability": tree.failures.branches.ravel()}, index).reset_index(),
    }


def _stage_losses(curves: PoolCurves, floors: FloatArray, tops: pd.Series, inputs: Inputs) -> pd.DataFrame:
    """Each subbasin's elevation-loss and elevation-fatality curves, every 10 cm up to its highest flood."""
    columns = {"flooded_area_km2": curves.area, "fatalities": curves.fatalities, "damage": curves.damage}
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


def summarise_storms(tree: Tree, curves: PoolCurves, toll: Toll, inputs: Inputs) -> StormRisk:
    events, batches, deaths = tree.events, _batch_weights(tree.events), toll.deaths
    measure, by_stage = curves.ranked_by
    losses = StageWeights(events.stages, curves.stages).totals(by_stage)
    stages, frequency = _stage_frequency(tree, inputs, batches)
    reaches = _reaches(tree, inputs, measure, float(events.rates @ losses))
    totals = {
        "failure_frequency": float(tree.system.storms.rates @ tree.failures.system),
        "sampled_states": int((events.batch >= 0).sum()),
    }
    if deaths is not None:
        totals["expected_fatalities_error"] = _error([float(weights @ losses) for weights in batches])
    tables = {"reach_ranking": reaches, "return_periods": stages, "stage_frequency": frequency}
    tops = frequency.groupby("subbasin")["stage_m"].max()
    tables["stage_losses"] = _stage_losses(curves, tree.system.pools.floors, tops, inputs)
    return StormRisk(
        tables | _by_storm(tree, inputs, toll),
        stages,
        totals,
        hazard_curves(tree.system, inputs, list(inputs.spec.output.return_periods or RETURN_PERIODS)),
    )
