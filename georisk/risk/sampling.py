"""Latin hypercube samples of the uncertain inputs, and the statistics of a result over those samples."""

import zlib
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from georisk.consequences.mortality import Mortality
from georisk.core.arrays import FloatArray, IntArray
from georisk.study.consequences import SLICE, DamageSpec, Evacuation, LifeSpec
from georisk.study.distributions import Uncertain, quantiles

Drawn = TypeVar("Drawn")
FRACTILES = {"p05": 0.05, "p15": 0.15, "p50": 0.5, "p85": 0.85, "p95": 0.95}
_NO_SOURCE = ""  # No source has this name, so a hypercube that varies only this one varies nothing.


@dataclass
class LatinHypercube:
    """Draws `count` samples of any source of uncertainty that is asked for (McKay et al. 1979).

    A source's random numbers follow from the seed and the source's name alone. So a study and its measures
    share their random numbers, and adding a source changes no other. The whole is a Latin hypercube, and so
    is each slice of `SLICE` samples (Qian 2012).
    """

    count: int
    seed: int
    only: str | None = None  # If a source is named here, all the others stay at their best estimates.
    sources: list[str] = field(default_factory=list)  # those that have been asked for, in that order
    _remembered: dict[Hashable, Any] = field(default_factory=dict)

    def remember(self, key: Hashable, draw: Callable[[], Drawn]) -> Drawn:
        """Calls `draw` for all the samples at once, and keeps the result for the next sample that asks."""
        if key not in self._remembered:
            self._remembered[key] = draw()
        return self._remembered[key]

    def shares(self, source: str, part: str = "") -> FloatArray | None:
        """A source's uniform draw in each sample, or None if the source stays at its best estimate.

        The draws are the middles of `count` equal parts of the range from 0 to 1, in a random order. A source
        that needs several independent draws names each `part`.
        """
        if source not in self.sources:
            self.sources.append(source)
        if self.only not in (None, source):
            return None
        random = np.random.default_rng([self.seed, zlib.crc32((source + part).encode())])
        slice_count = self.count // SLICE
        # The range is cut into SLICE bins, and each bin into one part for each slice. Every slice takes a
        # different part of each bin. The arrays are by [slice, bin].
        ordered_parts = np.tile(np.arange(slice_count)[:, None], SLICE)
        parts = random.permuted(ordered_parts, axis=0)
        draws = (np.arange(SLICE) + (parts + 0.5) / slice_count) / SLICE
        return random.permuted(draws, axis=1).ravel()

    def normal(self, source: str, part: str = "") -> FloatArray:
        """A standard normal draw for each sample. It is 0 if the source stays at its best estimate."""
        shares = self.shares(source, part)
        return np.zeros(self.count) if shares is None else ndtri(shares)

    def choice(self, source: str, weights: ArrayLike) -> IntArray | None:
        """Which of some weighted alternatives each sample takes, or None if the source is not varied."""
        shares = self.shares(source)
        if shares is None:
            return None
        return np.searchsorted(np.cumsum(weights) / np.sum(weights), shares)

    def values(self, source: str, value: float) -> FloatArray:
        """Each sample's value of a study's key, which may hold a distribution or a plain number."""
        shares = self.shares(source) if isinstance(value, Uncertain) else None
        if shares is None:
            return np.full(self.count, float(value))
        return quantiles(value, shares)


def _distribution_key(value: Uncertain) -> Hashable:
    """Everything that the quantiles depend on, so that two distributions with one mean are told apart."""
    law = value.law
    return (float(value), law.dist.name, law.args, tuple(law.kwds.items()), value.highest, value.factor)


class Sample(NamedTuple):
    """One epistemic sample: a value for every uncertain input."""

    hypercube: LatinHypercube
    number: int  # its place among the hypercube's samples

    @classmethod
    def best(cls) -> "Sample":
        """The best estimate, which is the sample with nothing varied."""
        return cls(LatinHypercube(SLICE, seed=0, only=_NO_SOURCE), 0)

    def value(self, source: str, value: float) -> float:
        """This sample's value of a study's key, which may hold a distribution or a plain number.

        Two keys can share the name of a source, as the evacuations of a scenario and of a cause of the same
        name do. They then move together, but each within its own distribution.
        """
        if not isinstance(value, Uncertain):
            return value
        key = (source, _distribution_key(value))
        values = self.hypercube.remember(key, lambda: self.hypercube.values(source, value))
        return float(values[self.number])

    def staying(self, evacuation: Evacuation) -> float:
        """The share of the people who do not evacuate."""
        return 1 - self.value(evacuation.source, evacuation.share)

    def mortality(self, life: LifeSpec) -> Mortality:
        """The study's mortality model, with this sample's parameters."""
        best = Mortality.of(life)
        return Mortality(
            best.model,
            self.value("mortality mean", best.mean),
            self.value("mortality deviation", best.deviation),
            self.value("breach-zone mortality", best.breach_zone),
        )

    def value_scale(self, damage: DamageSpec) -> float:
        """The factor on the best estimate's damage, which already includes the mean `value_factor`."""
        return self.value("values", damage.value_factor) / (damage.value_factor or 1)


def band(samples: FloatArray, unit: str = "") -> pd.DataFrame:
    """The mean and the `FRACTILES` over the first axis, with a row for each place along the other axes.

    The fractile p of n samples is the ⌈p n⌉th smallest. It is not interpolated, so curves keep their order.
    `unit` is added to the names of the columns.
    """
    count = len(samples)
    ordered = np.sort(samples.reshape(count, -1), axis=0)
    columns = {"mean": ordered.mean(axis=0, dtype=float)}
    for name, share in FRACTILES.items():
        rank = int(np.ceil(share * count - 1e-9))  # Rounding must not lift a whole p n to the next rank.
        columns[name] = ordered[rank - 1]
    return pd.DataFrame(columns).add_suffix(unit)


def log_variance(mean: ArrayLike, deviation: ArrayLike) -> FloatArray:
    """ln(1 + cv²), the variance of the logarithm of a lognormal with this mean and standard deviation.

    cv is the coefficient of variation, deviation / mean. IPET (2006, appendix 11) does not state how it
    compares the sources of uncertainty, but this measure gives its Table 8 from its Tables 6 and 7.
    """
    variation = np.asarray(deviation) / np.maximum(mean, 1e-300)
    return np.log1p(variation**2)
