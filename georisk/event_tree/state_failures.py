"""What failed in each state of a tree, which is kept if some of the states are to be run in 2D."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray, Records
from georisk.event_tree.flooding import Flooding
from georisk.event_tree.floods import PoolFloods
from georisk.event_tree.routings import ROUTINGS
from georisk.study.hazard import HazardSpec

OPENED_BREACH = np.dtype(
    [
        ("event", np.int32),
        ("front", np.int32),
        ("segment", np.int32),
        ("place", np.float32),  # as in BREACH
        ("let_in", np.float32),  # m³ from outside, by way of its whole segment
    ]
)


class StateFailures(NamedTuple):
    """The breaches, open gates and stopped pumps of some events."""

    breaches: Records  # of OPENED_BREACH, event by event
    structures: BoolArray  # [event, group]: the gates left open, and then the pumps that stopped
    entered: FloatArray  # [event]: m³ from outside
    timed_floods: PoolFloods | None  # with an untimed routing: its floods, with those from breaches timed


def _floods_with_timed_breaches(flooding: Flooding, spec: HazardSpec) -> PoolFloods:
    """An upper bound is no guide to which breach is typical, so the states with one are routed in time."""
    floods = PoolFloods._make(values.copy() for values in flooding.floods)
    is_breached = flooding.states.outer_line_fails
    if is_breached.any():
        route = ROUTINGS["timed"].prepare(flooding.system, flooding.storm, flooding.loads, spec)
        timed = replace(flooding, states=flooding.states.take(is_breached), route=route, is_timed=True)
        for values, timed_values in zip(floods, timed.floods, strict=True):
            values[is_breached] = timed_values
    return floods


def find_state_failures(flooding: Flooding, spec: HazardSpec) -> StateFailures:
    """What failed in a flooding's states, which are numbered as events from 0."""
    state, front = np.nonzero(flooding.breached)
    records = flooding.breaches.records[state, front]
    breaches = np.zeros(len(state), OPENED_BREACH)
    breaches["event"] = state
    breaches["front"] = front
    breaches["segment"] = records["segment"]
    breaches["place"] = records["place"]
    breaches["let_in"] = flooding.routed.let_in[state, records["segment"]]
    return StateFailures(
        breaches=breaches,
        structures=np.hstack([flooding.states.open_groups, flooding.states.failed_groups]),
        entered=flooding.routed.entered.sum(axis=1),
        timed_floods=None if flooding.is_timed else _floods_with_timed_breaches(flooding, spec),
    )


def join_state_failures(parts: list[StateFailures]) -> StateFailures:
    """Puts the parts end to end, and numbers their events through."""
    breaches = np.concatenate([part.breaches for part in parts])
    first_events = np.cumsum([0, *(len(part.entered) for part in parts[:-1])])
    breaches["event"] += np.repeat(first_events, [len(part.breaches) for part in parts])
    floods_by_part = [part.timed_floods for part in parts if part.timed_floods]
    timed_floods = None
    if floods_by_part:
        timed_floods = PoolFloods._make(np.concatenate(field) for field in zip(*floods_by_part, strict=True))
    return StateFailures(
        breaches=breaches,
        structures=np.concatenate([part.structures for part in parts]),
        entered=np.concatenate([part.entered for part in parts]),
        timed_floods=timed_floods,
    )
