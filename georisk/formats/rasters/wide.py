"""The part to use of a DEM or a sea bed that spans more of the globe than one projection can hold."""

import re
from typing import Any

import numpy as np
import shapely

from georisk.core.arrays import BoolArray
from georisk.core.grid import Grid
from georisk.formats.crs.longitudes import shortest_span
from georisk.formats.crs.transforms import middle_of, transformer
from georisk.formats.files import InputFile
from georisk.formats.layers.frames import POLYGONS, read_frame
from georisk.formats.rasters.georeference import CellWindow
from georisk.formats.rasters.raster import MOST_CELLS, Raster

WIDE = 20.0  # degrees of longitude; at their ends, the UTM zone in the middle is some 1 % out of scale
TOO_WIDE = 90.0  # degrees, over which no grid can be laid
SEA_RADIUS = 10.0  # degrees each way from the study, kept of a sea bed that is too wide
_STRIP_CELLS = 8_000_000  # read at once
# The first column and the width of a tile in a VRT: <DstRect xOff="0" yOff="0" xSize="3600"
_TILE_COLUMNS = re.compile(r'<DstRect xOff="([^"]+)"[^>]*xSize="([^"]+)"')


def _columns_with_tiles(source: Any) -> BoolArray:
    """The columns in which a VRT has a tile. Any other file has none."""
    has_tile = np.zeros(source.width, bool)
    if source.driver == "VRT":
        layout = source.tags(ns="xml:VRT").get("xml:VRT", "")
        for first, width in _TILE_COLUMNS.findall(layout):
            start = max(round(float(first)), 0)
            stop = round(float(first) + float(width))
            has_tile[start:stop] = True
    return has_tile


def _occupied_columns(raster: Raster) -> BoolArray | None:
    """The columns in which a VRT has a tile, or another file a value. None if it is too large to search."""
    height, width = raster.shape
    with raster.dataset() as source:
        has_tile = _columns_with_tiles(source)
        if has_tile.any() and not has_tile.all():
            return has_tile
        if height * width > MOST_CELLS:
            return None
        has_value = np.zeros(width, bool)
        strip_height = max(_STRIP_CELLS // width, 1)
        for top in range(0, height, strip_height):
            strip = raster.read_window(slice(top, min(top + strip_height, height)), slice(0, width), source)
            has_value |= np.isfinite(strip).any(axis=0)
    return has_value


def _window_round_area(raster: Raster, area: InputFile) -> CellWindow | None:
    """The box of the area's polygons, and half as much again on every side, but at least five cells."""
    frame = read_frame(area, [POLYGONS])
    points = shapely.get_coordinates(frame.geometry.to_numpy())
    x, y = transformer(area.crs(frame.crs).to_2d(), raster.crs).transform(*points.T)
    rows, columns = raster.cells_at(x, y, near=x[0])
    margin = 0.5 * max(float(np.ptp(rows)), float(np.ptp(columns)), 10)
    row_ends = np.array([rows.min() - margin, rows.max() + margin])
    column_ends = np.array([columns.min() - margin, columns.max() + margin])
    return raster.window_round(row_ends, column_ends)


def _narrow_to_occupied_columns(raster: Raster, columns_in_ring: int) -> None:
    occupied = _occupied_columns(raster)
    if occupied is None or not occupied.any():
        return
    on_ring = np.zeros(columns_in_ring, bool)
    on_ring[np.flatnonzero(occupied) % columns_in_ring] = True
    rows, _ = raster.part
    raster.part = (rows, shortest_span(on_ring))


def narrow_dem(raster: Raster, area: InputFile | None) -> None:
    """Set a wide DEM's `part` to what lies round the study `area`, or else to the columns that hold heights.

    A mosaic of tiles on both sides of 180° spans the whole globe, with nothing in between.
    """
    if raster.degrees_wide <= WIDE:
        return
    window = _window_round_area(raster, area) if area else None
    if window:
        raster.part = window
    elif raster.ring:
        _narrow_to_occupied_columns(raster, raster.ring)
    if raster.degrees_wide > TOO_WIDE:
        raise raster.file.error(
            f"spans {raster.degrees_wide:.0f}° of longitude, which no one projection can hold. "
            "Clip it to the study area."
        )


def narrow_bathymetry(raster: Raster, study: Grid) -> None:
    """Set the `part` of a sea bed that is too wide for any grid to what lies round the study's."""
    if raster.degrees_wide <= TOO_WIDE or raster.turn is None:
        return
    x, y = middle_of(study, raster.crs)
    radius = np.array([-SEA_RADIUS, SEA_RADIUS]) * raster.turn / 360
    rows, columns = raster.cells_at(x + radius, y + radius, near=x)
    if window := raster.window_round(rows, columns):
        raster.part = window
        raster.file.assume(
            f"Of {raster.file.spec.path}, only the sea within {SEA_RADIUS:g}° of the study area is used."
        )
