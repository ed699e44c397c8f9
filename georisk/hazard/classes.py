"""The events that stand for a frequency curve: classes of a year's highest value."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from georisk.core.arrays import FloatArray
from georisk.hazard.frequency import VARIATES, FrequencyCurve, chance, variate

# The alternatives may pass the curve's end. The reduced variate goes on to here to label those values.
BEYOND = 16.0
SAME_VARIATE = 1e-9  # Bounds that are this near are one.


def chance_on(curve: FloatArray, values: FloatArray) -> FloatArray:
    """The chance that a year's maximum passes each value, on a curve that is given at VARIATES."""
    return chance(np.interp(values, curve, VARIATES, right=np.inf))


def _rates_of_classes(exceedances: FloatArray) -> FloatArray:
    """The classes' chances a year, from those of passing the bounds between them. They add up to 1."""
    return -np.diff([1, *exceedances, 0])


def _highest_alternative(curve: FrequencyCurve) -> float:
    """The 10,000-year value that 99 % of the alternatives stay under, up to twice the curve's range."""
    if not len(curve.alternatives):
        return -np.inf
    rare_values = curve.alternatives[:, np.searchsorted(VARIATES, variate(10_000))]
    return float(min(np.quantile(rare_values, 0.99), curve.values[-1] + np.ptp(curve.values)))


@dataclass(frozen=True)
class Classes:
    """Events, each with the value at its middle, and the chance that a year's maximum falls in it."""

    curve: FrequencyCurve
    top: float  # the value at BEYOND
    even_bounds: FloatArray  # on the reduced variate
    bounds: FloatArray  # the same, with the cuts

    @classmethod
    def of(cls, curve: FrequencyCurve, count: int) -> "Classes":
        """Cuts a curve into `count` classes of equal width in the reduced variate.

        If its alternatives pass its end, a tenth as many classes more reach as high as they do. Those have a
        rate only in the samples of the uncertainty.
        """
        bounds = np.linspace(VARIATES[0], VARIATES[-1], count + 1)
        top = float(curve.values[-1])
        highest = _highest_alternative(curve)
        if highest > top:
            bounds = np.append(bounds, np.linspace(VARIATES[-1], BEYOND, count // 10 + 1)[1:])
            top = highest
        return cls(curve, top, even_bounds=bounds, bounds=bounds)

    def cut(self, variates: ArrayLike) -> "Classes":
        """A copy that also has bounds at these reduced variates."""
        bounds = np.union1d(self.bounds, np.clip(variates, self.bounds[0], self.bounds[-1]))
        is_distinct = np.diff(bounds, prepend=-np.inf) > SAME_VARIATE
        return replace(self, bounds=bounds[is_distinct])

    def values_at(self, variates: ArrayLike) -> FloatArray:
        """The curve's values at reduced variates up to BEYOND."""
        return np.interp(np.asarray(variates), [*VARIATES, BEYOND], [*self.curve.values, self.top])

    @staticmethod
    def rates_between(bounds: FloatArray) -> FloatArray:
        """The chances a year of the classes between these reduced variates.

        The first class takes all that is commoner, and the last on the curve takes all that is rarer.
        """
        inner_bounds = bounds[1:-1]
        is_on_curve = inner_bounds < VARIATES[-1] - SAME_VARIATE
        return _rates_of_classes(np.where(is_on_curve, chance(inner_bounds), 0))

    @property
    def middles(self) -> FloatArray:
        """Each class's reduced variate."""
        return (self.bounds[1:] + self.bounds[:-1]) / 2

    @cached_property
    def values(self) -> FloatArray:
        return self.values_at(self.middles)

    @cached_property
    def edges(self) -> FloatArray:
        """The values between the classes."""
        return self.values_at(self.bounds[1:-1])

    @cached_property
    def rates(self) -> FloatArray:
        return self.rates_between(self.bounds)

    @property
    def labels(self) -> list[str]:
        """Names such as "36", "37" and "37.2". A cut renames no other class, so their random draws stay."""
        numbers = np.searchsorted(self.even_bounds, self.middles)  # of the even class that each is a part of
        first_parts = np.searchsorted(numbers, numbers)
        parts = np.arange(len(numbers)) - first_parts + 1
        return [
            f"{number}.{part}" if part > 1 else f"{number}"
            for number, part in zip(numbers, parts, strict=True)
        ]

    def rates_on(self, values: FloatArray) -> FloatArray:
        """The same classes' chances a year on another curve, which is given at VARIATES."""
        return _rates_of_classes(chance_on(values, self.edges))
