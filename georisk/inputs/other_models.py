"""The peak levels and speeds of HEC-RAS plans, SFINCS maps and ADCIRC runs."""

import re
from functools import reduce
from typing import Any

import numpy as np

from georisk.core.arrays import FloatArray
from georisk.inputs import adcirc
from georisk.inputs.files import InputFile
from georisk.inputs.meshes import WET, Mesh, refuse_if_vast, without_fill
from georisk.inputs.netcdf import is_netcdf, open_hdf, open_netcdf
from georisk.study.quantities import LENGTH, Kind

_AREAS = "Geometry/2D Flow Areas"
_PEAKS = "Results/Unsteady/Output/Output Blocks/Base Output/Summary Output/2D Flow Areas"


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _ras_area(file: InputFile, area: Any, peaks: Any, kind: Kind) -> tuple[FloatArray, ...]:
    """The cells beyond the area's edge have no bed, and are left out."""
    refuse_if_vast(file, len(area["Cells FacePoint Indexes"]))
    bed, level = area["Cells Minimum Elevation"][:], peaks["Maximum Water Surface"][0]
    values = level
    if kind != LENGTH:
        values = np.zeros(len(bed))
        np.maximum.at(
            values, area["Faces Cell Indexes"][:], np.abs(peaks["Maximum Face Velocity"][0])[:, None]
        )
        file.files.notes.assume("A HEC-RAS cell's speed is the highest through any of its faces.")
    values, real = np.where(level - bed > WET, values, np.nan), np.isfinite(bed)
    return area["FacePoints Coordinate"][:], area["Cells FacePoint Indexes"][:][real], values[real]


def _hec_ras(file: InputFile, plan: Any, kind: Kind) -> Mesh:
    if _PEAKS not in plan:
        raise file.error(
            "holds no results of a 2D flow area. Give a computed plan, such as name.p01.hdf, or "
            "for a 1D model "
            "export its highest water surface from RAS Mapper."
        )
    parts = [_ras_area(file, plan[_AREAS][name], peaks, kind) for name, peaks in plan[_PEAKS].items()]
    starts, widest = np.cumsum([0, *(len(p[0]) for p in parts)]), max(p[1].shape[1] for p in parts)
    faces = [
        np.pad(np.where(own < 0, -1, own + start), ((0, 0), (0, widest - own.shape[1])), constant_values=-1)
        for (_, own, _), start in zip(parts, starts, strict=False)
    ]
    if any(f"Geometry/{name}/Attributes" in plan for name in ("Cross Sections", "Storage Areas")):
        file.warn("has cross-sections or storage areas too. Only its 2D flow areas were read.")
    length = "m" if _text(plan.attrs["Units System"]).startswith("SI") else "ft"
    return Mesh(
        "HEC-RAS",
        _text(plan.attrs.get("Projection", "")) or None,
        length if kind == LENGTH else f"{length}/s",
        np.concatenate([part[0] for part in parts]),
        np.concatenate(faces),
        np.concatenate([part[2] for part in parts]),
    )


def _highest(variable: Any, timed: bool) -> FloatArray:
    """Read one time after another."""
    records = (variable[n] for n in range(len(variable))) if timed else [variable[:]]
    return reduce(np.fmax, map(without_fill, records), np.full(variable.shape[timed:], np.nan)).ravel()


def _sfincs(file: InputFile, run: Any, kind: Kind) -> Mesh:
    """A regular grid, which may be rotated, or a quadtree."""
    names = run.variables
    name = "vmax" if kind != LENGTH else "zsmax" if "zsmax" in names else "zs"
    if name not in names:
        raise file.error(f"has no {name}. For vmax, run SFINCS with storevelmax = 1.")
    if name == "zs":
        file.warn("has no zsmax, so a peak between two of its maps is missed. Run SFINCS with dtmaxout.")
    refuse_if_vast(file, int(np.prod(run[name].shape[1:])))
    if "mesh2d_face_nodes" in names:
        x, y, faces = run["mesh2d_node_x"][:], run["mesh2d_node_y"][:], run["mesh2d_face_nodes"][:]
        faces = np.maximum(faces - getattr(run["mesh2d_face_nodes"], "start_index", 0), -1)
    else:
        x, y = run["corner_x"][:], run["corner_y"][:]
        index = np.arange(x.size).reshape(x.shape)
        faces = np.stack([index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]], -1).reshape(-1, 4)
    values = _highest(run[name], True)
    if kind == LENGTH and "zb" in names and run["zb"].size == values.size:
        values[values - run["zb"][:].ravel() <= WET] = np.nan
    stated = f"{getattr(run['crs'], 'epsg_code', '')} {run['crs'][...]}" if "crs" in names else ""
    code = re.search(r"(?<![-\d])[1-9]\d{3,5}\b", stated)
    nodes = np.column_stack([x.ravel(), y.ravel()]).astype(float)
    return Mesh("SFINCS", code and f"EPSG:{code[0]}", kind.si, nodes, faces, values)


def _adcirc(file: InputFile, run: Any, kind: Kind) -> Mesh:
    wanted = ("zeta_max", "zeta") if kind == LENGTH else ("vel_max",)
    if (name := next((name for name in wanted if name in run.variables), None)) is None:
        raise file.error(
            f"has no {wanted[0]}. Give maxele.63.nc as water_level, and maxvel.63.nc as velocity."
        )
    refuse_if_vast(file, len(run["element"]))
    return Mesh(
        "ADCIRC",
        "EPSG:4326" if "degree" in getattr(run["x"], "units", "") else None,
        kind.si,
        np.column_stack([run["x"][:], run["y"][:]]),
        run["element"][:] - getattr(run["element"], "start_index", 1),
        _highest(run[name], run[name].ndim > 1),
        on_nodes=True,
    )


def read_mesh(file: InputFile, kind: Kind, mesh_file: InputFile | None) -> Mesh | None:
    """Its levels or its speeds, or None if the file is no model's result, and so should be a raster."""
    if file.url or file.path.is_dir():
        return None
    if file.path.suffix.lower() == ".inp":
        raise file.error("holds a model's settings, not its results. Give sfincs_map.nc.")
    if not is_netcdf(file):
        if file.path.suffix == ".61":
            raise file.error("holds levels at stations, which make no map. Give maxele.63.")
        return (
            adcirc.read_text_peaks(file, mesh_file, kind) if mesh_file or file.path.suffix == ".63" else None
        )
    if file.path.suffix.lower() in (".hdf", ".h5", ".hdf5"):
        with open_hdf(file) as plan:
            return _hec_ras(file, plan, kind) if "HEC-RAS" in _text(plan.attrs.get("File Type")) else None
    with open_netcdf(file) as run:
        names = set(run.variables)
        if {"zs", "zsmax"} & names and {"corner_x", "mesh2d_face_nodes"} & names:
            return _sfincs(file, run, kind)
        if "element" in names:
            return _adcirc(file, run, kind)
        if {"point_zs", "zeta"} & names:
            raise file.error(
                "holds levels at stations, which make no map. Give sfincs_map.nc or maxele.63.nc."
            )
    return None
