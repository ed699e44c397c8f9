"""Warns of floodplains that the study may not mean as it gives them, and of land that no water reaches."""

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.diagnostics import Diagnostics, quoted
from georisk.event_tree.floodplains import PEAK, lowest_grounds, spread_open_water
from georisk.event_tree.segments import Segment, quoted_reaches
from georisk.event_tree.storage import Pools
from georisk.hazard.curve_sources import YEARLY, CurveSource
from georisk.hazard.frequency import VARIATES, chance
from georisk.hazard.sources import HazardPlan
from georisk.inputs.model import Inputs
from georisk.study.curve_sources import WaterLevelsSpec

NOTICED = 1e-5  # a year; rarer water draws no warning
CHANNEL = 0.01  # the share of a floodplain's area that may be wet every year with no warning


def _stages(source: CurveSource, variate: float, pools: Pools) -> FloatArray:
    """By subbasin, the stage in the flood of this reduced variate, or NaN where it stays dry."""
    water = np.full((len(pools.floors), 1), np.nan)
    water[source.floodplains.rows, PEAK] = source.peaks(source.floodplains, np.array([variate]))[0]
    return spread_open_water(water, pools, pools.floors)[:, PEAK]


def _share_below(stage: float, subbasin: int, inputs: Inputs) -> float:
    terrain = inputs.terrain
    return float(np.mean(terrain.dem[terrain.subbasin == subbasin] < stage))


def _warn_of_yearly_floods(
    source: CurveSource, pools: Pools, inputs: Inputs, diagnostics: Diagnostics
) -> None:
    names = inputs.subbasins["id"].to_numpy()
    stages = _stages(source, YEARLY, pools)
    wet_shares = {row: _share_below(stages[row], row, inputs) for row in source.floodplains.rows}
    wet = [row for row in source.floodplains.rows if wet_shares[row] > CHANNEL]
    if wet:
        diagnostics.warn(
            f'The floodplain {quoted(names[wet])} is under the water of "{source.spec.name}" every year, '
            f'over {100 * wet_shares[wet[0]]:.0f} % of "{names[wet[0]]}". Whatever lies there counts as '
            "flooded every year. If that is the channel, leave it out of the subbasins. If not, check the "
            "datum of the levels."
        )


def _warn_of_rare_floods(source: CurveSource, pools: Pools, inputs: Inputs, diagnostics: Diagnostics) -> None:
    """Warns if the rarest flood that is noticed misses the floodplains, or if it spills beyond them."""
    names = inputs.subbasins["id"].to_numpy()
    floodplains = source.floodplains.rows
    is_reached = np.isfinite(_stages(source, -np.log(NOTICED), pools))
    if not is_reached[floodplains].any():
        diagnostics.warn(
            f'The water of "{source.spec.name}" stays below all of the floodplain '
            f"{quoted(names[floodplains])} for {1 / NOTICED:,.0f} years. Check the unit and the datum of its "
            "levels."
        )
    is_spilled_into = is_reached.copy()
    is_spilled_into[floodplains] = False
    if not is_spilled_into.any():
        return

    def spills(variate: float) -> bool:
        return bool(np.isfinite(_stages(source, variate, pools))[is_spilled_into].any())

    first_spill = next(variate for variate in VARIATES[::10] if spills(variate))
    diagnostics.warn(
        f'About once in {1 / float(chance(first_spill)):,.0f} years the water of "{source.spec.name}" passes '
        f"from its floodplain into the subbasin {quoted(names[is_spilled_into])}, where no reach that it "
        "loads holds it back. It is taken to fill that to its own level. If a levee stands there, draw it "
        "along the whole border."
    )


def _warn_of_bypassed_reaches(
    source: CurveSource, outer: list[Segment], inputs: Inputs, diagnostics: Diagnostics
) -> None:
    bypassed = [
        segment
        for segment in outer
        if segment.subbasin in source.floodplains.rows and segment.reach in source.reaches.rows
    ]
    if bypassed:
        diagnostics.warn(
            f'The reach {quoted_reaches(bypassed, inputs)} stands before a floodplain of "{source.spec.name}"'
            ", whose water goes round it. If it does hold that water back, take the subbasin out of "
            "floodplains. If not, leave the reach out of reaches."
        )


def _warn_of_extrapolation(
    source: CurveSource, plan: HazardPlan, inputs: Inputs, diagnostics: Diagnostics
) -> None:
    """Common floods do most of a floodplain's damage, so their levels should be given."""
    if not (isinstance(source.spec, WaterLevelsSpec) and source.spec.return_levels):
        return
    shortest_period = plan.fits[source.spec.name].points["return_period"].min()
    flood_chance = source.flood_probability(lowest_grounds(inputs))
    if shortest_period > 2 and flood_chance > 2 / shortest_period:
        diagnostics.warn(
            f'The return_levels of "{source.spec.name}" start at {shortest_period:,g} years, but its '
            f"floodplain is wet once in {1 / flood_chance:,.0f}. Much of its risk rests on levels that are "
            "extrapolated toward commoner floods. Add the level of a shorter return period."
        )


def _is_cut_off(plan: HazardPlan, outer: list[Segment], pools: Pools) -> BoolArray:
    """By subbasin, whether no outside water has a way in, though it lies below a frequency curve's."""
    open_to_water = [segment.subbasin for segment in outer]
    highest_level = -np.inf
    for source in plan.curves.values():
        open_to_water += source.floodplains.rows.tolist()
        for places in (source.reaches, source.floodplains):
            highest_level = source.peaks(places, -np.log([NOTICED])).max(initial=highest_level)
    has_way_in = np.isin(pools.cluster, pools.cluster[open_to_water])
    return ~has_way_in & (pools.floors < highest_level)


def check_floodplains(
    plan: HazardPlan, outer: list[Segment], pools: Pools, inputs: Inputs, diagnostics: Diagnostics
) -> None:
    """States how each source's floodplains are treated, and warns of slips. `outer` is the outer line."""
    names = inputs.subbasins["id"]
    for source in plan.curves.values():
        if not len(source.floodplains.rows):
            continue
        floodplains = quoted(names.to_numpy()[source.floodplains.rows])
        diagnostics.assume(
            f'The water of "{source.spec.name}" stands level on the floodplain {floodplains}, with no levee '
            "before it. It covers all ground below it, whether or not it could get there. Its speed is left "
            "out."
        )
        _warn_of_yearly_floods(source, pools, inputs, diagnostics)
        _warn_of_rare_floods(source, pools, inputs, diagnostics)
        _warn_of_bypassed_reaches(source, outer, inputs, diagnostics)
        _warn_of_extrapolation(source, plan, inputs, diagnostics)
    is_cut_off = _is_cut_off(plan, outer, pools)
    if is_cut_off.any():
        diagnostics.warn(
            f"No water from outside reaches the subbasin {quoted(names[is_cut_off])}, since no loaded reach "
            "stands before it or its neighbours. If it has no levee, name it in the floodplains of its water "
            "levels or river."
        )
