"""What a routing is asked, and what it gives back."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray, IntArray, Records
from georisk.core.constants import WET
from georisk.event_tree.segments import NONE
from georisk.event_tree.states import Loads, States
from georisk.event_tree.system import LeveeSystem
from georisk.study.hazard import HazardSpec


class StateArrays(NamedTuple):
    """Some states of one storm, as the routings' kernels take them."""

    draw: IntArray  # [state]: its row in the loads
    breaches: Records  # [state, front] of BREACH
    open_groups: BoolArray  # [state, group of gates]
    failed_groups: BoolArray  # [state, group of pumps]
    feeds: IntArray  # [draw, subbasin]: see `backflow_feeds`


class RoutingRequest(NamedTuple):
    """Which floods of some states are to be routed, and how."""

    wanted: BoolArray  # [state, cluster]: those to flood
    spared: IntArray  # [state, cluster]: a front that is to stand, or NONE
    rain_alone: bool  # whether to keep all outside water out
    peaks_only: bool  # whether the run may stop once the water no longer rises


class Routed(NamedTuple):
    """The results of routing some states. A routing that has no time leaves the rates and times NaN."""

    # These five are by [state, subbasin].
    stages: FloatArray  # the peak; NaN is dry
    rise_rates: FloatArray  # m/s at the lowest ground, over the first 1.5 m or up to the peak
    rapid_low: FloatArray  # the lowest and highest ground on which the water rises rapidly, or NaN
    rapid_high: FloatArray
    times_under_water: FloatArray  # s at the lowest ground; inf if water still stands when all has settled

    let_in: FloatArray  # [state, segment]: m³ from outside, over it and through its gates and its breach
    entered: FloatArray  # [state, cluster]: m³ from outside, with the pumps' backflow
    opened: BoolArray  # [state, front]: whether an inner dike's breach opened
    imbalance: FloatArray  # [state, cluster]: m³ that the numerical method gained or lost
    steps: IntArray  # [state, cluster]: the number of time steps

    @classmethod
    def empty(cls, count: int, system: LeveeSystem) -> "Routed":
        """The results of `count` states in which all stays dry."""
        by_subbasin = (count, len(system.basin))
        by_cluster = (count, system.pools.clusters)
        return cls(
            stages=np.full(by_subbasin, np.nan, np.float32),
            rise_rates=np.full(by_subbasin, np.nan, np.float32),
            rapid_low=np.full(by_subbasin, np.nan, np.float32),
            rapid_high=np.full(by_subbasin, np.nan, np.float32),
            times_under_water=np.full(by_subbasin, np.nan, np.float32),
            let_in=np.zeros((count, len(system.works.segments))),
            entered=np.zeros(by_cluster),
            opened=np.zeros((count, len(system.front_segments)), bool),
            imbalance=np.zeros(by_cluster),
            steps=np.zeros(by_cluster, np.int64),
        )


class PoolFloods(NamedTuple):
    """Floods as their consequences need them, by [event, subbasin]."""

    stages: FloatArray  # NaN is dry
    rain_stages: FloatArray  # what the rain alone would give, and never more than the stage
    rapid_low: FloatArray  # as in `Routed`
    rapid_high: FloatArray

    @property
    def from_outside(self) -> BoolArray:
        """Whether outside water adds to the flood."""
        return np.isfinite(self.stages) & ~(self.stages <= self.rain_stages + WET)


Router = Callable[[StateArrays, RoutingRequest], Routed]  # routes states of one storm
PrepareRouter = Callable[[LeveeSystem, int, Loads, HazardSpec], Router]  # the int is the storm


def backflow_feeds(system: LeveeSystem, loads: Loads) -> IntArray:
    """By [draw, subbasin], the outer segment whose water flows back through failed pumps, or NONE.

    It is the one with the highest load before the subbasin's compartment. If no outer segment stands there,
    it is sought before the cluster, and failing that in the whole system.
    """
    protected = system.outer_segments["subbasin"]
    whole_system = np.zeros_like(system.basin)
    feeds = np.full((len(loads.peaks), len(system.basin)), NONE)
    pumps = system.works.pumps
    for subbasin in np.unique(pumps["subbasin"][pumps["backflow"] > 0]):
        for region in (system.compartment, system.pools.cluster, whole_system):
            segments = np.flatnonzero(region[protected] == region[subbasin])
            if segments.size:
                break
        if (loads.peaks[0, segments] > -np.inf).any():
            feeds[:, subbasin] = segments[loads.peaks[:, segments].argmax(axis=1)]
    return feeds


def build_state_arrays(system: LeveeSystem, loads: Loads, states: States, breaches: Records) -> StateArrays:
    """Gathers the kernels' arrays. All are contiguous, so that each kernel is compiled only once."""
    return StateArrays(
        draw=np.ascontiguousarray(states.draw),
        breaches=np.ascontiguousarray(breaches),
        open_groups=np.ascontiguousarray(states.open_groups),
        failed_groups=np.ascontiguousarray(states.failed_groups),
        feeds=backflow_feeds(system, loads),
    )
