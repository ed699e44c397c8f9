"""LAS and LAZ point clouds, read a chunk at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pyproj import CRS
from rasterio.fill import fillnodata

from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.grid import Grid
from georisk.formats.crs import geokeys
from georisk.formats.crs.datums import datum_of, height_unit
from georisk.formats.crs.longitudes import unwrap
from georisk.formats.crs.transforms import check_accuracy, to_metres, transformer
from georisk.formats.crs.working import working_crs
from georisk.formats.files import InputFile
from georisk.formats.headers import header_datum
from georisk.formats.rasters.raster import refuse_if_huge
from georisk.study.quantities import LENGTH

CHUNK = 1_000_000  # points read at once
# The classes of the ASPRS's LAS specification.
GROUND = 2
NOISE = (7, 18)  # low and high
HOLE = 25.0  # m from a ground return, within which a DEM is filled; that spans a building
POINTS_PER_CELL = 4  # on average, in a DEM that is made from a cloud
SMALLEST_CELL = 0.9  # m, which is rounded up to 1 m or to 3 ft


class CloudPoints(NamedTuple):
    """One chunk of a cloud: x and y in the grid's metres, and z in m on the study's datum."""

    x: FloatArray
    y: FloatArray
    z: FloatArray
    is_ground: BoolArray


def is_cloud(file: InputFile) -> bool:
    """Whether a file is a point cloud, by its suffix."""
    return file.path.suffix.lower() in (".las", ".laz")


class _StatedReference(NamedTuple):
    """What a cloud's header says of its coordinates."""

    crs: CRS | None
    height_unit: str | None
    datum: str | None
    linear_unit: str | None  # of x and y


def _stated_crs(header: Any, records: list[Any], keys: geokeys.Keys) -> CRS | None:
    crs = header.parse_crs()
    has_wkt = any(getattr(record, "string", "") for record in records)
    if not crs or has_wkt:
        return crs
    # For a projection that has no EPSG code, laspy gives the geographic CRS that it is based on.
    is_base_only = crs.is_geographic and keys.get(geokeys.MODEL_TYPE) == geokeys.PROJECTED
    if is_base_only and np.abs(header.maxs[:2]).max() > 360:
        return None
    return geokeys.in_linear_unit(crs, keys)


def _stated_height_unit(header: Any, crs: CRS | None, keys: geokeys.Keys) -> str | None:
    unit = geokeys.unit_named(keys, geokeys.VERTICAL_UNIT)
    if unit is None or header.global_encoding.wkt:
        unit = height_unit(crs) or unit
    if unit is not None:
        return unit
    vertical = geokeys.vertical_crs(keys)
    if not vertical:
        return None
    unit = vertical.axis_info[0].unit_name
    # A metric code beside coordinates in feet is often meant for the datum alone, so it settles nothing.
    keys_say_feet = geokeys.unit_named(keys, geokeys.LINEAR_UNIT) not in (None, "metre")
    crs_says_feet = bool(crs and "foot" in crs.axis_info[0].unit_name)
    if unit == "metre" and (keys_say_feet or crs_says_feet):
        return None
    return unit


def _read_reference(header: Any) -> _StatedReference:
    """Well-known text (WKT) goes before GeoTIFF's keys, which are all that LAS 1.2 has."""
    records = [*header.vlrs, *(header.evlrs or [])]  # the variable-length records, and the extended ones
    entries = [key for record in records for key in getattr(record, "geo_keys", [])]
    keys = {key.id: key.value_offset for key in entries if key.tiff_tag_location == 0}
    citations = " ".join(text for record in records for text in getattr(record, "strings", []))
    crs = _stated_crs(header, records, keys)
    return _StatedReference(
        crs=crs,
        height_unit=_stated_height_unit(header, crs, keys),
        datum=datum_of(crs) or geokeys.vertical_datum(keys) or header_datum(citations),
        linear_unit=geokeys.unit_named(keys, geokeys.LINEAR_UNIT),
    )


def _height_factor(file: InputFile, stated: _StatedReference, crs: CRS) -> float:
    """The length in m of the unit of the cloud's heights.

    `crs` may be the study's, in place of the stated.
    """
    has_unit = stated.height_unit or file.spec.unit or height_unit(crs)
    if not has_unit and stated.linear_unit not in (None, "metre"):
        raise file.error(
            f"its coordinates are in {stated.linear_unit}, and it states no unit for its heights. "
            f'Set unit = "us-ft", "ft" or "m" on {file.key}.'
        )
    unit = stated.height_unit
    if file.spec.crs:
        unit = height_unit(crs) or unit
    return file.factor(LENGTH, unit, crs)


