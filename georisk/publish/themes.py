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

from georisk.core.arrays import FloatArray, IntArray
from georisk.publish.wording import Units, power_of_ten
from georisk.risk.criteria import INDIVIDUAL_LIMITS

NO_GROUND = "#d5dde3"  # where the DEM has no height, which is mostly open water
_BLUES = ("#c6dbef", "#9ecae1", "#6baed6", "#3182bd", "#08519c", "#08306b")
_ORANGES = ("#fdd0a2", "#fdae6b", "#fd8d3c", "#e6550d", "#a63603", "#5f1d02")
_PURPLES = ("#dadaeb", "#bcbddc", "#9e9ac8", "#756bb1", "#54278f", "#32005f")
_TEALS = ("#d9f0a3", "#a1dab4", "#41b6c4", "#1d91c0", "#225ea8", "#0c2c84")
_EARTH = ("#f7f4e3", "#e8ddb5", "#d3bd85", "#b8975a", "#8f6d38", "#5e4420")
_RISK = ("#ffffcc", "#fed976", "#fd8d3c", "#c8162b", "#560014")


@dataclass(frozen=True)
class Theme:
    """Classes of a raster's values, in the unit that the file holds. A class includes its upper break."""

    title: str
    unit: str  # as the file states it
    size: float  # of that unit, in SI
    breaks: tuple[float, ...]
    colours: tuple[str, ...]
    labels: tuple[str, ...]
    clear_at_zero: bool = True
    logarithmic: bool = False

    def classify(self, values: FloatArray) -> IntArray:
        """Each cell's class from 1, or 0 where nothing is drawn."""
        drawn = values > 0 if self.clear_at_zero else np.isfinite(values)
        return ((np.searchsorted(self.breaks, values) + 1) * drawn).astype(np.uint8)


def _theme(
    title: str,
    unit: str,
    size: float,
    breaks: tuple[float, ...],
    ramp: tuple[str, ...],
    per: tuple[float, str] | None = None,
) -> Theme:
    """`per` is a factor and a unit in which the breaks are given and labelled, if not the file's."""
    factor, shown = per or (1.0, unit)
    ends = [f"{value:,.12g}".replace("-", "−") for value in breaks]
    spans = [f"up to {ends[0]}", *(f"{a} to {b}" for a, b in pairwise(ends)), f"over {ends[-1]}"]
    colours = tuple(ramp[round(n)] for n in np.linspace(0, len(ramp) - 1, len(spans)))
    labels = tuple(f"{span} {shown}".strip() for span in spans)
    return Theme(title, unit, size, tuple(value / factor for value in breaks), colours, labels)


def _fitted(title: str, unit: str, size: float, values: FloatArray, ramp: tuple[str, ...]) -> Theme:
    """Round classes over the range that the values take."""
    finite = values[np.isfinite(values)] / size
    low, high = np.percentile(finite, [1, 99]) if finite.size else (0, 1)
    ticks = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, max(high, low + 0.1))
    breaks = tuple(round(float(tick), 6) + 0.0 for tick in ticks[1:-1][:5]) or (round(float(high), 2),)
    return replace(_theme(title, unit, size, breaks, ramp), clear_at_zero=False)


def _risk_theme() -> Theme:
    powers = [power_of_ten(exponent) for exponent in (-6, -5, -4, -3)]
    over = {limit.limit: limit.name for limit in INDIVIDUAL_LIMITS}
    breaks = (1e-6, 1e-5, 1e-4, 1e-3)
    spans = [f"{a} to {b}" for a, b in pairwise(powers)] + [f"over {powers[-1]}"]
    marked = [
        span + (f": over the {over[low]} limit" if low in over else "")
        for span, low in zip(spans, breaks, strict=True)
    ]
    return Theme(
        "Individual risk a year",
        "1/year",
        1,
        breaks,
        _RISK,
        (f"up to {powers[0]}", *marked),
        logarithmic=True,
    )


def _change_theme() -> Theme:
    """Its colours part ways at no change, so unlike the others it needs colour to be read."""
    low, middle, high = map(power_of_ten, (-6, -5, -4))
    spans = [f"over {high}", f"{middle} to {high}", f"{low} to {middle}"]
    labels = (
        *(f"{span} lower" for span in spans),
        f"within {low}",
        *(f"{span} higher" for span in spans[::-1]),
    )
    colours = ("#2166ac", "#67a9cf", "#d1e5f0", "#f7f7f7", "#fddbc7", "#ef8a62", "#b2182b")
    breaks = (-1e-4, -1e-5, -1e-6, 1e-6, 1e-5, 1e-4)
    return Theme(
        "Change in individual risk a year", "1/year", 1, breaks, colours, labels, clear_at_zero=False
    )


