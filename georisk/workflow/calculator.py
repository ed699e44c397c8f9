"""The order in which the risk of a study, of a measure or of a variant is computed."""

from collections.abc import Callable
from dataclasses import replace
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

from georisk.consequences.damage import Damages
from georisk.consequences.outcome import Outcome, assess
from georisk.core.diagnostics import Diagnostics
from georisk.core.workers import Workers
from georisk.decisions.measures import Choices
from georisk.decisions.options import Calculations, Decisions, decide
from georisk.flood.events import Event, scenario_events
from georisk.flood.model import StudyModel, plan_scenarios
from georisk.flood.plan import FloodPlan
from georisk.formats.files import Files
from georisk.hazard.families import find_families
from georisk.inputs.model import Scenario
from georisk.risk.assessment import Assessment, AssessmentBuilder
from georisk.risk.events import GENERATED, NAMED, STORMS
from georisk.risk.refinement.checks import check_generated, check_sampled
from georisk.risk.refinement.design import unused_name
from georisk.risk.refinement.run import WeightedFloods, refined_sources
from georisk.risk.uncertainty import SampleResults, find_sample_results, find_uncertainty
from georisk.workflow.progress import ReportProgress, no_progress
from georisk.workflow.storms import StormCalculator

OnFlood = Callable[[Outcome], object]
MAPPED_STORM_FLOODS = 5  # how many of the storms' floods in 2D are mapped as scenarios


class _Subject(Enum):
    """What is being assessed."""

    STUDY = auto()  # Its reaches are ranked, and its work is kept for its measures.
    MEASURE = auto()  # It shares the study's diagnostics, so it does not repeat the study's checks.
    VARIANT = auto()


class StudyRisk(NamedTuple):
    """The risk of the study as it stands."""

    assessment: Assessment
    plans: dict[str, FloodPlan]  # how each mapped flood was run, by its name


class _Calculation:
    """The steps for one model. `on_flood` is given each flood that is mapped, as soon as it ends."""

    def __init__(
        self,
        calculator: "RiskCalculator",
        model: StudyModel,
        subject: _Subject,
        label: str = "",
        only: list[Scenario] | None = None,
        on_flood: OnFlood | None = None,
    ) -> None:
        self._calculator = calculator
        self._diagnostics = calculator.diagnostics
        self._model = model
        self._subject = subject
        self._label = label
        self._only = only
        self._on_flood = on_flood
        self._assessor = AssessmentBuilder(model.inputs, find_families(model.inputs, only), self._diagnostics)
        self._plans: dict[str, FloodPlan] = {}

    def run(self) -> StudyRisk:
        runs_checks = self._subject is not _Subject.MEASURE
        floods_in_2d = self._add_storms() if self._only is None else []
        self._diagnostics.raise_problems()
        self._add_scenarios()
        if runs_checks:
            self._assessor.warn_of_nesting()
        for floods in floods_in_2d:
            if floods.refinement.source == GENERATED:
                self._add_generated_floods(floods, runs_checks)
            else:
                self._add_sampled_floods(floods, runs_checks)
        assessment = self._assessor.finish()
        if runs_checks:
            for family in assessment.families:
                family.warn_of_extrapolation(self._diagnostics)
        return StudyRisk(assessment, self._plans)

    def _progress(self, name: str, share: float) -> None:
        """A model with a label has one bar for all of its steps."""
        self._calculator.progress(self._label or name, share)

    def _add_mapped_flood(self, event: Event, source: str, plan: FloodPlan | None) -> None:
        outcome = self._assessor.add_event(event, source)
        if plan:
            self._plans[event.name] = plan
        if self._on_flood:
            self._on_flood(outcome)

    def _add_storms(self) -> list[WeightedFloods]:
        """Counts the event tree's level pools, and returns the sets of floods in 2D that are still to be run.

        The first set takes the place of the states that it stands for. A second is run only for its maps.
        """
        storm_calculator = self._calculator.storms
        is_study = self._subject is _Subject.STUDY
        storms = storm_calculator.route(self._model, self._assessor, self._progress, is_study=is_study)
        if storms is None:
            return []
        sources = refined_sources(self._model)
        if not self._on_flood:
            sources = sources[:1]
        floods_in_2d = [
            storm_calculator.weigh_floods(source, self._model, storms, is_study=is_study)
            for source in sources
        ]
        counted_as_pools = floods_in_2d[0].remaining_pools if floods_in_2d else storms
        self._assessor.add_storms(storms, counted_as_pools)
        return floods_in_2d

    def _add_scenarios(self) -> None:
        inputs = self._model.inputs
        scenarios = inputs.scenarios if self._only is None else self._only
        if not self._on_flood:
            # With no maps to make, a scenario that adds no risk need not be run.
            scenarios = [
                scenario for scenario in scenarios if scenario.spec.given("probability", "return_period")
            ]
        events = scenario_events(
            scenarios, self._model.plans, inputs, self._calculator.workers, self._progress, self._diagnostics
        )
        for event in events:
            for warning in event.flood.warnings:
                self._diagnostics.warn(warning)
            self._add_mapped_flood(event, NAMED, self._model.plans.get(event.name))

    def _add_generated_floods(self, floods: WeightedFloods, runs_checks: bool) -> None:
        """Every one of them is mapped."""
        refinement = floods.refinement
        rates = floods.rates
        for number, solved in refinement.solve(partial(self._progress, "(generated)")):
            if self._on_flood:
                event = refinement.as_scenario(number, solved, refinement.design.names[number], rates[number])
                self._add_mapped_flood(event, GENERATED, solved.plan)
        estimates = self._assessor.add_refined(floods.events())
        if runs_checks:
            check_generated(estimates, refinement.design.pooled, self._diagnostics)

    def _add_sampled_floods(self, floods: WeightedFloods, runs_checks: bool) -> None:
        """Only those that add the most risk are mapped, for which they are run again in full."""
        refinement = floods.refinement
        rates = floods.rates
        for _ in refinement.solve(partial(self._progress, "(floods)")):
            pass  # The refinement keeps what it needs of each flood.
        estimates = self._assessor.add_refined(floods.events())
        if runs_checks:
            check_sampled(estimates, self._diagnostics)
        if not self._on_flood:
            return
        leading = estimates.leading_floods(MAPPED_STORM_FLOODS)
        scenario_names = [scenario.name for scenario in self._model.inputs.spec.scenarios]
        for rank, (number, solved) in enumerate(zip(leading, refinement.in_full(leading), strict=True), 1):
            name = unused_name(f"storm flood {rank}", scenario_names)
            event = refinement.as_scenario(number, solved, name, rates[number])
            self._add_mapped_flood(event, STORMS, solved.plan)


