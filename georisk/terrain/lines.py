"""Positions along a line, and runs of equal values. A station is a distance in metres along the line."""

import numpy as np
import shapely

from georisk.core.arrays import FloatArray, IntArray


def chainage(xy: FloatArray) -> FloatArray:
    """Metres along a line to each of its vertices."""
    return np.concatenate([[0], np.cumsum(np.hypot(*np.diff(xy[:, :2], axis=0).T))])


def frame(line: shapely.LineString, stations: FloatArray, span: float) -> tuple[FloatArray, FloatArray]:
    """Points along a line and its leftward unit normals, smoothed over `span` m. A ring wraps round."""
    xy = shapely.get_coordinates(line)
    closed = line.is_closed
    along = chainage(xy)

    def at(distance: FloatArray) -> FloatArray:
        distance = distance % along[-1] if closed else distance
        return np.column_stack([np.interp(distance, along, xy[:, 0]), np.interp(distance, along, xy[:, 1])])

    ends = stations if closed else np.clip(stations, 0, along[-1])
    span = min(span, along[-1] / 4)
    tangent = at(ends + span / 2) - at(ends - span / 2)
    tangent /= np.maximum(np.hypot(*tangent.T), 1e-12)[:, None]
    normals = tangent[:, ::-1] * [-1, 1]  # (x, y) turned left is (-y, x).
    return at(stations), normals


def runs(values: np.ndarray) -> tuple[IntArray, IntArray]:
    """Where each run of equal values starts, and where the next does."""
    starts = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1]]))
    return starts, np.append(starts[1:], len(values))


def run_lengths(values: np.ndarray) -> IntArray:
    """For each value, the length of the run that it is in."""
    starts, ends = runs(values)
    return np.repeat(ends - starts, ends - starts)


def between(line: shapely.LineString, start: float, end: float) -> FloatArray:
    """The x and y of a line from one station to another, which may lie before it."""
    xy = shapely.get_coordinates(line)
    along = chainage(xy)
    low, high = sorted((start, end))
    stations = np.concatenate([[low], along[(along > low) & (along < high)], [high]])
    points = np.column_stack([np.interp(stations, along, values) for values in xy.T])
    return points if start <= end else points[::-1]


def points_at(line: shapely.LineString, stations: FloatArray) -> FloatArray:
    """The x and y of each station, as rows."""
    points, _ = frame(line, np.asarray(stations, float), 1.0)
    return points
