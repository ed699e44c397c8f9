"""Whether the named floods hold each other, as return periods do and separate events need not."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from georisk.consequences.outcome import Outcome
from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import Diagnostics, quoted
from georisk.hazard.families import Family
from georisk.inputs.model import Inputs, Scenario, Simulation

BLOCKS = 64  # along each side of the grid
STRAY = 0.1  # of a flood's water, that may lie outside another which still holds it
FALL = 0.01  # the share by which damage may fall toward a rarer flood, as two runs of a model can differ


class Sketch(NamedTuple):
    """What is kept of a flood, so that memory does not grow with the size of the maps."""

    water: FloatArray  # the summed depth in each block of the grid
    damage: float

    @classmethod
    def of(cls, outcome: Outcome) -> "Sketch":
        water = np.nan_to_num(outcome.event.flood.depth)
        for axis, count in enumerate(water.shape):
            water = np.add.reduceat(water, np.arange(0, count, -(-count // BLOCKS)), axis=axis)
        return cls(water.ravel(), outcome.totals.get("damage", 0.0))

    def share_outside(self, other: "Sketch") -> float:
        """Of its water, what the other flood lacks."""
        return float(np.maximum(self.water - other.water, 0).sum() / max(self.water.sum(), 1e-30))


def _ways_in(scenario: Scenario) -> set[str]:
    """The breaches, gates and reaches through which a simulated flood comes."""
    if not isinstance(water := scenario.water, Simulation):
        return set()
    return {gap.point.wkt for gap in water.gaps} | {own.reach for own in water.overtopping}


def warn_of_nested_probabilities(
    sketches: dict[str, Sketch], inputs: Inputs, diagnostics: Diagnostics
) -> None:
    """Two breaches in different places are separate events, even where they fill the same polder."""
    chances = {
        own.spec.name: own.spec.probability or 1 / (own.spec.return_period or np.inf)
        for own in inputs.scenarios
    }
    counted = [own for own in inputs.scenarios if chances[own.spec.name] and own.spec.name in sketches]
    counted = [own for own in counted if sketches[own.spec.name].water.any()]
    counted.sort(key=lambda own: -chances[own.spec.name])
    nested: dict[str, None] = {}
    for number, commoner in enumerate(counted):
        inner = sketches[commoner.spec.name]
        for rarer in counted[number + 1 :]:
            outer = sketches[rarer.spec.name]
            if (
                (commoner.spec.probability or rarer.spec.probability)
                and chances[rarer.spec.name] < chances[commoner.spec.name]
                and outer.water.sum() > inner.water.sum()
                and _ways_in(commoner) <= _ways_in(rarer)
                and inner.share_outside(outer) <= STRAY
            ):
                nested |= dict.fromkeys([commoner.spec.name, rarer.spec.name])
                break
    if nested:
        diagnostics.warn(
            f"The scenarios {quoted(nested)} look nested: each rarer flood holds a commoner one. Their "
            "probabilities were added, as those of separate events. If they are floods of one source by "
            "return period, that counts them more than once: give each a return_period in place of its "
            "probability."
        )


def warn_of_unnested(
    family: Family, sketches: dict[str, Sketch], inputs: Inputs, diagnostics: Diagnostics
) -> None:
    faults = []
    for commoner, rarer in pairwise(point.name for point in family.points if point.floods):
        inner, outer = sketches[commoner], sketches[rarer]
        if (share := inner.share_outside(outer)) > STRAY:
            faults.append(f'"{rarer}" lacks {100 * share:.0f} % of the water of "{commoner}"')
        elif outer.damage < (1 - FALL) * inner.damage:
            faults.append(f'"{rarer}" does less damage than "{commoner}"')
    if faults:
        others = f", and there are {len(faults) - 3} more such pairs" if len(faults) > 3 else ""
        diagnostics.warn(
            f'In the family "{family.spec.name}", each rarer flood should hold the commoner ones, but '
            f"{'; '.join(faults[:3])}{others}. Check their return periods and their files. Floods from "
            "different sources, such as a river and the sea, each need a family of their own."
        )
