"""Depth and level in the cells, and the extremes that they reach."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from georisk.core.arrays import inlined
from georisk.solver.lanes import (
    WIDTH,
    Lanes,
    bits,
    gather,
    largest,
    load,
    magnitude,
    maximum,
    minimum,
    prefetch,
    repeat,
    root,
    store,
)
from georisk.solver.layout import (
    AGILITY,
    CATCHMENT,
    DEEPEST,
    DEPTH,
    DRAWN,
    FACE_DEPTH,
    FASTEST_FACE,
    FLOOR,
    GRAVITY,
    LEVEL,
    NEXT_MARK,
    PEAK_DISCHARGE,
    PEAK_LEVEL,
    PEAK_SPEED,
    PENDING,
    RISE_DEPTH,
    SIGNAL,
    STORAGE_SCALE,
    VELOCITY,
    WET,
    WET_SHARE,
    Mesh,
    Step,
)
from georisk.solver.momentum import find_segment

# A block is calm while no level in it moves more in a step than this share of the depth, within these
# bounds in m. Its resistance, peaks and tables then wait for the next refresh, which saves a third of a run.
CALM_SHARE, CALM_LEAST, CALM_MOST = 0.005, 5e-5, 5e-4


@inlined
def wake(mesh: Mesh, row: int, block: int) -> None:
    """Bring a block into the sweep. The ring of closed cells stays out."""
    if 0 < row < mesh.awake.shape[0] - 1 and 0 <= block < mesh.awake.shape[1] and not mesh.awake[row, block]:
        mesh.awake[row, block] = True
        mesh.spans[row, 0] = min(mesh.spans[row, 0], block)
        mesh.spans[row, 1] = max(mesh.spans[row, 1], block + 1)
        mesh.spans[row, 2] += 1


@inlined
def _ration(mesh: Mesh, step: Step, j: int, i: int) -> None:
    """Scale the flows out of one cell down to the water that it holds."""
    state, q = mesh.state, step.discharge
    faces = ((j, 0, i, -1.0), (j, 0, i + 1, 1.0), (j, 1, i, -1.0), (j + 1, 1, i, 1.0))
    leaving = 0.0
    for row, axis, column, outward in faces:
        leaving += max(outward * state[row, q + axis, column], 0.0)
    held = max(state[j, DEPTH, i] + min(state[j, PENDING, i], 0.0), 0.0)
    share = min(held / (step.ratio * leaving), 1.0)
    for row, axis, column, outward in faces:
        if outward * state[row, q + axis, column] > 0:
            state[row, q + axis, column] *= share
            state[row, step.new + VELOCITY + axis, column] *= share


@inlined
def limit_outflow(mesh: Mesh, step: Step, j: int) -> None:
    """Keep depths from turning negative, by passing on less water rather than by making any.

    A face drains only one cell, so rows can be limited in any order.
    """
    state, q = mesh.state, step.discharge
    drawn, mesh.extremes[j, DRAWN] = mesh.extremes[j, DRAWN], 0
    # A face is no deeper than the cell that it drains, so slow faces cannot empty it.
    if (
        not (step.subgrid or drawn)
        and 4 * step.ratio * max(mesh.extremes[j, FASTEST_FACE], mesh.extremes[j + 1, FASTEST_FACE]) < 0.9
    ):
        return
    for block in range(mesh.spans[j, 0], mesh.spans[j, 1]):
        if not mesh.awake[j, block]:
            continue
        i = block * WIDTH
        leaving = (maximum(load(state, j, q, i + 1), 0.0) - minimum(load(state, j, q, i), 0.0)) + (
            maximum(load(state, j + 1, q + 1, i), 0.0) - minimum(load(state, j, q + 1, i), 0.0)
        )
        held = maximum(load(state, j, DEPTH, i) + minimum(load(state, j, PENDING, i), 0.0), 0.0)
        short = bits(step.ratio * leaving > held)
        while short:
            _ration(mesh, step, j, i + trailing_zeros(short))
            short &= short - 1


@inlined
def _mark_rise(mesh: Mesh, step: Step, j: int, i: int) -> None:
    """Note arrival and rise rate on the DEM cells of a cell whose level has passed its mark."""
    state = mesh.state
    level = state[j, LEVEL, i]
    cell = j * state.shape[2] + i
    mark, rising = level + max(WET, 0.05 * (level - state[j, FLOOR, i])), False
    for k in range(mesh.members[cell], mesh.members[cell + 1]):
        if mesh.risen[k]:
            continue
        rising = True
        wet_at = max(mesh.ground[k] + WET, mesh.threshold[k])
        if level < wet_at:
            mark = min(mark, wet_at)
            continue
        if np.isnan(mesh.arrival[k]):
            mesh.arrival[k] = step.time
        depth = level - mesh.ground[k]
        mesh.risen[k] = depth >= RISE_DEPTH
        mesh.rise_rate[k] = (min(depth, RISE_DEPTH) - WET) / max(step.time - mesh.arrival[k], step.seconds)
        if depth < RISE_DEPTH:
            mark = min(mark, mesh.ground[k] + RISE_DEPTH)
    state[j, NEXT_MARK, i] = mark if rising else np.inf


@inlined
def _look_up_level(mesh: Mesh, step: Step, j: int, i: int, depth: Lanes) -> tuple[Lanes, Lanes]:
    """The level from the storage table, and the mean depth of the wet part.

    A cell with little wet area behind wide faces would swing faster than the time step can follow. Its
    faces are given more inertia instead of the whole grid a shorter step. Steady flow is unchanged.
    """
    state = mesh.state
    scale = load(state, j, STORAGE_SCALE, i)
    segment, along, inverse = find_segment(depth * scale)
    low = gather(mesh.storage, j, i, segment)
    gain = gather(mesh.storage, j, i, segment + 1.0) - low
    slope = maximum(gain * inverse * scale, 1e-3)
    share = 1.0 / slope
    faces = (load(state, j, FACE_DEPTH, i) + load(state, j, FACE_DEPTH, i + 1)) + (
        load(state, j, FACE_DEPTH + 1, i) + load(state, j + 1, FACE_DEPTH + 1, i)
    )
    store(state, j, WET_SHARE, i, share)
    store(state, j, AGILITY, i, minimum((4.0 * step.deepest) * share / maximum(faces, 1e-9), 1.0))
    above = low + along * gain
    return load(state, j, FLOOR, i) + above, minimum(depth * slope, above)


@inlined
def _survey(mesh: Mesh, step: Step, j: int, i: int, depth: Lanes, wet_depth: Lanes, level: Lanes) -> Lanes:
    """Note the peaks, arrival and rise. Returns the speed of the cells' signals."""
    state, u, q = mesh.state, step.new + VELOCITY, step.discharge
    for field in (PEAK_LEVEL, PEAK_SPEED, PEAK_DISCHARGE, NEXT_MARK):
        prefetch(state, j + 1, field, i)
    west, east = load(state, j, u, i), load(state, j, u, i + 1)
    north, south = load(state, j, u + 1, i), load(state, j + 1, u + 1, i)
    qx, qy = (
        load(state, j, q, i) + load(state, j, q, i + 1),
        load(state, j, q + 1, i) + load(state, j + 1, q + 1, i),
    )
    ux, uy = west + east, north + south
    # The speed is bounded by discharge over depth: a thin fast sheet does not speed up the pool below it.
    discharge = 0.25 * (qx * qx + qy * qy)
    speed = minimum(0.25 * (ux * ux + uy * uy), discharge / maximum(depth * depth, WET * WET))
    store(state, j, PEAK_LEVEL, i, maximum(level, load(state, j, PEAK_LEVEL, i)))
    store(state, j, PEAK_SPEED, i, maximum(speed, load(state, j, PEAK_SPEED, i)))
    store(state, j, PEAK_DISCHARGE, i, maximum(discharge, load(state, j, PEAK_DISCHARGE, i)))
    marked = bits(level > load(state, j, NEXT_MARK, i))
    while marked:
        _mark_rise(mesh, step, j, i + trailing_zeros(marked))
        marked &= marked - 1

    # The von Neumann limits of the scheme, with and without advection.
    drift = maximum(magnitude(west), magnitude(east)) + maximum(magnitude(north), magnitude(south))
    if step.advect:
        return drift + root((2 * GRAVITY) * wet_depth)
    return 0.5 * drift + root((2 * GRAVITY) * wet_depth + 0.25 * drift * drift)


