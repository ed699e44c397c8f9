"""What holds back the water on a face: the bed's friction, and choking at a step in the ground."""

from typing import NamedTuple

from georisk.core.arrays import FloatArray, inlined
from georisk.core.constants import GRAVITY
from georisk.solver.faces import (
    FaceBlock,
    cell_ahead,
    cell_behind,
    load_face,
    load_near,
    store_face,
    transverse_velocity,
)
from georisk.solver.lanes import Lanes, absolute, bits, guess_inverse_cube_root, maximum, sqrt, where
from georisk.solver.layout import (
    DRY,
    FACE_BASE,
    FACE_WIDTH,
    FLOOR,
    RETAINED,
    ROUGHNESS,
    SILL,
    VELOCITY,
    Mesh,
    Step,
)
from georisk.solver.tables import look_up_section

CRITICAL = 8 / 27 * GRAVITY  # m/s²; the most that an energy head E can pass is q² = CRITICAL E³
STEP_UP = 0.1  # m that a sill must stand above the ground before it to act as a weir


class FaceResistance(NamedTuple):
    """What turns the velocity that a face would reach without resistance into its velocity and discharge."""

    retained: Lanes  # the share of that velocity which is left
    depth: Lanes  # m; the flow area per metre of the face


@inlined
def _inverse_four_thirds_power(depth: Lanes) -> Lanes:
    """Return depth^(-4/3) within 0.06 %, at a twentieth of the cost of pow.

    With a guess y at depth^(-1/3), r = depth y³ is close to 1. The result is y⁴ r^(-4/3), and the two
    coefficients are those of a parabola in r - 1 that fits the last factor.
    """
    guess = guess_inverse_cube_root(depth)
    squared = guess * guess
    error = (depth * guess) * squared - 1.0
    return (squared * squared) * (1.0 + error * (1.5529 * error - 1.3470))


@inlined
def _excess_speed(state: FloatArray, step: Step, faces: FaceBlock) -> Lanes:
    """Return √(u² + v²) - |u| in the last step: how much the flow along a face adds to the speed there."""
    through = load_face(state, faces, step.old + VELOCITY)
    along = transverse_velocity(state, step, faces)
    return sqrt(through * through + along * along) - absolute(through)


@inlined
def _share_after_friction(
    state: FloatArray, step: Step, faces: FaceBlock, free_velocity: Lanes, friction: Lanes
) -> Lanes:
    """Return u / u*, the share of the free velocity u* that Manning's friction leaves.

    With `friction` k = Δt g n² / h^(4/3) in s/m, and the excess speed s in m/s, the new velocity u solves

        u + k (|u| + s) u = u*        so        u / u* = 1 / (b + √(b² + k |u*|)),   b = (1 + k s) / 2

    Friction is thus implicit in u, and thin sheets on steep ground neither overshoot nor ring.
    """
    b = 0.5 + 0.5 * friction * _excess_speed(state, step, faces)
    return 1.0 / (b + sqrt(b * b + friction * absolute(free_velocity)))


@inlined
def _share_after_choking(
    state: FloatArray, step: Step, faces: FaceBlock, velocity: Lanes, depth: Lanes
) -> Lanes:
    """Return the share of a velocity that is left, given that a rise in the bed passes at most critical flow.

        |u| h ≤ √(8/27 g E³),    E = h + u_a² / 2g

    The depth h over the sill and the energy head E are in m, and u_a is the velocity in m/s on the face
    upstream. Without advection nothing else bounds the speed, so there the limit holds on every face. With
    it, the limit holds where the sill stands over 0.1 m above the floor upstream. This limit is our own
    addition to the scheme.
    """
    velocity_field = step.old + VELOCITY + faces.axis
    is_forward = velocity > 0.0
    velocity_behind = load_near(state, faces, velocity_field, -1, 0)
    velocity_ahead = load_near(state, faces, velocity_field, 1, 0)
    approach = maximum(where(is_forward, velocity_behind, 0.0 - velocity_ahead), 0.0)
    energy = depth + (0.5 / GRAVITY) * approach * approach
    critical_discharge = sqrt(CRITICAL * energy * energy * energy)
    discharge = absolute(velocity) * depth
    is_choked = discharge > critical_discharge
    if step.advect:
        floor_upstream = where(is_forward, cell_behind(state, faces, FLOOR), cell_ahead(state, faces, FLOOR))
        is_choked = is_choked & (load_face(state, faces, SILL) > floor_upstream + STEP_UP)
    return where(is_choked, critical_discharge / discharge, 1.0)


@inlined
def compute_resistance(
    mesh: Mesh,
    step: Step,
    faces: FaceBlock,
    free_velocity: Lanes,
    head: Lanes,
    inertia_factor: Lanes,
    subgrid: bool,
) -> FaceResistance:
    """Work out the faces' friction and choking, and keep the result for the steps in which they are calm.

    `free_velocity` is what they would reach without resistance, in m/s. `head` is the height in m of the
    upwind water level over their sills. Without subgrid tables, n² is the mean of the two cells'.
    """
    state = mesh.state
    if subgrid:
        depth, wet_depth, friction_depth = look_up_section(mesh, faces, head)
        drag = _inverse_four_thirds_power(maximum(friction_depth, DRY))
        friction = (GRAVITY * step.seconds) * inertia_factor * drag
    else:
        depth = wet_depth = maximum(head, DRY)
        summed_roughness = cell_ahead(state, faces, ROUGHNESS) + cell_behind(state, faces, ROUGHNESS)
        friction = (0.5 * step.seconds) * summed_roughness * _inverse_four_thirds_power(depth)
    retained = where(head > DRY, _share_after_friction(state, step, faces, free_velocity, friction), 0.0)

    # Since E ≥ h, a face can choke only if u² > 8/27 g h. Most blocks have no such face, and skip the work.
    slowed = free_velocity * retained
    if bits(slowed * slowed > CRITICAL * wet_depth):
        retained = retained * _share_after_choking(state, step, faces, slowed, wet_depth)
    store_face(state, faces, RETAINED, retained)
    return FaceResistance(retained, depth)


@inlined
def reuse_resistance(state: FloatArray, faces: FaceBlock, head: Lanes, subgrid: bool) -> FaceResistance:
    """Return the resistance that was last computed, with the flow depth at the present `head`."""
    retained = load_face(state, faces, RETAINED)
    if subgrid:
        depth = load_face(state, faces, FACE_BASE) + load_face(state, faces, FACE_WIDTH) * head
        return FaceResistance(retained, maximum(depth, 0.0))
    return FaceResistance(retained, maximum(head, DRY))
