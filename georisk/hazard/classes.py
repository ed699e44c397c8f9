"""The events that stand for a frequency curve: classes of a year's highest value."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from georisk.core.arrays import FloatArray
from georisk.hazard.frequency import VARIATES, FrequencyCurve, chance, variate

# The alternatives may pass the curve's end. The reduced variate goes on to here to label those values.
BEYOND = 16.0


def chance_on(curve: FloatArray, values: FloatArray) -> FloatArray:
    """That a year's maximum passes each value, on a curve that is given at VARIATES."""
    return chance(np.interp(values, curve, VARIATES, right=np.inf))


@dataclass(frozen=True)
class Classes:
    """Events, each with the chance that a year's maximum falls between its bounds."""

    curve: FrequencyCurve
    top: float  # the value at BEYOND
    even_bounds: FloatArray  # on the reduced variate
    bounds: FloatArray  # the same, with the cuts

    @classmethod
    def of(cls, curve: FrequencyCurve, count: int) -> "Classes":
        """Even in the reduced variate.

        A few more, with no rate, reach as high as the alternatives do, up to twice the curve's range.
        """
        bounds, top = np.linspace(VARIATES[0], VARIATES[-1], count + 1), float(curve.values[-1])
        rare = curve.alternatives[:, np.searchsorted(VARIATES, variate(10_000))]
        if rare.size and (highest := min(np.quantile(rare, 0.99), top + np.ptp(curve.values))) > top:
            bounds = np.append(bounds, np.linspace(VARIATES[-1], BEYOND, count // 10 + 1)[1:])
            top = float(highest)
        return cls(curve, top, bounds, bounds)

    def cut(self, variates: ArrayLike) -> "Classes":
        bounds = np.union1d(self.bounds, np.clip(variates, self.bounds[0], self.bounds[-1]))
        return replace(self, bounds=bounds[np.diff(bounds, prepend=-np.inf) > 1e-9])

    def values_at(self, variates: ArrayLike) -> FloatArray:
        return np.interp(np.asarray(variates), [*VARIATES, BEYOND], [*self.curve.values, self.top])

    @staticmethod
    def rates_between(bounds: FloatArray) -> FloatArray:
        """The first class takes all that is commoner, and the last of the curve all that is rarer."""
        inner = bounds[1:-1]
        return -np.diff([1, *np.where(inner < VARIATES[-1] - 1e-9, chance(inner), 0), 0])

    @property
    def middles(self) -> FloatArray:
        return (self.bounds[1:] + self.bounds[:-1]) / 2

    @cached_property
    def values(self) -> FloatArray:
        return self.values_at(self.middles)

    @cached_property
    def edges(self) -> FloatArray:
        """The values between the events."""
        return self.values_at(self.bounds[1:-1])

    @cached_property
    def rates(self) -> FloatArray:
        return self.rates_between(self.bounds)

    @property
    def labels(self) -> list[str]:
        """Such as "36", "37", "37.2". A cut renames no other class, so those keep their random numbers."""
        even = np.searchsorted(self.even_bounds, self.middles)
        parts = np.arange(len(even)) - np.searchsorted(even, even)
        return [f"{n}.{part + 1}" if part else f"{n}" for n, part in zip(even, parts, strict=True)]

    def rates_on(self, values: FloatArray) -> FloatArray:
        """The same events' rates on another curve."""
        return -np.diff([1, *chance_on(values, self.edges), 0])
