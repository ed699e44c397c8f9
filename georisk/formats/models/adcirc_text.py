"""ADCIRC's text files: the mesh (fort.14), a list of stations, and levels (fort.61, fort.63, maxele.63)."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple, TextIO

import numpy as np

from georisk.core.arrays import FloatArray, IntArray
from georisk.core.errors import InputError
from georisk.formats.files import InputFile
from georisk.formats.models.meshes import refuse_if_vast

_SEPARATOR = re.compile(r"[\s,]+")  # the ", " of "12, 34"


@dataclass(frozen=True)
class AdcircNodes:
    """Nodes or stations in the order of their file, which is also that of NetCDF results.

    Elements and text results name a node by its label, which may be any whole number. A station has none.
    """

    places: FloatArray  # [point, (x, y)], in the file's own coordinates
    labels: IntArray | None = None
    bed: FloatArray | None = None  # its elevation, positive upward


class AdcircLevels(NamedTuple):
    """Water levels at some of a file's points."""

    times: FloatArray  # s
    levels: FloatArray  # [time, wanted point]
    point_count: int  # of all the points in the file


def rows_of_labels(labels: IntArray, wanted: IntArray) -> IntArray:
    """The index of each wanted label among `labels`, or -1 if it is not there."""
    if not labels.size:
        return np.full(wanted.shape, -1)
    order = np.argsort(labels, kind="stable")
    ranks = np.searchsorted(labels[order], wanted)
    rows = order[np.minimum(ranks, len(labels) - 1)]
    return np.where(labels[rows] == wanted, rows, -1)


def no_such_point(file: InputFile, count: int, wanted: IntArray) -> InputError:
    """The error for `wanted` rows that a file of `count` points lacks."""
    return file.error(f"has {count:,} points, so there is no number {wanted.max() + 1}. Check the stations.")


def _open(file: InputFile) -> TextIO:
    return file.path.open(encoding="utf-8-sig", errors="replace")


def _without_commas(lines: Iterable[str]) -> Iterator[str]:
    return (line.replace(",", " ") for line in lines)


def read_points(file: InputFile) -> AdcircNodes:
    """The nodes of a mesh (fort.14), or stations (elev_stat.151).

    A mesh has a title, the counts of its elements and nodes, and then each node's label, x, y and depth. A
    file of stations has their count, and then each one's x and y.
    """
    fault = "is neither a fort.14 nor a count of stations followed by their x and y. Give one."
    with _open(file) as stream:
        try:
            first_line = _SEPARATOR.split(next(stream).partition("!")[0].strip())
            are_stations = len(first_line) == 1 and first_line[0].isdigit()
            lines = _without_commas(stream)
            count = int(first_line[0] if are_stations else next(lines).split()[1])
            columns = (0, 1) if are_stations else (0, 1, 2, 3)
            table = np.loadtxt(islice(lines, count), usecols=columns, comments="!", ndmin=2)
        except (ValueError, IndexError, StopIteration):
            raise file.error(fault) from None
    if len(table) != count:
        raise file.error(fault)
    if are_stations:
        return AdcircNodes(table)
    labels = table[:, 0].astype(np.int64)
    distinct, uses = np.unique(labels, return_counts=True)
    if (uses > 1).any():
        raise file.error("is listed twice. Give each node its own number.", f"node {distinct[uses > 1][0]}")
    return AdcircNodes(places=table[:, 1:3], labels=labels, bed=-table[:, 3])


def read_elements(file: InputFile, labels: IntArray | None) -> IntArray:
    """The triangles of a fort.14, as [element, corner] rows of its nodes, which have these `labels`."""
    fault = "is not a whole fort.14. Give the mesh that the run used."
    with _open(file) as stream:
        try:
            next(stream)  # the title
            element_count, node_count = map(int, next(stream).replace(",", " ").split()[:2])
            refuse_if_vast(file, element_count)
            # Each line has an element's number, its count of corners, and their labels.
            lines = _without_commas(islice(stream, node_count, node_count + element_count))
            corner_labels = np.loadtxt(lines, int, usecols=(2, 3, 4), ndmin=2)
        except (ValueError, StopIteration):
            raise file.error(fault) from None
    if len(corner_labels) != element_count or labels is None:
        raise file.error(fault)
    rows = rows_of_labels(labels, corner_labels)
    if (rows < 0).any():
        element, corner = np.argwhere(rows < 0)[0]
        fault = f"has the node {corner_labels[element, corner]}, which is not in the file"
        raise file.error(f"{fault}. Give the mesh that the run used.", f"element {element + 1}")
    return rows


