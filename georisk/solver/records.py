"""What is noted down as a run goes: hydrographs, gauges, and whether the flood has settled."""

import numpy as np
import pandas as pd

from georisk.core.arrays import FloatArray
from georisk.defenses.breach_growth import time_fully_grown
from georisk.solver import layout
from georisk.solver.layout import Forcing, Mesh
from georisk.solver.mesh import Placement
from georisk.solver.problem import Problem

SETTLED = 0.005  # m that any level may still change before the end, if it kept its present rate


class Recorder:
    """Samples the flow through each boundary and source, and the water at each gauge."""

    def __init__(self, problem: Problem, mesh: Mesh, placement: Placement, forcing: Forcing) -> None:
        self._problem, self._state, self._datum, self._drivers = problem, mesh.state, placement.datum, forcing
        cells = np.array(list(problem.gauges.values()), np.int64).reshape(-1, 2).T
        owners, self._threshold = placement.find(cells[0], cells[1])
        self._rows, self._columns = np.divmod(np.maximum(owners, 0), placement.columns)
        self._ground = problem.ground[cells[0], cells[1]]
        self._times: list[float] = []
        self._samples: list[FloatArray] = []

    def sample(self, time: float, steps: int) -> None:
        state, j, i = self._state, self._rows, self._columns
        u = layout.FLOW + layout.FLOW_FIELDS * (steps % 2) + layout.VELOCITY
        gauges = []
        if len(j):
            east, south = state[j, u, i] + state[j, u, i + 1], state[j, u + 1, i] + state[j + 1, u + 1, i]
            gauges = [state[j, layout.LEVEL, i], np.hypot(east, south) / 2]
        self._times.append(time)
        self._samples.append(np.concatenate([self._drivers.accounts["discharge"], *gauges]))

    def tables(self, interval: float) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Hydrographs and gauge records in long form, at regular times."""
        problem = self._problem
        times = np.append(np.arange(0, self._times[-1] - 1e-6, interval), self._times[-1])
        columns = [np.interp(times, self._times, values) for values in np.array(self._samples).T]
        flows = []
        levels = [b.level for b in problem.boundaries] + [None] * len(problem.sources)
        names = [b.name for b in problem.boundaries] + [s.name for s in problem.sources]
        for name, curve, discharge in zip(names, levels, columns, strict=False):
            outside = np.interp(times, curve.times, curve.values) if curve else np.nan
            flows.append(
                {
                    "place": name,
                    "time_h": times / 3600,
                    "discharge_m3s": discharge,
                    "outside_level_m": outside,
                }
            )
        gauges = []
        for n, name in enumerate(problem.gauges):
            level, speed = columns[len(names) + n], columns[len(names) + len(problem.gauges) + n]
            wet = level > self._threshold[n] + layout.DRY
            level = np.where(wet, level + self._datum, np.nan)
            depth, speed = np.where(wet, level - self._ground[n], 0), np.where(wet, speed, 0)
            gauges.append(
                {"gauge": name, "time_h": times / 3600, "level_m": level, "depth_m": depth, "speed_ms": speed}
            )
        first, second = (
            pd.concat(map(pd.DataFrame, parts), ignore_index=True) if parts else pd.DataFrame()
            for parts in (flows, gauges)
        )
        if flows:
            # The parts of one reach are one place.
            parts = first.groupby(["place", "time_h"], sort=False, as_index=False)
            first = parts.agg({"discharge_m3s": "sum", "outside_level_m": "first"})
        return first, second


class SettlingWatch:
    """Tells when the rest of a run can change nothing that is mapped."""

    def __init__(self, problem: Problem, mesh: Mesh) -> None:
        self._state, self._duration = mesh.state, problem.duration
        feeds = [source.discharge for source in problem.sources if source.shares.sum() > 0]
        feeds += [problem.rain] if problem.rain else []
        curves = [
            s.between(0, problem.duration) for s in feeds + [b.level for b in problem.boundaries if b.level]
        ]
        changes = [curve.steady_after for curve in curves]
        changes += [time_fully_grown(o.gap.growth, o.gap.start) for o in problem.openings]
        # A feed that never stops may be filling a cell too slowly to notice, but it does fill it.
        self._next = np.inf if any(feed.at(problem.duration) for feed in feeds) else max(changes, default=0.0)
        self._last: tuple[float, FloatArray] | None = None

    def settled(self, time: float) -> bool:
        if time < self._next:
            return False
        level, still = self._state[:, layout.LEVEL], False
        if self._last is not None:
            then, before = self._last
            before -= level
            # The film that drains off high ground goes on falling long after it has stopped mattering.
            before[level - self._state[:, layout.FLOOR] < layout.WET] = 0
            still = np.abs(before).max() * max((self._duration - time) / (time - then), 1) < SETTLED
        self._last, self._next = (time, level.copy()), time + self._duration / 40
        return still
