"""Planning periods with floods in them, drawn so that the rare ones are seen."""

from typing import NamedTuple

import numpy as np

from georisk.core.arrays import FloatArray

DECADES = 6  # of rarity over which the marked flood is spread


class Periods(NamedTuple):
    """Periods with one flood or more. Floods are in the order of time, and NaN pads the rows."""

    chances: FloatArray  # they add up to the chance of any flood
    times: FloatArray  # [period, flood], as a share of the period
    rarity: FloatArray  # the share of all floods that are as large or larger


def draw_periods(expected: float, count: int, random: np.random.Generator) -> Periods:
    """For a Poisson process with this many floods in a period on average.

    Importance sampling, after Compton et al. (2009): each period gets one more flood, even in the log of its
    rarity. By Mecke's formula, its weight is then inverse to the sum of 1 / rarity over all of its floods.
    """
    numbers = 1 + random.poisson(expected, count)
    rarity = np.maximum(random.random((count, numbers.max())), 10.0**-DECADES)
    rarity[:, 0] = 10 ** (-DECADES * (np.arange(count) + 0.5) / count)
    times = np.where(np.arange(numbers.max()) < numbers[:, None], random.random(rarity.shape), np.nan)
    weights, order = 1 / (np.isfinite(times) / rarity).sum(axis=1), np.argsort(times, axis=1)
    times, rarity = (np.take_along_axis(values, order, 1) for values in (times, rarity + 0 * times))
    return Periods(-np.expm1(-expected) * weights / weights.sum(), times, rarity)
