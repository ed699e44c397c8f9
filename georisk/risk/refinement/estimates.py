"""How sure the totals of the 2D floods are, and where they differ from those of the level pools."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from georisk.core.arrays import FloatArray, divided
from georisk.risk.reach_ranking import ReachChanges
from georisk.risk.refinement.events import RefinedEvents
from georisk.risk.refinement.pool_facts import pool_losses
from georisk.risk.sampling import Sample
from georisk.risk.storm_samples import TreeKey

WHOLE = "whole system"
UNSEEN_SCATTER = 0.3  # of one more flood about the pools, so that a few that agree claim no certainty
LARGEST_FACTOR = 2.0  # by which 2D scales what the pools say of a reach; any more is added to that


def sampling_error(in_2d: FloatArray, as_pools: FloatArray, others: FloatArray) -> FloatArray:
    """The standard error of a ratio estimate, for each column.

    The arguments are each flood's rate times its loss by the two methods, and the share of what it stands
    for that was not run. Var = n / (n - 1) Σ others (y - R x)², with R = Σ y / Σ x. It takes no credit for
    the strata, so it errs on the high side.
    """
    count = len(others)
    residuals = in_2d - divided(in_2d.sum(axis=0), as_pools.sum(axis=0)) * as_pools
    squares = others @ in_2d**2
    bearing = divided((others @ in_2d) ** 2, squares)
    unseen = UNSEEN_SCATTER**2 * divided(squares, bearing)
    return np.sqrt(count / max(count - 1, 1) * (others @ residuals**2) + unseen)


class Losses(NamedTuple):
    """One kind of loss, by subbasin."""

    in_2d: FloatArray  # of each flood
    as_pools: FloatArray  # of the same states
    of_states: FloatArray  # of all the tree's states, as pools


@dataclass(frozen=True)
class Estimates:
    """For the best estimate."""

    events: RefinedEvents

    @cached_property
    def rates(self) -> FloatArray:
        return self.events.rates(Sample.best())

    @cached_property
    def pool_shares(self) -> FloatArray:
        return self.events.standings[TreeKey()].pool_shares

    @cached_property
    def losses(self) -> dict[str, Losses]:
        """Of the fatalities, the damage and the flooded area, those that the study can tell."""
        events, storms, best = self.events, self.events.storms, Sample.best()
        as_pools = pool_losses(events.chosen.pools, events.chosen.causes, storms.curves, storms.inputs)
        areas = storms.curves.read(storms.curves.area, storms.tree.events.floods.stages)
        in_2d, of_states = (*events.by_subbasin(best), events.floods.area), (*storms.by_subbasin(best), areas)
        return {
            name: Losses(solved, as_pools[name], pooled)
            for name, solved, pooled in zip(
                ("fatalities", "damage", "area_km2"), in_2d, of_states, strict=True
            )
            if solved is not None and pooled is not None
        }

    def by_state(self, name: str) -> FloatArray:
        """[state, subbasin]: each flood's loss, spread over the states that it stands for."""
        losses, weights = self.losses[name], self.events.standings[TreeKey()].weights
        return weights.T @ losses.in_2d + self.pool_shares[:, None] * losses.of_states

    def outcomes(self, name: str) -> tuple[FloatArray, FloatArray]:
        """Losses by subbasin and rates: of the floods, and then of the states that keep their pools."""
        losses, kept = self.losses[name], self.pool_shares > 0
        kept_rates = (self.events.storms.tree.rates * self.pool_shares)[kept]
        return np.vstack([losses.in_2d, losses.of_states[kept]]), np.append(self.rates, kept_rates)

    def _compared(self, name: str) -> pd.DataFrame:
        losses, state_rates = self.losses[name], self.events.storms.tree.rates

        def with_whole(values: FloatArray) -> FloatArray:
            return np.concatenate([values, values.sum(axis=-1, keepdims=True)], axis=-1)

        in_2d, as_pools = (with_whole(self.rates[:, None] * own) for own in (losses.in_2d, losses.as_pools))
        pooled = with_whole(state_rates @ losses.of_states)
        kept = with_whole((state_rates * self.pool_shares) @ losses.of_states)
        # The floods' weights do not give quite the pools' total in every place, and that is an error too.
        miss = as_pools.sum(axis=0) + kept - pooled
        return pd.DataFrame(
            {
                "subbasin": [*self.events.inputs.subbasins["id"], WHOLE],
                "quantity": f"expected_{name}",
                "level_pools": pooled,
                "in_2d": in_2d.sum(axis=0) + kept,
                "standard_error": np.hypot(sampling_error(in_2d, as_pools, self.events.chosen.others), miss),
            }
        )

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """The flooded area is compared only if the study has neither people nor values."""
        names = [name for name in self.losses if name != "area_km2"] or ["area_km2"]
        return pd.concat(map(self._compared, names), ignore_index=True)

    def whole(self, name: str) -> pd.Series:
        return self.comparison[self.comparison["quantity"] == f"expected_{name}"].iloc[-1]

    def reach_changes(self, name: str) -> ReachChanges:
        """Each flood's loss in a cluster goes to the reaches by the share of the water that they let in."""
        tree, losses, chosen = self.events.storms.tree, self.losses[name], self.events.chosen
        segments, pools = tree.system.works.segments, tree.system.pools
        clusters = pools.cluster[segments["subbasin"]]
        shares = divided(chosen.let_in, chosen.let_in @ np.equal.outer(clusters, clusters))

        def by_reach(by_subbasin: FloatArray, parts: FloatArray) -> FloatArray:
            by_segment = self.rates @ (parts * pools.by_cluster(by_subbasin)[:, clusters])
            return np.bincount(segments["reach"], by_segment, tree.system.reaches).astype(float)

        in_2d, as_pools = by_reach(losses.in_2d, shares), by_reach(losses.as_pools, shares)
        # A reach that the floods hardly show keeps the pools' figures.
        unseen = (tree.rates @ losses.of_states).sum() / max(len(self.rates), 1) / 10 + 1e-300
        factors = np.minimum((in_2d + unseen) / (as_pools + unseen), LARGEST_FACTOR)
        surplus = np.maximum(in_2d - LARGEST_FACTOR * as_pools, 0)
        by_breaching = divided(by_reach(losses.in_2d, shares * chosen.breached), in_2d)
        return ReachChanges(factors, surplus, surplus * by_breaching)

    def flood_table(self) -> pd.DataFrame:
        chosen = self.events.chosen
        columns = {
            "flood": chosen.names,
            "storm": chosen.storms,
            "breaches": chosen.breaches,
            "rate": self.rates,
        }
        table = pd.DataFrame(columns)
        for name, losses in self.losses.items():
            column = "flooded_area_km2" if name == "area_km2" else name
            table[column] = losses.in_2d.sum(axis=1)
            table[f"pool_{column}"] = losses.as_pools.sum(axis=1)
        return table

    def leading_floods(self, most: int) -> list[int]:
        """Of each of the sets of breaches that add most to the risk, the flood that adds most."""
        risks = self.rates * next(iter(self.losses.values())).in_2d.sum(axis=1)
        by_breaches = pd.Series(risks)[risks > 0].groupby(np.array(self.events.chosen.breaches)[risks > 0])
        return list(by_breaches.idxmax()[by_breaches.sum().nlargest(most).index])
