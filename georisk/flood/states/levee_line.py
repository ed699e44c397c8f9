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
BANK_HEIGHT = 1.0  # m above a breach's invert, from which ground just inside the line is the levee's body
CLEAR_LEAD = 0.3  # how much more of a subbasin one side of a line must have, as a share, to be its side


class Run(NamedTuple):
    """An unbroken length of one segment, in pieces that each feed one cell and have one crest."""

    wall: Wall
    boundary_cells: BoundaryCells
    points: FloatArray  # [piece, (x, y)]: its middle


class Gateway(NamedTuple):
    """Where a breach or a gate lies."""

    wall: Wall  # at its middle
    taken: tuple[Taken, ...]  # the stretch of each wall that it cuts
    point: shapely.Point
    boundary_cells: BoundaryCells  # measured from its middle
    far_cells: BoundaryCells | None  # on the other side of an inner dike


class _Pieces(NamedTuple):
    """The pieces of crest that an opening takes, from its middle outward."""

    cells: BoundaryCells  # measured from that middle
    points: FloatArray  # [piece, (x, y)]
    segments: IntArray  # that of each piece
    middle_wall: Wall


def _protected_side(line: shapely.LineString, along: FloatArray, subbasin: int, terrain: Terrain) -> int:
    """Return +1 if a line protects its left, and -1 if its right, judged at the stations `along` it.

    It is the side where the subbasin lies, else the inside of a ring, else the side with the lower ground.
    """
    grid = terrain.grid
    points, normals = frame(line, along, 2 * grid.cell_size)
    farthest = max(2 * REACH_INLAND, 6 * grid.cell_size)
    distances = np.linspace(grid.cell_size / 2, farthest, 24)[:, None, None]
    # Each strip is [(x, y), distance, station].
    left_strip = np.moveaxis(points + distances * normals, 2, 0)
    right_strip = np.moveaxis(points - distances * normals, 2, 0)

    left_share = np.mean(grid.sample(terrain.subbasin, left_strip[0], left_strip[1], NONE) == subbasin)
    right_share = np.mean(grid.sample(terrain.subbasin, right_strip[0], right_strip[1], NONE) == subbasin)
    if abs(left_share - right_share) > CLEAR_LEAD * max(left_share, right_share) or not left_share:
        return 1 if left_share >= right_share else -1
    if line.is_closed:
        return 1 if shapely.is_ccw(line) else -1
    left_ground = np.nanmedian(grid.sample(terrain.dem, *left_strip))
    right_ground = np.nanmedian(grid.sample(terrain.dem, *right_strip))
    if abs(left_ground - right_ground) > TOE_SLACK:
        return 1 if left_ground < right_ground else -1
    # On level ground the study area reaches farther on the protected side.
    centroid = np.mean(grid.centres(*np.nonzero(terrain.subbasin == subbasin)), axis=1)
    return 1 if np.sum((centroid - points) * normals) >= 0 else -1


def nearest_cells(points: FloatArray, cells: BoolArray, terrain: Terrain) -> tuple[IntArray, IntArray]:
    """Return the row and column of the marked cell nearest to each point. With none, any open cell serves."""
    rows, columns = np.nonzero(cells if cells.any() else terrain.open)
    _, nearest = KDTree(np.column_stack(terrain.grid.centres(rows, columns))).query(points)
    return rows[nearest], columns[nearest]


def _open_cells(terrain: Terrain, subbasin: int) -> BoolArray:
    return terrain.open & (terrain.subbasin == subbasin)


