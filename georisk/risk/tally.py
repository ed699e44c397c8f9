"""Adds events up into risk to life and to property. Their rates add, as in Miller et al. (2015)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from georisk.consequences.outcome import Outcome, max_by_subbasin, sum_by_subbasin
from georisk.core.arrays import BoolArray, FloatArray
from georisk.inputs.model import Inputs
from georisk.risk.criteria import judge_individual, judge_societal
from georisk.risk.exceedance import curve_table, exceedance


@dataclass(frozen=True)
class Toll:
    """What some events add to the risk, whatever made them."""

    rates: FloatArray
    flooded: BoolArray  # [event, subbasin]
    deaths: FloatArray | None  # [event, subbasin]
    damage: FloatArray | None
    individual: FloatArray
    items: FloatArray | None  # the damage a year to each of the exposure's
    failures: FloatArray  # a year, by basin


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


def individual_risk(outcome: Outcome) -> FloatArray | None:
    """One event's annual chance of killing a person who lives in a cell (Miller et al. 2015, eq. 3)."""
    event = outcome.event
    return None if event.rate is None else event.rate * (1 - event.evacuation) * outcome.mortality


def failed_basins(outcome: Outcome, inputs: Inputs) -> BoolArray:
    """A mapped flood is a failure of each basin that it floods."""
    return (
        np.bincount(pd.factorize(inputs.subbasins["basin"])[0], outcome.subbasins["flooded_area_km2"] > 0) > 0
    )


def mapped_toll(outcome: Outcome, inputs: Inputs) -> Toll | None:
    """Of one mapped flood, or None if it has no rate."""
    rate, individual, table = outcome.event.rate, individual_risk(outcome), outcome.subbasins
    if rate is None or individual is None:
        return None
    deaths, damage = (
        table[name].to_numpy()[None] if name in table else None for name in ("fatalities", "damage")
    )
    items, flooded = (
        None if outcome.items is None else rate * outcome.items,
        table["flooded_area_km2"].to_numpy() > 0,
    )
    return Toll(
        np.array([rate]),
        flooded[None],
        deaths,
        damage,
        individual,
        items,
        rate * failed_basins(outcome, inputs),
    )


class _Losses:
    def __init__(self, subbasins: int) -> None:
        self.expected = np.zeros(subbasins)
        self.rates: list[FloatArray] = []
        self.sizes: list[FloatArray] = []

    def add(self, rates: FloatArray, losses: FloatArray | None, in_subbasins: bool = True) -> None:
        if losses is not None:
            self.expected += [rates @ own for own in losses.T] if in_subbasins else 0
            self.rates.append(rates)
            self.sizes.append(losses.sum(axis=1, dtype=float) if in_subbasins else losses)

    @property
    def events(self) -> tuple[FloatArray, FloatArray]:
        return np.concatenate([[], *self.sizes]), np.concatenate([[], *self.rates])


class RiskTally:
    """Takes tolls one at a time, and keeps one map however many there are."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs, count = inputs, len(inputs.subbasins)
        self._individual: FloatArray | None = None
        self._items: FloatArray | None = None
        self._flooding, self._failures = np.zeros(count), np.zeros(inputs.subbasins["basin"].nunique())
        self._anywhere: list[float] = []
        self._deaths, self._damage = _Losses(count), _Losses(count)

    def add(self, toll: Toll) -> None:
        self._individual = toll.individual.astype(float) + (
            0 if self._individual is None else self._individual
        )
        if toll.items is not None:
            self._items = toll.items + (0 if self._items is None else self._items)
        self._flooding += [toll.rates[flooded].sum() for flooded in toll.flooded.T]
        self._anywhere.append(toll.rates[toll.flooded.any(axis=1)].sum())
        self._failures += toll.failures
        self._deaths.add(toll.rates, toll.deaths)
        self._damage.add(toll.rates, toll.damage)

    def add_unmapped(self, rates: FloatArray, damage: FloatArray | None) -> None:
        """Floods that lie in no subbasin."""
        self._anywhere.append(rates.sum())
        self._damage.add(rates, damage, in_subbasins=False)

    def finish(self) -> Risk:
        inputs, terrain, count = self._inputs, self._inputs.terrain, len(self._inputs.subbasins)
        places = pd.DataFrame({"subbasin": inputs.subbasins["id"], "basin": inputs.subbasins["basin"]})
        places["area_km2"] = sum_by_subbasin(terrain.inside, terrain, count) * terrain.grid.cell_area / 1e6
        if inputs.population is not None:
            places["population"] = sum_by_subbasin(inputs.population, terrain, count)
        totals, criteria = (
            {"flood_probability": sum(self._anywhere)} if self._anywhere else {},
            pd.DataFrame(),
        )
        if self._individual is not None:
            totals["max_individual_risk"] = float(np.nanmax(self._individual))
            criteria = judge_individual(self._individual, inputs.population, terrain.grid.cell_area)
        for name, losses in (("expected_fatalities", self._deaths), ("expected_damage", self._damage)):
            if losses.rates:
                places[name], totals[name] = losses.expected, np.dot(*losses.events)
        basins = places.drop(columns="subbasin").groupby("basin", sort=False, as_index=False).sum()
        if self._individual is not None:
            places["flood_probability"], basins["failure_frequency"] = self._flooding, self._failures
            places["max_individual_risk"] = max_by_subbasin(self._individual, terrain, count)
        if self._deaths.rates:
            criteria = pd.concat(
                [criteria, judge_societal(*exceedance(*self._deaths.events))], ignore_index=True
            )
        curves = curve_table("fatalities", *self._deaths.events), curve_table("damage", *self._damage.events)
        figures = {key: float(value) for key, value in totals.items()}
        return Risk(places, basins, self._individual, self._items, *curves, criteria, figures)
