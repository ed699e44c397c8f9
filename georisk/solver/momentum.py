"""Velocity and discharge on the faces, by the staggered scheme of Stelling and Duinmeijer (2003).

The momentum equation for the velocity u through a face, with the water level ζ and the depth h, is

    ∂u/∂t + u ∂u/∂x + v ∂u/∂y + g ∂ζ/∂x + g n² √(u² + v²) u / h^(4/3) = 0

A step takes it in three parts:

    u* = u + α (g Δt/Δx (ζ_behind - ζ_ahead) + Δu_advection + Δu_weather)
    u' = r u*
    q' = u' h_face

The free velocity u* is explicit. The inertia factor α is 1 without subgrid tables (see `tables`), and r is
the share that friction and choking leave (see `resistance`). The depth h_face is that of the upwind level
over the face's sill. Lengths are in m, velocities in m/s, and the discharge q in m²/s.
"""

from typing import NamedTuple

from georisk.core.arrays import FloatArray, inlined
from georisk.core.constants import GRAVITY
from georisk.solver.faces import (
    NORTH,
    WEST,
    FaceBlock,
    cell_ahead,
    cell_behind,
    load_face,
    load_near,
    store_face,
)
from georisk.solver.lanes import WIDTH, Lanes, absolute, largest, maximum, minimum, prefetch, repeat, where
from georisk.solver.layout import (
    DEPTH,
    DISCHARGE,
    DRY,
    FACE_BASE,
    FACE_WIDTH,
    INERTIA_FACTOR,
    LEVEL,
    RETAINED,
    ROUGHNESS,
    SILL,
    VELOCITY,
    WEATHER_CHANGE,
    Mesh,
    Step,
)
from georisk.solver.resistance import compute_resistance, reuse_resistance

# m/s. Setting slower faces to rest keeps denormal numbers, which are slow, out of the arithmetic.
LEAST_SPEED = 1e-9


class FaceMotion(NamedTuple):
    """What the limit on outflow and the watch for instability need to know of updated faces."""

    speed: Lanes
    discharge_product: Lanes  # the last discharge times the new, which is negative where the flow reversed


@inlined
def _advection(state: FloatArray, step: Step, faces: FaceBlock, velocity: Lanes) -> Lanes:
    """Return the change of velocity in m/s as the water that enters a face's control volume mixes in.

    This is the momentum-conserving, first-order upwind form of Stelling and Duinmeijer (2003):

        Δu = Δt/Δx Σ q_in (u_in - u) / h_mean

    The control volume runs from the centre of one cell to that of the next, and h_mean is the mean of their
    depths. The sum is over those of its four sides where water enters. There q_in is the mean of the two
    nearest discharges, and u_in is the velocity of the face that the water comes from. Both means are left
    as sums below, since their halves cancel.
    """
    u = step.old + VELOCITY + faces.axis
    q = step.old + DISCHARGE + faces.axis
    q_across = step.old + DISCHARGE + (1 - faces.axis)

    # Inflow is positive from behind and on the near side, and negative from ahead and on the far side.
    discharge = load_near(state, faces, q, 0, 0)
    from_behind = maximum(discharge + load_near(state, faces, q, -1, 0), 0.0)
    from_ahead = minimum(discharge + load_near(state, faces, q, 1, 0), 0.0)
    near_side = load_near(state, faces, q_across, 0, 0) + load_near(state, faces, q_across, -1, 0)
    from_near_side = maximum(near_side, 0.0)
    far_side = load_near(state, faces, q_across, 0, 1) + load_near(state, faces, q_across, -1, 1)
    from_far_side = minimum(far_side, 0.0)

    momentum_gain = (
        from_behind * (load_near(state, faces, u, -1, 0) - velocity)
        - from_ahead * (load_near(state, faces, u, 1, 0) - velocity)
        + from_near_side * (load_near(state, faces, u, 0, -1) - velocity)
        - from_far_side * (load_near(state, faces, u, 0, 1) - velocity)
    )
    held = cell_ahead(state, faces, DEPTH) + cell_behind(state, faces, DEPTH)
    entered = step.dt_over_dx * ((from_behind - from_ahead) + (from_near_side - from_far_side))
    # Our own safeguard: the volume counts as no less than what enters it, so that the new velocity lies
    # between those of the neighbours.
    return step.dt_over_dx * momentum_gain / maximum(maximum(held, entered), 1e-12)


