"""How often inner dikes fail. Their load is known only after routing, so this is counted from the states."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray
from georisk.defenses.fragility import MODES
from georisk.event_tree.failure import Failures
from georisk.event_tree.flooding import Flooding
from georisk.event_tree.ranking import expected_by_breached_reach


class InnerFailures(NamedTuple):
    """The chances, given a storm, of those of its states in which an inner dike fails."""

    storm: int
    modes: FloatArray  # [reach, mode]
    inner_only: FloatArray  # [basin and last the system]: that one fails there while the outer line holds


def count_inner_failures(flooding: Flooding) -> InnerFailures:
    """Sums the chances of a flooding's states in which the water opened an inner dike."""
    system = flooding.system
    records = flooding.breaches.records
    breached = flooding.breached
    is_inner = system.is_inner_front
    by_mode = [
        expected_by_breached_reach(flooding, breached & is_inner & (records["mode"] == mode))
        for mode in range(len(MODES))
    ]

    def chance_of_only_inner(fails: BoolArray) -> float:
        return float(
            flooding.states.chance @ (fails[:, is_inner].any(axis=1) & ~fails[:, ~is_inner].any(axis=1))
        )

    basins = system.basin.max() + 1
    inner_only = np.zeros(basins + 1)
    if is_inner.any():
        basin_of_breach = system.basin[system.works.segments["subbasin"][records["segment"]]]
        for basin in range(basins):
            inner_only[basin] = chance_of_only_inner(breached & (basin_of_breach == basin))
        inner_only[-1] = chance_of_only_inner(breached)
    return InnerFailures(flooding.storm, np.minimum(np.transpose(by_mode), 1), inner_only)


def add_inner_failures(outer: Failures, counts: list[InnerFailures]) -> Failures:
    """The outer line's chances of failing, with those of the inner dikes added."""
    modes = outer.modes.copy()
    inner_only = np.zeros(outer.inner_only.shape)
    for count in counts:
        modes[count.storm] += count.modes
        inner_only[count.storm] += count.inner_only
    return replace(
        outer,
        system=np.minimum(outer.system + inner_only[:, -1], 1),
        basins=np.minimum(outer.basins + inner_only[:, :-1], 1),
        modes=modes,
        inner_only=inner_only,
        by_factor=np.minimum(outer.by_factor + inner_only, 1),
    )
