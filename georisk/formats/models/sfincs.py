"""SFINCS's map, on a regular grid that may be rotated, or on a quadtree."""

import re
from typing import Any

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.formats.files import InputFile
from georisk.formats.models.meshes import FILM, ModelMesh, is_wet, refuse_if_vast
from georisk.formats.models.netcdf import highest, read_values
from georisk.study.quantities import LENGTH, Kind

_CORNER_VARIABLES = (
    "corner_x",
    "edge_x",
    "mesh2d_face_nodes",
)  # of version 2, of version 1, and of a quadtree


_EPSG_CODE = re.compile(r"(?<![-\d])[1-9]\d{3,5}\b")  # "32615" in "EPSG:32615", but not the fill -9999


def is_map(run: Any) -> bool:
    """Whether an open NetCDF file has the water levels and the cells of a SFINCS map."""
    names = set(run.variables)
    return bool(names & {"zs", "zsmax"} and names.intersection(_CORNER_VARIABLES))


def _setting(run: Any, name: str) -> float:
    """A setting of sfincs.inp as the map records it, or 0 if it does not."""
    value = getattr(run.variables.get("inp"), name, getattr(run, name, 0))
    try:
        return float(value)
    except (TypeError, ValueError):
        return 0.0


def _dry_depth(run: Any) -> float:
    """The depth in m up to which the run counts a cell as dry.

    With subgrid tables in NetCDF, SFINCS sets huthresh to 0. Its threshold for the time that a cell is
    flooded then stands in.
    """
    return max(_setting(run, "huthresh") or _setting(run, "twet_threshold"), FILM)


def _check_status(file: InputFile, run: Any) -> None:
    """SFINCS writes its status, and before it had one its run time, as the last thing that it does."""
    name = next((name for name in ("status", "total_runtime") if name in run.variables), None)
    if name is None:
        return
    value = np.ravel(read_values(run[name]))
    if not value.size or np.isnan(value).any():
        file.warn(f"its {name} was never written, so the run did not finish. Its peaks may be too low.")
    elif name == "status" and value.any():
        file.warn(
            f"its status is {value[value != 0][0]:g}, not 0, so the run failed, as SFINCS does when it goes "
            "unstable. Its peaks may be wrong. Mend the model, and run it again."
        )


def _quadtree_cells(run: Any) -> tuple[FloatArray, IntArray]:
    """The nodes and the faces of a quadtree, as `ModelMesh` holds them."""
    nodes = np.column_stack([run["mesh2d_node_x"][:].ravel(), run["mesh2d_node_y"][:].ravel()])
    variable = run["mesh2d_face_nodes"]
    faces = variable[:].astype(np.int64)
    is_padding = (faces < 0) | (faces == getattr(variable, "_FillValue", -1))
    return nodes.astype(float), np.where(is_padding, -1, faces - getattr(variable, "start_index", 0))


def _regular_cells(run: Any) -> tuple[FloatArray, IntArray]:
    """The nodes and the faces of a regular grid, as `ModelMesh` holds them."""
    prefix = "corner" if "corner_x" in run.variables else "edge"
    x = run[f"{prefix}_x"][:]
    y = run[f"{prefix}_y"][:]
    node = np.arange(x.size).reshape(x.shape)
    corners_in_turn = [node[:-1, :-1], node[:-1, 1:], node[1:, 1:], node[1:, :-1]]
    faces = np.stack(corners_in_turn, axis=-1).reshape(-1, 4)
    return np.column_stack([x.ravel(), y.ravel()]).astype(float), faces


def _stated_crs(run: Any) -> str | None:
    """The first EPSG code in the attribute of the variable crs, in its value, or in the run's settings."""
    places = []
    if "crs" in run.variables:
        places.append(f"{getattr(run['crs'], 'epsg_code', '')} {run['crs'][...]}")
    places.append(f"{_setting(run, 'epsg'):.0f}")
    code = _EPSG_CODE.search(" ".join(places))
    return f"EPSG:{code[0]}" if code else None


def _find_wet_cells(file: InputFile, run: Any, level: FloatArray, axes: int) -> BoolArray:
    """The cells whose peak `level` is over their bed. If the map has no bed, all that have a level."""
    if "zb" in run.variables:
        bed = highest(run["zb"], axes)
        if bed.shape == level.shape:
            dry_depth = _dry_depth(run)
            file.understood(f"dry up to {dry_depth:.3g} m over its bed")
            return is_wet(level, bed, dry_depth)
    return np.isfinite(level)


def read_map(file: InputFile, run: Any, kind: Kind) -> ModelMesh:
    """The peak levels of an open map if `kind` is LENGTH, or else its peak speeds."""
    names = run.variables
    level_name = "zsmax" if "zsmax" in names else "zs"
    if kind != LENGTH and "vmax" not in names:
        raise file.error("has no vmax. For vmax, run SFINCS with storevelmax = 1.")
    if kind == LENGTH and level_name == "zs":
        file.warn("has no zsmax, so a peak between two of its maps is missed. Run SFINCS with dtmaxout.")
    _check_status(file, run)
    is_quadtree = "mesh2d_face_nodes" in names
    axes = 1 if is_quadtree else 2  # that the cells take in each variable
    refuse_if_vast(file, int(np.prod(run[level_name].shape[-axes:])))
    nodes, faces = _quadtree_cells(run) if is_quadtree else _regular_cells(run)
    level = highest(run[level_name], axes)
    wet = _find_wet_cells(file, run, level, axes)
    values = level if kind == LENGTH else highest(run["vmax"], axes)
    if values.shape == wet.shape:
        values[~wet] = np.nan
    return ModelMesh("SFINCS", _stated_crs(run), kind.si, nodes, faces, values)
