"""The chances that a line of segments fails, from their fragilities and the peak levels against them.

Stability and features fail independently from section to section, so their hazards, -ln(1 - p), add. Erosion
with no length effect has one strength for a whole stretch, and strikes where the overtopping is deepest.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.defenses.fragility import Fragility
from georisk.event_tree.storage import STEP

TABLE_LEVELS = np.arange(-1500, 1500) * STEP + STEP / 2  # about a segment's anchor
_HIGHEST_ANCHOR = 12.0  # m above the toe
_CERTAIN = 1e6  # the hazard of a chance of 1


def hazard(chance: FloatArray) -> FloatArray:
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log1p(-np.minimum(chance, 1)), _CERTAIN)


def chance_of(hazards: FloatArray) -> FloatArray:
    return -np.expm1(-hazards)


def ratio(part: ArrayLike, whole: ArrayLike) -> FloatArray:
    """It is 0 where both are."""
    return np.divide(part, np.maximum(whole, 1e-300))


def _firsts(labels: IntArray) -> IntArray:
    return np.flatnonzero(np.diff(labels, prepend=-1))


class Hazards(NamedTuple):
    """By load and segment, before any strengthening."""

    stability: FloatArray
    feature: FloatArray
    erosion: FloatArray
    full_erosion: FloatArray  # a chance, not a hazard


class Chances(NamedTuple):
    """By load and segment. They lay the outcomes along two uniform draws.

    A front's first draw makes a segment fail suddenly, by stability or at a feature, if it lies in a span of
    the length `sudden` from `sudden_from`. The second draw is an erosion group's. It erodes a segment if it
    lies in a span of the length `erosion` from `erosion_from`, and in full if within `full` of that start.
    """

    hazards: Hazards
    stability: FloatArray  # the part of `sudden` that is not a feature's
    sudden_from: FloatArray
    sudden: FloatArray
    erosion_from: FloatArray
    erosion: FloatArray
    full: FloatArray


class _Shares(NamedTuple):
    """By load and segment: its share of its front's chances. Erosion's are given that the front stands."""

    stability: FloatArray
    sudden: FloatArray
    erosion: FloatArray
    full: FloatArray
    standing: FloatArray  # the chance that nothing in the front fails suddenly


class FrontCurve(NamedTuple):
    """A front's fragility, with one level against all of its segments."""

    members: IntArray
    levels: FloatArray
    chances: FloatArray  # that it fails, by level
    growth: FloatArray  # [level, member, mode]: what each chance gains since the level before


