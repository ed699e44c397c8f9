"""How sure each result is: its spread over the samples, and the sources of that (IPET 2006, appendix 11)."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from georisk.core.arrays import FloatArray
from georisk.core.tables import stacked
from georisk.core.workers import Workers
from georisk.risk.catalog import EventCatalog
from georisk.risk.exceedance import exceedance
from georisk.risk.risk_maps import risk_factors, risk_maps
from georisk.risk.sampling import LatinHypercube, Sample, band, log_variance
from georisk.risk.storm_bands import StageBands, failure_modes, hazard_bands, system_fragility
from georisk.risk.storms import StormRisk
from georisk.risk.totals import Risk, annual_totals
from georisk.study.consequences import SLICE

WHOLE = "whole system"
CURVE_POINTS = 240
_TOTALS = ["flood_probability", "expected_fatalities", "expected_damage"]


@dataclass(frozen=True)
class Spread:
    """What each sample gives."""

    totals: pd.DataFrame  # _TOTALS, and failure_frequency
    failures: pd.DataFrame  # a column for each basin, and the whole
    sizes: dict[str, FloatArray]  # at which the curves of "fatalities" and "damage" are read
    curves: dict[str, FloatArray]  # [sample, size]


@dataclass(frozen=True)
class Uncertainty:
    sources: list[str]
    spread: Spread
    tables: dict[str, pd.DataFrame]
    maps: dict[str, FloatArray]  # individual risk by fractile, and the chance of passing each criterion


def _sizes(curve: pd.DataFrame) -> FloatArray:
    """Four decades up to the best estimate's largest, and beyond it."""
    return np.geomspace(curve.iloc[-1, 0] / 1e4, 4 * curve.iloc[-1, 0], CURVE_POINTS)


class _Job(NamedTuple):
    """A slice of the samples, and what to read in each."""

    first: int
    only: str | None = None
    sizes: dict[str, FloatArray] = {}
    readers: dict[str, Callable[[EventCatalog, Sample], FloatArray]] = {}


def _draws(catalog: EventCatalog, only: str | None = None) -> LatinHypercube:
    spec = catalog.inputs.spec.uncertainty
    assert spec is not None
    return LatinHypercube(spec.samples, spec.seed, only)


def _weigh(catalog: EventCatalog, job: _Job) -> dict[str, FloatArray]:
    draws, found = _draws(catalog, job.only), defaultdict[str, list[Any]](list)
    for number in range(job.first, job.first + SLICE):
        sample = Sample(draws, number)
        losses = catalog.losses(sample)
        totals = annual_totals(losses)
        found["figures"].append([*(totals.get(name, 0) for name in _TOTALS), *losses.failures])
        for name, sizes in job.sizes.items():
            by_event = losses.deaths if name == "fatalities" else losses.damage
            assert by_event is not None
            large = by_event >= sizes[0]
            classes = np.searchsorted(sizes, by_event[large], "right") - 1
            curve = exceedance(np.arange(len(sizes)), np.bincount(classes, losses.rates[large], len(sizes)))
            found[name].append(curve[1])
        for name, read in job.readers.items():
            found[name].append(read(catalog, sample))
    return {name: np.array(rows) for name, rows in found.items()}


def _weigh_all(catalog: EventCatalog, jobs: list[_Job], workers: Workers) -> dict[str, FloatArray]:
    parts = list(workers.map(_weigh, catalog, jobs))
    return {name: np.concatenate([part[name] for part in parts if name in part]) for name in parts[0]}


def _slices(catalog: EventCatalog, risk: Risk) -> list[_Job]:
    sizes = {own.columns[0]: _sizes(own) for own in (risk.fn_curve, risk.loss_curve) if len(own)}
    return [_Job(first, None, sizes) for first in range(0, _draws(catalog).count, SLICE)]


def _spread(found: dict[str, FloatArray], sizes: dict[str, FloatArray], risk: Risk) -> Spread:
    figures = found["figures"]
    totals = pd.DataFrame(figures[:, :3], columns=_TOTALS)[[name for name in _TOTALS if name in risk.totals]]
    failures = pd.DataFrame(figures[:, 3:], columns=[*risk.basins["basin"], WHOLE])
    return Spread(
        totals.assign(failure_frequency=figures[:, -1]),
        failures,
        sizes,
        {name: found[name] for name in sizes},
    )


