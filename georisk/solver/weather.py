"""Wind, air pressure and the earth's turning, which drive a surge, and the open sea at the grid's edge."""

from georisk.core.arrays import inlined, inner_kernel
from georisk.solver.lanes import WIDTH, load, maximum, store
from georisk.solver.layout import (
    DEPTH,
    GRAVITY,
    LEVEL,
    OPENNESS,
    PENDING,
    PUSH,
    REST_LEVEL,
    STRESS,
    VELOCITY,
    Mesh,
    Step,
)

SHALLOWEST = 1.0  # m; the wind drives thinner water no faster than this


@inlined
def _push(mesh: Mesh, turn: float, step: Step, j: int, i: int, dj: int, di: int) -> None:
    """`turn` is the angle of a step. Its square keeps an inertial circle from growing."""
    state, weather, v = mesh.state, mesh.weather, step.old + VELOCITY + di
    near = load(state, j, v, i) + load(state, j - dj, v, i - di)
    across = 0.25 * (near + (load(state, j + di, v, i + dj) + load(state, j + di - dj, v, i + dj - di)))
    turned = turn * (across - (0.5 * turn) * load(state, j, step.old + VELOCITY + dj, i))
    depth = maximum(0.5 * (load(state, j, DEPTH, i) + load(state, j - dj, DEPTH, i - di)), SHALLOWEST)
    stress = load(weather, j, STRESS + dj, i) + load(weather, j - dj, STRESS + dj, i - di)
    rise = load(weather, j, REST_LEVEL, i) - load(weather, j - dj, REST_LEVEL, i - di)
    store(
        weather,
        j,
        PUSH + dj,
        i,
        turned + (0.5 * step.seconds) * stress / depth + (GRAVITY * step.ratio) * rise,
    )


@inner_kernel
def apply_weather(mesh: Mesh, coriolis: float, step: Step) -> None:
    state, weather = mesh.state, mesh.weather
    for j in range(1, len(state) - 1):
        for i in range(mesh.spans[j, 0] * WIDTH, mesh.spans[j, 1] * WIDTH, WIDTH):
            _push(mesh, -coriolis * step.seconds, step, j, i, 0, 1)
            _push(mesh, coriolis * step.seconds, step, j, i, 1, 0)
            # The edge passes about the discharge of a wave that leaves, so little is reflected.
            rate = step.ratio * load(weather, j, OPENNESS, i)
            lacking = load(weather, j, REST_LEVEL, i) - load(state, j, LEVEL, i)
            store(state, j, PENDING, i, load(state, j, PENDING, i) + lacking * rate / (1.0 + 2.0 * rate))
