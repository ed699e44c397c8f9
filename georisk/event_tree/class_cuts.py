"""Cuts a frequency curve's classes where the levee system changes quickly with the level.

One event stands for each class, with the level at its middle. A chance that is steep within a class would
then count for all of the class or for none of it. So classes are cut until the events give each of several
annual frequencies as its integral over the curve does.
"""

from collections.abc import Iterator

import numpy as np

from georisk.core.arrays import FloatArray, IntArray
from georisk.core.constants import WET
from georisk.event_tree.strength import Strengths, chance_of
from georisk.event_tree.system import LeveeSystem
from georisk.hazard.classes import BEYOND, Classes, chance_on
from georisk.hazard.curve_sources import CurveSource
from georisk.hazard.frequency import VARIATES
from georisk.hazard.sources import HazardPlan
from georisk.inputs.model import Inputs

TOLERANCE = 0.005  # of each frequency, for the sum of the classes' errors without their signs
RAREST = 1e-6  # a year; a rarer frequency may be off by as much as this one
_FINE = np.linspace(VARIATES[0], BEYOND, 9001)  # The chance a year falls by 0.2 % in each step.


def _summed(values: FloatArray, labels: IntArray) -> FloatArray:
    """The columns that share a label, added up."""
    return values @ np.equal.outer(labels, np.unique(labels)).astype(values.dtype)


def _failing(strengths: Strengths, reaches: IntArray, levels: FloatArray) -> FloatArray:
    """[level, quantity]: the chances that each reach, each stretch and the whole line fail, as built."""
    hazards = strengths.hazards(levels)
    whole = hazards.stability + hazards.feature + hazards.erosion
    groups = reaches, strengths.stretch, np.zeros(len(reaches), int)
    return chance_of(np.hstack([_summed(whole, labels) for labels in groups]))


def _quantities(cause: CurveSource, system: LeveeSystem, variates: FloatArray) -> Iterator[FloatArray]:
    """Tables by variate and quantity, of all that must be counted right. None falls as the water rises."""
    by_reach = np.full((len(variates), system.reaches), -np.inf)
    by_reach[:, cause.reaches.rows] = cause.peaks(cause.reaches, variates)
    segments, gates = system.outer_segments, system.works.gates
    if len(segments) and len(cause.reaches.rows):
        levels = by_reach[:, segments["reach"]]
        for strengths in (system.outer, *(outer for outer, _ in system.fractiles)):
            yield _failing(strengths, segments["reach"], levels)
        is_overtopped = levels > segments["lowest"]
        yield 1.0 * (_summed(1.0 * is_overtopped, segments["subbasin"]) > 0)
        outer_gates = gates[gates["segment"] < len(segments)]
        is_over_sill = levels[:, outer_gates["segment"]] > outer_gates["sill"]
        yield 1.0 * (_summed(1.0 * is_over_sill, segments["subbasin"][outer_gates["segment"]]) > 0)
        # Thin classes on both sides of an inner dike's step show whether it really fails there.
        for shift in (-2 * WET, -WET, 0, WET) if len(system.inner) else ():
            filled = _filled_levels(system, levels) + shift
            yield _failing(system.inner, system.inner_segments["reach"], filled)
    pools, rows = system.pools, cause.floodplains.rows
    is_border = ~np.isin(pools.ends, rows).all(axis=1)
    for subbasin, stage in zip(rows, cause.peaks(cause.floodplains, variates).T, strict=True):
        volume = np.interp(stage, pools.stages, pools.volumes[subbasin])
        sills = pools.sills[is_border & (pools.cluster[pools.ends[:, 0]] == pools.cluster[subbasin])]
        steps = [system.lowest_grounds[subbasin], pools.floors[subbasin] + WET, *sills]
        yield np.column_stack([stage[:, None] > steps, volume / pools.areas[subbasin]])


def _filled_levels(system: LeveeSystem, outer_levels: FloatArray) -> FloatArray:
    """[level, inner segment]: its load if the land fills to the level outside, as in a long flood."""
    outer, inner = (
        system.pools.cluster[segments["subbasin"]]
        for segments in (system.outer_segments, system.inner_segments)
    )
    return np.column_stack(
        [outer_levels[:, outer == cluster].max(axis=1, initial=-np.inf) for cluster in inner]
    )


def _cut_until_right(bounds: IntArray, nodes: FloatArray, rates: FloatArray, values: FloatArray) -> IntArray:
    """`bounds` are places among the fine `nodes`. `rates` and `values` are those between the nodes."""
    integrals = np.pad(np.cumsum(rates[:, None] * values, axis=0), ((1, 0), (0, 0)))
    allowed = TOLERANCE * np.maximum(integrals[-1], RAREST)
    while True:
        middles = np.searchsorted(nodes, (nodes[bounds[1:]] + nodes[bounds[:-1]]) / 2) - 1
        counted = np.add.reduceat(rates, bounds[:-1])[:, None] * values[middles]
        errors = np.abs(counted - np.diff(integrals[bounds], axis=0)) / allowed
        errors[np.diff(bounds) == 1] = 0
        errors[:, errors.sum(axis=0) <= 1] = 0
        if not errors.any():
            return bounds
        cuts = []
        for worst in np.unique(errors.argmax(axis=0)[errors.any(axis=0)]):
            # Halfway up the rise, which is just at a step, and near the middle of a gentle slope.
            rising = values[bounds[worst] : bounds[worst + 1], errors[worst].argmax()]
            halfway = int(np.argmax(rising > (rising.min() + rising.max()) / 2))
            cuts.append(bounds[worst] + max(halfway, 1))
        bounds = np.union1d(bounds, cuts)


def _mean_rates(classes: Classes, nodes: FloatArray) -> FloatArray:
    """Between the nodes, over the curve's alternatives."""
    values = classes.values_at(nodes[1:-1])
    passing = np.mean([chance_on(curve, values) for curve in classes.curve.alternatives[::5]], axis=0)
    return -np.diff([1, *passing, 0])


def _find_cuts(cause: CurveSource, system: LeveeSystem, is_sampled: bool) -> FloatArray:
    """If the curve `is_sampled`, the mean over the samples must come out right too."""
    classes, given = cause.classes, cause.classes.bounds
    fine = _FINE[given[-1] > _FINE]
    is_apart = np.abs(fine - given[np.searchsorted(classes.middles, fine)]) > 1e-6
    nodes = np.union1d(fine[is_apart], given)
    weightings = [Classes.rates_between(nodes)]
    if is_sampled and len(classes.curve.alternatives):
        weightings.append(_mean_rates(classes, nodes))
    bounds: IntArray = np.searchsorted(nodes, given)
    count = 0
    # A cut for one quantity can spoil another. Once all are right, an unchanged system needs no more.
    while len(bounds) > count:
        count = len(bounds)
        for values in _quantities(cause, system, (nodes[1:] + nodes[:-1]) / 2):
            for rates in weightings:
                bounds = _cut_until_right(bounds, nodes, rates, values)
    return np.setdiff1d(nodes[bounds], given)


def cut_classes(plan: HazardPlan, system: LeveeSystem, inputs: Inputs) -> HazardPlan:
    """The same plan, if no class needs cutting."""
    is_sampled = bool(inputs.spec.uncertainty and inputs.spec.uncertainty.frequency_curves)
    for cause in plan.curves.values():
        if len(cuts := _find_cuts(cause, system, is_sampled)):
            plan = plan.with_curve(cause.cut(cuts), inputs)
    return plan
