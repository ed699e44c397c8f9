"""The ground, and the hillshade that every map is drawn on."""

import numpy as np

from georisk.core.arrays import FloatArray
from georisk.inputs.model import Terrain
from georisk.publish.publication import TERRAIN, Publication


def hillshade(dem: FloatArray) -> FloatArray:
    """Brightness from 0 to 1 under a north-west light, pale enough to draw on.

    Slopes are scaled by the terrain's own, or a delta would be blank and a gorge black.
    """
    padded = np.pad(dem, 1, mode="edge")
    rise = np.nan_to_num((padded[1:-1, 2:] - padded[1:-1, :-2]) + (padded[2:, 1:-1] - padded[:-2, 1:-1]))
    sloping = np.abs(rise[rise != 0])
    typical = np.percentile(sloping, 90) if sloping.size else 1.0
    lit = np.tanh(rise / (3 * typical))
    return np.where(np.isnan(dem), np.nan, 0.93 + np.where(lit > 0, 0.07, 0.4) * lit).astype(np.float32)


def add_terrain(publication: Publication, terrain: Terrain) -> None:
    publication.add_raster("terrain/ground.tif", terrain.dem, [TERRAIN], probe="Ground level")
    publication.add_raster("terrain/hillshade.tif", hillshade(terrain.dem), [TERRAIN])
