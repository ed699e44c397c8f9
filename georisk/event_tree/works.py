"""The works as arrays of records, which the routings' kernels read."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from georisk.core.arrays import Records
from georisk.defenses.fragility import Levels
from georisk.defenses.walls import LEVEE_WEIR
from georisk.event_tree.crest_profiles import CREST_CLASS, crest_classes
from georisk.event_tree.segment_fragility import material_of
from georisk.event_tree.segments import Segment
from georisk.inputs.model import Inputs

SEGMENT = np.dtype(
    [
        ("reach", np.int64),
        ("subbasin", np.int64),  # the one that it protects
        ("beyond", np.int64),  # the subbasin on an inner dike's other side, or NONE
        ("first_crest", np.int64),  # its classes are `Works.crests[first_crest:end_crest]`
        ("end_crest", np.int64),
        ("is_wall", np.bool_),
        ("weir", float),  # the coefficient C of its crest
        ("lowest", float),  # its lowest crest
        ("top", float),  # its median crest
        ("length", float),
        ("breach_width", float),  # to which a timed breach grows
        ("partial_width", float),  # of the partial breach of IPET's Table 5
        ("shallow_invert", float),  # of that breach under 1 to 3 ft of overtopping; inf if there is none
        ("deep_invert", float),  # and under more
    ],
    align=True,
)
# `one` and `other` are the subbasins on its two sides.
SILL = np.dtype([("one", np.int64), ("other", np.int64), ("first_crest", np.int64), ("end_crest", np.int64)])


class Works(NamedTuple):
    """All that water passes over or through."""

    segments: Records  # of SEGMENT: the outer ones, then the inner dikes, then those that only hold water in
    sills: Records  # of SILL; the lengths of their crests are scaled to a levee's weir coefficient
    crests: Records  # of CREST_CLASS
    gates: Records  # of GATE
    pumps: Records  # of PUMP


def segment_records(
    segments: list[Segment],
    levels: dict[Segment, Levels],
    front_lengths: dict[Segment, float],
    inputs: Inputs,
) -> Records:
    """A SEGMENT record for each segment, but for its crest's classes, which `build_works` fills in.

    No breach is wider than its front, and no partial breach cuts below the toe.
    """
    reaches = inputs.reaches.to_dict("records")
    records = np.zeros(len(segments), SEGMENT)
    for record, segment in zip(records, segments, strict=True):
        reach = reaches[segment.reach]
        heights = levels[segment]
        material = material_of(reach)
        front_length = front_lengths.get(segment, segment.length)
        width = inputs.spec.defenses.breach_width if pd.isna(reach["breach_width"]) else reach["breach_width"]
        record["reach"] = segment.reach
        record["subbasin"] = segment.subbasin
        record["beyond"] = segment.beyond
        record["is_wall"] = reach["type"] == "wall"
        record["weir"] = segment.weir_coefficient
        record["lowest"] = heights.lowest
        record["top"] = heights.top
        record["length"] = segment.length
        record["breach_width"] = min(width, front_length)
        record["partial_width"] = material.breach_width(front_length)
        for name, depth in zip(("shallow_invert", "deep_invert"), material.breach_depths, strict=True):
            record[name] = max(heights.top - depth, heights.toe) if depth else np.inf
    return records


def build_works(
    segments: list[Segment], records: Records, sills: pd.DataFrame, gates: Records, pumps: Records
) -> Works:
    """Lays the crests of the segments and sills end to end, and points their records at them."""
    profiles = [segment.crest_profile for segment in segments]
    # A sill may be part ground and part wall. Scaling its lengths lets one coefficient serve for all of it.
    scaled_sills = sills.assign(length=sills["length"] * sills["weir"] / LEVEE_WEIR)
    borders = []
    for subbasins, pieces in scaled_sills.groupby(["one", "other"]):
        borders.append(subbasins)
        profiles.append(crest_classes(pieces["height"].to_numpy(), pieces["length"].to_numpy()))

    starts = np.cumsum([0, *map(len, profiles)])
    records["first_crest"] = starts[: len(segments)]
    records["end_crest"] = starts[1 : len(segments) + 1]
    sill_rows = [
        (*subbasins, starts[profile], starts[profile + 1])
        for profile, subbasins in enumerate(borders, len(segments))
    ]
    return Works(
        segments=records,
        sills=np.array(sill_rows, SILL),
        crests=np.concatenate([np.zeros(0, CREST_CLASS), *profiles]),
        gates=gates,
        pumps=pumps,
    )
