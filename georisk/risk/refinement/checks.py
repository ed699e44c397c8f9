"""Warns where the floods in 2D differ from the level pools, and where they are too few."""

import numpy as np
import pandas as pd

from georisk.core.arrays import BoolArray
from georisk.core.diagnostics import Diagnostics, quoted
from georisk.risk.refinement.estimates import WHOLE, Estimates
from georisk.risk.refinement.pool_facts import PoolFacts
from georisk.risk.storm_events import ranking_measure

NOTICED = 0.05  # the share by which the two methods must differ for a warning
SLIGHT = 0.001  # of the whole loss, under which a difference draws none
ROUGH = 0.1  # the standard error, as a share, from which it draws a warning
FAR_OFF = 0.25  # the share by which generated floods must differ from the pools for a warning
MOST_NAMED = 6  # subbasins in a warning


def _in_words(quantity: str) -> str:
    return quantity.replace("area_km2", "flooded area").replace("_", " ")


def _differences(rows: pd.DataFrame, least: pd.Series) -> str:
    """Those above `least`, in words and the largest first. The last row is the whole system's."""
    difference = (rows["in_2d"] - rows["level_pools"]).abs()
    is_told = (difference > least) & (difference > SLIGHT * rows[["in_2d", "level_pools"]].iloc[-1].max())
    told = []
    for label in difference[is_told].sort_values(ascending=False, kind="stable").index:
        row = rows.loc[label]
        place = "the whole system" if label == rows.index[-1] else quoted([row["subbasin"]])
        told.append(f"{place} ({row['in_2d']:.3g} a year against {row['level_pools']:.3g})")
    more = f" and {len(told) - MOST_NAMED} more" if len(told) > MOST_NAMED else ""
    return ", ".join(told[:MOST_NAMED]) + more


def _warn_of_kept_pools(
    estimates: Estimates, among: BoolArray, noun: str, key: str, diagnostics: Diagnostics
) -> None:
    storms, losses = estimates.events.storms, next(iter(estimates.losses.values())).of_states
    rates = storms.tree.rates * among
    kept, whole = (rates * estimates.pool_shares) @ losses, rates @ losses
    if (is_kept := kept > NOTICED * whole).any():
        names = quoted(storms.inputs.subbasins["id"][is_kept])
        diagnostics.warn(
            f"No flood in 2D stands for some {noun} that flood {names}, so those count as level pools. They "
            f"hold {100 * kept.sum() / whole.sum():.2g} % of the risk from all {noun}. Raise {key}."
        )


def check_sampled(estimates: Estimates, diagnostics: Diagnostics) -> None:
    for quantity, rows in estimates.comparison.groupby("quantity", sort=False):
        words, whole = _in_words(str(quantity)), rows.iloc[-1]
        least = (2 * rows["standard_error"]).clip(lower=NOTICED * rows["level_pools"])
        if places := _differences(rows, least):
            diagnostics.warn(
                f"2D and timed routing differ in the {words} by more than sampling explains, in {places}. "
                "The results are those of 2D, but the tables of stages are the timed routing's. A level pool "
                "has no slope and no fast water, so look for those on the floods' maps."
            )
        if whole["standard_error"] > ROUGH * whole["in_2d"]:
            diagnostics.warn(
                f"The floods in 2D leave a standard error of {whole['standard_error']:.2g} on the {words} of "
                f"{whole['in_2d']:.2g} a year. Raise hazard.floods."
            )
    _warn_of_kept_pools(
        estimates, estimates.events.storms.tree.rates > 0, "states", "hazard.floods", diagnostics
    )


def check_generated(estimates: Estimates, facts: PoolFacts, diagnostics: Diagnostics) -> None:
    """Against the timed routing of all the states that the scenarios stand for."""
    storms, measure = estimates.events.storms, ranking_measure(facts.curves)
    timed = (storms.tree.rates * (1 - estimates.pool_shares)) @ facts.losses
    generated = estimates.rates @ estimates.losses[measure].in_2d
    rows = pd.DataFrame(
        {
            "subbasin": [*storms.inputs.subbasins["id"], WHOLE],
            "level_pools": np.append(timed, timed.sum()),
            "in_2d": np.append(generated, generated.sum()),
        }
    )
    if places := _differences(rows, FAR_OFF * rows["level_pools"]):
        diagnostics.warn(
            f"The generated scenarios differ in the expected {_in_words(measure)} from the timed routing of "
            f"the same breaches, in {places}. A few typical floods cannot tell whether that is real. Set "
            'routing = "2d" under [hazard], which states its error.'
        )
    _warn_of_kept_pools(estimates, storms.tree.events.breached, "breaches", "generate.sites", diagnostics)
