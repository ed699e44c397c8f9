"""Peak surges of the storms that were not run, from those that were."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from georisk.core.arrays import FloatArray, IntArray
from georisk.hazard.wind import relative_heading

AXES = ["deficit", "radius", "speed", "heading", "offset", "holland_b"]  # of `coordinates`
MOST_TUNED = 150  # runs on which the length scales are chosen, since the cost grows with their cube
MEAN_VARIANCE = 10  # a constant in the covariance, large enough to leave the mean free
# The natural logarithms of the noise's variance and of the length scales are sought within these bounds.
LOG_NOISE_BOUNDS = (-12, -2)
LOG_SCALE_BOUNDS = (-1.5, 3)
FIRST_LOG_NOISE = -7
FEWEST_FOR_LINE = 5  # fine runs. With fewer, the calibration is a ratio.


def coordinates(storms: pd.DataFrame, inland: float) -> FloatArray:
    """[storm, axis]: each parameter over a change in it that matters about as much as those of the others.

    The divisors are our own. `inland` is the bearing from the sea to the land, in degrees.
    """
    return np.column_stack(
        [
            np.log(storms["deficit"]) / 1.0,
            np.log(storms["radius"]) / 1.2,
            np.log(storms["speed"]) / 1.5,
            relative_heading(storms["heading"], inland) / 80,
            storms["offset"] / 80e3,
            storms["holland_b"] / 1.0,
        ]
    )


def spread_out(points: FloatArray, count: int) -> IntArray:
    """The rows of up to `count` points: the most central, then each time the furthest from those chosen."""
    chosen = [int(cdist(points, [points.mean(axis=0)]).argmin())]
    distances = np.full(len(points), np.inf)  # from each point to the nearest that is chosen
    while len(chosen) < min(count, len(points)):
        distances = np.minimum(distances, cdist(points, points[chosen[-1:]])[:, 0])
        chosen.append(int(distances.argmax()))
    return np.unique(chosen)


def _covariance(points: FloatArray, other_points: FloatArray, scales: FloatArray) -> FloatArray:
    """Matérn's 5/2 covariance (1 + d + d² / 3) exp(−d), plus a constant. d is √5 × the scaled distance."""
    distance = np.sqrt(5) * cdist(points / scales, other_points / scales)
    return (1 + distance + distance**2 / 3) * np.exp(-distance) + MEAN_VARIANCE


def _cholesky(points: FloatArray, log_noise: float, log_scales: FloatArray) -> tuple[FloatArray, bool]:
    """The factor, for `cho_solve`, of the covariance K of the points' values with their noise."""
    noise = np.exp(log_noise) * np.eye(len(points))
    return cho_factor(_covariance(points, points, np.exp(log_scales)) + noise)


def _likeliest_parameters(points: FloatArray, values: FloatArray) -> tuple[float, FloatArray]:
    """The logarithms of the noise and of the length scales L, for `values` y [point, reach] about 0.

    They minimise the negative log likelihood, with the variance at its own best, and a penalty:

        (n / 2) ln(yᵀ K⁻¹ y / n) + (1 / 2) ln |K| + Σ (ln L)² / 4

    The penalty is our own. Its weak pull toward scales of 1 keeps a handful of runs from choosing extremes.
    """

    def cost(logs: FloatArray) -> float:
        log_scales = logs[1:]
        factor = _cholesky(points, logs[0], log_scales)
        variance = np.mean(values * cho_solve(factor, values)) + 1e-12
        half_log_determinant = np.log(np.diag(factor[0])).sum()
        return len(points) / 2 * np.log(variance) + half_log_determinant + (log_scales**2).sum() / 4

    axis_count = points.shape[1]
    start = np.append(FIRST_LOG_NOISE, np.zeros(axis_count))
    bounds = [LOG_NOISE_BOUNDS, *[LOG_SCALE_BOUNDS] * axis_count]
    logs = minimize(cost, start, bounds=bounds, tol=1e-5).x
    return logs[0], logs[1:]


