"""The protection level that would meet each criterion (Miller et al. 2015, Table 2)."""

import numpy as np

from georisk.core.arrays import FloatArray
from georisk.risk.criteria import INDIVIDUAL_LIMITS, SOCIETAL_LIMITS
from georisk.risk.exceedance import Exceedance
from georisk.risk.ledger import Ledger
from georisk.risk.tally import Risk
from georisk.risk.worlds import best_world


def _scale(limit: FloatArray | float, whole: FloatArray, rest: FloatArray) -> float:
    """The most that the failures' rates may be multiplied by. It is 0 if the rest passes the limit alone."""
    with np.errstate(divide="ignore", invalid="ignore"):
        scales = np.where(rest > limit, 0, (limit - rest) / np.maximum(whole - rest, 0))
    return float(np.fmin.reduce(scales, axis=None, initial=np.inf))


def protection_levels(ledger: Ledger, risk: Risk) -> dict[str, float]:
    """By criterion, the highest failure frequency that meets it, if all failures became rarer alike.

    A storm that breaches nothing, with its rain and its overtopping, stays as it is. NaN: no level is needed
    or none would do.
    """
    if risk.individual is None:
        return {}
    world = best_world(ledger)
    standing: FloatArray = np.zeros(risk.individual.shape)
    others = np.zeros(len(world.rates))
    if world.branch and world.curves:
        others[: len(world.storm_event_rates)] = rates = (
            world.storm_event_rates * ~world.branch.tree.events.breached
        )
        standing = world.curves.individual_risk(world.branch.weights.rates(rates), ledger.inputs)
    scales = {limit.key: _scale(limit.limit, risk.individual, standing) for limit in INDIVIDUAL_LIMITS}
    curve = Exceedance(np.where(world.deaths >= 1, world.deaths, np.nan))
    for line in SOCIETAL_LIMITS:
        scales[line.key] = _scale(line.at(curve.values), curve.rates(world.rates), curve.rates(others))
    return {key: scale * world.failures[-1] if 0 < scale < 1 else np.nan for key, scale in scales.items()}
