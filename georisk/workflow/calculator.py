"""The order in which a model's risk is computed, and its measures'."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

from georisk.consequences.damage import Damages
from georisk.consequences.outcome import Outcome, assess
from georisk.core.workers import Workers
from georisk.decisions.options import Calculations, Choices, Decisions, decide
from georisk.event_tree.ranking import Loss
from georisk.event_tree.run import EventTree, StatePlan, run_tree
from georisk.event_tree.system import LeveeSystem
from georisk.flood.events import Event, scenario_events
from georisk.flood.model import StudyModel, plan_scenarios
from georisk.flood.plan import FloodPlan
from georisk.hazard.families import find_families
from georisk.hazard.sources import Hazard, join_hazard, run_hazard
from georisk.hazard.storm_sets import behind_barriers
from georisk.inputs.model import Inputs, Scenario
from georisk.risk.assessment import Assessment, Assessor
from georisk.risk.events import GENERATED, NAMED, STORMS
from georisk.risk.refinement.checks import check_generated, check_sampled
from georisk.risk.refinement.design import unused_name
from georisk.risk.refinement.run import Refinement, Weighed, refined_sources
from georisk.risk.storm_events import StormEvents
from georisk.risk.uncertainty import Spread, find_spread, find_uncertainty

Report = Callable[[str, float], None]
Publish = Callable[[Event, str, FloodPlan | None], None]  # a flood, with its source and how it was run
PUBLISHED = 5  # of the storms' floods in 2D, as scenarios


@dataclass
class RiskCalculator:
    """It remembers the first model's storms, trees and floods, for the measures that leave them alone."""

    workers: Workers
    report: Report = lambda *_: None
    _first: StudyModel | None = None
    _hazard: Hazard | None = None
    _trees: list[EventTree] = field(default_factory=list)
    _refinements: dict[str, Refinement] = field(default_factory=dict)

    def _hazard_of(self, model: StudyModel, report: Report) -> Hazard:
        assert model.hazard
        if self._hazard and self._hazard.plan is model.hazard:
            return self._hazard
        if self._hazard and self._hazard.plan.hurricanes is model.hazard.hurricanes:
            return join_hazard(model.hazard, self._hazard.hurricanes, model.inputs)
        return run_hazard(model.hazard, model.inputs, self.workers, partial(report, "(surge)"))

    def _route_storms(self, model: StudyModel, assessor: Assessor, report: Report) -> StormEvents | None:
        inputs, spec, first = model.inputs, model.inputs.spec, self._first is None
        if not (model.hazard and spec.hazard):
            return None
        hazard, settings = self._hazard_of(model, report), spec.hazard
        assessor.add_hazard(hazard)
        known = iter(self._trees if self._first and model.system is self._first.system else [])
        if first:
            self._first, self._hazard = model, hazard
        if model.system is None:
            return None

        def run(system: LeveeSystem, loss: Loss | None) -> EventTree:
            plan = StatePlan(system, settings, spec.defenses.weir_scatter, spec.has_storms_in_2d)
            ranked_by = loss if first else None  # Measures and variants show no ranking.
            tree = next(known, None) or run_tree(
                plan, ranked_by, self.workers.threads, partial(report, "(storms)")
            )
            self._trees += [tree] * first
            return tree

        system = model.system.under(behind_barriers(hazard.storms, inputs.barriers))
        return assessor.route_storms(system, hazard, run)

    def _weigh(self, source: str, model: StudyModel, storms: StormEvents) -> Weighed:
        known = self._refinements.get(source)
        if known and (weighed := known.reweigh(model, storms)):
            return weighed
        refinement = Refinement(source, model, storms, self.workers)
        if model is self._first:
            self._refinements[source] = refinement
        return refinement.weigh(storms)

    def _add_storms(
        self, model: StudyModel, assessor: Assessor, report: Report, is_published: bool
    ) -> list[Weighed]:
        """Returns the floods in 2D that are still to be added. The first take the place of their states."""
        storms = self._route_storms(model, assessor, report)
        if storms is None:
            return []
        sources = refined_sources(model)[: None if is_published else 1]
        weighed = [self._weigh(source, model, storms) for source in sources]
        assessor.add_storms(storms, weighed[0].rest if weighed else storms)
        return weighed

    def _is_measure(self, inputs: Inputs) -> bool:
        assert self._first
        return inputs is not self._first.inputs and inputs.files is self._first.inputs.files

    def _add_refined(
        self, weighed: Weighed, assessor: Assessor, report: Report, publish: Publish | None
    ) -> None:
        """All generated floods are published, but of the storms' own only those that add most risk."""
        refinement, rates, inputs = weighed.refinement, weighed.rates, weighed.storms.inputs
        is_generated = refinement.source == GENERATED
        for flood, solved in refinement.solve(partial(report, "(generated)" if is_generated else "(floods)")):
            if is_generated and publish:
                name = refinement.design.names[flood]
                publish(refinement.as_scenario(flood, solved, name, rates[flood]), GENERATED, solved.plan)
        estimates = assessor.add_refined(weighed.events())
        # A measure shares the study's notes, and would only repeat its warnings with other figures.
        if not self._is_measure(inputs):
            if is_generated:
                check_generated(estimates, refinement.design.facts)
            else:
                check_sampled(estimates)
        if publish and not is_generated:
            floods, taken = estimates.leading_floods(PUBLISHED), [own.name for own in inputs.spec.scenarios]
            for order, (flood, solved) in enumerate(zip(floods, refinement.in_full(floods), strict=True), 1):
                name = unused_name(f"storm flood {order}", taken)
                publish(refinement.as_scenario(flood, solved, name, rates[flood]), STORMS, solved.plan)

    def assess(
        self,
        model: StudyModel,
        only: list[Scenario] | None = None,
        each: Callable[[Outcome], object] | None = None,
        label: str = "",
        is_measure: bool = False,
    ) -> tuple[Assessment, dict[str, FloodPlan]]:
        """Every source's events, or those of `only` some scenarios.

        `each` sees every mapped flood as it ends. Without it, those that do not count are not needed.
        """
        inputs, plans = model.inputs, {}
        assessor = Assessor(inputs, find_families(inputs, only))

        def report(name: str, share: float) -> None:
            self.report(label or name, share)

        def add(event: Event, source: str, plan: FloodPlan | None) -> None:
            outcome = assessor.add_event(event, source)
            if plan:
                plans[event.name] = plan
            if each:
                each(outcome)

        named = [
            scenario
            for scenario in (inputs.scenarios if only is None else only)
            if each or scenario.spec.given("probability", "return_period")
        ]
        in_2d = self._add_storms(model, assessor, report, each is not None) if only is None else []
        inputs.files.diagnostics.raise_problems()
        for event in scenario_events(named, model.plans, inputs, self.workers, report):
            for warning in event.flood.warnings:
                inputs.files.diagnostics.warn(warning)
            add(event, NAMED, model.plans.get(event.name))
        if not is_measure:
            assessor.warn_of_nesting()
        for weighed in in_2d:
            self._add_refined(weighed, assessor, report, add if each else None)
        assessment = assessor.finish()
        for events in [] if is_measure else assessment.families:
            events.warn_of_extrapolation()
        return assessment, plans

    def with_uncertainty(self, found: Assessment) -> Assessment:
        if not (found.catalog.inputs.spec.uncertainty and found.total.totals):
            return found
        self.report("(uncertainty)", 0)
        found = replace(
            found, uncertainty=find_uncertainty(found.catalog, found.total, found.storms, self.workers)
        )
        self.report("(uncertainty)", 1)
        return found

    def _scenario_losses(self, model: StudyModel, scenario: Scenario) -> dict[str, float]:
        inputs = model.inputs
        plans = plan_scenarios([scenario], model.defenses, inputs)
        (event,) = scenario_events([scenario], plans, inputs, self.workers, self.report)
        return assess(event, inputs, Damages(inputs.exposure, inputs) if inputs.exposure else None).totals

    def _spread(self, found: Assessment) -> Spread | None:
        if found.uncertainty:
            return found.uncertainty.spread
        wanted = found.catalog.inputs.spec.uncertainty and found.total.totals
        return find_spread(found.catalog, found.total, self.workers) if wanted else None

    def decide(self, choices: Choices, model: StudyModel, base: Assessment) -> Decisions:
        calculations = Calculations(
            assess=lambda name, changed: self.assess(changed, label=name, is_measure=True)[0],
            spread=self._spread,
            storms=lambda changed: self._hazard_of(changed, self.report).storms,
            scenario_losses=self._scenario_losses,
            threads=self.workers.threads,
        )
        return decide(choices, model, base, calculations)
