"""Joins segments into what fails as one, so that it does not matter where a levee's line was cut.

A stretch is a run of adjoining segments of one kind. It has one length effect and one local error of the
surge. A front is the part of a stretch that stands before one polder, and breaches once at most.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from georisk.core.arrays import IntArray
from georisk.core.cache import fingerprint
from georisk.core.diagnostics import Diagnostics, quoted
from georisk.defenses.fragility import curves_of
from georisk.defenses.gaps import SUSPECT_GAP
from georisk.defenses.materials import find_material
from georisk.defenses.system import Defenses
from georisk.event_tree.segments import Segment
from georisk.event_tree.storage import Pools, connected
from georisk.event_tree.strength import TABLE_LEVELS, Strengths, chance_of
from georisk.inputs.model import Inputs

OFTEN = 0.05  # a chance of failing from which two breaches in one stretch are no longer rare
SPILLING_DEPTH = 0.3  # m over a sill, at which it no longer holds a flood back


class Grouping(NamedTuple):
    """Segments stretch by stretch and front by front, with the number of each one's stretch and front."""

    segments: list[Segment]
    stretch: IntArray
    front: IntArray


def _whole_reach_curve(reach: dict[str, Any], inputs: Inputs) -> str | None:
    """The name of the reach's curve, if that gives a chance for no stated length."""
    can_fail = any(curve.fractiles.any() for curve in curves_of(reach, inputs).values())
    has_length = inputs.spec.defenses.fragility_length is not None
    return (reach["fragility"] or reach["id"]) if can_fail and not has_length else None


def _kind(reach: dict[str, Any], inputs: Inputs) -> Hashable:
    """The crest is no part of it, since it varies along any levee. Nor is anything that a measure changes."""
    curves = _whole_reach_curve(reach, inputs) or fingerprint(sorted(curves_of(reach, inputs).items()))
    material = find_material(reach["type"], reach["material"]) or reach["material"]
    return reach["type"], material, str(reach["safety_factor"]), str(reach["safety_factor_cv"]), curves


def _adjoining_reaches(inputs: Inputs, defenses: Defenses) -> set[tuple[int, int]]:
    """The rows of each two reaches of which one ends at the other. A short gap or an overlap is a slip."""
    walls = [wall for wall in defenses.walls if wall.reach]
    rows = pd.Index(inputs.reaches["id"]).get_indexer([wall.reach for wall in walls])
    ends = np.array([shapely.get_point(wall.line, [0, -1]) for wall in walls]).ravel()
    slack = max(inputs.terrain.grid.cell_size, SUSPECT_GAP)
    end, line = shapely.STRtree([wall.line for wall in walls]).query(ends, "dwithin", slack)
    return set(zip(rows[end // 2].tolist(), rows[line].tolist(), strict=True))


def _west_to_east(segments: list[Segment], labels: IntArray) -> IntArray:
    """New labels in the order of the groups' centres, which no cutting or reordering of features moves."""
    lengths = np.array([segment.length for segment in segments])
    centres = np.array([np.average(own.points, axis=0, weights=own.stations["length"]) for own in segments])
    x, y = (np.bincount(labels, lengths * values) / np.bincount(labels, lengths) for values in centres.T)
    return np.argsort(np.lexsort((y.round(), x.round())))[labels]


def group_segments(
    segments: list[Segment], compartment: IntArray, inputs: Inputs, defenses: Defenses
) -> Grouping:
    if not segments:
        return Grouping([], np.zeros(0, int), np.zeros(0, int))
    kinds = [_kind(reach, inputs) for reach in inputs.reaches.to_dict("records")]
    of_reach: dict[int, list[int]] = {}
    for number, segment in enumerate(segments):
        of_reach.setdefault(segment.reach, []).append(number)
    joins = [
        (one, other)
        for one_reach, other_reach in _adjoining_reaches(inputs, defenses)
        if kinds[one_reach] == kinds[other_reach]
        for one in of_reach.get(one_reach, [])
        for other in of_reach.get(other_reach, [])
    ]
    stretch = _west_to_east(segments, connected(len(segments), np.array(joins)))
    sides = [
        sorted(compartment[[own.subbasin, own.beyond if own.is_inner else own.subbasin]]) for own in segments
    ]
    return _by_fronts(segments, stretch, np.array(sides))


def _by_fronts(segments: list[Segment], stretch: IntArray, sides: IntArray) -> Grouping:
    """The segments of a stretch that have the same labels in `sides` make a front."""
    front = np.unique(np.column_stack([stretch, sides]), axis=0, return_inverse=True)[1].ravel()
    order = np.lexsort(
        (_west_to_east(segments, np.arange(len(segments))), _west_to_east(segments, front), stretch)
    )
    return Grouping([segments[number] for number in order], stretch[order], pd.factorize(front[order])[0])


def _weak_level(stretch: Strengths) -> float:
    """The level at which its chance of failing, before any strengthening, reaches OFTEN; else its crest."""
    levels = stretch.anchors.min() + TABLE_LEVELS
    levels = levels[levels <= stretch.lowest.min()]
    hazards = stretch.hazards(np.repeat(levels[:, None], len(stretch), axis=1))
    chances = chance_of((hazards.stability + hazards.feature + hazards.erosion).sum(axis=1))
    return float(levels[chances < OFTEN].max(initial=levels[0]))


def join_fronts(grouping: Grouping, strengths: Strengths, pools: Pools, compartment: IntArray) -> Grouping:
    """Joins the fronts of a stretch that are parted only by sills which the water tops when it fails.

    They then flood one polder, and would be one front if that were drawn as one subbasin. Under lower water
    two breaches at once are rare, so that it matters little how the fronts are parted.
    """
    subbasins = np.array([segment.subbasin for segment in grouping.segments], int)
    polders = compartment[subbasins]
    for stretch in np.unique(grouping.stretch):
        members = np.flatnonzero(grouping.stretch == stretch)
        if np.ptp(polders[members]):
            topped = pools.sills < _weak_level(strengths.part(members)) - SPILLING_DEPTH
            polders[members] = connected(len(compartment), compartment[pools.ends[topped]])[polders[members]]
    return _by_fronts(grouping.segments, grouping.stretch, polders) if grouping.segments else grouping


def state_stretches(grouping: Grouping, inputs: Inputs, diagnostics: Diagnostics) -> None:
    reaches = inputs.reaches.to_dict("records")
    rows = pd.Series([segment.reach for segment in grouping.segments])
    for members in rows.groupby(grouping.stretch).unique():
        if len(members) == 1:
            continue
        diagnostics.assume(
            "Adjoining reaches of one type, material and strength are one stretch, as if drawn as one line. "
            "The table of reaches by rank names each one's stretch."
        )
        if curve := _whole_reach_curve(reaches[members[0]], inputs):
            diagnostics.warn(
                f"The adjoining reaches {quoted(reaches[row]['id'] for row in sorted(members))} all name the "
                f'curve "{curve}", so its chances are taken for all of them together. If they hold for a '
                "given length of levee, set defenses.fragility_length."
            )
