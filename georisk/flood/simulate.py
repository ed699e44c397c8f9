"""The solver on bare arrays, for a notebook."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from georisk.core.arrays import FloatArray, as_floats
from georisk.core.errors import InputError
from georisk.core.grid import Grid
from georisk.core.series import Series
from georisk.solver.flood import Flood
from georisk.solver.problem import Problem, SolverSettings, Source
from georisk.solver.solve import solve


def _inflow(cell: tuple[int, int], hydrograph: Sequence[tuple[float, float]], ground: FloatArray) -> Source:
    """Check one entry of `inflows`, and make its source."""
    row, column = cell
    is_on_grid = 0 <= row < ground.shape[0] and 0 <= column < ground.shape[1]
    if not is_on_grid or np.isnan(ground[row, column]):
        raise InputError(
            f"inflows: cell {cell} is not on the ground. Give (row, column) of a cell that is not NaN."
        )
    table = np.asarray(hydrograph, float)
    is_pairs = table.ndim == 2 and table.shape[1] == 2 and np.isfinite(table).all()
    if not is_pairs or (np.diff(table[:, 0]) <= 0).any() or (table[:, 1] < 0).any():
        raise InputError(
            f"inflows: cell {cell} needs (seconds, m³/s) pairs, with rising times and no negative flow."
        )
    times, discharges = table.T
    return Source(
        name=f"inflow {row} {column}",
        rows=np.array([row]),
        columns=np.array([column]),
        shares=np.ones(1),
        discharge=Series(times, discharges),
    )


def simulate_flood(
    ground: ArrayLike,
    *,
    dem_cell_size: float,
    duration: float,
    manning: ArrayLike = 0.033,
    initial_level: ArrayLike | None = None,
    inflows: Mapping[tuple[int, int], Sequence[tuple[float, float]]] | None = None,
    cell_size: float | None = None,
    equations: Literal["full", "local-inertial"] = "full",
    threads: int = 1,
) -> Flood:
    """Solve the shallow-water equations on closed terrain, and map the flood.

    The scheme is that of Stelling and Duinmeijer (2003). No water leaves the grid. Levees, breaches, rain and
    open edges need a study file.

    Args:
        ground: The heights in m, as a 2D array with north up. Cells that are NaN or masked are walls.
        dem_cell_size: The side of the square cells of `ground`, in m.
        duration: The time to simulate, in s.
        manning: Manning's n in s/m^(1/3), as one number or an array like `ground`.
        initial_level: The level of still water at the start in m, as one number or an array like `ground`.
            A cell is dry where it is NaN or below the ground. By default all are dry.
        inflows: A hydrograph for each (row, column) of `ground` where water wells up. It is a list of pairs
            of a time in s and a discharge in m³/s. The discharge is linear between them, and holds its first
            and last values before and after.
        cell_size: The side of the solver's cells, in m. If it is coarser than `dem_cell_size`, the run is
            faster and uses subgrid tables (after Casulli 2009). The maps stay on the cells of `ground`.
        equations: "full", or "local-inertial" to drop the advection of momentum.
        threads: The most threads to use. The result does not depend on it.

    Returns:
        The flood, with all of its maps and a hydrograph for each inflow.

    Raises:
        InputError: If an argument is out of range, or an inflow is not on the ground.
        SolverError: If the flow stays unstable with a quarter of the time step, or if an inflow touches no
            cell of the solver that water can enter.
    """
    for name, number in (("dem_cell_size", dem_cell_size), ("duration", duration)):
        if not isinstance(number, Real):
            raise InputError(f"{name} is {number!r}. Give one number, in metres or seconds.")
    heights = as_floats(ground)
    if heights.ndim != 2 or np.isnan(heights).all() or np.isinf(heights).any():
        raise InputError("ground must be a 2D array of finite heights, with NaN for the cells left out.")
    roughness = np.broadcast_to(as_floats(manning).astype(np.float32), heights.shape)
    are_positive = dem_cell_size > 0 and 0 < duration < np.inf and threads >= 1
    if not (are_positive and (roughness >= 0)[~np.isnan(heights)].all()):
        raise InputError("dem_cell_size, duration and threads must be above 0, and manning 0 or more.")
    if equations not in ("full", "local-inertial"):
        raise InputError(f'equations is "{equations}". Use "full" or "local-inertial".')

    sources = [_inflow(cell, hydrograph, heights) for cell, hydrograph in (inflows or {}).items()]
    levels = None
    if initial_level is not None:
        levels = np.broadcast_to(as_floats(initial_level), heights.shape)
    north = heights.shape[0] * float(dem_cell_size)
    problem = Problem(
        grid=Grid(0.0, north, float(dem_cell_size), heights.shape),
        ground=heights,
        duration=duration,
        manning=roughness,
        sources=sources,
        initial_level=levels,
    )
    settings = SolverSettings(cell_size=cell_size, equations=equations, threads=threads)
    return solve(problem, settings, final=True)