def theme_for(quantity: str, values: FloatArray, units: Units) -> Theme:
    """The theme of a raster of SI values, by the name of its file."""
    length, speed, flow = (units.of(suffix)[1:] for suffix in ("m", "ms", "m2s"))
    feet = units.feet
    match quantity:
        case "depth":
            return _theme("Greatest depth", *length, (1, 3, 6, 9, 12) if feet else (0.5, 1, 2, 3, 4), _BLUES)
        case "velocity":
            return _theme(
                "Greatest speed", *speed, (0.5, 1, 2, 4, 8) if feet else (0.1, 0.25, 0.5, 1, 2), _ORANGES
            )
        case "depth_velocity":
            return _theme(
                "Greatest depth × speed",
                *flow,
                (2, 5, 10, 20, 50) if feet else (0.25, 0.5, 1, 2, 5),
                _ORANGES,
            )
        case "rise_rate":
            breaks = (0.25, 0.75, 1.5, 3, 6) if feet else (0.1, 0.25, 0.5, 1, 2)
            return _theme("Rise rate", *speed, breaks, _PURPLES, (3600, f"{length[0]}/h"))
        case "mortality":
            return _theme(
                "Mortality of those exposed", "fraction", 1, (0.1, 0.5, 1, 2, 5), _PURPLES, (100, "%")
            )
        case "arrival_time":
            return _fitted("Arrival time", "h", 3600, values, _TEALS[::-1])
        case "water_level":
            return _fitted("Highest water level", *length, values, _TEALS)
        case "ground":
            return _fitted("Ground level", *length, values, _EARTH)
        case "hillshade":
            return Theme("Hillshade", "fraction", 1, (), (), (), clear_at_zero=False)
        case "chance":
            return _theme("Chance", "fraction", 1, (5, 15, 50, 85, 95), _PURPLES, (100, "%"))
        case "expected_damage":
            top = np.percentile(values[values > 0], 97) if (values > 0).any() else 1
            steps = tuple(float(f"{top / 2**step:.1g}") for step in range(4, -1, -1))
            return _theme("Damage a year on a hectare", units.currency, 1, steps, _ORANGES)
        case "days_lost":
            return _fitted("Days of performance lost", "days", 1, values, _PURPLES)
        case "individual_risk_change":
            return _change_theme()
        case "individual_risk":
            return _risk_theme()
    raise KeyError(quantity)


class Symbol(NamedTuple):
    label: str
    colour: str
    size: float  # mm: a line's width or a marker's
    dashed: bool = False
    filled: bool = False  # of a polygon
    marker: str = "circle"  # or "triangle", "square", "diamond"


@dataclass(frozen=True)
class Style:
    """One symbol for each value of `field`, or the one under "" for every feature."""

    symbols: dict[str, Symbol]
    field: str = ""
    labelled: str = ""  # the field to write beside each feature

    def only(self, values: Iterable[str]) -> "Style":
        """Without the symbols that none of these values calls for."""
        used = set(values)
        return replace(self, symbols={key: symbol for key, symbol in self.symbols.items() if key in used})


def _reach_symbols() -> dict[str, Symbol]:
    states = {"intact": ("#3b3b3b", 0.5), "overtopped": ("#009e73", 0.8), "breached": ("#cc2a8a", 0.8)}
    plain = {kind: Symbol(kind.capitalize(), *states["intact"], kind == "wall") for kind in ("levee", "wall")}
    return plain | {
        f"{kind}, {state}": Symbol(f"{kind.capitalize()}, {state}", *look, kind == "wall")
        for state, look in states.items()
        for kind in ("levee", "wall")
    }


SUBBASINS = Style({"": Symbol("Subbasin", "#6b6b6b", 0.2)}, labelled="id")
REACHES = Style(_reach_symbols(), field="symbol")
PLAIN_REACHES = Style({"": Symbol("Reach", "#3b3b3b", 0.5)}, labelled="id")
LOW_SPOTS = Style({"": Symbol("Low spot in the crest", "#d55e00", 1.7)})
_QUALITIES = {
    "good": "#009e73",
    "coarse": "#56b4e9",
    "object": "#f0e442",
    "bridged": "#e69f00",
    "no ridge": "#d55e00",
    "missing": "#000000",
}
STATIONS = Style(
    {name: Symbol(name.capitalize(), colour, 1.4) for name, colour in _QUALITIES.items()}, "quality"
)
RANKING_BREAKS = (0.01, 0.05, 0.2)
_RANKS = {
    "up to 1 %": ("#8c8c8c", 0.5),
    "1 to 5 %": ("#9e9ac8", 0.9),
    "5 to 20 %": ("#6a51a3", 1.3),
    "over 20 %": ("#32005f", 1.8),
}
RANKING = Style({name: Symbol(f"Removes {name}", *look) for name, look in _RANKS.items()}, "symbol", "rank")
BUILDING_BREAKS = (1e-4, 1e-3, 1e-2)
_LOSSES = {"up to 0.01 %": 0, "0.01 to 0.1 %": 2, "0.1 to 1 %": 3, "over 1 %": 5}
BUILDINGS = Style(
    {name: Symbol(name, _ORANGES[shade], 1.2) for name, shade in _LOSSES.items()}
    | {"unknown": Symbol("Not in the study area", "#8c8c8c", 1.2, marker="square")},
    "symbol",
)
TRACKS = Style({"": Symbol("Track", "#555555", 0.2)})
TRANSITIONS = Style({"": Symbol("Transition", "#e69f00", 1.8, marker="square")})
BREACHES = Style({"": Symbol("Breach or open gate", "#ffe100", 3.4, marker="triangle")})
GATES = Style({"": Symbol("Gate", "#ffffff", 2.0, marker="square")})
PUMPS = Style({"": Symbol("Pump", "#009e73", 2.2, marker="diamond")})
GAUGES = Style({"": Symbol("Gauge", "#ffffff", 1.8)})
