"""Groups segments into stretches and fronts, so that it does not matter where a levee's line was cut."""

import itertools
from collections import defaultdict
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from georisk.core.arrays import IntArray
from georisk.core.diagnostics import Diagnostics, quoted
from georisk.core.fingerprints import fingerprint
from georisk.defenses.fragility import curves_of
from georisk.defenses.gaps import SUSPECT_GAP
from georisk.defenses.materials import find_material
from georisk.defenses.system import Defenses
from georisk.event_tree.chances import chance_of
from georisk.event_tree.segments import Segment
from georisk.event_tree.storage import Pools, label_connected
from georisk.event_tree.strength import TABLE_LEVELS, Strengths
from georisk.inputs.model import Inputs

OFTEN = 0.05  # a chance of failing from which two breaches in one stretch are no longer rare
SPILLING_DEPTH = 0.3  # m over a sill, at which it no longer holds a flood back


class Grouping(NamedTuple):
    """Segments stretch by stretch and front by front, with the number of each one's stretch and front."""

    segments: list[Segment]
    stretch: IntArray
    front: IntArray

    @property
    def front_lengths(self) -> dict[Segment, float]:
        """The length of the front that each segment is in."""
        lengths = np.bincount(self.front, [segment.length for segment in self.segments])
        return dict(zip(self.segments, lengths[self.front], strict=True))


def _curve_without_length(reach: dict[str, Any], inputs: Inputs) -> str | None:
    """The name of the reach's curve, if that gives a chance for no stated length."""
    can_fail = any(curve.fractiles.any() for curve in curves_of(reach, inputs).values())
    if can_fail and inputs.spec.defenses.fragility_length is None:
        return reach["fragility"] or reach["id"]
    return None


def _kind_of(reach: dict[str, Any], inputs: Inputs) -> Hashable:
    """What two adjoining reaches must have in common to be one stretch.

    The crest is no part of it, since it varies along any levee. Nor is anything that a measure changes.
    """
    curves = _curve_without_length(reach, inputs) or fingerprint(sorted(curves_of(reach, inputs).items()))
    material = find_material(reach["type"], reach["material"]) or reach["material"]
    # As text, a missing number equals another missing number.
    return reach["type"], material, str(reach["safety_factor"]), str(reach["safety_factor_cv"]), curves


def _adjoining_reaches(inputs: Inputs, defenses: Defenses) -> set[tuple[int, int]]:
    """The rows of each two reaches of which one ends at the other. A short gap or an overlap is a slip."""
    walls = [wall for wall in defenses.walls if wall.reach]
    reach_of_wall = pd.Index(inputs.reaches["id"]).get_indexer([wall.reach for wall in walls])
    end_points = np.array([shapely.get_point(wall.line, [0, -1]) for wall in walls]).ravel()
    slack = max(inputs.terrain.grid.cell_size, SUSPECT_GAP)
    end, touched_wall = shapely.STRtree([wall.line for wall in walls]).query(end_points, "dwithin", slack)
    ending_wall = end // 2
    return set(zip(reach_of_wall[ending_wall].tolist(), reach_of_wall[touched_wall].tolist(), strict=True))


def _renumber_west_to_east(segments: list[Segment], labels: IntArray) -> IntArray:
    """New labels in the order of the groups' centres, which no cutting or reordering of features moves."""
    lengths = np.array([segment.length for segment in segments])
    centres = [np.average(segment.points, axis=0, weights=segment.stations["length"]) for segment in segments]
    segment_x, segment_y = np.array(centres).T
    group_lengths = np.bincount(labels, lengths)
    x = np.bincount(labels, lengths * segment_x) / group_lengths
    y = np.bincount(labels, lengths * segment_y) / group_lengths
    ranks = np.argsort(np.lexsort((y.round(), x.round())))
    return ranks[labels]


