"""The water that stands in the mesh at the start."""

import numpy as np
from scipy import ndimage

from georisk.core.arrays import BoolArray, FloatArray, kernel
from georisk.solver import layout
from georisk.solver.lanes import WIDTH
from georisk.solver.layout import Mesh
from georisk.solver.mesh import Placement
from georisk.terrain.subgrid import KNOTS, SEGMENTS

_SHARES = (np.arange(KNOTS) / SEGMENTS) ** 2


def wake_cells(mesh: Mesh, cells: BoolArray) -> None:
    """Bring these cells of the state, and their neighbours, into the sweep."""
    mesh.awake[1:-1] |= ndimage.binary_dilation(cells).reshape(len(cells), -1, WIDTH).any(axis=2)[1:-1]
    rows = mesh.awake.any(axis=1)
    mesh.spans[rows, 0] = mesh.awake[rows].argmax(axis=1)
    mesh.spans[rows, 1] = mesh.awake.shape[1] - mesh.awake[rows, ::-1].argmax(axis=1)
    mesh.spans[:, 2] = mesh.awake.sum(axis=1)


@kernel
def _interpolate(value: float, given: FloatArray, wanted: FloatArray) -> float:
    """In a table, running on along its last segment."""
    low = min(max(int(np.searchsorted(given, value)) - 1, 0), KNOTS - 2)
    slope = (wanted[low + 1] - wanted[low]) / max(given[low + 1] - given[low], 1e-12)
    return wanted[low] + (value - given[low]) * slope


@kernel
def _fill(mesh: Mesh, levels: FloatArray, ratio: float) -> None:
    state = mesh.state
    for cell in range(len(mesh.members) - 1):
        j, i = divmod(cell, state.shape[2])
        wet, summed, depth, lowest_dry = 0, 0.0, 0.0, np.inf
        for k in range(mesh.members[cell], mesh.members[cell + 1]):
            if not levels[k] > mesh.threshold[k]:
                lowest_dry = min(lowest_dry, mesh.threshold[k])
                continue
            wet, summed, depth = wet + 1, summed + levels[k], depth + (levels[k] - mesh.ground[k]) / ratio**2
            if levels[k] - mesh.ground[k] >= layout.WET:
                # Water that is there from the start has arrived, and has no rise.
                mesh.arrival[k], mesh.risen[k] = 0, True
        floor, above = state[j, layout.FLOOR, i], depth
        if wet and mesh.storage.size:
            # Under a lake a cell keeps the level, so that it starts at rest. Where the water ends in a
            # step, as at a dam, it keeps the volume.
            depths = _SHARES / state[j, layout.STORAGE_SCALE, i]
            if lowest_dry > summed / wet - layout.WET:
                depth = _interpolate(summed / wet - floor, mesh.storage[j, i], depths)
            above = _interpolate(depth, depths, mesh.storage[j, i])
        state[j, layout.DEPTH, i] = depth
        state[j, layout.LEVEL, i] = state[j, layout.PEAK_LEVEL, i] = floor + above


def fill_mesh(mesh: Mesh, placement: Placement, initial_level: FloatArray) -> None:
    """Set still water at the given levels. NaN is dry."""
    levels = (initial_level[placement.window] - placement.datum).astype(np.float32, copy=False)
    _fill(mesh, levels.ravel()[placement.order], placement.ratio)
    wake_cells(mesh, mesh.state[:, layout.DEPTH] > 0)
