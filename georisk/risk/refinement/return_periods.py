"""The depth that each cell reaches once in a return period."""

from collections.abc import Sequence

import numpy as np

from georisk.core.arrays import FloatArray, IntArray, kernel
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


def return_period_depths(events: RefinedEvents, periods: Sequence[float]) -> FloatArray:
    """[period, row, column]: the greatest depth in m that is reached at least that often.

    It is found bit by bit, to a millimetre. The states that no flood stands for count as level pools.
    """
    assert events.maps is not None
    terrain, rates = events.inputs.terrain, events.rates(Sample.best())
    run, pool_rates = events.rest.weigh(Sample.best())
    kept = pool_rates > 0
    curves = [exceedance(stages, pool_rates[kept]) for stages in run.tree.events.floods.stages[kept].T]
    grounds, subbasins = terrain.dem[terrain.inside], terrain.subbasin[terrain.inside]
    found = np.zeros((len(periods), len(grounds)), np.uint16)
    step = max(_VALUES // max(len(rates), 1), 1)
    for first in range(0, len(grounds), step):
        cells = slice(first, first + step)
        depths = np.array(list(events.maps.depths(cells)), np.uint16).reshape(len(rates), len(grounds[cells]))
        pooled = [(subbasins[cells] == n, curve) for n, curve in enumerate(curves) if len(curve[0])]
        for period, reached in zip(periods, found[:, cells], strict=True):
            for bit in reversed(range(DEEPEST.bit_length())):
                wanted = reached | np.uint16(1 << bit)
                reaching = _rates_reaching(depths, rates, wanted)
                for here, curve in pooled:
                    reaching[here] += rate_at(*curve, grounds[cells][here] + MILLIMETRE * wanted[here])
                np.copyto(reached, wanted, where=reaching >= (1 - 1e-9) / period)
    maps = np.full((len(periods), *terrain.grid.shape), np.nan, np.float32)
    maps[:, terrain.inside] = found * np.float32(MILLIMETRE)
    return maps
