"""Another model's peaks on its own mesh, laid onto the study's grid."""

from dataclasses import dataclass

import numpy as np
import shapely
from pyproj import CRS
from rasterio.features import rasterize

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.core.grid import Grid
from georisk.formats.crs.longitudes import unwrap
from georisk.formats.crs.transforms import check_accuracy, from_metres, middle_of, to_metres, transformer
from georisk.formats.files import InputFile
from georisk.formats.missing import find_height_codes
from georisk.study.quantities import LENGTH, Kind

MOST_ELEMENTS = 100_000_000
FILM = 0.002  # m; models give a dry cell the level of its own bed, or a millimetre more
LOWEST = -9000.0  # m or ft; no water stands this low, whatever code a tool has chosen for dry


@dataclass(frozen=True)
class ModelMesh:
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
    """Levels or speeds, with NaN for a code such as -99999, and for what no water can have."""
    return np.where(find_height_codes(values) | (values < LOWEST), np.nan, values)


def is_wet(level: FloatArray, bed: FloatArray, threshold: float) -> BoolArray:
    """Whether a level is more than `threshold` over the model's own bed, where that is known.

    Both are often in single precision, whose steps are 0.1 mm on a bed 1,000 m high.
    """
    rounding = 2 * np.spacing(np.abs(level).astype(np.float32))
    return np.isfinite(level) & ~(level - bed <= threshold + rounding)


def _in_triangles(corners: FloatArray, values: FloatArray, x: FloatArray, y: FloatArray) -> FloatArray:
    """Linear between each point's own three corners."""
    dx, dy = corners[..., 0] - x[:, None], corners[..., 1] - y[:, None]
    areas = np.roll(dx, -1, 1) * np.roll(dy, -2, 1) - np.roll(dx, -2, 1) * np.roll(dy, -1, 1)
    return (areas * values).sum(axis=1) / areas.sum(axis=1)


def _on_this_side(nodes: FloatArray, faces: IntArray, crs: CRS, grid: Grid) -> BoolArray:
    """The elements that lie within their own size of the grid, by longitude and latitude.

    A projection tears the far side of the globe apart, and would stretch an element there across the town.
    """
    degrees = crs.geodetic_crs
    if degrees is None or crs.equals(grid.crs, True):
        return np.ones(len(faces), bool)
    west, south, east, north = grid.bounds
    outline = from_metres(
        grid, degrees, *np.meshgrid(np.linspace(west, east, 5), np.linspace(south, north, 5))
    )
    meridian = middle_of(grid, degrees)[0]
    longitudes, latitudes = transformer(crs, degrees).transform(*nodes.T)
    near = np.ones(len(faces), bool)
    for of_nodes, of_grid in (
        (unwrap(longitudes, meridian), unwrap(outline[0], meridian)),
        (latitudes, outline[1]),
    ):
        corners = np.where(np.isfinite(of_nodes), of_nodes, np.nan)[faces]
        lowest, highest = corners.min(axis=1), corners.max(axis=1)
        size = highest - lowest
        margin = size + 0.1 * np.ptp(of_grid)
        # An element on the meridian opposite the grid's has corners at both ends of the range.
        near &= (size < 180) & (highest + margin > of_grid.min()) & (lowest - margin < of_grid.max())
    return near


def lay_on_grid(mesh: ModelMesh, file: InputFile, kind: Kind, grid: Grid, inside: BoolArray) -> FloatArray:
    """SI, with NaN for dry. Each cell takes the value at its centre."""
    count = len(mesh.nodes if mesh.on_nodes else mesh.faces)
    if len(mesh.values) != count or not 0 <= mesh.faces.max(initial=-1) < len(mesh.nodes):
        raise file.error(
            f"has {len(mesh.values):,} values, which do not fit its mesh of {count:,}. Give the run's own."
        )
    crs = file.crs(mesh.crs)
    values = mesh.values * file.factor(kind, mesh.unit, crs) + (file.offset(crs=crs) if kind == LENGTH else 0)
    nodes = np.column_stack(to_metres(crs.to_2d(), grid, *mesh.nodes.T))
    nodes[~np.isfinite(nodes)] = np.nan
    faces, bounds = np.where(mesh.faces < 0, mesh.faces[:, :1], mesh.faces), grid.bounds
    near = _on_this_side(mesh.nodes, faces, crs.to_2d(), grid)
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
    check_accuracy(file, crs.to_2d(), grid)
    if covered < 0.99:
        file.warn(f"its mesh leaves out {1 - covered:.0%} of the study area, which counts as dry.")
    found, (rows, columns) = np.full(grid.shape, np.nan, np.float32), np.nonzero(owner >= 0)
    own = owner[rows, columns]
    found[rows, columns] = (
        _in_triangles(nodes[faces[own]], values[faces[own]], *grid.centres(rows, columns))
        if mesh.on_nodes
        else values[own]
    )
    if not np.isfinite(values).any():
        file.warn("is dry everywhere. Check that the run finished, and that it had its water.")
    elif not np.isfinite(found[inside]).any():
        file.warn("is dry everywhere in the study area. Check that this is the right run, in the right CRS.")
    peak = f"up to {np.nanmax(values):.4g} {kind.si}" if np.isfinite(values).any() else "all dry"
    file.understood(f"{mesh.model}, {len(faces):,} elements, {peak}")
    if kind == LENGTH:
        shape = (
            "slopes evenly over each element whose three nodes got wet"
            if mesh.on_nodes
            else "is flat over each cell that got wet"
        )
        file.assume(f"The water of {mesh.model} {shape}, and its depth is measured from the study's DEM.")
    return found
