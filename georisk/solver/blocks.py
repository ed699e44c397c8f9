"""Which blocks of sixteen cells take part in a step.

A block is *awake* from when water first comes into it or beside it. The sweep skips all the others, so dry
land costs no time. A block never falls asleep again.
"""

import numpy as np
from scipy import ndimage

from georisk.core.arrays import BoolArray, inlined
from georisk.solver.lanes import WIDTH, Lanes, bits
from georisk.solver.layout import Mesh


@inlined
def wake(mesh: Mesh, row: int, block: int) -> None:
    """Bring a block into the sweep. The ring of closed cells stays out."""
    rows, blocks = mesh.awake.shape
    if 0 < row < rows - 1 and 0 <= block < blocks and not mesh.awake[row, block]:
        mesh.awake[row, block] = True
        span = mesh.spans[row]
        span.first_block = min(span.first_block, block)
        span.end_block = max(span.end_block, block + 1)
        span.awake_blocks += 1


@inlined
def wake_neighbours(mesh: Mesh, row: int, block: int, depth: Lanes) -> None:
    """Wake the blocks beside any cell of this block that holds water for the first time."""
    newly_wet = bits(depth > 0.0) & ~np.int64(mesh.wetted[row, block])
    if newly_wet:
        mesh.wetted[row, block] |= newly_wet
        wake(mesh, row - 1, block)
        wake(mesh, row + 1, block)
        if newly_wet & 1:  # the block's first cell
            wake(mesh, row, block - 1)
        if newly_wet >> (WIDTH - 1):  # its last
            wake(mesh, row, block + 1)


def wake_cells(mesh: Mesh, cells: BoolArray) -> None:
    """Bring cells and their neighbours into the sweep before a run. `cells` is [row, column] of the state."""
    rows, blocks = mesh.awake.shape
    with_neighbours = ndimage.binary_dilation(cells)
    by_block = with_neighbours.reshape(rows, blocks, WIDTH).any(axis=2)
    mesh.awake[1:-1] |= by_block[1:-1]

    awake_rows = mesh.awake.any(axis=1)
    mesh.spans["first_block"][awake_rows] = mesh.awake[awake_rows].argmax(axis=1)
    mesh.spans["end_block"][awake_rows] = blocks - mesh.awake[awake_rows, ::-1].argmax(axis=1)
    mesh.spans["awake_blocks"] = mesh.awake.sum(axis=1)