def _has_uncertainty(assessment: Assessment) -> bool:
    return bool(assessment.catalog.inputs.spec.uncertainty and assessment.total.totals)


class RiskCalculator:
    """Computes the risk of one study, and then of its measures. Warnings go to `diagnostics`."""

    def __init__(
        self, workers: Workers, diagnostics: Diagnostics, progress: ReportProgress = no_progress
    ) -> None:
        self.workers = workers
        self.diagnostics = diagnostics
        self.progress = progress
        self.storms = StormCalculator(workers, diagnostics)

    def assess_study(
        self,
        model: StudyModel,
        *,
        only: list[Scenario] | None = None,
        on_flood: OnFlood | None = None,
        label: str = "",
    ) -> StudyRisk:
        """The risk from every source of floods, or from `only` some scenarios.

        `on_flood` is given each mapped flood as it ends. Without it, floods that add no risk are not run.
        """
        return _Calculation(self, model, _Subject.STUDY, label, only, on_flood).run()

    def assess_measure(self, name: str, model: StudyModel) -> Assessment:
        """The risk of the study as a measure has changed it."""
        return _Calculation(self, model, _Subject.MEASURE, name).run().assessment

    def assess_variant(self, name: str, model: StudyModel) -> Assessment:
        return _Calculation(self, model, _Subject.VARIANT, name).run().assessment

    def with_uncertainty(self, assessment: Assessment) -> Assessment:
        """The assessment with its bands of uncertainty, if the study asks for them."""
        if not _has_uncertainty(assessment):
            return assessment
        self.progress("(uncertainty)", 0)
        uncertainty = find_uncertainty(assessment.catalog, assessment.total, assessment.storms, self.workers)
        self.progress("(uncertainty)", 1)
        return replace(assessment, uncertainty=uncertainty)

    def _by_sample(self, assessment: Assessment) -> SampleResults | None:
        if assessment.uncertainty:
            return assessment.uncertainty.by_sample
        if not _has_uncertainty(assessment):
            return None
        return find_sample_results(assessment.catalog, assessment.total, self.workers)

    def _scenario_losses(self, model: StudyModel, scenario: Scenario) -> dict[str, float]:
        """The totals of one more flood, which is not counted in any risk."""
        inputs = model.inputs
        plans = plan_scenarios([scenario], model.defenses, inputs, self.diagnostics)
        (event,) = scenario_events([scenario], plans, inputs, self.workers, self.progress, self.diagnostics)
        damages = Damages(inputs.exposure, inputs) if inputs.exposure else None
        return assess(event, inputs, damages).totals

    def decide(self, choices: Choices, model: StudyModel, base: Assessment, files: Files) -> Decisions:
        """Appraises the measures against `base`, the risk of the study as it stands."""
        calculations = Calculations(
            assess=self.assess_measure,
            by_sample=self._by_sample,
            storms=lambda changed: self.storms.hazard(changed, self.progress).storms,
            scenario_losses=self._scenario_losses,
            threads=self.workers.threads,
        )
        return decide(choices, model, base, calculations, files)
