"""The spread of individual risk over the samples, cell by cell."""

import numpy as np

from georisk.core.arrays import FloatArray
from georisk.risk.catalog import EventCatalog
from georisk.risk.criteria import INDIVIDUAL_LIMITS
from georisk.risk.sampling import FRACTILES, Sample
from georisk.study.consequences import SLICE

MAPPED_FRACTILES = ("p05", "p50", "p95")
_CELLS = 4096  # that are in memory at once, with all their samples


def risk_factors(catalog: EventCatalog, sample: Sample) -> FloatArray:
    """All that a sample's map of individual risk is made from."""
    return np.concatenate([events.risk_factors(sample) for events in catalog.event_sets]).astype(np.float32)


def risk_maps(catalog: EventCatalog, factors: FloatArray) -> tuple[dict[str, FloatArray], FloatArray]:
    """The fractiles and the chances of passing each limit, and each sample's highest risk.

    `factors` are those of the first slice of the samples, which is a Latin hypercube of its own.
    """
    inside, highest, best = catalog.inputs.terrain.inside, np.zeros(SLICE), Sample.best()
    counts = [len(events.risk_factors(best)) for events in catalog.event_sets]
    by_set = np.split(factors.T.copy(), np.cumsum(counts)[:-1])
    names = [*MAPPED_FRACTILES, *(limit.key for limit in INDIVIDUAL_LIMITS)]
    values = np.zeros((len(names), inside.sum()), np.float32)
    for first in range(0, values.shape[1], _CELLS):
        cells = slice(first, first + _CELLS)
        risks = np.zeros((values[:, cells].shape[1], SLICE), np.float32)
        for events, own in zip(catalog.event_sets, by_set, strict=True):
            risks += events.risk_in_cells(own, cells)
        np.minimum(risks, 1, out=risks)
        highest = np.maximum(highest, risks.max(axis=0))
        risks.sort(axis=1)
        values[:, cells] = [
            *(risks[:, round(FRACTILES[name] * SLICE) - 1] for name in MAPPED_FRACTILES),
            *(np.count_nonzero(risks > limit.limit, axis=1) / SLICE for limit in INDIVIDUAL_LIMITS),
        ]
    maps = np.full((len(names), *inside.shape), np.nan, np.float32)
    maps[:, inside] = values
    return dict(zip(names, maps, strict=True)), highest
