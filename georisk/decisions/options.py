"""All that a study decides on: its measures against the study as it stands, its budget and its resilience."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from georisk.core.arrays import BoolArray
from georisk.core.diagnostics import Diagnostics, quoted
from georisk.decisions.benefit_cost import appraise
from georisk.decisions.budget import ScenarioLosses, Upgrades, plan_upgrades, upgrade_costs
from georisk.decisions.changes import apply_measures
from georisk.decisions.finance import Finance, finance
from georisk.decisions.measures import Option, read_options
from georisk.decisions.resilience import Resilience, find_resilience, pumping
from georisk.flood.model import StudyModel
from georisk.formats.files import Files
from georisk.inputs.model import Inputs
from georisk.inputs.storms import StormSet
from georisk.risk.assessment import Assessment
from georisk.risk.refinement.checks import FAR_OFF
from georisk.risk.sampling import LatinHypercube, Sample
from georisk.risk.totals import Risk
from georisk.risk.uncertainty import Spread
from georisk.study.consequences import SLICE
from georisk.study.decisions import EconomicsSpec, MeasureSpec
from georisk.study.schema import BASE

NOTICED = 0.02  # the share by which a subbasin's risk must rise for a warning


class Calculations(NamedTuple):
    """What deciding needs computed for it."""

    assess: Callable[[str, StudyModel], Assessment]  # a changed model's risk, under a label
    spread: Callable[[Assessment], Spread | None]  # over the same samples as the study's
    storms: Callable[[StudyModel], StormSet]
    scenario_losses: ScenarioLosses
    threads: int


@dataclass(frozen=True)
class Choices:
    options: list[Option]
    zones: dict[str, BoolArray]


@dataclass(frozen=True)
class Outlook:
    """What is kept of a study, with or without a change, to set it beside others."""

    description: str
    risk: Risk
    stages: pd.DataFrame
    figures: dict[str, float]
    finance: Finance | None = None

    @classmethod
    def of(cls, found: Assessment, description: str) -> "Outlook":
        failing = {"failure_frequency": found.storms.totals["failure_frequency"]} if found.storms else {}
        return cls(
            description,
            found.total,
            found.storms.stages if found.storms else pd.DataFrame(),
            failing | found.total.totals,
        )


@dataclass(frozen=True)
class Decisions:
    measures: dict[
        str, Outlook
    ]  # the study as it stands comes first; empty with neither measures nor economics
    upgrades: Upgrades | None
    resilience: Resilience | None


def read_choices(inputs: Inputs, files: Files) -> Choices:
    """Problems are kept in the diagnostics."""
    spec = inputs.spec
    with files.diagnostics.collecting():
        if spec.budget:
            upgrade_costs(spec.budget, inputs)
    with files.diagnostics.collecting():
        if spec.resilience:
            pumping(spec.resilience, inputs)
    if spec.measures:
        own = spec.economics or EconomicsSpec()
        lives = (
            f"A life counts as {own.value_of_life:,.0f}."
            if own.value_of_life
            else "Lives are given no money value."
        )
        files.diagnostics.assume(
            f"Measures work at once and last {own.horizon} years, at a constant risk and a discount rate of "
            f"{100 * own.discount_rate:g} %. {lives}"
        )
    return Choices(*read_options(inputs, files))


def _warn_of_harm(option: Option, base: Assessment, changed: Assessment, diagnostics: Diagnostics) -> None:
    """A defense that keeps one flood out can hold another in."""
    before, after = base.total.subbasins, changed.total.subbasins
    worse = np.zeros(len(before), bool)
    # Generated scenarios state no error, and other typical floods can differ by this much.
    is_generated = base.storms and base.storms.refined and not base.storms.in_2d
    noticed = FAR_OFF if is_generated else NOTICED
    for name in {"expected_fatalities", "expected_damage"} & set(before) & set(after):
        errors = [own.storms.totals.get(f"{name}_error", 0) for own in (base, changed) if own.storms]
        worse |= after[name] - before[name] > noticed * before[name] + 1e-4 * before[name].sum() + sum(errors)
    if worse.any() and any(
        part.given("raise_by", "raise_to", "failure_factor", "protection_level", "gate")
        for part in option.parts
    ):
        diagnostics.warn(
            f'The measure "{option.name}" raises the risk in the subbasin '
            f"{quoted(before['subbasin'][worse])}. A higher or stronger defense can trap water there that "
            "would otherwise have left."
        )


def _warn_of_noise(option: Option, base: Assessment, changed: Assessment, diagnostics: Diagnostics) -> None:
    """A measure that changes the tree gets other states, and with them another sampling error."""
    if not (base.storms and changed.storms and base.catalog.storms and changed.catalog.storms):
        return
    if changed.catalog.storms.tree.digest == base.catalog.storms.tree.digest:
        return
    for name in ("expected_fatalities", "expected_damage"):
        gain = abs(base.total.totals.get(name, 0) - changed.total.totals.get(name, 0))
        error = math.hypot(*(own.totals.get(f"{name}_error", 0) for own in (base.storms, changed.storms)))
        if 0 < gain < 2 * error:
            keys = "hazard.samples and hazard.floods" if base.storms.in_2d else "hazard.samples"
            diagnostics.warn(
                f'The measure "{option.name}" changes the {name.replace("_", " ")} by {gain:.2g} a year, '
                f"which is within the margin of ±{2 * error:.2g} for sampling. Raise {keys} before you rely "
                "on its benefit."
            )
            return


def decide(
    choices: Choices, model: StudyModel, base: Assessment, calculate: Calculations, files: Files
) -> Decisions:
    spec, economics = model.inputs.spec, model.inputs.spec.economics or EconomicsSpec()
    draws = (
        LatinHypercube(spec.uncertainty.samples, spec.uncertainty.seed)
        if spec.uncertainty
        else LatinHypercube(SLICE, 0)
    )
    everything = [Option(BASE, "", []), *choices.options] if choices.options or spec.economics else []
    is_financed = spec.economics or any(part.given("insurance", "reserve_fund") for part in spec.measures)

    def resilience_of(found: Assessment) -> Resilience | None:
        return find_resilience(spec.resilience, found.catalog, economics.horizon) if spec.resilience else None

    base_resilience = resilience_of(base)
    base_spread = calculate.spread(base) if everything else None
    outlooks = {}
    # Options that differ only in who pays share one assessment.
    for physical in dict.fromkeys(option.physical for option in everything):
        alike = [option for option in everything if option.physical == physical]
        found, spread, resilience = base, base_spread, base_resilience
        if physical:
            parts = [part for part in alike[0].parts if part.name in physical]
            changed = apply_measures(model, parts, choices.zones, base, calculate.storms, files)
            found = calculate.assess(alike[0].name, changed)
            spread, resilience = calculate.spread(found), resilience_of(found)
            _warn_of_harm(alike[0], base, found, files.diagnostics)
            _warn_of_noise(alike[0], base, found, files.diagnostics)
        losses = found.catalog.losses(Sample.best())
        samples = (base_spread.totals, spread.totals) if base_spread and spread else None
        for option in alike:
            outlook = Outlook.of(found, option.description)
            figures = dict(outlook.figures)
            if resilience:
                figures["performance_kept"] = resilience.system["performance_kept"]
            if option.parts:
                figures |= appraise(
                    option, (base.total.totals, found.total.totals), samples, draws, economics
                )
            paying = None
            if is_financed and losses.damage is not None:
                paying = finance(option, losses.damage, losses.counted_rates, spread, economics)
            outlooks[option.name] = replace(outlook, figures=figures, finance=paying)

    def totals_with(reaches: list[str]) -> dict[str, float]:
        upgrade = MeasureSpec(name="(budget)", reaches=reaches, failure_factor=0)
        return calculate.assess(
            upgrade.name,
            apply_measures(model, [upgrade], {}, base, calculate.storms, files),
        ).total.totals

    upgrades = None
    if spec.budget:
        upgrades = plan_upgrades(
            spec.budget, model, base, calculate.scenario_losses, totals_with, calculate.threads
        )
    return Decisions({option.name: outlooks[option.name] for option in everything}, upgrades, base_resilience)