def _cells_behind(
    wall: Wall, stations: pd.DataFrame, side: int, cells: BoolArray, terrain: Terrain
) -> BoundaryCells:
    """Find which of `cells` each stretch of a run feeds.

    Water comes in along all of a segment, so a stretch that is far from its subbasin feeds the nearest cell.
    """
    half_lengths = stations["length"].to_numpy() / 2
    firsts = stations["along"].to_numpy() - half_lengths
    lasts = stations["along"].to_numpy() + half_lengths
    near = cells_along_line(wall.line, firsts[0], lasts[-1], side, terrain.grid, cells)
    limits = np.unique(np.concatenate([firsts[:1], lasts[-1:], near.first, near.last]))
    is_left_out = ~np.isin(limits[:-1], near.first) & (np.diff(limits) > 1e-6)
    if not is_left_out.any():
        return near

    # What was left out is cut at the stations, so that each part finds its own nearest cell.
    limits = np.union1d(limits, firsts)
    middles = (limits[1:] + limits[:-1]) / 2
    near_before = np.searchsorted(near.first, middles) - 1
    is_far = np.append(near.last, -np.inf)[near_before] < middles
    points, normals = frame(wall.line, middles[is_far], 2 * terrain.grid.cell_size)
    rows, columns = nearest_cells(points, cells, terrain)
    east, north = side * normals.T
    far = BoundaryCells(rows, columns, limits[:-1][is_far], limits[1:][is_far], east, north, np.nan * east)
    order = np.argsort(np.concatenate([near.first, far.first]))
    return BoundaryCells._make(np.concatenate(pair)[order] for pair in zip(near, far, strict=True))


def _segment_runs(stations: pd.DataFrame, subbasin: int, walls: list[Wall], terrain: Terrain) -> list[Run]:
    """Cut one segment, given by its stations, into its unbroken runs."""
    cells = _open_cells(terrain, subbasin)
    # The stations of one run follow each other in the reach's table, and stand on one wall.
    rows_skipped = stations.index - np.arange(len(stations))
    labels = rows_skipped * len(walls) + stations["wall"].to_numpy()
    segment_runs = []
    for first, end in zip(*runs(labels.to_numpy()), strict=True):
        run_stations = stations.iloc[first:end]
        wall = walls[run_stations["wall"].iloc[0]]
        side = _protected_side(wall.line, run_stations["along"].to_numpy(), subbasin, terrain)
        stretches = _cells_behind(wall, run_stations, side, cells, terrain)
        index, firsts, lasts, crests = wall.pieces(stretches.first, stretches.last)
        pieces = BoundaryCells._make(values[index] for values in stretches)
        points, _ = frame(wall.line, (firsts + lasts) / 2, 1)
        segment_runs.append(Run(wall, pieces._replace(first=firsts, last=lasts, crest=crests), points))
    return segment_runs


def _find_toes(
    points: FloatArray, inward: FloatArray, invert: float, cells: BoolArray, terrain: Terrain
) -> IntArray:
    """Find where the ground behind each point first comes down to `invert`, or else is lowest.

    A bank that begins just inside the line is passed. The result is [(row, column), point], and is -1 where
    none of `cells` is near.
    """
    grid = terrain.grid
    distances = np.arange(0.25 * grid.cell_size, max(LEVEE_WIDTH, 3 * grid.cell_size), grid.cell_size / 2)
    # The arrays below are [point, distance].
    x, y = np.moveaxis(points[:, None] + distances[:, None] * inward[:, None], 2, 0)
    rows, columns = grid.locate(x, y)
    centres = np.stack(grid.centres(rows, columns), axis=2)
    is_behind_line = ((centres - points[:, None]) * inward[:, None]).sum(axis=2) > 0
    is_usable = grid.sample(cells, x, y, False) & is_behind_line
    heights = np.where(is_usable, grid.sample(terrain.dem, x, y), np.inf)
    is_bank = np.isfinite(heights) & (heights > invert + BANK_HEIGHT) & (distances < distances[0] + OUTER_TOE)
    is_before_bank = np.arange(len(distances)) < is_bank.argmax(axis=1)[:, None]

    # All ground that is low enough ranks alike, so the nearest of it is chosen.
    ranks = np.where(is_before_bank, np.inf, np.maximum(heights, invert + TOE_SLACK))
    toes = np.arange(len(points)), ranks.argmin(axis=1)
    return np.where(np.isfinite(heights[toes]), [rows[toes], columns[toes]], -1)


def _lay_side_by_side(lengths: FloatArray, width: float) -> tuple[FloatArray, FloatArray]:
    """Lay pieces from the middle outward until they cover a width. Returns their ends, in m from it."""
    low = -lengths[0] / 2
    high = lengths[0] / 2
    firsts = [low]
    lasts = [high]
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
    # A breach as wide as its whole front may end a little lopsided, and is then moved to cover the width.
    covers_width = high - low >= width
    shift = np.clip(0, width / 2 - high, -width / 2 - low) if covers_width else -(low + high) / 2
    return np.array(firsts) + shift, np.array(lasts) + shift


