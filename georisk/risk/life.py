"""Adds events up into risk to life. Their rates add, as in Miller et al. (2015)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from georisk.consequences.outcome import Outcome, max_by_subbasin, sum_by_subbasin
from georisk.core.arrays import BoolArray, FloatArray
from georisk.inputs.model import Inputs
from georisk.risk.criteria import judge_individual, judge_societal
from georisk.risk.exceedance import exceedance, thinned


@dataclass(frozen=True)
class Toll:
    """What some events add to the risk, whatever made them."""

    rates: FloatArray
    flooded: BoolArray  # [event, subbasin]
    deaths: FloatArray | None  # [event, subbasin]
    individual: FloatArray
    failures: FloatArray  # a year, by basin


@dataclass(frozen=True)
class Risk:
    """Tables that do not apply, for want of a population or of any probability, are empty."""

    subbasins: pd.DataFrame
    basins: pd.DataFrame
    individual: FloatArray | None
    fn_curve: pd.DataFrame
    criteria: pd.DataFrame
    totals: dict[str, float]


def individual_risk(outcome: Outcome) -> FloatArray | None:
    """One event's annual chance of killing a person who lives in a cell (Miller et al. 2015, eq. 3)."""
    event = outcome.event
    return None if event.rate is None else event.rate * (1 - event.evacuation) * outcome.mortality


def mapped_toll(outcome: Outcome, inputs: Inputs) -> Toll | None:
    """Of one mapped flood, or None if it has no rate. It is a failure of each basin that it floods."""
    rate, individual, table = outcome.event.rate, individual_risk(outcome), outcome.subbasins
    if rate is None or individual is None:
        return None
    flooded = table["flooded_area_km2"].to_numpy() > 0
    failed = np.bincount(pd.factorize(inputs.subbasins["basin"])[0], flooded) > 0
    deaths = table["fatalities"].to_numpy()[None] if "fatalities" in table else None
    return Toll(np.array([rate]), flooded[None], deaths, individual, rate * failed)


class RiskTally:
    """Takes tolls one at a time, and keeps one map however many there are."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs, count = inputs, len(inputs.subbasins)
        self._individual: FloatArray | None = None
        self._flooding, self._expected = np.zeros(count), np.zeros(count)
        self._failures, self._anywhere = np.zeros(inputs.subbasins["basin"].nunique()), 0.0
        self._rates: list[FloatArray] = []
        self._deaths: list[FloatArray] = []

    def add(self, toll: Toll) -> None:
        self._individual = toll.individual.astype(float) + (
            0 if self._individual is None else self._individual
        )
        self._flooding += [toll.rates[flooded].sum() for flooded in toll.flooded.T]
        self._anywhere += toll.rates[toll.flooded.any(axis=1)].sum()
        self._failures += toll.failures
        if toll.deaths is not None:
            self._expected += [toll.rates @ deaths for deaths in toll.deaths.T]
            self._rates.append(toll.rates)
            self._deaths.append(toll.deaths.sum(axis=1, dtype=float))

    def finish(self) -> Risk:
        inputs, terrain, count = self._inputs, self._inputs.terrain, len(self._inputs.subbasins)
        places = pd.DataFrame({"subbasin": inputs.subbasins["id"], "basin": inputs.subbasins["basin"]})
        places["area_km2"] = sum_by_subbasin(terrain.inside, terrain, count) * terrain.grid.cell_area / 1e6
        if inputs.population is not None:
            places["population"] = sum_by_subbasin(inputs.population, terrain, count)
        if self._deaths:
            places["expected_fatalities"] = self._expected
        basins = places.drop(columns="subbasin").groupby("basin", sort=False, as_index=False).sum()
        curve, criteria, totals = pd.DataFrame(), pd.DataFrame(), dict[str, float]()
        if self._individual is not None:
            places["flood_probability"], basins["failure_frequency"] = self._flooding, self._failures
            places["max_individual_risk"] = max_by_subbasin(self._individual, terrain, count)
            totals = {
                "flood_probability": self._anywhere,
                "max_individual_risk": float(np.nanmax(self._individual)),
            }
            criteria = judge_individual(self._individual, inputs.population, terrain.grid.cell_area)
        if self._deaths:
            totals["expected_fatalities"] = self._expected.sum()
            deaths, rates = exceedance(np.concatenate(self._deaths), np.concatenate(self._rates))
            shown = thinned(deaths[deaths > 0], rates[deaths > 0])
            curve = pd.DataFrame({"fatalities": shown[0], "annual_exceedance": shown[1]})
            criteria = pd.concat([criteria, judge_societal(deaths, rates)], ignore_index=True)
        return Risk(
            places, basins, self._individual, curve, criteria, {key: float(v) for key, v in totals.items()}
        )
