"""Measures, who pays, the budget's reaches, and resilience."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from georisk.core.tables import by_key, stacked
from georisk.decisions.finance import Finance
from georisk.decisions.options import Decisions
from georisk.decisions.resilience import Resilience
from georisk.inputs.model import Inputs
from georisk.publish.charts import COLOURS, chance_axis, line_look, name_lines, new_chart, shade
from georisk.publish.contents.comparison import comparison_table, tell_comparison
from georisk.publish.drawing import drawing
from georisk.publish.map_figure import draw_map
from georisk.publish.publication import RESILIENCE, Publication
from georisk.publish.wording import Units, number
from georisk.study.decisions import EconomicsSpec


def _finances(decisions: Decisions) -> dict[str, Finance]:
    return {name: own.finance for name, own in decisions.measures.items() if own.finance}


def describe_decisions(decisions: Decisions) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if decisions.measures:
        found["measures"] = by_key(comparison_table("measure", decisions.measures), "measure")
    for name, own in _finances(decisions).items():
        found["measures"][name]["finance"] = own.figures
    if upgrades := decisions.upgrades:
        found["budget"] = {"exhaustive": upgrades.exhaustive, "reaches": by_key(upgrades.table, "reach")}
    if resilience := decisions.resilience:
        found["resilience"] = resilience.system | {"subbasins": by_key(resilience.subbasins, "subbasin")}
    return found


@drawing
def _draw_costs(finances: Mapping[str, Finance], units: Units) -> Figure:
    columns, base = min(len(finances), 3), next(iter(finances.values())).curve
    rows, everything = -(-len(finances) // columns), pd.concat([own.curve for own in finances.values()])
    figure = Figure(figsize=(8.6, 1.1 + rows * (1.7 if columns == 3 else 2.8)), layout="constrained")
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    likely = everything["total_cost"][everything["chance"].between(1e-4, 0.999)]
    scale = 1000 ** np.floor(np.log10(max(everything["total_cost"].max(), 1)) / 3)
    for axes, (name, own) in zip(panels, finances.items(), strict=False):
        costs = own.curve["total_cost"] / scale
        axes.plot(
            base["total_cost"] / scale, base["chance"].clip(1e-9), color="#8c8c8c", lw=1, label="As it stands"
        )
        axes.plot(
            [costs[0], *costs],
            [1, *own.curve["chance"].clip(1e-9)],
            color=COLOURS[0],
            label="With the measure",
        )
        if "p05" in own.curve:
            shade(axes, costs, own.curve.clip(1e-9))
        chance_axis(axes)
        axes.set_title(name[:42], loc="left", size=8)
        axes.tick_params(labelbottom=True)
        axes.grid()
        axes.spines[["top", "right"]].set_visible(False)
    for axes in panels[len(finances) :]:
        axes.set_visible(False)
    panels[0].set_ylim(1e-4, 1.3)
    if len(likely) > 1:
        panels[0].set_xlim((min(likely.min(), 0) - 0.03 * likely.max()) / scale, 1.15 * likely.max() / scale)
    unit = " ".join(filter(None, [units.currency, number(scale).removeprefix("1 ") * bool(scale > 1)]))
    figure.supxlabel("Total cost over the horizon" + f" ({unit})" * bool(unit), size=9)
    figure.supylabel("Chance of as much or more", size=9)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=4, frameon=False)
    return figure


def _tell_finance(publication: Publication, finances: Mapping[str, Finance], spec: EconomicsSpec) -> None:
    table = pd.DataFrame({"measure": name, **own.figures} for name, own in finances.items())
    publication.add_table("finance", table)
    publication.add_table(
        "total_cost_curves", stacked({name: own.curve for name, own in finances.items()}, "measure")
    )
    publication.add_section("Who pays")
    loan = f"is borrowed over {spec.loan.years} years" if spec.loan else "is paid at once"
    publication.tell(
        f"The total cost of {spec.horizon} years is that of the works, their upkeep, premiums and the "
        "damage that is not "
        f"insured, less what a fund earns. Nothing is discounted. What no fund covers {loan}.",
        table.loc[:, (table != 0).any()],
    )
    publication.add_figure(
        "total_costs", _draw_costs(finances, publication.units), "The risk curve of the total cost."
    )


@drawing
def _draw_resilience(found: Resilience) -> Figure:
    figure, (recovery, lasting) = new_chart(2, 2.3, shared=False)
    lives = list(found.time_to_failure.groupby("subbasin", sort=False))
    for order, (name, rows) in enumerate(lives):
        lasting.plot(rows["year"], 100 * rows["reliability"], **line_look(order))
        if len(found.profiles):
            own = found.profiles[found.profiles["subbasin"] == name]
            recovery.plot(own["day"], 100 * own["performance"], **line_look(order))
    recovery.set(xlabel="Days since the flood", ylabel="Performance (%)")
    lasting.set(xlabel="Years from now", ylabel="Chance of no breach yet (%)")
    name_lines(figure, lasting, [name for name, _ in lives])
    return figure


def _tell_resilience(publication: Publication, found: Resilience, inputs: Inputs, horizon: int) -> None:
    table = found.subbasins
    publication.add_table("resilience", table)
    publication.add_table("time_to_failure", found.time_to_failure)
    publication.add_section("Resilience")
    indices = [name for name in table if name.startswith("index")]
    publication.tell(
        f"Over {horizon} years, the city keeps {100 * found.system['performance_kept']:.3f} % of its "
        "performance, by simulation "
        f"and weighed by value. Taken in series, its subbasins keep {100 * found.system['in_series']:.3f} "
        "%. Performance is "
        "the share of the value that is undamaged. It comes back while the basin is pumped dry and repaired.",
        table.drop(columns=indices),
    )
    lost = np.append(table["days_lost"], np.nan)[inputs.terrain.subbasin]
    entry = publication.add_raster("days_lost.tif", lost, [RESILIENCE])
    caption = f"The performance lost in {horizon} years, as days of a total standstill."
    publication.add_figure("resilience", draw_map(publication, entry, "Resilience"), caption)
    publication.add_figure(
        "recovery",
        _draw_resilience(found),
        "The resilience triangle of a mean disruption, and the time to a breach, which a basin's "
        "subbasins share.",
    )
    if indices:
        publication.tell(
            "Ayyub's (2019) indices, by the number of their equation. Eq. 3.17 tends to 1 as storms grow "
            "frequent, so it "
            "ranks options only where about one is expected in the horizon.",
            table[["subbasin", *indices]],
        )


def tell_decisions(publication: Publication, decisions: Decisions, inputs: Inputs) -> None:
    economics = inputs.spec.economics or EconomicsSpec()
    if len(decisions.measures) > 1:
        lives = (
            f"A life saved counts as {publication.units.money(economics.value_of_life)} of benefit."
            if economics.value_of_life
            else "The benefit is the damage averted. Lives are given no price, so judge a measure that "
            "saves them by its CSX."
        )
        tell_comparison(publication, "measure", decisions.measures, lives)
    if finances := _finances(decisions):
        _tell_finance(publication, finances, economics)
    if (upgrades := decisions.upgrades) and inputs.spec.budget:
        publication.add_table("upgrades", upgrades.table)
        publication.add_section("Upgrades within the budget")
        search = (
            "Every affordable set was tried."
            if upgrades.exhaustive
            else "Only the most promising sets were tried."
        )
        publication.tell(
            f"The reaches that do most for {publication.units.money(inputs.spec.budget.amount)}, best value "
            "first. An upgraded "
            "reach can be overtopped but cannot fail. Each row's gain is on top of the rows before "
            f"it. {search}",
            upgrades.table if len(upgrades.table) else "No upgrade that helps can be afforded.",
        )
    if decisions.resilience:
        _tell_resilience(publication, decisions.resilience, inputs, economics.horizon)
