"""Warns of floodplains that the study may not mean as it gives them, and of land that no water reaches."""

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.diagnostics import Diagnostics, quoted
from georisk.event_tree.floodplains import PEAK, lowest_grounds, spread
from georisk.event_tree.segments import Segment
from georisk.event_tree.storage import Pools
from georisk.hazard.curve_sources import YEARLY, CurveSource
from georisk.hazard.frequency import VARIATES, chance
from georisk.hazard.sources import HazardPlan
from georisk.inputs.model import Inputs
from georisk.study.hazard import WaterLevelsSpec

NOTICED = 1e-5  # a year; rarer water draws no warning
CHANNEL = 0.01  # of a floodplain's area


def _stages(cause: CurveSource, variate: float, pools: Pools) -> FloatArray:
    """By subbasin, in the flood of this reduced variate."""
    water = np.full((len(pools.floors), 1), np.nan)
    water[cause.floodplains.rows, PEAK] = cause.peaks(cause.floodplains, np.array([variate]))[0]
    return spread(water, pools, pools.floors)[:, PEAK]


def _check_floodplains(
    cause: CurveSource, outer: list[Segment], pools: Pools, inputs: Inputs, diagnostics: Diagnostics
) -> None:
    names = inputs.subbasins["id"].to_numpy()
    name = cause.spec.name
    rows = cause.floodplains.rows
    diagnostics.assume(
        f'The water of "{name}" stands level on the floodplain {quoted(names[rows])}, with no levee before '
        "it. It covers all ground below it, whether or not it could get there. Its speed is left out."
    )
    yearly = _stages(cause, YEARLY, pools)
    wet = [row for row in rows if _share_below(yearly[row], row, inputs) > CHANNEL]
    if wet:
        share = 100 * _share_below(yearly[wet[0]], wet[0], inputs)
        diagnostics.warn(
            f'The floodplain {quoted(names[wet])} is under the water of "{name}" every year, over '
            f'{share:.0f} % of "{names[wet[0]]}". Whatever lies there counts as flooded every year. If that '
            "is the channel, leave it out of the subbasins. If not, check the datum of the levels."
        )
    is_reached = np.isfinite(_stages(cause, -np.log(NOTICED), pools))
    if not is_reached[rows].any():
        diagnostics.warn(
            f'The water of "{name}" stays below all of the floodplain {quoted(names[rows])} for '
            f"{1 / NOTICED:,.0f} years. Check the unit and the datum of its levels."
        )
    is_reached[rows] = False
    if is_reached.any():
        variates = VARIATES[::10]
        first = next(own for own in variates if np.isfinite(_stages(cause, own, pools))[is_reached].any())
        diagnostics.warn(
            f'About once in {1 / float(chance(first)):,.0f} years the water of "{name}" passes from its '
            f"floodplain into the subbasin {quoted(names[is_reached])}, where no reach that it loads holds "
            "it back. It is taken to fill that to its own level. If a levee stands there, draw it along the "
            "whole border."
        )
    if needless := [own.reach for own in outer if own.subbasin in rows and own.reach in cause.reaches.rows]:
        diagnostics.warn(
            f"The reach {quoted(dict.fromkeys(inputs.reaches['id'].iloc[needless]))} stands before a "
            f'floodplain of "{name}", whose water goes round it. If it does hold that water back, take the '
            "subbasin out of floodplains. If not, leave the reach out of reaches."
        )


def _warn_of_extrapolation(
    cause: CurveSource, plan: HazardPlan, inputs: Inputs, diagnostics: Diagnostics
) -> None:
    """Common floods do most of a floodplain's damage, so their levels should be given."""
    if not (isinstance(cause.spec, WaterLevelsSpec) and cause.spec.return_levels):
        return
    shortest = plan.fits[cause.spec.name].points["return_period"].min()
    flooding = cause.flood_probability(lowest_grounds(inputs))
    if shortest > 2 and flooding > 2 / shortest:
        diagnostics.warn(
            f'The return_levels of "{cause.spec.name}" start at {shortest:,g} years, but its floodplain is '
            f"wet once in {1 / flooding:,.0f}. Much of its risk rests on levels that are extrapolated "
            "toward commoner floods. Add the level of a shorter return period."
        )


def _share_below(stage: float, subbasin: int, inputs: Inputs) -> float:
    terrain = inputs.terrain
    return float(np.mean(terrain.dem[terrain.subbasin == subbasin] < stage))


def _out_of_reach(plan: HazardPlan, outer: list[Segment], pools: Pools) -> BoolArray:
    """By subbasin: whether no outside water has a way in, though it lies below a frequency curve's."""
    entries = [own.subbasin for own in outer]
    highest = -np.inf
    for cause in plan.curves.values():
        entries += cause.floodplains.rows.tolist()
        for places in (cause.reaches, cause.floodplains):
            highest = cause.peaks(places, -np.log([NOTICED])).max(initial=highest)
    return ~np.isin(pools.cluster, pools.cluster[entries]) & (pools.floors < highest)


def check_floodplains(
    plan: HazardPlan, outer: list[Segment], pools: Pools, inputs: Inputs, diagnostics: Diagnostics
) -> None:
    """`outer` are the segments that storms load."""
    for cause in plan.curves.values():
        if len(cause.floodplains.rows):
            _check_floodplains(cause, outer, pools, inputs, diagnostics)
            _warn_of_extrapolation(cause, plan, inputs, diagnostics)
    if (is_cut_off := _out_of_reach(plan, outer, pools)).any():
        diagnostics.warn(
            f"No water from outside reaches the subbasin {quoted(inputs.subbasins['id'][is_cut_off])}, since "
            "no loaded reach stands before it or its neighbours. If it has no levee, name it in the "
            "floodplains of its water levels or river."
        )
