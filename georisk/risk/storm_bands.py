"""The spread of the event tree's results over the worlds."""

import numpy as np
import pandas as pd

from georisk.core.arrays import FloatArray
from georisk.core.tables import stacked
from georisk.flood.tree import surge_error
from georisk.risk.exceedance import rate_at, value_at
from georisk.risk.hazard_curves import passing_by_node
from georisk.risk.ledger import Ledger
from georisk.risk.sampling import band
from georisk.risk.storms import StormRisk
from georisk.risk.worlds import World, Worlds
from georisk.study.consequences import SLICE

POINTS = 80  # on each curve


class StageBands:
    """Each world's stage-frequency curves, and its stages by return period."""

    def __init__(self, ledger: Ledger, storms: StormRisk) -> None:
        assert ledger.best
        self._names, self._best = list(ledger.inputs.subbasins["id"]), storms.stages
        self._floors, self._periods = (
            ledger.best.tree.system.pools.floors,
            storms.stages["return_period"].unique(),
        )
        tops = (
            storms.tables["stage_frequency"]
            .query("annual_exceedance >= 1e-6")
            .groupby("subbasin")["stage_m"]
            .max()
        )
        self._levels = np.linspace(
            self._floors, np.fmax(tops.reindex(self._names), self._floors) + 0.5, POINTS
        ).T

    def read(self, world: World) -> FloatArray:
        """By subbasin: the curve, and then the stages."""
        rows = []
        for levels, own in zip(self._levels, world.branch.stage_curves if world.branch else [], strict=True):
            rates = own.rates(world.storm_event_rates)
            stages = [value_at(own.values, rates, 1 / period) for period in self._periods]
            rows.append(np.append(rate_at(own.values, rates, levels), stages))
        return np.array(rows)

    def tables(self, read: FloatArray) -> dict[str, pd.DataFrame]:
        """A dry subbasin counts as water at its lowest ground."""
        places = pd.DataFrame(
            {"subbasin": np.repeat(self._names, self._levels.shape[1]), "stage_m": self._levels.ravel()}
        )
        stages = np.fmax(read[..., POINTS:], self._floors[:, None]).reshape(len(read), -1)
        spread = self._best[["subbasin", "return_period", "stage_m"]].assign(deviation_m=stages.std(axis=0))
        return {
            "stage_frequency_bands": places.join(band(read[..., :POINTS])),
            "stage_bands": spread.join(band(stages, "_m")),
        }


def hazard_bands(worlds: Worlds, storms: StormRisk) -> pd.DataFrame:
    rows, tables = pd.Index(worlds.ledger.inputs.reaches["id"]), {}
    nodes = np.array([-1 if node is None else node for _, node in worlds.keys])
    tilts = np.array([surge_error.factor_weights(model) for model in worlds.model], np.float32)
    for reach, curve in storms.hazard.curves.groupby("reach", sort=False):
        levels, found = curve["level_m"].to_numpy(), np.zeros((worlds.count, len(curve)))
        for node in np.unique(nodes).tolist():
            own, branch = nodes == node, worlds.ledger.branches[None, None if node < 0 else node]
            found[own] = passing_by_node(
                branch.tree.system.storms, rows.get_loc(reach), levels, worlds.storm_rates[own], tilts[own]
            )
        tables[reach] = pd.DataFrame({"level_m": levels}).join(band(found))
    return stacked(tables, "reach")


def system_fragility(worlds: Worlds, basins: list[str]) -> pd.DataFrame:
    assert worlds.ledger.best
    storms = worlds.ledger.best.tree.system.storms
    chances = np.array([worlds.fragility(number) for number in range(SLICE)], np.float32)
    places = pd.MultiIndex.from_product([storms.names, basins], names=["storm", "basin"]).to_frame(
        index=False
    )
    places.insert(1, "cause", np.repeat(storms.causes, len(basins)))
    return places.join(band(chances))


def failure_modes(worlds: Worlds, basins: list[str]) -> pd.DataFrame:
    """The storms' failures, parted by their reaches' chances of each mode.

    Gates and transitions count as stability.
    """
    found = np.zeros((len(basins), 2))
    for key in set(worlds.keys):
        tree, own = (
            worlds.ledger.branches[key].tree,
            [n for n, other in enumerate(worlds.keys) if other == key],
        )
        basin = np.append(tree.system.basin, -1)[tree.system.structures.subbasin]
        members = np.column_stack([np.equal.outer(basin, np.arange(len(basins) - 1)), basin >= 0])
        modes = np.einsum("srm,rb->sbm", tree.failures.modes, members)
        failing = sum(worlds.storm_rates[n][:, None] * worlds.fragility(n) for n in own)
        erosion = modes[..., 2] / np.maximum(modes.sum(axis=2), 1e-300)
        found += np.transpose([(failing * erosion).sum(axis=0), (failing * (1 - erosion)).sum(axis=0)])
    shares = found / np.where(found.any(axis=1), found.sum(axis=1), np.nan)[:, None]
    return pd.DataFrame({"basin": basins, "share_overtopping": shares[:, 0], "share_stability": shares[:, 1]})
