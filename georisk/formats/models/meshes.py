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
WELL_COVERED = 0.99  # of the study area; a mesh that covers less gets a warning
FILM = 0.002  # m; models give a dry cell the level of its own bed, or a millimetre more
LOWEST = -9000.0  # m or ft; no water stands this low, whatever code a tool has chosen for dry


@dataclass(frozen=True)
class ModelMesh:
    """A model's peak levels or speeds on its own mesh, in the file's own CRS and unit."""

    model: str  # its name, for messages
    crs: str | None
    unit: str | None
    nodes: FloatArray  # [node, (x, y)]
    faces: IntArray  # [face, corner], the nodes of each element, from 0 and padded with -1
    values: FloatArray  # by face, with NaN for dry
    on_nodes: bool = False  # The values are by node instead, and the faces are triangles.


def refuse_if_vast(file: InputFile, count: int) -> None:
    """Refuse a mesh of more elements than memory can hold, at about 100 bytes each."""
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


def _interpolate_in_triangles(
    corners: FloatArray, values: FloatArray, x: FloatArray, y: FloatArray
) -> FloatArray:
    """The value at each point, linear between the three corners of its triangle.

        v = sum(A_i v_i) / sum(A_i)

    A_i is the area of the triangle that the point makes with the two corners other than i (its barycentric
    weight). `corners` is [point, corner, (x, y)], and `values` is [point, corner].
    """
    dx = corners[..., 0] - x[:, None]
    dy = corners[..., 1] - y[:, None]
    # Twice each area, as the cross product of the vectors to the next corner and to the one after it.
    weights = np.roll(dx, -1, 1) * np.roll(dy, -2, 1) - np.roll(dx, -2, 1) * np.roll(dy, -1, 1)
    return (weights * values).sum(axis=1) / weights.sum(axis=1)


def _is_near_in_degrees(node_degrees: FloatArray, faces: IntArray, grid_degrees: FloatArray) -> BoolArray:
    """Whether each element lies within its own size of the grid, in either longitude or latitude alone."""
    corners = np.where(np.isfinite(node_degrees), node_degrees, np.nan)[faces]
    lowest = corners.min(axis=1)
    highest = corners.max(axis=1)
    size = highest - lowest
    margin = size + 0.1 * np.ptp(grid_degrees)
    # An element on the meridian opposite the grid's has corners at both ends of the range.
    return (size < 180) & (highest + margin > grid_degrees.min()) & (lowest - margin < grid_degrees.max())


def _on_this_side(nodes: FloatArray, faces: IntArray, crs: CRS, grid: Grid) -> BoolArray:
    """The elements that lie within their own size of the grid, by longitude and latitude.

    A projection tears the far side of the globe apart, and would stretch an element there across the town.
    """
    geographic = crs.geodetic_crs
    if geographic is None or crs.equals(grid.crs, ignore_axis_order=True):
        return np.ones(len(faces), bool)
    west, south, east, north = grid.bounds
    x, y = np.meshgrid(np.linspace(west, east, 5), np.linspace(south, north, 5))
    grid_longitudes, grid_latitudes = from_metres(grid, geographic, x, y)
    meridian, _ = middle_of(grid, geographic)
    longitudes, latitudes = transformer(crs, geographic).transform(*nodes.T)
    is_near = _is_near_in_degrees(unwrap(longitudes, meridian), faces, unwrap(grid_longitudes, meridian))
    return is_near & _is_near_in_degrees(latitudes, faces, grid_latitudes)


def _element_of_each_cell(nodes: FloatArray, faces: IntArray, is_near: BoolArray, grid: Grid) -> IntArray:
    """The element that holds each cell's centre, or -1. Only those that are near are tried."""
    west, south, east, north = grid.bounds
    for axis, low, high in ((0, west, east), (1, south, north)):
        corners = nodes[:, axis][faces]
        is_near = is_near & (corners.max(axis=1) > low) & (corners.min(axis=1) < high)
    elements = np.full(grid.shape, -1, np.int32)
    if is_near.any():
        polygons = shapely.polygons(nodes[faces[is_near]])
        numbered = zip(polygons, np.flatnonzero(is_near).tolist(), strict=True)
        rasterize(numbered, out=elements, transform=grid.transform)
    return elements


def _report_water(
    mesh: ModelMesh, file: InputFile, kind: Kind, values: FloatArray, in_study_area: FloatArray
) -> None:
    """Record what was read. `values` are the mesh's in SI, and `in_study_area` those of the study's cells."""
    has_water = np.isfinite(values).any()
    if not has_water:
        file.warn("is dry everywhere. Check that the run finished, and that it had its water.")
    elif not np.isfinite(in_study_area).any():
        file.warn("is dry everywhere in the study area. Check that this is the right run, in the right CRS.")
    peak = f"up to {np.nanmax(values):.4g} {kind.si}" if has_water else "all dry"
    file.understood(f"{mesh.model}, {len(mesh.faces):,} elements, {peak}")
    if kind != LENGTH:
        return
    if mesh.on_nodes:
        surface = "slopes evenly over each element whose three nodes got wet"
    else:
        surface = "is flat over each cell that got wet"
    file.assume(f"The water of {mesh.model} {surface}, and its depth is measured from the study's DEM.")


def lay_on_grid(mesh: ModelMesh, file: InputFile, kind: Kind, grid: Grid, inside: BoolArray) -> FloatArray:
    """The mesh's value at the centre of each of the grid's cells, in SI and with NaN for dry.

    Levels are on the study's datum. `inside` marks the study area, which the mesh should cover.
    """
    count = len(mesh.nodes if mesh.on_nodes else mesh.faces)
    has_its_nodes = 0 <= mesh.faces.max(initial=-1) < len(mesh.nodes)
    if len(mesh.values) != count or not has_its_nodes:
        raise file.error(
            f"has {len(mesh.values):,} values, which do not fit its mesh of {count:,}. Give the run's own."
        )
    crs = file.crs(mesh.crs)
    factor = file.factor(kind, mesh.unit, crs)
    offset = file.offset(crs=crs) if kind == LENGTH else 0
    values = mesh.values * factor + offset

    nodes = np.column_stack(to_metres(crs.to_2d(), grid, *mesh.nodes.T))
    nodes[~np.isfinite(nodes)] = np.nan
    faces = np.where(mesh.faces < 0, mesh.faces[:, :1], mesh.faces)  # Padding repeats the first corner.
    is_near = _on_this_side(mesh.nodes, faces, crs.to_2d(), grid)
    element_of_cell = _element_of_each_cell(nodes, faces, is_near, grid)
    share_covered = (element_of_cell >= 0)[inside].mean()
    if share_covered == 0:
        raise file.error(
            f'its mesh misses the study area. Check its CRS ("{crs.name}"), and set crs on {file.key}.'
        )
    check_accuracy(file, crs.to_2d(), grid)
    if share_covered < WELL_COVERED:
        file.warn(f"its mesh leaves out {1 - share_covered:.0%} of the study area, which counts as dry.")

    on_grid = np.full(grid.shape, np.nan, np.float32)
    rows, columns = np.nonzero(element_of_cell >= 0)
    elements = element_of_cell[rows, columns]
    if mesh.on_nodes:
        on_grid[rows, columns] = _interpolate_in_triangles(
            nodes[faces[elements]], values[faces[elements]], *grid.centres(rows, columns)
        )
    else:
        on_grid[rows, columns] = values[elements]
    _report_water(mesh, file, kind, values, on_grid[inside])
    return on_grid
