"""What a routing is asked, and what it gives back."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.core.constants import WET
from georisk.event_tree.segments import NONE
from georisk.event_tree.states import Loads, States
from georisk.event_tree.system import LeveeSystem
from georisk.study.hazard import HazardSpec


class Cases(NamedTuple):
    """States of one storm, as the kernels take them."""

    draw: IntArray  # [state]: its row in the loads
    breaches: np.ndarray  # [state, front] of BREACH
    open_groups: BoolArray
    failed_groups: BoolArray
    feeds: IntArray  # [draw, subbasin]: the outer segment whose water flows back through its pumps, or NONE


class Request(NamedTuple):
    wanted: BoolArray  # [state, cluster]: those to flood
    spared: IntArray  # [state, cluster]: a front that is to stand, or NONE
    rain_alone: bool  # whether to keep all outside water out
    peaks_only: bool  # whether the run may stop once the water no longer rises


class Routed(NamedTuple):
    """By state. A routing that has no time leaves the rates and times NaN."""

    stages: FloatArray  # [state, subbasin]: the peak; NaN is dry
    rise_rates: FloatArray  # m/s at the lowest ground, over the first 1.5 m or up to the peak
    rapid_low: FloatArray  # the lowest and highest ground on which the water rises rapidly, or NaN
    rapid_high: FloatArray
    times_under_water: FloatArray  # s at the lowest ground; inf if water still stands when all has settled
    let_in: FloatArray  # [state, segment]: m³ from outside, over it and through its gates and its breach
    entered: FloatArray  # [state, cluster]: m³ from outside, with the pumps' backflow
    opened: BoolArray  # [state, front]: whether an inner dike's breach opened
    imbalance: FloatArray  # [state, cluster]: m³ that the numerical method gained or lost
    steps: IntArray  # [state, cluster]

    @classmethod
    def empty(cls, count: int, system: LeveeSystem) -> "Routed":
        stages, rise_rates, rapid_low, rapid_high, times = np.full(
            (5, count, len(system.basin)), np.nan, np.float32
        )
        by_cluster = count, system.pools.clusters
        return cls(
            stages=stages,
            rise_rates=rise_rates,
            rapid_low=rapid_low,
            rapid_high=rapid_high,
            times_under_water=times,
            let_in=np.zeros((count, len(system.works.segments))),
            entered=np.zeros(by_cluster),
            opened=np.zeros((count, len(system.front_segments)), bool),
            imbalance=np.zeros(by_cluster),
            steps=np.zeros(by_cluster, np.int64),
        )


class PoolFloods(NamedTuple):
    """Floods as their consequences need them, by event and subbasin."""

    stages: FloatArray  # NaN is dry
    rain_stages: FloatArray  # what the rain alone would give, and never more than the stage
    rapid_low: FloatArray
    rapid_high: FloatArray

    @property
    def from_outside(self) -> BoolArray:
        """Where outside water adds to the flood."""
        return np.isfinite(self.stages) & ~(self.stages <= self.rain_stages + WET)


Router = Callable[[Cases, Request], Routed]
PrepareRouter = Callable[[LeveeSystem, int, Loads, HazardSpec], Router]  # for one storm


def backflow_feeds(system: LeveeSystem, loads: Loads) -> IntArray:
    """[draw, subbasin]: the highest water outside its compartment, else its cluster, else the system."""
    subbasins = system.outer_segments["subbasin"]
    feeds = np.full((len(loads.peaks), len(system.basin)), NONE)
    pumps = system.works.pumps
    for subbasin in np.unique(pumps["subbasin"][pumps["backflow"] > 0]):
        for labels in (system.compartment, system.pools.cluster, np.zeros_like(system.basin)):
            near = np.flatnonzero(labels[subbasins] == labels[subbasin])
            if (loads.peaks[0, near] > -np.inf).any():
                feeds[:, subbasin] = near[loads.peaks[:, near].argmax(axis=1)]
            if near.size:
                break
    return feeds


def build_cases(system: LeveeSystem, loads: Loads, states: States, breaches: np.ndarray) -> Cases:
    arrays = states.draw, breaches, states.open_groups, states.failed_groups, backflow_feeds(system, loads)
    return Cases._make(map(np.ascontiguousarray, arrays))
