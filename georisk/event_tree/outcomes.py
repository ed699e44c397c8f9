"""Turns uniforms into states: which segments fail, by which mode, and at what load."""

from typing import NamedTuple

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray, IntArray, kernel
from georisk.event_tree.chances import TINY, chance_of, hazard, ratio
from georisk.event_tree.states import FULL, INTACT, PARTIAL, Loads, States
from georisk.event_tree.storage import STEP
from georisk.event_tree.strength import EROSION, SUDDEN, TABLE_LEVELS, Chances, Strengths
from georisk.event_tree.system import LeveeSystem


class Uniforms(NamedTuple):
    """The uniforms that decide some states. A small one is a failure, as `Chances` says for the first two."""

    sudden: FloatArray  # [state, outer front]
    erosion: FloatArray  # [state, erosion group]
    gates: FloatArray  # [state, group of gates]
    pumps: FloatArray  # [state, group of pumps]
    inner: FloatArray  # as in `States`
    place: FloatArray

    @classmethod
    def split(
        cls, system: LeveeSystem, columns: FloatArray, inner: FloatArray, place: FloatArray
    ) -> "Uniforms":
        """Takes the first four fields from `columns`, in which they stand side by side."""
        erosion_groups = system.outer.erosion_group.max(initial=-1) + 1
        ends = np.cumsum([len(system.outer.front_starts), erosion_groups, len(system.open_chance)])
        sudden, erosion, gates, pumps = np.split(columns, ends, axis=1)
        return cls(sudden, erosion, gates, pumps, inner, place)


class _OuterOutcomes(NamedTuple):
    """These fields of `States`, while they are being decided."""

    outcomes: IntArray
    strengths: FloatArray
    eroded: BoolArray


@kernel
def _table_positions(curves: FloatArray, segments: IntArray, chances: FloatArray) -> FloatArray:
    """Where each segment's rising curve first passes its chance, as a fractional index into the curve."""
    positions = np.zeros(len(segments))
    for index in range(len(segments)):
        curve = curves[segments[index]]
        low = 0
        high = len(curve) - 1
        while high - low > 1:
            middle = (low + high) // 2
            if curve[middle] > chances[index]:
                high = middle
            else:
                low = middle
        share = (chances[index] - curve[low]) / max(curve[high] - curve[low], TINY)
        positions[index] = low + min(max(share, 0.0), 1.0)
    return positions


def _failing_levels(
    strengths: Strengths,
    curve: int,
    segments: IntArray,
    quantiles: FloatArray,
    segment_hazards: FloatArray,
    front_hazards: FloatArray,
) -> FloatArray:
    """The loads in m at which segments fail, given that they do so by the peak. `curve` is SUDDEN or EROSION.

    The front fails when its chance has grown to quantile × its chance at the peak. We take the segment to
    have the same share of the front's hazard then as it has at the peak, and read the load from its curve.
    """
    front_hazard_at_failure = hazard(quantiles * chance_of(front_hazards))
    chances = chance_of(ratio(segment_hazards, front_hazards) * front_hazard_at_failure)
    positions = _table_positions(strengths.rising_chances[:, curve], np.ascontiguousarray(segments), chances)
    return strengths.anchors[segments] + TABLE_LEVELS[0] + STEP * positions


def _decide_erosion(
    strengths: Strengths, chances: Chances, draw: IntArray, uniforms: FloatArray, decided: _OuterOutcomes
) -> None:
    into_span = uniforms[:, strengths.erosion_group] - chances.erosion_from[draw]
    state, segment = np.nonzero((into_span >= 0) & (into_span < chances.erosion[draw]))
    into_span = into_span[state, segment]
    at_draw = (draw[state], segment)
    quantiles = into_span / chances.erosion[at_draw]
    hazards = chances.hazards.erosion
    front_hazards = np.where(strengths.shares_erosion, hazards, strengths.over_front(hazards))
    decided.outcomes[state, segment] = np.where(into_span < chances.full[at_draw], FULL, PARTIAL)
    decided.eroded[state, segment] = True
    decided.strengths[state, segment] = _failing_levels(
        strengths, EROSION, segment, quantiles, hazards[at_draw], front_hazards[at_draw]
    )


def _decide_sudden_failures(
    strengths: Strengths, chances: Chances, draw: IntArray, uniforms: FloatArray, decided: _OuterOutcomes
) -> None:
    """A sudden failure is a full breach. It replaces any erosion but a full breach at a lower load."""
    into_span = uniforms[:, strengths.front] - chances.sudden_from[draw]
    state, segment = np.nonzero((into_span >= 0) & (into_span < chances.sudden[draw]))
    at_draw = (draw[state], segment)
    quantiles = into_span[state, segment] / chances.sudden[at_draw]
    hazards = chances.hazards.sudden
    front_hazards = strengths.over_front(hazards)
    levels = _failing_levels(strengths, SUDDEN, segment, quantiles, hazards[at_draw], front_hazards[at_draw])
    erodes_in_full = decided.outcomes[state, segment] == FULL
    erosion_levels = np.where(erodes_in_full, decided.strengths[state, segment], np.inf)
    decided.outcomes[state, segment] = FULL
    decided.eroded[state, segment] = erosion_levels < levels
    decided.strengths[state, segment] = np.minimum(levels, erosion_levels)


def decide_states(
    system: LeveeSystem,
    loads: Loads,
    chances: Chances,
    uniforms: Uniforms,
    *,
    state_chances: FloatArray,
    batch: IntArray,
    draw: IntArray,
) -> States:
    """The states that these uniforms give. `chances` are the outer line's under the `loads`."""
    shape = (len(draw), len(system.outer))
    decided = _OuterOutcomes(
        outcomes=np.full(shape, INTACT, np.int8),
        strengths=np.full(shape, np.inf),
        eroded=np.zeros(shape, bool),
    )
    _decide_erosion(system.outer, chances, draw, uniforms.erosion, decided)
    _decide_sudden_failures(system.outer, chances, draw, uniforms.sudden, decided)
    # The tables are coarse enough to put a strength just above the peak that broke it.
    strengths = np.minimum(decided.strengths, loads.peaks[draw])
    return States(
        chance=state_chances,
        batch=batch,
        draw=draw,
        outcomes=decided.outcomes,
        strengths=np.where(decided.outcomes == INTACT, np.inf, strengths),
        eroded=decided.eroded,
        inner=uniforms.inner,
        place=uniforms.place,
        open_groups=uniforms.gates < system.open_chance,
        failed_groups=uniforms.pumps < system.pump_failure,
    )
