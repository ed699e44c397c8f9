"""The subbasins and the structures of the levee system, each checked and given its standard fields."""

from collections.abc import Callable

import numpy as np
import shapely
from geopandas import GeoDataFrame

from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import quoted, together
from georisk.core.grid import Grid
from georisk.formats.files import InputFile
from georisk.formats.layers.field_names import fields_named
from georisk.formats.layers.frames import LINES, POINTS, POLYGONS
from georisk.formats.layers.layer import Layer
from georisk.formats.names import respelt
from georisk.inputs.levee_database import CLOSURE_WIDTH
from georisk.study.quantities import DISCHARGE, LENGTH

_FAILURE_ROLES = ("fragility", "failure_probability")
NARROWEST_GATE = 0.01  # m


def no_features() -> GeoDataFrame:
    """The table of a layer that the study does not give."""
    return GeoDataFrame({"id": []}, geometry=[])


def _lines_to_polygons(layer: Layer) -> None:
    """Replaces each closed line in a layer with the area that it encloses."""
    is_line = shapely.get_dimensions(layer.geometry) == LINES
    for index in np.flatnonzero(is_line).tolist():
        layer.geometry[index] = shapely.build_area(shapely.node(layer.geometry[index]))
        if layer.geometry[index].is_empty:
            raise layer.file.error(
                "is a line that does not close. Close it, or give polygons.", layer.label(index)
            )


def read_subbasins(file: InputFile, grid: Grid) -> GeoDataFrame:
    """The subbasins, each with an id and a basin. One that names no basin is a basin of its own.

    Polygons, or closed lines, that share an id are one subbasin.
    """
    layer = Layer(file, grid, "subbasin", [POLYGONS, LINES], ["id", "basin"])
    _lines_to_polygons(layer)
    ids = layer.ids(unique=False, respell=True)
    basins = [basin or subbasin for basin, subbasin in zip(layer.texts("basin"), ids, strict=True)]
    basins = respelt(basins, basins)  # each in its first spelling
    parts = GeoDataFrame({"id": ids, "basin": basins}, geometry=shapely.force_2d(layer.geometry))
    return parts.dissolve("id", sort=False, as_index=False)[["id", "basin", "geometry"]]


def _as_points(layer: Layer, **field_readers: Callable[[], object]) -> GeoDataFrame:
    """A layer's features as points, with their ids and the fields that these readers return."""
    layer.warn_of_strays()
    fields = together(id=lambda: layer.ids(respell=True), **field_readers)
    return GeoDataFrame(fields, geometry=shapely.centroid(layer.geometry))


def _failure_readers(layer: Layer) -> dict[str, Callable[[], object]]:
    return {
        "fragility": lambda: layer.texts("fragility"),
        "failure_probability": lambda: layer.numbers("failure_probability", least=0, most=1),
    }


def read_transitions(file: InputFile, grid: Grid) -> GeoDataFrame:
    """The points where one kind of defence meets another, which can give way on their own."""
    layer = Layer(file, grid, "transition", [POINTS], ["id", "reach", *_FAILURE_ROLES])
    transitions = _as_points(layer, reach=lambda: layer.texts("reach"), **_failure_readers(layer))
    cannot_fail = (transitions["fragility"] == "") & transitions["failure_probability"].isna()
    if cannot_fail.any():
        raise file.error(
            "can never fail. Give it a failure_probability or a fragility.",
            layer.label(int(cannot_fail.argmax())),
        )
    return transitions


def _gate_widths(layer: Layer) -> FloatArray:
    """Each gate's width in m.

    A closure of the National Levee Database takes its clear width, or else the length of its line.
    """
    database_fields = fields_named(layer.names, CLOSURE_WIDTH)
    if layer.column("width") is not None or not (layer.is_levee_database and database_fields):
        return layer.quantities("width", LENGTH, required=True, least=NARROWEST_GATE)
    clear_widths = layer.quantities(database_fields[0], LENGTH, least=0)
    line_lengths = np.maximum(shapely.length(layer.geometry), NARROWEST_GATE)
    return np.where(clear_widths > 0, clear_widths, line_lengths)


def read_gates(file: InputFile, grid: Grid) -> GeoDataFrame:
    """The gates, with the attributes of IPET's (2006) Table 3. Those of one group are left open together."""
    roles = ["id", "reach", "group", "width", "sill", "open_probability", *_FAILURE_ROLES]
    layer = Layer(file, grid, "gate", [POINTS, LINES], roles)
    return _as_points(
        layer,
        reach=lambda: layer.texts("reach"),
        group=lambda: layer.texts("group"),
        width=lambda: _gate_widths(layer),
        sill=lambda: layer.quantities("sill", LENGTH, required=not layer.is_levee_database, heights=True),
        open_probability=lambda: layer.numbers("open_probability", least=0, most=1),
        **_failure_readers(layer),
    )


def _capacities(layer: Layer) -> FloatArray:
    """Each pump's capacity in m³/s. The National Levee Database lacks many, which are taken as 0."""
    if not layer.is_levee_database:
        return layer.quantities("capacity", DISCHARGE, required=True, least=0)
    layer.column("capacity", required=True)  # The field must be there, though its values may be empty.
    capacities = layer.quantities("capacity", DISCHARGE, least=0)
    if not layer.file.spec.unit:
        layer.file.warn(
            "has the National Levee Database's fields, and states no unit for its capacities. They were read "
            f'as US gallons a minute. If that is right, set unit = "gpm" on {layer.file.key}.'
        )
    is_unknown = np.isnan(capacities)
    if is_unknown.any():
        names = quoted(np.array(layer.ids(unique=False))[is_unknown], 4)
        layer.file.warn(f"the pumps {names} have no capacity, and lift nothing.")
    return np.nan_to_num(capacities)


def read_pumps(file: InputFile, grid: Grid) -> GeoDataFrame:
    """The pumps. Those of one group fail together, as when their station loses its power."""
    roles = ["id", "subbasin", "group", "capacity", "reliability", "backflow"]
    layer = Layer(file, grid, "pump", [POINTS, POLYGONS], roles)
    return _as_points(
        layer,
        subbasin=lambda: layer.texts("subbasin"),
        group=lambda: layer.texts("group"),
        capacity=lambda: _capacities(layer),
        reliability=lambda: layer.numbers("reliability", least=0, most=1),
        backflow=lambda: layer.quantities("backflow", DISCHARGE, least=0),
    )


def read_gauges(file: InputFile, grid: Grid) -> GeoDataFrame:
    """The points at which a 2D flood's level, depth and speed are recorded."""
    return _as_points(Layer(file, grid, "gauge", [POINTS], ["id"]))
