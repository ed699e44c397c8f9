"""Floods some states of one storm: with all their water, with the rain alone, and with a breach spared."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.event_tree.breaches import Breaches, find_breaches
from georisk.event_tree.floods import (
    PoolFloods,
    Routed,
    Router,
    RoutingRequest,
    StateArrays,
    build_state_arrays,
)
from georisk.event_tree.segments import NONE
from georisk.event_tree.states import Loads, States
from georisk.event_tree.system import LeveeSystem

Value = TypeVar("Value")
_KEY_BITS = 63  # of a signed integer, in which each group of pumps takes one


class _UnlockedProperty(cached_property[Value]):
    """A cached property with no lock.

    Before Python 3.12, all instances share a cached property's lock, so threads would take turns at it.
    """

    def __init__(self, function: Callable[[Any], Value]) -> None:
        super().__init__(function)
        self.lock = nullcontext()


def _is_open_to_outside(system: LeveeSystem, storm: int, loads: Loads, states: StateArrays) -> BoolArray:
    """By [state, cluster], whether anything but rain may get in, or any water out through a gate."""

    def any_in_cluster(flags: BoolArray, cluster_of_column: IntArray) -> BoolArray:
        return flags @ np.equal.outer(cluster_of_column, np.arange(system.pools.clusters))

    # A draw may lower the peak, but the calm water around the storm keeps its given level.
    given_peaks = np.nan_to_num(system.storms.peaks[storm, system.outer_segments["reach"]], nan=-np.inf)
    is_topped = np.maximum(loads.peaks, given_peaks) > system.outer.lowest
    if system.storms.waves.size:
        is_topped |= given_peaks > -np.inf
    is_open = any_in_cluster(is_topped, system.segment_clusters[: len(system.outer)])[states.draw]

    is_outer_breach = (states.breaches["segment"] != NONE) & ~system.is_inner_front
    is_open |= any_in_cluster(is_outer_breach, system.front_clusters)

    gates = system.works.gates
    is_open |= any_in_cluster(
        states.open_groups[:, gates["group"]], system.segment_clusters[gates["segment"]]
    )

    pumps = system.works.pumps
    leaky = pumps[(pumps["backflow"] > 0) & (pumps["group"] != NONE)]
    is_open |= any_in_cluster(
        states.failed_groups[:, leaky["group"]], system.pools.cluster[leaky["subbasin"]]
    )
    return is_open


def _first_alike_in_rain(system: LeveeSystem, loads: Loads, states: StateArrays) -> IntArray:
    """By [state, cluster], the first state in which the rain alone does the same there.

    That is one with the same rain and the same pumps at work. With an inner dike, each state is its own.
    """
    firsts = np.repeat(np.arange(len(states.draw))[:, None], system.pools.clusters, axis=1)
    if np.ptp(loads.rain) > 0:
        return firsts
    cluster_of = system.pools.cluster
    pumps = system.works.pumps[system.works.pumps["group"] != NONE]
    for cluster in np.setdiff1d(cluster_of, cluster_of[system.inner_segments["subbasin"]]):
        groups = np.unique(pumps["group"][cluster_of[pumps["subbasin"]] == cluster])
        if len(groups) < _KEY_BITS:
            keys = states.failed_groups[:, groups] @ (1 << np.arange(len(groups)))
            _, first_with_key, key_index = np.unique(keys, return_index=True, return_inverse=True)
            firsts[:, cluster] = first_with_key[key_index]
    return firsts


@dataclass
class Flooding:
    """Some states of one storm, with the router that floods them. Each result is computed when needed."""

    system: LeveeSystem
    storm: int
    loads: Loads
    states: States
    route: Router
    is_timed: bool
    upgraded: BoolArray  # [reach]: those that are not to fail

    @_UnlockedProperty
    def breaches(self) -> Breaches:
        return find_breaches(self.system, self.loads, self.states, self.upgraded)

    @_UnlockedProperty
    def _arrays(self) -> StateArrays:
        return build_state_arrays(self.system, self.loads, self.states, self.breaches.records)

    def _route_in_full(self, wanted: BoolArray, rain_alone: bool) -> Routed:
        none_spared = np.full(wanted.shape, NONE)
        return self.route(self._arrays, RoutingRequest(wanted, none_spared, rain_alone, peaks_only=False))

    @_UnlockedProperty
    def _rain(self) -> Routed:
        """The states routed with the rain alone. Many have the same rain and pumps, and are routed once."""
        count = len(self.states.chance)
        if not self.system.storms.rain[self.storm].any():
            return Routed.empty(count, self.system)
        firsts = _first_alike_in_rain(self.system, self.loads, self._arrays)
        routed = self._route_in_full(firsts == np.arange(count)[:, None], rain_alone=True)
        firsts_by_subbasin = firsts[:, self.system.pools.cluster]
        return routed._replace(
            stages=np.take_along_axis(routed.stages, firsts_by_subbasin, axis=0),
            rise_rates=np.take_along_axis(routed.rise_rates, firsts_by_subbasin, axis=0),
            times_under_water=np.take_along_axis(routed.times_under_water, firsts_by_subbasin, axis=0),
        )

    @_UnlockedProperty
    def routed(self) -> Routed:
        """The states routed with all their water. A cluster that stays shut takes the rain's results."""
        is_open = _is_open_to_outside(self.system, self.storm, self.loads, self._arrays)
        routed = self._route_in_full(is_open, rain_alone=False)
        rain = self._rain
        by_subbasin = is_open[:, self.system.pools.cluster]
        by_front = is_open[:, self.system.front_clusters]
        return routed._replace(
            stages=np.where(by_subbasin, routed.stages, rain.stages),
            rise_rates=np.where(by_subbasin, routed.rise_rates, rain.rise_rates),
            times_under_water=np.where(by_subbasin, routed.times_under_water, rain.times_under_water),
            opened=np.where(by_front, routed.opened, rain.opened),
        )

    def _rain_stages(self, routed: Routed) -> FloatArray:
        """By [state, subbasin], the part of the stage that is due to the rain.

        It comes from a run of its own, with other time steps. Whatever the two runs differ by, outside water
        is taken to add no more to a stage than its own volume can.
        """
        pools = self.system.pools
        rain_stages = np.minimum(self._rain.stages, routed.stages)
        for subbasin in np.flatnonzero(np.isfinite(rain_stages).any(axis=0)):
            stages = routed.stages[:, subbasin]
            entered = routed.entered[:, pools.cluster[subbasin]]
            least = np.where(entered > 0, -np.inf, stages)
            if self.is_timed:
                curve = pools.volumes[subbasin]
                rain_volume = np.interp(stages, pools.stages, curve) - entered
                its_stage = np.interp(rain_volume, curve, pools.stages)
                least = np.maximum(least, np.where(rain_volume > 0, its_stage, -np.inf))
            rain_stages[:, subbasin] = np.minimum(np.maximum(rain_stages[:, subbasin], least), stages)
        return rain_stages

    def _with_open_water(self, floods: PoolFloods) -> PoolFloods:
        """A floodplain has its storm's level in every state, unless a breach brings higher water."""
        if not self.system.storms.open_water.size:
            return floods
        peaks, rapid_low, rapid_high = self.system.open_water(self.storm).T
        return floods._replace(
            stages=np.fmax(floods.stages, peaks, dtype=floods.stages.dtype),
            rapid_low=np.fmin(floods.rapid_low, rapid_low, dtype=floods.rapid_low.dtype),
            rapid_high=np.fmax(floods.rapid_high, rapid_high, dtype=floods.rapid_high.dtype),
        )

    def _floods_of(self, routed: Routed) -> PoolFloods:
        floods = PoolFloods(routed.stages, self._rain_stages(routed), routed.rapid_low, routed.rapid_high)
        return self._with_open_water(floods)

    @_UnlockedProperty
    def floods(self) -> PoolFloods:
        """Each state's flood, with the water on the floodplains."""
        return self._floods_of(self.routed)

    @property
    def floods_past_no_reach(self) -> PoolFloods:
        """The floods from the water that passes no reach: the rain, and that on the floodplains."""
        rain_stages = self.floods.rain_stages
        nowhere: FloatArray = np.full(rain_stages.shape, np.nan, np.float32)
        return self._with_open_water(PoolFloods(rain_stages, rain_stages, nowhere, nowhere))

    @property
    def breached(self) -> BoolArray:
        """By [state, front], whether it breaches. An inner front does so only if the flood opened it."""
        breached = self.breaches.records["segment"] != NONE
        is_inner = self.system.is_inner_front
        breached[:, is_inner] = self.routed.opened[:, is_inner]
        return breached

    def spared(self, fronts: IntArray) -> PoolFloods:
        """The floods if these `fronts`, by [state, cluster], stand. A cluster with NONE is left dry."""
        request = RoutingRequest(
            wanted=fronts != NONE, spared=np.ascontiguousarray(fronts), rain_alone=False, peaks_only=True
        )
        return self._floods_of(self.route(self._arrays, request))
