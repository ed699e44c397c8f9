"""The rise rate of a flood that comes on top of ponded water.

The solver times a rise from the first centimetre. A shower before a breach would then make the rise seem
slow, and so save lives. As in timed routing, the 1.5 m also count from where a faster rise begins.
"""

import numpy as np

from georisk.core.constants import PONDING_RATE, RISE_DEPTH
from georisk.solver import layout
from georisk.solver.layout import Mesh


class PondingWatch:
    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self._time = 0.0
        self._levels = mesh.state[:, layout.LEVEL].flatten()
        self._pond_levels = self._levels.copy()  # at which each cell last stood, or only crept upward
        self._pond_times = np.zeros(len(self._levels))
        self._rates = np.zeros(len(self._levels))  # of the fastest rise of 1.5 m from a pond
        self._rose_from = np.full(len(self._levels), -np.inf)

    def sample(self, time: float) -> None:
        levels, seconds = self._mesh.state[:, layout.LEVEL].flatten(), time - self._time
        marks = self._pond_levels + RISE_DEPTH
        passed = np.flatnonzero((self._levels < marks) & (levels >= marks))
        share = (marks - self._levels)[passed] / (levels - self._levels)[passed]
        rates = RISE_DEPTH / (self._time + share * seconds - self._pond_times[passed])
        faster = passed[rates > self._rates[passed]]
        self._rates[passed] = np.maximum(rates, self._rates[passed])
        self._rose_from[faster] = self._pond_levels[faster]

        is_ponding = levels - self._levels < PONDING_RATE * seconds
        self._pond_levels[is_ponding] = levels[is_ponding]
        self._pond_times[is_ponding] = time
        self._time, self._levels = time, levels

    def finish(self) -> None:
        """Gives those rates to the ground that the pond covered by less than 1.5 m."""
        mesh, counts = self._mesh, np.diff(self._mesh.members)
        ponded = np.repeat(self._rose_from, counts) - mesh.ground
        rates = np.where((ponded > 0) & (ponded <= RISE_DEPTH), np.repeat(self._rates, counts), 0)
        np.maximum(mesh.rise_rate, rates, out=mesh.rise_rate)
