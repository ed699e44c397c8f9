"""The spread of individual risk over the samples, cell by cell."""

import numpy as np

from georisk.core.arrays import FloatArray
from georisk.risk.catalog import EventCatalog
from georisk.risk.criteria import INDIVIDUAL_LIMITS
from georisk.risk.sampling import FRACTILES, Sample
from georisk.study.consequences import SLICE

MAPPED_FRACTILES = ("p05", "p50", "p95")
_CELLS_AT_ONCE = 4096  # that are in memory with all their samples


def risk_factors(catalog: EventCatalog, sample: Sample) -> FloatArray:
    """The factors of all the event sets, end to end, from which a sample's individual risk is mapped."""
    by_set = [events.risk_factors(sample) for events in catalog.event_sets]
    return np.concatenate(by_set).astype(np.float32)


def _split_by_event_set(catalog: EventCatalog, factors: FloatArray) -> list[FloatArray]:
    """Each event set's own [factor, sample], from the [sample, factor] of them all."""
    best = Sample.best()
    counts = [len(events.risk_factors(best)) for events in catalog.event_sets]
    return np.split(factors.T.copy(), np.cumsum(counts)[:-1])


def _cell_statistics(risks: FloatArray) -> list[FloatArray]:
    """By cell, each mapped fractile and then the chance of passing each limit. Sorts `risks` in place."""
    risks.sort(axis=1)
    fractiles = [risks[:, round(FRACTILES[name] * SLICE) - 1] for name in MAPPED_FRACTILES]
    chances = [np.count_nonzero(risks > criterion.limit, axis=1) / SLICE for criterion in INDIVIDUAL_LIMITS]
    return fractiles + chances


def risk_maps(catalog: EventCatalog, factors: FloatArray) -> tuple[dict[str, FloatArray], FloatArray]:
    """Maps of the uncertainty of individual risk, and each sample's highest individual risk.

    There is a map for each of `MAPPED_FRACTILES`. Under each criterion's key is a map of the share of the
    samples that pass its limit. `factors` are by [sample, factor], from `risk_factors`. They are those of the
    first slice of the samples, which is a Latin hypercube of its own.
    """
    inside = catalog.inputs.terrain.inside
    cell_count = int(inside.sum())
    factors_by_set = _split_by_event_set(catalog, factors)
    names = [*MAPPED_FRACTILES, *(criterion.key for criterion in INDIVIDUAL_LIMITS)]
    statistics = np.zeros((len(names), cell_count), np.float32)
    highest_risks = np.zeros(SLICE)
    for first in range(0, cell_count, _CELLS_AT_ONCE):
        cells = slice(first, min(first + _CELLS_AT_ONCE, cell_count))
        risks = np.zeros((cells.stop - first, SLICE), np.float32)
        for events, set_factors in zip(catalog.event_sets, factors_by_set, strict=True):
            risks += events.risk_in_cells(set_factors, cells)
        np.minimum(risks, 1, out=risks)
        highest_risks = np.maximum(highest_risks, risks.max(axis=0))
        statistics[:, cells] = _cell_statistics(risks)

    maps = np.full((len(names), *inside.shape), np.nan, np.float32)
    maps[:, inside] = statistics
    return dict(zip(names, maps, strict=True)), highest_risks