def count_points(file: InputFile) -> int:
    """The number of points in a file of levels, or 0 if its second line does not say."""
    with _open(file) as stream:
        next(stream, "")  # the title
        counts = next(stream, "").split()
    return int(counts[1]) if len(counts) > 1 and counts[1].isdigit() else 0


def _rows_in_record(
    file: InputFile, listed: IntArray, count: int, wanted: IntArray, points: AdcircNodes | None
) -> IntArray:
    """The index of each wanted point among those `listed` in a record, or -1 if a sparse one lacks it."""
    is_full = len(listed) == count
    if points and points.labels is not None:
        unknown = listed[rows_of_labels(points.labels, listed) < 0]
        if not unknown.size:
            return rows_of_labels(listed, points.labels[wanted])
        if is_full and (listed == np.arange(1, count + 1)).all():
            return wanted  # Some tools number the nodes afresh, in the mesh's order.
        raise file.error(f"lists the node {unknown[0]}, which its mesh lacks. Give the run's own mesh.")
    counts_from_one = ((listed >= 1) & (listed <= count)).all()
    is_of_stations = points is not None or file.path.suffix == ".61"
    if is_of_stations and is_full and not counts_from_one and wanted.max(initial=0) < count:
        return wanted  # On one processor, ADCIRC gives the stations the labels of the mesh's first nodes.
    if points and not counts_from_one:
        raise file.error(
            f"names its points by labels up to {listed.max()}. Give the run's fort.14 as points."
        )
    return rows_of_labels(listed, wanted + 1)


class _LevelRecord(NamedTuple):
    time: float  # s
    is_sparse: bool
    labels: IntArray
    levels: FloatArray  # of the listed points and then, for the index -1, of any other


def _read_records(stream: TextIO, point_count: int) -> Iterator[_LevelRecord]:
    """The whole records that remain in a file.

    A record is a line with its time and its step, and then a line for each point. A sparse one lists only
    some points, and its first line also has their count and the level of the rest.
    """
    for line in filter(str.strip, stream):
        time, _, *sparse = line.split()
        listed_count = int(sparse[0]) if sparse else point_count
        lines = list(islice(stream, listed_count))
        if len(lines) < listed_count:
            return
        table = np.loadtxt(lines, usecols=(0, 1), ndmin=2) if lines else np.zeros((0, 2))
        unlisted_level = float(sparse[1]) if sparse else np.nan
        yield _LevelRecord(
            time=float(time),
            is_sparse=listed_count < point_count,
            labels=table[:, 0].astype(np.int64),
            levels=np.append(table[:, 1], unlisted_level),
        )


def read_levels(file: InputFile, wanted: IntArray, points: AdcircNodes | None) -> AdcircLevels:
    """The levels at the `wanted` rows of `points`, as the file holds them.

    If the file has another number of points, there are no levels. The caller reports that, since it knows the
    names of both files.
    """
    times = []
    levels = []
    was_listed = np.zeros(len(wanted), bool)
    is_sparse = False
    with _open(file) as stream:
        try:
            next(stream)  # the title
            record_count, count = map(int, next(stream).split()[:2])
            refuse_if_vast(file, count)
            if points and count != len(points.places):
                return AdcircLevels(np.zeros(0), np.zeros((0, len(wanted))), count)
            for record in _read_records(stream, count):
                rows = _rows_in_record(file, record.labels, count, wanted, points)
                levels.append(record.levels[rows])
                times.append(record.time)
                was_listed |= rows >= 0
                is_sparse = record.is_sparse
        except (ValueError, IndexError, StopIteration, MemoryError):
            raise file.error(
                "is not as ADCIRC writes fort.61 and fort.63. Give the file unchanged.",
                f"record {len(levels) + 1}",
            ) from None
    if len(levels) < record_count:
        file.warn(f"ends after {len(levels)} of its {record_count} records. Check that the run finished.")
    is_unknown = ~was_listed
    if is_sparse:  # It leaves out the points that stayed dry.
        is_unknown &= wanted >= count
    if levels and is_unknown.any():
        raise no_such_point(file, count, wanted[is_unknown])
    return AdcircLevels(np.array(times), np.reshape(levels, (len(levels), len(wanted))), count)
