"""The watch for instability.

An unstable run can conserve mass, and can even calm down again as the step shrinks, leaving false peaks
behind. What it cannot hide is a face whose flow reverses at every step, which no resolved wave does.
"""

from typing import Any

import numpy as np

from georisk.core.arrays import inlined
from georisk.solver.layout import REVERSAL, VELOCITY, Mesh, Step

NOTICED = 0.002  # m of depth sent back and forth, from which a face is followed
HARMFUL = 0.02  # m
BURST, LASTING = 3, 24  # reversals in a row that condemn a swing that has grown, and one that has not


@inlined
def _swing(mesh: Mesh, step: Step, row: int, axis: int, column: int) -> float:
    """The depth that a face sent one way in the last step and back in this one."""
    old = mesh.state[row, step.old + VELOCITY + axis, column]
    new = mesh.state[row, step.new + VELOCITY + axis, column]
    if not old * new < 0:
        return 0.0
    return step.ratio * abs(mesh.state[row, step.discharge + axis, column]) * np.sqrt(-old / new)


@inlined
def is_ringing(mesh: Mesh, step: Step, clock: Any, first: int, end: int) -> bool:
    """Follow the face that swings most. The clock keeps its place, and its count of reversals."""
    if clock.flips:
        swing = _swing(mesh, step, clock.row, clock.axis, clock.column)
        clock.flips = clock.flips + 1 if swing > NOTICED else 0
        if clock.flips >= LASTING or (clock.flips >= BURST and swing > max(HARMFUL, 3 * clock.first_swing)):
            return True
    if clock.flips == 0:
        row = first
        for other in range(first, end):
            row = other if mesh.extremes[other, REVERSAL] > mesh.extremes[row, REVERSAL] else row
        clock.first_swing = NOTICED
        if step.ratio * np.sqrt(mesh.extremes[row, REVERSAL]) > NOTICED:
            for axis in range(2):
                for column in range(mesh.state.shape[2]):
                    swing = _swing(mesh, step, row, axis, column)
                    if swing > clock.first_swing:
                        clock.row, clock.axis, clock.column = row, axis, column
                        clock.flips, clock.first_swing = 1, swing
    return False
