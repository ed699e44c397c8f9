"""The order in which a model's risk is computed, and its measures'."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

from georisk.consequences.outcome import Outcome
from georisk.core.arrays import FloatArray
from georisk.core.workers import Workers
from georisk.decisions.options import Choices, Decisions, decide
from georisk.flood.events import scenario_events
from georisk.flood.model import Model, plan_scenarios
from georisk.flood.plan import Plan
from georisk.flood.surge import run_surges
from georisk.flood.tree.generate import generate_scenarios
from georisk.flood.tree.run import Tree, run_tree
from georisk.flood.tree.system import System
from georisk.hazard.causes import Hazard, run_hazard
from georisk.hazard.storm_sets import behind_barriers
from georisk.inputs.model import Scenario
from georisk.risk.assessment import GENERATED, NAMED, Assessment, Assessor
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

    def _add_storms(self, model: Model, assessor: Assessor, report: Report) -> list[Scenario]:
        """Returns the scenarios that are generated from them."""
        inputs, spec, first = model.inputs, model.inputs.spec, self._first is None
        if not (model.hazard and spec.hazard):
            return []
        hazard, settings = self._hazard, spec.hazard
        if hazard is None or hazard.plan is not model.hazard:
            hazard = run_hazard(
                model.hazard, inputs, partial(run_surges, self.workers), partial(report, "(surge)")
            )
        assessor.add_hazard(hazard)
        known = iter(self._trees if self._first and model.system is self._first.system else [])
        if first:
            self._first, self._hazard = model, hazard
        if model.system is None:
            return []

        def run(system: System, losses: FloatArray) -> Tree:
            scatter, progress = spec.defenses.weir_scatter, partial(report, "(storms)")
            tree = next(known, None) or run_tree(
                system, settings, scatter, losses, self.workers.threads, progress
            )
            self._trees += [tree] * first
            return tree

        system = model.system.under(behind_barriers(hazard.storms, inputs.barriers))
        tree = assessor.add_storms(system, run)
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
        if not (found.ledger.inputs.spec.uncertainty and found.total.totals):
            return found
        self.report("(uncertainty)", 0)
        found = replace(
            found, uncertainty=find_uncertainty(found.ledger, found.total, found.storms, self.workers)
        )
        self.report("(uncertainty)", 1)
        return found

    def decide(self, choices: Choices, model: Model, base: Assessment) -> Decisions:
        def sample(found: Assessment) -> Spread | None:
            if found.uncertainty:
                return found.uncertainty.spread
            wanted = model.inputs.spec.uncertainty and found.total.totals
            return find_spread(found.ledger, found.total, self.workers) if wanted else None

        return decide(choices, model, base, lambda name, changed: self.assess(changed, label=name)[0], sample)
