"""Ends a scenario's run early, once its water has come to rest."""

import numpy as np

from georisk.core.arrays import FloatArray
from georisk.core.constants import WET
from georisk.defenses.breach_growth import time_fully_grown
from georisk.solver import layout
from georisk.solver.layout import Mesh
from georisk.solver.problem import Problem

SETTLED = 0.005  # m that any level may still change before the end, if it kept its present rate
CHECKS = 40  # the most times that the levels are compared over the duration


def _time_of_last_change(problem: Problem) -> float:
    """Return the time in s after which the inflows, rain, outside levels and breaches stay as they are."""
    inflows = [source.discharge for source in problem.sources if source.shares.sum() > 0]
    if problem.rain:
        inflows.append(problem.rain)
    if any(inflow.at(problem.duration) for inflow in inflows):
        # An inflow that never stops may be filling a cell too slowly to notice, but it does fill it.
        return np.inf
    levels = [boundary.level for boundary in problem.boundaries if boundary.level]
    changes = [series.between(0, problem.duration).steady_after for series in inflows + levels]
    changes += [time_fully_grown(opening.gap.growth, opening.gap.start) for opening in problem.openings]
    return max(changes, default=0.0)


class SettlingWatch:
    """Tells when the rest of a run can change nothing that is mapped."""

    def __init__(self, problem: Problem, mesh: Mesh) -> None:
        self._state = mesh.state
        self._duration = problem.duration
        self._next_check = _time_of_last_change(problem)
        self._last_time = 0.0
        self._last_levels: FloatArray | None = None

    def settled(self, time: float) -> bool:
        """Tell whether the run may stop at this time, in s."""
        if time < self._next_check:
            return False
        levels = self._state[:, layout.LEVEL]
        is_settled = False
        if self._last_levels is not None:
            falls = self._last_levels
            falls -= levels  # in place, which saves an array of the mesh's size
            # The film that drains off high ground goes on falling long after it has stopped mattering.
            falls[levels - self._state[:, layout.FLOOR] < WET] = 0
            intervals_left = max((self._duration - time) / (time - self._last_time), 1)
            is_settled = np.abs(falls).max() * intervals_left < SETTLED
        self._last_time = time
        self._last_levels = levels.copy()
        self._next_check = time + self._duration / CHECKS
        return is_settled
