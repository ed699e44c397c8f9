"""All that a study decides on: its measures against the study as it stands, its budget and its resilience."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import pandas as pd

from georisk.core.diagnostics import Diagnostics
from georisk.decisions.benefit_cost import BeforeAndAfter, appraise
from georisk.decisions.budget import Upgrades, plan_upgrades, upgrade_costs
from georisk.decisions.cautions import warn_of_harm, warn_of_noise
from georisk.decisions.changes import apply_measures
from georisk.decisions.finance import Finance, finance
from georisk.decisions.measures import Choices, Option, read_options
from georisk.decisions.protection_level import StormsOf
from georisk.decisions.resilience import Resilience, find_resilience, pumping_capacities
from georisk.decisions.upgrade_gains import ScenarioLosses
from georisk.flood.model import StudyModel
from georisk.formats.files import Files
from georisk.inputs.model import Inputs
from georisk.risk.assessment import Assessment
from georisk.risk.sampling import LatinHypercube, Sample
from georisk.risk.totals import Risk
from georisk.risk.uncertainty import SampleResults
from georisk.study.consequences import SLICE
from georisk.study.decisions import EconomicsSpec, MeasureSpec
from georisk.study.schema import BASE


class Calculations(NamedTuple):
    """What deciding needs to have computed. The workflow knows how, and what it can use again."""

    assess: Callable[[str, StudyModel], Assessment]  # a changed model's risk, under the measure's name
    by_sample: Callable[[Assessment], SampleResults | None]  # over the same epistemic samples as the study's
    storms: StormsOf
    scenario_losses: ScenarioLosses
    threads: int


@dataclass(frozen=True)
class Outlook:
    """What is kept of a study, with or without a change, to set it beside others."""

    description: str
    risk: Risk
    stages: pd.DataFrame  # of the storms, by subbasin and return period
    figures: dict[str, float]  # by the names of their columns in the results
    finance: Finance | None = None

    @classmethod
    def of(cls, assessment: Assessment, description: str) -> "Outlook":
        risk = assessment.total
        storms = assessment.storms
        if storms is None:
            return cls(description, risk, pd.DataFrame(), dict(risk.totals))
        figures = {"failure_frequency": storms.totals["failure_frequency"]} | risk.totals
        return cls(description, risk, storms.stages, figures)


@dataclass(frozen=True)
class Decisions:
    """The results of a study's [[measures]], [economics], [budget] and [resilience]."""

    # The study as it stands comes first. It is empty if the study has neither measures nor economics.
    measures: dict[str, Outlook]
    upgrades: Upgrades | None
    resilience: Resilience | None


def _state_economics(economics: EconomicsSpec, diagnostics: Diagnostics) -> None:
    lives = "Lives are given no money value."
    if economics.value_of_life:
        lives = f"A life counts as {economics.value_of_life:,.0f}."
    diagnostics.assume(
        f"Measures work at once and last {economics.horizon} years, at a constant risk and a discount rate "
        f"of {100 * economics.discount_rate:g} %. {lives}"
    )


def read_choices(inputs: Inputs, files: Files) -> Choices:
    """Checks all that the study is to decide on. Problems are kept in the files' diagnostics."""
    spec = inputs.spec
    diagnostics = files.diagnostics
    if spec.budget:
        with diagnostics.collecting():
            upgrade_costs(spec.budget, inputs)
    if spec.resilience:
        with diagnostics.collecting():
            pumping_capacities(spec.resilience, inputs)
    if spec.measures:
        _state_economics(spec.economics or EconomicsSpec(), diagnostics)
    return read_options(inputs, files)


class _Findings(NamedTuple):
    """What is computed for the study as it stands, and again for each set of physical changes."""

    assessment: Assessment
    resilience: Resilience | None
    by_sample: SampleResults | None


