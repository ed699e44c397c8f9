"""A reach as the water meets it: a line with a crest along it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely

from georisk.core.arrays import FloatArray, IntArray
from georisk.core.grid import Grid
from georisk.defenses.materials import FOOT
from georisk.terrain.crossings import cross_faces

# C in Q = C L H^1.5, in m^0.5/s. IPET (2006) gives 2.6 and 3.0 in feet.
LEVEE_WEIR = 2.6 * FOOT**0.5
WALL_WEIR = 3.0 * FOOT**0.5


@dataclass(frozen=True, eq=False)
class Wall:
    """One unbroken part of a reach. Its crest is linear between stations, which are metres along it."""

    reach: str
    line: shapely.LineString
    stations: FloatArray
    crests: FloatArray
    weir_coefficient: float = LEVEE_WEIR

    def crest_at(self, stations: FloatArray | float) -> FloatArray:
        return np.asarray(np.interp(stations, self.stations, self.crests))

    def pieces(
        self, first: FloatArray, last: FloatArray
    ) -> tuple[IntArray, FloatArray, FloatArray, FloatArray]:
        """Stretches in order, cut wherever the crest bends: which each piece is of, its ends, and its crest.

        So a dip passes its water even if it is shorter than a cell.
        """
        limits = np.unique(np.concatenate([first, last, self.stations]))
        middles = (limits[1:] + limits[:-1]) / 2
        index = np.searchsorted(first, middles) - 1
        kept = (index >= 0) & (middles < np.append(last, 0)[index])
        return index[kept], limits[:-1][kept], limits[1:][kept], self.crest_at(middles[kept])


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
        row, column = self.row - window[0].start, self.column - window[1].start
        held = (row >= 0) & (row < shape[0]) & (column >= 0) & (column < shape[1])
        np.fmin.at(grids, (self.axis[held], row[held], column[held]), self.crest[held])
        return grids


def wall_faces(walls: list[Wall], grid: Grid) -> WallFaces:
    """Where a face is crossed twice, water must pass the higher crossing, so only that is kept."""
    crossings = [cross_faces(wall.line, grid) for wall in walls]
    keys = np.concatenate([[], *((c.row * grid.shape[1] + c.column) * 2 + c.axis for c in crossings)])
    crests = np.concatenate(
        [[], *(w.crest_at((c.first + c.last) / 2) for w, c in zip(walls, crossings, strict=True))]
    )
    highest_first = np.argsort(-crests, kind="stable")
    kept = np.isin(np.arange(len(keys)), highest_first[np.unique(keys[highest_first], return_index=True)[1]])
    parts: list[tuple[np.ndarray, ...]] = [tuple(np.zeros(0, kind) for kind in "iiifffi")]
    for number, (wall, faces) in enumerate(zip(walls, crossings, strict=True)):
        own, kept = np.flatnonzero(kept[: len(faces.row)]), kept[len(faces.row) :]
        index, *stretch = wall.pieces(faces.first[own], faces.last[own])
        parts.append((*(values[own[index]] for values in faces[:3]), *stretch, np.full(len(index), number)))
    return WallFaces(*(np.concatenate(values) for values in zip(*parts, strict=True)))
