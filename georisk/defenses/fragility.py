"""Fragility: the chance that a reach fails at a peak water level (IPET 2006, "Reliability Analysis").

A reach fails in one of three modes: by stability, at a feature such as a gate, or by erosion when it is
overtopped. Levels are in m.
"""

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

SECTION = 1000 * FOOT  # the length that fails as one (IPET 2006, appendix 11)
MODES = ("stability", "feature", "erosion")
# A chance of failing against the peak level.
# Each is a function of a module or a `partial` of one, never a closure, so that it has a fingerprint.
Chance = Callable[[FloatArray], FloatArray]


@dataclass(frozen=True)
class Levels:
    """A reach's heights, in m."""

    top: float  # its median crest
    lowest: float
    design: float  # the water level that it was designed for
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

        It is the length over `section_length`, both in m, and p is the chance that one section fails. By our
        own rule, a stretch counts as one section at least. With no `section_length`, p is for the whole
        stretch.
        """
        return self.length / min(section_length or np.inf, self.stretch_length)


@dataclass(frozen=True)
class Fragility:
    """A piece of levee's chances against the peak level, each given that no other mode has struck."""

    source: str  # "table", "safety factor" or "material"
    stability: Chance  # of one section
    stability_sections: float  # the n of the length effect
    features: list[Chance]  # of its gates and transitions
    erosion: Chance
    erosion_sections: float | None  # None if erosion has no length effect
    full_erosion: Chance  # that the overtopping is deep enough to cut through the whole levee
    toe: float
    factor: float = 1.0  # on every chance, for a reach that is strengthened


def default_design_level(reach: dict[str, Any], crest: float) -> float:
    """In m, for a reach that gives none: 6 ft under a wall's crest, and 3 ft under a levee's.

    The first is from Table B-1 of IPET (2006, appendix 11), and the second from "Fragility curves" in
    volume 8.
    """
    return crest - FOOT * (6 if reach["type"] == "wall" else 3)


def _never(peaks: FloatArray) -> FloatArray:
    return np.zeros_like(peaks)


def _interpolated(levels: FloatArray, chances: FloatArray, peaks: FloatArray) -> FloatArray:
    return np.interp(peaks, levels, chances, left=0.0)


def _through_points(levels: ArrayLike, chances: ArrayLike) -> Chance:
    """A curve that is linear between its points, 0 below the first, and level beyond the last."""
    return partial(_interpolated, np.asarray(levels), np.asarray(chances))


def _full_erosion(material: Material, lowest_crest: float, peaks: FloatArray) -> FloatArray:
    """The chance that overtopping cuts through the whole levee (after IPET 2006, "Breach Parameters").

        p = (Φ((d - μ) / σ) - Φ(-μ / σ)) / (1 - Φ(-μ / σ))

    d is the depth over the lowest crest, and μ and σ are the mean and the standard deviation of the depth
    that breaches the material, all in m. IPET gives only μ and σ. That the depth is normal, and is cut off at
    no overtopping, is our own rule.
    """
    with_no_overtopping = ndtr(-material.mean_depth / material.deviation)
    uncut = ndtr((peaks - lowest_crest - material.mean_depth) / material.deviation)
    return np.maximum(uncut - with_no_overtopping, 0) / (1 - with_no_overtopping)


def _from_safety_factor(factor: float, variation: float, levels: Levels, peaks: FloatArray) -> FloatArray:
    """The chance that a lognormal factor of safety F is below 1.

        p = Φ(ζ / 2 - ln F / ζ),    ζ² = ln(1 + V²),    F = F_design H_design / H

    `factor` is the mean F_design at the design level, and `variation` its coefficient of variation V. H is
    the head over the toe in m, which stops growing at the crest. That F falls inversely with H is our own
    rule.
    """
    head = np.maximum(np.minimum(peaks, levels.top) - levels.toe, 1e-12)
    design_head = max(levels.design - levels.toe, 0.1)
    log_deviation = np.sqrt(np.log1p(variation**2))
    return ndtr(log_deviation / 2 - np.log(factor * design_head / head) / log_deviation)


def _placed(curve: FragilityCurve, levels: Levels) -> Chance:
    """A table's curve on a reach. It rises with a crest that a measure has raised.

    A curve in IPET's form has no levels of its own. Its points are at the design level, the crest, and 0.5,
    1, 2 and 3 ft of overtopping, and it starts from 0 at still water. IPET (2006, "Fragility curves") draws a
    smooth curve down to sea level, where we draw straight lines.
    """
    if curve.levels is not None:
        return _through_points(curve.levels + levels.raised, curve.mean)
    design = min(levels.design, levels.top - 0.01)
    still = min(levels.still, design - 0.01)
    overtopped = levels.top + FOOT * np.array([0, 0.5, 1, 2, 3])
    return _through_points([still, design, *overtopped], [0, *curve.mean])


