"""How sure each result is: its spread over the worlds, and where that comes from (IPET 2006, appendix 11)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from georisk.core.arrays import FloatArray
from georisk.core.tables import stacked
from georisk.risk.exceedance import exceedance, rate_at
from georisk.risk.ledger import Ledger
from georisk.risk.risk_maps import RiskMaps
from georisk.risk.sampling import Draws, band, log_variance
from georisk.risk.storm_bands import StageBands, failure_modes, hazard_bands, system_fragility
from georisk.risk.storms import StormRisk
from georisk.risk.tally import Risk
from georisk.risk.worlds import World, Worlds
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


def find_spread(worlds: Worlds, risk: Risk, each: Sequence[Callable[[int, World], None]] = ()) -> Spread:
    sizes = {own.columns[0]: _sizes(own) for own in (risk.fn_curve, risk.loss_curve) if len(own)}
    curves: dict[str, FloatArray] = {name: np.zeros((worlds.count, CURVE_POINTS)) for name in sizes}
    rows = []
    for number in range(worlds.count):
        rows.append(_figures(world := worlds[number]))
        for name, losses in (("fatalities", world.deaths), ("damage", world.damage)):
            if name in sizes:
                own = losses >= sizes[name][0]
                classes = np.searchsorted(sizes[name], losses[own], "right") - 1
                curves[name][number] = rate_at(
                    *exceedance(classes, world.rates[own]), np.arange(CURVE_POINTS)
                )
        for watch in each:
            watch(number, world)
    figures = np.array(rows)
    totals = pd.DataFrame(figures[:, :3], columns=_TOTALS)[[name for name in _TOTALS if name in risk.totals]]
    failures = pd.DataFrame(figures[:, 3:], columns=[*risk.basins["basin"], WHOLE])
    return Spread(totals.assign(failure_frequency=figures[:, -1]), failures, sizes, curves)


def _shares(ledger: Ledger, draws: Draws, spread: Spread) -> pd.DataFrame:
    """Each source alone, over all together. They do not add up to 1 exactly, since the sources interact."""
    whole, columns = np.column_stack([spread.totals.reindex(columns=_TOTALS), spread.failures]), {}
    varied = log_variance(whole.mean(axis=0), whole.std(axis=0))
    for source in draws.sources:
        worlds = Worlds(ledger, Draws(draws.count, draws.seed, source))
        alone = (
            whole if len(draws.sources) == 1 else np.array([_figures(worlds[n]) for n in range(draws.count)])
        )
        shares = log_variance(alone.mean(axis=0), alone.std(axis=0)) / np.where(
            varied > 1e-20, varied, np.nan
        )
        labels = {
            "quantity": [*_TOTALS, *["failure_frequency"] * spread.failures.shape[1]],
            "basin": [*[WHOLE] * 3, *spread.failures],
        }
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


def find_uncertainty(ledger: Ledger, risk: Risk, storms: StormRisk | None) -> Uncertainty:
    spec = ledger.inputs.spec.uncertainty
    assert spec is not None
    draws = Draws(spec.samples, spec.seed)
    worlds = Worlds(ledger, draws)
    stages, risks = (
        StageBands(worlds, storms) if storms else None,
        None if risk.individual is None else RiskMaps(ledger),
    )
    spread = find_spread(worlds, risk, [watcher.add for watcher in (stages, risks) if watcher])
    totals, maps, basins = (
        _described(spread.totals.to_numpy()).set_axis(spread.totals.columns),
        dict[str, FloatArray](),
        list(spread.failures),
    )
    if risks:
        maps, highest = risks.maps()
        totals.loc["max_individual_risk"] = _described(highest[:, None]).iloc[0]
    best = Worlds(ledger, Draws(SLICE, 0, only=""))[0].failures[-1]
    totals.insert(0, "best_estimate", pd.Series(risk.totals | {"failure_frequency": best}))
    failing = _described(spread.failures.to_numpy()).drop(columns=["mean_error", "p95_error"])
    failing.insert(2, "ratio_p95_p05", failing["p95"] / failing["p05"].where(failing["p05"] > 0))
    failing.insert(0, "basin", basins)
    failing["log_deviation"] = np.sqrt(log_variance(failing["mean"], failing["deviation"]))
    tables = {
        "uncertainty": totals.reset_index(names="quantity"),
        "failure_frequency_bands": failing,
        "uncertainty_shares": _shares(ledger, draws, spread),
    }
    for name, table in (("fatalities", "fn_curve_bands"), ("damage", "loss_curve_bands")):
        if name in spread.sizes:
            tables[table] = pd.DataFrame({name: spread.sizes[name]}).join(band(spread.curves[name]))
    if stages and storms:
        tables |= stages.tables() | {
            "hazard_curve_bands": hazard_bands(worlds, storms),
            "system_fragility": system_fragility(worlds, basins),
            "failure_modes": failure_modes(worlds, basins),
        }
    return Uncertainty(draws.sources, spread, tables, maps)
