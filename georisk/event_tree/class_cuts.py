"""Cuts a frequency curve's classes where the levee system changes quickly with the level.

One storm stands for each class, with the level at its middle. A chance that is steep within a class would
then count for all of the class or for none of it. So classes are cut until their storms give each of several
annual frequencies as its integral over the curve does. The method is our own.

The integrals are taken over fine intervals of the reduced variate, whose ends are called nodes.
"""

from collections.abc import Iterator

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.core.constants import WET
from georisk.event_tree.chances import chance_of
from georisk.event_tree.strength import Strengths
from georisk.event_tree.system import LeveeSystem
from georisk.hazard.classes import BEYOND, Classes, chance_on
from georisk.hazard.curve_sources import CurveSource
from georisk.hazard.frequency import VARIATES
from georisk.hazard.sources import HazardPlan
from georisk.inputs.model import Inputs

TOLERANCE = 0.005  # of each frequency, for the sum of the classes' errors without their signs
RAREST = 1e-6  # a year; a rarer frequency may be off by as much as this one
_FINE_NODES = np.linspace(VARIATES[0], BEYOND, 9001)  # The chance a year falls by 0.2 % in each step.
_SAME_VARIATE = 1e-6
# m added to an inner dike's load. Thin classes on both sides of its step show whether it really fails there.
_INNER_SHIFTS = (-2 * WET, -WET, 0, WET)
_ALTERNATIVE_STRIDE = 5  # Every fifth of a curve's alternatives is enough for their mean.


def _sum_by_label(values: FloatArray, labels: IntArray) -> FloatArray:
    """Adds up the columns that share a label."""
    return values @ np.equal.outer(labels, np.unique(labels)).astype(values.dtype)


def _any_by_label(flags: BoolArray, labels: IntArray) -> FloatArray:
    """Gives 1 where any of the columns that share a label is true, and 0 elsewhere."""
    counts = _sum_by_label(flags.astype(float), labels)
    return (counts > 0).astype(float)


def _failure_chances(strengths: Strengths, reaches: IntArray, levels: FloatArray) -> FloatArray:
    """By [variate, quantity], the chances that each reach, each stretch and the whole line fail, as built."""
    hazards = strengths.hazards(levels).total
    whole_line = np.zeros(len(reaches), int)
    sums = [_sum_by_label(hazards, labels) for labels in (reaches, strengths.stretch, whole_line)]
    return chance_of(np.hstack(sums))


def _inner_loads(system: LeveeSystem, outer_loads: FloatArray) -> FloatArray:
    """By [variate, inner segment], its load if the land fills to the level outside, as in a long flood."""
    outer_clusters = system.pools.cluster[system.outer_segments["subbasin"]]
    inner_clusters = system.pools.cluster[system.inner_segments["subbasin"]]
    loads = [
        outer_loads[:, outer_clusters == cluster].max(axis=1, initial=-np.inf) for cluster in inner_clusters
    ]
    return np.column_stack(loads)


def _levee_quantities(source: CurveSource, system: LeveeSystem, variates: FloatArray) -> Iterator[FloatArray]:
    """The chances of failing, and whether water tops a crest or a gate's sill before each subbasin."""
    segments = system.outer_segments
    if not (len(segments) and len(source.reaches.rows)):
        return
    by_reach = np.full((len(variates), system.reaches), -np.inf)
    by_reach[:, source.reaches.rows] = source.peaks(source.reaches, variates)
    loads = by_reach[:, segments["reach"]]
    yield _failure_chances(system.outer, segments["reach"], loads)
    for outer_at_fractile, _ in system.fractiles:
        yield _failure_chances(outer_at_fractile, segments["reach"], loads)

    yield _any_by_label(loads > segments["lowest"], segments["subbasin"])
    gates = system.outer_gates
    yield _any_by_label(loads[:, gates["segment"]] > gates["sill"], segments["subbasin"][gates["segment"]])

    if len(system.inner):
        inner_loads = _inner_loads(system, loads)
        for shift in _INNER_SHIFTS:
            yield _failure_chances(system.inner, system.inner_segments["reach"], inner_loads + shift)


def _floodplain_quantities(
    source: CurveSource, system: LeveeSystem, variates: FloatArray
) -> Iterator[FloatArray]:
    """For each floodplain: whether it is wet, whether it tops each sill toward other land, and its depth."""
    pools = system.pools
    floodplains = source.floodplains.rows
    leads_elsewhere = ~np.isin(pools.ends, floodplains).all(axis=1)
    sill_clusters = pools.cluster[pools.ends[:, 0]]
    for subbasin, stages in zip(floodplains, source.peaks(source.floodplains, variates).T, strict=True):
        sills = pools.sills[leads_elsewhere & (sill_clusters == pools.cluster[subbasin])]
        thresholds = [system.lowest_grounds[subbasin], pools.floors[subbasin] + WET, *sills]
        mean_depths = np.interp(stages, pools.stages, pools.volumes[subbasin]) / pools.areas[subbasin]
        yield np.column_stack([stages[:, None] > thresholds, mean_depths])


