"""Published limits on risk to life, as Miller et al. (2015, section 5) collect them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from georisk.core.arrays import FloatArray


class IndividualLimit(NamedTuple):
    key: str
    name: str
    limit: float  # a year
    negligible: float | None = (
        None  # between this and the limit, risk must be as low as reasonably practicable
    )


class SocietalLimit(NamedTuple):
    """The rate of N or more deaths must stay under constant / N^aversion."""

    key: str
    name: str
    constant: float
    aversion: float

    @property
    def formula(self) -> str:
        return f"{self.constant:g} / N{'²' if self.aversion == 2 else ''}"

    def at(self, fatalities: FloatArray) -> FloatArray:
        return self.constant / fatalities**self.aversion


# The Dutch and industrial limits are β × 1e-4, with policy factors β of 0.1 and 0.01.
INDIVIDUAL_LIMITS = (
    IndividualLimit("individual_usace", "USACE", 1e-4, 1e-6),
    IndividualLimit("individual_dutch", "Dutch", 1e-5),
    IndividualLimit("individual_industrial", "industrial", 1e-6),
)
SOCIETAL_LIMITS = (
    SocietalLimit("societal_dutch", "Dutch", 11, 2),
    SocietalLimit("societal_historical", "historical", 0.1, 1),
    SocietalLimit("societal_usace", "USACE", 1e-3, 1),
)


def judge_individual(risk: FloatArray, population: FloatArray | None, cell_area: float) -> pd.DataFrame:
    """Each limit against the highest risk on the map, with the area and people that are over it."""
    rows, highest = [], float(np.nanmax(risk))
    for limit in INDIVIDUAL_LIMITS:
        over = risk > limit.limit
        tolerable = limit.negligible is not None and highest > limit.negligible
        rows.append(
            {
                "criterion": limit.key,
                "name": f"Individual risk, {limit.name}",
                "limit": f"1 in {1 / limit.limit:,.0f} a year",
                "verdict": "exceeded" if over.any() else "tolerable if ALARP" if tolerable else "met",
                "ratio": highest / limit.limit,
                "area_over_km2": over.sum() * cell_area / 1e6,
                "people_over": np.nan if population is None else population[over].sum(),
            }
        )
    return pd.DataFrame(rows)


def judge_societal(fatalities: FloatArray, rates: FloatArray) -> pd.DataFrame:
    """Each line against an FN curve, at the point where the curve is worst. Lines start at one death."""
    rows, deadly = [], fatalities >= 1
    for limit in SOCIETAL_LIMITS:
        ratio = float((rates[deadly] / limit.at(fatalities[deadly])).max(initial=0))
        rows.append(
            {
                "criterion": limit.key,
                "name": f"Societal risk, {limit.name}",
                "limit": f"{limit.formula} a year",
                "verdict": "exceeded" if ratio > 1 else "met",
                "ratio": ratio,
            }
        )
    return pd.DataFrame(rows)
