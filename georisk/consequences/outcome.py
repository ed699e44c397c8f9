"""An event's extent, and its toll on property and on the people who stayed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from georisk.consequences.damage import Damages
from georisk.consequences.mortality import Mortality
from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.core.constants import WET
from georisk.flood.events import Event
from georisk.inputs.model import Inputs, Terrain


@dataclass(frozen=True)
class Outcome:
    event: Event
    mortality: FloatArray
    zones: IntArray  # of mortality
    items: FloatArray | None  # the damage to each of the exposure's
    subbasins: pd.DataFrame  # by id: flooded_area_km2, max_depth_m, and where known the people and the damage

    @property
    def individual_risk(self) -> FloatArray | None:
        """The event's annual chance of killing a person who lives in a cell (Miller et al. 2015, eq. 3).

        It stops at 1, since a generated scenario may come more than once a year.
        """
        event = self.event
        if event.rate is None:
            return None
        return np.minimum(event.rate * (1 - event.evacuation.share) * self.mortality, 1)

    @property
    def totals(self) -> dict[str, float]:
        return {**self.subbasins.sum().to_dict(), "max_depth_m": self.subbasins["max_depth_m"].max()}


def sum_by_subbasin(values: FloatArray | BoolArray, terrain: Terrain, count: int) -> FloatArray:
    cells = terrain.inside & (values != 0)
    return np.bincount(terrain.subbasin[cells], values[cells], count).astype(float)


def max_by_subbasin(values: FloatArray, terrain: Terrain, count: int) -> FloatArray:
    largest = np.zeros(count, values.dtype)
    np.maximum.at(largest, terrain.subbasin[terrain.inside], values[terrain.inside])
    return largest.astype(float)


def assess(event: Event, inputs: Inputs, damages: Damages | None) -> Outcome:
    """Fatalities are mortality × (1 - evacuation) × people (Miller et al. 2015, eq. 1), cell by cell.

    A flood that gives no velocity or rise rate is taken as still and slow. In a storm, only the
    mortality counts that outside water adds to that of the rain alone.
    """
    terrain, flood, count = inputs.terrain, event.flood, len(inputs.subbasins)
    model, depth, felt = Mortality.of(inputs.spec.life), flood.depth, flood.depth - inputs.lift
    flow, velocity, rise = (
        0.0 if m is None else m for m in (flood.depth_velocity, flood.velocity, flood.rise_rate)
    )
    zones = model.zones(felt, flow, velocity, rise).astype(np.uint8)
    mortality, wet, items = np.where(np.isnan(depth), depth, 0).astype(np.float32), depth > 0, None
    mortality[wet] = model.at(felt[wet], zones[wet])
    if event.rain_depth is not None:
        rained = event.rain_depth > 0
        added = mortality[rained] - model.at((event.rain_depth - inputs.lift)[rained])
        is_added = np.round(depth[rained] - event.rain_depth[rained], 4) >= WET
        mortality[rained] = np.where(is_added, np.maximum(added, 0), 0)
    columns = {
        "flooded_area_km2": sum_by_subbasin(wet, terrain, count) * terrain.grid.cell_area / 1e6,
        "max_depth_m": max_by_subbasin(depth, terrain, count),
    }
    if inputs.population is not None:
        exposed = inputs.population * (1 - event.evacuation.share) * wet
        columns["people_exposed"] = sum_by_subbasin(exposed, terrain, count)
        columns["fatalities"] = sum_by_subbasin(exposed * mortality, terrain, count)
    if damages:
        items, columns["damage"] = damages.in_flood(depth)
    table = pd.DataFrame(columns, index=pd.Index(inputs.subbasins["id"], name="subbasin"))
    return Outcome(event, mortality, zones, items, table)
