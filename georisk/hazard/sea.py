"""The water outside the levees: its grid, and which of a model's points stand for each reach."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from georisk.core.arrays import FloatArray, IntArray
from georisk.core.grid import Grid
from georisk.formats.files import Files
from georisk.hazard.wind import StormSite, coriolis
from georisk.inputs.bathymetry import read_bathymetry
from georisk.inputs.model import Inputs
from georisk.study.hazard import HurricanesSpec

CANDIDATES = 24  # points near a reach, of which the nearest wet one is read


@dataclass(frozen=True)
class Sea:
    grid: Grid
    bed: FloatArray  # NaN is a wall
    level: float  # at rest
    manning: float
    coriolis: float
    origin: complex  # from which the weather's places count

    @property
    def points(self) -> FloatArray:
        """The cells' centres, row by row; NaN for a wall."""
        centres = np.stack(self.grid.centres(*np.indices(self.grid.shape)), axis=-1)
        return np.where(np.isnan(self.bed)[..., None], np.nan, centres).reshape(-1, 2)


class Surge(NamedTuple):
    times: FloatArray
    levels: FloatArray  # [time, watched cell]; NaN is dry
    peak: FloatArray  # on the sea's grid


@dataclass(frozen=True)
class Shore:
    """The reaches that hurricanes load."""

    rows: IntArray  # among all the reaches
    names: list[str]
    middles: FloatArray
    area: shapely.Geometry  # that they protect

    def candidates(self, points: FloatArray, search: float) -> IntArray:
        """[reach, rank]: the nearest points that lie outside the protected area, or -1."""
        usable = np.flatnonzero(np.isfinite(points).all(axis=1) & ~shapely.contains_xy(self.area, *points.T))
        _, found = KDTree(points[usable]).query(self.middles, CANDIDATES, distance_upper_bound=search)
        return np.append(usable, -1)[found]


def nearest_wet(levels: FloatArray, read: IntArray, candidates: IntArray) -> FloatArray:
    """[reach, time], from the levels by time of the points that were `read`. NaN where all are dry."""
    padded = np.column_stack([levels, np.full(len(levels), np.nan)])
    own = padded[:, np.where(candidates < 0, -1, np.searchsorted(read, candidates))]
    return np.take_along_axis(own, np.isfinite(own).argmax(axis=2)[..., None], 2)[..., 0].T


def build_sea(
    spec: HurricanesSpec, site: StormSite, shore: Shore, level: float, inputs: Inputs, files: Files
) -> Sea:
    assert spec.bathymetry
    file = files.open(spec.bathymetry, "hazard.hurricanes.bathymetry")
    grid, bed = read_bathymetry(file, inputs.terrain.grid, spec.cell_size)
    bed[shapely.contains_xy(shore.area, *grid.centres(*np.indices(grid.shape)))] = np.nan
    wet = bed < level
    if not wet.any():
        raise file.error(
            f"lies wholly above the sea level of {level:g} m. Give heights, negative under water, not depths."
        )
    if not (wet[[0, -1]].any() or wet[:, [0, -1]].any()):
        file.warn("has no water on its edge, so it is a closed lake. For a coast, let it reach the open sea.")
    elif min(grid.shape) * grid.cell_size < 150e3:
        file.warn("is under 150 km across, which understates the surge. Let it reach past the shelf's edge.")
    return Sea(grid, bed, level, spec.manning, coriolis(site.latitude), site.origin)
