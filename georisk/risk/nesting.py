"""Checks whether the named floods are nested, each rarer one holding the commoner ones.

Floods by return period should be nested. Floods whose probabilities are added as separate events should not.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from georisk.consequences.outcome import Outcome
from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import Diagnostics, quoted
from georisk.hazard.families import Family
from georisk.inputs.model import Inputs, Scenario, Simulation

_BLOCKS = 64  # the most along each side of the grid
_STRAY_SHARE = 0.1  # of a flood's water, that may lie outside another flood which still holds it
_DAMAGE_SLACK = 0.01  # the share by which damage may fall toward a rarer flood, as two model runs can differ
_MOST_NAMED = 3  # pairs of floods in a warning


class CoarseFlood(NamedTuple):
    """All that these checks keep of a flood, so that memory does not grow with the size of the maps."""

    water: FloatArray  # the summed depth in each block of the grid
    damage: float

    @classmethod
    def of(cls, outcome: Outcome) -> "CoarseFlood":
        """Sums a flood's depths over blocks of cells."""
        water = np.nan_to_num(outcome.event.flood.depth)
        for axis, cell_count in enumerate(water.shape):
            block_size = (cell_count + _BLOCKS - 1) // _BLOCKS
            water = np.add.reduceat(water, np.arange(0, cell_count, block_size), axis=axis)
        return cls(water.ravel(), outcome.totals.get("damage", 0.0))

    def share_outside(self, other: "CoarseFlood") -> float:
        """The share of this flood's water that the other flood lacks."""
        lacking = np.maximum(self.water - other.water, 0).sum()
        return float(lacking / max(self.water.sum(), 1e-30))


def _annual_chance(scenario: Scenario) -> float:
    """It is 0 for a scenario with neither a probability nor a return period."""
    spec = scenario.spec
    return spec.probability or 1 / (spec.return_period or np.inf)


def _ways_in(scenario: Scenario) -> set[str]:
    """The breaches, gates and reaches through which a simulated flood comes."""
    water = scenario.water
    if not isinstance(water, Simulation):
        return set()
    gaps = {gap.point.wkt for gap in water.gaps}
    overtopped_reaches = {overtopping.reach for overtopping in water.overtopping}
    return gaps | overtopped_reaches


def _is_counted_twice(commoner: Scenario, rarer: Scenario, floods: dict[str, CoarseFlood]) -> bool:
    """Whether the rarer flood holds the commoner one, although a probability marks them as separate events.

    Two breaches in different places are separate events, even where they fill the same polder.
    """
    if not (commoner.spec.probability or rarer.spec.probability):
        return False
    inner = floods[commoner.spec.name]
    outer = floods[rarer.spec.name]
    return (
        _annual_chance(rarer) < _annual_chance(commoner)
        and outer.water.sum() > inner.water.sum()
        and _ways_in(commoner) <= _ways_in(rarer)
        and inner.share_outside(outer) <= _STRAY_SHARE
    )


def warn_of_nested_probabilities(
    floods: dict[str, CoarseFlood], inputs: Inputs, diagnostics: Diagnostics
) -> None:
    """Warns of scenarios that look like floods by return period, but whose probabilities were added."""
    counted = []
    for scenario in inputs.scenarios:
        flood = floods.get(scenario.spec.name)
        if _annual_chance(scenario) and flood is not None and flood.water.any():
            counted.append(scenario)
    counted.sort(key=_annual_chance, reverse=True)

    nested_names = []
    for number, commoner in enumerate(counted):
        for rarer in counted[number + 1 :]:
            if _is_counted_twice(commoner, rarer, floods):
                nested_names += [commoner.spec.name, rarer.spec.name]
                break
    if nested_names:
        diagnostics.warn(
            f"The scenarios {quoted(dict.fromkeys(nested_names))} look nested: each rarer flood holds a "
            "commoner one. Their probabilities were added, as those of separate events. If they are floods "
            "of one source by return period, that counts them more than once: give each a return_period in "
            "place of its probability."
        )


def warn_of_unnested(family: Family, floods: dict[str, CoarseFlood], diagnostics: Diagnostics) -> None:
    """Warns of a family's floods that have less water, or do less damage, than the next commoner one."""
    names = [point.name for point in family.points if point.floods]
    faults = []
    for commoner, rarer in pairwise(names):
        inner = floods[commoner]
        outer = floods[rarer]
        lacking = inner.share_outside(outer)
        if lacking > _STRAY_SHARE:
            faults.append(f'"{rarer}" lacks {100 * lacking:.0f} % of the water of "{commoner}"')
        elif outer.damage < (1 - _DAMAGE_SLACK) * inner.damage:
            faults.append(f'"{rarer}" does less damage than "{commoner}"')
    if not faults:
        return
    listed = "; ".join(faults[:_MOST_NAMED])
    if len(faults) > _MOST_NAMED:
        listed += f", and there are {len(faults) - _MOST_NAMED} more such pairs"
    diagnostics.warn(
        f'In the family "{family.spec.name}", each rarer flood should hold the commoner ones, but {listed}. '
        "Check their return periods and their files. Floods from different sources, such as a river and the "
        "sea, each need a family of their own."
    )
