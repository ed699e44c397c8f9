"""The rise rate of a flood that comes on top of ponded water.

The solver times a rise from the first centimetre. A shower before a breach would then make the rise seem
slow, and so save lives. As in timed routing, the 1.5 m also count from where a faster rise begins.
"""

import numpy as np

from georisk.core.constants import PONDING_RATE, RISE_DEPTH
from georisk.solver import layout
from georisk.solver.layout import Mesh


class PondingWatch:
    """Follows each cell's fastest rise of RISE_DEPTH from a pond. Its arrays are by the cells' numbers."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self._last_time = 0.0
        self._last_levels = mesh.state[:, layout.LEVEL].flatten()
        cells = len(self._last_levels)
        self._pond_levels = self._last_levels.copy()  # at which each cell last stood, or only crept upward
        self._pond_times = np.zeros(cells)  # when that was
        self._fastest_rates = np.zeros(cells)  # m/s
        self._fastest_from = np.full(cells, -np.inf)  # the pond level from which that rise began

    def sample(self, time: float) -> None:
        """Note the rises that have been completed since the last sample, by a time in s."""
        levels = self._mesh.state[:, layout.LEVEL].flatten()
        seconds = time - self._last_time
        rises = levels - self._last_levels

        # A level is taken as linear in time between two samples.
        marks = self._pond_levels + RISE_DEPTH
        passed = np.flatnonzero((self._last_levels < marks) & (levels >= marks))
        share_of_interval = (marks[passed] - self._last_levels[passed]) / rises[passed]
        passing_times = self._last_time + share_of_interval * seconds
        rates = RISE_DEPTH / (passing_times - self._pond_times[passed])
        faster = passed[rates > self._fastest_rates[passed]]
        self._fastest_rates[passed] = np.maximum(rates, self._fastest_rates[passed])
        self._fastest_from[faster] = self._pond_levels[faster]

        is_ponding = rises < PONDING_RATE * seconds
        self._pond_levels[is_ponding] = levels[is_ponding]
        self._pond_times[is_ponding] = time
        self._last_time = time
        self._last_levels = levels

    def finish(self) -> None:
        """Raise the mesh's rise rates to these, on the ground that the pond covered by RISE_DEPTH or less."""
        mesh = self._mesh
        dem_cell_counts = np.diff(mesh.dem_starts)
        pond_depths = np.repeat(self._fastest_from, dem_cell_counts) - mesh.ground
        was_shallow = (pond_depths > 0) & (pond_depths <= RISE_DEPTH)
        rates = np.where(was_shallow, np.repeat(self._fastest_rates, dem_cell_counts), 0)
        np.maximum(mesh.rise_rate, rates, out=mesh.rise_rate)
