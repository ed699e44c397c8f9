"""The one interface behind which every kind of flood is a set of events, each with a rate and its losses."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.risk.sampling import Sample

# The sources of events, as the results name them.
NAMED = "scenarios"
STORMS = "storms"
GENERATED = "generated"
RIVERS = "rivers"

WHOLE = "whole system"  # what the tables call all the basins or subbasins together

# Events of one family are the ways in which a year may go, such as the classes of a year's highest water, so
# their chances add. Events that come at random, as storms do, have a rate and belong to no family.
AT_RANDOM = ""
Flooding = dict[str, FloatArray]  # by family, the summed rate of the events that flood each of some places


class EventLosses(NamedTuple):
    """The rates and losses of some events in one sample. A loss is None if the study cannot tell it."""

    rates: FloatArray  # by event, a year
    deaths: FloatArray | None  # by event
    damage: FloatArray | None  # by event
    flooding: Flooding  # of any part of the study area
    failures: FloatArray  # a year, by basin and last for the whole system
    is_given: BoolArray | None = None  # marks the floods of given return periods, which a curve must show
    left_out: BoolArray | None = None  # marks the events that show in the curves, but in no expected loss

    @property
    def counted_rates(self) -> FloatArray:
        """The rates that weigh the events in an expected loss."""
        return self.rates if self.left_out is None else self.rates * ~self.left_out


class SubbasinLosses(NamedTuple):
    """Deaths and damage whose last axis is by subbasin. A loss is None if the study cannot tell it."""

    deaths: FloatArray | None
    damage: FloatArray | None

    def expected(self, rates: FloatArray) -> "SubbasinLosses":
        """The losses a year, Σ rate × loss, if the first axis is by event."""
        deaths = None if self.deaths is None else rates @ self.deaths
        damage = None if self.damage is None else rates @ self.damage
        return SubbasinLosses(deaths, damage)


def sum_over_subbasins(losses: FloatArray | None) -> FloatArray | None:
    """Each event's whole loss, from [event, subbasin]. A loss that is not known stays None."""
    return None if losses is None else losses.sum(axis=1)


class PlaceLosses(NamedTuple):
    """Where the expected annual losses of some events fall."""

    deaths: FloatArray | None  # by subbasin
    damage: FloatArray | None  # by subbasin
    flooding: Flooding  # of each subbasin
    individual: FloatArray  # the map of individual risk
    items: FloatArray | None  # the damage to each item of the exposure


class Aftermath(NamedTuple):
    """What some events leave to recover from."""

    rates: FloatArray  # by event, a year
    damage: FloatArray  # [event, subbasin]
    water: FloatArray  # [event, subbasin]: m³ to pump out
    stressors: float  # the rate of all the storms or floods behind them, harmless ones too
    follows_fragility: bool  # whether they are failures that the reaches' fragility accounts for


class EventSet(Protocol):
    """Events of one kind, which give their rates and losses for any sample."""

    def losses(self, sample: Sample) -> EventLosses:
        """Each event's rate, and its losses in the whole study area."""

    def places(self, sample: Sample) -> PlaceLosses | None:
        """Where the losses fall, or None for floods that lie on no map."""

    def aftermath(self, sample: Sample) -> Aftermath | None:
        """What the events leave to recover from, or None if their damage is not known by subbasin."""

    def damage_table(self, sample: Sample) -> pd.DataFrame | None:
        """The set's rows of the table of event losses, from `event_losses`, or None if it has no damage."""

    def without_failures(self) -> "EventSet | None":
        """The events that would come even if no defense could fail, or None if there are none."""

    def risk_factors(self, sample: Sample) -> FloatArray:
        """A few numbers from which `risk_in_cells` makes this sample's individual risk.

        They take far less memory than the map, so those of many samples can be kept at once.
        """

    def risk_in_cells(self, factors: FloatArray, cells: slice) -> FloatArray | float:
        """[cell, sample]: the individual risk in some cells of the study area, from [factor, sample]."""

    def portable(self) -> "EventSet":
        """A copy to send to a worker. It lacks what lies on this disk, which only `risk_in_cells` reads."""


def map_individual_risk(events: EventSet, sample: Sample, inside: BoolArray) -> FloatArray:
    """One sample's map of the individual risk from an event set. It is NaN outside the study area."""
    factors = events.risk_factors(sample)[:, None]
    individual = np.full(inside.shape, np.nan)
    individual[inside] = np.ravel(events.risk_in_cells(factors, slice(None)))
    return individual


def add_flooding(parts: Sequence[Flooding]) -> Flooding:
    """Adds up rates of flooding, family by family."""
    total: Flooding = {}
    for part in parts:
        for family, rates in part.items():
            total[family] = total.get(family, 0) + rates
    return total


def flood_probability(flooding: Flooding) -> FloatArray:
    """The chance of at least one flood in a year, 1 - exp(-λ) Π (1 - P).

    λ is the annual rate of the floods that come at random, as a Poisson process. Each P is the annual chance
    of a flood from one family. All of them are taken to be independent.
    """
    log_chances_of_none = []
    with np.errstate(divide="ignore"):
        for family, rates in flooding.items():
            if family == AT_RANDOM:
                log_chances_of_none.append(-rates)
            else:
                log_chances_of_none.append(np.log1p(-np.minimum(rates, 1)))
    return 0.0 - np.expm1(np.sum(log_chances_of_none, axis=0))  # A plain minus sign could give -0.


def event_losses(
    source: str, names: list[str], rates: FloatArray, group: IntArray, chances: FloatArray, damage: FloatArray
) -> pd.DataFrame:
    """Rows of the table of event losses: one for each storm or discharge, over the ways that it may go.

    `names` and the annual `rates` are by row. The other arrays are by event: `group` is its row, `chances`
    its chance p given that row's storm, and `damage` its damage D. A row's mean is Σ p D, and its standard
    deviation is √(Σ p D² - mean²).
    """
    count = len(names)
    mean = np.bincount(group, chances * damage, count)
    mean_square = np.bincount(group, chances * damage**2, count)
    largest = np.zeros(count)
    np.maximum.at(largest, group, damage * (chances > 0))
    return pd.DataFrame(
        {
            "event": names,
            "source": source,
            "rate": rates,
            "mean_damage": mean,
            "damage_deviation": np.sqrt(np.maximum(mean_square - mean**2, 0)),
            "largest_damage": largest,
            "expected_damage": rates * mean,
        }
    )
