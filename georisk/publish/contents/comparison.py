"""Variants of one system, side by side."""

from collections.abc import Mapping

import pandas as pd

from georisk.publish.charts import draw_fn
from georisk.publish.map_figure import draw_map
from georisk.publish.publication import RISK, Publication
from georisk.publish.wording import file_names, number
from georisk.risk.assessment import Assessment


def comparison_table(assessments: Mapping[str, Assessment]) -> pd.DataFrame:
    """The first is the study as it stands, against which the others' change is taken."""
    rows = []
    for name, found in assessments.items():
        failing = {"failure_frequency": found.storms.totals["failure_frequency"]} if found.storms else {}
        rows.append({"variant": name, **failing, **found.total.totals})
    table = pd.DataFrame(rows)
    if "expected_fatalities" in table:
        table["fatalities_averted"] = table["expected_fatalities"][0] - table["expected_fatalities"]
    return table


def tell_comparison(
    publication: Publication, assessments: Mapping[str, Assessment], descriptions: Mapping[str, str]
) -> None:
    table, folders = comparison_table(assessments), file_names(list(assessments))
    publication.add_table("variants", table)
    publication.add_section("Findings")
    if "fatalities_averted" in table:
        changes = zip(table["variant"][1:], table["fatalities_averted"][1:], strict=True)
        publication.tell(
            [
                f'"{name}" has {number(abs(lives))} {"fewer" if lives >= 0 else "more"} deaths a year.'
                for name, lives in changes
            ]
        )
    publication.tell(table)
    if curves := {
        name: found.total.fn_curve for name, found in assessments.items() if len(found.total.fn_curve)
    }:
        publication.add_table("fn_curves", pd.concat(curves, names=["variant"]).reset_index("variant"))
        publication.add_figure(
            "fn_curves", draw_fn(curves), "The variants' FN curves, and the published limit lines."
        )
    if stages := {name: found.storms.stages for name, found in assessments.items() if found.storms}:
        levels = pd.concat(stages, names=["variant"]).reset_index("variant")
        publication.add_table("return_periods", levels)
        publication.add_section("Flood levels by return period")
        publication.tell(levels.sort_values(["subbasin", "return_period"], kind="stable"))
    publication.add_section("Individual risk")
    for name, found in assessments.items():
        if found.total.individual is not None:
            entry = publication.add_raster(
                f"variants/{folders[name]}/individual_risk.tif", found.total.individual, [RISK]
            )
            caption = f"Individual risk: {name}. {descriptions.get(name, '')}"
            publication.add_figure(
                f"individual_risk_{folders[name]}", draw_map(publication, entry, name), caption
            )
