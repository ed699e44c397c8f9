"""The levee system as the event tree sees it, and the order in which it is built."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from georisk.core.arrays import BoolArray, FloatArray, IntArray, Records
from georisk.core.diagnostics import Diagnostics
from georisk.defenses.system import Defenses
from georisk.event_tree.breach_places import ground_heights, sag_places, station_table
from georisk.event_tree.floodplain_checks import check_floodplains
from georisk.event_tree.floodplains import face_floodplains, lowest_grounds, spread_open_water
from georisk.event_tree.outer_line import check_segments, face_forelands, without_inland_dikes
from georisk.event_tree.segment_fragility import (
    build_strengths,
    find_weak_points,
    inputs_by_fractile,
    segment_levels,
    warn_of_fragilities,
)
from georisk.event_tree.segments import NONE, Segment, cut_reaches, with_ground
from georisk.event_tree.sills import sills_with_dikes
from georisk.event_tree.storage import Pools, build_pools, find_compartments
from georisk.event_tree.strength import Strengths
from georisk.event_tree.stretches import group_segments, join_fronts, report_stretches
from georisk.event_tree.structures import build_gates, build_pumps
from georisk.event_tree.works import Works, build_works, segment_records
from georisk.hazard.sources import HazardPlan
from georisk.hazard.storm_sets import join_storms
from georisk.inputs.model import Inputs
from georisk.inputs.storms import StormSet


@dataclass(frozen=True)
class LeveeSystem:
    """A study's works, pools and strengths, with the storms that load them.

    Segments are numbered as in `works`, and the outer fronts come before the inner ones. `StatePlan.digest`
    fingerprints every field, so each must hold only data that `core.fingerprints` can read.
    """

    works: Works
    pools: Pools
    outer: Strengths  # of the segments that storms load
    inner: Strengths  # of the inner dikes
    fractiles: list[tuple[Strengths, Strengths]]  # both at each of the curves' fractiles, if any has them
    grounds: FloatArray  # [segment, PLACES]: see `ground_heights`
    sags: Records  # [segment, PLACES]: see `sag_places`
    stations: list[pd.DataFrame]  # by segment: wall, along, x, y, length, ground and is_sag
    basin: IntArray  # [subbasin]
    lowest_grounds: FloatArray  # [subbasin]
    compartment: IntArray  # [subbasin]
    open_chance: FloatArray  # [group of gates]: that they are left open
    pump_failure: FloatArray  # [group of pumps]: the chance that they stop
    reaches: int  # how many the study has
    storms: StormSet = field(default_factory=lambda: join_storms([], 0, 0))  # see `under`

    def under(self, storms: StormSet) -> "LeveeSystem":
        """The same system with these storms. It is built, and so checked, before they are computed."""
        return replace(self, storms=storms)

    def original_storm(self, storm: int) -> int:
        """The storm of which this one is a copy behind a barrier, or else the storm itself."""
        return storm % (len(self.storms.names) // self.storms.copies)

    def open_water(self, storm: int) -> FloatArray:
        """A storm's `StormSet.open_water` by subbasin, on the floodplains and where it spills from them."""
        return spread_open_water(self.storms.open_water[storm], self.pools, self.lowest_grounds)

    def at_fractile(self, number: int) -> "LeveeSystem":
        """The same system with every fragility curve at one of its fractiles."""
        outer, inner = self.fractiles[number]
        return replace(self, outer=outer, inner=inner)

    @property
    def outer_segments(self) -> Records:
        return self.works.segments[: len(self.outer)]

    @property
    def inner_segments(self) -> Records:
        return self.works.segments[len(self.outer) : len(self.outer) + len(self.inner)]

    @property
    def outer_gates(self) -> Records:
        return self.works.gates[self.works.gates["segment"] < len(self.outer)]

    @cached_property
    def segment_clusters(self) -> IntArray:
        return self.pools.cluster[self.works.segments["subbasin"]]

    @cached_property
    def front_segments(self) -> IntArray:
        """The first segment of each front."""
        return np.concatenate([self.outer.front_starts, len(self.outer) + self.inner.front_starts])

    @cached_property
    def front_clusters(self) -> IntArray:
        return self.segment_clusters[self.front_segments]

    @cached_property
    def is_inner_front(self) -> BoolArray:
        return self.front_segments >= len(self.outer)

    @cached_property
    def lowest_crests(self) -> FloatArray:
        """By reach, the lowest crest of its outer segments, or NaN if it has none."""
        lowest = np.full(self.reaches, np.nan)
        np.fmin.at(lowest, self.outer_segments["reach"], self.outer_segments["lowest"])
        return lowest


