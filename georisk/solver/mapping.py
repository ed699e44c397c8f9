"""Draws the solver's peaks on the DEM's cells."""

import numpy as np

from georisk.core.arrays import FloatArray, IntArray, kernel
from georisk.solver import layout
from georisk.solver.layout import Mesh
from georisk.solver.mesh import Placement
from georisk.solver.problem import Problem


@kernel
def _slope(state: FloatArray, field: int, j: int, i: int, axis: int) -> float:
    """The gentler of the water surface's slopes to the two neighbours, in metres per cell.

    It is 0 at a peak, at a shore and at a barrier, so no level is drawn that the solver did not reach.
    """
    dj, di = axis, 1 - axis
    level, behind, ahead = state[j, field, i], state[j - dj, field, i - di], state[j + dj, field, i + di]
    sill_behind, sill_ahead = state[j, layout.SILL + axis, i], state[j + dj, layout.SILL + axis, i + di]
    joined = min(level, behind) > sill_behind + layout.WET and min(level, ahead) > sill_ahead + layout.WET
    if not joined or (level - behind) * (ahead - level) <= 0:
        return 0.0
    return level - behind if abs(level - behind) < abs(ahead - level) else ahead - level


@kernel
def _draw_depth(mesh: Mesh, field: int, order: IntArray, ratio: float, depth: FloatArray) -> None:
    state = mesh.state
    for cell in range(len(mesh.members) - 1):
        j, i = divmod(cell, state.shape[2])
        if mesh.members[cell] == mesh.members[cell + 1] or state[j, field, i] <= state[j, layout.FLOOR, i]:
            continue
        east, south = (
            (_slope(state, field, j, i, 0), _slope(state, field, j, i, 1)) if ratio > 1 else (0.0, 0.0)
        )
        for k in range(mesh.members[cell], mesh.members[cell + 1]):
            y, x = divmod(order[k], depth.shape[1])
            right, down = (x + 0.5) / ratio - (i - 0.5), (y + 0.5) / ratio - (j - 0.5)
            level = state[j, field, i] + east * min(max(right, -1), 1) + south * min(max(down, -1), 1)
            if level > mesh.threshold[k]:
                depth[y, x] = level - mesh.ground[k]


@kernel
def _draw_motion(mesh: Mesh, order: IntArray, ratio: float, depth: FloatArray, maps: FloatArray) -> None:
    """Speed, discharge, arrival and rise rate. A cell's flow is shared out by Manning's law."""
    state = mesh.state
    for cell in range(len(mesh.members) - 1):
        j, i = divmod(cell, state.shape[2])
        area = conveyance = latest = 0.0
        for k in range(mesh.members[cell], mesh.members[cell + 1]):
            here = depth[divmod(order[k], depth.shape[1])]
            area, conveyance = area + here, conveyance + here ** (5 / 3)
            if mesh.arrival[k] > latest:
                latest = mesh.arrival[k]
        for k in range(mesh.members[cell], mesh.members[cell + 1]):
            y, x = divmod(order[k], depth.shape[1])
            if depth[y, x] <= 0:
                continue
            share = depth[y, x] ** (2 / 3) / conveyance
            maps[0, y, x] = np.sqrt(state[j, layout.PEAK_SPEED, i]) * share * area
            spread = np.sqrt(state[j, layout.PEAK_DISCHARGE, i]) * share * depth[y, x] * ratio**2
            maps[1, y, x] = min(spread, maps[0, y, x] * depth[y, x])
            maps[2, y, x] = latest if np.isnan(mesh.arrival[k]) else mesh.arrival[k]
            maps[3, y, x] = mesh.rise_rate[k]


def draw_maps(mesh: Mesh, placement: Placement, problem: Problem, final: bool) -> dict[str, FloatArray]:
    """The peak maps by name, and the depth at the end if `final`.

    A building takes the water level and flow beside it: the people and property in it are not dry.
    """
    fields = {"depth": layout.PEAK_LEVEL} | ({"final_depth": layout.LEVEL} if final else {})
    names = [*fields, "velocity", "depth_velocity", "arrival_time", "rise_rate"]
    whole = np.zeros((len(names), *problem.grid.shape), np.float32)
    maps = whole[:, placement.window[0], placement.window[1]]
    depths, motion = maps[: len(fields)], maps[len(fields) :]
    for depth, field in zip(depths, fields.values(), strict=True):
        _draw_depth(mesh, field, placement.order, placement.ratio, depth)
    _draw_motion(mesh, placement.order, placement.ratio, depths[0], motion)
    if placement.roofs is not None:
        ground = problem.ground[placement.window]
        built, beside = placement.roofs, placement.beside_roofs
        for depth in depths:
            rise = ground[built] - ground[beside]
            depth[built] = np.where(depth[beside] >= layout.WET, np.maximum(depth[beside] - rise, 0), 0)
        motion[:, built] = motion[:, beside[0], beside[1]]
    dry = depths[0] < layout.WET
    np.copyto(motion, np.array([0, 0, np.nan, 0], np.float32)[:, None, None], where=dry)
    np.copyto(depths[0], 0, where=dry)
    np.copyto(whole, np.nan, where=np.isnan(problem.ground))
    return dict(zip(names, whole, strict=True))
