"""Tells which model wrote a file, and reads its peak levels or speeds: HEC-RAS, SFINCS or ADCIRC."""

from georisk.formats.files import InputFile
from georisk.formats.models import adcirc, hec_ras, sfincs
from georisk.formats.models.meshes import ModelMesh
from georisk.formats.models.netcdf import is_netcdf, open_hdf, open_netcdf
from georisk.study.quantities import Kind


def _read_text_result(file: InputFile, kind: Kind, mesh_file: InputFile | None) -> ModelMesh | None:
    if file.path.suffix == ".61":
        raise file.error("holds levels at stations, which make no map. Give maxele.63.")
    if mesh_file or file.path.suffix == ".63":
        return adcirc.read_text_peaks(file, mesh_file, kind)
    return None


def _read_netcdf_result(file: InputFile, kind: Kind) -> ModelMesh | None:
    with open_netcdf(file) as run:
        if sfincs.is_map(run):
            return sfincs.read_map(file, run, kind)
        if "element" in run.variables:
            return adcirc.read_netcdf_peaks(file, run, kind)
        if "point_zs" in run.variables or "zeta" in run.variables:
            raise file.error(
                "holds levels at stations, which make no map. Give sfincs_map.nc or maxele.63.nc."
            )
    return None


def read_mesh(file: InputFile, kind: Kind, mesh_file: InputFile | None) -> ModelMesh | None:
    """A model's peak levels if `kind` is LENGTH, or else its peak speeds.

    It is None if the file is no model's result, and so should be a raster. `mesh_file` is the fort.14 that
    ADCIRC's text results need.
    """
    if file.url or file.path.is_dir():
        return None
    suffix = file.path.suffix.lower()
    if suffix == ".inp":
        raise file.error("holds a model's settings, not its results. Give sfincs_map.nc.")
    if not is_netcdf(file):
        return _read_text_result(file, kind, mesh_file)
    if suffix in (".hdf", ".h5", ".hdf5"):
        with open_hdf(file) as plan:
            return hec_ras.read_plan(file, plan, kind) if hec_ras.is_plan(plan) else None
    return _read_netcdf_result(file, kind)
