"""The layers of the levee system, each checked and given its standard fields."""

import numpy as np
import shapely
from geopandas import GeoDataFrame

from georisk.core.grid import Grid
from georisk.inputs.files import InputFile
from georisk.inputs.layers import LINES, POINTS, POLYGONS, Layer
from georisk.study.quantities import DISCHARGE

_TYPES = {
    "levee": "levee",
    "l": "levee",
    "dike": "levee",
    "dyke": "levee",
    "wall": "wall",
    "w": "wall",
    "floodwall": "wall",
}


def no_features() -> GeoDataFrame:
    return GeoDataFrame({"id": []}, geometry=[])


def read_subbasins(file: InputFile, grid: Grid) -> GeoDataFrame:
    """Polygons that share an id are one subbasin. One with no basin is a basin of its own."""
    layer = Layer(file, grid, "subbasin", [POLYGONS], ["id", "basin"])
    ids = layer.ids(unique=False)
    basins = [basin or own for basin, own in zip(layer.texts("basin"), ids, strict=True)]
    frame = GeoDataFrame({"id": ids, "basin": basins}, geometry=shapely.force_2d(layer.geometry))
    return frame.dissolve("id", sort=False, as_index=False)[["id", "basin", "geometry"]]


def _surveyed(layer: Layer, crest: np.ndarray) -> np.ndarray:
    """The lines with their Z in metres. Z is NaN where it is 0, which is how GIS files say "no height"."""
    lines = shapely.force_3d(layer.geometry)
    xyz, index = shapely.get_coordinates(lines, include_z=True, return_index=True)
    xyz[(xyz[:, 2] == 0) | (xyz[:, 2] <= -999) | np.isfinite(crest[index]), 2] = np.nan
    xyz[:, 2] = layer.heights(xyz[:, 2])
    return shapely.set_coordinates(lines, xyz)


def read_reaches(file: InputFile, grid: Grid) -> GeoDataFrame:
    roles = ["id", "subbasin", "type", "material", "crest", "design_level"]
    layer = Layer(file, grid, "reach", [LINES], roles)
    types = layer.texts("type")
    for index, kind in enumerate(types):
        if kind and kind.lower() not in _TYPES:
            raise file.error(f'type is "{kind}". Use "levee" or "wall".', layer.label(index))
        if layer.geometry[index].length == 0:
            raise file.error("has no length. Redraw or remove it.", layer.label(index))
    if not all(types):
        file.files.notes.assume(f"Reaches with no type in {file.spec.path} are levees, not walls.")
    crest = layer.heights(layer.numbers("crest"))
    fields = {
        "id": layer.ids(),
        "subbasin": layer.texts("subbasin"),
        "type": [_TYPES[kind.lower() or "levee"] for kind in types],
        "material": layer.texts("material"),
        "crest": crest,
        "design_level": layer.heights(layer.numbers("design_level")),
    }
    return GeoDataFrame(fields, geometry=_surveyed(layer, crest))


def _points(layer: Layer, **fields: object) -> GeoDataFrame:
    return GeoDataFrame({"id": layer.ids(), **fields}, geometry=shapely.centroid(layer.geometry))


def read_gates(file: InputFile, grid: Grid) -> GeoDataFrame:
    layer = Layer(file, grid, "gate", [POINTS, LINES], ["id", "width", "sill"])
    width = layer.lengths(layer.numbers("width", required=True, least=0.01))
    return _points(layer, width=width, sill=layer.heights(layer.numbers("sill", required=True)))


def read_pumps(file: InputFile, grid: Grid) -> GeoDataFrame:
    layer = Layer(file, grid, "pump", [POINTS, POLYGONS], ["id", "capacity"])
    return _points(layer, capacity=layer.numbers("capacity", required=True, least=0) * file.factor(DISCHARGE))


def read_gauges(file: InputFile, grid: Grid) -> GeoDataFrame:
    return _points(Layer(file, grid, "gauge", [POINTS], ["id"]))
