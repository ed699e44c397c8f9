"""Adds events up into risk to life. Their rates add, as in Miller et al. (2015)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from georisk.consequences.outcome import Outcome, max_by_subbasin, sum_by_subbasin
from georisk.core.arrays import FloatArray
from georisk.inputs.model import Inputs
from georisk.risk.criteria import judge_individual, judge_societal
from georisk.risk.exceedance import exceedance


@dataclass(frozen=True)
class Risk:
    """Tables that do not apply, for want of a population or of any probability, are empty."""

    events: pd.DataFrame
    event_subbasins: pd.DataFrame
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


class RiskTally:
    """Takes outcomes one at a time, and keeps one map however many there are."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self._individual: FloatArray | None = None
        self._rows: list[dict[str, object]] = []
        self._parts: list[pd.DataFrame] = []

    def add(self, outcome: Outcome) -> None:
        event = outcome.event
        if (risk := individual_risk(outcome)) is not None:
            self._individual = risk.astype(float) if self._individual is None else self._individual + risk
        given = {
            "scenario": event.name,
            "kind": event.kind,
            "probability": event.rate,
            "evacuation": event.evacuation,
        }
        self._rows.append(
            {**given, **outcome.totals, "volume_m3": event.flood.volume, "mass_error": event.flood.mass_error}
        )
        self._parts.append(
            outcome.subbasins.reset_index().assign(scenario=event.name, probability=event.rate)
        )

    def _by_place(self, parts: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        inputs, count = self._inputs, len(self._inputs.subbasins)
        places = pd.DataFrame({"subbasin": inputs.subbasins["id"], "basin": inputs.subbasins["basin"]})
        places["area_km2"] = (
            sum_by_subbasin(inputs.terrain.inside, inputs.terrain, count)
            * inputs.terrain.grid.cell_area
            / 1e6
        )
        if inputs.population is not None:
            places["population"] = sum_by_subbasin(inputs.population, inputs.terrain, count)
        basins = places.drop(columns="subbasin").groupby("basin", sort=False).sum()
        if self._individual is not None:
            flooded = parts[parts["flooded_area_km2"] > 0].merge(places[["subbasin", "basin"]])
            places["flood_probability"] = (
                places["subbasin"].map(flooded.groupby("subbasin")["probability"].sum()).fillna(0.0)
            )
            places["max_individual_risk"] = max_by_subbasin(self._individual, inputs.terrain, count)
            once = flooded.drop_duplicates(["scenario", "basin"])
            basins["failure_frequency"] = (
                once.groupby("basin")["probability"].sum().reindex(basins.index, fill_value=0.0)
            )
            if inputs.population is not None:
                expected = (parts["probability"] * parts["fatalities"]).groupby(parts["subbasin"]).sum()
                places["expected_fatalities"] = places["subbasin"].map(expected)
        return places, basins.reset_index()

    def finish(self) -> Risk:
        inputs = self._inputs
        events = pd.DataFrame(self._rows).astype({"probability": float, "mass_error": float})
        parts = pd.concat(self._parts, ignore_index=True).astype({"probability": float})
        subbasins, basins = self._by_place(parts)
        counted = events.dropna(subset="probability")
        curve, criteria, totals = pd.DataFrame(), pd.DataFrame(), {}
        if self._individual is not None:
            totals["flood_probability"] = counted["probability"][counted["flooded_area_km2"] > 0].sum()
            totals["max_individual_risk"] = np.nanmax(self._individual)
            criteria = judge_individual(self._individual, inputs.population, inputs.terrain.grid.cell_area)
            if inputs.population is not None:
                events["expected_fatalities"] = events["probability"] * events["fatalities"]
                totals["expected_fatalities"] = events["expected_fatalities"].sum()
                deaths, rates = exceedance(counted["fatalities"], counted["probability"])
                curve = pd.DataFrame({"fatalities": deaths, "annual_exceedance": rates})[
                    (deaths > 0) & (rates > 0)
                ]
                criteria = pd.concat([criteria, judge_societal(deaths, rates)], ignore_index=True)
        parts = parts[["scenario", *parts.columns.drop(["scenario", "probability"])]]
        return Risk(events, parts, subbasins, basins, self._individual, curve, criteria, totals)
