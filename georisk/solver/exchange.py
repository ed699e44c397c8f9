"""Water that moves by weirs, breaches, open edges, inflows and pumps."""

from typing import Any

import numpy as np

from georisk.core.arrays import inlined, inner_kernel
from georisk.defenses.breach_growth import breach_size
from georisk.solver.continuity import wake
from georisk.solver.lanes import WIDTH
from georisk.solver.layout import (
    CLOSED,
    DEPTH,
    DISCHARGE,
    DRAWN,
    DRY,
    EDGE,
    GAP,
    GRAVITY,
    LEVEL,
    PENDING,
    ROUGHNESS,
    SILL,
    UNLIMITED,
    VELOCITY,
    WET_SHARE,
    Forcing,
    Mesh,
    Step,
)

# A link has the least inertia that is stable. The scheme allows a cell a stiffness of 2, of which its
# four faces use up to 1.62.
LINK_STIFFNESS = 0.35


@inlined
def _evaluate(forcing: Forcing, series: int, time: float) -> tuple[float, float]:
    """A series' value at a time, and its integral up to then."""
    knots, low, high = forcing.knots, forcing.starts[series], forcing.starts[series + 1] - 1
    while high - low > 1:
        middle = (low + high) // 2
        if knots[middle, 0] <= time:
            low = middle
        else:
            high = middle
    since = time - knots[low, 0]
    value = knots[low, 1] + (knots[high, 1] - knots[low, 1]) * since / (knots[high, 0] - knots[low, 0])
    return value, knots[low, 2] + 0.5 * (knots[low, 1] + value) * since


@inner_kernel
def read_series(forcing: Forcing, start: float, end: float) -> None:
    """Each series' value and exact integral over a step."""
    for series in range(len(forcing.now)):
        _, before = _evaluate(forcing, series, start)
        value, after = _evaluate(forcing, series, end)
        forcing.now[series, 0], forcing.now[series, 1] = value, after - before


@inlined
def _held(mesh: Mesh, row: int, column: int) -> float:
    return max(mesh.state[row, DEPTH, column] + min(mesh.state[row, PENDING, column], 0.0), 0.0)


