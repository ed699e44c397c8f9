"""Floods some states of one storm: with all their water, with the rain alone, and with a breach spared."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.event_tree.breaches import Breaches, find_breaches
from georisk.event_tree.floods import Cases, PoolFloods, Request, Routed, Router, build_cases
from georisk.event_tree.segments import NONE
from georisk.event_tree.states import Loads, States
from georisk.event_tree.system import LeveeSystem

Value = TypeVar("Value")


class _OwnProperty(cached_property[Value]):
    """Before Python 3.12, all instances share a cached property's lock, so threads would take turns at it."""

    def __init__(self, function: Callable[[Any], Value]) -> None:
        super().__init__(function)
        self.lock = nullcontext()


def _flooded_from_outside(system: LeveeSystem, storm: int, loads: Loads, cases: Cases) -> BoolArray:
    """[state, cluster]: whether anything but rain may get in, or out through a gate."""
    works, clusters = system.works, np.arange(system.pools.clusters)
    segment_clusters = system.pools.cluster[works.segments["subbasin"]]
    outer = slice(len(system.outer))
    calm = np.nan_to_num(system.storms.peaks[storm, system.outer_segments["reach"]], nan=-np.inf)
    has_waves = system.storms.waves.size > 0
    topped = (np.maximum(loads.peaks, calm) > system.outer.lowest) | (has_waves & (calm > -np.inf))
    flooded = (topped @ np.equal.outer(segment_clusters[outer], clusters))[cases.draw]

    is_outer_front = np.arange(len(system.front_segments)) < len(system.outer.front_starts)
    flooded |= ((cases.breaches["segment"] != NONE) & is_outer_front) @ np.equal.outer(
        system.front_clusters, clusters
    )
    open_gates = cases.open_groups[:, works.gates["group"]]
    flooded |= open_gates @ np.equal.outer(segment_clusters[works.gates["segment"]], clusters)
    leaky = works.pumps[(works.pumps["backflow"] > 0) & (works.pumps["group"] != NONE)]
    flooded |= cases.failed_groups[:, leaky["group"]] @ np.equal.outer(
        system.pools.cluster[leaky["subbasin"]], clusters
    )
    return flooded


def _first_alike_in_rain(system: LeveeSystem, loads: Loads, cases: Cases) -> IntArray:
    """[state, cluster]: the first state in which the rain alone does the same there.

    That is one with the same rain and the same pumps at work. With an inner dike, each state is its own.
    """
    pumps, cluster = system.works.pumps, system.pools.cluster
    firsts = np.repeat(np.arange(len(cases.draw))[:, None], system.pools.clusters, axis=1)
    if np.ptp(loads.rain) > 0:
        return firsts
    for number in np.setdiff1d(cluster, cluster[system.inner_segments["subbasin"]]):
        groups = np.unique(pumps["group"][(cluster[pumps["subbasin"]] == number) & (pumps["group"] != NONE)])
        if len(groups) < 63:
            keys = cases.failed_groups[:, groups] @ (1 << np.arange(len(groups)))
            _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
            firsts[:, number] = first[inverse]
    return firsts


@dataclass
class Flooding:
    system: LeveeSystem
    storm: int
    loads: Loads
    states: States
    route: Router
    is_timed: bool
    upgraded: BoolArray  # by reach: those that are not to fail

    @_OwnProperty
    def breaches(self) -> Breaches:
        return find_breaches(self.system, self.loads, self.states, self.upgraded)

    @_OwnProperty
    def _cases(self) -> Cases:
        return build_cases(self.system, self.loads, self.states, self.breaches.records)

    def _request(self, wanted: BoolArray, rain_alone: bool) -> Request:
        return Request(wanted, np.full(wanted.shape, NONE), rain_alone, False)

    @_OwnProperty
    def _rain(self) -> Routed:
        """Many states have the same rain and pumps, and that flood is routed once."""
        count = len(self.states.chance)
        if not self.system.storms.rain[self.storm].any():
            return Routed.empty(count, self.system)
        firsts = _first_alike_in_rain(self.system, self.loads, self._cases)
        routed = self.route(self._cases, self._request(firsts == np.arange(count)[:, None], rain_alone=True))
        cluster = self.system.pools.cluster

        def copied(values: np.ndarray, clusters: IntArray) -> np.ndarray:
            return np.take_along_axis(values, firsts[:, clusters], axis=0)

        return routed._replace(
            stages=copied(routed.stages, cluster),
            rise_rates=copied(routed.rise_rates, cluster),
            times_under_water=copied(routed.times_under_water, cluster),
        )

    @_OwnProperty
    def routed(self) -> Routed:
        """With all of each state's water."""
        wanted = _flooded_from_outside(self.system, self.storm, self.loads, self._cases)
        routed, rain = self.route(self._cases, self._request(wanted, rain_alone=False)), self._rain
        cluster = self.system.pools.cluster
        by_subbasin = wanted[:, cluster]
        return routed._replace(
            stages=np.where(by_subbasin, routed.stages, rain.stages),
            rise_rates=np.where(by_subbasin, routed.rise_rates, rain.rise_rates),
            times_under_water=np.where(by_subbasin, routed.times_under_water, rain.times_under_water),
            opened=np.where(wanted[:, self.system.front_clusters], routed.opened, rain.opened),
        )

    def _with_rain_stages(self, routed: Routed) -> PoolFloods:
        """Outside water adds no more to a stage than its own volume can, whatever two runs differ by."""
        pools = self.system.pools
        rain_stages = np.minimum(self._rain.stages, routed.stages)
        for subbasin in np.flatnonzero(np.isfinite(rain_stages).any(axis=0)):
            stages, entered = routed.stages[:, subbasin], routed.entered[:, pools.cluster[subbasin]]
            least = np.where(entered > 0, -np.inf, stages)
            if self.is_timed:
                curve = pools.volumes[subbasin]
                left = np.interp(stages, pools.stages, curve) - entered
                least = np.maximum(least, np.where(left > 0, np.interp(left, curve, pools.stages), -np.inf))
            rain_stages[:, subbasin] = np.minimum(np.maximum(rain_stages[:, subbasin], least), stages)
        floods = PoolFloods(routed.stages, rain_stages, routed.rapid_low, routed.rapid_high)
        return self._with_open_water(floods)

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

    @property
    def past_no_reach(self) -> PoolFloods:
        """The floods from the water that passes no reach: the rain, and that on the floodplains."""
        return self._with_open_water(rain_alone(self.floods))

    @_OwnProperty
    def floods(self) -> PoolFloods:
        return self._with_rain_stages(self.routed)

    @property
    def breached(self) -> BoolArray:
        """[state, front]."""
        breached = self.breaches.records["segment"] != NONE
        inner = slice(len(self.system.outer.front_starts), None)
        breached[:, inner] = self.routed.opened[:, inner]
        return breached

    def spared(self, fronts: IntArray) -> PoolFloods:
        """With one front standing in each cluster, by state. A cluster whose front is NONE is left dry."""
        request = Request(fronts != NONE, np.ascontiguousarray(fronts), False, True)
        return self._with_rain_stages(self.route(self._cases, request))


def rain_alone(floods: PoolFloods) -> PoolFloods:
    nowhere: FloatArray = np.full(floods.stages.shape, np.nan, np.float32)
    return PoolFloods(floods.rain_stages, floods.rain_stages, nowhere, nowhere)
