"""Planning periods with floods in them, drawn so that the rare floods are seen."""

from typing import NamedTuple

import numpy as np

from georisk.core.arrays import FloatArray

DECADES = 6  # the orders of magnitude of rarity over which each period's extra flood is spread


class Periods(NamedTuple):
    """Periods with one flood or more. A row has its floods in the order of time, and then NaN."""

    chances: FloatArray  # [period]; they add up to the chance of any flood in a period
    times: FloatArray  # [period, flood], as a share of the period's length
    rarity: FloatArray  # [period, flood]: the share of all floods that are as large or larger


def draw_periods(expected: float, count: int, random: np.random.Generator) -> Periods:
    """`count` periods of a Poisson process that has `expected` floods in a period on average.

    Rare floods would seldom be drawn, so each period gets one extra flood, whose rarity u is drawn
    log-uniformly. Compton et al. (2009, section 5.1.1) draw their rainfall in that way, but adding such a
    flood to a Poisson process is our own rule. By Mecke's formula, the weight that corrects for it is
    proportional to 1 / Σ (1 / u), summed over all of the period's floods.
    """
    flood_counts = 1 + random.poisson(expected, count)
    most_floods = flood_counts.max()
    rarity = np.maximum(random.random((count, most_floods)), 10.0**-DECADES)
    rarity[:, 0] = 10 ** (-DECADES * (np.arange(count) + 0.5) / count)
    happens = np.arange(most_floods) < flood_counts[:, None]
    times = np.where(happens, random.random(rarity.shape), np.nan)

    weights = 1 / (happens / rarity).sum(axis=1)
    chance_of_any_flood = -np.expm1(-expected)
    in_time_order = np.argsort(times, axis=1)
    return Periods(
        chances=chance_of_any_flood * weights / weights.sum(),
        times=np.take_along_axis(times, in_time_order, 1),
        rarity=np.take_along_axis(np.where(happens, rarity, np.nan), in_time_order, 1),
    )