def find_spread(catalog: EventCatalog, risk: Risk, workers: Workers) -> Spread:
    jobs = _slices(catalog, risk)
    return _spread(_weigh_all(catalog.portable(), jobs, workers), jobs[0].sizes, risk)


def _shares(catalog: EventCatalog, draws: LatinHypercube, spread: Spread, workers: Workers) -> pd.DataFrame:
    """Each source alone, over all together. They do not add up to 1 exactly, since the sources interact."""
    whole, columns = np.column_stack([spread.totals.reindex(columns=_TOTALS), spread.failures]), {}
    varied = log_variance(whole.mean(axis=0), whole.std(axis=0))
    labels = {
        "quantity": [*_TOTALS, *["failure_frequency"] * spread.failures.shape[1]],
        "basin": [*[WHOLE] * 3, *spread.failures],
    }
    for source in draws.sources:
        jobs = [_Job(first, source) for first in range(0, draws.count, SLICE)]
        alone = whole if len(draws.sources) == 1 else _weigh_all(catalog, jobs, workers)["figures"]
        shares = log_variance(alone.mean(axis=0), alone.std(axis=0)) / np.where(
            varied > 1e-20, varied, np.nan
        )
        columns[source] = pd.DataFrame(labels).assign(share_of_uncertainty=shares.round(9)).dropna()
    return stacked(columns, "source")


def _described(samples: FloatArray) -> pd.DataFrame:
    """With the bootstrap's errors, which are on the high side for a Latin hypercube."""
    again = samples[np.random.default_rng(0).integers(len(samples), size=(len(samples), 100))]
    errors = {
        "mean_error": again.mean(axis=0).std(axis=0),
        "p95_error": np.quantile(again, 0.95, axis=0).std(axis=0),
    }
    table = band(samples).assign(**errors)
    table.insert(1, "deviation", samples.std(axis=0))
    return table


def find_uncertainty(
    catalog: EventCatalog, risk: Risk, storms: StormRisk | None, workers: Workers
) -> Uncertainty:
    draws, portable = _draws(catalog), catalog.portable()
    catalog.losses(Sample(draws, 0))  # so that the draws list every source that the events have
    stages = StageBands(catalog.storms, storms, draws) if catalog.storms and storms else None
    jobs = [job._replace(readers={"stages": stages.read} if stages else {}) for job in _slices(catalog, risk)]
    if risk.individual is not None:
        jobs[0].readers["risks"] = risk_factors
    found = _weigh_all(portable, jobs, workers)
    spread = _spread(found, jobs[0].sizes, risk)
    totals, maps, basins = (
        _described(spread.totals.to_numpy()).set_axis(spread.totals.columns),
        dict[str, FloatArray](),
        list(spread.failures),
    )
    if risk.individual is not None:
        maps, highest = risk_maps(catalog, found["risks"])
        totals.loc["max_individual_risk"] = _described(highest[:, None]).iloc[0]
    best = catalog.losses(Sample.best()).failures[-1]
    totals.insert(0, "best_estimate", pd.Series(risk.totals | {"failure_frequency": best}))
    failing = _described(spread.failures.to_numpy()).drop(columns=["mean_error", "p95_error"])
    failing.insert(2, "ratio_p95_p05", failing["p95"] / failing["p05"].where(failing["p05"] > 0))
    failing.insert(0, "basin", basins)
    failing["log_deviation"] = np.sqrt(log_variance(failing["mean"], failing["deviation"]))
    tables = {
        "uncertainty": totals.reset_index(names="quantity"),
        "failure_frequency_bands": failing,
        "uncertainty_shares": _shares(portable, draws, spread, workers),
    }
    for name, table in (("fatalities", "fn_curve_bands"), ("damage", "loss_curve_bands")):
        if name in spread.sizes:
            tables[table] = pd.DataFrame({name: spread.sizes[name]}).join(band(spread.curves[name]))
    if stages:
        tables |= stages.tables(found["stages"])
    if storms and storms.has_reaches and catalog.storms:
        tables |= {
            "hazard_curve_bands": hazard_bands(catalog.storms, draws, storms),
            "system_fragility": system_fragility(catalog.storms, draws, basins),
            "failure_modes": failure_modes(catalog.storms, draws, basins),
        }
    return Uncertainty(draws.sources, spread, tables, maps)
