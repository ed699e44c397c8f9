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

_NO_PLACES = PlaceLosses(deaths=None, damage=None, flooding={}, individual=np.zeros(()), items=None)


@dataclass(frozen=True)
class Risk:
    """The best estimate of the risk from some event sets.

    Tables that do not apply, for want of a population, of values or of any probability, are empty.
    """

    subbasins: pd.DataFrame
    basins: pd.DataFrame
    individual: FloatArray | None  # the map of individual risk
    items: FloatArray | None  # the damage a year to each item of the exposure
    fn_curve: pd.DataFrame
    loss_curve: pd.DataFrame
    criteria: pd.DataFrame
    totals: dict[str, float]  # the headline figures, by their names in the summary


def _join_values(parts: Sequence[EventLosses], values: Sequence[FloatArray | None]) -> FloatArray | None:
    """Joins an array from each part. A part that lacks it gives zeros, unless they all lack it."""
    if all(of_part is None for of_part in values):
        return None
    filled = [
        0 * part.rates if of_part is None else of_part for part, of_part in zip(parts, values, strict=True)
    ]
    return np.concatenate(filled)


def _join_marks(parts: Sequence[EventLosses], marks: Sequence[BoolArray | None]) -> BoolArray | None:
    """Joins a mask from each part. A part that lacks it marks none of its events."""
    as_numbers = [None if of_part is None else of_part.astype(float) for of_part in marks]
    joined = _join_values(parts, as_numbers)
    return None if joined is None else joined > 0


def join_losses(parts: Sequence[EventLosses]) -> EventLosses:
    """The events of several sets as one. Where only some sets tell a loss, the others add none to it."""
    return EventLosses(
        rates=np.concatenate([np.zeros(0), *(part.rates for part in parts)]),
        deaths=_join_values(parts, [part.deaths for part in parts]),
        damage=_join_values(parts, [part.damage for part in parts]),
        flooding=add_flooding([part.flooding for part in parts]),
        failures=np.sum([part.failures for part in parts], axis=0),
        is_given=_join_marks(parts, [part.is_given for part in parts]),
        left_out=_join_marks(parts, [part.left_out for part in parts]),
    )


def annual_totals(losses: EventLosses) -> dict[str, float]:
    """The annual chance of a flood, and each expected annual loss that the study can tell.

    An expected loss is E = Σ λ L over the events, where λ is an event's annual rate and L its deaths or its
    damage. For deaths, that is the E(N) of Miller et al. (2015).
    """
    totals = {"flood_probability": float(flood_probability(losses.flooding))}
    if losses.deaths is not None:
        totals["expected_fatalities"] = float(losses.counted_rates @ losses.deaths)
    if losses.damage is not None:
        totals["expected_damage"] = float(losses.counted_rates @ losses.damage)
    return totals


def _add_if_known(total: FloatArray | None, addition: FloatArray | None) -> FloatArray | None:
    if addition is None:
        return total
    if total is None:
        return addition.astype(float)
    return total + addition


def _loss_curve(name: str, by_event: FloatArray | None, losses: EventLosses) -> pd.DataFrame:
    """The exceedance curve of one of the losses. It has no rows if that loss is not known."""
    if by_event is None:
        by_event = np.zeros(len(losses.rates))
    return curve_table(name, by_event, losses.rates, losses.is_given)


class RiskTotals:
    """Sums event sets one at a time into a `Risk`, and keeps one map however many sets there are."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self._losses: list[EventLosses] = []
        self._places: PlaceLosses | None = None

    def add(self, losses: EventLosses, places: PlaceLosses | None) -> None:
        """Counts one event set. `places` is None if its floods lie on no map."""
        self._losses.append(losses)
        if places is None:
            return
        so_far = self._places or _NO_PLACES
        self._places = PlaceLosses(
            deaths=_add_if_known(so_far.deaths, places.deaths),
            damage=_add_if_known(so_far.damage, places.damage),
            flooding=add_flooding([so_far.flooding, places.flooding]),
            individual=so_far.individual + places.individual.astype(float),
            items=_add_if_known(so_far.items, places.items),
        )

    def _additive_columns(self, totals: dict[str, float]) -> pd.DataFrame:
        """The table of the subbasins, with only the columns that add up to a basin's."""
        inputs = self._inputs
        terrain = inputs.terrain
        count = len(inputs.subbasins)
        table = pd.DataFrame({"subbasin": inputs.subbasins["id"], "basin": inputs.subbasins["basin"]})
        table["area_km2"] = sum_by_subbasin(terrain.inside, terrain, count) * terrain.grid.cell_area / 1e6
        if inputs.population is not None:
            table["population"] = sum_by_subbasin(inputs.population, terrain, count)
        places = self._places or _NO_PLACES
        if "expected_fatalities" in totals:
            table["expected_fatalities"] = 0.0 if places.deaths is None else places.deaths
        if "expected_damage" in totals:
            table["expected_damage"] = 0.0 if places.damage is None else places.damage
        return table

    def finish(self) -> Risk:
        """The risk from all the event sets that were added."""
        inputs = self._inputs
        places = self._places
        losses = join_losses(self._losses)
        totals = annual_totals(losses) if self._losses else {}
        subbasins = self._additive_columns(totals)
        basins = subbasins.drop(columns="subbasin").groupby("basin", sort=False, as_index=False).sum()

        individual = None
        verdicts = pd.DataFrame()
        if places:
            individual = np.minimum(places.individual, 1)
            # The summary lists the figures in this order.
            totals = {
                "flood_probability": totals["flood_probability"],
                "max_individual_risk": float(np.nanmax(individual)),
                **totals,
            }
            verdicts = judge_individual(individual, inputs.population, inputs.terrain.grid.cell_area)
            basins["failure_frequency"] = losses.failures[:-1]
            subbasins["flood_probability"] = flood_probability(places.flooding)
            subbasins["max_individual_risk"] = max_by_subbasin(individual, inputs.terrain, len(subbasins))
        criteria = [verdicts]
        if losses.deaths is not None:
            criteria.append(judge_societal(*exceedance(losses.deaths, losses.rates)))

        return Risk(
            subbasins=subbasins,
            basins=basins,
            individual=individual,
            items=places.items if places else None,
            fn_curve=_loss_curve("fatalities", losses.deaths, losses),
            loss_curve=_loss_curve("damage", losses.damage, losses),
            criteria=pd.concat(criteria, ignore_index=True),
            totals=totals,
        )
