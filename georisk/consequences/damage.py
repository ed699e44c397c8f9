"""Direct damage from depth-damage curves: in a mapped flood, and against the stage of a level pool."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from georisk.core.arrays import FloatArray, IntArray, kernel
from georisk.inputs.model import Exposure, Footprints, Inputs, Terrain


@kernel
def _water_at_buildings(footprints: Footprints, depth: FloatArray, dem: FloatArray) -> FloatArray:
    """By building, the water's level in m above its ground, or NaN if it is dry. The maps are flattened.

    Where its base is dry, that is the mean level over the wet part of its footprint. Water on higher ground
    than the base is running off, so it counts by its depth and not by its level.
    """
    levels = np.full(len(footprints.base), np.nan)
    for building, base in enumerate(footprints.base):
        if base >= 0 and depth[base] > 0:
            levels[building] = depth[base]
            continue
        summed_levels = 0.0
        wet_cells = 0
        for index in range(footprints.starts[building], footprints.starts[building + 1]):
            cell = footprints.cells[index]
            if depth[cell] > 0:
                summed_levels += depth[cell] + min(dem[cell] - dem[base], 0.0)
                wet_cells += 1
        if wet_cells:
            levels[building] = summed_levels / wet_cells
    return levels


def _lowest_ground(footprints: Footprints, dem: FloatArray) -> FloatArray:
    """By building, the height in m at which a pool first wets it. `dem` is flattened."""
    lowest = dem[footprints.base].astype(float)
    has_cells = np.diff(footprints.starts) > 0
    lowest_in_footprint = np.minimum.reduceat(dem[footprints.cells], footprints.starts[:-1][has_cells])
    lowest[has_cells] = np.minimum(lowest[has_cells], lowest_in_footprint)
    return lowest


class _Ramp(NamedTuple):
    """One term of some items' damage against the stage z: step + slope (z - start), for z above start.

    A curve of straight lines is a sum of such terms, one for each of its points. In that form it can be
    summed over all items and stages at once, and not for each item at each stage. The arrays are by item.
    """

    items: IntArray
    start: FloatArray  # m above the datum
    step: FloatArray  # money
    slope: FloatArray  # money for each m

    def intercept(self, stage: float) -> FloatArray:
        """The value of the ramp's straight line at a stage, even one below its start."""
        return self.step - self.slope * (self.start - stage)


def _sums_from_each_stage_up(values: FloatArray) -> FloatArray:
    """[subbasin, stage]. One more column, of zeros, serves the ramps that start above the last stage."""
    sums = np.cumsum(values[:, ::-1], axis=1)[:, ::-1]
    return np.pad(sums, ((0, 0), (0, 1)))


