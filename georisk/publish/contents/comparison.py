"""Variants of one system, or measures on it, side by side. The first is the study as it stands."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from georisk.core.tables import stacked
from georisk.decisions.options import Outlook
from georisk.publish.charts import draw_fn, draw_losses
from georisk.publish.map_figure import draw_map
from georisk.publish.publication import Publication
from georisk.publish.wording import Units, file_names, number

# The report lists these in a table of their own, apart from the benefits and costs.
_RISK_COLUMNS = [
    "failure_frequency",
    "flood_probability",
    "max_individual_risk",
    "expected_fatalities",
    "fatalities_averted",
    "expected_damage",
    "damage_averted",
    "performance_kept",
]


def comparison_table(noun: str, outlooks: Mapping[str, Outlook]) -> pd.DataFrame:
    """A row for each outlook, named in the column `noun`, with its figures and the losses that it averts."""
    table = pd.DataFrame({noun: name, **outlook.figures} for name, outlook in outlooks.items())
    for loss in ("fatalities", "damage"):
        if f"expected_{loss}" in table:
            expected = table[f"expected_{loss}"]
            table[f"{loss}_averted"] = expected[0] - expected
    return table


def _change_sentence(row: pd.Series, noun: str, units: Units) -> str:
    """What one row of the comparison changes, in words."""
    changes = []
    if lives_saved := row.get("fatalities_averted", 0):
        direction = "fewer" if lives_saved > 0 else "more"
        changes.append(f"{number(abs(lives_saved))} {direction} deaths")
    if damage_averted := row.get("damage_averted", 0):
        direction = "less" if damage_averted > 0 else "more"
        changes.append(f"{units.money(abs(damage_averted))} {direction} damage")
    effect = f"has {' and '.join(changes)} a year" if changes else "leaves the floods' toll as it is"
    ratio = row.get("benefit_cost_ratio", np.nan)
    if ratio > 0:
        effect += f", and returns {number(ratio)} times its cost"
    return f'"{row[noun]}" {effect}.'


def _tell_benefits_and_costs(publication: Publication, table: pd.DataFrame, benefit_note: str) -> None:
    economics = table.drop(columns=_RISK_COLUMNS, errors="ignore").dropna(axis=1, how="all")
    economics = economics[1:]
    has_more_than_names = len(economics.columns) > 1
    if len(economics) and has_more_than_names:
        publication.tell(
            "Present values are over the horizon. CSX is the present cost over the lives saved a year. The "
            "index is the mean net benefit over its standard deviation (Ayyub 2019), and a loss is a cost "
            "above the benefit.",
            benefit_note,
            economics,
        )


def _with_distinct_risk(outlooks: Mapping[str, Outlook]) -> dict[str, Outlook]:
    """The outlooks that get curves and maps. One that only changes who pays shares an earlier one's risk."""
    distinct: dict[str, Outlook] = {}
    for name, outlook in outlooks.items():
        if not any(outlook.risk is earlier.risk for earlier in distinct.values()):
            distinct[name] = outlook
    return distinct


def _tell_curves(publication: Publication, noun: str, outlooks: Mapping[str, Outlook], prefix: str) -> None:
    """Write every outlook's FN and loss curves, and chart the distinct ones."""
    distinct = _with_distinct_risk(outlooks)

    fn_curves = {name: outlook.risk.fn_curve for name, outlook in outlooks.items()}
    if charted := {name: fn_curves[name] for name in distinct if len(fn_curves[name])}:
        publication.add_table(f"{prefix}fn_curves", stacked(fn_curves, noun))
        caption = "FN curves, and the published limit lines."
        publication.add_figure(f"{prefix}fn_curves", draw_fn(charted), caption)

    loss_curves = {name: outlook.risk.loss_curve for name, outlook in outlooks.items()}
    if charted := {name: loss_curves[name] for name in distinct if len(loss_curves[name])}:
        publication.add_table(f"{prefix}loss_curves", stacked(loss_curves, noun))
        figure = draw_losses(charted, None, publication.units)
        publication.add_figure(f"{prefix}loss_curves", figure, "Loss-exceedance curves.")


def _tell_maps(publication: Publication, noun: str, outlooks: Mapping[str, Outlook]) -> None:
    """Map each outlook's change in individual risk. A variant also gets a raster of the risk itself."""
    base_risk = next(iter(outlooks.values())).risk.individual
    if base_risk is None:
        return
    folders = file_names(list(outlooks))
    for name, outlook in outlooks.items():
        individual_risk = outlook.risk.individual
        if individual_risk is None:
            continue
        folder = f"{noun}s/{folders[name]}"
        group = [f"{noun.capitalize()}s", f"With {name}"]
        if noun == "variant":
            publication.add_raster(f"{folder}/individual_risk.tif", individual_risk, group)
        change = individual_risk - base_risk
        if np.nanmax(np.abs(change)) > 0:
            entry = publication.add_raster(f"{folder}/individual_risk_change.tif", change, group)
            caption = f"The change in individual risk: {name}. {outlook.description}"
            publication.add_figure(f"{noun}_{folders[name]}", draw_map(publication, entry, name), caption)


def tell_comparison(
    publication: Publication, noun: str, outlooks: Mapping[str, Outlook], benefit_note: str = ""
) -> None:
    """Write the tables, curves and maps that compare the outlooks, and their section of the report.

    `noun` is "variant" or "measure". `benefit_note` says what counts as a benefit.
    """
    table = comparison_table(noun, outlooks)
    publication.add_table(f"{noun}s", table)
    publication.add_section(f"{noun.capitalize()}s")
    changes = [_change_sentence(row, noun, publication.units) for _, row in table[1:].iterrows()]
    risk_columns = [column for column in _RISK_COLUMNS if column in table]
    publication.tell(changes, table[[noun, *risk_columns]])
    _tell_benefits_and_costs(publication, table, benefit_note)

    file_prefix = "measure_" if noun == "measure" else ""
    _tell_curves(publication, noun, outlooks, file_prefix)
    stages = stacked({name: outlook.stages for name, outlook in outlooks.items()}, noun)
    publication.add_table(f"{file_prefix}return_periods", stages)
    if len(stages) and noun == "variant":
        publication.tell(
            "Flood levels by return period.", stages.sort_values(["subbasin", "return_period"], kind="stable")
        )
    _tell_maps(publication, noun, _with_distinct_risk(outlooks))
