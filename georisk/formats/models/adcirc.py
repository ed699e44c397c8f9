"""ADCIRC's water levels: fort.61, fort.63 and maxele.63, as text or NetCDF."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from georisk.core.arrays import FloatArray, IntArray
from georisk.core.errors import InputError
from georisk.core.grid import Grid
from georisk.formats.crs.transforms import check_accuracy, to_metres
from georisk.formats.files import InputFile
from georisk.formats.models.meshes import FILM, ModelMesh, is_wet, refuse_if_vast, without_fill
from georisk.formats.models.netcdf import highest, is_netcdf, open_netcdf, read_values
from georisk.study.quantities import LENGTH, TIME, Kind, unit_factor


@dataclass(frozen=True)
class AdcircNodes:
    """Nodes or stations in the order of their file, which is also that of NetCDF results.

    Elements and text results name a node by its label, which may be any whole number. A station has none.
    """

    places: FloatArray
    labels: IntArray | None = None
    bed: FloatArray | None = None


def _rows_of(labels: IntArray, wanted: IntArray) -> IntArray:
    """Where each wanted label is among `labels`, or -1."""
    if not labels.size:
        return np.full(wanted.shape, -1)
    order = np.argsort(labels, kind="stable")
    rows = order[np.minimum(np.searchsorted(labels[order], wanted), len(labels) - 1)]
    return np.where(labels[rows] == wanted, rows, -1)


@contextmanager
def _dataset(file: InputFile) -> Iterator[Any]:
    with open_netcdf(file) as dataset:
        if not (
            {"zeta", "zeta_max"} & set(dataset.variables) and {"x", "y", "time"} <= set(dataset.variables)
        ):
            raise file.error("lacks zeta, x, y or time. Give ADCIRC's fort.61.nc or fort.63.nc.")
        yield dataset


def _text_points(file: InputFile) -> AdcircNodes:
    """A mesh (fort.14), or a count and then the stations' coordinates (elev_stat.151)."""
    with file.path.open(encoding="utf-8-sig", errors="replace") as stream:
        try:
            first = re.split(r"[\s,]+", next(stream).partition("!")[0].strip())
            stations = len(first) == 1 and first[0].isdigit()
            count = int(first[0] if stations else next(stream).replace(",", " ").split()[1])
            lines = (line.replace(",", " ") for line in islice(stream, count))
            table = np.loadtxt(lines, usecols=(0, 1) if stations else (0, 1, 2, 3), comments="!", ndmin=2)
        except (ValueError, IndexError, StopIteration):
            count, table = -1, np.zeros((0, 2))
    if len(table) != count:
        raise file.error("is neither a fort.14 nor a count of stations followed by their x and y. Give one.")
    if stations:
        return AdcircNodes(table)
    labels = table[:, 0].astype(np.int64)
    distinct, uses = np.unique(labels, return_counts=True)
    if (uses > 1).any():
        raise file.error("is listed twice. Give each node its own number.", f"node {distinct[uses > 1][0]}")
    return AdcircNodes(table[:, 1:3], labels, -table[:, 3])


def _in_degrees(file: InputFile, points: FloatArray) -> bool:
    if degrees := bool((np.abs(points) <= (360, 90)).all()) and not file.spec.crs:
        file.assume(f"The points of {file.spec.path} are longitudes and latitudes.")
    return degrees


def _text_elements(file: InputFile, labels: IntArray | None) -> IntArray:
    with file.path.open(encoding="utf-8-sig", errors="replace") as stream:
        try:
            count, nodes = map(int, next(islice(stream, 1, None)).replace(",", " ").split()[:2])
            refuse_if_vast(file, count)
            lines = (line.replace(",", " ") for line in islice(stream, nodes, nodes + count))
            elements = np.loadtxt(lines, int, usecols=(2, 3, 4), ndmin=2)
        except (ValueError, StopIteration):
            count, elements = -1, np.zeros((0, 3), int)
    if len(elements) != count or labels is None:
        raise file.error("is not a whole fort.14. Give the mesh that the run used.")
    rows = _rows_of(labels, elements)
    if (rows < 0).any():
        element, corner = np.argwhere(rows < 0)[0]
        fault = f"has the node {elements[element, corner]}, which is not in the file"
        raise file.error(f"{fault}. Give the mesh that the run used.", f"element {element + 1}")
    return rows


def read_nodes(file: InputFile) -> AdcircNodes:
    """Stations or nodes, in the file's own coordinates."""
    if not is_netcdf(file):
        return _text_points(file)
    with _dataset(file) as dataset:
        return AdcircNodes(np.column_stack([dataset["x"][:], dataset["y"][:]]).astype(float))