class _Geography(NamedTuple):
    """The segments and the land behind them, before anything is known of their strength."""

    segments: list[Segment]
    outer_segments: list[Segment]
    sills: pd.DataFrame
    pools: Pools


def _highest_stage(
    plan: HazardPlan, highest_loads: FloatArray, segments: list[Segment], inputs: Inputs
) -> float:
    """The stage that the storage curves must reach."""
    levels = [*highest_loads, plan.highest_on_floodplains]
    if inputs.storms and inputs.storms.waves.size:
        # Waves can fill a pool to its crest, however low the water outside stands.
        levels += [segment.crests["height"].min() for segment in segments]
    return np.fmax.reduce(levels, initial=-np.inf)


def _survey_geography(
    plan: HazardPlan, inputs: Inputs, defenses: Defenses, diagnostics: Diagnostics
) -> _Geography:
    highest_loads = plan.highest(len(inputs.reaches))
    is_loaded = np.isfinite(highest_loads)
    as_cut = cut_reaches(inputs, defenses)
    highest_stage = _highest_stage(plan, highest_loads, as_cut, inputs)
    sills = sills_with_dikes(defenses.sills, as_cut, inputs)
    pools = build_pools(inputs, sills, highest_stage)

    segments = face_floodplains(as_cut, is_loaded, plan, pools, inputs, diagnostics)
    segments = face_forelands(segments, is_loaded, pools, inputs, diagnostics)
    # A dike that turns out to face open water has been replaced by a new segment, and is no sill.
    facing_dikes = [segment for segment in as_cut if segment not in segments]
    if facing_dikes:
        sills = sills_with_dikes(defenses.sills, as_cut, inputs, facing_dikes)
        pools = build_pools(inputs, sills, highest_stage)

    check_segments(segments, is_loaded, inputs, diagnostics)
    segments = [
        with_ground(segment, pools, inputs.terrain) for segment in segments if segment.subbasin != NONE
    ]
    segments = without_inland_dikes(segments, is_loaded, inputs, diagnostics)
    outer_segments = [segment for segment in segments if segment.is_outer(is_loaded)]
    return _Geography(segments, outer_segments, sills, pools)


def build_system(
    plan: HazardPlan, inputs: Inputs, defenses: Defenses, diagnostics: Diagnostics
) -> LeveeSystem:
    """Builds and checks a study's levee system. It has no storms until `under` gives it some."""
    segments, outer_segments, sills, pools = _survey_geography(plan, inputs, defenses, diagnostics)
    compartment = find_compartments(pools)
    outer = group_segments(outer_segments, compartment, inputs, defenses)
    inner = group_segments(
        [segment for segment in segments if segment.is_inner], compartment, inputs, defenses
    )
    check_floodplains(plan, outer.segments, pools, inputs, diagnostics)
    levels = segment_levels(segments, plan, inputs)
    weak_points = find_weak_points([*outer.segments, *inner.segments], inputs)

    # Which fronts flood as one depends on the load that breaks them, so the strengths are built twice.
    first_strengths = build_strengths(outer, levels, weak_points, inputs, diagnostics)
    diagnostics.raise_problems()
    outer = join_fronts(outer, first_strengths, pools, compartment)
    report_stretches(outer, inputs, diagnostics)
    report_stretches(inner, inputs, diagnostics)

    def both_strengths(version: Inputs) -> tuple[Strengths, Strengths]:
        of_outer = build_strengths(outer, levels, weak_points, version, diagnostics)
        return of_outer, build_strengths(inner, levels, weak_points, version, diagnostics)

    outer_strengths, inner_strengths = both_strengths(inputs)
    fractiles = [both_strengths(version) for version in inputs_by_fractile(inputs)]
    may_fail = [*outer.segments, *inner.segments]
    gates = build_gates(may_fail, inputs, diagnostics)
    pumps = build_pumps(inputs, diagnostics)
    diagnostics.raise_problems()
    warn_of_fragilities(outer.segments, outer_strengths, inputs, diagnostics)

    front_lengths = outer.front_lengths | inner.front_lengths
    segments = may_fail + [segment for segment in segments if segment not in front_lengths]
    records = segment_records(segments, levels, front_lengths, inputs)
    stations = [station_table(segment) for segment in segments]
    return LeveeSystem(
        works=build_works(segments, records, sills, gates.records, pumps.records),
        pools=pools,
        outer=outer_strengths,
        inner=inner_strengths,
        fractiles=fractiles,
        grounds=ground_heights(stations),
        sags=sag_places(stations),
        stations=stations,
        basin=pd.factorize(inputs.subbasins["basin"])[0],
        lowest_grounds=lowest_grounds(inputs),
        compartment=compartment,
        open_chance=gates.group_chances,
        pump_failure=pumps.group_chances,
        reaches=len(inputs.reaches),
    )
