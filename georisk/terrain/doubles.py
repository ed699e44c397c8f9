"""Finds where lines run on or just beside each other, and keeps one of them there.

The line that is kept is the *host*, and one that gives way to it is a *guest*. A guest is judged in *bits* of
a few metres. Lines go by their numbers.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.terrain.lines import between, chainage, frame, points_at, runs
from georisk.terrain.network import TOUCH, Span

WIDEST = 10.0  # m between two lines that can be one barrier
STEP = 2.0  # m; the longest bit of a line that is judged as one
PARALLEL = np.cos(np.radians(6))
ROUGHLY_PARALLEL = np.cos(np.radians(30))

AreApart = Callable[[FloatArray, FloatArray], bool]  # whether something lies between these facing points


@dataclass(frozen=True)
class Overlap:
    """A part of the line `guest` that gives way to the line `host`."""

    guest: int
    host: int
    guest_stations: FloatArray
    host_stations: FloatArray  # that face them, in rising order

    def on_host(self, stations: FloatArray) -> FloatArray:
        """The host's stations that face these of the guest."""
        order = np.argsort(self.guest_stations, kind="stable")
        return np.asarray(np.interp(stations, self.guest_stations[order], self.host_stations[order]))

    def on_guest(self, stations: FloatArray) -> FloatArray:
        """The guest's stations that face these of the host."""
        return np.asarray(np.interp(stations, self.host_stations, self.guest_stations))


class Connector(NamedTuple):
    """A way from a station of a line, which ended on a guest, to that guest's host."""

    line: int
    station: float
    way: shapely.LineString


class Doubles(NamedTuple):
    """Some lines, with no two left beside each other."""

    kept: list[Span]  # in the order of the lines
    overlaps: list[Overlap]
    connectors: list[Connector]


class _Facing(NamedTuple):
    """For each bit of a line, the nearest earlier line beside it."""

    host: IntArray  # or -1
    station: FloatArray
    alignment: FloatArray  # the cosine of the angle between the two


def _returns(line: shapely.LineString) -> FloatArray:
    """Pairs of stations at which a line runs beside itself, those that are nearest along it first."""
    stations = np.arange(STEP, line.length, 2 * STEP)
    points, normals = frame(line, stations, 2 * STEP)
    earlier, later = KDTree(points).query_pairs(WIDEST + STEP, output_type="ndarray").T
    along = stations[later] - stations[earlier]
    shortest_along = along
    end_to_end = shapely.distance(*shapely.get_point(line, [0, -1]))
    if end_to_end < STEP:  # On a ring, the way round by its seam may be the shorter.
        shortest_along = np.minimum(along, line.length - along + end_to_end)
    apart = np.hypot(*(points[earlier] - points[later]).T)
    is_parallel = np.abs((normals[earlier] * normals[later]).sum(axis=1)) > ROUGHLY_PARALLEL
    is_return = (shortest_along > 3 * apart + STEP) & is_parallel
    pairs = np.column_stack([stations[earlier], stations[later]])[is_return]
    return np.asarray(pairs[np.argsort(along[is_return], kind="stable")])


def separate_runs(line: shapely.LineString) -> list[shapely.LineString]:
    """A line in parts, none of which runs beside itself.

    Two copies do once they are joined, and so do a wall's outline and a ring that laps its own start.
    """
    xyz = shapely.get_coordinates(line, include_z=True)
    vertex_stations = chainage(xyz)
    pairs = _returns(line) if len(xyz) > 2 and line.length > 2 * STEP else np.zeros((0, 2))
    cuts = set()
    while len(pairs):
        # The line is cut at the vertex halfway between a pair, which also parts all the pairs round it.
        cut = int(np.abs(vertex_stations - pairs[0].mean()).argmin())
        cuts.add(cut)
        pairs = pairs[1:]
        pairs = pairs[(pairs[:, 0] > vertex_stations[cut]) | (pairs[:, 1] < vertex_stations[cut])]
    if not cuts:
        return [line]
    ends = sorted({0, *cuts, len(xyz) - 1})
    return [shapely.LineString(xyz[first : last + 1]) for first, last in pairwise(ends)]


def standing(line: shapely.LineString) -> float:
    """A line's claim to be the host: its length in m, cut down sharply if it wavers.

    A track from a GPS or a trace of a raster is longer than its levee, and would let in too much water.
    """
    smooth_length = line.simplify(WIDEST / 2).length
    smoothness = smooth_length / line.length
    return round(float(smooth_length * smoothness**20), 1)


