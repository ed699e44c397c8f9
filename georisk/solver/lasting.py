"""The still-water peak of a flood: the highest level that it holds for a quarter of an hour.

A small polder that fills fast sloshes for some minutes above the water that feeds it. The event tree's loads
and stages are still-water levels, so the floods that stand for its states leave such swings out too.
"""

import numpy as np

from georisk.solver import layout
from georisk.solver.layout import Mesh

INTERVAL = 300.0  # s between samples
SAMPLES = 3  # in a mean


class LastingPeaks:
    def __init__(self, mesh: Mesh) -> None:
        self._state = mesh.state
        self._recent = np.repeat(mesh.state[None, :, layout.LEVEL], SAMPLES, axis=0)
        self._highest_sum = self._recent.sum(axis=0)
        self._count = 0

    def sample(self) -> None:
        self._recent[self._count % SAMPLES] = self._state[:, layout.LEVEL]
        self._count += 1
        np.maximum(self._highest_sum, self._recent.sum(axis=0), out=self._highest_sum)

    def finish(self) -> None:
        """Lowers the mesh's peaks to them. The level at the end of a run lasts too."""
        lasting = np.maximum(self._highest_sum / SAMPLES, self._state[:, layout.LEVEL])
        np.minimum(self._state[:, layout.PEAK_LEVEL], lasting, out=self._state[:, layout.PEAK_LEVEL])
