"""How sure the totals of the 2D floods are, and where they differ from those of the level pools."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from georisk.core.arrays import FloatArray, divided
from georisk.risk.events import WHOLE
from georisk.risk.reach_ranking import ReachChanges
from georisk.risk.refinement.design import Representation
from georisk.risk.refinement.events import RefinedEvents
from georisk.risk.refinement.pool_results import pool_losses
from georisk.risk.sampling import Sample
from georisk.risk.storm_samples import TreeKey

_UNSEEN_SCATTER = 0.3  # the share by which one imaginary flood differs from its pools
_LARGEST_FACTOR = 2.0  # by which 2D scales what the pools say of a reach. Any further loss is added instead.


def sampling_error(in_2d: FloatArray, as_pools: FloatArray, unsampled_shares: FloatArray) -> FloatArray:
    """The standard error of the floods' expected loss, as that of a ratio estimate (after Cochran 1977).

        variance = n / (n - 1) Σ q (y - R x)² + (0.3 Σ q y² / Σ q y)²,   with R = Σ y / Σ x

    The sums are over the n floods, along the first axis. y is `in_2d`, a flood's rate times its loss in 2D,
    and x is `as_pools`, its rate times its loss as level pools. q is the share of what it stands for that was
    not run. The formula takes no credit for the strata, so it errs on the high side.

    The last term is our own. It is one imaginary flood of typical size whose two losses differ by 30 %, so
    that a few floods which happen to agree claim no certainty.
    """
    count = len(unsampled_shares)
    ratio = divided(in_2d.sum(axis=0), as_pools.sum(axis=0))
    residuals = in_2d - ratio * as_pools
    seen_variance = count / max(count - 1, 1) * (unsampled_shares @ residuals**2)

    sum_of_squares = unsampled_shares @ in_2d**2
    effective_floods = divided((unsampled_shares @ in_2d) ** 2, sum_of_squares)
    unseen_variance = _UNSEEN_SCATTER**2 * divided(sum_of_squares, effective_floods)
    return np.sqrt(seen_variance + unseen_variance)


class Losses(NamedTuple):
    """One kind of loss by the two methods."""

    in_2d: FloatArray  # [flood, subbasin]
    as_pools: FloatArray  # [flood, subbasin]: the same states as level pools
    of_states: FloatArray  # [state, subbasin]: all the tree's states as level pools


def _with_whole(values: FloatArray) -> FloatArray:
    """Adds the sum of the subbasins, which are along the last axis, after them."""
    return np.concatenate([values, values.sum(axis=-1, keepdims=True)], axis=-1)


@dataclass(frozen=True)
class RefinedEstimates:
    """The best estimate from a set of floods in 2D, beside that from the level pools.

    The methods' `name` is that of a loss: "fatalities", "damage" or "area_km2".
    """

    events: RefinedEvents

    @cached_property
    def rates(self) -> FloatArray:
        """Each flood's annual rate."""
        return self.events.rates(Sample.best())

    @property
    def _representation(self) -> Representation:
        return self.events.representations[TreeKey()]

    @cached_property
    def pool_shares(self) -> FloatArray:
        """By state, the share that keeps its level pools."""
        return self._representation.pool_shares

    @cached_property
    def losses(self) -> dict[str, Losses]:
        """The fatalities, the damage and the flooded area, in that order, as far as they are known."""
        events = self.events
        storms = events.storms
        as_pools = pool_losses(events.chosen.pools, events.chosen.causes, storms.curves, storms.inputs)
        in_2d = events.by_subbasin(Sample.best())
        of_states = storms.by_subbasin(Sample.best())
        losses = {}
        if in_2d.deaths is not None and of_states.deaths is not None:
            losses["fatalities"] = Losses(in_2d.deaths, as_pools["fatalities"], of_states.deaths)
        if in_2d.damage is not None and of_states.damage is not None:
            losses["damage"] = Losses(in_2d.damage, as_pools["damage"], of_states.damage)
        state_areas = storms.curves.read(storms.curves.area, storms.tree.events.floods.stages)
        losses["area_km2"] = Losses(events.floods.area, as_pools["area_km2"], state_areas)
        return losses

    @property
    def ranking_losses(self) -> Losses:
        """The first of those, which is the loss by which reaches are ranked."""
        return next(iter(self.losses.values()))

    def by_state(self, name: str) -> FloatArray:
        """[state, subbasin]: each flood's loss, spread over the states that it stands for."""
        losses = self.losses[name]
        from_floods = self._representation.weights.T @ losses.in_2d
        return from_floods + self.pool_shares[:, None] * losses.of_states

    def outcomes(self, name: str) -> tuple[FloatArray, FloatArray]:
        """Losses by [event, subbasin] and rates, for the floods and then the states that keep their pools."""
        losses = self.losses[name]
        keeps_pools = self.pool_shares > 0
        pool_rates = (self.events.storms.tree.rates * self.pool_shares)[keeps_pools]
        return np.vstack([losses.in_2d, losses.of_states[keeps_pools]]), np.append(self.rates, pool_rates)

    def _compare(self, name: str) -> pd.DataFrame:
        """One expected loss by the two methods, with a row for each subbasin and one for the whole."""
        losses = self.losses[name]
        state_rates = self.events.storms.tree.rates
        floods_in_2d = _with_whole(self.rates[:, None] * losses.in_2d)
        floods_as_pools = _with_whole(self.rates[:, None] * losses.as_pools)
        all_states = _with_whole(state_rates @ losses.of_states)
        remaining_states = _with_whole((state_rates * self.pool_shares) @ losses.of_states)

        error = sampling_error(floods_in_2d, floods_as_pools, self.events.chosen.unsampled_shares)
        # The floods' rates do not give quite the pools' total in every place, and that is an error too.
        calibration_miss = floods_as_pools.sum(axis=0) + remaining_states - all_states
        return pd.DataFrame(
            {
                "subbasin": [*self.events.inputs.subbasins["id"], WHOLE],
                "quantity": f"expected_{name}",
                "level_pools": all_states,
                "in_2d": floods_in_2d.sum(axis=0) + remaining_states,
                "standard_error": np.hypot(error, calibration_miss),
            }
        )

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """The two methods side by side. The area is compared only if there are neither people nor values."""
        names = [name for name in self.losses if name != "area_km2"] or ["area_km2"]
        return pd.concat(map(self._compare, names), ignore_index=True)

    def whole(self, name: str) -> pd.Series:
        """The comparison's row for the whole system."""
        rows = self.comparison[self.comparison["quantity"] == f"expected_{name}"]
        return rows.iloc[-1]

    def reach_changes(self, name: str) -> ReachChanges:
        """How 2D changes each reach's loss a year. The rule is our own.

        Each flood's loss in a cluster goes to the reaches by the share of the water that they let in. That
        gives a reach y in 2D and x as pools. Its factor is min((y + u) / (x + u), 2), and its surplus is
        max(y - 2 x, 0). u is a tenth of an average flood's part in the whole loss, so that a reach which the
        floods hardly show keeps the pools' figures.
        """
        tree = self.events.storms.tree
        chosen = self.events.chosen
        losses = self.losses[name]
        segments = tree.system.works.segments
        pools = tree.system.pools
        cluster_of_segment = pools.cluster[segments["subbasin"]]
        into_same_cluster = chosen.let_in @ np.equal.outer(cluster_of_segment, cluster_of_segment)
        water_shares = divided(chosen.let_in, into_same_cluster)  # [flood, segment]

        def by_reach(subbasin_losses: FloatArray, segment_shares: FloatArray) -> FloatArray:
            loss_behind = pools.by_cluster(subbasin_losses)[:, cluster_of_segment]
            by_segment = self.rates @ (segment_shares * loss_behind)
            return np.bincount(segments["reach"], by_segment, tree.system.reaches).astype(float)

        in_2d = by_reach(losses.in_2d, water_shares)
        as_pools = by_reach(losses.as_pools, water_shares)
        through_breaches = by_reach(losses.in_2d, water_shares * chosen.breached)
        whole_loss = (tree.rates @ losses.of_states).sum()
        damping = whole_loss / max(len(self.rates), 1) / 10 + 1e-300
        surplus = np.maximum(in_2d - _LARGEST_FACTOR * as_pools, 0)
        return ReachChanges(
            factors=np.minimum((in_2d + damping) / (as_pools + damping), _LARGEST_FACTOR),
            surplus=surplus,
            surplus_by_breaching=surplus * divided(through_breaches, in_2d),
        )

    def flood_table(self) -> pd.DataFrame:
        """A row for each flood, with its storm, its breaches, its rate and its losses by both methods."""
        chosen = self.events.chosen
        table = pd.DataFrame(
            {"flood": chosen.names, "storm": chosen.storms, "breaches": chosen.breaches, "rate": self.rates}
        )
        for name, losses in self.losses.items():
            column = "flooded_area_km2" if name == "area_km2" else name
            table[column] = losses.in_2d.sum(axis=1)
            table[f"pool_{column}"] = losses.as_pools.sum(axis=1)
        return table

    def leading_floods(self, most: int) -> list[int]:
        """The numbers of the floods to publish.

        The floods are grouped by which reaches breach. Each of the `most` groups that add most to the risk is
        shown by its own flood that adds most.
        """
        risks = self.rates * self.ranking_losses.in_2d.sum(axis=1)
        adds_risk = risks > 0
        breaches = np.array(self.events.chosen.breaches)
        groups = pd.Series(risks)[adds_risk].groupby(breaches[adds_risk])
        leading_groups = groups.sum().nlargest(most).index
        return list(groups.idxmax()[leading_groups])