class _Appraisal:
    """Sets options against the study as it stands."""

    def __init__(
        self, choices: Choices, model: StudyModel, base: Assessment, calculate: Calculations, files: Files
    ) -> None:
        self._zones = choices.zones
        self._model = model
        self._base = base
        self._calculate = calculate
        self._files = files
        self._spec = model.inputs.spec
        self._economics = self._spec.economics or EconomicsSpec()
        uncertainty = self._spec.uncertainty
        self._hypercube = LatinHypercube(SLICE, 0)
        if uncertainty:
            self._hypercube = LatinHypercube(uncertainty.samples, uncertainty.seed)

    def resilience(self, assessment: Assessment) -> Resilience | None:
        if self._spec.resilience is None:
            return None
        return find_resilience(self._spec.resilience, assessment.catalog, self._economics.horizon)

    def assess(self, name: str, measures: list[MeasureSpec]) -> Assessment:
        changed = apply_measures(
            self._model, measures, self._zones, self._base, self._calculate.storms, self._files
        )
        return self._calculate.assess(name, changed)

    def _findings_with(self, option: Option) -> _Findings:
        measures = [part for part in option.parts if part.name in option.physical_parts]
        assessment = self.assess(option.name, measures)
        findings = _Findings(assessment, self.resilience(assessment), self._calculate.by_sample(assessment))
        warn_of_harm(option, self._base, assessment, self._files.diagnostics)
        warn_of_noise(option, self._base, assessment, self._files.diagnostics)
        return findings

    def _finance(self, option: Option, findings: _Findings) -> Finance | None:
        has_financial_measure = any(part.given("insurance", "reserve_fund") for part in self._spec.measures)
        if not (self._spec.economics or has_financial_measure):
            return None
        losses = findings.assessment.catalog.losses(Sample.best())
        if losses.damage is None:
            return None
        return finance(option, losses.damage, losses.counted_rates, findings.by_sample, self._economics)

    def _outlook(self, option: Option, before: _Findings, after: _Findings) -> Outlook:
        outlook = Outlook.of(after.assessment, option.description)
        figures = dict(outlook.figures)
        if after.resilience:
            figures["performance_kept"] = after.resilience.system["performance_kept"]
        if option.parts:
            totals = BeforeAndAfter(before.assessment.total.totals, after.assessment.total.totals)
            samples = None
            if before.by_sample and after.by_sample:
                samples = BeforeAndAfter(before.by_sample.totals, after.by_sample.totals)
            figures |= appraise(option, totals, samples, self._hypercube, self._economics)
        return replace(outlook, figures=figures, finance=self._finance(option, after))

    def outlooks(self, options: list[Option], base_resilience: Resilience | None) -> dict[str, Outlook]:
        """Each option's outlook. Those that differ only in who pays share one assessment."""
        before = _Findings(self._base, base_resilience, self._calculate.by_sample(self._base))
        outlooks = {}
        for physical_parts in dict.fromkeys(option.physical_parts for option in options):
            alike = [option for option in options if option.physical_parts == physical_parts]
            after = self._findings_with(alike[0]) if physical_parts else before
            for option in alike:
                outlooks[option.name] = self._outlook(option, before, after)
        return {option.name: outlooks[option.name] for option in options}

    def totals_with_upgrades(self, reaches: list[str]) -> dict[str, float]:
        """The totals of the risk if these reaches could not fail."""
        upgrade = MeasureSpec(name="(budget)", reaches=reaches, failure_factor=0)
        return self.assess(upgrade.name, [upgrade]).total.totals


def decide(
    choices: Choices, model: StudyModel, base: Assessment, calculate: Calculations, files: Files
) -> Decisions:
    """Appraises each option, and spends the budget. `base` is the risk of the study as it stands."""
    spec = model.inputs.spec
    appraisal = _Appraisal(choices, model, base, calculate, files)
    resilience = appraisal.resilience(base)
    outlooks = {}
    if choices.options or spec.economics:
        doing_nothing = Option(BASE, "", [])
        outlooks = appraisal.outlooks([doing_nothing, *choices.options], resilience)
    upgrades = None
    if spec.budget:
        upgrades = plan_upgrades(
            spec.budget,
            model,
            base,
            calculate.scenario_losses,
            appraisal.totals_with_upgrades,
            calculate.threads,
        )
    return Decisions(outlooks, upgrades, resilience)
