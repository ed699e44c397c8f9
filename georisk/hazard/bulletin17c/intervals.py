"""What is known of each year's peak, in the Bulletin's form: a flow interval and a perception threshold."""

from typing import NamedTuple

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray


class Intervals(NamedTuple):
    """By year, as x. For many records at once, `lower` and `upper` are [record, year].

    A measured peak has equal ends, and an open end is infinite. A year's `threshold` is the least peak that
    would have been measured in it, which is −∞ at a gauge that sees every flow.
    """

    lower: FloatArray
    upper: FloatArray
    threshold: FloatArray

    @classmethod
    def perceived(cls, peaks: FloatArray, threshold: FloatArray) -> "Intervals":
        """What would be known of true peaks."""
        return cls(np.where(peaks < threshold, -np.inf, peaks), np.maximum(peaks, threshold), threshold)

    @property
    def is_exact(self) -> BoolArray:
        return self.lower == self.upper
