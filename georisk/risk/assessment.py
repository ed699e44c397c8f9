"""A study's events from all their sources, added up together and apart."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from georisk.consequences.assets import spill_events
from georisk.consequences.damage import Damages
from georisk.consequences.outcome import Outcome, assess
from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import Diagnostics
from georisk.core.disk_arrays import DiskArrays
from georisk.event_tree.system import LeveeSystem
from georisk.flood.events import Event
from georisk.hazard.families import Family
from georisk.hazard.sources import Hazard
from georisk.inputs.model import Inputs
from georisk.risk.catalog import EventCatalog
from georisk.risk.events import GENERATED, NAMED, RIVERS, STORMS, EventSet
from georisk.risk.family_events import FamilyEvents
from georisk.risk.mapped_events import MappedEvent
from georisk.risk.nesting import Sketch, warn_of_nested_probabilities, warn_of_unnested
from georisk.risk.protection import protection_levels
from georisk.risk.refinement.estimates import Estimates
from georisk.risk.refinement.events import RefinedEvents
from georisk.risk.river_events import RiverEvents
from georisk.risk.sampling import Sample
from georisk.risk.storm_events import RunTree, StormEvents
from georisk.risk.storms import StormRisk, summarise_storms
from georisk.risk.totals import Risk, RiskTotals
from georisk.risk.uncertainty import Uncertainty


@dataclass(frozen=True)
class Assessment:
    total: Risk
    sources: dict[str, Risk]  # those that have any event with a rate
    scenarios: pd.DataFrame  # a row for each mapped flood
    scenario_subbasins: pd.DataFrame
    event_losses: pd.DataFrame
    storms: StormRisk | None
    catalog: EventCatalog
    families: list[FamilyEvents]
    uncertainty: Uncertainty | None = None

    def band(self, table: str) -> pd.DataFrame | None:
        return self.uncertainty.tables.get(table) if self.uncertainty and self.uncertainty.sources else None


class Assessor:
    def __init__(self, inputs: Inputs, families: list[Family], diagnostics: Diagnostics) -> None:
        self._diagnostics = diagnostics
        self._inputs = inputs
        self._best = Sample.best()
        self._catalog = EventCatalog(inputs)
        self._disk_arrays = DiskArrays()
        self._families = families
        self._family_of = {name: family for family in families for name in family.floods}
        self._family_floods: dict[str, MappedEvent] = {}
        self._family_items: dict[str, FloatArray] = {}
        self._sketches: dict[str, Sketch] = {}
        self._damages = Damages(inputs.exposure, inputs) if inputs.exposure else None
        self._total = RiskTotals(inputs)
        self._sources: dict[str, RiskTotals] = defaultdict(lambda: RiskTotals(inputs))
        self._estimates: Estimates | None = None
        self._rows: list[dict[str, object]] = []
        self._parts: dict[str, pd.DataFrame] = {}

    def _count(self, events: EventSet, *totals: RiskTotals) -> None:
        losses, places = events.losses(self._best), events.places(self._best)
        for total in totals:
            total.add(losses, places)

    def add_hazard(self, hazard: Hazard) -> None:
        self._catalog.hazard = hazard
        for name, spills in hazard.plan.spills.items():
            events = RiverEvents(self._inputs, name, spill_events(name, spills, self._inputs.spec.damage))
            self._count(events, self._total, self._sources[RIVERS])
            self._catalog.event_sets.append(events)

    def route_storms(self, system: LeveeSystem, hazard: Hazard, run: RunTree) -> StormEvents:
        self._catalog.storms = StormEvents.of(system, hazard, self._inputs, self._damages, run)
        return self._catalog.storms

    def add_storms(self, storms: StormEvents, counted: StormEvents) -> None:
        """`counted` are the states that no floods in 2D will take the place of."""
        if storms is counted or storms.tree.routing.is_refined:
            self._count(counted, self._total, self._sources[STORMS])
        else:
            self._count(storms, self._sources[STORMS])
            self._count(counted, self._total)
        self._catalog.event_sets.append(counted)

    def add_refined(self, events: RefinedEvents) -> Estimates:
        """Only the first of them counts in the total, since a second stands for the same states."""
        estimates, places = Estimates(events), events.places(self._best)
        alone = replace(events, counts_failures=events.source == GENERATED)
        self._sources[events.source].add(alone.losses(self._best), places)
        if self._estimates is None:
            self._estimates = estimates
            self._total.add(events.losses(self._best), places)
            self._catalog.event_sets.append(events)
        return estimates

    def _add_to_family(self, outcome: Outcome, family: Family) -> None:
        """The family counts once it has all of its floods."""
        event, name = outcome.event, family.spec.name
        self._family_floods[event.name] = MappedEvent.of(outcome, self._inputs).stored(self._disk_arrays)
        if outcome.items is not None:
            added = family.weights[event.name] * outcome.items
            self._family_items[name] = self._family_items.get(name, 0) + added

    def add_event(self, event: Event, source: str) -> Outcome:
        """A flood of the storms only gets its row here. It counts with the others of its set."""
        family = self._family_of.get(event.name) if source == NAMED else None
        if family:
            # Only a tail that is extrapolated from two close floods can weigh one of them below 0.
            event = replace(event, rate=max(family.weights[event.name], 0))
        outcome, flood = assess(event, self._inputs, self._damages), event.flood
        if source == NAMED and event.rate is not None:
            self._sketches[event.name] = Sketch.of(outcome)
        given: dict[str, object] = {
            "scenario": event.name,
            "source": source,
            "kind": event.kind,
            "probability": None if family else event.rate,
            "evacuation": event.evacuation.share,
        }
        if family:
            self._add_to_family(outcome, family)
            given["family"] = family.spec.name
            given["return_period"] = next(own.period for own in family.points if own.name == event.given_name)
            given["weight"] = family.weights[event.name]
        elif source == NAMED and event.rate is not None:
            mapped = MappedEvent.of(outcome, self._inputs)
            self._count(mapped, self._total, self._sources[source])
            self._catalog.event_sets.append(
                mapped.stored(self._disk_arrays if self._inputs.spec.uncertainty else None)
            )
        self._rows.append(
            {**given, **outcome.totals, "volume_m3": flood.volume, "mass_error": flood.mass_error}
        )
        self._parts[event.name] = outcome.subbasins
        return outcome

    def warn_of_nesting(self) -> None:
        warn_of_nested_probabilities(self._sketches, self._inputs, self._diagnostics)
        for family in self._families:
            warn_of_unnested(family, self._sketches, self._inputs, self._diagnostics)

    def _count_families(self) -> list[FamilyEvents]:
        counted, exposure = [], self._inputs.exposure
        for family in self._families:
            items = None
            if exposure:
                items = np.maximum(self._family_items.get(family.spec.name, 0), np.zeros(len(exposure.items)))
            floods = [self._family_floods[name] for name in family.floods]
            events = FamilyEvents(self._inputs, family, floods, items)
            self._count(events, self._total, self._sources[NAMED])
            self._catalog.event_sets.append(events)
            counted.append(events)
        return counted

    def finish(self) -> Assessment:
        catalog, scenarios, parts = self._catalog, pd.DataFrame(), pd.DataFrame()
        families = self._count_families()
        if self._rows:
            scenarios = pd.DataFrame(self._rows).astype({"probability": float, "mass_error": float})
            parts = pd.concat(self._parts, names=["scenario"]).reset_index()
            rates = scenarios["probability"].fillna(scenarios.get("weight", np.nan))
            if "fatalities" in scenarios and rates.notna().any():
                scenarios["expected_fatalities"] = rates * scenarios["fatalities"]
            # A generated scenario has a rate, which may be more than one a year.
            scenarios["probability"] = scenarios["probability"].clip(upper=1)
        sources = {name: totals.finish() for name, totals in self._sources.items()}
        tables = [events.damage_table(self._best) for events in catalog.event_sets]
        losses = pd.concat(
            [table for table in tables if table is not None] or [pd.DataFrame()], ignore_index=True
        )
        total = self._total.finish()
        if levels := protection_levels(catalog, total):
            total.criteria["protection_needed"] = total.criteria["criterion"].map(levels)
        storms = (
            summarise_storms(catalog.storms, self._estimates, self._diagnostics) if catalog.storms else None
        )
        return Assessment(total, sources, scenarios, parts, losses, storms, catalog, families)
