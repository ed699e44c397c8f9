"""Sills: the ground along the borders of neighbouring subbasins, over which water passes between them."""

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from georisk.terrain.sections import Sampler, Stations

COLUMNS = ["subbasin", "neighbour", "x", "y", "length_m", "sill_m"]
_CELLS_ACROSS = np.array([-1, -0.35, 0.35, 1])  # from the border, at which the ground is read


def _border(first: shapely.Geometry, second: shapely.Geometry, slack: float) -> list[shapely.LineString]:
    """The lines that two polygons share, even if they were drawn up to `slack` m apart or overlapping."""
    rough = first.boundary.intersection(second.buffer(slack, join_style="mitre"))
    exact = first.boundary.intersection(second.buffer(1e-3))
    # The rough border also turns the corners at its ends, which makes it a little too long.
    border = exact if exact.length > rough.length - 5 * slack else rough
    parts = [part for part in shapely.get_parts(border) if part.length]
    lines = shapely.get_parts(shapely.line_merge(shapely.MultiLineString(parts)))
    return [line for line in lines if line.length > 2 * slack]


def _sills_along(line: shapely.LineString, sample: Sampler, cell_size: float) -> pd.DataFrame:
    stations = Stations.on(line, cell_size)
    heights = sample(*stations.across(_CELLS_ACROSS * cell_size))
    # Water cannot cross where either side has no ground.
    is_closed = np.isnan(heights[:, 1:3]).any(axis=1)
    sills = np.where(is_closed, np.nan, np.fmax.reduce(heights, axis=1))
    x, y = stations.points.T
    return pd.DataFrame(
        {"x": x, "y": y, "length_m": stations.spacing, "sill_m": sills.astype(float)}
    ).dropna()


def find_sills(subbasins: GeoDataFrame, sample: Sampler, cell_size: float) -> pd.DataFrame:
    """A row for each cell's length of border, in order along it, with the highest ground within a cell."""
    shapes = subbasins.geometry.to_numpy()
    names = list(subbasins["id"])
    slack = cell_size / 2
    tables = []
    for first, second in shapely.STRtree(shapes).query(shapes, "dwithin", slack).T:
        if first >= second:  # Each pair comes twice.
            continue
        for line in _border(shapes[first], shapes[second], slack):
            table = _sills_along(line, sample, cell_size)
            tables.append(table.assign(subbasin=names[first], neighbour=names[second])[COLUMNS])
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=COLUMNS)
