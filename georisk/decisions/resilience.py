"""Each subbasin's resilience, from the study's own floods, damage and pumps (after Ayyub 2019)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.constants import Julian_year

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.core.diagnostics import quoted
from georisk.core.errors import InputError
from georisk.core.tables import stacked
from georisk.decisions.performance import DAYS_A_YEAR, Disruptions, TimeToFailure, in_series, reliability
from georisk.event_tree import surge_error
from georisk.event_tree.system import LeveeSystem
from georisk.inputs.model import Inputs
from georisk.risk.catalog import EventCatalog
from georisk.risk.hazard_curves import level_exceedance_rates
from georisk.risk.sampling import Sample
from georisk.study.decisions import ResilienceSpec

HEADS = 400  # at which a front's fragility and its loads are read
HIGHEST_OVERTOPPING = 6.0  # m over the crest, up to which they are read


@dataclass(frozen=True)
class Resilience:
    """The tables of the results."""

    subbasins: pd.DataFrame
    system: dict[str, float]
    time_to_failure: pd.DataFrame  # subbasin, year, reliability and density
    profiles: pd.DataFrame  # subbasin, day and performance, in its mean disruption


def pumping_capacities(spec: ResilienceSpec, inputs: Inputs) -> FloatArray:
    """For each subbasin, the m³/s that drain its whole basin. Refuses a study that can have no resilience."""
    if inputs.exposure is None:
        raise InputError(
            "resilience: takes the performance lost from the damage. Add buildings, land use or "
            "elevation_loss."
        )
    basins = inputs.subbasins.set_index("id")["basin"]
    pumps = inputs.pumps.reindex(columns=["subbasin", "capacity"])
    by_basin = pumps["capacity"].groupby(pumps["subbasin"].map(basins)).sum()
    capacities = by_basin.reindex(basins).fillna(0) + spec.extra_pumping
    undrained = capacities.index[capacities <= 0].unique()
    if len(undrained):
        raise InputError(
            f"resilience: the basin {quoted(undrained)} has no pumps, so it never dries. Set extra_pumping."
        )
    return capacities.to_numpy(float)


def _values_at_risk(inputs: Inputs) -> FloatArray:
    """For each subbasin, the value of all that a flood can damage in it."""
    assert inputs.exposure
    items = inputs.exposure.items
    item_subbasins = inputs.terrain.subbasin.ravel()[items["cell"]]
    values = np.bincount(item_subbasins, items["value"], len(inputs.subbasins)).astype(float)
    for subbasin, (_stages, damage) in inputs.exposure.by_stage.items():
        values[subbasin] += damage[-1]
    return values * inputs.spec.damage.value_factor


def _time_to_breach(
    system: LeveeSystem, segments: IntArray, years: FloatArray, ageing: float
) -> TimeToFailure:
    """For segments of one front that all meet the same water.

    Their strength is the head over the toe at which they fail. Their fragility is the distribution of that
    strength, and their hazard curve is that of the load.
    """
    strengths = system.outer.part(segments)
    reach = system.outer_segments["reach"][segments[0]]
    toe = min(fragility.toe for fragility in strengths.fragilities)
    heads = np.linspace(0, strengths.lowest.max() - toe + HIGHEST_OVERTOPPING, HEADS)
    levels = toe + heads

    by_mode = strengths.modes(np.repeat(levels[:, None], len(segments), axis=1))
    failure_chances = np.maximum.accumulate(by_mode.sum(axis=1))
    storms = system.storms
    (load_rates,) = level_exceedance_rates(
        storms, reach, levels, storms.rates[None], surge_error.factor_weights()[None]
    )
    middle_heads = (heads[1:] + heads[:-1]) / 2
    return reliability(years, middle_heads, np.diff(failure_chances), (heads, load_rates), ageing)


def _times_to_breach(system: LeveeSystem, years: FloatArray, ageing: float) -> TimeToFailure:
    """By subbasin and year, for the reaches in front of each subbasin.

    Fronts fail independently, and so do the parts of one that meet different water.
    """
    shape = len(system.basin), len(years)
    lasting = np.ones(shape)
    failure_rates = np.zeros(shape)
    peaks = np.nan_to_num(system.storms.peaks[:, system.outer_segments["reach"]], nan=-1e9)
    _, part_of_segment = np.unique(np.vstack([system.outer.front, peaks]), axis=1, return_inverse=True)
    for part in np.unique(part_of_segment):
        segments = np.flatnonzero(part_of_segment == part)
        subbasin = system.outer_segments["subbasin"][segments[0]]
        time_to_breach = _time_to_breach(system, segments, years, ageing)
        lasting[subbasin] *= time_to_breach.reliability
        failure_rates[subbasin] += time_to_breach.failure_rate
    return TimeToFailure(lasting, failure_rates)


class _Floods(NamedTuple):
    """The events of every source, as they leave the subbasins."""

    rates: FloatArray  # [event], a year
    damage: FloatArray  # [event, subbasin]
    water: FloatArray  # [event, subbasin], in m³ to pump out
    follows_fragility: BoolArray  # [event]: whether the reaches' fragility accounts for it
    stressors: float  # the rate a year of all storms and floods, also the harmless ones


def _all_floods(catalog: EventCatalog) -> _Floods:
    best = Sample.best()
    aftermaths = [events.aftermath(best) for events in catalog.event_sets]
    sets = [aftermath for aftermath in aftermaths if aftermath]
    no_events = np.zeros((0, len(catalog.inputs.subbasins)))
    set_sizes = [len(aftermath.rates) for aftermath in sets]
    return _Floods(
        rates=np.concatenate([[], *(aftermath.rates for aftermath in sets)]),
        damage=np.vstack([no_events, *(aftermath.damage for aftermath in sets)]),
        water=np.vstack([no_events, *(aftermath.water for aftermath in sets)]),
        follows_fragility=np.repeat([aftermath.follows_fragility for aftermath in sets], set_sizes).astype(
            bool
        ),
        stressors=sum(aftermath.stressors for aftermath in sets),
    )


def _mean_profile(disruptions: Disruptions, measures: dict[str, float]) -> pd.DataFrame:
    """The performance from a little before a mean disruption until a little after it."""
    recovery_time = measures["recovery_days"] / DAYS_A_YEAR
    times = np.linspace(-0.1, 1.2, 131) * (disruptions.fall_time + recovery_time)
    times = np.union1d([-1e-9, 1e-9], times)  # A brittle failure is a vertical drop.
    lost = 1 - measures["robustness"]
    performance = disruptions.performance(times, np.array(lost), np.array(recovery_time))
    return pd.DataFrame({"day": DAYS_A_YEAR * times, "performance": performance})


def _of_the_system(subbasins: pd.DataFrame, values: FloatArray) -> dict[str, float]:
    kept = subbasins["performance_kept"]
    return {
        "performance_kept": float(np.average(kept, weights=values + 1e-300)),
        "in_series": in_series(kept.clip(upper=1).to_numpy()),
    }


def find_resilience(spec: ResilienceSpec, catalog: EventCatalog, horizon: int) -> Resilience:
    """The resilience of each subbasin and of the whole system, over `horizon` years.

    A flood takes the share damage / value of a subbasin's performance. The recovery lasts as long as the
    basin's pumps need to dry it, plus that share of `repair_time`. Both rules are our own.
    """
    inputs = catalog.inputs
    floods = _all_floods(catalog)
    values = _values_at_risk(inputs)
    years = np.arange(horizon + 1.0)
    basins, _ = pd.factorize(inputs.subbasins["basin"])
    share_a_basin = np.equal.outer(basins, basins)
    drying_seconds = floods.water @ share_a_basin / pumping_capacities(spec, inputs)
    shape = len(basins), len(years)
    breaches = TimeToFailure(np.ones(shape), np.zeros(shape))
    if catalog.storms:
        breaches = _times_to_breach(catalog.storms.tree.system, years, spec.ageing)

    rows = []
    times_to_failure = {}
    profiles = {}
    for subbasin, name in enumerate(inputs.subbasins["id"]):
        lost = np.minimum(floods.damage[:, subbasin] / max(values[subbasin], 1e-300), 1)
        disrupts = (lost >= spec.threshold) & (lost > 0) & (floods.rates > 0)
        in_basin = share_a_basin[subbasin]  # A subbasin floods through any reach of its basin.
        rate_of_other_floods = floods.rates[disrupts & ~floods.follows_fragility].sum()
        lasting = breaches.reliability[in_basin].prod(axis=0) * np.exp(-rate_of_other_floods * years)
        times_to_failure[name] = pd.DataFrame(
            {"year": years, "reliability": lasting, "density": -np.gradient(lasting)}
        )
        kept = 1.0
        measures = {"disruption_frequency": 0.0}
        if disrupts.any():
            recovery_seconds = drying_seconds[disrupts, subbasin] + spec.repair_time * lost[disrupts]
            disruptions = Disruptions(
                spec, floods.rates[disrupts], lost[disrupts], recovery_seconds / Julian_year
            )
            measures = disruptions.measures(floods.stressors, horizon)
            breach_rates = breaches.failure_rate[in_basin].sum(axis=0)
            growth_by_ageing = (breach_rates - breach_rates[0]) / measures["disruption_frequency"]
            kept = disruptions.simulate(years, 1 + growth_by_ageing)
            profiles[name] = _mean_profile(disruptions, measures)
        row = {"subbasin": name, "performance_kept": kept, "days_lost": DAYS_A_YEAR * horizon * (1 - kept)}
        rows.append({**row, **measures, "share_lasting": lasting[-1]})

    table = pd.DataFrame(rows)
    return Resilience(
        table,
        _of_the_system(table, values),
        stacked(times_to_failure, "subbasin"),
        stacked(profiles, "subbasin"),
    )
