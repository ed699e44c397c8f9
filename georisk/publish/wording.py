"""Units, numbers and names as a reader sees them."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd
from scipy.constants import foot

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Unit(NamedTuple):
    suffix: str  # of a column's name
    label: str
    size: float = 1.0  # in the SI unit that it replaces


# A column's name ends in its SI unit. That is all that it takes to convert and label it.
_SI_AND_FEET = (
    (Unit("m", "m"), Unit("ft", "ft", foot)),
    (Unit("km", "km"), Unit("mi", "mi", 1.609344)),
    (Unit("m2", "m²"), Unit("ft2", "ft²", foot**2)),
    (Unit("km2", "km²"), Unit("mi2", "mi²", 1.609344**2)),
    (Unit("m3", "m³"), Unit("acre_ft", "acre-ft", 43560 * foot**3)),
    (Unit("ms", "m/s"), Unit("fts", "ft/s", foot)),
    (Unit("mh", "m/h"), Unit("fth", "ft/h", foot)),
    (Unit("m2s", "m²/s"), Unit("ft2s", "ft²/s", foot**2)),
    (Unit("m3s", "m³/s"), Unit("cfs", "ft³/s", foot**3)),
    (Unit("mm", "mm"), Unit("in", "in", 25.4)),
    (Unit("h", "h"), Unit("h", "h")),
    (Unit("mb", "mb"), Unit("mb", "mb")),
    (Unit("deg", "°"), Unit("deg", "°")),
)
_CHANCES = (
    "probability",
    "open_probability",
    "flood_probability",
    "failure_frequency",
    "overflow_frequency",
    "disruption_frequency",
    "flood_frequency",
    "trapping_frequency",
    "protection_needed",
)
_MONEY = re.compile(r"damage(?!d)|cost(?!_ratio|_index)|(?<!^p_)value$|premium|benefit$|claims|^csx")
_HEADINGS = {
    **{f"p{share:02}": f"{share} %" for share in (5, 15, 50, 85, 95)},
    "ratio_p95_p05": "95 % over 5 %",
    "expected_damage": "Expected damage a year",
    "share_overtopping": "By overtopping",
    "share_stability": "By stability",
    "id": "Name",
    "probability": "Chance a year",
    "flood_probability": "Chance of flooding a year",
    "evacuation": "Evacuated",
    "expected_fatalities": "Expected fatalities a year",
    "max_individual_risk": "Highest individual risk a year",
    "difference": "Survey less lidar",
    "crest_min": "Lowest crest",
    "open_probability": "Chance of being left open",
    "failure_frequency": "Failures a year",
    "overflow_frequency": "Overflows a year",
    "flood_frequency": "Floods a year",
    "stretch_share_removed": "Share removed with its stretch",
    "trapping_frequency": "Floods trapped a year",
    "landfall_rate": "Landfalls a year on 100 km",
    "regional_rate": "Hurricanes a year in the region",
    "rain_error": "Standard error",
    "protection_needed": "Failures a year that would meet it",
    "damage_averted": "Damage saved a year",
    "csx": "CSX",
    "benefit_cost_ratio": "Benefit over cost",
    "benefit_cost_index": "Index",
    "lognormal_index": "Index, if lognormal",
    "share_losing_by_index": "Chance of a loss, by the index",
    "share_losing": "Chance of a loss, in the samples",
    "share_damaged": "Chance of any damage",
    "share_damaged_p10": "Chance of any damage, 10 %",
    "share_damaged_p90": "Chance of any damage, 90 %",
    "period_damage": "Expected damage",
    "premium": "Premium a year",
    "largest_claims": "Largest claim",
    "mean_total_cost": "Total cost, mean of the samples",
    "share_lasting": "Chance of no breach",
    "disruption_frequency": "Disruptions a year",
    "rapidity": "Rapidity a day",
    **{f"index_3_{name}": f"Eq. 3.{name.replace('_', ', ')}" for name in ("1", "4", "17_linear", "17_step")},
    "removed_fatalities": "Lives saved a year",
    "fatalities_averted": "Lives saved a year",
    "stage_error": "Standard error",
    "level_pools": "As level pools",
    "in_2d": "In 2D",
    "expected_area": "Expected flooded area a year",
    "return_period": "Return period (years)",
    "ratio": "Risk over limit",
    "volume": "Volume at the end",
    "discharge_100": "100-year discharge",
    "anderson_darling": "Anderson-Darling A²",
    "p_value": "p-value",
    "sha256": "SHA-256",
}


def power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(_RAISED)


def number(value: float) -> str:
    """Three significant figures: more would claim what a flood model does not know."""
    if value == 0 or not math.isfinite(value):
        return "0" if value == 0 else "–"
    if abs(value) < 1e-3:
        digits, exponent = f"{value:.1e}".split("e")
        return f"{digits} × {power_of_ten(int(exponent))}".replace("-", "−")
    rounded = float(f"{value:.3g}")
    for size, name in ((1e9, "billion"), (1e6, "million")):
        if abs(rounded) >= size:
            return f"{rounded / size:,g} {name}".replace("-", "−")
    return f"{rounded:,g}".replace("-", "−")


def chance(rate: float) -> str:
    return f"1 in {number(round(1 / rate) if rate < 0.1 else 1 / rate)}" if 0 < rate <= 1 else number(rate)


@dataclass(frozen=True)
class Units:
    """The units that results are shown in: SI, or feet."""

    feet: bool
    currency: str = ""

    def money(self, amount: float) -> str:
        return f"{self.currency} {number(amount)}".strip()

    def of(self, suffix: str) -> Unit:
        """The unit in which to show a quantity, given the suffix of its SI unit."""
        return next((pair[self.feet] for pair in _SI_AND_FEET if pair[0].suffix == suffix), Unit("", ""))

    def say(self, value: float, suffix: str) -> str:
        return f"{number(value / self.of(suffix).size)} {self.of(suffix).label}"

    def convert(self, table: pd.DataFrame) -> pd.DataFrame:
        table = table.copy()
        for column in table.columns:
            stem, _, suffix = column.rpartition("_")
            if stem and (unit := self.of(suffix)).size != 1:
                table[column] = table[column] / unit.size
                table = table.rename(columns={column: f"{stem}_{unit.suffix}"})
        return table

    def heading(self, column: str) -> str:
        stem, _, suffix = column.rpartition("_")
        label = self.of(suffix).label if stem else ""
        name = stem if label else column
        words = re.sub(r"^Level ([\d.]+)$", r"\1-year level", name.replace("_", " ").capitalize())
        words = _HEADINGS.get(name, words)
        label = label or self.currency * bool(_MONEY.search(name))
        return f"{words} ({label})" if label else words

    def cell(self, column: str, value: object) -> str:
        if not isinstance(value, int | float) or pd.isna(value):
            return "–" if pd.isna(value) or value == "" else str(value)
        if column == "evacuation" or column.startswith("share_"):
            return f"{round(100 * value, 1):g} %"
        if column == "performance_kept" or column.startswith("index_"):
            return f"{value:.5f}"
        if column in _CHANCES:
            return chance(value)
        shown = value / self.of(column.rpartition("_")[2]).size
        return (
            f"{shown:,.2f}".replace("-", "−")
            if column.endswith("_m")
            and abs(value) < 9000
            and column not in ("length_m", "width_m", "station_m")
            else number(shown)
        )

    def words(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table for reading: headings in words with their units, and numbers rounded."""
        return pd.DataFrame(
            {self.heading(c): [self.cell(c, v) for v in table[c].tolist()] for c in table.columns}
        )


def file_names(names: list[str]) -> dict[str, str]:
    """For each name, one that is safe and distinct on any file system. A safe name stays as it is."""
    safe = {
        name: re.sub(r"[^\w .+-]", "_", name)[:60].strip(" .").replace("..", "_") or "_" for name in names
    }
    found: dict[str, str] = {}
    for name in sorted(names, key=lambda name: safe[name] != name):
        stem = re.sub(r"(?i)^(con|prn|aux|nul|com\d|lpt\d)(?=\.|$)", r"\1_", safe[name])
        taken = {other.casefold() for other in found.values()}
        found[name] = next(
            n for n in (stem, *(f"{stem}-{k + 2}" for k in range(len(names)))) if n.casefold() not in taken
        )
    return {name: found[name] for name in names}
