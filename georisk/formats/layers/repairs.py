"""Mends the shapes of a layer, so that later steps can measure and intersect them."""

import numpy as np
import shapely

from georisk.formats.files import InputFile
from georisk.formats.layers.frames import LINES, POINTS, POLYGONS

_COLLECT = {POINTS: shapely.multipoints, LINES: shapely.multilinestrings, POLYGONS: shapely.multipolygons}


def _highest_parts(collection: shapely.Geometry) -> shapely.Geometry:
    """A mixed collection's polygons, or else its lines, or else its points."""
    dimension = shapely.get_dimensions(collection)
    parts = shapely.get_parts(shapely.get_parts(collection))  # A member may have several parts itself.
    return _COLLECT[dimension](parts[shapely.get_dimensions(parts) == dimension])


def repaired(file: InputFile, shapes: np.ndarray) -> np.ndarray:
    """The shapes with their polygons made valid, and each mixed collection reduced to one kind of shape."""
    shapes = shapes.copy()
    is_collection = shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
    for index in np.flatnonzero(is_collection & ~shapely.is_empty(shapes)):
        shapes[index] = _highest_parts(shapes[index])
    is_broken = (shapely.get_dimensions(shapes) == POLYGONS) & ~shapely.is_valid(shapes)
    if is_broken.any():
        shapes[is_broken] = shapely.make_valid(shapes[is_broken], method="structure", keep_collapsed=False)
        file.warn(f"{is_broken.sum()} polygons cross themselves, and were repaired.")
    return shapes
