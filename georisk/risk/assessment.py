"""A study's events from all their sources, added up together and apart."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from georisk.consequences.assets import spill_events
from georisk.consequences.damage import Damages
from georisk.consequences.outcome import Outcome, assess
from georisk.consequences.pools import PoolCurves
from georisk.core.arrays import FloatArray, IntArray
from georisk.flood.events import Event
from georisk.flood.tree.run import Tree
from georisk.flood.tree.system import System
from georisk.hazard.causes import Hazard
from georisk.inputs.model import Inputs
from georisk.risk.ledger import Ledger
from georisk.risk.protection import protection_levels
from georisk.risk.storms import StormRisk, storm_toll, summarise_storms
from georisk.risk.tally import Risk, RiskTally, mapped_toll
from georisk.risk.uncertainty import Uncertainty

NAMED, STORMS, GENERATED, RIVERS = "scenarios", "storms", "generated", "rivers"


@dataclass(frozen=True)
class Assessment:
    total: Risk
    sources: dict[str, Risk]  # those that have any event with a rate
    scenarios: pd.DataFrame  # a row for each mapped flood
    scenario_subbasins: pd.DataFrame
    event_losses: pd.DataFrame
    storms: StormRisk | None
    ledger: Ledger
    uncertainty: Uncertainty | None = None

    def band(self, table: str) -> pd.DataFrame | None:
        return self.uncertainty.tables.get(table) if self.uncertainty and self.uncertainty.sources else None


def _event_losses(
    source: str, names: list[str], rates: FloatArray, group: IntArray, chances: FloatArray, damage: FloatArray
) -> pd.DataFrame:
    """A row for each storm or discharge, over the ways that it may go."""
    mean, largest = np.bincount(group, chances * damage, len(names)), np.zeros(len(names))
    np.maximum.at(largest, group, damage * (chances > 0))
    deviation = np.sqrt(np.maximum(np.bincount(group, chances * damage**2, len(names)) - mean**2, 0))
    columns = {"rate": rates, "mean_damage": mean, "damage_deviation": deviation, "largest_damage": largest}
    return pd.DataFrame({"event": names, "source": source, **columns, "expected_damage": rates * mean})


class Assessor:
    def __init__(self, inputs: Inputs) -> None:
        self._inputs, self._total, self._ledger = inputs, RiskTally(inputs), Ledger(inputs)
        self._damages = Damages(inputs.exposure, inputs) if inputs.exposure else None
        self._sources: dict[str, RiskTally] = defaultdict(lambda: RiskTally(inputs))
        self._rows: list[dict[str, object]] = []
        self._parts: dict[str, pd.DataFrame] = {}
        self._losses: list[pd.DataFrame] = []
        self._storms: StormRisk | None = None

    def add_hazard(self, hazard: Hazard) -> None:
        self._ledger.hazard = hazard
        for name, spills in hazard.plan.spills.items():
            self._ledger.spills[name] = events = spill_events(name, spills, self._inputs.spec.damage)
            for tally in (self._total, self._sources[RIVERS]):
                tally.add_unmapped(events.rates, events.damage)
            if events.damage is not None:
                names, rates = (
                    [f"{name}, {flow:.1f} m³/s" for flow in spills.classes.values],
                    spills.classes.rates,
                )
                table = _event_losses(RIVERS, names, rates, events.flow_class, events.chances, events.damage)
                self._losses.append(table[table["expected_damage"] > 0])

    def add_storms(self, system: System, run: Callable[[System, FloatArray], Tree]) -> Tree:
        """Generated scenarios stand for the storms' breaches, so with them the total takes only the rest."""
        inputs, damages, generating = self._inputs, self._damages, bool(self._inputs.spec.generate)
        curves = PoolCurves.of(inputs, system.pools.stages, damages)
        tree = run(system, losses := curves.ranked_by[1])
        toll, storms, events = storm_toll(tree, curves, damages, inputs), system.storms, tree.events
        self._sources[STORMS].add(toll)
        self._total.add(
            storm_toll(tree, curves, damages, inputs, with_breaches=False) if generating else toll
        )
        self._storms = summarise_storms(tree, curves, toll, inputs)
        self._ledger.add_storms(tree, curves, lambda other: run(other, losses))
        if toll.damage is not None:
            damage = toll.damage.sum(axis=1, dtype=float) * ~(events.breached & generating)
            self._losses.append(
                _event_losses(STORMS, storms.names, storms.rates, events.storm, events.chances, damage)
            )
        return tree

    def add_event(self, event: Event, source: str) -> Outcome:
        outcome, flood = assess(event, self._inputs, self._damages), event.flood
        if toll := mapped_toll(outcome, self._inputs):
            self._total.add(toll)
            self._sources[source].add(toll)
            self._ledger.add_outcome(outcome, source == GENERATED)
            if toll.damage is not None:
                one = np.zeros(1, int), np.ones(1), toll.damage.sum(axis=1)
                self._losses.append(_event_losses(source, [event.name], toll.rates, *one))
        given = {
            "scenario": event.name,
            "source": source,
            "kind": event.kind,
            "probability": event.rate,
            "evacuation": event.evacuation,
        }
        self._rows.append(
            {**given, **outcome.totals, "volume_m3": flood.volume, "mass_error": flood.mass_error}
        )
        self._parts[event.name] = outcome.subbasins
        return outcome

    def finish(self) -> Assessment:
        scenarios = parts = pd.DataFrame()
        if self._rows:
            scenarios = pd.DataFrame(self._rows).astype({"probability": float, "mass_error": float})
            parts = pd.concat(self._parts, names=["scenario"]).reset_index()
            if "fatalities" in scenarios and scenarios["probability"].notna().any():
                scenarios["expected_fatalities"] = scenarios["probability"] * scenarios["fatalities"]
        sources = {name: tally.finish() for name, tally in self._sources.items()}
        losses = pd.concat(self._losses or [pd.DataFrame()], ignore_index=True)
        total = self._total.finish()
        if levels := protection_levels(self._ledger, total):
            total.criteria["protection_needed"] = total.criteria["criterion"].map(levels)
        return Assessment(total, sources, scenarios, parts, losses, self._storms, self._ledger)
