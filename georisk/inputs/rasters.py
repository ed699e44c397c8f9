"""Rasters in any CRS and orientation, read onto the study's grid."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
import rasterio
from affine import Affine
from pyproj import CRS, Transformer
from rasterio.enums import Resampling
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.warp import reproject
from rasterio.windows import Window

from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.grid import Grid
from georisk.inputs.files import InputFile
from georisk.inputs.frames import LAYER_SUFFIXES
from georisk.inputs.remote import GDAL_OPTIONS
from georisk.study.quantities import Kind

MOST_CELLS = 250_000_000  # held at once
MOST_STREAMED = 100_000_000_000  # read a window at a time
CACHE = 128 << 20  # bytes
UNDECLARED_NODATA = (-999, -9999, -32767, -32768, -99999, -999999)
NO_HEIGHTS = (-99, 9999, 32767, 65535, 99999)  # nodata too, in a raster of heights

Bounds = tuple[float, float, float, float]


def is_raster(file: InputFile) -> bool:
    return file.path.suffix.lower() not in LAYER_SUFFIXES


def refuse_if_huge(file: InputFile, shape: tuple[int, int], streamed: bool = False) -> None:
    if (cells := shape[0] * shape[1]) > (most := MOST_STREAMED if streamed else MOST_CELLS):
        raise file.error(
            f"{shape[1]:,} × {shape[0]:,} cells would be read, which is {4 * cells / 1e9:,.0f} GB as heights "
            f"alone. The limit is {most:,} cells. Give subbasins to narrow the study area, or "
            "resample the raster."
        )


def _undeclared(values: FloatArray, marks: tuple[int, ...]) -> BoolArray:
    """A usual mark of nodata is one, unless other values come near it, as on the sea bed."""
    hidden = np.abs(values) > 1e30
    for mark in marks:
        if (same := values == mark).any() and not (~same & (np.abs(values - mark) < 0.1 * abs(mark))).any():
            hidden |= same
    return hidden


class Raster:
    """The first band of a file. With a `kind` its values are SI, and with `heights` on the study's datum."""

    def __init__(self, file: InputFile, kind: Kind | None = None, heights: bool = False) -> None:
        self.file = file
        with self.dataset() as source:
            if source.count == 0 or source.transform.is_identity or source.transform.is_degenerate:
                raise file.error("is not a georeferenced raster. Export it from your GIS as a GeoTIFF.")
            if source.count > 1:
                file.warn(f"has {source.count} bands, and only the first was read.")
            crs = file.crs(source.crs.to_wkt() if source.crs else None)
            self.crs: CRS = crs.to_2d()
            self.transform: Affine = source.transform
            self.shape: tuple[int, int] = source.shape
            factor = file.factor(kind, source.units[0], crs) if kind else 1.0
            self._heights = heights
            self._scale, self._offset = factor * source.scales[0], factor * source.offsets[0]
            if heights:
                self._offset += file.offset(source.tags().get("VERTICAL_DATUM"), crs)
        file.understood(f"{self.shape[1]:,} × {self.shape[0]:,} cells")

    @contextmanager
    def dataset(self) -> Iterator[Any]:
        name = f"/vsicurl/{self.file.url}" if self.file.url else str(self.file.path)
        try:
            # GDAL's own cache is a twentieth of the machine's memory, and holds blocks that are done with.
            with rasterio.Env(GDAL_CACHEMAX=CACHE, **(GDAL_OPTIONS if self.file.url else {})):
                with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
                    source = rasterio.open(name, driver="GTiff" if self.file.url else None)
                with source:
                    yield source
        except RasterioError as error:
            cause = str(error.__cause__ or error).replace(name, self.file.spec.path).rstrip(".")
            if self.file.url:
                cause = re.sub(r"\?\S+", "", cause)
            raise self.file.error(
                f"cannot be read as a raster ({cause}). Export it again as a GeoTIFF."
            ) from None

    def to_grid(self, grid: Grid, rows: Any, columns: Any) -> tuple[FloatArray, FloatArray]:
        """Where fractional rows and columns of the file lie, in the grid's metres."""
        t = self.transform
        x, y = t.a * columns + t.b * rows + t.c, t.d * columns + t.e * rows + t.f
        x, y = Transformer.from_crs(self.crs, grid.crs, always_xy=True).transform(x, y)
        return np.asarray(x) * grid.crs_unit, np.asarray(y) * grid.crs_unit

    def bounds_on(self, grid: Grid) -> Bounds:
        rows, columns = np.meshgrid(np.linspace(0, self.shape[0], 21), np.linspace(0, self.shape[1], 21))
        x, y = self.to_grid(grid, rows, columns)
        return float(x.min()), float(y.min()), float(x.max()), float(y.max())

    def _outline(self, grid: Grid) -> tuple[FloatArray, FloatArray]:
        """A lattice over the grid, as fractional rows and columns of the file."""
        west, south, east, north = np.array(grid.bounds) / grid.crs_unit
        x, y = np.meshgrid(np.linspace(west, east, 21), np.linspace(south, north, 21))
        x, y = Transformer.from_crs(grid.crs, self.crs, always_xy=True).transform(x, y)
        t = ~self.transform
        with np.errstate(invalid="ignore"):
            return t.d * x + t.e * y + t.f, t.a * x + t.b * y + t.c

    def cell_size_on(self, grid: Grid) -> float:
        """The side, in metres, of a square as large as the file's cells are at the grid."""
        rows, columns = (np.median(values) for values in self._outline(grid))
        x, y = self.to_grid(grid, rows + np.array([0, 0, 1]), columns + np.array([0, 1, 0]))
        return float(np.sqrt(abs((x[1] - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (y[1] - y[0]))))

    def window_over(self, grid: Grid) -> tuple[slice, slice] | None:
        """The rows and columns that the grid needs, or None if the two do not meet."""
        spans = []
        for values, size in zip(self._outline(grid), self.shape, strict=True):
            if not np.isfinite(values).all() or values.max() <= 0 or values.min() >= size:
                return None
            spans.append(slice(max(int(values.min()) - 2, 0), min(int(values.max()) + 3, size)))
        return spans[0], spans[1]

    def read_window(self, rows: slice, columns: slice, source: Any = None) -> FloatArray:
        """The file's own cells, with NaN for missing. Pass an open `dataset()` to read many windows."""
        if source is None:
            with self.dataset() as opened:
                return self.read_window(rows, columns, opened)
        refuse_if_huge(self.file, (rows.stop - rows.start, columns.stop - columns.start))
        window = Window.from_slices(rows, columns)
        values = source.read(1, window=window, out_dtype="float32")
        flags = [flag.name for flag in source.mask_flag_enums[0]]
        if flags == ["nodata"]:
            with np.errstate(over="ignore"):
                values[values == np.float32(source.nodata)] = np.nan
        elif flags != ["all_valid"]:
            values[source.read_masks(1, window=window) == 0] = np.nan
        if np.fmin.reduce(values, axis=None) <= -99 or np.fmax.reduce(values, axis=None) >= 9999:
            hidden = _undeclared(values, UNDECLARED_NODATA + NO_HEIGHTS * self._heights)
            if hidden.any():
                self.file.warn(
                    f"holds {values[hidden][0]:g} without calling it nodata. It was read as nodata."
                )
                values[hidden] = np.nan
        if (self._scale, self._offset) != (1, 0):
            values = (values * np.float64(self._scale) + self._offset).astype(np.float32)
        return values

    def sample(self, grid: Grid, x: FloatArray, y: FloatArray, source: Any = None) -> FloatArray:
        """The cells under rows of points, reading a small window for each few rows."""
        if not self.crs.equals(grid.crs, True):
            x, y = Transformer.from_crs(grid.crs, self.crs, always_xy=True).transform(
                x / grid.crs_unit, y / grid.crs_unit
            )
        elif grid.crs_unit != 1:
            x, y = x / grid.crs_unit, y / grid.crs_unit
        t, found = ~self.transform, np.full(x.shape, np.nan, np.float32)
        batch = max(4096 // x.shape[1], 1) if x.shape[1] > 16 else 256
        with nullcontext(source) if source else self.dataset() as source:
            for first in range(0, len(x), batch):
                part = slice(first, first + batch)
                rows, columns = t.d * x[part] + t.e * y[part] + t.f, t.a * x[part] + t.b * y[part] + t.c
                held = (rows >= 0) & (rows < self.shape[0]) & (columns >= 0) & (columns < self.shape[1])
                if held.any():
                    down, across = rows[held].astype(np.int32), columns[held].astype(np.int32)
                    window = [slice(int(index.min()), int(index.max()) + 1) for index in (down, across)]
                    values = self.read_window(window[0], window[1], source)
                    found[part][held] = values[down - window[0].start, across - window[1].start]
        return found

    def _corner_on(self, grid: Grid) -> tuple[int, int] | None:
        """The file's row and column at the grid's corner, if the two share their cells."""
        own, wanted = self.transform, grid.crs_transform
        shift = np.array([(wanted.f - own.f) / wanted.e, (wanted.c - own.c) / wanted.a])
        same = np.allclose([own.a, own.b, own.d, own.e], [wanted.a, 0, 0, wanted.e], rtol=1e-6, atol=1e-12)
        if same and np.allclose(shift, shift.round(), rtol=0, atol=1e-3) and self.crs.equals(grid.crs, True):
            return round(shift[0]), round(shift[1])
        return None

    def read_onto(self, grid: Grid, smooth: bool = True, zero_is_missing: bool = False) -> FloatArray:
        """Values on the grid: averaged if the file is finer, else bilinear if `smooth`, else nearest."""
        corner, window = self._corner_on(grid), self.window_over(grid)
        if corner and window:
            rows, columns = (
                slice(max(a, 0), min(a + n, most))
                for a, n, most in zip(corner, grid.shape, self.shape, strict=True)
            )
            window = (rows, columns) if rows.stop > rows.start and columns.stop > columns.start else None
        if window is None:
            return np.full(grid.shape, np.nan, np.float32)
        values, top, left = self.read_window(*window), window[0].start, window[1].start
        if zero_is_missing:
            values[self.zeros(values)] = np.nan
        if corner and values.shape == grid.shape:
            return values
        result = np.full(grid.shape, np.nan, np.float32)
        if corner:
            result[top - corner[0] :, left - corner[1] :][: values.shape[0], : values.shape[1]] = values
            return result
        finer = self.cell_size_on(grid) < 0.7 * grid.cell_size
        method = Resampling.average if finer else Resampling.bilinear if smooth else Resampling.nearest
        t = self.transform
        reproject(
            values,
            result,
            src_transform=Affine(
                t.a, t.b, t.a * left + t.b * top + t.c, t.d, t.e, t.d * left + t.e * top + t.f
            ),
            src_crs=self.crs,
            dst_transform=grid.crs_transform,
            dst_crs=grid.crs,
            src_nodata=np.nan,
            dst_nodata=np.nan,
            resampling=method,
        )
        self.file.understood(f"resampled to {grid.cell_size:.4g} m ({method.name})")
        return result

    def zeros(self, values: FloatArray) -> BoolArray:
        """Where the file held exactly 0, before its unit and datum were changed."""
        return values == np.float32(self._offset)

    def read_over(
        self, grid: Grid, inside: BoolArray, smooth: bool, zero_is_missing: bool = False
    ) -> FloatArray:
        """As `read_onto`, but a file that misses the study area is an error."""
        values = self.read_onto(grid, smooth, zero_is_missing)
        if not np.isfinite(values[inside]).any():
            remedy = f'Check its CRS ("{self.crs.name}"), and set crs on {self.file.key} if that is wrong.'
            raise self.file.error(f"has no value anywhere in the study area. {remedy}")
        return values