def _limits(line: shapely.LineString, hosts: Sequence[shapely.LineString], distance: float) -> FloatArray:
    """Stations that cut a line into short bits, none of which passes a vertex of it or of a host."""
    corners = shapely.points(shapely.get_coordinates(hosts))
    facing = shapely.line_locate_point(line, corners[shapely.dwithin(line, corners, distance)])
    even = np.linspace(0, line.length, int(line.length / STEP) + 2)
    limits = np.unique(np.concatenate([chainage(shapely.get_coordinates(line)), facing, even]))
    return np.append(0, limits[1:][np.diff(limits) > 1e-6])


def _face(
    lines: np.ndarray, guest: int, limits: FloatArray, hosts: dict[int, list[Span]], distance: float
) -> _Facing:
    """What each bit of the guest faces, among the spans that are kept of its possible hosts."""
    stations = (limits[1:] + limits[:-1]) / 2
    middles = shapely.points(points_at(lines[guest], stations))
    # A line that wavers or runs in steps has its true direction only over a longer length.
    smoothing_lengths = 1e-3, 2 * WIDEST
    guest_normals = np.array([frame(lines[guest], stations, length)[1] for length in smoothing_lengths])
    facing = _Facing(np.full(len(middles), -1), np.zeros(len(middles)), np.zeros(len(middles)))
    best_rank = np.full(len(middles), np.inf)
    for host, kept in hosts.items():
        near = np.flatnonzero(shapely.dwithin(lines[host], middles, distance))
        faced = shapely.line_locate_point(lines[host], middles[near])
        normals = np.array([frame(lines[host], faced, length)[1] for length in smoothing_lengths])
        alignment = np.abs((normals * guest_normals[:, near]).sum(axis=2)).max(axis=0)
        # By a junction, the line that a bit runs along counts before a nearer one that it only meets.
        rank = shapely.distance(lines[host], middles[near]) + 100 * WIDEST * (alignment < ROUGHLY_PARALLEL)
        # A bit beyond the end of a line is not beside it.
        is_beside = np.any([(faced > span.start + 1e-7) & (faced < span.end - 1e-7) for span in kept], 0)
        chosen = is_beside & (rank < best_rank[near])
        best_rank[near[chosen]] = rank[chosen]
        facing.host[near[chosen]] = host
        facing.station[near[chosen]] = faced[chosen]
        facing.alignment[near[chosen]] = alignment[chosen]
    return facing


def _runs_along(facing: _Facing) -> BoolArray:
    """The bits that follow a host. A line that only crosses or joins one comes near it too."""
    is_near = facing.host >= 0
    follows = np.zeros(len(is_near), bool)
    for first, end in zip(*runs(is_near), strict=True):
        least_alignment = ROUGHLY_PARALLEL if is_near.all() else PARALLEL
        parallel = first + np.flatnonzero(facing.alignment[first:end] > least_alignment)
        if not parallel.size:
            continue
        # It also follows out to an end of the guest, if it stays roughly parallel all the way there.
        is_roughly_parallel = facing.alignment > ROUGHLY_PARALLEL
        start = 0 if is_roughly_parallel[: parallel[0]].all() else parallel[0]
        stop = len(is_near) if is_roughly_parallel[parallel[-1] :].all() else parallel[-1] + 1
        follows[start:stop] = True
    return follows


def _overlaps(lines: np.ndarray, guest: int, limits: FloatArray, facing: _Facing) -> list[Overlap]:
    """An overlap for each run of bits that follows one host without a jump, as there is at a ring's seam."""
    hosts = np.where(_runs_along(facing), facing.host, -1)
    jumps = np.abs(np.diff(facing.station, prepend=0)) > STEP + 4 * WIDEST
    middles = (limits[1:] + limits[:-1]) / 2
    overlaps = []
    run_labels = np.cumsum(jumps) * (len(lines) + 1) + hosts  # It changes with the host, and at each jump.
    for first, end in zip(*runs(run_labels), strict=True):
        host = int(hosts[first])
        if host < 0:
            continue
        faced = facing.station[first:end]
        ends = shapely.points(points_at(lines[guest], limits[[first, end]]))
        located = shapely.line_locate_point(lines[host], ends)
        if lines[host].is_closed:  # An end by the seam belongs on the same side of it as the rest.
            located += lines[host].length * np.round((faced[[0, -1]] - located) / lines[host].length)
        guest_stations = np.concatenate([[limits[first]], middles[first:end], [limits[end]]])
        host_stations = np.clip([located[0], *faced, located[1]], 0, lines[host].length)
        order = np.argsort(host_stations, kind="stable")
        overlaps.append(Overlap(guest, host, guest_stations[order], host_stations[order]))
    return overlaps


def _remainder(line: int, length: float, overlaps: list[Overlap]) -> list[Span]:
    """The spans of a guest that do not give way."""
    given_up = sorted((overlap.guest_stations.min(), overlap.guest_stations.max()) for overlap in overlaps)
    limits = np.array([0, *np.ravel(given_up), length]).reshape(-1, 2)
    return [Span(line, start, end) for start, end in limits.tolist() if end - start > 1e-5]


