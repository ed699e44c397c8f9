"""The decisions, in order: the measures, who pays, the reaches within the budget, and resilience."""

from typing import Any

from georisk.core.tables import by_key
from georisk.decisions.budget import Upgrades
from georisk.decisions.finance import Finance
from georisk.decisions.options import Decisions
from georisk.inputs.model import Inputs
from georisk.publish.contents.comparison import comparison_table, tell_comparison
from georisk.publish.contents.finance import tell_finance
from georisk.publish.contents.resilience import tell_resilience
from georisk.publish.publication import Publication
from georisk.publish.wording import Units
from georisk.study.decisions import EconomicsSpec


def _finances(decisions: Decisions) -> dict[str, Finance]:
    return {name: outlook.finance for name, outlook in decisions.measures.items() if outlook.finance}


def describe_decisions(decisions: Decisions) -> dict[str, Any]:
    """The summary's entries for the measures, the budget and resilience, as far as the study has them."""
    entries: dict[str, Any] = {}
    if decisions.measures:
        entries["measures"] = by_key(comparison_table("measure", decisions.measures), "measure")
    for name, finance in _finances(decisions).items():
        entries["measures"][name]["finance"] = finance.figures
    if upgrades := decisions.upgrades:
        entries["budget"] = {"exhaustive": upgrades.exhaustive, "reaches": by_key(upgrades.table, "reach")}
    if resilience := decisions.resilience:
        entries["resilience"] = resilience.system | {"subbasins": by_key(resilience.subbasins, "subbasin")}
    return entries


def _value_of_life_note(economics: EconomicsSpec, units: Units) -> str:
    if economics.value_of_life:
        return f"A life saved counts as {units.money(economics.value_of_life)} of benefit."
    return (
        "The benefit is the damage averted. Lives are given no price, so judge a measure that saves them by "
        "its CSX."
    )


def _tell_upgrades(publication: Publication, upgrades: Upgrades, budget: float) -> None:
    publication.add_table("upgrades", upgrades.table)
    publication.add_section("Upgrades within the budget")
    if upgrades.exhaustive:
        search = "Every affordable set was tried."
    else:
        search = "Only the most promising sets were tried."
    publication.tell(
        f"The reaches that do most for {publication.units.money(budget)}, best value first. An upgraded "
        "reach can be overtopped but cannot fail. Each row's gain is on top of the rows before it. "
        f"{search}",
        upgrades.table if len(upgrades.table) else "No upgrade that helps can be afforded.",
    )


def tell_decisions(publication: Publication, decisions: Decisions, inputs: Inputs) -> None:
    """Write the files and the section of each kind of decision that the study asks for."""
    economics = inputs.spec.economics or EconomicsSpec()
    if len(decisions.measures) > 1:  # The first is the study as it stands.
        benefit_note = _value_of_life_note(economics, publication.units)
        tell_comparison(publication, "measure", decisions.measures, benefit_note)
    if finances := _finances(decisions):
        tell_finance(publication, finances, economics)
    if decisions.upgrades and inputs.spec.budget:
        _tell_upgrades(publication, decisions.upgrades, inputs.spec.budget.amount)
    if decisions.resilience:
        tell_resilience(publication, decisions.resilience, inputs, economics.horizon)
