"""The time loop: its step and its threads."""

import numpy as np
from numba import prange

from georisk.core.arrays import IntArray, Records, inner_kernel, kernel, parallel_kernel
from georisk.solver.continuity import limit_outflow, update_cells
from georisk.solver.exchange import exchange_water, read_series
from georisk.solver.lanes import WIDTH
from georisk.solver.layout import DEEPEST, DISCHARGE, FLOW, FLOW_FIELDS, SIGNAL, Forcing, Mesh, Step
from georisk.solver.momentum import update_faces
from georisk.solver.stability import is_ringing
from georisk.solver.weather import apply_weather

GROWTH = 1.2  # the most that a step may exceed the one before
BLOCKS_PER_THREAD = 150  # with fewer, starting a thread costs more than it saves
FASTEST_SIGNAL = 500.0  # m/s; four times that of the highest dam's break
REFRESH = 8  # steps between full updates of calm blocks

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


@kernel
def advance(
    mesh: Mesh,
    forcing: Forcing,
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
        read_series(forcing, clock.time, time)
        rain = forcing.now[forcing.rain, 1] if forcing.rain >= 0 else 0.0
        old = FLOW + FLOW_FIELDS * (clock.steps % 2)
        new = FLOW + FLOW_FIELDS * (1 - clock.steps % 2)
        subgrid = mesh.storage.size > 0
        # Without advection the last step's discharge is not read, so one copy serves.
        discharge = (new if advect else FLOW) + DISCHARGE
        refresh = clock.steps % REFRESH == 0 or time == end or abs(clock.refreshed_step / seconds - 1) > 0.02
        if refresh:
            clock.refreshed_step = seconds
        ratio = seconds / cell_size
        step = Step(time, seconds, ratio, rain, clock.deepest, old, new, discharge, refresh, advect, subgrid)

        signal = exchange_water(mesh, forcing, step, cell_size)
        if mesh.weather.size:
            apply_weather(mesh, forcing.coriolis, step)
        count, blocks = _share_rows(mesh, bands)
        if count > 1:
            _sweep_bands(mesh, step, bands, count)
        else:
            _sweep_band(mesh, step, bands[0], bands[1])
        _join_bands(mesh, step, bands, count)

        deepest = 0.01
        for row in range(bands[0], bands[count]):
            signal, deepest = (
                max(signal, mesh.extremes[row, SIGNAL]),
                max(deepest, mesh.extremes[row, DEEPEST]),
            )
        clock.time, clock.signal, clock.deepest = time, signal, deepest
        clock.rained += rain
        clock.steps += 1
        clock.updates += blocks * WIDTH
        if is_ringing(mesh, step, clock, bands[0], bands[count]) or not signal < FASTEST_SIGNAL:
            return False
    return True
