"""The subbasins and the structures of the levee system, each checked and given its standard fields."""

from collections.abc import Callable

import numpy as np
import shapely
from geopandas import GeoDataFrame

from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import quoted, together
from georisk.core.grid import Grid
from georisk.formats.files import InputFile
from georisk.formats.layers import levee_database
from georisk.formats.layers.frames import LINES, POINTS, POLYGONS
from georisk.formats.layers.layer import Layer
from georisk.formats.names import respelt
from georisk.study.quantities import DISCHARGE, LENGTH

_WEAKNESS = ("fragility", "failure_probability")


def no_features() -> GeoDataFrame:
    return GeoDataFrame({"id": []}, geometry=[])


def read_subbasins(file: InputFile, grid: Grid) -> GeoDataFrame:
    """Polygons, or closed lines, that share an id are one subbasin. With no basin, it is its own."""
    layer = Layer(file, grid, "subbasin", [POLYGONS, LINES], ["id", "basin"])
    for index in np.flatnonzero(shapely.get_dimensions(layer.geometry) == LINES).tolist():
        layer.geometry[index] = shapely.build_area(shapely.node(layer.geometry[index]))
        if layer.geometry[index].is_empty:
            raise file.error("is a line that does not close. Close it, or give polygons.", layer.label(index))
    ids = layer.ids(unique=False, respell=True)
    basins = [basin or own for basin, own in zip(layer.texts("basin"), ids, strict=True)]
    basins = respelt(basins, basins)
    frame = GeoDataFrame({"id": ids, "basin": basins}, geometry=shapely.force_2d(layer.geometry))
    return frame.dissolve("id", sort=False, as_index=False)[["id", "basin", "geometry"]]


def _points(layer: Layer, **fields: Callable[[], object]) -> GeoDataFrame:
    layer.warn_of_strays()
    return GeoDataFrame(
        together(id=lambda: layer.ids(respell=True), **fields), geometry=shapely.centroid(layer.geometry)
    )


def _weakness(layer: Layer) -> dict[str, Callable[[], object]]:
    return {
        "fragility": lambda: layer.texts("fragility"),
        "failure_probability": lambda: layer.numbers("failure_probability", least=0, most=1),
    }


def read_transitions(file: InputFile, grid: Grid) -> GeoDataFrame:
    """Places where one kind of defence meets another, which can give way on their own."""
    layer = Layer(file, grid, "transition", [POINTS], ["id", "reach", *_WEAKNESS])
    found = _points(layer, reach=lambda: layer.texts("reach"), **_weakness(layer))
    if (bare := (found["fragility"] == "") & found["failure_probability"].isna()).any():
        raise file.error(
            "can never fail. Give it a failure_probability or a fragility.", layer.label(int(bare.argmax()))
        )
    return found


def _closure_widths(layer: Layer) -> FloatArray:
    """The National Levee Database's clear width, or where that is missing, the length of the line."""
    fields = levee_database.fields_named(layer.names, levee_database.CLOSURE_WIDTH)
    if layer.column("width") is not None or not (layer.is_levee_database and fields):
        return layer.quantities("width", LENGTH, required=True, least=0.01)
    widths = layer.quantities(fields[0], LENGTH, least=0)
    return np.where(widths > 0, widths, np.maximum(shapely.length(layer.geometry), 0.01))


def read_gates(file: InputFile, grid: Grid) -> GeoDataFrame:
    """With the attributes of IPET's (2006) Table 3. Gates of one group are left open together."""
    layer = Layer(
        file,
        grid,
        "gate",
        [POINTS, LINES],
        ["id", "reach", "group", "width", "sill", "open_probability", *_WEAKNESS],
    )
    return _points(
        layer,
        reach=lambda: layer.texts("reach"),
        group=lambda: layer.texts("group"),
        width=lambda: _closure_widths(layer),
        sill=lambda: layer.quantities("sill", LENGTH, required=not layer.is_levee_database, heights=True),
        open_probability=lambda: layer.numbers("open_probability", least=0, most=1),
        **_weakness(layer),
    )


def _capacities(layer: Layer) -> FloatArray:
    """The National Levee Database has none for many of its stations."""
    if not layer.is_levee_database:
        return layer.quantities("capacity", DISCHARGE, required=True, least=0)
    layer.column("capacity", required=True)
    capacities = layer.quantities("capacity", DISCHARGE, least=0)
    if not layer.file.spec.unit:
        layer.file.warn(
            "has the National Levee Database's fields, and states no unit for its capacities. They were read "
            f'as US gallons a minute. If that is right, set unit = "gpm" on {layer.file.key}.'
        )
    if (unknown := np.isnan(capacities)).any():
        names = quoted(np.array(layer.ids(unique=False))[unknown], 4)
        layer.file.warn(f"the pumps {names} have no capacity, and lift nothing.")
    return np.nan_to_num(capacities)


def read_pumps(file: InputFile, grid: Grid) -> GeoDataFrame:
    """Pumps of one group fail together, as when their station loses its power."""
    roles = ["id", "subbasin", "group", "capacity", "reliability", "backflow"]
    layer = Layer(file, grid, "pump", [POINTS, POLYGONS], roles)
    return _points(
        layer,
        subbasin=lambda: layer.texts("subbasin"),
        group=lambda: layer.texts("group"),
        capacity=lambda: _capacities(layer),
        reliability=lambda: layer.numbers("reliability", least=0, most=1),
        backflow=lambda: layer.quantities("backflow", DISCHARGE, least=0),
    )


def read_gauges(file: InputFile, grid: Grid) -> GeoDataFrame:
    return _points(Layer(file, grid, "gauge", [POINTS], ["id"]))
