"""A river's spills, which lie on no map, as a set of events."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from georisk.consequences.assets import SpillEvents
from georisk.core.arrays import FloatArray
from georisk.inputs.model import Inputs
from georisk.risk.events import RIVERS, EventLosses, event_losses
from georisk.risk.sampling import Sample
from georisk.risk.storm_samples import CERTAIN, class_rates


@dataclass(frozen=True)
class RiverEvents:
    """The `EventSet` of one river that passes its critical discharge. It can do damage, but kills nobody."""

    inputs: Inputs
    river: str
    events: SpillEvents

    def _class_rates(self, sample: Sample) -> FloatArray:
        """The annual rate of each class of discharge, on the sample's frequency curve."""
        hypercube = sample.hypercube
        uncertainty = self.inputs.spec.uncertainty or CERTAIN
        by_sample = hypercube.remember(
            (RIVERS, self.river),
            lambda: class_rates(self.river, self.events.spills.classes, uncertainty, hypercube),
        )
        return by_sample[sample.number]

    def losses(self, sample: Sample) -> EventLosses:
        """Each spill is a failure of the system, but of no basin."""
        events = self.events
        rates = self._class_rates(sample)[events.flow_class] * events.chances
        damage = None
        if events.damage is not None:
            damage = sample.value_scale(self.inputs.spec.damage) * events.damage
        basin_failures = np.zeros(self.inputs.subbasins["basin"].nunique())
        return EventLosses(
            rates=rates,
            deaths=None,
            damage=damage,
            flooding={f"cause {self.river}": rates.sum()},
            failures=np.append(basin_failures, rates.sum()),
        )

    def damage_table(self, sample: Sample) -> pd.DataFrame | None:
        """A row for each class of discharge that does any damage."""
        damage = self.losses(sample).damage
        if damage is None:
            return None
        events = self.events
        classes = events.spills.classes
        names = [f"{self.river}, {discharge:.1f} m³/s" for discharge in classes.values]
        table = event_losses(RIVERS, names, classes.rates, events.flow_class, events.chances, damage)
        return table[table["expected_damage"] > 0]

    def places(self, sample: Sample) -> None:
        return None

    def aftermath(self, sample: Sample) -> None:
        return None

    def without_failures(self) -> None:
        return None

    def risk_factors(self, sample: Sample) -> FloatArray:
        return np.zeros(0)

    def risk_in_cells(self, factors: FloatArray, cells: slice) -> float:
        return 0.0

    def portable(self) -> "RiverEvents":
        return self
