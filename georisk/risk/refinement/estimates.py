"""How sure the totals of the 2D floods are, and where they differ from those of the level pools."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from georisk.core.arrays import FloatArray, divided
from georisk.core.notes import quoted
from georisk.risk.refinement.events import RefinedEvents
from georisk.risk.refinement.pool_facts import pool_losses
from georisk.risk.sampling import Sample
from georisk.risk.storm_samples import TreeKey

WHOLE = "whole system"
UNSEEN_SCATTER = 0.3  # of one more flood about the pools, so that a few that agree claim no certainty
NOTICED = 0.05  # the share by which the two methods must differ for a warning
SLIGHT = 0.001  # of the whole loss, under which a difference draws none
ROUGH = 0.1  # the standard error, as a share, from which it draws a warning
FAR_OFF = 0.25  # the share by which generated floods must differ from the pools for a warning


def sampling_error(in_2d: FloatArray, as_pools: FloatArray, others: FloatArray) -> FloatArray:
    """The standard error of a ratio estimate (Cochran 1977, section 6.4), for each column.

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

    def reach_factors(self, name: str) -> FloatArray:
        """By reach, the loss in 2D over that as pools, in the floods and by the share that it lets in."""
        tree, losses, let_in = self.events.storms.tree, self.losses[name], self.events.chosen.let_in
        segments, pools = tree.system.works.segments, tree.system.pools
        clusters = pools.cluster[segments["subbasin"]]
        shares = divided(let_in, let_in @ np.equal.outer(clusters, clusters))
        in_2d, as_pools = (
            np.bincount(
                segments["reach"],
                self.rates @ (shares * pools.by_cluster(own)[:, clusters]),
                tree.system.reaches,
            )
            for own in (losses.in_2d, losses.as_pools)
        )
        # The part of a reach's risk that no flood shows is taken to change as the whole does.
        unseen = (tree.rates @ losses.of_states).sum() / max(len(self.rates), 1) / 10
        whole = (self.rates @ losses.in_2d).sum(), (self.rates @ losses.as_pools).sum()
        return (in_2d + unseen * divided(*whole) + 1e-300) / (as_pools + unseen + 1e-300)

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


def _in_words(quantity: str) -> str:
    return quantity.replace("_km2", "").replace("area", "flooded area").replace("_", " ")


def _differences(rows: pd.DataFrame, most: int = 6) -> str:
    """The rows end with the whole system's, if that differs."""
    rows = rows.iloc[np.argsort(-(rows["in_2d"] - rows["level_pools"]).abs().to_numpy(), kind="stable")]
    told = [
        f"{'the whole system' if row['is_whole'] else quoted([row['subbasin']])} "
        f"({row['in_2d']:.3g} a year against {row['level_pools']:.3g})"
        for _, row in rows.head(most).iterrows()
    ]
    return ", ".join(told) + (f" and {len(rows) - most} more" if len(rows) > most else "")


def _places_that_differ(rows: pd.DataFrame, least: pd.Series) -> pd.DataFrame:
    difference = (rows["in_2d"] - rows["level_pools"]).abs()
    is_slight = difference <= SLIGHT * rows[["in_2d", "level_pools"]].iloc[-1].max()
    return rows.assign(is_whole=rows.index == rows.index[-1])[(difference > least) & ~is_slight]


def warn_of_sampled(estimates: Estimates) -> None:
    notes = estimates.events.inputs.files.notes
    for quantity, rows in estimates.comparison.groupby("quantity", sort=False):
        words, whole = _in_words(str(quantity)), rows.iloc[-1]
        least = (2 * rows["standard_error"]).clip(lower=NOTICED * rows["level_pools"])
        if len(differing := _places_that_differ(rows, least)):
            notes.warn(
                f"2D and timed routing differ in the {words} by more than sampling explains, in "
                f"{_differences(differing)}. The results are those of 2D, but the tables of stages are the "
                "timed routing's. A level pool has no slope and no fast water: see the floods' maps."
            )
        if whole["standard_error"] > ROUGH * whole["in_2d"]:
            notes.warn(
                f"The {len(estimates.rates):,} floods in 2D leave a standard error of "
                f"{whole['standard_error']:.2g} on the {words} of {whole['in_2d']:.2g} a year. "
                "Raise hazard.floods."
            )
    _warn_of_kept_pools(estimates, estimates.events.storms.tree.rates > 0, "states", "hazard.floods")


def warn_of_generated(estimates: Estimates) -> None:
    for quantity, rows in estimates.comparison.groupby("quantity", sort=False):
        if len(differing := _places_that_differ(rows, FAR_OFF * rows["level_pools"])):
            estimates.events.inputs.files.notes.warn(
                "The generated scenarios and the event tree's pools differ in the "
                f"{_in_words(str(quantity))} in {_differences(differing)}. A few typical floods cannot tell "
                "whether that is real: set "
                'routing = "2d" under [hazard], which states its error.'
            )
    _warn_of_kept_pools(estimates, estimates.events.storms.tree.events.breached, "breaches", "generate.sites")


def _warn_of_kept_pools(estimates: Estimates, among: np.ndarray, noun: str, key: str) -> None:
    storms, losses = estimates.events.storms, next(iter(estimates.losses.values())).of_states
    rates = storms.tree.rates * among
    kept, whole = (rates * estimates.pool_shares) @ losses, rates @ losses
    if (is_kept := kept > NOTICED * whole).any():
        names = quoted(storms.inputs.subbasins["id"][is_kept])
        storms.inputs.files.notes.warn(
            f"No flood in 2D stands for some {noun} that flood {names}, so those count as level pools. They "
            f"hold {100 * kept.sum() / whole.sum():.2g} % of the risk from all {noun}. Raise {key}."
        )
