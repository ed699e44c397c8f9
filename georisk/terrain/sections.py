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
# The bins of a cloud's highest returns:
TOP_ALONG = 10  # to a section
TOP_ACROSS = 0.25  # m wide
SECTIONS_AT_ONCE = 2048  # that are read from a DEM

Sampler = Callable[[FloatArray, FloatArray], FloatArray]  # the DEM's heights at x and y


@dataclass(frozen=True)
class Stations:
    """The middles of equal stretches of a line."""

    along: FloatArray  # m along the line
    points: FloatArray  # rows of x and y
    normals: FloatArray  # unit vectors to the left

    @classmethod
    def on(cls, line: shapely.LineString, spacing: float) -> "Stations":
        """As many as make the stretches about `spacing` m long."""
        count = max(round(line.length / spacing), 1)
        along = (np.arange(count) + 0.5) * line.length / count
        return cls(along, *frame(line, along, max(4 * spacing, 20)))

    @property
    def spacing(self) -> float:
        return float(2 * self.along[0])

    def across(self, offsets: FloatArray, part: slice = slice(None)) -> tuple[FloatArray, FloatArray]:
        """The x and the y, by station and offset, of the points that lie `offsets` m to the left."""
        x = self.points[part, 0, None] + offsets * self.normals[part, 0, None]
        y = self.points[part, 1, None] + offsets * self.normals[part, 1, None]
        return x, y


class Sections(NamedTuple):
    """Heights by station and offset. Offsets rise evenly through 0, and are positive to the left."""

    offsets: FloatArray
    heights: FloatArray


def _offsets(half_width: float, step: float) -> FloatArray:
    count = int(np.ceil(half_width / step))
    return np.arange(-count, count + 1) * step


def _section_half_width(search: float) -> float:
    """A section reaches the toe of a levee that lies as far from the line as is searched."""
    return max(HALF_WIDTH, search + 20)


def cut_sections(stations: Stations, sample: Sampler, cell_size: float, search: float) -> Sections:
    """A cross-section of a DEM at each station. The crest may lie up to `search` m from the line."""
    # Steps under 0.71 of a cell cannot jump a ridge that runs along the grid's diagonal.
    step = max(0.7 * cell_size, 0.35)
    offsets = _offsets(max(_section_half_width(search), 5 * cell_size), step)
    heights = np.empty((len(stations.along), len(offsets)), np.float32)
    for first in range(0, len(heights), SECTIONS_AT_ONCE):
        part = slice(first, first + SECTIONS_AT_ONCE)
        heights[part] = sample(*stations.across(offsets, part))
    return Sections(offsets, heights)


class CloudSections(NamedTuple):
    """A point cloud across one line."""

    ground: Sections
    tops: Sections  # the highest returns, which show a floodwall, by station, place along it and offset


class _CloudBins:
    """The returns near some lines, binned by station and offset. The lines' stations follow each other."""

    def __init__(self, lines: list[Stations], search: float) -> None:
        self._points = np.concatenate([line.points for line in lines])
        self._normals = np.concatenate([line.normals for line in lines])
        self._spacings = np.concatenate([np.full(len(line.along), line.spacing) for line in lines])
        self._index = KDTree(self._points)
        self.ground_offsets = _offsets(_section_half_width(search), 1.0)
        self.top_offsets = _offsets(search + 3, TOP_ACROSS)
        shape = len(self._points), len(self.ground_offsets)
        self._ground_sums = np.zeros(shape)
        self._ground_counts = np.zeros(shape)
        self._lowest = np.full(shape, np.nan, np.float32)
        self.tops = np.full((len(self._points), TOP_ALONG, len(self.top_offsets)), np.nan, np.float32)

    def add(self, chunk: CloudPoints) -> None:
        xy = np.column_stack([chunk.x, chunk.y])
        distance, station = self._index.query(xy, distance_upper_bound=self.ground_offsets[-1], workers=-1)
        is_near = np.isfinite(distance)
        station = station[is_near]
        z = chunk.z[is_near]
        east, north = (xy[is_near] - self._points[station]).T
        left_x, left_y = self._normals[station].T
        offset = east * left_x + north * left_y  # m
        ahead = (east * left_y - north * left_x) / self._spacings[station]  # as a share of the stretch
        in_stretch = np.abs(ahead) <= 0.5

        column = np.round(offset).astype(int) + len(self.ground_offsets) // 2
        np.fmin.at(self._lowest, (station[in_stretch], column[in_stretch]), z[in_stretch])
        is_ground = in_stretch & chunk.is_ground[is_near]
        np.add.at(self._ground_sums, (station[is_ground], column[is_ground]), z[is_ground])
        np.add.at(self._ground_counts, (station[is_ground], column[is_ground]), 1)

        is_searched = in_stretch & (np.abs(offset) <= self.top_offsets[-1])
        place = np.minimum(((ahead[is_searched] + 0.5) * TOP_ALONG).astype(int), TOP_ALONG - 1)
        top_column = np.round(offset[is_searched] / TOP_ACROSS).astype(int) + len(self.top_offsets) // 2
        np.fmax.at(self.tops, (station[is_searched], place, top_column), z[is_searched])

    def ground(self) -> FloatArray:
        """The mean of the points that are classed as ground or, if none is, the lowest return."""
        if not self._ground_counts.any():
            return self._lowest
        counts = np.where(self._ground_counts, self._ground_counts, np.nan)
        return (self._ground_sums / counts).astype(np.float32)


def bin_cloud(lines: list[Stations], chunks: Iterable[CloudPoints], search: float) -> list[CloudSections]:
    """The cross-sections of a point cloud along each line. It is read in one pass, and no point is kept."""
    bins = _CloudBins(lines, search)
    for chunk in chunks:
        bins.add(chunk)
    line_ends = np.cumsum([len(line.along) for line in lines])[:-1]
    return [
        CloudSections(Sections(bins.ground_offsets, ground), Sections(bins.top_offsets, tops))
        for ground, tops in zip(
            np.split(bins.ground(), line_ends), np.split(bins.tops, line_ends), strict=True
        )
    ]
