"""Damage to lines that a river's overflow runs into, such as a subway (Compton et al. 2009)."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from georisk.core.arrays import FloatArray, IntArray
from georisk.hazard.rivers import Spills
from georisk.study.consequences import AssetSpec, DamageSpec
from georisk.study.distributions import quantiles

FLOODS_PER_CLASS = 4096  # simulated for each class of discharge. Sobol points are even at powers of 2.
EVENTS_PER_CLASS = 64  # the equally likely events into which those floods are averaged, in order of damage


def _draw_count(asset: AssetSpec) -> int:
    """A flood takes one draw for the damage to a kilometre, and two for each section."""
    return 1 + 2 * len(asset.sections)


def asset_damage(asset: AssetSpec, overflow: FloatArray, draws: FloatArray) -> FloatArray:
    """The damage to one asset in each flood, α L (1 - 2^(-Q / Q½)) (Compton et al. 2009, eq. 4.4).

    α is the greatest damage to a kilometre, and L is the length in km of the sections that no working gate
    protects. Q is `overflow`, the discharge above the critical one in m³/s, by [class, flood]. Q½ is the
    overflow that does half of the greatest damage. Without it, any overflow does the whole damage. The paper
    writes the last factor as 1 - exp(-λ Q), with λ = ln 2 / Q½. Its eq. 5.4 misprints ln 2 / 20 as 0.35.

    `draws` are uniform between 0 and 1, by [draw, flood]. The first row sets α. Each section then has a row
    for its length and a row for whether its gate fails.
    """
    flooded_lengths = []
    for number, (section, length) in enumerate(asset.sections.items()):
        length_draws = draws[1 + 2 * number]
        gate_draws = draws[2 + 2 * number]
        is_open = gate_draws < asset.gates.get(section, 1.0)
        flooded_lengths.append(quantiles(length, length_draws) * is_open)
    flooded_metres = sum(flooded_lengths)

    if asset.half_damage_overflow:
        severity = 1 - 0.5 ** (overflow / asset.half_damage_overflow)
    else:
        severity = (overflow > 0).astype(float)
    damage_per_km = quantiles(asset.damage_per_km, draws[0])
    return damage_per_km * flooded_metres / 1000 * severity


@dataclass(frozen=True)
class SpillEvents:
    """The ways in which one river may spill. The arrays are by event."""

    spills: Spills
    flow_class: IntArray  # the class of discharge that the event belongs to
    chances: FloatArray  # of the event, given its class
    damage: FloatArray | None  # None if the river has no assets

    @property
    def rates(self) -> FloatArray:
        """How often each event comes, a year."""
        return self.spills.classes.rates[self.flow_class] * self.chances


def spill_events(river: str, spills: Spills, spec: DamageSpec) -> SpillEvents:
    """The events of a river, with the damage that each does to all the assets beside it.

    The critical discharge, the lengths, the gates and the damage to a kilometre vary from flood to flood.
    They are integrated over Sobol points, which need no seed. With no assets, each class of discharge that
    can spill is one event.
    """
    spilling_classes = np.flatnonzero(spills.chances)
    spill_chances = spills.chances[spilling_classes]
    assets = [asset for asset in spec.assets if asset.river == river]
    if not assets:
        return SpillEvents(spills, spilling_classes, spill_chances, None)

    draw_counts = [1, *map(_draw_count, assets)]  # The first draw sets the critical discharge.
    points = qmc.Sobol(sum(draw_counts), scramble=False).random(FLOODS_PER_CLASS)
    draws = points.T + 0.5 / FLOODS_PER_CLASS  # The half step keeps them off 0, where a quantile is infinite.
    (critical_draws,), *draws_by_asset = np.split(draws, np.cumsum(draw_counts)[:-1])

    overflow = spills.overflow(spilling_classes, critical_draws)
    damage = sum(
        asset_damage(asset, overflow, asset_draws)
        for asset, asset_draws in zip(assets, draws_by_asset, strict=True)
    )
    event_count = len(spilling_classes) * EVENTS_PER_CLASS
    floods_by_event = np.sort(damage).reshape(event_count, FLOODS_PER_CLASS // EVENTS_PER_CLASS)
    return SpillEvents(
        spills=spills,
        flow_class=np.repeat(spilling_classes, EVENTS_PER_CLASS),
        chances=np.repeat(spill_chances, EVENTS_PER_CLASS) / EVENTS_PER_CLASS,
        damage=spec.value_factor * floods_by_event.mean(axis=1),
    )
