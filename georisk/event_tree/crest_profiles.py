"""Reduces an uneven crest to a few classes of height, so that the flow over it is a short sum.

A crest is given as pieces, each with a height and a length in m. The classes are our own choice.
"""

import numpy as np

from georisk.core.arrays import FloatArray, IntArray, Records

CREST_CLASS = np.dtype([("height", float), ("length", float)])

# The shares of a crest's length, lowest first, at which a class ends. They are finest where water tops first.
_SHARE_LIMITS = (0.002, 0.006, 0.015, 0.03, 0.06, 0.12, 0.2, 0.35, 0.5, 0.7, 0.85, 1)
# A class also ends at each of these m over the lowest point, which keeps a sag apart from the rest.
_RISE_LIMITS = (0.09, 0.27, 0.53, 1.07)
_SAME_HEIGHT = 1e-4  # m; classes that differ by no more are merged


def _classes_by_share(heights: FloatArray, lengths: FloatArray) -> IntArray:
    """Each piece's class, by the share of the crest's length that lies lower than its middle."""
    order = np.argsort(heights, kind="stable")
    length_below = np.cumsum(lengths[order]) - lengths[order] / 2
    classes = np.zeros(len(heights), int)
    classes[order] = np.searchsorted(_SHARE_LIMITS, length_below / lengths.sum())
    return classes


def median_crest(heights: FloatArray, lengths: FloatArray) -> float:
    """The mean height of the class that ends halfway up a crest's profile."""
    classes = _classes_by_share(heights, lengths)
    lower_half = classes[classes <= _SHARE_LIMITS.index(0.5)]
    in_middle = classes == lower_half.max(initial=classes.min())
    lowest = heights.min()
    return float(lowest + np.average(heights[in_middle] - lowest, weights=lengths[in_middle]))


def crest_classes(heights: FloatArray, lengths: FloatArray) -> Records:
    """A crest's profile as a few CREST_CLASS records, lowest first. A level crest has just one."""
    has_length = lengths > 0
    heights = heights[has_length]
    lengths = lengths[has_length]
    rises = heights - heights.min()
    limits_passed = _classes_by_share(heights, lengths) + np.searchsorted(_RISE_LIMITS, rises)
    _, classes = np.unique(limits_passed, return_inverse=True)
    class_lengths = np.bincount(classes, lengths)
    class_heights = heights.min() + np.bincount(classes, lengths * rises) / class_lengths

    distinct = np.flatnonzero(np.diff(class_heights, prepend=-np.inf) > _SAME_HEIGHT)
    profile = np.zeros(len(distinct), CREST_CLASS)
    profile["height"] = class_heights[distinct]
    profile["length"] = np.add.reduceat(class_lengths, distinct)
    return profile
