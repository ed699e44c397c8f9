"""A reach as the water meets it: a line with a crest along it."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely

from georisk.core.arrays import FloatArray, IntArray
from georisk.core.grid import Grid
from georisk.defenses.materials import FOOT
from georisk.terrain.crossings import Crossings, cross_faces
from georisk.terrain.network import Network, Path

# C in Q = C L H^1.5, in m^0.5/s. IPET (2006, volume 8, Table 2) gives 2.6 and 3.0 in ft^0.5/s.
LEVEE_WEIR = 2.6 * FOOT**0.5
WALL_WEIR = 3.0 * FOOT**0.5
NEARLY_ALL = 0.9  # of a reach's length


class WallPieces(NamedTuple):
    """Pieces of a wall over which its crest is straight."""

    stretch: IntArray  # which of the stretches that were asked for each lies in
    first: FloatArray  # stations
    last: FloatArray
    crest: FloatArray  # at its middle


@dataclass(frozen=True, eq=False)
class Wall:
    """One unbroken part of a reach. Its crest is linear between stations, which are metres along it."""

    reach: str  # "" for a stitch
    line: shapely.LineString
    stations: FloatArray
    crests: FloatArray
    weir_coefficient: float = LEVEE_WEIR
    copies: tuple["Wall", ...] = ()  # where several reaches are one barrier, each of them along its line
    are_alike: bool = True  # whether those are equally strong

    @property
    def reaches(self) -> list[str]:
        """The names of all the reaches that are drawn along it."""
        return list(dict.fromkeys(copy.reach for copy in self.copies or (self,) if copy.reach))

    @property
    def mean_crest(self) -> float:
        return float(self.crest_at(np.linspace(0, self.line.length, 101)).mean())

    def crest_at(self, stations: FloatArray | float) -> FloatArray:
        return np.asarray(np.interp(stations, self.stations, self.crests))

    def extension(self, line: shapely.LineString, station: float) -> "Wall":
        """A wall of no reach along another line, with the level crest that this one has at a station."""
        return Wall("", line, np.zeros(1), self.crest_at(np.array([station])), self.weir_coefficient)

    def pieces(self, first: FloatArray, last: FloatArray) -> WallPieces:
        """Cuts stretches wherever the crest bends, so that a dip shorter than a cell passes its water.

        The stretches run from the stations `first` to `last`, and come in order.
        """
        limits = np.unique(np.concatenate([first, last, self.stations]))
        middles = (limits[1:] + limits[:-1]) / 2
        stretch = np.searchsorted(first, middles) - 1
        is_in_a_stretch = (stretch >= 0) & (middles < np.append(last, 0)[stretch])
        return WallPieces(
            stretch[is_in_a_stretch],
            limits[:-1][is_in_a_stretch],
            limits[1:][is_in_a_stretch],
            self.crest_at(middles[is_in_a_stretch]),
        )


def highest_of(copies: Sequence[Wall], owner: str) -> Wall:
    """One barrier of walls on the same line. Water flows over it as it does over the highest of them."""
    top = max(copies, key=lambda copy: (round(copy.mean_crest, 3), copy.weir_coefficient))
    # Two crests may cross between their stations.
    every_metre = np.linspace(0, top.line.length, int(top.line.length) + 2)
    stations = np.unique(np.concatenate([every_metre, *(copy.stations for copy in copies)]))
    crests = np.max([copy.crest_at(stations) for copy in copies], axis=0)
    stations, crests = shapely.get_coordinates(shapely.linestrings(stations, crests).simplify(1e-6)).T
    return replace(top, reach=owner, stations=stations, crests=crests, copies=tuple(copies))


def with_their_copies(names: Collection[str], walls: Sequence[Wall]) -> set[str]:
    """These reaches, and those that they double from end to end with the same strength."""
    owned: Counter[str] = Counter()  # m, by owner
    doubled: Counter[str] = Counter()  # the part of that which these reaches double
    for wall in walls:
        owned[wall.reach] += wall.line.length
        if wall.are_alike and any(name in names for name in wall.reaches):
            doubled[wall.reach] += wall.line.length
    copies = [owner for owner in doubled if doubled[owner] >= NEARLY_ALL * owned[owner]]
    return {*names, *copies}


class WallFaces(NamedTuple):
    """The faces that walls stand on, with a row for each piece of crest. See `Crossings`."""

    row: IntArray
    column: IntArray
    axis: IntArray
    first: FloatArray
    last: FloatArray
    crest: FloatArray
    wall: IntArray

    def as_grids(self, window: tuple[slice, slice]) -> FloatArray:
        """Crests on the west and north faces of a window's cells, NaN where there is no wall."""
        shape = [part.stop - part.start for part in window]
        grids = np.full((2, *shape), np.nan, np.float32)
        row = self.row - window[0].start
        column = self.column - window[1].start
        in_window = (row >= 0) & (row < shape[0]) & (column >= 0) & (column < shape[1])
        np.fmin.at(grids, (self.axis[in_window], row[in_window], column[in_window]), self.crest[in_window])
        return grids


