"""Depth and level in the cells, from the discharges on their faces.

The mass balance of Stelling and Duinmeijer (2003) is, with the rain and the sources added,

    h' = h + Δt/Δx (q_west - q_east + q_north - q_south) + rain + sources

The depth h is a cell's volume over its whole area in m, and q is this step's discharge in m²/s. The level is
the floor plus h or, with subgrid tables, the level at which the DEM's cells hold that volume (Casulli 2009).
"""

from numba.cpython.unsafe.numbers import trailing_zeros

from georisk.core.arrays import FloatArray, inlined
from georisk.core.constants import GRAVITY
from georisk.solver.blocks import wake_neighbours
from georisk.solver.faces import NORTH, WEST, CellFaces, load_cell_faces
from georisk.solver.lanes import (
    WIDTH,
    Lanes,
    absolute,
    bits,
    largest,
    load,
    maximum,
    minimum,
    prefetch,
    repeat,
    sqrt,
    store,
)
from georisk.solver.layout import CATCHMENT, DEPTH, FLOOR, LEVEL, PENDING, VELOCITY, WET_SHARE, Mesh, Step
from georisk.solver.peaks import note_peaks
from georisk.solver.tables import CellSurface, look_up_level

# A block is calm while no level in it moves in a step by more than CALM_LEAST plus CALM_SHARE of the depth,
# or by more than CALM_MOST. Its resistance, peaks and tables then wait for the next refresh, which saves a
# third of a run.
CALM_SHARE = 0.005
CALM_LEAST = 5e-5  # m
CALM_MOST = 5e-4  # m

SAFE_OUTFLOW = 0.9  # a share of a cell's water that can leave in a step with no risk that rounding empties it


@inlined
def available_depth(state: FloatArray, row: int, column: int) -> float:
    """Return the depth in m that a cell can still give in this step, after what has been drawn from it."""
    return max(state[row, DEPTH, column] + min(state[row, PENDING, column], 0.0), 0.0)


@inlined
def _scale_outflow(state: FloatArray, step: Step, row: int, column: int) -> None:
    """Scale the flows out of one cell down to the water that it holds."""
    # Each face has its row, axis and column, and the sign of a flow out of the cell.
    faces = (
        (row, WEST, column, -1.0),
        (row, WEST, column + 1, 1.0),
        (row, NORTH, column, -1.0),
        (row + 1, NORTH, column, 1.0),
    )
    outflow = 0.0
    for face_row, axis, face_column, outward in faces:
        outflow += max(outward * state[face_row, step.discharge + axis, face_column], 0.0)
    share = min(available_depth(state, row, column) / (step.dt_over_dx * outflow), 1.0)
    for face_row, axis, face_column, outward in faces:
        if outward * state[face_row, step.discharge + axis, face_column] > 0:
            state[face_row, step.discharge + axis, face_column] *= share
            state[face_row, step.new + VELOCITY + axis, face_column] *= share


@inlined
def limit_outflow(mesh: Mesh, step: Step, row: int) -> None:
    """Keep one row's depths from turning negative, by passing on less water rather than by making any.

    A face drains only one cell, so rows can be limited in any order.
    """
    state = mesh.state
    extremes = mesh.extremes[row]
    withdrawals = extremes.withdrawals
    extremes.withdrawals = 0
    if not (step.subgrid or withdrawals):
        # A face is no deeper than the cell that it drains, so four slow faces cannot empty it.
        fastest_face = max(extremes.fastest_face, mesh.extremes[row + 1].fastest_face)
        if 4 * step.dt_over_dx * fastest_face < SAFE_OUTFLOW:
            return

    for block in range(mesh.spans[row].first_block, mesh.spans[row].end_block):
        if not mesh.awake[row, block]:
            continue
        column = block * WIDTH
        discharge = load_cell_faces(state, row, step.discharge, column)
        outflow_x = maximum(discharge.east, 0.0) - minimum(discharge.west, 0.0)
        outflow_y = maximum(discharge.south, 0.0) - minimum(discharge.north, 0.0)
        depth = load(state, row, DEPTH, column)
        available = maximum(depth + minimum(load(state, row, PENDING, column), 0.0), 0.0)
        overdrawn = bits(step.dt_over_dx * (outflow_x + outflow_y) > available)
        while overdrawn:
            _scale_outflow(state, step, row, column + trailing_zeros(overdrawn))
            overdrawn &= overdrawn - 1  # clears the lowest bit


