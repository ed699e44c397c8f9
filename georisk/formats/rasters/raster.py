"""Rasters in any CRS and orientation, read onto the study's grid."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
import rasterio
from affine import Affine
from pyproj import CRS
from rasterio.enums import Resampling
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.warp import reproject
from rasterio.windows import Window

from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.errors import InputError
from georisk.core.grid import Grid
from georisk.formats.crs.longitudes import full_turn, recentred, unwrap
from georisk.formats.crs.transforms import check_accuracy, from_metres, middle_of, to_metres
from georisk.formats.files import InputFile
from georisk.formats.layers.frames import LAYER_SUFFIXES
from georisk.formats.missing import code_finder, find_amount_codes, may_hold_codes
from georisk.formats.rasters import near_square
from georisk.formats.rasters.heights import Heights, read_heights
from georisk.formats.remote import GDAL_OPTIONS, is_other_than_tiff, network_fault
from georisk.study.quantities import LENGTH, Kind

MOST_CELLS = 250_000_000  # held at once
MOST_STREAMED = 100_000_000_000  # read a window at a time
CACHE = 128 << 20  # bytes
GLOBAL = 0.99  # of the way round the globe, from which a raster's two edges are taken to meet
NOWHERE = 1e12  # m, for a place that the grid's projection cannot hold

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


def _unit_for(kind: Kind, stated: Heights) -> str | None:
    """Speeds often carry the vertical CRS of their model. Metres there say nothing, but feet are a doubt."""
    is_idle = kind != LENGTH and stated.is_unit_of_crs and stated.unit == "metre"
    return None if is_idle else stated.unit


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
            self.transform: Affine = near_square.straightened(source.transform, source.shape)
            self.shape: tuple[int, int] = source.shape
            stated = read_heights(file, source, heights) if kind else None
            factor = file.factor(kind, _unit_for(kind, stated), crs) if kind and stated else 1.0
            self._scale, self._offset = factor * source.scales[0], factor * source.offsets[0]
        self._find_codes = code_finder(kind, self._scale, kind == LENGTH) if kind else find_amount_codes
        if heights and stated:
            self._offset += file.offset(stated.datum, crs)
            if stated.counts_down:
                file.warn(
                    "has a vertical CRS of depths, but its values were read as heights, positive upward. If "
                    "they are depths, multiply them by -1."
                )
        self.turn = full_turn(self.crs)
        self.ring = self._columns_round_the_globe()
        # The rows and columns that give the raster its extent. Those of a ring may run past either edge.
        self.part = slice(0, self.shape[0]), slice(0, self.shape[1])
        file.understood(f"{self.shape[1]:,} × {self.shape[0]:,} cells")

    def _columns_round_the_globe(self) -> int | None:
        """If the file goes all the way round, so that its first column follows its last."""
        t = self.transform
        if self.turn is None or t.b or t.d or self.shape[1] * abs(t.a) < GLOBAL * self.turn:
            return None
        return round(self.turn / abs(t.a))

    @property
    def zero(self) -> float:
        """What a 0 in the file is read as."""
        return float(self._offset)

    @property
    def degrees_wide(self) -> float:
        """Of longitude, or 0 in a projection that covers only part of the globe."""
        columns = self.part[1].stop - self.part[1].start
        return 360 * columns * abs(self.transform.a) / self.turn if self.turn else 0.0

    @contextmanager
    def dataset(self) -> Iterator[Any]:
        name = f"/vsicurl/{self.file.url}" if self.file.url else str(self.file.path.absolute())
        # GDAL's own cache is a twentieth of the machine's memory, and holds blocks that are done with.
        # Unless asked, it leaves out the vertical CRS of a GeoTIFF of version 1.0.
        options = {"GDAL_CACHEMAX": CACHE, "GTIFF_REPORT_COMPD_CS": "YES"}
        try:
            with rasterio.Env(**options, **(GDAL_OPTIONS if self.file.url else {})):
                with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
                    source = rasterio.open(name, driver="GTiff" if self.file.url else None)
                with source:
                    yield source
        except (RasterioError, OSError) as error:
            raise self._unreadable(str(error.__cause__ or error).replace(name, self.file.spec.path)) from None

    def _unreadable(self, cause: str) -> InputError:
        url = self.file.url
        has_remote_tiles = bool(re.search(r"/vsicurl|https?://|HTTP|CURL", cause)) and not url
        cause = (re.sub(r"\?\S+", "", cause) if url or has_remote_tiles else cause).rstrip(".")
        if has_remote_tiles or (url and not is_other_than_tiff(url)):
            return self.file.error(network_fault(cause))
        return self.file.error(f"cannot be read as a raster ({cause}). Export it again as a GeoTIFF.")

    def place(self, rows: Any, columns: Any) -> tuple[Any, Any]:
        """Where fractional rows and columns of the file lie, in its own CRS."""
        t = self.transform
        return t.a * columns + t.b * rows + t.c, t.d * columns + t.e * rows + t.f

    def cells_at(self, x: Any, y: Any, near: float) -> tuple[FloatArray, FloatArray]:
        """Fractional rows and columns of points in the file's own CRS, however it counts longitude.

        A ring's columns run on past its edges, so that those round the x of `near` follow each other.
        """
        if self.turn:
            middle, _ = self.place(self.shape[0] / 2, self.shape[1] / 2)
            x = unwrap(x, float(unwrap(near, middle, self.turn)) if self.ring else middle, self.turn)
        t = ~self.transform
        with np.errstate(invalid="ignore"):
            return t.d * x + t.e * y + t.f, t.a * x + t.b * y + t.c

    def _cells_under(self, grid: Grid, x: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        """As `cells_at`, for points in the grid's metres."""
        if self.crs.equals(grid.crs, True):
            x, y = x / grid.crs_unit, y / grid.crs_unit
        else:
            x, y = from_metres(grid, self.crs, x, y)
        return self.cells_at(x, y, middle_of(grid, self.crs)[0] if self.ring else 0)

    def _is_near_square_on(self, grid: Grid) -> bool:
        return near_square.fits(self.transform, grid) and self.crs.equals(grid.crs, True)

    def to_grid(self, grid: Grid, rows: Any, columns: Any) -> tuple[FloatArray, FloatArray]:
        """Where fractional rows and columns of the file lie, in the grid's metres, or else at NOWHERE."""
        if self._is_near_square_on(grid):
            return near_square.to_grid(self.transform, self.shape, grid, rows, columns)
        x, y = to_metres(self.crs, grid, *self.place(rows, columns))
        is_placed = np.isfinite(x) & np.isfinite(y)
        return np.where(is_placed, x, NOWHERE), np.where(is_placed, y, NOWHERE)

    def bounds_on(self, grid: Grid) -> Bounds:
        rows, columns = np.meshgrid(*(np.linspace(span.start, span.stop, 21) for span in self.part))
        x, y = self.to_grid(grid, rows, columns)
        if (x == NOWHERE).any():
            raise self.file.error(
                "covers more of the globe than the study's projection can hold. Clip it to the study area."
            )
        return float(x.min()), float(y.min()), float(x.max()), float(y.max())

    def _outline(self, grid: Grid) -> tuple[FloatArray, FloatArray]:
        """A lattice over the grid, as fractional rows and columns of the file."""
        west, south, east, north = grid.bounds
        return self._cells_under(
            grid, *np.meshgrid(np.linspace(west, east, 21), np.linspace(south, north, 21))
        )

    def cell_size_on(self, grid: Grid) -> float:
        """The side, in metres, of a square as large as the file's cells are at the grid."""
        rows, columns = (np.median(values) for values in self._outline(grid))
        # At the rim of a world map, such as Mollweide's, the next cell may be off the globe.
        for down, across in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
            corners = self.place(rows + np.array([0, 0, down]), columns + np.array([0, across, 0]))
            x, y = to_metres(self.crs, grid, *corners)
            if np.isfinite([x, y]).all():
                break
        return float(np.sqrt(abs((x[1] - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (y[1] - y[0]))))

    def window_round(self, rows: FloatArray, columns: FloatArray) -> tuple[slice, slice] | None:
        """The rows and columns that hold these and two more each way, or None if the file has none."""
        spans = []
        for values, size, is_ring in ((rows, self.shape[0], False), (columns, self.shape[1], self.ring)):
            if not np.isfinite(values).all():
                return None
            first, end = int(np.floor(values.min())) - 2, int(np.floor(values.max())) + 3
            if is_ring:
                spans.append(slice(first, min(end, first + size)))
            elif values.max() <= 0 or values.min() >= size:
                return None
            else:
                spans.append(slice(max(first, 0), min(end, size)))
        return spans[0], spans[1]

    def window_over(self, grid: Grid) -> tuple[slice, slice] | None:
        """The rows and columns that the grid needs, or None if the two do not meet."""
        window = self.window_round(*self._outline(grid))
        if window:
            check_accuracy(self.file, self.crs, grid)
        return window

    def read_window(self, rows: slice, columns: slice, source: Any = None) -> FloatArray:
        """The file's own cells, with NaN for missing. Pass an open `dataset()` to read many windows."""
        if source is None:
            with self.dataset() as opened:
                return self.read_window(rows, columns, opened)
        shape = rows.stop - rows.start, columns.stop - columns.start
        refuse_if_huge(self.file, shape)
        if self.ring is None:
            return self._read(rows, columns, source)
        values = np.full(shape, np.nan, np.float32)
        for start in range(columns.start - columns.start % self.ring, columns.stop, self.ring):
            first = max(columns.start, start)
            end = min(columns.stop, start + min(self.ring, self.shape[1]))
            if end > first:
                piece = self._read(rows, slice(first - start, end - start), source)
                values[:, first - columns.start : end - columns.start] = piece
        return values

    def _read(self, rows: slice, columns: slice, source: Any) -> FloatArray:
        window = Window.from_slices(rows, columns)
        values = source.read(1, window=window, out_dtype="float32")
        flags = [flag.name for flag in source.mask_flag_enums[0]]
        if flags == ["nodata"]:
            with np.errstate(over="ignore"):
                values[values == np.float32(source.nodata)] = np.nan
        elif flags != ["all_valid"]:
            values[source.read_masks(1, window=window) == 0] = np.nan
        if may_hold_codes(values) and (codes := self._find_codes(values)).any():
            self.file.warn(f"holds {values[codes][0]:g} without calling it nodata. It was read as nodata.")
            values[codes] = np.nan
        if (self._scale, self._offset) != (1, 0):
            values = (values * np.float64(self._scale) + self._offset).astype(np.float32)
        return values

    def sample(self, grid: Grid, x: FloatArray, y: FloatArray, source: Any = None) -> FloatArray:
        """The cells under rows of points, reading a small window for each few rows."""
        check_accuracy(self.file, self.crs, grid)
        all_rows, all_columns = self._cells_under(grid, x, y)
        found = np.full(x.shape, np.nan, np.float32)
        batch = max(4096 // x.shape[1], 1) if x.shape[1] > 16 else 256
        with nullcontext(source) if source else self.dataset() as source:
            for first in range(0, len(x), batch):
                part = slice(first, first + batch)
                rows, columns = all_rows[part], all_columns[part]
                held = np.isfinite(columns) if self.ring else (columns >= 0) & (columns < self.shape[1])
                held &= (rows >= 0) & (rows < self.shape[0])
                if held.any():
                    down, across = rows[held].astype(np.int32), np.floor(columns[held]).astype(np.int32)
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
        if self._is_near_square_on(grid):
            self.file.understood("cells square to within 0.1 %, and not resampled")
            return near_square.lay_on(values, self._transform_at(top, left), grid)
        finer = self.cell_size_on(grid) < 0.7 * grid.cell_size
        method = Resampling.average if finer else Resampling.bilinear if smooth else Resampling.nearest
        crs, transform = recentred(self.crs, self._transform_at(top, left), values.shape[1])
        reproject(
            values,
            result,
            src_transform=transform,
            src_crs=crs,
            dst_transform=grid.crs_transform,
            dst_crs=grid.crs,
            src_nodata=np.nan,
            dst_nodata=np.nan,
            resampling=method,
        )
        self.file.understood(f"resampled to {grid.cell_size:.4g} m ({method.name})")
        return result

    def _transform_at(self, top: int, left: int) -> Affine:
        t, (x, y) = self.transform, self.place(top, left)
        return Affine(t.a, t.b, x, t.d, t.e, y)

    def zeros(self, values: FloatArray) -> BoolArray:
        """Where the file held exactly 0, before its unit and datum were changed."""
        return values == np.float32(self.zero)

    def read_over(
        self, grid: Grid, inside: BoolArray, smooth: bool, zero_is_missing: bool = False
    ) -> FloatArray:
        """As `read_onto`, but a file that misses the study area is an error."""
        values = self.read_onto(grid, smooth, zero_is_missing)
        if not np.isfinite(values[inside]).any():
            remedy = f'Check its CRS ("{self.crs.name}"), and set crs on {self.file.key} if that is wrong.'
            raise self.file.error(f"has no value anywhere in the study area. {remedy}")
        return values
