"""The depth that each cell reaches once in a return period, from the floods in 2D.

A cell's depth is the greatest h for which Σ λ, over the events at least h deep there, reaches a target rate.
For T years that rate is about 1 / T. The corrections to it are our own.
"""

from collections.abc import Sequence

import numpy as np

from georisk.core.arrays import FloatArray, IntArray, divided, kernel
from georisk.flood.states.solving import DEEPEST, MILLIMETRE
from georisk.risk.exceedance import RATE_TOLERANCE, exceedance, rate_at
from georisk.risk.refinement.events import RefinedEvents
from georisk.risk.sampling import Sample

_DEPTHS_AT_ONCE = 4_000_000  # floods × cells that are in memory together
_LARGEST_CORRECTION = 2  # the factor by which a target rate may be raised or lowered


def _rate_of_pools_reaching(rates: FloatArray, pool_stages: FloatArray, stages: FloatArray) -> FloatArray:
    """By subbasin, the summed rate of the pools, by [event, subbasin], that come within 1 mm of `stages`."""
    return rates @ (pool_stages >= stages - MILLIMETRE)


def _sampled_rate_reaching(events: RefinedEvents, stages: FloatArray) -> FloatArray:
    """That rate for the floods' own level pools, together with the states that keep theirs."""
    run, remaining_rates = events.remaining_pools.weigh(Sample.best())
    of_floods = _rate_of_pools_reaching(events.rates(Sample.best()), events.chosen.pools.stages, stages)
    return of_floods + _rate_of_pools_reaching(remaining_rates, run.tree.events.floods.stages, stages)


def period_rates(events: RefinedEvents, period: float, stages: FloatArray) -> FloatArray:
    """By subbasin, the target rate for the map of a return period in years.

    It would be 1 / period if the floods' rates were exact. It is multiplied by how often the floods reach the
    tree's `stages` for the period, over how often the whole tree does. So a storm of just that rate is not
    lost to a slight error.
    """
    tree = events.storms.tree
    in_tree = _rate_of_pools_reaching(tree.rates, tree.events.floods.stages, stages)
    corrections = divided(_sampled_rate_reaching(events, stages), in_tree)
    limited = np.clip(corrections, 1 / _LARGEST_CORRECTION, _LARGEST_CORRECTION)
    return np.where(corrections > 0, limited, 1) / period


def fractile_rates(events: RefinedEvents, period: float, best: FloatArray, stages: FloatArray) -> FloatArray:
    """By subbasin, the target rate for the map of a fractile, whose floods' pools reach its `stages`.

    `best` are the best estimate's stages for the same period. A fractile above them gets no higher a rate
    than they do, and one below them no lower, so that the maps keep their order.
    """
    floors = events.storms.tree.system.pools.floors
    best_rates = period_rates(events, period, best)
    rates = _sampled_rate_reaching(events, stages)
    over_best = np.fmax(stages, floors) - np.fmax(best, floors)
    is_higher = over_best > MILLIMETRE
    is_level = over_best > -MILLIMETRE
    is_wet = stages > floors
    # The first condition that holds decides. No depth is reached at an infinite rate, so that map is dry.
    return np.select(
        [is_higher, is_level, is_wet],
        [np.clip(rates, 1e-300, best_rates), best_rates, np.maximum(rates, best_rates)],
        default=np.inf,
    )


@kernel
def _rates_reaching(depths: IntArray, rates: FloatArray, wanted: IntArray) -> FloatArray:
    """By cell, the summed rate of the floods that reach its `wanted` depth. `depths` is by [flood, cell]."""
    reaching = np.zeros(len(wanted))
    for flood in range(len(rates)):
        rate = rates[flood]
        flood_depths = depths[flood]
        for cell in range(len(wanted)):
            reaching[cell] += rate * (flood_depths[cell] >= wanted[cell])  # With no branch, it vectorises.
    return reaching


class _DepthSearch:
    """Finds the depths by return period in one batch of the study area's cells."""

    def __init__(
        self,
        flood_depths: IntArray,
        flood_rates: FloatArray,
        pool_curves: list[tuple[FloatArray, FloatArray]],
        grounds: FloatArray,
        subbasins: IntArray,
    ) -> None:
        """`flood_depths` are in mm by [flood, cell]. `pool_curves` are stage-frequency curves by subbasin."""
        self._flood_depths = flood_depths
        self._flood_rates = flood_rates
        self._grounds = grounds
        self._subbasins = subbasins
        self._pools = [
            (subbasins == subbasin, stages, rates)
            for subbasin, (stages, rates) in enumerate(pool_curves)
            if len(stages)
        ]

    def _rates_at(self, depths: IntArray) -> FloatArray:
        """How often each cell reaches its depth in mm, in a flood or in a level pool."""
        reaching = _rates_reaching(self._flood_depths, self._flood_rates, depths)
        for in_subbasin, stages, rates in self._pools:
            levels = self._grounds[in_subbasin] + MILLIMETRE * depths[in_subbasin]
            reaching[in_subbasin] += rate_at(stages, rates, levels)
        return reaching

    def deepest_at(self, target_rates: FloatArray) -> IntArray:
        """The greatest depth in mm that each cell reaches at its subbasin's rate.

        This is a bisection, which sets one bit of the depth in each round and needs no sort of the floods.
        """
        least_rates = (1 - RATE_TOLERANCE) * target_rates[self._subbasins]
        depths = np.zeros(len(self._grounds), np.uint16)
        for bit in reversed(range(DEEPEST.bit_length())):
            trial = depths | np.uint16(1 << bit)
            np.copyto(depths, trial, where=self._rates_at(trial) >= least_rates)
        return depths


def _remaining_pool_curves(events: RefinedEvents) -> list[tuple[FloatArray, FloatArray]]:
    """By subbasin, the stage-frequency curve of the states that no flood stands for."""
    run, rates = events.remaining_pools.weigh(Sample.best())
    remains = rates > 0
    return [exceedance(stages, rates[remains]) for stages in run.tree.events.floods.stages[remains].T]


def depths_reached(events: RefinedEvents, targets: Sequence[FloatArray]) -> FloatArray:
    """[map, row, column]: the greatest depth in m, to a millimetre, that is reached at a target rate.

    `targets` has the annual rates by subbasin for each map. The states that no flood stands for count as
    level pools.
    """
    assert events.maps is not None
    terrain = events.inputs.terrain
    grounds = terrain.dem[terrain.inside]
    subbasins = terrain.subbasin[terrain.inside]
    flood_rates = events.rates(Sample.best())
    pool_curves = _remaining_pool_curves(events)

    depths_mm = np.zeros((len(targets), len(grounds)), np.uint16)
    cells_at_once = max(_DEPTHS_AT_ONCE // max(len(flood_rates), 1), 1)
    for first in range(0, len(grounds), cells_at_once):
        cells = slice(first, first + cells_at_once)
        shape = (len(flood_rates), len(grounds[cells]))
        flood_depths = np.array(list(events.maps.depths(cells)), np.uint16).reshape(shape)
        search = _DepthSearch(flood_depths, flood_rates, pool_curves, grounds[cells], subbasins[cells])
        for number, target_rates in enumerate(targets):
            depths_mm[number, cells] = search.deepest_at(target_rates)

    maps = np.full((len(targets), *terrain.grid.shape), np.nan, np.float32)
    maps[:, terrain.inside] = depths_mm * np.float32(MILLIMETRE)
    return maps
