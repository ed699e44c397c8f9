"""Decides which segments face the storms, and checks that the study means them to.

`is_loaded` always says by reach whether any storm has a level for it.
"""

from dataclasses import replace

import numpy as np
import shapely

from georisk.core.arrays import BoolArray
from georisk.core.diagnostics import Diagnostics, quoted, suggest
from georisk.core.errors import InputError
from georisk.defenses.boundary_cells import REACH_INLAND
from georisk.event_tree.segments import NONE, Segment, named_subbasins, points_across, quoted_reaches
from georisk.event_tree.storage import Pools, find_compartments
from georisk.inputs.model import Inputs, Terrain

_FAR_INLAND = 2 * REACH_INLAND  # m from its subbasin's edge, beyond which an outer segment draws a warning


def face_forelands(
    segments: list[Segment], is_loaded: BoolArray, pools: Pools, inputs: Inputs, diagnostics: Diagnostics
) -> list[Segment]:
    """Makes an outer segment of a loaded dike between two subbasins, if nothing else would let water in.

    The dike must name the side that it protects, and its other side is then foreland. If no dike names a
    side, it is left with no subbasin, which `check_segments` refuses.
    """
    named = named_subbasins(inputs)
    behind_outer_line = [segment.subbasin for segment in segments if segment.is_outer(is_loaded)]
    reached_clusters = set(pools.cluster[behind_outer_line])
    behind_dikes = [
        segment.subbasin
        for segment in segments
        if segment.is_inner and segment.subbasin == named[segment.reach]
    ]
    compartment = find_compartments(pools)
    faced = []
    forelands = []
    for segment in segments:
        is_loaded_dike = segment.is_inner and is_loaded[segment.reach]
        if is_loaded_dike and pools.cluster[segment.subbasin] not in reached_clusters:
            names_its_side = segment.subbasin == named[segment.reach]
            if not behind_dikes:
                segment = replace(segment, subbasin=NONE, beyond=NONE)
            elif names_its_side and compartment[segment.beyond] not in compartment[behind_dikes]:
                forelands.append(inputs.subbasins["id"].iloc[segment.beyond])
                segment = replace(segment, beyond=NONE)
        faced.append(segment)
    if forelands:
        diagnostics.warn(
            f"The subbasin {quoted(dict.fromkeys(forelands))} lies in front of the levees, so the storms' "
            "water is taken to stand there. Its own flooding from outside is not counted. To count it, name "
            "it in the floodplains of the water levels or the river. For other storms, draw a reach along "
            "its shore, with the height of the ground as its crest."
        )
    return faced


def _borders_the_outside(segment: Segment, terrain: Terrain) -> bool:
    """Whether the study area ends beside at least half of a segment's stations."""
    x, y = points_across(segment.stations, 0, max(REACH_INLAND, terrain.grid.cell_size))
    is_outside = terrain.grid.sample(terrain.subbasin, x, y, NONE) == NONE
    return bool(is_outside.any(axis=1).mean() >= 0.5)


def without_inland_dikes(
    segments: list[Segment], is_loaded: BoolArray, inputs: Inputs, diagnostics: Diagnostics
) -> list[Segment]:
    """Leaves out the segments that no storm loads and that have the same pool on both sides."""
    inland = [
        segment
        for segment in segments
        if not (segment.is_inner or is_loaded[segment.reach] or _borders_the_outside(segment, inputs.terrain))
    ]
    if inland:
        diagnostics.warn(
            f"The reach {quoted_reaches(inland, inputs)} lies within a subbasin, so in storms the water "
            "stands equally high on both of its sides. To make it an inner dike, cut the subbasin in two "
            "along it."
        )
    return [segment for segment in segments if segment not in inland]


def subbasin_fault(label: str, subbasin_name: str, inputs: Inputs) -> str:
    """The error for the reach or pump with this `label`, whose subbasin is unknown or not given."""
    if subbasin_name:
        suggestion = suggest(subbasin_name, inputs.subbasins["id"])
        return f'{label}: its subbasin, "{subbasin_name}", is not in the study. {suggestion}'
    return f"{label}: no one subbasin lies behind it. Give it a subbasin."


def _refuse_reaches_without_subbasin(segments: list[Segment], is_loaded: BoolArray, inputs: Inputs) -> None:
    reaches = inputs.reaches
    is_misnamed = (named_subbasins(inputs) == NONE) & (reaches["subbasin"] != "").to_numpy()
    protects_nothing = np.zeros(len(reaches), bool)
    protects_nothing[[segment.reach for segment in segments if segment.subbasin == NONE]] = True
    faulty = reaches[is_loaded & (is_misnamed | protects_nothing)]
    if len(faulty):
        rows = faulty[["id", "subbasin"]].to_numpy()
        raise InputError(*(subbasin_fault(f'reach "{name}"', subbasin, inputs) for name, subbasin in rows))


def check_segments(
    segments: list[Segment], is_loaded: BoolArray, inputs: Inputs, diagnostics: Diagnostics
) -> None:
    """Refuses a loaded reach that protects nothing, and warns of loads that the study may not mean."""
    _refuse_reaches_without_subbasin(segments, is_loaded, inputs)
    loaded_dikes = [segment for segment in segments if segment.is_inner and is_loaded[segment.reach]]
    if loaded_dikes:
        diagnostics.warn(
            f"The reach {quoted_reaches(loaded_dikes, inputs)} has a subbasin on both sides. There it is an "
            "inner dike, loaded by the water inside and not by the storms' levels. If open water does stand "
            "against it, leave that side out of the subbasins."
        )

    outer = [segment for segment in segments if segment.is_outer(is_loaded)]
    edges = inputs.subbasins.boundary.to_numpy()
    inland = []
    for segment in outer:
        distances = shapely.distance(edges[segment.subbasin], shapely.points(segment.points))
        if np.median(distances) > _FAR_INLAND:
            inland.append(segment)
    if inland and len(inland) < len(outer):
        diagnostics.warn(
            f"The reach {quoted_reaches(inland, inputs)} lies far from its subbasin's edge, but is loaded as "
            "if open water stood against it. If it is an inner dike, cut the subbasin in two along it."
        )
