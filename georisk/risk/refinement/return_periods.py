"""The depth that each cell reaches once in a return period."""

from collections.abc import Sequence

import numpy as np

from georisk.core.arrays import FloatArray, IntArray, divided, kernel
from georisk.flood.states.solving import DEEPEST, MILLIMETRE
from georisk.risk.exceedance import exceedance, rate_at
from georisk.risk.refinement.events import RefinedEvents
from georisk.risk.sampling import Sample

_VALUES = 4_000_000  # depths that are in memory at once


@kernel
def _rates_reaching(depths: IntArray, rates: FloatArray, wanted: IntArray) -> FloatArray:
    """By cell, the summed rate of the floods that are at least so deep. `depths` is by flood and cell."""
    reaching = np.zeros(len(wanted))
    for flood in range(len(rates)):
        rate, of_flood = rates[flood], depths[flood]
        for cell in range(len(wanted)):
            reaching[cell] += rate * (of_flood[cell] >= wanted[cell])
    return reaching


def _rates_of_pools(events: RefinedEvents, stages: FloatArray) -> FloatArray:
    """By subbasin, the summed rate of the floods whose own pools reach these stages."""
    run, kept_rates = events.rest.weigh(Sample.best())
    of_floods = events.rates(Sample.best()) @ (events.chosen.pools.stages >= stages - MILLIMETRE)
    return of_floods + kept_rates @ (run.tree.events.floods.stages >= stages - MILLIMETRE)


def period_rates(events: RefinedEvents, period: float, stages: FloatArray) -> FloatArray:
    """By subbasin, the summed rate of the floods that a return period's map is to take in.

    That would be 1 / period if the floods' rates were exact. It is corrected by how often they reach the
    tree's `stages` for the period, so that a storm of just that rate is not lost to a slight error.
    """
    tree = events.storms.tree
    factors = divided(
        _rates_of_pools(events, stages), tree.rates @ (tree.events.floods.stages >= stages - MILLIMETRE)
    )
    return np.where(factors > 0, np.clip(factors, 0.5, 2), 1) / period


def fractile_rates(events: RefinedEvents, period: float, best: FloatArray, stages: FloatArray) -> FloatArray:
    """The same for a fractile's `stages`: its map takes in the floods whose pools reach them."""
    floors = events.storms.tree.system.pools.floors
    of_best, rates = period_rates(events, period, best), _rates_of_pools(events, stages)
    rises = np.fmax(stages, floors) - np.fmax(best, floors)
    return np.select(
        [rises > MILLIMETRE, rises > -MILLIMETRE, stages > floors],
        [np.clip(rates, 1e-300, of_best), of_best, np.maximum(rates, of_best)],
        np.inf,
    )


def depths_reached(events: RefinedEvents, targets: Sequence[FloatArray]) -> FloatArray:
    """[map, row, column]: the greatest depth in m that is reached at a rate, which is by map and subbasin.

    It is found bit by bit, to a millimetre. The states that no flood stands for count as level pools.
    """
    assert events.maps is not None
    terrain, rates = events.inputs.terrain, events.rates(Sample.best())
    run, pool_rates = events.rest.weigh(Sample.best())
    kept = pool_rates > 0
    curves = [exceedance(stages, pool_rates[kept]) for stages in run.tree.events.floods.stages[kept].T]
    grounds, subbasins = terrain.dem[terrain.inside], terrain.subbasin[terrain.inside]
    found = np.zeros((len(targets), len(grounds)), np.uint16)
    step = max(_VALUES // max(len(rates), 1), 1)
    for first in range(0, len(grounds), step):
        cells = slice(first, first + step)
        depths = np.array(list(events.maps.depths(cells)), np.uint16).reshape(len(rates), len(grounds[cells]))
        pooled = [(subbasins[cells] == n, curve) for n, curve in enumerate(curves) if len(curve[0])]
        for target, reached in zip(targets, found[:, cells], strict=True):
            for bit in reversed(range(DEEPEST.bit_length())):
                wanted = reached | np.uint16(1 << bit)
                reaching = _rates_reaching(depths, rates, wanted)
                for here, curve in pooled:
                    reaching[here] += rate_at(*curve, grounds[cells][here] + MILLIMETRE * wanted[here])
                np.copyto(reached, wanted, where=reaching >= (1 - 1e-9) * target[subbasins[cells]])
    maps = np.full((len(targets), *terrain.grid.shape), np.nan, np.float32)
    maps[:, terrain.inside] = found * np.float32(MILLIMETRE)
    return maps
