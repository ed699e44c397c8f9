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

_RISK = [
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
    table = pd.DataFrame({noun: name, **own.figures} for name, own in outlooks.items())
    for loss in ("fatalities", "damage"):
        if f"expected_{loss}" in table:
            table[f"{loss}_averted"] = table[f"expected_{loss}"][0] - table[f"expected_{loss}"]
    return table


def _change(row: pd.Series, units: Units) -> str:
    lives, damage = row.get("fatalities_averted", 0), row.get("damage_averted", 0)
    changes = [f"{number(abs(lives))} {'fewer' if lives > 0 else 'more'} deaths"] * bool(lives)
    changes += [f"{units.money(abs(damage))} {'less' if damage > 0 else 'more'} damage"] * bool(damage)
    text = f"has {' and '.join(changes)} a year" if changes else "leaves the floods' toll as it is"
    ratio = row.get("benefit_cost_ratio", np.nan)
    return f'"{row.iloc[0]}" {text}' + (
        f", and returns {number(ratio)} times its cost." if ratio > 0 else "."
    )


def _tell_maps(publication: Publication, noun: str, outlooks: Mapping[str, Outlook], whole: bool) -> None:
    folders, before = file_names(list(outlooks)), next(iter(outlooks.values())).risk.individual
    for name, own in outlooks.items():
        if before is None or own.risk.individual is None:
            continue
        path, group = f"{noun}s/{folders[name]}/individual_risk", [f"{noun.capitalize()}s", f"With {name}"]
        if whole:
            publication.add_raster(f"{path}.tif", own.risk.individual, group)
        if np.nanmax(np.abs(change := own.risk.individual - before)) > 0:
            entry = publication.add_raster(f"{path}_change.tif", change, group)
            figure, caption = (
                draw_map(publication, entry, name),
                f"The change in individual risk: {name}. {own.description}",
            )
            publication.add_figure(f"{noun}_{folders[name]}", figure, caption)


def tell_comparison(
    publication: Publication, noun: str, outlooks: Mapping[str, Outlook], lives: str = ""
) -> None:
    """`noun` is "variant" or "measure". Options that only change who pays have no curve of their own."""
    table, units, prefix = (
        comparison_table(noun, outlooks),
        publication.units,
        "measure_" * (noun == "measure"),
    )
    publication.add_table(f"{noun}s", table)
    publication.add_section(f"{noun.capitalize()}s")
    publication.tell(
        [_change(row, units) for _, row in table[1:].iterrows()],
        table[[noun, *(c for c in _RISK if c in table)]],
    )
    if (
        len(worth := table.drop(columns=_RISK, errors="ignore").dropna(axis=1, how="all")[1:])
        and worth.shape[1] > 1
    ):
        publication.tell(
            "Present values are over the horizon. CSX is the present cost over the lives saved a year. The "
            "index is the "
            "mean net benefit over its standard deviation (Ayyub 2019), and a loss is a cost above "
            "the benefit.",
            lives,
            worth,
        )
    distinct = {id(own.risk): name for name, own in reversed(list(outlooks.items()))}.values()
    shown = {name: own for name, own in outlooks.items() if name in distinct}
    for name, title in (
        ("fn_curve", "FN curves, and the published limit lines"),
        ("loss_curve", "Loss-exceedance curves"),
    ):
        if curves := {key: curve for key, own in shown.items() if len(curve := getattr(own.risk, name))}:
            publication.add_table(
                f"{prefix}{name}s",
                stacked({key: getattr(own.risk, name) for key, own in outlooks.items()}, noun),
            )
            figure = draw_fn(curves) if name == "fn_curve" else draw_losses(curves, None, units)
            publication.add_figure(f"{prefix}{name}s", figure, f"{title}.")
    publication.add_table(
        f"{prefix}return_periods",
        levels := stacked({name: own.stages for name, own in outlooks.items()}, noun),
    )
    if len(levels) and noun == "variant":
        publication.tell(
            "Flood levels by return period.", levels.sort_values(["subbasin", "return_period"], kind="stable")
        )
    _tell_maps(publication, noun, shown, whole=noun == "variant")
