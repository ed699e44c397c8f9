"""Who pays: each measure's total cost over the horizon, and the risk curve of that cost."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from georisk.core.tables import stacked
from georisk.decisions.finance import Finance
from georisk.publish.chart_style import (
    BLUE,
    FIGURE_WIDTH,
    FONT_SIZE,
    GREY,
    SMALL_FONT_SIZE,
    chance_axis,
    shade_bands,
    style_panel,
)
from georisk.publish.drawing import drawing
from georisk.publish.publication import Publication
from georisk.publish.wording import Units, number
from georisk.study.decisions import EconomicsSpec

# The sheet of risk curves. Its sizes are in inches.
_MOST_COLUMNS = 3
_NARROW_ROW_HEIGHT = 1.7  # with the most columns
_WIDE_ROW_HEIGHT = 2.8
_LEGEND_AND_LABEL_HEIGHT = 1.1
_LONGEST_TITLE = 42  # characters
_CHANCE_LIMITS = (1e-4, 1.3)  # of the axis
_NEARLY_CERTAIN = 0.999
_LEAST_CHANCE = 1e-9  # It stands for 0, which has no place on a log scale.


def _draw_cost_curve(axes: Axes, curve: pd.DataFrame, base_curve: pd.DataFrame, multiple: float) -> None:
    """Draw one measure's curve over that of the study as it stands. Costs are divided by `multiple`."""
    base_chances = base_curve["chance"].clip(lower=_LEAST_CHANCE)
    axes.plot(base_curve["total_cost"] / multiple, base_chances, color=GREY, lw=1, label="As it stands")
    costs = curve["total_cost"] / multiple
    chances = curve["chance"].clip(lower=_LEAST_CHANCE)
    axes.plot([costs[0], *costs], [1, *chances], color=BLUE, label="With the measure")
    if "p05" in curve:
        shade_bands(axes, costs, curve.clip(lower=_LEAST_CHANCE))
    chance_axis(axes)


def _cost_label(currency: str, multiple: float) -> str:
    """The label of the axis of costs, with a unit such as "EUR million"."""
    unit_words = []
    if currency:
        unit_words.append(currency)
    if multiple > 1:
        unit_words.append(number(multiple).removeprefix("1 "))
    if not unit_words:
        return "Total cost over the horizon"
    return f"Total cost over the horizon ({' '.join(unit_words)})"


@drawing
def _draw_costs(finances: Mapping[str, Finance], units: Units) -> Figure:
    """A panel for each measure, all on the same axes. The first is the study as it stands."""
    columns = min(len(finances), _MOST_COLUMNS)
    rows = math.ceil(len(finances) / columns)
    row_height = _NARROW_ROW_HEIGHT if columns == _MOST_COLUMNS else _WIDE_ROW_HEIGHT
    height = _LEGEND_AND_LABEL_HEIGHT + rows * row_height
    figure = Figure(figsize=(FIGURE_WIDTH, height), layout="constrained")
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()

    curves = [finance.curve for finance in finances.values()]
    all_points = pd.concat(curves)
    highest_cost = max(all_points["total_cost"].max(), 1)
    multiple = 1000 ** np.floor(np.log10(highest_cost) / 3)  # ones, thousands, millions or billions
    for axes, name, curve in zip(panels, finances, curves, strict=False):
        _draw_cost_curve(axes, curve, curves[0], multiple)
        axes.set_title(name[:_LONGEST_TITLE], loc="left", size=SMALL_FONT_SIZE)
        axes.tick_params(labelbottom=True)
        style_panel(axes)
    for axes in panels[len(finances) :]:
        axes.set_visible(False)

    panels[0].set_ylim(*_CHANCE_LIMITS)
    costs_in_view = all_points["total_cost"][all_points["chance"].between(_CHANCE_LIMITS[0], _NEARLY_CERTAIN)]
    if len(costs_in_view) > 1:
        left = min(costs_in_view.min(), 0) - 0.03 * costs_in_view.max()
        right = 1.15 * costs_in_view.max()
        panels[0].set_xlim(left / multiple, right / multiple)
    figure.supxlabel(_cost_label(units.currency, multiple), size=FONT_SIZE)
    figure.supylabel("Chance of as much or more", size=FONT_SIZE)
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper right", ncols=4, frameon=False)
    return figure


def tell_finance(publication: Publication, finances: Mapping[str, Finance], economics: EconomicsSpec) -> None:
    """Write the tables of each measure's total cost, and report it with its risk curve."""
    table = pd.DataFrame({"measure": name, **finance.figures} for name, finance in finances.items())
    curves = {name: finance.curve for name, finance in finances.items()}
    publication.add_table("finance", table)
    publication.add_table("total_cost_curves", stacked(curves, "measure"))

    publication.add_section("Who pays")
    payment = f"is borrowed over {economics.loan.years} years" if economics.loan else "is paid at once"
    is_used = (table != 0).any()
    publication.tell(
        f"The total cost of {economics.horizon} years is that of the works, their upkeep, premiums and the "
        "damage that is not insured, less what a fund earns. Nothing is discounted. What no fund covers "
        f"{payment}.",
        table.loc[:, is_used],
    )
    figure = _draw_costs(finances, publication.units)
    publication.add_figure("total_costs", figure, "The risk curve of the total cost.")
