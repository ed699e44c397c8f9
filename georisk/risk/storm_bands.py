"""The spread of the event tree's results over the samples."""

import numpy as np
import pandas as pd

from georisk.core.arrays import FloatArray
from georisk.core.tables import stacked
from georisk.event_tree import surge_error
from georisk.risk.catalog import EventCatalog
from georisk.risk.exceedance import rate_at, value_at
from georisk.risk.hazard_curves import passing_by_node
from georisk.risk.sampling import LatinHypercube, Sample, band
from georisk.risk.storm_events import StormEvents
from georisk.risk.storm_samples import TreeKey
from georisk.risk.storms import StormRisk
from georisk.study.consequences import SLICE

POINTS = 80  # on each curve
_FAR_POINTS = 30  # of them, for the stages that only the samples reach
_RAREST_MEAN = (
    5e-6  # a year. The 95 % sample reaches no stage once in 10,000 years that the mean is rarer at.
)


def _sampled_tops(events: StormEvents, draws: LatinHypercube) -> FloatArray:
    """By subbasin, the highest stage that a band can show. A frequency curve's samples can pass its end."""
    run, rates = events.runs[TreeKey()], events.samples(Sample(draws, 0)).rates.mean(axis=0)
    event_rates = rates[run.tree.events.storm] * run.tree.events.chances
    return np.array([value_at(own.values, own.rates(event_rates), _RAREST_MEAN) for own in run.stage_curves])


class StageBands:
    """Each sample's stage-frequency curves, and its stages by return period."""

    def __init__(self, events: StormEvents, storms: StormRisk, draws: LatinHypercube) -> None:
        self._names = list(events.inputs.subbasins["id"])
        self._best = storms.stages
        self._floors = events.tree.system.pools.floors
        self._periods = storms.stages["return_period"].unique()
        tops = (
            storms.tables["stage_frequency"]
            .query("annual_exceedance >= 1e-6")
            .groupby("subbasin")["stage_m"]
            .max()
        )
        self._levels = np.linspace(
            self._floors, np.fmax(tops.reindex(self._names), self._floors) + 0.5, POINTS
        ).T
        if events.hazard.plan.curves:
            for levels, top in zip(self._levels, _sampled_tops(events, draws), strict=True):
                if top > (best_top := levels[-1]):
                    levels[:-_FAR_POINTS] = np.linspace(levels[0], best_top, POINTS - _FAR_POINTS)
                    levels[-_FAR_POINTS:] = np.linspace(best_top, top + 0.01, _FAR_POINTS + 1)[1:]

    def read(self, catalog: EventCatalog, sample: Sample) -> FloatArray:
        """By subbasin: the curve, and then the stages."""
        assert catalog.storms
        run, event_rates = catalog.storms.weigh(sample)
        rows = []
        for levels, own in zip(self._levels, run.stage_curves, strict=True):
            rates = own.rates(event_rates)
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


def hazard_bands(events: StormEvents, draws: LatinHypercube, storms: StormRisk) -> pd.DataFrame:
    if storms.hazard.curves.empty:
        return pd.DataFrame()
    samples, rows, tables = events.samples(Sample(draws, 0)), pd.Index(events.inputs.reaches["id"]), {}
    nodes = [key.model_node for key in samples.keys]
    tilts = np.array([surge_error.factor_weights(model) for model in samples.model], np.float32)
    for reach, curve in storms.hazard.curves.groupby("reach", sort=False):
        levels, found = curve["level_m"].to_numpy(), np.zeros((draws.count, len(curve)))
        for node in set(nodes):
            own = [other == node for other in nodes]
            storm_set = events.runs[TreeKey(model_node=node)].tree.system.storms
            found[own] = passing_by_node(
                storm_set, rows.get_loc(reach), levels, samples.rates[own], tilts[own]
            )
        tables[reach] = pd.DataFrame({"level_m": levels}).join(band(found))
    return stacked(tables, "reach")


def system_fragility(events: StormEvents, draws: LatinHypercube, basins: list[str]) -> pd.DataFrame:
    storms = events.tree.system.storms
    chances = np.array([events.failing(Sample(draws, number)) for number in range(SLICE)], np.float32)
    places = pd.MultiIndex.from_product([storms.names, basins], names=["storm", "basin"]).to_frame(
        index=False
    )
    places.insert(1, "cause", np.repeat(storms.causes, len(basins)))
    return places.join(band(np.minimum(chances, 1)))


def failure_modes(events: StormEvents, draws: LatinHypercube, basins: list[str]) -> pd.DataFrame:
    """The storms' failures, parted by their reaches' chances of each mode.

    Gates and transitions count as stability.
    """
    samples, system = events.samples(Sample(draws, 0)), events.tree.system
    members = np.zeros((system.reaches, len(basins)))
    members[system.works.segments["reach"], system.basin[system.works.segments["subbasin"]]] = 1
    members[:, -1] = 1
    found = np.zeros((len(basins), 2))
    for key in dict.fromkeys(samples.keys):
        numbers = [number for number, other in enumerate(samples.keys) if other == key]
        modes = np.einsum("srm,rb->sbm", events.runs[key].tree.failures.modes, members)
        failing = sum(samples.rates[n][:, None] * events.failing(Sample(draws, n)) for n in numbers)
        erosion = modes[..., 2] / np.maximum(modes.sum(axis=2), 1e-300)
        found += np.transpose([(failing * erosion).sum(axis=0), (failing * (1 - erosion)).sum(axis=0)])
    shares = found / np.where(found.any(axis=1), found.sum(axis=1), np.nan)[:, None]
    return pd.DataFrame({"basin": basins, "share_overtopping": shares[:, 0], "share_stability": shares[:, 1]})
