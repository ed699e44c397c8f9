"""Velocity and discharge on the faces, by the staggered scheme of Stelling and Duinmeijer (2003)."""

from georisk.core.arrays import FloatArray, inlined
from georisk.flood.solver.lanes import (
    WIDTH,
    Lanes,
    bits,
    gather,
    guess_inverse_cube_root,
    largest,
    load,
    magnitude,
    maximum,
    minimum,
    prefetch,
    repeat,
    root,
    store,
    truncate,
    where,
)
from georisk.flood.solver.layout import (
    AGILITY,
    DEPTH,
    DISCHARGE,
    DRY,
    FACE_DEPTH,
    FACE_SCALE,
    FASTEST_FACE,
    FLOOR,
    GRAVITY,
    LEVEL,
    REVERSAL,
    ROUGHNESS,
    SILL,
    VELOCITY,
    Mesh,
    Step,
)
from georisk.terrain.subgrid import SEGMENTS

CRITICAL = 8 / 27 * GRAVITY  # the most that an energy head E can pass is q² = CRITICAL E³
STEP_UP = 0.1  # m that a sill must stand above the ground before it to act as a weir


@inlined
def find_segment(share: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """For a share of a table's range: the segment, how far along it, and one over its length."""
    squared = maximum(share, 0.0) * SEGMENTS**2
    segment = truncate(minimum(root(squared), SEGMENTS))
    inverse = 1.0 / (2.0 * segment + 1.0)
    return segment, (squared - segment * segment) * inverse, inverse * SEGMENTS**2


@inlined
def _drag(depth: Lanes) -> Lanes:
    """depth^(-4/3) within 0.06 %, at a twentieth of the cost of pow.

    With g the guess and r = depth g³ close to 1, it is g⁴ r^(-4/3), and a parabola fits the last factor.
    """
    guess = guess_inverse_cube_root(depth)
    squared = guess * guess
    error = (depth * guess) * squared - 1.0
    return (squared * squared) * (1.0 + error * (1.5529 * error - 1.3470))


@inlined
def _advection(state: FloatArray, step: Step, j: int, i: int, dj: int, di: int, velocity: Lanes) -> Lanes:
    """The change of velocity as the water that enters the face's control volume mixes in."""
    u, q, cross = step.old + VELOCITY + dj, step.old + DISCHARGE + dj, step.old + DISCHARGE + di
    here = load(state, j, q, i)
    behind = maximum(here + load(state, j - dj, q, i - di), 0.0)
    ahead = minimum(here + load(state, j + dj, q, i + di), 0.0)
    left = maximum(load(state, j, cross, i) + load(state, j - dj, cross, i - di), 0.0)
    right = minimum(load(state, j + di, cross, i + dj) + load(state, j + di - dj, cross, i + dj - di), 0.0)
    pull = (
        behind * (load(state, j - dj, u, i - di) - velocity)
        - ahead * (load(state, j + dj, u, i + di) - velocity)
        + left * (load(state, j - di, u, i - dj) - velocity)
        - right * (load(state, j + di, u, i + dj) - velocity)
    )
    held = load(state, j, DEPTH, i) + load(state, j - dj, DEPTH, i - di)
    entered = step.ratio * ((behind - ahead) + (left - right))
    # Never more enters than is there, so the result lies between the neighbours' velocities.
    return step.ratio * pull / maximum(maximum(held, entered), 1e-12)


@inlined
def _update_face(
    mesh: Mesh, step: Step, j: int, i: int, dj: int, di: int, subgrid: bool
) -> tuple[Lanes, Lanes]:
    """Sixteen faces, whose other cells lie at (j - dj, i - di).

    Returns their speeds, and the product of the last discharge and the new, which is negative on a reversal.
    """
    state = mesh.state
    u, v = step.old + VELOCITY + dj, step.old + VELOCITY + di
    velocity = load(state, j, u, i)
    level_behind, level_ahead = load(state, j - dj, LEVEL, i - di), load(state, j, LEVEL, i)
    change = (GRAVITY * step.ratio) * (level_behind - level_ahead)
    if step.advect:
        change = change + _advection(state, step, j, i, dj, di, velocity)
    agility = repeat(1.0)
    if subgrid:
        agility = minimum(load(state, j, AGILITY, i), load(state, j - dj, AGILITY, i - di))
    free = velocity + agility * change
    forward = free > 0.0
    sill = load(state, j, SILL + dj, i)
    head = where(forward, level_behind, level_ahead) - sill

    if subgrid:
        table = mesh.north_faces if dj else mesh.west_faces
        scale = load(state, j, FACE_SCALE + dj, i)
        segment, along, inverse = find_segment(head * scale)
        entry = 2.0 * segment
        low, rough = gather(table, j, i, entry), gather(table, j, i, entry + 1.0)
        gain = gather(table, j, i, entry + 2.0) - low
        depth = low + along * gain
        width = maximum(gain * inverse * scale, 1e-6)
        rough = rough + along * (gather(table, j, i, entry + 3.0) - rough)
        friction = (GRAVITY * step.seconds) * agility * _drag(maximum(rough, DRY))
        store(state, j, FACE_DEPTH + dj, i, depth)
        wet_depth = depth / width
    else:
        depth = wet_depth = maximum(head, DRY)
        roughness = load(state, j, ROUGHNESS, i) + load(state, j - dj, ROUGHNESS, i - di)
        friction = (0.5 * step.seconds) * roughness * _drag(depth)

    # Friction is implicit in this component, so thin sheets on steep ground neither overshoot nor ring.
    across = 0.25 * (
        (load(state, j, v, i) + load(state, j - dj, v, i - di))
        + (load(state, j + di, v, i + dj) + load(state, j + di - dj, v, i + dj - di))
    )
    half = 0.5 + 0.5 * friction * (root(velocity * velocity + across * across) - magnitude(velocity))
    speed = magnitude(free)
    speed = where((head > DRY) & (speed > 1e-9), speed / (half + root(half * half + friction * speed)), 0.0)

    # A rise in the bed passes at most critical flow. Without advection nothing else bounds the speed,
    # so there the limit holds on every face.
    if bits(speed * speed > CRITICAL * wet_depth):
        before, after = load(state, j - dj, u, i - di), load(state, j + dj, u, i + di)
        approach = maximum(where(forward, before, 0.0 - after), 0.0)
        energy = wet_depth + (0.5 / GRAVITY) * approach * approach
        most, passing = CRITICAL * energy * energy * energy, speed * wet_depth
        choked = passing * passing > most
        if step.advect:
            floor = where(forward, load(state, j - dj, FLOOR, i - di), load(state, j, FLOOR, i))
            choked = choked & (sill > floor + STEP_UP)
        speed = where(choked, root(most) / wet_depth, speed)

    updated = where(forward, speed, 0.0 - speed)
    discharge = updated * depth
    store(state, j, step.new + VELOCITY + dj, i, updated)
    store(state, j, step.discharge + dj, i, discharge)
    return speed, discharge * (velocity * depth)


@inlined
def update_faces(mesh: Mesh, step: Step, row: int) -> None:
    """The west and north faces of one row."""
    fastest = reversal = repeat(0.0)
    for block in range(mesh.spans[row, 0], mesh.spans[row, 1]):
        if not mesh.awake[row, block]:
            continue
        i = block * WIDTH
        # Each field is a short stream of its own, which the processor does not foresee. This saves a third.
        for field in (
            LEVEL,
            ROUGHNESS,
            SILL,
            SILL + 1,
            step.new,
            step.new + 1,
            step.discharge,
            step.discharge + 1,
        ):
            prefetch(mesh.state, row + 1, field, i)
        prefetch(mesh.state, row + 2, step.old, i)
        prefetch(mesh.state, row + 2, step.old + 1, i)
        if step.advect:
            prefetch(mesh.state, row + 1, DEPTH, i)
            prefetch(mesh.state, row + 2, step.old + DISCHARGE, i)
            prefetch(mesh.state, row + 2, step.old + DISCHARGE + 1, i)
        if step.subgrid:
            west, north = (
                _update_face(mesh, step, row, i, 0, 1, True),
                _update_face(mesh, step, row, i, 1, 0, True),
            )
        else:
            west, north = (
                _update_face(mesh, step, row, i, 0, 1, False),
                _update_face(mesh, step, row, i, 1, 0, False),
            )
        fastest = maximum(maximum(west[0], north[0]), fastest)
        reversal = minimum(minimum(west[1], north[1]), reversal)
    mesh.extremes[row, FASTEST_FACE] = largest(fastest)
    mesh.extremes[row, REVERSAL] = largest(magnitude(reversal))
