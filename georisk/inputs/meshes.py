"""Another model's peaks on its own mesh, laid onto the study's grid."""

from dataclasses import dataclass

import numpy as np
import shapely
from pyproj import Transformer
from rasterio.features import rasterize

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.core.grid import Grid
from georisk.inputs.files import InputFile
from georisk.study.quantities import LENGTH, Kind

MOST_ELEMENTS = 100_000_000
WET = 0.001  # Dry cells are often given the level of their own bed, to within rounding.


@dataclass(frozen=True)
class Mesh:
    """In the file's own units. `values` are by face, or for triangles by node, with NaN for dry."""

    model: str
    crs: str | None
    unit: str | None
    nodes: FloatArray  # [node, (x, y)]
    faces: IntArray  # [face, corner], from 0 and padded with -1
    values: FloatArray
    on_nodes: bool = False


def refuse_if_vast(file: InputFile, count: int) -> None:
    if count > MOST_ELEMENTS:
        raise file.error(
            f"has {count:,} elements, which would take about {count / 1e7:.0f} GB. The limit is "
            f"{MOST_ELEMENTS:,}. Export the study area's part as a GeoTIFF."
        )


def without_fill(values: FloatArray) -> FloatArray:
    return np.where((values > -9000) & (values < 1e30), values, np.nan)


def _in_triangles(corners: FloatArray, values: FloatArray, x: FloatArray, y: FloatArray) -> FloatArray:
    """Linear between each point's own three corners."""
    dx, dy = corners[..., 0] - x[:, None], corners[..., 1] - y[:, None]
    areas = np.roll(dx, -1, 1) * np.roll(dy, -2, 1) - np.roll(dx, -2, 1) * np.roll(dy, -1, 1)
    return (areas * values).sum(axis=1) / areas.sum(axis=1)


def lay_on_grid(mesh: Mesh, file: InputFile, kind: Kind, grid: Grid, inside: BoolArray) -> FloatArray:
    """SI, with NaN for dry. Each cell takes the value at its centre."""
    count = len(mesh.nodes if mesh.on_nodes else mesh.faces)
    if len(mesh.values) != count or not 0 <= mesh.faces.max(initial=-1) < len(mesh.nodes):
        raise file.error(
            f"has {len(mesh.values):,} values, which do not fit its mesh of {count:,}. Give the run's own."
        )
    crs = file.crs(mesh.crs)
    values = mesh.values * file.factor(kind, mesh.unit, crs) + (file.offset(crs=crs) if kind == LENGTH else 0)
    nodes = np.column_stack(
        Transformer.from_crs(crs.to_2d(), grid.crs, always_xy=True).transform(*mesh.nodes.T)
    )
    nodes = np.where(np.isfinite(nodes), nodes * grid.crs_unit, np.nan)
    faces, bounds = np.where(mesh.faces < 0, mesh.faces[:, :1], mesh.faces), grid.bounds
    near = np.ones(len(faces), bool)
    for axis in (0, 1):
        along = nodes[:, axis][faces]
        near &= (along.max(axis=1) > bounds[axis]) & (along.min(axis=1) < bounds[axis + 2])
    owner = np.full(grid.shape, -1, np.int32)
    if near.any():
        shapes = zip(shapely.polygons(nodes[faces[near]]), np.flatnonzero(near).tolist(), strict=True)
        rasterize(shapes, out=owner, transform=grid.transform)
    if (covered := (owner >= 0)[inside].mean()) == 0:
        raise file.error(
            f'its mesh misses the study area. Check its CRS ("{crs.name}"), and set crs on {file.key}.'
        )
    if covered < 0.99:
        file.warn(f"its mesh leaves out {1 - covered:.0%} of the study area, which counts as dry.")
    found, (rows, columns) = np.full(grid.shape, np.nan, np.float32), np.nonzero(owner >= 0)
    own = owner[rows, columns]
    found[rows, columns] = (
        _in_triangles(nodes[faces[own]], values[faces[own]], *grid.centres(rows, columns))
        if mesh.on_nodes
        else values[own]
    )
    peak = f"up to {np.nanmax(values):.4g} {kind.si}" if np.isfinite(values).any() else "all dry"
    file.understood(f"{mesh.model}, {len(faces):,} elements, {peak}")
    if kind == LENGTH:
        shape = (
            "slopes evenly over each element whose three nodes got wet"
            if mesh.on_nodes
            else "is flat over each cell that got wet"
        )
        file.files.notes.assume(
            f"The water of {mesh.model} {shape}, and its depth is measured from the study's DEM."
        )
    return found
