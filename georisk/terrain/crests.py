"""A levee's crest, toe and slope from its cross-sections (after IPET 2006, "Elevations of Crests")."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy import ndimage

from georisk.core.arrays import BoolArray, FloatArray, as_floats
from georisk.core.errors import InputError
from georisk.terrain.lines import run_lengths
from georisk.terrain.ridge_line import follow_ridge, measure_sections

SEARCH = 15.0  # m to either side of the line
OBJECT_LENGTH, OBJECT_HEIGHT = 40.0, 0.3  # m: a shorter, higher bump is a tree, a vehicle or a bridge
LONGEST_GAP = 50.0  # m
LEAST_RIDGE = 0.3  # m that the ground must fall to both sides


def _noise(heights: FloatArray) -> float:
    """The scatter of single heights, from the smaller second differences, which slopes do not touch."""
    some = heights[:: len(heights) // 200 + 1]
    bends = np.abs(some[:, 4:] - 2 * some[:, 2:-2] + some[:, :-4])
    return float(np.nanpercentile(bends, 30)) / (0.3853 * 6**0.5) if np.isfinite(bends).any() else 0.0


def fill_along(values: FloatArray) -> FloatArray:
    known = np.flatnonzero(np.isfinite(values))
    return np.interp(np.arange(len(values)), known, values[known]) if known.size else values


def _objects(crest: FloatArray, half: int) -> BoolArray:
    """Short bumps, with their skirts."""
    filled = fill_along(crest)
    # Mirroring doubles a bump at the very end, so one there must be half as long to be caught.
    excess = np.nan_to_num(crest - ndimage.grey_opening(np.nan_to_num(filled), 2 * half + 1, mode="mirror"))
    return ndimage.binary_dilation(excess > OBJECT_HEIGHT, mask=excess > 0.05)


def _evened(crest: FloatArray) -> FloatArray:
    """The median of five stations, leaving out those beyond a step. A dip of 0.1 m or more is kept."""
    near = sliding_window_view(np.pad(crest, 2, mode="reflect"), 5)
    even = np.nanmedian(np.where(np.abs(near - crest[:, None]) < 0.15, near, np.nan), axis=1)
    return np.where(np.abs(even - crest) < 0.1, even, crest)


def clean_crest(crest: FloatArray, spacing: float) -> tuple[FloatArray, np.ndarray]:
    """Without objects, with short gaps bridged and noise evened out; and each station's quality."""
    objects = _objects(crest, round(OBJECT_LENGTH / 2 / spacing))
    known, even = ~objects & np.isfinite(crest), np.full(len(crest), np.nan)
    if known.any():
        even[known] = _evened(crest[known])
    filled, gap = fill_along(even), np.isnan(crest)
    lost = (gap & (run_lengths(gap) * spacing > LONGEST_GAP)) | np.isnan(filled)
    cleaned = np.where(lost, np.nan, filled)
    return cleaned, np.select([lost, objects, gap], ["missing", "object", "bridged"], "good").astype(object)


def crest_profile(
    heights: ArrayLike, *, offsets: ArrayLike, spacing: float, search: float = SEARCH
) -> pd.DataFrame:
    """The crest in each cross-section of a levee, within `search` m of its line.

    `heights` has a row for each section, `spacing` m apart, in m with NaN for missing. `offsets` gives each
    column's distance from the line in m, rising evenly. The result has a row for each section: `crest`, its
    `offset` and `width`, the lower side's `toe`, the `height` above that, and that side's `slope` as run
    over rise. `quality` is "good", "object" or "bridged" (interpolated), "no ridge" or "missing".
    """
    sections, across = (
        np.atleast_2d(as_floats(heights).astype(np.float32, copy=False)),
        np.asarray(offsets, float),
    )
    even = (
        across.ndim == 1
        and len(across) > 4
        and np.allclose(np.diff(across), across[1] - across[0], rtol=1e-3)
    )
    if not (even and across[1] > across[0] and sections.shape[1:] == across.shape and spacing > 0):
        raise InputError(
            "offsets must rise evenly, one for each column of heights, and spacing must be above 0."
        )
    step = float(across[1] - across[0])
    within = np.flatnonzero(np.abs(across) <= max(search, 2 * step))
    if len(within) < 2:
        raise InputError(f"offsets must come within the {search:g} m that is searched round the line.")
    searched = np.ascontiguousarray(sections[:, within])
    track = within[follow_ridge(searched, across[within], round(OBJECT_LENGTH / 2 / spacing))]
    tolerance = float(np.clip(4 * _noise(sections), 0.02, 0.25 if step < 1.5 else 0.02))
    near = max(round(3 / step), 2)
    firsts, ends = np.maximum(track - near, within[0]), np.minimum(track + near, within[-1]) + 1
    unseen = np.isnan(sections[np.arange(len(track)), track])
    found = measure_sections(sections, firsts, np.where(unseen, firsts, ends), tolerance)
    raw, middle, width, right_toe, right_run, left_toe, left_run = found.T
    crest, quality = clean_crest(raw, spacing)

    measured = quality == "good"
    left = ~(right_toe <= left_toe) & np.isfinite(left_toe)
    toe = np.where(measured, np.where(left, left_toe, right_toe), np.nan)
    # A side with no data is open water, which is taken to lie low.
    ridge = raw - np.fmax(left_toe, right_toe) >= LEAST_RIDGE
    quality[measured & ~ridge] = "no ridge"
    height = np.where(crest - toe >= LEAST_RIDGE, crest - toe, np.nan)
    columns = {
        "crest": crest,
        "offset": across[0] + step * np.where(measured, middle, track),
        "width": np.where(measured, width * step, np.nan),
        "toe": toe,
        "height": crest - toe,
        "slope": np.where(left, left_run, right_run) * step / (0.6 * height),
        "quality": quality,
    }
    return pd.DataFrame(columns)