@inlined
def _balance_mass(state: FloatArray, step: Step, row: int, column: int) -> tuple[Lanes, Lanes]:
    """Apply the mass balance to sixteen cells. Returns their new depth, and its change."""
    discharge = load_cell_faces(state, row, step.discharge, column)
    net_inflow = (discharge.west - discharge.east) + (discharge.north - discharge.south)
    gain = load(state, row, PENDING, column) + step.dt_over_dx * net_inflow
    if step.rain > 0:
        gain = gain + step.rain * load(state, row, CATCHMENT, column)
    old_depth = load(state, row, DEPTH, column)
    depth = maximum(old_depth + gain, 0.0)
    change = depth - old_depth
    # What rounding leaves over is carried to the next step, so float32 loses no water.
    store(state, row, PENDING, column, gain - change)
    store(state, row, DEPTH, column, depth)
    return depth, change


@inlined
def _update_level(
    mesh: Mesh, step: Step, row: int, column: int, depth: Lanes, change: Lanes
) -> tuple[CellSurface, bool]:
    """Give sixteen cells the levels of their new depths. Returns their surface, and if they are restless."""
    state = mesh.state
    floor = load(state, row, FLOOR, column)
    old_level = load(state, row, LEVEL, column)
    level = floor + depth
    wet_depth = depth
    if step.subgrid:
        # Following the slope of the last look-up spares calm water a new one.
        rise_per_depth = 1.0 / maximum(load(state, row, WET_SHARE, column), 1e-9)
        level = maximum(old_level + rise_per_depth * change, floor)
        wet_depth = minimum(rise_per_depth * depth, level - floor)

    calm_limit = minimum(CALM_SHARE * wet_depth + CALM_LEAST, CALM_MOST)
    is_restless = bits(absolute(level - old_level) > calm_limit) != 0
    if step.subgrid and (step.refresh or is_restless):
        level, wet_depth = look_up_level(mesh, step, row, column, depth)
    store(state, row, LEVEL, column, level)
    return CellSurface(level, wet_depth), is_restless


@inlined
def _signal_speed(step: Step, velocity: CellFaces, wet_depth: Lanes) -> Lanes:
    """Return the speed c in m/s for which c Δt ≤ Δx is the scheme's von Neumann limit.

        c = U + √(2 g h)                 with advection
        c = U/2 + √(2 g h + U²/4)        for the local-inertial equations

    U = |u| + |v|, each on the faster of its two faces, and h is the depth of the cell's wet part in m.
    """
    speed_x = maximum(absolute(velocity.west), absolute(velocity.east))
    speed_y = maximum(absolute(velocity.north), absolute(velocity.south))
    speed = speed_x + speed_y
    if step.advect:
        return speed + sqrt((2 * GRAVITY) * wet_depth)
    return 0.5 * speed + sqrt((2 * GRAVITY) * wet_depth + 0.25 * speed * speed)


@inlined
def update_cells(mesh: Mesh, step: Step, row: int) -> None:
    """Move one row's water, and note its peaks, its deepest cell and its fastest signal."""
    state = mesh.state
    fastest = repeat(0.0)
    deepest = repeat(0.0)
    for block in range(mesh.spans[row].first_block, mesh.spans[row].end_block):
        if not mesh.awake[row, block]:
            continue
        column = block * WIDTH
        for field in (DEPTH, PENDING, FLOOR):
            prefetch(state, row + 1, field, column)
        depth, change = _balance_mass(state, step, row, column)
        surface, is_restless = _update_level(mesh, step, row, column, depth, change)
        mesh.restless[row, block] = is_restless
        deepest = maximum(surface.wet_depth, deepest)
        if step.refresh or is_restless:
            velocity = load_cell_faces(state, row, step.new + VELOCITY, column)
            note_peaks(mesh, step, row, column, velocity, depth, surface.level)
            fastest = maximum(_signal_speed(step, velocity, surface.wet_depth), fastest)
        wake_neighbours(mesh, row, block, depth)

    # Calm blocks were not looked at, so between refreshes the row's signal may only rise.
    extremes = mesh.extremes[row]
    earlier_signal = 0.0 if step.refresh else extremes.signal
    extremes.signal = max(largest(fastest), earlier_signal)
    extremes.deepest = largest(deepest)
