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
from georisk.study.hurricanes import HurricanesSpec

CANDIDATES = 24  # points near a reach, of which the nearest wet one is read
NARROWEST_SEA = 150e3  # m. On a narrower grid the wind has too little water to pile up.


@dataclass(frozen=True)
class Sea:
    """The grid on which surge and waves are computed."""

    grid: Grid
    bed: FloatArray  # heights in m; NaN is a wall
    level: float  # m, at rest
    manning: float
    coriolis: float  # the Coriolis parameter, in 1/s
    origin: complex  # from which the weather's places count

    @property
    def points(self) -> FloatArray:
        """[cell, (x, y)]: the cells' centres, row by row, or NaN for a wall."""
        centres = np.stack(self.grid.centres(*np.indices(self.grid.shape)), axis=-1)
        centres[np.isnan(self.bed)] = np.nan
        return centres.reshape(-1, 2)


class Surge(NamedTuple):
    """One run of our own surge model."""

    times: FloatArray  # s
    levels: FloatArray  # [time, watched cell], in m; NaN is dry
    peak: FloatArray  # the highest level in each cell of the sea's grid


@dataclass(frozen=True)
class Shore:
    """The reaches that hurricanes load."""

    rows: IntArray  # among all the reaches
    names: list[str]
    middles: FloatArray  # [reach, (x, y)]
    area: shapely.Geometry  # that they protect

    def candidates(self, points: FloatArray, search: float) -> IntArray:
        """[reach, rank]: the rows of the nearest points outside the area and within `search` m, or -1."""
        is_outside = ~shapely.contains_xy(self.area, *points.T)
        usable_rows = np.flatnonzero(np.isfinite(points).all(axis=1) & is_outside)
        _, nearest = KDTree(points[usable_rows]).query(self.middles, CANDIDATES, distance_upper_bound=search)
        # For a missing neighbour, the tree gives the index after its last point.
        return np.append(usable_rows, -1)[nearest]


def nearest_wet(levels: FloatArray, rows: IntArray, candidates: IntArray) -> FloatArray:
    """[reach, time]: the level at each reach's nearest wet candidate, or NaN where all are dry.

    `levels` are [time, point], for the points whose sorted `rows` were read.
    """
    with_dry_column = np.column_stack([levels, np.full(len(levels), np.nan)])
    columns = np.where(candidates < 0, -1, np.searchsorted(rows, candidates))
    candidate_levels = with_dry_column[:, columns]  # [time, reach, rank]
    first_wet = np.isfinite(candidate_levels).argmax(axis=2)
    return np.take_along_axis(candidate_levels, first_wet[..., None], 2)[..., 0].T


def build_sea(
    spec: HurricanesSpec, site: StormSite, shore: Shore, level: float, inputs: Inputs, files: Files
) -> Sea:
    """Reads the bathymetry, and walls off the study area. `level` is the sea's at rest, in m."""
    assert spec.bathymetry
    file = files.open(spec.bathymetry, "hazard.hurricanes.bathymetry")
    grid, bed = read_bathymetry(file, inputs.terrain.grid, spec.cell_size)
    is_protected = shapely.contains_xy(shore.area, *grid.centres(*np.indices(grid.shape)))
    bed[is_protected] = np.nan
    is_wet = bed < level
    if not is_wet.any():
        raise file.error(
            f"lies wholly above the sea level of {level:g} m. Give heights, negative under water, not depths."
        )
    has_wet_edge = is_wet[[0, -1]].any() or is_wet[:, [0, -1]].any()
    if not has_wet_edge:
        file.warn("has no water on its edge, so it is a closed lake. For a coast, let it reach the open sea.")
    elif min(grid.shape) * grid.cell_size < NARROWEST_SEA:
        file.warn("is under 150 km across, which understates the surge. Let it reach past the shelf's edge.")
    return Sea(grid, bed, level, spec.manning, coriolis(site.latitude), site.origin)