@inlined
def _update_block(mesh: Mesh, step: Step, faces: FaceBlock, subgrid: bool, is_calm: bool) -> FaceMotion:
    """Give sixteen faces their new velocity and discharge, by the equations at the top of this module."""
    state = mesh.state
    velocity = load_face(state, faces, step.old + VELOCITY)
    level_behind = cell_behind(state, faces, LEVEL)
    level_ahead = cell_ahead(state, faces, LEVEL)

    change = (GRAVITY * step.dt_over_dx) * (level_behind - level_ahead)
    if step.advect:
        change = change + _advection(state, step, faces, velocity)
    if not subgrid and len(mesh.weather):
        change = change + load_face(mesh.weather, faces, WEATHER_CHANGE)
    inertia_factor = repeat(1.0)
    if subgrid:
        inertia_factor = minimum(
            cell_ahead(state, faces, INERTIA_FACTOR), cell_behind(state, faces, INERTIA_FACTOR)
        )
    free_velocity = velocity + inertia_factor * change

    upwind_level = where(free_velocity > 0.0, level_behind, level_ahead)
    head = upwind_level - load_face(state, faces, SILL)
    if is_calm:
        retained, depth = reuse_resistance(state, faces, head, subgrid)
    else:
        retained, depth = compute_resistance(mesh, step, faces, free_velocity, head, inertia_factor, subgrid)

    is_flowing = (head > DRY) & (absolute(free_velocity) > LEAST_SPEED)
    new_velocity = where(is_flowing, free_velocity * retained, 0.0)
    discharge = new_velocity * depth
    store_face(state, faces, step.new + VELOCITY, new_velocity)
    store_face(state, faces, step.discharge, discharge)
    return FaceMotion(absolute(new_velocity), discharge * (velocity * depth))


@inlined
def _prefetch_next_row(state: FloatArray, step: Step, row: int, column: int) -> None:
    """Ask for what the block in the next row will read, which saves a third of the time.

    Each field is a short stream of its own, which the processor does not foresee.
    """
    prefetch(state, row + 1, LEVEL, column)
    for axis in range(2):
        for field in (SILL, RETAINED, step.new + VELOCITY, step.discharge):
            prefetch(state, row + 1, field + axis, column)
        prefetch(state, row + 2, step.old + VELOCITY + axis, column)
        if step.advect:
            prefetch(state, row + 2, step.old + DISCHARGE + axis, column)
    if step.advect:
        prefetch(state, row + 1, DEPTH, column)
    if step.subgrid:
        for field in (INERTIA_FACTOR, FACE_WIDTH, FACE_WIDTH + 1, FACE_BASE, FACE_BASE + 1):
            prefetch(state, row + 1, field, column)
    elif step.refresh:
        prefetch(state, row + 1, ROUGHNESS, column)


@inlined
def update_faces(mesh: Mesh, step: Step, row: int) -> None:
    """Update the west and north faces of one row, and note the row's fastest face and largest reversal.

    Faces with calm water on both sides reuse their last resistance, except in a step that refreshes it.
    """
    restless = mesh.restless
    fastest = repeat(0.0)
    lowest_product = repeat(0.0)
    for block in range(mesh.spans[row].first_block, mesh.spans[row].end_block):
        if not mesh.awake[row, block]:
            continue
        column = block * WIDTH
        _prefetch_next_row(mesh.state, step, row, column)
        is_restless = restless[row, block] | restless[row - 1, block] | restless[row, max(block - 1, 0)]
        is_calm = not (step.refresh | is_restless)

        # Constant arguments give each case its own machine code, free of the other cases' branches.
        west_faces = FaceBlock(row, column, WEST)
        north_faces = FaceBlock(row, column, NORTH)
        if step.subgrid:
            west = _update_block(mesh, step, west_faces, True, is_calm)
            north = _update_block(mesh, step, north_faces, True, is_calm)
        elif is_calm:
            west = _update_block(mesh, step, west_faces, False, True)
            north = _update_block(mesh, step, north_faces, False, True)
        else:
            west = _update_block(mesh, step, west_faces, False, False)
            north = _update_block(mesh, step, north_faces, False, False)
        fastest = maximum(maximum(west.speed, north.speed), fastest)
        lowest_product = minimum(minimum(west.discharge_product, north.discharge_product), lowest_product)
    mesh.extremes[row].fastest_face = largest(fastest)
    mesh.extremes[row].reversal = largest(absolute(lowest_product))
