"""ADCIRC's water levels: fort.61, fort.63 and maxele.63, as text or NetCDF."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from georisk.core.arrays import FloatArray, IntArray
from georisk.core.grid import Grid
from georisk.formats.crs.transforms import check_accuracy, to_metres
from georisk.formats.files import InputFile
from georisk.formats.models import adcirc_text
from georisk.formats.models.adcirc_text import AdcircLevels, no_such_point, rows_of_labels
from georisk.formats.models.adcirc_text import AdcircNodes as AdcircNodes
from georisk.formats.models.meshes import FILM, ModelMesh, is_wet, refuse_if_vast, without_fill
from georisk.formats.models.netcdf import highest, is_netcdf, open_netcdf, read_values
from georisk.study.quantities import LENGTH, TIME, Kind, unit_factor


@contextmanager
def _open_levels(file: InputFile) -> Iterator[Any]:
    with open_netcdf(file) as dataset:
        names = set(dataset.variables)
        has_levels = "zeta" in names or "zeta_max" in names
        if not (has_levels and names >= {"x", "y", "time"}):
            raise file.error("lacks zeta, x, y or time. Give ADCIRC's fort.61.nc or fort.63.nc.")
        yield dataset


def _places(dataset: Any) -> FloatArray:
    return np.column_stack([dataset["x"][:], dataset["y"][:]]).astype(float)


def _stated_crs(dataset: Any) -> str | None:
    return "EPSG:4326" if "degree" in getattr(dataset["x"], "units", "") else None


def _assumed_crs(file: InputFile, places: FloatArray) -> str | None:
    """A text file states no CRS. Unless the study does, small enough coordinates are taken for degrees."""
    if file.spec.crs or not (np.abs(places) <= (360, 90)).all():
        return None
    file.assume(f"The points of {file.spec.path} are longitudes and latitudes.")
    return "EPSG:4326"


def read_nodes(file: InputFile) -> AdcircNodes:
    """The stations or the nodes of a text or NetCDF file, in its own coordinates."""
    if not is_netcdf(file):
        return adcirc_text.read_points(file)
    with _open_levels(file) as dataset:
        return AdcircNodes(_places(dataset))


def read_points(file: InputFile, grid: Grid, points: AdcircNodes | None = None) -> FloatArray:
    """A file's stations or nodes in the grid's metres, as [point, (x, y)].

    `points` are the file's, if they have been read already.
    """
    places = (points or read_nodes(file)).places
    if is_netcdf(file):
        with _open_levels(file) as dataset:
            stated = _stated_crs(dataset)
    else:
        stated = _assumed_crs(file, places)
    crs = file.crs(stated).to_2d()
    check_accuracy(file, crs, grid)
    return np.column_stack(to_metres(crs, grid, *places.T))


def count_points(file: InputFile) -> int:
    """The number of points in a file of levels, or 0 if its header does not say."""
    return len(read_nodes(file).places) if is_netcdf(file) else adcirc_text.count_points(file)


def rows_of_numbers(file: InputFile, points: AdcircNodes, numbers: IntArray) -> IntArray:
    """The rows of the points that a study names: nodes by their labels, and stations by their order."""
    if points.labels is None:
        return numbers - 1
    rows = rows_of_labels(points.labels, numbers)
    unknown = numbers[(rows < 0) & (numbers > 0)]
    if unknown.size:
        raise file.error(f"has no node {unknown[0]}. Check the stations.")
    return rows


def _above_bed(levels: FloatArray, bed: FloatArray, threshold: float = FILM) -> FloatArray:
    """The levels, with NaN where a node holds only the film that ADCIRC leaves on dry land.

    A level well under the bed is kept, since a run with subgrid corrections has water there.
    """
    is_film = ~is_wet(levels, bed, threshold) & (levels >= bed - FILM)
    return np.where(is_film, np.nan, levels)


def _without_film(dataset: Any, levels: FloatArray, nodes: Any = ...) -> FloatArray:
    """With wetting and drying, which NOLIFA = 2 turns on, a node is dry up to the depth H0."""
    if "depth" not in dataset.variables or dataset["depth"].shape != dataset["x"].shape:
        return levels
    wets_and_dries = getattr(dataset, "nolifa", 2) >= 2
    dry_depth = float(getattr(dataset, "h0", 0)) if wets_and_dries else 0.0
    bed = -dataset["depth"][:][nodes]
    return _above_bed(levels, bed, max(dry_depth, FILM))


def read_text_peaks(file: InputFile, mesh: InputFile | None, kind: Kind) -> ModelMesh:
    """The peaks in maxele.63 or maxvel.63, on the `mesh` of a fort.14.

    The first record holds the peaks, and a second may hold their times.
    """
    if mesh is None:
        raise file.error('holds no coordinates. Add mesh = "fort.14" to the scenario.')
    mesh.refuse_remote()
    nodes = adcirc_text.read_points(mesh)
    faces = adcirc_text.read_elements(mesh, nodes.labels)
    _, records, count = adcirc_text.read_levels(file, np.arange(len(nodes.places)), nodes)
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
        crs = mesh.spec.crs or _assumed_crs(mesh, nodes.places)
    return ModelMesh("ADCIRC", crs, kind.si, nodes.places, faces, peaks, on_nodes=True)


def read_netcdf_peaks(file: InputFile, run: Any, kind: Kind) -> ModelMesh:
    """The peak levels in an open NetCDF file if `kind` is LENGTH, or else its peak speeds."""
    usable = ("zeta_max", "zeta") if kind == LENGTH else ("vel_max",)
    present = [name for name in usable if name in run.variables]
    if not present:
        raise file.error(
            f"has no {usable[0]}. Give maxele.63.nc as water_level, and maxvel.63.nc as velocity."
        )
    refuse_if_vast(file, len(run["element"]))
    peaks = highest(run[present[0]], axes=1)
    return ModelMesh(
        model="ADCIRC",
        crs=_stated_crs(run),
        unit=kind.si,
        nodes=_places(run),
        faces=run["element"][:] - getattr(run["element"], "start_index", 1),
        values=_without_film(run, peaks) if kind == LENGTH else peaks,
        on_nodes=True,
    )


def _netcdf_levels(file: InputFile, wanted: IntArray) -> tuple[AdcircLevels, str | None]:
    """The levels with NaN for dry, and their unit if the file states one."""
    with _open_levels(file) as dataset:
        zeta = dataset["zeta" if "zeta" in dataset.variables else "zeta_max"]
        # What follows "seconds since" is often no date, so only the unit is read.
        time_unit = getattr(dataset["time"], "units", "s").split(" ")[0]
        try:
            times = dataset["time"][:] * unit_factor(time_unit, TIME)
        except ValueError as error:
            raise file.error(f"in its time, {error}") from None
        count = zeta.shape[-1]
        if wanted.max(initial=0) >= count:
            raise no_such_point(file, count, wanted)
        # One time is read at a time, since a whole mesh's levels may not fit in memory.
        steps = range(len(zeta)) if zeta.ndim > 1 else [...]
        rows = [read_values(zeta, step)[wanted] for step in steps]
        levels = _without_film(dataset, np.reshape(rows, (len(rows), len(wanted))), wanted)
        return AdcircLevels(times, levels, count), getattr(zeta, "units", None)


def read_levels(file: InputFile, wanted: IntArray, points: AdcircNodes | None = None) -> AdcircLevels:
    """The levels at the `wanted` points in order of time, in m on the study's datum and with NaN for dry.

    `wanted` are rows of `points`. Without those, they are the file's own numbers less one.
    """
    if is_netcdf(file):
        (times, levels, count), unit = _netcdf_levels(file, wanted)
    else:
        unit = None
        times, levels, count = adcirc_text.read_levels(file, wanted, points)
        levels = without_fill(levels)
        if points and points.bed is not None:
            levels = _above_bed(levels, points.bed[wanted])
    # A run that was started again from a hot start repeats some of its times. The last of each counts.
    times, order = np.unique(times[::-1], return_index=True)
    levels = levels[::-1][order]
    file.understood(f"{len(times):,} times at {count:,} points")
    return AdcircLevels(times, levels * file.factor(LENGTH, unit) + file.offset(), count)
