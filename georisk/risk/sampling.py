"""Latin hypercube samples of what is not known, and their statistics."""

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


@dataclass
class LatinHypercube:
    """Each source has a stream of its own name, so a study and its measures share their random numbers.

    The whole is a Latin hypercube, and so is each slice of it. With `only`, all other sources stay at their
    best.
    """

    count: int
    seed: int
    only: str | None = None
    sources: list[str] = field(default_factory=list)  # that were asked for
    _remembered: dict[Hashable, Any] = field(default_factory=dict)

    def remember(self, key: Hashable, draw: Callable[[], Drawn]) -> Drawn:
        """What `draw` gives for all the samples at once, kept for when the next one asks."""
        if key not in self._remembered:
            self._remembered[key] = draw()
        return self._remembered[key]

    def shares(self, source: str, part: str = "") -> FloatArray | None:
        """Evenly spread between 0 and 1, in a random order; None if the source stays at its best."""
        self.sources += [source] * (source not in self.sources)
        if self.only not in (None, source):
            return None
        random, slices = (
            np.random.default_rng([self.seed, zlib.crc32((source + part).encode())]),
            self.count // SLICE,
        )
        within = random.permuted(np.tile(np.arange(slices)[:, None], SLICE), axis=0)
        return random.permuted((np.arange(SLICE) + (within + 0.5) / slices) / SLICE, axis=1).ravel()

    def normal(self, source: str, part: str = "") -> FloatArray:
        shares = self.shares(source, part)
        return np.zeros(self.count) if shares is None else ndtri(shares)

    def choice(self, source: str, weights: ArrayLike) -> IntArray | None:
        shares = self.shares(source)
        return None if shares is None else np.searchsorted(np.cumsum(weights) / np.sum(weights), shares)

    def values(self, source: str, value: float) -> FloatArray:
        shares = self.shares(source) if isinstance(value, Uncertain) else None
        return np.full(self.count, float(value)) if shares is None else quantiles(value, shares)


class Sample(NamedTuple):
    """One epistemic sample: a value for everything that is not known."""

    draws: LatinHypercube
    number: int

    @classmethod
    def best(cls) -> "Sample":
        """The best estimate, which is the sample with nothing varied."""
        return cls(LatinHypercube(SLICE, 0, only=""), 0)

    def value(self, source: str, value: float) -> float:
        if not isinstance(value, Uncertain):
            return value
        values = self.draws.remember((source, float(value)), lambda: self.draws.values(source, value))
        return float(values[self.number])

    def staying(self, evacuation: Evacuation) -> float:
        return 1 - self.value(*evacuation)

    def mortality(self, life: LifeSpec) -> Mortality:
        best = Mortality.of(life)
        return Mortality(
            best.model,
            self.value("mortality mean", best.mean),
            self.value("mortality deviation", best.deviation),
            self.value("breach-zone mortality", best.breach_zone),
        )

    def value_scale(self, damage: DamageSpec) -> float:
        """What multiplies the best estimate's damage."""
        return self.value("values", damage.value_factor) / (damage.value_factor or 1)


def band(samples: FloatArray, unit: str = "") -> pd.DataFrame:
    """The mean and the fractiles of each column.

    A fractile is one of the samples, so curves keep their order.
    """
    ordered = np.sort(samples.reshape(len(samples), -1), axis=0)
    found = {
        name: ordered[int(np.ceil(share * len(ordered) - 1e-9)) - 1] for name, share in FRACTILES.items()
    }
    return pd.DataFrame({"mean": ordered.mean(axis=0, dtype=float), **found}).add_suffix(unit)


def log_variance(mean: ArrayLike, deviation: ArrayLike) -> FloatArray:
    """Of the lognormal with these moments.

    A source's share is its own over the whole's (IPET 2006, Table 8).
    """
    return np.log1p((np.asarray(deviation) / np.maximum(mean, 1e-300)) ** 2)
