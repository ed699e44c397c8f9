"""The chance that each reach fails, by mode, at a peak water level (IPET 2006, "Reliability Analysis")."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr

from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import Diagnostics, quoted, suggest
from georisk.core.errors import InputError
from georisk.defenses.materials import FOOT, Material
from georisk.inputs.fragility import FragilityCurve
from georisk.inputs.model import Inputs

SECTION = 1000 * FOOT  # the length that fails as one
MODES = ("stability", "feature", "erosion")
# Each is a function of a module or a `partial` of one, never a closure, so that it has a fingerprint.
Chance = Callable[[FloatArray], FloatArray]


@dataclass(frozen=True)
class Levels:
    """A reach's heights, in m."""

    top: float  # its median crest
    lowest: float
    design: float
    toe: float
    still: float  # of the water outside, with no storm
    raised: float  # by a measure, since its curves were drawn
    crests: FloatArray  # the classes of its crest's profile, from the lowest
    shares: FloatArray  # of its length, that each of them has


class Extent(NamedTuple):
    """Of a piece of levee, and of the whole stretch that it is part of, in m."""

    length: float
    stretch_length: float

    def sections(self, section_length: float | None) -> float:
        """The n of the length effect 1 - (1 - p)ⁿ (IPET 2006, appendix 11).

        A stretch counts as one section at least. With no `section_length`, p is for the whole stretch.
        """
        return self.length / min(section_length or np.inf, self.stretch_length)


@dataclass(frozen=True)
class Fragility:
    """A piece of levee's chances against the peak level, each given that no other mode has struck."""

    source: str
    stability: Chance  # of one section
    stability_sections: float
    features: list[Chance]
    erosion: Chance
    erosion_sections: float | None  # None if erosion has no length effect
    full_erosion: Chance  # that the overtopping is deep enough to cut through the whole levee
    toe: float
    factor: float = 1.0  # on every chance, for a reach that is strengthened


def default_design_level(reach: dict[str, Any], crest: float) -> float:
    """In m, for a reach that gives none: 6 ft under a wall's crest, and 3 ft under a levee's."""
    return crest - FOOT * (6 if reach["type"] == "wall" else 3)


def _never(peaks: FloatArray) -> FloatArray:
    return np.zeros_like(peaks)


def _interpolated(levels: FloatArray, chances: FloatArray, peaks: FloatArray) -> FloatArray:
    return np.interp(peaks, levels, chances, left=0.0)


def _through_points(levels: ArrayLike, chances: ArrayLike) -> Chance:
    return partial(_interpolated, np.asarray(levels), np.asarray(chances))


def _through_material(material: Material, lowest: float, peaks: FloatArray) -> FloatArray:
    """IPET's normal distribution of the depth that breaches, cut off at no overtopping."""
    below = ndtr(-material.mean_depth / material.deviation)
    return np.maximum(ndtr((peaks - lowest - material.mean_depth) / material.deviation) - below, 0) / (
        1 - below
    )


def _from_safety_factor(factor: float, variation: float, levels: Levels, peaks: FloatArray) -> FloatArray:
    """A lognormal factor of safety, given at the design level and inverse to the head over the toe."""
    head = np.maximum(np.minimum(peaks, levels.top) - levels.toe, 1e-12)
    spread = np.sqrt(np.log1p(variation**2))
    return ndtr(spread / 2 - np.log(factor * max(levels.design - levels.toe, 0.1) / head) / spread)


def _placed(curve: FragilityCurve, levels: Levels) -> Chance:
    """A curve is 0 below its first point and level beyond its last. IPET's start from 0 at still water."""
    if curve.levels is not None:
        return _through_points(curve.levels + levels.raised, curve.mean)
    design = min(levels.design, levels.top - 0.01)
    points = [min(levels.still, design - 0.01), design, *(levels.top + FOOT * np.array([0, 0.5, 1, 2, 3]))]
    return _through_points(points, [0, *curve.mean])


def _up_to_the_crest(total: Chance, top: float, peaks: FloatArray) -> FloatArray:
    return total(np.minimum(peaks, top))


def _above_the_crest(total: Chance, at_top: float, sag: float, peaks: FloatArray) -> FloatArray:
    return np.maximum(total(peaks + sag) - at_top, 0) / max(1 - at_top, 1e-300)


