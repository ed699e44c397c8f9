"""How rasters and layers look. QGIS, the web map and the figures all draw from here.

Each ramp runs from light to dark, so it reads in grey and with any colour blindness. The hues are
ColorBrewer's (Brewer et al. 2003) and the symbols' are Okabe and Ito's (2008).
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator
from scipy.constants import hour

from georisk.core.arrays import FloatArray, IntArray
from georisk.publish.wording import Unit, Units, power_of_ten
from georisk.risk.criteria import INDIVIDUAL_LIMITS

NO_GROUND = "#d5dde3"  # where the DEM has no height, which is mostly open water
OPACITY = 0.85  # of a raster over the hillshade

_BLUES = ("#c6dbef", "#9ecae1", "#6baed6", "#3182bd", "#08519c", "#08306b")
_ORANGES = ("#fdd0a2", "#fdae6b", "#fd8d3c", "#e6550d", "#a63603", "#5f1d02")
_PURPLES = ("#dadaeb", "#bcbddc", "#9e9ac8", "#756bb1", "#54278f", "#32005f")
_TEALS = ("#d9f0a3", "#a1dab4", "#41b6c4", "#1d91c0", "#225ea8", "#0c2c84")
_EARTH = ("#f7f4e3", "#e8ddb5", "#d3bd85", "#b8975a", "#8f6d38", "#5e4420")
_RISK = ("#ffffcc", "#fed976", "#fd8d3c", "#c8162b", "#560014")
_BLUE_TO_RED = ("#2166ac", "#67a9cf", "#d1e5f0", "#f7f7f7", "#fddbc7", "#ef8a62", "#b2182b")

# Units of rasters that are the same in metres and in feet.
_FRACTION = Unit("", "fraction", 1)
_HOURS = Unit("h", "h", hour)
_DAYS = Unit("", "days", 1)

_MOST_BREAKS = 5  # A ramp has six colours.
_FITTED_PERCENTILES = (1, 99)  # the range of values that fitted breaks span
_LEAST_FITTED_RANGE = 0.1  # in the file's unit, so that a flat raster still gets round breaks
_TOP_DAMAGE_PERCENTILE = 97  # of the damaged cells: the highest break


@dataclass(frozen=True)
class Theme:
    """Classes of a raster's values, in the unit that the file holds. A class includes its upper break."""

    title: str
    unit: str  # as the file states it
    size: float  # of that unit, in SI
    breaks: tuple[float, ...]  # between the classes. With none, the raster is drawn in shades of grey.
    colours: tuple[str, ...]  # one for each class
    labels: tuple[str, ...]
    clear_at_zero: bool = True  # whether values of 0 or less are left undrawn
    logarithmic: bool = False  # whether the web map stores the values' logarithms

    def classify(self, values: FloatArray) -> IntArray:
        """Each cell's class from 1, or 0 where nothing is drawn."""
        is_drawn = values > 0 if self.clear_at_zero else np.isfinite(values)
        return ((np.searchsorted(self.breaks, values) + 1) * is_drawn).astype(np.uint8)


def _fixed_theme(
    title: str,
    unit: Unit,
    breaks: tuple[float, ...],
    ramp: tuple[str, ...],
    legend_unit: str | None = None,
    legend_factor: float = 1.0,
) -> Theme:
    """A theme with these breaks, for a file in `unit`.

    If the legend has another unit, the breaks are given in that, and `legend_factor` of it make one `unit`.
    """
    if legend_unit is None:
        legend_unit = unit.label
    edges = [f"{value:,.12g}".replace("-", "−") for value in breaks]
    inner_spans = [f"{lower} to {upper}" for lower, upper in pairwise(edges)]
    spans = [f"up to {edges[0]}", *inner_spans, f"over {edges[-1]}"]
    labels = tuple(f"{span} {legend_unit}".strip() for span in spans)
    colours = tuple(ramp[round(place)] for place in np.linspace(0, len(ramp) - 1, len(spans)))
    file_breaks = tuple(value / legend_factor for value in breaks)
    return Theme(title, unit.label, unit.size, file_breaks, colours, labels)


def _percent_theme(title: str, percent_breaks: tuple[float, ...]) -> Theme:
    """A theme for a file of fractions, whose legend is in per cent."""
    return _fixed_theme(title, _FRACTION, percent_breaks, _PURPLES, legend_unit="%", legend_factor=100)


