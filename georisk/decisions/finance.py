"""Who pays for floods over a planning period: insurance, a reserve fund and a loan.

The method is that of Compton et al. (2009, section 5.3). Sums are in the study's currency, and nothing is
discounted. The paper follows only the first flood of a period. Following all of them is our own extension.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from georisk.core.arrays import FloatArray
from georisk.decisions.benefit_cost import annuity
from georisk.decisions.measures import Option
from georisk.decisions.periods import Periods, draw_periods
from georisk.risk.exceedance import exceedance, rate_at
from georisk.risk.sampling import band
from georisk.risk.uncertainty import SampleResults
from georisk.study.consequences import SLICE
from georisk.study.decisions import EconomicsSpec, InsuranceSpec, ReserveFundSpec
from georisk.study.distributions import quantiles

PERIODS = 40_000  # that are simulated for the best estimate
PERIODS_IN_A_SAMPLE = 1000  # and for each epistemic sample
CURVE_POINTS = 200
SEED = 2009  # It is fixed, so that every option and every sample gets the same random numbers.
WORST_YIELD = -0.99  # a year; a fund cannot lose more than it holds


def claims(damage: FloatArray, policy: InsuranceSpec) -> FloatArray:
    """What the insurer pays for a flood: min((1 - coinsurance) × (damage - deductible), cap), or 0.

    That is the claim of Compton et al. (2009, section 5.3.2).
    """
    covered = (1 - policy.coinsurance) * np.maximum(damage - policy.deductible, 0)
    return np.minimum(covered, np.inf if policy.cap is None else policy.cap)


def repayment(rate: FloatArray | float, years: int) -> FloatArray:
    """All that is repaid on a loan of 1 in n equal annual sums, at the interest r: n r / (1 - (1 + r)^-n)."""
    return years / annuity(rate, years)


class FundBalance(NamedTuple):
    """A reserve fund at some time after it was opened."""

    balance: FloatArray  # if nothing has been taken out
    growth: FloatArray  # what a sum of 1 has grown to


def fund_balance(
    fund: ReserveFundSpec, years: FloatArray | float, yield_variate: FloatArray | float
) -> FundBalance:
    """A reserve fund after t `years`: initial × (1 + y)^t + annual × ((1 + y)^t - 1) / y.

    The mean yield over those years is y = mean_yield + z × yield_deviation × t^-yield_decay, where z is
    `yield_variate`, a standard normal variate, and t counts as 1 at least. This is section 5.3.3 of Compton
    et al. (2009), whose standard deviation is t^-0.7889. It misprints (1 + y)^t as (1 + y^t) in the annual
    term.
    """
    yield_deviation = fund.yield_deviation * np.maximum(years, 1) ** -fund.yield_decay
    annual_yield = np.maximum(fund.mean_yield + yield_variate * yield_deviation, WORST_YIELD)
    annual_yield = np.where(np.abs(annual_yield) < 1e-9, 1e-9, annual_yield)  # It divides below.
    growth = (1 + annual_yield) ** years
    return FundBalance(fund.initial * growth + fund.annual * (growth - 1) / annual_yield, growth)


class Costs(NamedTuple):
    """Simulated planning periods: first those with floods, and then as many with none."""

    totals: FloatArray  # the total cost of each
    chances: FloatArray  # they add up to 1
    largest_claim: float

    @property
    def expected(self) -> float:
        return float(self.chances @ self.totals)


class _AfterTheFund(NamedTuple):
    borrowed: FloatArray  # [period with floods, flood]: the part of the loss that the fund could not pay
    final_balance: FloatArray  # [period]


def _pay_from_fund(
    fund: ReserveFundSpec, uninsured: FloatArray, periods: Periods, horizon: int, yield_variates: FloatArray
) -> _AfterTheFund:
    """The fund pays each flood's uninsured loss as far as it can. What is taken out earns nothing more.

    `yield_variates` are those of the periods with floods, and then of the periods with none.
    """
    count = len(uninsured)
    borrowed = uninsured.copy()
    withdrawn = np.zeros(len(yield_variates))  # at its value at the start of the period
    for flood, times in enumerate(np.nan_to_num(periods.times.T)):
        balance, growth = fund_balance(fund, horizon * times, yield_variates[:count])
        paid = np.clip(balance - withdrawn[:count] * growth, 0, borrowed[:, flood])
        borrowed[:, flood] -= paid
        withdrawn[:count] += paid / growth
    balance, growth = fund_balance(fund, float(horizon), yield_variates)
    return _AfterTheFund(borrowed, np.maximum(balance - withdrawn * growth, 0))


def _flood_damage(periods: Periods, losses: FloatArray, rates: FloatArray, flood_rate: float) -> FloatArray:
    """[period, flood]: the loss on the exceedance curve at each flood's rarity, and 0 in the padding."""
    losses_reached = np.searchsorted(-rates, -flood_rate * periods.rarity, "right")
    return np.where(np.isfinite(periods.times), np.append(0, losses)[losses_reached], 0)


