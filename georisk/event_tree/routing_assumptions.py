"""What each routing tells the user about its assumptions and limits.

`needs_rise_rate` says whether the study's mortality depends on how fast the water rises.
"""

import numpy as np

from georisk.core.constants import PONDING_RATE
from georisk.core.diagnostics import Diagnostics, quoted
from georisk.defenses.breach_growth import GROWTH_LAWS, STORM_BREACH
from georisk.event_tree.system import LeveeSystem
from georisk.inputs.model import Inputs
from georisk.inputs.storms import StormSet
from georisk.study.hazard import HazardSpec

HIGH_END = 0.3  # m above still water, from which the end of a hydrograph draws a warning


def report_ipet(
    system: LeveeSystem, spec: HazardSpec, inputs: Inputs, needs_rise_rate: bool, diagnostics: Diagnostics
) -> None:
    """States what IPET's routing assumes, and warns of what it cannot do for this study."""
    diagnostics.warn(
        "The storms are routed by IPET's (2006) method, which is an upper bound on the flood from a "
        "breach: a full breach fills the inside to the outside peak, and no water leaves over a crest. Set "
        'routing = "timed" under [hazard] to follow the water through time.'
    )
    diagnostics.assume(
        "In storms, water stands as level pools that spill over the sills. They are taken as still and slow."
    )
    if needs_rise_rate:
        diagnostics.warn(
            "IPET's routing gives no rise rate, so no storm's flood counts as rising rapidly. That can "
            'understate the Dutch mortality many times over. Set routing = "timed" under [hazard].'
        )
    if len(system.inner):
        names = quoted(dict.fromkeys(inputs.reaches["id"].iloc[system.inner_segments["reach"]]))
        diagnostics.warn(
            f"With IPET's routing the inner dike {names} can be overtopped, but it never fails and its gates "
            'stay shut. Set routing = "timed" under [hazard].'
        )
    if len(inputs.pumps):
        diagnostics.assume(
            f"In a storm, a pump takes out rain at its capacity for {spec.pumping_time / 3600:g} h, or "
            "lets in its backflow for as long. Of water from outside, it takes the share that its spare "
            "capacity is of the peak inflow."
        )


def _warn_of_high_ends(storms: StormSet, inputs: Inputs, diagnostics: Diagnostics) -> None:
    """Warns of hydrographs that end well above still water, since timed routing holds their last level."""
    has_rows = np.diff(storms.starts) > 0
    last_rows = storms.starts[1:][has_rows] - 1
    is_loaded = has_rows.reshape(storms.peaks.shape)
    heights = np.zeros(is_loaded.shape)  # [storm, reach]: of the last level over still water
    heights[is_loaded] = storms.levels[last_rows] - storms.still[is_loaded]
    if heights.max() > HIGH_END:
        storm, reach = np.unravel_index(heights.argmax(), heights.shape)
        diagnostics.warn(
            f'The hydrograph of storm "{storms.names[storm]}" at reach "{inputs.reaches["id"].iloc[reach]}" '
            f"ends {heights.max():.2f} m above still water; {(heights > HIGH_END).sum():,} in all end over "
            f"{HIGH_END:g} m above it. The outside holds its last level for good, and fills any breached "
            "polder up to it. If the water does fall, add a last row that says when."
        )


def _report_pools_in_time(
    system: LeveeSystem, spec: HazardSpec, inputs: Inputs, needs_rise_rate: bool, diagnostics: Diagnostics
) -> None:
    if inputs.storms:
        _warn_of_high_ends(inputs.storms, inputs, diagnostics)
    diagnostics.assume(
        "In storms, each subbasin is a level pool whose volume is followed through time. Every crest, sill, "
        "open gate and breach is a weir in both directions. After a hydrograph ends, the outside holds its "
        "last level until the pools settle, and no breach is closed."
    )
    growing = GROWTH_LAWS[STORM_BREACH.growth].describe(STORM_BREACH, inputs.spec.defenses.breach_width)
    diagnostics.assume(
        f"A breach starts when the water reaches its strength. It {growing}, unless its reach gives a "
        "breach_width. A stretch of levee breaches once at most in front of each polder."
    )
    if len(system.inner):
        diagnostics.assume("An inner dike is loaded by the higher of its two stages, whatever the other is.")
    has_unloaded_segments = len(system.works.segments) > len(system.outer) + len(system.inner)
    if has_unloaded_segments:
        diagnostics.assume("Water leaves freely over a reach that no storm loads, and its gates stay shut.")
    if needs_rise_rate:
        diagnostics.assume(
            f"In storms, water that ponds at under {3600 * PONDING_RATE:g} m/h, as rain does, is left out "
            "of the rise rate. The first 1.5 m count from where the faster rise begins."
        )
    has_tabled_rain = inputs.storms and inputs.storms.rain.any()
    has_hurricane_rain = spec.hurricanes and spec.hurricanes.rain
    if has_tabled_rain or has_hurricane_rain:
        diagnostics.assume(
            f"A storm's rain falls evenly over the {spec.rain_duration / 3600:g} h round its peak."
        )
    if len(inputs.pumps):
        diagnostics.assume(
            "In a storm, a pump that works runs at its capacity, however deep the water is. One that "
            f"fails lets in its backflow during the {spec.pumping_time / 3600:g} h round the peak, while the "
            "water outside is the higher."
        )


def report_timed(
    system: LeveeSystem, spec: HazardSpec, inputs: Inputs, needs_rise_rate: bool, diagnostics: Diagnostics
) -> None:
    """States what timed routing assumes when its level pools are the final floods."""
    _report_pools_in_time(system, spec, inputs, needs_rise_rate, diagnostics)
    diagnostics.assume(
        "A pool has no speed, so the mortality of the fast water just behind a breach is left out."
    )


def report_2d(
    system: LeveeSystem, spec: HazardSpec, inputs: Inputs, needs_rise_rate: bool, diagnostics: Diagnostics
) -> None:
    """States what timed routing assumes when some of its states are then run in 2D."""
    _report_pools_in_time(system, spec, inputs, needs_rise_rate, diagnostics)
    diagnostics.assume(
        f"Up to {spec.floods:,} of those states are then run in 2D, and each stands for the states most like "
        "it. Losses, risk and depth maps come from these floods. Failure frequencies and the tables of "
        "stages are those of the level pools."
    )