def _middle_crests(chain: Path, faces: Crossings, walls: list[Wall]) -> FloatArray:
    """The crest at the middle of each crossing of a chain of walls. On a joint it is the higher."""
    middles = (faces.first + faces.last) / 2
    crests = np.full(len(middles), -np.inf)
    for share in chain.share_out(middles - 1e-6, middles + 1e-6):
        crests[share.stretch] = np.maximum(crests[share.stretch], walls[share.line].crest_at(share.first))
    return crests


def _highest_crossings(
    chains: list[Path], crossings: list[Crossings], walls: list[Wall], grid: Grid
) -> list[IntArray]:
    """For each chain, those of its crossings that are the highest on their face, or on a tie the longest."""
    face_numbers = np.concatenate(
        [[], *((faces.row * grid.shape[1] + faces.column) * 2 + faces.axis for faces in crossings)]
    )
    lengths = np.concatenate([[], *(faces.last - faces.first for faces in crossings)])
    crests = np.concatenate(
        [[], *(_middle_crests(chain, faces, walls) for chain, faces in zip(chains, crossings, strict=True))]
    )
    highest_first = np.lexsort((-lengths, -crests.round(6)))
    _, first_of_each_face = np.unique(face_numbers[highest_first], return_index=True)
    is_highest = np.zeros(len(face_numbers), bool)
    is_highest[highest_first[first_of_each_face]] = True
    limits = np.cumsum([0, *(len(faces.row) for faces in crossings)])
    return [np.flatnonzero(is_highest[start:end]) for start, end in pairwise(limits)]


def wall_faces(walls: list[Wall], grid: Grid) -> WallFaces:
    """The faces of the grid's cells that the walls stand on.

    Walls that join are crossed as one line, so that one which is shorter than a cell keeps its crest. Where a
    face is crossed twice, water must pass the higher crossing, so only that is kept.
    """
    chains = Network([wall.line for wall in walls]).chains
    crossings = [cross_faces(chain.line, grid) for chain in chains]
    highest = _highest_crossings(chains, crossings, walls, grid)
    no_integers = np.zeros(0, np.int32)
    no_floats = np.zeros(0, np.float32)
    parts = [WallFaces(no_integers, no_integers, no_integers, no_floats, no_floats, no_floats, no_integers)]
    for chain, faces, kept in zip(chains, crossings, highest, strict=True):
        for share in chain.share_out(faces.first[kept], faces.last[kept]):
            pieces = walls[share.line].pieces(share.first, share.last)
            crossing = kept[share.stretch[pieces.stretch]]
            parts.append(
                WallFaces(
                    row=faces.row[crossing],
                    column=faces.column[crossing],
                    axis=faces.axis[crossing],
                    first=pieces.first,
                    last=pieces.last,
                    crest=pieces.crest,
                    wall=np.full(len(crossing), share.line),
                )
            )
    return WallFaces(*(np.concatenate(values) for values in zip(*parts, strict=True)))