@dataclass(frozen=True)
class FinancePlan:
    """How an option pays: from insurance first, then from the fund, and last by a loan."""

    economics: EconomicsSpec
    insurance: InsuranceSpec | None
    fund: ReserveFundSpec | None
    fixed_cost: float  # paid whatever happens: works, upkeep, premiums and what goes into the fund

    def costs(self, losses: FloatArray, rates: FloatArray, count: int) -> Costs:
        """Simulates `count` periods with floods, and as many without.

        The loss-exceedance curve has the rising `losses`, and the `rates` a year at which each is reached.
        """
        random = np.random.default_rng(SEED)
        horizon = self.economics.horizon
        flood_rate = rates[0] if len(rates) else 0.0
        even_shares = (np.arange(count) + 0.5) / count
        yield_variates = np.append(ndtri(random.permutation(even_shares)), ndtri(even_shares))
        interest_shares = random.permutation(even_shares)
        periods = draw_periods(flood_rate * horizon, count, random)

        damage = _flood_damage(periods, losses, rates, flood_rate)
        insured = claims(damage, self.insurance) if self.insurance else np.zeros_like(damage)
        borrowed: FloatArray = damage - insured
        final_balance: FloatArray = np.zeros(2 * count)
        if self.fund:
            borrowed, final_balance = _pay_from_fund(self.fund, borrowed, periods, horizon, yield_variates)
        repaid = borrowed.sum(axis=1)
        if loan := self.economics.loan:
            repaid = repaid * repayment(quantiles(loan.rate, interest_shares), loan.years)

        chance_of_no_flood = np.exp(-flood_rate * horizon)
        return Costs(
            totals=self.fixed_cost + np.append(repaid, np.zeros(count)) - final_balance,
            chances=np.append(periods.chances, np.full(count, chance_of_no_flood / count)),
            largest_claim=float(insured.max()),
        )


@dataclass(frozen=True)
class Finance:
    """What an option costs over the planning period, with its floods."""

    figures: dict[str, float]  # by the names of their columns in the results
    curve: pd.DataFrame  # total_cost, the chance of as much or more, and with uncertainty its band


def _premium(insurance: InsuranceSpec | None, damage: FloatArray, rates: FloatArray) -> float:
    """A year: (1 + loading) × the expected claims."""
    if insurance is None:
        return 0.0
    return (1 + insurance.loading) * float(rates @ claims(damage, insurance))


def _cost_curve(costs: Costs) -> pd.DataFrame:
    """The chance of each total cost or more, at points that show both the curve's body and its tail."""
    totals, chances = exceedance(costs.totals, costs.chances)
    lowest = totals[chances >= chances[0] - 1e-4][-1]
    highest = totals[chances >= min(1e-5, chances[-1] * 1e3)][-1]
    even_in_cost = np.linspace(lowest, highest + 0.3 * (highest - lowest), CURVE_POINTS)
    wanted_chances = np.geomspace(0.999, 1e-3, CURVE_POINTS // 2)
    even_in_log_chance = totals[np.searchsorted(-chances, -wanted_chances).clip(max=len(totals) - 1)]
    points = np.union1d(even_in_cost, even_in_log_chance)
    return pd.DataFrame({"total_cost": points, "chance": rate_at(totals, chances, points)})


def _with_uncertainty(best: Finance, plan: FinancePlan, by_sample: SampleResults) -> Finance:
    """Adds the curve's band, from the loss-exceedance curves of the first slice of epistemic samples."""
    class_limits = by_sample.sizes["damage"]  # They rise by a constant factor.
    class_middles = class_limits * np.sqrt(class_limits[1] / class_limits[0])
    loss_curves = by_sample.curves["damage"]
    sample_costs = [plan.costs(class_middles, rates, PERIODS_IN_A_SAMPLE) for rates in loss_curves[:SLICE]]
    points = best.curve["total_cost"].to_numpy()
    chances = [rate_at(*exceedance(costs.totals, costs.chances), points) for costs in sample_costs]

    chances_of_damage = -np.expm1(-plan.economics.horizon * loss_curves[:, 0])
    low, high = np.quantile(chances_of_damage, [0.1, 0.9])
    figures = best.figures | {
        "share_damaged_p10": low,
        "share_damaged_p90": high,
        "mean_total_cost": float(np.mean([costs.expected for costs in sample_costs])),
    }
    return Finance(figures, best.curve.join(band(np.array(chances))))


def finance(
    option: Option,
    damage: FloatArray,
    rates: FloatArray,
    by_sample: SampleResults | None,
    economics: EconomicsSpec,
) -> Finance:
    """An option's total cost, from each event's damage and its rate a year.

    The premium is set on the best estimate, and stays the same in every epistemic sample.
    """
    horizon = economics.horizon
    insurance = next((part.insurance for part in option.parts if part.insurance), None)
    fund = next((part.reserve_fund for part in option.parts if part.reserve_fund), None)
    premium = _premium(insurance, damage, rates)
    works = sum(part.capital_cost + horizon * part.running_cost for part in option.parts)
    paid_into_fund = fund.initial + horizon * fund.annual if fund else 0
    plan = FinancePlan(economics, insurance, fund, works + horizon * premium + paid_into_fund)

    does_damage = damage > 0
    costs = plan.costs(*exceedance(damage[does_damage], rates[does_damage]), PERIODS)
    figures = {
        "share_damaged": float(-np.expm1(-horizon * rates[does_damage].sum())),
        "period_damage": horizon * float(rates @ damage),
        "premium": premium,
        "largest_claims": costs.largest_claim,
        "expected_total_cost": costs.expected,
    }
    best = Finance(figures, _cost_curve(costs))
    if by_sample and "damage" in by_sample.sizes:
        return _with_uncertainty(best, plan, by_sample)
    return best
