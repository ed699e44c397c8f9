"""The solver on bare arrays, for a notebook."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from georisk.core.arrays import as_floats
from georisk.core.errors import InputError
from georisk.core.grid import Grid
from georisk.core.series import Series
from georisk.solver.flood import Flood
from georisk.solver.problem import Problem, SolverSettings, Source
from georisk.solver.solve import solve


def _source(cell: tuple[int, int], points: Sequence[tuple[float, float]], ground: np.ndarray) -> Source:
    row, column = cell
    if not (0 <= row < ground.shape[0] and 0 <= column < ground.shape[1]) or np.isnan(ground[row, column]):
        raise InputError(
            f"inflows: cell {cell} is not on the ground. Give (row, column) of a cell that is not NaN."
        )
    table = np.asarray(points, float)
    paired = table.ndim == 2 and table.shape[1] == 2 and np.isfinite(table).all()
    if not paired or (np.diff(table[:, 0]) <= 0).any() or (table[:, 1] < 0).any():
        raise InputError(
            f"inflows: cell {cell} needs (seconds, m³/s) pairs, with rising times and no negative flow."
        )
    return Source(f"inflow {row} {column}", np.array([row]), np.array([column]), np.ones(1), Series(*table.T))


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
    """Solve the shallow-water equations on closed terrain (Stelling and Duinmeijer 2003).

    `ground` is a north-up array of heights in m on square cells of `dem_cell_size` m; NaN cells are walls.
    `duration` is in s. `initial_level` is still water in m, NaN where dry. `inflows` maps (row, column) to
    (s, m³/s) pairs. A `cell_size` coarser than the DEM's runs on subgrid tables; the maps stay on `ground`'s
    cells. Levees, breaches, rain and open edges need a study file.
    """
    for name, number in (("dem_cell_size", dem_cell_size), ("duration", duration)):
        if not isinstance(number, Real):
            raise InputError(f"{name} is {number!r}. Give one number, in metres or seconds.")
    heights = as_floats(ground)
    if heights.ndim != 2 or np.isnan(heights).all() or np.isinf(heights).any():
        raise InputError("ground must be a 2D array of finite heights, with NaN for the cells left out.")
    roughness = np.broadcast_to(as_floats(manning).astype(np.float32), heights.shape)
    if not (
        dem_cell_size > 0
        and 0 < duration < np.inf
        and threads >= 1
        and (roughness >= 0)[heights == heights].all()
    ):
        raise InputError("dem_cell_size, duration and threads must be above 0, and manning 0 or more.")
    if equations not in ("full", "local-inertial"):
        raise InputError(f'equations is "{equations}". Use "full" or "local-inertial".')
    problem = Problem(
        grid=Grid(0.0, heights.shape[0] * float(dem_cell_size), float(dem_cell_size), heights.shape),
        ground=heights,
        duration=duration,
        manning=roughness,
        sources=[_source(cell, points, heights) for cell, points in (inflows or {}).items()],
        initial_level=None
        if initial_level is None
        else np.broadcast_to(as_floats(initial_level), heights.shape),
    )
    return solve(
        problem, SolverSettings(cell_size=cell_size, equations=equations, threads=threads), final=True
    )
