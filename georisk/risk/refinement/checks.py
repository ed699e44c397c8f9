"""Warns where the floods in 2D differ from the level pools, and where they are too few."""

import numpy as np
import pandas as pd

from georisk.core.arrays import BoolArray
from georisk.core.diagnostics import Diagnostics, quoted
from georisk.risk.events import WHOLE
from georisk.risk.refinement.estimates import RefinedEstimates
from georisk.risk.refinement.pool_results import PoolResults
from georisk.risk.storm_events import ranking_measure

FAR_OFF = 0.25  # the share by which generated floods must differ from the pools for a warning
_NOTICED = 0.05  # the share of a place's loss that must differ, or be left to the pools, for a warning
_SLIGHT = 0.001  # the share of the whole loss under which a difference draws no warning
_ROUGH = 0.1  # the standard error, as a share of the loss, above which it draws a warning
_MOST_NAMED = 6  # places in a warning


def _in_words(quantity: str) -> str:
    return quantity.replace("area_km2", "flooded area").replace("_", " ")


def _describe_differences(rows: pd.DataFrame, tolerated: pd.Series) -> str:
    """Names the places where the two methods differ by more than is tolerated, the largest first.

    `rows` has the columns subbasin, in_2d and level_pools. Its last row is the whole system's.
    """
    difference = (rows["in_2d"] - rows["level_pools"]).abs()
    whole_loss = rows[["in_2d", "level_pools"]].iloc[-1].max()
    is_notable = (difference > tolerated) & (difference > _SLIGHT * whole_loss)
    phrases = []
    for label in difference[is_notable].sort_values(ascending=False, kind="stable").index:
        row = rows.loc[label]
        place = "the whole system" if label == rows.index[-1] else quoted([row["subbasin"]])
        phrases.append(f"{place} ({row['in_2d']:.3g} a year against {row['level_pools']:.3g})")
    description = ", ".join(phrases[:_MOST_NAMED])
    if len(phrases) > _MOST_NAMED:
        description += f" and {len(phrases) - _MOST_NAMED} more"
    return description


def _warn_of_remaining_pools(
    estimates: RefinedEstimates, is_wanted: BoolArray, diagnostics: Diagnostics, *, noun: str, key: str
) -> None:
    """Warns if states that the floods should stand for keep their pools, and matter in some subbasin.

    The warning calls those states by `noun`, and asks the user to raise the study's `key`.
    """
    storms = estimates.events.storms
    losses = estimates.ranking_losses.of_states
    rates = storms.tree.rates * is_wanted
    remaining = (rates * estimates.pool_shares) @ losses
    whole = rates @ losses
    is_notable = remaining > _NOTICED * whole
    if is_notable.any():
        names = quoted(storms.inputs.subbasins["id"][is_notable])
        diagnostics.warn(
            f"No flood in 2D stands for some {noun} that flood {names}, so those count as level pools. They "
            f"hold {100 * remaining.sum() / whole.sum():.2g} % of the risk from all {noun}. Raise {key}."
        )


def check_sampled(estimates: RefinedEstimates, diagnostics: Diagnostics) -> None:
    """Warns where 2D routing differs from the pools by over two standard errors, or has too few floods."""
    for quantity, rows in estimates.comparison.groupby("quantity", sort=False):
        words = _in_words(str(quantity))
        tolerated = (2 * rows["standard_error"]).clip(lower=_NOTICED * rows["level_pools"])
        if places := _describe_differences(rows, tolerated):
            diagnostics.warn(
                f"2D and timed routing differ in the {words} by more than sampling explains, in {places}. "
                "The results are those of 2D, but the tables of stages are the timed routing's. A level pool "
                "has no slope and no fast water, so look for those on the floods' maps."
            )
        whole = rows.iloc[-1]
        if whole["standard_error"] > _ROUGH * whole["in_2d"]:
            diagnostics.warn(
                f"The floods in 2D leave a standard error of {whole['standard_error']:.2g} on the {words} of "
                f"{whole['in_2d']:.2g} a year. Raise hazard.floods."
            )
    can_happen = estimates.events.storms.tree.rates > 0
    _warn_of_remaining_pools(estimates, can_happen, diagnostics, noun="states", key="hazard.floods")


def check_generated(estimates: RefinedEstimates, pooled: PoolResults, diagnostics: Diagnostics) -> None:
    """Warns where generated floods differ from the timed routing of the states that they stand for."""
    storms = estimates.events.storms
    measure = ranking_measure(pooled.curves)
    member_rates = storms.tree.rates * (1 - estimates.pool_shares)
    timed = member_rates @ pooled.subbasin_losses
    generated = estimates.rates @ estimates.losses[measure].in_2d
    rows = pd.DataFrame(
        {
            "subbasin": [*storms.inputs.subbasins["id"], WHOLE],
            "level_pools": np.append(timed, timed.sum()),
            "in_2d": np.append(generated, generated.sum()),
        }
    )
    if places := _describe_differences(rows, FAR_OFF * rows["level_pools"]):
        diagnostics.warn(
            f"The generated scenarios differ in the expected {_in_words(measure)} from the timed routing of "
            f"the same breaches, in {places}. A few typical floods cannot tell whether that is real. Set "
            'routing = "2d" under [hazard], which states its error.'
        )
    is_breached = storms.tree.events.breached
    _warn_of_remaining_pools(estimates, is_breached, diagnostics, noun="breaches", key="generate.sites")