@dataclass(frozen=True)
class Surface:
    """A Gaussian process with an output for each reach. The outputs share their length scales.

    It predicts ȳ + k(x)ᵀ w, where w = K⁻¹ (y − ȳ), K is the runs' covariance, and k(x) is theirs with x.
    """

    points: FloatArray  # [run, axis]
    scales: FloatArray  # by axis
    weights: FloatArray  # [run, reach]
    mean: FloatArray  # by reach
    errors: FloatArray  # [run, reach]: what each would be predicted as without it, less what it is

    @classmethod
    def fit(cls, points: FloatArray, values: FloatArray) -> "Surface":
        """The surface through `values` [run, reach] at `points` [run, axis]."""
        mean = values.mean(axis=0)
        departures = values - mean
        tuned = spread_out(points, MOST_TUNED)
        standardised = departures[tuned] / max(values.std(), 1e-12)
        log_noise, log_scales = _likeliest_parameters(points[tuned], standardised)
        inverse = cho_solve(_cholesky(points, log_noise, log_scales), np.eye(len(points)))
        weights = inverse @ departures
        # Run i's leave-one-out error is −wᵢ / (K⁻¹)ᵢᵢ, which saves fitting again without each.
        errors = -weights / np.diag(inverse)[:, None]
        return cls(points, np.exp(log_scales), weights, mean, errors)

    def at(self, points: FloatArray) -> FloatArray:
        """[point, reach]: the predicted values."""
        return self.mean + _covariance(points, self.points, self.scales) @ self.weights


class _CalibrationLine(NamedTuple):
    predicted: FloatArray  # the fine surges of the wanted storms
    errors: FloatArray  # at each fine run, with that run left out; NaN if the line rests on it alone


def _fit_line(coarse: FloatArray, fine: FloatArray, wanted: FloatArray) -> _CalibrationLine:
    """Fits fine = a × coarse + b by least squares, with b = 0 if there are few runs.

    A run's leave-one-out error is its residual over 1 − h, where h is its leverage.
    """

    def terms(surges: FloatArray) -> FloatArray:
        if len(fine) < FEWEST_FOR_LINE:
            return np.column_stack([surges])
        return np.column_stack([surges, np.ones(len(surges))])

    design = terms(coarse)
    pseudoinverse = np.linalg.pinv(design)
    coefficients = pseudoinverse @ fine
    leverage = np.einsum("ij,ji->i", design, pseudoinverse)
    errors = (design @ coefficients - fine) / np.where(leverage < 1 - 1e-9, 1 - leverage, np.nan)
    return _CalibrationLine(terms(wanted) @ coefficients, errors)


def calibrate(coarse: FloatArray, fine: FloatArray, wanted: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Fine surges for the `wanted` coarse ones, and the leave-one-out errors. All are [storm, reach], in m.

    `coarse` and `fine` are the two models' peaks in the same storms. A reach has its own line, or with under
    five runs its own ratio. Where the coarse grid is always dry, as in a canal, the line is from the reach
    that follows it best. The two cases are those of IPET (2006, "Calibration and Extension"), but the form of
    the fit is our own.
    """
    predicted = np.zeros(wanted.shape)
    errors = np.zeros(fine.shape)
    wet_reaches = np.flatnonzero(coarse.any(axis=0)).tolist()
    if not wet_reaches:
        return predicted, errors
    for reach in range(fine.shape[1]):
        predictors = [reach] if reach in wet_reaches else wet_reaches
        lines = [_fit_line(coarse[:, other], fine[:, reach], wanted[:, other]) for other in predictors]
        best = min(lines, key=lambda line: np.nansum(line.errors**2))
        predicted[:, reach] = best.predicted
        errors[:, reach] = best.errors
    return np.maximum(predicted, 0), errors
