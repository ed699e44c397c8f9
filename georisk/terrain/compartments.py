"""Which coarse cell of the solver each DEM cell belongs to.

A coarse cell has one water level, so a ridge or wall through it would vanish. Instead the cell keeps the
largest compartment within its square, and each piece that is cut off joins the cell that it is open to.
Barriers then lie on the borders between cells, where the faces see them. A compartment here is a patch of DEM
cells that are open to each other, and not the event tree's group of subbasins.

Throughout, `walls[axis]` holds the crest on each DEM cell's west (axis 0) or north (axis 1) face, or NaN.
"""

import heapq
from typing import Any

import numpy as np

from georisk.core.arrays import FloatArray, IntArray, kernel

BARRIER = 0.1  # m that a ridge must stand above the ground on both sides to part a cell
SLIVER = 0.4  # a square with less of it in the study area joins a neighbour


@kernel
def find_root(parent: IntArray, cell: int) -> int:
    """The cell that stands for this one's set, in a union-find forest. It shortens the path as it goes."""
    while parent[cell] != cell:
        parent[cell] = parent[parent[cell]]
        cell = parent[cell]
    return cell


@kernel
def _face_heights(ground: FloatArray, walls: FloatArray) -> FloatArray:
    """[2 × cell + axis]: the level at which water passes each face, or inf at a wall, nodata or the edge."""
    rows, columns = ground.shape
    heights = np.full(2 * rows * columns, np.inf, np.float32)
    for cell in range(rows * columns):
        row, column = divmod(cell, columns)
        for axis in range(2):
            row_beyond = row - axis
            column_beyond = column - 1 + axis
            if row_beyond < 0 or column_beyond < 0 or not np.isnan(walls[axis, row, column]):
                continue
            beyond = ground[row_beyond, column_beyond]
            if not np.isnan(beyond + ground[row, column]):
                heights[2 * cell + axis] = max(beyond, ground[row, column])
    return heights


@kernel
def _largest_compartment(ground: FloatArray, walls: FloatArray) -> IntArray:
    """The cells of one square that stay together as water rises, as flat indices.

    Faces are opened from the lowest up, as in Kruskal's method. A face joins two compartments unless it
    stands BARRIER or more above the bottoms of both.
    """
    rows, columns = ground.shape
    cell_count = rows * columns
    face_heights = _face_heights(ground, walls)
    parent = np.arange(cell_count)
    bottoms = ground.copy().ravel()  # of each compartment, at its root
    sizes = np.zeros(cell_count, np.int64)
    for cell in range(cell_count):
        sizes[cell] = not np.isnan(bottoms[cell])
    for face in np.argsort(face_heights):
        if np.isinf(face_heights[face]):
            break
        cell, axis = divmod(face, 2)
        here = find_root(parent, cell)
        beyond = find_root(parent, cell - (columns if axis else 1))
        if here != beyond and face_heights[face] - max(bottoms[here], bottoms[beyond]) < BARRIER:
            parent[beyond] = here
            bottoms[here] = min(bottoms[here], bottoms[beyond])
            sizes[here] += sizes[beyond]
            sizes[beyond] = 0
    largest = np.argmax(sizes)
    return np.array([cell for cell in range(cell_count) if find_root(parent, cell) == largest])


@kernel
def _claim_free_cells(
    ground: FloatArray, walls: FloatArray, owner: IntArray, threshold: FloatArray, over_walls: bool
) -> None:
    """Gives each free cell to the owner whose water reaches it at the lowest level (a priority flood)."""
    rows, columns = ground.shape
    # Each offer is a level, its number in the order of offers, a free cell's row and column, and an owner.
    offers: Any = [(0.0, 0, 0, 0, 0)][:0]  # The slice is empty, and tells numba the type.
    offer_count = 0

    def offer_to_neighbours(row: int, column: int, offer_count: int) -> int:
        for down, right in ((0, -1), (0, 1), (-1, 0), (1, 0)):
            next_row = row + down
            next_column = column + right
            if not (0 <= next_row < rows and 0 <= next_column < columns):
                continue
            if owner[next_row, next_column] >= 0 or np.isnan(ground[next_row, next_column]):
                continue
            wall = walls[abs(down), max(row, next_row), max(column, next_column)]
            if not (over_walls or np.isnan(wall)):
                continue
            crest = -np.inf if np.isnan(wall) else wall
            level = max(threshold[row, column], ground[next_row, next_column], crest)
            offer_count += 1
            # Adding 0 widens the numbers to the list's types.
            heapq.heappush(offers, (level + 0.0, offer_count, next_row, next_column, owner[row, column] + 0))
        return offer_count

    for row in range(rows):
        for column in range(columns):
            if owner[row, column] >= 0:
                offer_count = offer_to_neighbours(row, column, offer_count)
    while offers:
        level, _, row, column, claimant = heapq.heappop(offers)
        if owner[row, column] < 0:
            owner[row, column] = claimant
            threshold[row, column] = level
            offer_count = offer_to_neighbours(row, column, offer_count)


@kernel
def _shares_with_ground(ground: FloatArray, row_starts: IntArray, column_starts: IntArray) -> FloatArray:
    """The share of each square that has ground, with a rim of empty squares round them all."""
    rows = len(row_starts) - 1
    columns = len(column_starts) - 1
    whole_square = (row_starts[1] - row_starts[0]) * (column_starts[1] - column_starts[0])
    shares = np.zeros((rows + 2, columns + 2))
    for row in range(rows):
        for column in range(columns):
            band = ground[row_starts[row] : row_starts[row + 1]]
            square = band[:, column_starts[column] : column_starts[column + 1]]
            shares[row + 1, column + 1] = np.sum(~np.isnan(square)) / whole_square
    return shares


@kernel
def assign_cells(
    ground: FloatArray, walls: FloatArray, row_starts: IntArray, column_starts: IntArray
) -> tuple[IntArray, FloatArray]:
    """The coarse cell that owns each DEM cell (-1 for none), and the level at which its water gets there.

    The squares of the coarse cells start at the DEM's rows `row_starts` and columns `column_starts`. Slivers
    come second, and keep only what their neighbours could not reach.
    """
    rows = len(row_starts) - 1
    columns = len(column_starts) - 1
    owner = np.full(ground.shape, -1, np.int32)
    threshold = ground.copy()
    shares = _shares_with_ground(ground, row_starts, column_starts)
    for takes_slivers in (False, True):
        for cell in range(rows * columns):
            row, column = divmod(cell, columns)
            share = shares[row + 1, column + 1]
            fullest_neighbour = max(
                shares[row, column + 1],
                shares[row + 2, column + 1],
                shares[row + 1, column],
                shares[row + 1, column + 2],
            )
            is_sliver = share < SLIVER <= fullest_neighbour
            if share == 0 or is_sliver != takes_slivers:
                continue
            top, bottom = row_starts[row : row + 2]
            left, right = column_starts[column : column + 2]
            square = ground[top:bottom, left:right]
            for member in _largest_compartment(square, walls[:, top:bottom, left:right]):
                down, across = divmod(member, right - left)
                if owner[top + down, left + across] < 0:
                    owner[top + down, left + across] = cell
        _claim_free_cells(ground, walls, owner, threshold, False)
    _claim_free_cells(ground, walls, owner, threshold, True)
    return owner, threshold
