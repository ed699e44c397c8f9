"""Parts weighted points into strata of like points, by halving the stratum that is the most mixed."""

import heapq
from typing import NamedTuple

import numpy as np

from georisk.core.arrays import FloatArray, IntArray


class Split(NamedTuple):
    """The points of a stratum whose trait is above the limit make the next new stratum."""

    stratum: int
    trait: int
    limit: float


def _best_split(stratum: int, traits: FloatArray, weights: FloatArray) -> tuple[float, Split] | None:
    """At the mean of the trait that varies most. Its gain is the stratum's weight times its scatter."""
    shares = weights / weights.sum()
    means = shares @ traits
    variances = np.where(np.ptp(traits, axis=0) > 0, np.maximum(shares @ (traits - means) ** 2, 1e-300), 0)
    if not variances.any():
        return None
    trait = int(variances.argmax())
    values = traits[:, trait]
    limit = np.clip(means[trait], values.min(), values[values < values.max()].max())
    above, below = values[values > limit].min(), values[values <= limit].max()
    middle = (float(above) + float(below)) / 2
    return float(weights.sum() * np.sqrt(variances.sum())), Split(stratum, trait, middle)


def _is_above(traits: FloatArray, members: IntArray, split: Split) -> np.ndarray:
    return traits[members, split.trait].astype(float) > split.limit


def find_splits(traits: FloatArray, weights: FloatArray, most: int) -> list[Split]:
    """Those that make `most` strata of the points with a weight, or as many as there are distinct points."""
    members = [np.flatnonzero(weights > 0)]
    splits: list[Split] = []
    waiting: list[tuple[float, Split]] = []

    def consider(stratum: int) -> None:
        if best := _best_split(stratum, traits[members[stratum]], weights[members[stratum]]):
            heapq.heappush(waiting, (-best[0], best[1]))

    consider(0)
    while waiting and len(members) < most:
        _, split = heapq.heappop(waiting)
        parent = members[split.stratum]
        is_above = _is_above(traits, parent, split)
        members[split.stratum] = parent[~is_above]
        members.append(parent[is_above])
        splits.append(split)
        consider(split.stratum)
        consider(len(members) - 1)
    return splits


def strata_of(traits: FloatArray, splits: list[Split]) -> IntArray:
    """The stratum of each point, whether or not it was among those that the splits were found for."""
    members = [np.arange(len(traits))]
    for split in splits:
        parent = members[split.stratum]
        is_above = _is_above(traits, parent, split)
        members[split.stratum] = parent[~is_above]
        members.append(parent[is_above])
    strata = np.zeros(len(traits), int)
    for number, points in enumerate(members):
        strata[points] = number
    return strata
