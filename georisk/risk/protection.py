"""The protection level that would meet each criterion (after Miller et al. 2015, Table 2).

All failures become rarer by one factor f, as under a measure's `protection_level`. The risk is then

    R(f) = R_fixed + f R_scaled + R_nested(f)

R_fixed is from the floods that come even if nothing fails. R_scaled is from the failures whose rates are
simply multiplied by f. Nested floods, those of a family or of a study with only floodplains, lose their
commoner floods instead, so their risk is not in proportion to f. Each criterion's factor is the largest f at
which R(f) meets its limit.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from georisk.core.arrays import BoolArray, FloatArray
from georisk.risk.catalog import EventCatalog
from georisk.risk.criteria import FEWEST_DEATHS, INDIVIDUAL_LIMITS, SOCIETAL_LIMITS
from georisk.risk.events import EventLosses, EventSet
from georisk.risk.exceedance import exceedance, rate_at
from georisk.risk.family_events import FamilyEvents
from georisk.risk.sampling import Sample
from georisk.risk.storm_events import StormEvents
from georisk.risk.totals import Risk, join_losses

_LEAST_FACTOR = 1e-12  # If even this does not meet a limit, no protection level does.
_JUST_UNDER_ONE = 1 - 1e-9
_RISK_TOLERANCE = 1e-5  # the share of a limit by which a cell's risk may stay over it
_ALL_CELLS = slice(None)


class _NestedFloods(NamedTuple):
    """An event set that protection changes by holding back its commonest floods."""

    events: EventSet
    protected: Callable[[float], EventSet]  # the same set, flooding only this many times as often
    frequency: float  # of its floods a year, as far as the failure frequency does not count them


def _nested_family(events: FamilyEvents) -> _NestedFloods:
    flood_probability = events.figures()["flood_probability"]
    return _NestedFloods(events, lambda factor: events.protected(factor * flood_probability), frequency=0.0)


def _nested_floodplains(storms: StormEvents) -> _NestedFloods:
    grounds = storms.tree.system.lowest_grounds
    frequency = sum(cause.flood_probability(grounds) for cause in storms.hazard.plan.curves.values())
    return _NestedFloods(storms, storms.protected, frequency)


def _has_only_floodplains(storms: StormEvents) -> bool:
    return not storms.tree.system.reaches


def _is_nested(events: EventSet) -> bool:
    """Whether `_find_nested` gives this set of the catalog."""
    if isinstance(events, StormEvents):
        return events.counts_whole_states and _has_only_floodplains(events)
    return isinstance(events, FamilyEvents)


def _find_nested(catalog: EventCatalog) -> list[_NestedFloods]:
    nested = [_nested_family(events) for events in catalog.event_sets if isinstance(events, FamilyEvents)]
    if catalog.storms and _has_only_floodplains(catalog.storms):
        nested.append(_nested_floodplains(catalog.storms))
    return nested


def _find_fixed(catalog: EventCatalog) -> list[EventSet]:
    """The events that no protection level changes."""
    fixed = []
    for events in catalog.event_sets:
        if _is_nested(events):
            continue
        if without_failures := events.without_failures():
            fixed.append(without_failures)
    return fixed


def _proportional_factor(limit: FloatArray | float, whole: FloatArray, fixed: FloatArray) -> float:
    """With no nested floods, f = (limit - R_fixed) / (R - R_fixed) at the place or point where it is least.

    It is 0 if the fixed risk passes the limit alone.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        factors = np.where(fixed > limit, 0, (limit - fixed) / np.maximum(whole - fixed, 0))
    return float(np.fmin.reduce(factors, axis=None, initial=np.inf))


def _solve_for_factor(excess: Callable[[float], float]) -> float:
    """The factor at which a limit that is exceeded is just met, or 0 if there is none.

    `excess` gives the risk over the limit, and rises with the factor. The root is sought in the factor's
    logarithm, since it may lie anywhere in twelve decades.
    """
    if excess(1.0) <= 0:  # The limit is then exceeded only by rounding.
        return _JUST_UNDER_ONE
    if excess(_LEAST_FACTOR) > 0:
        return 0.0
    log_factor = brentq(lambda log: excess(np.exp(log)), np.log(_LEAST_FACTOR), 0, xtol=1e-6)
    return float(np.exp(log_factor))


def _individual_risk(event_sets: list[EventSet], cells: slice) -> FloatArray:
    """The best estimate in some cells of the study area."""
    risks = []
    for events in event_sets:
        factors = events.risk_factors(Sample.best())[:, None]
        risks.append(events.risk_in_cells(factors, cells))
    return np.sum(np.array(risks), axis=0)[:, 0]


