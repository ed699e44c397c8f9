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
from georisk.hazard.frequency import chance, variate
from georisk.inputs.model import Inputs, Scenario
from georisk.study.families import FamilySpec

DRY = -1  # in place of a flood's number
COMMON_TAIL, BETWEEN, RARE_TAIL = "common_tail", "between", "rare_tail"
SLICE_RATIO = 1.01  # of the chances at a slice's two edges
SLIVER = 1e-7  # of a flood's chance: the slice that has just that flood's loss
FARTHEST = 1e-3  # of the rarest flood's chance, beyond which an extrapolated tail is one slice


class Point(NamedTuple):
    """One return period. A measure may leave its flood only some of the time, or part it into several."""

    name: str
    period: float
    floods: list[int]
    shares: list[float]

    def flood_at(self, draw: float) -> int:
        """The flood that a uniform draw gives. What the shares leave of 1 is dry."""
        return [*self.floods, DRY][bisect(list(accumulate(self.shares)), draw)]


class Slices(NamedTuple):
    """Each lies between two chances a year, and its loss lies on the line through two floods' losses."""

    upper: FloatArray
    lower: FloatArray
    share: FloatArray  # of that span of chance, that has these two floods
    first: IntArray
    second: IntArray
    along: FloatArray  # the line, from 0 at the first flood to 1 at the second
    is_given: BoolArray  # the sliver at the start of a trapezoid
    part: np.ndarray  # COMMON_TAIL, BETWEEN or RARE_TAIL
    name: np.ndarray  # of its trapezoid or tail

    @property
    def mapped(self) -> IntArray:
        """The flood whose extent it takes. Between two floods, it is known to hold only the commoner."""
        return np.where(self.part == BETWEEN, self.first, self.second)


def _edges(highest: float, lowest: float) -> FloatArray:
    """Falling chances, of which the first two are a sliver apart."""
    count = int(np.ceil(np.log(highest / lowest) / np.log(SLICE_RATIO)))
    edges = highest * (lowest / highest) ** (np.arange(count + 1) / max(count, 1))
    return np.insert(edges, 1, max(highest * (1 - SLIVER), edges[1] if count else 0))


def _slices(edges: FloatArray, along: FloatArray, ends: tuple[Point, Point], part: str) -> Iterator[Slices]:
    """Once for each pair of the two points' floods that go together. One draw decides both."""
    one, other = ends
    name = f"beyond {other.name}" if part == RARE_TAIL else f"{one.name} to {other.name}"
    count = len(along)
    for low, high in pairwise(sorted({0.0, *accumulate(one.shares), *accumulate(other.shares)})):
        yield Slices(
            upper=edges[:-1],
            lower=edges[1:],
            share=np.full(count, high - low),
            first=np.full(count, one.flood_at((low + high) / 2)),
            second=np.full(count, other.flood_at((low + high) / 2)),
            along=along,
            is_given=np.arange(count) == 0,
            part=np.full(count, part),
            name=np.full(count, name, object),
        )


def _mean_log_period(upper: FloatArray, lower: FloatArray) -> FloatArray:
    """The mean of ln(1 / P) between two chances."""
    return 1 - (xlogy(upper, upper) - xlogy(lower, lower)) / (upper - lower)


