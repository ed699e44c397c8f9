"""The ground along the borders of neighbouring subbasins, over which water passes between them."""

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from georisk.terrain.sections import Sampler, Stations

COLUMNS = ["subbasin", "neighbour", "x", "y", "length_m", "sill_m"]


def _border(one: shapely.Geometry, other: shapely.Geometry, slack: float) -> list[shapely.LineString]:
    """What two polygons share, even if they were drawn a little apart or overlapping."""
    shared = one.boundary.intersection(other.buffer(slack, join_style="mitre"))
    exact = one.boundary.intersection(other.buffer(1e-3))
    lines = [
        part
        for part in shapely.get_parts(exact if exact.length > shared.length - 5 * slack else shared)
        if part.length
    ]
    return [
        line
        for line in shapely.get_parts(shapely.line_merge(shapely.MultiLineString(lines)))
        if line.length > 2 * slack
    ]


def find_sills(subbasins: GeoDataFrame, sample: Sampler, cell_size: float) -> pd.DataFrame:
    """A row for each cell's length of border, in order along it, with the highest ground within a cell."""
    shapes, names, parts = subbasins.geometry.to_numpy(), list(subbasins["id"]), []
    for one, other in shapely.STRtree(shapes).query(shapes, "dwithin", cell_size / 2).T:
        for line in _border(shapes[one], shapes[other], cell_size / 2) if one < other else []:
            stations = Stations.on(line, cell_size)
            across = np.array([-1, -0.35, 0.35, 1]) * cell_size
            x, y = (stations.points[:, n, None] + across * stations.normals[:, n, None] for n in (0, 1))
            heights = sample(x, y)
            # Water cannot cross where either side has no ground.
            sill = np.where(np.isnan(heights[:, 1:3]).any(axis=1), np.nan, np.fmax.reduce(heights, axis=1))
            values = names[one], names[other], *stations.points.T, stations.spacing, sill.astype(float)
            parts.append(pd.DataFrame(dict(zip(COLUMNS, values, strict=True))).dropna())
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=COLUMNS)
