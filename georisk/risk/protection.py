"""The protection level that would meet each criterion (Miller et al. 2015, Table 2).

Failures become rarer by one factor, as under a measure's `protection_level`. That multiplies the rates of
most events. A family of floods loses its commoner floods instead, so its risk is not in proportion.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from georisk.core.arrays import FloatArray
from georisk.risk.catalog import Catalog
from georisk.risk.criteria import INDIVIDUAL_LIMITS, SOCIETAL_LIMITS
from georisk.risk.events import EventLosses, EventSet
from georisk.risk.exceedance import exceedance, rate_at
from georisk.risk.family_events import FamilyEvents
from georisk.risk.sampling import Sample
from georisk.risk.totals import Risk, join_losses

_LEAST_FACTOR = 1e-12


def _factor(limit: FloatArray | float, whole: FloatArray, rest: FloatArray) -> float:
    """The most that the failures' rates may be multiplied by. It is 0 if the rest passes the limit alone."""
    with np.errstate(divide="ignore", invalid="ignore"):
        factors = np.where(rest > limit, 0, (limit - rest) / np.maximum(whole - rest, 0))
    return float(np.fmin.reduce(factors, axis=None, initial=np.inf))


def _solved_factor(excess: Callable[[float], float]) -> float:
    """The same, from the risk over the limit as a rising function of the factor."""
    if excess(1.0) <= 0:
        return 1.0
    if excess(_LEAST_FACTOR) > 0:
        return 0.0
    return float(np.exp(brentq(lambda log: excess(np.exp(log)), np.log(_LEAST_FACTOR), 0, xtol=1e-6)))


def _family_risk(families: list[FamilyEvents], factor: float, cells: slice) -> FloatArray:
    protected = [events.protected(factor) for events in families]
    risks = [own.risk_in_cells(own.risk_factors(Sample.best())[:, None], cells)[:, 0] for own in protected]
    return np.sum(risks, axis=0)


def _individual_factor(
    limit: float, whole: FloatArray, rest: FloatArray, families: list[FamilyEvents]
) -> float:
    """The maps are by cell of the study area. Each round mends the worst cell, and few are needed."""
    if not families:
        return _factor(limit, whole, rest)
    failing = np.maximum(whole - rest - _family_risk(families, 1.0, slice(None)), 0)

    def excess(factor: float, cells: slice) -> FloatArray:
        return rest[cells] + factor * failing[cells] + _family_risk(families, factor, cells) - limit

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
    whole: EventLosses, remaining: list[EventSet], families: list[FamilyEvents]
) -> dict[str, float]:
    assert whole.deaths is not None
    best = Sample.best()
    deaths, rates = exceedance(np.where(whole.deaths >= 1, whole.deaths, np.nan), whole.rates)
    rest = _deadly(join_losses([events.losses(best) for events in remaining]), deaths)
    if not (families and len(deaths)):
        return {line.key: _factor(line.at(deaths), rates, rest) for line in SOCIETAL_LIMITS}
    failing = np.maximum(rates - rest - sum(_deadly(events.losses(best), deaths) for events in families), 0)

    def factor_of(limits: FloatArray) -> float:
        def excess(factor: float) -> float:
            nested = sum(_deadly(events.protected(factor).losses(best), deaths) for events in families)
            return float(np.max((rest + factor * failing + nested) / limits)) - 1

        return _solved_factor(excess)

    return {line.key: factor_of(line.at(deaths)) for line in SOCIETAL_LIMITS}


def protection_levels(catalog: Catalog, risk: Risk) -> dict[str, float]:
    """By criterion, the highest failure frequency that meets it, if all failures became rarer alike.

    A storm that breaches nothing, with its rain and its overtopping, stays as it is. NaN: no level is needed
    or none would do.
    """
    if risk.individual is None:
        return {}
    best, inside = Sample.best(), catalog.inputs.terrain.inside
    remaining = [kept for events in catalog.event_sets if (kept := events.without_failures())]
    families = [events for events in catalog.event_sets if isinstance(events, FamilyEvents)]
    maps = [places.individual[inside] for events in remaining if (places := events.places(best))]
    whole_risk = risk.individual[inside]
    rest_risk = sum(maps, np.zeros(len(whole_risk)))
    factors = {
        limit.key: _individual_factor(limit.limit, whole_risk, rest_risk, families)
        for limit in INDIVIDUAL_LIMITS
    }
    whole = catalog.losses(best)
    if whole.deaths is not None:
        factors |= _societal_factors(whole, remaining, families)
    # A family's level counts from its commonest flood, even where that is dry.
    frequency = whole.failures[-1] + sum(
        own.family.commonest - own.losses(best).failures[-1] for own in families
    )
    return {key: factor * frequency if 0 < factor < 1 else np.nan for key, factor in factors.items()}