def _fitted_theme(title: str, unit: Unit, values: FloatArray, ramp: tuple[str, ...]) -> Theme:
    """A theme with round breaks over the range that the SI values take, outliers aside."""
    finite = values[np.isfinite(values)] / unit.size
    low, high = np.percentile(finite, _FITTED_PERCENTILES) if finite.size else (0, 1)
    locator = MaxNLocator(_MOST_BREAKS, steps=[1, 2, 5, 10])
    inner_ticks = locator.tick_values(low, max(high, low + _LEAST_FITTED_RANGE))[1:-1]
    # Adding 0.0 turns -0.0 into 0.0.
    breaks = tuple(round(float(tick), 6) + 0.0 for tick in inner_ticks[:_MOST_BREAKS])
    if not breaks:
        breaks = (round(float(high), 2),)
    return replace(_fixed_theme(title, unit, breaks, ramp), clear_at_zero=False)


def _damage_theme(values: FloatArray, currency: str) -> Theme:
    """A theme whose breaks double up to near the largest damage, each rounded to one figure."""
    top = np.percentile(values[values > 0], _TOP_DAMAGE_PERCENTILE) if (values > 0).any() else 1
    breaks = tuple(float(f"{top / 2**halvings:.1g}") for halvings in reversed(range(_MOST_BREAKS)))
    return _fixed_theme("Damage a year on a hectare", Unit("", currency, 1), breaks, _ORANGES)


def _risk_theme() -> Theme:
    """Individual risk by decade. A class that starts at a published limit names it."""
    breaks = (1e-6, 1e-5, 1e-4, 1e-3)
    edges = [power_of_ten(exponent) for exponent in (-6, -5, -4, -3)]
    spans = [f"{lower} to {upper}" for lower, upper in pairwise(edges)]
    spans.append(f"over {edges[-1]}")
    limit_names = {limit.limit: limit.name for limit in INDIVIDUAL_LIMITS}
    labels = [f"up to {edges[0]}"]
    for span, lower_break in zip(spans, breaks, strict=True):
        if lower_break in limit_names:
            labels.append(f"{span}: over the {limit_names[lower_break]} limit")
        else:
            labels.append(span)
    return Theme("Individual risk a year", "1/year", 1, breaks, _RISK, tuple(labels), logarithmic=True)


def _risk_change_theme() -> Theme:
    """Blue for less risk and red for more. Unlike the other themes, it needs colour to be read."""
    breaks = (-1e-4, -1e-5, -1e-6, 1e-6, 1e-5, 1e-4)
    low, middle, high = map(power_of_ten, (-6, -5, -4))
    spans = [f"{low} to {middle}", f"{middle} to {high}", f"over {high}"]
    decreases = [f"{span} lower" for span in reversed(spans)]
    increases = [f"{span} higher" for span in spans]
    labels = (*decreases, f"within {low}", *increases)
    title = "Change in individual risk a year"
    return Theme(title, "1/year", 1, breaks, _BLUE_TO_RED, labels, clear_at_zero=False)


def theme_for(quantity: str, values: FloatArray, units: Units) -> Theme:
    """The theme of a raster of SI values. The quantity is named as its file is."""
    length = units.of("m")
    speed = units.of("ms")
    breaks: tuple[float, ...]
    match quantity:
        case "depth":
            breaks = (1, 3, 6, 9, 12) if units.feet else (0.5, 1, 2, 3, 4)
            return _fixed_theme("Greatest depth", length, breaks, _BLUES)
        case "velocity":
            breaks = (0.5, 1, 2, 4, 8) if units.feet else (0.1, 0.25, 0.5, 1, 2)
            return _fixed_theme("Greatest speed", speed, breaks, _ORANGES)
        case "depth_velocity":
            breaks = (2, 5, 10, 20, 50) if units.feet else (0.25, 0.5, 1, 2, 5)
            return _fixed_theme("Greatest depth × speed", units.of("m2s"), breaks, _ORANGES)
        case "rise_rate":
            breaks = (0.25, 0.75, 1.5, 3, 6) if units.feet else (0.1, 0.25, 0.5, 1, 2)
            return _fixed_theme("Rise rate", speed, breaks, _PURPLES, f"{length.label}/h", hour)
        case "mortality":
            return _percent_theme("Mortality of those exposed", (0.1, 0.5, 1, 2, 5))
        case "arrival_time":
            return _fitted_theme("Arrival time", _HOURS, values, _TEALS[::-1])
        case "water_level":
            return _fitted_theme("Highest water level", length, values, _TEALS)
        case "ground":
            return _fitted_theme("Ground level", length, values, _EARTH)
        case "hillshade":
            return Theme("Hillshade", "fraction", 1, breaks=(), colours=(), labels=(), clear_at_zero=False)
        case "chance":
            return _percent_theme("Chance", (5, 15, 50, 85, 95))
        case "expected_damage":
            return _damage_theme(values, units.currency)
        case "days_lost":
            return _fitted_theme("Days of performance lost", _DAYS, values, _PURPLES)
        case "individual_risk_change":
            return _risk_change_theme()
        case "individual_risk":
            return _risk_theme()
    raise KeyError(quantity)


