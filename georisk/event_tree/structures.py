"""Gates and pumps as the event tree sees them. Those of one group fail together (IPET 2006)."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from georisk.core.arrays import FloatArray, IntArray, Records
from georisk.core.diagnostics import Diagnostics
from georisk.core.errors import InputError
from georisk.event_tree.segments import NONE, Segment, subbasin_fault
from georisk.inputs.model import Inputs

# A group is NONE for a gate that is always closed and for a pump that always works.
GATE = np.dtype(
    [("row", np.int64), ("segment", np.int64), ("group", np.int64), ("width", float), ("sill", float)]
)
PUMP = np.dtype([("subbasin", np.int64), ("group", np.int64), ("capacity", float), ("backflow", float)])


class Grouped(NamedTuple):
    records: Records
    failing: FloatArray  # by group, the chance that its gates are left open or that its pumps fail


def nearest_segments(features: GeoDataFrame, segments: list[Segment], inputs: Inputs) -> IntArray:
    """For each gate or transition, the nearest segment of its reach, or NONE."""
    found = np.full(len(features), NONE)
    names = inputs.reaches["id"].to_numpy()
    for row, place in enumerate(shapely.get_coordinates(features.geometry)):
        distances = {
            number: np.hypot(*(segment.points - place).T).min()
            for number, segment in enumerate(segments)
            if names[segment.reach] == features["reach"].iloc[row]
        }
        found[row] = min(distances, key=distances.__getitem__, default=NONE)
    return found


def _groups(
    features: GeoDataFrame, failing: pd.Series, warning: str, diagnostics: Diagnostics
) -> tuple[IntArray, FloatArray]:
    """Each feature's group, and each group's chance. A feature that names no group is one of its own.

    Groups are numbered from west to east, so that the order of the features does not change the samples.
    """
    x, y = shapely.get_coordinates(features.geometry).T
    names = features["group"].fillna("").to_numpy(str)
    labels = pd.factorize(np.where(names != "", pd.factorize(names)[0], -1 - np.arange(len(names))))[0]
    table = pd.DataFrame({"x": x, "y": y, "failing": failing.to_numpy(float)}).groupby(labels)
    if (table["failing"].nunique() > 1).any():
        diagnostics.warn(warning)
    groups = (
        table.agg({"x": "mean", "y": "mean", "failing": "max"}).query("failing > 0").sort_values(["x", "y"])
    )
    return groups.index.get_indexer(labels), groups["failing"].to_numpy(float)


def build_gates(segments: list[Segment], inputs: Inputs, diagnostics: Diagnostics) -> Grouped:
    """Those on these segments that may be left open."""
    if inputs.gates.empty:
        return Grouped(np.zeros(0, GATE), np.zeros(0))
    if inputs.gates["open_probability"].isna().any():
        diagnostics.assume("In storms, a gate with no open_probability is always closed.")
    on_segment = nearest_segments(inputs.gates, segments, inputs)
    gates = inputs.gates[on_segment != NONE]
    records = np.zeros(len(gates), GATE)
    records["row"] = np.flatnonzero(on_segment != NONE)
    records["segment"] = on_segment[on_segment != NONE]
    records["width"] = gates["width"]
    records["sill"] = gates["sill"]
    warning = "Gates of one group have different open_probability. Each group takes its highest."
    records["group"], chances = _groups(gates, gates["open_probability"], warning, diagnostics)
    return Grouped(records[records["group"] != NONE], chances)


def build_pumps(inputs: Inputs, diagnostics: Diagnostics) -> Grouped:
    pumps = inputs.pumps
    if pumps.empty:
        return Grouped(np.zeros(0, PUMP), np.zeros(0))
    if pumps["reliability"].isna().any():
        diagnostics.assume("In storms, a pump with no reliability always works.")
    records = np.zeros(len(pumps), PUMP)
    if len(inputs.subbasins) > 1:
        records["subbasin"] = pd.Index(inputs.subbasins["id"]).get_indexer(pumps["subbasin"])
    if len(lost := pumps[records["subbasin"] == NONE]):
        rows = lost[["id", "subbasin"]].to_numpy()
        raise InputError(*(subbasin_fault(f'pump "{name}"', subbasin, inputs) for name, subbasin in rows))
    records["capacity"] = pumps["capacity"]
    records["backflow"] = pumps["backflow"].fillna(0)
    warning = "Pumps of one group have different reliability. Each group takes its lowest."
    records["group"], chances = _groups(pumps, 1 - pumps["reliability"], warning, diagnostics)
    return Grouped(records, chances)
