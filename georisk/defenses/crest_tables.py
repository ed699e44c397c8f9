"""The record of a reach's crest, station by station."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely

from georisk.core.arrays import BoolArray
from georisk.core.grid import Grid
from georisk.terrain.sections import Stations


@dataclass(frozen=True, eq=False)
class Profile:
    """The crest along one unbroken part of a reach. Lengths and heights are in m.

    `table` has a row for each station: station, x, y, crest, source, quality, lidar_crest, difference (the
    survey less the lidar), and `crest_profile`'s offset, toe, height and slope.
    """

    reach: str
    type: str  # "levee", "wall", or "" if neither the layer nor the lidar tells
    line: shapely.LineString  # its Z is the surveyed crest, or NaN
    stations: Stations
    table: pd.DataFrame

    @property
    def is_measured(self) -> pd.Series:
        """For each station, whether the crest is the lidar's, and not one that was given."""
        return ~self.table["source"].isin(["survey", "interpolated", "wall height"])

    def is_on(self, grid: Grid) -> BoolArray:
        """For each station, whether it lies within the grid's bounds."""
        return np.asarray(shapely.intersects_xy(shapely.box(*grid.bounds), *self.stations.points.T))
