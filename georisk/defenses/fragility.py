"""The chance that each reach fails, by mode, at a peak water level (IPET 2006, "Reliability Analysis")."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr

from georisk.core.arrays import FloatArray
from georisk.core.errors import InputError
from georisk.core.notes import quoted, suggest
from georisk.defenses.materials import FOOT, Material
from georisk.inputs.fragility import Curve
from georisk.inputs.model import Inputs

SECTION = 1000 * FOOT  # the length that fails as one
MODES = ("stability", "feature", "erosion")
Chance = Callable[[FloatArray], FloatArray]


@dataclass(frozen=True)
class Levels:
    """A reach's heights, in m."""

    top: float  # its median crest
    lowest: float
    design: float
    toe: float
    raised: float  # by a measure, since its curves were drawn


@dataclass(frozen=True)
class Fragility:
    """Chances against the peak level, each given that the modes before it have not struck."""

    source: str
    stability: Chance
    features: list[Chance]
    erosion: Chance
    full_erosion: Chance  # that the overtopping is deep enough to cut through the whole levee
    toe: float
    factor: float = 1.0  # on every chance, for a reach that is strengthened

    def chances(self, peaks: FloatArray) -> FloatArray:
        """Rows of failure by stability, a feature, full erosion and partial erosion. They add."""
        stability, feature = self.stability(peaks), 1 - np.prod([1 - f(peaks) for f in self.features], axis=0)
        standing, erosion = (1 - stability) * (1 - feature), self.erosion(peaks)
        full = np.minimum(erosion, self.full_erosion(peaks))
        return self.factor * np.array(
            [stability, (1 - stability) * feature, standing * full, standing * (erosion - full)]
        )


def _never(peaks: FloatArray) -> FloatArray:
    return np.zeros_like(peaks)


def _through_points(levels: ArrayLike, chances: ArrayLike) -> Chance:
    return lambda peaks: np.interp(peaks, np.asarray(levels), np.asarray(chances), left=0.0)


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


def _lengthened(chance: Chance, sections: float) -> Chance:
    return chance if sections <= 1 else lambda peaks: 1 - (1 - chance(peaks)) ** sections


def _placed(curve: Curve, levels: Levels, sea_level: float) -> Chance:
    """A curve is 0 below its first point and level beyond its last. IPET's start from 0 at sea level."""
    if curve.levels is not None:
        return _through_points(curve.levels + levels.raised, curve.mean)
    design = min(levels.design, levels.top - 0.01)
    points = [min(sea_level, design - 0.01), design, *(levels.top + FOOT * np.array([0, 0.5, 1, 2, 3]))]
    return _through_points(points, [0, *curve.mean])


def _split(total: Chance, levels: Levels) -> tuple[Chance, Chance]:
    """Up to the crest a curve is stability. What it gains above is erosion, from the lowest point."""
    at_top, sag = float(total(np.array(levels.top))), levels.top - levels.lowest
    return (
        lambda peaks: total(np.minimum(peaks, levels.top)),
        lambda peaks: np.maximum(total(peaks + sag) - at_top, 0) / max(1 - at_top, 1e-300),
    )


def _features(reach: str, levels: Levels, inputs: Inputs) -> list[Chance]:
    """Gates and transitions that can give way. Each fails as a full breach of its reach."""
    found, sea_level = [], inputs.spec.defenses.sea_level
    for noun, layer in (("gate", inputs.gates), ("transition", inputs.transitions)):
        for feature in layer[layer["reach"] == reach].to_dict("records") if len(layer) else []:
            if name := feature["fragility"]:
                found.append(_placed(_named(name, f'{noun} "{feature["id"]}"', inputs)[0], levels, sea_level))
            elif pd.notna(feature["failure_probability"]):
                ends = min(max(sea_level, levels.toe), levels.top - 0.01), levels.top
                found.append(_through_points(ends, [0, feature["failure_probability"]]))
    return found


def _named(name: str, user: str, inputs: Inputs) -> list[Curve]:
    if not (found := [curve for (own, _), curve in inputs.fragility.items() if own == name]):
        remedy = (
            suggest(name, {own for own, _ in inputs.fragility})
            if inputs.fragility
            else "Add defenses.fragility."
        )
        raise InputError(f'{user}: there is no fragility curve "{name}". {remedy}')
    return found


def build_fragility(
    reach: dict[str, Any], levels: Levels, material: Material, length: float, inputs: Inputs
) -> Fragility:
    """From the reach's curve, or else its factor of safety and its material."""
    spec, name = inputs.spec.defenses, reach["fragility"] or reach["id"]
    if reach["fragility"]:
        _named(name, f'reach "{reach["id"]}"', inputs)
    sections = length / spec.fragility_length if spec.fragility_length else 1
    curves = {
        mode: _lengthened(_placed(curve, levels, spec.sea_level), sections)
        for (own, mode), curve in inputs.fragility.items()
        if own == name
    }
    if "" in curves:
        curves["stability"], curves["erosion"] = _split(curves[""], levels)
    source = "table" if curves else "material"
    if "stability" not in curves and pd.notna(reach["safety_factor"]):
        chance = partial(_from_safety_factor, reach["safety_factor"], reach["safety_factor_cv"], levels)
        source, curves["stability"] = "safety factor", _lengthened(chance, length / SECTION)
    full = partial(_through_material, material, levels.lowest)
    features = _features(reach["id"], levels, inputs)
    return Fragility(
        source,
        curves.get("stability", _never),
        features,
        curves.get("erosion", full),
        full,
        levels.toe,
        reach.get("failure_factor", 1.0),
    )


def warn_of_gaps(fragilities: dict[str, Fragility], inputs: Inputs) -> None:
    if bare := [name for name, fragility in fragilities.items() if fragility.stability is _never]:
        inputs.files.notes.warn(
            f"Reach {quoted(bare)} has no stability curve or safety_factor, so it can fail only once "
            "overtopped. "
            "That understates the risk."
        )