def read_points(file: InputFile, grid: Grid, points: AdcircNodes | None = None) -> FloatArray:
    """Stations or nodes, in the grid's metres. `points` are the file's, if they have been read already."""
    places = (points or read_nodes(file)).places
    if is_netcdf(file):
        with _dataset(file) as dataset:
            degrees = "degree" in getattr(dataset["x"], "units", "")
    else:
        degrees = _in_degrees(file, places)
    crs = file.crs("EPSG:4326" if degrees else None).to_2d()
    check_accuracy(file, crs, grid)
    return np.column_stack(to_metres(crs, grid, *places.T))


def count_points(file: InputFile) -> int:
    """In a file of levels, or 0 if its header does not say."""
    if is_netcdf(file):
        return len(read_nodes(file).places)
    with file.path.open(encoding="utf-8-sig", errors="replace") as stream:
        header = next(islice(stream, 1, None), "").split()
    return int(header[1]) if len(header) > 1 and header[1].isdigit() else 0


def rows_of_numbers(file: InputFile, points: AdcircNodes, numbers: IntArray) -> IntArray:
    """The rows of the points that a study names: nodes by their labels, and stations by their order."""
    if points.labels is None:
        return numbers - 1
    rows = _rows_of(points.labels, numbers)
    if (unknown := numbers[(rows < 0) & (numbers > 0)]).size:
        raise file.error(f"has no node {unknown[0]}. Check the stations.")
    return rows


def _rows_in_record(
    file: InputFile, listed: IntArray, count: int, wanted: IntArray, points: AdcircNodes | None
) -> IntArray:
    """Where the wanted points are among those that a record lists, or -1 if a sparse one leaves them out."""
    is_full = len(listed) == count
    if points and points.labels is not None:
        if (strangers := listed[_rows_of(points.labels, listed) < 0]).size == 0:
            return _rows_of(listed, points.labels[wanted])
        if is_full and (listed == np.arange(1, count + 1)).all():
            return wanted  # Some tools number the nodes afresh, in the mesh's order.
        raise file.error(f"lists the node {strangers[0]}, which its mesh lacks. Give the run's own mesh.")
    is_counted = ((listed >= 1) & (listed <= count)).all()
    is_of_stations = points is not None or file.path.suffix == ".61"
    if is_of_stations and is_full and not is_counted and wanted.max(initial=0) < count:
        return wanted  # On one processor, ADCIRC gives the stations the labels of the mesh's first nodes.
    if points and not is_counted:
        raise file.error(
            f"names its points by labels up to {listed.max()}. Give the run's fort.14 as points."
        )
    return _rows_of(listed, wanted + 1)


def _text_levels(
    file: InputFile, wanted: IntArray, points: AdcircNodes | None
) -> tuple[FloatArray, FloatArray, int]:
    """A record is a line with its time, and one for each point. A sparse one lists only some points."""
    times, records = [], []
    is_listed = np.zeros(len(wanted), bool)
    may_be_unlisted = False
    with file.path.open(encoding="utf-8-sig", errors="replace") as stream:
        try:
            promised, count = map(int, next(islice(stream, 1, None)).split()[:2])
            refuse_if_vast(file, count)
            if points and count != len(points.places):
                return np.zeros(0), np.zeros((0, len(wanted))), count  # The caller knows both files' names.
            for line in filter(str.strip, stream):
                time, _, *sparse = line.split()
                listed = int(sparse[0]) if sparse else count
                block = list(islice(stream, listed))
                if len(block) < listed:
                    break
                given = np.loadtxt(block, usecols=(0, 1), ndmin=2) if listed else np.zeros((0, 2))
                rows = _rows_in_record(file, given[:, 0].astype(np.int64), count, wanted, points)
                unlisted = float(sparse[1]) if sparse else np.nan
                records.append(np.append(given[:, 1], unlisted)[rows])
                times.append(float(time))
                is_listed |= rows >= 0
                may_be_unlisted = listed < count
        except (ValueError, IndexError, StopIteration, MemoryError):
            raise file.error(
                "is not as ADCIRC writes fort.61 and fort.63. Give the file unchanged.",
                f"record {len(records) + 1}",
            ) from None
    if len(records) < promised:
        file.warn(f"ends after {len(records)} of its {promised} records. Check that the run finished.")
    is_unknown = ~is_listed & ((wanted >= count) | (not may_be_unlisted))
    if records and is_unknown.any():
        raise _no_such_point(file, count, wanted[is_unknown])
    return np.array(times), np.reshape(records, (len(records), len(wanted))), count


def _no_such_point(file: InputFile, count: int, wanted: IntArray) -> InputError:
    return file.error(f"has {count:,} points, so there is no number {wanted.max() + 1}. Check the stations.")


