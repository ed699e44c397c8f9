"""Charts of the hazard: frequency curves, each reach's against its crest, and the hurricanes' tracks."""

import math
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
from georisk.publish.chart_style import (
    BLUE,
    FIGURE_WIDTH,
    FONT_SIZE,
    GREEN,
    PINK,
    SMALL_FONT_SIZE,
    VERMILION,
    new_chart,
    period_axis,
    shade_level_bands,
    style_panel,
)
from georisk.publish.drawing import drawing
from georisk.publish.wording import Units, chance

# Frequency curves.
_PEAK_MARKERS: dict[str, dict[str, Any]] = {
    GAUGED: {"label": "Gauged peaks", "marker": "o", "ms": 3.5, "color": "black"},
    HISTORIC: {"label": "Historic peaks", "marker": "^", "ms": 6, "color": PINK, "mec": "black"},
    LOW_OUTLIER: {"label": "Low outliers", "marker": "o", "ms": 4, "color": "#666666", "mfc": "white"},
}
_UNUSED_CURVE_LOOKS = ((VERMILION, "--"), (GREEN, "-."))
_CONFIDENCE_OPACITY = 0.18

# The sheet of the reaches' hazard curves. Its sizes are in inches.
ON_A_PAGE = 20  # reaches
_MOST_COLUMNS = 4
_NARROW_ROW_HEIGHT = 1.75  # with three or four columns
_WIDE_ROW_HEIGHT = 2.6
_BOTTOM_MARGIN = 0.55
_TOP_MARGIN = 0.7
_LONGEST_TITLE = 26  # characters
_LONGEST_PERIOD = 10_000  # years
_ROOM_BELOW = 0.1  # m, under the lowest level shown
_ROOM_ABOVE = 0.4  # m

# The map of the tracks.
_TRACK_MAP_HEIGHT = 6.0  # inches
_REACH_WITHOUT_SEA = 300e3  # m from the centre that the map shows where the study has no sea
_LAND_AND_WATER = ("#e3dcc5", "#dbe9f6")
_TRACK_COLOUR = "#444444"


def _draw_peak_flows(axes: Axes, peaks: pd.DataFrame, curve: pd.DataFrame, unit_size: float) -> None:
    """Plot the annual peaks, on a logarithmic axis of discharge that reaches as low as they do."""
    peaks = peaks[(peaks["discharge_m3s"] > 0) & peaks["return_period"].notna()]
    for kind, rows in peaks.groupby("kind"):
        marker = _PEAK_MARKERS[str(kind)]
        axes.plot(rows["return_period"], rows["discharge_m3s"] / unit_size, linestyle="", **marker)
    intervals = peaks[peaks["lower_discharge_m3s"] < peaks["upper_discharge_m3s"]]
    axes.vlines(
        intervals["return_period"],
        intervals["lower_discharge_m3s"] / unit_size,
        intervals["upper_discharge_m3s"] / unit_size,
        color="black",
        lw=0.8,
    )

    bottom = 0.7 * peaks["discharge_m3s"].min()
    top = 1.3 * max(peaks["discharge_m3s"].max(), curve["upper_discharge_m3s"].max())
    axes.set(yscale="log", ylim=(bottom / unit_size, top / unit_size))
    ticks_in_a_decade = (1, 2, 5) if top < 1000 * bottom else (1,)
    axes.yaxis.set_major_locator(LogLocator(subs=ticks_in_a_decade))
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
    """A column of the table against its return periods, with its confidence limits if it has them.

    `points` are what the curve was fitted to: annual peak flows if they have a `kind`, or else given values.
    `others` are the curves that were not used, by name and at the table's return periods.
    """
    figure, axes = new_chart(height=3.2)
    unit_size = units.of_column(column).size
    periods = table["return_period"]
    axes.plot(periods, table[column] / unit_size, color=BLUE, label=label)
    if f"lower_{column}" in table:
        lower = table[f"lower_{column}"] / unit_size
        upper = table[f"upper_{column}"] / unit_size
        axes.fill_between(
            periods, lower, upper, color=BLUE, alpha=_CONFIDENCE_OPACITY, lw=0, label="90 % confidence"
        )
    if others:
        for (name, values), (colour, dashes) in zip(others.items(), _UNUSED_CURVE_LOOKS, strict=False):
            axes.plot(periods, values / unit_size, color=colour, linestyle=dashes, lw=1.2, label=name)

    has_peak_flows = points is not None and "kind" in points
    if points is not None and has_peak_flows:
        _draw_peak_flows(axes, points, table, unit_size)
    elif points is not None:
        given = points[column] / unit_size
        axes.plot(points["return_period"], given, "o", ms=3.5, color="black", label="Given")
    period_axis(axes)
    axes.set_ylabel(units.heading(column))
    axes.legend(loc="lower right" if has_peak_flows else "upper left")
    return figure


