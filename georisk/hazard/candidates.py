"""The distributions that could stand for the same data, and the warning when the chosen one does not fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import quoted
from georisk.hazard.frequency import VARIATES, along, extreme_values, fit_return_levels, variate
from georisk.hazard.goodness_of_fit import SIGNIFICANCE, FitTest, extreme_value_test

NAMES = {"gumbel": "Gumbel", "gev": "GEV", "lp3": "log-Pearson III"}
LARGEST_RESIDUAL = 0.1  # m, by which a distribution may miss a return level


@dataclass(frozen=True)
class Candidate:
    """One that was fitted to a record has a test, and one fitted to return levels has residuals."""

    values: FloatArray  # at VARIATES
    test: FitTest | None = None
    residuals: FloatArray | None = None  # fitted less given, in m

    @property
    def hundred_year(self) -> float:
        return float(along(variate(100), VARIATES, self.values))

    @property
    def largest_residual(self) -> float:
        return np.nan if self.residuals is None else float(np.abs(self.residuals).max())

    @property
    def is_rejected(self) -> bool:
        return self.test.p_value < SIGNIFICANCE if self.test else self.largest_residual > LARGEST_RESIDUAL


def record_candidates(maxima: FloatArray) -> dict[str, Candidate]:
    return {
        name: Candidate(extreme_values(maxima, name == "gev"), extreme_value_test(maxima, name == "gev"))
        for name in ("gumbel", "gev")
    }


def return_level_candidates(periods: FloatArray, levels: FloatArray) -> dict[str, Candidate]:
    candidates = {}
    for name in ("gumbel", "gev") if len(periods) > 2 else ("gumbel",):
        values = fit_return_levels(periods, levels, name, None).values
        candidates[name] = Candidate(values, residuals=along(variate(periods), VARIATES, values) - levels)
    return candidates


def candidate_table(candidates: dict[str, Candidate], chosen: str, column: str) -> pd.DataFrame:
    """`column` names the 100-year value."""
    rows = []
    for name, candidate in candidates.items():
        row: dict[str, object] = {"distribution": name, "used": name == chosen}
        if candidate.test:
            row |= {"anderson_darling": candidate.test.statistic, "p_value": candidate.test.p_value}
        else:
            row["largest_residual_m"] = candidate.largest_residual
        rows.append(row | {"rejected": candidate.is_rejected, column: candidate.hundred_year})
    return pd.DataFrame(rows)


def _said(value: float, quantity: str) -> str:
    return f"{value:.2f} m" if quantity == "level" else f"{float(f'{value:.3g}'):,.10g} m³/s"


def record_faults(
    candidates: dict[str, Candidate],
    chosen: str,
    maxima: FloatArray,
    quantity: str,
    advice: str = "",
    far_years: Sequence[int] = (),
) -> list[str]:
    """Warnings about the chosen distribution. `quantity` is "level" or "discharge".

    `advice` is a sentence on what else to try if the distribution is rejected. `far_years` have maxima far
    from the rest. If those are false, a distribution that fits them better is the worse one.
    """
    p_values = {name: candidate.test.p_value for name, candidate in candidates.items() if candidate.test}
    used, highest = candidates[chosen], _said(maxima.max(), quantity)
    faults = []
    if used.is_rejected:
        other = max((name for name in p_values if name != chosen), key=p_values.__getitem__)
        is_better = p_values[other] > p_values[chosen]
        verdict = "fits better" if is_better else "fits no better"
        remedy = f'Set distribution = "{other}", or keep yours if you can defend it.'
        if candidates[other].is_rejected:
            verdict = "fits better but is rejected too" if is_better else "is rejected too"
            remedy = (
                "Look for a trend, a change at the gauge or floods of two kinds, and compare the report's "
                f'curves. Then keep yours, set distribution = "{other}", or give return_levels.'
            )
        if far_years:
            remedy = (
                f"Check the maxima of {quoted(far_years)} before you change the distribution. If they are "
                "real, look for floods of two kinds, and compare the report's curves."
            )
            advice = ""
        faults.append(
            f"rejects the {NAMES[chosen]} distribution (Anderson-Darling test, p = {p_values[chosen]:.2g}), "
            f"which puts the 100-year {quantity} at {_said(used.hundred_year, quantity)}. The {NAMES[other]} "
            f"distribution {verdict} (p = {p_values[other]:.2g}), and puts it at "
            f"{_said(candidates[other].hundred_year, quantity)}. The highest in {len(maxima)} years is "
            f"{highest}. {remedy} {advice}".strip()
        )
    if used.values[-1] < maxima.max():
        faults.append(
            f"reaches {highest}, but the fitted {NAMES[chosen]} distribution stays under "
            f"{_said(used.values[-1], quantity)} for a million years, so it understates the rarest floods. "
            "Check that value, or set another distribution."
        )
    return faults


def return_level_faults(candidates: dict[str, Candidate], chosen: str, periods: FloatArray) -> list[str]:
    used = candidates[chosen]
    if used.residuals is None or not used.is_rejected:
        return []
    worst = np.abs(used.residuals).argmax()
    fault = (
        f"the {NAMES[chosen]} distribution passes {used.largest_residual:.2f} m "
        f"{'over' if used.residuals[worst] > 0 else 'under'} the {periods[worst]:,g}-year level that is "
        f"given, and puts the 100-year level at {used.hundred_year:.2f} m."
    )
    best = min(candidates, key=lambda name: candidates[name].largest_residual)
    if best != chosen:
        fault += (
            f" The {NAMES[best]} distribution misses by {candidates[best].largest_residual:.2f} m at most, "
            f"and puts it at {candidates[best].hundred_year:.2f} m."
        )
    start = "Remove" if candidates[best].is_rejected else f'Set distribution = "{best}", or remove'
    return [f"{fault} {start} distribution to keep the levels as given."]
