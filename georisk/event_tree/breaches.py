"""The breach that each state opens in each front: where it lies, when it starts and how deep it cuts."""

from typing import NamedTuple

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.defenses.materials import DEEP_OVERTOPPING, SHALLOW_OVERTOPPING
from georisk.event_tree.segments import NONE
from georisk.event_tree.states import FULL, INTACT, Loads, States
from georisk.event_tree.storage import STEP
from georisk.event_tree.strength import ratio
from georisk.event_tree.system import PLACES, LeveeSystem

_TIE = 1e-3  # m between two strengths that count as equal

BREACH = np.dtype(
    [
        ("segment", np.int64),  # NONE if the front stands
        ("mode", np.int64),  # of an inner dike's failure, as a row of MODES
        ("is_full", np.bool_),
        ("opens_at", float),  # the level of the water against it
        ("invert", float),  # inf for erosion too slight to cut a breach
        ("place", float),  # the share of its segment's length that has lower ground behind it
    ],
    align=True,
)


class Breaches(NamedTuple):
    """An inner dike's breach opens only if the water inside comes that high."""

    records: np.ndarray  # [state, front] of BREACH
    credit: FloatArray  # [state, outer segment]: its share of its front's breach, by the length that fails


def breach_stations(system: LeveeSystem, segment: int, places: FloatArray) -> IntArray:
    """The stations of a segment at which breaches lie. Each metre of it is as likely as any other."""
    stations = system.stations[segment]
    order = np.argsort(stations["ground"].to_numpy(), kind="stable")
    lengths = np.cumsum(stations["length"].to_numpy()[order])
    return order[np.searchsorted(lengths[:-1], places * lengths[-1], "right")]


def _outer_breaches(
    system: LeveeSystem, loads: Loads, states: States, failing: BoolArray, records: np.ndarray
) -> None:
    """Of a front's segments that fail, a full breach goes before a partial one, and then the earliest."""
    outer, segments = system.outer, system.outer_segments
    peaks = loads.peaks[states.draw]
    margins = np.where(failing, peaks, 0) - np.where(failing, states.strengths, 0)
    priority = np.where(failing, 1000.0 * states.outcomes + margins, -1)
    lengths = segments["length"] * (failing & (priority >= outer.over_front(priority, np.maximum) - _TIE))
    along = states.place[:, outer.front] * outer.over_front(lengths) - outer.before(lengths)
    chosen = np.nonzero((along >= 0) & (along < lengths))
    segment = segments[chosen[1]]
    place = along[chosen] / lengths[chosen]
    ground = system.grounds[chosen[1], (PLACES * place).astype(int)]
    sag = system.sags[chosen[1], (PLACES * place).astype(int)]
    is_in_sag = states.eroded[chosen] & ~np.isnan(sag["place"])
    place, ground = np.where(is_in_sag, sag["place"], place), np.where(is_in_sag, sag["ground"], ground)

    # IPET's Table 5 (appendix 11) sizes a partial breach by the depth of overtopping, from 1 ft on.
    overtopping = peaks[chosen] - segment["lowest"]
    partial_invert = np.select(
        [overtopping > DEEP_OVERTOPPING, overtopping >= SHALLOW_OVERTOPPING],
        [segment["deep_invert"], segment["shallow_invert"]],
        np.inf,
    )
    is_full = states.outcomes[chosen] == FULL
    earliest = np.where(is_full, -np.inf, segment["lowest"] + SHALLOW_OVERTOPPING)
    at = chosen[0], outer.front[chosen[1]]
    records["segment"][at] = chosen[1]
    records["is_full"][at] = is_full
    records["place"][at] = place
    records["opens_at"][at] = np.maximum(states.strengths[chosen], earliest)
    records["invert"][at] = np.maximum(ground, np.where(is_full, -np.inf, partial_invert))


def _inner_breaches(system: LeveeSystem, states: States, upgraded: BoolArray, records: np.ndarray) -> None:
    """An inner dike fails in full, in the segment and the mode whose chances grow at its strength."""
    for number, (members, levels, total, growth) in enumerate(system.inner.front_curves):
        front = len(system.outer.front_starts) + number
        quantiles = states.inner[:, number]
        state = np.flatnonzero(quantiles < total[-1])
        point = np.searchsorted(total, quantiles[state], "right")
        running = np.cumsum(growth[point].reshape(len(state), growth[0].size), axis=1)
        picked = (running > states.place[state, front, None] * running[:, -1:]).argmax(axis=1)
        member, mode = np.divmod(picked, growth.shape[2])
        segment = len(system.outer) + members[member]
        ground = system.grounds[segment, (PLACES * states.place[state, front]).astype(int)]
        stands = upgraded[system.works.segments["reach"][segment]]
        records["segment"][state, front] = np.where(stands, NONE, segment)
        records["mode"][state, front] = mode
        records["is_full"][state, front] = True
        records["opens_at"][state, front] = np.maximum(levels[point] - STEP / 2, ground)
        records["invert"][state, front] = ground
        records["place"][state, front] = states.place[state, front]


def find_breaches(system: LeveeSystem, loads: Loads, states: States, upgraded: BoolArray) -> Breaches:
    """`upgraded` marks the reaches that are not to fail. Each must have its outer fronts to itself."""
    outer, segments = system.outer, system.outer_segments
    records = np.zeros(states.place.shape, BREACH)
    records["segment"] = NONE
    failing = (states.outcomes != INTACT) & ~upgraded[segments["reach"]]
    _outer_breaches(system, loads, states, failing, records)
    _inner_breaches(system, states, upgraded, records)

    lengths = failing * segments["length"]
    return Breaches(records, ratio(lengths, outer.over_front(lengths)))
