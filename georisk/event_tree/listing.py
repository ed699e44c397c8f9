"""Lists every state of the system in a storm whose levels are exact, each with its true chance."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from georisk.core.arrays import FloatArray, IntArray
from georisk.event_tree.states import (
    BATCHES,
    EXACT,
    States,
    UniformDraws,
    decide_outcomes,
    draw_inner,
    exact_loads,
    stratified,
)
from georisk.event_tree.system import LeveeSystem

CHUNK = 20_000  # states that are in memory at once
Span = tuple[float, float]


class _Choice(NamedTuple):
    """Some of the uniform draws, and the boxes into which their outcomes part them."""

    columns: list[int]
    boxes: FloatArray  # [box, column, (low, high)]
    chances: FloatArray  # by box, with those of any others that it stands for


def _volumes(boxes: FloatArray) -> FloatArray:
    return (boxes[..., 1] - boxes[..., 0]).prod(axis=-1)


def _spans(limits: FloatArray) -> list[Span]:
    """Between these values, from 0 to 1."""
    edges = np.unique(np.clip([0, *limits, 1], 0, 1))
    return [(low, high) for low, high in itertools.pairwise(edges) if high - low > 1e-14 * high]


class Listing:
    """The draws are laid side by side: fronts, erosion groups, groups of gates and groups of pumps."""

    def __init__(self, system: LeveeSystem, storm: int, is_timed: bool) -> None:
        self._system = system
        self.loads = exact_loads(system, storm)
        outer = system.outer
        self._chances = chances = outer.chances(self.loads.peaks)
        (sudden_limits,), (erosion_limits,) = outer.draw_limits(chances)
        self._limits = [sudden_limits, erosion_limits, system.open_chance, system.pump_failure]
        sudden_ends = (chances.sudden_from + chances.sudden)[0]
        erosion_ends = chances.erosion_from[0] + np.array([chances.full[0], chances.erosion[0]])
        self._sudden_spans = [
            _spans(sudden_ends[outer.front == front]) for front in range(len(sudden_limits))
        ]
        self._erosion_spans = [
            _spans(erosion_ends[:, outer.erosion_group == group].ravel())
            for group in range(len(erosion_limits))
        ]
        self._group_fronts = [
            np.unique(outer.front[outer.erosion_group == group]).tolist()
            for group in range(len(erosion_limits))
        ]
        self._other_spans = [_spans(np.array([chance])) for chance in np.concatenate(self._limits[2:])]
        # Without time, a lone segment's sudden breach and its full erosion are the same flood.
        self._joins_full_breaches = []
        for group in range(len(erosion_limits)):
            first, *others = np.flatnonzero(outer.erosion_group == group)
            has_both = 0 < chances.sudden[0, first] < 1 - 1e-12 and chances.full[0, first] > 0
            self._joins_full_breaches.append(bool(has_both and not others and not is_timed))

    def _fails_suddenly(self, front: int, span: Span) -> bool:
        return bool(sum(span) / 2 < self._limits[0][front])

    @property
    def count(self) -> int:
        total = math.prod(map(len, self._other_spans))
        for group, (fronts, erosion) in enumerate(zip(self._group_fronts, self._erosion_spans, strict=True)):
            ways = math.prod(len(self._sudden_spans[front]) for front in fronts)
            all_failed = math.prod(
                sum(self._fails_suddenly(front, span) for span in self._sudden_spans[front])
                for front in fronts
            )
            total *= all_failed + (ways - all_failed) * len(erosion) - self._joins_full_breaches[group]
        return total

    def _choices(self) -> list[_Choice]:
        """Where all of a group's fronts have failed suddenly, its erosion makes no further branch."""
        choices = []
        first_group = len(self._sudden_spans)
        for group, (fronts, erosion) in enumerate(zip(self._group_fronts, self._erosion_spans, strict=True)):
            boxes = []
            for sudden in itertools.product(*(self._sudden_spans[front] for front in fronts)):
                all_failed = all(map(self._fails_suddenly, fronts, sudden))
                boxes += [(*sudden, span) for span in ([(0.0, 1.0)] if all_failed else erosion)]
            chances = _volumes(np.array(boxes))
            if self._joins_full_breaches[group]:
                del boxes[1]
                chances = np.array([chances[0] + chances[1], *chances[2:]])
            choices.append(_Choice([*fronts, first_group + group], np.array(boxes), chances))
        for column, spans in enumerate(self._other_spans, first_group + len(self._erosion_spans)):
            choices.append(_Choice([column], np.array(spans)[:, None], np.diff(spans).ravel()))
        return choices

    def _boxes(self) -> Iterator[tuple[FloatArray, FloatArray]]:
        """[state, draw, (low, high)] and each state's chance, some states at a time."""
        choices, count = self._choices(), self.count
        for first in range(0, count, CHUNK):
            numbers = np.arange(first, min(first + CHUNK, count))
            boxes = np.zeros((len(numbers), sum(map(len, self._limits)), 2))
            chances = np.ones(len(numbers))
            for choice in choices:
                numbers, digits = np.divmod(numbers, len(choice.boxes))
                boxes[:, choice.columns] = choice.boxes[digits]
                chances *= choice.chances[digits]
            yield boxes, chances

    def _states(
        self, chance: FloatArray, batch: IntArray, draws: FloatArray, inner: FloatArray, place: FloatArray
    ) -> States:
        sudden, erosion, gates, pumps = np.split(
            draws, np.cumsum([len(own) for own in self._limits[:-1]]), axis=1
        )
        draw = np.zeros(len(chance), np.int64)
        uniforms = UniformDraws(sudden, erosion, inner, place)
        decided = decide_outcomes(self._system.outer, self._chances, self.loads, draw, uniforms)
        open_groups, failed_groups = gates < self._limits[2], pumps < self._limits[3]
        return States(chance, batch, draw, *decided, inner, place, open_groups, failed_groups)

    def _exact_states(self, boxes: FloatArray, chances: FloatArray) -> States:
        widths = boxes[..., 1] - boxes[..., 0]
        # A draw that parts nothing is put at its top, where it fails nothing that need not fail.
        draws = boxes[..., 0] + widths * np.where(widths < 1, 0.5, 1 - 1e-12)
        count = len(boxes)
        inner = np.ones((count, len(self._system.inner.front_starts)))
        place = np.full((count, len(self._system.front_segments)), 0.5)
        return self._states(chances, np.full(count, EXACT), draws, inner, place)

    def _repeated_states(self, box: FloatArray, repeats: int, random: np.random.Generator) -> States:
        widths = box[:, 1] - box[:, 0]
        draws = box[:, 0] + widths * stratified(random, repeats, len(box))
        inner, weights = draw_inner(self._system, repeats, random)
        place = stratified(random, repeats, len(self._system.front_segments))
        chance = widths.prod() * weights / weights.sum()
        return self._states(chance, np.arange(repeats) % BATCHES, draws, inner, place)

    def states(self) -> Iterator[States]:
        """For a routing in which it does not matter when and where a front fails."""
        return itertools.starmap(self._exact_states, self._boxes())

    def timed_states(self, repeats: int, random: np.random.Generator) -> Iterator[States]:
        """A state in which anything may breach is repeated, with strengths and places drawn for it."""
        for boxes, chances in self._boxes():
            exact = self._exact_states(boxes, chances)
            may_breach = (exact.outcomes.sum(axis=1) > 0) | self._system.inner.rising_chances.any()
            repeated = [self._repeated_states(box, repeats, random) for box in boxes[may_breach]]
            yield States._make(map(np.concatenate, zip(exact.take(~may_breach), *repeated, strict=True)))
