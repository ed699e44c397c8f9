"""Nodata within a DEM: small holes are flaws in the survey, and the rest is water."""

import numpy as np
from rasterio.fill import fillnodata
from scipy import ndimage

from georisk.core.arrays import FloatArray
from georisk.formats.files import InputFile
from georisk.formats.missing import BEYOND_ANY_FLOOD, find_stray_zeros

SMALL = 5  # cells
RELIEF = 10  # different heights, short of which a DEM is a drawing, such as a floor with walls round it


def clear_stray_zeros(heights: FloatArray, zero: float, file: InputFile) -> None:
    """Makes nodata, in place, of the 0 that a DEM holds far from all its other heights.

    `zero` is the file's 0 on the study's datum. A 0 that could be real ground is only warned of.
    """
    if not (heights == np.float32(zero)).any():
        return
    is_stray = find_stray_zeros(heights - np.float32(zero))
    if not is_stray.any():
        return
    others = heights[~is_stray & np.isfinite(heights)]
    if is_stray.sum() > others.size and np.unique(others).size < RELIEF:
        return
    if np.abs(others - zero).min() > BEYOND_ANY_FLOOD:
        heights[is_stray] = np.nan
        file.warn(
            "holds 0, far from all its other heights, without calling it nodata. It was read as nodata."
        )
    else:
        file.warn(
            "holds 0, far from all its other heights. If that marks no data, set it as its nodata value."
        )


def fill_holes(heights: FloatArray, cell_size: float, widest: float | None, file: InputFile) -> None:
    """Fills, in place, each hole that has heights all round and is no more than `widest` m across."""
    most = SMALL if widest is None else int(widest / cell_size + 1e-6)
    if not (missing := np.isnan(heights)).any():
        return
    labels, _ = ndimage.label(missing, np.ones((3, 3)))
    filled, kept = [], []
    for number, box in enumerate(ndimage.find_objects(labels), 1):
        if any(span.start == 0 or span.stop == size for span, size in zip(box, heights.shape, strict=True)):
            continue
        around = tuple(slice(span.start - 1, span.stop + 1) for span in box)
        hole = labels[around] == number
        if max(hole.shape) - 2 > most:
            kept.append(hole.sum())
            continue
        # Inverse distance alone leaves a step on a slope, which the smoothing takes out.
        patched = fillnodata(heights[around].copy(), ~missing[around], 2 * most + 2, smoothing_iterations=20)
        heights[around][hole] = patched[hole]
        filled.append(hole.sum())
    rule = f"{most * cell_size:.4g} m across"
    if filled:
        file.assume(
            f"{len(filled):,} holes in {file.spec.path} ({sum(filled):,} cells) are up to {rule}, and were "
            "filled from their rims."
        )
    if kept:
        file.assume(
            f"{len(kept):,} holes in {file.spec.path} ({sum(kept) * cell_size**2 / 1e6:.3g} km²) are "
            f"over {rule}, "
            "so they are taken as open water, which no flood crosses. If they are land, raise "
            "terrain.fill_holes."
        )
