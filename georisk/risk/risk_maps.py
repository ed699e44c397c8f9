"""The spread of individual risk over the worlds, cell by cell."""

from functools import partial

import numpy as np

from georisk.consequences.pools import between_stages
from georisk.core.arrays import FloatArray, IntArray
from georisk.risk.criteria import INDIVIDUAL_LIMITS
from georisk.risk.ledger import CODES, Ledger
from georisk.risk.sampling import FRACTILES
from georisk.risk.worlds import World
from georisk.study.consequences import SLICE

MAPPED_FRACTILES = ("p05", "p50", "p95")


def _read(heights: IntArray, world: World) -> FloatArray:
    """The storms' risk at these places on the curves, and then the mapped floods' factors."""
    by_height: FloatArray = np.zeros(0)
    if world.branch and world.curves:
        by_height = world.curves.risk_by_height(
            world.branch.weights.rates(world.rates[: len(world.storm_event_rates)])
        )
    return np.append(by_height.ravel()[heights], world.mapped_risk).astype(np.float32)


class RiskMaps:
    """Individual risk in the first slice of the worlds, which is a Latin hypercube of its own."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, terrain, curves = ledger, ledger.inputs.terrain, ledger.curves
        self._used = np.zeros(0, int)
        if curves:
            low, self._share = between_stages(ledger.inputs.living_level[terrain.inside], curves.stages)
            low += terrain.subbasin[terrain.inside].astype(int) * len(curves.stages)
            self._used, index = np.unique([low, low + 1], return_inverse=True)
            self._index = index.reshape(2, -1)
        self.reader = partial(_read, self._used)

    def maps(self, read: FloatArray) -> tuple[dict[str, FloatArray], FloatArray]:
        """From what `reader` gave in each world. Also each world's highest."""
        inside, highest = self._ledger.inputs.terrain.inside, np.zeros(SLICE)
        names = [*MAPPED_FRACTILES, *(limit.key for limit in INDIVIDUAL_LIMITS)]
        found, (by_height, mapped) = (
            np.zeros((len(names), inside.sum()), np.float32),
            np.split(read.T.copy(), [len(self._used)]),
        )
        mapped = mapped.reshape(-1, CODES, SLICE)
        for first in range(0, found.shape[1], 4096):
            part = slice(first, first + 4096)
            risks = np.zeros((found[:, part].shape[1], SLICE), np.float32)
            if len(by_height):
                low, high = by_height[self._index[:, part]]
                risks += low + self._share[part, None].astype(np.float32) * (high - low)
            for flood, factors in zip(self._ledger.mapped, mapped, strict=True):
                cells = flood.cells(part)
                risks += factors[cells["code"]] * cells["mortality"][:, None]
            highest = np.maximum(highest, risks.max(axis=0))
            risks.sort(axis=1)
            found[:, part] = [
                *(risks[:, round(FRACTILES[name] * SLICE) - 1] for name in MAPPED_FRACTILES),
                *(np.count_nonzero(risks > limit.limit, axis=1) / SLICE for limit in INDIVIDUAL_LIMITS),
            ]
        maps = np.full((len(names), *inside.shape), np.nan, np.float32)
        maps[:, inside] = found
        return dict(zip(names, maps, strict=True)), highest