def _up_to_the_crest(total: Chance, top: float, peaks: FloatArray) -> FloatArray:
    return total(np.minimum(peaks, top))


def _above_the_crest(total: Chance, at_top: float, sag: float, peaks: FloatArray) -> FloatArray:
    return np.maximum(total(peaks + sag) - at_top, 0) / max(1 - at_top, 1e-300)


def _split(total: Chance, levels: Levels) -> tuple[Chance, Chance]:
    """Parts a curve of all modes into stability and erosion, by a rule of our own.

    Up to the crest it is stability. What it gains above is erosion, given that the levee stood:
    (p(h) - p(crest)) / (1 - p(crest)). That starts when the lowest point is overtopped.
    """
    at_top = float(total(np.array(levels.top)))
    sag = levels.top - levels.lowest
    return partial(_up_to_the_crest, total, levels.top), partial(_above_the_crest, total, at_top, sag)


def _along_the_crest(at_lowest: Chance, levels: Levels, peaks: FloatArray) -> FloatArray:
    """The erosion of a mean section, where each is overtopped by its own depth: 1 - ∏ (1 - pᵢ)^shareᵢ."""
    standing = np.ones(peaks.shape)
    rises_over_lowest = [0, *(levels.crests[1:] - levels.lowest)]
    for rise, share in zip(rises_over_lowest, levels.shares, strict=True):
        standing = standing * np.maximum(1 - at_lowest(peaks - rise), 0) ** share
    return 1 - standing


def _feature_chances(
    features: list[tuple[str, dict[str, Any]]], levels: Levels, inputs: Inputs
) -> list[Chance]:
    """The curves of the gates and transitions that can give way. Each comes with its noun, for messages.

    A plain failure_probability holds at the crest, and falls in a line to 0 at still water or the toe.
    """
    chances = []
    for noun, feature in features:
        if feature["fragility"]:
            curves = _named_curves(feature["fragility"], f'{noun} "{feature["id"]}"', inputs)
            chances.append(_placed(curves[0], levels))
        elif pd.notna(feature["failure_probability"]):
            unloaded = min(max(levels.still, levels.toe), levels.top - 0.01)
            chances.append(_through_points([unloaded, levels.top], [0, feature["failure_probability"]]))
    return chances


def _named_curves(name: str, user: str, inputs: Inputs) -> list[FragilityCurve]:
    """The curves of this name, of any mode. `user` is how the error names what asked for them."""
    curves = [curve for (curve_name, _mode), curve in inputs.fragility.items() if curve_name == name]
    if curves:
        return curves
    known = {curve_name for curve_name, _mode in inputs.fragility}
    remedy = suggest(name, known) if known else "Add defenses.fragility."
    raise InputError(f'{user}: there is no fragility curve "{name}". {remedy}')


def curves_of(reach: dict[str, Any], inputs: Inputs) -> dict[str, FragilityCurve]:
    """The curves that a reach's `fragility` names, or else those under its id, by mode. "" is all modes."""
    name = reach["fragility"] or reach["id"]
    return {mode: curve for (curve_name, mode), curve in inputs.fragility.items() if curve_name == name}


def build_fragility(
    reach: dict[str, Any],
    levels: Levels,
    material: Material,
    extent: Extent,
    features: list[tuple[str, dict[str, Any]]],
    inputs: Inputs,
) -> Fragility:
    """A piece of a reach's fragility: from its curves, or else from its factor of safety and its material."""
    if reach["fragility"]:
        _named_curves(reach["fragility"], f'reach "{reach["id"]}"', inputs)
    curves = {mode: _placed(curve, levels) for mode, curve in curves_of(reach, inputs).items()}
    has_one_curve = "" in curves
    if has_one_curve:
        curves["stability"], curves["erosion"] = _split(curves[""], levels)
    source = "table" if curves else "material"
    section_length = inputs.spec.defenses.fragility_length
    stability_sections = extent.sections(section_length)
    erosion_sections = stability_sections if section_length and "erosion" in curves else None
    if section_length and has_one_curve and len(levels.crests) > 1:
        curves["erosion"] = partial(_along_the_crest, curves["erosion"], levels)
    if "stability" not in curves and pd.notna(reach["safety_factor"]):
        source = "safety factor"
        curves["stability"] = partial(
            _from_safety_factor, reach["safety_factor"], reach["safety_factor_cv"], levels
        )
        stability_sections = extent.sections(SECTION)
    full_erosion = partial(_full_erosion, material, levels.lowest)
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
    """Warns of the reaches that nothing but overtopping can breach."""
    without_stability = [name for name, fragility in fragilities.items() if fragility.stability is _never]
    if without_stability:
        diagnostics.warn(
            f"Reach {quoted(without_stability)} has no stability curve or safety_factor, so it can fail only "
            "once overtopped. That understates the risk."
        )