@dataclass(frozen=True)
class Family:
    """Nested floods: in a year that brings one of them, the water passes all the commoner ones too."""

    spec: FamilySpec
    floods: list[str]  # the scenarios, by name
    points: list[Point]  # from the commonest
    held_back: float = 1.0  # Floods with a higher chance than this do no harm.

    def protected(self, level: float) -> "Family":
        """Behind a levee that holds the floods with a higher chance a year than the level."""
        return replace(self, held_back=min(level, self.held_back))

    def _trapezoid(self, one: Point, other: Point, part: str) -> Iterator[Slices]:
        highest, lowest = 1 / one.period, 1 / other.period
        if self.held_back > lowest * (1 + SLIVER):
            edges = _edges(min(highest, self.held_back), lowest)
            middles = np.append(edges[0], (edges[1:-1] + edges[2:]) / 2)
            yield from _slices(edges, (highest - middles) / (highest - lowest), (one, other), part)

    def _rare_tail(self) -> Iterator[Slices]:
        """An extrapolated loss goes on rising in a straight line with the log of the return period."""
        last = self.points[-1]
        highest = min(1 / last.period, self.held_back)
        if not highest:
            return
        if self.spec.rare_tail == "extrapolated" and len(self.points) > 1:
            before, edges = self.points[-2], np.append(_edges(highest, highest * FARTHEST), 0)
            log_periods = np.append(-np.log(highest), _mean_log_period(edges[1:-1], edges[2:]))
            along = (log_periods - np.log(before.period)) / np.log(last.period / before.period)
            yield from _slices(edges, along, (before, last), RARE_TAIL)
        else:
            yield from _slices(np.append(_edges(highest, highest), 0), np.ones(2), (last, last), RARE_TAIL)

    @cached_property
    def slices(self) -> Slices:
        parts = [
            Slices._make(np.zeros(0, kind) for kind in (*[float] * 3, int, int, float, bool, str, object))
        ]
        if begin := self.spec.losses_begin:
            parts += self._trapezoid(Point(f"{begin:g} years", begin, [], []), self.points[0], COMMON_TAIL)
        for one, other in pairwise(self.points):
            parts += self._trapezoid(one, other, BETWEEN)
        parts += self._rare_tail()
        return Slices._make(map(np.concatenate, zip(*parts, strict=True)))

    @cached_property
    def blend(self) -> csr_array:
        """[slice, flood]: the factors that give each slice's loss from the floods' losses."""
        slices, count = self.slices, len(self.slices.along)
        rows = np.tile(np.arange(count), 2)
        floods = np.concatenate([slices.first, slices.second])
        factors = np.concatenate([1 - slices.along, slices.along])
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
        return self.slices.share * np.maximum(edges[0] - edges[1], 0)

    @cached_property
    def weights(self) -> dict[str, float]:
        """By flood, what multiplies its loss in the expected loss a year."""
        return dict(zip(self.floods, ((self.rates() * self.counts) @ self.blend).tolist(), strict=True))


def chance_with_error(chances: FloatArray, years: int, error: float) -> FloatArray:
    """The chances a year of floods whose frequency curve is off by `error` standard errors.

    On Gumbel's reduced variate y, a curve from a record of n years has the standard error
    (π / √6) √((1 + 1.14 K + 1.1 K²) / n), with K = (y - 0.5772) √6 / π (Compton et al. 2009, Table 3.3).
    """
    spread = np.pi / np.sqrt(6)
    is_inside = (chances > 0) & (chances < 1)
    variates = variate(1 / np.where(is_inside, chances, 0.5))
    factor = (variates - np.euler_gamma) / spread
    # The error grows by under this much with each step of the variate. A larger one would fold the curve.
    limit = 0.95 * np.sqrt(years / 1.1)
    shift = np.clip(error, -limit, limit) * spread * np.sqrt((1 + 1.14 * factor + 1.1 * factor**2) / years)
    return np.where(is_inside, chance(variates + shift), chances)


def find_families(inputs: Inputs, only: Collection[Scenario] | None = None) -> list[Family]:
    """If `only` some scenarios are run, the others keep their places, and have no loss."""
    scenarios = inputs.scenarios if only is None else only
    families = []
    for spec, members in inputs.spec.family_members:
        floods: list[str] = []
        points = []
        # A measure may leave nothing of a flood, whose return period then has no loss.
        for member in members:
            assert member.return_period
            remains = [scenario for scenario in scenarios if scenario.given_name == member.name]
            numbers = list(range(len(floods), len(floods) + len(remains)))
            points.append(Point(member.name, member.return_period, numbers, [own.share for own in remains]))
            floods += [own.spec.name for own in remains]
        if floods or only is None:
            families.append(Family(spec, floods, points, inputs.held_back.get(spec.name, 1.0)))
    return families


def scenario_rates(inputs: Inputs) -> dict[str, float]:
    """By each scenario that counts in the risk, what multiplies its loss in the expected loss a year."""
    rates = {own.spec.name: own.spec.probability for own in inputs.scenarios if own.spec.probability}
    for family in find_families(inputs):
        rates |= family.weights
    return rates
