"""The peak levels and speeds of HEC-RAS plans, SFINCS maps and ADCIRC runs."""

import re
from typing import Any

import numpy as np

from georisk.core.arrays import FloatArray
from georisk.formats.files import InputFile
from georisk.formats.models import adcirc, sfincs
from georisk.formats.models.meshes import FILM, ModelMesh, is_wet, refuse_if_vast, without_fill
from georisk.formats.models.netcdf import is_netcdf, open_hdf, open_netcdf
from georisk.study.quantities import LENGTH, Kind, unit_factor

_AREAS = "Geometry/2D Flow Areas"
_PEAKS = "Results/Unsteady/Output/Output Blocks/Base Output/Summary Output/2D Flow Areas"


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _ras_area(file: InputFile, area: Any, peaks: Any, kind: Kind, length: str) -> tuple[FloatArray, ...]:
    """The cells beyond the area's edge have no bed, and are left out."""
    refuse_if_vast(file, len(area["Cells FacePoint Indexes"]))
    bed, level = area["Cells Minimum Elevation"][:], without_fill(peaks["Maximum Water Surface"][0])
    values = level
    if kind != LENGTH:
        values = np.zeros(len(bed))
        np.maximum.at(
            values, area["Faces Cell Indexes"][:], np.abs(peaks["Maximum Face Velocity"][0])[:, None]
        )
        file.assume("A HEC-RAS cell's speed is the highest through any of its faces.")
    values = np.where(is_wet(level, bed, FILM / unit_factor(length, LENGTH)), values, np.nan)
    real = np.isfinite(bed)
    return area["FacePoints Coordinate"][:], area["Cells FacePoint Indexes"][:][real], values[real]


def _ras_failure(plan: Any) -> str | None:
    """The plan's own words for how its run ended, unless they are "Unsteady Finished Successfully"."""
    for group in ("Results/Unsteady/Summary", "Results/Summary"):
        solution = _text(plan[group].attrs.get("Solution", "")).strip() if group in plan else ""
        if solution and not re.search(r"(?i)\b(finished|completed) successfully", solution):
            return solution
    return None


def _hec_ras(file: InputFile, plan: Any, kind: Kind) -> ModelMesh:
    if failure := _ras_failure(plan):
        fault = f'its Solution is "{failure}", so the run failed'
        if _PEAKS not in plan:
            raise file.error(f"{fault}, and left no peaks. Mend the model, and run it again.")
        file.warn(f"{fault}. Its peaks may be wrong. Mend the model, and run it again.")
    if _PEAKS not in plan:
        raise file.error(
            "holds no results of a 2D flow area. Give a computed plan, such as name.p01.hdf, or "
            "for a 1D model "
            "export its highest water surface from RAS Mapper."
        )
    length = "m" if _text(plan.attrs["Units System"]).startswith("SI") else "ft"
    parts = [_ras_area(file, plan[_AREAS][name], peaks, kind, length) for name, peaks in plan[_PEAKS].items()]
    starts, widest = np.cumsum([0, *(len(p[0]) for p in parts)]), max(p[1].shape[1] for p in parts)
    faces = [
        np.pad(np.where(own < 0, -1, own + start), ((0, 0), (0, widest - own.shape[1])), constant_values=-1)
        for (_, own, _), start in zip(parts, starts, strict=False)
    ]
    if any(f"Geometry/{name}/Attributes" in plan for name in ("Cross Sections", "Storage Areas")):
        file.warn("has cross-sections or storage areas too. Only its 2D flow areas were read.")
    return ModelMesh(
        "HEC-RAS",
        _text(plan.attrs.get("Projection", "")) or None,
        length if kind == LENGTH else f"{length}/s",
        np.concatenate([part[0] for part in parts]),
        np.concatenate(faces),
        np.concatenate([part[2] for part in parts]),
    )


def read_mesh(file: InputFile, kind: Kind, mesh_file: InputFile | None) -> ModelMesh | None:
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
        if sfincs.is_map(run):
            return sfincs.read_map(file, run, kind)
        if "element" in names:
            return adcirc.read_netcdf_peaks(file, run, kind)
        if {"point_zs", "zeta"} & names:
            raise file.error(
                "holds levels at stations, which make no map. Give sfincs_map.nc or maxele.63.nc."
            )
    return None
