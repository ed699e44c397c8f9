"""A levee's crest, toe and slope from its cross-sections (after IPET 2006, "Elevations of Crests").

IPET read its crests from cross-sections of lidar. The rules by which they are found here are our own.
"""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy import ndimage

from georisk.core.arrays import BoolArray, FloatArray, IntArray, as_floats
from georisk.core.errors import InputError
from georisk.terrain.lines import run_lengths
from georisk.terrain.ridge_line import RidgeShape, follow_ridge, measure_sections

SEARCH = 15.0  # m to either side of the line
# A bump that is shorter and higher than this, in m, is a tree, a vehicle or a bridge.
OBJECT_LENGTH = 40.0
OBJECT_HEIGHT = 0.3
OBJECT_SKIRT = 0.05  # m of height, down to which the ground round an object goes with it
LONGEST_GAP = 50.0  # m without heights, that is bridged
LEAST_RIDGE = 0.3  # m that the ground must fall to both sides
CREST_HALF_WIDTH = 3.0  # m to either side of the ridge's track, within which its top lies
SLOPE_SHARE = 0.6  # of a side's height, over which `measure_sections` finds its run


def _noise(heights: FloatArray) -> float:
    """The standard deviation of single heights in m, from their second differences across the sections.

    Slopes do not touch those, and corners only the larger ones. For normal noise σ, a second difference has
    the deviation σ √6, and 30 % of them are smaller than 0.3853 times that.
    """
    sample = heights[:: len(heights) // 200 + 1]
    bends = np.abs(sample[:, 4:] - 2 * sample[:, 2:-2] + sample[:, :-4])
    if not np.isfinite(bends).any():
        return 0.0
    return float(np.nanpercentile(bends, 30)) / (0.3853 * 6**0.5)


def fill_along(values: FloatArray) -> FloatArray:
    """The values with each NaN interpolated from those round it, or held from the nearest at an end."""
    known = np.flatnonzero(np.isfinite(values))
    return np.interp(np.arange(len(values)), known, values[known]) if known.size else values


def _half_object(spacing: float) -> int:
    """Half of the longest object, as a number of stations."""
    return round(OBJECT_LENGTH / 2 / spacing)


def _find_objects(crest: FloatArray, spacing: float) -> BoolArray:
    """The stations on short bumps, with their skirts."""
    filled = np.nan_to_num(fill_along(crest))
    # Mirroring doubles a bump at the very end, so one there must be half as long to be caught.
    without_bumps = ndimage.grey_opening(filled, 2 * _half_object(spacing) + 1, mode="mirror")
    excess = np.nan_to_num(crest - without_bumps)
    return ndimage.binary_dilation(excess > OBJECT_HEIGHT, mask=excess > OBJECT_SKIRT)


def _evened(crest: FloatArray) -> FloatArray:
    """The median of five stations, leaving out those beyond a step of 0.15 m. A dip of 0.1 m is kept."""
    windows = sliding_window_view(np.pad(crest, 2, mode="reflect"), 5)
    is_alike = np.abs(windows - crest[:, None]) < 0.15
    medians = np.nanmedian(np.where(is_alike, windows, np.nan), axis=1)
    return np.where(np.abs(medians - crest) < 0.1, medians, crest)


def clean_crest(crest: FloatArray, spacing: float) -> tuple[FloatArray, np.ndarray]:
    """The crest without objects, with short gaps bridged and noise evened out; and each station's quality."""
    is_object = _find_objects(crest, spacing)
    is_gap = np.isnan(crest)
    is_known = ~is_object & np.isfinite(crest)
    evened = np.full(len(crest), np.nan)
    if is_known.any():
        evened[is_known] = _evened(crest[is_known])
    filled = fill_along(evened)
    is_missing = (is_gap & (run_lengths(is_gap) * spacing > LONGEST_GAP)) | np.isnan(filled)
    quality = np.select([is_missing, is_object, is_gap], ["missing", "object", "bridged"], "good")
    return np.where(is_missing, np.nan, filled), quality.astype(object)


def _check_sections(sections: FloatArray, offsets: FloatArray, spacing: float) -> None:
    has_shape = offsets.ndim == 1 and len(offsets) > 4 and sections.shape[1:] == offsets.shape
    if has_shape and spacing > 0:
        step = offsets[1] - offsets[0]
        if step > 0 and np.allclose(np.diff(offsets), step, rtol=1e-3):
            return
    raise InputError("offsets must rise evenly, one for each column of heights, and spacing must be above 0.")


def _measure_ridge(sections: FloatArray, track: IntArray, searched: IntArray, step: float) -> RidgeShape:
    """The ridge near its track, within the `searched` columns, which are `step` m apart."""
    # On coarse sections the second differences show the levee's shape, and not noise.
    widest_tolerance = 0.25 if step < 1.5 else 0.02
    tolerance = float(np.clip(4 * _noise(sections), 0.02, widest_tolerance))
    half_width = max(round(CREST_HALF_WIDTH / step), 2)
    firsts = np.maximum(track - half_width, searched[0])
    ends = np.minimum(track + half_width, searched[-1]) + 1
    is_unseen = np.isnan(sections[np.arange(len(track)), track])
    return measure_sections(sections, firsts, np.where(is_unseen, firsts, ends), tolerance)


def crest_profile(
    heights: ArrayLike, *, offsets: ArrayLike, spacing: float, search: float = SEARCH
) -> pd.DataFrame:
    """The crest in each cross-section of a levee (after IPET 2006).

    Args:
        heights: A row of heights in m for each section, with NaN for missing.
        offsets: Each column's distance from the levee's line in m, rising evenly.
        spacing: The distance between the sections in m.
        search: How far in m to either side of the line the crest may lie.

    Returns:
        A row for each section, in m. It has the `crest`, its `offset` and `width`, the lower side's `toe`,
        the `height` above that, and that side's `slope` as run over rise. `quality` is "good", "object" or
        "bridged" (both interpolated), "no ridge" or "missing".
    """
    sections = np.atleast_2d(as_floats(heights).astype(np.float32, copy=False))
    across = np.asarray(offsets, float)
    _check_sections(sections, across, spacing)
    step = float(across[1] - across[0])
    searched = np.flatnonzero(np.abs(across) <= max(search, 2 * step))
    if len(searched) < 2:
        raise InputError(f"offsets must come within the {search:g} m that is searched round the line.")
    near_the_line = np.ascontiguousarray(sections[:, searched])
    track = searched[follow_ridge(near_the_line, across[searched], _half_object(spacing))]
    ridge = _measure_ridge(sections, track, searched, step)
    crest, quality = clean_crest(ridge.crest, spacing)

    is_measured = quality == "good"
    left_is_lower = np.isfinite(ridge.left_toe) & ~(ridge.right_toe <= ridge.left_toe)
    toe = np.where(is_measured, np.where(left_is_lower, ridge.left_toe, ridge.right_toe), np.nan)
    run = np.where(left_is_lower, ridge.left_run, ridge.right_run) * step
    height = crest - toe
    # A side with no data is open water, which is taken to lie low.
    falls_to_both_sides = ridge.crest - np.fmax(ridge.left_toe, ridge.right_toe) >= LEAST_RIDGE
    quality[is_measured & ~falls_to_both_sides] = "no ridge"
    columns = {
        "crest": crest,
        "offset": across[0] + step * np.where(is_measured, ridge.middle, track),
        "width": np.where(is_measured, ridge.width * step, np.nan),
        "toe": toe,
        "height": height,
        "slope": run / (SLOPE_SHARE * np.where(height >= LEAST_RIDGE, height, np.nan)),
        "quality": quality,
    }
    return pd.DataFrame(columns)
