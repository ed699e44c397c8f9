"""The report's charts."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from georisk.publish.wording import Units, power_of_ten
from georisk.risk.criteria import SOCIETAL_LIMITS

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # Okabe and Ito (2008)
_FN_COLOURS = ("#0072b2", "#000000", "#e69f00", "#56b4e9")
_DASHES = ("-", "--", "-.", ":")


@contextmanager
def house_style() -> Iterator[None]:
    """The same look whatever the user's own settings, and no formulas read into a name with $ in it."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(
            {"text.parse_math": False, "font.size": 9, "grid.color": "#e2e2e2", "axes.axisbelow": True}
        )
        yield


def line_look(number: int) -> dict[str, Any]:
    return {"color": COLOURS[number % 6], "linestyle": _DASHES[number // 6 % 4]}


def new_chart(panels: int = 1, height: float = 2.1, shared: bool = True) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(8.6, 0.5 + height * panels), layout="constrained")
    found = list(figure.subplots(panels, 1, sharex=shared, squeeze=False)[:, 0])
    for axes in found:
        axes.grid()
        axes.spines[["top", "right"]].set_visible(False)
    return figure, found


def period_axis(axes: Axes) -> None:
    axes.set(xscale="log", xlabel="Return period (years)")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def name_lines(figure: Figure, axes: Axes, names: list[str]) -> None:
    """A legend, if it would fit. The space keeps matplotlib from hiding a name that starts with _."""
    if len(names) <= 16:
        figure.legend(
            axes.get_lines(), [f" {name}" for name in names], loc="outside right upper", frameon=False
        )


def draw_fn(curves: Mapping[str, pd.DataFrame]) -> Figure:
    """The first curve is drawn boldest."""
    figure, (axes,) = new_chart(height=4.4)
    deaths, rates = pd.concat(curves)[["fatalities", "annual_exceedance"]].to_numpy().T
    span = np.array([1, 10 ** np.ceil(np.log10(max(deaths.max() * 2, 100)))])
    bottom = 10 ** np.floor(np.log10(np.clip(rates.min() / 3, 1e-8, 1e-6)))
    for limit, colour, dash in zip(SOCIETAL_LIMITS, COLOURS[1:], _DASHES[1:], strict=False):
        axes.plot(
            span,
            limit.at(span),
            dash,
            color=colour,
            label=f"{limit.name[0].upper()}{limit.name[1:]} limit, {limit.formula}",
        )
    for number, (name, curve) in enumerate(curves.items()):
        n, rate = curve["fatalities"].to_numpy(), curve["annual_exceedance"].to_numpy()
        look: dict[str, Any] = {
            "color": _FN_COLOURS[number % 4],
            "linewidth": 1.4 if number else 2.6,
            "label": f" {name}",
        }
        axes.step([min(n[0], 1), *n, n[-1]], [rate[0], *rate, bottom], where="pre", **look)
    axes.set(xscale="log", yscale="log", xlim=span, ylim=(bottom, max(1, rates.max())))
    axes.set(xlabel="Fatalities in one flood, N", ylabel="Chance a year of N or more")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}"))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: power_of_ten(round(np.log10(value)))))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_minor_formatter(NullFormatter())
    axes.legend(loc="upper right")
    return figure


def draw_records(table: pd.DataFrame, by: str, columns: list[str], units: Units) -> Figure:
    """A panel against time for each column that holds values, with a line for each name in `by`."""
    columns = [column for column in columns if table[column].notna().any()]
    figure, panels = new_chart(len(columns), 1.7)
    groups = list(table.groupby(by, sort=False))
    for axes, column in zip(panels, columns, strict=True):
        size = units.of(column.rpartition("_")[2]).size
        for n, (_, rows) in enumerate(groups):
            axes.plot(rows["time_h"], rows[column] / size, **line_look(n))
        axes.set_ylabel(units.heading(column))
        axes.margins(x=0)
    panels[-1].set_xlabel("Time (h)")
    name_lines(figure, panels[0], [name for name, _ in groups])
    return figure
