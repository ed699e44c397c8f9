"""The breach that each state opens in each front: where it lies, when it starts and how deep it cuts."""

from typing import NamedTuple

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray, IntArray, Records
from georisk.defenses.materials import DEEP_OVERTOPPING, SHALLOW_OVERTOPPING
from georisk.event_tree.breach_places import PLACES
from georisk.event_tree.chances import ratio
from georisk.event_tree.segments import NONE
from georisk.event_tree.states import FULL, INTACT, Loads, States
from georisk.event_tree.storage import STEP
from georisk.event_tree.system import LeveeSystem

_TIE = 1e-3  # m between two strengths that count as equal
_OUTCOME_PRIORITY = 1000.0  # m; more than any load exceeds a strength by, so that the outcome decides first

BREACH = np.dtype(
    [
        ("segment", np.int64),  # NONE if the front stands
        ("mode", np.int64),  # of an inner dike's failure, as a row of MODES
        ("is_full", np.bool_),
        ("opens_at", float),  # the load at which it starts
        ("invert", float),  # the height to which it cuts; inf for erosion too slight to cut a breach
        ("place", float),  # the share of its segment's length that has lower ground behind it
    ],
    align=True,
)


class Breaches(NamedTuple):
    """The breaches of some states. An inner dike's opens only if the water inside comes that high."""

    records: Records  # [state, front] of BREACH
    credit: FloatArray  # [state, outer segment]: its share of its front's breach, by the length that fails


def breach_stations(system: LeveeSystem, segment: int, places: FloatArray) -> IntArray:
    """The stations of a segment at which these places lie. Each metre of it is as likely as any other."""
    stations = system.stations[segment]
    by_ground = np.argsort(stations["ground"].to_numpy(), kind="stable")
    cumulative_length = np.cumsum(stations["length"].to_numpy()[by_ground])
    return by_ground[np.searchsorted(cumulative_length[:-1], places * cumulative_length[-1], "right")]


def _first_to_fail(system: LeveeSystem, peaks: FloatArray, states: States, fails: BoolArray) -> BoolArray:
    """By [state, outer segment], whether it may hold its front's breach.

    Of a front's segments that fail, a full breach goes before a partial one, and then the earliest, which is
    the one whose strength the peak exceeds most.
    """
    excess_load = np.where(fails, peaks, 0) - np.where(fails, states.strengths, 0)
    priority = np.where(fails, _OUTCOME_PRIORITY * states.outcomes + excess_load, -1)
    return fails & (priority >= system.outer.over_front(priority, np.maximum) - _TIE)


def _partial_inverts(segments: Records, peaks: FloatArray) -> FloatArray:
    """The invert of a partial breach under each peak, in m (IPET 2006, appendix 11, Table 5).

    It goes by the depth of overtopping, and is inf under 1 ft, where no breach forms.
    """
    overtopping = peaks - segments["lowest"]
    return np.select(
        [overtopping > DEEP_OVERTOPPING, overtopping >= SHALLOW_OVERTOPPING],
        [segments["deep_invert"], segments["shallow_invert"]],
        np.inf,
    )


def _fill_outer_breaches(
    system: LeveeSystem, loads: Loads, states: States, fails: BoolArray, records: Records
) -> None:
    """The state's uniform picks a point along the length that fails first. Erosion moves it into a sag."""
    outer = system.outer
    peaks = loads.peaks[states.draw]
    lengths = system.outer_segments["length"] * _first_to_fail(system, peaks, states, fails)
    along_segment = states.place[:, outer.front] * outer.over_front(lengths) - outer.span_starts(lengths)
    state, segment = np.nonzero((along_segment >= 0) & (along_segment < lengths))

    place = along_segment[state, segment] / lengths[state, segment]
    place_index = (PLACES * place).astype(int)
    sag = system.sags[segment, place_index]
    is_in_sag = states.eroded[state, segment] & ~np.isnan(sag["place"])
    ground = np.where(is_in_sag, sag["ground"], system.grounds[segment, place_index])

    breached = system.outer_segments[segment]
    is_full = states.outcomes[state, segment] == FULL
    least_load = np.where(is_full, -np.inf, breached["lowest"] + SHALLOW_OVERTOPPING)
    least_invert = np.where(is_full, -np.inf, _partial_inverts(breached, peaks[state, segment]))
    front = outer.front[segment]
    records["segment"][state, front] = segment
    records["is_full"][state, front] = is_full
    records["place"][state, front] = np.where(is_in_sag, sag["place"], place)
    records["opens_at"][state, front] = np.maximum(states.strengths[state, segment], least_load)
    records["invert"][state, front] = np.maximum(ground, least_invert)


def _fill_inner_breaches(system: LeveeSystem, states: States, upgraded: BoolArray, records: Records) -> None:
    """An inner dike fails in full, in a segment and a mode whose chances grow at its strength."""
    for inner_front, curve in enumerate(system.inner.front_curves):
        front = len(system.outer.front_starts) + inner_front
        quantiles = states.inner[:, inner_front]
        state = np.flatnonzero(quantiles < curve.chances[-1])
        level_index = np.searchsorted(curve.chances, quantiles[state], "right")
        place = states.place[state, front]

        # Each pair of a segment and a mode is picked in proportion to its growth.
        _, members, modes = curve.growth.shape
        cumulative = np.cumsum(curve.growth[level_index].reshape(len(state), members * modes), axis=1)
        pair = (cumulative > place[:, None] * cumulative[:, -1:]).argmax(axis=1)
        member, mode = np.divmod(pair, modes)
        segment = len(system.outer) + curve.members[member]

        ground = system.grounds[segment, (PLACES * place).astype(int)]
        stands = upgraded[system.works.segments["reach"][segment]]
        records["segment"][state, front] = np.where(stands, NONE, segment)
        records["mode"][state, front] = mode
        records["is_full"][state, front] = True
        records["opens_at"][state, front] = np.maximum(curve.levels[level_index] - STEP / 2, ground)
        records["invert"][state, front] = ground
        records["place"][state, front] = place


def find_breaches(system: LeveeSystem, loads: Loads, states: States, upgraded: BoolArray) -> Breaches:
    """Places at most one breach in each front of each state.

    `upgraded` marks the reaches that are not to fail. Each of them must have its outer fronts to itself.
    """
    segments = system.outer_segments
    records = np.zeros(states.place.shape, BREACH)
    records["segment"] = NONE
    fails = (states.outcomes != INTACT) & ~upgraded[segments["reach"]]
    _fill_outer_breaches(system, loads, states, fails, records)
    _fill_inner_breaches(system, states, upgraded, records)

    failing_lengths = fails * segments["length"]
    return Breaches(records, credit=ratio(failing_lengths, system.outer.over_front(failing_lengths)))
