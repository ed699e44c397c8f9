"""Adds events up into risk to life and to property. Their rates add, as in Miller et al. (2015).

This is the one place where risk is summed: for the best estimate and for every sample, whatever made
the events.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from georisk.consequences.outcome import max_by_subbasin, sum_by_subbasin
from georisk.core.arrays import BoolArray, FloatArray
from georisk.inputs.model import Inputs
from georisk.risk.criteria import judge_individual, judge_societal
from georisk.risk.events import EventLosses, PlaceLosses, add_flooding, flood_probability
from georisk.risk.exceedance import curve_table, exceedance


@dataclass(frozen=True)
class Risk:
    """Tables that do not apply, for want of a population, of values or of any probability, are empty."""

    subbasins: pd.DataFrame
    basins: pd.DataFrame
    individual: FloatArray | None
    items: FloatArray | None
    fn_curve: pd.DataFrame
    loss_curve: pd.DataFrame
    criteria: pd.DataFrame
    totals: dict[str, float]


def join_losses(parts: Sequence[EventLosses]) -> EventLosses:
    """Where some of the parts tell a loss, the others add none to it."""

    def joined(losses: list[FloatArray | None]) -> FloatArray | None:
        if all(own is None for own in losses):
            return None
        return np.concatenate(
            [0 * part.rates if own is None else own for part, own in zip(parts, losses, strict=True)]
        )

    def marked(marks: list[BoolArray | None]) -> BoolArray | None:
        numbers = joined([None if own is None else own.astype(float) for own in marks])
        return None if numbers is None else numbers > 0

    return EventLosses(
        rates=np.concatenate([[], *(part.rates for part in parts)]),
        deaths=joined([part.deaths for part in parts]),
        damage=joined([part.damage for part in parts]),
        flooding=add_flooding([part.flooding for part in parts]),
        failures=np.sum([part.failures for part in parts], axis=0),
        is_given=marked([part.is_given for part in parts]),
        left_out=marked([part.left_out for part in parts]),
    )


def annual_totals(losses: EventLosses) -> dict[str, float]:
    totals = {"flood_probability": float(flood_probability(losses.flooding))}
    for name, by_event in (("expected_fatalities", losses.deaths), ("expected_damage", losses.damage)):
        if by_event is not None:
            totals[name] = float(losses.counted_rates @ by_event)
    return totals


def _plus(total: FloatArray | None, more: FloatArray | None) -> FloatArray | None:
    if more is None:
        return total
    return more.astype(float) if total is None else total + more


class RiskTotals:
    """Takes sets of events one at a time, and keeps one map however many there are."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self._losses: list[EventLosses] = []
        self._places: PlaceLosses | None = None

    def add(self, losses: EventLosses, places: PlaceLosses | None) -> None:
        self._losses.append(losses)
        if places:
            so_far = self._places or PlaceLosses(None, None, {}, np.zeros(()), None)
            self._places = PlaceLosses(
                deaths=_plus(so_far.deaths, places.deaths),
                damage=_plus(so_far.damage, places.damage),
                flooding=add_flooding([so_far.flooding, places.flooding]),
                individual=so_far.individual + places.individual.astype(float),
                items=_plus(so_far.items, places.items),
            )

    def _subbasin_table(self, totals: dict[str, float]) -> pd.DataFrame:
        """The columns that add up to a basin's."""
        inputs, terrain, count = self._inputs, self._inputs.terrain, len(self._inputs.subbasins)
        table = pd.DataFrame({"subbasin": inputs.subbasins["id"], "basin": inputs.subbasins["basin"]})
        table["area_km2"] = sum_by_subbasin(terrain.inside, terrain, count) * terrain.grid.cell_area / 1e6
        if inputs.population is not None:
            table["population"] = sum_by_subbasin(inputs.population, terrain, count)
        deaths, damage = (self._places.deaths, self._places.damage) if self._places else (None, None)
        for name, values in (("expected_fatalities", deaths), ("expected_damage", damage)):
            if name in totals:
                table[name] = 0.0 if values is None else values
        return table

    def finish(self) -> Risk:
        inputs, places, losses = self._inputs, self._places, join_losses(self._losses)
        totals = annual_totals(losses) if self._losses else {}
        subbasins = self._subbasin_table(totals)
        basins = subbasins.drop(columns="subbasin").groupby("basin", sort=False, as_index=False).sum()
        individual, verdicts = None, [pd.DataFrame()]
        if places:
            individual = np.minimum(places.individual, 1)
            highest = {"max_individual_risk": float(np.nanmax(individual))}
            totals = {"flood_probability": totals["flood_probability"], **highest, **totals}
            verdicts = [judge_individual(individual, inputs.population, inputs.terrain.grid.cell_area)]
            basins["failure_frequency"] = losses.failures[:-1]
            subbasins["flood_probability"] = flood_probability(places.flooding)
            subbasins["max_individual_risk"] = max_by_subbasin(individual, inputs.terrain, len(subbasins))
        if losses.deaths is not None:
            verdicts.append(judge_societal(*exceedance(losses.deaths, losses.rates)))
        fatalities, damage = (
            np.zeros(len(losses.rates)) if own is None else own for own in (losses.deaths, losses.damage)
        )
        return Risk(
            subbasins=subbasins,
            basins=basins,
            individual=individual,
            items=places.items if places else None,
            fn_curve=curve_table("fatalities", fatalities, losses.rates, losses.is_given),
            loss_curve=curve_table("damage", damage, losses.rates, losses.is_given),
            criteria=pd.concat(verdicts, ignore_index=True),
            totals=totals,
        )
