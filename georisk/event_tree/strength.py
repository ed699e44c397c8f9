"""The chances that a line of segments fails, from their fragilities and the peak loads on them.

A failure by stability or at a feature is called sudden. Sudden failures are independent from section to
section, so their hazards add, which is the length effect 1 - (1 - p)ⁿ of IPET (2006, appendix 11). By our own
rule, erosion with no length effect has one strength for a whole stretch, and strikes where the overtopping is
deepest.

`levels` are always peak loads in m by [case, segment], and -inf where there is no water. A case is a draw, a
storm, or a row of a table.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.defenses.fragility import Fragility
from georisk.event_tree.chances import chance_of, hazard, ratio
from georisk.event_tree.storage import STEP

TABLE_LEVELS = np.arange(-1500, 1500) * STEP + STEP / 2  # m about a segment's anchor, at which it is tabled
SUDDEN, EROSION = range(2)  # the two curves of `Strengths.rising_chances`
_HIGHEST_ANCHOR = 12.0  # m above the toe, so that a table always reaches down to the toe


def _run_starts(labels: IntArray) -> IntArray:
    """The indices at which each run of equal labels begins."""
    return np.flatnonzero(np.diff(labels, prepend=-1))


class Hazards(NamedTuple):
    """The hazards of each mode by [case, segment], before any strengthening."""

    stability: FloatArray
    feature: FloatArray
    erosion: FloatArray
    full_erosion: FloatArray  # a chance, not a hazard

    @property
    def sudden(self) -> FloatArray:
        return self.stability + self.feature

    @property
    def total(self) -> FloatArray:
        return self.sudden + self.erosion

    def times(self, factors: np.ndarray) -> "Hazards":
        """Multiplies each segment's hazards by its factor."""
        return Hazards._make(values * factors for values in self)


class Chances(NamedTuple):
    """The segments' chances by [case, segment], laid out as spans along two uniforms.

    Each front has one uniform. It makes a segment fail suddenly if it lies in a span of the length `sudden`
    from `sudden_from`. Each erosion group has another. It erodes a segment if it lies in a span of the length
    `erosion` from `erosion_from`, and does so in full if it lies within `full` of that start.
    """

    hazards: Hazards
    stability: FloatArray  # the part of `sudden` that is not a feature's
    sudden_from: FloatArray
    sudden: FloatArray
    erosion_from: FloatArray
    erosion: FloatArray
    full: FloatArray


class _Shares(NamedTuple):
    """Each segment's share of its front's chances. Those of erosion are given that the front stands."""

    stability: FloatArray
    sudden: FloatArray
    erosion: FloatArray
    full: FloatArray
    standing: FloatArray  # the chance that nothing in the front fails suddenly


class FrontCurve(NamedTuple):
    """A front's fragility, with one level against all of its segments."""

    members: IntArray  # its segments
    levels: FloatArray
    chances: FloatArray  # [level]: that it fails
    growth: FloatArray  # [level, member, mode]: what each chance gains since the level before