class Symbol(NamedTuple):
    """How a feature is drawn. templates/map.js reads these fields by name."""

    label: str  # in the legend
    colour: str
    size: float  # mm: a line's width or a marker's
    dashed: bool = False
    filled: bool = False  # of a polygon
    marker: str = "circle"  # or "triangle", "square", "diamond"


@dataclass(frozen=True)
class Style:
    """How a layer is drawn: one symbol for each value of `field`, or the one under "" for every feature."""

    symbols: dict[str, Symbol]
    field: str = ""
    label_field: str = ""  # the field to write beside each feature

    def only(self, values: Iterable[str]) -> "Style":
        """This style without the symbols that none of these values calls for."""
        used = set(values)
        return replace(self, symbols={key: symbol for key, symbol in self.symbols.items() if key in used})


_REACH = Symbol("Reach", "#3b3b3b", 0.5)


def _reach_symbols() -> dict[str, Symbol]:
    """A symbol for each type of reach, such as "wall", and for each type in each state: "wall, breached"."""
    by_type = {"levee": _REACH._replace(label="Levee"), "wall": _REACH._replace(label="Wall", dashed=True)}
    colours_and_widths = {
        "intact": (_REACH.colour, _REACH.size),
        "overtopped": ("#009e73", 0.8),
        "breached": ("#cc2a8a", 0.8),
    }
    symbols = dict(by_type)
    for state, (colour, width) in colours_and_widths.items():
        for reach_type, plain in by_type.items():
            symbols[f"{reach_type}, {state}"] = Symbol(f"{plain.label}, {state}", colour, width, plain.dashed)
    return symbols


SUBBASINS = Style({"": Symbol("Subbasin", "#6b6b6b", 0.2)}, label_field="id")
REACHES = Style(_reach_symbols(), field="symbol")
PLAIN_REACHES = Style({"": _REACH}, label_field="id")
LOW_SPOTS = Style({"": Symbol("Low spot in the crest", "#d55e00", 1.7)})

_QUALITY_COLOURS = {
    "good": "#009e73",
    "coarse": "#56b4e9",
    "object": "#f0e442",
    "bridged": "#e69f00",
    "no ridge": "#d55e00",
    "missing": "#000000",
}
STATIONS = Style(
    {quality: Symbol(quality.capitalize(), colour, 1.4) for quality, colour in _QUALITY_COLOURS.items()},
    field="quality",
)

RANKING_BREAKS = (0.01, 0.05, 0.2)  # shares of the risk removed, between the symbols below
RANKING = Style(
    {
        "up to 1 %": Symbol("Removes up to 1 %", "#8c8c8c", 0.5),
        "1 to 5 %": Symbol("Removes 1 to 5 %", "#9e9ac8", 0.9),
        "5 to 20 %": Symbol("Removes 5 to 20 %", "#6a51a3", 1.3),
        "over 20 %": Symbol("Removes over 20 %", "#32005f", 1.8),
    },
    field="symbol",
    label_field="rank",
)

BUILDING_BREAKS = (1e-4, 1e-3, 1e-2)  # shares of the value lost a year, between the first four symbols below
BUILDINGS = Style(
    {
        "up to 0.01 %": Symbol("up to 0.01 %", _ORANGES[0], 1.2),
        "0.01 to 0.1 %": Symbol("0.01 to 0.1 %", _ORANGES[2], 1.2),
        "0.1 to 1 %": Symbol("0.1 to 1 %", _ORANGES[3], 1.2),
        "over 1 %": Symbol("over 1 %", _ORANGES[5], 1.2),
        "unknown": Symbol("Not in the study area", "#8c8c8c", 1.2, marker="square"),
    },
    field="symbol",
)

TRACKS = Style({"": Symbol("Track", "#555555", 0.2)})
TRANSITIONS = Style({"": Symbol("Transition", "#e69f00", 1.8, marker="square")})
BREACHES = Style({"": Symbol("Breach or open gate", "#ffe100", 3.4, marker="triangle")})
GATES = Style({"": Symbol("Gate", "#ffffff", 2.0, marker="square")})
PUMPS = Style({"": Symbol("Pump", "#009e73", 2.2, marker="diamond")})
GAUGES = Style({"": Symbol("Gauge", "#ffffff", 1.8)})
