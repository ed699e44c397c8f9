"""The protection level that would meet each criterion (Miller et al. 2015, Table 2).

Failures become rarer by one factor, as under a measure's `protection_level`. That multiplies the rates of
most events. Nested floods, those of a family or of a study with only floodplains, lose their commoner
floods instead, so their risk is not in proportion.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from georisk.core.arrays import FloatArray
from georisk.risk.catalog import EventCatalog
from georisk.risk.criteria import INDIVIDUAL_LIMITS, SOCIETAL_LIMITS
from georisk.risk.events import EventLosses, EventSet
from georisk.risk.exceedance import exceedance, rate_at
from georisk.risk.family_events import FamilyEvents
from georisk.risk.sampling import Sample
from georisk.risk.totals import Risk, join_losses

_LEAST_FACTOR = 1e-12


class _Nested(NamedTuple):
    events: EventSet
    protected: Callable[[float], EventSet]  # so that they flood this many times as often
    frequency: float  # of their floods, as far as the failures do not count it


def _find_nested(catalog: EventCatalog) -> list[_Nested]:
    def of_family(events: FamilyEvents) -> _Nested:
        flooding = events.figures()["flood_probability"]
        return _Nested(events, lambda factor: events.protected(factor * flooding), 0.0)

    nested = [of_family(events) for events in catalog.event_sets if isinstance(events, FamilyEvents)]
    if (storms := catalog.storms) and not storms.tree.system.reaches:
        grounds = storms.tree.system.lowest_grounds
        frequency = sum(cause.flood_probability(grounds) for cause in storms.hazard.plan.curves.values())
        nested.append(_Nested(storms, storms.protected, frequency))
    return nested


def _factor(limit: FloatArray | float, whole: FloatArray, rest: FloatArray) -> float:
    """The most that the failures' rates may be multiplied by. It is 0 if the rest passes the limit alone."""
    with np.errstate(divide="ignore", invalid="ignore"):
        factors = np.where(rest > limit, 0, (limit - rest) / np.maximum(whole - rest, 0))
    return float(np.fmin.reduce(factors, axis=None, initial=np.inf))


def _solved_factor(excess: Callable[[float], float]) -> float:
    """The same, for a limit that is exceeded, from the risk over it as a rising function of the factor."""
    if excess(1.0) <= 0:
        return 1 - 1e-9
    if excess(_LEAST_FACTOR) > 0:
        return 0.0
    return float(np.exp(brentq(lambda log: excess(np.exp(log)), np.log(_LEAST_FACTOR), 0, xtol=1e-6)))


def _risk(event_sets: list[EventSet], cells: slice) -> FloatArray:
    risks = [own.risk_in_cells(own.risk_factors(Sample.best())[:, None], cells) for own in event_sets]
    return np.sum(np.array(risks), axis=0)[:, 0]


def _individual_factor(limit: float, whole: FloatArray, rest: FloatArray, nested: list[_Nested]) -> float:
    """The maps are by cell of the study area. Each round mends the worst cell, and few are needed."""
    if not nested:
        return _factor(limit, whole, rest)
    failing = np.maximum(whole - rest - _risk([own.events for own in nested], slice(None)), 0)

    def excess(factor: float, cells: slice) -> FloatArray:
        protected = _risk([own.protected(factor) for own in nested], cells)
        return rest[cells] + factor * failing[cells] + protected - limit

    def factor_of(cell: int) -> float:
        return _solved_factor(lambda factor: excess(factor, slice(cell, cell + 1))[0])

    factor, excesses = 1.0, whole - limit
    while excesses.max() > 1e-5 * limit and (lower := factor_of(int(excesses.argmax()))) < factor:
        factor, excesses = lower, excess(lower, slice(None))
    return factor


def _deadly(losses: EventLosses, deaths: FloatArray) -> FloatArray:
    """How often each number of deaths is reached."""
    return 0 * deaths if losses.deaths is None else rate_at(*exceedance(losses.deaths, losses.rates), deaths)


def _societal_factors(
    whole: EventLosses, remaining: list[EventSet], nested: list[_Nested]
) -> dict[str, float]:
    assert whole.deaths is not None
    best = Sample.best()
    deaths, rates = exceedance(np.where(whole.deaths >= 1, whole.deaths, np.nan), whole.rates)
    rest = _deadly(join_losses([events.losses(best) for events in remaining]), deaths)
    if not (nested and len(deaths)):
        return {line.key: _factor(line.at(deaths), rates, rest) for line in SOCIETAL_LIMITS}
    failing = np.maximum(rates - rest - sum(_deadly(own.events.losses(best), deaths) for own in nested), 0)

    def factor_of(limits: FloatArray) -> float:
        def excess(factor: float) -> float:
            protected = sum(_deadly(own.protected(factor).losses(best), deaths) for own in nested)
            return float(np.max((rest + factor * failing + protected) / limits)) - 1

        return _solved_factor(excess) if (rates > limits).any() else 1.0

    return {line.key: factor_of(line.at(deaths)) for line in SOCIETAL_LIMITS}


def protection_levels(catalog: EventCatalog, risk: Risk) -> dict[str, float]:
    """By criterion, the highest failure frequency that meets it, if all failures became rarer alike.

    A storm that breaches nothing, with its rain and its overtopping, stays as it is. NaN: no level is needed
    or none would do.
    """
    if risk.individual is None:
        return {}
    best, inside = Sample.best(), catalog.inputs.terrain.inside
    nested = _find_nested(catalog)
    others = [events for events in catalog.event_sets if not any(events is own.events for own in nested)]
    remaining = [kept for events in others if (kept := events.without_failures())]
    maps = [places.individual[inside] for events in remaining if (places := events.places(best))]
    whole_risk = risk.individual[inside]
    rest_risk = sum(maps, np.zeros(len(whole_risk)))
    factors = {
        limit.key: _individual_factor(limit.limit, whole_risk, rest_risk, nested)
        for limit in INDIVIDUAL_LIMITS
    }
    whole = catalog.losses(best)
    if whole.deaths is not None:
        factors |= _societal_factors(whole, remaining, nested)
    frequency = whole.failures[-1] + sum(own.frequency for own in nested)
    return {key: factor * frequency if 0 < factor < 1 else np.nan for key, factor in factors.items()}
