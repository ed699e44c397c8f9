"""The distributions that could stand for the same data, and the warning when the chosen one does not fit.

Candidates are kept by the name that a study gives their distribution, and `chosen` is the one that is used.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import quoted
from georisk.hazard.frequency import (
    VARIATES,
    extrapolate_linearly,
    fit_parameters,
    fit_return_levels,
    variate,
)
from georisk.hazard.goodness_of_fit import SIGNIFICANCE, FitTest, extreme_value_test

NAMES = {"gumbel": "Gumbel", "gev": "GEV", "lp3": "log-Pearson III"}  # in messages and the report
LARGEST_RESIDUAL = 0.1  # m, by which a distribution may miss a return level


@dataclass(frozen=True)
class Candidate:
    """A fitted distribution. One fitted to a record has a test, and one fitted to return levels residuals."""

    values: FloatArray  # at VARIATES
    test: FitTest | None = None
    residuals: FloatArray | None = None  # fitted less given, in m

    @property
    def hundred_year(self) -> float:
        return float(extrapolate_linearly(variate(100), VARIATES, self.values))

    @property
    def largest_residual(self) -> float:
        return np.nan if self.residuals is None else float(np.abs(self.residuals).max())

    @property
    def is_rejected(self) -> bool:
        if self.test:
            return self.test.p_value < SIGNIFICANCE
        return self.largest_residual > LARGEST_RESIDUAL


def record_candidates(maxima: FloatArray) -> dict[str, Candidate]:
    """Gumbel's and the GEV distribution, each fitted to annual maxima and tested against them."""
    candidates = {}
    for name in ("gumbel", "gev"):
        is_gev = name == "gev"
        values = fit_parameters(maxima, is_gev).curves()
        candidates[name] = Candidate(values, test=extreme_value_test(maxima, is_gev))
    return candidates


def return_level_candidates(periods: FloatArray, levels: FloatArray) -> dict[str, Candidate]:
    """Gumbel's distribution and, if there are levels enough for its three parameters, the GEV."""
    names = ["gumbel", "gev"] if len(periods) >= 3 else ["gumbel"]
    candidates = {}
    for name in names:
        values = fit_return_levels(periods, levels, name, None).values
        candidates[name] = Candidate(
            values, residuals=extrapolate_linearly(variate(periods), VARIATES, values) - levels
        )
    return candidates


def candidate_table(candidates: dict[str, Candidate], chosen: str, hundred_year_column: str) -> pd.DataFrame:
    """A row for each distribution, with how well it fits and its 100-year value."""
    rows = []
    for name, candidate in candidates.items():
        row: dict[str, object] = {"distribution": name, "used": name == chosen}
        if candidate.test:
            row["anderson_darling"] = candidate.test.statistic
            row["p_value"] = candidate.test.p_value
        else:
            row["largest_residual_m"] = candidate.largest_residual
        row["rejected"] = candidate.is_rejected
        row[hundred_year_column] = candidate.hundred_year
        rows.append(row)
    return pd.DataFrame(rows)


def _with_unit(value: float, quantity: str) -> str:
    if quantity == "level":
        return f"{value:.2f} m"
    three_figures = float(f"{value:.3g}")
    return f"{three_figures:,.10g} m³/s"


def _verdict(is_better: bool, is_rejected: bool) -> str:
    if is_rejected:
        return "fits better but is rejected too" if is_better else "is rejected too"
    return "fits better" if is_better else "fits no better"


def _remedy(rival: str, is_rival_rejected: bool, advice: str, far_years: Sequence[int]) -> str:
    if far_years:
        # If those maxima are false, a distribution that fits them better is the worse one.
        return (
            f"Check the maxima of {quoted(far_years)} before you change the distribution. If they are real, "
            "look for floods of two kinds, and compare the report's curves."
        )
    remedy = f'Set distribution = "{rival}", or keep yours if you can defend it.'
    if is_rival_rejected:
        remedy = (
            "Look for a trend, a change at the gauge or floods of two kinds, and compare the report's "
            f'curves. Then keep yours, set distribution = "{rival}", or give return_levels.'
        )
    return f"{remedy} {advice}".strip()


def record_faults(
    candidates: dict[str, Candidate],
    chosen: str,
    maxima: FloatArray,
    quantity: str,
    advice: str = "",
    far_years: Sequence[int] = (),
) -> list[str]:
    """Warnings if a record rejects the chosen distribution, or passes its end.

    `quantity` is "level" or "discharge". `advice` is a sentence on what else to try after a rejection.
    `far_years` are those whose maxima lie far from the rest.
    """
    used = candidates[chosen]
    highest = _with_unit(maxima.max(), quantity)
    faults = []
    if used.is_rejected:
        p_values = {name: candidate.test.p_value for name, candidate in candidates.items() if candidate.test}
        used_p_value = p_values.pop(chosen)
        rival_name = max(p_values, key=lambda name: p_values[name])
        rival = candidates[rival_name]
        verdict = _verdict(p_values[rival_name] > used_p_value, rival.is_rejected)
        faults.append(
            f"rejects the {NAMES[chosen]} distribution (Anderson-Darling test, p = {used_p_value:.2g}), "
            f"which puts the 100-year {quantity} at {_with_unit(used.hundred_year, quantity)}. The "
            f"{NAMES[rival_name]} distribution {verdict} (p = {p_values[rival_name]:.2g}), and puts it at "
            f"{_with_unit(rival.hundred_year, quantity)}. The highest in {len(maxima)} years is {highest}. "
            f"{_remedy(rival_name, rival.is_rejected, advice, far_years)}"
        )
    if used.values[-1] < maxima.max():
        faults.append(
            f"reaches {highest}, but the fitted {NAMES[chosen]} distribution stays under "
            f"{_with_unit(used.values[-1], quantity)} for a million years, so it understates the rarest "
            "floods. Check that value, or set another distribution."
        )
    return faults


def return_level_faults(candidates: dict[str, Candidate], chosen: str, periods: FloatArray) -> list[str]:
    """A warning if the chosen distribution misses a level that is given for one of these return periods."""
    used = candidates[chosen]
    if used.residuals is None or not used.is_rejected:
        return []
    worst = np.abs(used.residuals).argmax()
    side = "over" if used.residuals[worst] > 0 else "under"
    fault = (
        f"the {NAMES[chosen]} distribution passes {used.largest_residual:.2f} m {side} the "
        f"{periods[worst]:,g}-year level that is given, and puts the 100-year level at "
        f"{used.hundred_year:.2f} m."
    )
    best_name = min(candidates, key=lambda name: candidates[name].largest_residual)
    best = candidates[best_name]
    if best_name != chosen:
        fault += (
            f" The {NAMES[best_name]} distribution misses by {best.largest_residual:.2f} m at most, and puts "
            f"it at {best.hundred_year:.2f} m."
        )
    remedy = "Remove" if best.is_rejected else f'Set distribution = "{best_name}", or remove'
    return [f"{fault} {remedy} distribution to keep the levels as given."]
