"""Charts that several parts of the report use: exceedance curves, and records against time."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from georisk.publish.chart_style import (
    BLUE,
    COLOURS,
    DASHES,
    GREY,
    ORANGE,
    SKY_BLUE,
    chance_axis,
    legend_label,
    line_look,
    name_lines,
    new_chart,
    plain_tick_labels,
    shade_bands,
    stacked_panels,
)
from georisk.publish.drawing import drawing
from georisk.publish.wording import Units, upper_first
from georisk.risk.criteria import SOCIETAL_LIMITS

# These leave out the colours of the limit lines.
_CURVE_COLOURS = (BLUE, "#000000", ORANGE, SKY_BLUE, GREY, "#6a51a3", "#8c510a")
_FIRST_CURVE_WIDTH = 2.6
_OTHER_CURVE_WIDTH = 1.4
_RATE_MARGIN = 3  # the factor by which an axis of rates reaches beyond the curves
_DAMAGE_DECADES = 3  # that the axis of damage spans


def _decade_below(value: float) -> float:
    return float(10 ** np.floor(np.log10(value)))


def _decade_above(value: float) -> float:
    return float(10 ** np.ceil(np.log10(value)))


def _draw_exceedance_curves(
    axes: Axes, curves: Mapping[str, pd.DataFrame], band: pd.DataFrame | None, left: float, bottom: float
) -> None:
    """Draw curves as steps on log scales, each from the chart's left edge down to its bottom.

    A curve has two columns: the loss, and the rate of as much or more. The first curve is drawn boldest, and
    the band belongs to it.
    """
    for order, (name, curve) in enumerate(curves.items()):
        losses, rates = curve.to_numpy().T
        axes.step(
            [min(losses[0], left), *losses, losses[-1]],
            [rates[0], *rates, bottom],
            where="pre",
            linewidth=_FIRST_CURVE_WIDTH if order == 0 else _OTHER_CURVE_WIDTH,
            label=legend_label(name),
            **line_look(order, _CURVE_COLOURS),
        )
    if band is not None:
        # A rate of 0 has no place on a log scale, so it is put just below the chart.
        shade_bands(axes, band.iloc[:, 0], band.clip(lower=bottom / 10))
    axes.set_xscale("log")
    plain_tick_labels(axes.xaxis)
    chance_axis(axes)


@drawing
def draw_losses(curves: Mapping[str, pd.DataFrame], band: pd.DataFrame | None, units: Units) -> Figure:
    """Loss-exceedance curves by name, with the first one's band of uncertainty."""
    figure, axes = new_chart(height=4)
    damage, rates = pd.concat(curves).to_numpy().T

    # The axis of rates reaches down to the rarest flood, but over at least 2.5 decades and at most about 6.
    lowest_bottom = 1e-6 * min(rates.max(), 0.1)
    highest_bottom = rates.max() / 300
    bottom = _decade_below(np.clip(rates.min() / _RATE_MARGIN, lowest_bottom, highest_bottom))
    top = _decade_above(_RATE_MARGIN * rates.max())
    right_exponent = np.ceil(np.log10(1.2 * damage[rates > bottom].max()))
    left, right = 10 ** np.array([right_exponent - _DAMAGE_DECADES, right_exponent])

    _draw_exceedance_curves(axes, curves, band, left, bottom)
    axes.set(xlim=(left, right), ylim=(bottom, top))
    axes.set(xlabel=units.heading("damage_in_one_flood"), ylabel="Floods a year with as much or more")
    axes.legend(loc="lower left")
    return figure


@drawing
def draw_fn(curves: Mapping[str, pd.DataFrame], band: pd.DataFrame | None = None) -> Figure:
    """FN curves by name against the published limit lines, with the first one's band of uncertainty."""
    figure, axes = new_chart(height=4.4)
    deaths, rates = pd.concat(curves)[["fatalities", "annual_exceedance"]].to_numpy().T

    # The chart shows at least 100 deaths, and reaches down to between 1e-6 and 1e-8 a year.
    death_range = np.array([1, _decade_above(max(deaths.max() * 2, 100))])
    bottom = _decade_below(np.clip(rates.min() / _RATE_MARGIN, 1e-8, 1e-6))

    for limit, colour, dashes in zip(SOCIETAL_LIMITS, COLOURS[1:], DASHES[1:], strict=False):
        label = f"{upper_first(limit.name)} limit, {limit.formula}"
        axes.plot(death_range, limit.at(death_range), dashes, color=colour, label=label)
    _draw_exceedance_curves(axes, curves, band, left=1, bottom=bottom)
    axes.set(xlim=death_range, ylim=(bottom, max(1, rates.max())))
    axes.set(xlabel="Fatalities in one flood, N", ylabel="Floods a year with N or more")
    axes.legend(loc="upper right")
    return figure


@drawing
def draw_records(table: pd.DataFrame, by: str, columns: list[str], units: Units) -> Figure:
    """A panel against time for each column that holds values, with a line for each name in `by`."""
    columns = [column for column in columns if table[column].notna().any()]
    figure, panels = stacked_panels(len(columns), panel_height=1.7)
    records = list(table.groupby(by, sort=False))
    for axes, column in zip(panels, columns, strict=True):
        unit_size = units.of_column(column).size
        for order, (_, rows) in enumerate(records):
            axes.plot(rows["time_h"], rows[column] / unit_size, **line_look(order))
        axes.set_ylabel(units.heading(column))
        axes.margins(x=0)
    panels[-1].set_xlabel("Time (h)")
    name_lines(figure, panels[0], [name for name, _ in records])
    return figure
