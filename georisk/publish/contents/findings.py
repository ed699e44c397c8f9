"""The report's first words and its last: what was found, and what it rests on."""

import pandas as pd

from georisk.core.diagnostics import Diagnostics
from georisk.formats.files import Files
from georisk.inputs.model import Inputs
from georisk.publish.contents.storms import storm_findings
from georisk.publish.contents.uncertainty import uncertainty_findings
from georisk.publish.publication import Publication
from georisk.publish.wording import chance, number
from georisk.risk.assessment import Assessment
from georisk.risk.totals import Risk


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _individual(publication: Publication, risk: Risk) -> str:
    highest = risk.totals["max_individual_risk"]
    place = risk.subbasins["subbasin"].iloc[risk.subbasins["max_individual_risk"].argmax()]
    where = f", in {place}" if len(risk.subbasins) > 1 else ""
    text = (
        f"The highest chance of dying in a flood, for someone who lives there, is {chance(highest)} a "
        f"year{where}."
    )
    limits = risk.criteria[
        risk.criteria["criterion"].str.startswith("individual") & (risk.criteria["verdict"] == "exceeded")
    ]
    if limits.empty:
        return f"{text} That meets every published limit."
    limit = limits.iloc[0]
    homes = (
        f", home to {number(round(limit['people_over']))} people," if pd.notna(limit["people_over"]) else ""
    )
    area = publication.units.say(limit["area_over_km2"], "km2")
    return f"{text} {area}{homes} lies over the {limit['name'].partition(', ')[2]} limit of {limit['limit']}."


def _societal(risk: Risk, events: pd.DataFrame) -> list[str]:
    expected, share = risk.totals["expected_fatalities"], ""
    if (
        "expected_fatalities" in events
        and len(events) > 1
        and expected <= events["expected_fatalities"].sum() * 1.001 > 0
    ):
        top = events.iloc[events["expected_fatalities"].argmax()]
        share = (
            f' Scenario "{top["scenario"]}" adds most, {100 * top["expected_fatalities"] / expected:.0f} %.'
        )
    lines = risk.criteria[risk.criteria["criterion"].str.startswith("societal")]
    over = [
        f"the {row['name'].partition(', ')[2]} limit {number(row['ratio'])} times"
        for _, row in lines[lines["ratio"] > 1].iterrows()
    ]
    verdict = f"exceeds {_listed(over)}, at worst" if over else "meets every published limit"
    return [
        f"Averaged over the years, floods take {number(expected)} lives a year.{share}",
        f"The chance of many deaths in one flood {verdict}.",
    ]


def _worst(publication: Publication, events: pd.DataFrame) -> str:
    say = publication.units.say
    worst = events.sort_values([c for c in ("fatalities", "flooded_area_km2") if c in events]).iloc[-1]
    toll = (
        f", and kills about {number(round(worst['fatalities']))} people"
        if worst.get("fatalities", 0) >= 1.5
        else ""
    )
    return (
        f'The worst scenario, "{worst["scenario"]}", floods {say(worst["flooded_area_km2"], "km2")} '
        f"up to {say(worst['max_depth_m'], 'm')} deep{toll}."
    )


def tell_findings(
    publication: Publication, inputs: Inputs, assessment: Assessment, diagnostics: Diagnostics
) -> None:
    risk, events = assessment.total, assessment.scenarios
    found = [
        "No scenario has a probability or a return period, so the floods are mapped but no risk is computed."
    ]
    if risk.totals:
        found = [f"The chance of a flood of any size is {chance(risk.totals['flood_probability'])} a year."]
        found += storm_findings(assessment.storms) if assessment.storms else []
        found += _societal(risk, events) if "expected_fatalities" in risk.totals else []
        found += [_individual(publication, risk)] if risk.totals.get("max_individual_risk") else []
        if "expected_damage" in risk.totals:
            found.append(
                "Averaged over the years, the damage is "
                f"{publication.units.money(risk.totals['expected_damage'])} a year."
            )
        found += (
            uncertainty_findings(assessment.uncertainty, publication.units) if assessment.uncertainty else []
        )
    found += [_worst(publication, events)] if len(events) else []
    warnings = len(diagnostics.warnings)
    caveat = (
        f", and there {'is 1 warning' if warnings == 1 else f'are {warnings} warnings'} to read"
        if warnings
        else ""
    )
    publication.add_section("Findings")
    publication.tell(
        found,
        "These figures hold for the floods studied and no others. They rest on the assumptions at the "
        f"end{caveat}.",
    )


def tell_basis(publication: Publication, inputs: Inputs, files: Files) -> None:
    records = {(r.path, "; ".join(r.read_as), r.sha256): r.key for r in files.records}
    table = pd.DataFrame(
        [(key, *rest) for rest, key in records.items()], columns=["input", "file", "read_as", "sha256"]
    )
    publication.add_section("Inputs")
    publication.tell(table)
    publication.add_section("Assumptions")
    publication.tell(files.diagnostics.assumptions)
    publication.add_section("Warnings")
    publication.tell(files.diagnostics.warnings or "None.")
