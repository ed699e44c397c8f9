"""How performance falls and recovers in floods, and measures of that (Ayyub 2019). Time is in years."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.constants import Julian_year

from georisk.core.arrays import FloatArray
from georisk.core.series import CurvePoints
from georisk.decisions.periods import draw_periods
from georisk.risk.exceedance import exceedance
from georisk.study.decisions import ResilienceSpec

_FAST = np.log(
    200
)  # An exponential recovery is within half a percent at its end, before it is scaled to reach it.
# The share of the fall, and of the recovery, that is done after a share of its time.
FAILURES: dict[str, Callable[[FloatArray], FloatArray]] = {
    "brittle": np.ones_like,
    "ductile": np.positive,
    "graceful": np.square,
}
RECOVERIES: dict[str, Callable[[FloatArray, int], FloatArray]] = {
    "linear": lambda share, _: share,
    "stepped": lambda share, steps: np.floor(share * steps) / steps,
    "exponential": lambda share, _: np.expm1(-_FAST * share) / np.expm1(-_FAST),
    "trigonometric": lambda share, _: (1 - np.cos(np.pi * share)) / 2,
}
_SHARES = (np.arange(27_720) + 0.5) / 27_720  # a whole number of them in each of up to 12 steps


def practical_resilience(stressors: float, failing: float, non_resilience: float) -> float:
    """Eq. 3.17, from the stressors expected in the horizon. It tends to 1 as they grow many."""
    return float(1 - np.exp(-stressors * (1 - failing * non_resilience)) + np.exp(-stressors))


def in_series(indices: FloatArray) -> float:
    """Eq. 6.1, applied to each in turn."""
    return float(1 / (1 + (1 / indices - 1).sum()))


def reliability(
    years: FloatArray,
    strengths: FloatArray,
    chances: FloatArray,
    passing: CurvePoints,
    ageing: float,
) -> tuple[FloatArray, FloatArray]:
    """The integral in eq. 3.7, and the mean rate of failure, at these years from 0.

    `strengths` have these `chances`; what is left of 1 never fails. Each loses the share `ageing` of itself a
    year. `passing` is the rate of the loads that pass a strength.
    """
    rates = np.interp(np.outer(np.maximum(1 - ageing * years, 0), strengths), *passing)
    summed = np.cumsum(np.diff(years)[:, None] * (rates[1:] + rates[:-1]) / 2, axis=0)
    return np.append(1, 1 + np.expm1(-summed) @ chances), rates @ chances


@dataclass(frozen=True)
class Disruptions:
    """Floods that count as failures. The part that is lost comes back as `recovered_to` of what it was."""

    spec: ResilienceSpec
    rates: FloatArray
    lost: FloatArray  # share of the performance
    recovery: FloatArray  # time

    @property
    def falling(self) -> float:
        return 0.0 if self.spec.failure == "brittle" else self.spec.failure_time / Julian_year

    def performance(self, since: FloatArray, lost: FloatArray, recovery: FloatArray) -> FloatArray:
        spec, falling = self.spec, self.falling
        fallen = FAILURES[spec.failure](np.clip(since / max(falling, 1e-12), 0, 1))
        back = RECOVERIES[spec.recovery](
            np.clip((since - falling) / np.maximum(recovery, 1e-12), 0, 1), spec.steps
        )
        return np.where(since > 0, 1 - lost * (fallen - spec.recovered_to * back), 1)

    def measures(self, stressors: float, horizon: float) -> dict[str, float]:
        """Means over the failures, and the published indices.

        `stressors` is the rate of all floods and storms.
        """
        spec, rate, falling = self.spec, self.rates.sum(), self.falling
        shares = self.rates / rate
        in_fall = 1 - self.lost * FAILURES[spec.failure](_SHARES).mean()
        in_recovery = 1 - self.lost * (
            1 - spec.recovered_to * RECOVERIES[spec.recovery](_SHARES, spec.steps).mean()
        )
        lasting, kept = (
            falling + shares @ self.recovery,
            shares @ (in_fall * falling + in_recovery * self.recovery),
        )
        step = shares @ (self.lost * (falling + self.recovery)) / horizon
        return {
            "disruption_frequency": rate,
            "robustness": 1 - shares @ self.lost,
            "recovery_days": 365.25 * shares @ self.recovery,
            "rapidity": shares @ self.lost / max(365.25 * shares @ self.recovery, 1e-12),
            "triangle_days": 365.25 * (lasting - kept),
            "index_3_1": kept / lasting if lasting else 1.0,
            "index_3_4": (1 / rate + kept) / (1 / rate + lasting),
            "index_3_17_linear": practical_resilience(stressors * horizon, rate / stressors, step / 2),
            "index_3_17_step": practical_resilience(stressors * horizon, rate / stressors, step),
        }

    def simulate(self, years: FloatArray, ageing: FloatArray) -> float:
        """The mean share of performance kept up to the last of `years`, at which the rates are `ageing` times
        today's.

        Floods that overlap multiply. Each takes its share of what those before it leave, summed over its own
        time.
        """
        summed = np.append(0, np.cumsum(np.diff(years) * (ageing[1:] + ageing[:-1]) / 2))
        order, horizon = np.argsort(self.lost * (self.falling + self.recovery)), years[-1]
        expected, random = self.rates.sum() * summed[-1], np.random.default_rng(2019)
        periods = draw_periods(expected, int(np.clip(1e5 / (1 + expected) ** 2, 200, 6000)), random)
        rarity = exceedance(np.arange(len(order)), self.rates[order])[1] / self.rates.sum()
        events = order[np.maximum(np.searchsorted(-rarity, -periods.rarity, "right") - 1, 0)]
        starts = np.interp(np.nan_to_num(periods.times, nan=1), summed / summed[-1], years)
        lost, recovery, gone = self.lost[events], self.recovery[events], np.zeros(len(starts))
        for flood in range(starts.shape[1]):
            own = np.flatnonzero(np.isfinite(periods.times[:, flood]))
            shares = (np.arange(12) + random.random((len(own), 1))) / 12
            ends = np.minimum(
                starts[own, flood, None]
                + np.outer(np.ones(len(own)), [0, self.falling, self.falling, horizon])
                + np.outer(recovery[own, flood], [0, 0, 1, 0]),
                horizon,
            )
            times = ends[:, :-1, None] + np.diff(ends)[..., None] * shares[:, None]
            past = (values[own, None, None, : flood + 1] for values in (starts, lost, recovery))
            levels = self.performance(times[..., None] - next(past), *past)
            gone[own] += (
                np.diff(ends) * ((1 - levels[..., -1]) * levels[..., :-1].prod(axis=-1)).mean(axis=2)
            ).sum(axis=1)
        return float(1 - periods.chances @ gone / horizon)
