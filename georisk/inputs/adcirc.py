"""ADCIRC's water levels: fort.61, fort.63 and maxele.63, as text or NetCDF."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

import numpy as np
from pyproj import Transformer

from georisk.core.arrays import FloatArray, IntArray
from georisk.core.grid import Grid
from georisk.inputs.files import InputFile
from georisk.inputs.meshes import Mesh, refuse_if_vast, without_fill
from georisk.inputs.netcdf import is_netcdf, open_netcdf
from georisk.study.quantities import LENGTH, TIME, Kind, unit_factor


@contextmanager
def _dataset(file: InputFile) -> Iterator[Any]:
    with open_netcdf(file) as dataset:
        if not (
            {"zeta", "zeta_max"} & set(dataset.variables) and {"x", "y", "time"} <= set(dataset.variables)
        ):
            raise file.error("lacks zeta, x, y or time. Give ADCIRC's fort.61.nc or fort.63.nc.")
        yield dataset


def _text_points(file: InputFile) -> FloatArray:
    """A mesh (fort.14), or a count and then the stations' coordinates (elev_stat.151)."""
    with file.path.open(encoding="utf-8-sig", errors="replace") as stream:
        try:
            first = re.split(r"[\s,]+", next(stream).partition("!")[0].strip())
            stations = len(first) == 1 and first[0].isdigit()
            count = int(first[0] if stations else next(stream).split()[1])
            lines = (line.replace(",", " ") for line in islice(stream, count))
            points = np.loadtxt(lines, usecols=(0, 1) if stations else (1, 2), comments="!", ndmin=2)
        except (ValueError, IndexError, StopIteration):
            count, points = -1, np.zeros((0, 2))
    if len(points) != count:
        raise file.error("is neither a fort.14 nor a count of stations followed by their x and y. Give one.")
    return points


def _in_degrees(file: InputFile, points: FloatArray) -> bool:
    if degrees := bool((np.abs(points) <= (360, 90)).all()) and not file.spec.crs:
        file.files.notes.assume(f"The points of {file.spec.path} are longitudes and latitudes.")
    return degrees


def _text_elements(file: InputFile) -> IntArray:
    with file.path.open(encoding="utf-8-sig", errors="replace") as stream:
        try:
            count, nodes = map(int, next(islice(stream, 1, None)).split()[:2])
            refuse_if_vast(file, count)
            elements = np.loadtxt(islice(stream, nodes, nodes + count), int, usecols=(2, 3, 4), ndmin=2)
        except (ValueError, StopIteration):
            count, elements = -1, np.zeros((0, 3), int)
    if len(elements) != count:
        raise file.error("is not a whole fort.14. Give the mesh that the run used.")
    return elements - 1


def read_points(file: InputFile, grid: Grid) -> FloatArray:
    """Stations or nodes, in the grid's metres."""
    if is_netcdf(file):
        with _dataset(file) as dataset:
            points = np.column_stack([dataset["x"][:], dataset["y"][:]])
            degrees = "degree" in getattr(dataset["x"], "units", "")
    else:
        points = _text_points(file)
        degrees = _in_degrees(file, points)
    project = Transformer.from_crs(file.crs("EPSG:4326" if degrees else None), grid.crs, always_xy=True)
    return np.column_stack(project.transform(*points.T)) * grid.crs_unit


def _text_levels(file: InputFile, wanted: IntArray) -> tuple[FloatArray, FloatArray, int]:
    """A record is a line with its time, and one for each point. A sparse one lists only some points."""
    times, rows = [], []
    with file.path.open(encoding="utf-8-sig", errors="replace") as stream:
        try:
            promised, count = map(int, next(islice(stream, 1, None)).split()[:2])
            refuse_if_vast(file, count)
            for line in filter(str.strip, stream):
                time, _, *sparse = line.split()
                listed = int(sparse[0]) if sparse else count
                block = list(islice(stream, listed))
                if len(block) < listed:
                    break
                given = np.loadtxt(block, usecols=(0, 1), ndmin=2) if listed else np.zeros((0, 2))
                record = np.full(count, float(sparse[1]) if sparse else np.nan)
                record[given[:, 0].astype(int) - 1] = given[:, 1]
                times.append(float(time))
                rows.append(record[np.minimum(wanted, count - 1)])
        except (ValueError, IndexError, StopIteration, MemoryError):
            raise file.error(
                "is not as ADCIRC writes fort.61 and fort.63. Give the file unchanged.",
                f"record {len(rows) + 1}",
            ) from None
    if len(rows) < promised:
        file.warn(f"ends after {len(rows)} of its {promised} records. Check that the run finished.")
    return np.array(times), np.reshape(rows, (len(rows), len(wanted))), count


def read_text_peaks(file: InputFile, mesh: InputFile | None, kind: Kind) -> Mesh:
    """maxele.63 or maxvel.63. The first record holds the peaks, and a second their times."""
    if mesh is None:
        raise file.error('holds no coordinates. Add mesh = "fort.14" to the scenario.')
    mesh.need_local()
    faces, nodes = _text_elements(mesh), _text_points(mesh)
    _, records, count = _text_levels(file, np.arange(len(nodes)))
    if not 1 <= len(records) <= 2:
        raise file.error(f"has {len(records)} records, so it does not hold the peaks. Give maxele.63.")
    if count != len(nodes):
        raise file.error(
            f"has {count:,} nodes, but {mesh.spec.path} has {len(nodes):,}. Give the run's own mesh."
        )
    crs = None if file.spec.crs else mesh.spec.crs or ("EPSG:4326" if _in_degrees(mesh, nodes) else None)
    return Mesh("ADCIRC", crs, kind.si, nodes, faces, without_fill(records[0]), on_nodes=True)


def _netcdf_levels(file: InputFile, wanted: IntArray) -> tuple[FloatArray, FloatArray, int, str | None]:
    with _dataset(file) as dataset:
        zeta, time = dataset["zeta" if "zeta" in dataset.variables else "zeta_max"], dataset["time"]
        # What follows "since" is often no date, so only the unit is read.
        try:
            times = time[:] * unit_factor(getattr(time, "units", "s").split(" ")[0], TIME)
        except ValueError as error:
            raise file.error(f"in its time, {error}") from None
        count = zeta.shape[-1]
        records = (zeta[n] for n in range(len(zeta))) if zeta.ndim > 1 else [zeta[:]]
        rows = [record[np.minimum(wanted, count - 1)] for record in records]
        return times, np.reshape(rows, (len(rows), len(wanted))), count, getattr(zeta, "units", None)


def read_levels(file: InputFile, wanted: IntArray) -> tuple[FloatArray, FloatArray, int]:
    """Seconds, levels by time and wanted point with NaN for dry, and the number of points in the file."""
    times, levels, count, unit = (
        _netcdf_levels(file, wanted) if is_netcdf(file) else (*_text_levels(file, wanted), None)
    )
    if wanted.size and wanted.max() >= count:
        raise file.error(
            f"has {count:,} points, so there is no number {wanted.max() + 1}. Check the stations."
        )
    # A run that was started again from a hot start repeats some of its times.
    times, order = np.unique(times[::-1], return_index=True)
    levels = without_fill(levels)[::-1][order]
    file.understood(f"{len(times):,} times at {count:,} points")
    return times, levels * file.factor(LENGTH, unit) + file.offset(), count
