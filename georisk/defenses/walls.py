"""A reach as the water meets it: a line with a crest along it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely

from georisk.core.arrays import FloatArray, IntArray
from georisk.core.grid import Grid
from georisk.terrain.crossings import cross_faces

# C in Q = C L H^1.5, in m^0.5/s. IPET (2006) gives 2.6 and 3.0 in feet.
LEVEE_WEIR = 2.6 * 0.3048**0.5
WALL_WEIR = 3.0 * 0.3048**0.5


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


class WallFaces(NamedTuple):
    """The faces that walls stand on. See `Crossings`."""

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
        grids[self.axis[held], row[held], column[held]] = self.crest[held]
        return grids


def wall_faces(walls: list[Wall], grid: Grid) -> WallFaces:
    """Each face once: where two walls cross it, water must pass the higher."""
    parts: list[tuple[np.ndarray, ...]] = [tuple(np.zeros(0, kind) for kind in "iiifffi")]
    for number, wall in enumerate(walls):
        faces = cross_faces(wall.line, grid)
        parts.append((*faces, wall.crest_at((faces.first + faces.last) / 2), np.full(len(faces.row), number)))
    found = WallFaces(*(np.concatenate(values) for values in zip(*parts, strict=True)))
    highest_first = np.argsort(-found.crest, kind="stable")
    key = (found.row.astype(np.int64) * grid.shape[1] + found.column) * 2 + found.axis
    kept = np.sort(highest_first[np.unique(key[highest_first], return_index=True)[1]])
    return WallFaces._make(values[kept] for values in found)
