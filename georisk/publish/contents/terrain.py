"""The ground, and the hillshade that every map is drawn on."""

import numpy as np

from georisk.core.arrays import FloatArray
from georisk.inputs.model import Terrain
from georisk.publish.publication import GROUND_RASTER, HILLSHADE_RASTER, TERRAIN, Publication

_FLAT_BRIGHTNESS = 0.93
_MOST_LIGHTENING = 0.07  # of a slope that faces the light
_MOST_DARKENING = 0.4  # of a slope that faces away
_TYPICAL_PERCENTILE = 90  # of the slopes that are not flat
_SATURATING_SLOPE = 3  # times the typical one


def hillshade(dem: FloatArray) -> FloatArray:
    """Brightness from 0 to 1 under a north-west light, pale enough to draw on.

    The rule is our own. Slopes are scaled by the terrain's typical one, or a delta would be blank and a gorge
    black.
    """
    padded = np.pad(dem, 1, mode="edge")
    # The rise to the east plus that to the south. Ground that rises that way faces the light.
    rise = np.nan_to_num((padded[1:-1, 2:] - padded[1:-1, :-2]) + (padded[2:, 1:-1] - padded[:-2, 1:-1]))
    slopes = np.abs(rise[rise != 0])
    typical_slope = np.percentile(slopes, _TYPICAL_PERCENTILE) if slopes.size else 1.0
    light = np.tanh(rise / (_SATURATING_SLOPE * typical_slope))  # from -1 to 1
    brightness = _FLAT_BRIGHTNESS + np.where(light > 0, _MOST_LIGHTENING, _MOST_DARKENING) * light
    brightness[np.isnan(dem)] = np.nan
    return brightness.astype(np.float32)


def add_terrain(publication: Publication, terrain: Terrain) -> None:
    """Write the rasters of the ground level and the hillshade."""
    publication.add_raster(GROUND_RASTER, terrain.dem, [TERRAIN], probe="Ground level")
    publication.add_raster(HILLSHADE_RASTER, hillshade(terrain.dem), [TERRAIN])
