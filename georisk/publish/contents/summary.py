"""summary.json, which is always SI."""

import json
from dataclasses import asdict
from typing import Any

import pandas as pd

from georisk import __version__
from georisk.inputs.model import Inputs
from georisk.publish.contents.scenarios import Published
from georisk.publish.folder import list_files
from georisk.publish.publication import Publication
from georisk.risk.life import Risk

FORMAT = 1


def _by(table: pd.DataFrame, key: str) -> dict[str, dict[str, Any]]:
    """Rows by their key, without the values that do not apply."""
    rows = table.set_index(key).to_dict("index") if not table.empty else {}
    return {
        name: {column: value for column, value in row.items() if pd.notna(value)}
        for name, row in rows.items()
    }


def write_summary(
    publication: Publication, inputs: Inputs, published: list[Published], risk: Risk, kept: list[str]
) -> None:
    """`kept` are an earlier run's files that stay in the folder."""
    scenarios = _by(risk.events, "scenario")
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
    judged: dict[str, Any] = {key: float(value) for key, value in risk.totals.items()}
    if judged:
        judged |= {"fn_curve": risk.fn_curve.to_dict("records"), "criteria": _by(risk.criteria, "criterion")}
    grid, files = publication.grid, inputs.files
    summary = {
        "format": FORMAT,
        "name": publication.title,
        "version": __version__,
        "crs": grid.crs and grid.crs.to_string(),
        "datum": files.datum,
        "cell_size_m": grid.cell_size,
        "file_unit": inputs.spec.output.unit,
        "inputs": [asdict(record) for record in files.records],
        "scenarios": scenarios,
        "basins": _by(risk.basins, "basin"),
        "subbasins": _by(risk.subbasins, "subbasin"),
        "risk": judged,
        "assumptions": files.notes.assumptions,
        "warnings": files.notes.warnings,
        "files": sorted({*list_files(publication.folder), *kept, "summary.json"}),
    }
    text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False)
    publication.file("summary.json").write_text(text + "\n", encoding="utf-8")
