"""The still-water peak of a flood: the highest level that it holds for a quarter of an hour.

A small polder that fills fast sloshes for some minutes above the water that feeds it. The event tree's loads
and stages are still-water levels, so the floods that stand for its states leave such swings out too.
"""

import numpy as np

from georisk.solver import layout
from georisk.solver.layout import Mesh

INTERVAL = 300.0  # s between samples
SAMPLES = 3  # in a running mean


class LastingPeaks:
    """Follows the highest running mean of each cell's level."""

    def __init__(self, mesh: Mesh) -> None:
        self._state = mesh.state
        self._recent_levels = np.repeat(mesh.state[None, :, layout.LEVEL], SAMPLES, axis=0)
        self._highest_sum = self._recent_levels.sum(axis=0)
        self._samples_taken = 0

    def sample(self) -> None:
        """Put the present levels in place of the oldest. Call it every INTERVAL."""
        self._recent_levels[self._samples_taken % SAMPLES] = self._state[:, layout.LEVEL]
        self._samples_taken += 1
        np.maximum(self._highest_sum, self._recent_levels.sum(axis=0), out=self._highest_sum)

    def finish(self) -> None:
        """Lower the mesh's peaks to the levels that lasted. The level at the end of a run lasts too."""
        lasting_levels = np.maximum(self._highest_sum / SAMPLES, self._state[:, layout.LEVEL])
        peaks = self._state[:, layout.PEAK_LEVEL]
        np.minimum(peaks, lasting_levels, out=peaks)
