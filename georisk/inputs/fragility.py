"""Tables of the chance that a reach fails against the water's level."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import quoted, suggest
from georisk.formats.files import InputFile
from georisk.formats.tables.columns import FRACTION, ID, NUMBER, Column, read_columns
from georisk.formats.tables.text import read_table
from georisk.study.quantities import LENGTH

# IPET's (2006) water levels: the design level, the top of the levee, and four depths of overtopping.
SIX_POINTS = ("design", "top", "over_0.5ft", "over_1ft", "over_2ft", "over_3ft")
WEIGHTS = {0.05: 0.185, 0.5: 0.63, 0.95: 0.185}  # of the fractiles (Pearson and Tukey 1965)
MODES = ("stability", "erosion")  # A curve whose mode is "" is for both together.
_MOST_NAMES = 200  # of curves in one warning


@dataclass(frozen=True)
class FragilityCurve:
    """Chances of failure, which rise with the water and from each fractile to the next."""

    levels: FloatArray | None  # m; None for IPET's six points, which lie relative to a reach's crest
    fractiles: FloatArray  # [fractile, point]: the 0.05, 0.5 and 0.95, or just one

    @property
    def mean(self) -> FloatArray:
        """The mean chance at each point: 0.185 p05 + 0.63 p50 + 0.185 p95 (Pearson and Tukey 1965)."""
        if len(self.fractiles) == 1:
            return self.fractiles[0]
        return np.array(list(WEIGHTS.values())) @ self.fractiles


FragilityCurves = dict[tuple[str, str], FragilityCurve]  # by name and mode


def at_fractile(curves: FragilityCurves, number: int) -> FragilityCurves:
    """The curves cut down to fractile 0, 1 or 2. A curve that has only one keeps it."""
    chosen = {}
    for key, curve in curves.items():
        row = number % len(curve.fractiles)
        chosen[key] = FragilityCurve(curve.levels, curve.fractiles[[row]])
    return chosen


def _read_rows(file: InputFile) -> pd.DataFrame:
    """The table's reach, mode and fractile, with either the six points or a level and a probability."""
    columns = {"reach": Column(ID, ["id", "curve", "fragility"]), "fractile": Column(NUMBER, required=False)}
    has_six_points = read_table(file, "reach", "design", "level", "probability").has("design")
    if has_six_points:
        for point in SIX_POINTS:
            with_optional_spaces = point.replace("_", " ?").replace("ft", " ?ft")
            columns[point] = Column(FRACTION, [with_optional_spaces])
    else:
        columns["level"] = Column(LENGTH, ["elevation", "stage"], heights=True, axis_of="probability")
        columns["probability"] = Column(FRACTION, ["p"])
        columns["mode"] = Column(ID, required=False)
    table = read_columns(file, columns).astype({"reach": str})
    table["fractile"] = table.get("fractile", 0.5)
    table["mode"] = table["mode"].astype(str).str.lower() if "mode" in table else ""
    return table


def _check_mode(file: InputFile, table: pd.DataFrame, name: str, mode: str, label: str) -> None:
    if not mode:
        return
    fault = f'has rows of the mode "{mode}".'
    if mode not in MODES:
        raise file.error(f"{fault} {suggest(mode, MODES)}", label)
    modes_of_reach = table["mode"][table["reach"] == name]
    if (modes_of_reach == "").any():
        raise file.error(f"{fault} Give all of its rows a mode, or none.", label)


def _levels_and_chances(
    file: InputFile, rows: pd.DataFrame, label: str
) -> tuple[FloatArray | None, FloatArray]:
    """One curve's levels, or None for the six points, and its chances as [fractile, point].

    Fractiles that are given at different levels are interpolated to all of them, with 0 below their first.
    """
    fractiles = sorted(set(rows["fractile"]))
    if fractiles not in ([0.5], list(WEIGHTS)):
        raise file.error(f"has the fractiles {quoted(fractiles)}. Give 0.05, 0.5 and 0.95, or none.", label)
    has_levels = "level" in rows
    if rows.duplicated(["fractile", "level"] if has_levels else ["fractile"]).any():
        raise file.error("has two rows for one point. Give each once.", label)
    if not has_levels:
        return None, rows.sort_values("fractile")[list(SIX_POINTS)].to_numpy()
    levels = np.unique(rows["level"])
    chances = []
    for _, fractile_rows in rows.groupby("fractile"):
        points = fractile_rows.sort_values("level")
        chances.append(np.interp(levels, points["level"], points["probability"], left=0))
    return levels, np.array(chances)


def _warn_of_repairs(file: InputFile, falling: list[str], crossing: list[str]) -> None:
    """`falling` has a curve's name once for each of its fractiles that fell."""
    repairs = []
    if falling:
        names = quoted(dict.fromkeys(falling), _MOST_NAMES)
        repairs.append(f"{len(falling)} curves fall with rising water, and were levelled: reach {names}.")
    if crossing:
        repairs.append(f"Fractiles cross, and were put in order: reach {quoted(crossing, _MOST_NAMES)}.")
    if repairs:
        file.warn(" ".join(repairs))


def read_fragility(file: InputFile) -> FragilityCurves:
    """The fragility curves in a table, by their name and mode.

    A curve that falls with rising water is raised to its highest so far, and fractiles that cross are sorted.
    """
    table = _read_rows(file)
    curves = {}
    falling: list[str] = []
    crossing: list[str] = []
    for (name, mode), rows in table.groupby(["reach", "mode"], sort=False):
        label = f'reach "{name}"'
        _check_mode(file, table, name, mode, label)
        levels, chances = _levels_and_chances(file, rows, label)
        impossible = chances[(chances < 0) | (chances > 1)]
        if impossible.size:
            raise file.error(f"has a chance of {impossible[0]:g}. Give a fraction from 0 to 1.", label)
        rising = np.maximum.accumulate(chances, axis=1)
        ordered = np.sort(rising, axis=0)
        curves[name, mode] = FragilityCurve(levels, ordered)
        for fractile_fell in (rising != chances).any(axis=1):
            if fractile_fell:
                falling.append(name)
        if (ordered != rising).any():
            crossing.append(name)
    _warn_of_repairs(file, falling, crossing)
    file.understood(f"{len(curves):,} curves")
    return curves
