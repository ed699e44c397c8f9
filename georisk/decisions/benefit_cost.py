"""What an option is worth (Miller et al. 2015, eq. 6; Ayyub 2019, chapter 5)."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from georisk.core.arrays import FloatArray
from georisk.decisions.measures import Option
from georisk.risk.sampling import LatinHypercube, log_variance
from georisk.study.decisions import EconomicsSpec


def annuity(rate: FloatArray | float, years: float) -> FloatArray:
    """The present value of 1 at the end of each year."""
    rate = np.maximum(rate, 1e-12)
    return -np.expm1(-years * np.log1p(rate)) / rate


def benefit_cost_indices(benefit: tuple[float, float], cost: tuple[float, float]) -> tuple[float, float]:
    """From each one's mean and deviation: eq. 5.1 for normal ones and eq. 5.2 for lognormal ones, or NaN."""
    spread, logs = (
        np.hypot(benefit[1], cost[1]),
        (float(log_variance(*benefit)), float(log_variance(*cost)))
        if min(benefit[0], cost[0]) > 0
        else (0, 0),
    )
    if not spread > 1e-9 * max(abs(benefit[0]), cost[0]):
        return np.nan, np.nan
    lognormal = (
        (np.log(benefit[0] / cost[0]) + (logs[1] - logs[0]) / 2) / np.sqrt(sum(logs)) if sum(logs) else np.nan
    )
    return float((benefit[0] - cost[0]) / spread), float(lognormal)


def _yearly_loss(totals: pd.DataFrame | dict[str, float], spec: EconomicsSpec) -> FloatArray:
    return np.asarray(
        totals.get("expected_damage", 0.0) + spec.value_of_life * totals.get("expected_fatalities", 0.0)
    )


def appraise(
    option: Option,
    totals: tuple[dict[str, float], dict[str, float]],
    samples: tuple[pd.DataFrame, pd.DataFrame] | None,
    draws: LatinHypercube,
    spec: EconomicsSpec,
) -> dict[str, float]:
    """Each pair is without the option and with it.

    The samples are of the same worlds, so their difference is its own.
    """
    (before, after), years = totals, float(annuity(spec.discount_rate, spec.horizon))
    cost = sum(part.capital_cost + years * part.running_cost for part in option.parts)
    found, saved = (
        {"present_cost": cost},
        before.get("expected_fatalities", 0) - after.get("expected_fatalities", 0),
    )
    if "expected_fatalities" in before:
        found["csx"] = cost / saved if saved > 0 else np.nan
    if "expected_damage" not in before and not (spec.value_of_life and "expected_fatalities" in before):
        return found
    benefit = years * float(_yearly_loss(before, spec) - _yearly_loss(after, spec))
    found |= {
        "present_benefit": benefit,
        "net_present_value": benefit - cost,
        "benefit_cost_ratio": benefit / cost if cost else np.nan,
    }
    if samples is not None and cost:
        gains = years * (_yearly_loss(samples[0], spec) - _yearly_loss(samples[1], spec))
        costs = np.sum(
            [
                draws.values(f"capital cost of {part.name}", part.capital_cost)
                + years * draws.values(f"running cost of {part.name}", part.running_cost)
                for part in option.parts
            ],
            axis=0,
        )
        normal, lognormal = benefit_cost_indices((gains.mean(), gains.std()), (costs.mean(), costs.std()))
        found |= {
            "benefit_cost_index": normal,
            "lognormal_index": lognormal,
            "share_losing_by_index": float(ndtr(-normal)),
        }
        found["share_losing"] = float(np.mean(costs > gains))
    return found
