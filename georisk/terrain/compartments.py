"""Which coarse cell each DEM cell belongs to.

A coarse cell has one water level, so a ridge or wall through it would vanish. Instead the cell keeps the
largest compartment within its square, and each piece that is cut off joins the cell that it is open to.
Barriers then lie on the borders between cells, where the faces see them.
"""

import heapq

import numpy as np

from georisk.core.arrays import FloatArray, IntArray, kernel

BARRIER = 0.1  # m that a ridge must stand above the ground on both sides to part a cell
SLIVER = 0.4  # a square with less of it in the study area joins a neighbour


@kernel
def find_root(parent: IntArray, cell: int) -> int:
    while parent[cell] != cell:
        parent[cell] = parent[parent[cell]]
        cell = parent[cell]
    return cell


@kernel
def _largest_compartment(ground: FloatArray, walls: FloatArray) -> IntArray:
    """The cells of one square that stay together as water rises, as flat indices (Kruskal's method)."""
    rows, columns = ground.shape
    lowest = ground.copy().ravel()
    heights = np.full(2 * rows * columns, np.inf, np.float32)
    for cell in range(rows * columns):
        for axis in range(2):
            j, i = divmod(cell, columns)
            if j >= axis and i >= 1 - axis and np.isnan(walls[axis, j, i]):
                other = ground[j - axis, i - 1 + axis]
                if not np.isnan(other + ground[j, i]):
                    heights[2 * cell + axis] = max(other, ground[j, i])
    parent = np.arange(rows * columns)
    sizes = np.zeros(rows * columns, np.int64)
    for cell in range(rows * columns):
        sizes[cell] = not np.isnan(lowest[cell])
    for edge in np.argsort(heights):
        if np.isinf(heights[edge]):
            break
        a, b = find_root(parent, edge // 2), find_root(parent, edge // 2 - (columns if edge % 2 else 1))
        if a != b and heights[edge] - max(lowest[a], lowest[b]) < BARRIER:
            parent[b], lowest[a], sizes[a], sizes[b] = a, min(lowest[a], lowest[b]), sizes[a] + sizes[b], 0
    main = np.argmax(sizes)
    return np.array([cell for cell in range(rows * columns) if find_root(parent, cell) == main])


@kernel
def _claim(
    ground: FloatArray, walls: FloatArray, owner: IntArray, threshold: FloatArray, climb: bool
) -> None:
    """Give each free cell to the owner whose water reaches it at the lowest level (a priority flood)."""
    rows, columns = ground.shape
    queue = [(0.0, 0, 0, 0, 0)][:0]
    count = 0
    for seed in range(rows * columns + 1):
        # First every owned cell offers itself to its neighbours. Then the offers are taken, lowest first.
        while seed < rows * columns or queue:
            if seed < rows * columns:
                j, i = divmod(seed, columns)
            else:
                level, _, j, i, claimant = heapq.heappop(queue)
                if owner[j, i] >= 0:
                    continue
                owner[j, i], threshold[j, i] = claimant, level
            for dj, di in ((0, -1), (0, 1), (-1, 0), (1, 0)):
                y, x = j + dj, i + di
                if owner[j, i] < 0 or not (0 <= y < rows and 0 <= x < columns) or owner[y, x] >= 0:
                    continue
                wall = walls[abs(dj), max(j, y), max(i, x)]
                if np.isnan(ground[y, x]) or not (climb or np.isnan(wall)):
                    continue
                offer = max(threshold[j, i], ground[y, x], -np.inf if np.isnan(wall) else wall)
                count += 1
                heapq.heappush(queue, (offer + 0.0, count, y, x, int(owner[j, i] + 0)))
            if seed < rows * columns:
                break


@kernel
def assign_cells(
    ground: FloatArray, walls: FloatArray, row_starts: IntArray, column_starts: IntArray
) -> tuple[IntArray, FloatArray]:
    """The coarse cell that owns each DEM cell (-1 for none), and the level at which its water gets there.

    `walls[axis]` holds the crest on each cell's west or north face, or NaN.
    """
    rows, columns = len(row_starts) - 1, len(column_starts) - 1
    owner = np.full(ground.shape, -1, np.int32)
    threshold = ground.copy()
    filled = np.zeros((rows + 2, columns + 2))
    for cell in range(rows * columns):
        j, i = divmod(cell, columns)
        square = ground[row_starts[j] : row_starts[j + 1], column_starts[i] : column_starts[i + 1]]
        full = (row_starts[1] - row_starts[0]) * (column_starts[1] - column_starts[0])
        filled[j + 1, i + 1] = np.sum(~np.isnan(square)) / full
    for slivers in (False, True):
        for cell in range(rows * columns):
            j, i = divmod(cell, columns)
            beside = max(filled[j, i + 1], filled[j + 2, i + 1], filled[j + 1, i], filled[j + 1, i + 2])
            if filled[j + 1, i + 1] == 0 or slivers != (filled[j + 1, i + 1] < SLIVER <= beside):
                continue
            top, bottom, left, right = (
                row_starts[j],
                row_starts[j + 1],
                column_starts[i],
                column_starts[i + 1],
            )
            for member in _largest_compartment(
                ground[top:bottom, left:right], walls[:, top:bottom, left:right]
            ):
                y, x = top + member // (right - left), left + member % (right - left)
                if owner[y, x] < 0:
                    owner[y, x] = cell
        _claim(ground, walls, owner, threshold, False)
    _claim(ground, walls, owner, threshold, True)
    return owner, threshold
