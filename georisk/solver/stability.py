"""The watch for instability.

An unstable run can conserve mass, and can even calm down again as the step shrinks, leaving false peaks
behind. What it cannot hide is a face whose flow reverses at every step, which no resolved wave does. The
*swing* of such a face is the depth that it sends back and forth. This test and its limits are our own.
"""

from typing import Any

import numpy as np

from georisk.core.arrays import inlined
from georisk.solver.layout import VELOCITY, Mesh, Step

NOTICED_SWING = 0.002  # m, from which a face is followed
HARMFUL_SWING = 0.02  # m
HARMFUL_GROWTH = 3  # times the swing at which the face was first noticed
GROWING_REVERSALS = 3  # in a row, which condemn a swing that has passed both of those limits
STEADY_REVERSALS = 24  # in a row, which condemn any swing


@inlined
def _swing(mesh: Mesh, step: Step, row: int, axis: int, column: int) -> float:
    """Return a face's swing in m, Δt/Δx h √(-u_old u_new), or 0 if its flow did not reverse in this step."""
    old_velocity = mesh.state[row, step.old + VELOCITY + axis, column]
    new_velocity = mesh.state[row, step.new + VELOCITY + axis, column]
    if not old_velocity * new_velocity < 0:
        return 0.0
    discharge = mesh.state[row, step.discharge + axis, column]
    return step.dt_over_dx * abs(discharge) * np.sqrt(-old_velocity / new_velocity)


@inlined
def _follow_largest_swing(mesh: Mesh, step: Step, clock: Any, first_row: int, end_row: int) -> None:
    """Start to follow the face that swings most, if any is worth noticing.

    The sweep has noted each row's largest reversal, so only one row has to be searched.
    """
    worst_row = first_row
    for row in range(first_row, end_row):
        if mesh.extremes[row].reversal > mesh.extremes[worst_row].reversal:
            worst_row = row
    clock.first_swing = NOTICED_SWING
    if not step.dt_over_dx * np.sqrt(mesh.extremes[worst_row].reversal) > NOTICED_SWING:
        return
    for axis in range(2):
        for column in range(mesh.state.shape[2]):
            swing = _swing(mesh, step, worst_row, axis, column)
            if swing > clock.first_swing:
                clock.row = worst_row
                clock.axis = axis
                clock.column = column
                clock.reversals = 1
                clock.first_swing = swing


@inlined
def is_ringing(mesh: Mesh, step: Step, clock: Any, first_row: int, end_row: int) -> bool:
    """Tell whether a face has reversed so often in a row that the run is unstable. Call it after each step.

    One face is followed at a time. The clock keeps its place and its count of reversals.
    """
    if clock.reversals:
        swing = _swing(mesh, step, clock.row, clock.axis, clock.column)
        clock.reversals = clock.reversals + 1 if swing > NOTICED_SWING else 0
        has_grown = swing > max(HARMFUL_SWING, HARMFUL_GROWTH * clock.first_swing)
        if clock.reversals >= STEADY_REVERSALS or (clock.reversals >= GROWING_REVERSALS and has_grown):
            return True
    if clock.reversals == 0:
        _follow_largest_swing(mesh, step, clock, first_row, end_row)
    return False
