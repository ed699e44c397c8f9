"""Joins segments into what fails as one, so that it does not matter where a levee's line was cut.

A stretch is a run of adjoining segments of one kind. It has one length effect and one local error of the
surge. A front is the part of a stretch that stands before one compartment, and breaches once at most.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from georisk.core.arrays import IntArray
from georisk.core.notes import quoted
from georisk.core.reuse import fingerprint
from georisk.defenses.fragility import curves_of
from georisk.defenses.materials import find_material
from georisk.defenses.system import SUSPECT_GAP, Defenses
from georisk.event_tree.segments import Segment
from georisk.event_tree.storage import connected
from georisk.inputs.model import Inputs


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
    """The rows of each two reaches whose ends meet."""
    walls = [wall for wall in defenses.walls if wall.reach]
    rows = np.repeat(pd.Index(inputs.reaches["id"]).get_indexer([wall.reach for wall in walls]), 2)
    ends = np.array([shapely.get_point(wall.line, [0, -1]) for wall in walls]).ravel()
    slack = np.clip(inputs.terrain.grid.cell_size, 1, SUSPECT_GAP)
    return set(map(tuple, rows[shapely.STRtree(ends).query(ends, "dwithin", slack).T].tolist()))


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
    front = np.unique(np.column_stack([stretch, sides]), axis=0, return_inverse=True)[1].ravel()
    order = np.lexsort(
        (_west_to_east(segments, np.arange(len(segments))), _west_to_east(segments, front), stretch)
    )
    return Grouping([segments[number] for number in order], stretch[order], pd.factorize(front[order])[0])


def state_stretches(grouping: Grouping, inputs: Inputs) -> None:
    reaches, notes = inputs.reaches.to_dict("records"), inputs.files.notes
    rows = pd.Series([segment.reach for segment in grouping.segments])
    for members in rows.groupby(grouping.stretch).unique():
        if len(members) == 1:
            continue
        notes.assume(
            "Adjoining reaches of one type, material and strength are one stretch, as if drawn as one line. "
            "The table of reaches by rank names each one's stretch."
        )
        if curve := _whole_reach_curve(reaches[members[0]], inputs):
            notes.warn(
                f"The adjoining reaches {quoted(reaches[row]['id'] for row in sorted(members))} all name the "
                f'curve "{curve}", so its chances are taken for all of them together. If they hold for a '
                "given length of levee, set defenses.fragility_length."
            )