@dataclass(frozen=True)
class LeveeLine:
    """The event tree's segments, laid on the DEM's cells."""

    terrain: Terrain
    system: LeveeSystem
    walls: list[Wall]
    network: Network
    runs: list[list[Run]]  # by segment

    @classmethod
    def of(cls, system: LeveeSystem, walls: list[Wall], terrain: Terrain) -> "LeveeLine":
        """Find the cells behind every segment of a system."""
        by_segment = [
            _segment_runs(stations, subbasin, walls, terrain)
            for subbasin, stations in zip(system.works.segments["subbasin"], system.stations, strict=True)
        ]
        return cls(terrain, system, walls, Network([wall.line for wall in walls]), by_segment)

    def gateway(self, segments: IntArray, place: FloatArray, width: float, invert: float) -> Gateway:
        """Put an opening on the pieces of these segments that lie nearest to a place (x, y).

        The first segment is the opening's own. Its `width` and `invert` are in m.
        """
        records = self.system.works.segments
        pieces = self._nearest_pieces(segments, place, width)
        middle = shapely.Point(pieces.points[0])
        taken = site_on_walls(middle, width, self.walls, self.network, self.terrain).taken
        far_cells = None
        if records["beyond"][segments[0]] != NONE:
            far_cells = self._at_toe(pieces, records["beyond"][pieces.segments], -1, invert)
        near_cells = self._at_toe(pieces, records["subbasin"][pieces.segments], 1, invert)
        return Gateway(pieces.middle_wall, taken, shapely.Point(place), near_cells, far_cells)

    def _nearest_pieces(self, segments: IntArray, place: FloatArray, width: float) -> _Pieces:
        all_runs = [run for segment in segments for run in self.runs[segment]]
        segment_of_run = np.array([segment for segment in segments for _ in self.runs[segment]])
        run_of_piece = np.repeat(np.arange(len(all_runs)), [len(run.points) for run in all_runs])
        points = np.concatenate([run.points for run in all_runs])
        cells = joined_cells(all_runs)

        by_distance = np.argsort(np.hypot(*(points - place).T), kind="stable")
        firsts, lasts = _lay_side_by_side((cells.last - cells.first)[by_distance], width)
        nearest = by_distance[: len(firsts)]
        cells = BoundaryCells._make(values[nearest] for values in cells)
        return _Pieces(
            cells=cells._replace(first=firsts, last=lasts, crest=np.full(len(nearest), np.nan)),
            points=points[nearest],
            segments=segment_of_run[run_of_piece[nearest]],
            middle_wall=all_runs[run_of_piece[nearest[0]]].wall,
        )

    def _at_toe(self, pieces: _Pieces, subbasins: IntArray, side: int, invert: float) -> BoundaryCells:
        """Move the pieces' cells to the toe, in each piece's entry of `subbasins`.

        `side` is +1 for the protected side, where a piece that finds no toe keeps its cell. On the far side,
        -1, it takes the subbasin's nearest cell.
        """
        rows = pieces.cells.row.copy()
        columns = pieces.cells.column.copy()
        inward = np.column_stack([pieces.cells.east, pieces.cells.north])
        for subbasin in np.unique(subbasins):
            chosen = np.flatnonzero(subbasins == subbasin)
            cells = _open_cells(self.terrain, subbasin)
            toes = _find_toes(pieces.points[chosen], side * inward[chosen], invert, cells, self.terrain)
            has_no_toe = toes[0] < 0
            if side < 0 and has_no_toe.any():
                toes[:, has_no_toe] = nearest_cells(pieces.points[chosen][has_no_toe], cells, self.terrain)
            rows[chosen], columns[chosen] = np.where(toes >= 0, toes, [rows[chosen], columns[chosen]])
        return pieces.cells._replace(row=rows, column=columns)


def joined_cells(segment_runs: list[Run]) -> BoundaryCells:
    """Return the pieces of several runs, end to end."""
    by_field = zip(*(run.boundary_cells for run in segment_runs), strict=True)
    return BoundaryCells._make(np.concatenate(values) for values in by_field)
