"""The hydrographs and the gauges' records, which are noted down as a run goes."""

import numpy as np
import pandas as pd

from georisk.core.arrays import FloatArray
from georisk.solver import layout
from georisk.solver.layout import Forcing, Mesh
from georisk.solver.mesh import Placement
from georisk.solver.problem import Problem


class Recorder:
    """Samples the flow through each boundary and source, and the water at each gauge."""

    def __init__(self, problem: Problem, mesh: Mesh, placement: Placement, forcing: Forcing) -> None:
        self._problem = problem
        self._state = mesh.state
        self._datum = placement.datum
        self._accounts = forcing.accounts

        dem_rows, dem_columns = np.array(list(problem.gauges.values()), np.int64).reshape(-1, 2).T
        owners, self._gauge_thresholds = placement.find(dem_rows, dem_columns)
        self._gauge_rows, self._gauge_columns = np.divmod(np.maximum(owners, 0), placement.columns)
        self._gauge_ground = problem.ground[dem_rows, dem_columns]

        self._times: list[float] = []
        self._discharges: list[FloatArray] = []  # [sample][account]
        self._levels: list[FloatArray] = []  # [sample][gauge]
        self._speeds: list[FloatArray] = []

    def sample(self, time: float, steps: int) -> None:
        """Note the flows and the gauges at a time in s. `steps` tells which copy of the flow is the newer."""
        self._times.append(time)
        self._discharges.append(self._accounts["discharge"].copy())
        if not self._problem.gauges:
            return
        state = self._state
        rows, columns = self._gauge_rows, self._gauge_columns
        u = layout.FLOW + layout.FLOW_FIELDS * (steps % 2) + layout.VELOCITY
        summed_east = state[rows, u, columns] + state[rows, u, columns + 1]
        summed_south = state[rows, u + 1, columns] + state[rows + 1, u + 1, columns]
        self._levels.append(state[rows, layout.LEVEL, columns])
        self._speeds.append(np.hypot(summed_east, summed_south) / 2)

    def tables(self, interval: float) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return `Flood.hydrographs` and `Flood.gauges`, at every `interval` s and at the end."""
        end = self._times[-1]
        times = np.append(np.arange(0, end - 1e-6, interval), end)
        return self._hydrographs(times), self._gauge_records(times)

    def _resample(self, samples: list[FloatArray], times: FloatArray) -> list[FloatArray]:
        """Interpolate each place's samples, which were taken up to a step late, to the regular times."""
        return [np.interp(times, self._times, values) for values in np.array(samples, float).T]

    def _hydrographs(self, times: FloatArray) -> pd.DataFrame:
        places = [(boundary.name, boundary.level) for boundary in self._problem.boundaries]
        places += [(source.name, None) for source in self._problem.sources]
        if not places:
            return pd.DataFrame()
        tables = []
        for (name, level), discharge in zip(places, self._resample(self._discharges, times), strict=True):
            columns = {
                "place": name,
                "time_h": times / 3600,
                "discharge_m3s": discharge,
                "outside_level_m": np.interp(times, level.times, level.values) if level else np.nan,
            }
            tables.append(pd.DataFrame(columns))
        # The parts of one reach have one name, and are one place.
        all_parts = pd.concat(tables, ignore_index=True)
        by_place = all_parts.groupby(["place", "time_h"], sort=False, as_index=False)
        return by_place.agg({"discharge_m3s": "sum", "outside_level_m": "first"})

    def _gauge_records(self, times: FloatArray) -> pd.DataFrame:
        if not self._problem.gauges:
            return pd.DataFrame()
        levels = self._resample(self._levels, times)
        speeds = self._resample(self._speeds, times)
        tables = []
        for gauge, name in enumerate(self._problem.gauges):
            is_wet = levels[gauge] > self._gauge_thresholds[gauge] + layout.DRY
            level = np.where(is_wet, levels[gauge] + self._datum, np.nan)
            columns = {
                "gauge": name,
                "time_h": times / 3600,
                "level_m": level,
                "depth_m": np.where(is_wet, level - self._gauge_ground[gauge], 0),
                "speed_ms": np.where(is_wet, speeds[gauge], 0),
            }
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)
