"""One time step of the pools' volumes V, whose rate is dV/dt = rain + the links' flows - pumping.

A long sill levels two pools within seconds, while a storm lasts for days. So the step is implicit: the
second-order method of Alexander (1977), which damps such fast exchanges at any length of step. We call its
two stages substeps, since a stage is a water level here. With the step h and γ = 1 - √½, they solve

    V1 = V0 + γ h rate(t + γ h, V1)
    V2 = V0 + (1 - γ) h rate(t + γ h, V1) + γ h rate(t + h, V2)

Volumes change only by flows that leave one pool as they enter another, so water is conserved.
"""

import numpy as np

from georisk.core.arrays import inlined
from georisk.event_tree.storage import stage_and_area
from georisk.event_tree.timed.flows import RoutingStep, is_raining, set_flow, set_time
from georisk.event_tree.timed.network import OUTSIDE, FlowNetwork, TimedStorm

GAMMA = 1 - np.sqrt(0.5)  # the share of the step that each substep solves for
CONVERGED = 0.003  # m of stage that an iteration may leave in doubt
LARGEST_CHANGE = 0.09  # m; a larger one may have opened a link that the iteration did not see
MOST_ITERATIONS = 12
SHORTEST_STEP = 0.5  # s; it is taken whatever its error
# A step may differ from one of the first order by a share of the greatest depth so far, within two bounds
# in m. Its own error is far smaller than that difference.
RELATIVE_TOLERANCE = 0.04
LEAST_TOLERANCE = 0.002
GREATEST_TOLERANCE = 0.03
LEAST_AREA = 0.02  # of a subbasin; the stage of a smaller puddle is not followed closely
_ROUNDING_FLOW = 1e-6  # m³/s


@inlined
def step_mean(in_first_substep: float, in_second_substep: float) -> float:
    """The mean of a flow over a step, as the method weighs its two substeps."""
    return (1 - GAMMA) * in_first_substep + GAMMA * in_second_substep


@inlined
def _uncouple(network: FlowNetwork, row: int) -> None:
    """Leaves only the pool's own area in its row of the matrix."""
    area = network.pools[row].area
    for column in range(network.counts.pools):
        network.matrix[row, column] = area if column == row else 0.0


@inlined
def sum_inflows(storm: TimedStorm, network: FlowNetwork, step: RoutingStep, seconds: float) -> None:
    """Sums the flows by pool, and sets the matrix to area - seconds × d(inflow) / d(stage)."""
    matrix = network.matrix
    rains = is_raining(storm, step)
    for index in range(network.counts.pools):
        pool = network.pools[index]
        pool.inflow = pool.rain if rains else 0.0
        pool.stiffness = 0.0
        _uncouple(network, index)
    for link in network.links[: network.counts.awake_links]:
        if not set_flow(storm, network, link):
            continue
        network.pools[link.pool].inflow += link.flow
        matrix[link.pool, link.pool] -= seconds * link.by_pool
        if link.far_pool == OUTSIDE:
            network.pools[link.pool].stiffness -= link.by_pool
        else:
            network.pools[link.far_pool].inflow -= link.flow
            matrix[link.pool, link.far_pool] -= seconds * link.by_far_pool
            matrix[link.far_pool, link.far_pool] += seconds * link.by_far_pool
            matrix[link.far_pool, link.pool] += seconds * link.by_pool


@inlined
def _set_residuals(network: FlowNetwork, seconds: float) -> None:
    """Sets the right-hand side: the m³ that each pool lacks to satisfy the substep's equation."""
    for index in range(network.counts.pools):
        pool = network.pools[index]
        residual = pool.known_volume + seconds * (pool.inflow - pool.pump_capacity) - pool.volume
        if pool.volume <= 0 and residual <= 0:
            # Its pumps keep it dry, so its stage is fixed.
            residual = 0.0
            _uncouple(network, index)
        network.changes[index] = residual


@inlined
def _solve_for_changes(network: FlowNetwork) -> None:
    """Solves for the changes of stage by Gauss's method. The diagonal dominates, so it needs no pivoting."""
    count = network.counts.pools
    matrix = network.matrix
    changes = network.changes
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
def _correct_flows(network: FlowNetwork) -> None:
    """Moves each flow along its slopes to the changed stages."""
    for link in network.links[: network.counts.awake_links]:
        if link.by_pool != 0 or link.by_far_pool != 0:
            correction = link.by_pool * network.changes[link.pool]
            if link.far_pool != OUTSIDE:
                correction += link.by_far_pool * network.changes[link.far_pool]
                network.pools[link.far_pool].inflow -= correction
            network.pools[link.pool].inflow += correction
            link.flow += correction