class Cloud:
    """A LAS or LAZ file of `count` points. `box` is their west, south, east and north, in its own `crs`."""

    def __init__(self, file: InputFile) -> None:
        self.file = file
        with self._reader() as reader:
            header = reader.header
            stated = _read_reference(header)
        crs = file.crs(stated.crs)
        self.crs: CRS = crs.to_2d()
        self.count = header.point_count
        self._factor = _height_factor(file, stated, crs)
        self._offset = file.offset(stated.datum, crs)
        if not self.count:
            raise file.error("holds no points. Export it again.")
        west, south = header.mins[:2]
        east, north = header.maxs[:2]
        if self.crs.is_geographic and east - west > 180:
            west, east = self._longitudes_across_180(near=west)
        self.box = (west, south, east, north)
        file.understood(f"{self.count:,} points")

    def _longitudes_across_180(self, near: float) -> tuple[float, float]:
        """The west and east of a cloud on both sides of 180°, whose header gives the whole globe."""
        extremes = []
        with self._reader() as reader:
            for chunk in reader.chunk_iterator(CHUNK):
                longitudes = unwrap(np.asarray(chunk.x), near)
                extremes += [longitudes.min(), longitudes.max()]
        return min(extremes), max(extremes)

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
        """The cloud's west, south, east and north in a projected CRS, but in metres."""
        assert crs is not None
        box = transformer(self.crs, crs).transform_bounds(*self.box)
        return np.array(box) * crs.axis_info[0].unit_conversion_factor

    def chunks(self, grid: Grid) -> Iterator[CloudPoints]:
        """The points, a chunk at a time, without those that are noise or withheld."""
        check_accuracy(self.file, self.crs, grid)
        points_read = 0
        with self._reader() as reader:
            for chunk in reader.chunk_iterator(CHUNK):
                points_read += len(chunk)
                classes = np.asarray(chunk.classification)
                is_sound = ~np.isin(classes, NOISE) & (np.asarray(chunk.withheld) == 0)
                x, y = to_metres(self.crs, grid, np.asarray(chunk.x)[is_sound], np.asarray(chunk.y)[is_sound])
                z = np.asarray(chunk.z)[is_sound] * self._factor + self._offset
                yield CloudPoints(x, y, z, is_ground=classes[is_sound] == GROUND)
        if points_read < self.count:
            raise self.file.error(
                f"ends after {points_read:,} of its {self.count:,} points. Copy or export it again."
            )


def grid_over(clouds: list[Cloud]) -> Grid:
    """A grid that covers the clouds, with cells of whole metres or feet that hold some four points each."""
    first = clouds[0]
    west, south, east, north = first.box
    crs = working_crs(first.file, first.crs, (west + east) / 2, (south + north) / 2)
    crs_unit = crs.axis_info[0].unit_conversion_factor
    boxes = np.array([cloud.bounds_on(crs) for cloud in clouds])
    lower_corners = boxes[:, :2]  # [cloud, (x, y)]
    upper_corners = boxes[:, 2:]

    area = np.prod(upper_corners - lower_corners, axis=1).sum()
    point_count = sum(cloud.count for cloud in clouds)
    least_size = max(np.sqrt(POINTS_PER_CELL * area / point_count), SMALLEST_CELL)
    cell_size = float(np.ceil(least_size / crs_unit) * crs_unit)

    # The grid's edges, in whole cells from the origin of the CRS.
    left, bottom = lower_corners.min(axis=0) // cell_size
    right, top = upper_corners.max(axis=0) // cell_size + 1
    grid = Grid(left * cell_size, top * cell_size, cell_size, (int(top - bottom), int(right - left)))
    return replace(grid, crs=crs, crs_unit=crs_unit)


def bare_earth(clouds: list[Cloud], grid: Grid) -> FloatArray:
    """A DEM in m: the mean of the ground returns in each cell, with small holes filled from their edges."""
    refuse_if_huge(clouds[0].file, grid.shape)
    height_sums = np.zeros(grid.shape)
    counts = np.zeros(grid.shape, np.float32)
    for cloud in clouds:
        for chunk in cloud.chunks(grid):
            rows, columns = grid.locate(chunk.x, chunk.y)
            is_used = chunk.is_ground & grid.holds(rows, columns)
            cells = (rows[is_used], columns[is_used])
            np.add.at(height_sums, cells, chunk.z[is_used])
            np.add.at(counts, cells, 1)
    if not counts.any():
        raise clouds[0].file.error(
            "has no points classed as ground (2), so it gives no DEM. Classify it first."
        )
    heights = (height_sums / np.where(counts, counts, np.nan)).astype(np.float32)
    return fillnodata(heights, mask=counts > 0, max_search_distance=HOLE / grid.cell_size)