@inlined
def update_cells(mesh: Mesh, step: Step, j: int) -> None:
    """Move one row's water, and note its peaks and the fastest signal in it."""
    state, q = mesh.state, step.discharge
    fastest = deepest = repeat(0.0)
    for block in range(mesh.spans[j, 0], mesh.spans[j, 1]):
        if not mesh.awake[j, block]:
            continue
        i = block * WIDTH
        for field in (DEPTH, PENDING, FLOOR):
            prefetch(state, j + 1, field, i)
        west, east = load(state, j, q, i), load(state, j, q, i + 1)
        north, south = load(state, j, q + 1, i), load(state, j + 1, q + 1, i)
        gain = load(state, j, PENDING, i) + step.ratio * ((west - east) + (north - south))
        if step.rain > 0:
            gain = gain + step.rain * load(state, j, CATCHMENT, i)
        before = load(state, j, DEPTH, i)
        depth = maximum(before + gain, 0.0)
        # What rounding leaves over is carried to the next step, so float32 loses no water.
        store(state, j, PENDING, i, gain - (depth - before))
        store(state, j, DEPTH, i, depth)
        floor, last = load(state, j, FLOOR, i), load(state, j, LEVEL, i)
        level, wet_depth = floor + depth, depth
        if step.subgrid:
            slope = 1.0 / maximum(load(state, j, WET_SHARE, i), 1e-9)
            level = maximum(last + slope * (depth - before), floor)
            wet_depth = minimum(slope * depth, level - floor)
        calm = minimum(CALM_SHARE * wet_depth + CALM_LEAST, CALM_MOST)
        restless = bits(magnitude(level - last) > calm) != 0
        if step.subgrid and (step.refresh or restless):
            level, wet_depth = _look_up_level(mesh, step, j, i, depth)
        mesh.restless[j, block] = restless
        store(state, j, LEVEL, i, level)

        deepest = maximum(wet_depth, deepest)
        if step.refresh or restless:
            fastest = maximum(_survey(mesh, step, j, i, depth, wet_depth, level), fastest)
        fresh = bits(depth > 0.0) & ~np.int64(mesh.wetted[j, block])
        if fresh:
            mesh.wetted[j, block] |= fresh
            wake(mesh, j - 1, block)
            wake(mesh, j + 1, block)
            if fresh & 1:
                wake(mesh, j, block - 1)
            if fresh >> (WIDTH - 1):
                wake(mesh, j, block + 1)
    mesh.extremes[j, SIGNAL] = max(largest(fastest), 0.0 if step.refresh else mesh.extremes[j, SIGNAL])
    mesh.extremes[j, DEEPEST] = largest(deepest)
