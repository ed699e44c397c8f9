"""The layer of levees and walls."""

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.diagnostics import quoted, together
from georisk.core.errors import InputError
from georisk.core.grid import Grid
from georisk.formats.files import InputFile
from georisk.formats.layers import levee_database
from georisk.formats.layers.frames import LINES
from georisk.formats.layers.layer import Layer
from georisk.formats.missing import find_codes, find_height_codes, find_stray_zeros
from georisk.formats.names import name_key
from georisk.study.quantities import LENGTH

NEAR_ZERO = 0.25  # m; a crest whose other vertices come this near to 0 may truly pass through it
CLEAR_OF_ZERO = 1.5  # m
_ROLES = [
    "id",
    "subbasin",
    "type",
    "material",
    "crest",
    "wall_height",
    "design_level",
    "fragility",
    "safety_factor",
    "safety_factor_cv",
    "breach_width",
]
_TYPES = {
    "levee": "levee",
    "l": "levee",
    "dike": "levee",
    "dyke": "levee",
    "wall": "wall",
    "w": "wall",
    "floodwall": "wall",
}


def _surveyed(layer: Layer, crest: FloatArray) -> np.ndarray:
    """The lines with their Z in metres, or NaN. A Z of 0 is how GIS files say "no height"."""
    lines = shapely.force_3d(layer.geometry)
    xyz, feature = shapely.get_coordinates(lines, include_z=True, return_index=True)
    heights = np.where(np.isfinite(crest[feature]), np.nan, xyz[:, 2])
    is_code = find_codes(heights, is_length=True)
    if np.nan_to_num(heights[~is_code]).any():  # Only then does the layer need a unit.
        is_code = find_height_codes(heights, layer.factor(LENGTH))
    if is_code.any():
        layer.file.warn(
            f"Z is {heights[is_code][0]:g} at {is_code.sum():,} vertices, which was read as no height. The "
            f"first is of {layer.label(int(feature[is_code][0]))}."
        )
        heights[is_code] = np.nan
    for own in np.split(heights, np.flatnonzero(np.diff(feature)) + 1):
        if not np.nan_to_num(own).any():
            own[:] = np.nan
    if np.isfinite(heights).any():
        far = NEAR_ZERO / layer.factor(LENGTH)
        for own in np.split(heights, np.flatnonzero(np.diff(feature)) + 1):
            own[find_stray_zeros(own, far)] = np.nan
    xyz[:, 2] = layer.to_si(heights, LENGTH, heights=True)
    return shapely.set_coordinates(lines, xyz)


def _crests(layer: Layer) -> FloatArray:
    """A 0 among crests that all stand clear of it may be true below sea level, so it is only warned of."""
    crests = layer.quantities("crest", LENGTH, heights=True)
    if np.isfinite(crests).any():
        name = str(getattr(layer.column("crest"), "name", ""))
        zero = layer.to_si(np.zeros(1), LENGTH, name, heights=True)[0]
        if (is_stray := find_stray_zeros(crests - zero, CLEAR_OF_ZERO)).any():
            layer.file.warn(
                f"{name} is 0 in {is_stray.sum():,} features, far from the others, and was used. If it marks "
                f"a missing value, leave it empty. The first is {layer.label(int(is_stray.argmax()))}."
            )
    return crests


def _database_walls(layer: Layer) -> BoolArray:
    """The National Levee Database keeps its walls and closures in layers with fields of their own."""
    fields = levee_database.fields_named(
        layer.names, (*levee_database.WALL_HEIGHT, *levee_database.WALL_TYPE)
    )
    if not (layer.is_levee_database and fields):
        return np.zeros(len(layer.geometry), bool)
    if levee_database.has_routes(layer.names):
        return np.any([np.array(layer.texts(field)) != "" for field in fields], axis=0)
    return np.ones(len(layer.geometry), bool)


def _types(layer: Layer) -> list[str]:
    types = layer.texts("type", respell=False)
    if wrong := [index for index, kind in enumerate(types) if kind and name_key(kind) not in _TYPES]:
        raise InputError(
            *(
                layer.file.message(f'type is "{types[n]}". Use "levee" or "wall".', layer.label(n))
                for n in wrong[:5]
            )
        )
    return [
        _TYPES.get(name_key(kind), "wall" if is_wall else "")
        for kind, is_wall in zip(types, _database_walls(layer), strict=True)
    ]


def _wall_heights(layer: Layer) -> FloatArray:
    """Above the ground. A wall of no height is one whose height is not known."""
    fields = ["wall_height"]
    if layer.is_levee_database and "wall_height" not in layer.file.spec.fields:
        fields = levee_database.fields_named(layer.names, levee_database.WALL_HEIGHT) or fields
    heights = np.fmax.reduce([layer.quantities(field, LENGTH, least=0) for field in fields])
    return np.where(heights > 0, heights, np.nan)


def _one_row_each(reaches: GeoDataFrame, file: InputFile) -> GeoDataFrame:
    """Lines that share their id and all their fields are the parts of one reach."""
    merged = reaches.drop(columns="geometry").drop_duplicates(ignore_index=True)
    if (twice := merged["id"][merged["id"].duplicated()]).size:
        raise file.error(
            f"more than one reach has the id {quoted(twice.unique())}, with other fields. Give each its own."
        )
    parts, index = shapely.get_parts(reaches.geometry.to_numpy(), return_index=True)
    owners = pd.factorize(reaches["id"])[0][index]
    order = np.argsort(owners, kind="stable")
    return GeoDataFrame(merged, geometry=shapely.multilinestrings(parts[order], indices=owners[order]))


def no_reaches() -> GeoDataFrame:
    """For a study that has none, with the fields that the event tree reads of them all at once."""
    fields = {name: pd.Series(dtype=str) for name in ("id", "subbasin", "type", "material")}
    return GeoDataFrame(fields, geometry=[])


def read_reaches(file: InputFile, grid: Grid) -> GeoDataFrame:
    layer = Layer(file, grid, "reach", [LINES], _ROLES)
    if (is_flat := shapely.length(layer.geometry) == 0).all():
        raise file.error("has no length. Redraw or remove it.", layer.label(0))
    if is_flat.any():
        names = ", ".join(layer.label(index) for index in np.flatnonzero(is_flat)[:5].tolist())
        file.warn(f"{is_flat.sum():,} lines have no length, and were left out: {names}.")
        layer.keep(~is_flat)
    fields = together(
        id=lambda: layer.ids(unique=False, respell=True),
        subbasin=lambda: layer.texts("subbasin"),
        type=lambda: _types(layer),
        material=lambda: layer.texts("material"),
        crest=lambda: _crests(layer),
        design_level=lambda: layer.quantities("design_level", LENGTH, heights=True),
        fragility=lambda: layer.texts("fragility"),
        safety_factor=lambda: layer.numbers("safety_factor", least=0.1),
        safety_factor_cv=lambda: layer.numbers("safety_factor_cv", least=0.001, most=1),
        breach_width=lambda: layer.quantities("breach_width", LENGTH, least=0.01),
        wall_height=lambda: _wall_heights(layer),
    )
    if (bare := np.isfinite(fields["safety_factor"]) & np.isnan(fields["safety_factor_cv"])).any():
        raise file.error(
            "has a safety_factor, but no safety_factor_cv. Give its coefficient of variation.",
            layer.label(int(bare.argmax())),
        )
    reaches = GeoDataFrame(fields, geometry=_surveyed(layer, fields["crest"]))
    reaches.loc[reaches["wall_height"].notna() & (reaches["type"] == ""), "type"] = "wall"
    return _one_row_each(reaches, file)
