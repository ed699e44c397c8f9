"""The ways to turn a state of the system into a flood, by the name that `hazard.routing` gives them."""

from collections.abc import Callable
from typing import NamedTuple

from georisk.core.constants import WET
from georisk.core.diagnostics import Diagnostics
from georisk.event_tree import routing_assumptions
from georisk.event_tree.floods import PrepareRouter, Routed, Router, RoutingRequest, StateArrays
from georisk.event_tree.ipet import stages as ipet
from georisk.event_tree.states import Loads
from georisk.event_tree.system import LeveeSystem
from georisk.event_tree.timed import routing as timed
from georisk.inputs.model import Inputs
from georisk.study.hazard import HazardSpec


class Routing(NamedTuple):
    """One way of routing, and what the rest of georisk needs to know of it."""

    prepare: PrepareRouter
    is_timed: bool  # whether it matters when a front fails, and whether inner dikes can
    flooded_depth: float  # m at a subbasin's lowest ground, beyond which it counts as flooded
    cost: int  # of one state, against the cheapest routing's
    description: str  # of the water inside, for the report
    # Tells the user what it assumes. The bool says whether the study's mortality needs a rise rate.
    state_assumptions: Callable[[LeveeSystem, HazardSpec, Inputs, bool, Diagnostics], None]
    # Whether some states are then run in 2D, and stand for all. `routing_of` sets it, from the study.
    is_refined: bool = False


def _prepare_dry_router(system: LeveeSystem, storm: int, loads: Loads, spec: HazardSpec) -> Router:
    def route(states: StateArrays, request: RoutingRequest) -> Routed:
        return Routed.empty(len(states.draw), system)

    return route


# For a study that has only floodplains.
_NO_ROUTING = Routing(
    prepare=_prepare_dry_router,
    is_timed=False,
    flooded_depth=0.0,
    cost=1,
    description="standing level on the floodplains",
    state_assumptions=lambda *_: None,
)
_TIMED = Routing(
    prepare=timed.prepare_router,
    is_timed=True,
    flooded_depth=WET,
    cost=20,
    description="as level pools followed through time",
    state_assumptions=routing_assumptions.report_timed,
)

ROUTINGS = {
    "ipet": Routing(
        prepare=ipet.prepare_router,
        is_timed=False,
        flooded_depth=0.0,
        cost=1,
        description="as level pools at rest, after IPET (2006)",
        state_assumptions=routing_assumptions.report_ipet,
    ),
    "timed": _TIMED,
    "2d": _TIMED._replace(state_assumptions=routing_assumptions.report_2d),
}


def routing_of(system: LeveeSystem, spec: HazardSpec) -> Routing:
    """The study's routing. A study with only floodplains has nothing to route."""
    if not system.reaches:
        return _NO_ROUTING
    return ROUTINGS[spec.routing]._replace(is_refined=spec.routes_in_2d)
