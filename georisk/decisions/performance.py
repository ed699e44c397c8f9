"""How performance falls and recovers in floods, and measures of that (Ayyub 2019).

Performance is the share of a place's value that is undamaged. Time is in years.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.constants import Julian_year

from georisk.core.arrays import FloatArray
from georisk.core.series import CurvePoints
from georisk.decisions.periods import draw_periods
from georisk.risk.exceedance import exceedance
from georisk.study.decisions import ResilienceSpec

DAYS_A_YEAR = 365.25
SEED = 2019  # It is fixed, so that every measure gets the same random numbers.
POINTS_IN_A_PHASE = 12  # at which a simulated flood's fall, recovery and aftermath are each integrated

# At this rate an exponential recovery would end within half a percent of whole. It is scaled to reach that.
_RECOVERY_RATE = np.log(200)
# The share of the fall that is done after a share of its time: at once, linearly or quadratically.
# Ayyub names these failures and recoveries, but gives no formulas for their shapes, so those are our own.
FAILURES: dict[str, Callable[[FloatArray], FloatArray]] = {
    "brittle": np.ones_like,
    "ductile": lambda share: share,
    "graceful": np.square,
}
# Likewise of the recovery, which is also given its number of steps.
RECOVERIES: dict[str, Callable[[FloatArray, int], FloatArray]] = {
    "linear": lambda share, _: share,
    "stepped": lambda share, steps: np.floor(share * steps) / steps,
    "exponential": lambda share, _: np.expm1(-_RECOVERY_RATE * share) / np.expm1(-_RECOVERY_RATE),
    "trigonometric": lambda share, _: (1 - np.cos(np.pi * share)) / 2,
}
# Shares of time for taking means. 27,720 divides by 1 to 12, so each step of a recovery holds as many.
_SHARES = (np.arange(27_720) + 0.5) / 27_720


def practical_resilience(stressors: float, failure_chance: float, non_resilience: float) -> float:
    """R = 1 - exp(-λt (1 - p R̄)) + exp(-λt) (Ayyub 2019, eq. 3.17).

    λt is the number of `stressors` that are expected in the horizon, p the chance that one causes a failure,
    and R̄ the share of the horizon's performance that a failure takes. R tends to 1 as λt grows.
    """
    return float(1 - np.exp(-stressors * (1 - failure_chance * non_resilience)) + np.exp(-stressors))


def in_series(indices: FloatArray) -> float:
    """The resilience of parts in series: R = 1 / (1 + Σ (1 / Rᵢ - 1)).

    That is eq. 6.1 of Ayyub (2019), which is for two parts, applied to each part in turn.
    """
    return float(1 / (1 + (1 / indices - 1).sum()))


class TimeToFailure(NamedTuple):
    """When something fails. The last axis of each array is the year."""

    reliability: FloatArray  # the chance of no failure up to each year
    failure_rate: FloatArray  # a year, in each year


def reliability(
    years: FloatArray, strengths: FloatArray, chances: FloatArray, load_rates: CurvePoints, ageing: float
) -> TimeToFailure:
    """R(t) = Σ p(s) exp(-∫ λ((1 - a τ) s) dτ), with τ from 0 to t (Ayyub 2019, eq. 3.7).

    The `strengths` s have the `chances` p, and what these leave of 1 never fails. Each loses the share a,
    `ageing`, of itself a year. `load_rates` is λ: the rate a year of the loads that pass a strength. `years`
    rise from 0. The paper's equation is the density -dR/dt, for any law of ageing. That ageing is linear is
    our own rule.
    """
    aged_strengths = np.outer(np.maximum(1 - ageing * years, 0), strengths)
    rates = np.interp(aged_strengths, *load_rates)  # [year, strength]
    expected_failures = np.cumsum(np.diff(years)[:, None] * (rates[1:] + rates[:-1]) / 2, axis=0)
    lasting = 1 + np.expm1(-expected_failures) @ chances
    return TimeToFailure(np.append(1, lasting), rates @ chances)


class _SimulatedFloods(NamedTuple):
    """Each is [period, flood], with the floods in the order of time."""

    starts: FloatArray
    lost: FloatArray
    recovery_times: FloatArray


@dataclass(frozen=True)
class Disruptions:
    """The floods that count as failures of one place."""

    spec: ResilienceSpec
    rates: FloatArray  # a year
    lost: FloatArray  # the share of the performance that each takes
    recovery_times: FloatArray

    @property
    def fall_time(self) -> float:
        return 0.0 if self.spec.failure == "brittle" else self.spec.failure_time / Julian_year

    def performance(self, since: FloatArray, lost: FloatArray, recovery_times: FloatArray) -> FloatArray:
        """Q = 1 - lost × (fall - recovered_to × recovery), at the time `since` a flood began.

        `fall` and `recovery` are the shares of each that are done by then.
        """
        share_of_fall_time = np.clip(since / max(self.fall_time, 1e-12), 0, 1)
        share_of_recovery_time = np.clip((since - self.fall_time) / np.maximum(recovery_times, 1e-12), 0, 1)
        fallen = FAILURES[self.spec.failure](share_of_fall_time)
        recovered = RECOVERIES[self.spec.recovery](share_of_recovery_time, self.spec.steps)
        return np.where(since > 0, 1 - lost * (fallen - self.spec.recovered_to * recovered), 1)

    def measures(self, stressors: float, horizon: float) -> dict[str, float]:
        """Means over the disruptions, and Ayyub's (2019) indices, by the names of their columns.

            index 3.1 = ∫ Q dt / T                           over a disruption, which lasts T
            index 3.4 = (T₀ + ∫ Q dt) / (T₀ + T)             T₀ is the mean time between disruptions

        Robustness and rapidity follow eqs. 3.2 and 3.3. The R̄ of eq. 3.17 is from eq. 3.12 for a linear
        recovery, and from eq. 3.19 for one step. `stressors` is the rate a year of all floods and storms,
        also the harmless ones.
        """
        spec = self.spec
        rate = self.rates.sum()
        weights = self.rates / rate
        mean_fall = FAILURES[spec.failure](_SHARES).mean()
        mean_recovery = RECOVERIES[spec.recovery](_SHARES, spec.steps).mean()
        level_in_fall = 1 - self.lost * mean_fall
        level_in_recovery = 1 - self.lost * (1 - spec.recovered_to * mean_recovery)

        duration = self.fall_time + weights @ self.recovery_times
        integral = weights @ (level_in_fall * self.fall_time + level_in_recovery * self.recovery_times)
        mean_loss = weights @ self.lost
        recovery_days = DAYS_A_YEAR * weights @ self.recovery_times
        # With a recovery in one step at its end, a failure takes a rectangle. A linear one takes half of it.
        rectangle = weights @ (self.lost * (self.fall_time + self.recovery_times)) / horizon
        return {
            "disruption_frequency": rate,
            "robustness": 1 - mean_loss,
            "recovery_days": recovery_days,
            "rapidity": mean_loss / max(recovery_days, 1e-12),
            "triangle_days": DAYS_A_YEAR * (duration - integral),
            "index_3_1": integral / duration if duration else 1.0,
            "index_3_4": (1 / rate + integral) / (1 / rate + duration),
            "index_3_17_linear": practical_resilience(stressors * horizon, rate / stressors, rectangle / 2),
            "index_3_17_step": practical_resilience(stressors * horizon, rate / stressors, rectangle),
        }

    def _floods_of_rarity(self, rarity: FloatArray) -> np.ndarray:
        """Which disruption has each rarity, when they are ordered by the performance that they take."""
        by_size = np.argsort(self.lost * (self.fall_time + self.recovery_times))
        _, rates_of_larger = exceedance(np.arange(len(by_size)), self.rates[by_size])
        rarities = rates_of_larger / self.rates.sum()
        return by_size[np.maximum(np.searchsorted(-rarities, -rarity, "right") - 1, 0)]

    def _taken_by_last_flood(
        self, floods: _SimulatedFloods, horizon: float, random: np.random.Generator
    ) -> FloatArray:
        """What each period's last flood takes of what the earlier leave: ∫ (1 - Q_last) ∏ Q_earlier dt."""
        count = len(floods.starts)
        start = floods.starts[:, -1]
        fall_end = start + self.fall_time
        recovery_end = fall_end + floods.recovery_times[:, -1]
        phase_limits = np.minimum(np.column_stack([start, fall_end, recovery_end, start + horizon]), horizon)
        phase_lengths = np.diff(phase_limits)  # [period, phase]
        shares = (np.arange(POINTS_IN_A_PHASE) + random.random((count, 1))) / POINTS_IN_A_PHASE
        times = phase_limits[:, :-1, None] + phase_lengths[..., None] * shares[:, None]

        starts, lost, recovery_times = (values[:, None, None, :] for values in floods)
        levels = self.performance(
            times[..., None] - starts, lost, recovery_times
        )  # [period, phase, time, flood]
        taken = (1 - levels[..., -1]) * levels[..., :-1].prod(axis=-1)
        return (phase_lengths * taken.mean(axis=2)).sum(axis=1)

    def simulate(self, years: FloatArray, rate_factors: FloatArray) -> float:
        """The mean share of performance that is kept up to the last of `years`.

        In those years, ageing makes the rates `rate_factors` times today's. Where floods overlap, their
        performances multiply.
        """
        horizon = years[-1]
        # The years at today's rates that would bring as many floods:
        equivalent_years = np.append(
            0, np.cumsum(np.diff(years) * (rate_factors[1:] + rate_factors[:-1]) / 2)
        )
        expected_floods = self.rates.sum() * equivalent_years[-1]
        period_count = int(
            np.clip(1e5 / (1 + expected_floods) ** 2, 200, 6000)
        )  # A period's work is floods².
        random = np.random.default_rng(SEED)
        periods = draw_periods(expected_floods, period_count, random)

        chosen = self._floods_of_rarity(periods.rarity)
        starts = np.interp(
            np.nan_to_num(periods.times, nan=1), equivalent_years / equivalent_years[-1], years
        )
        floods = _SimulatedFloods(starts, self.lost[chosen], self.recovery_times[chosen])
        taken = np.zeros(period_count)
        for flood in range(starts.shape[1]):
            has_flood = np.isfinite(periods.times[:, flood])
            so_far = _SimulatedFloods(*(values[has_flood, : flood + 1] for values in floods))
            taken[has_flood] += self._taken_by_last_flood(so_far, horizon, random)
        return float(1 - periods.chances @ taken / horizon)