@dataclass(frozen=True)
class Strengths:
    """The fragilities of a line of segments, which come stretch by stretch and front by front."""

    fragilities: list[Fragility]
    lowest: FloatArray  # [segment]: its lowest crest
    stretch: IntArray  # [segment]
    front: IntArray  # [segment]

    def __len__(self) -> int:
        return len(self.fragilities)

    def part(self, segments: IntArray) -> "Strengths":
        """Some of the segments, in the same order, as if the others could not fail."""
        _, stretch = np.unique(self.stretch[segments], return_inverse=True)
        _, front = np.unique(self.front[segments], return_inverse=True)
        fragilities = [self.fragilities[segment] for segment in segments]
        return Strengths(fragilities, self.lowest[segments], stretch, front)

    def strengthened(self, factors: ArrayLike) -> "Strengths":
        """The same line, with its chances multiplied by one factor, or by one for each segment."""
        pairs = zip(self.fragilities, self.factors * np.asarray(factors), strict=True)
        return replace(self, fragilities=[replace(fragility, factor=factor) for fragility, factor in pairs])

    @cached_property
    def factors(self) -> FloatArray:
        """By segment, the factor that strengthening puts on its chances."""
        return np.array([fragility.factor for fragility in self.fragilities], float)

    @cached_property
    def anchors(self) -> FloatArray:
        """The middle of each segment's tables: its lowest crest, or whole metres less if it is very high."""
        heights = self.lowest - np.array([fragility.toe for fragility in self.fragilities])
        return self.lowest - np.ceil(np.maximum(heights - _HIGHEST_ANCHOR, 0))

    @cached_property
    def front_starts(self) -> IntArray:
        """The first segment of each front."""
        return _run_starts(self.front)

    @cached_property
    def shares_erosion(self) -> BoolArray:
        """By segment, whether its whole stretch has one strength against erosion."""
        return np.array([fragility.erosion_sections is None for fragility in self.fragilities], bool)

    @cached_property
    def erosion_group(self) -> IntArray:
        """Each segment's erosion group: its stretch if that has one strength, and otherwise its front."""
        labels = np.where(self.shares_erosion, self.stretch, self.front + len(self))
        return np.cumsum(np.diff(labels, prepend=-1) != 0) - 1

    def at_every_segment(self, levels: FloatArray) -> FloatArray:
        """Repeats one level for each case into levels by [case, segment]."""
        return np.repeat(levels[:, None], len(self), axis=1)

    def hazards(self, levels: FloatArray) -> Hazards:
        """Each mode's hazard, which is -n ln(1 - p) for n sections that each fail with the chance p."""
        levels_by_segment = levels.T.copy()
        by_mode = np.zeros((len(Hazards._fields), *levels_by_segment.shape))  # [mode, segment, case]
        for segment, (fragility, peaks) in enumerate(zip(self.fragilities, levels_by_segment, strict=True)):
            if peaks.max() == -np.inf:
                continue
            stability, feature, erosion, full_erosion = by_mode[:, segment]
            stability += fragility.stability_sections * hazard(fragility.stability(peaks))
            for feature_curve in fragility.features:
                feature += hazard(feature_curve(peaks))
            erosion += (fragility.erosion_sections or 1) * hazard(fragility.erosion(peaks))
            if erosion.any():
                full_erosion += fragility.full_erosion(peaks)
        return Hazards(*np.where(levels > -np.inf, by_mode.transpose(0, 2, 1), 0))

    def over_front(self, values: FloatArray, combine: np.ufunc = np.add) -> FloatArray:
        """For each segment, the sum of the values of its front, or what else `combine` makes of them."""
        if len(self.front_starts) == len(self):
            return values
        return combine.reduceat(values, self.front_starts, axis=1)[:, self.front]

    def span_starts(self, spans: FloatArray) -> FloatArray:
        """Where each segment's span starts, if those of each front are laid end to end from 0."""
        starts = np.zeros(spans.shape)
        for segment in np.flatnonzero(np.diff(self.front) == 0):
            starts[:, segment + 1] = starts[:, segment] + spans[:, segment]
        return starts

    def _share_by_hazard(self, hazards: FloatArray) -> FloatArray:
        """Shares a front's chance 1 - exp(-Σh) among its segments, in proportion to their hazards h."""
        front_hazard = self.over_front(hazards)
        return chance_of(front_hazard) * ratio(hazards, front_hazard)

    def _shares_as_built(self, hazards: Hazards) -> _Shares:
        """The shares with no strengthening. A feature counts only if the front's stability holds."""
        stability = self._share_by_hazard(hazards.stability)
        sudden = stability + (
            np.exp(-self.over_front(hazards.stability)) * self._share_by_hazard(hazards.feature)
        )

        independent_erosion = self._share_by_hazard(hazards.erosion)
        erosion = np.where(self.shares_erosion, chance_of(hazards.erosion), independent_erosion)
        full_share = ratio(self.over_front(hazards.full_erosion, np.maximum), self.over_front(erosion))
        full = np.where(self.shares_erosion, hazards.full_erosion, erosion * full_share)
        standing = np.exp(-self.over_front(hazards.sudden))
        return _Shares(stability, sudden, erosion, np.minimum(full, erosion), standing)

    def _shares_as_strengthened(self, hazards: Hazards) -> _Shares:
        """The shares, averaged over which of the segments are still as weak as they were built.

        Our rule is that a factor is the chance that a segment is as weak as before, and that one uniform
        decides for all of them. So one factor on a whole front multiplies its whole chance, however many
        pieces it has. And where only a part cannot fail, the rest fails as often as it would alone.
        """
        thresholds = np.unique(self.factors[self.factors > 0])
        stability, sudden, erosion, full, standing = np.zeros(
            (len(_Shares._fields), *hazards.stability.shape)
        )
        for threshold, weight in zip(thresholds, np.diff(thresholds, prepend=0), strict=True):
            shares = self._shares_as_built(hazards.times(self.factors >= threshold))
            stability += weight * shares.stability
            sudden += weight * shares.sudden
            erosion += weight * (shares.standing * shares.erosion)
            full += weight * (shares.standing * shares.full)
            standing += weight * shares.standing
        standing += 1 - self.factors.max()
        return _Shares(stability, sudden, ratio(erosion, standing), ratio(full, standing), standing)

    def chances(self, levels: FloatArray) -> Chances:
        """Each segment's chances under these loads, with any strengthening."""
        hazards = self.hazards(levels)
        is_as_built = (self.factors == 1).all()
        shares = self._shares_as_built(hazards) if is_as_built else self._shares_as_strengthened(hazards)
        return Chances(
            hazards=hazards,
            stability=shares.stability,
            sudden_from=self.span_starts(shares.sudden),
            sudden=shares.sudden,
            erosion_from=np.where(self.shares_erosion, 0, self.span_starts(shares.erosion)),
            erosion=shares.erosion,
            full=shares.full,
        )

    def sole_shares(self, levels: FloatArray, reaches: IntArray) -> FloatArray:
        """By [case, segment], the share of its front's failures that would go if only its reach stood.

        It is 1 - P(the front's other reaches fail) / P(the front fails). `reaches` is by segment. Of one
        reach's segments in a front, the first has the whole share. Factors must be 0 or 1.
        """
        shares = np.zeros(levels.shape)
        shares[:, self.front_starts] = 1
        for front in np.unique(self.front[self.in_shared_front(reaches)]):
            members = np.flatnonzero(self.front == front)
            part = self.part(members)
            hazards = part.hazards(levels[:, members]).times(part.factors)
            independent = hazards.sudden + hazards.erosion * ~part.shares_erosion
            shared = hazards.erosion * part.shares_erosion
            with_all = chance_of(independent.sum(axis=1) + shared.max(axis=1))
            for reach, first in zip(*np.unique(reaches[members], return_index=True), strict=True):
                others = reaches[members] != reach
                without = chance_of(independent[:, others].sum(axis=1) + shared[:, others].max(axis=1))
                shares[:, members[first]] = ratio(np.maximum(with_all - without, 0), with_all)
        return shares

    def in_shared_front(self, reaches: IntArray) -> BoolArray:
        """Whether each segment's front has several reaches. `reaches` is by segment."""
        first_reach_of_front = reaches[self.front_starts][self.front]
        return np.isin(self.front, self.front[reaches != first_reach_of_front])

    def sudden_by_front(self, chances: Chances) -> FloatArray:
        """By [case, front], the chance that it fails suddenly."""
        return np.minimum(np.add.reduceat(chances.sudden, self.front_starts, axis=1), 1)

    def erosion_by_group(self, chances: Chances) -> FloatArray:
        """By [case, erosion group], the chance that it erodes anywhere."""
        span_ends = chances.erosion_from + chances.erosion
        return np.minimum(np.maximum.reduceat(span_ends, _run_starts(self.erosion_group), axis=1), 1)

    def modes(self, levels: FloatArray) -> FloatArray:
        """By [case, mode], the chances that any segment fails by stability, else a feature, else erosion."""

        def anywhere(independent_chances: FloatArray) -> FloatArray:
            return chance_of(hazard(independent_chances).sum(axis=1))

        chances = self.chances(levels)
        stability = anywhere(np.add.reduceat(chances.stability, self.front_starts, axis=1))
        sudden = anywhere(self.sudden_by_front(chances))
        erosion = anywhere(self.erosion_by_group(chances))
        return np.column_stack([stability, np.maximum(sudden - stability, 0), (1 - sudden) * erosion])

    @cached_property
    def rising_chances(self) -> FloatArray:
        """By [segment, SUDDEN or EROSION, level], its own chances at TABLE_LEVELS, made never to fall."""
        hazards = self.hazards(TABLE_LEVELS[:, None] + self.anchors)
        chances = chance_of(np.array([hazards.sudden, hazards.erosion]))  # [curve, level, segment]
        rising = np.maximum.accumulate(chances, axis=1)
        return np.ascontiguousarray(rising.transpose(2, 0, 1))

    def _front_curve(self, front: int) -> FrontCurve:
        members = np.flatnonzero(self.front == front)
        whole_front = self.part(members)
        levels = self.anchors[members].min() + TABLE_LEVELS
        chances = whole_front.modes(whole_front.at_every_segment(levels)).sum(axis=1)
        by_member = [self.part(np.array([member])).modes(levels[:, None]) for member in members]
        growth = np.diff(np.stack(by_member, axis=1), axis=0, prepend=0)
        return FrontCurve(members, levels, np.maximum.accumulate(chances), np.maximum(growth, 0))

    @cached_property
    def front_curves(self) -> list[FrontCurve]:
        """The curve of each front, from which an inner dike's strength is read."""
        return [self._front_curve(front) for front in range(len(self.front_starts))]
