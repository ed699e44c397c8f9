"""What failed in each state of a tree, which is kept if some of the states are to be run in 2D."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray, Records
from georisk.event_tree.flooding import Flooding
from georisk.event_tree.floods import PoolFloods
from georisk.event_tree.routings import ROUTINGS
from georisk.study.hazard import HazardSpec

OPENED = np.dtype(
    [
        ("event", np.int32),
        ("front", np.int32),
        ("segment", np.int32),
        ("place", np.float32),
        ("let_in", np.float32),
    ]
)


class Failed(NamedTuple):
    breaches: Records  # of OPENED, event by event
    structures: BoolArray  # [event, group]: the gates left open, and then the pumps that stopped
    entered: FloatArray  # [event]: m³ from outside
    timed_floods: PoolFloods | None  # with a routing that has no time: its floods, but the breaches' timed


def _with_timed_breaches(flooding: Flooding, spec: HazardSpec) -> PoolFloods:
    """An upper bound is no guide to which breach is typical, so the states with one are routed in time."""
    floods = PoolFloods._make(values.copy() for values in flooding.floods)
    is_breached = flooding.states.outcomes.sum(axis=1) > 0
    if is_breached.any():
        route = ROUTINGS["timed"].prepare(flooding.system, flooding.storm, flooding.loads, spec)
        timed = replace(flooding, states=flooding.states.take(is_breached), route=route, is_timed=True)
        for values, timed_values in zip(floods, timed.floods, strict=True):
            values[is_breached] = timed_values
    return floods


def what_failed(flooding: Flooding, spec: HazardSpec) -> Failed:
    states, routed = flooding.states, flooding.routed
    state, front = np.nonzero(flooding.breached)
    records = flooding.breaches.records[state, front]
    breaches = np.zeros(len(state), OPENED)
    breaches["event"], breaches["front"] = state, front
    breaches["segment"], breaches["place"] = records["segment"], records["place"]
    breaches["let_in"] = routed.let_in[state, records["segment"]]
    return Failed(
        breaches=breaches,
        structures=np.hstack([states.open_groups, states.failed_groups]),
        entered=routed.entered.sum(axis=1),
        timed_floods=None if flooding.is_timed else _with_timed_breaches(flooding, spec),
    )


def join_failed(parts: list[Failed]) -> Failed:
    *arrays, floods = zip(*parts, strict=True)
    breaches, structures, entered = map(np.concatenate, arrays)
    firsts = np.cumsum([0, *(len(part.entered) for part in parts[:-1])])
    breaches["event"] += np.repeat(firsts, [len(part.breaches) for part in parts])
    timed_floods = floods[0] and PoolFloods._make(map(np.concatenate, zip(*floods, strict=True)))
    return Failed(breaches, structures, entered, timed_floods)
