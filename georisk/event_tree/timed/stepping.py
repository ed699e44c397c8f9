"""One time step of the pools' volumes, dV/dt = rain + the links' flows - pumping.

A long sill levels two pools within seconds, while a storm lasts for days. So the step is implicit: the
two-stage, second-order method of Alexander (1977), which damps such fast exchanges at any length of step.
Volumes change only by flows that leave one pool as they enter another, so water is conserved.
"""

import numpy as np

from georisk.core.arrays import inlined
from georisk.event_tree.storage import stage_and_area
from georisk.event_tree.timed.flows import RoutingStep, find_flow, set_time
from georisk.event_tree.timed.network import AWAKE, OUTSIDE, POOLS, FlowNetwork, Storm

GAMMA = 1 - np.sqrt(0.5)  # the share of the step that each stage solves for
CONVERGED = 0.003  # m of stage that an iteration may leave in doubt
LARGEST_CHANGE = 0.09  # m; a larger one may have opened a link that the iteration did not see
MOST_ITERATIONS = 12
SHORTEST_STEP = 0.5  # s; it is taken whatever its error
# A step may differ from one of the first order by a share of the greatest depth so far, within two bounds
# in m. Its own error is far smaller than that difference.
RELATIVE_TOLERANCE = 0.04
LEAST_TOLERANCE = 0.002
TOLERANCE = 0.03
LEAST_AREA = 0.02  # of a subbasin; the stage of a smaller puddle is not followed closely


@inlined
def find_inflows(storm: Storm, network: FlowNetwork, step: RoutingStep, seconds: float) -> None:
    """Sums the flows by pool. The matrix becomes the areas plus the slopes of the outflow in `seconds`."""
    count, matrix, line = network.size[POOLS], network.matrix, storm.timeline
    rains = line.rain_start < step.start + step.seconds / 2 < line.rain_end
    for place in range(count):
        pool = network.pools[place]
        pool.inflow = pool.rain if rains else 0.0
        pool.stiffness = 0.0
        for column in range(count):
            matrix[place, column] = pool.area if column == place else 0.0
    for link in network.links[: network.size[AWAKE]]:
        if not find_flow(storm, network, link):
            continue
        network.pools[link.pool].inflow += link.flow
        matrix[link.pool, link.pool] -= seconds * link.by_pool
        if link.other == OUTSIDE:
            network.pools[link.pool].stiffness -= link.by_pool
        else:
            network.pools[link.other].inflow -= link.flow
            matrix[link.pool, link.other] -= seconds * link.by_other
            matrix[link.other, link.other] += seconds * link.by_other
            matrix[link.other, link.pool] += seconds * link.by_pool


@inlined
def _eliminate(network: FlowNetwork) -> None:
    """Solves for the changes by Gauss's method. The diagonal dominates, so it needs no pivoting."""
    count, matrix, changes = network.size[POOLS], network.matrix, network.changes
    for pivot in range(count):
        for row in range(pivot + 1, count):
            if matrix[row, pivot] != 0:
                factor = matrix[row, pivot] / matrix[pivot, pivot]
                for column in range(pivot + 1, count):
                    matrix[row, column] -= factor * matrix[pivot, column]
                changes[row] -= factor * changes[pivot]
    for row in range(count - 1, -1, -1):
        for column in range(row + 1, count):
            changes[row] -= matrix[row, column] * changes[column]
        changes[row] /= matrix[row, row]


