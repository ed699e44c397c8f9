"""The order in which a model's risk is computed, and its measures'."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

from georisk.consequences.damage import Damages
from georisk.consequences.outcome import Outcome, assess
from georisk.core.workers import Workers
from georisk.decisions.options import Calculations, Choices, Decisions, decide
from georisk.event_tree.ranking import Loss
from georisk.event_tree.run import StatePlan, Tree, run_tree
from georisk.event_tree.system import System
from georisk.flood.events import scenario_events
from georisk.flood.generate import generate_scenarios
from georisk.flood.model import Model, plan_scenarios
from georisk.flood.plan import Plan
from georisk.flood.surge import run_surges
from georisk.hazard.causes import Hazard, run_hazard
from georisk.hazard.storm_sets import behind_barriers
from georisk.inputs.model import Scenario
from georisk.risk.assessment import Assessment, Assessor
from georisk.risk.events import GENERATED, NAMED
from georisk.risk.uncertainty import Spread, find_spread, find_uncertainty

Report = Callable[[str, float], None]


@dataclass
class Computer:
    """It remembers the first model's storms and trees, for the measures that leave them as they are."""

    workers: Workers
    report: Report = lambda *_: None
    _first: Model | None = None
    _hazard: Hazard | None = None
    _trees: list[Tree] = field(default_factory=list)

    def _hazard_of(self, model: Model, report: Report) -> Hazard:
        assert model.hazard
        if self._hazard and self._hazard.plan is model.hazard:
            return self._hazard
        return run_hazard(
            model.hazard, model.inputs, partial(run_surges, self.workers), partial(report, "(surge)")
        )

    def _add_storms(self, model: Model, assessor: Assessor, report: Report) -> list[Scenario]:
        """Returns the scenarios that are generated from them."""
        inputs, spec, first = model.inputs, model.inputs.spec, self._first is None
        if not (model.hazard and spec.hazard):
            return []
        hazard, settings = self._hazard_of(model, report), spec.hazard
        assessor.add_hazard(hazard)
        known = iter(self._trees if self._first and model.system is self._first.system else [])
        if first:
            self._first, self._hazard = model, hazard
        if model.system is None:
            return []

        def run(system: System, loss: Loss | None) -> Tree:
            plan = StatePlan(system, settings, spec.defenses.weir_scatter)
            ranked_by = loss if first else None  # Measures and variants show no ranking.
            tree = next(known, None) or run_tree(
                plan, ranked_by, self.workers.threads, partial(report, "(storms)")
            )
            self._trees += [tree] * first
            return tree

        system = model.system.under(behind_barriers(hazard.storms, inputs.barriers))
        tree = assessor.add_storms(system, hazard, run)
        return (
            generate_scenarios(spec.generate, system, tree.failures, inputs, model.defenses)
            if spec.generate
            else []
        )

    def assess(
        self,
        model: Model,
        only: list[Scenario] | None = None,
        each: Callable[[Outcome], object] | None = None,
        label: str = "",
    ) -> tuple[Assessment, dict[str, Plan]]:
        """Every source's events, or those of `only` some scenarios.

        `each` sees every mapped flood as it ends. Without it, those that have no probability are not needed.
        """
        inputs, assessor = model.inputs, Assessor(model.inputs)

        def report(name: str, share: float) -> None:
            self.report(label or name, share)

        named = [
            s for s in (inputs.scenarios if only is None else only) if each or s.spec.probability is not None
        ]
        generated = self._add_storms(model, assessor, report) if only is None else []
        plans = {s.spec.name: model.plans[s.spec.name] for s in named if s.spec.name in model.plans}
        plans |= plan_scenarios(generated, model.defenses, inputs)
        inputs.files.notes.raise_problems()
        for number, event in enumerate(
            scenario_events([*named, *generated], plans, inputs, self.workers, report)
        ):
            outcome = assessor.add_event(event, NAMED if number < len(named) else GENERATED)
            for warning in event.flood.warnings:
                inputs.files.notes.warn(warning)
            if each:
                each(outcome)
        return assessor.finish(), plans

    def with_uncertainty(self, found: Assessment) -> Assessment:
        if not (found.catalog.inputs.spec.uncertainty and found.total.totals):
            return found
        self.report("(uncertainty)", 0)
        found = replace(
            found, uncertainty=find_uncertainty(found.catalog, found.total, found.storms, self.workers)
        )
        self.report("(uncertainty)", 1)
        return found

    def _scenario_losses(self, model: Model, scenario: Scenario) -> dict[str, float]:
        inputs = model.inputs
        plans = plan_scenarios([scenario], model.defenses, inputs)
        (event,) = scenario_events([scenario], plans, inputs, self.workers, self.report)
        return assess(event, inputs, Damages(inputs.exposure, inputs) if inputs.exposure else None).totals

    def _spread(self, found: Assessment) -> Spread | None:
        if found.uncertainty:
            return found.uncertainty.spread
        wanted = found.catalog.inputs.spec.uncertainty and found.total.totals
        return find_spread(found.catalog, found.total, self.workers) if wanted else None

    def decide(self, choices: Choices, model: Model, base: Assessment) -> Decisions:
        calculations = Calculations(
            assess=lambda name, changed: self.assess(changed, label=name)[0],
            spread=self._spread,
            storms=lambda changed: self._hazard_of(changed, self.report).storms,
            scenario_losses=self._scenario_losses,
            threads=self.workers.threads,
        )
        return decide(choices, model, base, calculations)
