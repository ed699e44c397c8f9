"""Each subbasin's resilience, from the study's own floods, damage and pumps."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.constants import Julian_year

from georisk.core.arrays import FloatArray
from georisk.core.errors import InputError
from georisk.core.notes import quoted
from georisk.core.tables import stacked
from georisk.decisions.performance import Disruptions, in_series, reliability
from georisk.flood.tree import surge_error
from georisk.flood.tree.system import System
from georisk.inputs.model import Inputs
from georisk.risk.hazard_curves import passing_by_node
from georisk.risk.ledger import Ledger
from georisk.risk.worlds import best_world
from georisk.study.decisions import ResilienceSpec


@dataclass(frozen=True)
class Resilience:
    subbasins: pd.DataFrame
    system: dict[str, float]
    time_to_failure: pd.DataFrame  # subbasin, year, reliability and density
    profiles: pd.DataFrame  # subbasin, day and performance, in its mean failure


def pumping(spec: ResilienceSpec, inputs: Inputs) -> FloatArray:
    """By subbasin, the m³/s that drain its basin."""
    if inputs.exposure is None:
        raise InputError(
            "resilience: takes the performance lost from the damage. Add buildings, land use or "
            "elevation_loss."
        )
    basins, pumps = (
        inputs.subbasins.set_index("id")["basin"],
        inputs.pumps.reindex(columns=["subbasin", "capacity"]),
    )
    capacity = (
        pumps["capacity"].groupby(pumps["subbasin"].map(basins)).sum().reindex(basins).fillna(0)
        + spec.extra_pumping
    )
    if (capacity <= 0).any():
        raise InputError(
            f"resilience: the basin {quoted(capacity.index[capacity <= 0].unique())} has no pumps, so it "
            "never dries. Set extra_pumping."
        )
    return capacity.to_numpy(float)


def _values(inputs: Inputs) -> FloatArray:
    assert inputs.exposure
    items = inputs.exposure.items
    values = np.bincount(
        inputs.terrain.subbasin.ravel()[items["cell"]], items["value"], len(inputs.subbasins)
    ).astype(float)
    for row, (_, damage) in inputs.exposure.by_stage.items():
        values[row] += damage[-1]
    return values * inputs.spec.damage.value_factor


def _events(ledger: Ledger) -> tuple[FloatArray, FloatArray, FloatArray, float]:
    """Rates; damage and water by event and subbasin; and the rate of all that stresses the system."""
    mapped, shape = ledger.mapped, (len(ledger.mapped), len(ledger.inputs.subbasins))
    rates = np.array([flood.rate for flood in mapped], float)
    damage, water = (
        np.reshape([getattr(flood, name) for flood in mapped], shape) for name in ("damage", "water")
    )
    stressors = sum(flood.rate for flood in mapped if not flood.generated)
    if (best := ledger.best) and (curves := ledger.curves):
        stages, pools = best.tree.events.stages, best.tree.system.pools
        rates = np.append(best_world(ledger).rates[: len(stages)], rates)
        damage = np.vstack([np.asarray(curves.read(curves.damage, stages)), damage])
        water = np.vstack([np.asarray(curves.read(pools.volumes, stages)), water])
        stressors += best.tree.system.storms.rates.sum()
    return rates, damage, water, stressors


def _ageing_reaches(system: System, years: FloatArray, ageing: float) -> FloatArray:
    """[(reliability, rate of failure), subbasin, year].

    A reach's strength is the head over its toe at which it fails. Its fragility is that strength's
    distribution, and its hazard curve the load's. Reaches are independent.
    """
    found, storms = np.ones((2, len(system.basin), len(years))) * [[[1]], [[0]]], system.storms
    for reach, fragility in system.fragilities.items():
        heads = np.linspace(0, system.structures.lowest[reach] - fragility.toe + 6, 400)
        failing = np.maximum.accumulate(fragility.chances(fragility.toe + heads).sum(axis=0))
        passing = passing_by_node(
            storms, reach, fragility.toe + heads, storms.rates[None], surge_error.factor_weights()[None]
        )[0]
        middles = (heads[1:] + heads[:-1]) / 2
        lasting, rate = reliability(years, middles, np.diff(failing), (heads, passing), ageing)
        found[0, system.structures.subbasin[reach]] *= lasting
        found[1, system.structures.subbasin[reach]] += rate
    return found


def find_resilience(spec: ResilienceSpec, ledger: Ledger, horizon: int) -> Resilience:
    inputs, (rates, damage, water, stressors) = ledger.inputs, _events(ledger)
    basin, values, years = (
        pd.factorize(inputs.subbasins["basin"])[0],
        _values(inputs),
        np.arange(horizon + 1.0),
    )
    drying = water @ np.equal.outer(basin, basin) / pumping(spec, inputs)
    aged = (
        _ageing_reaches(ledger.best.tree.system, years, spec.ageing)
        if ledger.best
        else np.ones((2, len(basin), len(years)))
    )
    rows, lives, profiles = [], {}, {}
    for row, name in enumerate(inputs.subbasins["id"]):
        lost = np.minimum(damage[:, row] / max(values[row], 1e-300), 1)
        own = (lost >= spec.threshold) & (lost > 0) & (rates > 0)
        # A subbasin floods through any reach of its basin.
        failing, stormed = aged[1, basin == basin[row]].sum(axis=0), len(rates) - len(ledger.mapped)
        named = sum(
            f.rate
            for f, counts in zip(ledger.mapped, own[stormed:], strict=True)
            if counts and not f.generated
        )
        lasting = aged[0, basin == basin[row]].prod(axis=0) * np.exp(-named * years)
        lives[name] = pd.DataFrame({"year": years, "reliability": lasting, "density": -np.gradient(lasting)})
        kept, measures = 1.0, {"disruption_frequency": 0.0}
        if own.any():
            floods = Disruptions(
                spec, rates[own], lost[own], (drying[own, row] + spec.repair_time * lost[own]) / Julian_year
            )
            measures = floods.measures(stressors, horizon)
            more = (failing - failing[0]) / measures["disruption_frequency"]
            kept = floods.simulate(years, 1 + more)
            recovery = measures["recovery_days"] / 365.25
            since = np.union1d([-1e-9, 1e-9], np.linspace(-0.1, 1.2, 131) * (floods.falling + recovery))
            levels = floods.performance(since, np.array(1 - measures["robustness"]), np.array(recovery))
            profiles[name] = pd.DataFrame({"day": 365.25 * since, "performance": levels})
        rows.append(
            {
                "subbasin": name,
                "performance_kept": kept,
                "days_lost": 365.25 * horizon * (1 - kept),
                **measures,
                "share_lasting": lasting[-1],
            }
        )
    table = pd.DataFrame(rows)
    system = {
        "performance_kept": float(np.average(table["performance_kept"], weights=values + 1e-300)),
        "in_series": in_series(table["performance_kept"].clip(upper=1).to_numpy()),
    }
    return Resilience(table, system, stacked(lives, "subbasin"), stacked(profiles, "subbasin"))
