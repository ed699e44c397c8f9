"""Where each segment of the event tree meets the DEM's cells.

All the floods of a study share one mesh, so no breach may cut the levee's body out of the DEM. Its water is
led under that body instead, to the cells at the inner toe.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.defenses.boundary_cells import REACH_INLAND, BoundaryCells, cells_along_line
from georisk.defenses.openings import LEVEE_WIDTH, OUTER_TOE
from georisk.defenses.sites import Taken, site_on_walls
from georisk.defenses.walls import Wall
from georisk.event_tree.segments import NONE
from georisk.event_tree.system import LeveeSystem
from georisk.inputs.model import Terrain
from georisk.terrain.lines import frame, runs
from georisk.terrain.network import Network

TOE_SLACK = 0.05  # m above a breach's invert at which the ground counts as low enough


class Run(NamedTuple):
    """An unbroken length of one segment, in pieces that each feed one cell and have one crest."""

    wall: Wall
    boundary_cells: BoundaryCells
    points: FloatArray  # [piece, (x, y)]: its middle


class Gateway(NamedTuple):
    """Where a breach or a gate lies."""

    wall: Wall
    taken: tuple[Taken, ...]
    point: shapely.Point
    boundary_cells: BoundaryCells  # measured from its middle
    far_cells: BoundaryCells | None  # on the other side of an inner dike


def _protected_side(line: shapely.LineString, along: FloatArray, subbasin: int, terrain: Terrain) -> int:
    """+1 for the left. It is where the subbasin lies, else the inside of a ring, else the lower ground."""
    size = terrain.grid.cell_size
    points, normals = frame(line, along, 2 * size)
    distances = np.linspace(size / 2, max(2 * REACH_INLAND, 6 * size), 24)[:, None, None]
    strips = [np.moveaxis(points + side * distances * normals, 2, 0) for side in (1, -1)]
    left, right = (np.mean(terrain.grid.sample(terrain.subbasin, x, y, NONE) == subbasin) for x, y in strips)
    if abs(left - right) > 0.3 * max(left, right) or not left:
        return 1 if left >= right else -1
    if line.is_closed:
        return 1 if shapely.is_ccw(line) else -1
    left_ground, right_ground = (np.nanmedian(terrain.grid.sample(terrain.dem, *strip)) for strip in strips)
    if abs(left_ground - right_ground) > TOE_SLACK:
        return 1 if left_ground < right_ground else -1
    # On level ground the study area reaches farther on the protected side.
    middle = np.mean(terrain.grid.centres(*np.nonzero(terrain.subbasin == subbasin)), axis=1)
    return 1 if np.sum((middle - points) * normals) >= 0 else -1


def nearest_cells(points: FloatArray, cells: BoolArray, terrain: Terrain) -> tuple[IntArray, IntArray]:
    """Of the marked cells, the row and column of the nearest to each point."""
    rows, columns = np.nonzero(cells if cells.any() else terrain.open)
    nearest = KDTree(np.column_stack(terrain.grid.centres(rows, columns))).query(points)[1]
    return rows[nearest], columns[nearest]


def _ports(
    wall: Wall, stations: pd.DataFrame, side: int, cells: BoolArray, terrain: Terrain
) -> BoundaryCells:
    """Water comes in along all of a segment, so a length far from its subbasin feeds the nearest cell."""
    half = stations["length"].to_numpy() / 2
    firsts, lasts = stations["along"].to_numpy() - half, stations["along"].to_numpy() + half
    near = cells_along_line(wall.line, firsts[0], lasts[-1], side, terrain.grid, cells)
    limits = np.unique(np.concatenate([firsts[:1], lasts[-1:], near.first, near.last]))
    is_far = ~np.isin(limits[:-1], near.first) & (np.diff(limits) > 1e-6)
    if not is_far.any():
        return near
    limits = np.union1d(limits, firsts)
    middles = (limits[1:] + limits[:-1]) / 2
    is_far = np.append(near.last, -np.inf)[np.searchsorted(near.first, middles) - 1] < middles
    points, normals = frame(wall.line, middles[is_far], 2 * terrain.grid.cell_size)
    rows, columns = nearest_cells(points, cells, terrain)
    east, north = side * normals.T
    far = BoundaryCells(rows, columns, limits[:-1][is_far], limits[1:][is_far], east, north, np.nan * east)
    order = np.argsort(np.concatenate([near.first, far.first]))
    return BoundaryCells._make(np.concatenate(pair)[order] for pair in zip(near, far, strict=True))


def _toes(
    points: FloatArray, inward: FloatArray, floor: float, cells: BoolArray, terrain: Terrain
) -> IntArray:
    """[(row, column), point]: where the ground behind each first comes down to `floor`, or else is lowest.

    A bank that begins just inside the line is passed. The row is -1 where none of `cells` is near.
    """
    grid = terrain.grid
    distances = np.arange(0.25 * grid.cell_size, max(LEVEE_WIDTH, 3 * grid.cell_size), grid.cell_size / 2)
    x, y = np.moveaxis(points[:, None] + distances[:, None] * inward[:, None], 2, 0)
    rows, columns = grid.locate(x, y)
    centres = np.stack(grid.centres(rows, columns), axis=2)
    is_behind = ((centres - points[:, None]) * inward[:, None]).sum(axis=2) > 0
    heights = np.where(grid.sample(cells, x, y, False) & is_behind, grid.sample(terrain.dem, x, y), np.inf)
    is_bank = np.isfinite(heights) & (heights > floor + 1) & (distances < distances[0] + OUTER_TOE)
    before_bank = np.arange(len(distances)) < is_bank.argmax(axis=1)[:, None]
    chosen = np.where(before_bank, np.inf, np.maximum(heights, floor + TOE_SLACK)).argmin(axis=1)
    at = np.arange(len(points)), chosen
    return np.where(np.isfinite(heights[at]), [rows[at], columns[at]], -1)


def _spans(lengths: FloatArray, width: float) -> tuple[FloatArray, FloatArray]:
    """Lays pieces side by side from the middle outward, until they cover a width."""
    firsts, lasts = [-lengths[0] / 2], [lengths[0] / 2]
    low, high = firsts[0], lasts[0]
    for length in lengths[1:]:
        if min(-low, high) >= width / 2:
            break
        if high <= -low:
            firsts.append(high)
            high += length
        else:
            low -= length
            firsts.append(low)
        lasts.append(firsts[-1] + length)
    # A breach as wide as its whole front may end a little lopsided.
    shift = np.clip(0, width / 2 - high, -width / 2 - low) if high - low >= width else -(low + high) / 2
    return np.array(firsts) + shift, np.array(lasts) + shift


@dataclass(frozen=True)
class LeveeLine:
    terrain: Terrain
    system: LeveeSystem
    walls: list[Wall]
    network: Network
    runs: list[list[Run]]  # by segment

    @classmethod
    def of(cls, system: LeveeSystem, walls: list[Wall], terrain: Terrain) -> "LeveeLine":
        by_segment = []
        for subbasin, stations in zip(system.works.segments["subbasin"], system.stations, strict=True):
            cells = terrain.open & (terrain.subbasin == subbasin)
            # The stations of one run follow each other in the reach's table.
            labels = (stations.index - np.arange(len(stations))) * len(walls) + stations["wall"].to_numpy()
            segment_runs = []
            for first, end in zip(*runs(labels.to_numpy()), strict=True):
                part = stations.iloc[first:end]
                wall = walls[part["wall"].iloc[0]]
                side = _protected_side(wall.line, part["along"].to_numpy(), subbasin, terrain)
                boundary_cells = _ports(wall, part, side, cells, terrain)
                index, firsts, lasts, crests = wall.pieces(boundary_cells.first, boundary_cells.last)
                boundary_cells = BoundaryCells._make(values[index] for values in boundary_cells)
                boundary_cells = boundary_cells._replace(first=firsts, last=lasts, crest=crests)
                points = frame(wall.line, (firsts + lasts) / 2, 1)[0]
                segment_runs.append(Run(wall, boundary_cells, points))
            by_segment.append(segment_runs)
        return cls(terrain, system, walls, Network([wall.line for wall in walls]), by_segment)

    def _cells(self, subbasin: int) -> BoolArray:
        return self.terrain.open & (self.terrain.subbasin == subbasin)

    def gateway(self, segments: IntArray, place: FloatArray, width: float, invert: float) -> Gateway:
        """On the pieces of these segments that lie nearest to a place. The first segment is its own."""
        records = self.system.works.segments
        chosen = [(segment, run) for segment in segments for run in self.runs[segment]]
        counts = [len(run.points) for _, run in chosen]
        points = np.concatenate([run.points for _, run in chosen])
        pieces = BoundaryCells._make(
            map(np.concatenate, zip(*(run.boundary_cells for _, run in chosen), strict=True))
        )
        order = np.argsort(np.hypot(*(points - place).T), kind="stable")
        firsts, lasts = _spans((pieces.last - pieces.first)[order], width)
        order = order[: len(firsts)]
        owners = np.repeat([segment for segment, _ in chosen], counts)[order]
        points, pieces = points[order], BoundaryCells._make(values[order] for values in pieces)
        inward = np.column_stack([pieces.east, pieces.north])

        def at_toe(field: str, side: int) -> BoundaryCells:
            rows, columns = pieces.row.copy(), pieces.column.copy()
            for subbasin in np.unique(records[field][owners]):
                at = np.flatnonzero(records[field][owners] == subbasin)
                cells = self._cells(subbasin)
                toes = _toes(points[at], side * inward[at], invert, cells, self.terrain)
                if side < 0 and (is_lost := toes[0] < 0).any():
                    toes[:, is_lost] = nearest_cells(points[at][is_lost], cells, self.terrain)
                rows[at], columns[at] = np.where(toes >= 0, toes, [rows[at], columns[at]])
            return BoundaryCells(
                rows, columns, firsts, lasts, pieces.east, pieces.north, np.full(len(rows), np.nan)
            )

        wall = chosen[np.repeat(np.arange(len(chosen)), counts)[order[0]]][1].wall
        middle = shapely.Point(points[0])
        taken = site_on_walls(middle, width, self.walls, self.network, self.terrain).taken
        is_inner = records["beyond"][segments[0]] != NONE
        far_cells = at_toe("beyond", -1) if is_inner else None
        return Gateway(wall, taken, shapely.Point(place), at_toe("subbasin", 1), far_cells)
