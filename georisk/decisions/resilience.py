"""Each subbasin's resilience, from the study's own floods, damage and pumps."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.constants import Julian_year

from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import quoted
from georisk.core.errors import InputError
from georisk.core.tables import stacked
from georisk.decisions.performance import Disruptions, in_series, reliability
from georisk.event_tree import surge_error
from georisk.event_tree.system import LeveeSystem
from georisk.inputs.model import Inputs
from georisk.risk.catalog import EventCatalog
from georisk.risk.hazard_curves import passing_by_node
from georisk.risk.sampling import Sample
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


def _ageing_reaches(system: LeveeSystem, years: FloatArray, ageing: float) -> FloatArray:
    """[(reliability, rate of failure), subbasin, year].

    A front's strength is the head over its toe at which it fails. Its fragility is that strength's
    distribution, and its hazard curve the load's. Fronts are independent, and so are the parts of one that
    meet different water.
    """
    found, storms = np.ones((2, len(system.basin), len(years))) * [[[1]], [[0]]], system.storms
    segments = system.outer_segments
    loads = np.nan_to_num(storms.peaks[:, segments["reach"]], nan=-1e9)
    parts = np.unique(np.vstack([system.outer.front, loads]), axis=1, return_inverse=True)[1].ravel()
    for part in np.unique(parts):
        members = np.flatnonzero(parts == part)
        strengths, first = system.outer.part(members), segments[members[0]]
        toe = min(fragility.toe for fragility in strengths.fragilities)
        heads = np.linspace(0, strengths.lowest.max() - toe + 6, 400)
        levels = np.repeat(toe + heads[:, None], len(members), axis=1)
        failing = np.maximum.accumulate(strengths.modes(levels).sum(axis=1))
        passing = passing_by_node(
            storms, first["reach"], toe + heads, storms.rates[None], surge_error.factor_weights()[None]
        )[0]
        middles = (heads[1:] + heads[:-1]) / 2
        lasting, rate = reliability(years, middles, np.diff(failing), (heads, passing), ageing)
        found[0, first["subbasin"]] *= lasting
        found[1, first["subbasin"]] += rate
    return found


def find_resilience(spec: ResilienceSpec, catalog: EventCatalog, horizon: int) -> Resilience:
    inputs, best = catalog.inputs, Sample.best()
    parts = [part for events in catalog.event_sets if (part := events.aftermath(best))]
    no_events = np.zeros((0, len(inputs.subbasins)))
    rates = np.concatenate([[], *(part.rates for part in parts)])
    damage = np.vstack([no_events, *(part.damage for part in parts)])
    water = np.vstack([no_events, *(part.water for part in parts)])
    stressors = sum(part.stressors for part in parts)
    follows_fragility = np.repeat(
        [part.follows_fragility for part in parts], [len(part.rates) for part in parts]
    )
    basin, values, years = (
        pd.factorize(inputs.subbasins["basin"])[0],
        _values(inputs),
        np.arange(horizon + 1.0),
    )
    drying = water @ np.equal.outer(basin, basin) / pumping(spec, inputs)
    aged = (
        _ageing_reaches(catalog.storms.tree.system, years, spec.ageing)
        if catalog.storms
        else np.ones((2, len(basin), len(years)))
    )
    rows, lives, profiles = [], {}, {}
    for row, name in enumerate(inputs.subbasins["id"]):
        lost = np.minimum(damage[:, row] / max(values[row], 1e-300), 1)
        own = (lost >= spec.threshold) & (lost > 0) & (rates > 0)
        # A subbasin floods through any reach of its basin.
        failing = aged[1, basin == basin[row]].sum(axis=0)
        named = rates[own & np.logical_not(follows_fragility)].sum()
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
