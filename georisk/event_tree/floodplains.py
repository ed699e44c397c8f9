"""Floodplains: subbasins with no levee, on whose ground a gauge's or a river's level acts directly."""

from dataclasses import replace

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.diagnostics import Diagnostics, quoted
from georisk.core.errors import InputError
from georisk.event_tree.segments import NONE, Segment
from georisk.event_tree.storage import Pools, label_connected
from georisk.hazard.sources import HazardPlan
from georisk.inputs.model import Inputs

PEAK = 0  # the column of `StormSet.open_water` that holds the peak level


def lowest_grounds(inputs: Inputs) -> FloatArray:
    """The height of each subbasin's lowest cell."""
    terrain = inputs.terrain
    grounds = np.full(len(inputs.subbasins), np.inf)
    np.minimum.at(grounds, terrain.subbasin[terrain.inside], terrain.dem[terrain.inside])
    return grounds


def _floodplains_beside(dike: Segment, plan: HazardPlan) -> set[int]:
    """Those of an inner dike's two subbasins that are a floodplain of a gauge or river which loads it."""
    floodplains: set[int] = set()
    for source in plan.curves.values():
        if dike.reach in source.reaches.rows:
            floodplains.update(source.floodplains.rows.tolist())
    return {dike.subbasin, dike.beyond} & floodplains


def _other_side(dike: Segment, side: int) -> int:
    return dike.beyond if side == dike.subbasin else dike.subbasin


def _lies_behind_outer_line(side: int, dike: Segment, outer: list[Segment], pools: Pools) -> bool:
    """Whether water that comes through the outer line can reach this side of a dike from elsewhere."""
    is_below_crest = pools.sills < dike.crests["height"].min()
    avoids_other_side = (pools.ends != _other_side(dike, side)).all(axis=1)
    labels = label_connected(len(pools.floors), pools.ends[is_below_crest & avoids_other_side])
    return any(labels[segment.subbasin] == labels[side] for segment in outer)


def _warn_of_other_sources(
    floodplain: int, reach: int, plan: HazardPlan, inputs: Inputs, diagnostics: Diagnostics
) -> None:
    """Warns of the sources of hazard that load a reach, but not the floodplain in front of it."""
    flooding = [name for name, source in plan.curves.items() if floodplain in source.floodplains.rows]
    not_flooding = [name for name in plan.causes_loading(reach) if name not in flooding]
    if not_flooding:
        diagnostics.warn(
            f'The floodplain "{inputs.subbasins["id"].iloc[floodplain]}" lies in front of a reach that '
            f"{quoted(not_flooding)} loads too, but its own flooding by that water is not counted. Name it "
            "in the floodplains of each gauge and river. Hurricanes and tabled storms cannot flood it."
        )


def face_floodplains(
    segments: list[Segment],
    is_loaded: BoolArray,
    plan: HazardPlan,
    pools: Pools,
    inputs: Inputs,
    diagnostics: Diagnostics,
) -> list[Segment]:
    """Makes an outer segment of a dike with a floodplain on just one side, if that water loads it.

    But where the floodplain itself lies behind the outer line, the dike must stay an inner one. `is_loaded`
    says by reach whether any storm has a level for it.
    """
    outer = [segment for segment in segments if segment.is_outer(is_loaded)]
    faced = []
    for segment in segments:
        floodplains = _floodplains_beside(segment, plan) if segment.is_inner else set()
        reach_name = inputs.reaches["id"].iloc[segment.reach]
        if len(floodplains) == 2 and not outer:
            raise InputError(
                f'reach "{reach_name}": has a floodplain on both sides, so it holds no water back. Take the '
                "side that it protects out of floodplains. If that water does not load it, set reaches = []."
            )
        if len(floodplains) == 1:
            (floodplain,) = floodplains
            if _lies_behind_outer_line(floodplain, segment, outer, pools):
                diagnostics.warn(
                    f'The floodplain "{inputs.subbasins["id"].iloc[floodplain]}" lies behind other reaches, '
                    f'so "{reach_name}" is an inner dike. '
                    "The floodplain's own water can overtop it, but never makes it fail."
                )
            else:
                _warn_of_other_sources(floodplain, segment.reach, plan, inputs, diagnostics)
                segment = replace(segment, subbasin=_other_side(segment, floodplain), beyond=NONE)
        faced.append(segment)
    return faced


def spread_open_water(open_water: FloatArray, pools: Pools, grounds: FloatArray) -> FloatArray:
    """One storm's `StormSet.open_water`, once it has passed the sills. It is NaN where the ground stays dry.

    A river has water enough to fill each neighbour that it reaches to its own level. `grounds` are the
    subbasins' lowest.
    """
    water = open_water.copy()
    is_floodplain = np.isfinite(water[:, PEAK])
    spilling = np.flatnonzero(is_floodplain).tolist()
    while spilling:
        subbasin = spilling.pop()
        is_topped = (pools.ends == subbasin).any(axis=1) & (pools.sills < water[subbasin, PEAK])
        ends = pools.ends[is_topped]
        for neighbour in ends[ends != subbasin]:
            is_as_high = water[neighbour, PEAK] >= water[subbasin, PEAK]
            if not (is_floodplain[neighbour] or is_as_high):
                water[neighbour] = water[subbasin]
                spilling.append(neighbour)
    is_wet = water[:, PEAK] > grounds
    water[~is_wet] = np.nan
    return water
