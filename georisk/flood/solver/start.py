"""The water that stands in the mesh at the start."""

import numpy as np
from scipy import ndimage

from georisk.core.arrays import BoolArray, FloatArray
from georisk.flood.solver import layout
from georisk.flood.solver.lanes import WIDTH
from georisk.flood.solver.layout import Mesh
from georisk.flood.solver.mesh import Placement
from georisk.terrain.subgrid import KNOTS, SEGMENTS

_SHARES = (np.arange(KNOTS) / SEGMENTS) ** 2


def wake_cells(mesh: Mesh, cells: BoolArray) -> None:
    """Bring these cells of the state, and their neighbours, into the sweep."""
    mesh.awake[1:-1] |= ndimage.binary_dilation(cells).reshape(len(cells), -1, WIDTH).any(axis=2)[1:-1]
    rows = mesh.awake.any(axis=1)
    mesh.spans[rows, 0] = mesh.awake[rows].argmax(axis=1)
    mesh.spans[rows, 1] = mesh.awake.shape[1] - mesh.awake[rows, ::-1].argmax(axis=1)
    mesh.spans[:, 2] = mesh.awake.sum(axis=1)


def _read_tables(value: FloatArray, given: FloatArray, wanted: FloatArray) -> FloatArray:
    """Interpolate in one table for each value, running on along its last segment."""
    low = np.clip((given <= value[:, None]).sum(axis=1) - 1, 0, KNOTS - 2)
    at = np.arange(len(value))
    slope = (wanted[at, low + 1] - wanted[at, low]) / np.maximum(given[at, low + 1] - given[at, low], 1e-12)
    return wanted[at, low] + (value - given[at, low]) * slope


def fill_mesh(mesh: Mesh, placement: Placement, initial_level: FloatArray) -> None:
    """Set still water at the given levels. NaN is dry."""
    state = mesh.state
    level = initial_level[placement.window].ravel()[placement.order] - placement.datum
    owner = placement.owner.ravel()[placement.order]
    wet = level > mesh.threshold
    size = len(mesh.members) - 1
    counts = np.bincount(owner[wet], minlength=size)
    cells = np.flatnonzero(counts)
    rows, columns = np.divmod(cells, placement.columns)
    floor = state[rows, layout.FLOOR, columns]
    depth = np.bincount(owner[wet], (level - mesh.ground)[wet], size)[cells] / placement.ratio**2
    above: FloatArray = depth
    if mesh.storage.size:
        # Under a lake a cell keeps the level, so that it starts at rest. Where the water ends in a step,
        # as at a dam, it keeps the volume.
        mean = np.bincount(owner[wet], level[wet], size) / np.maximum(counts, 1)
        stepped = np.bincount(owner, ~wet & (mesh.threshold < mean[owner] - layout.WET), size)[cells] > 0
        levels, depths = (
            mesh.storage[rows, columns],
            _SHARES / state[rows, layout.STORAGE_SCALE, columns][:, None],
        )
        depth = np.where(stepped, depth, _read_tables(mean[cells] - floor, levels, depths))
        above = _read_tables(depth, depths, levels)
    state[rows, layout.DEPTH, columns] = depth
    state[rows, layout.LEVEL, columns] = state[rows, layout.PEAK_LEVEL, columns] = floor + above
    # Water that is there from the start has arrived, and has no rise.
    standing = wet & (level - mesh.ground >= layout.WET)
    mesh.arrival[standing], mesh.risen[standing] = 0, True
    wake_cells(mesh, state[:, layout.DEPTH] > 0)