def _draw_reach(
    axes: Axes, reach: pd.Series, curve: pd.DataFrame, band: pd.DataFrame | None, unit_size: float
) -> None:
    """Draw one reach's water level by return period, against its lowest crest."""
    curve = curve[curve["annual_exceedance"] > 0]
    crest = reach["crest_min_m"]
    axes.plot(1 / curve["annual_exceedance"], curve["level_m"] / unit_size, color=BLUE, label="Water level")
    axes.axhline(crest / unit_size, color=VERMILION, linestyle="--", label="Lowest crest")

    if reach["overflow_frequency"] >= 1e-6:
        verdict = f"overflows {chance(reach['overflow_frequency'])} a year"
    else:
        verdict = "overflows under 1 in a million"
    axes.set_title(f"{reach['reach'][:_LONGEST_TITLE]}\n{verdict}", size=SMALL_FONT_SIZE, loc="left")

    levels_in_view = [*curve["level_m"][curve["annual_exceedance"] >= 1 / _LONGEST_PERIOD], crest]
    bottom = min(levels_in_view) - _ROOM_BELOW
    top = max(levels_in_view) + _ROOM_ABOVE
    axes.set_ylim(bottom / unit_size, top / unit_size)
    if band is not None:
        shade_level_bands(axes, band, "level_m", unit_size)

    period_axis(axes)
    axes.set(xlim=(5, _LONGEST_PERIOD), xlabel="", xticks=[10, 100, 1000, _LONGEST_PERIOD])
    axes.tick_params(labelsize=7)
    axes.tick_params(which="minor", length=0)
    style_panel(axes)


@drawing
def draw_hazard_curves(
    reaches: pd.DataFrame, curves: pd.DataFrame, bands: pd.DataFrame | None, units: Units
) -> Figure:
    """A sheet with a small panel for each of these reaches. `curves` and `bands` may hold others too."""
    columns = min(len(reaches), _MOST_COLUMNS)
    rows = math.ceil(len(reaches) / columns)
    row_height = _NARROW_ROW_HEIGHT if columns > 2 else _WIDE_ROW_HEIGHT
    height = 1.0 + rows * row_height
    figure = Figure(figsize=(FIGURE_WIDTH, height))
    layout = figure.add_gridspec(
        rows,
        columns,
        wspace=0.25,
        hspace=0.55,
        left=0.075,
        right=0.97,
        bottom=_BOTTOM_MARGIN / height,
        top=1 - _TOP_MARGIN / height,
    )
    for order, (_, reach) in enumerate(reaches.iterrows()):
        axes = figure.add_subplot(layout[divmod(order, columns)])
        curve = curves[curves["reach"] == reach["reach"]]
        band = None if bands is None else bands[bands["reach"] == reach["reach"]]
        _draw_reach(axes, reach, curve, band, units.of("m").size)
    figure.supxlabel("Return period (years)", size=FONT_SIZE)
    figure.supylabel(units.heading("level_m"), size=FONT_SIZE, x=0.01)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="upper right", ncols=4, frameon=False)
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
    """A map of the hurricanes' tracks and the study area's `place`, in distances from the `centre`.

    They are drawn on the sea if there is one. `envelope` is the highest level of any run in each of its
    cells, in m. Positions are in the grid's metres, and the centre is x + iy.
    """
    origin = np.array([centre.real, centre.imag])
    metres_per_unit = 1000 * units.of("km").size
    figure = Figure(figsize=(FIGURE_WIDTH, _TRACK_MAP_HEIGHT), layout="constrained")
    axes = figure.add_subplot(aspect="equal")

    if sea:
        corners = np.reshape(sea.grid.bounds, (2, 2)) - origin
    else:
        corners = np.array([[-1, -1], [1, 1]]) * _REACH_WITHOUT_SEA
    (west, south), (east, north) = corners / metres_per_unit

    if sea:
        placing: dict[str, Any] = {"extent": (west, east, south, north), "interpolation": "nearest"}
        axes.imshow(sea.bed < sea.level, ListedColormap(_LAND_AND_WATER), vmin=0, vmax=1, **placing)
        if envelope is not None:
            image = axes.imshow(envelope / units.of("m").size, "YlGnBu", **placing)
            label = units.heading("highest_level_of_any_run_m") + ", screening grade"
            figure.colorbar(image, shrink=0.7, label=label)
        x, y = sea.grid.centres(*np.indices(sea.grid.shape))
        eastings = (x - centre.real) / metres_per_unit
        northings = (y - centre.imag) / metres_per_unit
        axes.contour(eastings, northings, sea.bed, [sea.level], colors="black", linewidths=0.6)  # the coast

    lines = [(shapely.get_coordinates(track) - origin) / metres_per_unit for track in tracks]
    axes.add_collection(
        LineCollection(lines, colors=_TRACK_COLOUR, linewidths=0.5, alpha=0.7, label="Tracks")
    )
    place_x, place_y = (shapely.get_coordinates(place)[0] - origin) / metres_per_unit
    axes.plot(place_x, place_y, "*", ms=12, mfc=VERMILION, mec="white", label="Study area")
    axes.set(xlim=(west, east), ylim=(south, north))
    axes.set(xlabel=units.heading("east_km"), ylabel=units.heading("north_km"))
    axes.legend(loc="upper left")
    return figure