def _individual_factor(
    limit: float, whole: FloatArray, fixed: FloatArray, nested: list[_NestedFloods]
) -> float:
    """The factor that brings every cell under a limit. The risks are by cell of the study area."""
    if not nested:
        return _proportional_factor(limit, whole, fixed)
    nested_risk = _individual_risk([floods.events for floods in nested], _ALL_CELLS)
    scaled = np.maximum(whole - fixed - nested_risk, 0)

    def excess(factor: float, cells: slice) -> FloatArray:
        protected_risk = _individual_risk([floods.protected(factor) for floods in nested], cells)
        return fixed[cells] + factor * scaled[cells] + protected_risk - limit

    def factor_for_cell(cell: int) -> float:
        return _solve_for_factor(lambda factor: excess(factor, slice(cell, cell + 1))[0])

    # Each round solves for the worst cell alone, and then looks at all the cells again. Few are needed.
    factor = 1.0
    excesses = whole - limit
    while excesses.max() > _RISK_TOLERANCE * limit:
        lower_factor = factor_for_cell(int(excesses.argmax()))
        if not lower_factor < factor:
            break
        factor = lower_factor
        excesses = excess(factor, _ALL_CELLS)
    return factor


def _individual_factors(
    whole: FloatArray, inside: BoolArray, fixed_sets: list[EventSet], nested: list[_NestedFloods]
) -> dict[str, float]:
    """The factor for each limit on individual risk. `whole` is the map of it, and `inside` the study area."""
    whole = whole[inside]
    fixed = np.zeros(len(whole))
    for events in fixed_sets:
        if places := events.places(Sample.best()):
            fixed = fixed + places.individual[inside]
    return {
        criterion.key: _individual_factor(criterion.limit, whole, fixed, nested)
        for criterion in INDIVIDUAL_LIMITS
    }


def _fn_curve_at(losses: EventLosses, deaths: FloatArray) -> FloatArray:
    """How often some events reach each number of deaths."""
    if losses.deaths is None:
        return 0 * deaths
    return rate_at(*exceedance(losses.deaths, losses.rates), deaths)


def _societal_factors(
    losses: EventLosses, fixed_sets: list[EventSet], nested: list[_NestedFloods]
) -> dict[str, float]:
    """The factor for each limit line, which must hold at every point of the FN curve of `losses`."""
    assert losses.deaths is not None
    best = Sample.best()
    judged_deaths = np.where(losses.deaths >= FEWEST_DEATHS, losses.deaths, np.nan)
    deaths, whole = exceedance(judged_deaths, losses.rates)
    fixed = _fn_curve_at(join_losses([events.losses(best) for events in fixed_sets]), deaths)
    if not nested or not len(deaths):
        return {line.key: _proportional_factor(line.at(deaths), whole, fixed) for line in SOCIETAL_LIMITS}
    nested_rates = sum(_fn_curve_at(floods.events.losses(best), deaths) for floods in nested)
    scaled = np.maximum(whole - fixed - nested_rates, 0)

    def factor_for_line(limits: FloatArray) -> float:
        def excess(factor: float) -> float:
            protected = sum(_fn_curve_at(floods.protected(factor).losses(best), deaths) for floods in nested)
            return float(np.max((fixed + factor * scaled + protected) / limits)) - 1

        return _solve_for_factor(excess) if (whole > limits).any() else 1.0

    return {line.key: factor_for_line(line.at(deaths)) for line in SOCIETAL_LIMITS}


def protection_levels(catalog: EventCatalog, risk: Risk) -> dict[str, float]:
    """By criterion, the highest failure frequency a year that meets it, if all failures became rarer alike.

    A storm that breaches nothing, with its rain and its overtopping, stays as it is. The level is NaN if none
    is needed, or if none would do.
    """
    if risk.individual is None:
        return {}
    nested = _find_nested(catalog)
    fixed_sets = _find_fixed(catalog)
    factors = _individual_factors(risk.individual, catalog.inputs.terrain.inside, fixed_sets, nested)
    losses = catalog.losses(Sample.best())
    if losses.deaths is not None:
        factors |= _societal_factors(losses, fixed_sets, nested)
    frequency = losses.failures[-1] + sum(floods.frequency for floods in nested)
    return {key: factor * frequency if 0 < factor < 1 else np.nan for key, factor in factors.items()}