def _split(total: Chance, levels: Levels) -> tuple[Chance, Chance]:
    """Up to the crest a curve is stability. What it gains above is erosion, from the lowest point."""
    at_top = float(total(np.array(levels.top)))
    sag = levels.top - levels.lowest
    return partial(_up_to_the_crest, total, levels.top), partial(_above_the_crest, total, at_top, sag)


def _along_the_crest(at_lowest: Chance, levels: Levels, peaks: FloatArray) -> FloatArray:
    """The erosion of a mean section, where each is overtopped by its own depth: 1 - ∏ (1 - pᵢ)^shareᵢ."""
    standing = np.ones(peaks.shape)
    for rise, share in zip([0, *(levels.crests[1:] - levels.lowest)], levels.shares, strict=True):
        standing = standing * np.maximum(1 - at_lowest(peaks - rise), 0) ** share
    return 1 - standing


def _feature_chances(
    features: list[tuple[str, dict[str, Any]]], levels: Levels, inputs: Inputs
) -> list[Chance]:
    """Of gates and transitions that can give way, each with its noun. Each fails as a full breach."""
    chances = []
    for noun, feature in features:
        if name := feature["fragility"]:
            chances.append(_placed(_named(name, f'{noun} "{feature["id"]}"', inputs)[0], levels))
        elif pd.notna(feature["failure_probability"]):
            ends = min(max(levels.still, levels.toe), levels.top - 0.01), levels.top
            chances.append(_through_points(ends, [0, feature["failure_probability"]]))
    return chances


def _named(name: str, user: str, inputs: Inputs) -> list[FragilityCurve]:
    if not (found := [curve for (own, _), curve in inputs.fragility.items() if own == name]):
        remedy = (
            suggest(name, {own for own, _ in inputs.fragility})
            if inputs.fragility
            else "Add defenses.fragility."
        )
        raise InputError(f'{user}: there is no fragility curve "{name}". {remedy}')
    return found


def curves_of(reach: dict[str, Any], inputs: Inputs) -> dict[str, FragilityCurve]:
    """By mode: the curves that a reach's `fragility` names, or else those under its id."""
    name = reach["fragility"] or reach["id"]
    return {mode: curve for (own, mode), curve in inputs.fragility.items() if own == name}


def build_fragility(
    reach: dict[str, Any],
    levels: Levels,
    material: Material,
    extent: Extent,
    features: list[tuple[str, dict[str, Any]]],
    inputs: Inputs,
) -> Fragility:
    """From the reach's curve, or else its factor of safety and its material."""
    if reach["fragility"]:
        _named(reach["fragility"], f'reach "{reach["id"]}"', inputs)
    curves = {mode: _placed(curve, levels) for mode, curve in curves_of(reach, inputs).items()}
    if "" in curves:
        curves["stability"], curves["erosion"] = _split(curves[""], levels)
    source = "table" if curves else "material"
    section_length = inputs.spec.defenses.fragility_length
    stability_sections = extent.sections(section_length)
    erosion_sections = stability_sections if section_length and "erosion" in curves else None
    if section_length and "" in curves and len(levels.crests) > 1:
        curves["erosion"] = partial(_along_the_crest, curves["erosion"], levels)
    if "stability" not in curves and pd.notna(reach["safety_factor"]):
        source = "safety factor"
        curves["stability"] = partial(
            _from_safety_factor, reach["safety_factor"], reach["safety_factor_cv"], levels
        )
        stability_sections = extent.sections(SECTION)
    full_erosion = partial(_through_material, material, levels.lowest)
    return Fragility(
        source=source,
        stability=curves.get("stability", _never),
        stability_sections=stability_sections,
        features=_feature_chances(features, levels, inputs),
        erosion=curves.get("erosion", full_erosion),
        erosion_sections=erosion_sections,
        full_erosion=full_erosion,
        toe=levels.toe,
        factor=reach.get("failure_factor", 1.0),
    )


def warn_of_gaps(fragilities: dict[str, Fragility], inputs: Inputs, diagnostics: Diagnostics) -> None:
    if bare := [name for name, fragility in fragilities.items() if fragility.stability is _never]:
        diagnostics.warn(
            f"Reach {quoted(bare)} has no stability curve or safety_factor, so it can fail only once "
            "overtopped. "
            "That understates the risk."
        )
