"""All that a study decides on: its measures against the study as it stands, its budget and its resilience."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import pandas as pd

from georisk.core.arrays import BoolArray
from georisk.decisions.benefit_cost import appraise
from georisk.decisions.budget import Upgrades, plan_upgrades, upgrade_costs
from georisk.decisions.finance import Finance, finance
from georisk.decisions.measures import Option, apply_measure, read_options
from georisk.decisions.resilience import Resilience, find_resilience, pumping
from georisk.flood.model import Model
from georisk.inputs.model import Inputs
from georisk.risk.assessment import Assessment
from georisk.risk.sampling import Draws
from georisk.risk.tally import Risk
from georisk.risk.uncertainty import Spread
from georisk.risk.worlds import best_world
from georisk.study.consequences import SLICE
from georisk.study.decisions import EconomicsSpec
from georisk.study.schema import BASE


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


def read_choices(inputs: Inputs) -> Choices:
    """Problems are kept in the notes."""
    spec, notes = inputs.spec, inputs.files.notes
    with notes.collecting():
        if spec.budget:
            upgrade_costs(spec.budget, inputs)
    with notes.collecting():
        if spec.resilience:
            pumping(spec.resilience, inputs)
    if spec.measures:
        own = spec.economics or EconomicsSpec()
        lives = (
            f"A life counts as {own.value_of_life:,.0f}."
            if own.value_of_life
            else "Lives are given no money value."
        )
        notes.assume(
            f"Measures work at once and last {own.horizon} years, at a constant risk and a discount rate of "
            f"{100 * own.discount_rate:g} %. {lives}"
        )
    return Choices(*read_options(inputs))


def decide(
    choices: Choices,
    model: Model,
    base: Assessment,
    assess: Callable[[str, Model], Assessment],
    sample: Callable[[Assessment], Spread | None],
) -> Decisions:
    """`assess` computes a changed model's risk, and `sample` its spread over the same worlds."""
    spec, economics = model.inputs.spec, model.inputs.spec.economics or EconomicsSpec()
    storms = base.ledger.hazard.storms if base.ledger.hazard else None
    draws = Draws(spec.uncertainty.samples, spec.uncertainty.seed) if spec.uncertainty else Draws(SLICE, 0)
    everything = [Option(BASE, "", []), *choices.options] if choices.options or spec.economics else []
    outlooks, first = {}, None
    # Options that differ only in who pays share one assessment.
    for physical in dict.fromkeys(option.physical for option in everything):
        alike, changed = [option for option in everything if option.physical == physical], model
        for part in (part for part in alike[0].parts if part.name in physical):
            changed = apply_measure(
                changed, part, choices.zones.get(part.name), base.total.individual, storms
            )
        found = assess(alike[0].name, changed) if physical else base
        spread, world = sample(found), best_world(found.ledger)
        first = first or spread
        samples = (first.totals, spread.totals) if first and spread else None
        for option in alike:
            outlook = Outlook.of(found, option.description)
            worth = (
                appraise(option, (base.total.totals, found.total.totals), samples, draws, economics)
                if option.parts
                else {}
            )
            financed = spec.economics or any(
                part.given("insurance", "reserve_fund") for part in spec.measures
            )
            paying = (
                finance(option, world.damage, world.rates, spread, economics)
                if financed and "expected_damage" in found.total.totals
                else None
            )
            outlooks[option.name] = replace(outlook, figures=outlook.figures | worth, finance=paying)
    return Decisions(
        {option.name: outlooks[option.name] for option in everything},
        plan_upgrades(spec.budget, model, base) if spec.budget else None,
        find_resilience(spec.resilience, base.ledger, economics.horizon) if spec.resilience else None,
    )
