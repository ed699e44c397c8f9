"""Velocity and discharge on the faces, by the staggered scheme of Stelling and Duinmeijer (2003)."""

from georisk.core.arrays import FloatArray, inlined
from georisk.solver.lanes import (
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
from georisk.solver.layout import (
    AGILITY,
    DEPTH,
    DISCHARGE,
    DRY,
    FACE_BASE,
    FACE_DEPTH,
    FACE_SCALE,
    FACE_WIDTH,
    FASTEST_FACE,
    FLOOR,
    GRAVITY,
    KEPT,
    LEVEL,
    PUSH,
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
def _look_up_face(mesh: Mesh, j: int, i: int, dj: int, head: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Flow area per metre, mean depth of the wet part, and friction depth. Keeps the table's segment."""
    state, table = mesh.state, mesh.north_faces if dj else mesh.west_faces
    scale = load(state, j, FACE_SCALE + dj, i)
    segment, along, inverse = find_segment(head * scale)
    low, rough = gather(table, j, i, 2.0 * segment), gather(table, j, i, 2.0 * segment + 1.0)
    gain = gather(table, j, i, 2.0 * segment + 2.0) - low
    depth, width = low + along * gain, gain * inverse * scale
    store(state, j, FACE_DEPTH + dj, i, depth)
    store(state, j, FACE_WIDTH + dj, i, width)
    store(state, j, FACE_BASE + dj, i, depth - width * maximum(head, 0.0))
    rough = rough + along * (gather(table, j, i, 2.0 * segment + 3.0) - rough)
    return depth, depth / maximum(width, 1e-6), rough


@inlined
def _cross_speed(state: FloatArray, step: Step, j: int, i: int, dj: int, di: int) -> Lanes:
    """How much faster the water at a face runs than its velocity through the face alone."""
    v, through = step.old + VELOCITY + di, load(state, j, step.old + VELOCITY + dj, i)
    near = load(state, j, v, i) + load(state, j - dj, v, i - di)
    along = 0.25 * (near + (load(state, j + di, v, i + dj) + load(state, j + di - dj, v, i + dj - di)))
    return root(through * through + along * along) - magnitude(through)


@inlined
def _choke(
    state: FloatArray, step: Step, j: int, i: int, dj: int, di: int, velocity: Lanes, depth: Lanes
) -> Lanes:
    """The share of a velocity that is left, given that a rise in the bed passes at most critical flow.

    Without advection nothing else bounds the speed, so there the limit holds on every face.
    """
    u, forward = step.old + VELOCITY + dj, velocity > 0.0
    before, after = load(state, j - dj, u, i - di), load(state, j + dj, u, i + di)
    approach = maximum(where(forward, before, 0.0 - after), 0.0)
    energy = depth + (0.5 / GRAVITY) * approach * approach
    most, passing = root(CRITICAL * energy * energy * energy), magnitude(velocity) * depth
    choked = passing > most
    if step.advect:
        floor = where(forward, load(state, j - dj, FLOOR, i - di), load(state, j, FLOOR, i))
        choked = choked & (load(state, j, SILL + dj, i) > floor + STEP_UP)
    return where(choked, most / passing, 1.0)


@inlined
def _update_face(
    mesh: Mesh, step: Step, j: int, i: int, dj: int, di: int, subgrid: bool, anew: bool
) -> tuple[Lanes, Lanes]:
    """Sixteen faces, whose other cells lie at (j - dj, i - di). Their resistance is computed if `anew`.

    Returns their speeds, and the product of the last discharge and the new, which is negative on a reversal.
    """
    state = mesh.state
    velocity = load(state, j, step.old + VELOCITY + dj, i)
    level_behind, level_ahead = load(state, j - dj, LEVEL, i - di), load(state, j, LEVEL, i)
    change = (GRAVITY * step.ratio) * (level_behind - level_ahead)
    if step.advect:
        change = change + _advection(state, step, j, i, dj, di, velocity)
    if not subgrid and len(mesh.weather):
        change = change + load(mesh.weather, j, PUSH + dj, i)
    agility = repeat(1.0)
    if subgrid:
        agility = minimum(load(state, j, AGILITY, i), load(state, j - dj, AGILITY, i - di))
    free = velocity + agility * change
    head = where(free > 0.0, level_behind, level_ahead) - load(state, j, SILL + dj, i)

    depth = wet_depth = maximum(head, DRY)
    if anew:
        if subgrid:
            depth, wet_depth, rough = _look_up_face(mesh, j, i, dj, head)
            friction = (GRAVITY * step.seconds) * agility * _drag(maximum(rough, DRY))
        else:
            roughness = load(state, j, ROUGHNESS, i) + load(state, j - dj, ROUGHNESS, i - di)
            friction = (0.5 * step.seconds) * roughness * _drag(depth)
        # Friction is implicit in this component, so thin sheets on steep ground neither overshoot nor ring.
        half = 0.5 + 0.5 * friction * _cross_speed(state, step, j, i, dj, di)
        kept = where(head > DRY, 1.0 / (half + root(half * half + friction * magnitude(free))), 0.0)
        slowed = free * kept
        if bits(slowed * slowed > CRITICAL * wet_depth):
            kept = kept * _choke(state, step, j, i, dj, di, slowed, wet_depth)
        store(state, j, KEPT + dj, i, kept)
    else:
        kept = load(state, j, KEPT + dj, i)
        if subgrid:
            depth = maximum(
                load(state, j, FACE_BASE + dj, i) + load(state, j, FACE_WIDTH + dj, i) * head, 0.0
            )

    # Flushing the tiniest speeds keeps denormal numbers, which are slow, out of the arithmetic.
    updated = where((head > DRY) & (magnitude(free) > 1e-9), free * kept, 0.0)
    discharge = updated * depth
    store(state, j, step.new + VELOCITY + dj, i, updated)
    store(state, j, step.discharge + dj, i, discharge)
    return magnitude(updated), discharge * (velocity * depth)


@inlined
def _fetch_next_row(state: FloatArray, step: Step, j: int, i: int) -> None:
    """Each field is a short stream of its own, which the processor does not foresee. This saves a third."""
    prefetch(state, j + 1, LEVEL, i)
    for axis in range(2):
        for field in (SILL, KEPT, step.new + VELOCITY, step.discharge):
            prefetch(state, j + 1, field + axis, i)
        prefetch(state, j + 2, step.old + VELOCITY + axis, i)
        if step.advect:
            prefetch(state, j + 2, step.old + DISCHARGE + axis, i)
    if step.advect:
        prefetch(state, j + 1, DEPTH, i)
    if step.subgrid:
        for field in (AGILITY, FACE_WIDTH, FACE_WIDTH + 1, FACE_BASE, FACE_BASE + 1):
            prefetch(state, j + 1, field, i)
    elif step.refresh:
        prefetch(state, j + 1, ROUGHNESS, i)


@inlined
def update_faces(mesh: Mesh, step: Step, j: int) -> None:
    """The west and north faces of one row. Beside calm water, the last resistance serves again."""
    fastest = reversal = repeat(0.0)
    restless = mesh.restless
    for block in range(mesh.spans[j, 0], mesh.spans[j, 1]):
        if not mesh.awake[j, block]:
            continue
        i = block * WIDTH
        _fetch_next_row(mesh.state, step, j, i)
        anew = step.refresh | restless[j, block] | restless[j - 1, block] | restless[j, max(block - 1, 0)]
        if step.subgrid:
            west = _update_face(mesh, step, j, i, 0, 1, True, anew)
            north = _update_face(mesh, step, j, i, 1, 0, True, anew)
        elif anew:
            west = _update_face(mesh, step, j, i, 0, 1, False, True)
            north = _update_face(mesh, step, j, i, 1, 0, False, True)
        else:
            west = _update_face(mesh, step, j, i, 0, 1, False, False)
            north = _update_face(mesh, step, j, i, 1, 0, False, False)
        fastest = maximum(maximum(west[0], north[0]), fastest)
        reversal = minimum(minimum(west[1], north[1]), reversal)
    mesh.extremes[j, FASTEST_FACE] = largest(fastest)
    mesh.extremes[j, REVERSAL] = largest(magnitude(reversal))
