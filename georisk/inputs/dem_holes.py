"""Nodata within a DEM: small holes are flaws in the survey, and the rest is water."""

import numpy as np
from rasterio.fill import fillnodata
from scipy import ndimage

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.formats.files import InputFile
from georisk.formats.missing import BEYOND_ANY_FLOOD, find_stray_zeros

SMALL_HOLE = 5  # cells across, up to which a hole is filled unless the study says otherwise
FEWEST_REAL_HEIGHTS = 10  # with fewer different heights a DEM is a drawing, such as a floor within walls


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
    is_drawing = is_stray.sum() > others.size and np.unique(others).size < FEWEST_REAL_HEIGHTS
    if is_drawing:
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


def label_holes(is_missing: BoolArray) -> IntArray:
    """Numbers the patches of nodata from 1, with 0 elsewhere. Cells that share only a corner are joined."""
    labels, _ = ndimage.label(is_missing, np.ones((3, 3)))
    return labels


def touches_edge(box: tuple[slice, slice], shape: tuple[int, ...]) -> bool:
    """Whether a box of rows and columns reaches the edge of a grid of this shape."""
    return any(span.start == 0 or span.stop == size for span, size in zip(box, shape, strict=True))


def cells_across(box: tuple[slice, slice]) -> int:
    """The longer side of a box of rows and columns."""
    return max(span.stop - span.start for span in box)


def with_rim(box: tuple[slice, slice]) -> tuple[slice, slice]:
    """A box of rows and columns, widened by one cell on every side."""
    rows, columns = box
    return slice(rows.start - 1, rows.stop + 1), slice(columns.start - 1, columns.stop + 1)


def fill_holes(heights: FloatArray, cell_size: float, widest: float | None, file: InputFile) -> None:
    """Fills, in place, each hole that has heights all round and is no more than `widest` m across."""
    widest_in_cells = SMALL_HOLE if widest is None else int(widest / cell_size + 1e-6)
    is_missing = np.isnan(heights)
    if not is_missing.any():
        return
    labels = label_holes(is_missing)
    search_distance = 2 * widest_in_cells + 2
    filled_sizes = []
    kept_sizes = []
    for number, box in enumerate(ndimage.find_objects(labels), 1):
        if touches_edge(box, heights.shape):
            continue
        window = with_rim(box)
        is_hole = labels[window] == number
        if cells_across(box) > widest_in_cells:
            kept_sizes.append(is_hole.sum())
            continue
        # Inverse distance alone leaves a step on a slope, which the smoothing takes out.
        patched = fillnodata(
            heights[window].copy(), ~is_missing[window], search_distance, smoothing_iterations=20
        )
        heights[window][is_hole] = patched[is_hole]
        filled_sizes.append(is_hole.sum())

    limit = f"{widest_in_cells * cell_size:.4g} m across"
    if filled_sizes:
        file.assume(
            f"{len(filled_sizes):,} holes in {file.spec.path} ({sum(filled_sizes):,} cells) are up to "
            f"{limit}, and were filled from their rims."
        )
    if kept_sizes:
        square_km = sum(kept_sizes) * cell_size**2 / 1e6
        file.assume(
            f"{len(kept_sizes):,} holes in {file.spec.path} ({square_km:.3g} km²) are over {limit}, so they "
            "are taken as open water, which no flood crosses. If they are land, raise terrain.fill_holes."
        )
