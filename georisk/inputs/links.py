"""Ties a study's layers and tables to each other, by the names in them and by their places."""

import numpy as np
import shapely
from geopandas import GeoDataFrame
from scipy.spatial import KDTree

from georisk.core.diagnostics import quoted, suggest
from georisk.formats.files import InputFile
from georisk.formats.names import name_key, respelt
from georisk.inputs.fragility import FragilityCurves
from georisk.inputs.model import Inputs, Terrain

NEAR = 250.0  # m beyond the DEM's cells, within which a gate or a pump may still serve the study area
# For each layer, the field that names a feature of another layer.
_REFERENCE_FIELDS = {"reaches": "subbasin", "pumps": "subbasin", "gates": "reach", "transitions": "reach"}


def link_layers(
    layers: dict[str, GeoDataFrame], files: dict[str, InputFile], subbasins: GeoDataFrame, terrain: Terrain
) -> GeoDataFrame:
    """Respells the layers' references, leaves out what lies far away, and gives every gate a sill.

    `layers` is changed in place, and `files` holds their files under the same keys. Returns the reaches that
    were left out.
    """
    _respell_references(layers, subbasins)
    far_reaches = _leave_out_far_reaches(layers, files, terrain)
    for name in ("gates", "transitions", "pumps"):
        if len(layers[name]):
            field = _REFERENCE_FIELDS[name]
            layers[name] = _without_far_structures(layers[name], field, far_reaches, files[name], terrain)
    if len(layers["gates"]):
        layers["gates"] = _with_sills(layers["gates"], files["gates"], terrain)
    if "subbasins" in files and "subbasin" in layers["reaches"]:
        _warn_of_unknown_subbasins(layers["reaches"], subbasins, files)
    return far_reaches


def _respell_references(layers: dict[str, GeoDataFrame], subbasins: GeoDataFrame) -> None:
    known_ids = {"subbasin": list(subbasins["id"]), "reach": list(layers["reaches"]["id"])}
    for name, field in _REFERENCE_FIELDS.items():
        if field in layers[name]:
            layers[name][field] = respelt(layers[name][field], known_ids[field])


def _leave_out_far_reaches(
    layers: dict[str, GeoDataFrame], files: dict[str, InputFile], terrain: Terrain
) -> GeoDataFrame:
    """Takes the reaches that lie over two cells off the grid out of `layers`, and returns them."""
    reaches = layers["reaches"]
    surroundings = shapely.box(*terrain.grid.bounds).buffer(2 * terrain.grid.cell_size)
    is_far = ~reaches.intersects(surroundings)
    if is_far.any():
        files["reaches"].understood(f"{is_far.sum():,} reaches lie far from the study area and are left out")
        layers["reaches"] = reaches[~is_far].reset_index(drop=True)
    return reaches[is_far].copy()


def _without_far_structures(
    structures: GeoDataFrame, field: str, far_reaches: GeoDataFrame, file: InputFile, terrain: Terrain
) -> GeoDataFrame:
    """The structures without those that serve other levees, of which a region's layer has many.

    One that names what it serves, in `field`, is kept wherever it lies, unless that is a far reach.
    """
    is_far = ~structures.dwithin(shapely.box(*terrain.grid.bounds), NEAR)
    is_foreign = is_far & (structures[field] == "")
    if field == "reach":
        is_foreign |= structures[field].isin(set(far_reaches["id"]))
    if is_foreign.any():
        file.warn(
            f"{is_foreign.sum():,} of its {len(structures):,} features lie far from the study area, and were "
            f"left out: {quoted(structures['id'][is_foreign], 4)}."
        )
    return structures[~is_foreign].reset_index(drop=True)


def _nearest_ground(point: shapely.Point, terrain: Terrain) -> float:
    """The height in m of the nearest cell that has one, or NaN if there is none nearby."""
    window = terrain.grid.slices(point.bounds, 2 * NEAR)
    heights = terrain.dem[window]
    rows, columns = np.nonzero(np.isfinite(heights))
    if not len(rows):
        return np.nan
    centres = terrain.grid.centres(rows + window[0].start, columns + window[1].start)
    _, nearest = KDTree(np.column_stack(centres)).query((point.x, point.y))
    return float(heights[rows[nearest], columns[nearest]])


def _with_sills(gates: GeoDataFrame, file: InputFile, terrain: Terrain) -> GeoDataFrame:
    """The gates, each with a sill. The National Levee Database gives none, so the nearest ground is used."""
    lacks_sill = gates["sill"].isna()
    if not lacks_sill.any():
        return gates
    gates.loc[lacks_sill, "sill"] = [_nearest_ground(point, terrain) for point in gates.geometry[lacks_sill]]
    file.assume(f"The closures of {file.spec.path} give no sill, so it is the DEM's ground.")
    lacks_ground = gates["sill"].isna()
    if lacks_ground.any():
        names = quoted(gates["id"][lacks_ground], 4)
        file.warn(f"{names} have no sill and no ground near them, and were left out.")
    return gates[~lacks_ground].reset_index(drop=True)


def _warn_of_unknown_subbasins(
    reaches: GeoDataFrame, subbasins: GeoDataFrame, files: dict[str, InputFile]
) -> None:
    known = set(subbasins["id"])
    for reach, subbasin in zip(reaches["id"], reaches["subbasin"], strict=True):
        if subbasin and subbasin not in known:
            fault = f'its subbasin, "{subbasin}", is not in {files["subbasins"].spec.path}'
            files["reaches"].warn(f"{fault}. {suggest(subbasin, subbasins['id'])}", f'reach "{reach}"')


def link_curves(
    curves: FragilityCurves, file: InputFile, inputs: Inputs, far_reaches: GeoDataFrame
) -> FragilityCurves:
    """The fragility curves, with their names spelt as the reaches' ids are.

    The layers' `fragility` fields are respelt to match, in place. A curve that nothing uses is warned of,
    unless it is for one of the reaches that were left out.
    """
    names = respelt([name for name, _ in curves], inputs.reaches["id"])
    linked = {}
    for name, (written_name, mode) in zip(names, curves, strict=True):
        linked[name, mode] = curves[written_name, mode]

    used: set[str] = set()
    for layer in (inputs.reaches, far_reaches, inputs.gates, inputs.transitions):
        if len(layer):
            layer["fragility"] = respelt(layer["fragility"], names)
            used.update(layer["fragility"])
    for reaches in (inputs.reaches, far_reaches):
        if len(reaches):  # One that names no curve takes the curve under its id.
            used.update(reaches["id"][reaches["fragility"] == ""])

    used_keys = set(map(name_key, used))
    unused = [name for name in dict.fromkeys(names) if name_key(name) not in used_keys]
    if unused:
        file.warn(
            f"no reach, gate or transition uses the curve {quoted(unused)}. A reach takes the curve that its "
            "fragility field names, or else the one under its id. Check the spelling."
        )
    return linked
