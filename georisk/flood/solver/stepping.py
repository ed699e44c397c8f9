"""The time loop: its step, its threads, and its watch for instability."""

from typing import Any

import numpy as np
from numba import prange

from georisk.core.arrays import IntArray, Records, inner_kernel, kernel, parallel_kernel
from georisk.flood.solver.continuity import limit_outflow, update_cells
from georisk.flood.solver.exchange import exchange_water, read_series
from georisk.flood.solver.lanes import WIDTH, largest, load, magnitude, where
from georisk.flood.solver.layout import DISCHARGE, FLOW, FLOW_FIELDS, VELOCITY, Drivers, Mesh, Step
from georisk.flood.solver.momentum import update_faces

GROWTH = 1.2  # the most that a step may exceed the one before
BLOCKS_PER_THREAD = 150  # with fewer, starting a thread costs more than it saves
SWING = 0.002  # m of depth sent back and forth in successive steps that counts as an oscillation
FLIPS = 8  # successive reversals that no real wave makes
FASTEST_SIGNAL = 500.0  # m/s; four times that of the highest dam's break
SURVEY = 4  # steps between looks at the peaks in the local-inertial setting

Rows = tuple[int, int]


@inner_kernel
def _sweep(mesh: Mesh, step: Step, faces: Rows, limits: Rows, cells: Rows) -> None:
    """The three stages of a step, each on its own rows.

    They follow each other a row apart, so that each row comes from memory once.
    """
    for row in range(min(faces[0], limits[0] + 1, cells[0] + 2), max(faces[1], limits[1] + 1, cells[1] + 2)):
        if faces[0] <= row < faces[1]:
            update_faces(mesh, step, row)
        if limits[0] <= row - 1 < limits[1]:
            limit_outflow(mesh, step, row - 1)
        if cells[0] <= row - 2 < cells[1]:
            update_cells(mesh, step, row - 2)


@inner_kernel
def _sweep_band(mesh: Mesh, step: Step, first: int, end: int) -> None:
    """A step on a band of rows, but for those at its ends that wait for the next band."""
    _sweep(mesh, step, (first, end), (first, end - 1), (first + 1, end - 2))


@inner_kernel
def _join_bands(mesh: Mesh, step: Step, bands: IntArray, count: int) -> None:
    for band in range(count):
        first, end = bands[band], bands[band + 1]
        _sweep(mesh, step, (end, end), (max(end - 1, first), end), (end, end))
    for band in range(count):
        first, end = bands[band], bands[band + 1]
        if end > first:
            _sweep(mesh, step, (end, end), (end, end), (max(end - 2, first + 1), end))
            _sweep(mesh, step, (first, first), (first, first), (first, first + 1))


@parallel_kernel
def _sweep_bands(mesh: Mesh, step: Step, bands: IntArray, count: int) -> None:
    for band in prange(count):
        _sweep_band(mesh, step, bands[band], bands[band + 1])


