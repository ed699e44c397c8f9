"""Gates and pumps as the event tree sees them. Those of one group fail together.

IPET (2006) has such groups of gates, and one event for all the pumps of a subbasin. Groups of pumps are our
own.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from georisk.core.arrays import FloatArray, IntArray, Records
from georisk.core.diagnostics import Diagnostics
from georisk.core.errors import InputError
from georisk.event_tree.outer_line import subbasin_fault
from georisk.event_tree.segments import NONE, Segment
from georisk.inputs.model import Inputs

# `row` is the gate's row in the study's layer.
GATE = np.dtype(
    [("row", np.int64), ("segment", np.int64), ("group", np.int64), ("width", float), ("sill", float)]
)
# The flows are in m³/s. The group is NONE for a pump that always works.
PUMP = np.dtype([("subbasin", np.int64), ("group", np.int64), ("capacity", float), ("backflow", float)])


class GroupedStructures(NamedTuple):
    """A study's gates or its pumps."""

    records: Records  # of GATE or PUMP
    group_chances: FloatArray  # [group]: that its gates are left open, or that its pumps fail


def nearest_segments(features: GeoDataFrame, segments: list[Segment], inputs: Inputs) -> IntArray:
    """For each gate or transition, the index of the nearest of these segments in its reach, or NONE."""
    nearest = np.full(len(features), NONE)
    reach_names = inputs.reaches["id"].to_numpy()
    for row, point in enumerate(shapely.get_coordinates(features.geometry)):
        reach_name = features["reach"].iloc[row]
        least_distance = np.inf
        for index, segment in enumerate(segments):
            if reach_names[segment.reach] != reach_name:
                continue
            east, north = (segment.points - point).T
            distance = np.hypot(east, north).min()
            if distance < least_distance:
                least_distance = distance
                nearest[row] = index
    return nearest


def _number_groups(
    features: GeoDataFrame, chances: pd.Series, mismatch_warning: str, diagnostics: Diagnostics
) -> tuple[IntArray, FloatArray]:
    """Each feature's group, which is NONE if that cannot fail, and each group's highest chance of failing.

    A feature that names no group is one of its own. Groups are numbered from west to east, so that the order
    of the features does not change the samples.
    """
    names = features["group"].fillna("").to_numpy(str)
    by_name, _ = pd.factorize(names)
    all_different = -1 - np.arange(len(names))
    labels, _ = pd.factorize(np.where(names != "", by_name, all_different))
    x, y = shapely.get_coordinates(features.geometry).T
    members = pd.DataFrame({"x": x, "y": y, "chance": chances.to_numpy(float)}).groupby(labels)
    if (members["chance"].nunique() > 1).any():
        diagnostics.warn(mismatch_warning)
    groups = members.agg({"x": "mean", "y": "mean", "chance": "max"})
    groups = groups[groups["chance"] > 0].sort_values(["x", "y"])
    return groups.index.get_indexer(labels), groups["chance"].to_numpy(float)


def build_gates(segments: list[Segment], inputs: Inputs, diagnostics: Diagnostics) -> GroupedStructures:
    """The gates in these segments that may be left open."""
    if inputs.gates.empty:
        return GroupedStructures(np.zeros(0, GATE), np.zeros(0))
    if inputs.gates["open_probability"].isna().any():
        diagnostics.assume("In storms, a gate with no open_probability is always closed.")
    segment_of_gate = nearest_segments(inputs.gates, segments, inputs)
    has_segment = segment_of_gate != NONE
    gates = inputs.gates[has_segment]
    records = np.zeros(len(gates), GATE)
    records["row"] = np.flatnonzero(has_segment)
    records["segment"] = segment_of_gate[has_segment]
    records["width"] = gates["width"]
    records["sill"] = gates["sill"]
    warning = "Gates of one group have different open_probability. Each group takes its highest."
    records["group"], chances = _number_groups(gates, gates["open_probability"], warning, diagnostics)
    return GroupedStructures(records[records["group"] != NONE], chances)


def build_pumps(inputs: Inputs, diagnostics: Diagnostics) -> GroupedStructures:
    """All of the study's pumps, in the order of their layer. One that is in no subbasin is refused."""
    pumps = inputs.pumps
    if pumps.empty:
        return GroupedStructures(np.zeros(0, PUMP), np.zeros(0))
    if pumps["reliability"].isna().any():
        diagnostics.assume("In storms, a pump with no reliability always works.")
    records = np.zeros(len(pumps), PUMP)
    if len(inputs.subbasins) > 1:
        records["subbasin"] = pd.Index(inputs.subbasins["id"]).get_indexer(pumps["subbasin"])
    unplaced = pumps[records["subbasin"] == NONE]
    if len(unplaced):
        rows = unplaced[["id", "subbasin"]].to_numpy()
        raise InputError(*(subbasin_fault(f'pump "{name}"', subbasin, inputs) for name, subbasin in rows))
    records["capacity"] = pumps["capacity"]
    records["backflow"] = pumps["backflow"].fillna(0)
    warning = "Pumps of one group have different reliability. Each group takes its lowest."
    records["group"], chances = _number_groups(pumps, 1 - pumps["reliability"], warning, diagnostics)
    return GroupedStructures(records, chances)
