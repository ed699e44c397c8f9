"""The report's first words and its last: what was found, and what it rests on."""

import pandas as pd

from georisk.core.diagnostics import Diagnostics
from georisk.formats.files import Files
from georisk.publish.contents.storms import storm_findings
from georisk.publish.contents.uncertainty import uncertainty_findings
from georisk.publish.publication import Publication
from georisk.publish.wording import Units, chance, number
from georisk.risk.assessment import Assessment
from georisk.risk.totals import Risk

_ROUNDING_ALLOWANCE = 1.001  # by which the total may exceed the sum over the scenarios and still equal it
_FEWEST_DEATHS_TOLD = 1.5  # Fewer would not round to "people".


def _listed(names: list[str]) -> str:
    """Names as "a", "a and b" or "a, b and c"."""
    if len(names) == 1:
        return names[0]
    return f"{', '.join(names[:-1])} and {names[-1]}"


def _criteria_of_kind(risk: Risk, kind: str) -> pd.DataFrame:
    return risk.criteria[risk.criteria["criterion"].str.startswith(kind)]


def _limit_name(criterion: pd.Series) -> str:
    """The part of a criterion's name after its kind, which ends at the first comma."""
    return str(criterion["name"].partition(", ")[2])


def _individual_risk_finding(risk: Risk, units: Units) -> str:
    highest = chance(risk.totals["max_individual_risk"])
    text = f"The highest chance of dying in a flood, for someone who lives there, is {highest} a year"
    if len(risk.subbasins) > 1:
        riskiest = risk.subbasins["max_individual_risk"].argmax()
        text += f", in {risk.subbasins['subbasin'].iloc[riskiest]}"

    criteria = _criteria_of_kind(risk, "individual")
    exceeded = criteria[criteria["verdict"] == "exceeded"]
    if exceeded.empty:
        return f"{text}. That meets every published limit."
    criterion = exceeded.iloc[0]
    land = units.say(criterion["area_over_km2"], "km2")
    if pd.notna(criterion["people_over"]):
        land += f", home to {number(round(criterion['people_over']))} people,"
    return f"{text}. {land} lies over the {_limit_name(criterion)} limit of {criterion['limit']}."


def _expected_fatalities_finding(risk: Risk, scenarios: pd.DataFrame) -> str:
    """The lives lost a year. If the scenarios account for all of them, it names the one that adds most."""
    total = risk.totals["expected_fatalities"]
    text = f"Averaged over the years, floods take {number(total)} lives a year."
    if "expected_fatalities" not in scenarios or len(scenarios) <= 1:
        return text
    from_scenarios = scenarios["expected_fatalities"].sum()
    if from_scenarios > 0 and total <= from_scenarios * _ROUNDING_ALLOWANCE:
        largest = scenarios.iloc[scenarios["expected_fatalities"].argmax()]
        percent = 100 * largest["expected_fatalities"] / total
        text += f' Scenario "{largest["scenario"]}" adds most, {percent:.0f} %.'
    return text


def _societal_risk_finding(risk: Risk) -> str:
    criteria = _criteria_of_kind(risk, "societal")
    excesses = [
        f"the {_limit_name(criterion)} limit {number(criterion['ratio'])} times"
        for _, criterion in criteria[criteria["ratio"] > 1].iterrows()
    ]
    verdict = f"exceeds {_listed(excesses)}, at worst" if excesses else "meets every published limit"
    return f"The chance of many deaths in one flood {verdict}."


def _worst_scenario_finding(scenarios: pd.DataFrame, units: Units) -> str:
    ranked_by = [column for column in ("fatalities", "flooded_area_km2") if column in scenarios]
    worst = scenarios.sort_values(ranked_by).iloc[-1]
    area = units.say(worst["flooded_area_km2"], "km2")
    depth = units.say(worst["max_depth_m"], "m")
    text = f'The worst scenario, "{worst["scenario"]}", floods {area} up to {depth} deep'
    if worst.get("fatalities", 0) >= _FEWEST_DEATHS_TOLD:
        text += f", and kills about {number(round(worst['fatalities']))} people"
    return f"{text}."


def _risk_findings(assessment: Assessment, units: Units) -> list[str]:
    risk = assessment.total
    if not risk.totals:
        return [
            "No scenario has a probability or a return period, so the floods are mapped but no risk is "
            "computed."
        ]
    findings = [f"The chance of a flood of any size is {chance(risk.totals['flood_probability'])} a year."]
    if assessment.storms:
        findings += storm_findings(assessment.storms)
    if "expected_fatalities" in risk.totals:
        findings.append(_expected_fatalities_finding(risk, assessment.scenarios))
        findings.append(_societal_risk_finding(risk))
    if risk.totals.get("max_individual_risk"):
        findings.append(_individual_risk_finding(risk, units))
    if "expected_damage" in risk.totals:
        damage = units.money(risk.totals["expected_damage"])
        findings.append(f"Averaged over the years, the damage is {damage} a year.")
    if assessment.uncertainty:
        findings += uncertainty_findings(assessment.uncertainty, units)
    return findings


def _caveat(warning_count: int) -> str:
    text = "These figures hold for the floods studied and no others. They rest on the assumptions at the end"
    if warning_count == 0:
        return f"{text}."
    if warning_count == 1:
        return f"{text}, and there is 1 warning to read."
    return f"{text}, and there are {warning_count} warnings to read."


def tell_findings(publication: Publication, assessment: Assessment, diagnostics: Diagnostics) -> None:
    """Open the report with a list of the main results, a sentence or two for each."""
    findings = _risk_findings(assessment, publication.units)
    if len(assessment.scenarios):
        findings.append(_worst_scenario_finding(assessment.scenarios, publication.units))
    publication.add_section("Findings")
    publication.tell(findings, _caveat(len(diagnostics.warnings)))


def tell_basis(publication: Publication, files: Files) -> None:
    """Close the report with the input files, the assumptions and the warnings."""
    # A file that was read twice in the same way is listed once, under the last key that named it.
    keys = {(record.path, "; ".join(record.read_as), record.sha256): record.key for record in files.records}
    rows = [(key, path, read_as, sha256) for (path, read_as, sha256), key in keys.items()]
    publication.add_section("Inputs")
    publication.tell(pd.DataFrame(rows, columns=["input", "file", "read_as", "sha256"]))
    publication.add_section("Assumptions")
    publication.tell(files.diagnostics.assumptions)
    publication.add_section("Warnings")
    publication.tell(files.diagnostics.warnings or "None.")
