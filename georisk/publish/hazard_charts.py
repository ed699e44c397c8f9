"""Charts of the hazard: frequency curves, each reach's against its crest, and the hurricanes' tracks."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from georisk.core.arrays import FloatArray
from georisk.hazard.flows import GAUGED, HISTORIC, LOW_OUTLIER
from georisk.hazard.sea import Sea
from georisk.publish.charts import COLOURS, new_chart, period_axis, shade_levels
from georisk.publish.drawing import drawing
from georisk.publish.wording import Units, chance

ON_A_PAGE = 20  # reaches
_PEAKS: dict[str, dict[str, Any]] = {
    GAUGED: {"label": "Gauged peaks", "marker": "o", "ms": 3.5, "color": "black"},
    HISTORIC: {"label": "Historic peaks", "marker": "^", "ms": 6, "color": COLOURS[3], "mec": "black"},
    LOW_OUTLIER: {"label": "Low outliers", "marker": "o", "ms": 4, "color": "#666666", "mfc": "white"},
}


def _draw_peak_flows(axes: Axes, peaks: pd.DataFrame, curve: pd.DataFrame, size: float) -> None:
    """On a logarithmic axis, which reaches as low as the peaks do."""
    peaks = peaks[(peaks["discharge_m3s"] > 0) & peaks["return_period"].notna()]
    for kind, own in peaks.groupby("kind"):
        axes.plot(own["return_period"], own["discharge_m3s"] / size, linestyle="", **_PEAKS[str(kind)])
    ranged = peaks[peaks["lower_discharge_m3s"] < peaks["upper_discharge_m3s"]]
    ends = ranged["lower_discharge_m3s"] / size, ranged["upper_discharge_m3s"] / size
    axes.vlines(ranged["return_period"], *ends, color="black", lw=0.8)
    lowest = 0.7 * peaks["discharge_m3s"].min()
    highest = 1.3 * max(peaks["discharge_m3s"].max(), curve["upper_discharge_m3s"].max())
    axes.set(yscale="log", ylim=(lowest / size, highest / size))
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if highest < 1000 * lowest else (1,)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())


@drawing
def draw_frequency(
    table: pd.DataFrame,
    column: str,
    points: pd.DataFrame | None,
    units: Units,
    label: str = "Frequency curve",
    others: dict[str, FloatArray] | None = None,
) -> Figure:
    """`others` are the curves that were not used, by name and at the table's return periods."""
    figure, (axes,) = new_chart(height=3.2)
    size, periods = units.of(column.rpartition("_")[2]).size, table["return_period"]
    axes.plot(periods, table[column] / size, color=COLOURS[0], label=label)
    if f"lower_{column}" in table:
        limits = table[f"lower_{column}"] / size, table[f"upper_{column}"] / size
        axes.fill_between(periods, *limits, color=COLOURS[0], alpha=0.18, lw=0, label="90 % confidence")
    for (name, values), colour, dashes in zip(
        (others or {}).items(), COLOURS[1:], ("--", "-."), strict=False
    ):
        axes.plot(periods, values / size, color=colour, linestyle=dashes, lw=1.2, label=name)
    has_peak_flows = points is not None and "kind" in points
    if points is not None and has_peak_flows:
        _draw_peak_flows(axes, points, table, size)
    elif points is not None:
        axes.plot(points["return_period"], points[column] / size, "o", ms=3.5, color="black", label="Given")
    period_axis(axes)
    axes.set_ylabel(units.heading(column))
    axes.legend(loc="lower right" if has_peak_flows else "upper left")
    return figure


