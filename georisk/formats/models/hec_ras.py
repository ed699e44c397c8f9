"""The peaks in the 2D flow areas of a HEC-RAS plan's HDF file."""

import re
from typing import Any, NamedTuple

import numpy as np

from georisk.core.arrays import FloatArray, IntArray
from georisk.formats.files import InputFile
from georisk.formats.models.meshes import FILM, ModelMesh, is_wet, refuse_if_vast, without_fill
from georisk.study.quantities import LENGTH, Kind, unit_factor

_AREAS = "Geometry/2D Flow Areas"
_PEAKS = "Results/Unsteady/Output/Output Blocks/Base Output/Summary Output/2D Flow Areas"
_SUCCESS = re.compile(r"(?i)\b(finished|completed) successfully")  # "Unsteady Finished Successfully"


class _FlowArea(NamedTuple):
    nodes: FloatArray  # [node, (x, y)]
    cells: IntArray  # [cell, corner], the area's own nodes, padded with -1
    values: FloatArray  # by cell, with NaN for dry


def _as_text(attribute: Any) -> str:
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)


def is_plan(dataset: Any) -> bool:
    """Whether an open HDF file is HEC-RAS's."""
    return "HEC-RAS" in _as_text(dataset.attrs.get("File Type"))


def _read_area(file: InputFile, geometry: Any, peaks: Any, kind: Kind, length_unit: str) -> _FlowArea:
    """One flow area, without the cells beyond its edge, which have no bed."""
    refuse_if_vast(file, len(geometry["Cells FacePoint Indexes"]))
    bed = geometry["Cells Minimum Elevation"][:]
    level = without_fill(peaks["Maximum Water Surface"][0])
    if kind == LENGTH:
        values = level
    else:
        cells_of_face = geometry["Faces Cell Indexes"][:]  # [face, side]
        face_speeds = np.abs(peaks["Maximum Face Velocity"][0])
        values = np.zeros(len(bed))
        np.maximum.at(values, cells_of_face, face_speeds[:, None])
        file.assume("A HEC-RAS cell's speed is the highest through any of its faces.")
    film = FILM / unit_factor(length_unit, LENGTH)
    values = np.where(is_wet(level, bed, film), values, np.nan)
    has_bed = np.isfinite(bed)
    nodes = geometry["FacePoints Coordinate"][:]
    return _FlowArea(nodes, geometry["Cells FacePoint Indexes"][:][has_bed], values[has_bed])


def _failure(plan: Any) -> str | None:
    """The plan's own words for how its run ended, unless it ended well."""
    for group in ("Results/Unsteady/Summary", "Results/Summary"):
        if group in plan:
            solution = _as_text(plan[group].attrs.get("Solution", "")).strip()
            if solution and not _SUCCESS.search(solution):
                return solution
    return None


def _check_results(file: InputFile, plan: Any) -> None:
    if failure := _failure(plan):
        fault = f'its Solution is "{failure}", so the run failed'
        if _PEAKS not in plan:
            raise file.error(f"{fault}, and left no peaks. Mend the model, and run it again.")
        file.warn(f"{fault}. Its peaks may be wrong. Mend the model, and run it again.")
    if _PEAKS not in plan:
        raise file.error(
            "holds no results of a 2D flow area. Give a computed plan, such as name.p01.hdf, or for a 1D "
            "model export its highest water surface from RAS Mapper."
        )


def _joined_cells(areas: list[_FlowArea]) -> IntArray:
    """The cells of all the areas, padded alike, with their nodes numbered on from one area to the next."""
    most_corners = max(area.cells.shape[1] for area in areas)
    first_node = np.int64(0)
    blocks = []
    for area in areas:
        cells = np.where(area.cells < 0, -1, area.cells + first_node)
        padding = most_corners - cells.shape[1]
        blocks.append(np.pad(cells, ((0, 0), (0, padding)), constant_values=-1))
        first_node += len(area.nodes)
    return np.concatenate(blocks)


def read_plan(file: InputFile, plan: Any, kind: Kind) -> ModelMesh:
    """The peak levels of an open plan if `kind` is LENGTH, or else its peak speeds."""
    _check_results(file, plan)
    length_unit = "m" if _as_text(plan.attrs["Units System"]).startswith("SI") else "ft"
    areas = [
        _read_area(file, plan[_AREAS][name], peaks, kind, length_unit) for name, peaks in plan[_PEAKS].items()
    ]
    if any(f"Geometry/{name}/Attributes" in plan for name in ("Cross Sections", "Storage Areas")):
        file.warn("has cross-sections or storage areas too. Only its 2D flow areas were read.")
    return ModelMesh(
        model="HEC-RAS",
        crs=_as_text(plan.attrs.get("Projection", "")) or None,
        unit=length_unit if kind == LENGTH else f"{length_unit}/s",
        nodes=np.concatenate([area.nodes for area in areas]),
        faces=_joined_cells(areas),
        values=np.concatenate([area.values for area in areas]),
    )
