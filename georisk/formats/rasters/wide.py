"""The part to use of a DEM or a sea bed that spans more of the globe than one projection can hold."""

import re

import numpy as np
import shapely

from georisk.core.arrays import BoolArray
from georisk.core.grid import Grid
from georisk.formats.crs.longitudes import shortest_span
from georisk.formats.crs.transforms import middle_of, transformer
from georisk.formats.files import InputFile
from georisk.formats.layers.frames import POLYGONS, read_frame
from georisk.formats.rasters.raster import MOST_CELLS, Raster

WIDE = 20.0  # degrees of longitude; at their ends, the UTM zone in the middle is some 1 % out of scale
TOO_WIDE = 90.0  # degrees, over which no grid can be laid
SEA_RADIUS = 10.0  # degrees each way from the study, kept of a sea bed that is too wide
_STRIP = 8_000_000  # cells read at once


def _occupied_columns(raster: Raster) -> BoolArray | None:
    """Those in which a VRT has a tile, or another file a value. None if it is too large to look."""
    height, width = raster.shape
    occupied = np.zeros(width, bool)
    with raster.dataset() as source:
        layout = source.tags(ns="xml:VRT").get("xml:VRT", "") if source.driver == "VRT" else ""
        for first, count in re.findall(r'<DstRect xOff="([^"]+)"[^>]*xSize="([^"]+)"', layout):
            occupied[max(round(float(first)), 0) : round(float(first) + float(count))] = True
        if occupied.any() and not occupied.all():
            return occupied
        if height * width > MOST_CELLS:
            return None
        occupied[:] = False
        tall = max(_STRIP // width, 1)
        for top in range(0, height, tall):
            strip = raster.read_window(slice(top, min(top + tall, height)), slice(0, width), source)
            occupied |= np.isfinite(strip).any(axis=0)
    return occupied


def _round_the_area(raster: Raster, area: InputFile) -> tuple[slice, slice] | None:
    """The polygons' box, and half as much again on every side."""
    frame = read_frame(area, [POLYGONS])
    points = shapely.get_coordinates(frame.geometry.to_numpy())
    x, y = transformer(area.crs(frame.crs).to_2d(), raster.crs).transform(*points.T)
    rows, columns = raster.cells_at(x, y, x[0])
    margin = np.array([-0.5, 0.5]) * max(np.ptp(rows), np.ptp(columns), 10)
    return raster.window_round(*(np.array([cells.min(), cells.max()]) + margin for cells in (rows, columns)))


def narrow_dem(raster: Raster, area: InputFile | None) -> None:
    """Keep what lies round the study area, or else the columns that hold heights.

    A mosaic of tiles on both sides of 180° spans the whole globe, with nothing in between.
    """
    if raster.degrees_wide <= WIDE:
        return
    if area and (part := _round_the_area(raster, area)):
        raster.part = part
    elif raster.ring and (occupied := _occupied_columns(raster)) is not None and occupied.any():
        on_ring = np.zeros(raster.ring, bool)
        on_ring[np.flatnonzero(occupied) % raster.ring] = True
        raster.part = raster.part[0], shortest_span(on_ring)
    if raster.degrees_wide > TOO_WIDE:
        raise raster.file.error(
            f"spans {raster.degrees_wide:.0f}° of longitude, which no one projection can hold. "
            "Clip it to the study area."
        )


def narrow_bathymetry(raster: Raster, study: Grid) -> None:
    if raster.degrees_wide <= TOO_WIDE or raster.turn is None:
        return
    x, y = middle_of(study, raster.crs)
    radius = np.array([-SEA_RADIUS, SEA_RADIUS]) * raster.turn / 360
    if part := raster.window_round(*raster.cells_at(x + radius, y + radius, x)):
        raster.part = part
        raster.file.assume(
            f"Of {raster.file.spec.path}, only the sea within {SEA_RADIUS:g}° of the study area is used."
        )