class Damages:
    """Works out the damage to a study's exposure.

    An item's damage is V f(h - h_floor). V is the value that its curve f applies to, and h and h_floor are
    the heights in m of the water and of the floor above its ground. A curve is 0 below its first point and
    level beyond its last. Nothing on dry ground is damaged, and a footprint is wet as soon as any part of it
    is. These rules are our own, and docs/damage.md states them in full.
    """

    def __init__(self, exposure: Exposure, inputs: Inputs) -> None:
        items = exposure.items
        self._exposure = exposure
        self._terrain = inputs.terrain
        self._dem = inputs.terrain.dem.ravel()
        self._subbasin_count = len(inputs.subbasins)
        self._value_factor = float(inputs.spec.damage.value_factor)

        # These are by item.
        self._cell = items["cell"].to_numpy()
        self._ground = items["ground"].to_numpy()
        self._floor = items["floor"].to_numpy()
        self._value = self._value_factor * (items["value"] * items["share"]).to_numpy()
        self.subbasin = inputs.terrain.subbasin.ravel()[self._cell].astype(np.int64)

        curve_numbers = range(len(exposure.curves))
        self._items_by_curve = [np.flatnonzero(items["curve"] == number) for number in curve_numbers]
        self._building_items = np.flatnonzero(items["layer"] == "building")
        self._buildings = items["feature"].to_numpy()[self._building_items]  # one for each of those items

        self._first_wet_at = self._ground.copy()
        lowest_by_building = _lowest_ground(exposure.footprints, self._dem)
        self._first_wet_at[self._building_items] = lowest_by_building[self._buildings]

    def _water_levels(self, depth: FloatArray) -> FloatArray:
        """By item, the water's level in m above its ground, or NaN if it is dry."""
        flat_depth = depth.ravel()
        footprints = self._exposure.footprints
        levels = flat_depth[self._cell].astype(float)
        levels[levels <= 0] = np.nan
        if len(footprints.cells):
            by_building = _water_at_buildings(footprints, flat_depth, self._dem)
            levels[self._building_items] = by_building[self._buildings]
        return levels

    def in_flood(self, depth: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The damage by item and by subbasin, from a map of depths in m.

        An elevation-loss curve adds to its subbasin alone. It is read at the stage of the level pool that
        would hold the same water.
        """
        levels = self._water_levels(depth)
        by_item = np.zeros(len(self._cell))
        for items, curve in zip(self._items_by_curve, self._exposure.curves, strict=True):
            wet = items[np.isfinite(levels[items])]
            depth_over_floor = levels[wet] - self._floor[wet]
            by_item[wet] = self._value[wet] * np.interp(depth_over_floor, *curve, left=0)

        by_subbasin = np.bincount(self.subbasin, by_item, self._subbasin_count).astype(float)
        for subbasin, curve in self._exposure.by_stage.items():
            stage = pool_stage(depth, self._terrain, subbasin)
            by_subbasin[subbasin] += self._value_factor * np.interp(stage, *curve, left=0)
        return by_item, by_subbasin

    def _ramps(self) -> Iterator[_Ramp]:
        """The terms whose sum is each item's damage against the stage."""
        for items, (depths, shares) in zip(self._items_by_curve, self._exposure.curves, strict=True):
            ground = self._ground[items]
            floor = self._floor[items]
            value = self._value[items]
            fall_to_lowest_ground = ground - self._first_wet_at[items]
            slopes = np.diff(shares) / np.diff(depths)
            slope_changes = np.diff([0, *slopes, 0])
            for point, (depth, slope_change) in enumerate(zip(depths, slope_changes, strict=True)):
                # A point of the curve may lie below the ground that is first wet, as in a cellar. Its ramp
                # then starts at that ground, with a step of all that it would have gained by there.
                buried = np.maximum(-fall_to_lowest_ground - floor - depth, 0)
                first_share = shares[0] if point == 0 else 0
                step = slope_change * buried + first_share
                start = ground + floor + depth + buried
                yield _Ramp(items, start, value * step, value * slope_change)

    def against_stage(self, stages: FloatArray) -> FloatArray:
        """[subbasin, stage]: the damage in a level pool, exact at each of these rising stages in m."""
        # Each ramp is entered at the first stage above its start, and a running sum carries it upward.
        # The last column takes the ramps that start above all the stages.
        columns = len(stages) + 1
        intercepts, slopes = np.zeros((2, self._subbasin_count, columns))
        for ramp in self._ramps():
            first_stage = np.searchsorted(stages, ramp.start, "right")
            flat_index = self.subbasin[ramp.items] * columns + first_stage
            np.add.at(intercepts.ravel(), flat_index, ramp.intercept(stages[0]))
            np.add.at(slopes.ravel(), flat_index, ramp.slope)
        summed_intercepts = np.cumsum(intercepts, axis=1)[:, :-1]
        summed_slopes = np.cumsum(slopes, axis=1)[:, :-1]
        damage = summed_intercepts + summed_slopes * (stages - stages[0])

        for subbasin, curve in self._exposure.by_stage.items():
            damage[subbasin] += self._value_factor * np.interp(stages, *curve, left=0)
        # Rounding must not make a curve negative, or let it fall.
        return np.maximum.accumulate(np.maximum(damage, 0), axis=1)

    def expected(self, stages: FloatArray, rates: FloatArray) -> FloatArray:
        """Each item's damage a year, Σ λ(z) D(z) over the stages z of level pools.

        `rates` are λ, the annual rate of each stage by [subbasin, stage]. A ramp is a straight line, so its
        part of the sum needs only Σ λ and Σ λ (z - z₀) over the stages above its start.
        """
        rate_above = _sums_from_each_stage_up(rates)
        moment_above = _sums_from_each_stage_up(rates * (stages - stages[0]))
        by_item = np.zeros(len(self._cell))
        for ramp in self._ramps():
            index = (self.subbasin[ramp.items], np.searchsorted(stages, ramp.start, "right"))
            intercept = ramp.intercept(stages[0])
            by_item[ramp.items] += intercept * rate_above[index] + ramp.slope * moment_above[index]
        return np.maximum(by_item, 0)


def pool_stage(depth: FloatArray, terrain: Terrain, subbasin: int) -> float:
    """The stage in m of the level pool that holds as much water as a map of depths has in a subbasin.

    Spread over the k lowest cells, the water would stand at (Σ depths + Σ of their heights) / k. The true
    stage is the least of these over all k. It is -inf if the subbasin is dry.
    """
    in_subbasin = terrain.subbasin == subbasin
    summed_depth = depth[in_subbasin].sum(dtype=float)
    if not summed_depth > 0:
        return -np.inf
    ground = np.sort(terrain.dem[in_subbasin]).astype(float)
    stages = (summed_depth + np.cumsum(ground)) / np.arange(1, len(ground) + 1)
    return float(stages.min())
