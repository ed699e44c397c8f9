"""Chooses a barrier's owner: of the reaches along it, the one whose loads and strength it takes."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from georisk.core.arrays import FloatArray
from georisk.defenses.fragility import Extent, Levels, build_fragility, curves_of, default_design_level
from georisk.defenses.materials import UNKNOWN, find_material
from georisk.defenses.walls import Wall
from georisk.inputs.model import Inputs
from georisk.terrain.lines import frame

TOE_DISTANCE = 30.0  # m to each side of a line, where its toe is looked for
USUAL_HEIGHT = 3.0  # m from toe to crest, where the DEM has no ground beside the line
HIGHEST_OVERTOPPING = 2.0  # m over a crest, up to which two reaches are compared


def _loaded_reaches(inputs: Inputs) -> set[str]:
    """Those that a table of storms or a source of hazard gives a level."""
    names = inputs.reaches["id"]
    hazard = inputs.spec.hazard
    loaded = set()
    if inputs.storms:
        loaded |= set(names[np.isfinite(inputs.storms.peaks).any(axis=0)])
    if hazard:
        for source in hazard.sources:
            loaded |= set(source.reaches or names)
    return loaded


def _toe(wall: Wall, inputs: Inputs) -> float:
    """The median ground in m beside the wall, on both sides."""
    points, normals = frame(wall.line, np.linspace(0, wall.line.length, 9), TOE_DISTANCE)
    beside = np.vstack([points + TOE_DISTANCE * normals, points - TOE_DISTANCE * normals])
    ground = inputs.terrain.grid.sample(inputs.terrain.dem, *beside.T)
    ground = ground[np.isfinite(ground)]
    if not ground.size:
        return wall.mean_crest - USUAL_HEIGHT
    return min(float(np.median(ground)), wall.mean_crest - 0.1)


def _failure_chances(
    reach: dict[str, Any], crest: float, toe: float, peaks: FloatArray, inputs: Inputs
) -> FloatArray:
    """That one section of a reach fails at each of these water levels, if it has this level crest.

    p = 1 - (1 - p_stability) (1 - p_erosion), where erosion needs water over the crest.
    """
    design_level = reach["design_level"]
    if not np.isfinite(design_level):
        design_level = default_design_level(reach, crest)
    levels = Levels(
        top=crest,
        lowest=crest,
        design=design_level,
        toe=toe,
        still=toe,
        raised=0.0,
        crests=np.array([crest]),
        shares=np.ones(1),
    )
    material = find_material(reach["type"] or "levee", reach["material"]) or UNKNOWN
    if not curves_of(reach, inputs):
        # A curve that is named but missing is refused later, with the rest of the event tree's faults.
        reach = reach | {"fragility": ""}
    fragility = build_fragility(reach, levels, material, Extent(1, 1), [], inputs)
    erosion = fragility.erosion(peaks) * (peaks > crest)
    return np.asarray(1 - (1 - fragility.stability(peaks)) * (1 - erosion))


class _Weakness(NamedTuple):
    """How readily a reach fails. Two are compared field by field, and the greater is the weaker."""

    is_strength_given: bool  # A reach with no curve or safety factor only seems strong.
    failure_frequency: float  # a year, in any tabled storms
    mean_chance: float  # over all levels from the toe to above the crest


class Owners:
    """Ranks a study's reaches as owners. `lengths` are the metres that are drawn of each."""

    def __init__(self, inputs: Inputs, drawn: list[Wall]) -> None:
        self._inputs = inputs
        self._reaches = {reach["id"]: reach for reach in inputs.reaches.to_dict("records")}
        self._loaded = _loaded_reaches(inputs)
        self.lengths: Counter[str] = Counter()
        for wall in drawn:
            self.lengths[wall.reach] += wall.line.length

    def _weakness(self, name: str, barrier: Wall) -> _Weakness:
        """The reach's weakness if it had the barrier's crest. It is rounded, so that copies are equal."""
        inputs = self._inputs
        if not inputs.spec.hazard:
            return _Weakness(False, 0.0, 0.0)
        reach = self._reaches[name]
        crest = barrier.mean_crest
        toe = _toe(barrier, inputs)
        frequency = 0.0
        if storms := inputs.storms:
            peaks = np.fmax.reduce(storms.peaks[:, inputs.reaches["id"].isin(barrier.reaches)], axis=1)
            loads = np.nan_to_num(peaks.astype(float), nan=-np.inf)
            chances = _failure_chances(reach, crest, toe, loads, inputs)
            frequency = float(storms.rates @ np.where(np.isnan(peaks), 0, chances))
        all_levels = np.linspace(toe, crest + HIGHEST_OVERTOPPING, 200)
        mean_chance = float(_failure_chances(reach, crest, toe, all_levels, inputs).mean())
        is_strength_given = bool(curves_of(reach, inputs) or np.isfinite(reach["safety_factor"]))
        return _Weakness(is_strength_given, round(frequency, 12), round(mean_chance, 9))

    def choose(self, barrier: Wall) -> str:
        """The owner: a reach that storms load, then the weakest, then the longest, then the first by name."""

        def rank(name: str) -> tuple[object, ...]:
            return name in self._loaded, self._weakness(name, barrier), round(self.lengths[name])

        return max(sorted(barrier.reaches), key=rank)

    def are_alike(self, barrier: Wall) -> bool:
        """Whether its reaches are equally strong, and so may be copies of one."""
        return len({self._weakness(name, barrier) for name in barrier.reaches}) == 1
