"""The layers of the levee system, each checked and given its standard fields."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from georisk.core.errors import InputError
from georisk.core.grid import Grid
from georisk.core.notes import quoted, together
from georisk.inputs.files import InputFile
from georisk.inputs.frames import LINES, POINTS, POLYGONS
from georisk.inputs.layers import Layer
from georisk.study.quantities import DISCHARGE, LENGTH

_WEAKNESS = ("fragility", "failure_probability")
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
    """Polygons, or closed lines, that share an id are one subbasin. With no basin, it is its own."""
    layer = Layer(file, grid, "subbasin", [POLYGONS, LINES], ["id", "basin"])
    for index in np.flatnonzero(shapely.get_dimensions(layer.geometry) == LINES).tolist():
        layer.geometry[index] = shapely.build_area(shapely.node(layer.geometry[index]))
        if layer.geometry[index].is_empty:
            raise file.error("is a line that does not close. Close it, or give polygons.", layer.label(index))
    ids = layer.ids(unique=False)
    basins = [basin or own for basin, own in zip(layer.texts("basin"), ids, strict=True)]
    frame = GeoDataFrame({"id": ids, "basin": basins}, geometry=shapely.force_2d(layer.geometry))
    return frame.dissolve("id", sort=False, as_index=False)[["id", "basin", "geometry"]]


def _surveyed(layer: Layer, crest: np.ndarray) -> np.ndarray:
    """The lines with their Z in metres. Z is NaN where it is 0, which is how GIS files say "no height"."""
    lines = shapely.force_3d(layer.geometry)
    xyz, index = shapely.get_coordinates(lines, include_z=True, return_index=True)
    xyz[(xyz[:, 2] == 0) | (xyz[:, 2] <= -999) | np.isfinite(crest[index]), 2] = np.nan
    xyz[:, 2] = layer.to_si(xyz[:, 2], LENGTH, heights=True)
    return shapely.set_coordinates(lines, xyz)


def _types(layer: Layer) -> list[str]:
    types = layer.texts("type")
    if wrong := [index for index, kind in enumerate(types) if kind and kind.lower() not in _TYPES]:
        raise InputError(
            *(
                layer.file.message(f'type is "{types[n]}". Use "levee" or "wall".', layer.label(n))
                for n in wrong[:5]
            )
        )
    return [_TYPES.get(kind.lower(), "") for kind in types]


def read_reaches(file: InputFile, grid: Grid) -> GeoDataFrame:
    roles = [
        "id",
        "subbasin",
        "type",
        "material",
        "crest",
        "design_level",
        "fragility",
        "safety_factor",
        "safety_factor_cv",
        "breach_width",
    ]
    layer = Layer(file, grid, "reach", [LINES], roles)
    fields = together(
        id=lambda: layer.ids(unique=False),
        subbasin=lambda: layer.texts("subbasin"),
        type=lambda: _types(layer),
        material=lambda: layer.texts("material"),
        crest=lambda: layer.quantities("crest", LENGTH, heights=True),
        design_level=lambda: layer.quantities("design_level", LENGTH, heights=True),
        fragility=lambda: layer.texts("fragility"),
        safety_factor=lambda: layer.numbers("safety_factor", least=0.1),
        safety_factor_cv=lambda: layer.numbers("safety_factor_cv", least=0.001, most=1),
        breach_width=lambda: layer.quantities("breach_width", LENGTH, least=0.01),
    )
    if (flat := shapely.length(layer.geometry) == 0).any():
        raise file.error("has no length. Redraw or remove it.", layer.label(int(flat.argmax())))
    if (bare := np.isfinite(fields["safety_factor"]) & np.isnan(fields["safety_factor_cv"])).any():
        raise file.error(
            "has a safety_factor, but no safety_factor_cv. Give its coefficient of variation.",
            layer.label(int(bare.argmax())),
        )
    reaches = GeoDataFrame(fields, geometry=_surveyed(layer, fields["crest"]))
    merged = reaches.drop(columns="geometry").drop_duplicates(ignore_index=True)
    if (twice := merged["id"][merged["id"].duplicated()]).size:
        raise file.error(
            f"more than one reach has the id {quoted(twice.unique())}, with other fields. Give each its own."
        )
    # Lines that share their id and all their fields are the parts of one reach.
    parts, index = shapely.get_parts(reaches.geometry.to_numpy(), return_index=True)
    owners = pd.factorize(reaches["id"])[0][index]
    order = np.argsort(owners, kind="stable")
    return GeoDataFrame(merged, geometry=shapely.multilinestrings(parts[order], indices=owners[order]))


def _points(layer: Layer, **fields: Callable[[], object]) -> GeoDataFrame:
    layer.warn_of_strays()
    return GeoDataFrame(together(id=layer.ids, **fields), geometry=shapely.centroid(layer.geometry))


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
        width=lambda: layer.quantities("width", LENGTH, required=True, least=0.01),
        sill=lambda: layer.quantities("sill", LENGTH, required=True, heights=True),
        open_probability=lambda: layer.numbers("open_probability", least=0, most=1),
        **_weakness(layer),
    )


def read_pumps(file: InputFile, grid: Grid) -> GeoDataFrame:
    """Pumps of one group fail together, as when their station loses its power."""
    roles = ["id", "subbasin", "group", "capacity", "reliability", "backflow"]
    layer = Layer(file, grid, "pump", [POINTS, POLYGONS], roles)
    return _points(
        layer,
        subbasin=lambda: layer.texts("subbasin"),
        group=lambda: layer.texts("group"),
        capacity=lambda: layer.quantities("capacity", DISCHARGE, required=True, least=0),
        reliability=lambda: layer.numbers("reliability", least=0, most=1),
        backflow=lambda: layer.quantities("backflow", DISCHARGE, least=0),
    )


def read_gauges(file: InputFile, grid: Grid) -> GeoDataFrame:
    return _points(Layer(file, grid, "gauge", [POINTS], ["id"]))
