"""What each step notes for the maps: the peaks of level and flow, the arrival time and the rise rate."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from georisk.core.arrays import inlined
from georisk.core.constants import RISE_DEPTH, WET
from georisk.solver.faces import CellFaces, load_cell_faces
from georisk.solver.lanes import Lanes, bits, load, maximum, minimum, prefetch, store
from georisk.solver.layout import (
    FLOOR,
    LEVEL,
    NEXT_MARK,
    PEAK_DISCHARGE_SQUARED,
    PEAK_LEVEL,
    PEAK_SPEED_SQUARED,
    Mesh,
    Step,
)

MARK_SPACING = 0.05  # the most that a level rises between two looks at its rise rate, as a share of the depth


@inlined
def _note_rise(mesh: Mesh, step: Step, row: int, column: int) -> None:
    """Note the arrival time and the rise rate on the DEM cells of a cell whose level has passed its mark.

    Water arrives when it is WET deep. The rise rate in m/s is the mean from then until it is RISE_DEPTH deep:

        (min(h, RISE_DEPTH) - WET) / (t - t_arrival)

    The mark is then moved up to the next level that matters, which spares most steps this loop.
    """
    state = mesh.state
    level = state[row, LEVEL, column]
    cell = row * state.shape[2] + column
    mark = level + max(WET, MARK_SPACING * (level - state[row, FLOOR, column]))
    is_any_rising = False
    for dem_cell in range(mesh.dem_starts[cell], mesh.dem_starts[cell + 1]):
        if mesh.risen[dem_cell]:
            continue
        is_any_rising = True
        arrival_level = max(mesh.ground[dem_cell] + WET, mesh.threshold[dem_cell])
        if level < arrival_level:
            mark = min(mark, arrival_level)
            continue
        if np.isnan(mesh.arrival[dem_cell]):
            mesh.arrival[dem_cell] = step.time
        depth = level - mesh.ground[dem_cell]
        mesh.risen[dem_cell] = depth >= RISE_DEPTH
        time_rising = max(step.time - mesh.arrival[dem_cell], step.seconds)
        mesh.rise_rate[dem_cell] = (min(depth, RISE_DEPTH) - WET) / time_rising
        if depth < RISE_DEPTH:
            mark = min(mark, mesh.ground[dem_cell] + RISE_DEPTH)
    state[row, NEXT_MARK, column] = mark if is_any_rising else np.inf


@inlined
def note_peaks(
    mesh: Mesh, step: Step, row: int, column: int, velocity: CellFaces, depth: Lanes, level: Lanes
) -> None:
    """Raise the peaks of sixteen cells to their present level and flow, and note any arrival and rise.

    The flow at a cell's centre is the mean of that on its opposite faces. Its peaks are kept as squares,
    which saves two square roots a step.
    """
    state = mesh.state
    for field in (PEAK_LEVEL, PEAK_SPEED_SQUARED, PEAK_DISCHARGE_SQUARED, NEXT_MARK):
        prefetch(state, row + 1, field, column)

    # These four are twice the means, hence the quarters below.
    discharge = load_cell_faces(state, row, step.discharge, column)
    qx = discharge.west + discharge.east
    qy = discharge.north + discharge.south
    ux = velocity.west + velocity.east
    uy = velocity.north + velocity.south
    discharge_squared = 0.25 * (qx * qx + qy * qy)
    # The speed is bounded by discharge over depth: a thin fast sheet does not speed up the pool below it.
    speed_squared = minimum(0.25 * (ux * ux + uy * uy), discharge_squared / maximum(depth * depth, WET * WET))

    _raise_peak(mesh, row, PEAK_LEVEL, column, level)
    _raise_peak(mesh, row, PEAK_SPEED_SQUARED, column, speed_squared)
    _raise_peak(mesh, row, PEAK_DISCHARGE_SQUARED, column, discharge_squared)

    past_mark = bits(level > load(state, row, NEXT_MARK, column))
    while past_mark:
        _note_rise(mesh, step, row, column + trailing_zeros(past_mark))
        past_mark &= past_mark - 1  # clears the lowest bit


@inlined
def _raise_peak(mesh: Mesh, row: int, field: int, column: int, value: Lanes) -> None:
    """Keep the greater of a value and the peak so far."""
    # Adding 0 keeps the compiler from making this a masked store, which is slow on AMD's processors.
    peak = load(mesh.state, row, field, column) + 0.0
    store(mesh.state, row, field, column, maximum(value, peak))
