"""The order in which the storms' risk is computed: hazard, event trees, and floods in 2D."""

from dataclasses import replace
from functools import partial

from georisk.core.diagnostics import Diagnostics
from georisk.core.workers import Workers
from georisk.event_tree.ranking import Loss
from georisk.event_tree.run import EventTree, StatePlan, run_tree
from georisk.event_tree.system import LeveeSystem
from georisk.flood.model import StudyModel
from georisk.hazard.sources import Hazard, run_hazard
from georisk.hazard.storm_sets import behind_barriers
from georisk.risk.assessment import AssessmentBuilder
from georisk.risk.refinement.run import Refinement, WeightedFloods
from georisk.risk.storm_events import StormEvents
from georisk.workflow.progress import ReportProgress


class StormCalculator:
    """Computes storms, and keeps the study's own work for the measures that leave its inputs as they are.

    Only the work of the study as it stands is kept, so that memory does not grow with the number of measures.
    """

    def __init__(self, workers: Workers, diagnostics: Diagnostics) -> None:
        self._workers = workers
        self._diagnostics = diagnostics
        self._hazard: Hazard | None = None
        self._trees: dict[str, EventTree] = {}  # by the digest of all that a tree depends on
        self._refinements: dict[str, Refinement] = {}  # by the source of their floods

    def hazard(self, model: StudyModel, progress: ReportProgress) -> Hazard:
        """The model's storms. A source that is as in the study, such as its hurricanes, is not run again."""
        plan = model.hazard
        assert plan
        if self._hazard and self._hazard.plan is plan:
            return self._hazard
        report_surge = partial(progress, "(surge)")
        return run_hazard(plan, model.inputs, self._workers, report_surge, self._diagnostics, self._hazard)

    def _study_tree(self, plan: StatePlan, loss: Loss | None, progress: ReportProgress) -> EventTree:
        """Runs an event tree of the study as it stands, and keeps it. `loss` is what ranks the reaches."""
        tree = run_tree(plan, loss, self._workers.threads, partial(progress, "(storms)"))
        self._trees[plan.digest] = tree
        return tree

    def _unranked_tree(self, plan: StatePlan, progress: ReportProgress) -> EventTree:
        """The event tree of a measure or a variant. It ranks no reaches, which saves most of the work."""
        if plan.digest in self._trees:
            return replace(self._trees[plan.digest], effects=None)
        return run_tree(plan, None, self._workers.threads, partial(progress, "(storms)"))

    def route(
        self, model: StudyModel, assessor: AssessmentBuilder, progress: ReportProgress, *, is_study: bool
    ) -> StormEvents | None:
        """Gives the assessor the model's hazard, and returns the floods of its event tree if it has one."""
        spec = model.inputs.spec
        hazard_spec = spec.hazard
        if not (model.hazard and hazard_spec):
            return None
        hazard = self.hazard(model, progress)
        if is_study:
            self._hazard = hazard
        assessor.add_hazard(hazard)
        if model.system is None:
            return None

        def tree_of(system: LeveeSystem, loss: Loss | None) -> EventTree:
            plan = StatePlan(system, hazard_spec, spec.defenses.weir_scatter, spec.has_storms_in_2d)
            if is_study:
                return self._study_tree(plan, loss, progress)
            return self._unranked_tree(plan, progress)

        storms = behind_barriers(hazard.storms, model.inputs.barriers)
        return assessor.route_storms(model.system.under(storms), hazard, tree_of)

    def weigh_floods(
        self, source: str, model: StudyModel, storms: StormEvents, *, is_study: bool
    ) -> WeightedFloods:
        """The floods in 2D that stand for the tree's states, with their rates.

        A measure that changes only chances gives new rates to the study's floods. Any other gets its own.
        """
        if source in self._refinements:
            reweighed = self._refinements[source].reweigh(model, storms)
            if reweighed:
                return reweighed
        refinement = Refinement(source, model, storms, self._workers, self._diagnostics)
        if is_study:
            self._refinements[source] = refinement
        return refinement.weigh(storms)
