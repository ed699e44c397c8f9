"""Cross-sections along a line, cut from a DEM or from a point cloud."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from georisk.core.arrays import FloatArray
from georisk.formats.clouds import CloudPoints
from georisk.terrain.lines import frame

SPACING = 5.0  # m between sections, or a DEM cell if that is more
HALF_WIDTH = 50.0  # m, which reaches the toe of a levee 10 m high
TOP_ALONG, TOP_ACROSS = 10, 0.25  # the bins of highest returns: so many to a section, and so wide in m

Sampler = Callable[[FloatArray, FloatArray], FloatArray]


@dataclass(frozen=True)
class Stations:
    """The middles of equal stretches of a line."""

    along: FloatArray
    points: FloatArray
    normals: FloatArray  # leftward

    @classmethod
    def on(cls, line: shapely.LineString, spacing: float) -> "Stations":
        count = max(round(line.length / spacing), 1)
        along = (np.arange(count) + 0.5) * line.length / count
        return cls(along, *frame(line, along, max(4 * spacing, 20)))

    @property
    def spacing(self) -> float:
        return float(2 * self.along[0])


class Sections(NamedTuple):
    """Heights by station and offset. Offsets rise evenly through 0, and are positive to the left."""

    offsets: FloatArray
    heights: FloatArray


def _offsets(half_width: float, step: float) -> FloatArray:
    count = int(np.ceil(half_width / step))
    return np.arange(-count, count + 1) * step


def cut_sections(stations: Stations, sample: Sampler, cell_size: float, search: float) -> Sections:
    # Steps under 0.71 of a cell cannot jump a ridge that runs along the grid's diagonal.
    offsets = _offsets(max(HALF_WIDTH, search + 20, 5 * cell_size), max(0.7 * cell_size, 0.35))
    heights = np.empty((len(stations.along), len(offsets)), np.float32)
    for first in range(0, len(heights), 2048):
        part = slice(first, first + 2048)
        x, y = (stations.points[part, n, None] + offsets * stations.normals[part, n, None] for n in (0, 1))
        heights[part] = sample(x, y)
    return Sections(offsets, heights)


def bin_cloud(
    lines: list[Stations], chunks: Iterable[CloudPoints], search: float
) -> list[tuple[Sections, Sections]]:
    """For each line, the ground, and the highest returns in fine bins. One pass, and no point is kept.

    The ground is the mean of the points classed as ground or, if none is, the lowest return.
    """
    points, normals = (
        np.concatenate([getattr(line, name) for line in lines]) for name in ("points", "normals")
    )
    spacing = np.concatenate([np.full(len(line.along), line.spacing) for line in lines])
    wide, fine = _offsets(max(HALF_WIDTH, search + 20), 1.0), _offsets(search + 3, TOP_ACROSS)
    total, count = np.zeros((2, len(points), len(wide)))
    lowest = np.full(total.shape, np.nan, np.float32)
    tops = np.full((len(points), TOP_ALONG, len(fine)), np.nan, np.float32)
    tree = KDTree(points)
    for chunk in chunks:
        xy = np.column_stack([chunk.x, chunk.y])
        distance, station = tree.query(xy, distance_upper_bound=wide[-1], workers=-1)
        near = np.isfinite(distance)
        station, z, ground = station[near], chunk.z[near], chunk.is_ground[near]
        (east, north), (left_x, left_y) = (xy[near] - points[station]).T, normals[station].T
        offset, ahead = east * left_x + north * left_y, (east * left_y - north * left_x) / spacing[station]
        within = np.abs(ahead) <= 0.5
        column = np.round(offset).astype(int) + len(wide) // 2
        np.fmin.at(lowest, (station[within], column[within]), z[within])
        ground &= within
        np.add.at(total, (station[ground], column[ground]), z[ground])
        np.add.at(count, (station[ground], column[ground]), 1)
        within &= np.abs(offset) <= fine[-1]
        step = np.minimum(((ahead[within] + 0.5) * TOP_ALONG).astype(int), TOP_ALONG - 1)
        column = np.round(offset[within] / TOP_ACROSS).astype(int) + len(fine) // 2
        np.fmax.at(tops, (station[within], step, column), z[within])
    heights = (total / np.where(count, count, np.nan)).astype(np.float32) if count.any() else lowest
    ends = np.cumsum([len(line.along) for line in lines])[:-1]
    parts = zip(np.split(heights, ends), np.split(tops, ends), strict=True)
    return [(Sections(wide, ground), Sections(fine, top)) for ground, top in parts]