def _above_bed(levels: FloatArray, bed: FloatArray, threshold: float = FILM) -> FloatArray:
    """NaN where a node holds only the film that ADCIRC leaves on dry land.

    A level well under the bed is kept, since a run with subgrid corrections has water there.
    """
    is_film = ~is_wet(levels, bed, threshold) & (levels >= bed - FILM)
    return np.where(is_film, np.nan, levels)


def _without_film(dataset: Any, levels: FloatArray, nodes: Any = ...) -> FloatArray:
    """With wetting and drying, which NOLIFA = 2 turns on, a node is dry up to the depth H0."""
    if "depth" not in dataset.variables or dataset["depth"].shape != dataset["x"].shape:
        return levels
    h0 = float(getattr(dataset, "h0", 0)) if getattr(dataset, "nolifa", 2) >= 2 else 0.0
    return _above_bed(levels, -dataset["depth"][:][nodes], max(h0, FILM))


def read_text_peaks(file: InputFile, mesh: InputFile | None, kind: Kind) -> ModelMesh:
    """maxele.63 or maxvel.63. The first record holds the peaks, and a second their times."""
    if mesh is None:
        raise file.error('holds no coordinates. Add mesh = "fort.14" to the scenario.')
    mesh.need_local()
    nodes = _text_points(mesh)
    faces = _text_elements(mesh, nodes.labels)
    _, records, count = _text_levels(file, np.arange(len(nodes.places)), nodes)
    if count != len(nodes.places):
        raise file.error(
            f"has {count:,} nodes, but {mesh.spec.path} has {len(nodes.places):,}. Give the run's own mesh."
        )
    if not 1 <= len(records) <= 2:
        raise file.error(f"has {len(records)} records, so it does not hold the peaks. Give maxele.63.")
    peaks = without_fill(records[0])
    if kind == LENGTH and nodes.bed is not None:
        peaks = _above_bed(peaks, nodes.bed)
    crs = None
    if not file.spec.crs:
        crs = mesh.spec.crs or ("EPSG:4326" if _in_degrees(mesh, nodes.places) else None)
    return ModelMesh("ADCIRC", crs, kind.si, nodes.places, faces, peaks, on_nodes=True)


def read_netcdf_peaks(file: InputFile, run: Any, kind: Kind) -> ModelMesh:
    wanted = ("zeta_max", "zeta") if kind == LENGTH else ("vel_max",)
    if (name := next((name for name in wanted if name in run.variables), None)) is None:
        raise file.error(
            f"has no {wanted[0]}. Give maxele.63.nc as water_level, and maxvel.63.nc as velocity."
        )
    refuse_if_vast(file, len(run["element"]))
    peaks = highest(run[name], 1)
    return ModelMesh(
        "ADCIRC",
        "EPSG:4326" if "degree" in getattr(run["x"], "units", "") else None,
        kind.si,
        np.column_stack([run["x"][:], run["y"][:]]).astype(float),
        run["element"][:] - getattr(run["element"], "start_index", 1),
        _without_film(run, peaks) if kind == LENGTH else peaks,
        on_nodes=True,
    )


def _netcdf_levels(file: InputFile, wanted: IntArray) -> tuple[FloatArray, FloatArray, int, str | None]:
    with _dataset(file) as dataset:
        zeta, time = dataset["zeta" if "zeta" in dataset.variables else "zeta_max"], dataset["time"]
        # What follows "since" is often no date, so only the unit is read.
        try:
            times = time[:] * unit_factor(getattr(time, "units", "s").split(" ")[0], TIME)
        except ValueError as error:
            raise file.error(f"in its time, {error}") from None
        count = zeta.shape[-1]
        if wanted.max(initial=0) >= count:
            raise _no_such_point(file, count, wanted)
        indexes = range(len(zeta)) if zeta.ndim > 1 else [...]
        rows = [read_values(zeta, index)[wanted] for index in indexes]
        levels = _without_film(dataset, np.reshape(rows, (len(rows), len(wanted))), wanted)
        return times, levels, count, getattr(zeta, "units", None)


def read_levels(
    file: InputFile, wanted: IntArray, points: AdcircNodes | None = None
) -> tuple[FloatArray, FloatArray, int]:
    """Seconds, levels by time and wanted point with NaN for dry, and the number of points in the file.

    `wanted` are rows of `points`. Without those, they are the file's own numbers less one.
    """
    unit = None
    if is_netcdf(file):
        times, levels, count, unit = _netcdf_levels(file, wanted)
    else:
        times, levels, count = _text_levels(file, wanted, points)
        levels = without_fill(levels)
        if points and points.bed is not None:
            levels = _above_bed(levels, points.bed[wanted])
    # A run that was started again from a hot start repeats some of its times.
    times, order = np.unique(times[::-1], return_index=True)
    levels = levels[::-1][order]
    file.understood(f"{len(times):,} times at {count:,} points")
    return times, levels * file.factor(LENGTH, unit) + file.offset(), count
