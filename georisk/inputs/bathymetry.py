"""Heights of the sea bed and the coast, on a coarse grid in the study's CRS."""

from dataclasses import replace

import numpy as np

from georisk.core.arrays import FloatArray
from georisk.core.grid import Grid, bounding_slices
from georisk.formats.files import InputFile
from georisk.formats.rasters.raster import Raster
from georisk.formats.rasters.wide import narrow_bathymetry
from georisk.study.quantities import LENGTH

USUAL_CELLS, MOST_CELLS = 100_000, 4_000_000
RIM = 0.1  # of the grid's side: how far heights are carried out to its edge


def _to_the_edges(bed: FloatArray) -> FloatArray:
    """A file in another CRS lies askew, with nodata round it that would wall the sea in. This fills it."""
    for turn in range(4):
        view = np.rot90(bed, turn)
        first = np.isfinite(view).argmax(axis=1)[:, None]
        outside = (np.arange(view.shape[1]) < first) & (first < RIM * view.shape[1])
        view[outside] = np.broadcast_to(np.take_along_axis(view, first, 1), view.shape)[outside]
    return bed


def read_bathymetry(file: InputFile, study: Grid, cell_size: float | None) -> tuple[Grid, FloatArray]:
    """By default on the file's own cells, or on coarser ones if they are more than USUAL_CELLS."""
    raster = Raster(file, LENGTH, heights=True)
    narrow_bathymetry(raster, study)
    west, south, east, north = raster.bounds_on(study)
    if not (west < study.west < east and south < study.north < north):
        raise file.error(
            f'misses the study area. Check its CRS ("{raster.crs.name}"), and set crs on {file.key}.'
        )
    own = float(f"{raster.cell_size_on(study):.4g}")
    size = cell_size or max(own, round(np.sqrt((east - west) * (north - south) / USUAL_CELLS), -1))
    shape = round((north - south) / size), round((east - west) / size)
    if shape[0] * shape[1] > MOST_CELLS or min(shape) < 4:
        raise file.error(
            f"would have {shape[1]:,} × {shape[0]:,} cells of {size:g} m. Choose a cell_size that gives from "
            f"4 × 4 to {MOST_CELLS:,}."
        )
    grid = replace(study, west=west, north=north, cell_size=size, shape=shape)
    bed = raster.read_onto(grid)
    if np.isnan(bed).all():
        raise file.error("holds nothing but nodata. Check its nodata value, or export it again.")
    window = bounding_slices(np.isfinite(bed))
    return grid.window(*window), _to_the_edges(bed[window].copy())