@inner_kernel
def _share_rows(mesh: Mesh, bands: IntArray) -> tuple[int, int]:
    """Cut the awake rows into bands of equal work. Returns their number, and that of the awake blocks."""
    total, first, end = 0, 0, 1
    for row in range(len(mesh.spans)):
        if mesh.spans[row, 2]:
            total += mesh.spans[row, 2]
            first, end = first or row, row + 1
    count = max(min(len(bands) - 1, total // BLOCKS_PER_THREAD), 1)
    bands[0], band, done = first or 1, 1, 0
    for row in range(first, end):
        done += mesh.spans[row, 2]
        while band < count and done * count >= band * total:
            bands[band], band = row + 1, band + 1
    bands[count] = end
    return count, total


@inner_kernel
def _swing(mesh: Mesh, step: Step, row: int, axis: int, column: int) -> float:
    """The depth that a face sent one way in the last step and back in this one."""
    old, new = (
        mesh.state[row, step.old + VELOCITY + axis, column],
        mesh.state[row, step.new + VELOCITY + axis, column],
    )
    return (
        step.ratio * abs(mesh.state[row, step.discharge + axis, column]) * min(-old / new, 1.0)
        if old * new < 0
        else 0.0
    )


@inner_kernel
def _watch(mesh: Mesh, step: Step, clock: Any) -> None:
    """Follow the face that swings most. An unstable run can conserve mass, but it cannot hide this."""
    if clock.flips:
        swings = _swing(mesh, step, clock.row, clock.axis, clock.column) > SWING
        clock.flips = clock.flips + 1 if swings else 0
    elif clock.steps % 32 == 0:
        worst = SWING
        for row in range(len(mesh.spans)):
            for block in range(mesh.spans[row, 0], mesh.spans[row, 1]):
                for axis in range(2):
                    old = load(mesh.state, row, step.old + VELOCITY + axis, block * WIDTH)
                    new = load(mesh.state, row, step.new + VELOCITY + axis, block * WIDTH)
                    swing = where(
                        old * new < 0.0,
                        magnitude(load(mesh.state, row, step.discharge + axis, block * WIDTH)),
                        0.0,
                    )
                    if step.ratio * largest(swing) <= worst:
                        continue
                    for column in range(block * WIDTH, (block + 1) * WIDTH):
                        if _swing(mesh, step, row, axis, column) > worst:
                            worst = _swing(mesh, step, row, axis, column)
                            clock.row, clock.axis, clock.column, clock.flips = row, axis, column, 1


@kernel
def advance(
    mesh: Mesh,
    drivers: Drivers,
    clocks: Records,
    until: float,
    end: float,
    cell_size: float,
    courant: float,
    longest_step: float,
    advect: bool,
    threads: int,
) -> bool:
    """Step until `until` has passed, and no further than `end`. False if the flow turns unstable.

    The step obeys (sqrt(2 g h) + |u| + |v|) dt <= courant dx, the scheme's von Neumann limit at 1.
    It is not cut to land on `until`: a step that shortens at regular times can excite short waves.
    """
    clock = clocks[0]
    bands = np.empty(threads + 1, np.int64)
    while clock.time < until:
        clock.step = min(courant * cell_size / max(clock.signal, 1e-9), GROWTH * clock.step, longest_step)
        time = min(clock.time + clock.step, end)
        seconds = time - clock.time
        read_series(drivers, clock.time, time)
        rain = drivers.now[drivers.rain, 1] if drivers.rain >= 0 else 0.0
        old = FLOW + FLOW_FIELDS * (clock.steps % 2)
        new = FLOW + FLOW_FIELDS * (1 - clock.steps % 2)
        subgrid = mesh.storage.size > 0
        # Without advection the last step's discharge is not read, so one copy serves.
        discharge = (new if advect else FLOW) + DISCHARGE
        survey = advect or clock.steps % SURVEY == 0 or time == end
        ratio = seconds / cell_size
        step = Step(time, seconds, ratio, rain, clock.deepest, old, new, discharge, survey, advect, subgrid)

        signal = exchange_water(mesh, drivers, step, cell_size)
        count, blocks = _share_rows(mesh, bands)
        if count > 1:
            _sweep_bands(mesh, step, bands, count)
        else:
            _sweep_band(mesh, step, bands[0], bands[1])
        _join_bands(mesh, step, bands, count)

        deepest = 0.01
        for row in range(bands[0], bands[count]):
            signal, deepest = max(signal, mesh.extremes[row, 0]), max(deepest, mesh.extremes[row, 1])
        clock.time, clock.signal, clock.deepest = time, signal, deepest
        clock.rained += rain
        clock.steps += 1
        clock.updates += blocks * WIDTH
        _watch(mesh, step, clock)
        if clock.flips >= FLIPS or not signal < FASTEST_SIGNAL:
            return False
    return True
