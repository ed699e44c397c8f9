"""Lines as a network, in which it does not matter where they were cut or which way they were drawn.

Lines meet at *nodes*. A node of two lines is a *joint*, one of more is a *junction*, and one of a single line
is a *free end*.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.terrain.lines import between, chainage, points_at

TOUCH = 0.01  # m within which two lines meet
STUB = 5.0  # m; a shorter dead end is an overshoot of the pen
STRAIGHT_ON = np.cos(np.radians(45))

# Tells lines of different kinds apart, such as an outer levee and an inner dike, where each starts.
Kind = Callable[[shapely.LineString], int]


class Span(NamedTuple):
    """A part of one line, in metres along it. It runs against the line if `end` is less than `start`."""

    line: int
    start: float
    end: float

    @property
    def length(self) -> float:
        return abs(self.end - self.start)

    def station(self, distance: FloatArray | float) -> FloatArray:
        """The station on the line that lies this far from the span's start."""
        return np.asarray(self.start + np.sign(self.end - self.start) * distance)


class Share(NamedTuple):
    """The parts of some stretches of a path that lie on one line, in the order of that line."""

    line: int
    stretch: IntArray  # which of the stretches each is a part of
    first: FloatArray  # m along the line
    last: FloatArray


@dataclass(frozen=True, eq=False)
class Path:
    """Spans that follow each other, between two nodes of the network."""

    spans: tuple[Span, ...]
    offsets: FloatArray  # m along the path at which each span starts
    line: shapely.LineString
    first_node: int
    last_node: int

    def reversed(self) -> "Path":
        spans = tuple(Span(span.line, span.end, span.start) for span in self.spans[::-1])
        span_ends = self.offsets + [span.length for span in self.spans]
        offsets = self.line.length - span_ends[::-1]
        return Path(spans, offsets, self.line.reverse(), self.last_node, self.first_node)

    def only(self, chosen: BoolArray) -> "Path":
        """The same line, with only some of its spans."""
        return replace(self, spans=tuple(compress(self.spans, chosen)), offsets=self.offsets[chosen])

    def share_out(self, first: FloatArray, last: FloatArray) -> Iterator[Share]:
        """Cuts stretches of the path, given in order, where it passes from one span to the next."""
        for span, offset in zip(self.spans, self.offsets, strict=True):
            first_on_span = np.searchsorted(last, offset + 1e-9, "right")
            first_beyond_span = np.searchsorted(first, offset + span.length - 1e-9)
            stretches = np.arange(first_on_span, first_beyond_span)
            if not stretches.size:
                continue
            if not span.start < span.end:
                stretches = stretches[::-1]
            along_span = np.clip(np.array([first[stretches], last[stretches]]) - offset, 0, span.length)
            ends = span.station(along_span)
            yield Share(span.line, stretches, ends.min(axis=0), ends.max(axis=0))


def _joined(paths: Sequence[Path]) -> Path:
    """One path of several that follow each other."""
    starts = np.cumsum([0, *(path.line.length for path in paths[:-1])])
    return Path(
        tuple(span for path in paths for span in path.spans),
        np.concatenate([start + path.offsets for start, path in zip(starts, paths, strict=True)]),
        shapely.LineString(shapely.get_coordinates([path.line for path in paths])),
        paths[0].first_node,
        paths[-1].last_node,
    )


def _spans_between_junctions(lines: np.ndarray) -> list[Span]:
    """Each line, cut wherever another ends on it or crosses it."""
    cuts: list[list[float]] = [[] for _ in lines]
    for number, other in shapely.STRtree(lines).query(lines, "dwithin", TOUCH).T:
        if number == other:
            continue
        line = lines[number]
        other_ends = shapely.get_point(lines[other], [0, -1])
        ends_on_it = other_ends[shapely.dwithin(line, other_ends, TOUCH)]
        common = shapely.get_parts(shapely.intersection(line, lines[other]))
        crossings = common[shapely.get_type_id(common) == shapely.GeometryType.POINT]
        cuts[number] += [line.project(point) for point in (*ends_on_it, *crossings)]
    spans = []
    for number, (line, stations) in enumerate(zip(lines, cuts, strict=True)):
        limits = [0.0]
        for station in sorted(stations):
            if limits[-1] + 2 * TOUCH < station < line.length - 2 * TOUCH:
                limits.append(station)
        spans += [Span(number, start, end) for start, end in pairwise([*limits, line.length])]
    return spans


