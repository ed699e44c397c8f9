"""The protection level that would meet each criterion (Miller et al. 2015, Table 2)."""

import numpy as np

from georisk.core.arrays import FloatArray
from georisk.risk.catalog import Catalog
from georisk.risk.criteria import INDIVIDUAL_LIMITS, SOCIETAL_LIMITS
from georisk.risk.exceedance import exceedance, rate_at
from georisk.risk.sampling import Sample
from georisk.risk.totals import Risk, join_losses


def _scale(limit: FloatArray | float, whole: FloatArray, rest: FloatArray) -> float:
    """The most that the failures' rates may be multiplied by. It is 0 if the rest passes the limit alone."""
    with np.errstate(divide="ignore", invalid="ignore"):
        scales = np.where(rest > limit, 0, (limit - rest) / np.maximum(whole - rest, 0))
    return float(np.fmin.reduce(scales, axis=None, initial=np.inf))


def protection_levels(catalog: Catalog, risk: Risk) -> dict[str, float]:
    """By criterion, the highest failure frequency that meets it, if all failures became rarer alike.

    A storm that breaches nothing, with its rain and its overtopping, stays as it is. NaN: no level is needed
    or none would do.
    """
    if risk.individual is None:
        return {}
    best = Sample.best()
    remaining = [kept for events in catalog.event_sets if (kept := events.without_failures())]
    maps = [places.individual for events in remaining if (places := events.places(best))]
    standing = sum(maps, np.zeros(risk.individual.shape))
    scales = {limit.key: _scale(limit.limit, risk.individual, standing) for limit in INDIVIDUAL_LIMITS}
    whole, rest = catalog.losses(best), join_losses([events.losses(best) for events in remaining])
    if whole.deaths is not None:
        deaths, rates = exceedance(np.where(whole.deaths >= 1, whole.deaths, np.nan), whole.rates)
        rest_rates = (
            0 * rates if rest.deaths is None else rate_at(*exceedance(rest.deaths, rest.rates), deaths)
        )
        scales |= {line.key: _scale(line.at(deaths), rates, rest_rates) for line in SOCIETAL_LIMITS}
    return {key: scale * whole.failures[-1] if 0 < scale < 1 else np.nan for key, scale in scales.items()}
