"""The report's account of the storms that were run in 2D."""

import pandas as pd
from matplotlib.figure import Figure

from georisk.publish.chart_style import COLOURS, new_chart, plain_tick_labels
from georisk.publish.contents.scenarios import leading_loss
from georisk.publish.drawing import drawing
from georisk.publish.publication import Publication
from georisk.publish.wording import Units, number
from georisk.risk.storms import StormRisk

_MOST_DECADES = 3  # of losses below the largest that the chart shows
_LEAST_DECADES = 2  # Any two decades hold two labelled ticks.
_MARGIN = 1.5  # the factor by which the axes reach beyond the losses
_DIAGONAL_COLOUR = "#888888"


@drawing
def _draw_floods(floods: pd.DataFrame, loss: str, units: Units) -> Figure:
    """Each flood's loss in 2D against its loss as level pools, on log scales."""
    figure, axes = new_chart(height=3.8)
    losses = units.convert(floods[[f"pool_{loss}", loss]])
    pool_column, column_in_2d = losses.columns
    largest = _MARGIN * losses.max().max()
    smallest = min(losses.min().min() / _MARGIN, largest / 10**_LEAST_DECADES)
    smallest = max(smallest, largest / 10**_MOST_DECADES)
    limits = (smallest, largest)

    axes.plot(limits, limits, color=_DIAGONAL_COLOUR, linewidth=0.8, label="The same in both")
    groups = losses.clip(lower=smallest).groupby(floods["breaches"] != "")
    for colour, (is_breached, rows) in zip(COLOURS, groups, strict=False):
        label = "With a breach" if is_breached else "With no breach"
        axes.scatter(rows[pool_column], rows[column_in_2d], s=12, color=colour, label=label, clip_on=False)
    axes.set(xscale="log", yscale="log", xlim=limits, ylim=limits)
    axes.set(xlabel=f"{units.heading(loss)}, as level pools", ylabel=f"{units.heading(loss)}, in 2D")
    plain_tick_labels(axes.xaxis)
    plain_tick_labels(axes.yaxis)
    axes.legend(loc="upper left")
    return figure


def tell_floods_in_2d(publication: Publication, storms: StormRisk) -> None:
    """Say how many floods were run in 2D and with what error, and set them against the level pools."""
    units = publication.units
    floods = storms.tables["sampled_floods"]
    comparison = storms.tables["routing_comparison"]
    text = (
        f"{len(floods):,} of those states were run in 2D, and each stands for the states most like it. The "
        "losses, the individual risk and the depth maps come from these floods."
    )
    if "expected_fatalities_error" in storms.totals:
        error = storms.totals["expected_fatalities_error"]
        text += (
            " The standard error of the expected fatalities, from both samplings together, is "
            f"{number(error)} a year. So their 95 % margin for sampling is ±{number(2 * error)}."
        )
    publication.add_section("The storms in 2D", level=3)
    publication.tell(text, comparison.assign(quantity=comparison["quantity"].map(units.heading)))
    loss = leading_loss(floods)
    if floods[loss].any():
        caption = (
            "Each flood by the two methods. One that is too small for an axis is drawn on the chart's edge."
        )
        publication.add_figure("floods_in_2d", _draw_floods(floods, loss, units), caption)
