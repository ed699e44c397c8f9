"""The reaches in the order in which they are worth fixing."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from georisk.core.arrays import FloatArray, divided
from georisk.core.diagnostics import Diagnostics, quoted
from georisk.defenses.fragility import MODES
from georisk.event_tree.ranking import TRAPPED, ReachEffects
from georisk.event_tree.run import EventTree
from georisk.inputs.model import Inputs

OFTEN = 0.25  # of the floods from outside


def _warn_of_trapping(tree: EventTree, inputs: Inputs, diagnostics: Diagnostics) -> None:
    assert tree.effects is not None
    floods = tree.rates @ tree.events.floods.from_outside.any(axis=1)
    if (trapping := tree.effects.trapping > OFTEN * floods).any():
        diagnostics.warn(
            f"In many floods the reach {quoted(inputs.reaches['id'][trapping])} traps water that came in "
            f"elsewhere, which stands over {TRAPPED:g} m higher inside it than outside. A higher or stronger "
            "defense there can raise the risk."
        )


class ReachChanges(NamedTuple):
    """By reach, how the floods in 2D change the loss a year that the level pools give it."""

    factors: FloatArray
    surplus: FloatArray  # where the pools show too little of the harm to be scaled
    surplus_by_breaching: FloatArray


def refined_effects(
    effects: ReachEffects, changes: ReachChanges, before: float, after: float
) -> ReachEffects:
    """`before` and `after` are the whole loss as pools and in 2D. The reaches' joint share of it stays."""
    shares = effects.share * changes.factors + changes.surplus
    joint_share = divided(effects.share.sum(), before) if effects.share.any() else 1.0
    scale = divided(joint_share * after, shares.sum())
    if not effects.share.any():
        scale = np.minimum(scale, 1)
    alone = np.where(
        effects.removed_with_stretch > 0, divided(effects.removed, effects.removed_with_stretch), 1
    )
    removed = effects.removed * changes.factors + np.clip(alone, 0, 1) * changes.surplus_by_breaching
    with_stretch = effects.removed_with_stretch * changes.factors + changes.surplus_by_breaching
    return effects._replace(
        share=scale * shares,
        removed=np.minimum(scale * removed, after),
        removed_with_stretch=np.minimum(scale * with_stretch, after),
    )


def rank_reaches(
    tree: EventTree,
    effects: ReachEffects,
    inputs: Inputs,
    measure: str,
    expected: float,
    diagnostics: Diagnostics,
) -> pd.DataFrame:
    """Those that can fail. `expected` is the storms' loss a year, in the measure that ranks them."""
    system, names = tree.system, inputs.reaches["id"].to_numpy()
    segments = pd.DataFrame(
        {
            "row": np.concatenate([system.outer_segments["reach"], system.inner_segments["reach"]]),
            "stretch": np.concatenate([system.outer.stretch, len(system.outer) + system.inner.stretch]),
            "source": [
                fragility.source for fragility in (*system.outer.fragilities, *system.inner.fragilities)
            ],
        }
    )
    segments["first_row"] = segments.groupby("stretch")["row"].transform("min")
    reaches = segments.groupby("row").first()
    rows = reaches.index.to_numpy()
    modes = np.tensordot(system.storms.rates, tree.failures.modes, 1)[rows]
    table = pd.DataFrame(
        {
            "reach": names[rows],
            "subbasin": inputs.reaches["subbasin"].to_numpy()[rows],
            "fragility": reaches["source"].to_numpy(),
            "failure_frequency": modes.sum(axis=1),
            **{f"by_{mode}": modes[:, number] for number, mode in enumerate(MODES)},
            "share_of_risk": effects.share[rows] / max(expected, 1e-300),
            f"removed_{measure}": effects.removed[rows],
            "share_removed": effects.removed[rows] / max(expected, 1e-300),
            "stretch": names[reaches["first_row"]],
        }
    )
    with_stretch = pd.Series(effects.removed_with_stretch[rows] / max(expected, 1e-300))
    table["stretch_share_removed"] = with_stretch.groupby(table["stretch"]).transform("sum")
    if tree.routing.is_timed:
        table["trapping_frequency"] = effects.trapping[rows]
        _warn_of_trapping(tree, inputs, diagnostics)
    # No piece of a stretch may gain much alone, so its pieces are ranked together by what they all gain.
    stretch_risk = table.groupby("stretch")["share_of_risk"].transform("sum")
    order = np.lexsort(
        (-with_stretch, -table["share_removed"], -stretch_risk, -table["stretch_share_removed"])
    )
    table = table.iloc[order].reset_index(drop=True)
    table.insert(0, "rank", table.index + 1)
    return table