@inlined
def _iterate(storm: Storm, network: FlowNetwork, step: RoutingStep, seconds: float) -> bool:
    """One turn of Newton's method on V = known volume + seconds × dV/dt. Returns whether it has converged."""
    count, matrix, changes = network.size[POOLS], network.matrix, network.changes
    find_inflows(storm, network, step, seconds)
    for place in range(count):
        pool = network.pools[place]
        changes[place] = pool.known_volume + seconds * (pool.inflow - pool.pumping) - pool.volume
        if pool.volume <= 0 and changes[place] <= 0:
            # Its pumps keep it dry, so its stage is fixed.
            changes[place] = 0.0
            for column in range(count):
                matrix[place, column] = pool.area if column == place else 0.0
    _eliminate(network)

    for link in network.links[: network.size[AWAKE]]:
        if link.by_pool != 0 or link.by_other != 0:
            gain = link.by_pool * changes[link.pool]
            if link.other != OUTSIDE:
                gain += link.by_other * changes[link.other]
                network.pools[link.other].inflow -= gain
            network.pools[link.pool].inflow += gain
            link.flow += gain

    has_converged = True
    for place in range(count):
        pool = network.pools[place]
        unpumped = pool.known_volume + seconds * pool.inflow
        pool.pumped = min(pool.pumping, unpumped / seconds)
        pool.volume = max(unpumped - seconds * pool.pumping, 0.0)
        pool.rate = pool.inflow - pool.pumped
        share_of_flows = max(1 - pool.area / matrix[place, place], 0.0)
        before = pool.stage
        pool.stage, pool.area = stage_and_area(storm.pools, pool.subbasin, pool.volume)
        change = abs(pool.stage - before)
        doubt = max(change, abs(changes[place])) * share_of_flows
        if change > LARGEST_CHANGE or doubt > CONVERGED * storm.step_factor:
            has_converged = False
    return has_converged


@inlined
def _solve_stage(storm: Storm, network: FlowNetwork, step: RoutingStep, share: float) -> bool:
    """Finds the volumes after a share of the step, starting from the guess that each pool's rate holds."""
    seconds = GAMMA * step.seconds
    set_time(storm, network, step, step.start + share * step.seconds)
    for pool in network.pools[: network.size[POOLS]]:
        pool.volume = max(pool.known_volume + seconds * pool.rate, 0.0)
        pool.stage, pool.area = stage_and_area(storm.pools, pool.subbasin, pool.volume)
    for _ in range(MOST_ITERATIONS):  # noqa: SIM110  numba compiles no generator.
        if _iterate(storm, network, step, seconds):
            return True
    return False


@inlined
def _error(storm: Storm, network: FlowNetwork, step: RoutingStep) -> float:
    """The largest error of a pool's stage, over what is allowed. It is inf if water was made from nothing."""
    worst = 0.0
    for pool in network.pools[: network.size[POOLS]]:
        if (1 - GAMMA) * pool.first_pumped + GAMMA * pool.pumped < -1e-6:
            return np.inf
        bend = max(
            GAMMA * abs(pool.rate - pool.first_rate), (1 - GAMMA) * abs(pool.first_rate - pool.start_rate)
        )
        area = max(pool.area, pool.start_area, LEAST_AREA * storm.pools.areas[pool.subbasin])
        # A pool that follows the water outside forgets its errors.
        area += GAMMA * step.seconds * max(min(pool.stiffness, pool.start_stiffness), 0.0)
        depth = max(pool.peak_stage, pool.stage) - storm.pools.floors[pool.subbasin]
        tolerance = min(TOLERANCE, max(RELATIVE_TOLERANCE * depth, LEAST_TOLERANCE))
        worst = max(worst, step.seconds * bend / (area * tolerance))
    return worst


@inlined
def try_step(storm: Storm, network: FlowNetwork, step: RoutingStep) -> float:
    """Takes the pools from the start of a step to its end, and returns the error over what is allowed."""
    pools = network.pools[: network.size[POOLS]]
    for pool in pools:
        pool.known_volume, pool.stage, pool.rate = pool.start_volume, pool.start_stage, pool.start_rate
    for share in (GAMMA, 1.0):
        if not _solve_stage(storm, network, step, share) and step.seconds > SHORTEST_STEP:
            return np.inf
        if share < 1:
            for link in network.links[: network.size[AWAKE]]:
                link.first_flow = link.flow
            for pool in pools:
                pool.first_rate, pool.first_pumped = pool.rate, pool.pumped
                pool.known_volume = pool.start_volume + (1 - GAMMA) * step.seconds * pool.rate
                pool.rate = 2 * pool.rate - pool.start_rate
    return _error(storm, network, step)