@inlined
def _update_pools(storm: TimedStorm, network: FlowNetwork, seconds: float) -> bool:
    """Takes the volumes from the corrected flows. Returns whether the iteration has converged."""
    has_converged = True
    for index in range(network.counts.pools):
        pool = network.pools[index]
        unpumped_volume = pool.known_volume + seconds * pool.inflow
        pool.pumped = min(pool.pump_capacity, unpumped_volume / seconds)
        pool.volume = max(unpumped_volume - seconds * pool.pump_capacity, 0.0)
        pool.rate = pool.inflow - pool.pumped
        # A change leaves doubt only as far as the flows depend on the stage.
        share_of_flows = max(1 - pool.area / network.matrix[index, index], 0.0)
        previous_stage = pool.stage
        pool.stage, pool.area = stage_and_area(storm.pools, pool.subbasin, pool.volume)
        change = abs(pool.stage - previous_stage)
        doubt = max(change, abs(network.changes[index])) * share_of_flows
        if change > LARGEST_CHANGE or doubt > CONVERGED * storm.step_factor:
            has_converged = False
    return has_converged


@inlined
def _solve_substep(storm: TimedStorm, network: FlowNetwork, step: RoutingStep, share: float) -> bool:
    """Solves V = known volume + γ h dV/dt by Newton's method, at a share of the way through the step.

    The first guess is that each pool's rate holds. Returns whether the iteration converged.
    """
    seconds = GAMMA * step.seconds
    set_time(storm, network, step, step.start + share * step.seconds)
    for pool in network.pools[: network.counts.pools]:
        pool.volume = max(pool.known_volume + seconds * pool.rate, 0.0)
        pool.stage, pool.area = stage_and_area(storm.pools, pool.subbasin, pool.volume)
    for _ in range(MOST_ITERATIONS):
        sum_inflows(storm, network, step, seconds)
        _set_residuals(network, seconds)
        _solve_for_changes(network)
        _correct_flows(network)
        if _update_pools(storm, network, seconds):
            return True
    return False


@inlined
def _keep_first_substep(network: FlowNetwork, step: RoutingStep) -> None:
    """Notes the first substep's flows, and extrapolates each pool's rate as a guess for the second."""
    for link in network.links[: network.counts.awake_links]:
        link.first_flow = link.flow
    for pool in network.pools[: network.counts.pools]:
        pool.first_rate = pool.rate
        pool.first_pumped = pool.pumped
        pool.known_volume = pool.start_volume + (1 - GAMMA) * step.seconds * pool.rate
        pool.rate = 2 * pool.rate - pool.start_rate


@inlined
def _relative_error(storm: TimedStorm, network: FlowNetwork, step: RoutingStep) -> float:
    """The largest error of a pool's stage, over its tolerance. It is inf if water was made from nothing.

    The error in m is estimated as the step × the change of dV/dt within it / the water's area.
    """
    worst = 0.0
    for pool in network.pools[: network.counts.pools]:
        if step_mean(pool.first_pumped, pool.pumped) < -_ROUNDING_FLOW:
            return np.inf
        late_change = GAMMA * abs(pool.rate - pool.first_rate)
        early_change = (1 - GAMMA) * abs(pool.first_rate - pool.start_rate)
        area = max(pool.area, pool.start_area, LEAST_AREA * storm.pools.areas[pool.subbasin])
        # A pool that follows the water outside forgets its errors.
        area += GAMMA * step.seconds * max(min(pool.stiffness, pool.start_stiffness), 0.0)
        depth = max(pool.peak_stage, pool.stage) - storm.pools.floors[pool.subbasin]
        tolerance = min(GREATEST_TOLERANCE, max(RELATIVE_TOLERANCE * depth, LEAST_TOLERANCE))
        worst = max(worst, step.seconds * max(late_change, early_change) / (area * tolerance))
    return worst


@inlined
def try_step(storm: TimedStorm, network: FlowNetwork, step: RoutingStep) -> float:
    """Takes the pools from the start of a step to its end, and returns the error over what is allowed."""
    for pool in network.pools[: network.counts.pools]:
        pool.known_volume = pool.start_volume
        pool.stage = pool.start_stage
        pool.rate = pool.start_rate
    # The loop keeps the inlined solver from being compiled twice.
    for share in (GAMMA, 1.0):
        has_converged = _solve_substep(storm, network, step, share)
        if not has_converged and step.seconds > SHORTEST_STEP:
            return np.inf
        if share < 1:
            _keep_first_substep(network, step)
    return _relative_error(storm, network, step)
