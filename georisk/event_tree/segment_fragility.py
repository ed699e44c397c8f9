"""Gives each segment its fragility, from its reach's curves, its own heights and the weak points in it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from georisk.core.diagnostics import Diagnostics, quoted
from georisk.defenses.fragility import Extent, Levels, build_fragility, default_design_level, warn_of_gaps
from georisk.defenses.materials import UNKNOWN, Material, find_material
from georisk.event_tree.crest_profiles import median_crest
from georisk.event_tree.segments import NONE, Segment
from georisk.event_tree.strength import Strengths
from georisk.event_tree.stretches import Grouping
from georisk.event_tree.structures import nearest_segments
from georisk.hazard.sources import HazardPlan
from georisk.inputs.fragility import WEIGHTS, at_fractile
from georisk.inputs.model import Inputs

_LEAST_HEIGHT = 0.1  # m by which a segment's lowest crest is taken to stand over its toe

# By segment, its gates and transitions. Each is the noun for it and its fields.
WeakPoints = dict[Segment, list[tuple[str, dict[str, Any]]]]


def material_of(reach: dict[str, Any]) -> Material:
    """The material that a row of the reaches names, or UNKNOWN."""
    return find_material(reach["type"], reach["material"]) or UNKNOWN


def _still_water(segment: Segment, plan: HazardPlan, inputs: Inputs) -> float:
    """The level at which IPET's curves start from 0."""
    if segment.is_inner:
        return float(segment.stations["ground"].median())
    sea_level = inputs.spec.defenses.given_sea_level
    if sea_level is not None:
        return sea_level
    by_reach = np.broadcast_to(plan.still_water, len(inputs.reaches))
    return float(np.nan_to_num(by_reach[segment.reach]))


def _levels(segment: Segment, reach: dict[str, Any], still_water: float) -> Levels:
    top = median_crest(segment.crests["height"].to_numpy(), segment.crests["length"].to_numpy())
    lowest = float(segment.crests["lowest"].min())
    surveyed_toes = segment.stations["toe"].dropna()
    toe = surveyed_toes.median() if len(surveyed_toes) else segment.stations["ground"].median()
    design = reach["design_level"]
    if pd.isna(design):
        design = default_design_level(reach, top)
    profile = segment.crest_profile
    return Levels(
        top=top,
        lowest=lowest,
        design=design,
        toe=min(toe, lowest - _LEAST_HEIGHT),
        still=still_water,
        raised=reach.get("raised", 0.0),
        crests=profile["height"],
        shares=profile["length"] / segment.length,
    )


def segment_levels(segments: list[Segment], plan: HazardPlan, inputs: Inputs) -> dict[Segment, Levels]:
    """The heights to which each segment's curves refer."""
    reaches = inputs.reaches.to_dict("records")
    return {
        segment: _levels(segment, reaches[segment.reach], _still_water(segment, plan, inputs))
        for segment in segments
    }


def find_weak_points(segments: list[Segment], inputs: Inputs) -> WeakPoints:
    """Gives each gate and transition to the nearest of these segments that is in its reach."""
    weak_points: WeakPoints = {segment: [] for segment in segments}
    for noun, layer in (("gate", inputs.gates), ("transition", inputs.transitions)):
        nearest = nearest_segments(layer, segments, inputs)
        for index, feature in zip(nearest, layer.to_dict("records"), strict=True):
            if index != NONE:
                weak_points[segments[index]].append((noun, feature))
    return weak_points


def build_strengths(
    grouping: Grouping,
    levels: dict[Segment, Levels],
    weak_points: WeakPoints,
    inputs: Inputs,
    diagnostics: Diagnostics,
) -> Strengths:
    """The fragilities of a line of segments. Faults are collected, so the caller must raise them."""
    reaches = inputs.reaches.to_dict("records")
    stretch_lengths = np.bincount(grouping.stretch, [segment.length for segment in grouping.segments])
    fragilities = []
    for segment, stretch in zip(grouping.segments, grouping.stretch, strict=True):
        reach = reaches[segment.reach]
        extent = Extent(segment.length, stretch_lengths[stretch])
        with diagnostics.collecting():
            material = material_of(reach)
            fragility = build_fragility(
                reach, levels[segment], material, extent, weak_points[segment], inputs
            )
            fragilities.append(fragility)
    lowest = np.array([levels[segment].lowest for segment in grouping.segments])
    return Strengths(fragilities, lowest, grouping.stretch, grouping.front)


def inputs_by_fractile(inputs: Inputs) -> list[Inputs]:
    """The inputs with every curve at each fractile in turn. The list is empty if no curve has fractiles."""
    if not any(len(curve.fractiles) > 1 for curve in inputs.fragility.values()):
        return []
    return [replace(inputs, fragility=at_fractile(inputs.fragility, index)) for index in range(len(WEIGHTS))]


def warn_of_fragilities(
    segments: list[Segment], strengths: Strengths, inputs: Inputs, diagnostics: Diagnostics
) -> None:
    """Warns of reaches that lack a mode of failure, and of materials that are not known."""
    reaches = inputs.reaches.iloc[[segment.reach for segment in segments]]
    by_row = dict(zip(reaches.index, strengths.fragilities, strict=True))
    by_name = {inputs.reaches["id"][row]: by_row[row] for row in sorted(by_row)}
    warn_of_gaps(by_name, inputs, diagnostics)

    kinds = reaches[["type", "material"]].to_numpy()
    unknown = [material for kind, material in kinds if find_material(kind, material) is None]
    if unknown:
        diagnostics.warn(
            f'The material {quoted(dict.fromkeys(unknown))} is not "clay", "sand/clay" or "hydraulic fill", '
            "so it erodes as sand/clay."
        )
