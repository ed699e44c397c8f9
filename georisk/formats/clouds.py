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
from georisk.formats.crs.datums import datum_names, height_unit, vertical_part
from georisk.formats.crs.longitudes import unwrap
from georisk.formats.crs.transforms import check_accuracy, to_metres, transformer
from georisk.formats.crs.working import working_crs
from georisk.formats.files import InputFile
from georisk.formats.headers import header_datum
from georisk.formats.rasters.raster import refuse_if_huge
from georisk.study.quantities import LENGTH

CHUNK = 1_000_000
GROUND, NOISE = 2, (7, 18)  # ASPRS classes
HOLE = 25.0  # m from a ground return, within which a DEM is filled; that spans a building


class CloudPoints(NamedTuple):
    x: FloatArray
    y: FloatArray
    z: FloatArray
    is_ground: BoolArray


def is_cloud(file: InputFile) -> bool:
    return file.path.suffix.lower() in (".las", ".laz")


class _Reference(NamedTuple):
    """What a header says of its coordinates."""

    crs: CRS | None
    height_unit: str | None
    datum: str | None
    linear_unit: str | None


def _read_reference(header: Any) -> _Reference:
    """Well-known text goes before GeoTIFF's keys, which are all that LAS 1.2 has."""
    records = [*header.vlrs, *(header.evlrs or [])]
    entries = [key for record in records for key in getattr(record, "geo_keys", [])]
    keys = {key.id: key.value_offset for key in entries if key.tiff_tag_location == 0}
    crs = header.parse_crs()
    if crs and not any(getattr(record, "string", "") for record in records):
        # For a projection that has no EPSG code, laspy gives the geographic CRS that it is based on.
        is_wrong = crs.is_geographic and keys.get(geokeys.MODEL_TYPE) == geokeys.PROJECTED
        crs = None if is_wrong and np.abs(header.maxs[:2]).max() > 360 else geokeys.in_linear_unit(crs, keys)
    linear_unit = geokeys.unit_named(keys, geokeys.LINEAR_UNIT)
    unit = geokeys.unit_named(keys, geokeys.VERTICAL_UNIT)
    if unit is None or header.global_encoding.wkt:
        unit = height_unit(crs) or unit
    if unit is None and (vertical := geokeys.vertical_crs(keys)):
        # A metric code beside coordinates in feet is often meant for the datum alone, so it settles nothing.
        is_in_feet = linear_unit not in (None, "metre") or bool(crs and "foot" in crs.axis_info[0].unit_name)
        if not (is_in_feet and vertical.axis_info[0].unit_name == "metre"):
            unit = vertical.axis_info[0].unit_name
    citations = " ".join(text for record in records for text in getattr(record, "strings", []))
    datum = next(iter(datum_names(vertical_part(crs))), None) or geokeys.vertical_datum(keys)
    return _Reference(crs, unit, datum or header_datum(citations), linear_unit)


class Cloud:
    def __init__(self, file: InputFile) -> None:
        self.file = file
        with self._reader() as reader:
            header = reader.header
            stated = _read_reference(header)
        crs = file.crs(stated.crs)
        self.crs: CRS = crs.to_2d()
        self.count, self._box = header.point_count, (*header.mins[:2], *header.maxs[:2])
        unit = stated.height_unit
        if not (unit or file.spec.unit or height_unit(crs)) and stated.linear_unit not in (None, "metre"):
            raise file.error(
                f"its coordinates are in {stated.linear_unit}, and it states no unit for its heights. "
                f'Set unit = "us-ft", "ft" or "m" on {file.key}.'
            )
        self._factor = file.factor(LENGTH, (height_unit(crs) if file.spec.crs else None) or unit, crs)
        self._offset = file.offset(stated.datum, crs)
        if not self.count:
            raise file.error("holds no points. Export it again.")
        if self.crs.is_geographic and self._box[2] - self._box[0] > 180:
            self._box = self._box_across_the_seam()
        file.understood(f"{self.count:,} points")

    def _box_across_the_seam(self) -> tuple[float, ...]:
        """The header of a cloud on both sides of 180° gives the whole globe."""
        west, south, _, north = self._box
        ends = []
        with self._reader() as reader:
            for chunk in reader.chunk_iterator(CHUNK):
                longitudes = unwrap(np.asarray(chunk.x), west)
                ends += [longitudes.min(), longitudes.max()]
        return min(ends), south, max(ends), north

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
        box = transformer(self.crs, crs).transform_bounds(*self._box)
        return np.array(box) * crs.axis_info[0].unit_conversion_factor

    def chunks(self, grid: Grid) -> Iterator[CloudPoints]:
        """In the grid's metres, without noise and withheld points."""
        check_accuracy(self.file, self.crs, grid)
        count = 0
        with self._reader() as reader:
            for chunk in reader.chunk_iterator(CHUNK):
                count, classes = count + len(chunk), np.asarray(chunk.classification)
                kept = ~np.isin(classes, NOISE) & (np.asarray(chunk.withheld) == 0)
                x, y = to_metres(self.crs, grid, np.asarray(chunk.x)[kept], np.asarray(chunk.y)[kept])
                yield CloudPoints(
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
