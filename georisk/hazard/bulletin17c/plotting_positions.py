"""The chances at which a record's peaks are drawn."""

import numpy as np

from georisk.core.arrays import FloatArray


def plotting_positions(peaks: FloatArray, bounds: FloatArray) -> FloatArray:
    """Each peak's chance of being passed in a year (Hirsch and Stedinger 1987, with Weibull's formula).

    `bounds` has, for each year with no measured peak, the flow that it stayed under. From the highest bound
    down, a bound's chance is p = p' + (1 − p') A / (A + B). Here p' is the chance of the bound above, A
    counts the peaks between the two, and B the years that are known to be under it. The A peaks are spaced
    evenly between p' and p, so with no bounds the i-th highest of n has i / (n + 1).
    """
    from_highest = np.argsort(-peaks, kind="stable")
    ordered = peaks[from_highest]
    chances = np.empty(len(peaks))
    bound_above = np.inf
    chance_above = 0.0
    for bound in [*np.unique(bounds)[::-1], -np.inf]:
        between = from_highest[(ordered >= bound) & (ordered < bound_above)]
        under_count = (peaks < bound).sum() + (bounds <= bound).sum()
        chance = chance_above + (1 - chance_above) * len(between) / max(len(between) + under_count, 1)
        chances[between] = np.linspace(chance_above, chance, len(between) + 2)[1:-1]
        bound_above = bound
        chance_above = chance
    return chances
