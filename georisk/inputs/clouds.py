"""LAS and LAZ point clouds, read a chunk at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pyproj import CRS, Transformer
from rasterio.fill import fillnodata

from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.grid import Grid
from georisk.inputs.dem import working_crs
from georisk.inputs.files import InputFile
from georisk.inputs.rasters import refuse_if_huge
from georisk.study.quantities import LENGTH

CHUNK = 1_000_000
GROUND, NOISE = 2, (7, 18)  # ASPRS classes
HOLE = 25.0  # m from a ground return, within which a DEM is filled; that spans a building
_VERTICAL_UNIT_KEY, _UNITS = 4099, {9001: "m", 9002: "ft", 9003: "us-ft"}  # of GeoTIFF, which LAS borrows


class Points(NamedTuple):
    x: FloatArray
    y: FloatArray
    z: FloatArray
    is_ground: BoolArray


def is_cloud(file: InputFile) -> bool:
    return file.path.suffix.lower() in (".las", ".laz")


class Cloud:
    def __init__(self, file: InputFile) -> None:
        self.file = file
        with self._reader() as reader:
            header = reader.header
            keys = {key.id: key.value_offset for vlr in header.vlrs for key in getattr(vlr, "geo_keys", [])}
            stated = header.parse_crs()
        crs = file.crs(stated)
        self.crs: CRS = crs.to_2d()
        self.count, self._box = header.point_count, (*header.mins[:2], *header.maxs[:2])
        self._factor = file.factor(LENGTH, _UNITS.get(keys.get(_VERTICAL_UNIT_KEY, 0)), crs)
        self._offset = file.offset(crs=crs)
        if not self.count:
            raise file.error("holds no points. Export it again.")
        file.understood(f"{self.count:,} points")

    @contextmanager
    def _reader(self) -> Iterator[Any]:
        try:
            import laspy
        except ImportError:
            raise self.file.error(
                "is a point cloud. To read it, install georisk with its lidar extra."
            ) from None
        try:
            with laspy.open(self.file.path) as reader:
                yield reader
        except (laspy.LaspyException, ValueError, RuntimeError, EOFError) as error:
            raise self.file.error(f"cannot be read as a point cloud ({error}). Export it again.") from None

    def bounds_on(self, crs: CRS | None) -> FloatArray:
        assert crs is not None
        box = Transformer.from_crs(self.crs, crs, always_xy=True).transform_bounds(*self._box)
        return np.array(box) * crs.axis_info[0].unit_conversion_factor

    def chunks(self, grid: Grid) -> Iterator[Points]:
        """In the grid's metres, without noise and withheld points."""
        project, count = Transformer.from_crs(self.crs, grid.crs, always_xy=True), 0
        with self._reader() as reader:
            for chunk in reader.chunk_iterator(CHUNK):
                count, classes = count + len(chunk), np.asarray(chunk.classification)
                kept = ~np.isin(classes, NOISE) & (np.asarray(chunk.withheld) == 0)
                x, y = (
                    np.array(project.transform(np.asarray(chunk.x)[kept], np.asarray(chunk.y)[kept]))
                    * grid.crs_unit
                )
                yield Points(
                    x, y, np.asarray(chunk.z)[kept] * self._factor + self._offset, classes[kept] == GROUND
                )
        if count < self.count:
            raise self.file.error(
                f"ends after {count:,} of its {self.count:,} points. Copy or export it again."
            )


def grid_over(clouds: list[Cloud]) -> Grid:
    """Cells of whole metres, or feet, with some four points in each."""
    west, south, east, north = clouds[0]._box
    crs = working_crs(clouds[0].file, clouds[0].crs, (west + east) / 2, (south + north) / 2)
    boxes, unit = (
        np.array([cloud.bounds_on(crs) for cloud in clouds]),
        crs.axis_info[0].unit_conversion_factor,
    )
    area = np.prod(boxes[:, 2:] - boxes[:, :2], axis=1).sum()
    size = float(np.ceil(max(np.sqrt(4 * area / sum(cloud.count for cloud in clouds)), 0.9) / unit) * unit)
    (left, bottom), (right, top) = boxes[:, :2].min(axis=0) // size, boxes[:, 2:].max(axis=0) // size + 1
    return replace(
        Grid(left * size, top * size, size, (int(top - bottom), int(right - left))), crs=crs, crs_unit=unit
    )


def bare_earth(clouds: list[Cloud], grid: Grid) -> FloatArray:
    """A DEM: the mean of the ground returns in each cell, with small holes filled from their edges."""
    refuse_if_huge(clouds[0].file, grid.shape)
    total, count = np.zeros(grid.shape), np.zeros(grid.shape, np.float32)
    for chunk in (chunk for cloud in clouds for chunk in cloud.chunks(grid)):
        rows, columns = grid.locate(chunk.x, chunk.y)
        kept = chunk.is_ground & grid.holds(rows, columns)
        np.add.at(total, (rows[kept], columns[kept]), chunk.z[kept])
        np.add.at(count, (rows[kept], columns[kept]), 1)
    if not count.any():
        raise clouds[0].file.error(
            "has no points classed as ground (2), so it gives no DEM. Classify it first."
        )
    heights = (total / np.where(count, count, np.nan)).astype(np.float32)
    return fillnodata(heights, count > 0, HOLE / grid.cell_size)
