"""The one interface behind which every kind of flood is a set of events, each with a rate and its losses."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.risk.sampling import Sample

NAMED, STORMS, GENERATED, RIVERS = "scenarios", "storms", "generated", "rivers"  # the sources of events
# Events of one family are the ways in which a year may go, such as the classes of a year's highest water, so
# their chances add. Events that come at random, as storms do, have a rate and belong to no family.
AT_RANDOM = ""
Flooding = dict[str, FloatArray]  # by family, the summed rate of the events that flood each of some places


class EventLosses(NamedTuple):
    """Of some events, in one sample. A loss is None if the study cannot tell it."""

    rates: FloatArray
    deaths: FloatArray | None
    damage: FloatArray | None
    flooding: Flooding  # anywhere
    failures: FloatArray  # a year, by basin and last for the whole system
    is_given: BoolArray | None = None  # marks the floods of given return periods, which a curve must show
    left_out: BoolArray | None = None  # marks the events that show in the curves, but in no expected loss

    @property
    def counted_rates(self) -> FloatArray:
        return self.rates if self.left_out is None else self.rates * ~self.left_out


class PlaceLosses(NamedTuple):
    """Where those losses fall, a year."""

    deaths: FloatArray | None  # by subbasin
    damage: FloatArray | None
    flooding: Flooding
    individual: FloatArray  # the map of individual risk
    items: FloatArray | None  # the damage to each of the exposure's


class Aftermath(NamedTuple):
    """What some events leave to recover from."""

    rates: FloatArray
    damage: FloatArray  # [event, subbasin]
    water: FloatArray  # m³ to pump out
    stressors: float  # the rate of all the storms or floods behind them, harmless ones too
    follows_fragility: bool  # whether they are failures that the reaches' fragility accounts for


class EventSet(Protocol):
    def losses(self, sample: Sample) -> EventLosses: ...

    def places(self, sample: Sample) -> PlaceLosses | None:
        """None for floods that lie on no map."""

    def aftermath(self, sample: Sample) -> Aftermath | None: ...

    def damage_table(self, sample: Sample) -> pd.DataFrame | None:
        """Its rows of the table of event losses, from `event_losses`."""

    def without_failures(self) -> "EventSet | None":
        """Those of its events that would come even if no defense could fail."""

    def risk_factors(self, sample: Sample) -> FloatArray:
        """A few numbers from which `risk_in_cells` makes this sample's individual risk."""

    def risk_in_cells(self, factors: FloatArray, cells: slice) -> FloatArray | float:
        """[cell of the study area, sample], from the factors by number and sample."""

    def portable(self) -> "EventSet":
        """Without what stays on this machine's disk, which only `risk_in_cells` reads."""


def add_flooding(parts: Sequence[Flooding]) -> Flooding:
    total: Flooding = {}
    for part in parts:
        for family, rates in part.items():
            total[family] = total.get(family, 0) + rates
    return total


def flood_probability(flooding: Flooding) -> FloatArray:
    """The chance of at least one flood in a year: 1 - exp(-rate) Π (1 - P), over the families' chances P."""
    with np.errstate(divide="ignore"):
        logs = [
            -rates if family == AT_RANDOM else np.log1p(-np.minimum(rates, 1))
            for family, rates in flooding.items()
        ]
    return 0.0 - np.expm1(np.sum(logs, axis=0))


def event_losses(
    source: str, names: list[str], rates: FloatArray, group: IntArray, chances: FloatArray, damage: FloatArray
) -> pd.DataFrame:
    """A row for each storm or discharge, over the ways that it may go."""
    mean, largest = np.bincount(group, chances * damage, len(names)), np.zeros(len(names))
    np.maximum.at(largest, group, damage * (chances > 0))
    deviation = np.sqrt(np.maximum(np.bincount(group, chances * damage**2, len(names)) - mean**2, 0))
    columns = {"rate": rates, "mean_damage": mean, "damage_deviation": deviation, "largest_damage": largest}
    return pd.DataFrame({"event": names, "source": source, **columns, "expected_damage": rates * mean})
