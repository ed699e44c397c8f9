"""A quantity that changes with time."""

from dataclasses import dataclass

import numpy as np

from georisk.core.arrays import FloatArray

CurvePoints = tuple[FloatArray, FloatArray]  # x, which rises, and y, which is linear between them


@dataclass(frozen=True)
class Series:
    """Values in SI at rising times in seconds: linear between them, and held before and after."""

    times: FloatArray
    values: FloatArray

    @classmethod
    def constant(cls, value: float) -> "Series":
        return cls(np.zeros(1), np.full(1, float(value)))

    def at(self, time: float) -> float:
        return float(np.interp(time, self.times, self.values))

    def between(self, start: float, end: float) -> "Series":
        """The same curve, cut or extended to run from `start` to `end`."""
        times = np.concatenate([[start], self.times[(self.times > start) & (self.times < end)], [end]])
        return Series(times, np.interp(times, self.times, self.values))

    @property
    def steady_after(self) -> float:
        """The time of the last change."""
        changes = np.flatnonzero(np.diff(self.values))
        return float(self.times[changes[-1] + 1]) if changes.size else 0.0
