"""The water that stands in the mesh at the start."""

import numpy as np

from georisk.core.arrays import FloatArray, kernel
from georisk.core.constants import WET
from georisk.solver import layout
from georisk.solver.blocks import wake_cells
from georisk.solver.layout import Mesh
from georisk.solver.mesh import Placement
from georisk.terrain.subgrid import KNOTS, SEGMENTS

_KNOT_SHARES = (np.arange(KNOTS) / SEGMENTS) ** 2  # of a table's range, at each of its knots


@kernel
def _interpolate(x: float, table_x: FloatArray, table_y: FloatArray) -> float:
    """Interpolate in a subgrid table, running on along its last segment."""
    low = min(max(int(np.searchsorted(table_x, x)) - 1, 0), KNOTS - 2)
    slope = (table_y[low + 1] - table_y[low]) / max(table_x[low + 1] - table_x[low], 1e-12)
    return table_y[low] + (x - table_x[low]) * slope


@kernel
def _fill_cells(mesh: Mesh, levels: FloatArray, ratio: float) -> None:
    """Set each cell's depth and level from the `levels` on its DEM cells, which are in the mesh's order."""
    state = mesh.state
    for cell in range(len(mesh.dem_starts) - 1):
        row, column = divmod(cell, state.shape[2])
        wet_cells = 0
        summed_levels = 0.0
        depth = 0.0
        lowest_dry = np.inf
        for dem_cell in range(mesh.dem_starts[cell], mesh.dem_starts[cell + 1]):
            if not levels[dem_cell] > mesh.threshold[dem_cell]:
                lowest_dry = min(lowest_dry, mesh.threshold[dem_cell])
                continue
            dem_depth = levels[dem_cell] - mesh.ground[dem_cell]
            wet_cells += 1
            summed_levels += levels[dem_cell]
            depth += dem_depth / ratio**2
            if dem_depth >= WET:
                # Water that is there from the start has arrived, and has no rise.
                mesh.arrival[dem_cell] = 0
                mesh.risen[dem_cell] = True

        floor = state[row, layout.FLOOR, column]
        height = depth
        if wet_cells and mesh.storage.size:
            knot_depths = _KNOT_SHARES / state[row, layout.STORAGE_SCALE, column]
            knot_heights = mesh.storage[row, column]
            mean_level = summed_levels / wet_cells
            # Under a lake a cell keeps the level, so that it starts at rest. Where the water ends in a
            # step, as at a dam, it keeps the volume.
            if lowest_dry > mean_level - WET:
                depth = _interpolate(mean_level - floor, knot_heights, knot_depths)
            height = _interpolate(depth, knot_depths, knot_heights)
        state[row, layout.DEPTH, column] = depth
        state[row, layout.LEVEL, column] = floor + height
        state[row, layout.PEAK_LEVEL, column] = floor + height


def fill_mesh(mesh: Mesh, placement: Placement, initial_level: FloatArray) -> None:
    """Put still water into a dry mesh. `initial_level` is in m on the DEM's cells, and NaN where dry."""
    levels = (initial_level[placement.window] - placement.datum).astype(np.float32, copy=False)
    _fill_cells(mesh, levels.ravel()[placement.order], placement.ratio)
    wake_cells(mesh, mesh.state[:, layout.DEPTH] > 0)