def _is_return(lines: np.ndarray, span: Span, overlaps: list[Overlap], distance: float) -> bool:
    """Whether a span is the short end of a copy that turns back onto its host, as that of a wall's outline
    does.
    """
    line = lines[span.line]
    if not overlaps or span.length > 1.5 * distance or (span.start > 0 and span.end < line.length):
        return False
    tip = 0.0 if span.start == 0 else line.length
    adjoining = min(overlaps, key=lambda overlap: np.abs(overlap.guest_stations - tip).min())
    return bool(lines[adjoining.host].dwithin(line.interpolate(tip), 3 * TOUCH))


def _round_corners(lines: np.ndarray, overlaps: list[Overlap]) -> list[Overlap]:
    """On the inside of a corner a guest is shorter than its host. If it goes on, it covers the corner too."""
    guest_ends = np.array(
        [points_at(lines[overlap.guest], overlap.guest_stations[[0, -1]]) for overlap in overlaps]
    )
    host_ends = np.array(
        [points_at(lines[overlap.host], overlap.host_stations[[0, -1]]) for overlap in overlaps]
    )
    flat = guest_ends.reshape(-1, 2)
    goes_on = KDTree(flat).query_ball_point(flat, 3 * TOUCH, return_length=True).reshape(-1, 2) > 1
    extensions = 2 * np.linalg.norm(guest_ends - host_ends, axis=2) * goes_on
    rounded = []
    for overlap, (before, after) in zip(overlaps, extensions, strict=True):
        stations = overlap.host_stations.copy()
        stations[0] = max(stations[0] - before, 0)
        stations[-1] = min(stations[-1] + after, lines[overlap.host].length)
        rounded.append(replace(overlap, host_stations=stations))
    return rounded


def _connectors(
    lines: np.ndarray, kept: list[Span], overlaps: list[Overlap], slack: float
) -> list[Connector]:
    """What ended on a part that gave way is carried on to its host, so that no gap opens."""
    given_up = [
        shapely.LineString(
            between(lines[overlap.guest], overlap.guest_stations.min(), overlap.guest_stations.max())
        )
        for overlap in overlaps
    ]
    tree = shapely.STRtree(given_up)
    connectors = []
    for span in kept:
        stations = np.array([span.start, span.end])
        for station, end in zip(stations, shapely.points(points_at(lines[span.line], stations)), strict=True):
            hosts = {overlaps[number].host for number in tree.query(end, "dwithin", slack)}
            if hosts and span.line not in hosts:
                way = shapely.shortest_line(end, min(lines[sorted(hosts)], key=end.distance))
                if way.length > TOUCH:
                    connectors.append(Connector(span.line, float(station), way))
    return connectors


def _parts_that_give_way(
    lines: np.ndarray, guest: int, hosts: dict[int, list[Span]], distance: float, are_apart: AreApart
) -> list[Overlap]:
    if not hosts:
        return []
    limits = _limits(lines[guest], list(lines[list(hosts)]), distance)
    giving_way = []
    for overlap in _overlaps(lines, guest, limits, _face(lines, guest, limits, hosts, distance)):
        on_guest = points_at(lines[guest], overlap.guest_stations)
        on_host = points_at(lines[overlap.host], overlap.host_stations)
        if not are_apart(on_guest, on_host):
            giving_way.append(overlap)
    return giving_way


def find_doubles(
    lines: Sequence[shapely.LineString],
    order: Sequence[int] | IntArray,
    distance: float = WIDEST,
    are_apart: AreApart = lambda *_: False,
    slack: float = 1.0,
) -> Doubles:
    """Where lines run within `distance` m of each other, the one that comes first in `order` is kept.

    A line that ends within `slack` m of a part that gives way is taken to have met it.
    """
    shapes = np.array(shapely.force_2d(lines), object)
    shapely.prepare(shapes)
    tree = shapely.STRtree(shapes)
    distance += TOUCH
    kept: dict[int, list[Span]] = {}
    overlaps: list[Overlap] = []
    for guest in map(int, order):
        neighbours = sorted(tree.query(shapes[guest], "dwithin", distance).tolist())
        hosts = {host: kept[host] for host in neighbours if kept.get(host)}
        given_up = _parts_that_give_way(shapes, guest, hosts, distance, are_apart)
        remainder = _remainder(guest, shapes[guest].length, given_up)
        kept[guest] = [span for span in remainder if not _is_return(shapes, span, given_up, distance)]
        overlaps += given_up
    spans = [span for line in sorted(kept) for span in kept[line]]
    if not overlaps:
        return Doubles(spans, [], [])
    return Doubles(spans, _round_corners(shapes, overlaps), _connectors(shapes, spans, overlaps, slack))
