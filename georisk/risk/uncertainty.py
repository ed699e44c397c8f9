"""How sure each result is: its spread over the worlds, and where that comes from (IPET 2006, appendix 11)."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from georisk.core.arrays import FloatArray
from georisk.core.tables import stacked
from georisk.core.workers import Workers
from georisk.risk.exceedance import exceedance
from georisk.risk.ledger import Ledger
from georisk.risk.risk_maps import RiskMaps
from georisk.risk.sampling import Draws, band, log_variance
from georisk.risk.storm_bands import StageBands, failure_modes, hazard_bands, system_fragility
from georisk.risk.storms import StormRisk
from georisk.risk.tally import Risk
from georisk.risk.worlds import World, Worlds, best_world
from georisk.study.consequences import SLICE

WHOLE = "whole system"
CURVE_POINTS = 240
_TOTALS = ["flood_probability", "expected_fatalities", "expected_damage"]


@dataclass(frozen=True)
class Spread:
    """What each world gives."""

    totals: pd.DataFrame  # _TOTALS, and failure_frequency
    failures: pd.DataFrame  # a column for each basin, and the whole
    sizes: dict[str, FloatArray]  # at which the curves of "fatalities" and "damage" are read
    curves: dict[str, FloatArray]  # [world, size]


@dataclass(frozen=True)
class Uncertainty:
    sources: list[str]
    spread: Spread
    tables: dict[str, pd.DataFrame]
    maps: dict[str, FloatArray]  # individual risk by fractile, and the chance of passing each criterion


def _figures(world: World) -> list[Any]:
    return [world.flooding, world.rates @ world.deaths, world.rates @ world.damage, *world.failures]


def _sizes(curve: pd.DataFrame) -> FloatArray:
    """Four decades up to the best estimate's largest, and beyond it."""
    return np.geomspace(curve.iloc[-1, 0] / 1e4, 4 * curve.iloc[-1, 0], CURVE_POINTS)


class _Job(NamedTuple):
    """A slice of the worlds, and what to read in each."""

    first: int
    only: str | None = None
    sizes: dict[str, FloatArray] = {}
    readers: dict[str, Callable[[World], FloatArray]] = {}


def _draws(ledger: Ledger, only: str | None = None) -> Draws:
    spec = ledger.inputs.spec.uncertainty
    assert spec is not None
    return Draws(spec.samples, spec.seed, only)


def _weigh(ledger: Ledger, job: _Job) -> dict[str, FloatArray]:
    worlds, found = Worlds(ledger, _draws(ledger, job.only)), defaultdict[str, list[Any]](list)
    for number in range(job.first, job.first + SLICE):
        found["figures"].append(_figures(world := worlds[number]))
        for name, sizes in job.sizes.items():
            losses = world.deaths if name == "fatalities" else world.damage
            classes = np.searchsorted(sizes, losses[own := losses >= sizes[0]], "right") - 1
            curve = exceedance(np.arange(len(sizes)), np.bincount(classes, world.rates[own], len(sizes)))
            found[name].append(curve[1])
        for name, read in job.readers.items():
            found[name].append(read(world))
    return {name: np.array(rows) for name, rows in found.items()}


def _weigh_all(ledger: Ledger, jobs: list[_Job], workers: Workers) -> dict[str, FloatArray]:
    parts = list(workers.map(_weigh, ledger, jobs))
    return {name: np.concatenate([part[name] for part in parts if name in part]) for name in parts[0]}


def _slices(ledger: Ledger, risk: Risk) -> list[_Job]:
    sizes = {own.columns[0]: _sizes(own) for own in (risk.fn_curve, risk.loss_curve) if len(own)}
    return [_Job(first, None, sizes) for first in range(0, _draws(ledger).count, SLICE)]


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


def find_spread(ledger: Ledger, risk: Risk, workers: Workers) -> Spread:
    jobs = _slices(ledger, risk)
    return _spread(_weigh_all(ledger.portable(), jobs, workers), jobs[0].sizes, risk)


def _shares(ledger: Ledger, draws: Draws, spread: Spread, workers: Workers) -> pd.DataFrame:
    """Each source alone, over all together. They do not add up to 1 exactly, since the sources interact."""
    whole, columns = np.column_stack([spread.totals.reindex(columns=_TOTALS), spread.failures]), {}
    varied = log_variance(whole.mean(axis=0), whole.std(axis=0))
    labels = {
        "quantity": [*_TOTALS, *["failure_frequency"] * spread.failures.shape[1]],
        "basin": [*[WHOLE] * 3, *spread.failures],
    }
    for source in draws.sources:
        jobs = [_Job(first, source) for first in range(0, draws.count, SLICE)]
        alone = whole if len(draws.sources) == 1 else _weigh_all(ledger, jobs, workers)["figures"]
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


def find_uncertainty(ledger: Ledger, risk: Risk, storms: StormRisk | None, workers: Workers) -> Uncertainty:
    worlds, portable = Worlds(ledger, draws := _draws(ledger)), ledger.portable()
    stages, risks = (
        StageBands(ledger, storms) if storms else None,
        None if risk.individual is None else RiskMaps(ledger),
    )
    jobs = [job._replace(readers={"stages": stages.read} if stages else {}) for job in _slices(ledger, risk)]
    if risks:
        jobs[0].readers["risks"] = risks.reader
    found = _weigh_all(portable, jobs, workers)
    spread = _spread(found, jobs[0].sizes, risk)
    totals, maps, basins = (
        _described(spread.totals.to_numpy()).set_axis(spread.totals.columns),
        dict[str, FloatArray](),
        list(spread.failures),
    )
    if risks:
        maps, highest = risks.maps(found["risks"])
        totals.loc["max_individual_risk"] = _described(highest[:, None]).iloc[0]
    best = best_world(ledger).failures[-1]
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
    if stages and storms:
        tables |= stages.tables(found["stages"]) | {
            "hazard_curve_bands": hazard_bands(worlds, storms),
            "system_fragility": system_fragility(worlds, basins),
            "failure_modes": failure_modes(worlds, basins),
        }
    return Uncertainty(draws.sources, spread, tables, maps)
