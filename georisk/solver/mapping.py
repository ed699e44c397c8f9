"""Draws the solver's peaks on the DEM's cells."""

from typing import NamedTuple

import numpy as np

from georisk.core.arrays import FloatArray, IntArray, kernel
from georisk.core.constants import WET
from georisk.solver import layout
from georisk.solver.layout import Mesh
from georisk.solver.mesh import Placement
from georisk.solver.problem import Problem


class DrawnMaps(NamedTuple):
    """The maps of a `Flood`, which describes them."""

    depth: FloatArray
    final_depth: FloatArray | None
    velocity: FloatArray
    depth_velocity: FloatArray
    arrival_time: FloatArray
    rise_rate: FloatArray


class MotionMaps(NamedTuple):
    """Those maps of a `Flood` that are not depths, over the mesh's window."""

    velocity: FloatArray
    depth_velocity: FloatArray
    arrival_time: FloatArray
    rise_rate: FloatArray


@kernel
def _surface_slope(state: FloatArray, field: int, row: int, column: int, axis: int) -> float:
    """Return the gentler of a level's slopes to a cell's two neighbours along an axis, in m per cell.

    This is the minmod limiter. It is 0 at a peak, at a shore and at a barrier, so no level is drawn that the
    solver did not reach.
    """
    down = axis
    across = 1 - axis
    level = state[row, field, column]
    behind = state[row - down, field, column - across]
    ahead = state[row + down, field, column + across]
    is_joined_behind = min(level, behind) > state[row, layout.SILL + axis, column] + WET
    is_joined_ahead = min(level, ahead) > state[row + down, layout.SILL + axis, column + across] + WET
    slope_behind = level - behind
    slope_ahead = ahead - level
    if not (is_joined_behind and is_joined_ahead) or slope_behind * slope_ahead <= 0:
        return 0.0
    return slope_behind if abs(slope_behind) < abs(slope_ahead) else slope_ahead


@kernel
def _draw_depth(mesh: Mesh, field: int, order: IntArray, ratio: float, depth: FloatArray) -> None:
    """Draw the `depth` under a field of levels. A coarse cell's level is tilted toward its neighbours'."""
    state = mesh.state
    for cell in range(len(mesh.dem_starts) - 1):
        row, column = divmod(cell, state.shape[2])
        centre_level = state[row, field, column]
        if mesh.dem_starts[cell] == mesh.dem_starts[cell + 1]:
            continue
        if centre_level <= state[row, layout.FLOOR, column]:
            continue
        slope_east = _surface_slope(state, field, row, column, 0) if ratio > 1 else 0.0
        slope_south = _surface_slope(state, field, row, column, 1) if ratio > 1 else 0.0
        for dem_cell in range(mesh.dem_starts[cell], mesh.dem_starts[cell + 1]):
            dem_row, dem_column = divmod(order[dem_cell], depth.shape[1])
            # These are in the solver's cells from this one's centre. Its row and column count the ring.
            east = (dem_column + 0.5) / ratio - (column - 0.5)
            south = (dem_row + 0.5) / ratio - (row - 0.5)
            level = centre_level + slope_east * min(max(east, -1), 1) + slope_south * min(max(south, -1), 1)
            if level > mesh.threshold[dem_cell]:
                depth[dem_row, dem_column] = level - mesh.ground[dem_cell]


@kernel
def _draw_motion(mesh: Mesh, order: IntArray, ratio: float, depth: FloatArray, maps: MotionMaps) -> None:
    """Draw the flow, the arrival time and the rise rate wherever the map of the peak `depth` is wet.

    A cell's flow is shared among its DEM cells by Manning's law, with one slope and one roughness for all:

        u_i = U h_i^(2/3) Σ h / Σ h^(5/3)        q_i = q r² h_i^(5/3) / Σ h^(5/3),  at most u_i h_i

    U and q are the cell's peak speed in m/s and discharge in m²/s, h_i is in m, and r is the `ratio`.
    """
    state = mesh.state
    for cell in range(len(mesh.dem_starts) - 1):
        row, column = divmod(cell, state.shape[2])
        summed_depth = 0.0
        conveyance = 0.0
        latest_arrival = 0.0
        for dem_cell in range(mesh.dem_starts[cell], mesh.dem_starts[cell + 1]):
            dem_depth = depth[divmod(order[dem_cell], depth.shape[1])]
            summed_depth += dem_depth
            conveyance += dem_depth ** (5 / 3)
            if mesh.arrival[dem_cell] > latest_arrival:
                latest_arrival = mesh.arrival[dem_cell]

        for dem_cell in range(mesh.dem_starts[cell], mesh.dem_starts[cell + 1]):
            place = divmod(order[dem_cell], depth.shape[1])
            if depth[place] <= 0:
                continue
            share = depth[place] ** (2 / 3) / conveyance
            cell_speed = np.sqrt(state[row, layout.PEAK_SPEED_SQUARED, column])
            cell_discharge = np.sqrt(state[row, layout.PEAK_DISCHARGE_SQUARED, column])
            maps.velocity[place] = cell_speed * share * summed_depth
            discharge = cell_discharge * share * depth[place] * ratio**2
            maps.depth_velocity[place] = min(discharge, maps.velocity[place] * depth[place])
            # The tilt of the surface may wet a DEM cell that the level itself never reached.
            arrival = mesh.arrival[dem_cell]
            maps.arrival_time[place] = latest_arrival if np.isnan(arrival) else arrival
            maps.rise_rate[place] = mesh.rise_rate[dem_cell]


def _flood_obstacles(placement: Placement, problem: Problem, depths: FloatArray, motion: MotionMaps) -> None:
    """Give each cell of an obstacle the water level and the flow of the nearest open cell."""
    obstacles = placement.obstacles
    beside = placement.beside_obstacles
    ground = problem.ground[placement.window]
    step_up = ground[obstacles] - ground[beside]
    for depth in depths:
        depth[obstacles] = np.where(depth[beside] >= WET, np.maximum(depth[beside] - step_up, 0), 0)
    for values in motion:
        values[obstacles] = values[beside]


def draw_maps(mesh: Mesh, placement: Placement, problem: Problem, with_final_depth: bool) -> DrawnMaps:
    """Draw the maps of the peaks on the whole DEM, and if asked that of the depth at the end.

    A building takes the water level and flow beside it: the people and property in it are not dry.
    """
    level_fields = [layout.PEAK_LEVEL, layout.LEVEL] if with_final_depth else [layout.PEAK_LEVEL]
    depth_maps = len(level_fields)
    whole_maps = np.zeros((depth_maps + len(MotionMaps._fields), *problem.grid.shape), np.float32)
    in_window = whole_maps[:, placement.window[0], placement.window[1]]
    depths = in_window[:depth_maps]
    peak_depth = depths[0]
    motion = MotionMaps(*in_window[depth_maps:])

    for depth, field in zip(depths, level_fields, strict=True):
        _draw_depth(mesh, field, placement.order, placement.ratio, depth)
    _draw_motion(mesh, placement.order, placement.ratio, peak_depth, motion)
    if placement.obstacles is not None:
        _flood_obstacles(placement, problem, depths, motion)

    is_dry = peak_depth < WET
    for values in (peak_depth, motion.velocity, motion.depth_velocity, motion.rise_rate):
        np.copyto(values, 0, where=is_dry)
    np.copyto(motion.arrival_time, np.nan, where=is_dry)
    np.copyto(whole_maps, np.nan, where=np.isnan(problem.ground))
    final_depth = whole_maps[1] if with_final_depth else None
    return DrawnMaps(whole_maps[0], final_depth, *whole_maps[depth_maps:])
