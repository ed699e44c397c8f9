"""SFINCS's map, on a regular grid that may be rotated, or on a quadtree."""

import re
from typing import Any

import numpy as np

from georisk.core.arrays import FloatArray, IntArray
from georisk.formats.files import InputFile
from georisk.formats.models.meshes import FILM, ModelMesh, is_wet, refuse_if_vast
from georisk.formats.models.netcdf import highest, read_values
from georisk.study.quantities import LENGTH, Kind

_CORNERS = ("corner_x", "edge_x", "mesh2d_face_nodes")  # of version 2, of version 1, and of a quadtree


def is_map(run: Any) -> bool:
    names = set(run.variables)
    return bool(names & {"zs", "zsmax"} and names.intersection(_CORNERS))


def _setting(run: Any, name: str) -> float:
    """As the map records it from sfincs.inp, or 0."""
    value = getattr(run.variables.get("inp"), name, getattr(run, name, 0))
    try:
        return float(value)
    except (TypeError, ValueError):
        return 0.0


def _threshold(run: Any) -> float:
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


def _cells(run: Any) -> tuple[FloatArray, IntArray]:
    """The corners, and those of each cell."""
    if "mesh2d_face_nodes" in run.variables:
        x, y, listed = run["mesh2d_node_x"][:], run["mesh2d_node_y"][:], run["mesh2d_face_nodes"]
        faces = listed[:].astype(np.int64)
        is_padding = (faces < 0) | (faces == getattr(listed, "_FillValue", -1))
        faces = np.where(is_padding, -1, faces - getattr(listed, "start_index", 0))
    else:
        prefix = "corner" if "corner_x" in run.variables else "edge"
        x, y = run[f"{prefix}_x"][:], run[f"{prefix}_y"][:]
        index = np.arange(x.size).reshape(x.shape)
        faces = np.stack([index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]], -1).reshape(-1, 4)
    return np.column_stack([x.ravel(), y.ravel()]).astype(float), faces


def _crs(run: Any) -> str | None:
    stated = f"{getattr(run['crs'], 'epsg_code', '')} {run['crs'][...]}" if "crs" in run.variables else ""
    code = re.search(r"(?<![-\d])[1-9]\d{3,5}\b", f"{stated} {_setting(run, 'epsg'):.0f}")
    return f"EPSG:{code[0]}" if code else None


def read_map(file: InputFile, run: Any, kind: Kind) -> ModelMesh:
    names = run.variables
    level_name = "zsmax" if "zsmax" in names else "zs"
    if kind != LENGTH and "vmax" not in names:
        raise file.error("has no vmax. For vmax, run SFINCS with storevelmax = 1.")
    if kind == LENGTH and level_name == "zs":
        file.warn("has no zsmax, so a peak between two of its maps is missed. Run SFINCS with dtmaxout.")
    _check_status(file, run)
    axes = 1 if "mesh2d_face_nodes" in names else 2
    refuse_if_vast(file, int(np.prod(run[level_name].shape[-axes:])))
    nodes, faces = _cells(run)
    level = highest(run[level_name], axes)
    wet = np.isfinite(level)
    if "zb" in names and (bed := highest(run["zb"], axes)).shape == level.shape:
        threshold = _threshold(run)
        wet = is_wet(level, bed, threshold)
        file.understood(f"dry up to {threshold:.3g} m over its bed")
    values = level if kind == LENGTH else highest(run["vmax"], axes)
    if values.shape == wet.shape:
        values[~wet] = np.nan
    return ModelMesh("SFINCS", _crs(run), kind.si, nodes, faces, values)
