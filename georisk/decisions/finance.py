"""Who pays for floods over a planning period: insurance, a reserve fund and a loan (Compton et al. 2009,
5.3).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from georisk.core.arrays import FloatArray
from georisk.decisions.benefit_cost import annuity
from georisk.decisions.measures import Option
from georisk.decisions.periods import draw_periods
from georisk.risk.exceedance import exceedance, rate_at
from georisk.risk.sampling import band
from georisk.risk.uncertainty import Spread
from georisk.study.consequences import SLICE
from georisk.study.decisions import EconomicsSpec, InsuranceSpec, ReserveFundSpec
from georisk.study.distributions import quantiles

PERIODS, PERIODS_IN_A_WORLD, POINTS = 40_000, 1000, 200


def claims(damage: FloatArray, policy: InsuranceSpec) -> FloatArray:
    covered = (1 - policy.coinsurance) * np.maximum(damage - policy.deductible, 0)
    return np.minimum(covered, np.inf if policy.cap is None else policy.cap)


def repayment(rate: FloatArray | float, years: int) -> FloatArray:
    """All that a loan of 1 repays, in equal yearly sums."""
    return years / annuity(rate, years)


def fund_balance(
    fund: ReserveFundSpec, years: FloatArray | float, luck: FloatArray | float
) -> tuple[FloatArray, FloatArray]:
    """With nothing taken out, and what 1 has grown to. `luck` is the yield's, in standard deviations."""
    spread = fund.yield_deviation * np.maximum(years, 1) ** -fund.yield_decay
    earned = np.maximum(fund.mean_yield + luck * spread, -0.99)
    earned = np.where(np.abs(earned) < 1e-9, 1e-9, earned)
    growth = (1 + earned) ** years
    return fund.initial * growth + fund.annual * (growth - 1) / earned, growth


class Costs(NamedTuple):
    totals: FloatArray  # of each period
    chances: FloatArray
    largest_claim: float


@dataclass(frozen=True)
class FinancePlan:
    spec: EconomicsSpec
    insurance: InsuranceSpec | None
    fund: ReserveFundSpec | None
    certain: float  # paid whatever happens: works, upkeep, premiums and what goes into the fund

    def costs(self, losses: FloatArray, rates: FloatArray, count: int) -> Costs:
        """On a loss-exceedance curve. Every option and every world gets the same random numbers."""
        random, horizon, rate = (
            np.random.default_rng(2009),
            self.spec.horizon,
            rates[0] if len(rates) else 0.0,
        )
        even = (np.arange(count) + 0.5) / count
        luck, interest = np.append(ndtri(random.permutation(even)), ndtri(even)), random.permutation(even)
        periods = draw_periods(rate * horizon, count, random)
        larger = np.searchsorted(-rates, -rate * periods.rarity, "right")
        damage = np.where(np.isfinite(periods.times), np.append(0, losses)[larger], 0)
        paid = claims(damage, self.insurance) if self.insurance else 0 * damage
        borrowed, taken, left = damage - paid, np.zeros(2 * count), np.zeros(2 * count)
        if self.fund:
            for flood, times in enumerate(np.nan_to_num(periods.times.T)):
                balance, growth = fund_balance(self.fund, horizon * times, luck[:count])
                drawn = np.clip(balance - taken[:count] * growth, 0, borrowed[:, flood])
                borrowed[:, flood] -= drawn
                taken[:count] += drawn / growth
            balance, growth = fund_balance(self.fund, float(horizon), luck)
            left = np.maximum(balance - taken * growth, 0)
        loan = self.spec.loan
        repaid = borrowed.sum(axis=1) * (repayment(quantiles(loan.rate, interest), loan.years) if loan else 1)
        # The second half are the periods with no flood.
        chances = np.append(periods.chances, np.full(count, np.exp(-rate * horizon) / count))
        return Costs(self.certain + np.append(repaid, np.zeros(count)) - left, chances, float(paid.max()))


@dataclass(frozen=True)
class Finance:
    figures: dict[str, float]
    curve: pd.DataFrame  # total_cost, the chance of as much or more, and with worlds its band


def finance(
    option: Option | None, damage: FloatArray, rates: FloatArray, spread: Spread | None, spec: EconomicsSpec
) -> Finance:
    """From the events' damage and rates. Nothing is discounted. The premium is set on the best estimate."""
    parts, horizon = option.parts if option else [], spec.horizon
    insurance, fund = (
        next((getattr(part, key) for part in parts if part.given(key)), None)
        for key in ("insurance", "reserve_fund")
    )
    premium = (1 + insurance.loading) * float(rates @ claims(damage, insurance)) if insurance else 0.0
    certain = sum(part.capital_cost + horizon * part.running_cost for part in parts) + horizon * premium
    plan = FinancePlan(spec, insurance, fund, certain + (fund.initial + horizon * fund.annual if fund else 0))
    best = plan.costs(*exceedance(damage[damage > 0], rates[damage > 0]), PERIODS)
    figures = {
        "share_damaged": float(-np.expm1(-horizon * rates[damage > 0].sum())),
        "period_damage": horizon * float(rates @ damage),
        "premium": premium,
        "largest_claims": best.largest_claim,
        "expected_total_cost": float(best.chances @ best.totals),
    }
    totals, passing = exceedance(best.totals, best.chances)
    ends = totals[passing >= passing[0] - 1e-4][-1], totals[passing >= min(1e-5, passing[-1] * 1e3)][-1]
    sizes = np.union1d(
        np.linspace(ends[0], ends[1] + 0.3 * (ends[1] - ends[0]), POINTS),
        totals[np.searchsorted(-passing, -np.geomspace(0.999, 1e-3, POINTS // 2)).clip(max=len(totals) - 1)],
    )
    curve = pd.DataFrame({"total_cost": sizes, "chance": rate_at(totals, passing, sizes)})
    if spread and "damage" in spread.sizes:
        limits = spread.sizes["damage"]
        middles, worlds = limits * np.sqrt(limits[1] / limits[0]), spread.curves["damage"][:SLICE]
        costs = [plan.costs(middles, own, PERIODS_IN_A_WORLD) for own in worlds]
        curve = curve.join(
            band(np.array([rate_at(*exceedance(own.totals, own.chances), sizes) for own in costs]))
        )
        low, high = np.quantile(-np.expm1(-horizon * spread.curves["damage"][:, 0]), [0.1, 0.9])
        figures |= {"share_damaged_p10": low, "share_damaged_p90": high}
        figures["mean_total_cost"] = float(np.mean([own.chances @ own.totals for own in costs]))
    return Finance(figures, curve)
