"""Collects a study's events from all their sources, and adds them up both together and by source."""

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
from georisk.risk.nesting import CoarseFlood, warn_of_nested_probabilities, warn_of_unnested
from georisk.risk.protection import protection_levels
from georisk.risk.refinement.estimates import RefinedEstimates
from georisk.risk.refinement.events import RefinedEvents
from georisk.risk.river_events import RiverEvents
from georisk.risk.sampling import Sample
from georisk.risk.storm_events import RunTree, StormEvents
from georisk.risk.storms import StormRisk, summarise_storms
from georisk.risk.totals import Risk, RiskTotals
from georisk.risk.uncertainty import Uncertainty


@dataclass(frozen=True)
class Assessment:
    """The risk of a study, or of one of its measures or variants."""

    total: Risk
    sources: dict[str, Risk]  # the risk from each source of events that has any event with a rate
    scenarios: pd.DataFrame  # a row for each mapped flood
    scenario_subbasins: pd.DataFrame  # a row for each mapped flood and subbasin
    event_losses: pd.DataFrame  # the damage by storm, scenario or discharge
    storms: StormRisk | None
    catalog: EventCatalog
    families: list[FamilyEvents]
    uncertainty: Uncertainty | None = None

    def band(self, table: str) -> pd.DataFrame | None:
        """One of the uncertainty's tables, or None if it has no such table or nothing is uncertain."""
        if self.uncertainty and self.uncertainty.sources:
            return self.uncertainty.tables.get(table)
        return None


def _scenario_row(outcome: Outcome, source: str, family: Family | None) -> dict[str, object]:
    """A mapped flood's row in the table of scenarios. A family's flood has a weight and no probability."""
    event = outcome.event
    row: dict[str, object] = {
        "scenario": event.name,
        "source": source,
        "kind": event.kind,
        "probability": None if family else event.rate,
        "evacuation": event.evacuation.share,
    }
    if family:
        row["family"] = family.spec.name
        row["return_period"] = next(point.period for point in family.points if point.name == event.given_name)
        row["weight"] = family.weights[event.name]
    row.update(outcome.totals)
    row["volume_m3"] = event.flood.volume
    row["mass_error"] = event.flood.mass_error
    return row


def _scenario_table(rows: list[dict[str, object]]) -> pd.DataFrame:
    if not rows:
        return pd.DataFrame()
    table = pd.DataFrame(rows).astype({"probability": float, "mass_error": float})
    rates = table["probability"].fillna(table.get("weight", np.nan))
    if "fatalities" in table and rates.notna().any():
        table["expected_fatalities"] = rates * table["fatalities"]
    # A generated scenario has a rate, which may be more than one a year.
    table["probability"] = table["probability"].clip(upper=1)
    return table


