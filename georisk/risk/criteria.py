"""Published limits on risk to life, as Miller et al. (2015, section 5) collect them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from georisk.core.arrays import FloatArray

FEWEST_DEATHS = 1  # The societal limits apply from this number of deaths up.


class IndividualLimit(NamedTuple):
    """A limit on the annual chance that a person who lives at a place dies in a flood."""

    key: str
    name: str
    limit: float
    # Between this and the limit, the risk must be as low as reasonably practicable (ALARP).
    negligible: float | None = None

    def verdict(self, highest_risk: float, is_exceeded: bool) -> str:
        """How the results describe a map with this highest risk."""
        if is_exceeded:
            return "exceeded"
        if self.negligible is not None and highest_risk > self.negligible:
            return "tolerable if ALARP"
        return "met"


class SocietalLimit(NamedTuple):
    """A limit line for the FN curve: the annual rate of N or more deaths must stay under C / N^α.

    That is eq. 5 of Miller et al. (2015).
    """

    key: str
    name: str
    constant: float  # C
    aversion: float  # α

    @property
    def formula(self) -> str:
        """The line as the results print it, such as "11 / N²"."""
        power = "²" if self.aversion == 2 else ""
        return f"{self.constant:g} / N{power}"

    def at(self, fatalities: FloatArray) -> FloatArray:
        """The highest annual rate that is allowed for each number of deaths."""
        return self.constant / fatalities**self.aversion


# The Dutch and industrial limits are β × 1e-4, with policy factors β of 0.1 and 0.01 (Miller's eq. 4).
INDIVIDUAL_LIMITS = (
    IndividualLimit("individual_usace", "USACE", limit=1e-4, negligible=1e-6),
    IndividualLimit("individual_dutch", "Dutch", limit=1e-5),
    IndividualLimit("individual_industrial", "industrial", limit=1e-6),
)
SOCIETAL_LIMITS = (
    SocietalLimit("societal_dutch", "Dutch", constant=11, aversion=2),
    SocietalLimit("societal_historical", "historical", constant=0.1, aversion=1),
    SocietalLimit("societal_usace", "USACE", constant=1e-3, aversion=1),
)


def judge_individual(risk: FloatArray, population: FloatArray | None, cell_area: float) -> pd.DataFrame:
    """Judges a map of individual risk by its highest cell, with a row for each limit.

    The row also gives the area and the people over the limit. `cell_area` is in m².
    """
    highest_risk = float(np.nanmax(risk))
    rows = []
    for criterion in INDIVIDUAL_LIMITS:
        is_over = risk > criterion.limit
        rows.append(
            {
                "criterion": criterion.key,
                "name": f"Individual risk, {criterion.name}",
                "limit": f"1 in {1 / criterion.limit:,.0f} a year",
                "verdict": criterion.verdict(highest_risk, bool(is_over.any())),
                "ratio": highest_risk / criterion.limit,
                "area_over_km2": is_over.sum() * cell_area / 1e6,
                "people_over": np.nan if population is None else population[is_over].sum(),
            }
        )
    return pd.DataFrame(rows)


def judge_societal(fatalities: FloatArray, rates: FloatArray) -> pd.DataFrame:
    """Judges an FN curve by its worst point, with a row for each limit line.

    The ratio is the largest F(N) / (C / N^α), where `rates` are F, the annual rates of N or more deaths.
    """
    is_judged = fatalities >= FEWEST_DEATHS
    rows = []
    for line in SOCIETAL_LIMITS:
        ratios = rates[is_judged] / line.at(fatalities[is_judged])
        worst_ratio = float(ratios.max(initial=0))
        rows.append(
            {
                "criterion": line.key,
                "name": f"Societal risk, {line.name}",
                "limit": f"{line.formula} a year",
                "verdict": "exceeded" if worst_ratio > 1 else "met",
                "ratio": worst_ratio,
            }
        )
    return pd.DataFrame(rows)
