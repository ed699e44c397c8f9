"""The look that all charts share: their size, colours, axes, legends and bands of uncertainty.

Sizes of figures are in inches. Sizes of text, lines and markers are in points.
"""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter
from numpy.typing import ArrayLike

from georisk.core.arrays import FloatArray
from georisk.publish.wording import number, power_of_ten
from georisk.risk.sampling import FRACTILES

FIGURE_WIDTH = 8.6  # that of the report's text
_AXIS_LABEL_HEIGHT = 0.5  # added to the height of a chart's panels

FONT_SIZE = 9
SMALL_FONT_SIZE = 8  # of the titles of small panels

# Okabe and Ito's (2008) colours, which those who are colour-blind can tell apart.
BLUE = "#0072b2"
VERMILION = "#d55e00"
GREEN = "#009e73"
PINK = "#cc79a7"
ORANGE = "#e69f00"
SKY_BLUE = "#56b4e9"
COLOURS = (BLUE, VERMILION, GREEN, PINK, ORANGE, SKY_BLUE)
GREY = "#8c8c8c"
_GRID_GREY = "#e2e2e2"

DASHES = ("-", "--", "-.", ":")
_MOST_LEGEND_NAMES = 16

# The lower and upper fractile, opacity and label of each band of uncertainty.
_BANDS = (("p05", "p95", 0.14, "5 to 95 %"), ("p15", "p85", 0.2, "15 to 85 %"))
_BAND_PERIODS = np.geomspace(1, 1e5, 120)  # years, at which a band of levels is drawn
_LEAST_RATE = 1e-30  # a year; it stands for 0, which has no logarithm


@contextmanager
def house_style() -> Iterator[None]:
    """Draw with the same look whatever the user's own settings, and read no formula into a name with a $."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(
            {
                "text.parse_math": False,
                "font.size": FONT_SIZE,
                "grid.color": _GRID_GREY,
                "axes.axisbelow": True,
            }
        )
        yield


def line_look(order: int, colours: tuple[str, ...] = COLOURS) -> dict[str, Any]:
    """The colour and dashes of a chart's nth line. Each time that the colours run out, the dashes change."""
    cycle, place = divmod(order, len(colours))
    return {"color": colours[place], "linestyle": DASHES[cycle % len(DASHES)]}


def style_panel(axes: Axes) -> None:
    """Give a panel a grid, and open its frame at the top and right."""
    axes.grid()
    axes.spines[["top", "right"]].set_visible(False)


def stacked_panels(count: int, panel_height: float, share_x: bool = True) -> tuple[Figure, list[Axes]]:
    """A figure of the report's width, and its panels from top to bottom."""
    figure = Figure(figsize=(FIGURE_WIDTH, _AXIS_LABEL_HEIGHT + panel_height * count), layout="constrained")
    panels = list(figure.subplots(count, 1, sharex=share_x, squeeze=False)[:, 0])
    for axes in panels:
        style_panel(axes)
    return figure, panels


def new_chart(height: float) -> tuple[Figure, Axes]:
    """A figure of the report's width, and its one panel."""
    figure, (axes,) = stacked_panels(1, height)
    return figure, axes


def period_axis(axes: Axes) -> None:
    """Make x a logarithmic axis of return periods."""
    axes.set(xscale="log", xlabel="Return period (years)")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def chance_axis(axes: Axes) -> None:
    """Make y a logarithmic axis, labelled in powers of ten."""
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: power_of_ten(round(np.log10(value)))))
    axes.yaxis.set_minor_formatter(NullFormatter())


def plain_tick_labels(axis: Axis) -> None:
    """Label the major ticks as the report writes numbers, such as "2 million", and no others."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
    axis.set_minor_formatter(NullFormatter())


def legend_label(name: object) -> str:
    """A user's name as a label. The space keeps matplotlib from hiding a name that starts with _."""
    return f" {name}"


def name_lines(figure: Figure, axes: Axes, names: list[str]) -> None:
    """Name a panel's lines in a legend beside the figure, if it would fit."""
    if len(names) <= _MOST_LEGEND_NAMES:
        labels = [legend_label(name) for name in names]
        figure.legend(axes.get_lines(), labels, loc="outside right upper", frameon=False)


def shade_bands(axes: Axes, x: ArrayLike, fractiles: pd.DataFrame | Mapping[str, FloatArray]) -> None:
    """Shade from the 5 % to the 95 % fractile, and darker from the 15 % to the 85 %."""
    for lower, upper, opacity, label in _BANDS:
        axes.fill_between(x, fractiles[lower], fractiles[upper], color=BLUE, alpha=opacity, lw=0, label=label)


def shade_level_bands(axes: Axes, band: pd.DataFrame, level_column: str, unit_size: float) -> None:
    """Shade the bands on a chart of level against return period.

    `band` has the fractiles of the rate at which each level is exceeded. Each is turned into levels by
    interpolation in the logarithm of the return period. `unit_size` is the chart's unit in m.
    """
    log_periods = -np.log(band[list(FRACTILES)].clip(lower=_LEAST_RATE))
    levels = band[level_column] / unit_size
    fractiles = {name: np.interp(np.log(_BAND_PERIODS), log_periods[name], levels) for name in FRACTILES}
    shade_bands(axes, _BAND_PERIODS, fractiles)
