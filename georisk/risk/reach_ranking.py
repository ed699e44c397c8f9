"""The reaches in the order in which they are worth fixing."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from georisk.core.arrays import FloatArray, divided
from georisk.core.diagnostics import Diagnostics, quoted
from georisk.defenses.fragility import MODES
from georisk.event_tree.ranking import TRAPPED, ReachEffects
from georisk.event_tree.run import EventTree
from georisk.event_tree.system import LeveeSystem
from georisk.inputs.model import Inputs

_OFTEN_TRAPPING = 0.25  # the share of the floods from outside in which a reach traps water, for a warning


class ReachChanges(NamedTuple):
    """By reach, how the floods in 2D change the loss a year that the level pools give it.

    The loss in 2D is the pools' loss times the factor, plus the surplus.
    """

    factors: FloatArray
    surplus: FloatArray  # the loss where the pools show too little of the harm to be scaled
    surplus_by_breaching: FloatArray  # the part of it that comes through the reach's breaches


def refined_effects(
    effects: ReachEffects, changes: ReachChanges, pool_loss: float, loss_in_2d: float
) -> ReachEffects:
    """Carries the reaches' effects over from level pools to 2D. The rule is our own.

    `pool_loss` and `loss_in_2d` are the storms' whole loss a year by the two methods. After the changes, all
    the effects are scaled alike, so that the reaches together keep their share of the whole loss. If they
    have no share as pools, they are only kept from passing the whole.
    """
    shares = effects.share * changes.factors + changes.surplus
    if effects.share.any():
        joint_share = divided(effects.share.sum(), pool_loss)
        scale = divided(joint_share * loss_in_2d, shares.sum())
    else:
        scale = np.minimum(divided(loss_in_2d, shares.sum()), 1)

    # Fixing one reach of a stretch removes the same part of the surplus as it does of the pools' loss.
    part_removed_alone = np.where(
        effects.removed_with_stretch > 0, divided(effects.removed, effects.removed_with_stretch), 1
    )
    surplus_removed_alone = np.clip(part_removed_alone, 0, 1) * changes.surplus_by_breaching
    removed = effects.removed * changes.factors + surplus_removed_alone
    removed_with_stretch = effects.removed_with_stretch * changes.factors + changes.surplus_by_breaching
    return effects._replace(
        share=scale * shares,
        removed=np.minimum(scale * removed, loss_in_2d),
        removed_with_stretch=np.minimum(scale * removed_with_stretch, loss_in_2d),
    )


def _warn_of_trapping(tree: EventTree, inputs: Inputs, diagnostics: Diagnostics) -> None:
    assert tree.effects is not None
    flood_frequency = tree.rates @ tree.events.floods.from_outside.any(axis=1)
    traps_often = tree.effects.trapping > _OFTEN_TRAPPING * flood_frequency
    if traps_often.any():
        diagnostics.warn(
            f"In many floods the reach {quoted(inputs.reaches['id'][traps_often])} traps water that came in "
            f"elsewhere, which stands over {TRAPPED:g} m higher inside it than outside. A higher or stronger "
            "defense there can raise the risk."
        )


def _reaches_that_can_fail(system: LeveeSystem) -> pd.DataFrame:
    """By a reach's row in the layer: the source of its fragility, and the first reach of its stretch."""
    fragilities = [*system.outer.fragilities, *system.inner.fragilities]
    segments = pd.DataFrame(
        {
            "reach": np.concatenate([system.outer_segments["reach"], system.inner_segments["reach"]]),
            "stretch": np.concatenate([system.outer.stretch, len(system.outer) + system.inner.stretch]),
            "fragility": [fragility.source for fragility in fragilities],
        }
    )
    segments["first_of_stretch"] = segments.groupby("stretch")["reach"].transform("min")
    return segments.groupby("reach").first()


def rank_reaches(
    tree: EventTree,
    effects: ReachEffects,
    inputs: Inputs,
    measure: str,
    expected: float,
    diagnostics: Diagnostics,
) -> pd.DataFrame:
    """The table of the reaches that can fail, from the one whose repair would remove the most risk.

    `measure` names the loss that ranks them, and `expected` is the storms' whole loss a year in it.
    """
    names = inputs.reaches["id"].to_numpy()
    reaches = _reaches_that_can_fail(tree.system)
    rows = reaches.index.to_numpy()
    frequency_by_mode = np.tensordot(tree.system.storms.rates, tree.failures.modes, 1)[rows]
    whole_loss = max(expected, 1e-300)
    table = pd.DataFrame(
        {
            "reach": names[rows],
            "subbasin": inputs.reaches["subbasin"].to_numpy()[rows],
            "fragility": reaches["fragility"].to_numpy(),
            "failure_frequency": frequency_by_mode.sum(axis=1),
            **{f"by_{mode}": frequency_by_mode[:, number] for number, mode in enumerate(MODES)},
            "share_of_risk": effects.share[rows] / whole_loss,
            f"removed_{measure}": effects.removed[rows],
            "share_removed": effects.removed[rows] / whole_loss,
            "stretch": names[reaches["first_of_stretch"]],
        }
    )
    removed_with_stretch = pd.Series(effects.removed_with_stretch[rows] / whole_loss)
    table["stretch_share_removed"] = removed_with_stretch.groupby(table["stretch"]).transform("sum")
    if tree.routing.is_timed:
        table["trapping_frequency"] = effects.trapping[rows]
        _warn_of_trapping(tree, inputs, diagnostics)

    # No piece of a stretch may gain much alone, so its pieces are ranked together by what they all gain.
    stretch_risk = table.groupby("stretch")["share_of_risk"].transform("sum")
    priorities = [table["stretch_share_removed"], stretch_risk, table["share_removed"], removed_with_stretch]
    order = np.lexsort([-priority for priority in reversed(priorities)])  # It sorts by its last key first.
    table = table.iloc[order].reset_index(drop=True)
    table.insert(0, "rank", table.index + 1)
    return table
