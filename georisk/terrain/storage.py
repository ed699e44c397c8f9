"""Stage, area and volume (IPET 2006, "Water Elevation and Volume"), exact for the DEM's cells."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from georisk.core.arrays import FloatArray, IntArray, as_floats, kernel
from georisk.core.errors import InputError

STEP = 0.05  # m between stages
HEADROOM = 10.0  # m above the highest ground, for the last row; the curve is straight up to there
MOST_BINS = 20_000_000


@kernel
def _tally(ground: FloatArray, labels: IntArray, first: int, step: float, bins: FloatArray) -> None:
    """Add each cell to the count and the summed height of its label's bin."""
    inverse = 1 / step
    for row in range(ground.shape[0]):
        for column in range(ground.shape[1]):
            height, label = ground[row, column], labels[row, column]
            if label >= 0 and height == height:
                at = int(height * inverse - first)
                bins[label, at, 0] += 1
                bins[label, at, 1] += height


def _curve(bins: FloatArray, first: int, step: float) -> FloatArray:
    """Rows of stage, flooded cells and their summed depth. Below a bin's top, all its cells are flooded."""
    used = np.flatnonzero(bins[:, 0])
    counts, heights = np.vstack([[0, 0], np.cumsum(bins[used[0] : used[-1] + 1], axis=0)]).T
    stages = (first + used[0] + np.arange(len(counts))) * step
    stages, counts, heights = (
        np.append(stages, stages[-1] + HEADROOM),
        *(np.append(v, v[-1]) for v in (counts, heights)),
    )
    return np.column_stack([stages.round(9) + 0.0, counts, np.maximum(stages * counts - heights, 0) + 0.0])


def tabulate_storage(
    windows: Iterable[tuple[FloatArray, IntArray]], names: Sequence[str], cell_area: float, step: float = STEP
) -> pd.DataFrame:
    """From windows of heights and of labels, which index `names` or are -1. No window is kept."""
    bins, first = np.zeros((len(names), 0, 2)), 0
    for ground, labels in windows:
        low, high = np.fmin.reduce(ground, axis=None), np.fmax.reduce(ground, axis=None)
        if np.isnan(low):
            continue
        low, high = int(np.floor(low / step)) - 2, int(high / step) + 3
        first = first if bins.size else low
        below, above = max(first - low, 0), max(high - first - bins.shape[1], 0)
        if len(names) * (below + bins.shape[1] + above) > MOST_BINS:
            span = f"heights from {low * step:.0f} to {high * step:.0f} m"
            raise InputError(
                f"The DEM has {span}, too many steps of {step:g} m. Check its nodata, or use a larger step."
            )
        if below or above:
            bins, first = np.pad(bins, ((0, 0), (below, above), (0, 0))), first - below
        _tally(ground, labels, first, step, bins)
    columns = ["stage_m", "area_m2", "volume_m3"]
    curves = {
        name: pd.DataFrame(_curve(own, first, step) * [1, cell_area, cell_area], columns=columns)
        for name, own in zip(names, bins, strict=True)
        if own[:, 0].any()
    }
    return (
        pd.concat(curves, names=["subbasin"]).reset_index("subbasin").reset_index(drop=True)
        if curves
        else pd.DataFrame()
    )


def stage_storage(ground: ArrayLike, *, dem_cell_size: float, step: float = STEP) -> pd.DataFrame:
    """`stage_m`, and the `area_m2` and `volume_m3` of a level pool at that stage, every `step` m.

    `ground` is an array of heights in m on square cells of `dem_cell_size` m, with NaN for cells left out.
    """
    heights = np.atleast_2d(as_floats(ground).astype(float))
    if (
        heights.ndim != 2
        or np.isinf(heights).any()
        or np.isnan(heights).all()
        or not min(dem_cell_size, step) > 0
    ):
        raise InputError(
            "ground must be a 2D array with finite heights in it, and dem_cell_size and step above 0."
        )
    window = heights, np.zeros(heights.shape, np.int16)
    return tabulate_storage([window], [""], dem_cell_size**2, step).drop(columns="subbasin")