@inlined
def _pour(mesh: Mesh, row: int, column: int, depth: float) -> None:
    mesh.state[row, PENDING, column] += depth
    mesh.extremes[row, DRAWN] += depth < 0
    wake(mesh, row, column // WIDTH)


@inlined
def _book(account: Any, volume: float, seconds: float) -> None:
    account.discharge += volume / seconds
    account.entered += max(volume, 0.0)
    account.left += max(-volume, 0.0)


@inlined
def _open_part(forcing: Forcing, link: Any, time: float) -> tuple[float, float]:
    """The length and crest of a link, given how far its breach or gate has opened."""
    if link.opening < 0:
        return link.length, link.crest
    opening = forcing.openings[link.opening]
    age = time - opening.start
    bottom, width = breach_size(opening, age, opening.crest, opening.invert, opening.width)
    half = 0.5 * width
    taken = max(min(link.last, half) - max(link.first, -half), 0.0) if age > 0 else 0.0
    if link.kind != GAP:
        return link.length - taken, link.crest
    return taken, max(link.crest, bottom)


@inlined
def _resist(free: float, loss: float) -> float:
    """The velocity u that solves u + loss u |u| = free."""
    return 2 * free / (1 + np.sqrt(1 + 4 * loss * abs(free)))


@inlined
def _push(mesh: Mesh, step: Step, inlet: Any, depth: float, speed: float) -> None:
    """Give the faces ahead of a cell the momentum of the water that enters it."""
    state, j, i = mesh.state, inlet.row, inlet.column
    weight = depth / (state[j, DEPTH, i] + depth)
    for axis, part in ((0, inlet.east), (1, inlet.south)):
        far, jet, u = (j + axis, i + 1 - axis), speed * part, step.old + VELOCITY + axis
        behind, ahead = ((j, i), far) if part > 0 else (far, (j, i))
        # Half of the water enters the face's control volume here. The other half is advected in at the
        # velocity of the face behind, so where that one is shut it is lent the jet's for this step,
        # thinned by any other water that the cell passes on.
        shut = state[behind[0], SILL + axis, behind[1]] >= CLOSED
        if shut:
            passing = step.ratio * abs(state[ahead[0], step.old + DISCHARGE + axis, ahead[1]])
            lent = abs(state[behind[0], u, behind[1]]) + abs(jet) * depth / max(passing, depth)
            state[behind[0], u, behind[1]] = np.copysign(min(lent, abs(jet)), jet)
        now = state[ahead[0], u, ahead[1]]
        if now * jet > 0 and abs(now) < abs(jet):
            change = weight * ((0.5 if shut else 1.0) * abs(jet) - 0.5 * abs(now))
            state[ahead[0], u, ahead[1]] = now + np.copysign(min(change, abs(jet) - abs(now)), jet)


@inlined
def _edge_velocity(mesh: Mesh, step: Step, link: Any, free: float, loss: float, depth: float) -> float:
    """Across an open edge: in at most as over a weir, out at most as over a brink or as fast as it comes."""
    state, j, i, u = mesh.state, link.row, link.column, step.old + VELOCITY
    arriving = (
        -link.east * state[j, u, i + (link.east > 0)] - link.south * state[j + (link.south > 0), u + 1, i]
    )
    critical = np.sqrt(GRAVITY * depth)
    return min(max(_resist(free, loss), -max(critical, arriving)), np.sqrt(8 / 27) * critical)


@inlined
def _flow_through(mesh: Mesh, forcing: Forcing, step: Step, link: Any, cell_size: float) -> float:
    """Move one link's water. Returns the speed of the signal that it sends into the grid."""
    state, outside = mesh.state, link.outer_row == UNLIMITED
    inner = state[link.row, LEVEL, link.column]
    outer = forcing.now[link.series, 0] if outside else state[link.outer_row, LEVEL, link.outer_column]
    length, crest = 0.0, link.crest
    if max(inner, outer) - crest > DRY:
        if link.kind == GAP and max(inner, outer) > forcing.openings[link.opening].trigger:
            forcing.openings[link.opening].start = min(forcing.openings[link.opening].start, step.time)
        length, crest = _open_part(forcing, link, step.time)
    high, low = max(inner, outer) - crest, max(min(inner, outer) - crest, 0.0)
    if high <= DRY or length <= 0:
        link.velocity = 0.0
        return 0.0

    area = cell_size * cell_size
    surface = area
    if step.subgrid:
        surface *= state[link.row, WET_SHARE, link.column]
        if not outside:
            surface = min(surface, area * state[link.outer_row, WET_SHARE, link.outer_column])
    response = LINK_STIFFNESS * surface / (step.seconds * high * link.crowding)  # m/s for a metre of head
    sign = 1.0 if outer > inner else -1.0
    if link.kind == EDGE:
        free = link.velocity + response * sign * (high - low)
        depth = max((outer if free > 0 else inner) - crest, DRY)
        loss = (
            response * state[link.row, ROUGHNESS, link.column] / GRAVITY * 0.5 * cell_size / depth ** (4 / 3)
        )
        link.velocity = _edge_velocity(mesh, step, link, free, loss, depth)
    else:
        # The steady state is the weir formula: free while the tailwater is under two thirds of the head.
        depth = max(low, 2 / 3 * high)
        free = link.velocity + response * sign * (high - depth)
        link.velocity = _resist(free, response / (2 * GRAVITY * link.efficiency**2))

    moved = link.velocity * depth * length * step.seconds / area
    if moved < 0:
        moved = -min(-moved, _held(mesh, link.row, link.column))
    elif not outside:
        moved = min(moved, _held(mesh, link.outer_row, link.outer_column))
    link.velocity = moved * area / (depth * length * step.seconds)
    _pour(mesh, link.row, link.column, moved)
    if outside:
        _book(forcing.accounts[link.account], moved * area, step.seconds)
        if moved > 0 and step.advect:
            _push(mesh, step, link, moved, link.velocity * min(depth / max(low, DRY), 1.0))
    else:
        _pour(mesh, link.outer_row, link.outer_column, -moved)
    return np.sqrt(2 * GRAVITY * depth) + abs(link.velocity)


@inner_kernel
def exchange_water(mesh: Mesh, forcing: Forcing, step: Step, cell_size: float) -> float:
    """Queue this step's water from every link and source. Returns the fastest signal among them."""
    for n in range(len(forcing.accounts)):
        forcing.accounts[n].discharge = 0.0
    signal = 0.0
    for n in range(len(forcing.links)):
        signal = max(signal, _flow_through(mesh, forcing, step, forcing.links[n], cell_size))
    area = cell_size * cell_size
    for n in range(len(forcing.sources)):
        source = forcing.sources[n]
        depth = source.share * forcing.now[source.series, 1] / area
        if depth < 0:
            is_in_reach = mesh.state[source.row, LEVEL, source.column] > source.lowest
            depth = -min(-depth, _held(mesh, source.row, source.column)) if is_in_reach else 0.0
        elif source.feed >= 0:
            head = forcing.now[source.feed, 0] - mesh.state[source.row, LEVEL, source.column]
            wet_share = mesh.state[source.row, WET_SHARE, source.column] if step.subgrid else 1.0
            depth = min(depth, 0.25 * wet_share * max(head, 0.0))
        if depth != 0:
            _pour(mesh, source.row, source.column, depth)
            _book(forcing.accounts[source.account], depth * area, step.seconds)
        if depth > 0 and source.width > 0 and step.advect:
            flow = forcing.now[source.series, 0] / source.width
            wet = max(mesh.state[source.row, DEPTH, source.column], (flow * flow / GRAVITY) ** (1 / 3), DRY)
            _push(mesh, step, source, depth, flow / wet)
    return signal
