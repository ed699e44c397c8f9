"""Lists every state of the system in a storm that has a single draw, each with its true chance.

The chances cut the range of each uniform into spans, within which its outcome is the same. A state is a box,
with one span of each uniform, and its chance is the box's volume. The uniforms stand side by side as columns,
in the order of `Uniforms`: fronts, erosion groups, groups of gates and groups of pumps.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from georisk.core.arrays import FloatArray, IntArray
from georisk.event_tree.outcomes import Uniforms, decide_states
from georisk.event_tree.states import (
    BATCHES,
    EXACT,
    States,
    exact_loads,
    sample_inner_quantiles,
    stratified_uniforms,
)
from georisk.event_tree.system import LeveeSystem

CHUNK = 20_000  # states that are in memory at once
_ALMOST_ONE = 1 - 1e-12
_ROUNDING = 1e-14  # of its upper end; a narrower span is dropped

_Span = tuple[float, float]


class _ErosionGroup(NamedTuple):
    """The ways in which one erosion group and its fronts may fail."""

    fronts: list[int]
    spans: list[_Span]  # of its own uniform
    # Without time, a lone segment's sudden breach and its full erosion are the same flood, and so one state.
    joins_full_breaches: bool


class _Fork(NamedTuple):
    """Some columns that are independent of all others, and the boxes into which their outcomes part them."""

    columns: list[int]
    boxes: FloatArray  # [box, column, (low, high)]
    chances: FloatArray  # [box], with those of any others that it stands for


def _widths(boxes: FloatArray) -> FloatArray:
    return boxes[..., 1] - boxes[..., 0]


def _cut_into_spans(limits: FloatArray) -> list[_Span]:
    """The spans into which these values cut the range from 0 to 1."""
    edges = np.unique(np.clip([0, *limits, 1], 0, 1))
    return [(low, high) for low, high in itertools.pairwise(edges) if high - low > _ROUNDING * high]


class Listing:
    """The states of one storm. They can be counted before they are made."""

    def __init__(self, system: LeveeSystem, storm: int, is_timed: bool) -> None:
        outer = system.outer
        self.loads = exact_loads(system, storm)
        self._system = system
        self._chances = outer.chances(self.loads.peaks)
        self._front_chances = outer.sudden_by_front(self._chances)[0]
        sudden_ends = (self._chances.sudden_from + self._chances.sudden)[0]
        fronts = range(len(self._front_chances))
        self._front_spans = [_cut_into_spans(sudden_ends[outer.front == front]) for front in fronts]
        self._groups = [self._erosion_group(group, is_timed) for group in np.unique(outer.erosion_group)]
        structure_chances = np.concatenate([system.open_chance, system.pump_failure])
        self._structure_spans = [_cut_into_spans(np.array([chance])) for chance in structure_chances]

    def _erosion_group(self, group: int, is_timed: bool) -> _ErosionGroup:
        outer = self._system.outer
        chances = self._chances
        members = np.flatnonzero(outer.erosion_group == group)
        starts = chances.erosion_from[0, members]
        ends = np.concatenate([starts + chances.full[0, members], starts + chances.erosion[0, members]])
        has_both_breaches = (
            0 < chances.sudden[0, members[0]] < _ALMOST_ONE and chances.full[0, members[0]] > 0
        )
        return _ErosionGroup(
            fronts=np.unique(outer.front[members]).tolist(),
            spans=_cut_into_spans(ends),
            joins_full_breaches=bool(has_both_breaches and len(members) == 1 and not is_timed),
        )

    def _fails_suddenly(self, front: int, span: _Span) -> bool:
        middle = sum(span) / 2
        return bool(middle < self._front_chances[front])

    def _count_boxes(self, group: _ErosionGroup) -> int:
        """The number of boxes in `_group_fork`, which may be far too many to make."""
        ways = ways_all_fail = 1
        for front in group.fronts:
            spans = self._front_spans[front]
            ways *= len(spans)
            ways_all_fail *= sum(self._fails_suddenly(front, span) for span in spans)
        count = ways_all_fail + (ways - ways_all_fail) * len(group.spans)
        return count - 1 if group.joins_full_breaches else count

    @property
    def count(self) -> int:
        """The number of states, before any is repeated for timed routing."""
        of_structures = math.prod(len(spans) for spans in self._structure_spans)
        return of_structures * math.prod(self._count_boxes(group) for group in self._groups)

    def _group_fork(self, group: _ErosionGroup, column: int) -> _Fork:
        """Where all of a group's fronts have failed suddenly, its erosion makes no further branch."""
        boxes = []
        for front_spans in itertools.product(*(self._front_spans[front] for front in group.fronts)):
            all_fail = all(map(self._fails_suddenly, group.fronts, front_spans))
            erosion_spans = [(0.0, 1.0)] if all_fail else group.spans
            boxes += [(*front_spans, span) for span in erosion_spans]
        chances = _widths(np.array(boxes)).prod(axis=-1)
        if group.joins_full_breaches:
            # The first box is the sudden breach, and the second is the full erosion.
            del boxes[1]
            chances = np.array([chances[0] + chances[1], *chances[2:]])
        return _Fork([*group.fronts, column], np.array(boxes), chances)

    def _forks(self) -> list[_Fork]:
        first_group = len(self._front_spans)
        forks = [self._group_fork(group, column) for column, group in enumerate(self._groups, first_group)]
        for column, spans in enumerate(self._structure_spans, first_group + len(self._groups)):
            forks.append(_Fork([column], np.array(spans)[:, None], np.diff(spans).ravel()))
        return forks

    def _boxes(self) -> Iterator[tuple[FloatArray, FloatArray]]:
        """The boxes by [state, column, (low, high)] and their chances, up to CHUNK states at a time."""
        forks = self._forks()
        count = self.count
        columns = len(self._front_spans) + len(self._groups) + len(self._structure_spans)
        for first in range(0, count, CHUNK):
            numbers = np.arange(first, min(first + CHUNK, count))
            boxes = np.zeros((len(numbers), columns, 2))
            chances = np.ones(len(numbers))
            # A state's number has one digit for each fork, which says the branch that it takes.
            for fork in forks:
                numbers, branches = np.divmod(numbers, len(fork.boxes))
                boxes[:, fork.columns] = fork.boxes[branches]
                chances *= fork.chances[branches]
            yield boxes, chances

    def _decide(self, uniforms: Uniforms, chances: FloatArray, batch: IntArray) -> States:
        draw = np.zeros(len(chances), np.int64)
        return decide_states(
            self._system, self.loads, self._chances, uniforms, state_chances=chances, batch=batch, draw=draw
        )

    def _central_states(self, boxes: FloatArray, chances: FloatArray) -> States:
        """One state from the middle of each box, in which no inner dike fails."""
        widths = _widths(boxes)
        # A uniform whose range is not cut is put at its top, where it fails nothing that need not fail.
        columns = boxes[..., 0] + widths * np.where(widths < 1, 0.5, _ALMOST_ONE)
        count = len(boxes)
        inner = np.ones((count, len(self._system.inner.front_starts)))
        place = np.full((count, len(self._system.front_segments)), 0.5)
        return self._decide(
            Uniforms.split(self._system, columns, inner, place), chances, np.full(count, EXACT)
        )

    def _repeated_states(self, box: FloatArray, repeats: int, random: np.random.Generator) -> States:
        """States at random places within one box, which share its chance."""
        widths = _widths(box)
        columns = box[:, 0] + widths * stratified_uniforms(random, repeats, len(box))
        inner, weights = sample_inner_quantiles(self._system, repeats, random)
        place = stratified_uniforms(random, repeats, len(self._system.front_segments))
        chances = widths.prod() * weights / weights.sum()
        batch = np.arange(repeats) % BATCHES
        return self._decide(Uniforms.split(self._system, columns, inner, place), chances, batch)

    def states(self) -> Iterator[States]:
        """The states, for a routing in which it does not matter when and where a front fails."""
        return itertools.starmap(self._central_states, self._boxes())

    def timed_states(self, repeats: int, random: np.random.Generator) -> Iterator[States]:
        """The states, of which each that may breach is repeated with random strengths and places."""
        inner_dike_may_fail = self._system.inner.rising_chances.any()
        for boxes, chances in self._boxes():
            central = self._central_states(boxes, chances)
            may_breach = central.outer_line_fails | inner_dike_may_fail
            parts = [central.take(~may_breach)]
            parts += [self._repeated_states(box, repeats, random) for box in boxes[may_breach]]
            yield States._make(np.concatenate(field) for field in zip(*parts, strict=True))