def _pieces(lines: np.ndarray) -> list[Path]:
    """A path for each span. Those that meet end on the very same point, so no water slips between them."""
    spans = _spans_between_junctions(lines)
    span_points = [between(lines[span.line], span.start, span.end) for span in spans]
    ends = np.array([points[[0, -1]] for points in span_points]).reshape(-1, 2)
    close_pairs = KDTree(ends).query_pairs(3 * TOUCH, output_type="ndarray")
    are_close = coo_array((np.ones(len(close_pairs)), close_pairs.T), (len(ends), len(ends)))
    _, node_of_end = connected_components(are_close, directed=False)
    _, first_end_at_node = np.unique(node_of_end, return_index=True)
    node_places = ends[first_end_at_node]

    pieces = []
    for span, points, (first, last) in zip(
        spans, span_points, node_of_end.reshape(-1, 2).tolist(), strict=True
    ):
        if first == last and span.length <= 10 * TOUCH:  # It lies within one node.
            continue
        xy = np.vstack([node_places[first], points, node_places[last]])
        span_offset = chainage(xy)[1:2]
        pieces.append(Path((span,), span_offset, shapely.LineString(xy), first, last))
    return pieces


class _Leg(NamedTuple):
    """One of a list of paths, as it leaves a node."""

    number: int
    path: Path


def _legs_by_node(paths: Sequence[Path]) -> dict[int, list[_Leg]]:
    legs = defaultdict(list)
    for number, path in enumerate(paths):
        legs[path.first_node].append(_Leg(number, path))
        legs[path.last_node].append(_Leg(number, path.reversed()))
    return legs


def _follow(start: _Leg, onward: Callable[[_Leg], _Leg | None]) -> tuple[Path, set[int]]:
    """Goes on from both ends of a path until it stops or comes round. Also gives the paths that it took."""
    taken = {start.number}

    def walk(leg: _Leg) -> list[Path]:
        paths = []
        following = onward(leg)
        while following and following.number not in taken:
            taken.add(following.number)
            paths.append(following.path)
            following = onward(following)
        return paths

    ahead = walk(start)
    is_ring = [start.path, *ahead][-1].last_node == start.path.first_node
    behind = [] if is_ring else walk(_Leg(start.number, start.path.reversed()))
    return _joined([*(path.reversed() for path in behind[::-1]), start.path, *ahead]), taken


def _heading(line: shapely.LineString) -> FloatArray:
    """The unit vector in which a line starts."""
    first, second = points_at(line, np.array([0, min(STUB, line.length / 2)]))
    return np.asarray((second - first) / max(np.hypot(*(second - first)), 1e-12))


class Network:
    """How some lines join.

    Its `chains` run from one junction or free end to the next, through any number of joints.
    """

    def __init__(self, lines: Sequence[shapely.LineString]) -> None:
        pieces = _pieces(np.array(lines, object)) if len(lines) else []
        legs = _legs_by_node(pieces)

        def over_joint(leg: _Leg) -> _Leg | None:
            meeting = legs[leg.path.last_node]
            others = [other for other in meeting if other.number != leg.number]
            return others[0] if len(meeting) == 2 and others else None

        self.chains: list[Path] = []
        used: set[int] = set()
        for number, piece in enumerate(pieces):
            if number not in used:
                chain, taken = _follow(_Leg(number, piece), over_joint)
                self.chains.append(chain)
                used |= taken
        self._legs = _legs_by_node(self.chains)

    def is_free(self, node: int) -> bool:
        """Whether a single line ends there."""
        return len(self._legs[node]) == 1

    def _over_junction(self, leg: _Leg, kind: Kind) -> _Leg | None:
        """The way on from a leg's end: the only one, or else the only one of its kind, or else the one that
        goes straight on.
        """
        ways = [
            way
            for way in self._legs[leg.path.last_node]
            if way.number != leg.number
            and (way.path.line.length > STUB or not self.is_free(way.path.last_node))
        ]
        back = leg.path.line.reverse()
        if len(ways) > 1:
            ways = [way for way in ways if kind(way.path.line) == kind(back)]
        if len(ways) > 1:
            straightness = [-_heading(back) @ _heading(way.path.line) for way in ways]
            return ways[int(np.argmax(straightness))] if max(straightness) > STRAIGHT_ON else None
        return ways[0] if ways else None

    def through(self, chain: int, kind: Kind) -> tuple[Path, set[int]]:
        """The line that the eye follows along a chain and on past its junctions, and the chains in that."""
        return _follow(_Leg(chain, self.chains[chain]), lambda leg: self._over_junction(leg, kind))
