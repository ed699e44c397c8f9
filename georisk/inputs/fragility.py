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

SIX_POINTS = ("design", "top", "over_0.5ft", "over_1ft", "over_2ft", "over_3ft")
WEIGHTS = {0.05: 0.185, 0.5: 0.63, 0.95: 0.185}  # of the fractiles (Pearson and Tukey 1965)
MODES = ("", "stability", "erosion")  # "" is both together


@dataclass(frozen=True)
class FragilityCurve:
    """Chances that rise with the water, and from each fractile to the next."""

    levels: FloatArray | None  # None: IPET's six points, which lie relative to a reach's crest
    fractiles: FloatArray  # [fractile, point]: the 0.05, 0.5 and 0.95, or just one

    @property
    def mean(self) -> FloatArray:
        return (
            np.array(list(WEIGHTS.values())) @ self.fractiles
            if len(self.fractiles) > 1
            else self.fractiles[0]
        )


def at_fractile(
    curves: dict[tuple[str, str], FragilityCurve], number: int
) -> dict[tuple[str, str], FragilityCurve]:
    return {
        key: FragilityCurve(own.levels, own.fractiles[[number % len(own.fractiles)]])
        for key, own in curves.items()
    }


def _as_grid(file: InputFile, rows: pd.DataFrame, label: str) -> tuple[FloatArray | None, FloatArray]:
    if sorted(set(rows["fractile"])) not in ([0.5], list(WEIGHTS)):
        raise file.error(
            f"has the fractiles {quoted(sorted(set(rows['fractile'])))}. Give 0.05, 0.5 and 0.95, or none.",
            label,
        )
    if rows.duplicated([name for name in ("fractile", "level") if name in rows]).any():
        raise file.error("has two rows for one point. Give each once.", label)
    if "level" not in rows:
        return None, rows.sort_values("fractile")[list(SIX_POINTS)].to_numpy()
    levels = np.unique(rows["level"])
    curves = [own.sort_values("level") for _, own in rows.groupby("fractile")]
    return levels, np.array([np.interp(levels, own["level"], own["probability"], left=0) for own in curves])


def read_fragility(file: InputFile) -> dict[tuple[str, str], FragilityCurve]:
    """Curves by their name and mode. Any that falls with rising water is raised to its highest so far."""
    columns = {"reach": Column(ID, ["id", "curve", "fragility"]), "fractile": Column(NUMBER, required=False)}
    if read_table(file, "reach", "design", "level", "probability").has("design"):
        columns |= {
            name: Column(FRACTION, [name.replace("_", " ?").replace("ft", " ?ft")]) for name in SIX_POINTS
        }
    else:
        level = Column(LENGTH, ["elevation", "stage"], heights=True, axis_of="probability")
        columns |= {
            "level": level,
            "probability": Column(FRACTION, ["p"]),
            "mode": Column(ID, required=False),
        }
    table = read_columns(file, columns).astype({"reach": str})
    table["fractile"] = table.get("fractile", 0.5)
    table["mode"] = table["mode"].astype(str).str.lower() if "mode" in table else ""
    curves, falling, crossing = {}, [], []
    for (name, mode), rows in table.groupby(["reach", "mode"], sort=False):
        label = f'reach "{name}"'
        if mode not in MODES or (mode and (table["mode"][table["reach"] == name] == "").any()):
            remedy = (
                suggest(mode, MODES[1:]) if mode not in MODES else "Give all of its rows a mode, or none."
            )
            raise file.error(f'has rows of the mode "{mode}". {remedy}', label)
        levels, given = _as_grid(file, rows, label)
        if (wrong := given[(given < 0) | (given > 1)]).size:
            raise file.error(f"has a chance of {wrong[0]:g}. Give a fraction from 0 to 1.", label)
        rising = np.maximum.accumulate(given, axis=1)
        curves[name, mode] = FragilityCurve(levels, np.sort(rising, axis=0))
        falling += [name] * int((rising != given).any(axis=1).sum())
        crossing += [name] * bool((curves[name, mode].fractiles != rising).any())
    faults = [
        f"{len(falling)} curves fall with rising water, and were levelled: reach "
        f"{quoted(dict.fromkeys(falling), 200)}."
    ] * bool(falling)
    faults += [f"Fractiles cross, and were put in order: reach {quoted(crossing, 200)}."] * bool(crossing)
    if faults:
        file.warn(" ".join(faults))
    file.understood(f"{len(curves):,} curves")
    return curves
