"""Subbasins with no levee, on whose ground a gauge's or a river's level acts directly."""

from dataclasses import replace

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.diagnostics import Diagnostics, quoted
from georisk.core.errors import InputError
from georisk.event_tree.segments import NONE, Segment
from georisk.event_tree.storage import Pools, connected
from georisk.hazard.sources import HazardPlan
from georisk.inputs.model import Inputs

PEAK = 0  # the column of `StormSet.open_water`


def lowest_grounds(inputs: Inputs) -> FloatArray:
    """By subbasin."""
    terrain, grounds = inputs.terrain, np.full(len(inputs.subbasins), np.inf)
    np.minimum.at(grounds, terrain.subbasin[terrain.inside], terrain.dem[terrain.inside])
    return grounds


def _open_sides(dike: Segment, plan: HazardPlan) -> set[int]:
    """Those of an inner dike's subbasins that are a floodplain of a cause which loads it."""
    loading = [cause for cause in plan.curves.values() if dike.reach in cause.reaches.rows]
    return {dike.subbasin, dike.beyond} & {
        row for cause in loading for row in cause.floodplains.rows.tolist()
    }


def _other_side(dike: Segment, side: int) -> int:
    return dike.beyond if side == dike.subbasin else dike.subbasin


def _lies_behind(side: int, dike: Segment, outer: list[Segment], pools: Pools) -> bool:
    """Whether water that comes through the outer line can reach this side of a dike from elsewhere."""
    other_side = _other_side(dike, side)
    is_open = (pools.sills < dike.crests["height"].min()) & (pools.ends != other_side).all(axis=1)
    labels = connected(len(pools.floors), pools.ends[is_open])
    return any(labels[own.subbasin] == labels[side] for own in outer)


def face_the_floodplains(
    segments: list[Segment],
    loaded: BoolArray,
    plan: HazardPlan,
    pools: Pools,
    inputs: Inputs,
    diagnostics: Diagnostics,
) -> list[Segment]:
    """A dike with a floodplain on just one side is an outer segment, if the floodplain's water loads it.

    But where the floodplain itself lies behind the outer line, the dike must stay an inner one.
    """
    outer = [own for own in segments if not own.is_inner and loaded[own.reach] and own.subbasin != NONE]
    faced = []
    names = inputs.subbasins["id"]
    for segment in segments:
        sides = _open_sides(segment, plan) if segment.is_inner else set()
        reach = inputs.reaches["id"].iloc[segment.reach]
        if len(sides) == 2 and not outer:
            raise InputError(
                f'reach "{reach}": has a floodplain on both sides, so it holds no water back. Take the side '
                "that it protects out of floodplains. If that water does not load it, set reaches = []."
            )
        if len(sides) == 1 and _lies_behind(side := min(sides), segment, outer, pools):
            diagnostics.warn(
                f'The floodplain "{names.iloc[side]}" lies behind other reaches, so "{reach}" is an inner '
                "dike. The floodplain's own water can overtop it, but never makes it fail."
            )
        elif len(sides) == 1:
            side = min(sides)
            _warn_of_other_causes(side, segment.reach, plan, inputs, diagnostics)
            segment = replace(segment, subbasin=_other_side(segment, side), beyond=NONE)
        faced.append(segment)
    return faced


def _warn_of_other_causes(
    floodplain: int, reach: int, plan: HazardPlan, inputs: Inputs, diagnostics: Diagnostics
) -> None:
    flooding = [name for name, cause in plan.curves.items() if floodplain in cause.floodplains.rows]
    if others := [name for name in plan.causes_loading(reach) if name not in flooding]:
        diagnostics.warn(
            f'The floodplain "{inputs.subbasins["id"].iloc[floodplain]}" lies in front of a reach that '
            f"{quoted(others)} loads too, but its own flooding by that water is not counted. Name it in the "
            "floodplains of each gauge and river. Hurricanes and tabled storms cannot flood it."
        )


def spread(water: FloatArray, pools: Pools, grounds: FloatArray) -> FloatArray:
    """One storm's `open_water`, once it has passed the sills. It is NaN where the ground stays dry.

    A river has water enough to fill each neighbour that it reaches to its own level. `grounds` are
    the subbasins' lowest.
    """
    water, is_floodplain = water.copy(), np.isfinite(water[:, PEAK])
    sources = np.flatnonzero(is_floodplain).tolist()
    while sources:
        source = sources.pop()
        is_passed = (pools.ends == source).any(axis=1) & (pools.sills < water[source, PEAK])
        ends = pools.ends[is_passed]
        for neighbour in ends[ends != source]:
            if not (is_floodplain[neighbour] or water[neighbour, PEAK] >= water[source, PEAK]):
                water[neighbour] = water[source]
                sources.append(neighbour)
    water[~(water[:, PEAK] > grounds)] = np.nan
    return water