def _quantities(source: CurveSource, system: LeveeSystem, variates: FloatArray) -> Iterator[FloatArray]:
    """Tables by [variate, quantity], of all that must be counted right. None falls as the water rises."""
    yield from _levee_quantities(source, system, variates)
    yield from _floodplain_quantities(source, system, variates)


def _cut_until_right(bounds: IntArray, nodes: FloatArray, rates: FloatArray, values: FloatArray) -> IntArray:
    """Adds bounds until, for each quantity, Σ |class's rate × value at its middle - its integral| is allowed.

    `bounds` are indices into `nodes`. `rates` is by interval between the nodes, and `values` is by
    [interval, quantity].
    """
    integrals = np.pad(np.cumsum(rates[:, None] * values, axis=0), ((1, 0), (0, 0)))  # up to each node
    allowed = TOLERANCE * np.maximum(integrals[-1], RAREST)
    while True:
        middles = np.searchsorted(nodes, (nodes[bounds[1:]] + nodes[bounds[:-1]]) / 2) - 1
        class_rates = np.add.reduceat(rates, bounds[:-1])
        counted = class_rates[:, None] * values[middles]
        errors = np.abs(counted - np.diff(integrals[bounds], axis=0)) / allowed  # [class, quantity]
        errors[np.diff(bounds) == 1] = 0  # A class of one interval cannot be cut.
        errors[:, errors.sum(axis=0) <= 1] = 0
        if not errors.any():
            return bounds
        cuts = []
        worst_classes = errors.argmax(axis=0)[errors.any(axis=0)]
        for worst in np.unique(worst_classes):
            # Halfway up the rise, which is just at a step, and near the middle of a gentle slope.
            rising = values[bounds[worst] : bounds[worst + 1], errors[worst].argmax()]
            halfway = int(np.argmax(rising > (rising.min() + rising.max()) / 2))
            cuts.append(bounds[worst] + max(halfway, 1))
        bounds = np.union1d(bounds, cuts)


def _mean_rates(classes: Classes, nodes: FloatArray) -> FloatArray:
    """The annual rate of each interval between the nodes, averaged over the curve's alternatives."""
    values = classes.values_at(nodes[1:-1])
    alternatives = classes.curve.alternatives[::_ALTERNATIVE_STRIDE]
    exceedance = np.mean([chance_on(curve, values) for curve in alternatives], axis=0)
    return -np.diff([1, *exceedance, 0])


def _nodes_for(classes: Classes) -> FloatArray:
    """The classes' own bounds, and the fine nodes below the last of them that do not all but equal one."""
    fine = _FINE_NODES[classes.bounds[-1] > _FINE_NODES]
    nearest_bounds = classes.bounds[np.searchsorted(classes.middles, fine)]
    return np.union1d(fine[np.abs(fine - nearest_bounds) > _SAME_VARIATE], classes.bounds)


def _find_cuts(source: CurveSource, system: LeveeSystem, is_sampled: bool) -> FloatArray:
    """The variates at which to cut. If the curve `is_sampled`, the samples' mean must come out right too."""
    classes = source.classes
    nodes = _nodes_for(classes)
    middles = (nodes[1:] + nodes[:-1]) / 2
    sets_of_rates = [Classes.rates_between(nodes)]
    if is_sampled and len(classes.curve.alternatives):
        sets_of_rates.append(_mean_rates(classes, nodes))
    bounds: IntArray = np.searchsorted(nodes, classes.bounds)
    count_before = 0
    # A cut for one quantity can spoil another. Once all are right, an unchanged system needs no more.
    while len(bounds) > count_before:
        count_before = len(bounds)
        for values in _quantities(source, system, middles):
            for rates in sets_of_rates:
                bounds = _cut_until_right(bounds, nodes, rates, values)
    return np.setdiff1d(nodes[bounds], classes.bounds)


def cut_classes(plan: HazardPlan, system: LeveeSystem, inputs: Inputs) -> HazardPlan:
    """The plan with its curves' classes cut to suit the system. It is the same object if none needs it."""
    is_sampled = bool(inputs.spec.uncertainty and inputs.spec.uncertainty.frequency_curves)
    for source in plan.curves.values():
        cuts = _find_cuts(source, system, is_sampled)
        if len(cuts):
            plan = plan.with_curve(source.cut(cuts), inputs)
    return plan
