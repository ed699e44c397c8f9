"""Floods by return period, and the trapezoids that integrate their losses over exceedance probability.

With losses L and chances P = 1 / T of being passed in a year, the expected loss a year is

    ∫ L dP = Σ (Pₖ - Pₖ₊₁) (Lₖ + Lₖ₊₁) / 2, plus the two tails.

Each trapezoid is cut into thin slices, which serve as events. They add up to the trapezoid exactly, and they
make the loss curve a straight line from each flood to the next.
"""

from bisect import bisect
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import xlogy

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.hazard.frequency import GUMBEL_DEVIATION, GUMBEL_MEAN, chance, gumbel_relative_error, variate
from georisk.inputs.model import Inputs, Scenario
from georisk.study.families import FamilySpec

DRY = -1  # in place of a flood's number
# The parts of the loss curve.
COMMON_TAIL = "common_tail"
BETWEEN = "between"
RARE_TAIL = "rare_tail"

SLICE_RATIO = 1.01  # of the chances at a slice's two edges
SLIVER = 1e-7  # of a flood's chance: the slice that has just that flood's loss
FARTHEST = 1e-3  # of the rarest flood's chance, beyond which an extrapolated tail is one slice


class Point(NamedTuple):
    """One return period. A measure may leave its flood only some of the time, or part it into several."""

    name: str
    period: float  # years
    floods: list[int]  # their numbers in the family
    shares: list[float]  # the chance of each

    def flood_at(self, draw: float) -> int:
        """The flood that a uniform draw gives. What the shares leave of 1 is dry."""
        outcomes = [*self.floods, DRY]
        return outcomes[bisect(list(accumulate(self.shares)), draw)]


class Slices(NamedTuple):
    """Arrays by slice. A slice's loss lies on the straight line through the losses of two floods."""

    upper: FloatArray  # the chances a year between which it lies
    lower: FloatArray
    share: FloatArray  # of that span of chance, that has these two floods
    commoner: IntArray  # flood
    rarer: IntArray
    position: FloatArray  # on the line, from 0 at the commoner flood to 1 at the rarer
    is_given: BoolArray  # the sliver at the start of a trapezoid
    part: np.ndarray  # COMMON_TAIL, BETWEEN or RARE_TAIL
    name: np.ndarray  # of its trapezoid or tail

    @classmethod
    def joined(cls, groups: list["Slices"]) -> "Slices":
        """The slices of several groups, or of none, in order."""
        dtypes = float, float, float, int, int, float, bool, str, object
        empty = cls._make(np.zeros(0, dtype) for dtype in dtypes)
        return cls._make(np.concatenate(arrays) for arrays in zip(empty, *groups, strict=True))

    @property
    def mapped(self) -> IntArray:
        """The flood whose extent each takes. Between two floods, it is known to hold only the commoner."""
        return np.where(self.part == BETWEEN, self.commoner, self.rarer)


def _slice_edges(highest: float, lowest: float) -> FloatArray:
    """Chances that fall in equal ratios from `highest` to `lowest`, with one more a sliver from the first."""
    count = int(np.ceil(np.log(highest / lowest) / np.log(SLICE_RATIO)))
    edges = highest * (lowest / highest) ** (np.arange(count + 1) / max(count, 1))
    sliver_end = highest * (1 - SLIVER)
    if count:
        sliver_end = max(sliver_end, edges[1])
    return np.insert(edges, 1, sliver_end)


def _slices_between(
    commoner: Point, rarer: Point, edges: FloatArray, positions: FloatArray, part: str
) -> Iterator[Slices]:
    """The slices, once for each pair of the two points' floods that go together. One draw decides both."""
    name = f"beyond {rarer.name}" if part == RARE_TAIL else f"{commoner.name} to {rarer.name}"
    count = len(positions)
    draw_bounds = sorted({0.0, *accumulate(commoner.shares), *accumulate(rarer.shares)})
    for low, high in pairwise(draw_bounds):
        draw = (low + high) / 2
        yield Slices(
            upper=edges[:-1],
            lower=edges[1:],
            share=np.full(count, high - low),
            commoner=np.full(count, commoner.flood_at(draw)),
            rarer=np.full(count, rarer.flood_at(draw)),
            position=positions,
            is_given=np.arange(count) == 0,
            part=np.full(count, part),
            name=np.full(count, name, object),
        )


def _mean_log_period(upper: FloatArray, lower: FloatArray) -> FloatArray:
    """The mean of ln(1 / P) between two chances a and b, which is 1 − (a ln a − b ln b) / (a − b)."""
    return 1 - (xlogy(upper, upper) - xlogy(lower, lower)) / (upper - lower)


