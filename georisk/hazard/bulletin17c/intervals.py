"""What is known of each year's peak, in the Bulletin's form: a flow interval and a perception threshold."""

from typing import NamedTuple

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray


class Intervals(NamedTuple):
    """The bounds of each year's peak, as x. For many records at once, they are [record, year].

    A measured peak has equal ends, and an open end is infinite. A year's `threshold` is the least peak that
    would have been measured in it, which is −∞ at a gauge that sees every flow.
    """

    lower: FloatArray
    upper: FloatArray
    threshold: FloatArray

    @classmethod
    def perceived(cls, peaks: FloatArray, threshold: FloatArray) -> "Intervals":
        """What would be known of true peaks: of one under its year's threshold, only that it is under."""
        lower = np.where(peaks < threshold, -np.inf, peaks)
        upper = np.maximum(peaks, threshold)
        return cls(lower, upper, threshold)

    @property
    def is_exact(self) -> BoolArray:
        """Whether each peak was measured."""
        return self.lower == self.upper
