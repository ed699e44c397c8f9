"""An event's extent, and its toll on the people who stayed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from georisk.consequences.mortality import jonkman_mortality, katrina_mortality
from georisk.core.arrays import BoolArray, FloatArray
from georisk.flood.events import Event
from georisk.flood.flood import Flood
from georisk.inputs.model import Inputs, Terrain


@dataclass(frozen=True)
class Outcome:
    event: Event
    mortality: FloatArray
    subbasins: pd.DataFrame  # by id: flooded_area_km2, max_depth_m and, with a population, the people

    @property
    def totals(self) -> dict[str, float]:
        return {**self.subbasins.sum().to_dict(), "max_depth_m": self.subbasins["max_depth_m"].max()}


def sum_by_subbasin(values: FloatArray | BoolArray, terrain: Terrain, count: int) -> FloatArray:
    return np.bincount(terrain.subbasin[terrain.inside], values[terrain.inside], count).astype(float)


def max_by_subbasin(values: FloatArray, terrain: Terrain, count: int) -> FloatArray:
    largest = np.zeros(count, values.dtype)
    np.maximum.at(largest, terrain.subbasin[terrain.inside], values[terrain.inside])
    return largest.astype(float)


def still_water_mortality(depth: FloatArray, model: str) -> FloatArray:
    return _mortality(Flood(depth=depth, volume=0), model)


def _mortality(flood: Flood, model: str) -> FloatArray:
    """A flood that gives no velocity or rise rate is taken as still and slow."""
    flow, velocity, rise = (
        0.0 if m is None else m for m in (flood.depth_velocity, flood.velocity, flood.rise_rate)
    )
    if model == "jonkman":
        return jonkman_mortality(flood.depth, flow, velocity, rise)
    return katrina_mortality(flood.depth, flow)


def assess(event: Event, inputs: Inputs) -> Outcome:
    """Fatalities are mortality × (1 - evacuation) × people (Miller et al. 2015, eq. 1), cell by cell."""
    terrain, depth, count = inputs.terrain, event.flood.depth, len(inputs.subbasins)
    mortality = _mortality(event.flood, inputs.spec.life.mortality).astype(np.float32)
    columns = {
        "flooded_area_km2": sum_by_subbasin(depth > 0, terrain, count) * terrain.grid.cell_area / 1e6,
        "max_depth_m": max_by_subbasin(depth, terrain, count),
    }
    if inputs.population is not None:
        exposed = inputs.population * (1 - event.evacuation) * (depth > 0)
        columns["people_exposed"] = sum_by_subbasin(exposed, terrain, count)
        columns["fatalities"] = sum_by_subbasin(exposed * mortality, terrain, count)
    return Outcome(
        event, mortality, pd.DataFrame(columns, index=pd.Index(inputs.subbasins["id"], name="subbasin"))
    )
