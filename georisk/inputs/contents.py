"""The value of buildings' contents, as given or from HEC-FDA's content-to-structure ratios."""

import numpy as np
import pandas as pd

from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import quoted
from georisk.formats.files import InputFile
from georisk.formats.hec_fda import OccupancyType
from georisk.inputs.damage_curves import (
    DamageCurves,
)

_LOWEST_RATIO = 0.02  # of contents to structure; one as low may be a fraction in place of a percent


def _warn_of_contents(file: InputFile, buildings: pd.DataFrame, occupancy_type: OccupancyType) -> None:
    """Warns where an occupancy type's ratio may mislead, for the buildings that use its contents curve."""
    ratio = occupancy_type.ratios.get("C")
    source = f"the {occupancy_type.label} in {occupancy_type.file.spec.path}"
    given = buildings["contents_value"]
    ids_without_value = buildings["id"][given.isna()]
    if ratio is None:
        if len(ids_without_value):
            file.warn(
                f"{len(ids_without_value):,} buildings give no contents_value, and {source} has no "
                f"content-to-structure ratio, so their contents are left out: {quoted(ids_without_value)}. "
                "Give either."
            )
        return
    if len(ids_without_value) and 0 < ratio <= _LOWEST_RATIO:
        occupancy_type.file.warn(
            f"its content-to-structure ratio was read as {100 * ratio:g} %. If that is a fraction, multiply "
            "it by 100.",
            occupancy_type.label,
        )
    ids_with_zero = buildings["id"][(given == 0) & (buildings["value"] > 0)]
    if len(ids_with_zero) and ratio > 0:
        file.warn(
            f"{len(ids_with_zero):,} buildings have a contents_value of 0, which was kept: "
            f"{quoted(ids_with_zero)}. To use the ratio of {100 * ratio:g} % of {source}, leave it empty."
        )
    is_as_structure = np.isclose(given, buildings["value"], rtol=0.01)
    differing = buildings["id"][(given > 0) & ~is_as_structure]
    if len(differing) and ratio == 1:
        file.warn(
            f"{len(differing):,} buildings have a contents_value that differs from their value, and it was "
            f"used: {quoted(differing)}. But {source} has a content-to-structure ratio of 100 %, which often "
            "marks a contents curve that is a share of the structure's value. If it is, their contents' "
            "damage is wrong, so leave contents_value empty."
        )


def contents_values(file: InputFile, buildings: pd.DataFrame, curves: DamageCurves) -> FloatArray:
    """Each building's contents_value, or else its value times HEC-FDA's ratio, or else 0."""
    ratios = {}
    if curves.hec_fda_types:
        for name, of_occupancy in buildings.groupby("occupancy", sort=False):
            if occupancy_type := curves.hec_fda_contents(str(name)):
                _warn_of_contents(file, of_occupancy, occupancy_type)
                ratios[name] = occupancy_type.ratios.get("C", np.nan)
    given = buildings["contents_value"].to_numpy(float)
    by_ratio = (buildings["value"] * buildings["occupancy"].map(ratios)).to_numpy(float)
    is_filled = np.isnan(given) & np.isfinite(by_ratio)
    is_kept = np.isfinite(given) & np.isfinite(by_ratio)
    if is_filled.any():
        file.assume(
            f"{is_filled.sum():,} buildings give no contents_value, so it is their value times the content-"
            f"to-structure ratio of their HEC-FDA occupancy type, {by_ratio[is_filled].sum():,.0f} in all."
        )
    if is_kept.any():
        file.assume(
            f"{is_kept.sum():,} buildings keep their own contents_value, {given[is_kept].sum():,.0f} in all. "
            f"HEC-FDA's content-to-structure ratios would give {by_ratio[is_kept].sum():,.0f}."
        )
    return np.nan_to_num(np.where(is_filled, by_ratio, given))
