"""The levee system as the event tree's kernels see it."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from georisk.core.arrays import FloatArray, IntArray
from georisk.core.errors import InputError
from georisk.core.notes import quoted, suggest
from georisk.defenses.fragility import Fragility, Levels, build_fragility, warn_of_gaps
from georisk.defenses.materials import FOOT, UNKNOWN, find_material
from georisk.defenses.system import Defenses
from georisk.defenses.walls import LEVEE_WEIR, WALL_WEIR, Wall
from georisk.flood.tree.interflow import Pools, build_pools
from georisk.hazard.storm_sets import join_storms
from georisk.inputs.fragility import at_fractile
from georisk.inputs.model import Inputs
from georisk.inputs.storms import StormSet

# Shares of a crest's length, lowest first, that count as one height. They are finest where water tops first.
_CLASSES = (0.002, 0.006, 0.015, 0.03, 0.06, 0.12, 0.2, 0.35, 0.5, 0.7, 0.85, 1)


class Structures(NamedTuple):
    subbasin: IntArray  # by reach; -1 if no storm loads it
    is_wall: IntArray
    weir: FloatArray
    lowest: FloatArray
    length: FloatArray
    heights: FloatArray  # [reach, class], rising
    lengths: FloatArray
    breach_width: FloatArray  # of a partial breach
    breach_inverts: FloatArray  # [reach, shallow or deep]; inf for no breach
    gate_reach: IntArray
    gate_group: IntArray
    gate_width: FloatArray
    gate_sill: FloatArray
    pump_subbasin: IntArray
    pump_volume: FloatArray  # taken out in a storm
    backflow_volume: FloatArray  # let in, if it fails


@dataclass(frozen=True)
class System:
    structures: Structures
    pools: Pools
    fragilities: dict[int, Fragility]  # of the reaches that storms load
    fractiles: list[dict[int, Fragility]]  # the same at each of the curves' fractiles, if any has them
    basin: IntArray  # by subbasin
    open_chance: FloatArray  # by group of gates
    pump_failure: FloatArray
    storms: StormSet = field(default_factory=lambda: join_storms([], 0, 0))  # see `under`

    def under(self, storms: StormSet) -> "System":
        """The system is built, and so checked, before its storms are computed."""
        return replace(self, storms=storms)


def _crest_classes(walls: list[Wall]) -> tuple[FloatArray, FloatArray]:
    limits = [
        np.union1d(np.linspace(0, wall.line.length, int(wall.line.length) + 2), wall.stations)
        for wall in walls
    ]
    heights = np.concatenate(
        [wall.crest_at((s[1:] + s[:-1]) / 2) for wall, s in zip(walls, limits, strict=True)]
    )
    order = np.argsort(heights)
    lengths = np.concatenate([np.diff(stations) for stations in limits])[order]
    classes = np.searchsorted(_CLASSES, (np.cumsum(lengths) - lengths / 2) / lengths.sum())
    summed, own = (
        np.bincount(classes, weights, len(_CLASSES)) for weights in (lengths * heights[order], lengths)
    )
    return np.maximum.accumulate(
        np.where(own > 0, summed / np.maximum(own, 1e-12), heights.min())
    ), own.astype(float)


def _subbasin_rows(names: pd.Series, labels: list[str], inputs: Inputs) -> IntArray:
    known = list(inputs.subbasins["id"])
    rows = pd.Index(known).get_indexer(names) if len(known) > 1 else np.zeros(len(names), int)
    faults = [
        f'{label}: its subbasin, "{name}", is not in the study. {suggest(name, known)}'
        if name
        else f"{label}: no one subbasin lies behind it. Give it a subbasin."
        for label, name, row in zip(labels, names, rows, strict=True)
        if row < 0
    ]
    if faults:
        raise InputError(*faults)
    return rows


def _gates_and_pumps(
    inputs: Inputs, subbasin: IntArray
) -> tuple[dict[str, np.ndarray], FloatArray, FloatArray]:
    notes, reaches = inputs.files.notes, list(inputs.reaches["id"])
    gates = inputs.gates.reindex(columns=["id", "reach", "group", "width", "sill", "open_probability"])
    pumps = inputs.pumps.reindex(columns=["id", "subbasin", "capacity", "reliability", "backflow"])
    if gates["open_probability"].isna().any():
        notes.assume("In storms, a gate with no open_probability is always closed.")
    if pumps["reliability"].isna().any():
        notes.assume("In storms, a pump with no reliability always works.")
    gates = gates[subbasin[pd.Index(reaches).get_indexer(gates["reach"])] >= 0]
    groups = pd.factorize(
        pd.Series(
            [
                (group or "", "" if group else name)
                for group, name in zip(gates["group"], gates["id"], strict=True)
            ],
            dtype=object,
        )
    )[0]
    chances = gates["open_probability"].fillna(0).groupby(groups)
    if (chances.nunique() > 1).any():
        notes.warn("Gates of one group have different open_probability. Each group takes its highest.")
    hours = inputs.spec.hazard.pumping_time if inputs.spec.hazard else 0
    arrays = {
        "gate_reach": pd.Index(reaches).get_indexer(gates["reach"]),
        "gate_group": groups.astype(np.int64),
        "gate_width": gates["width"].to_numpy(float, copy=True),
        "gate_sill": gates["sill"].to_numpy(float, copy=True),
        "pump_subbasin": _subbasin_rows(
            pumps["subbasin"], [f'pump "{name}"' for name in pumps["id"]], inputs
        ),
        "pump_volume": pumps["capacity"].to_numpy(float) * hours,
        "backflow_volume": pumps["backflow"].fillna(0).to_numpy(float) * hours,
    }
    return arrays, chances.max().to_numpy(float), 1 - pumps["reliability"].fillna(1).to_numpy(float)


def build_system(highest: FloatArray, inputs: Inputs, defenses: Defenses) -> System:
    """`highest` is a level that no storm passes at each reach, or NaN where none loads it."""
    reaches, notes, count = inputs.reaches, inputs.files.notes, len(inputs.reaches)
    loaded, subbasin = np.flatnonzero(np.isfinite(highest)), np.full(count, -1)
    subbasin[loaded] = _subbasin_rows(
        reaches["subbasin"].iloc[loaded], [f'reach "{name}"' for name in reaches["id"].iloc[loaded]], inputs
    )
    pools = build_pools(inputs, defenses.sills, np.fmax.reduce(highest, initial=-np.inf))
    heights, lengths = np.zeros((2, count, len(_CLASSES)))
    lowest, widths, inverts = np.zeros(count), np.zeros(count), np.zeros((count, 2))
    strange, graded = [], any(len(curve.fractiles) > 1 for curve in inputs.fragility.values())
    versions = [
        inputs,
        *(replace(inputs, fragility=at_fractile(inputs.fragility, n)) for n in range(3 * graded)),
    ]
    fragilities, *fractiles = built = [dict[int, Fragility]() for _ in versions]
    for row, reach in zip(loaded.tolist(), reaches.iloc[loaded].to_dict("records"), strict=True):
        walls = [wall for wall in defenses.walls if wall.reach == reach["id"]]
        heights[row], lengths[row] = _crest_classes(walls)
        top, lowest[row] = heights[row, _CLASSES.index(0.5)], min(wall.crests.min() for wall in walls)
        toes = pd.concat(
            [profile.table["toe"] for profile in defenses.profiles if profile.reach == reach["id"]]
        ).dropna()
        toe = min(toes.median() if len(toes) else pools.floors[subbasin[row]], lowest[row] - 0.1)
        design = (
            reach["design_level"]
            if pd.notna(reach["design_level"])
            else top - FOOT * (6 if reach["type"] == "wall" else 3)
        )
        material = find_material(reach["type"], reach["material"])
        strange += [reach["material"]] * (material is None)
        material = material or UNKNOWN
        widths[row] = material.breach_width(lengths[row].sum())
        inverts[row] = [max(top - depth, toe) if depth else np.inf for depth in material.breach_depths]
        with notes.collecting():
            levels = Levels(top, lowest[row], design, toe, reach.get("raised", 0.0))
            for own, version in zip(built, versions, strict=True):
                own[row] = build_fragility(reach, levels, material, lengths[row].sum(), version)
    warn_of_gaps({reaches["id"].iloc[row]: fragility for row, fragility in fragilities.items()}, inputs)
    if strange:
        notes.warn(
            f'The material {quoted(dict.fromkeys(strange))} is not "clay", "sand/clay" or "hydraulic fill", '
            "so it erodes as sand/clay."
        )
    is_wall = (reaches["type"] == "wall").to_numpy(np.int64, copy=True)
    others, open_chance, pump_failure = _gates_and_pumps(inputs, subbasin)
    weir = np.where(is_wall, WALL_WEIR, LEVEE_WEIR)
    structures = Structures(
        subbasin, is_wall, weir, lowest, lengths.sum(axis=1), heights, lengths, widths, inverts, **others
    )
    return System(
        structures,
        pools,
        fragilities,
        fractiles,
        pd.factorize(inputs.subbasins["basin"])[0],
        open_chance,
        pump_failure,
    )
