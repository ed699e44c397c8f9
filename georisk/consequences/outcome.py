"""The outcome of one mapped flood: its extent, its damage, and the deaths among the people who stayed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from georisk.consequences.damage import Damages
from georisk.consequences.mortality import Mortality
from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.core.constants import WET
from georisk.flood.events import Event
from georisk.inputs.model import Inputs, Terrain

_DEPTH_DECIMALS = 4  # Depths are compared to 0.1 mm, so that float32's rounding cannot decide what is wet.


@dataclass(frozen=True)
class Outcome:
    """What one mapped flood does, cell by cell and by subbasin."""

    event: Event
    mortality: FloatArray  # a map, which is NaN where the depth is
    zones: IntArray  # a map of the mortality model's zones
    items: FloatArray | None  # the damage to each item of the exposure
    # By id: flooded_area_km2 and max_depth_m, and people_exposed, fatalities and damage where they are known.
    subbasins: pd.DataFrame

    @property
    def individual_risk(self) -> FloatArray | None:
        """The event's annual chance of killing a person who lives in each cell, or None if it has no rate.

        IR = P (1 - F_E) F_D, from the rate P, the share F_E who evacuate and the mortality F_D (Miller et al.
        2015, eq. 3). It stops at 1, since a generated scenario may come more than once a year.
        """
        event = self.event
        if event.rate is None:
            return None
        return np.minimum(event.rate * (1 - event.evacuation.share) * self.mortality, 1)

    @property
    def totals(self) -> dict[str, float]:
        """The columns of `subbasins`, for the whole study area."""
        totals = self.subbasins.sum().to_dict()
        totals["max_depth_m"] = self.subbasins["max_depth_m"].max()
        return totals


def sum_by_subbasin(values: FloatArray | BoolArray, terrain: Terrain, count: int) -> FloatArray:
    """The sum of a map over each of the `count` subbasins."""
    cells = terrain.inside & (values != 0)
    return np.bincount(terrain.subbasin[cells], values[cells], count).astype(float)


def max_by_subbasin(values: FloatArray, terrain: Terrain, count: int) -> FloatArray:
    """The greatest value of a map in each of the `count` subbasins, and at least 0."""
    largest = np.zeros(count, values.dtype)
    np.maximum.at(largest, terrain.subbasin[terrain.inside], values[terrain.inside])
    return largest.astype(float)


def _zero_if_unknown(values: FloatArray | None) -> FloatArray | float:
    return 0.0 if values is None else values


def _map_mortality(event: Event, inputs: Inputs) -> tuple[FloatArray, IntArray]:
    """The maps of the mortality and of its zones.

    A flood that gives no velocity or rise rate is taken as still and slow. In a storm, only the mortality
    counts that outside water adds to that of the rain alone.
    """
    flood = event.flood
    model = Mortality.of(inputs.spec.life)
    depth_over_floor = flood.depth - inputs.lift
    zones = model.zones(
        depth_over_floor,
        _zero_if_unknown(flood.depth_velocity),
        _zero_if_unknown(flood.velocity),
        _zero_if_unknown(flood.rise_rate),
    ).astype(np.uint8)

    mortality = np.where(np.isnan(flood.depth), flood.depth, 0).astype(np.float32)
    is_wet = flood.depth > 0
    mortality[is_wet] = model.at(depth_over_floor[is_wet], zones[is_wet])

    if event.rain_depth is not None:
        has_rain = event.rain_depth > 0
        added_mortality = mortality[has_rain] - model.at((event.rain_depth - inputs.lift)[has_rain])
        is_deepened = np.round(flood.depth[has_rain] - event.rain_depth[has_rain], _DEPTH_DECIMALS) >= WET
        mortality[has_rain] = np.where(is_deepened, np.maximum(added_mortality, 0), 0)
    return mortality, zones


def assess(event: Event, inputs: Inputs, damages: Damages | None) -> Outcome:
    """Works out the extent, the deaths and the damage of a mapped flood.

    The fatalities are N = Σ F_D (1 - F_E) N_PAR over the cells, where F_D is the mortality, F_E the share who
    evacuate and N_PAR the people who live in the cell (Miller et al. 2015, eq. 1).
    """
    terrain = inputs.terrain
    count = len(inputs.subbasins)
    depth = event.flood.depth
    mortality, zones = _map_mortality(event, inputs)
    is_wet = depth > 0

    columns = {
        "flooded_area_km2": sum_by_subbasin(is_wet, terrain, count) * terrain.grid.cell_area / 1e6,
        "max_depth_m": max_by_subbasin(depth, terrain, count),
    }
    if inputs.population is not None:
        exposed = inputs.population * (1 - event.evacuation.share) * is_wet
        columns["people_exposed"] = sum_by_subbasin(exposed, terrain, count)
        columns["fatalities"] = sum_by_subbasin(exposed * mortality, terrain, count)
    item_damage = None
    if damages:
        item_damage, columns["damage"] = damages.in_flood(depth)
    table = pd.DataFrame(columns, index=pd.Index(inputs.subbasins["id"], name="subbasin"))
    return Outcome(event, mortality, zones, item_damage, table)
