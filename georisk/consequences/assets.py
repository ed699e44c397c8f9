"""Damage to lines that a river's overflow runs into, such as a subway (Compton et al. 2009, eq. 4.4)."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from georisk.core.arrays import FloatArray, IntArray
from georisk.hazard.rivers import Spills
from georisk.study.consequences import AssetSpec, DamageSpec
from georisk.study.distributions import quantiles

FLOODS, NODES = (
    4096,
    64,
)  # worked out for each discharge, and the equally likely events that they are put into


def asset_damage(asset: AssetSpec, overflow: FloatArray, shares: FloatArray) -> FloatArray:
    """`shares` have a row for the damage on a kilometre, then for each section's length and gate."""
    length = sum(
        quantiles(stretch, shares[1 + 2 * n]) * (shares[2 + 2 * n] < asset.gates.get(name, 1.0))
        for n, (name, stretch) in enumerate(asset.sections.items())
    )
    severity = (
        1 - 0.5 ** (overflow / asset.half_damage_overflow) if asset.half_damage_overflow else overflow > 0
    )
    return quantiles(asset.damage_per_km, shares[0]) * length / 1000 * severity


@dataclass(frozen=True)
class SpillEvents:
    spills: Spills
    flow_class: IntArray
    chances: FloatArray  # given the class
    damage: FloatArray | None  # if the river has assets

    @property
    def rates(self) -> FloatArray:
        return self.spills.classes.rates[self.flow_class] * self.chances


def spill_events(river: str, spills: Spills, spec: DamageSpec) -> SpillEvents:
    classes, assets = np.flatnonzero(spills.chances), [asset for asset in spec.assets if asset.river == river]
    if not assets:
        return SpillEvents(spills, classes, spills.chances[classes], None)
    sizes = [1, *(1 + 2 * len(asset.sections) for asset in assets)]
    even = qmc.Sobol(sum(sizes), scramble=False).random(FLOODS).T + 0.5 / FLOODS
    (critical,), *shares = np.split(even, np.cumsum(sizes)[:-1])
    overflow = spills.overflow(classes, critical)
    damage = np.sort(
        sum(asset_damage(asset, overflow, own) for asset, own in zip(assets, shares, strict=True))
    )
    means = spec.value_factor * damage.reshape(len(classes) * NODES, FLOODS // NODES).mean(axis=1)
    return SpillEvents(
        spills, np.repeat(classes, NODES), np.repeat(spills.chances[classes], NODES) / NODES, means
    )
