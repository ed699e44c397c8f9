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
from numpy.typing import ArrayLike

from georisk.core.arrays import FloatArray
from georisk.publish.drawing import drawing
from georisk.publish.wording import Units, number, power_of_ten
from georisk.risk.criteria import SOCIETAL_LIMITS
from georisk.risk.sampling import FRACTILES

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # Okabe and Ito (2008)
_CURVE_COLOURS = ("#0072b2", "#000000", "#e69f00", "#56b4e9", "#8c8c8c", "#6a51a3", "#8c510a")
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


def line_look(order: int) -> dict[str, Any]:
    return {"color": COLOURS[order % 6], "linestyle": _DASHES[order // 6 % 4]}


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


def chance_axis(axes: Axes) -> None:
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: power_of_ten(round(np.log10(value)))))
    axes.yaxis.set_minor_formatter(NullFormatter())


def name_lines(figure: Figure, axes: Axes, names: list[str]) -> None:
    """A legend, if it would fit. The space keeps matplotlib from hiding a name that starts with _."""
    if len(names) <= 16:
        figure.legend(
            axes.get_lines(), [f" {name}" for name in names], loc="outside right upper", frameon=False
        )


def shade(axes: Axes, x: ArrayLike, band: pd.DataFrame | Mapping[str, FloatArray]) -> None:
    for low, high, opacity in (("p05", "p95", 0.14), ("p15", "p85", 0.2)):
        label = f"{int(low[1:])} to {high[1:]} %"
        axes.fill_between(x, band[low], band[high], color=COLOURS[0], alpha=opacity, lw=0, label=label)


def shade_levels(axes: Axes, band: pd.DataFrame, level: str, size: float) -> None:
    """On a chart of level against return period, from a band of rates."""
    periods, logs = np.geomspace(1, 1e5, 120), -np.log(band[list(FRACTILES)].clip(1e-30))
    shade(axes, periods, {name: np.interp(np.log(periods), logs[name], band[level] / size) for name in logs})


def _draw_curves(
    axes: Axes, curves: Mapping[str, pd.DataFrame], band: pd.DataFrame | None, left: float, bottom: float
) -> None:
    """Exceedance curves on log scales. The first is drawn boldest, and the band is its own."""
    for order, (name, curve) in enumerate(curves.items()):
        sizes, rate = curve.to_numpy().T
        look: dict[str, Any] = {
            "color": _CURVE_COLOURS[order % 7],
            "linewidth": 1.4 if order else 2.6,
            "label": f" {name}",
        }
        axes.step(
            [min(sizes[0], left), *sizes, sizes[-1]],
            [rate[0], *rate, bottom],
            where="pre",
            linestyle=_DASHES[order // 7 % 4],
            **look,
        )
    if band is not None:
        shade(axes, band.iloc[:, 0], band.clip(bottom / 10))
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
    axes.xaxis.set_minor_formatter(NullFormatter())
    chance_axis(axes)


@drawing
def draw_losses(curves: Mapping[str, pd.DataFrame], band: pd.DataFrame | None, units: Units) -> Figure:
    figure, (axes,) = new_chart(height=4)
    damage, rates = pd.concat(curves).to_numpy().T
    bottom = 10 ** np.floor(
        np.log10(np.clip(rates.min() / 3, 1e-6 * min(rates.max(), 0.1), rates.max() / 300))
    )
    span = 10 ** (np.ceil(np.log10(1.2 * damage[rates > bottom].max())) - np.array([3, 0]))
    _draw_curves(axes, curves, band, span[0], bottom)
    axes.set(
        xlim=span,
        ylim=(bottom, 10 ** np.ceil(np.log10(3 * rates.max()))),
        ylabel="Floods a year with as much or more",
    )
    axes.set_xlabel(units.heading("damage_in_one_flood"))
    axes.legend(loc="lower left")
    return figure


@drawing
def draw_fn(curves: Mapping[str, pd.DataFrame], band: pd.DataFrame | None = None) -> Figure:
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
    _draw_curves(axes, curves, band, 1, bottom)
    axes.set(xlim=span, ylim=(bottom, max(1, rates.max())))
    axes.set(xlabel="Fatalities in one flood, N", ylabel="Floods a year with N or more")
    axes.legend(loc="upper right")
    return figure


@drawing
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
