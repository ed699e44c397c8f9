"""Stage, area and volume (IPET 2006, "Water Elevation and Volume"), exact for the DEM's cells."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from georisk.core.arrays import FloatArray, IntArray, as_floats, kernel
from georisk.core.errors import InputError
from georisk.core.tables import stacked

STEP = 0.05  # m between stages
HEADROOM = 10.0  # m above the highest ground, for the last row; the curve is straight up to there
MOST_BINS = 20_000_000
COUNT, SUMMED_HEIGHT = range(2)  # what a bin holds of its cells


@kernel
def _add_to_bins(ground: FloatArray, labels: IntArray, first_bin: int, step: float, bins: FloatArray) -> None:
    bins_a_metre = 1 / step
    for row in range(ground.shape[0]):
        for column in range(ground.shape[1]):
            height = ground[row, column]
            label = labels[row, column]
            if label >= 0 and not np.isnan(height):
                number = int(height * bins_a_metre - first_bin)
                bins[label, number, COUNT] += 1
                bins[label, number, SUMMED_HEIGHT] += height


class _Histogram:
    """The cells of each label, in bins of height that are `step` m apart. It grows to fit what is added."""

    def __init__(self, label_count: int, step: float) -> None:
        self._step = step
        self._bins = np.zeros((label_count, 0, 2))
        self._first_bin = 0  # the number of steps from a height of 0 up to the first bin

    def _make_room(self, lowest: float, highest: float) -> None:
        step = self._step
        label_count, bin_count, _ = self._bins.shape
        low_bin = int(np.floor(lowest / step)) - 2
        high_bin = int(highest / step) + 3
        if not self._bins.size:
            self._first_bin = low_bin
        below = max(self._first_bin - low_bin, 0)
        above = max(high_bin - self._first_bin - bin_count, 0)
        if label_count * (below + bin_count + above) > MOST_BINS:
            span = f"heights from {low_bin * step:.0f} to {high_bin * step:.0f} m"
            raise InputError(
                f"The DEM has {span}, too many steps of {step:g} m. Check its nodata, or use a larger step."
            )
        if below or above:
            self._bins = np.pad(self._bins, ((0, 0), (below, above), (0, 0)))
            self._first_bin -= below

    def add(self, ground: FloatArray, labels: IntArray) -> None:
        lowest = np.fmin.reduce(ground, axis=None)
        if not np.isnan(lowest):
            self._make_room(lowest, np.fmax.reduce(ground, axis=None))
            _add_to_bins(ground, labels, self._first_bin, self._step, self._bins)

    def curve(self, label: int, cell_area: float) -> pd.DataFrame:
        """A = a n and V = a (n h - Σ z), where n cells of area a, with heights z, lie below the stage h.

        At the top of a bin, those are all the cells of that bin and the ones below.
        """
        bins = self._bins[label]
        used = np.flatnonzero(bins[:, COUNT])
        if not used.size:
            return pd.DataFrame()
        below = np.vstack([[0, 0], np.cumsum(bins[used[0] : used[-1] + 1], axis=0)])
        stages = (self._first_bin + used[0] + np.arange(len(below))) * self._step
        stages = np.append(stages, stages[-1] + HEADROOM)
        counts, summed_heights = np.vstack([below, below[-1]]).T
        summed_depths = np.maximum(stages * counts - summed_heights, 0)
        # Adding 0 turns -0 into 0.
        return pd.DataFrame(
            {
                "stage_m": stages.round(9) + 0.0,
                "area_m2": counts * cell_area,
                "volume_m3": (summed_depths + 0.0) * cell_area,
            }
        )


def tabulate_storage(
    windows: Iterable[tuple[FloatArray, IntArray]], names: Sequence[str], cell_area: float, step: float = STEP
) -> pd.DataFrame:
    """A table of subbasin, stage_m, area_m2 and volume_m3, for those of the subbasins that have any ground.

    Each window of the DEM has heights, and labels that index `names` or are -1. No window is kept in memory.
    """
    histogram = _Histogram(len(names), step)
    for ground, labels in windows:
        histogram.add(ground, labels)
    return stacked({name: histogram.curve(label, cell_area) for label, name in enumerate(names)}, "subbasin")


def stage_storage(ground: ArrayLike, *, dem_cell_size: float, step: float = STEP) -> pd.DataFrame:
    """The area and the volume of a level pool against its stage (IPET 2006).

    At the stage h, the volume is a Σ max(h - z, 0), summed over cells of area a and height z.

    Args:
        ground: Heights in m on square cells, with NaN for the cells that are left out.
        dem_cell_size: The side of a cell in m.
        step: The difference between the stages in m.

    Returns:
        A table of `stage_m`, `area_m2` and `volume_m3`.
    """
    heights = np.atleast_2d(as_floats(ground).astype(float))
    has_heights = heights.ndim == 2 and not np.isinf(heights).any() and not np.isnan(heights).all()
    if not (has_heights and min(dem_cell_size, step) > 0):
        raise InputError(
            "ground must be a 2D array with finite heights in it, and dem_cell_size and step above 0."
        )
    window = heights, np.zeros(heights.shape, np.int16)
    return tabulate_storage([window], [""], dem_cell_size**2, step).drop(columns="subbasin")