def _draw_reach(axes: Axes, reach: pd.Series, curve: pd.DataFrame, size: float) -> None:
    shown = curve[curve["annual_exceedance"] > 0]
    axes.plot(1 / shown["annual_exceedance"], shown["level_m"] / size, color=COLOURS[0], label="Water level")
    axes.axhline(reach["crest_min_m"] / size, color=COLOURS[1], linestyle="--", label="Lowest crest")
    often = reach["overflow_frequency"]
    verdict = f"overflows {chance(often)} a year" if often >= 1e-6 else "overflows under 1 in a million"
    axes.set_title(f"{reach['reach'][:26]}\n{verdict}", size=8, loc="left")
    within = [*shown["level_m"][shown["annual_exceedance"] >= 1e-4], reach["crest_min_m"]]
    axes.set_ylim((min(within) - 0.1) / size, (max(within) + 0.4) / size)


@drawing
def draw_hazard_curves(
    reaches: pd.DataFrame, curves: pd.DataFrame, bands: pd.DataFrame | None, units: Units
) -> Figure:
    columns = min(len(reaches), 4)
    rows = -(-len(reaches) // columns)
    height = 1.0 + rows * (1.75 if columns > 2 else 2.6)
    figure = Figure(figsize=(8.6, height))
    margins = {"left": 0.075, "right": 0.97, "bottom": 0.55 / height, "top": 1 - 0.7 / height}
    grid = figure.add_gridspec(rows, columns, wspace=0.25, hspace=0.55, **margins)
    for number, (_, reach) in enumerate(reaches.iterrows()):
        axes = figure.add_subplot(grid[divmod(number, columns)])
        _draw_reach(axes, reach, curves[curves["reach"] == reach["reach"]], units.of("m").size)
        if bands is not None:
            shade_levels(axes, bands[bands["reach"] == reach["reach"]], "level_m", units.of("m").size)
        period_axis(axes)
        axes.set(xlim=(5, 10_000), xlabel="", xticks=[10, 100, 1000, 10_000])
        axes.tick_params(labelsize=7)
        axes.tick_params(which="minor", length=0)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid()
    figure.supxlabel("Return period (years)", size=9)
    figure.supylabel(units.heading("level_m"), size=9, x=0.01)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="upper right", ncols=4, frameon=False)
    return figure


@drawing
def draw_tracks(
    sea: Sea | None,
    envelope: FloatArray | None,
    centre: complex,
    place: shapely.Point,
    tracks: list[shapely.LineString],
    units: Units,
) -> Figure:
    """In distances from the centre, on the sea if there is one, coloured by the highest level of any run."""
    origin, far = np.array([centre.real, centre.imag]), 1000 * units.of("km").size
    figure = Figure(figsize=(8.6, 6.0), layout="constrained")
    axes, extent = figure.add_subplot(aspect="equal"), np.array([-300e3, 300e3] * 2) / far
    if sea:
        extent = (np.array(sea.grid.bounds)[[0, 2, 1, 3]] - origin[[0, 0, 1, 1]]) / far
        shown: dict[str, Any] = {"extent": tuple(extent), "interpolation": "nearest"}
        axes.imshow(sea.bed < sea.level, ListedColormap(["#e3dcc5", "#dbe9f6"]), vmin=0, vmax=1, **shown)
        if envelope is not None:
            image = axes.imshow(envelope / units.of("m").size, "YlGnBu", **shown)
            label = units.heading("highest_level_of_any_run_m") + ", screening grade"
            figure.colorbar(image, shrink=0.7, label=label)
        x, y = sea.grid.centres(*np.indices(sea.grid.shape))
        axes.contour(
            (x - origin[0]) / far, (y - origin[1]) / far, sea.bed, [sea.level], colors="black", linewidths=0.6
        )
    lines = [(shapely.get_coordinates(track) - origin) / far for track in tracks]
    axes.add_collection(LineCollection(lines, colors="#444444", linewidths=0.5, alpha=0.7, label="Tracks"))
    axes.plot(
        *(shapely.get_coordinates(place)[0] - origin) / far,
        "*",
        ms=12,
        mfc=COLOURS[1],
        mec="white",
        label="Study area",
    )
    axes.set(
        xlim=extent[:2], ylim=extent[2:], xlabel=units.heading("east_km"), ylabel=units.heading("north_km")
    )
    axes.legend(loc="upper left")
    return figure
