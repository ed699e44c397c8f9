"""A study's events from all their sources, added up together and apart."""

from collections import defaultdict
from dataclasses import dataclass

import pandas as pd

from georisk.consequences.outcome import Outcome
from georisk.consequences.pools import PoolCurves
from georisk.flood.tree.run import Tree
from georisk.hazard.causes import Hazard
from georisk.inputs.model import Inputs
from georisk.risk.life import Risk, RiskTally, mapped_toll
from georisk.risk.storms import StormRisk, storm_toll, summarise_storms

NAMED, STORMS, GENERATED = "scenarios", "storms", "generated"


@dataclass(frozen=True)
class Assessment:
    total: Risk
    sources: dict[str, Risk]  # those that have any event with a rate
    scenarios: pd.DataFrame  # a row for each mapped flood
    scenario_subbasins: pd.DataFrame
    storms: StormRisk | None
    hazard: Hazard | None


class Assessor:
    def __init__(self, inputs: Inputs) -> None:
        self._inputs, self._total = inputs, RiskTally(inputs)
        self._sources: dict[str, RiskTally] = defaultdict(lambda: RiskTally(inputs))
        self._rows: list[dict[str, object]] = []
        self._parts: dict[str, pd.DataFrame] = {}
        self._storms: StormRisk | None = None

    def add_storms(self, tree: Tree, curves: PoolCurves, with_breaches: bool) -> None:
        """Generated scenarios stand for the storms' breaches, so with them the total takes only the rest."""
        toll = storm_toll(tree, curves, self._inputs)
        self._sources[STORMS].add(toll)
        self._total.add(
            toll if with_breaches else storm_toll(tree, curves, self._inputs, with_breaches=False)
        )
        self._storms = summarise_storms(tree, curves, toll.deaths, self._inputs)

    def add_outcome(self, outcome: Outcome, source: str) -> None:
        event, flood = outcome.event, outcome.event.flood
        if toll := mapped_toll(outcome, self._inputs):
            self._total.add(toll)
            self._sources[source].add(toll)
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

    def finish(self, hazard: Hazard | None) -> Assessment:
        scenarios = parts = pd.DataFrame()
        if self._rows:
            scenarios = pd.DataFrame(self._rows).astype({"probability": float, "mass_error": float})
            parts = pd.concat(self._parts, names=["scenario"]).reset_index()
            if "fatalities" in scenarios and scenarios["probability"].notna().any():
                scenarios["expected_fatalities"] = scenarios["probability"] * scenarios["fatalities"]
        sources = {name: tally.finish() for name, tally in self._sources.items()}
        return Assessment(self._total.finish(), sources, scenarios, parts, self._storms, hazard)