@dataclass(frozen=True)
class Family:
    """Nested floods: in a year that brings one of them, the water passes all the commoner ones too."""

    spec: FamilySpec
    floods: list[str]  # the scenarios, by name
    points: list[Point]  # from the commonest
    held_back: float = 1.0  # Floods with a higher chance than this do no harm.

    def protected(self, level: float) -> "Family":
        """A copy behind a levee that holds back the floods with a higher chance a year than `level`."""
        return replace(self, held_back=min(level, self.held_back))

    def _trapezoid(self, commoner: Point, rarer: Point, part: str) -> Iterator[Slices]:
        highest = 1 / commoner.period
        lowest = 1 / rarer.period
        if self.held_back <= lowest * (1 + SLIVER):
            return
        edges = _slice_edges(min(highest, self.held_back), lowest)
        # The sliver has the loss at its start, and every other slice that at its middle.
        middles = np.append(edges[0], (edges[1:-1] + edges[2:]) / 2)
        positions = (highest - middles) / (highest - lowest)
        yield from _slices_between(commoner, rarer, edges, positions, part)

    def _rare_tail(self) -> Iterator[Slices]:
        """The slices beyond the rarest flood, whose loss holds unless it is extrapolated.

        An extrapolated loss goes on rising in a straight line with the log of the return period.
        """
        last = self.points[-1]
        highest = min(1 / last.period, self.held_back)
        if not highest:
            return
        if self.spec.rare_tail == "extrapolated" and len(self.points) > 1:
            before = self.points[-2]
            edges = np.append(_slice_edges(highest, highest * FARTHEST), 0)
            log_periods = np.append(-np.log(highest), _mean_log_period(edges[1:-1], edges[2:]))
            positions = (log_periods - np.log(before.period)) / np.log(last.period / before.period)
            yield from _slices_between(before, last, edges, positions, RARE_TAIL)
        else:
            edges = np.append(_slice_edges(highest, highest), 0)
            yield from _slices_between(last, last, edges, np.ones(2), RARE_TAIL)

    @cached_property
    def slices(self) -> Slices:
        """The whole loss curve, from the commonest flood."""
        groups: list[Slices] = []
        if period := self.spec.losses_begin:
            no_loss = Point(f"{period:g} years", period, floods=[], shares=[])
            groups += self._trapezoid(no_loss, self.points[0], COMMON_TAIL)
        for commoner, rarer in pairwise(self.points):
            groups += self._trapezoid(commoner, rarer, BETWEEN)
        groups += self._rare_tail()
        return Slices.joined(groups)

    @cached_property
    def blend(self) -> csr_array:
        """[slice, flood]: the factors that give each slice's loss from the floods' losses."""
        slices = self.slices
        count = len(slices.position)
        rows = np.tile(np.arange(count), 2)
        floods = np.concatenate([slices.commoner, slices.rarer])
        factors = np.concatenate([1 - slices.position, slices.position])
        is_wet = floods != DRY
        return csr_array((factors[is_wet], (rows[is_wet], floods[is_wet])), (count, len(self.floods)))

    @cached_property
    def counts(self) -> BoolArray:
        """By slice, whether it adds to the expected losses. One that does not still shows in the curves."""
        return (self.slices.part != RARE_TAIL) | (self.spec.rare_tail != "none")

    def rates(self, error: float = 0.0) -> FloatArray:
        """The slices' chances a year, if the return periods are off by this many standard errors."""
        edges = np.array([self.slices.upper, self.slices.lower])
        if error and self.spec.years:
            edges = chance_with_error(edges, self.spec.years, error)
        upper, lower = edges
        return self.slices.share * np.maximum(upper - lower, 0)

    @cached_property
    def weights(self) -> dict[str, float]:
        """By flood, what multiplies its loss in the expected loss a year."""
        weights = (self.rates() * self.counts) @ self.blend
        return dict(zip(self.floods, weights.tolist(), strict=True))


def chance_with_error(chances: FloatArray, years: int, error: float) -> FloatArray:
    """The chances a year of floods whose frequency curve is off by `error` standard errors.

    On Gumbel's reduced variate y, a curve from a record of n years has the standard error
    (π / √6) √((1 + 1.14 K + 1.1 K²) / n), with K = (y − 0.5772) √6 / π, as in `gumbel_relative_error`.
    Chances of 0 and 1 stay as they are.
    """
    is_inside = (chances > 0) & (chances < 1)
    variates = variate(1 / np.where(is_inside, chances, 0.5))
    frequency_factor = (variates - GUMBEL_MEAN) / GUMBEL_DEVIATION
    # The standard error grows by under √(1.1 / n) for each step of y. A larger error would fold the curve.
    largest_error = 0.95 * np.sqrt(years / 1.1)
    error = np.clip(error, -largest_error, largest_error)
    shift = error * GUMBEL_DEVIATION * gumbel_relative_error(frequency_factor, years)
    return np.where(is_inside, chance(variates + shift), chances)


def find_families(inputs: Inputs, only: Collection[Scenario] | None = None) -> list[Family]:
    """The study's families. If `only` some scenarios are run, the others keep their places, with no loss."""
    scenarios = inputs.scenarios if only is None else only
    families = []
    for spec, members in inputs.spec.family_members:
        floods: list[str] = []
        points = []
        for member in members:
            assert member.return_period
            # A measure may leave nothing of a flood, whose return period then has no loss.
            remaining = [scenario for scenario in scenarios if scenario.given_name == member.name]
            numbers = list(range(len(floods), len(floods) + len(remaining)))
            shares = [scenario.share for scenario in remaining]
            points.append(Point(member.name, member.return_period, numbers, shares))
            floods += [scenario.spec.name for scenario in remaining]
        if floods or only is None:
            families.append(Family(spec, floods, points, inputs.held_back.get(spec.name, 1.0)))
    return families


def scenario_rates(inputs: Inputs) -> dict[str, float]:
    """For each scenario that counts in the risk, what multiplies its loss in the expected loss a year."""
    specs = [scenario.spec for scenario in inputs.scenarios]
    rates = {spec.name: spec.probability for spec in specs if spec.probability}
    for family in find_families(inputs):
        rates |= family.weights
    return rates