@dataclass(frozen=True)
class Strengths:
    """Of segments that come stretch by stretch and front by front."""

    fragilities: list[Fragility]
    lowest: FloatArray  # each one's lowest crest
    stretch: IntArray
    front: IntArray

    def __len__(self) -> int:
        return len(self.fragilities)

    def part(self, chosen: IntArray) -> "Strengths":
        """Some of the segments, in the same order, as if the others could not fail."""
        return Strengths(
            [self.fragilities[number] for number in chosen],
            self.lowest[chosen],
            np.unique(self.stretch[chosen], return_inverse=True)[1],
            np.unique(self.front[chosen], return_inverse=True)[1],
        )

    def strengthened(self, factors: ArrayLike) -> "Strengths":
        """By one factor, or one for each segment."""
        pairs = zip(self.fragilities, self.factors * np.asarray(factors), strict=True)
        return replace(self, fragilities=[replace(own, factor=factor) for own, factor in pairs])

    @cached_property
    def factors(self) -> FloatArray:
        return np.array([own.factor for own in self.fragilities], float)

    @cached_property
    def anchors(self) -> FloatArray:
        """The middle of each one's tables: its lowest crest, or whole metres less if it is very high."""
        heights = self.lowest - np.array([own.toe for own in self.fragilities])
        return self.lowest - np.ceil(np.maximum(heights - _HIGHEST_ANCHOR, 0))

    @cached_property
    def front_starts(self) -> IntArray:
        return _firsts(self.front)

    @cached_property
    def shares_erosion(self) -> BoolArray:
        return np.array([own.erosion_sections is None for own in self.fragilities], bool)

    @cached_property
    def erosion_group(self) -> IntArray:
        """By segment. A group is a whole stretch where that has one strength, and otherwise a front."""
        labels = np.where(self.shares_erosion, self.stretch, self.front + len(self))
        return np.cumsum(np.diff(labels, prepend=-1) != 0) - 1

    def hazards(self, levels: FloatArray) -> Hazards:
        """From peak levels by load and segment, which are -inf where there is no water."""
        found = np.zeros((4, *levels.shape[::-1]))
        for number, (fragility, peaks) in enumerate(zip(self.fragilities, levels.T.copy(), strict=True)):
            if peaks.max() == -np.inf:
                continue
            stability, feature, erosion, full_erosion = found[:, number]
            stability += fragility.stability_sections * hazard(fragility.stability(peaks))
            for chance in fragility.features:
                feature += hazard(chance(peaks))
            erosion += (fragility.erosion_sections or 1) * hazard(fragility.erosion(peaks))
            if erosion.any():
                full_erosion += fragility.full_erosion(peaks)
        return Hazards(*np.where(levels > -np.inf, found.transpose(0, 2, 1), 0))

    def over_front(self, values: FloatArray, combine: np.ufunc = np.add) -> FloatArray:
        """For each segment, the sum of the values of its front."""
        if len(self.front_starts) == len(self):
            return values
        return combine.reduceat(values, self.front_starts, axis=1)[:, self.front]

    def before(self, spans: FloatArray) -> FloatArray:
        """For each segment, the sum of the spans of those before it in its front."""
        starts = np.zeros(spans.shape)
        for number in np.flatnonzero(np.diff(self.front) == 0):
            starts[:, number + 1] = starts[:, number] + spans[:, number]
        return starts

    def _allotted(self, hazards: FloatArray) -> FloatArray:
        """A front's chance, shared among its segments by their hazards."""
        total = self.over_front(hazards)
        return chance_of(total) * ratio(hazards, total)

    def _as_built(self, hazards: Hazards) -> _Shares:
        """With no strengthening."""
        stability = self._allotted(hazards.stability)
        sudden = stability + np.exp(-self.over_front(hazards.stability)) * self._allotted(hazards.feature)

        erosion = np.where(self.shares_erosion, chance_of(hazards.erosion), self._allotted(hazards.erosion))
        full_of_front = ratio(self.over_front(hazards.full_erosion, np.maximum), self.over_front(erosion))
        full = np.minimum(
            np.where(self.shares_erosion, hazards.full_erosion, erosion * full_of_front), erosion
        )
        standing = np.exp(-self.over_front(hazards.stability + hazards.feature))
        return _Shares(stability, sudden, erosion, full, standing)

    def _as_strengthened(self, hazards: Hazards, factors: FloatArray) -> _Shares:
        """A factor is the chance that a segment is as weak as before, and one draw decides for all of them.

        So one factor on a whole front multiplies its whole chance, however many pieces it has. And where only
        a part cannot fail, the rest fails as often as it would alone.
        """
        steps = np.unique(factors[factors > 0])
        sums = np.zeros((5, *hazards.stability.shape))
        for step, weight in zip(steps, np.diff(steps, prepend=0), strict=True):
            weak = self._as_built(Hazards._make(own * (factors >= step) for own in hazards))
            eroding = weak.standing * weak.erosion, weak.standing * weak.full
            sums += weight * np.array([weak.stability, weak.sudden, *eroding, weak.standing])
        stability, sudden, erosion, full, standing = sums
        standing += 1 - factors.max()
        return _Shares(stability, sudden, ratio(erosion, standing), ratio(full, standing), standing)

    def chances(self, levels: FloatArray) -> Chances:
        hazards, factors = self.hazards(levels), self.factors
        shares = self._as_built(hazards) if (factors == 1).all() else self._as_strengthened(hazards, factors)
        return Chances(
            hazards=hazards,
            stability=shares.stability,
            sudden_from=self.before(shares.sudden),
            sudden=shares.sudden,
            erosion_from=np.where(self.shares_erosion, 0, self.before(shares.erosion)),
            erosion=shares.erosion,
            full=shares.full,
        )

    def sole_shares(self, levels: FloatArray, reaches: IntArray) -> FloatArray:
        """[load, segment]: the share of its front's failures that would go if only its reach could not fail.

        Of one reach's segments in a front, the first has the whole share. Factors must be 0 or 1.
        """
        shares = np.zeros(levels.shape)
        shares[:, self.front_starts] = 1
        for front in np.unique(self.front[self.in_shared_front(reaches)]):
            members = np.flatnonzero(self.front == front)
            part = self.part(members)
            hazards = Hazards._make(own * part.factors for own in part.hazards(levels[:, members]))
            adding = hazards.stability + hazards.feature + hazards.erosion * ~part.shares_erosion
            alike = hazards.erosion * part.shares_erosion
            whole = chance_of(adding.sum(axis=1) + alike.max(axis=1))
            for reach, first in zip(*np.unique(reaches[members], return_index=True), strict=True):
                others = reaches[members] != reach
                rest = chance_of(adding[:, others].sum(axis=1) + alike[:, others].max(axis=1))
                shares[:, members[first]] = ratio(np.maximum(whole - rest, 0), whole)
        return shares

    def in_shared_front(self, reaches: IntArray) -> BoolArray:
        """By segment: whether its front has several reaches."""
        differs = reaches != reaches[self.front_starts][self.front]
        return np.isin(self.front, self.front[differs])

    def draw_limits(self, chances: Chances) -> tuple[FloatArray, FloatArray]:
        """The chance that each front fails suddenly, and that each erosion group erodes anywhere."""
        sudden = np.add.reduceat(chances.sudden, self.front_starts, axis=1)
        ends = chances.erosion_from + chances.erosion
        erosion = np.maximum.reduceat(ends, _firsts(self.erosion_group), axis=1)
        return np.minimum(sudden, 1), np.minimum(erosion, 1)

    def modes(self, levels: FloatArray) -> FloatArray:
        """[load, mode]: the chances that any segment fails by stability, else a feature, else erosion."""
        chances = self.chances(levels)
        sudden, erosion = self.draw_limits(chances)
        stability = np.add.reduceat(chances.stability, self.front_starts, axis=1)
        by_stability, suddenly, by_erosion = (
            chance_of(hazard(own).sum(axis=1)) for own in (stability, sudden, erosion)
        )
        return np.column_stack(
            [by_stability, np.maximum(suddenly - by_stability, 0), (1 - suddenly) * by_erosion]
        )

    @cached_property
    def rising_chances(self) -> FloatArray:
        """[segment, (sudden, erosion), level]: each one's own chances at TABLE_LEVELS."""
        hazards = self.hazards(TABLE_LEVELS[:, None] + self.anchors)
        by_level = chance_of(np.array([hazards.stability + hazards.feature, hazards.erosion]))
        return np.ascontiguousarray(np.maximum.accumulate(by_level, axis=1).transpose(2, 0, 1))

    @cached_property
    def front_curves(self) -> list[FrontCurve]:
        curves = []
        for front in range(len(self.front_starts)):
            members = np.flatnonzero(self.front == front)
            levels = self.anchors[members].min() + TABLE_LEVELS[:, None]
            total = self.part(members).modes(np.repeat(levels, len(members), axis=1)).sum(axis=1)
            by_segment = np.stack([self.part(np.array([member])).modes(levels) for member in members], axis=1)
            growth = np.maximum(np.diff(by_segment, axis=0, prepend=0), 0)
            curves.append(FrontCurve(members, levels[:, 0], np.maximum.accumulate(total), growth))
        return curves