class AssessmentBuilder:
    """Builds an `Assessment` from floods that are given to it one at a time, as they are computed.

    The calls come in this order: `add_hazard`, `route_storms` and `add_storms` if there are storms, then
    `add_event` for each mapped flood and `add_refined` for each set of floods in 2D, and last `finish`.
    """

    def __init__(self, inputs: Inputs, families: list[Family], diagnostics: Diagnostics) -> None:
        self._inputs = inputs
        self._diagnostics = diagnostics
        self._best = Sample.best()
        self._damages = Damages(inputs.exposure, inputs) if inputs.exposure else None
        self._disk_arrays = DiskArrays()

        self._catalog = EventCatalog(inputs)
        self._total = RiskTotals(inputs)
        self._by_source: dict[str, RiskTotals] = defaultdict(lambda: RiskTotals(inputs))
        self._counted_refinement: RefinedEstimates | None = None

        self._families = families
        self._family_of_flood = {name: family for family in families for name in family.floods}
        self._family_floods: dict[str, MappedEvent] = {}  # by the flood's name
        self._family_item_damage: dict[str, FloatArray] = {}  # a year, by the family's name

        self._scenario_rows: list[dict[str, object]] = []
        self._subbasin_tables: dict[str, pd.DataFrame] = {}  # by the flood's name
        self._coarse_floods: dict[str, CoarseFlood] = {}  # likewise

    def _sum_into(self, events: EventSet, *totals: RiskTotals) -> None:
        losses = events.losses(self._best)
        places = events.places(self._best)
        for total in totals:
            total.add(losses, places)

    def _count(self, events: EventSet, source: str) -> None:
        """Counts an event set in the total, in its source and in the catalog."""
        self._sum_into(events, self._total, self._by_source[source])
        self._catalog.event_sets.append(events)

    def add_hazard(self, hazard: Hazard) -> None:
        """Keeps the hazard for the results, and counts the spills of its rivers."""
        self._catalog.hazard = hazard
        for river, spills in hazard.plan.spills.items():
            events = spill_events(river, spills, self._inputs.spec.damage)
            self._count(RiverEvents(self._inputs, river, events), RIVERS)

    def route_storms(self, system: LeveeSystem, hazard: Hazard, run: RunTree) -> StormEvents:
        """Runs the event tree. Its states are not counted until they are given to `add_storms`."""
        self._catalog.storms = StormEvents.of(system, hazard, self._inputs, self._damages, run)
        return self._catalog.storms

    def add_storms(self, storms: StormEvents, counted: StormEvents) -> None:
        """Counts the level pools. `counted` is the part of `storms` that no floods in 2D will replace."""
        if counted.counts_whole_states or storms.tree.routing.is_refined:
            self._count(counted, STORMS)
            return
        # Generated breaches replace states in the total only. As a source, the storms keep all of theirs.
        self._sum_into(storms, self._by_source[STORMS])
        self._sum_into(counted, self._total)
        self._catalog.event_sets.append(counted)

    def add_refined(self, events: RefinedEvents) -> RefinedEstimates:
        """Counts a set of floods in 2D, and returns their comparison with the level pools.

        Only the first set counts in the total, since a second stands for the same states.
        """
        estimates = RefinedEstimates(events)
        places = events.places(self._best)
        # Generated floods are a source with no pools beside them, so there they give the failure frequency.
        in_own_source = replace(events, counts_failures=events.source == GENERATED)
        self._by_source[events.source].add(in_own_source.losses(self._best), places)
        if self._counted_refinement is None:
            self._counted_refinement = estimates
            self._total.add(events.losses(self._best), places)
            self._catalog.event_sets.append(events)
        return estimates

    def _keep_for_family(self, outcome: Outcome, family: Family) -> None:
        """The family is counted later, once it has all of its floods."""
        name = outcome.event.name
        self._family_floods[name] = MappedEvent.of(outcome, self._inputs).stored(self._disk_arrays)
        if outcome.items is not None:
            so_far = self._family_item_damage.get(family.spec.name, 0)
            self._family_item_damage[family.spec.name] = so_far + family.weights[name] * outcome.items

    def _count_scenario(self, outcome: Outcome) -> None:
        mapped = MappedEvent.of(outcome, self._inputs)
        self._sum_into(mapped, self._total, self._by_source[NAMED])
        # Only the uncertainty analysis reads its cells again.
        disk_arrays = self._disk_arrays if self._inputs.spec.uncertainty else None
        self._catalog.event_sets.append(mapped.stored(disk_arrays))

    def add_event(self, event: Event, source: str) -> Outcome:
        """Assesses a mapped flood and gives it a row. A named scenario that has a rate is also counted.

        A flood of the storms is not counted here, but with the others of its set in `add_refined`.
        """
        family = self._family_of_flood.get(event.name) if source == NAMED else None
        if family:
            # Only a tail that is extrapolated from two close floods can weigh one of them below 0.
            event = replace(event, rate=max(family.weights[event.name], 0))
        outcome = assess(event, self._inputs, self._damages)
        if source == NAMED and event.rate is not None:
            self._coarse_floods[event.name] = CoarseFlood.of(outcome)
            if family:
                self._keep_for_family(outcome, family)
            else:
                self._count_scenario(outcome)
        self._scenario_rows.append(_scenario_row(outcome, source, family))
        self._subbasin_tables[event.name] = outcome.subbasins
        return outcome

    def warn_of_nesting(self) -> None:
        """Warns of separate events that look nested, and of floods by return period that are not nested."""
        warn_of_nested_probabilities(self._coarse_floods, self._inputs, self._diagnostics)
        for family in self._families:
            warn_of_unnested(family, self._coarse_floods, self._diagnostics)

    def _family_events(self, family: Family) -> FamilyEvents:
        item_damage = None
        if exposure := self._inputs.exposure:
            summed = self._family_item_damage.get(family.spec.name, 0)
            item_damage = np.maximum(summed, np.zeros(len(exposure.items)))
        floods = [self._family_floods[name] for name in family.floods]
        return FamilyEvents(self._inputs, family, floods, item_damage)

    def _scenario_subbasins(self) -> pd.DataFrame:
        if not self._subbasin_tables:
            return pd.DataFrame()
        return pd.concat(self._subbasin_tables, names=["scenario"]).reset_index()

    def _event_losses(self) -> pd.DataFrame:
        by_set = [events.damage_table(self._best) for events in self._catalog.event_sets]
        tables = [table for table in by_set if table is not None]
        return pd.concat(tables or [pd.DataFrame()], ignore_index=True)

    def finish(self) -> Assessment:
        """Counts the families, and returns the best estimate of everything that was added."""
        catalog = self._catalog
        families = [self._family_events(family) for family in self._families]
        for events in families:
            self._count(events, NAMED)

        sources = {source: totals.finish() for source, totals in self._by_source.items()}
        total = self._total.finish()
        if levels := protection_levels(catalog, total):
            total.criteria["protection_needed"] = total.criteria["criterion"].map(levels)
        storms = None
        if catalog.storms:
            storms = summarise_storms(catalog.storms, self._counted_refinement, self._diagnostics)
        return Assessment(
            total=total,
            sources=sources,
            scenarios=_scenario_table(self._scenario_rows),
            scenario_subbasins=self._scenario_subbasins(),
            event_losses=self._event_losses(),
            storms=storms,
            catalog=catalog,
            families=families,
        )