def _find_stretches(segments: list[Segment], inputs: Inputs, defenses: Defenses) -> IntArray:
    kinds = [_kind_of(reach, inputs) for reach in inputs.reaches.to_dict("records")]
    segments_of_reach = defaultdict(list)
    for index, segment in enumerate(segments):
        segments_of_reach[segment.reach].append(index)
    joins: list[tuple[int, int]] = []
    for reach, neighbour in _adjoining_reaches(inputs, defenses):
        if kinds[reach] == kinds[neighbour]:
            joins += itertools.product(segments_of_reach[reach], segments_of_reach[neighbour])
    return _renumber_west_to_east(segments, label_connected(len(segments), np.array(joins)))


def _sort_into_fronts(segments: list[Segment], stretch: IntArray, sides: IntArray) -> Grouping:
    """Makes a front of the segments of a stretch that have the same labels in `sides`."""
    _, front = np.unique(np.column_stack([stretch, sides]), axis=0, return_inverse=True)
    front = front.ravel()
    segment_ranks = _renumber_west_to_east(segments, np.arange(len(segments)))
    front_ranks = _renumber_west_to_east(segments, front)
    order = np.lexsort((segment_ranks, front_ranks, stretch))
    front_numbers, _ = pd.factorize(front[order])
    return Grouping([segments[index] for index in order], stretch[order], front_numbers)


def group_segments(
    segments: list[Segment], compartment: IntArray, inputs: Inputs, defenses: Defenses
) -> Grouping:
    """Finds the stretches, and cuts each into a front for every compartment, or pair of them, beside it."""
    if not segments:
        return Grouping([], np.zeros(0, int), np.zeros(0, int))
    sides = []
    for segment in segments:
        far_side = segment.beyond if segment.is_inner else segment.subbasin
        sides.append(sorted(compartment[[segment.subbasin, far_side]]))
    return _sort_into_fronts(segments, _find_stretches(segments, inputs, defenses), np.array(sides))


def _breaking_level(stretch: Strengths) -> float:
    """The load at which a stretch's chance of failing, as built, reaches OFTEN, or else its lowest crest."""
    levels = stretch.anchors.min() + TABLE_LEVELS
    levels = levels[levels <= stretch.lowest.min()]
    hazards = stretch.hazards(stretch.at_every_segment(levels))
    chances = chance_of(hazards.total.sum(axis=1))
    return float(levels[chances < OFTEN].max(initial=levels[0]))


def join_fronts(grouping: Grouping, strengths: Strengths, pools: Pools, compartment: IntArray) -> Grouping:
    """Joins the fronts of a stretch that are parted only by sills which the water tops when it fails.

    Their compartments then flood as one, and would have one front if they were drawn as one subbasin. Under
    lower water two breaches at once are rare, so that it matters little how the fronts are parted.
    """
    if not grouping.segments:
        return grouping
    flooded_land = compartment[[segment.subbasin for segment in grouping.segments]]
    for stretch in np.unique(grouping.stretch):
        members = np.flatnonzero(grouping.stretch == stretch)
        if np.ptp(flooded_land[members]) > 0:
            is_topped = pools.sills < _breaking_level(strengths.part(members)) - SPILLING_DEPTH
            joined = label_connected(len(compartment), compartment[pools.ends[is_topped]])
            flooded_land[members] = joined[flooded_land[members]]
    return _sort_into_fronts(grouping.segments, grouping.stretch, flooded_land)


def report_stretches(grouping: Grouping, inputs: Inputs, diagnostics: Diagnostics) -> None:
    """Tells the user if several reaches count as one stretch, and warns if they then share one chance."""
    reaches = inputs.reaches.to_dict("records")
    reach_of_segment = pd.Series([segment.reach for segment in grouping.segments])
    for rows in reach_of_segment.groupby(grouping.stretch).unique():
        if len(rows) == 1:
            continue
        diagnostics.assume(
            "Adjoining reaches of one type, material and strength are one stretch, as if drawn as one line. "
            "The table of reaches by rank names each one's stretch."
        )
        if curve := _curve_without_length(reaches[rows[0]], inputs):
            names = quoted(reaches[row]["id"] for row in sorted(rows))
            diagnostics.warn(
                f'The adjoining reaches {names} all name the curve "{curve}", so its chances are taken for '
                "all of them together. If they hold for a given length of levee, set "
                "defenses.fragility_length."
            )
