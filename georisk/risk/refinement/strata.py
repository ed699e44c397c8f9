"""Divides weighted points into strata of like points, by repeatedly halving the most mixed stratum.

A stratum's claim to be halved is W S, its weight times the standard deviation of its traits. That follows
Neyman's (1934) allocation, which samples each stratum in proportion to W S. The halving is our own.
"""

import heapq
from typing import NamedTuple

import numpy as np

from georisk.core.arrays import FloatArray, IntArray


class Split(NamedTuple):
    """One halving: the points of a stratum whose trait is above the limit make the next new stratum."""

    stratum: int
    trait: int
    limit: float


class _Proposal(NamedTuple):
    """A split that could be made. Proposals sort from the strongest claim, and so does a heap of them."""

    negative_claim: float
    split: Split


def _propose_split(stratum: int, traits: FloatArray, weights: FloatArray) -> _Proposal | None:
    """Splits a stratum's points at the mean of the trait that varies most. None if they are all alike."""
    shares = weights / weights.sum()
    means = shares @ traits
    # Rounding must neither give a constant trait a variance, nor take it from one that varies.
    varies = np.ptp(traits, axis=0) > 0
    variances = np.where(varies, np.maximum(shares @ (traits - means) ** 2, 1e-300), 0)
    if not variances.any():
        return None
    trait = int(variances.argmax())
    values = traits[:, trait]

    # Each half must get a point. The limit then goes midway between the halves, well clear of both.
    second_highest = values[values < values.max()].max()
    cut = np.clip(means[trait], values.min(), second_highest)
    lowest_above = float(values[values > cut].min())
    highest_below = float(values[values <= cut].max())
    limit = (lowest_above + highest_below) / 2

    claim = float(weights.sum() * np.sqrt(variances.sum()))
    return _Proposal(-claim, Split(stratum, trait, limit))


def _apply_split(split: Split, traits: FloatArray, members: list[IntArray]) -> None:
    """Moves the points above the limit to a new stratum at the end of `members`."""
    points = members[split.stratum]
    is_above = traits[points, split.trait].astype(float) > split.limit
    members[split.stratum] = points[~is_above]
    members.append(points[is_above])


def find_splits(traits: FloatArray, weights: FloatArray, most: int) -> list[Split]:
    """The splits that make `most` strata, or as many as there are distinct points with a weight.

    `traits` are by [point, trait].
    """
    members: list[IntArray] = [np.flatnonzero(weights > 0)]
    proposals: list[_Proposal] = []

    def consider(stratum: int) -> None:
        points = members[stratum]
        if proposal := _propose_split(stratum, traits[points], weights[points]):
            heapq.heappush(proposals, proposal)

    consider(0)
    splits = []
    while proposals and len(members) < most:
        split = heapq.heappop(proposals).split
        _apply_split(split, traits, members)
        splits.append(split)
        consider(split.stratum)
        consider(len(members) - 1)
    return splits


def strata_of(traits: FloatArray, splits: list[Split]) -> IntArray:
    """The stratum of each point, whether or not it was among those that the splits were found for."""
    members: list[IntArray] = [np.arange(len(traits))]
    for split in splits:
        _apply_split(split, traits, members)
    strata = np.zeros(len(traits), int)
    for stratum, points in enumerate(members):
        strata[points] = stratum
    return strata
