"""The report's account of the storms that were run in 2D."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from georisk.publish.charts import line_look, new_chart
from georisk.publish.drawing import drawing
from georisk.publish.publication import Publication
from georisk.publish.wording import Units, number
from georisk.risk.storms import StormRisk

DECADES = 3  # of losses below the largest that the chart shows


@drawing
def _draw_floods(floods: pd.DataFrame, column: str, units: Units) -> Figure:
    figure, (axes,) = new_chart(height=3.8)
    losses = units.convert(floods[[f"pool_{column}", column]])
    largest = 1.5 * losses.max().max()
    # Any two decades hold two labelled ticks.
    smallest = max(min(losses.min().min() / 1.5, largest / 100), largest / 10**DECADES)
    axes.plot(
        [smallest, largest], [smallest, largest], color="#888888", linewidth=0.8, label="The same in both"
    )
    for order, (is_breached, rows) in enumerate(
        losses.clip(lower=smallest).groupby(floods["breaches"] != "")
    ):
        label = "With a breach" if is_breached else "With no breach"
        axes.scatter(
            rows.iloc[:, 0],
            rows.iloc[:, 1],
            s=12,
            color=line_look(order)["color"],
            label=label,
            clip_on=False,
        )
    axes.set(xscale="log", yscale="log", xlim=(smallest, largest), ylim=(smallest, largest))
    axes.set(xlabel=f"{units.heading(column)}, as level pools", ylabel=f"{units.heading(column)}, in 2D")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
        axis.set_minor_formatter(NullFormatter())
    axes.legend(loc="upper left")
    return figure


def tell_floods_in_2d(publication: Publication, storms: StormRisk) -> None:
    floods, comparison, units = (
        storms.tables["sampled_floods"],
        storms.tables["routing_comparison"],
        publication.units,
    )
    text = (
        f"{len(floods):,} of those states were run in 2D, and each stands for the states most like it. The "
        "losses, the individual risk and the depth maps come from these floods."
    )
    if "expected_fatalities_error" in storms.totals:
        error = storms.totals["expected_fatalities_error"]
        text += (
            f" The standard error of the expected fatalities, from both samplings together, is "
            f"{number(error)} a year. So their 95 % margin for sampling is ±{number(2 * error)}."
        )
    publication.add_section("The storms in 2D", level=3)
    publication.tell(text, comparison.assign(quantity=comparison["quantity"].map(units.heading)))
    column = next(name for name in ("fatalities", "damage", "flooded_area_km2") if name in floods)
    if floods[column].any():
        caption = (
            "Each flood by the two methods. One that is too small for an axis is drawn on the chart's edge."
        )
        publication.add_figure("floods_in_2d", _draw_floods(floods, column, units), caption)
