"""Ties a study's layers and tables to each other, by the names in them and by their places."""

import numpy as np
import shapely
from geopandas import GeoDataFrame
from scipy.spatial import KDTree

from georisk.core.diagnostics import quoted, suggest
from georisk.formats.files import InputFile
from georisk.formats.names import name_key, respelt
from georisk.inputs.fragility import FragilityCurve
from georisk.inputs.model import Inputs, Terrain

NEAR = 250.0  # m beyond the DEM's cells, within which a gate or a pump may still serve the study area
_REFERENCES = {"reaches": "subbasin", "pumps": "subbasin", "gates": "reach", "transitions": "reach"}


def _respell_references(layers: dict[str, GeoDataFrame], known: dict[str, list[str]]) -> None:
    for name, field in _REFERENCES.items():
        if field in layers[name]:
            layers[name][field] = respelt(layers[name][field], known[field])


def _leave_out_far_reaches(
    layers: dict[str, GeoDataFrame], opened: dict[str, InputFile], terrain: Terrain
) -> frozenset[str]:
    reaches, grid = layers["reaches"], terrain.grid
    near = reaches.intersects(shapely.box(*grid.bounds).buffer(2 * grid.cell_size))
    if not near.all():
        opened["reaches"].understood(
            f"{(~near).sum():,} reaches lie far from the study area and are left out"
        )
        layers["reaches"] = reaches[near].reset_index(drop=True)
    return frozenset(reaches["id"][~near])


def _leave_out_far_structures(
    features: GeoDataFrame, field: str, left_out: frozenset[str], file: InputFile, terrain: Terrain
) -> GeoDataFrame:
    """A region's layer has many that serve other levees. One that names what it serves is kept."""
    is_far = ~features.dwithin(shapely.box(*terrain.grid.bounds), NEAR)
    is_foreign = (is_far & (features[field] == "")) | features[field].isin(left_out)
    if is_foreign.any():
        file.warn(
            f"{is_foreign.sum():,} of its {len(features):,} features lie far from the study area, and were "
            f"left out: {quoted(features['id'][is_foreign], 4)}."
        )
    return features[~is_foreign].reset_index(drop=True)


def _with_sills(gates: GeoDataFrame, file: InputFile, terrain: Terrain) -> GeoDataFrame:
    """A closure of the National Levee Database gives no sill, so it stands on the nearest ground."""
    if not (lacking := gates["sill"].isna()).any():
        return gates
    sills = []
    for point in gates.geometry[lacking]:
        window = terrain.grid.slices(point.bounds, 2 * NEAR)
        rows, columns = np.nonzero(np.isfinite(terrain.dem[window]))
        if not len(rows):
            sills.append(np.nan)
            continue
        centres = terrain.grid.centres(rows + window[0].start, columns + window[1].start)
        nearest = KDTree(np.column_stack(centres)).query((point.x, point.y))[1]
        sills.append(float(terrain.dem[window][rows[nearest], columns[nearest]]))
    gates.loc[lacking, "sill"] = sills
    file.assume(f"The closures of {file.spec.path} give no sill, so it is the DEM's ground.")
    if (afloat := gates["sill"].isna()).any():
        file.warn(
            f"{quoted(gates['id'][afloat], 4)} have no sill and no ground near them, and were left out."
        )
    return gates[~afloat].reset_index(drop=True)


def link_layers(
    layers: dict[str, GeoDataFrame], opened: dict[str, InputFile], subbasins: GeoDataFrame, terrain: Terrain
) -> frozenset[str]:
    """Changes the layers in place. Returns the reaches that lie far away and are left out."""
    _respell_references(layers, {"subbasin": list(subbasins["id"]), "reach": list(layers["reaches"]["id"])})
    left_out = _leave_out_far_reaches(layers, opened, terrain)
    for name in ("gates", "transitions", "pumps"):
        if len(layers[name]):
            field = _REFERENCES[name]
            foreign = left_out if field == "reach" else frozenset()
            layers[name] = _leave_out_far_structures(layers[name], field, foreign, opened[name], terrain)
    if len(layers["gates"]):
        layers["gates"] = _with_sills(layers["gates"], opened["gates"], terrain)
    if "subbasins" in opened and "subbasin" in layers["reaches"]:
        for name, subbasin in zip(layers["reaches"]["id"], layers["reaches"]["subbasin"], strict=True):
            if subbasin and subbasin not in set(subbasins["id"]):
                fault = f'its subbasin, "{subbasin}", is not in {opened["subbasins"].spec.path}'
                opened["reaches"].warn(f"{fault}. {suggest(subbasin, subbasins['id'])}", f'reach "{name}"')
    return left_out


def link_curves(
    curves: dict[tuple[str, str], FragilityCurve], file: InputFile, inputs: Inputs, far_reaches: GeoDataFrame
) -> dict[tuple[str, str], FragilityCurve]:
    """The curves, spelt as the reaches' ids are. The layers' `fragility` fields are respelt to match."""
    names = respelt((name for name, _ in curves), inputs.reaches["id"])
    curves = {(name, mode): curve for name, ((_, mode), curve) in zip(names, curves.items(), strict=True)}
    used: set[str] = set()
    for layer in (inputs.reaches, far_reaches, inputs.gates, inputs.transitions):
        if len(layer):
            layer["fragility"] = respelt(layer["fragility"], names)
            used |= set(layer["fragility"])
    for reaches in (layer for layer in (inputs.reaches, far_reaches) if len(layer)):
        used |= set(reaches["id"][reaches["fragility"] == ""])
    if unused := [name for name in dict.fromkeys(names) if name_key(name) not in set(map(name_key, used))]:
        file.warn(
            f"no reach, gate or transition uses the curve {quoted(unused)}. A reach takes the curve that its "
            "fragility field names, or else the one under its id. Check the spelling."
        )
    return curves
