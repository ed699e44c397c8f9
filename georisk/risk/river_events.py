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
    inputs: Inputs
    river: str
    events: SpillEvents

    def losses(self, sample: Sample) -> EventLosses:
        """Each spill is a failure of the system, but of no basin."""
        spec, events, draws = self.inputs.spec, self.events, sample.draws
        by_class = draws.remember(
            (RIVERS, self.river),
            lambda: class_rates(self.river, events.spills.classes, spec.uncertainty or CERTAIN, draws),
        )
        rates = by_class[sample.number][events.flow_class] * events.chances
        damage = None if events.damage is None else sample.value_scale(spec.damage) * events.damage
        failures = np.append(np.zeros(self.inputs.subbasins["basin"].nunique()), rates.sum())
        return EventLosses(rates, None, damage, {f"cause {self.river}": rates.sum()}, failures)

    def damage_table(self, sample: Sample) -> pd.DataFrame | None:
        events, classes = self.events, self.events.spills.classes
        if (damage := self.losses(sample).damage) is None:
            return None
        names = [f"{self.river}, {flow:.1f} m³/s" for flow in classes.values]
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
