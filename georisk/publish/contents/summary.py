"""summary.json, which is always SI."""

import itertools
import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import pandas as pd

from georisk import __version__
from georisk.core.tables import by_key
from georisk.decisions.options import Decisions, Outlook
from georisk.formats.files import Files
from georisk.inputs.model import Inputs
from georisk.publish.contents.comparison import comparison_table
from georisk.publish.contents.decisions import describe_decisions
from georisk.publish.contents.families import family_table
from georisk.publish.contents.hazard import describe_hazard
from georisk.publish.contents.scenarios import Published
from georisk.publish.contents.uncertainty import describe_uncertainty
from georisk.publish.folder import list_files
from georisk.publish.publication import Publication
from georisk.risk.assessment import Assessment
from georisk.risk.events import STORMS
from georisk.risk.totals import Risk

FORMAT = 1


def _risk(risk: Risk) -> dict[str, Any]:
    judged = {"fn_curve": risk.fn_curve.to_dict("records"), "criteria": by_key(risk.criteria, "criterion")}
    judged |= {"loss_curve": risk.loss_curve.to_dict("records")} if "expected_damage" in risk.totals else {}
    return risk.totals | judged if risk.totals else {}


def describe_run(
    published: list[Published], assessment: Assessment, decisions: Decisions | None
) -> dict[str, Any]:
    scenarios, risk = by_key(assessment.scenarios, "scenario"), assessment.total
    for scenario in published:
        scenarios[scenario.name] = {
            "probability": None,
            **scenarios[scenario.name],
            "folder": f"scenarios/{scenario.folder}",
        }
        if run := scenario.run:
            scenarios[scenario.name]["solver"] = {
                "cell_size_m": run.cell_size,
                "courant": run.courant,
                "simulated_h": run.simulated / 3600,
                "steps": run.steps,
                "entered_m3": run.entered,
                "left_m3": run.left,
            }
    found = {
        "scenarios": scenarios,
        "basins": by_key(risk.basins, "basin"),
        "subbasins": by_key(risk.subbasins, "subbasin"),
        "risk": _risk(risk),
        "sources": {
            name: own.totals | {"basins": by_key(own.basins, "basin")}
            for name, own in assessment.sources.items()
        },
    }
    if assessment.families:
        found["families"] = by_key(family_table(assessment), "family")
    if hazard := assessment.catalog.hazard:
        found["hazard"] = describe_hazard(hazard)
    if assessment.uncertainty:
        found["uncertainty"] = describe_uncertainty(assessment.uncertainty)
    if (exposure := assessment.catalog.inputs.exposure) and len(exposure.buildings):
        found["buildings"] = exposure.buildings["status"].value_counts().to_dict()
    if storms := assessment.storms:
        found["sources"][STORMS] |= storms.totals
        found["reaches"] = by_key(storms.tables["reach_ranking"], "reach")
        for row, key in itertools.product(storms.stages.to_dict("records"), ("stage_m", "stage_error_m")):
            by_period = found["subbasins"][row["subbasin"]].setdefault(key, {})
            by_period[f"{row['return_period']:.10g}"] = row[key] if pd.notna(row[key]) else None
    return found | (describe_decisions(decisions) if decisions else {})


def describe_comparison(variants: Mapping[str, Outlook], decisions: Decisions) -> dict[str, Any]:
    totals = by_key(comparison_table("variant", variants), "variant")
    return {
        "variants": {name: totals[name] | _risk(own.risk) for name, own in variants.items()}
    } | describe_decisions(decisions)


def write_summary(
    publication: Publication, inputs: Inputs, findings: dict[str, Any], kept: list[str], files: Files
) -> None:
    """`kept` are an earlier run's files that stay in the folder."""
    grid = publication.grid
    summary = {
        "format": FORMAT,
        "name": publication.title,
        "version": __version__,
        "crs": grid.crs and grid.crs.to_string(),
        "datum": files.datum,
        "cell_size_m": grid.cell_size if inputs.spec.mapped else None,
        "file_unit": inputs.spec.output.unit,
        "currency": inputs.spec.damage.currency,
        "inputs": [asdict(record) for record in files.records],
        **findings,
        "assumptions": files.diagnostics.assumptions,
        "warnings": files.diagnostics.warnings,
        "files": sorted({*list_files(publication.folder), *kept, "summary.json"}),
    }
    text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False)
    publication.file("summary.json").write_text(text + "\n", encoding="utf-8")
