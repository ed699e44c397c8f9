"""Opens the NetCDF and HDF5 files that other models write."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numpy as np

from georisk.core.arrays import FloatArray
from georisk.formats.files import InputFile
from georisk.formats.models.meshes import without_fill


def is_netcdf(file: InputFile) -> bool:
    """Whether a file starts as NetCDF does, or as HDF5, in which newer NetCDF files are kept."""
    file.refuse_remote()
    if file.path.is_dir():
        raise file.error("is a folder. Name the model's result in it.")
    with file.path.open("rb") as stream:
        return stream.read(4).startswith((b"CDF", b"\x89HDF"))


def _import_extra(file: InputFile, name: str) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            return import_module(name)
    except ImportError:
        raise file.error(
            'is NetCDF or HDF, which need an extra. Run: pip install "georisk[models]"'
        ) from None


@contextmanager
def _refusing_damage(file: InputFile, format_name: str) -> Iterator[None]:
    """Turn a library's failure to read the file, or a missing variable, into an error for the user."""
    try:
        yield
    except (OSError, RuntimeError, LookupError) as error:
        cause = getattr(error, "strerror", None) or error
        raise file.error(
            f"cannot be read as {format_name} ({cause}). Give the file as the model wrote it."
        ) from None


@contextmanager
def open_netcdf(file: InputFile) -> Iterator[Any]:
    """Open a NetCDF file, whose variables then give plain arrays and not masked ones."""
    with (
        _refusing_damage(file, "NetCDF"),
        _import_extra(file, "netCDF4").Dataset(file.path.absolute()) as dataset,
    ):
        dataset.set_auto_mask(False)
        yield dataset


@contextmanager
def open_hdf(file: InputFile) -> Iterator[Any]:
    """Open an HDF5 file without locking it."""
    with _refusing_damage(file, "HDF"), _import_extra(file, "h5py").File(file.path, locking=False) as dataset:
        yield dataset


def read_values(variable: Any, index: Any = ...) -> FloatArray:
    """A variable's values, with NaN for its own fill value and for the usual codes such as -99999."""
    values = np.array(variable[index], float)
    fill_values = [getattr(variable, name, np.nan) for name in ("_FillValue", "missing_value")]
    values[np.isin(values, np.hstack(fill_values).astype(float))] = np.nan
    return without_fill(values)


def highest(variable: Any, axes: int) -> FloatArray:
    """Each place's highest value, as one row. Places take the last `axes` axes, and any other is time."""
    if variable.ndim <= axes:
        return read_values(variable).ravel()
    peaks = np.full(variable.shape[1:], np.nan)
    for time in range(len(variable)):
        np.fmax(peaks, read_values(variable, time), out=peaks)
    return peaks.ravel()
