"""The events that stand for a frequency curve: classes of a year's highest value."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from georisk.core.arrays import FloatArray
from georisk.hazard.frequency import VARIATES, Frequency, chance, variate


@dataclass(frozen=True)
class Classes:
    """Events, each with the chance that a year's maximum falls between its edges."""

    curve: Frequency
    count: int  # of the even classes, before any was cut
    bounds: FloatArray  # on the reduced variate, of the classes that have a rate
    edges: FloatArray  # the values between the events
    values: FloatArray
    rates: FloatArray

    @classmethod
    def of(cls, curve: Frequency, count: int, cuts: ArrayLike = ()) -> "Classes":
        """Even in the reduced variate, and then parted at the `cuts`.

        A few more, with no rate, reach as high as the alternatives do, up to twice the curve's range.
        """
        cuts = np.clip(np.asarray(cuts, float), VARIATES[0], VARIATES[-1])
        bounds = np.union1d(np.linspace(VARIATES[0], VARIATES[-1], count + 1), cuts)
        bounds = bounds[np.diff(bounds, prepend=-np.inf) > 1e-9]
        edges = np.interp(bounds[1:-1], VARIATES, curve.values)
        values = np.interp((bounds[1:] + bounds[:-1]) / 2, VARIATES, curve.values)
        rates = -np.diff([1, *chance(bounds[1:-1]), 0])
        rare = curve.alternatives[:, np.searchsorted(VARIATES, variate(10_000))]
        farthest = curve.values[-1] + np.ptp(curve.values)
        if rare.size and (top := min(np.quantile(rare, 0.99), farthest)) > curve.values[-1]:
            more = np.linspace(curve.values[-1], top, 2 * (count // 10))
            edges, values = np.append(edges, more[::2]), np.append(values, more[1::2])
            rates = np.append(rates, np.zeros(count // 10))
        return cls(curve, count, bounds, edges, values, rates)

    def cut(self, cuts: ArrayLike) -> "Classes":
        return Classes.of(self.curve, self.count, np.append(self.bounds, cuts))

    @property
    def labels(self) -> list[str]:
        """Such as "36", "37", "37.2". A cut renames no other class, so those keep their random numbers."""
        middles = (self.bounds[1:] + self.bounds[:-1]) / 2
        even = ((middles - VARIATES[0]) / (VARIATES[-1] - VARIATES[0]) * self.count).astype(int)
        even = np.append(even, self.count + np.arange(len(self.values) - len(even)))
        parts = np.arange(len(even)) - np.searchsorted(even, even)
        return [f"{n + 1}.{part + 1}" if part else f"{n + 1}" for n, part in zip(even, parts, strict=True)]

    def rates_on(self, values: FloatArray) -> FloatArray:
        """The same events' rates on another curve."""
        return -np.diff([1, *chance(np.interp(self.edges, values, VARIATES, right=np.inf)), 0])
