"""What an option is worth (Miller et al. 2015, eq. 6; Ayyub 2019, chapter 5).

Sums of money are in the study's currency.
"""

from typing import Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from scipy.special import ndtr

from georisk.core.arrays import FloatArray
from georisk.decisions.measures import Option
from georisk.risk.sampling import LatinHypercube, log_variance
from georisk.study.decisions import EconomicsSpec

Totals = TypeVar("Totals")


class BeforeAndAfter(NamedTuple, Generic[Totals]):
    """The totals of the risk without an option, and with it."""

    before: Totals
    after: Totals


def annuity(rate: FloatArray | float, years: float) -> FloatArray:
    """The present value of 1 paid at the end of each year: (1 - (1 + r)^-n) / r.

    The discount `rate` r is a fraction a year, and n is the number of `years`.
    """
    rate = np.maximum(rate, 1e-12)  # At a rate of 0 the value is n, which this limit gives.
    return -np.expm1(-years * np.log1p(rate)) / rate


def benefit_cost_indices(benefit: tuple[float, float], cost: tuple[float, float]) -> tuple[float, float]:
    """The benefit-cost index β for a normal benefit B and cost C, and for lognormal ones (Ayyub 2019).

        normal:     β = (μ_B - μ_C) / √(σ_B² + σ_C²)                             (eq. 5.1)
        lognormal:  β = (ln(μ_B / μ_C) + (ζ_C² - ζ_B²) / 2) / √(ζ_B² + ζ_C²)     (eq. 5.2)

    Each argument is a mean μ and a standard deviation σ, and ζ² = ln(1 + σ² / μ²). Both indices are NaN if
    nothing is uncertain. The second is also NaN unless both means are above 0.
    """
    mean_benefit, benefit_deviation = benefit
    mean_cost, cost_deviation = cost
    deviation = np.hypot(benefit_deviation, cost_deviation)
    if not deviation > 1e-9 * max(abs(mean_benefit), mean_cost):
        return np.nan, np.nan
    normal = float((mean_benefit - mean_cost) / deviation)
    if not min(mean_benefit, mean_cost) > 0:
        return normal, np.nan

    benefit_log_variance = float(log_variance(mean_benefit, benefit_deviation))
    cost_log_variance = float(log_variance(mean_cost, cost_deviation))
    total_log_variance = benefit_log_variance + cost_log_variance
    if not total_log_variance:
        return normal, np.nan
    log_ratio = np.log(mean_benefit / mean_cost) + (cost_log_variance - benefit_log_variance) / 2
    return normal, float(log_ratio / np.sqrt(total_log_variance))


def _annual_loss(totals: pd.DataFrame | dict[str, float], economics: EconomicsSpec) -> FloatArray:
    """The expected damage a year, plus the value of the lives that are expected to be lost."""
    damage = totals.get("expected_damage", 0.0)
    fatalities = totals.get("expected_fatalities", 0.0)
    return np.asarray(damage + economics.value_of_life * fatalities)


def _chances_of_losing(
    option: Option, samples: BeforeAndAfter[pd.DataFrame], hypercube: LatinHypercube, economics: EconomicsSpec
) -> dict[str, float]:
    """The indices β, and the chance that the cost exceeds the benefit.

    That chance is found as Φ(-β) (Ayyub 2019, eq. 5.3), and also by counting the samples.
    Both tables hold the same epistemic samples, so each row's difference is that sample's benefit.
    """
    present_years = float(annuity(economics.discount_rate, economics.horizon))
    annual_benefits = _annual_loss(samples.before, economics) - _annual_loss(samples.after, economics)
    benefits = present_years * annual_benefits
    costs_by_part = [
        hypercube.values(f"capital cost of {part.name}", part.capital_cost)
        + present_years * hypercube.values(f"running cost of {part.name}", part.running_cost)
        for part in option.parts
    ]
    costs = np.sum(costs_by_part, axis=0)
    normal, lognormal = benefit_cost_indices((benefits.mean(), benefits.std()), (costs.mean(), costs.std()))
    return {
        "benefit_cost_index": normal,
        "lognormal_index": lognormal,
        "share_losing_by_index": float(ndtr(-normal)),
        "share_losing": float(np.mean(costs > benefits)),
    }


def appraise(
    option: Option,
    totals: BeforeAndAfter[dict[str, float]],
    samples: BeforeAndAfter[pd.DataFrame] | None,
    hypercube: LatinHypercube,
    economics: EconomicsSpec,
) -> dict[str, float]:
    """An option's present cost and benefit, by the names of their columns in the results.

    The cost of saving an extra statistical life is CSX = cost / lives saved a year (Miller et al. 2015,
    eq. 6). `totals` are the best estimate's, and `samples` has a row of totals for each epistemic sample.
    """
    before, after = totals
    present_years = float(annuity(economics.discount_rate, economics.horizon))
    cost = sum(part.capital_cost + present_years * part.running_cost for part in option.parts)
    figures = {"present_cost": cost}

    counts_lives = "expected_fatalities" in before
    if counts_lives:
        lives_saved = before["expected_fatalities"] - after.get("expected_fatalities", 0)
        figures["csx"] = cost / lives_saved if lives_saved > 0 else np.nan
    has_benefit_in_money = "expected_damage" in before or (counts_lives and economics.value_of_life)
    if not has_benefit_in_money:
        return figures

    benefit = present_years * float(_annual_loss(before, economics) - _annual_loss(after, economics))
    figures["present_benefit"] = benefit
    figures["net_present_value"] = benefit - cost
    figures["benefit_cost_ratio"] = benefit / cost if cost else np.nan
    if samples is not None and cost:
        figures |= _chances_of_losing(option, samples, hypercube, economics)
    return figures
