"""Peak levels of storms that were not run, from those that were."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from georisk.core.arrays import FloatArray, IntArray

MOST_TUNED = 150  # runs on which the length scales are chosen


def coordinates(storms: pd.DataFrame, inland: float) -> FloatArray:
    """Each parameter over a change in it that matters about as much as those of the others."""
    return np.column_stack(
        [
            np.log(storms["deficit"]) / 1.0,
            np.log(storms["radius"]) / 1.2,
            np.log(storms["speed"]) / 1.5,
            ((storms["heading"] - inland + 180) % 360 - 180) / 80,
            storms["offset"] / 80e3,
            storms["holland_b"] / 1.0,
        ]
    )


def spread_out(points: FloatArray, count: int) -> IntArray:
    """Some of the points: the most central, then each time the one furthest from those chosen."""
    chosen, nearest = [int(cdist(points, [points.mean(axis=0)]).argmin())], np.full(len(points), np.inf)
    while len(chosen) < min(count, len(points)):
        nearest = np.minimum(nearest, cdist(points, points[chosen[-1:]])[:, 0])
        chosen.append(int(nearest.argmax()))
    return np.unique(chosen)


def _covariance(one: FloatArray, other: FloatArray, scales: FloatArray) -> FloatArray:
    """Matérn's 5/2, plus a constant that leaves the mean free."""
    distance = np.sqrt(5) * cdist(one / scales, other / scales)
    return (1 + distance + distance**2 / 3) * np.exp(-distance) + 10


def _factored(points: FloatArray, logs: FloatArray) -> tuple[FloatArray, bool]:
    return cho_factor(_covariance(points, points, np.exp(logs[1:])) + np.exp(logs[0]) * np.eye(len(points)))


@dataclass(frozen=True)
class Surface:
    """A Gaussian process with an output for each reach. They share their length scales."""

    points: FloatArray
    scales: FloatArray
    weights: FloatArray
    mean: FloatArray
    errors: FloatArray  # [run, reach]: what each would be predicted as without it, less what it is

    @classmethod
    def fit(cls, points: FloatArray, values: FloatArray) -> "Surface":
        mean, some = values.mean(axis=0), spread_out(points, MOST_TUNED)
        scaled = (values - mean)[some] / max(values.std(), 1e-12)

        def unlikeliness(logs: FloatArray) -> float:
            factor = _factored(points[some], logs)
            variance = np.mean(scaled * cho_solve(factor, scaled)) + 1e-12
            # A weak pull toward scales of 1 keeps a handful of runs from choosing extreme ones.
            return (
                len(some) / 2 * np.log(variance)
                + np.log(np.diag(factor[0])).sum()
                + (logs[1:] ** 2).sum() / 4
            )

        limits = [(-12, -2)] + [(-1.5, 3)] * points.shape[1]
        logs = minimize(unlikeliness, np.append(-7, np.zeros(points.shape[1])), bounds=limits, tol=1e-5).x
        inverse = cho_solve(_factored(points, logs), np.eye(len(points)))
        weights = inverse @ (values - mean)
        return cls(points, np.exp(logs[1:]), weights, mean, -weights / np.diag(inverse)[:, None])

    def at(self, points: FloatArray) -> FloatArray:
        return self.mean + _covariance(points, self.points, self.scales) @ self.weights


def calibrate(coarse: FloatArray, fine: FloatArray, wanted: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Fine surges for the `wanted` coarse ones, and the leave-one-out errors. Each is by storm and reach.

    A reach has its own line, or with under five runs its own ratio. Where the coarse grid is always dry, as
    in a canal, the line is from the reach that follows it best (IPET 2006, "Calibration and Extension").
    """
    found, errors, wet = np.zeros(wanted.shape), np.zeros(fine.shape), np.flatnonzero(coarse.any(axis=0))

    def terms(surge: FloatArray) -> FloatArray:
        return np.column_stack([surge, np.ones(len(surge))][: 1 if len(fine) < 5 else 2])

    def line(source: int, reach: int) -> tuple[FloatArray, FloatArray]:
        solver = np.linalg.pinv(given := terms(coarse[:, source]))
        fitted, leverage = solver @ fine[:, reach], np.einsum("ij,ji->i", given, solver)
        left_out = (given @ fitted - fine[:, reach]) / np.where(leverage < 1 - 1e-9, 1 - leverage, np.nan)
        return terms(wanted[:, source]) @ fitted, left_out

    for reach in range(fine.shape[1] if wet.size else 0):
        lines = [line(source, reach) for source in ([reach] if reach in wet else wet.tolist())]
        found[:, reach], errors[:, reach] = min(lines, key=lambda own: np.nansum(own[1] ** 2))
    return np.maximum(found, 0), errors
